"""What an instrument sees of the light that leaves: through an analyser or an aperture, and by colour.

A `side` is 0 for the reflected light and 1 for the transmitted. A `view` holds the polarisations that are asked for.
"""

import functools

import numpy as np
from jaxtyping import Bool, Float

from jtmm.model.arrays import Problem
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.elementary import abs2, real_sqrt, summed
from jtmm.numerics.interpolation import between
from jtmm.numerics.quadrature import inside
from jtmm.planar import observe, outgoing
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Number, PerWave, RealPerWave
from jtmm.sampling.estimate import FLOOR, Estimate
from jtmm.sampling.frequencies import direction, frequency_of
from jtmm.sampling.light import Light, field_scales
from jtmm.sampling.rays import unit_jones
from jtmm.sampling.spectrum import Spectrum
from jtmm.sampling.totals import totals
from jtmm.sampling.weights import about_axis

Wavelengths = Float[Array, "*#point"]

_OFF_THE_GRID = 9  # steps, past which the interpolation reaches no sample


def on_side(pairs: Polarized, side: int) -> Polarized:
    """From the reflected and the transmitted value of each polarisation, that of one side."""
    return pairs.map(lambda pair: pair[side])


def is_phase_matched(solution: Solution, side: int, view: Polarized) -> Bool[Array, "..."]:
    """Whether phase matching in the last layer leaves the light on one side without a value."""
    matched = on_side(observe.phase_matched(solution).only(view), side)
    return functools.reduce(xp.logical_or, matched.parts, xp.array(False))


def incident_unit(problem: Problem) -> Float[Array, "*batch"]:
    """The incident power of linear light, for a whole batch: in W, or in W per m² of the surface."""
    pump = problem.pumps[0]
    if pump.profile is not None:
        return pump.strength
    _, cosine = direction(pump)
    return pump.strength * cosine


def detected(problem: Problem, light: Light, side: int, view: Polarized) -> Estimate:
    """The power behind the problem's detector: Σ weight · |analyser* · amplitude|², over the waves in its aperture."""
    amplitudes = _behind_analyzer(problem, light, side, view)
    fluxes = tuple(abs2(amplitude) for amplitude in amplitudes)
    if problem.detector.aperture is not None:
        share = _share_in_aperture(light, side, problem.detector.aperture)
        fluxes = tuple(flux * share for flux in fluxes)

    # An analyser mixes s and p, so its light goes in as one polarisation, which is at most as large as the incident.
    largest = tuple(xp.ones(()) for _ in amplitudes)
    parts = totals(light, Polarized(s=fluxes), Polarized(s=amplitudes), Polarized(s=largest))
    unit = 1.0
    if problem.mixing is None:  # the totals of linear light are fractions
        unit = light.spectrum.unit
    power = summed(parts.values.s) * unit
    undefined = xp.broadcast_to(is_phase_matched(light.solution, side, view), power.shape)
    if light.is_exact:
        return Estimate(power, undefined=undefined)
    scales = summed(parts.scales.s) * unit
    if not light.spectrum.axes:
        return Estimate(power, scales, undefined=undefined)
    return Estimate(
        values=power,
        scales=scales,
        alias_bounds=summed(parts.alias_bounds.s) * unit,
        shortfalls=parts.shortfalls,
        undefined=undefined,
    )


def _behind_analyzer(problem: Problem, light: Light, side: int, view: Polarized) -> tuple[PerWave, ...]:
    """The amplitudes whose powers add in the detector: one behind an analyser, and otherwise those of s and p."""
    amplitudes = on_side(outgoing.amplitudes(light.solution, light.spectrum.centre).only(view), side)
    if not amplitudes.parts:
        return (0j * light.spectrum.waves.beta,)
    if problem.detector.analyzer is None:
        return tuple(amplitudes.parts)
    passed = amplitudes.map(lambda amplitude, jones: amplitude * jones.conj(), unit_jones(problem.detector.analyzer))
    return (summed(passed.parts),)


def _share_in_aperture(light: Light, side: int, aperture: Number) -> RealPerWave:
    """The factor of each wave's weight for a numerical aperture about the central direction."""
    spectrum = light.spectrum
    index = outgoing.index_of(light.solution.medium, side).real
    k = spectrum.waves.k0 * index
    kz = spectrum.waves.k0 * real_sqrt(index**2 - spectrum.waves.beta**2)
    central_sine = xp.clip(spectrum.centre / index, -1, 1)
    _, forward, across_squared = about_axis(spectrum.k, kz, central_sine, real_sqrt(1 - central_sine**2))
    sine_squared = across_squared / k**2
    # The measure of the angle from the centre must go on rising past 90°, where its sine falls again.
    off_centre = xp.where(forward > 0, sine_squared, 2 - sine_squared)
    share = inside((aperture / index) ** 2 - off_centre, tuple(range(-len(spectrum.k), 0)))
    takes_all = (aperture >= index) & (central_sine == 0)
    return xp.where(takes_all, 1, share)


def spectral(problem: Problem, light: Light, wavelength: Wavelengths, side: int, view: Polarized) -> Estimate:
    """The power per metre of wavelength. It may hide the same relative error as the whole power on that side."""
    spectrum = light.spectrum
    fluxes = on_side(outgoing.fluxes(light.solution, spectrum.centre), side)
    amplitudes = on_side(outgoing.amplitudes(light.solution, spectrum.centre), side)
    powers = totals(light, fluxes, amplitudes, fluxes.map(lambda _: xp.ones(())))
    hidden_error = xp.stack(powers.alias_bounds.map(xp.divide, powers.scales).parts).max()

    flux = summed([0 * spectrum.waves.beta, *fluxes.only(view).parts])
    estimate = by_wavelength(problem, spectrum, flux, wavelength, FLOOR * light.reference() * spectrum.unit)
    return estimate._replace(
        alias_bounds=hidden_error * estimate.scales,
        shortfalls=powers.shortfalls,
        undefined=xp.broadcast_to(is_phase_matched(light.solution, side, view), wavelength.shape),
    )


def by_wavelength(
    problem: Problem, spectrum: Spectrum, flux: RealPerWave, wavelength: Wavelengths, floor: Number
) -> Estimate:
    """A flux of each plane wave as a spectrum, dP/dλ = dP/dω · ω/λ, between the frequencies of the grid.

    Its scale is its peak or, if that is more, the peak of a spectrum with the power `floor`.
    """
    colour = problem.pumps[0]
    if problem.mixing is not None:
        colour = problem.mixing
    assert colour.dispersion is not None
    time = spectrum.axes[0]
    per_frequency = 2 * np.pi * spectrum.unit * spectrum.summed(flux * abs2(spectrum.envelope), "yx").ravel()
    frequency = frequency_of(wavelength)
    place = (frequency - frequency_of(colour.wavelength) - time.k[0]) / time.step
    place = xp.clip(place, -_OFF_THE_GRID, len(time.k) + _OFF_THE_GRID)
    per_metre = frequency / wavelength
    peak = stop_gradient(xp.maximum(xp.abs(per_frequency).max(), floor / colour.dispersion.half) * per_metre)
    return Estimate(values=between(per_frequency, place[None]) * per_metre, scales=peak, alias_bounds=0 * peak)


def amplitude(problem: Problem, light: Light, side: int, view: Polarized) -> Estimate:
    """Es and Ep of a steady plane wave that leaves the stack, at its face, in V/m and on a first axis."""
    spectrum = light.spectrum
    shape = spectrum.waves.beta.shape
    leaving = on_side(observe.leaving(light.solution).only(view), side)
    matched = on_side(observe.phase_matched(light.solution), side)
    U_over_E = Polarized(s=1, p=outgoing.index_of(light.solution.medium, side))
    fields = []
    undefined = []
    for wave, ratio, is_matched in zip(leaving, U_over_E, matched, strict=True):
        if wave is None:
            fields.append(0j * spectrum.waves.beta)
            undefined.append(xp.zeros(shape, bool))
            continue
        if wave.U is None:
            fields.append(wave.amplitude / spectrum.enhancement)
        else:
            fields.append(wave.U * real_sqrt(spectrum.obliquity) / ratio)
        undefined.append(xp.broadcast_to(is_matched, shape))
    values = xp.stack(fields) * xp.sqrt(spectrum.strength)
    return Estimate(values, field_scales(light, values, xp.sqrt(spectrum.strength)), undefined=xp.stack(undefined))
