"""Slopes from the differences between plain calls. For a few unknowns they come sooner than a compiled derivative."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jtmm.workflows.parameters import Box

FEW_UNKNOWNS = 6
"""A function of more is compiled, since each unknown costs one more call for a slope."""

STEP = 1e-7
"""Of a range. It leaves six digits of a slope, or three on a resonance that is a ten-thousandth of the range wide."""

Function = Callable[[np.ndarray], Float[np.ndarray, " output"] | None]
"""It takes a vector in the user's units, and gives None where it has no value."""

Slopes = Float[np.ndarray, "unknown output"]
"""In the unit box."""


def rough_slopes(function: Function, box: Box, vector: np.ndarray, value: np.ndarray) -> Slopes:
    """(f(x + h) − f(x))/h along each unknown. It steps back where a bound or a lack of values bars the way."""
    rows = []
    for place in np.flatnonzero(box.free).tolist():
        slope = _quotient(function, box, vector, value, place, STEP)
        if np.isnan(slope[np.isfinite(value)]).any():
            slope = _quotient(function, box, vector, value, place, -STEP)
        rows.append(slope)
    return np.array(rows)


def fine_slopes(function: Function, box: Box, vector: np.ndarray, value: np.ndarray) -> tuple[Slopes, Slopes]:
    """The slopes of a parabola through three points along each unknown, and how far a straight line's differ."""
    slopes = []
    doubts = []
    for place in np.flatnonzero(box.free).tolist():
        step = 10 * STEP
        if vector[place] + 2 * step * box.width[place] > box.high[place]:
            step = -step
        near = _quotient(function, box, vector, value, place, step)
        far = _quotient(function, box, vector, value, place, 2 * step)
        slopes.append(2 * near - far)
        doubts.append(near - far)
    return np.array(slopes), np.array(doubts)


def _quotient(
    function: Function, box: Box, vector: np.ndarray, value: np.ndarray, place: int, step: float
) -> np.ndarray:
    """That of one step along one element of the vector. It is NaN if the step leaves the box, or finds no value."""
    moved = vector.copy()
    moved[place] += step * box.width[place]
    taken = (moved[place] - vector[place]) / box.width[place]
    if taken == 0:  # the range is so narrow that the step is lost in rounding
        moved[place] = np.nextafter(vector[place], step * np.inf)
        taken = (moved[place] - vector[place]) / box.width[place]
    other = None
    if box.low[place] <= moved[place] <= box.high[place]:
        other = function(moved)
    if other is None:
        return np.full(value.shape, np.nan)
    with np.errstate(invalid="ignore"):
        return (other - value) / taken
