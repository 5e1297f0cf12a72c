"""Walk the ridge through an optimum, in search of its other summits.

A resonance is a thin ridge through the box, and interference often gives it several summits. Starts that fall on its
flanks mostly climb to the broadest one. Following the crest finds the others for a few evaluations.
"""

import numpy as np

from jtmm.workflows.search.descent import End, descend
from jtmm.workflows.search.merit import Merit
from jtmm.workflows.search.problem import Problem, Sample

STRIDE = 0.1
"""The length of a stride along the crest, in the unit box."""
STRIDES = 3
CLIMBS = 8
ON_CREST = 0.15
"""A climb that gains less merit than this has reached the crest."""


def beyond_passes(problem: Problem, merit: Merit, optimum: Sample) -> list[Sample]:
    """Starts on the ridge through `optimum`, each just past a point where its crest begins to rise again."""
    if not 2 <= problem.box.size <= 8:  # the Hessian takes a gradient for each unknown
        return []
    hessian = _hessian(problem, merit, optimum)
    if hessian is None:
        return []
    curvatures, axes = np.linalg.eigh(hessian)
    order = np.argsort(abs(curvatures))
    curvatures = abs(curvatures[order])
    axes = axes.T[order]
    starts = []
    # One condition of resonance among three or more unknowns makes a sheet, which has more than one way along it.
    for along in range(min(2, len(axes) - 1)):
        for heading in (axes[along], -axes[along]):
            starts += _walk(problem, merit, optimum, heading, axes[along + 1 :], curvatures[along + 1 :])
    return sorted(starts, key=merit.at)


def _hessian(problem: Problem, merit: Merit, sample: Sample) -> np.ndarray | None:
    """By differences of gradients, since the exact one would compile the function a third time."""
    step = np.sqrt(max(program.slope_precision for program in problem.programs))
    steps = np.where(sample.point < 0.5, step, -step)
    points = [sample.point, *(sample.point + np.diag(steps))]
    slopes = [merit.slope(problem, problem.sample(point)) for point in points]
    if any(slope is None for slope in slopes):
        return None
    slopes = np.array(slopes)
    hessian = (slopes[1:] - slopes[0]) / steps[:, None]
    return (hessian + hessian.T) / 2


def _walk(
    problem: Problem, merit: Merit, here: Sample, heading: np.ndarray, steep: np.ndarray, curvatures: np.ndarray
) -> list[Sample]:
    """The first point of the crest that is better than the one before it, if there is one.

    After each stride it climbs back to the crest along the `steep` axes alone, so that it cannot slide home.
    """
    pairs = list(zip(steep, curvatures[:, None] * steep, strict=True))
    point = here.point
    level = merit.at(here)
    end = End.CONVERGED
    for _ in range(STRIDES):
        target = np.clip(point + STRIDE * heading, 0, 1)
        if (target - point) @ heading < STRIDE / 2:
            break
        there = problem.sample(target)
        if np.isnan(there.loss):  # this may hide a pass, so whatever lies beyond counts as a rise
            point = target
            level = np.inf
            continue
        for _ in range(CLIMBS):
            flank = merit.at(there)
            there, end = descend(problem, merit, there, 1, curvature=pairs, within=steep)
            if flank - merit.at(there) < ON_CREST or merit.at(there) < level:
                break
        chord = there.point - point
        if end is End.DROPPED or chord @ heading <= 0:
            break
        if merit.at(there) < level:
            return [there]
        point = there.point
        level = merit.at(there)
        heading = chord / np.linalg.norm(chord)
    return []
