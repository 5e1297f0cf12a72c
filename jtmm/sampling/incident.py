"""Incident light as a `Spectrum`. This is the one place that knows a plane wave from a beam."""

from collections.abc import Sequence

import numpy as np

from jtmm.model.arrays import Problem, Pump
from jtmm.model.pulse import Pulse
from jtmm.numerics.arrays import stop_gradient, xp
from jtmm.numerics.elementary import abs2, expi, magnitude, real_sqrt, rsqrt, scale
from jtmm.numerics.quadrature import inside
from jtmm.planar.waves import RealPerWave, Waves
from jtmm.sampling.axes import Extent, axes_of, extents_of, has_few_rows, origin_of, tail_of
from jtmm.sampling.frequencies import Colours, central_beta, colours
from jtmm.sampling.rays import Rays, ScaledBeam, rays_of, unit_jones
from jtmm.sampling.spectrum import Axis, Grid, Spectrum, fade, on_axis, wave_numbers
from jtmm.sampling.weights import branch_factors
from jtmm.units import VACUUM_IMPEDANCE

__all__ = ["has_few_rows", "sample"]


def sample(problem: Problem, grid: Grid) -> Sequence[Spectrum]:
    """The spectrum of each pump on a grid."""
    spectra = _spectra(problem, grid)
    if grid.phases is None:
        return spectra
    return [spectrum._replace(phases=grid.phases[number]) for number, spectrum in enumerate(spectra)]


def _spectra(problem: Problem, grid: Grid) -> Sequence[Spectrum]:
    if not grid.counts:
        return [_steady_plane_wave(pump, grid) for pump in problem.pumps]
    tail = xp.zeros(())
    origin = xp.zeros(())
    beams = [pump for pump in problem.pumps if pump.profile is not None]
    if beams:
        tail = tail_of(problem, grid)
        origin = origin_of(beams[0], tail)
    all_colours = colours(problem, grid, origin)
    all_extents = [extents_of(light.pump, grid, tail) for light in all_colours]
    all_axes = axes_of(problem, grid, all_colours, all_extents, origin)

    in_pairs = sum(factor.profile is not None for factor in problem.factors) > 1 and problem.strong is None
    spectra = []
    for pump, light, extents, axes in zip(problem.pumps, all_colours, all_extents, all_axes, strict=True):
        if pump.profile is None:
            spectrum = _plane_wave(pump, light, grid, axes)
        else:
            spectrum = _beam(light, extents, grid, axes, in_pairs)
        if pump.pulse is None:
            spectra.append(spectrum._replace(enhancement=spectrum.enhancement.reshape(())))
        else:
            spectra.append(_as_pulse(spectrum, pump.pulse, light))
    return spectra


def _steady_plane_wave(pump: Pump, grid: Grid) -> Spectrum:
    """One plane wave, or a batch of them as one set. Its intensity is n |E|²/(2 Z₀)."""
    unity = xp.ones(())
    k0 = 2 * np.pi / pump.wavelength
    beta = central_beta(pump)
    kx = k0 * beta
    index = xp.sqrt(pump.eps.first)
    return Spectrum(
        waves=Waves(k0, beta, grid.many),
        k={"x": kx},
        eps=pump.eps,
        centre=beta,
        jones=unit_jones(pump.jones),
        envelope=unity,
        size=unity,
        strength=pump.strength,
        obliquity=real_sqrt(pump.eps.first - beta**2) / index,
        height=unity,
        enhancement=xp.sqrt(index / (2 * VACUUM_IMPEDANCE)),
        kx=kx,
    )


def _plane_wave(pump: Pump, light: Colours, grid: Grid, axes: tuple[Axis, ...]) -> Spectrum:
    """A set of one wave for each frequency. Beside a beam it has that beam's `axes` too, with one sample each."""
    steady = _steady_plane_wave(light.pump, grid)
    kx = wave_numbers(axes, light.kx)["x"]
    if pump.pulse is None:
        beta = steady.centre.reshape(kx.shape)
    else:
        beta = kx / steady.waves.k0
    phase = xp.zeros(kx.shape)
    if axes[-1].coordinate == "x":
        phase = kx * axes[-1].origin
    spectrum = steady._replace(
        waves=steady.waves._replace(beta=beta),
        k={"x": kx},
        envelope=expi(phase),
        size=xp.ones(kx.shape) * stop_gradient(light.size),
        obliquity=real_sqrt(pump.eps.first - central_beta(pump) ** 2) / xp.sqrt(pump.eps.first),
        kx=light.kx,
        axes=axes,
    )
    return _with_spreads(spectrum, light, phase, {})


def _beam(light: Colours, extents: dict[str, Extent], grid: Grid, axes: tuple[Axis, ...], in_pairs: bool) -> Spectrum:
    """A beam with unit flux at each frequency. It is `in_pairs` if it mixes with a beam, or with itself."""
    pump = light.pump
    rays = rays_of(pump, wave_numbers(axes, light.kx))
    rays = rays._replace(field=scale(rays.field, fade(rays.across, extents["x"].band, grid.stretch[-1])))
    edge = 1.0
    if rays.level is not None:
        edge = inside(rays.level, (-2, -1))
    height = xp.ones(())
    if pump.height is not None:
        height = pump.height
    branches = branch_factors(axes, rays.waves.k0, pump.eps, grazes=rays.level is None, in_pairs=in_pairs)
    unscaled = Spectrum(
        waves=rays.waves,
        k=rays.k,
        eps=pump.eps,
        centre=central_beta(pump),
        jones=rays.jones,
        envelope=rays.amplitude,
        size=magnitude(stop_gradient(rays.field * edge)) * stop_gradient(light.size),
        strength=pump.strength / height,
        obliquity=xp.ones(()),
        height=height,
        enhancement=xp.ones(()),
        kx=light.kx,
        axes=axes,
        edge=edge,
        branches=branches.in_flux,
    )
    phase = rays.phase(pump, axes[-1].origin)
    spectrum = _with_unit_flux(unscaled, rays, light, phase)
    spectrum = spectrum._replace(branches=branches.in_use, doubts=branches.doubts)

    across = {"x": rays.across, "y": rays.k.get("y")}
    to_edges = {name: [across[name] * end for end in extent.place] for name, extent in extents.items()}
    return _with_spreads(spectrum, light, phase, to_edges)


def _with_unit_flux(unscaled: Spectrum, rays: Rays, light: Colours, phase: RealPerWave) -> Spectrum:
    """A beam whose envelope is the amplitude of its `rays`, scaled to unit flux and given their `phase`."""
    power = unscaled.summed(abs2(unscaled.envelope), "".join(rays.k))
    if light.axis is None:
        power = power.reshape(())
    else:
        power = xp.where(light.size == 0, 1, power)
    enhancement = xp.sqrt(power)
    if light.pump.is_round:
        enhancement = enhancement / _peak_field(unscaled, rays).reshape(power.shape)
    origin = unscaled.axes[-1].origin
    return unscaled._replace(
        envelope=scale(unscaled.envelope * expi(phase), rsqrt(power)),
        enhancement=enhancement,
        beam=ScaledBeam(pump=light.pump, origin=origin, power=power, pulse_size=light.size, pulse_phase=light.phase),
    )


def _peak_field(spectrum: Spectrum, rays: Rays) -> RealPerWave:
    """|E| at the peak of a round beam. Its waves lean apart, so that is less than the sum of their sizes.

    A wave at the angle θ from the axis adds (1 + cos θ)/2 of its size. The sum of the sizes is 1 for a profile that is
    scaled to its peak, as all are but the light of a pupil.
    """
    y, x = spectrum.axes[-2:]
    weights = y.waves_at(xp.zeros(())).real[:, None] * x.step * spectrum.edge * spectrum.branches
    sizes = weights * real_sqrt(abs2(rays.field)) / xp.where(rays.q > 0, rays.q, 1)
    total = sizes.sum((-2, -1), keepdims=True)
    peak = (sizes * (1 + rays.cosine) / 2).sum((-2, -1), keepdims=True)
    is_dark = total == 0
    if rays.level is None:
        peak = peak / xp.where(is_dark, 1, total)
    return xp.where(is_dark, 1, peak)


def _with_spreads(
    spectrum: Spectrum, light: Colours, phase: RealPerWave, to_edges: dict[str, list[RealPerWave]]
) -> Spectrum:
    """The spectrum with the `spread` of each uniform axis.

    Args:
        spectrum: Without those.
        light: Its frequencies.
        phase: That of each wave at the origin, without the pulse's.
        to_edges: By coordinate, the phases that lead from the middle of a beam to the two edges of its profile.
    """
    axes = list(spectrum.axes)
    for axis, place in spectrum.places:
        if axis.coordinate == "t":
            assert light.pump.pulse is not None
            to_end = on_axis(axis.k, place) * light.pump.pulse._reach
            edges = [edge + sign * to_end for edge in to_edges.get("x", [0]) for sign in (1, -1)]
        else:
            edges = to_edges[axis.coordinate]
        phases = stop_gradient(xp.stack([phase + light.phase - edge for edge in edges]))
        axes[place] = axis._replace(spread=spectrum.turn(phases, place).max(0))
    return spectrum._replace(axes=tuple(axes))


def _as_pulse(spectrum: Spectrum, pulse: Pulse, light: Colours) -> Spectrum:
    """From light of unit flux at each frequency to a pulse of unit energy."""
    time = spectrum.axes[0]
    chirp = expi(on_axis(pulse.gdd * time.k**2 / 2, -len(spectrum.axes)))
    peak_field = real_sqrt(abs2((time.step * light.size * chirp / spectrum.enhancement).sum()))
    return spectrum._replace(
        envelope=spectrum.envelope * scale(expi(xp.asarray(light.phase)), light.size),
        strength=spectrum.strength / pulse.rate,
        height=spectrum.height * pulse.rate,
        enhancement=1 / peak_field,
    )
