"""Light as a weighted set of plane waves: a grid with a list of axes.

A plane wave has no axis, a line focus has one in kx, and a round beam has rows in ky before that. A pulse adds a
first axis in ω. An axis is uniform, unless it holds the few rows of `numerics.gaussians`. `incident` and `generated`
make such sets.

An axis's `place` in an array is always counted from the end, so that the array may have other axes in front.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jtmm.coupling.apart import PumpEchoes
from jtmm.model.arrays import Permittivities, Problem
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import expi, scale
from jtmm.numerics.gaussians import Gaussians
from jtmm.planar.phases import Theta
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Number, RealPerWave, Waves

DEFAULT_RTOL = 1e-4

FEW_ROWS = 9
"""Up to this many rows of a beam that is Gaussian in y are `Gaussians`."""

FADE = 0.04
"""The part of a grid, at each end, over which the spectrum fades to zero."""

_SMEAR = 4
_TINY = np.finfo(float).tiny


class Phases(NamedTuple):
    """One sample of the mean over the phases in the incoherent layers, for one pump or for the generated light."""

    theta: Theta
    are_apart: Bool[Array, ""] | None  # see `lags.Lags`
    is_placed: bool  # see `Observable`
    trip: Number  # where the echoes are apart, the phase of the source's round trip
    echoes: PumpEchoes | None  # those of the pumps, if they were found for all the samples


class Grid(NamedTuple):
    """How to sample light: so many plane waves on each axis, over bands that are widened by the factors `stretch`."""

    counts: tuple[int, ...]
    stretch: Float[Array, " axis"]
    watched: Float[Array, " axis"]  # 1 for an axis whose alias bounds count, and 0 for one whose do not
    many: bool  # see `Waves`
    phases: tuple[Phases, ...] | None = None  # of each pump, and then of any generated light


class Axis(NamedTuple):
    """One axis of a grid. On a uniform one the field is periodic in the `coordinate`, with the period 2π/step."""

    coordinate: str  # "t", "y" or "x"
    k: Float[Array, " _sample"]  # for the time, ω less that of the light's own wavelength
    step: Number
    origin: Number  # the middle of the period
    watched: Number  # see `Grid`
    gaussians: Gaussians | None = None
    # Radians per step, of the phase that carries the profile's far edge from the origin to its place.
    spread: RealPerWave | float = 0.0
    drift: Float[Array, " _sample"] | None = None  # for the time, what each frequency adds to kx

    @property
    def is_uniform(self) -> bool:
        """Whether it has several samples, a `step` apart."""
        return self.gaussians is None and len(self.k) > 1

    @property
    def weights(self) -> Float[Array, "..."]:
        """Those of the samples in a power."""
        if self.gaussians is None:
            return self.step
        return self.gaussians.weights

    def waves_at(self, offset: Number) -> Inexact[Array, " _sample"]:
        """The weights of the samples in the field at a distance from the origin."""
        if self.gaussians is None:
            return scale(expi(self.k * offset), self.step)
        return self.gaussians.transform(offset)


def on_axis(values: Array | np.ndarray | None, place: int) -> Array:
    """A row of values along one axis of a grid."""
    return xp.asarray(values).reshape((-1,) + (1,) * (-1 - place))


def part_along(values: Array, place: int, part: slice) -> Array:
    """A slice of an array along one axis of a grid."""
    return values[(..., part) + (slice(None),) * (-1 - place)]


def steps_along(values: Array, place: int) -> Array:
    """The change from each sample to the next along one axis. The last sample has that of the one before it."""
    steps = part_along(values, place, np.s_[1:]) - part_along(values, place, np.s_[:-1])
    return xp.concatenate([steps, part_along(steps, place, np.s_[-1:])], place)


def wave_numbers(axes: tuple[Axis, ...], kx: RealPerWave) -> dict[str, RealPerWave]:
    """k along x and any y, for every plane wave of a grid. `kx` is that of light with no axis in x."""
    k = {"x": kx}
    if not axes:
        return k
    for place, axis in enumerate(axes, -len(axes)):
        if axis.coordinate != "t":
            k[axis.coordinate] = on_axis(axis.k, place)
    if axes[0].coordinate == "t":
        k["x"] = k["x"] + on_axis(axes[0].drift, -len(axes))
    shape = [len(axis.k) for axis in axes]
    return {coordinate: xp.broadcast_to(values, shape) for coordinate, values in k.items()}


def fade(k: RealPerWave, band: Array, stretch: Number) -> RealPerWave:
    """1 in the `band`, which is widened by `stretch`, and falling smoothly to 0 at the ends of the grid.

    A gradient holds the grid still, which keeps it as accurate as the value on a sharp resonance. A spectrum that was
    cut off would slide over the cut, and that false slope grows with the waist.
    """
    off_centre = xp.abs(2 * k - band[0] - band[1]) / ((band[1] - band[0]) * stretch)  # 1 at the band's ends
    u = xp.clip(1 + (1 - off_centre) / FADE, 0, 1)
    return u**3 * (10 - 15 * u + 6 * u**2)


class Aimable(Protocol):
    """A record that gives a beam's plane waves off its grid, as `rays.ScaledBeam` does."""

    def towards(self, k: dict[str, Array]) -> tuple[Waves, Polarized, Array]:
        """The waves with these wave numbers along the stack, their Jones vectors, and their envelope."""
        ...


class Spectrum(NamedTuple):
    """Light of unit flux. Its field is Σ weights·envelope·ψ·exp(i k (coordinate − origin)), where ψ is a solution.

    For a batch of steady plane waves that is solved as one set, whatever differs among them has their axis.
    """

    waves: Waves
    k: dict[str, RealPerWave]  # by coordinate
    eps: Permittivities  # with leading axes, if it differs among the waves
    centre: RealPerWave  # β of the central direction
    jones: Polarized  # the incident amplitudes of each wave
    envelope: Inexact[Array, "*#wave"]
    size: RealPerWave  # |envelope|, without its rise towards grazing incidence
    strength: RealPerWave  # per pulse: a plane wave's intensity, a line focus's power per height, a round beam's power
    obliquity: RealPerWave  # the part of that strength that crosses the stack's plane
    height: Number  # from the flux per height and per pulse to the whole
    enhancement: RealPerWave  # 1/|E| at the incident peak, for a strength of 1
    kx: RealPerWave  # of the central direction, before any drift
    axes: tuple[Axis, ...] = ()
    edge: RealPerWave | float = 1.0  # the factor of each weight for a hard edge
    branches: RealPerWave | float = 1.0  # and that for the critical angles
    doubts: RealPerWave | float = 0.0  # for the error of `branches`: see `weights.Branches`
    beam: Aimable | None = None  # for an incident beam
    phases: Phases | None = None  # in a stack with incoherent layers
    harmonic: "tuple[Spectrum, Solution] | None" = None  # for a third harmonic with a cascade, the second

    @property
    def placed_axes(self) -> list[tuple[Axis, int]]:
        """Each axis and its place."""
        return [(axis, place) for place, axis in enumerate(self.axes, -len(self.axes))]

    @property
    def places(self) -> list[tuple[Axis, int]]:
        """Each uniform axis and its place."""
        return [(axis, place) for axis, place in self.placed_axes if axis.is_uniform]

    @property
    def has_doubts(self) -> bool:
        """Whether the grid may cross a critical angle. NumPy sees when it does not."""
        return xp.ndim(self.doubts) > 0

    @property
    def unit(self) -> RealPerWave:
        """From a `total` to watts, or to W/m² for plane waves."""
        return self.strength * self.obliquity * self.height

    @property
    def cell(self) -> RealPerWave | float:
        """The weight of each wave, but for `edge` and `branches`."""
        cell = 1.0
        for axis, place in self.placed_axes:
            cell = cell * on_axis(axis.weights, place)
        return cell

    def summed(self, flux: Float[Array, "..."], coordinates: str) -> Float[Array, "..."]:
        """A flux of each plane wave, integrated over some coordinates. Their axes stay, with a length of 1.

        By Parseval's theorem, ∫ |f(x)|² dx = 2π Σ weights·|f̂(k)|² along each.
        """
        weights = 1.0
        places = []
        for axis, place in self.placed_axes:
            if axis.coordinate in coordinates:
                weights = weights * (2 * np.pi * on_axis(axis.weights, place))
                places.append(place)
        return (weights * self.edge * self.branches * flux).sum(tuple(places), keepdims=True)

    def total(self, flux: Float[Array, "..."]) -> Float[Array, "..."]:
        """The same over the whole plane and all time, without those axes."""
        if not self.axes:
            return flux
        return self.summed(flux, "tyx").squeeze(tuple(range(-len(self.axes), 0)))

    def at_centre(self, values: Inexact[Array, "*#wave"]) -> Inexact[Array, ""]:
        """The value of the wave in the middle of the grid."""
        shape = self.waves.beta.shape
        return xp.broadcast_to(values, shape)[tuple(length // 2 for length in shape)]

    def aimed(self, k: dict[str, Array]) -> "Spectrum":
        """An incident beam with any wave numbers along the stack, in place of its grid's."""
        assert self.beam is not None
        waves, jones, envelope = self.beam.towards(k)
        return self._replace(waves=waves, k=k, jones=jones, envelope=envelope, size=xp.ones(()), axes=())

    def offsets(self, places: dict[str, Array]) -> tuple[list[Array], tuple[Array, Array] | None]:
        """How far points lie from the origin along each axis, and for a pulse the kx and x of the rest of the phase.

        A pulse at oblique incidence arrives later further along x, so its time is counted from there. With the drift
        of kx split as shear·ω + rest, the phase drift·x − ωt is ω (shear·x − t) + rest·x.
        """
        offsets = [places[axis.coordinate] - axis.origin for axis in self.axes]
        time = self.axes[0]
        if time.drift is None:
            return offsets, None
        middle = len(time.k) // 2
        shear = (time.drift[middle] - time.drift[middle - 1]) / time.step
        rest = time.drift - shear * time.k
        if self.axes[-1].coordinate == "x":
            x = offsets[-1]
        else:
            x = places["x"]
            rest = rest + self.kx
        return [shear * x - offsets[0], *offsets[1:]], (on_axis(rest, -len(self.axes)), x)

    def turn(self, phase: Float[Array, "..."], place: int) -> Float[Array, "..."]:
        """How far a phase moves from each sample to the next, along one axis.

        Two uniform axes cost so much that they are held to less. A phase that the bright waves share makes an echo in
        one place, which can land on the period of both grids. The rest smears the light out, and two grids see that
        until it has gone round the period, so it counts for a part of its size.
        """
        steps = steps_along(phase, place)
        if len(self.places) < 2:
            return xp.abs(steps)
        rank = len(self.axes)
        power = xp.broadcast_to(self.size**2, steps.shape[-rank:])
        shared = (steps * power).sum(tuple(range(-rank, 0)), keepdims=True) / (power.sum() + _TINY)
        return xp.maximum(xp.abs(shared), xp.abs(steps) / _SMEAR)


def widening(problem: Problem, count: int) -> float:
    """How many times its incident band an axis of so many samples spans. Strong light widens its own spectrum."""
    if problem.strong is None:
        return 1.0
    return 1.4 * math.sqrt(max(count / 32, 1))


def rtol_of(problem: Problem) -> Number | float:
    """The tolerance to sample for. It is the default one if the guard is off."""
    if problem.rtol is None:
        return DEFAULT_RTOL
    return problem.rtol
