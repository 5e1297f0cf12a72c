"""Linear optics: `solve`."""

from typing import Any

import jax

from jtmm.materials.base import is_isotropic
from jtmm.model.arrays import Batch, Coupling, Problem, thicknesses
from jtmm.model.description import numbers
from jtmm.model.dispersion import dispersed
from jtmm.model.incoherence import incoherence_of, require_fringes
from jtmm.model.interfaces import interfaces_of
from jtmm.model.light import Beam, PlaneWave, Polarized
from jtmm.model.pump import pump_of
from jtmm.model.stack import Stack
from jtmm.model.strong import kerr_layers
from jtmm.numerics.arrays import Array
from jtmm.numerics.checks import Numbers, as_jax
from jtmm.planar import observe
from jtmm.planar.respond import Incident
from jtmm.sampling.estimate import FLOOR, Estimate, Observable, floored
from jtmm.sampling.light import Light, solved
from jtmm.sampling.plan import requested
from jtmm.sampling.spectrum import DEFAULT_RTOL, Grid
from jtmm.solvers.handing import computed
from jtmm.solvers.kerr import kerr_of, without_kerr_effect
from jtmm.solvers.result import Result
from jtmm.solvers.solved import REFLECTED, TRANSMITTED, averaged, leaving
from jtmm.solvers.strong_light import strongly_lit, with_strong_light
from jtmm.solvers.weak_light import Theory, theory_of


@jax.tree_util.register_dataclass
class LinearResult(Result):
    """What `solve` returns. `.s` and `.p` hold each polarisation's part, as fractions of all the incident power."""

    @property
    def R(self) -> Array:
        """The fraction of the incident power that is reflected."""
        return as_jax(self._leaving(REFLECTED))

    @property
    def T(self) -> Array:
        """The fraction of the incident power that enters the last layer."""
        return as_jax(self._leaving(TRANSMITTED))

    @property
    def A(self) -> Array:
        """The fraction that is absorbed in each inner layer, on a last axis. R + T + ΣA = 1."""
        return as_jax(self._absorbed())

    @property
    def r(self) -> Array:
        """The reflected amplitude of an s or p plane wave: the ratio of Ey for s, and of Hy for p."""
        return as_jax(self._amplitude(REFLECTED))

    @property
    def t(self) -> Array:
        """The transmitted amplitude of an s or p plane wave: the ratio of the electric fields."""
        if self._problem.pumps[0].eps.coupling is Coupling.LAST:
            raise ValueError(
                "the last layer is turned, so no wave in it keeps the incident polarisation; read .fields(…)."
            )
        return as_jax(self._amplitude(TRANSMITTED))

    def __repr__(self) -> str:
        rows = {"R": numbers(self.R), "T": numbers(self.T)}
        holds_all_light = len(self._present.parts) == len(self._powers.parts)
        if holds_all_light and self._problem.layers > 2 and self._problem.strong is None:
            # The sum with 0 turns a rounded −0 into 0.
            rows["absorbed"] = numbers(computed(lambda outside: (1 - outside).round(12) + 0.0, self._all_leaving()))
        return self._summary(rows)

    def _amplitude(self, end: int) -> Numbers:
        """r or t."""
        self._require_phase("an amplitude, r or t,")
        incident = self._problem.pumps[0].jones
        chosen = incident.only(self._view)
        is_pure = len(incident.parts) == 1
        if self._sampling.counts or len(chosen.parts) != 1 or (self._problem.couples and not is_pure):
            raise ValueError(
                "the amplitudes r and t exist for a steady plane wave with the polarization 's' or 'p' alone."
            )
        if self._problem.strong is not None and not is_pure:
            raise ValueError("strong light has r and t for the polarization 's' or 'p' alone; read .amplitude(…).")
        if is_pure:  # the kept light has an amplitude of 1
            observable = Observable("r", solved, _coefficients, inside=False)
        else:
            observable = Observable("r", _solved_for_unit_amplitudes, _coefficients, inside=False)
        coefficients: Polarized = self._evaluate(observable)
        return coefficients.only(chosen).parts[0][end]


def solve(
    stack: Stack,
    light: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    lowered_from: Any = None,
    slices: int | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> LinearResult:
    """Reflect, transmit and absorb light in a stack.

    Args:
        stack: The layers.
        light: A plane wave or a beam.
        strong: None refuses light so strong that a layer's `chi3` would move a power by 5%. True includes that Kerr
            effect and two-photon absorption. False leaves them out at any power.
        lowered_from: With `strong=True`, the multiple of its power from which the light is lowered. A bistable stack
            may then be on its upper branch. By default the light is raised from nothing.
        slices: With `strong=True`, those of each nonlinear layer. By default a plain call takes as many as it needs.
        rtol: For a beam, a pulse, a graded layer, a rough face or strong light, the relative error allowed in each
            power, or in a thousandth of the incident one if that is more. `None`, with `samples`, switches the guard
            off.
        samples: The number of a beam's plane waves in kx. By default a plain call takes as many as it needs.
        rows: The same in ky, for a round beam.
        frequencies: The same in ω, for a pulse.

    Raises:
        SamplingError: A plain call cannot reach `rtol`. Under `jit` or `vmap` the result is NaN instead.
    """
    theory = theory_of(strong, "solve", lowered_from=lowered_from, slices=slices)
    batch = Batch()
    problem = linear_problem(stack, light, batch)
    unpolarized = light._named == "unpolarized"
    if theory is Theory.STRONG and kerr_layers(stack):
        if unpolarized:
            raise ValueError("strong=True needs a definite polarization, not 'unpolarized'; give 's', 'p' or (Es, Ep).")
        problem = with_strong_light(problem, stack, batch, lowered_from=lowered_from, slices=slices, rtol=rtol)
    kerr = None
    if theory is Theory.WEAK_WHILE_IT_HOLDS:
        kerr, problem = kerr_of(stack, problem, batch)
    problem, sampling = requested(problem, batch, rtol, samples=samples, rows=rows, frequencies=frequencies)
    problem = dispersed(problem, stack)

    if problem.strong is not None:
        outcome, problem = strongly_lit(problem, sampling)
    else:
        outcome = averaged(leaving(problem), problem, sampling, unpolarized)
        require_fringes(stack, outcome.values.parts[0][REFLECTED])
        outcome, problem = without_kerr_effect(kerr, outcome, problem, "solve")
    isotropic_end = is_isotropic(stack.layers[-1].material)
    return LinearResult._of(problem, sampling, outcome, isotropic_end=isotropic_end, unpolarized=unpolarized)


def linear_problem(stack: Stack, light: PlaneWave | Beam, batch: Batch) -> Problem:
    """A stack and its light as arrays."""
    thickness = thicknesses(stack, batch)
    pump = pump_of(stack, light, batch, "light")
    interfaces = interfaces_of(stack, batch, pump.wavelength, with_factors=not isinstance(light, Beam))
    incoherence = incoherence_of(stack, is_linear_plane_wave=not isinstance(light, Beam))
    return Problem(thickness, (pump,), interfaces=interfaces, incoherence=incoherence)


def _solved_for_unit_amplitudes(problem: Problem, grid: Grid) -> Light:
    """The light if each polarisation has an amplitude of 1, whatever its share of the problem's own."""
    return solved(problem, grid, {0: Incident.unit(problem.pumps[0].jones)})


def _coefficients(problem: Problem, light: Light) -> Estimate:
    """r and t of each polarisation, from light that has an amplitude of 1 in it."""
    coefficients = observe.coefficients(light.solution)
    if light.is_exact:
        return Estimate(coefficients)
    return Estimate(coefficients, floored(coefficients, FLOOR**0.5))
