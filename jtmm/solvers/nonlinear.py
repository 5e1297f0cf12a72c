"""Nonlinear optics: `shg`, `sfg`, `dfg` and `thg`."""

from collections.abc import Sequence
from typing import Any

import jax

from jtmm.materials.base import is_isotropic
from jtmm.model.arrays import Batch, Problem
from jtmm.model.cascade import with_cascade
from jtmm.model.description import length, numbers
from jtmm.model.dispersion import dispersed
from jtmm.model.incoherence import require_fringes
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.mixing import DFG, SFG, SHG, THG, Process, mixing_problem
from jtmm.model.stack import Stack
from jtmm.model.strong import of_pump
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.checks import as_jax
from jtmm.sampling.frequencies import central_beta
from jtmm.sampling.guard import evaluate
from jtmm.sampling.panels import with_cascade_panels
from jtmm.sampling.plan import requested
from jtmm.sampling.spectrum import DEFAULT_RTOL
from jtmm.solvers.handing import for_user
from jtmm.solvers.kerr import kerr_of, without_kerr_effect
from jtmm.solvers.linear import LinearResult
from jtmm.solvers.result import Result
from jtmm.solvers.solved import REFLECTED, TRANSMITTED, leaving
from jtmm.solvers.strong_light import of_one_pump, strongly_lit, with_strong_light
from jtmm.solvers.weak_light import Theory, theory_of, weakly_generated


@jax.tree_util.register_dataclass
class GeneratedResult(Result):
    """What a nonlinear solver returns. Powers are in W for beams, and in W per m² of the surface for plane waves."""

    @property
    def reflected(self) -> Array:
        """The generated power that leaves through the first layer."""
        return as_jax(self._leaving(REFLECTED))

    @property
    def transmitted(self) -> Array:
        """The generated power that enters the last layer.

        If that layer is nonlinear, this is its free wave alone, which at phase matching has no finite value and is NaN.
        """
        return as_jax(self._leaving(TRANSMITTED))

    @property
    def absorbed(self) -> Array:
        """The generated power that is absorbed in each inner layer, on a last axis."""
        return as_jax(self._absorbed())

    @property
    def supplied(self) -> Array:
        """The work that the source does in each inner layer, on a last axis: what leaves it or is lost in it."""
        if self._problem.couples and len(self._view.parts) == 1:
            raise ValueError(
                "s and p turn into each other here, in a round beam or a turned layer, so the work is not split "
                "between them. Read .supplied of the whole result."
            )
        return as_jax(self._absorbed(supplied=True))

    @property
    def outcoupling(self) -> Array:
        """The fraction of the generated power that leaves the stack. It is NaN if none is generated."""
        return for_user(_share_outside, self._all_leaving(), self._absorbed())

    @property
    def pumps(self) -> tuple[LinearResult, ...]:
        """With `strong=True`, the result of each pump. Its R + T + ΣA lacks what it gives to the other colours."""
        if self._problem.strong is None:
            raise ValueError("only strong=True solves for the pumps. Weak ones are as `solve` gives them.")
        return tuple(map(self._pump, range(len(self._problem.pumps))))

    def _pump(self, number: int) -> LinearResult:
        problem = of_pump(self._problem, number)
        outcome = of_one_pump(problem, self._start, self._kept)
        return LinearResult._of(problem, self._generous, outcome, isotropic_end=self._isotropic_end)

    @property
    def wavelength(self) -> Array:
        """The generated vacuum wavelength, in metres."""
        return for_user(lambda wavelength: xp.broadcast_to(wavelength, self._shape), self._problem.mixing.wavelength)

    @property
    def beta(self) -> Array:
        """kx/k0 of the generated plane wave, or that which the beams' axes generate."""
        return for_user(lambda problem: xp.broadcast_to(_generated_beta(problem), self._shape), self._problem)

    @property
    def _unit(self) -> str:
        if self._problem.has_beam:
            return "W"
        return "W/m²"

    def __repr__(self) -> str:
        rows = {
            "wavelength": length(self._problem.mixing.wavelength),
            "reflected": numbers(self.reflected, 1, f" {self._unit}"),
            "transmitted": numbers(self.transmitted, 1, f" {self._unit}"),
        }
        return self._summary(rows)


def _share_outside(outside: Array, absorbed: Array) -> Array:
    return outside / (outside + absorbed.sum(-1))


def _generated_beta(problem: Problem) -> Array:
    """The kx of the factors add, and kx goes as β/λ."""
    beta = xp.zeros(())
    for number, sign in problem.mixing.layout.process.factors:
        pump = problem.pumps[number]
        beta = beta + sign * central_beta(pump) / pump.wavelength
    return beta * problem.mixing.wavelength


def _generate(
    process: Process,
    stack: Stack,
    lights: Sequence[PlaneWave | Beam],
    strong: Any,
    options: dict[str, Any],
    rtol: Any,
    **counts: int | None,
) -> GeneratedResult:
    """Any of the four processes. The `options` are those of strong light."""
    theory = theory_of(strong, process.name, **options)
    batch = Batch()
    problem = mixing_problem(process, stack, lights, batch)
    if process is THG:
        problem = with_cascade(problem, stack, batch)
    kerr = None
    if theory is Theory.WEAK_WHILE_IT_HOLDS:
        kerr, problem = kerr_of(stack, problem, batch)
    if theory is Theory.STRONG:
        problem = with_strong_light(problem, stack, batch, rtol=rtol, **options)
    problem, sampling = requested(problem, batch, rtol, **counts)
    problem = with_cascade_panels(dispersed(problem, stack), sampling)

    if theory is Theory.STRONG:
        outcome, problem = strongly_lit(problem, sampling)
    elif theory is Theory.WEAK:
        outcome = evaluate(leaving(problem), problem, sampling)
    else:
        outcome, problem = weakly_generated(problem, sampling, process.name)
    require_fringes(stack, outcome.values.parts[0][REFLECTED])
    outcome, problem = without_kerr_effect(kerr, outcome, problem, process.name)
    return GeneratedResult._of(problem, sampling, outcome, isotropic_end=is_isotropic(stack.layers[-1].material))


def shg(
    stack: Stack,
    pump: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    lowered_from: Any = None,
    slices: int | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Second-harmonic generation, with p = d:EE.

    Args:
        stack: The layers, of which at least one has a `chi2`.
        pump: A plane wave or a beam.
        strong: None refuses a pump that loses over 5% of its photons to the generated light, or whose Kerr effect
            would move a power by 5%. True gives the self-consistent light, with depletion, gain and the Kerr effect.
            False gives the result of a weak pump at any power, as for a normalised efficiency.
        lowered_from: As for `solve`.
        slices: As for `solve`.
        rtol: For all but weak plane waves in coherent, homogeneous layers, the relative error allowed in each power, or
            in a thousandth of all that leaves if that is more. `None`, with `samples`, switches the guard off.
        samples: The number of each beam's plane waves in kx. By default a plain call takes as many as it needs.
        rows: The same in ky, for round beams.
        frequencies: The same in ω, for pulses.

    Raises:
        ValueError: The pump is too strong. Under `jit` or `vmap` the result is NaN instead.
        SamplingError: A plain call cannot reach `rtol`. Under `jit` or `vmap` the result is NaN instead.
    """
    options = {"lowered_from": lowered_from, "slices": slices}
    return _generate(SHG, stack, [pump], strong, options, rtol, samples=samples, rows=rows, frequencies=frequencies)


def sfg(
    stack: Stack,
    first: PlaneWave | Beam,
    second: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    lowered_from: Any = None,
    slices: int | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Sum-frequency generation, ω1 + ω2, with p = 2 d:E1E2. Each pump is a plane wave or a beam; see `shg`."""
    options = {"lowered_from": lowered_from, "slices": slices}
    return _generate(
        SFG, stack, [first, second], strong, options, rtol, samples=samples, rows=rows, frequencies=frequencies
    )


def dfg(
    stack: Stack,
    first: PlaneWave | Beam,
    second: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    lowered_from: Any = None,
    slices: int | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Difference-frequency generation, ω1 − ω2, with p = 2 d:E1E2*. Each pump is a plane wave or a beam; see `shg`."""
    options = {"lowered_from": lowered_from, "slices": slices}
    return _generate(
        DFG, stack, [first, second], strong, options, rtol, samples=samples, rows=rows, frequencies=frequencies
    )


def thg(
    stack: Stack,
    pump: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Third-harmonic generation: p = χ⁽³⁾ (E·E) E/4, and the cascade 2 d:E1E2 with the pump's own second harmonic.

    The arguments and the result are those of `shg`, but there is no `strong=True`.
    """
    return _generate(THG, stack, [pump], strong, {}, rtol, samples=samples, rows=rows, frequencies=frequencies)
