"""A local search with the user's own optax optimizer."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.numerics.checks import Numbers
from jtmm.workflows.parameters import from_unit
from jtmm.workflows.search.descent import SMALLEST_STEP, TOLERANCE, End, held
from jtmm.workflows.search.merit import Merit
from jtmm.workflows.search.problem import Problem, Sample
from jtmm.workflows.search.program import CompiledProgram

PATIENCE = 100
"""Steps without progress after which to stop. An optimizer with momentum climbs for a while after it overshoots."""


class Stepper:
    """An optimizer, compiled for one problem. The user's function is part of it only if it makes a line search."""

    def __init__(self, optimizer: Any, problem: Problem) -> None:
        import optax

        programs = [program for program in problem.programs if isinstance(program, CompiledProgram)]  # as all are

        def update(
            state: Any, point: Numbers, value: Numbers, gradient: Numbers, merit: Merit, low: Numbers, high: Numbers
        ) -> tuple[Numbers, Any]:
            def value_fn(point: Numbers) -> Numbers:
                vector = from_unit(point[problem.box.places], low, high)
                outputs = jnp.hstack([program.traced(vector) for program in programs])
                return merit.of(problem.sign * outputs[0], outputs[1:])

            step = optax.with_extra_args_support(optimizer).update
            return step(gradient, state, point, value=value, grad=gradient, value_fn=value_fn)

        self.init = optimizer.init
        self.update = jax.jit(update)


def follow(optimizer: Stepper, problem: Problem, merit: Merit, here: Sample, steps: int) -> tuple[Sample, End]:
    """The lowest sample that an optimizer reaches from `here`, in at most `steps` steps, each cut off at the bounds."""
    box = problem.box
    state = optimizer.init(jnp.asarray(here.point))
    best = here
    idle = 0  # steps in a row without progress
    walled = False  # whether NaN has cut a step short since the last gain
    for step in range(steps):
        gradient = merit.slope(problem, here)
        if gradient is None:
            if step == 0:
                return best, End.DROPPED
            return best, End.BLOCKED
        gradient = np.where(held(here.point, gradient), 0, gradient)
        if not gradient.any():
            break
        update, state = optimizer.update(state, here.point, merit.at(here), gradient, merit, box.low, box.high)
        there, wall = _finite_step(problem, here, np.asarray(update))
        problem.record()
        gain = merit.at(best) - merit.at(there)
        if gain > TOLERANCE * min(1, abs(merit.at(there))):
            idle = 0
        else:
            idle += 1
        if gain > 0:
            best = there
        if wall:
            walled = True
        elif not gain <= 0:
            walled = False
        # A schedule may begin with steps of zero, so standing still ends the search only once it has moved.
        is_still = abs(there.point - here.point).max() <= SMALLEST_STEP
        has_gained = idle <= step
        if idle == PATIENCE or (is_still and (wall or has_gained)):
            break
        here = there
    else:
        return best, End.EXHAUSTED.unless_blocked(walled)
    if walled and _at_edge(problem, merit, best):
        return best, End.BLOCKED
    return best, End.CONVERGED


def _finite_step(problem: Problem, here: Sample, update: np.ndarray) -> tuple[Sample, bool]:
    """The sample after an update, shortened until it is finite, and whether it had to be."""
    if np.isfinite(update).all():
        for attempt in range(12):
            there = problem.sample(here.point + update / 4**attempt)
            if not np.isnan(there.loss):
                return there, attempt > 0
    return here, True


def _at_edge(problem: Problem, merit: Merit, sample: Sample) -> bool:
    """Whether a short step downhill meets NaN, or shows that the optimizer has stopped short of the optimum."""
    gradient = merit.slope(problem, sample)
    if gradient is None:
        return True
    if not gradient.any():
        return False
    return not merit.at(problem.sample(sample.point - 1e-4 * gradient / abs(gradient).max())) >= merit.at(sample)
