"""Running an observable over a batch, under the contract: a result is within `rtol`, or it is not a number."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jtmm.model.arrays import Problem
from jtmm.notices import heartbeat
from jtmm.numerics.batches import count, element
from jtmm.numerics.checks import Numbers, SamplingError, peek, without_gradient
from jtmm.numerics.compiling import is_traced
from jtmm.sampling.counts import Sampling, finer, require_within_limit
from jtmm.sampling.estimate import FLOOR, Observable
from jtmm.sampling.grids import Compared, Grids, defined, on_one, on_two, slope_error
from jtmm.sampling.incident import has_few_rows

_LONG = 2**20  # layers crossed, below which a call for plane waves is over in a moment
_WIDE = 2.5
_SLOPE_MARGIN = 3  # the slope that is asked for may be a difference of those that are tried
_SLOPE_STEPS = 3


class Outcome(NamedTuple):
    """Checked values, their estimated relative error, and the sampling that gave them."""

    values: Any
    error: Array | None
    sampling: Sampling


def evaluate(observable: Observable, problem: Problem, sampling: Sampling, *arrays: Any) -> Outcome:
    """The observable over the batch. The first of any `arrays` holds depths."""
    crossings = count(problem, problem.rank) * (problem.layers + (arrays[0].size if arrays else 0))
    if not sampling.counts and crossings < _LONG:
        return Outcome(on_one(observable, (), problem, arrays), None, sampling)
    with heartbeat(f"computing {observable.name}") as status:
        if sampling.counts:
            require_within_limit(problem, sampling)
        if not sampling.counts or problem.rtol is None:
            outcome = Outcome(on_one(observable, sampling.counts, problem, arrays), None, sampling)
        else:
            outcome = _Guard(observable, arrays, status).checked(problem, sampling)
        return outcome if is_traced(outcome.values) else outcome._replace(values=jax.block_until_ready(outcome.values))


def unchecked_error(observable: Observable, problem: Problem, sampling: Sampling) -> Array:
    """The sampling error of a result whose guard was switched off."""
    return on_two(
        observable, sampling.counts, without_gradient(problem), Grids.of(np.ones(len(sampling.counts))), ()
    ).error


class _Guard(NamedTuple):
    """The comparison of two grids, and the mending of each problem in which they differ."""

    observable: Observable
    arrays: tuple
    status: Any
    slope_steps: int = _SLOPE_STEPS  # how often the sampling may still be refined for the slopes alone

    def checked(self, problem: Problem, sampling: Sampling, widening: float = 1.0) -> Outcome:
        """The outcome on grids whose band in kx is wider than usual by `widening`."""
        grids = Grids.of(np.append(np.ones(len(sampling.counts) - 1), widening))
        found = on_two(self.observable, sampling.counts, problem, grids, self.arrays)
        outcome, errors, rtol = Outcome(found.values, found.error, sampling), peek(found.error), peek(problem.rtol)
        if errors is None or rtol is None:
            return outcome
        wrong = ~(errors <= rtol)
        failed = wrong if wrong.all() else wrong | (self._slope_errors(problem, sampling, grids, found) > 1)
        if not failed.any() or not (failed := failed & ~_has_bad_input(problem)).any():
            return outcome
        # Where the grids differ though no alias is suspected, what counts may lie in the far tail of the spectrum.
        clipped = np.asarray(peek(found.bound)) <= rtol / 100
        clipped &= all(sampling.refine[-1:]) and (len(sampling.counts) == 1 or has_few_rows(problem, sampling.counts))
        shortfalls = np.asarray(peek(found.first.shortfalls))

        def mended(index: tuple[int, ...]) -> Outcome:
            one, name = element(problem, index), self.observable.name
            self.status.doing = f"refining the sampling of {name} beyond {sampling}"
            if clipped[index] and wrong[index] and widening == 1 and self._error(one, sampling, _wide(sampling)) <= 1:
                return self.checked(one, sampling, _WIDE)
            told = f"{name} has a sampling error of about {errors[index]:.1g} with {sampling}"
            told += f", at {index} in the batch" if index else ""

            def probe(*grids: Numbers) -> float:
                return self._error(one, sampling, Grids.of(*grids), slopes=not wrong[index])

            if wrong[index]:
                return self.checked(one, finer(one, sampling, shortfalls[index], probe, told))
            with contextlib.suppress(SamplingError):  # the value is right, and a slope that is not will be NaN
                guard = self._replace(slope_steps=self.slope_steps - 1)
                return guard.checked(one, finer(one, sampling, shortfalls[index], probe, told))
            return self._replace(slope_steps=0).checked(one, sampling, widening)

        if problem.rank == 0:
            return mended(())
        values, indices = found.values, np.argwhere(failed)
        if any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values)):
            values = defined(found.first)  # a NaN that is overwritten would still reach the gradient
        outcomes = [mended(tuple(index)) for index in indices.tolist()]
        refined = [(own.values, own.error) for own in outcomes]
        values, error = jax.tree.map(functools.partial(_overwrite, tuple(indices.T)), (values, found.error), *refined)
        return Outcome(values, error, max((own.sampling for own in outcomes), key=lambda own: own.size))

    def _error(self, problem: Problem, sampling: Sampling, grids: Grids, *, slopes: bool = False) -> float:
        """The error of one problem on other grids, over what it may be."""
        still, arrays = _known((problem, self.arrays))
        found = on_two(self.observable, sampling.counts, still, grids, arrays)
        return float(self._slope_errors(problem, sampling, grids, found) if slopes else found.error / still.rtol)

    def _slope_errors(self, problem: Problem, sampling: Sampling, grids: Grids, found: Compared) -> Numbers:
        """Under a plain `grad`, the largest error among the slopes of all the values, over what it may be.

        Which slope is wanted is known only when it is too late to refine, so all are tried beforehand.
        """
        moved = tuple(number for number, leaf in enumerate(jax.tree.leaves(problem)) if isinstance(leaf, Tracer))
        largest = np.zeros(found.error.shape)
        if not (moved and self.slope_steps and any(sampling.refine)):
            return largest
        (still, arrays), (values, scales) = (
            _known((problem, self.arrays)),
            _known((defined(found.first), found.first.scales)),
        )
        leaves, structure = jax.tree.flatten(values)
        for number, (value, scale) in enumerate(zip(leaves, jax.tree.leaves(scales), strict=True)):
            if (counts := np.abs(value) > FLOOR * scale).any():
                weights = [
                    np.where(counts, 1, 0 * np.nan_to_num(value)) if n == number else np.zeros_like(own)
                    for n, own in enumerate(leaves)
                ]
                own = slope_error(
                    self.observable, sampling.counts, moved, still, grids, arrays, structure.unflatten(weights)
                )
                largest = np.fmax(largest, _SLOPE_MARGIN * np.asarray(own))
        return largest


def _known(tree: Any) -> Any:
    return jax.tree.map(peek, tree)


def _wide(sampling: Sampling) -> Grids:
    return Grids.of(np.append(np.ones(len(sampling.counts) - 1), _WIDE))


def _has_bad_input(problem: Problem) -> Numbers:
    """Which problems hold a NaN, as those of a result that `jit` or `vmap` made may. No sampling can mend them."""
    gaps = (np.isnan(np.asarray(peek(leaf))) for leaf in jax.tree.leaves(problem))
    return functools.reduce(np.logical_or, (gap.any(tuple(range(problem.rank, gap.ndim))) for gap in gaps))


def _overwrite(index: tuple, array: Array, *elements: Array) -> Array:
    if isinstance(array, Tracer):
        return array.at[index].set(jnp.stack(elements))
    copy = np.array(array)  # in NumPy, because JAX would compile anew for each number of elements
    copy[index] = elements
    return jnp.asarray(copy)
