"""Running an observable over a batch, under the contract: a result is within `rtol`, or it is not a number.

There are two ways in. A small batch whose numbers can be seen takes its problems one by one in NumPy, each from few
samples up. Under a plain `grad`, only the derivative is then compiled. Any other batch is compiled as a whole with
generous counts, and then each problem that is seen to fall short is refined.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.notices import heartbeat
from jtmm.numerics.batches import batch_shape, count, element, take
from jtmm.numerics.cases import noting_cases
from jtmm.numerics.checks import Numbers, as_known, is_known, namespace, peek, without_gradient
from jtmm.numerics.choices import note_choice, repeated_choice
from jtmm.numerics.memory import refusing_exhaustion
from jtmm.numerics.tracing import is_traced, is_tracer
from jtmm.numerics.witness import note_solver
from jtmm.sampling import compiled, plain, sliced
from jtmm.sampling.comparison import Compared
from jtmm.sampling.estimate import Observable, Tree, checked_leaves, with_checked_leaves
from jtmm.sampling.kept import MOST_KEPT_WAVES, Kept, Work
from jtmm.sampling.outcome import NOTHING_KEPT, Outcome, has_bad_input
from jtmm.sampling.phase_mean import over_phases
from jtmm.sampling.plain import Trial
from jtmm.sampling.plan import Plan, Sampling, fewest, require_within_limit
from jtmm.sampling.refining import Refinement

_MOST_FORWARD_WORK = 2**16  # plane waves, times the numbers that move, times the layers and points


def evaluate(
    observable: Observable, problem: Problem, generous: Sampling, *arrays: Tree, kept: Kept = NOTHING_KEPT
) -> Outcome:
    """The observable over the batch.

    Args:
        observable: What to compute.
        problem: With any batch.
        generous: The sampling for a traced call. Its counts that are not free hold for every call.
        *arrays: The observable's, which the whole batch shares. The first holds any depths.
        kept: The work of an earlier call, to start from.
    """
    observable = over_phases(observable, problem)
    if not problem.is_sliced:
        return _sampled(observable, problem, generous, arrays, kept)
    note_solver(is_seen=is_known(without_gradient((problem, arrays))), refinable=problem.rtol is not None)
    sampled = functools.partial(_sampled, generous=generous, arrays=arrays, kept=kept)
    return sliced.within_rtol(sampled, observable, problem, arrays, kept)


def _sampled(observable: Observable, problem: Problem, generous: Sampling, arrays: tuple, kept: Kept) -> Outcome:
    """The same, with the steps that the problem has."""
    is_seen = is_known(without_gradient((problem, arrays)))
    refinable = bool(generous.free) and problem.rtol is not None
    note_solver(is_seen=is_seen, refinable=refinable, samples_light=refinable)
    is_small = is_seen and not plain.is_large(problem, generous)
    is_plain = is_small and is_known((problem, arrays))
    if is_plain:
        problem = as_known(problem)
        arrays = as_known(arrays)
    if is_plain and not generous.counts:
        return _Call(observable, generous, arrays, kept, _say_nothing).unchecked(problem)

    with heartbeat(f"computing {observable.name}") as status, refusing_exhaustion(observable.name):
        call = _Call(observable, generous, arrays, kept, functools.partial(setattr, status, "doing"))
        if generous.counts:
            require_within_limit(problem, observable.suited(problem, generous))
        if is_plain or (is_small and problem.rtol is not None):
            return call.one_by_one(problem)
        if is_small and not generous.counts and _has_few_slopes(problem, arrays):
            return call.with_forward_slopes(problem)
        outcome = call.compiled(problem)
        if not is_traced(outcome.values):
            jax.block_until_ready(outcome.values)
        return outcome


def unchecked_error(observable: Observable, problem: Problem, sampling: Sampling) -> Numbers:
    """The sampling error of a result whose guard was switched off."""
    observable = over_phases(observable, problem)
    problem = without_gradient(problem)
    plan = Plan.of(sampling)
    if not is_known(problem) or plain.is_large(problem, sampling):
        return compiled.on_two_grids(observable, sampling.counts, problem, plan.grids, ()).error
    problem = as_known(problem)
    shape = batch_shape(problem, problem.rank)
    trials = [plain.on_two_grids(observable, element(problem, index), plan, ()) for index in np.ndindex(shape)]
    return _gathered([trial.compared.error for trial in trials], shape)


class _Call(NamedTuple):
    """What all the problems of one `evaluate` share."""

    observable: Observable
    generous: Sampling
    arrays: tuple
    kept: Kept
    tell: Callable[[str], None]

    def one_by_one(self, problem: Problem) -> Outcome:
        """A batch of beams or pulses, whose numbers can be seen."""
        shape = batch_shape(problem, problem.rank)
        outcomes = []
        waves = 0
        for index in np.ndindex(shape):
            if problem.rtol is None:
                outcome = self.unchecked(element(problem, index))
            else:
                outcome = self._refined(element(problem, index), index, fewest)
            if waves > MOST_KEPT_WAVES:
                outcome = outcome._replace(kept=outcome.kept.without_solutions())
            waves += outcome.sampling.size * problem.slabs
            outcomes.append(outcome)
        return Outcome(
            values=_gathered([outcome.values for outcome in outcomes], shape),
            error=_gathered([outcome.error for outcome in outcomes], shape),
            sampling=_finest(outcomes),
            kept=Kept(*(entry for outcome in outcomes for entry in outcome.kept.solved)),
        )

    def unchecked(self, problem: Problem) -> Outcome:
        """Known plane waves, which are exact, or one known problem whose guard is off."""
        plan, solutions = self._start(problem, self.generous)
        values, solutions = plain.on_one_grid(self.observable, problem, plan.sampling, self.arrays, solutions)
        return Outcome(values, None, plan.sampling, Kept(Work(problem, self.observable.solve, plan, solutions)))

    def with_forward_slopes(self, problem: Problem) -> Outcome:
        """A few steady plane waves under a plain derivative."""
        with noting_cases() as cases:
            known, _ = plain.on_one_grid(self.observable, as_known(problem), self.generous, as_known(self.arrays))
        one_grid = take(Plan.of(self.generous).grids, slice(1))
        values, _ = self._differentiable(problem, Plan(self.generous, one_grid), cases, known)
        return Outcome(values, None, self.generous)

    def _refined(
        self, problem: Problem, index: tuple[int, ...], first_sampling: Callable[[Problem, Sampling], Sampling]
    ) -> Outcome:
        """One problem, from a first sampling that is made of the generous one."""
        known = as_known(problem)
        refinement = Refinement(self.observable, known, as_known(self.arrays), self.generous, index, self.tell)
        plan, solutions = self._start(known, first_sampling(known, self.generous))
        if not is_known((problem, self.arrays)):
            return self._with_slopes(problem, refinement, plan)

        subject = self.observable, self.generous
        if (repeated := repeated_choice(subject)) is not None:
            plan, error = repeated
            return Outcome(plain.on_first_grid(self.observable, known, plan, self.arrays), error, plan.sampling)

        trial = refinement.tried(plan, solutions)
        if not has_bad_input(known):
            trial = refinement.with_right_values(trial)
        note_choice(subject, (trial.plan, trial.compared.error))
        kept = Kept(Work(known, self.observable.solve, trial.plan, trial.solutions))
        return Outcome(trial.compared.values, trial.compared.error, trial.plan.sampling, kept)

    def _with_slopes(self, problem: Problem, refinement: Refinement, plan: Plan) -> Outcome:
        """The same under a plain derivative. Which slope is wanted is known only later, so all have to be right."""
        derived = {}  # by the identity of each trial, which is kept with it

        def slope_error_of(trial: Trial) -> float:
            if id(trial) not in derived:
                derived[id(trial)] = trial, *self._differentiable(problem, trial.plan, cases, trial.compared.values)
            _, _, slope_error = derived[id(trial)]
            return float(as_known(slope_error))

        with noting_cases() as cases:
            trial = refinement.tried(plan)
            if not has_bad_input(problem):
                trial = refinement.with_right_slopes(refinement.with_right_values(trial), slope_error_of)
        slope_error_of(trial)
        _, values, _ = derived[id(trial)]
        return Outcome(values, trial.compared.error, trial.plan.sampling)

    def _differentiable(self, problem: Problem, plan: Plan, cases: set[str], known: Tree) -> tuple[Tree, Numbers]:
        """The values that NumPy found, with their derivatives, and the error of their slopes over its tolerance."""
        sampling, grids = plan
        leaves, slope_error = compiled.differentiable(
            self.observable, sampling.counts, frozenset(cases), problem, grids, self.arrays, checked_leaves(known)
        )
        return with_checked_leaves(known, leaves), slope_error

    def _start(self, problem: Problem, default: Sampling) -> tuple[Plan, tuple]:
        """The plan to try first, and its solutions if they were kept."""
        solved = self.kept.find(problem)
        if solved is None:
            return Plan.of(self.observable.suited(problem, default)), ()
        sampling = self.observable.suited(problem, solved.plan.sampling)
        if sampling != solved.plan.sampling:
            return Plan.of(sampling), ()
        if solved.solve is not self.observable.solve:
            return solved.plan, ()
        return solved.plan, solved.solutions

    def compiled(self, problem: Problem) -> Outcome:
        """A batch that is traced or large."""
        sampling = self.observable.suited(problem, self.generous)
        if not sampling.counts or problem.rtol is None:
            return Outcome(compiled.on_one_grid(self.observable, sampling.counts, problem, self.arrays), None, sampling)
        plan = Plan.of(sampling)
        first = compiled.on_two_grids(self.observable, sampling.counts, problem, plan.grids, self.arrays)
        failed = _seen_to_fail(problem, first, sampling)
        if not failed.any():
            return Outcome(first.values, first.error, sampling)
        if problem.rank == 0:
            return self._refined(problem, (), _as_it_is)

        values = first.values
        if any(map(is_tracer, jax.tree.leaves(values))):
            values = first.first.defined  # a NaN that is overwritten would still reach the gradient
        indices = np.argwhere(failed)
        outcomes = [self._refined(element(problem, index), index, _as_it_is) for index in map(tuple, indices.tolist())]
        overwrite = functools.partial(_overwritten, tuple(indices.T))
        return Outcome(
            values=jax.tree.map(overwrite, values, *(outcome.values for outcome in outcomes)),
            error=overwrite(first.error, *(outcome.error for outcome in outcomes)),
            sampling=_finest(outcomes),
        )


def _seen_to_fail(problem: Problem, first: Compared, sampling: Sampling) -> np.ndarray:
    """Which problems a finer plan could mend. Under `jit` or `vmap` none can be seen."""
    errors = peek(first.error)
    rtol = peek(problem.rtol)
    if errors is None or rtol is None:
        return np.zeros((), bool)
    failed = ~(errors <= rtol)
    if sampling.free:
        failed = failed | (as_known(first.slope_error) > 1)
    if not failed.any():
        return failed
    return failed & ~has_bad_input(problem)


def _has_few_slopes(problem: Problem, arrays: tuple) -> bool:
    """Whether to find every slope of some plane waves in forward mode.

    Where s and p mix, that program compiles five times sooner than the reverse one. But it takes a pass for each slope.
    """
    if not problem.couples:
        return False
    moved = sum(math.prod(leaf.shape[problem.rank :]) for leaf in jax.tree.leaves(problem) if is_tracer(leaf))
    moved += sum(leaf.size for leaf in jax.tree.leaves(arrays) if is_tracer(leaf))
    points = math.prod(np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(arrays))))
    return count(problem, problem.rank) * moved * (problem.slabs + points) <= _MOST_FORWARD_WORK


def _as_it_is(_: Problem, generous: Sampling) -> Sampling:
    return generous


def _say_nothing(_: str) -> None:
    """A small call for plane waves is over before anyone waits."""


def _finest(outcomes: Sequence[Outcome]) -> Sampling:
    return max((outcome.sampling for outcome in outcomes), key=lambda sampling: sampling.size)


def _gathered(trees: Sequence[Tree], shape: tuple[int, ...]) -> Tree:
    """The values of each problem, as those of a batch of this shape."""
    if not shape:
        return trees[0]
    return jax.tree.map(lambda *arrays: namespace(*arrays).array(arrays).reshape(shape + np.shape(arrays[0])), *trees)


def _overwritten(index: tuple, array: Numbers, *elements: Numbers) -> Numbers:
    if is_tracer(array):
        return array.at[index].set(jnp.stack(elements))
    copy = np.array(array)  # in NumPy, because JAX would compile anew for each number of elements
    copy[index] = elements
    return copy
