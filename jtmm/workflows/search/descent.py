"""The default local search: SciPy's L-BFGS direction, followed within the bounds.

Python drives the iterations, because a compiled line search would hold further copies of the user's function, and
compile each. Trial steps cost a value alone; only an accepted one costs a gradient.

The line search also lengthens a step, which is what carries it up the flank of a narrow resonance. SciPy's SLSQP and
L-BFGS-B do as well on broad ones. But SLSQP loses the ridge of a plane wave's plasmon unless it gets a third more work.
"""

from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from jtmm.workflows.search.merit import Merit
from jtmm.workflows.search.problem import Problem, Sample

MEMORY = 16
FIRST_STEP = 0.02
"""The first trial, as a fraction of the range."""
SMALLEST_STEP = 1e-13
TOLERANCE = 1e-8
"""The gain in merit that counts as no progress."""
SUMMIT = 1e-4
"""After so small a gain, a slope that sampled light cannot give to 1% is taken for the zero at a sharp optimum."""
LAG = 8
"""A trailing search is given up if this many steps close less than a hundredth of its distance to the leader."""
_LADDER = 2 ** (np.arange(-23, 9) / 2)  # lengths of a step, as multiples of the quasi-Newton one

Pair = tuple[np.ndarray, np.ndarray]
"""A step, and the change of the gradient over it."""


class End(Enum):
    """Why a local search stopped."""

    CONVERGED = auto()
    JOINED = auto()
    """It was about to reach an optimum that is already known."""
    BLOCKED = auto()
    """The way on is NaN."""
    DROPPED = auto()
    """The gradient at its start is NaN."""
    EXHAUSTED = auto()
    """It ran out of steps, or was given up."""

    def unless_blocked(self, is_blocked: bool) -> "End":
        """This end, or `BLOCKED` if NaN was in the way."""
        if is_blocked:
            return End.BLOCKED
        return self


def held(point: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Which coordinates are on a bound and pressed against it."""
    return ((point <= 0) & (gradient >= 0)) | ((point >= 1) & (gradient <= 0))


def descend(
    problem: Problem,
    merit: Merit,
    here: Sample,
    steps: int,
    *,
    known: Sequence[Sample] = (),
    curvature: Sequence[Pair] = (),
    within: np.ndarray | None = None,
    leader: float = np.inf,
    tolerance: float = TOLERANCE,
) -> tuple[Sample, End]:
    """Lower the merit from `here`, for at most `steps` steps.

    It stops early when it is about to reach one of the `known` optima, or clearly will not catch up with the best of
    them or with the merit `leader`. `curvature` is a first guess of the Hessian. With `within`, it moves only along
    those orthonormal rows.
    """
    pairs = deque(curvature, maxlen=MEMORY)
    leader = min([leader, *map(merit.at, known)])
    values = [merit.at(here)]
    previous = None  # the point before this one, and its gradient
    walls = 0  # steps in a row that NaN cut short
    for _ in range(steps):
        settled = False
        if problem.objective.plain.refinable:
            settled = _gain(values, 1) < SUMMIT
        gradient = merit.slope(problem, here, insist=not settled)
        if gradient is None:
            if settled:
                return here, End.CONVERGED
            if previous:
                return here, End.BLOCKED
            return here, End.DROPPED
        if within is not None:
            gradient = within @ gradient @ within
        if previous:
            last_point, last_gradient = previous
            pairs.append((here.point - last_point, gradient - last_gradient))
        previous = here.point, gradient
        if not gradient[~held(here.point, gradient)].any():
            return here, End.CONVERGED
        direction = _direction(here.point, gradient, pairs)
        if pairs and any(_leads_to(optimum, merit, here, gradient, direction) for optimum in known):
            return here, End.JOINED
        there, wall = _line_search(problem, merit, here, gradient, direction)
        if there is here and pairs:  # the remembered curvature may be what misleads
            pairs.clear()
            there, wall = _line_search(problem, merit, here, gradient, _direction(here.point, gradient, pairs))
        problem.record()
        values.append(merit.at(there))
        if wall:
            walls += 1
        else:
            walls = 0
        if there is here or _gain(values, 2) <= tolerance * min(1, abs(values[-1])):
            return there, End.CONVERGED.unless_blocked(wall)
        # Creeping up to a cusp or to the edge of NaN is slow, and worth it only for the leader.
        if values[-1] > leader and (walls >= 3 or _gain(values, LAG) < (values[-1] - leader) / 100):
            return there, End.EXHAUSTED.unless_blocked(wall)
        here = there
    return here, End.EXHAUSTED


def _gain(values: list[float], steps: int) -> float:
    """What the last few steps gained. It is infinite until there are as many."""
    if len(values) <= steps:
        return np.inf
    return values[-1 - steps] - values[-1]


def _direction(point: np.ndarray, gradient: np.ndarray, pairs: Sequence[Pair]) -> np.ndarray:
    """The quasi-Newton step in the free coordinates, or a short one downhill if no curvature is known."""
    free = ~held(point, gradient)
    while True:
        slope = gradient * free
        memory = np.reshape(pairs, (-1, 2, point.size)) * free
        memory = memory[(memory[:, 0] * memory[:, 1]).sum(axis=1) > 0]
        if not len(memory):
            break
        with np.errstate(all="ignore"):
            direction = -_lbfgs(slope, memory[:, 0], memory[:, 1])
        if not (np.isfinite(direction).all() and direction @ slope < 0):
            break
        outward = ((point <= 0) & (direction < 0)) | ((point >= 1) & (direction > 0))
        if not outward.any():
            return direction / max(1, abs(direction).max())
        free = free & ~outward
    slope = gradient * ~held(point, gradient)
    return -FIRST_STEP * (slope / abs(slope).max())


def _lbfgs(gradient: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The inverse Hessian times `gradient`, from steps and their changes of gradient, in rows with the oldest first."""
    from scipy.optimize import LbfgsInvHessProduct

    scale = (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])  # SciPy starts from a Hessian of 1
    return LbfgsInvHessProduct(steps, scale * changes).matvec(scale * gradient)


def _line_search(
    problem: Problem, merit: Merit, here: Sample, gradient: np.ndarray, direction: np.ndarray
) -> tuple[Sample, bool]:
    """The best sample along a direction, bent by the bounds, and whether NaN lies just beyond it.

    The sample is `here` itself if none is better.
    """
    if problem.objective.width >= len(_LADDER) and (rung := _on_ladder(problem, merit, here, direction)):
        return rung, False
    rate = float(gradient @ direction)
    reach = float(abs(direction).max())
    samples = {0.0: here}  # by the length of the step, in units of `direction`
    values = {0.0: merit.at(here)}
    length = 1.0
    best = 0.0
    beyond = None  # the next longer step than the best
    refinements = 0
    while length * reach > SMALLEST_STEP and len(samples) < 40:
        samples[length] = problem.sample(here.point + length * direction)
        values[length] = merit.at(samples[length])
        if values[length] < values[best]:
            best = length
        before = max((other for other in samples if other < best), default=0.0)
        beyond = min((other for other in samples if other > best), default=None)
        if best == 0:  # nothing has gained, so go back
            if -rate * length < 1e-15 * abs(values[0]):  # any gain would be lost in rounding
                break
            length *= np.clip(_vertex(rate * length, values[length] - values[0]), 0.1, 0.5)
        elif beyond is None:  # the longest step is the best, so go on
            ratio = _vertex(rate * best, values[best] - values[0])
            if ratio < 1.5 or best * reach >= 1:
                break
            length = best * min(ratio, 4)
        elif np.isnan(values[beyond]) or refinements == 2:
            break
        else:
            shift = _shift_to_vertex(before, best, beyond, values)
            if not abs(shift) > 0.2 * best:
                break
            length = best + shift
            refinements += 1
    if beyond is None:
        return samples[best], False
    return samples[best], bool(np.isnan(values[beyond]))


def _shift_to_vertex(before: float, best: float, beyond: float, values: dict[float, float]) -> float:
    """How far from the `best` length the parabola through three of them is lowest."""
    left_rise = values[before] - values[best]
    right_rise = values[beyond] - values[best]
    left = best - before
    right = beyond - best
    return (left_rise * right * right - right_rise * left * left) / (2 * (left_rise * right + right_rise * left))


def _on_ladder(problem: Problem, merit: Merit, here: Sample, direction: np.ndarray) -> Sample | None:
    """The best of many lengths of a step, which a GPU computes side by side, with one wait in place of one for each.

    It is None if no length gains, or if the best lies beside NaN. Then the trials have to go one by one.
    """
    trials = problem.samples(here.point + _LADDER[:, None] * direction)
    values = np.array([*map(merit.at, trials)])
    best = int(np.nan_to_num(values, nan=np.inf).argmin())
    if values[best] < merit.at(here) and not np.isnan(values[best : best + 2]).any():
        return trials[best]
    return None


def _vertex(predicted: float, actual: float) -> float:
    """Where a parabola is lowest, in units of a step whose slope promised the change `predicted` and gave `actual`."""
    if np.isnan(actual):
        return 0.3
    if actual <= predicted:
        return np.inf
    return -predicted / (2 * (actual - predicted))


def _leads_to(optimum: Sample, merit: Merit, here: Sample, gradient: np.ndarray, direction: np.ndarray) -> bool:
    """Whether the quasi-Newton model puts its minimum at a nearby optimum, in both place and value."""
    distance = abs(optimum.point - here.point).max()
    miss = abs(optimum.point - np.clip(here.point + direction, 0, 1)).max()
    promised = -(gradient @ direction) / 2
    needed = merit.at(here) - merit.at(optimum)
    return bool(distance < 0.05 and miss < distance / 2 and promised / 2 < needed < promised * 3)
