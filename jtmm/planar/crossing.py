"""Carrying a solution (u, v) across one layer or one face, from its back to its front."""

import functools
from typing import Any, NamedTuple

import jax
from jax.custom_derivatives import SymbolicZero

from jtmm.numerics.arrays import Array, complex_of, is_numpy, stop_gradient, xp
from jtmm.numerics.control import WithDerivative
from jtmm.numerics.elementary import abs2, constant_like, divide, expi, inverse, scale, summed, times_i, upper_sqrt
from jtmm.numerics.matrices import Matrix
from jtmm.planar.transfer import entries, transfer
from jtmm.planar.waves import PerWave, RealPerWave

Operator = Any
"""A `PerWave` for one polarisation, or a 2×2 `Matrix` for s and p together. Products of them keep their order."""


class Minors(NamedTuple):
    """The u of a mode in which s and p mix: its two solutions by their 2×2 minors, which unlike b a⁻¹ have no poles."""

    of_a: PerWave
    mixed: Matrix  # b times the adjugate of a
    of_b: PerWave


ModeU = PerWave | Minors | None
"""For a mode, u + v has zeros. The solution is then scaled by a real number instead, and u is carried beside v."""


class Crossing(NamedTuple):
    """What the sweep learns from one layer or face. The symbols are those of `sweep`.

    The amplitude A at its back is t·exp(growth) times that at its front. Unless the wave is a mode, the growth is 0,
    but it carries all the derivatives of that ratio. Growths add, so the gradient of a product over the layers needs
    neither its factors nor its partial products.
    """

    v: Operator  # at the front
    t: Operator
    bare_t: PerWave  # the determinant of t, without any exponential that could underflow
    growth: PerWave
    carry: Operator = None  # W at the front, for each unit of W at the back; None without sources
    echo: Operator = None  # what A at the back gains, for the same
    mode_u: ModeU = None

    @property
    def whole_t(self) -> Operator:
        """t with its derivatives."""
        return grown(self.t, self.growth)


def grown(t: Operator, growth: PerWave) -> Operator:
    """t·exp(growth). XLA sees that the growth is 0, and drops the exponential. A matrix keeps its own derivatives."""
    if isinstance(t, Matrix) or is_numpy():
        return t
    return t * xp.exp(growth)


def reciprocal(operator: Operator) -> Operator:
    """The inverse of an `Operator`."""
    if isinstance(operator, Matrix):
        return operator.inverse
    return inverse(operator)


def determinant(operator: Operator) -> PerWave:
    """That of an `Operator`."""
    if isinstance(operator, Matrix):
        return operator.determinant
    return operator


class FaceMatrix(NamedTuple):
    """(U, V) just before a face across which they jump, from (U, V) just behind it."""

    UU: Operator
    UV: Operator
    VU: Operator
    VV: Operator


def over_face(layer: Crossing, face: FaceMatrix) -> Crossing:
    """The crossing of a layer that goes on over a face at its front."""
    u = 1 - layer.v
    U = face.UU * u + face.UV * layer.v
    V = face.VU * u + face.VV * layer.v
    t = reciprocal(U + V)
    v = V * t
    whole = Crossing(v, layer.t * t, layer.bare_t * inverse(determinant(U + V)), layer.growth)
    if layer.carry is None:
        return whole
    # The face turns the sources' field (−W, W) into (source_U, source_V) W, which is split again into A and W.
    source_U = face.UV - face.UU
    source_V = face.VV - face.VU
    carry = (1 - v) * source_V - v * source_U
    echo = layer.echo - layer.whole_t * t * (source_U + source_V) * layer.carry
    return whole._replace(carry=carry * layer.carry, echo=echo)


def over_phase(layer: Crossing, forward_part: FaceMatrix, theta: PerWave) -> Crossing:
    """The crossing of a layer whose waves each gather θ more. Seen from the front, that is the matrix

    exp(−iθ) P + exp(iθ) (1 − P),    where P keeps the forward part of a field.
    """
    ahead = expi(theta + 0j)
    change = expi(-theta + 0j) - ahead
    UU, UV, VU, VV = (_times(entry, change) for entry in forward_part)
    return over_face(layer, FaceMatrix(UU + ahead, UV, VU, VV + ahead))


def _times(operator: Operator, number: PerWave) -> Operator:
    if isinstance(operator, Matrix):
        return operator.times(number)
    return operator * number


class Step(NamedTuple):
    """The part of a `Crossing` that one polarisation needs without sources."""

    v: PerWave
    t: PerWave
    bare_t: PerWave
    growth: PerWave


@functools.partial(WithDerivative, static=(0,))
def step(thin: bool, v: PerWave, a: PerWave, q2: PerWave, depth: RealPerWave) -> Step:
    """Cross a layer, with (u, v) scaled to u + v = 1 at both faces:

    N = cos x − i (a v + b u) sin(x)/q,    v ← (v cos x − i b u sin(x)/q)/N,    t = 1/N
    """
    matrix = entries(q2, depth, thin)
    V, N = transfer(v, matrix, a, q2)
    return Step(divide(V, N), divide(matrix.factor, N), divide(matrix.bare, N), constant_like(N, 0))


@functools.partial(step.defjvp, symbolic_zeros=True)
def _step_jvp(thin: bool, primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Step, Any]:
    """This rule halves the time of a gradient. The step is analytic, so each argument has two complex slopes."""
    v, a, q2, depth = primals
    d_v, d_a, d_q2, d_depth = tangents
    # In a loop, reverse mode strips a bare call of its rule, which a second derivative then needs near q = 0.
    value = jax.checkpoint(functools.partial(step, thin), prevent_cse=False)(*primals)
    matrix = entries(q2, depth, thin)
    b = q2 * inverse(a)
    V, N = transfer(v, matrix, a, q2)

    def over_N2(change: Array) -> Array:
        """change/N². Reverse mode reads this backwards and so divides last, which XLA does in one loop."""
        norm = abs2(N) ** 2
        change = xp.where(norm == 0, 0, change)
        norm = xp.where(norm == 0, 1, norm)
        return complex_of(change.real / norm, change.imag / norm) * (N * N).conj()

    at_back = []
    v_changes = []
    growths = []
    if not isinstance(d_v, SymbolicZero):
        at_back.append(d_v)
    if not isinstance(d_depth, SymbolicZero):  # more depth is one more slice at the back
        d_depth = complex_of(d_depth, 0 * v.real)  # batched while it is real, so that reverse mode sums real numbers
        at_back.append(times_i(a * v * v - b * (1 - v) ** 2) * d_depth)
        growths.append(times_i(a * v + b * (1 - v)) * d_depth)
    if at_back:  # the slope of v is t², since the Wronskian is conserved
        change = over_N2(summed(at_back))
        v_changes.append(matrix.factor * matrix.factor * change)
        growths.append(times_i(matrix.sine * (a - b)) * N * change)
    for argument, tangent, transferred in (
        (a, d_a, lambda a: transfer(v, matrix, a, q2)),
        (q2, d_q2, lambda q2: transfer(v, entries(q2, depth, thin), a, q2)),
    ):
        if not isinstance(tangent, SymbolicZero):
            _, (V_slope, N_slope) = jax.jvp(transferred, (argument,), (0 * argument + 1,))
            change = over_N2(tangent)
            v_changes.append((V_slope * N - V * N_slope) * change)
            growths.append(-N_slope * N * change)
    constant: Any = SymbolicZero(jax.typeof(value.t))
    return value, Step(summed(v_changes), constant, constant, summed(growths))


def echo(thin: bool, v: PerWave, a: PerWave, q2: PerWave, depth: RealPerWave) -> PerWave:
    """What A at a layer's back gains for each unit of W there: i (a − b) sin(x)/(q N)."""
    matrix = entries(q2, depth, thin)
    _, N = transfer(v, matrix, a, q2)
    return divide(times_i(matrix.sine) * (a - q2 * inverse(a)), N)


def crossing_of_mode(u: PerWave, v: PerWave, a: PerWave, q2: PerWave, depth: RealPerWave) -> Crossing:
    """Cross a layer with (u, v) scaled to a length of 1. The growth is the logarithm of all that scaling."""
    matrix = entries(q2, depth, False)
    q = upper_sqrt(q2)
    Y = q * inverse(a)
    decay = expi(scale(q, depth))
    opaque = abs2(decay) < 0.1
    V, total = transfer(v, matrix, a, q2, u + v)
    by_matrix = xp.stack([total - V, V]) * inverse(xp.where(opaque, 1, matrix.factor))
    # Across an opaque layer the matrix would bury the weaker wave in the rounding error of the stronger, and it is the
    # weaker that splits the modes of two distant guides. XLA stores these quotients, so U and V see the same rounding.
    forward = divide(Y * u + v, 2 * Y)
    backward = divide(Y * u - v, 2 * Y) * decay * decay
    by_waves = xp.stack([forward + backward, Y * (forward - backward)])
    front = xp.where(opaque, by_waves, by_matrix)
    size = stop_gradient(xp.sqrt(abs2(front).sum(0)) + 1e-30)
    growth = xp.where(opaque, 1j * q * depth, 0) - xp.log(size)
    return Crossing(front[1] / size, xp.ones_like(v), xp.ones_like(v), growth, mode_u=front[0] / size)
