"""The local stage: from a start to an optimum within the constraints, and from optima to the distinct ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jtmm.workflows.search.descent import End, descend, held
from jtmm.workflows.search.merit import MARGIN, Merit
from jtmm.workflows.search.problem import Problem, Sample
from jtmm.workflows.search.stepping import follow

STEPS = 2000
ROUNDS = 20


def polish(
    problem: Problem, merit: Merit, here: Sample, optimizer: Any, known: Sequence[Sample]
) -> tuple[Sample, End, Merit]:
    """Where a local search from `here` ends, why, and the merit with the forces of the constraints there.

    The sample is infeasible if the search could not mend that.
    """

    def search(merit: Merit, start: Sample, known: Sequence[Sample]) -> tuple[Sample, End]:
        if optimizer is None:
            return descend(problem, merit, start, STEPS, known=known)
        return follow(optimizer, problem, merit, start, STEPS)

    if not problem.constraints:
        return *search(merit, here, known), merit
    # The method of multipliers: each round lowers the merit, then corrects the force of each constraint.
    before = np.inf
    end = End.EXHAUSTED
    for _ in range(ROUNDS):
        here, end = search(merit, here, ())
        mismatch = merit.mismatch(here)
        if end is End.DROPPED or mismatch < MARGIN:
            return here, end, merit
        if merit.penalty > 1e9:
            break
        merit = merit.tightened(here, stiffen=mismatch > before / 10)
        before = mismatch
    return _step_inside(problem, merit, here), end, merit


def _step_inside(problem: Problem, merit: Merit, here: Sample) -> Sample:
    """A feasible sample close to one that narrowly misses its constraints, by Newton steps on the worst of them."""
    there = here
    for _ in range(20):
        if there.feasible or np.isnan(there.loss):
            break
        scaled = there.slack / merit.slack_scales
        worst = scaled.argmin()
        normal = problem.gradient(there.point, 0.0, (np.arange(scaled.size) == worst) / merit.slack_scales)
        normal = np.where(held(there.point, -normal), 0, normal)
        if not 0 < normal @ normal < np.inf:
            break
        there = problem.sample(there.point + normal * (MARGIN - 1.5 * scaled[worst]) / (normal @ normal))
    if there.feasible:
        return there
    return here


def distinct(problem: Problem | None, best: Sample, optima: Sequence[Sample]) -> list[Sample]:
    """The optima other than `best`, best first, without those that are the same as a better one.

    Without a `problem` nothing is evaluated, and distance alone decides.
    """
    kept = [best]
    for optimum in sorted(optima, key=lambda sample: sample.loss):
        if all(_separate(problem, optimum, better) for better in kept):
            kept.append(optimum)
    return kept[1:]


def _separate(problem: Problem | None, worse: Sample, better: Sample) -> bool:
    """Whether the straight way from one optimum to a better one leads over something worse than both."""
    distance = abs(better.point - worse.point).max()
    if problem is None:
        return bool(distance > 1e-2)
    if distance < 1e-6 or (problem.constraints and distance < 1e-3):
        return False
    ceiling = worse.loss + 1e-12 * abs(worse.loss)
    for fraction in (0.382, 0.1, 0.01):
        between = problem.sample(worse.point + fraction * (better.point - worse.point))
        if not (between.feasible and between.loss <= ceiling):
            return True
    return False
