"""Nonlinear optics with undepleted pumps: `shg`, `sfg`, `dfg` and `thg`."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jtmm.materials.base import is_isotropic
from jtmm.model.arrays import Batch, Problem
from jtmm.model.description import length, numbers
from jtmm.model.dispersion import dispersed
from jtmm.model.incoherence import require_fringes
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.mixing import DFG, SFG, SHG, THG, Process, mixing_problem
from jtmm.model.stack import Stack
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.checks import Numbers, as_jax, peek
from jtmm.planar.medium import layer_at
from jtmm.sampling.frequencies import central_beta
from jtmm.sampling.guard import evaluate
from jtmm.sampling.plan import requested
from jtmm.sampling.spectrum import DEFAULT_RTOL
from jtmm.solvers.handing import for_user
from jtmm.solvers.result import Result
from jtmm.solvers.solved import REFLECTED, TRANSMITTED, leaving
from jtmm.solvers.weak_light import is_limited, weakly_generated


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

    def _check_direction(self, z: Numbers, direction: Any) -> None:
        super()._check_direction(z, direction)
        if direction == "net":
            return
        driven = _driven_layers_at(self._problem, z)
        if driven:
            raise ValueError(
                f"direction is {direction!r}, but z lies in layer {driven[0]}, which is nonlinear. Its driven waves "
                "belong to neither direction, so only the 'net' light has a meaning."
            )


def _share_outside(outside: Array, absorbed: Array) -> Array:
    return outside / (outside + absorbed.sum(-1))


def _generated_beta(problem: Problem) -> Array:
    """The kx of the factors add, and kx goes as β/λ."""
    beta = xp.zeros(())
    for number, sign in problem.mixing.layout.process.factors:
        pump = problem.pumps[number]
        beta = beta + sign * central_beta(pump) / pump.wavelength
    return beta * problem.mixing.wavelength


def _driven_layers_at(problem: Problem, z: Numbers) -> list[int]:
    """The numbers of the nonlinear layers in which some of the depths z can be seen to lie."""
    thickness = peek(problem.thickness)
    depths = peek(z)
    if thickness is None or depths is None:
        return []
    edges = np.cumsum(np.insert(thickness, 0, 0, axis=-1), axis=-1)
    layers = layer_at(depths.ravel()[:, None], edges[..., None, :])
    driven = list(problem.mixing.layout.inner)
    if problem.mixing.outer:
        driven.append(problem.layers - 1)
    return np.intersect1d(layers, driven).tolist()


def _generate(
    process: Process, stack: Stack, lights: Sequence[PlaneWave | Beam], strong: Any, rtol: Any, **counts: int | None
) -> GeneratedResult:
    """Any of the four processes. Both branches `evaluate` the powers, and the first also checks for depletion."""
    refuses_depletion = is_limited(strong)
    batch = Batch()
    problem, sampling = requested(mixing_problem(process, stack, lights, batch), batch, rtol, **counts)
    problem = dispersed(problem, stack)
    if refuses_depletion:
        outcome, problem = weakly_generated(problem, sampling)
    else:
        outcome = evaluate(leaving(problem), problem, sampling)
    require_fringes(stack, outcome.values.parts[0][REFLECTED])
    return GeneratedResult._of(problem, sampling, outcome, isotropic_end=is_isotropic(stack.layers[-1].material))


def shg(
    stack: Stack,
    pump: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Second-harmonic generation, with p = d:EE.

    Args:
        stack: The layers, of which at least one has a `chi2`.
        pump: A plane wave or a beam.
        strong: None refuses a pump that loses over 5% of its photons to the generated light, since pumps are taken
            to be constant. False gives the result of a weak pump at any power, as for a normalised efficiency.
        rtol: For a beam, a pulse, a graded layer or a rough face, the relative error allowed in each power, or in a
            thousandth of all that leaves if that is more. `None`, with `samples`, switches the guard off.
        samples: The number of each beam's plane waves in kx. By default a plain call takes as many as it needs.
        rows: The same in ky, for round beams.
        frequencies: The same in ω, for pulses.

    Raises:
        ValueError: The pump is too strong. Under `jit` or `vmap` the result is NaN instead.
        SamplingError: A plain call cannot reach `rtol`. Under `jit` or `vmap` the result is NaN instead.
    """
    return _generate(SHG, stack, [pump], strong, rtol, samples=samples, rows=rows, frequencies=frequencies)


def sfg(
    stack: Stack,
    first: PlaneWave | Beam,
    second: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Sum-frequency generation, ω1 + ω2, with p = 2 d:E1E2. Each pump is a plane wave or a beam; see `shg`."""
    return _generate(SFG, stack, [first, second], strong, rtol, samples=samples, rows=rows, frequencies=frequencies)


def dfg(
    stack: Stack,
    first: PlaneWave | Beam,
    second: PlaneWave | Beam,
    *,
    strong: bool | None = None,
    rtol: Any = DEFAULT_RTOL,
    samples: int | None = None,
    rows: int | None = None,
    frequencies: int | None = None,
) -> GeneratedResult:
    """Difference-frequency generation, ω1 − ω2, with p = 2 d:E1E2*. Each pump is a plane wave or a beam; see `shg`."""
    return _generate(DFG, stack, [first, second], strong, rtol, samples=samples, rows=rows, frequencies=frequencies)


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
    """Third-harmonic generation in the layers with a `chi3`, with p = χ⁽³⁾ (E·E) E/4. Cascaded χ⁽²⁾ is left out.

    The arguments and the result are those of `shg`.
    """
    return _generate(THG, stack, [pump], strong, rtol, samples=samples, rows=rows, frequencies=frequencies)
