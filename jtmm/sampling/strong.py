"""Strong light as plane waves: every colour on a grid of one size, solved together, and checked on fewer nodes."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.coupling import consistent
from jtmm.coupling.consistent import Colour, Stacked, System
from jtmm.coupling.solved_sources import solved_drive
from jtmm.coupling.strong import EXCHANGES, lit_axes
from jtmm.model.arrays import Problem
from jtmm.model.light import BOTH, P, Polarized, S
from jtmm.model.mixing import DFG
from jtmm.model.strong import Strong
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.checks import nan_where
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar import observe
from jtmm.planar.azimuth import as_met_by
from jtmm.planar.envelopes import Envelopes, Slices, carriers_of
from jtmm.planar.green import Pair, green_of
from jtmm.planar.medium import Medium
from jtmm.planar.respond import Driving, Incident, Solution, channels_of, respond
from jtmm.planar.slabs import medium_of
from jtmm.planar.sources import Jumps
from jtmm.planar.waves import ROOT_IMPEDANCE
from jtmm.sampling import aliasing
from jtmm.sampling.echoes import echoes_in
from jtmm.sampling.estimate import FLOOR
from jtmm.sampling.generated import on_pump_grid
from jtmm.sampling.incident import sample
from jtmm.sampling.resonances import SourceDoubt
from jtmm.sampling.response import incident_waves
from jtmm.sampling.spectrum import Grid, Spectrum

NODES = 8
"""In each slice."""

_FEWER_NODES = 6
_CANCELLED = 1e-20  # of the flux that the layers would radiate apart. Below it, what they leave is rounding
_MISSED = 1e-16  # the same for two beams or pulses that miss each other, of what they would make if they met


class Fault(enum.IntEnum):
    """Why strong light has no value."""

    NONE = 0
    TOO_FEW_SLICES = 1
    NOT_FOUND = 2
    OSCILLATES = 3
    GRAZES = 4


class Solved(NamedTuple):
    """Each pump and then any generated light. Their envelopes are 1, since the solutions hold those."""

    spectra: list[Spectrum]
    solutions: list[Solution]
    doubt: SourceDoubt | None  # about the grid
    fault: Int[Array, "*#wave"]


class _Setting(NamedTuple):
    """One colour, before the colours act on each other."""

    spectrum: Spectrum
    medium: Medium
    incident: Incident | None
    polarizations: Polarized
    linear: Solution  # the generated light's is for unit waves from outside, and serves the guard alone


def strongly_solved(problem: Problem, grid: Grid) -> Solved:
    """The self-consistent light of a problem, which is NaN where it has a fault."""
    strong: Strong = problem.strong
    settings = _settings(problem, grid)
    system = _system(problem, settings, len(grid.counts))
    fine = system.with_nodes(NODES)
    envelopes, is_lost = consistent.raised(fine, strong.highest)

    coarse = system.frozen().with_nodes(_FEWER_NODES)
    other = consistent.on_other_nodes(coarse, envelopes, fine.nodes)
    frozen = [_without_derivative(setting) for setting in settings]
    nowhere = xp.zeros((), bool)
    fine_solutions = _solutions(frozen, fine.frozen(), stop_gradient(envelopes), nowhere)
    coarse_solutions = _solutions(frozen, coarse, other.envelopes, nowhere)
    error = _difference(frozen, fine_solutions, coarse_solutions, system.numbers.conversion)

    fault = xp.where(other.is_lost | ~(error <= strong.rtol), int(Fault.TOO_FEW_SLICES), int(Fault.NONE))
    fault = xp.where(is_lost, int(Fault.NOT_FOUND), fault)
    if system.process is DFG:
        fault = xp.where(consistent.loop_gain(coarse, stop_gradient(strong.highest)) >= 1, int(Fault.OSCILLATES), fault)
    if not grid.counts:
        grazes = xp.stack([colour.carriers.grazes for colour in system.numbers.colours]).any(0)
        fault = xp.where(grazes, int(Fault.GRAZES), fault)

    spectra = [setting.spectrum._replace(envelope=xp.ones(())) for setting in settings]
    return Solved(spectra, _solutions(settings, fine, envelopes, fault != 0), _doubt(settings), fault)


def _settings(problem: Problem, grid: Grid) -> list[_Setting]:
    spectra = list(sample(problem, grid))
    incident: list[Incident | None] = [incident_waves(spectrum, spectrum.envelope) for spectrum in spectra]
    polarizations = _polarizations(problem, spectra)
    if problem.mixing is not None:
        spectra.append(on_pump_grid(problem, spectra, grid)._replace(size=spectra[0].size))
        incident.append(None)

    settings = []
    for spectrum, arriving, lit in zip(spectra, incident, polarizations, strict=True):
        medium = medium_of(problem.thickness, spectrum.eps, problem.interfaces)
        if arriving is None:
            linear = respond(medium, spectrum.waves, Incident.unit(lit))
        else:
            linear = respond(medium, spectrum.waves, arriving)
        settings.append(_Setting(spectrum, medium, arriving, lit, linear))
    return settings


def _polarizations(problem: Problem, spectra: Sequence[Spectrum]) -> list[Polarized]:
    """Those that each colour may come to have."""
    process = None
    if problem.mixing is not None:
        process = problem.mixing.layout.process
    if problem.couples:
        colours = len(spectra)
        if process is not None:
            colours += 1
        return [BOTH] * colours
    incident = ["".join(Polarized(s="y", p="xz").only(spectrum.jones).parts) for spectrum in spectra]
    by_colour = lit_axes(process, problem.strong.chi2, incident, has_chi3=problem.strong.chi3 is not None)
    return [_polarizations_along(axes) for axes in by_colour]


def _polarizations_along(axes: set[str]) -> Polarized:
    """Those of a field that has these components. It has at least one."""
    if "y" not in axes:
        return P
    if "x" not in axes:
        return S
    return BOTH


def _system(problem: Problem, settings: Sequence[_Setting], grid_axes: int) -> System:
    """The equations, which have no nodes yet."""
    strong: Strong = problem.strong
    slabs = settings[0].medium.place_of(strong.layers.numbers)
    layer_of_slab = np.arange(len(slabs))
    if settings[0].medium.layout is not None:
        layer_of_slab = np.searchsorted(strong.layers.numbers, settings[0].medium.layout.owners[slabs])
    counts = np.array(strong.layers.slices)[layer_of_slab]
    sheets = np.array(strong.layers.sheets)[layer_of_slab]
    slices = Slices(tuple(slabs.tolist()), tuple(counts.tolist()), tuple(sheets.tolist()))
    wave_axes = settings[0].spectrum.waves.beta.ndim

    def by_slice(by_layer: Array) -> Array:
        values = xp.moveaxis(by_layer, -1, 0)[layer_of_slab[slices.owners]]
        return values.reshape(values.shape + (1,) * (1 + wave_axes - values.ndim))

    chi3 = None
    if strong.chi3 is not None:
        chi3 = by_slice(strong.chi3)
    pumps = [setting.spectrum for setting in settings[: len(problem.pumps)]]
    colours = [_colour(setting, slices, is_grid=grid_axes > 0) for setting in settings]
    chi2 = {axes: by_slice(element) for axes, element in strong.chi2.items()}
    numbers = Stacked(
        colours=colours,
        rules=[],
        chi2=chi2,
        chi3=chi3,
        has_depth=by_slice(xp.asarray(1.0 - np.array(strong.layers.sheets))),
        intensities=[pump.strength * pump.obliquity for pump in pumps],
        cell=xp.asarray(pumps[0].cell),
        conversion=stop_gradient(_conversion(pumps[-1], colours[-1], chi2)),
    )
    if problem.mixing is None:
        return System(numbers, None, (), NODES, grid_axes)
    process = problem.mixing.layout.process
    return System(numbers, process, EXCHANGES[process], NODES, grid_axes)


def _conversion(pump: Spectrum, generated: Colour, chi2: dict[str, Array]) -> Float[Array, "*#wave"]:
    """About the generated field over that of the first pump, if all were phase matched: k0 Σ |d| h times a field."""
    per_field = summed(xp.abs(element) * generated.carriers.length for element in chi2.values())
    if not chi2:
        return per_field
    in_each_wave = ROOT_IMPEDANCE * xp.abs(pump.envelope * pump.cell) * pump.waves.k0 * per_field.sum(0)
    if pump.axes:
        return in_each_wave.sum()
    return in_each_wave


def _colour(setting: _Setting, slices: Slices, *, is_grid: bool) -> Colour:
    waves = setting.spectrum.waves
    medium = as_met_by(setting.medium, waves)
    channels = channels_of(medium, waves, setting.polarizations)
    linear = Pair.of(observe.interfaces(setting.linear), setting.polarizations, 1)
    linear = Pair(*(part[:, :, None] for part in linear))
    if setting.incident is None:
        linear = Pair(*map(xp.zeros_like, linear))
    return Colour(carriers_of(channels, medium, slices, is_grid=is_grid), green_of(channels, medium), linear)


def _solutions(
    settings: Sequence[_Setting], system: System, envelopes: Sequence[Envelopes], is_wrong: Bool[Array, "*#wave"]
) -> list[Solution]:
    """Those that the sources of these fields make, in the form that all results read."""
    envelopes = [Envelopes(nan_where(field.amplitudes, is_wrong), field.rest) for field in envelopes]
    sources = system.sources(envelopes, xp.ones(()))
    lights = system.lights(sources)
    solutions = []
    for number, (setting, lit) in enumerate(zip(settings, lights, strict=True)):
        drive = solved_drive(system, number, sources, lights, setting.medium, setting.polarizations)
        jumps = Jumps(lit.front.components(setting.polarizations), lit.back.components(setting.polarizations))
        solutions.append(respond(setting.medium, setting.spectrum.waves, setting.incident, drive, Driving(jumps)))
    return solutions


def _difference(
    settings: Sequence[_Setting],
    fine_solutions: Sequence[Solution],
    coarse_solutions: Sequence[Solution],
    conversion: Array,
) -> Float[Array, "*#wave"]:
    """The most by which a power that leaves may differ between two solutions, over its scale."""
    errors = []
    for setting, solution, coarse_solution in zip(settings, fine_solutions, coarse_solutions, strict=True):
        total = setting.spectrum.total
        amplitudes = _leaving_amplitudes(solution)
        gaps = xp.abs(amplitudes - _leaving_amplitudes(coarse_solution))
        powers = total(abs2(amplitudes))
        reference = 1.0  # a pump's incident power
        if setting.incident is None:
            uncancelled = total(observe.uncancelled_flux(solution) + xp.zeros_like(gaps[0, 0]))
            reference = powers.sum((0, 1)) + _CANCELLED * uncancelled
            if setting.spectrum.axes:
                reference = reference + _MISSED * conversion**2
        change = total(gaps * (2 * xp.abs(amplitudes) + gaps))
        scale = xp.maximum(powers, FLOOR * reference)
        errors.append(xp.where(change == 0, 0, change / scale).max((0, 1)))
    return xp.stack(errors).max(0)


def _leaving_amplitudes(solution: Solution) -> Complex[Array, "polarization side *wave"]:
    return xp.stack([xp.stack(sides) for sides in observe.amplitudes(solution).parts])


def _without_derivative(setting: _Setting) -> _Setting:
    spectrum = setting.spectrum
    waves = spectrum.waves
    k0, beta, azimuth, medium, incident = stop_gradient(
        (waves.k0, waves.beta, waves.azimuth, setting.medium, setting.incident)
    )
    waves = waves._replace(k0=k0, beta=beta, azimuth=azimuth)
    return setting._replace(spectrum=spectrum._replace(waves=waves), medium=medium, incident=incident)


def _doubt(settings: Sequence[_Setting]) -> SourceDoubt | None:
    """The alias bounds of each colour's linear response, as those of a pump."""
    if not settings[0].spectrum.axes:
        return None
    bounds = []
    shortfalls = []
    for setting in settings:
        echoes = echoes_in(setting.spectrum, setting.linear.responses)
        bounds.append(aliasing.pump_bound(setting.spectrum, echoes))
        shortfalls.append(aliasing.shortfalls(setting.spectrum, echoes, placed=True))
    return SourceDoubt(stop_gradient(summed(bounds)), stop_gradient(xp.stack(shortfalls).max(0)))
