"""The global stage: sample the whole box, and choose diverse starts. A fit screens its box in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jtmm.numerics.memory import require_on_machine
from jtmm.workflows.parameters import Box
from jtmm.workflows.plain import ADVICE, PlainCalls, explained
from jtmm.workflows.search.descent import End, descend
from jtmm.workflows.search.merit import Merit, spread
from jtmm.workflows.search.problem import Problem, Sample

WORK = 2**24
"""The effort that screening may take, in the units of `Lowering.work`, unless that buys too few points."""
SCOUTS = 3
"""For each start, how many screened points take a few steps uphill before the starts are chosen among them."""
SCOUT_STEPS = 3
PER_START = 64
"""The fewest points to screen for each start."""
MOST_POINTS = 2**21
MENDED = 64
"""The most screened points that get a plain call because they are NaN. Each may take seconds."""

NEIGHBOURS = 4
APART = 0.1
"""Starts should differ by this fraction of some parameter's range."""


@dataclass(frozen=True, eq=False)
class Screen:
    """The finite samples of the whole box, one in each row."""

    points: np.ndarray
    losses: np.ndarray
    slacks: np.ndarray
    slack_scales: np.ndarray

    def merit(self, start: Sample) -> Merit:
        """The merit for a local search, scaled by what the screening saw."""
        return Merit.around(start, self.losses, self.slack_scales)

    def sample(self, row: int) -> Sample:
        """One row."""
        return Sample(self.points[row], float(self.losses[row]), self.slacks[row])


class _Effort(NamedTuple):
    """What a search of up to so many unknowns may spend."""

    unknowns: float
    fewest_starts: int
    most_starts: int
    most_points: int


# No grid is dense in many dimensions, and finding neighbours there is slow.
_EFFORTS = (
    _Effort(3, 2, 12, 2**15),
    _Effort(4, 4, 12, 2**15),
    _Effort(8, 4, 12, 2**12),
    _Effort(np.inf, 4, 6, 2**10),
)


def plan(problem: Problem, starts: int | None) -> tuple[int, int]:
    """How many points to screen and how many starts to polish. A cheap function gets more of both."""
    affordable = WORK // max(problem.work, 1)
    size = problem.box.size
    effort = next(effort for effort in _EFFORTS if size <= effort.unknowns)
    if starts is None:
        starts = min(max(affordable // 512, effort.fewest_starts), effort.most_starts)
    starts = int(starts)
    useful = effort.most_points
    points = max(min(affordable, useful), PER_START * starts, min(16 * size, useful))
    return min(1 << (points - 1).bit_length(), MOST_POINTS), starts


def require_room_to_screen(points: int, numbers: int) -> None:
    """Raise unless there is memory for so many points, each with so many numbers. They are held three times."""
    subject = f"screening {points} points, with {numbers} numbers for each,"
    require_on_machine(3 * 8 * points * numbers, subject, "Give fewer starts, unknowns or constraints.")


def finite_points(
    evaluate: Callable[[np.ndarray], np.ndarray],
    mended: Callable[[np.ndarray], Any],
    plain_calls: Sequence[PlainCalls],
    box: Box,
    count: int,
    seed: Any,
    what: str | None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The points at which all outputs are finite, those outputs in rows, and how many points were dropped.

    It tries the user's start and `count` scrambled Sobol points, or more of them while few are finite. If
    none is, that is an error about `what`, unless that is None. See `mend_some` for `mended`.
    """
    from scipy.stats import qmc

    require_room_to_screen(count, box.size)
    sobol = qmc.Sobol(box.size, rng=seed)
    points = sobol.random(count)
    if box.start is not None:
        points = np.vstack([box.start, points])
    outputs = evaluate(points)
    most = 16 * count
    if any(calls.refinable for calls in plain_calls):
        outputs = mend_some(mended, points, outputs)
        most = 2 * count  # each point is costly
    while (finite := np.isfinite(outputs).all(1)).sum() < 16 and sobol.num_generated < most:
        require_room_to_screen(2 * sobol.num_generated, box.size)
        more = sobol.random(sobol.num_generated)
        points = np.vstack([points, more])
        outputs = np.vstack([outputs, evaluate(more)])
    if what and not finite.any():
        raise ValueError(
            f"{what} is NaN or infinite at all {len(points)} points tried, such as {box.parameters(points[0])}. "
            + explained(plain_calls, f"Call it there to see why. {ADVICE}")
        )
    return points[finite], outputs[finite], int((~finite).sum())


def mend_some(mended: Callable[[np.ndarray], Any], points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """The outputs, with `mended(point)` for the first rows that are not finite. Those should be spread over the box."""
    outputs = outputs.copy()
    for row in np.flatnonzero(~np.isfinite(outputs).all(1))[:MENDED]:
        outputs[row] = mended(points[row])
    return outputs


def screen(problem: Problem, count: int, seed: int) -> Screen:
    """The `finite_points` of a search."""
    require_room_to_screen(count, problem.box.size + 1 + len(problem.owners))
    points, outputs, dropped = finite_points(
        problem.evaluate, problem.mended, problem.plain_calls, problem.box, count, seed, problem.subject
    )
    problem.counts.dropped += dropped
    problem.record()
    return Screen(points, outputs[:, 0], outputs[:, 1:], spread(outputs[:, 1:]))


def choose_starts(problem: Problem, seen: Screen, count: int) -> list[Sample]:
    """`count` promising starts and some in reserve: the user's own, if it is finite, and then the best first."""
    guess = problem.box.start
    guessed = []
    if guess is not None and (seen.points[0] == guess).all():
        guessed.append(seen.sample(0))
    if count == len(guessed):
        return guessed
    # Beside a narrow ridge, a sample's value tells how near the ridge is and not how high. A few steps reach the crest.
    scouts = []
    for row in hilltops(seen.points, _order(seen.losses, seen.slacks / seen.slack_scales))[: SCOUTS * count]:
        scout, end = descend(problem, seen.merit(seen.sample(row)), seen.sample(row), SCOUT_STEPS)
        if end is End.DROPPED:
            problem.counts.dropped += 1
        else:
            scouts.append(scout)
    if not scouts:
        return guessed
    points = np.array([scout.point for scout in scouts])
    losses = np.array([scout.loss for scout in scouts])
    # A scout may end a little outside an active constraint, and be none the worse for it.
    slacks = np.array([scout.slack for scout in scouts]) / seen.slack_scales + 0.1
    return guessed + [scouts[row] for row in _apart(points, _order(losses, slacks))]


def _order(losses: np.ndarray, slacks: np.ndarray) -> np.ndarray:
    """The rows, best first: the feasible by their loss, then the others by how far they miss."""
    return np.lexsort((losses, np.maximum(-slacks, 0).sum(axis=1)))


def hilltops(points: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order`, but with the points that beat their nearest neighbours first, since each marks a hill of its own."""
    from scipy.spatial import KDTree

    neighbours = min(NEIGHBOURS, len(points) - 1)
    if neighbours <= 0:
        return order
    ranked = points[order]
    _, nearest = KDTree(ranked).query(ranked, k=neighbours + 1)
    beaten = np.cumprod(np.asarray(nearest)[:, 1:] > np.arange(len(ranked))[:, None], axis=1).sum(axis=1)
    return order[np.argsort(-beaten, kind="stable")]


def _apart(points: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order`, but with the points that lie close to a better one last."""
    ranked = points[order]
    crowded = [bool((abs(ranked[:row] - point).max(axis=1) < APART).any()) for row, point in enumerate(ranked)]
    return order[np.argsort(crowded, kind="stable")]
