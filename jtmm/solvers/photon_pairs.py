"""`spdc`: spontaneous parametric down-conversion."""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Complex, Float

from jtmm.materials.base import is_isotropic, mixes
from jtmm.model.arrays import Batch, Coupling, Problem, Pump, thicknesses
from jtmm.model.description import numbers, table
from jtmm.model.incoherence import incoherence_of, require_fringes
from jtmm.model.interfaces import interfaces_of
from jtmm.model.light import BOTH, Beam, PlaneWave, Polarized, checked_direction, checked_wavelength
from jtmm.model.mixing import SPDC, mixing_of, polarized_pump
from jtmm.model.permittivity import permittivities
from jtmm.model.stack import Stack, label
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.checks import Numbers, nan_where, require
from jtmm.numerics.control import for_each
from jtmm.numerics.elementary import summed, upper_sqrt
from jtmm.planar import observe
from jtmm.planar.respond import Incident
from jtmm.sampling.conversion import bright_area
from jtmm.sampling.estimate import FLOOR, Estimate, Observable
from jtmm.sampling.guard import evaluate
from jtmm.sampling.incident import sample
from jtmm.sampling.light import lost, solved, unsolved
from jtmm.sampling.panels import panel_count
from jtmm.sampling.plan import requested
from jtmm.sampling.spectrum import DEFAULT_RTOL, Grid
from jtmm.sampling.totals import totals
from jtmm.solvers.handing import for_user
from jtmm.solvers.kerr import kerr_effect_matters, kerr_of
from jtmm.solvers.polarized_parts import PolarizedParts
from jtmm.solvers.solved import REFLECTED, TRANSMITTED
from jtmm.solvers.weak_light import Theory, theory_of, too_strong
from jtmm.units import LIGHT_SPEED, PLANCK

_MOST_PHOTONS = 0.15  # where sinh² of the gain is 5% above its square


class PairResult(eqx.Module, PolarizedParts):
    """What `spdc` returns: signal photons per mode, in the batch's shape.

    With a `Beam` for the pump, they and the radiance are integrated over the stack's surface, in m².
    """

    _photons: Numbers  # on two last axes: the side, then s and p
    _radiances: Numbers  # of one photon per mode, on each side
    _birefringent: bool = eqx.field(static=True)  # whether the last layer is
    _turned: bool = eqx.field(static=True)  # the same
    _of_beam: bool = eqx.field(static=True)
    _view: Polarized = eqx.field(static=True, default=BOTH)  # the polarisations that this result speaks of
    _as_radiance: bool = eqx.field(static=True, default=False)

    @property
    def reflected(self) -> Array:
        """The signal that leaves through the first layer."""
        return self._signal(REFLECTED)

    @property
    def transmitted(self) -> Array:
        """The signal that enters the last layer."""
        complaint = self._why_none_is_transmitted
        if complaint is not None:
            raise ValueError(f"{complaint} Put an isotropic half-space behind it.")
        return self._signal(TRANSMITTED)

    @property
    def radiance(self) -> Self:
        """The same result as a spectral radiance in each half-space, in W/(m² sr m) of vacuum wavelength."""
        return dataclasses.replace(self, _as_radiance=True)

    @property
    def _why_none_is_transmitted(self) -> str | None:
        if self._turned:
            return "a turned last layer has no s and p modes."
        if self._birefringent and self._as_radiance:
            return "a birefringent last layer has no one radiance."
        return None

    @property
    def _unit(self) -> str:
        if self._as_radiance and self._of_beam:
            return "W/(sr m)"
        if self._as_radiance:
            return "W/(m² sr m)"
        if self._of_beam:
            return "m² × photons per mode"
        return "photons per mode"

    def __repr__(self) -> str:
        rows: list[tuple[str, ...]] = [("reflected", numbers(self.reflected, 1, f" {self._unit}"))]
        if self._why_none_is_transmitted is None:
            rows.append(("transmitted", numbers(self.transmitted, 1, f" {self._unit}")))
        return table(rows)

    def _signal(self, side: int) -> Array:
        in_view = np.flatnonzero([seen is not None for seen in self._view])

        def signal(photons: Array, radiances: Array) -> Array:
            per_mode = photons[..., side, in_view].sum(-1)
            if self._as_radiance:
                return per_mode * radiances[..., side]
            return per_mode

        return for_user(signal, self._photons, self._radiances)


def spdc(
    stack: Stack,
    pump: PlaneWave | Beam,
    wavelength: Any,
    *,
    angle: Any = None,
    beta: Any = None,
    strong: bool | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
) -> PairResult:
    """The signal photons of spontaneous down-conversion, whatever becomes of their idlers.

    Args:
        stack: The layers. Some inner ones have a `chi2`, indexed (pump, signal, idler).
        pump: A plane wave or a beam.
        wavelength: The signal's, in vacuum, in metres.
        angle: The signal's, in the first layer, in radians. A positive one travels towards +x, as a positive pump does.
        beta: n sin(angle), in place of `angle`. It may exceed the first layer's index.
        strong: None refuses over 0.15 photons per mode, where the pairs stimulate more. False gives the emission of a
            weak pump at any power.
        rtol: As for `shg`.
        samples: For a beam, as for `shg`.
        rows: For a round beam, as for `shg`.
    """
    limited = theory_of(strong, "spdc") is Theory.WEAK_WHILE_IT_HOLDS
    batch = Batch()
    problem = _pair_problem(stack, pump, wavelength, angle, beta, batch)
    kerr = None
    if limited:
        kerr, problem = kerr_of(stack, problem, batch)
    problem, sampling = requested(problem, batch, rtol, samples=samples, rows=rows)
    observable = Observable("the photons", unsolved, _emission, (panel_count(problem, sampling),))
    outcome = evaluate(observable, problem, sampling)
    emission, brightest = outcome.values
    photons = emission.photons
    require_fringes(stack, photons)
    if limited:
        stimulated = too_strong(brightest.array, _MOST_PHOTONS, _stimulated, "spdc")
        if stimulated is not None:
            photons = nan_where(photons, stimulated[..., None, None])
    if kerr is not None:
        matters = kerr_effect_matters(kerr, problem, outcome.sampling, observable, _photons_on_each_side, "spdc")
        if matters is not None:
            photons = nan_where(photons, matters[..., None, None])
    last = stack.layers[-1].material
    return PairResult(
        _photons=photons,
        _radiances=emission.radiances,
        _birefringent=not is_isotropic(last),
        _turned=mixes(last),
        _of_beam=problem.has_beam,
    )


def _photons_on_each_side(values: tuple["_Emission", Any]) -> Numbers:
    emission, _ = values
    return emission.photons.sum(-1)


def _pair_problem(
    stack: Stack, pump: PlaneWave | Beam, wavelength: Any, angle: Any, beta: Any, batch: Batch
) -> Problem:
    """The problem in which the pump and a probe at the signal's wavelength generate the idler."""
    thickness = thicknesses(stack, batch)
    light = polarized_pump(SPDC, stack, pump, batch, "pump")
    if light.pulse is not None:
        raise ValueError("spdc takes a steady pump. The pairs go as the mean power, so leave pulse= out.")
    signal = batch.add(checked_wavelength(wavelength), "the signal's wavelength")
    signal = require(
        signal,
        signal > light.wavelength * (1 + 1e-12),
        "the signal's wavelength is {:g}, which leaves no energy for an idler; give one longer than the pump's.".format,
    )
    probe = _probe(stack, signal, angle, beta, batch)
    idler = 1 / (1 / light.wavelength - 1 / signal)
    idler_eps = permittivities(stack, idler, batch, "idler", is_round=light.is_round)
    mixing = mixing_of(SPDC, stack, idler, idler_eps, batch, (light.wavelength, signal))
    if mixing.outer:
        raise ValueError(
            f"{label(len(stack.layers) - 1, stack.layers[-1])} is a nonlinear half-space, which emits pairs without "
            "end. Give the crystal a thickness, and put a linear half-space behind it."
        )
    interfaces = interfaces_of(stack, batch, light.wavelength)
    incoherence = incoherence_of(stack, is_linear_plane_wave=False)
    return Problem(thickness, (light, probe), mixing, interfaces=interfaces, incoherence=incoherence)


def _stimulated(photons: np.ndarray) -> str:
    return (
        f"there are {np.nanmax(photons):.2g} photons per mode, so the pairs stimulate more. That is too strong for "
        f"the theory of spontaneous emission, which ends at {_MOST_PHOTONS}."
    )


def _probe(stack: Stack, wavelength: Numbers, angle: Any, beta: Any, batch: Batch) -> Pump:
    """The signal's wave, run backwards from the detector."""
    angle, beta = checked_direction(angle, beta)
    if angle is None:
        beta = -batch.add(beta, "the signal's direction")
    else:
        angle = -batch.add(angle, "the signal's direction")
    eps = permittivities(stack, wavelength, batch, "signal")
    if eps.coupling is not Coupling.NONE:  # time reversal transposes the permittivity
        eps = eps._replace(table=eps.table[..., np.arange(9).reshape(3, 3).T.ravel()])
    return Pump(wavelength, eps, angle, beta, jones=Polarized(s=np.ones((), complex)), strength=np.ones(()))


class _Emission(NamedTuple):
    """The signal of one problem."""

    photons: Float[Array, "side polarization *wave"]  # per mode
    radiances: Float[Array, "side *wave"]  # of one photon per mode


def _emission(problem: Problem, grid: Grid, panels: int) -> Estimate:
    """The signal's photons per mode are the idler photons that a probe makes, for each of its own photons.

    Beside the `_Emission` goes the most photons in any mode, which for a beam are those at its centre.
    """
    probe = problem.pumps[1]
    # The probe enters from each side in each polarisation, with a flux of 1.
    fluxes = for_each(lambda unit: _idler_flux(problem, grid, panels, unit), xp.eye(4, dtype=complex))

    def as_photons(flux: Polarized) -> Array:
        both = summed(flux.parts)
        return both.reshape(2, 2, *both.shape[1:]) * (problem.mixing.wavelength / probe.wavelength)

    photons = as_photons(fluxes.values)
    index = upper_sqrt(xp.stack([probe.eps.table[..., 0, 0], probe.eps.table[..., -1, 0]])).real
    emission = _Emission(photons, radiances=index**2 * PLANCK * LIGHT_SPEED**2 / probe.wavelength**5)
    brightest = stop_gradient(photons.max((0, 1)))
    if not grid.counts and not problem.is_sliced:
        return Estimate(emission).with_unchecked(brightest)
    scales = emission._replace(photons=xp.maximum(photons, FLOOR * photons.sum((0, 1))))
    if not grid.counts:
        return Estimate(emission, scales).with_unchecked(brightest)
    estimate = Estimate(
        values=emission,
        scales=scales,
        alias_bounds=_Emission(as_photons(fluxes.alias_bounds), 0 * emission.radiances),
        shortfalls=fluxes.shortfalls.max(0),
    )
    area = bright_area(problem.pumps[0], sample(problem, grid)[0])
    return estimate.with_unchecked(brightest / stop_gradient(area))


def _idler_flux(problem: Problem, grid: Grid, panels: int, amplitudes: Complex[Array, " 4"]) -> Estimate:
    """All the idler that the stack gives out or absorbs, in each polarisation.

    The probe's `amplitudes` are those of s and p from the front, and then those from behind.
    """
    probe = Incident(front=Polarized(*amplitudes[:2]), behind=Polarized(*amplitudes[2:]))
    idler = solved(problem, grid, {1: probe})

    def in_all(leaving: tuple[Array, Array], absorbed: Array) -> Array:
        return leaving[REFLECTED].real + leaving[TRANSMITTED].real + absorbed.sum(0)

    flux = observe.fluxes(idler.solution).map(in_all, lost(problem, idler, panels))
    # The probe's amplitudes are those of its flux along z already.
    spectrum = idler.spectrum._replace(obliquity=idler.pumps[0].spectrum.obliquity)
    return totals(idler._replace(spectrum=spectrum), flux, flux)
