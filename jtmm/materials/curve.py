"""A table's n between its rows: smooth where the material is clear, and a straight line elsewhere."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jtmm.materials.smoothing import FEWEST_ROWS, is_clear, smoothed
from jtmm.numerics.checks import Numbers, namespace
from jtmm.numerics.tracing import is_tracer


class Curve(NamedTuple):
    """An index between rows. With t running from 0 to 1 across an interval, and Δ the change across it,

    n + ik = index + t Δ + t (1 − t) (b₀ + b₁ t + b₂ t² + b₃ t³),

    where the real b are the interval's `bow`. So k is always linear.
    """

    wavelengths: Float[Numbers, " row"]
    indices: Numbers  # (row,)
    bow: Float[Numbers, "4 interval"] | None  # or None if every interval is known to be straight
    is_curved: Bool[Numbers, " interval"]

    def __call__(self, wavelength: Numbers) -> Numbers:
        xp = namespace(wavelength, self.wavelengths, self.indices)
        rows = xp.asarray(self.wavelengths)
        indices = xp.asarray(self.indices)
        left = rows[1:-1].searchsorted(wavelength, side="right")
        t = (wavelength - rows[left]) / (rows[left + 1] - rows[left])
        line = indices[left] + t * (indices[left + 1] - indices[left])
        if self.bow is None:
            return line
        b0, b1, b2, b3 = xp.asarray(self.bow)[:, left]
        return line + t * (1 - t) * (b0 + t * (b1 + t * (b2 + t * b3)))


def curve_of(wavelengths: Numbers, indices: Numbers) -> Curve:
    """The curve of a table with rising wavelengths and complex indices. Known numbers are fitted once, in NumPy."""
    if len(wavelengths) < FEWEST_ROWS:
        return broken_line(wavelengths, indices)
    if is_tracer(wavelengths) or is_tracer(indices):
        return _traced_curve(wavelengths, indices)
    return _remembered_curve(np.asarray(wavelengths, float).tobytes(), np.asarray(indices, complex).tobytes())


def known_curve(wavelengths: np.ndarray, indices: np.ndarray, clear: np.ndarray) -> Curve:
    """The curve of a table of known numbers, in which only the rows that are `clear` may be smoothed."""
    if clear.sum() < FEWEST_ROWS:
        return broken_line(wavelengths, indices)
    return _fitted_curve(wavelengths, indices, clear)


def broken_line(wavelengths: Numbers, values: Numbers) -> Curve:
    """Straight lines between the rows. Unlike `interp`, it keeps its slope at the ends and passes a NaN on."""
    return Curve(wavelengths, values, None, np.zeros(len(wavelengths) - 1, bool))


@lru_cache(maxsize=128)
def _remembered_curve(wavelength_bytes: bytes, index_bytes: bytes) -> Curve:
    indices = np.frombuffer(index_bytes, complex)
    return known_curve(np.frombuffer(wavelength_bytes), indices, is_clear(indices))


@jax.jit
def _traced_curve(wavelengths: Numbers, indices: Numbers) -> Curve:
    return _fitted_curve(wavelengths, indices, is_clear(indices))


def _fitted_curve(wavelengths: Numbers, indices: Numbers, clear: Numbers) -> Curve:
    smooth = smoothed(wavelengths, indices.real, clear)
    bow = bow_between(wavelengths, smooth.n, smooth.slope, smooth.curvature)
    bow = namespace(wavelengths, indices).where(smooth.is_curved, bow, 0)
    return Curve(wavelengths, smooth.n + 1j * indices.imag, bow, smooth.is_curved)


def bow_between(wavelengths: Numbers, n: Numbers, slope: Numbers, curvature: Numbers) -> Float[Numbers, "4 interval"]:
    """In each interval, the `bow` of the quintic that has this n, dn/dλ and d²n/dλ² at both ends."""
    xp = namespace(wavelengths, n)
    step = xp.diff(wavelengths)
    rise = xp.diff(n)
    # The cubic b(t) and its slope at both ends follow from the first two derivatives of t (1 − t) b(t).
    start = step * slope[:-1] - rise
    end = rise - step * slope[1:]
    start_slope = start + step**2 * curvature[:-1] / 2
    end_slope = -end - step**2 * curvature[1:] / 2
    quadratic = 3 * (end - start) - 2 * start_slope - end_slope
    cubic = 2 * (start - end) + start_slope + end_slope
    return xp.stack([start, start_slope, quadratic, cubic])
