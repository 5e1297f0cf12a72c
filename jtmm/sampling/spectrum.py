"""Light as a weighted set of plane waves: a grid with a list of axes.

A plane wave has no axis, a line focus has one in kx, and a round beam has rows in ky before that. An axis is uniform,
unless it holds the few rows of `numerics.gaussians`. `incident` and `generated` make such sets.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Inexact

from jtmm.model.light import Polarized
from jtmm.numerics.elementary import expi, scale
from jtmm.numerics.gaussians import Gaussians
from jtmm.planar.waves import Number, RealPerWave, Waves

DEFAULT_RTOL = 1e-4

FEW_ROWS = 9
"""Up to this many rows of a beam that is Gaussian in y are `Gaussians`."""

_SMEAR = 4


class Grid(NamedTuple):
    """How to sample light: so many plane waves on each axis, over bands that are widened by the factors `stretch`."""

    counts: tuple[int, ...]
    stretch: Float[Array, " axis"]
    watched: Float[Array, " axis"]  # 1 for an axis whose alias bounds count, and 0 for one whose do not
    many: bool  # see `Waves`


class Axis(NamedTuple):
    """One axis of a grid. On a uniform one the field is periodic in the `coordinate`, with the period 2π/step."""

    coordinate: str
    k: Float[Array, " sample"]
    step: Number
    origin: Number
    watched: Number
    gaussians: Gaussians | None = None
    spread: Any = 0.0  # radians per step, of the phase that carries the profile's far edge from the origin to its place

    @property
    def weights(self) -> Float[Array, "..."]:
        """Those of the samples in a power."""
        return self.step if self.gaussians is None else self.gaussians.weights

    def waves_at(self, offset: Number) -> Inexact[Array, " sample"]:
        """The weights of the samples in the field at a distance from the origin."""
        return scale(expi(self.k * offset), self.step) if self.gaussians is None else self.gaussians.transform(offset)


def on_axis(values: Any, place: int) -> Array:
    """A row of values along one axis of a grid, which is counted from the end."""
    return jnp.reshape(values, (-1,) + (1,) * (-1 - place))


def wave_numbers(axes: tuple[Axis, ...]) -> dict[str, RealPerWave]:
    """k along each coordinate, for every plane wave of a grid."""
    rows = jnp.meshgrid(*(axis.k for axis in axes), indexing="ij")
    return {axis.coordinate: k for axis, k in zip(axes, rows, strict=True)}


class Spectrum(NamedTuple):
    """Light of unit flux. Its field is Σ weights·envelope·ψ·exp(i k (coordinate − origin)), where ψ is a solution."""

    waves: Waves
    k: dict[str, RealPerWave]  # by coordinate
    centre: Number  # β of the central direction
    jones: Polarized  # the incident amplitudes of each wave
    envelope: Inexact[Array, "*#wave"]
    size: RealPerWave  # |envelope|, without its rise towards grazing incidence
    strength: Number  # the intensity of a plane wave, the power per height of a line focus, or a round beam's power
    obliquity: Number  # the part of that strength that crosses the stack's plane
    height: Number  # from the flux per height to that of the whole beam
    enhancement: Number  # over |E| at the incident peak, for a strength of 1
    axes: tuple[Axis, ...] = ()
    edge: Any = 1.0  # the factor of each weight for a hard edge
    branches: Any = 1.0  # and that for the critical angles

    @property
    def places(self) -> list[tuple[Axis, int]]:
        """Each uniform axis with more than one sample, and its place counted from the end."""
        every = zip(self.axes, range(-len(self.axes), 0), strict=True)
        return [(axis, place) for axis, place in every if axis.gaussians is None and len(axis.k) > 1]

    @property
    def cell(self) -> Any:
        """The weight of each wave, but for `edge` and `branches`."""
        return math.prod(on_axis(axis.weights, place) for place, axis in enumerate(self.axes, -len(self.axes)))

    def total(self, flux: Float[Array, "..."]) -> Float[Array, "..."]:
        """A flux of each plane wave, summed over the whole plane by Parseval's theorem."""
        if not self.axes:
            return flux
        weights = (2 * np.pi) ** len(self.axes) * self.cell * self.edge * self.branches
        return (weights * flux).sum(tuple(range(-len(self.axes), 0)))

    @property
    def unit(self) -> Number:
        """From a `total` to watts, or to W/m² for plane waves."""
        return self.strength * self.obliquity * self.height

    def turn(self, phase: Float[Array, "..."], place: int) -> Float[Array, "..."]:
        """How far a phase moves from each sample to the next.

        Two uniform axes cost so much that they are held to less. A phase that the bright waves share makes an echo in
        one place, which can land on the period of both grids. The rest smears the light out, and two grids see that
        until it has gone round the period, so it counts for a part of its size.
        """
        steps = jnp.diff(phase, axis=place)
        steps = jnp.concatenate([steps, lax.slice_in_dim(steps, -1, None, axis=place % phase.ndim)], place)
        if len(self.places) < 2:
            return jnp.abs(steps)
        power = jnp.broadcast_to(self.size**2, steps.shape[-2:])
        shared = (steps * power).sum((-2, -1), keepdims=True) / (power.sum() + np.finfo(float).tiny)
        return jnp.maximum(jnp.abs(shared), jnp.abs(steps) / _SMEAR)
