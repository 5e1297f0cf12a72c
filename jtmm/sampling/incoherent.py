"""The powers of a linear plane wave, steady or pulsed, in a stack with incoherent layers. Intensities add.

Each function here is the closed form of the mean over phases, for the function of a `Light` that has its name.
"""

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.model.arrays import Problem
from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar.groups import coherency
from jtmm.planar.incoherent import balance, flux_at
from jtmm.planar.medium import Medium
from jtmm.planar.respond import channels_of
from jtmm.planar.slabs import medium_of
from jtmm.sampling import detector, flux, light
from jtmm.sampling.estimate import FLOOR, Estimate, Tree, floored
from jtmm.sampling.incident import sample
from jtmm.sampling.rays import unit_jones
from jtmm.sampling.spectrum import Grid, Spectrum

Meaningless = Bool[Array, "*wave"]


def leaving(problem: Problem, grid: Grid, past_face: bool = False) -> Estimate:
    """The reflected and the transmitted power, for each polarisation."""
    (spectrum,) = sample(problem, grid)
    if past_face:
        return _mean(spectrum, *_of_each_wave(problem, spectrum, "past_face"))
    return _mean(spectrum, *_of_each_wave(problem, spectrum, "T"))


def absorption(problem: Problem, grid: Grid, panels: int, supplied: bool) -> Estimate:
    """The power that each inner layer absorbs, for each polarisation. Linear light has no use for the options."""
    (spectrum,) = sample(problem, grid)
    return _mean(spectrum, *_of_each_wave(problem, spectrum, "A"))


def detected(problem: Problem, grid: Grid, side: int, view: Polarized) -> Estimate:
    """The power behind the problem's analyser a: |as|² Css + |ap|² Cpp + 2 Re(as ap* Csp), for the coherency C."""
    (spectrum,) = sample(problem, grid)
    medium = _medium(problem, spectrum).with_tensors()
    (channel,) = channels_of(medium, spectrum.waves, BOTH)
    powers = balance(medium, problem.thick_layers, channel, spectrum.jones)
    assert problem.detector.analyzer is not None
    analyzer = channel.share(unit_jones(problem.detector.analyzer).only(view))
    passed = xp.tensordot(np.array([1.0, 1, 2, 2]), coherency(analyzer) * powers.coherencies[side], 1)
    return _mean(spectrum, passed, powers.meaningless, spectrum.unit)


def power(problem: Problem, grid: Grid, z: Array, window: None, view: Polarized, direction: str) -> Estimate:
    """The flux along +z at each z."""
    (spectrum,) = sample(problem, grid)
    medium = _medium(problem, spectrum)
    wave_shape = spectrum.waves.beta.shape
    total = xp.zeros((z.size, *wave_shape))
    meaningless = xp.zeros(wave_shape, bool)
    for channel in channels_of(medium, spectrum.waves, spectrum.jones):
        fluxes, in_channel = flux_at(medium, problem.thick_layers, channel, spectrum.jones, z.ravel(), direction)
        total = summed([total, *fluxes.only(view).parts])
        meaningless = meaningless | in_channel
    return _mean(spectrum, total.reshape(z.shape + wave_shape), meaningless, spectrum.unit)


def spectral(problem: Problem, grid: Grid, wavelength: Array, side: int, view: Polarized) -> Estimate:
    """The power per metre of wavelength."""
    (spectrum,) = sample(problem, grid)
    fluxes, meaningless = _of_each_wave(problem, spectrum, "past_face")
    in_view = summed([0 * spectrum.waves.beta, *(both[side] for both in fluxes.only(view).parts)])
    estimate = detector.by_wavelength(problem, spectrum, in_view, wavelength, FLOOR * spectrum.unit)
    return estimate._replace(undefined=xp.broadcast_to(meaningless.any(), wavelength.shape))


CLOSED_FORMS = {
    light.leaving: leaving,
    light.absorption: absorption,
    detector.detected: detected,
    flux.power: power,
    detector.spectral: spectral,
}
"""By the function that each stands in for."""


def _medium(problem: Problem, spectrum: Spectrum) -> Medium:
    return medium_of(problem.thickness, spectrum.eps, problem.interfaces)


def _of_each_wave(problem: Problem, spectrum: Spectrum, part: str) -> tuple[Polarized, Meaningless]:
    """A `part` of the `Balance`, for each polarisation: "A", or R paired with "T" or with "past_face"."""
    medium = _medium(problem, spectrum)
    by_channel = []
    meaningless = xp.zeros(spectrum.waves.beta.shape, bool)
    for channel in channels_of(medium, spectrum.waves, spectrum.jones):
        powers = balance(medium, problem.thick_layers, channel, spectrum.jones)
        meaningless = meaningless | powers.meaningless
        if part == "A":
            by_channel.append(powers.A)
        else:
            by_channel.append(powers.R.map(lambda *both: both, getattr(powers, part)))
    return Polarized.merged(by_channel), meaningless


def _mean(spectrum: Spectrum, by_wave: Tree, meaningless: Meaningless, unit: Array | float = 1.0) -> Estimate:
    """The mean over a pulse's frequencies. Only the second grid checks it, since a thick layer has no echoes here."""
    values = jax.tree.map(lambda of_wave: spectrum.total(of_wave * abs2(spectrum.envelope)) * unit, by_wave)
    if spectrum.axes:
        meaningless = meaningless.any()
    return Estimate(
        values=values,
        scales=floored(values, FLOOR * unit),
        alias_bounds=jax.tree.map(xp.zeros_like, values),
        undefined=jax.tree.map(lambda value: xp.broadcast_to(meaningless, value.shape), values),
    )
