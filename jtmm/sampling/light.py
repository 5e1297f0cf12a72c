"""The light in a stack, from the problem to the powers that leave the stack or are absorbed in it.

Start reading here. `solved` turns a problem into plane waves and solves the stack for each. `leaving` and `absorption`
read that solution, and `totals` adds their fluxes over the plane waves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jtmm.model.arrays import Problem
from jtmm.model.cascade import first_step, second_step
from jtmm.model.light import Polarized
from jtmm.model.strong import with_company
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.cases import may_occur, note_case
from jtmm.numerics.control import anywhere, cond
from jtmm.numerics.elementary import abs2, magnitude, summed
from jtmm.planar import observe, outgoing
from jtmm.planar.absorption import absorbed, with_last_face
from jtmm.planar.medium import Medium
from jtmm.planar.phases import without_round_trips
from jtmm.planar.respond import Incident, Solution
from jtmm.planar.sources import SolvedDrive
from jtmm.planar.waves import ROOT_IMPEDANCE, Number
from jtmm.sampling import aliasing
from jtmm.sampling.echoes import Echoes, echoes_in
from jtmm.sampling.estimate import FLOOR, Estimate
from jtmm.sampling.generated import mixed
from jtmm.sampling.incident import sample
from jtmm.sampling.panels import panels_needed
from jtmm.sampling.resonances import SourceDoubt, ring_down_of
from jtmm.sampling.response import generated_response, incident_waves, linear_response, with_harmonic
from jtmm.sampling.spectrum import Grid, Spectrum
from jtmm.sampling.strong import strongly_solved
from jtmm.sampling.totals import totals

_PHASE_MATCHING = "the last layer is phase matched"
_UNSEEN_ALIASES = "the alias bounds are not yet known"  # NumPy never notes it, since it finds them
_EVANESCENT = 1e-9  # the part of its reactive flux for which evanescent light counts in a tolerance
_CANCELLED = 1e-20  # the same for light that layers cancel, as a bilayer at 60° does, and that leaves rounding errors


class Emission(NamedTuple):
    """What leaves the stack of a generated beam or pulse. Every tolerance refers to it, so it is computed once."""

    waves: Polarized  # the reflected and the transmitted wave: see `observe.leaving`
    phase_matched: Polarized | None  # which of them has no value, if the last layer is nonlinear
    flux: Number  # the total on both sides, with no derivative


class Light(NamedTuple):
    """A spectrum, and the stack's solution for each of its plane waves."""

    spectrum: Spectrum
    solution: Solution
    echoes: list[Echoes]
    pumps: tuple["Light", ...] = ()  # of generated light
    emission: Emission | None = None  # of generated light that is not exact
    doubt: SourceDoubt | None = None
    fault: Int[Array, "*#wave"] | None = None  # of strong light: a `strong.Fault`

    @property
    def is_exact(self) -> bool:
        """Whether it is steady plane waves in homogeneous layers, which have no error to estimate."""
        return not self.spectrum.axes and not self.solution.medium.is_sliced

    def inherited(self) -> Number:
        """The relative error that the sampling of the source may bring."""
        return inherited_error(self.pumps, self.doubt)

    def shortfalls(self) -> Float[Array, " axis"]:
        """For each axis, a factor by which the samples are known to be too few."""
        if self.fault is not None and self.doubt is not None:
            return self.doubt.shortfalls
        if not self.pumps:
            return aliasing.shortfalls(self.spectrum, self.echoes, placed=False)
        by_cause = [aliasing.shortfalls(pump.spectrum, pump.echoes, placed=True) for pump in self.pumps]
        if self.doubt is not None:
            by_cause.append(self.doubt.shortfalls)
        return xp.stack(by_cause).max(0)

    def reference(self) -> Number:
        """The flux that the tolerances of a grid refer to: the incident one, or the generated flux that leaves."""
        if self.emission is None:
            return xp.ones(())
        return self.emission.flux


def inherited_error(pumps: Sequence[Light], doubt: SourceDoubt | None) -> Number:
    """The relative error of generated light that may hide in the sampling of its pumps and of its tensors."""
    bounds = [aliasing.pump_bound(pump.spectrum, pump.echoes) for pump in pumps]
    if doubt is not None:
        bounds.append(doubt.bound)
    return summed(bounds)


def solved(problem: Problem, grid: Grid, incident: dict[int, Incident] | None = None) -> Light:
    """The light of one problem: the incident light if it is linear, and otherwise the generated light.

    Args:
        problem: The stack and its pumps.
        grid: How many plane waves stand for each pump, and over which bands.
        incident: By the number of a pump, light that arrives in place of its own.
    """
    if problem.strong is not None:
        return _strong_light(problem, grid)
    spectra = sample(problem, grid)  # each pump as a set of plane waves
    if problem.mixing is None:  # it is solved for waves of unit flux, and its envelope is applied to whatever is read
        return _linear_light(problem, spectra[0], _arriving(spectra[0], xp.ones(()), incident, 0))

    generated = mixed(problem, spectra, grid)  # the plane waves on which their pairs land
    pumps = tuple(
        _linear_light(problem, spectrum, _arriving(spectrum, generated.amplitudes[number], incident, number))
        for number, spectrum in enumerate(generated.pumps)
    )
    solutions = [pump.solution for pump in pumps]
    spectrum = with_harmonic(problem, generated.spectrum, generated.pumps, solutions, grid)
    solution = generated_response(problem, spectrum, solutions, generated.landing, separate=not grid.counts)

    emission = _emission(problem, grid, spectrum, solution)
    return Light(spectrum, solution, _echoes(problem, spectrum, solution), pumps, emission, doubt_of(problem, spectrum))


def doubt_of(problem: Problem, spectrum: Spectrum) -> SourceDoubt | None:
    """That of generated light: from the resonances of its d, and from the second harmonic of a cascade."""
    if spectrum.harmonic is None:
        return ring_down_of(problem, spectrum)
    if not spectrum.axes:
        return None
    of_harmonic, solution = spectrum.harmonic
    square = stop_gradient(summed(map(abs2, observe.interfaces(solution).values())).sum(0))
    echoes = _echoes(problem, of_harmonic, solution)
    bound = aliasing.generated_bound(of_harmonic, echoes, xp.zeros(()), square) / (of_harmonic.total(square) + 1e-300)
    doubts = [
        SourceDoubt(stop_gradient(bound), xp.zeros(len(spectrum.axes))),
        ring_down_of(first_step(problem), of_harmonic),
        ring_down_of(second_step(problem), spectrum),
    ]
    return summed(doubt for doubt in doubts if doubt is not None)


def _strong_light(problem: Problem, grid: Grid) -> Light:
    """The colour that a problem asks for, of all those that are solved together."""
    whole = with_company(problem)
    spectra, solutions, doubt, fault = strongly_solved(whole, grid)
    lights = [Light(*colour, echoes=[], doubt=doubt, fault=fault) for colour in zip(spectra, solutions, strict=True)]
    if problem.strong.company is not None:
        return lights[problem.strong.company.subject.number]
    if problem.mixing is None:
        return lights[0]
    *pumps, generated = lights
    return generated._replace(pumps=tuple(pumps), emission=_emission(problem, grid, spectra[-1], solutions[-1]))


def unsolved(problem: Problem, grid: Grid) -> Grid:
    """The first step of an observable that solves for other light than the problem's own, and so reads the grid."""
    return grid


def _arriving(spectrum: Spectrum, amplitude: Array, incident: dict[int, Incident] | None, number: int) -> Incident:
    """The waves of a pump with this amplitude, unless `incident` has others for its number."""
    if incident is not None and number in incident:
        return incident[number]
    return incident_waves(spectrum, amplitude)


def _linear_light(problem: Problem, spectrum: Spectrum, arriving: Incident) -> Light:
    """That solution, with the echoes that the guard reads."""
    solution = linear_response(problem, spectrum, arriving)
    return Light(spectrum, solution, _echoes(problem, spectrum, solution))


def _echoes(problem: Problem, spectrum: Spectrum, solution: Solution) -> list[Echoes]:
    """The guard's measures of how far the stack carries light. NumPy skips them on a grid whose bounds do not count."""
    if not may_occur(_UNSEEN_ALIASES):
        return []
    if is_numpy() and not any(axis.watched for axis in spectrum.axes):
        return []
    return echoes_of(problem, spectrum, solution)


def echoes_of(problem: Problem, spectrum: Spectrum, solution: Solution) -> list[Echoes]:
    """Those of every channel. The round trips in an incoherent layer are left to `lags`, unless their place matters."""
    if spectrum.phases is None or spectrum.phases.is_placed:
        return echoes_in(spectrum, solution.responses)
    all_echoes = []
    for response in solution.responses:
        of_groups = echoes_in(spectrum, [without_round_trips(response, problem.thick_layers)])
        all_echoes.extend(echo._replace(response=response) for echo in of_groups)
    return all_echoes


def _emission(problem: Problem, grid: Grid, spectrum: Spectrum, solution: Solution) -> Emission | None:
    """The generated waves that leave. It is None for exact light, which has no total to hold to a tolerance."""
    if not spectrum.axes and not problem.is_sliced:
        return None
    waves = observe.leaving(solution)
    phase_matched = _phase_matched(problem, solution)
    sizes = waves.map(lambda both: tuple(wave.flux.real + _EVANESCENT * xp.abs(wave.flux.imag) for wave in both))
    if phase_matched is not None:
        sizes = jax.tree.map(lambda size, undefined: xp.where(undefined, 0, size), sizes, phase_matched)
    per_wave = summed(jax.tree.leaves(sizes)) + _CANCELLED * observe.uncancelled_flux(solution)
    flux = stop_gradient(spectrum.total(per_wave * abs2(spectrum.envelope)))
    if problem.mixing.lateness is not None:
        flux = xp.fmax(flux, _overlapped_flux(stop_gradient(problem), grid))
    return Emission(waves, phase_matched, flux)


def _overlapped_flux(problem: Problem, grid: Grid) -> Number:
    """The flux that two pulses would generate if they met. It gives the wings of a delay scan a floor.

    It takes a solution of its own: how the signal falls with the delay depends on the walk-off and on the echoes.
    """
    lateness = problem.mixing.lateness
    first, second = problem.pumps
    assert second.pulse is not None
    on_time = eqx.tree_at(lambda pulse: pulse.delay, second.pulse, second.pulse.delay - lateness)
    overlapped = problem._replace(
        pumps=(first, second._replace(pulse=on_time)), mixing=problem.mixing._replace(lateness=None)
    )
    unwatched = grid._replace(watched=xp.zeros_like(grid.watched))
    sets_the_scale = grid.stretch[0] == 1  # a second grid's tolerances are never read
    is_needed = anywhere((lateness != 0) & sets_the_scale)
    flux = cond(is_needed, lambda: solved(overlapped, unwatched).reference(), lambda: xp.zeros(()))
    return xp.where(lateness != 0, flux, 0)


def _phase_matched(problem: Problem, solution: Solution) -> Polarized | None:
    if problem.mixing is None or not problem.mixing.outer or not may_occur(_PHASE_MATCHING):
        return None
    matched = observe.phase_matched(solution)
    if is_numpy():
        note_case(_PHASE_MATCHING, any(np.any(way) for way in jax.tree.leaves(matched)))
    return matched


def leaving(problem: Problem, light: Light, past_face: bool = False) -> Estimate:
    """The reflected and the transmitted power, for each polarisation.

    What the last layer's rough face absorbs counts as transmitted, unless the light is read `past_face`.
    """
    solution = light.solution
    centre = light.spectrum.centre
    if light.emission is None:
        waves = observe.leaving(solution)
        undefined = _phase_matched(problem, solution)
    else:
        waves = light.emission.waves
        undefined = light.emission.phase_matched
    fluxes = outgoing.fluxes(solution, centre, waves)
    if not past_face:
        fluxes = with_last_face(solution, fluxes)
    if not _is_bounded_by_amplitudes(light):
        return totals(light, fluxes)._replace(undefined=undefined)
    return totals(light, fluxes, outgoing.amplitudes(solution, centre, waves), _largest_outgoing_amplitudes(light))


def absorption(problem: Problem, light: Light, panels: int, supplied: bool = False) -> Estimate:
    """The power that each inner layer absorbs, or that its source has `supplied`, for each polarisation."""
    fluxes = lost(problem, light, panels)
    if supplied:
        fluxes = _supplied(light.solution, fluxes)
    fluxes = fluxes.map(light.solution.medium.of_layers)
    if not _is_bounded_by_amplitudes(light):
        return totals(light, fluxes)

    # What a grid misses of the absorption, it misses of the reflection too. A clear layer has nothing to miss.
    amplitudes = outgoing.amplitudes(light.solution, light.spectrum.centre).map(_reflected)
    largest = _largest_outgoing_amplitudes(light)
    if largest is not None:
        largest = largest.map(_reflected)
    estimate = totals(light, fluxes, amplitudes, largest)
    is_lossy = _is_lossy(light.solution.medium)
    return estimate._replace(alias_bounds=jax.tree.map(lambda bound: bound * is_lossy, estimate.alias_bounds))


def field_scales(light: Light, vector: Array, unit: Array | float = 1.0) -> Array | None:
    """For a field of steady plane waves with its components on the axis before theirs, or None if they are exact.

    It is the field's own size, or that of a wave with the least power that is held to `rtol`, if that is more.
    """
    if light.is_exact:
        return None
    components = -1 - light.spectrum.waves.beta.ndim
    size = xp.sqrt(abs2(stop_gradient(vector)).sum(components, keepdims=True))
    return xp.maximum(size, xp.sqrt(FLOOR * light.reference() * light.spectrum.obliquity) * ROOT_IMPEDANCE * unit)


def _is_lossy(medium: Medium) -> Bool[Array, " inner"]:
    """Whether each inner layer of the stack may absorb any of the waves."""
    is_complex = medium.eps.imag != 0
    if medium.conductance is not None:
        is_complex = is_complex | (medium.conductance.imag != 0)
    return medium.of_layers(1.0 * is_complex[1:-1].any(tuple(range(1, medium.eps.ndim)))) > 0


def lost(problem: Problem, light: Light, panels: int) -> Polarized:
    """What each plane wave loses in each inner slab. A nonlinear one is integrated over so many `panels`, if any."""
    too_few = None
    if panels:
        drive = light.solution.drive
        assert drive is not None
        assert not isinstance(drive, SolvedDrive)
        too_few = (panels_needed(problem) > panels)[drive.owners]
    return absorbed(light.solution, panels, too_few)


def _supplied(solution: Solution, losses: Polarized) -> Polarized:
    """The work of each slab's source: what the slab absorbs, and what more leaves it than enters it."""
    assert solution.drive is not None
    is_driven = np.isin(np.arange(1, len(solution.medium.thickness) - 1), solution.drive.layers)
    is_driven = is_driven.reshape(-1, *(1,) * solution.waves.beta.ndim)
    return losses.map(lambda loss, gain: xp.where(is_driven, loss + gain, 0), observe.flux_gains(solution))


def _is_bounded_by_amplitudes(light: Light) -> bool:
    """Whether the alias bounds need the outgoing amplitudes, as those of linear light on a watched grid do."""
    return len(light.pumps) == 0 and len(light.echoes) > 0


def _reflected(both: tuple[Array, Array]) -> Array:
    return both[0]


def _largest_outgoing_amplitudes(light: Light) -> Polarized | None:
    """An upper bound on the amplitude that leaves behind an s or a p analyser, on each side and for each plane wave.

    A wave with ky ≠ 0 has its plane of incidence turned by an angle α from the beam's. The stack keeps that wave's s
    and p apart and cannot amplify them, so the bound for s is |cos α| |Es| + |sin α| |Ep|. It is None where the
    incident amplitude is the bound: for waves in one plane, and in a stack that mixes s and p.
    """
    solution = light.solution
    if solution.waves.azimuth is None or len(solution.responses) == 1:
        return None
    incident = light.spectrum.jones.map(magnitude)
    turns = [xp.abs(xp.stack(outgoing.turn_of(solution, light.spectrum.centre, side))) for side in range(2)]
    return Polarized(
        s=tuple(cosine * incident.s + sine * incident.p for cosine, sine in turns),
        p=tuple(cosine * incident.p + sine * incident.s for cosine, sine in turns),
    )
