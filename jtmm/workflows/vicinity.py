"""The test of convergence that searches and fits share: by values alone, and in the user's own units.

A descent works in the unit box, where it cannot resolve a parameter that is far smaller than its range. It also trusts
the derivative, which may be wrong or zero. Either way it stops beside points that are better, and these probes find
them.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from jtmm.workflows.parameters import Box

SIGNIFICANT = 1e-6
"""The part of the loss that a probe has to gain."""
_STEP = 1e-4  # of a range
_SMALL = 1e-3  # A parameter below this part of its range is probed with ever shorter steps too.
_RETRIES = 3


def retries(bounds: Box, better: Callable[[Box], np.ndarray | None]) -> Iterator[Box | None]:
    """Boxes to descend in again, each with a start, until `better(box)` finds nothing. None says that it is no use.

    Each box is narrower where the start is small beside its range. With nothing to narrow there are only a few tries.
    """
    box = bounds
    tries = 0
    while (vector := better(box)) is not None:
        previous = box
        box = _around(bounds, previous, vector)
        if not (box.width < previous.width / 2).any():
            tries += 1
        if tries > _RETRIES:
            yield None
            return
        yield box


def best_probe(
    losses: Callable[[np.ndarray], np.ndarray], bounds: Box, box: Box, vector: np.ndarray, ceiling: float
) -> np.ndarray | None:
    """The best of the vectors a short step from `vector` along each axis, if its loss is below `ceiling`."""
    best = None
    for place in np.flatnonzero(box.free):
        size = abs(vector[place])
        longest = _STEP * box.width[place]
        shortest = longest
        if size <= _SMALL * box.width[place]:
            shortest = max(1e-9 * size, 1e-30 * min(bounds.width[place], 1))
        steps = np.geomspace(longest, shortest, max(0, 1 + int((np.log(longest) - np.log(shortest)) / np.log(30))))
        moved = np.clip(vector[place] + np.concatenate([steps, -steps]), bounds.low[place], bounds.high[place])
        probes = np.where(np.arange(vector.size) == place, np.setdiff1d(moved, vector[place])[:, None], vector)
        if len(probes) == 0:
            continue
        of_probes = losses(probes)
        if of_probes.min() < ceiling:
            best = probes[of_probes.argmin()]
            ceiling = of_probes.min()
    return best


def borders_nan(is_nan: Callable[[np.ndarray], np.ndarray], box: Box, vector: np.ndarray, step: float = _STEP) -> bool:
    """Whether there is no value a short `step` from `vector` along some axis. `is_nan` takes vectors in rows.

    A descent that creeps up to such an edge gains ever less, which looks like convergence.
    """
    for place in np.flatnonzero(box.free):
        reach = step * min(abs(vector[place]), box.width[place])
        probes = np.array([vector, vector])
        probes[:, place] = np.clip(vector[place] + np.array([-reach, reach]), box.low[place], box.high[place])
        if is_nan(probes).any():
            return True
    return False


def _around(bounds: Box, box: Box, vector: np.ndarray) -> Box:
    """A box within `bounds` that starts at `vector`, and resolves it better than `box` does."""
    small = abs(vector) <= _SMALL * box.width
    reach = np.maximum(10 * abs(vector), np.where(small, 1e-8 * box.width, box.width))
    low = np.maximum(bounds.low, vector - reach)
    high = np.minimum(bounds.high, vector + reach)
    box = dataclasses.replace(bounds, low=low, high=high)
    return dataclasses.replace(box, start=box.point(vector))
