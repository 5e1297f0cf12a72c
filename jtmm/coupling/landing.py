"""Where products of the pumps' plane waves land among the generated ones.

On a uniform axis the pumps share one step, so the waves numbered m and n drive the generated wave m + n. The few rows
of `numerics.gaussians` have no such pairs: they are multiplied at some places in y.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jtmm.coupling.overlap import Tensor, contract
from jtmm.coupling.terms import are_same, map_factors
from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.elementary import summed
from jtmm.numerics.gaussians import Gaussians
from jtmm.numerics.interpolation import between, fft_size
from jtmm.planar.waves import Vector, Wave


class Rows(NamedTuple):
    """The matrices from each factor's few rows to places in y, and from those to the generated rows."""

    spread: list[Complex[Array, "place row"]]
    gather: Complex[Array, "row place"]
    factors: Sequence[Gaussians]
    generated: Gaussians

    @staticmethod
    def of(factors: Sequence[Gaussians], generated: Gaussians) -> "Rows":
        """The product of the factors is a Gaussian in y times a polynomial, whose degree sets the count of places."""
        degree = len(factors) * (generated.size - 1)
        width = xp.sqrt(summed(rows.width**2 for rows in factors))
        places = Gaussians(degree + 1, 1 / width, xp.ones(()))
        y = places.nodes
        spread = map_factors(lambda rows: rows.transform(y), factors)
        gather = places.transform(-generated.nodes) / (2 * np.pi)
        return Rows(spread, gather, factors, generated)

    def defocused(self, chirps: Sequence[Float[Array, ""]]) -> "Rows":
        """The matrices for factors that each hold exp(−i chirp ky²), which no polynomial could follow."""
        return Rows.of([rows.chirped(chirp) for rows, chirp in zip(self.factors, chirps, strict=True)], self.generated)


class Landing(NamedTuple):
    """How two or more beams or pulses make the generated waves."""

    shape: tuple[int, ...]  # of the generated grid
    rows: Rows | None = None  # if the last axis but one is a few rows of Gaussians
    places: Float[Array, "axis *wave"] | None = None  # if the waves are not the grid's own, their fractional indices

    @property
    def has_pairs(self) -> bool:
        """Whether each generated wave is a plain sum over choices of the pumps' waves."""
        return self.rows is None and self.places is None

    @property
    def uniform(self) -> list[int]:
        """The axes along which indices add."""
        axes = list(range(len(self.shape)))
        if self.rows is not None:
            del axes[-2]
        return axes

    @property
    def indices(self) -> list[Array]:
        """The index of each generated wave, along each axis."""
        if self.places is None:
            return list(xp.indices(self.shape, float))
        return list(self.places)

    def convolve(self, tensor: Tensor, fields: Sequence[Vector]) -> Vector:
        """p over the generated waves, from each factor's field over its own grid:

            p[n] = Σₘ tensor : first[m] second[n − m]

        That is a plain product in x, y and time. Any axes before those of the grid are kept.
        """
        axes = self._convolved_axes(fields)
        used = {axis for name in tensor for axis in name[1:]}

        def in_space(factor: int) -> Vector:
            return {axis: self._to_space(E, axes, factor) for axis, E in fields[factor].items() if axis in used}

        if are_same(fields):
            factors = [in_space(0)] * len(fields)
        else:
            factors = [in_space(factor) for factor in range(len(fields))]
        return {axis: self._to_waves(p, axes) for axis, p in contract(tensor, factors).items()}

    def _convolved_axes(self, fields: Sequence[Vector]) -> list[int]:
        """The uniform axes along which two factors or more have several waves, counted from the end."""
        shapes = [next(iter(field.values())).shape for field in fields]
        from_end = [axis - len(self.shape) for axis in self.uniform]
        return [axis for axis in from_end if sum(shape[axis] > 1 for shape in shapes) > 1]

    def _to_space(self, field: Array, axes: list[int], factor: int) -> Array:
        """A component of the factor with this number in the product, as a function of x, y and time."""
        field = _padded_fft(field, {axis: fft_size(self.shape[axis]) for axis in axes})
        if self.rows is None:
            return field
        return self.rows.spread[factor] @ field

    def _to_waves(self, p: Array, axes: list[int]) -> Array:
        """The way back, for a component of the product."""
        if self.rows is not None:
            p = self.rows.gather @ p
        p = xp.fft.ifftn(p, axes=axes)
        p = p[..., *map(slice, self.shape)]
        if self.places is None:
            return p
        return between(p, self.places)

    def nearest(self, chosen: Sequence[Sequence[Int[Array, " draw"]]]) -> Int[Array, " draw"]:
        """The flat index of the generated wave that is nearest to what each choice of the pumps' waves drives.

        `chosen` holds each factor's indices along each axis.
        """
        factors = len(chosen)
        indices = [summed(along_axis) for along_axis in zip(*chosen, strict=True)]
        if self.rows is not None:  # the generated rows lie further apart than a factor's, by √factors
            middle = (self.shape[-2] - 1) / 2
            offset = (indices[-2] - factors * middle) / math.sqrt(factors)
            indices[-2] = xp.round(middle + offset).astype(int)
        if self.places is None:
            return xp.ravel_multi_index(indices, self.shape, mode="clip")
        squares = [(index[:, None] - place.ravel()) ** 2 for index, place in zip(indices, self.places, strict=True)]
        return summed(squares).argmin(1)

    def end_to_end(self, wave: Wave) -> Wave:
        """A pump's waves on one axis, in rows as long as the generated ones, so that m and n still drive m + n."""
        shape = wave.kz.shape
        if len(shape) == 1 and is_numpy():
            return wave
        padding = [(0, length - size) for length, size in zip(self.shape, shape, strict=True)]
        padding[0] = (0, 0)
        last = np.ravel_multi_index(tuple(size - 1 for size in shape), self.shape)

        def laid_out(array: Array, mode: str) -> Array:
            return xp.pad(array, padding, mode).ravel()[: last + 1]

        E = {axis: laid_out(component, "constant") for axis, component in wave.E.items()}
        return Wave(laid_out(wave.kz, "edge"), laid_out(wave.front, "edge"), laid_out(wave.back, "edge"), E)


def _padded_fft(field: Array, lengths: dict[int, int]) -> Array:
    """The FFT along some axes, with zeros added up to their `lengths`."""
    if not is_numpy():
        return xp.fft.fftn(field, list(lengths.values()), list(lengths))
    # NumPy transforms several lines at once only if it need not pad them itself. The last axis is the quickest, so it
    # goes last, when the array is largest.
    for axis, length in lengths.items():
        shape = list(field.shape)
        shape[axis] = length - shape[axis]
        field = xp.fft.fft(xp.concatenate([field, xp.zeros(shape)], axis), axis=axis)
    return field
