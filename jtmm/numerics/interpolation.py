"""Values between samples: of a field on an uneven grid, and of an even one or its Fourier sum."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.control import recomputed, scan

_STENCIL = 5
_QUINTIC_TAPS = range(-2, 4)
_FINER = 4

# A Gaussian of this variance, in bins², cut off this many bins to each side, errs by 3e-13 on a twofold padded FFT.
_VARIANCE = 3.0
_TAPS = 14


def cubic(
    x: Float[Array, " sample"], f: Inexact[Array, " sample"], points: Float[Array, "*point"]
) -> Inexact[Array, "*point"]:
    """The piecewise cubic through (x, f) at `points`, for rising x. Its slope is continuous and its error is O(h⁴).

    On each interval it is the chord, plus a bow that vanishes at both ends and gives them their slopes.
    """
    slopes = _slopes(x, f)
    left = xp.clip(xp.searchsorted(x, points, side="right") - 1, 0, len(x) - 2)
    h = xp.diff(x)[left]
    rise = xp.diff(f)[left]
    t = (points - x[left]) / h
    bow = (1 - t) * (h * slopes[left] - rise) - t * (h * slopes[left + 1] - rise)
    return f[left] + t * (rise + (1 - t) * bow)


def _slopes(x: Float[Array, " sample"], f: Inexact[Array, " sample"]) -> Inexact[Array, " sample"]:
    """At each sample, the slope of the polynomial through it and its nearest neighbours."""
    size = min(_STENCIL, len(x))
    samples = np.arange(len(x))[:, None]
    first_neighbour = np.clip(samples - size // 2, 0, len(x) - size)
    neighbours = first_neighbour + np.arange(size - 1)
    neighbours = neighbours + (neighbours >= samples)  # this skips the sample itself
    offsets = x[neighbours] - x[:, None]
    # The slope is the limit of the secants, so extrapolate them to an offset of zero with Lagrange's weights.
    diagonal = np.eye(size - 1, dtype=bool)
    gaps = xp.where(diagonal, 1, offsets[:, None, :] - offsets[:, :, None])
    weights = xp.where(diagonal, 1, offsets[:, None, :] / gaps).prod(-1)
    return ((f[neighbours] - f[:, None]) * (weights / offsets)).sum(-1)


def fft_size(least: int) -> int:
    """A quick length for an FFT: the first power of two, or 3, 5 or 15 times one, that is at least `least`."""
    return min(odd * 2 ** ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 15))


def padded_length(count: int) -> int:
    """The first power of two that is at least twice `count`."""
    return 2 ** (2 * count - 1).bit_length()


def fourier_sum(terms: Inexact[Array, " term"], angle: Float[Array, "*point"]) -> Complex[Array, "*point"]:
    """Σ terms[n] exp(−i (n − middle) angle) at any angles, where middle = len(terms) // 2.

    This is a non-uniform FFT by Gaussian gridding: divide by a Gaussian's transform, take one FFT, and smooth it with
    that Gaussian at each angle. Time and memory grow as the sum of the two sizes, under `grad` too.
    """
    length = padded_length(len(terms))
    middle = len(terms) // 2
    frequency = (xp.arange(len(terms)) - middle) / length
    sharpened = terms * (xp.exp(2 * np.pi**2 * _VARIANCE * frequency**2) / np.sqrt(2 * np.pi * _VARIANCE))
    padded = xp.pad(sharpened, (0, length - len(terms)))
    bins = xp.fft.fft(xp.roll(padded, -middle))
    position = angle * (length / (2 * np.pi))
    below = xp.floor(stop_gradient(position))

    @recomputed
    def tap(offset: Array) -> Array:
        index = below + offset
        wrapped = index.astype(int) & (length - 1)  # the remainder, since the length is a power of two
        return bins[wrapped] * xp.exp(-((position - index) ** 2) / (2 * _VARIANCE))

    def add_tap(total: Array, offset: Array) -> tuple[Array, None]:
        return total + tap(offset), None

    total, _ = scan(add_tap, xp.zeros(position.shape, complex), xp.arange(1.0 - _TAPS, _TAPS + 1))
    return total


def lagrange(taps: Sequence[int], place: Float[Array, "*point"]) -> Float[Array, "tap *point"]:
    """The weights of the values at some whole numbers, in the polynomial through them:

    weight(tap) = Π (place − other)/(tap − other), over the other taps.
    """
    weights = []
    for tap in taps:
        weight = xp.ones_like(place)
        for other in taps:
            if other != tap:
                weight = weight * ((place - other) / (tap - other))
        weights.append(weight)
    return xp.stack(weights)


def between(values: Inexact[Array, "..."], places: Float[Array, "axis *point"]) -> Inexact[Array, "..."]:
    """The values of a uniform grid at fractional indices, by quintics. Outside the grid, they are 0.

    The grid is the last axes of `values`, and the axes of the points take their place.
    """
    first_axis = values.ndim - len(places)
    indices = []
    weights = xp.ones(())
    for axis, (place, size) in enumerate(zip(places, values.shape[first_axis:], strict=True)):
        below = xp.floor(stop_gradient(place))
        index = xp.stack([below.astype(int) + tap for tap in _QUINTIC_TAPS])
        is_inside = (index >= 0) & (index < size)
        # The taps of each axis of the grid get an axis of their own.
        shape = (len(_QUINTIC_TAPS),) + (1,) * axis + place.shape
        weights = weights * (lagrange(_QUINTIC_TAPS, place - below) * is_inside).reshape(shape)
        indices.append(xp.clip(index, 0, size - 1).reshape(shape))
    return (values[..., *indices] * weights).sum(tuple(range(first_axis, values.ndim)))


def between_by_sincs(
    values: Inexact[Array, "..."], places: Float[Array, "axis *point"], axes: Sequence[int]
) -> Inexact[Array, "..."]:
    """As `between`, for a spectrum along these of the grid's axes, whose Fourier transform lies within its period.

    Whittaker's sum of sincs is exact for that. It makes the grid finer, and the quintics do the rest.
    """
    first_axis = values.ndim - len(places)
    for axis in axes:
        size = values.shape[first_axis + axis]
        sincs = np.sinc(np.arange(size)[:, None] - np.arange(_FINER * size) / _FINER)
        values = xp.moveaxis(xp.tensordot(values, sincs, (first_axis + axis, 0)), -1, first_axis + axis)
    return between(values, xp.stack([place * _FINER ** (axis in axes) for axis, place in enumerate(places)]))
