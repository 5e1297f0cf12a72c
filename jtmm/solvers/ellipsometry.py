"""`ellipsometry`: Ψ and Δ, and the Jones and Mueller matrices."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Complex, Float

from jtmm.model.arrays import Batch, Problem
from jtmm.model.description import numbers, table
from jtmm.model.incoherence import require_fringes, require_unturned
from jtmm.model.light import BOTH, PlaneWave, Polarized
from jtmm.model.stack import Stack, incoherent_layers
from jtmm.numerics.arrays import Array, complex_of, stop_gradient, xp
from jtmm.numerics.checks import as_jax
from jtmm.numerics.control import side_by_side, traced_once
from jtmm.numerics.elementary import abs2
from jtmm.planar import observe
from jtmm.planar.groups import PROBES, coherency
from jtmm.planar.incoherent import balance
from jtmm.planar.respond import Incident, channels_of
from jtmm.planar.slabs import medium_of
from jtmm.planar.waves import PerWave, RealPerWave
from jtmm.sampling.estimate import FLOOR, Estimate, Observable
from jtmm.sampling.guard import evaluate
from jtmm.sampling.incident import sample
from jtmm.sampling.light import solved, unsolved
from jtmm.sampling.plan import requested
from jtmm.sampling.spectrum import DEFAULT_RTOL, Grid
from jtmm.solvers.handing import for_user
from jtmm.solvers.linear import linear_problem
from jtmm.solvers.solved import REFLECTED
from jtmm.units import deg

# From the coherency of (Es, Ep). Instruments take exp(+iωt), which sets the sign of the last row.
_STOKES = np.array([[1, 1, 0, 0], [-1, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 2]])


class Ellipsometry(eqx.Module):
    """The angles of tan Ψ exp(−iΔ) = r_p/r_s, in radians and in the batch's shape. They are NaN if nothing reflects.

    Attributes:
        psi: Ψ, of r_pp/r_ss where s and p mix, from 0 to π/2.
        delta: Δ, with 0 ≤ Δ < 2π. Bare glass has Δ = π below Brewster's angle.
    """

    psi: Array
    delta: Array
    _jones: Array | None
    _reflection: Array | None  # of coherencies, if an incoherent layer leaves no Jones matrix

    @property
    def jones(self) -> Array:
        """The 2×2 matrix of r on two last axes, in the order (s, p), with a row for each outgoing polarisation."""
        if self._jones is None:
            raise ValueError("an incoherent layer depolarises the light, so there is no Jones matrix; read .mueller.")
        return self._jones

    @property
    def mueller(self) -> Array:
        """The 4×4 Mueller matrix on two last axes, divided by its first element, with the signs of instruments."""
        if self._jones is None:
            return for_user(_mueller_of_reflection, self._reflection)
        return for_user(_mueller_of_jones, self._jones)

    def __repr__(self) -> str:
        return table([("psi", numbers(self.psi, deg, "°")), ("delta", numbers(self.delta, deg, "°"))])


def ellipsometry(stack: Stack, wavelength: Any, angle: Any, *, rtol: Any = DEFAULT_RTOL) -> Ellipsometry:
    """Ψ and Δ as instruments report them.

    Args:
        stack: The layers. With an incoherent one, Ψ and Δ are from the means of |r_pp|², |r_ss|² and r_ss r_pp*.
        wavelength: In vacuum, in metres.
        angle: Of incidence, in the first layer, in radians.
        rtol: For a graded layer or a rough face, the error allowed in the Jones matrix, relative to its size.
    """
    batch = Batch()
    light = PlaneWave(wavelength, angle=angle, polarization="unpolarized")
    problem, sampling = requested(linear_problem(stack, light, batch), batch, rtol)
    require_unturned(stack, "ellipsometry")
    thick = incoherent_layers(stack)
    if thick:
        observable = Observable("Ψ and Δ", unsolved, _depolarized, (thick,), inside=False)
    else:
        observable = Observable("Ψ and Δ", unsolved, _coherent, inside=False)
    measured: _Measured = jax.tree.map(as_jax, evaluate(observable, problem, sampling).values)
    if not thick:
        return Ellipsometry(measured.psi, measured.delta, _jones=measured.matrix, _reflection=None)
    require_fringes(stack, measured.matrix)
    return Ellipsometry(measured.psi, measured.delta, _jones=None, _reflection=measured.matrix)


class _Measured(NamedTuple):
    """What the stack does to the polarisation of each plane wave."""

    psi: Array
    delta: Array
    matrix: Array  # (out, in, *wave): Jones's, or that of coherencies


def _coherent(problem: Problem, grid: Grid) -> Estimate:
    """From the Jones matrix of r."""
    jones = _jones_matrix(problem, grid)
    r_ss = jones[0, 0]
    r_pp = jones[1, 1]
    psi, delta, dark = _angles(abs2(r_ss), abs2(r_pp), r_ss * r_pp.conj())
    undefined = _Measured(dark, dark, xp.zeros(jones.shape, bool))
    return Estimate(_Measured(psi, delta, jones), _scales(problem, jones, FLOOR**0.5), undefined=undefined)


def _jones_matrix(problem: Problem, grid: Grid) -> Complex[Array, "2 2 *wave"]:
    """It has a column for each incident polarisation. Unless the stack mixes them, one solution holds both."""

    def reflected(incident: Incident) -> Complex[Array, "2 *wave"]:
        amplitudes = observe.amplitudes(solved(problem, grid, {0: incident}).solution)
        return xp.stack([amplitudes.s[REFLECTED], amplitudes.p[REFLECTED]])

    if problem.couples:
        columns = side_by_side(lambda unit: reflected(Incident(Polarized(*unit))), xp.eye(2, dtype=complex))
        return columns.swapaxes(0, 1)
    r_s, r_p = reflected(Incident.unit(BOTH))
    zero = xp.zeros_like(r_s)
    return xp.stack([xp.stack([r_s, zero]), xp.stack([zero, r_p])])


def _depolarized(problem: Problem, grid: Grid, thick: tuple[int, ...]) -> Estimate:
    """From the matrix R that reflects a coherency, (|Es|², |Ep|², Re Es* Ep, Im Es* Ep), off incoherent layers."""
    (spectrum,) = sample(problem, grid)
    medium = medium_of(problem.thickness, spectrum.eps, problem.interfaces).with_tensors()
    (channel,) = channels_of(medium, spectrum.waves, BOTH)
    powers = balance(medium, thick, channel, spectrum.jones)
    R = powers.reflection
    cross = complex_of(R[2, 2] + R[3, 3], R[2, 3] - R[3, 2]) / 2
    psi, delta, dark = _angles(R[0, 0], R[1, 1], cross)
    no_angles = dark | powers.meaningless
    undefined = _Measured(no_angles, no_angles, xp.broadcast_to(powers.meaningless, R.shape))
    return Estimate(_Measured(psi, delta, R), _scales(problem, R, FLOOR), undefined=undefined)


def _scales(problem: Problem, matrix: Array, floor: float) -> _Measured | None:
    """The matrix is held to `rtol`, and the angles follow from it. Δ by itself has no limit where r_p vanishes."""
    if not problem.is_sliced:
        return None
    size = xp.maximum(xp.abs(stop_gradient(matrix)).max((0, 1)), floor)
    unlimited = xp.full(size.shape, np.inf)
    return _Measured(psi=unlimited, delta=unlimited, matrix=size)


def _angles(
    power_s: RealPerWave, power_p: RealPerWave, cross: PerWave
) -> tuple[RealPerWave, RealPerWave, Bool[Array, "*#wave"]]:
    """Ψ and Δ from |r_s|², |r_p|² and r_s r_p*, and whether nothing reflects."""
    # Where r_p or r_s vanishes, Ψ has a corner and Δ a step. Their gradients there are given as 0.
    psi = xp.arctan2(xp.sqrt(xp.abs(power_p) + 1e-100), xp.sqrt(xp.abs(power_s) + 1e-100))
    delta = xp.angle(xp.where(cross == 0, 1, cross))
    # A Δ of 0 must not be rounded to just below 2π.
    delta = delta + stop_gradient(xp.where(delta < -1e-13, 2 * np.pi, xp.maximum(-delta, 0)))
    return psi, delta, power_s + power_p < 1e-28


@traced_once
def _mueller_of_jones(jones: Complex[Array, "*batch 2 2"]) -> Float[Array, "*batch 4 4"]:
    reflected = xp.moveaxis(jones @ PROBES[2].T, -2, 0)
    return _mueller(xp.moveaxis(coherency(reflected), 0, -2))


@traced_once
def _mueller_of_reflection(reflection: Float[Array, "*batch 4 4"]) -> Float[Array, "*batch 4 4"]:
    return _mueller(reflection @ coherency(PROBES[2].T))


def _mueller(reflected: Float[Array, "*batch coherency probe"]) -> Float[Array, "*batch 4 4"]:
    """From what the sample makes of four kinds of light, in Stokes's parameters: S_out = M S_in."""
    incident = _STOKES @ coherency(PROBES[2].T)
    mueller = _STOKES @ reflected @ np.linalg.inv(incident)
    return mueller / mueller[..., :1, :1]
