"""The global stage of a fit: screen the box, scout from diverse points, and polish the best of them."""

import dataclasses
from typing import Any

import numpy as np

from jtmm.workflows.fitting.local import Squares, Trial
from jtmm.workflows.plain import explained
from jtmm.workflows.search.screening import MOST_POINTS, finite_points, hilltops, mend_some, require_room_to_screen

WORK = 2**31
"""The effort that screening may take, in the units of `Lowering.work`, unless that buys too few points."""
STARTS = 8
PER_START = (32, 1024)
"""The fewest and the most points to screen for each start."""
SCOUTS = 5
"""For each start, how many screened points take a few steps downhill before the starts are chosen among them."""
SCOUT_STEPS = 7
APART = 1e-3
"""Scouts that end within this fraction of every range are on their way to one minimum."""
HOPS = 8
"""How often a better minimum may be found on the lines through the last one."""
_SHORTEST_LINE = 8  # points
_GOLDEN = (5**0.5 - 1) / 2


def search(squares: Squares, starts: int, seed: int, bar: Any) -> list[Trial]:
    """The ends of the descents, best first. The user's own start is one more."""
    box = squares.box
    random = np.random.default_rng(seed)
    per_start = int(np.clip(WORK // (STARTS * squares.model.work), *PER_START))
    if box.size > 8:  # No sample is dense in many dimensions, and finding neighbours there is slow.
        per_start = min(per_start, 128)
    count = min(1 << (starts * per_start - 1).bit_length(), MOST_POINTS)
    require_room_to_screen(max(count, _SHORTEST_LINE * box.size), box.size)
    ends = []
    if box.start is not None and (from_guess := squares.minimum(box.start)) is not None:
        ends.append(from_guess)
    bar.set_description("screening")
    anywhere = dataclasses.replace(box, start=None)
    what = "model"
    if ends:  # the user's start gave an answer, so it is no error if no other point is finite
        what = None
    plain_calls = [squares.model.plain]
    points, costs, _ = finite_points(
        lambda points: squares.costs(points)[:, None], squares.mended_cost, plain_calls, anywhere, count, random, what
    )
    points = points[hilltops(points, np.argsort(costs[:, 0], kind="stable"))]
    bar.set_description("polishing")
    ends += _polish(squares, points, starts, [], bar)
    if not ends:
        raise ValueError(
            "model's derivative is NaN or infinite at every start, though its value is finite. Look for a square root "
            f"or norm of zero. {explained(plain_calls)}".rstrip()
        )
    # A wrong fringe order still gets the other parameters about right, and then the true order stands out on a line.
    for _ in range(HOPS):
        best = min(ends, key=_cost)
        points = _along_axes(squares, best.point, count, random)
        ends += _polish(squares, points, (starts + 3) // 4, ends, bar)
        if np.sqrt(min(map(_cost, ends))) >= np.sqrt(best.cost) * (1 - 1e-6) - squares.rounding:
            break
    return sorted(ends, key=_cost)


def _cost(trial: Trial) -> float:
    return trial.cost


def _along_axes(squares: Squares, centre: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """The other dips of the cost on the lines through `centre` along each axis, deepest first."""
    length = max(count // (2 * centre.size), _SHORTEST_LINE)
    steps = (np.arange(length) + random.random()) / length
    lines = np.where(np.eye(centre.size, dtype=bool)[:, None], steps[:, None], centre)
    points = lines.reshape(-1, centre.size)
    costs = squares.costs(points)
    if squares.model.plain.refinable:
        spread = np.argsort(np.arange(len(points)) * _GOLDEN % 1)  # Any beginning of this order covers all the lines.
        costs[spread] = mend_some(squares.mended_cost, points[spread], costs[spread, None])[:, 0]
    costs = costs.reshape(centre.size, length)
    walled = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = (costs < walled[:, :-2]) & (costs <= walled[:, 2:]) & (abs(steps - centre[:, None]) > 1 / length)
    return lines[dips][np.argsort(costs[dips], kind="stable")]


def _polish(squares: Squares, points: np.ndarray, count: int, known: list[Trial], bar: Any) -> list[Trial]:
    """Up to `count` full descents. A point's cost tells little of its valley's depth, so scouts go ahead."""
    scouts = []
    ends = []
    for point in points[: 4 * SCOUTS * count]:
        if len(scouts) < SCOUTS * count and (scout := squares.descend(point, SCOUT_STEPS)):
            scouts.append(scout)
            bar.update(0)
    visited = [end.point for end in known]
    for scout in sorted(scouts, key=_cost):
        leads = scout.cost < min(map(_cost, known + ends), default=np.inf) * (1 - 1e-6)
        is_apart = all(abs(scout.point - point).max() > APART for point in visited)
        if len(ends) < count and (leads or is_apart) and (end := squares.minimum(scout.point)):
            ends.append(end)
            visited += [scout.point, end.point]
            bar.total = max(bar.total, bar.n + 1)
            bar.update()
    return ends
