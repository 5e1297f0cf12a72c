"""The stack's solution for the plane waves of a spectrum: for incident light, and for the light that pumps generate."""

from collections.abc import Sequence

from jaxtyping import Int

from jtmm.coupling import apart
from jtmm.coupling.cascade import WithCascade
from jtmm.coupling.landing import Landing, Rows
from jtmm.coupling.source import Sources, couple
from jtmm.model.arrays import Problem
from jtmm.model.cascade import first_step, second_step
from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.control import cond
from jtmm.planar.medium import Medium
from jtmm.planar.phases import own_phase, with_phases
from jtmm.planar.respond import Incident, Solution, driving_of, respond
from jtmm.planar.slabs import medium_of
from jtmm.planar.waves import Number, Waves
from jtmm.sampling.generated import mixed
from jtmm.sampling.incident import sample
from jtmm.sampling.panels import cascade_panels_needed
from jtmm.sampling.resonances import lettered_of
from jtmm.sampling.spectrum import Grid, Spectrum, rtol_of


def incident_waves(spectrum: Spectrum, amplitude: Array) -> Incident:
    """The waves of a spectrum in its own polarisation, with this amplitude."""
    return Incident(spectrum.jones.map(lambda part: amplitude * part))


def linear_response(problem: Problem, spectrum: Spectrum, arriving: Incident) -> Solution:
    """The stack's solution for incident light."""
    return respond(_medium(problem, spectrum), spectrum.waves, arriving)


def generated_response(
    problem: Problem, spectrum: Spectrum, pumps: Sequence[Solution], landing: Landing | None, *, separate: bool
) -> Solution:
    """The stack's solution for the waves of this spectrum, which solved pumps generate. See `couple`."""
    medium = _medium(problem, spectrum)
    sources = _coupled(problem, pumps, spectrum.waves, landing, separate=separate)
    if spectrum.harmonic is not None:
        return respond(medium, spectrum.waves, drive=_with_cascade(problem, sources, *spectrum.harmonic))
    phases = spectrum.phases
    if landing is None or phases is None or phases.are_apart is None or (is_numpy() and not phases.are_apart):
        return respond(medium, spectrum.waves, drive=sources)
    return _with_echoes_apart(problem, medium, spectrum, sources)


def with_harmonic(
    problem: Problem, third: Spectrum, pumps: Sequence[Spectrum], solutions: Sequence[Solution], grid: Grid
) -> Spectrum:
    """The spectrum of a third harmonic, with the solved second harmonic that its cascade goes by way of.

    The pump's amplitudes hold their share of both sums over pairs, so the harmonic's hold just what the second needs.
    """
    if problem.mixing.cascade is None:
        return third
    first = first_step(problem)
    (pump,) = pumps
    harmonic = mixed(first, pumps, grid)
    spectrum = harmonic.spectrum
    if pump.phases is not None:
        spectrum = spectrum._replace(phases=pump.phases._replace(theta=2 * pump.phases.theta))
    solved = generated_response(first, spectrum, solutions, harmonic.landing, separate=not grid.counts)
    return third._replace(harmonic=(spectrum, solved))


def _with_cascade(problem: Problem, direct: Sources, spectrum: Spectrum, harmonic: Solution) -> WithCascade:
    landing = direct.landing
    if landing is not None and landing.rows is not None:
        of_harmonic = spectrum.axes[-2].gaussians
        assert of_harmonic is not None
        landing = landing._replace(rows=Rows.of([landing.rows.factors[0], of_harmonic], landing.rows.generated))
    pumps = [*direct.pumps, harmonic]
    second = _coupled(second_step(problem), pumps, direct.waves, landing, separate=direct.separate)
    panels = problem.mixing.cascade.panels.count
    too_few = None
    if panels:
        too_few = cascade_panels_needed(problem) > panels
    return WithCascade(direct, second, panels, too_few)


def _coupled(
    problem: Problem, pumps: Sequence[Solution], waves: Waves, landing: Landing | None, *, separate: bool
) -> Sources:
    lettered = lettered_of(problem, [*(pump.waves for pump in pumps), waves])
    return couple(problem.mixing, pumps, waves, landing, _pair_tolerance(problem), separate=separate, lettered=lettered)


def _pair_tolerance(problem: Problem) -> Number:
    """The relative error that the sum over pairs may have.

    A power is held to rtol of a thousandth of the total, and so its amplitude to a few hundredths of rtol.
    """
    return xp.asarray(3e-3 * rtol_of(problem))


def _medium(problem: Problem, spectrum: Spectrum) -> Medium:
    """The stack as the light of a spectrum meets it."""
    medium = medium_of(problem.thickness, spectrum.eps, problem.interfaces)
    if spectrum.phases is None:
        return medium
    theta = spectrum.phases.theta
    if problem.mixing is None and not spectrum.phases.is_placed:
        # These waves do not interfere, so each may start from its own phase. Then no sample has fringes across them.
        slabs = [medium.slab(slab) for slab in medium.place_of(problem.thick_layers)]
        theta = xp.stack([theta[place] - own_phase(slab, spectrum.waves) for place, slab in enumerate(slabs)])
    return with_phases(medium, problem.thick_layers, theta, spectrum.waves)


def _with_echoes_apart(problem: Problem, medium: Medium, spectrum: Spectrum, sources: Sources) -> Solution:
    """The generated light, if the pumps' echoes in the one incoherent layer may be apart."""
    phases = spectrum.phases
    assert phases is not None
    assert phases.are_apart is not None
    (thick,) = medium.place_of(problem.thick_layers)
    if phases.echoes is None:
        return respond(medium, spectrum.waves, drive=apart.by_shifts(sources, thick, phases.are_apart))

    echoes = phases.echoes
    drive = apart.by_echoes(sources, echoes, thick, phases.trip, phases.are_apart)
    if sources.landing is not None and sources.landing.places is not None:  # these are not the waves of the echoes
        return respond(medium, spectrum.waves, drive=drive)
    driving = cond(
        phases.are_apart,
        lambda: apart.driving_of_echoes(echoes, len(medium.thickness), thick, phases.trip),
        lambda: driving_of(medium, spectrum.waves, sources),
    )
    return respond(medium, spectrum.waves, drive=drive, driving=driving)


def pump_echoes(problem: Problem, grid: Grid, count: Int[Array, ""]) -> apart.PumpEchoes:
    """So many echoes of the pumps in the one incoherent layer, with the phases of this grid, and what they generate."""
    generated = mixed(problem, sample(problem, grid), grid)
    pumps = []
    for spectrum, amplitude in zip(generated.pumps, generated.amplitudes, strict=True):
        pumps.append(linear_response(problem, spectrum, incident_waves(spectrum, amplitude)))
    sources = _coupled(problem, pumps, generated.spectrum.waves, generated.landing, separate=False)
    medium = medium_of(problem.thickness, generated.spectrum.eps, problem.interfaces)
    (thick,) = medium.place_of(problem.thick_layers)
    return apart.echoes_of(sources, medium, thick, count)
