"""Incident light as a `Spectrum`. This is the one place that knows a plane wave from a beam."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jtmm.model.arrays import Problem, Pump
from jtmm.model.light import Polarized
from jtmm.model.profiles import Profile
from jtmm.numerics.checks import Numbers
from jtmm.numerics.elementary import abs2, expi, real_sqrt, scale, summed
from jtmm.numerics.gaussians import Gaussians
from jtmm.numerics.quadrature import BLUR, inside
from jtmm.planar.azimuth import carried, rotated, waves_of
from jtmm.planar.waves import Number, RealPerWave, Waves
from jtmm.sampling.spectrum import DEFAULT_RTOL, FEW_ROWS, Axis, Grid, Spectrum, wave_numbers
from jtmm.sampling.weights import about_axis, branch_factors
from jtmm.units import VACUUM_IMPEDANCE

Range = Float[Array, " 2"]

_FADE = 0.04  # the part of a grid, at each end, over which the spectrum fades to zero


def central_beta(pump: Pump) -> Array:
    """β of a plane wave, or of a beam's axis."""
    return jnp.sqrt(pump.eps.first) * expi(pump.angle).imag if pump.beta is None else pump.beta


def incident_power(problem: Problem, pump: Pump) -> Numbers:
    """A pump's power in the unit of the results: in W, or in W per m² of the surface if all pumps are plane waves."""
    if pump.profile is not None:
        return pump.strength
    if any(other.profile is not None for other in problem.pumps):
        return np.inf
    return pump.strength * (
        np.cos(pump.angle) if pump.beta is None else np.sqrt(abs(1 - pump.beta**2 / pump.eps.first))
    )


def unit_jones(jones: Any) -> Polarized:
    """A Jones vector with a length of 1."""
    if len(jones.parts) == 1:
        return jones.map(lambda _: jnp.ones((), complex))
    # The pair is first brought to a size near 1, since the squares of very large or very small numbers overflow.
    size = lax.stop_gradient(jnp.abs(jnp.stack([x for part in jones for x in (part.real, part.imag)])).max())
    jones = jones.map(lambda part: lax.complex(part.real / size, part.imag / size))
    return jones.map(lambda part: part * lax.rsqrt(abs2(jones.s) + abs2(jones.p)))


def has_few_rows(problem: Problem, counts: tuple[int, ...]) -> bool:
    """Whether the rows of these counts are `Gaussians`."""
    profiles = [pump.profile for pump in problem.pumps if pump.is_round and pump.profile]
    return len(counts) == 2 and counts[0] <= FEW_ROWS and all(own._edge() is None for own in profiles)


def few_rows(count: int, width: Number, whole: Number, stretch: Number) -> Gaussians:
    """The rows of one factor of this width in ky, whose product with the others has the width `whole`.

    They are the Gauss nodes for the weight with which this factor's ky counts in the power. A second grid moves them a
    little, which costs it half of its order.
    """
    moved = stretch**0.3 if count > 1 else jnp.where(stretch > 1, 1, 1e-9)
    return Gaussians(count, width, moved * jnp.sqrt(1 - width**2 / (2 * whole**2)))


def sample(problem: Problem, grid: Grid) -> Sequence[Spectrum]:
    """The spectrum of each pump. Beams share their steps, so that their sums and differences lie on a grid too."""
    if not grid.counts:
        return [_plane_wave(pump, grid) for pump in problem.pumps]
    # The band leaves out a power whose amplitude is below the tolerance, and less still as the samples grow.
    rtol = DEFAULT_RTOL if problem.rtol is None else jnp.minimum(problem.rtol, 1e-2)
    tail = lax.stop_gradient(jnp.minimum(rtol, 1e-4) * rtol * min(1, 512 / grid.counts[-1]) ** 2)
    still = {number: lax.stop_gradient(own) for number, own in enumerate(problem.pumps) if own.profile is not None}
    extents = {number: _extent(beam, tail, grid.counts) for number, beam in still.items()}
    first, zero, spectra = min(still), jnp.zeros(()), []
    origins = {"y": zero, "x": _landing(still[first], extents[first]["x"].place.mean())}
    shared = []
    for place, name in enumerate("yx"[-len(grid.counts) :]):
        bands = jnp.stack([jnp.diff(own[name].k) for own in extents.values() if name in own])
        step = bands.max() * grid.stretch[place] / grid.counts[place]
        shared.append(Axis(name, zero[None], step, origins[name], grid.watched[place]))
    widths = {number: np.sqrt(2) / beam.profile._round_waist() for number, beam in still.items() if _is_gaussian(beam)}
    factors = [number for number, _ in problem.mixing.plan.process.factors] if problem.mixing else [0]
    for number, pump in enumerate(problem.pumps):
        axes = list(shared)
        for place, (axis, count) in enumerate(zip(shared, grid.counts, strict=True)):
            if axis.coordinate == "y" and pump.is_round and has_few_rows(problem, grid.counts):
                whole = jnp.sqrt(summed(widths[own] ** 2 for own in factors if own in widths))
                rows = few_rows(count, widths[number], whole, grid.stretch[place])
                axes[place] = axis._replace(k=rows.nodes, gaussians=rows)
            elif (extent := extents.get(number, {}).get(axis.coordinate)) is not None:
                axes[place] = axis._replace(k=extent.k.mean() + (jnp.arange(count) - (count - 1) / 2) * axis.step)
        own = tuple(axes)
        spectra.append(
            _plane_wave(pump, grid, own) if pump.profile is None else _beam(pump, extents[number], grid, own)
        )
    return spectra


def _is_gaussian(beam: Pump) -> bool:
    return beam.is_round and _profile(beam)._edge() is None


def _profile(pump: Pump) -> Profile:
    assert pump.profile is not None
    return pump.profile._in_light(2 * np.pi / pump.wavelength)


def _plane_wave(pump: Pump, grid: Grid, axes: tuple[Axis, ...] = ()) -> Spectrum:
    """A set of one. Beside a beam it has that beam's `axes`, with one sample each."""
    k0, centre, n, one = 2 * np.pi / pump.wavelength, central_beta(pump), jnp.sqrt(pump.eps.first), jnp.ones(())
    obliquity, beta = real_sqrt(pump.eps.first - centre**2) / n, jnp.reshape(centre, (1,) * len(axes))
    envelope, enhancement = expi(k0 * beta * axes[-1].origin) if axes else one, jnp.sqrt(n / (2 * VACUUM_IMPEDANCE))
    axes = axes and (*axes[:-1], axes[-1]._replace(k=(k0 * centre)[None]))
    waves, scales = Waves(k0, beta, grid.many), (pump.strength, obliquity, one, enhancement)
    return Spectrum(waves, {"x": k0 * beta}, centre, unit_jones(pump.jones), envelope, one, *scales, axes)


def _direction(pump: Pump) -> tuple[Array, Array]:
    sine = central_beta(pump) / jnp.sqrt(pump.eps.first)
    return sine, real_sqrt(1 - sine**2)


def _landing(pump: Pump, across: Number) -> Number:
    """Where the ray at `across` from the beam's axis meets the first interface."""
    assert pump.focus is not None
    sine, cosine = _direction(pump)
    return pump.focus[0] + (across - pump.focus[1] * sine) / jnp.maximum(cosine, 1e-3)


class _Extent(NamedTuple):
    """The two ends of each range that holds a beam, along one coordinate."""

    place: Range  # across the beam
    band: Range  # across the beam
    k: Range  # along the stack


def _extent(pump: Pump, tail: Number, counts: tuple[int, ...]) -> dict[str, _Extent]:
    k, profile, found = jnp.sqrt(pump.eps.first) * 2 * np.pi / pump.wavelength, _profile(pump), {}
    for name, count in zip("xy"[: 1 + pump.is_round], counts[::-1], strict=False):
        own, angle = (profile, jnp.arctan2(*_direction(pump))) if name == "x" else (profile._along_y(), 0)
        band = jnp.stack(own._band(tail)) * (1 if own._edge() is None else count / max(count - 2 * BLUR, count / 2))
        tilts = jnp.arcsin(jnp.clip((band + _FADE / 2 * (band - band[::-1])) / k, -1, 1))
        along = k * jnp.sin(jnp.clip(angle + tilts, -np.pi / 2, np.pi / 2))
        found[name] = _Extent(jnp.stack(own._reach(tail)), band, along)
    return found


def _fade(k: RealPerWave, band: Range, stretch: Number) -> RealPerWave:
    """1 in the band, falling smoothly to 0 at the ends of the grid.

    A gradient holds the grid still, which keeps it as accurate as the value on a sharp resonance. A spectrum that was
    cut off would slide over the cut, and that false slope grows with the waist.
    """
    u = jnp.clip(1 + (1 - jnp.abs(2 * k - band[0] - band[1]) / ((band[1] - band[0]) * stretch)) / _FADE, 0, 1)
    return u**3 * (10 - 15 * u + 6 * u**2)


class _Rays(NamedTuple):
    """A beam's plane waves at some wave numbers, before they are scaled to its power."""

    waves: Waves
    jones: Polarized
    q: RealPerWave
    across: RealPerWave  # k across the beam, in the x–z plane
    cosine: RealPerWave  # of the angle from the beam's axis, or 0 for a wave that does not arrive
    level: RealPerWave | None  # positive within a hard edge
    field: Array  # f̂ kz′/k0. The field of a wave is this over q, and its flux goes as q times the square of that.

    @staticmethod
    def of(pump: Pump, k: dict[str, RealPerWave]) -> "_Rays":
        k0, n, profile = 2 * np.pi / pump.wavelength, jnp.sqrt(pump.eps.first), _profile(pump)
        k = k if pump.is_round else {"x": k["x"]}
        waves, jones = waves_of(k0, k), unit_jones(pump.jones)
        q = real_sqrt(pump.eps.first - waves.beta**2)
        across, forward, square = about_axis(k, k0 * q, *_direction(pump))
        arrives = (q > 0) & (forward > 0)
        cosine, edge = jnp.where(arrives, forward / (n * k0), 0), profile._edge()
        if pump.is_round:
            shape = profile._round_spectrum(across, k["y"], jnp.where(arrives, cosine, 1))
            jones = rotated(jones, *carried(waves, n, central_beta(pump), 1))
        else:
            shape = profile._spectrum(across)
        level = None if edge is None else 1 - square / edge**2
        return _Rays(waves, jones, q, across, cosine, level, scale(shape + 0j, n * cosine))

    def amplitudes(self, pump: Pump, k: dict[str, RealPerWave], origin: Number) -> tuple[Array, RealPerWave]:
        """Those whose squares go as the flux, and their phases at the origin."""
        assert pump.focus is not None
        amplitude = scale(self.field, lax.rsqrt(2 * VACUUM_IMPEDANCE * jnp.where(self.q > 0, self.q, 1)))
        return amplitude, -k["x"] * (pump.focus[0] - origin) - self.waves.k0 * self.q * pump.focus[1]


def _beam(pump: Pump, extent: dict[str, _Extent], grid: Grid, axes: tuple[Axis, ...]) -> Spectrum:
    k, one = wave_numbers(axes), jnp.ones(())
    rays = _Rays.of(pump, k)
    rays = rays._replace(field=scale(rays.field, _fade(rays.across, extent["x"].band, grid.stretch[-1])))
    edge = 1.0 if rays.level is None else inside(rays.level, (-2, -1))
    amplitude, phase = rays.amplitudes(pump, k, axes[-1].origin)
    size, height = jnp.abs(lax.stop_gradient(rays.field * edge)), one if pump.height is None else pump.height
    parts = rays.waves, k, central_beta(pump), rays.jones, amplitude, size, pump.strength / height, one, height, one
    branches = branch_factors(axes if pump.is_round else axes[-1:], rays.waves.k0, pump.eps)
    spectrum = Spectrum(*parts, axes if pump.is_round else axes[-1:], edge, branches)
    power, spread = spectrum.total(abs2(amplitude)).sum(), list(axes)
    for axis, place in spectrum.places:
        ends = extent[axis.coordinate].place.reshape(2, *(1,) * len(axes))
        turns = spectrum.turn(lax.stop_gradient(phase - (rays.across if place == -1 else k["y"]) * ends), place)
        spread[place] = axis._replace(spread=turns.max(0))
    peak = _peak(spectrum, rays) if pump.is_round else 1
    envelope = scale(amplitude * expi(phase), lax.rsqrt(power))
    return spectrum._replace(envelope=envelope, enhancement=jnp.sqrt(power) / peak, axes=tuple(spread))


def _peak(spectrum: Spectrum, rays: _Rays) -> Number:
    """|E| at the peak of a round beam. Its waves lean apart, so that is less than the sum of their sizes.

    That sum is 1 for a profile that is scaled to its peak, as all are but the light of a pupil.
    """
    rows = spectrum.axes[0].waves_at(jnp.zeros(())).real[:, None]
    sizes = rows * spectrum.axes[1].step * spectrum.edge * spectrum.branches * real_sqrt(abs2(rays.field))
    sizes /= jnp.where(rays.q > 0, rays.q, 1)
    return (sizes * (1 + rays.cosine) / 2).sum() / (sizes.sum() if rays.level is None else 1)


def towards(pump: Pump, spectrum: Spectrum, k: dict[str, Float[Array, " point"]]) -> Spectrum:
    """The beam of this spectrum as a list of plane waves with any wave numbers."""
    origin, on_grid = spectrum.axes[-1].origin, _Rays.of(pump, spectrum.k)
    power = spectrum.total(abs2(on_grid.amplitudes(pump, spectrum.k, origin)[0])).sum()
    rays = _Rays.of(pump, k)
    amplitude, phase = rays.amplitudes(pump, k, origin)
    envelope = scale(amplitude * expi(phase), lax.rsqrt(power) * (1 if rays.level is None else rays.level > 0))
    size = jnp.abs(lax.stop_gradient(envelope))
    return spectrum._replace(waves=rays.waves, k=k, jones=rays.jones, envelope=envelope, size=size, axes=())
