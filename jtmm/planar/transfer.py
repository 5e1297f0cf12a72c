"""The transfer matrix of one layer, for one polarisation. With x = q·depth, it leads from the back face to the front:

    U ← U cos x − i a V sin(x)/q
    V ← V cos x − i b U sin(x)/q        where b = q²/a

Its two entries are smooth in q², though q is not. There are three forms of them. The first is the plain one, which
NumPy uses. XLA vectorises the second, and the third halves the time of a large batch whose layers are all thin.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
from jax.custom_derivatives import SymbolicZero

from jtmm.numerics.arrays import Array, complex_of, is_numpy, xp
from jtmm.numerics.control import WithDerivative
from jtmm.numerics.elementary import (
    abs2,
    half_tangent,
    inverse,
    polynomial,
    scale,
    summed,
    tangent_fraction,
    times_i,
    upper_sqrt,
)
from jtmm.planar.waves import PerWave, RealPerWave

THIN = 2 * math.pi
"""A layer is thin up to this |x|."""

_THIN_LEVELS = 14  # of the continued fraction, which then gives tan(x/2) to double precision in a thin layer


class Entries(NamedTuple):
    """The entries of a layer's matrix, times a factor that is chosen to save work and to keep them from overflowing."""

    cosine: PerWave  # cos x
    sine: PerWave  # sin(x)/q
    factor: PerWave
    bare: PerWave  # the factor without any exp(ix) that could underflow


def _nonzero_q(q2: PerWave) -> PerWave:
    """A tiny q stands in for 0, so that the factor can hold q and nothing is divided by it."""
    return upper_sqrt(complex_of(xp.where(q2.real == 0, 1e-60, q2.real), q2.imag))


def _plain(q2: PerWave, depth: RealPerWave) -> Entries:
    """The factor is 2q exp(ix), which decays where cos x and sin x grow."""
    q = _nonzero_q(q2)
    ix = 1j * depth * q
    change = xp.expm1(2 * ix)
    return Entries(cosine=q * (2 + change), sine=-1j * change, factor=2 * q * xp.exp(ix), bare=q)


@jax.jit
def _vectorised(q2: PerWave, depth: RealPerWave) -> Entries:
    """The same in real functions of x = θ + iy. With T = tan(θ/2), the factor is 2q exp(−y) (1 + T²)."""
    q = _nonzero_q(q2)
    sign, tangent = half_tangent(q.real * depth)
    cos = 1 - tangent**2
    sin = 2 * tangent
    y = q.imag * depth
    decay = xp.exp(-y)
    lost = (1 - decay) * (1 + decay)  # XLA would turn decay² into a second exponential
    cosh = 2 - lost
    sinh = xp.where(xp.abs(y) < 3e-3, cosh * y * polynomial((1, -1 / 3, 2 / 15), y * y), lost)
    return Entries(
        cosine=q * complex_of(cos * cosh, -sin * sinh),
        sine=complex_of(sin * cosh, cos * sinh),
        factor=scale(q, 2 * sign * decay * (1 + tangent**2)),
        bare=q * complex_of(cos, -sin),
    )


@jax.jit
def _thin(q2: PerWave, depth: RealPerWave) -> Entries:
    """With tan(x/2) = qP/Q, where P and Q are polynomials in q², there is no root, exponential or quotient to take."""
    numerator, denominator = tangent_fraction(_THIN_LEVELS)
    half_x_squared = scale(q2, depth**2 / 4)
    P = scale(polynomial(numerator, half_x_squared), depth / 2)
    Q = polynomial(denominator, half_x_squared)
    factor = Q * Q + q2 * (P * P)
    return Entries(cosine=Q * Q - q2 * (P * P), sine=scale(P * Q, 2.0), factor=factor, bare=factor)


@functools.partial(WithDerivative, static=(2,))
def entries(q2: PerWave, depth: RealPerWave, thin: bool) -> Entries:
    """Those of a layer, which is known to be `thin` or not."""
    if is_numpy():
        return _plain(q2, depth)
    if thin:
        return _thin(q2, depth)
    return _vectorised(q2, depth)


@functools.partial(entries.defjvp, symbolic_zeros=True)
def _entries_jvp(thin: bool, primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Entries, Any]:
    """The factor cancels from every result, so it is held constant. With C = cos x and S = sin(x)/q,

    dC = −(S depth/2) dq² − q² S d(depth)
    dS = (C depth − S)/(2q²) dq² + C d(depth)
    """
    q2, depth = primals
    d_q2, d_depth = tangents
    value = entries(q2, depth, thin)
    changes = []
    if not isinstance(d_q2, SymbolicZero):
        x2 = scale(q2, depth**2)
        series = value.factor * scale(polynomial((-1 / 6, 1 / 60, -1 / 1680, 1 / 90720), x2), depth**3)
        quotient = (scale(value.cosine, depth) - value.sine) * inverse(q2 + q2)
        sine_slope = xp.where(abs2(x2) < 1e-5, series, quotient)
        changes.append((scale(value.sine, -depth / 2) * d_q2, sine_slope * d_q2))
    if not isinstance(d_depth, SymbolicZero):
        changes.append((-q2 * value.sine * d_depth, value.cosine * d_depth))
    constant: Any = SymbolicZero(jax.typeof(value.factor))
    d_cosine, d_sine = summed(changes)
    return value, Entries(d_cosine, d_sine, constant, constant)


def transfer(
    v: PerWave, matrix: Entries, a: PerWave, q2: PerWave, total: PerWave | float = 1.0
) -> tuple[PerWave, PerWave]:
    """V and U + V at the front face, times the matrix's factor, from v and the `total` u + v at the back."""
    i_sine = times_i(matrix.sine)
    bu = q2 * inverse(a) * (total - v)
    return matrix.cosine * v - i_sine * bu, matrix.cosine * total - i_sine * (a * v + bu)
