"""The characteristic quartic of a 4×4 matrix: its roots, its two quadratic factors, and the matrix's exponential."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from jtmm.numerics.arrays import Array, stop_gradient, stored, xp
from jtmm.numerics.control import scan, while_loop
from jtmm.numerics.elementary import abs2, inverse, scale, upper_sqrt
from jtmm.numerics.matrices import Matrix

_TERMS = 30  # of the exponential's series, which is then exact for eigenvalues up to 4
_MOST_STEPS = 50


class Quartic(NamedTuple):
    """x⁴ + c3 x³ + c2 x² + c1 x + c0."""

    c0: Array
    c1: Array
    c2: Array
    c3: Array


class _Depressed(NamedTuple):
    """A quartic as y⁴ + p y² + r y + s, where y is x less the mean of its roots."""

    mean: Array
    p: Array
    r: Array
    s: Array

    @staticmethod
    def of(quartic: Quartic) -> "_Depressed":
        c0, c1, c2, c3 = quartic
        mean = -c3 / 4
        p = c2 - 6 * mean * mean
        r = c1 + mean * (2 * c2 - 8 * mean * mean)
        s = c0 + mean * (c1 + mean * (c2 + mean * (c3 + mean)))
        return _Depressed(*stored(xp.stack([mean, p, r, s])))


class _Factors(NamedTuple):
    """A depressed quartic as (y² + ay + b)(y² − ay + c)."""

    a: Array
    b: Array
    c: Array


def root_size(quartic: Quartic) -> Array:
    """About the size of the largest root, and never less than half of it. It has no derivative."""
    c0, c1, c2, c3 = map(abs2, stop_gradient(quartic))
    return xp.sqrt(xp.stack([xp.sqrt(xp.sqrt(c0)), xp.cbrt(c1), xp.sqrt(c2), c3]).max(0))


def exponential(matrix: Matrix, quartic: Quartic, length: Array) -> Matrix:
    """exp(i·length·matrix), for `root_size`·length ≤ 3. By Cayley and Hamilton it is a cubic in the matrix."""
    c0, c1, c2, c3 = (scale(term * 1j ** (4 - power), length ** (4 - power)) for power, term in enumerate(quartic))

    def horner(cubic: tuple[Array, ...], order: Array) -> tuple[tuple[Array, ...], None]:
        """cubic ← 1 + x·cubic/order, with x⁴ taken from the quartic."""
        a0, a1, a2, a3 = (scale(term, 1 / order) for term in cubic)
        return (1 - a3 * c0, a0 - a3 * c1, a1 - a3 * c2, a2 - a3 * c3), None

    zero = xp.zeros_like(c0 + c1 + c2 + c3)
    (a0, a1, a2, a3), _ = scan(horner, (zero + 1, zero, zero, zero), xp.arange(_TERMS, 0.0, -1))
    x = matrix.times(1j * length)
    return (x.times(a3) + a2) * (x * x) + x.times(a1) + a0


def rough_roots(quartic: Quartic) -> Complex[Array, "4 ..."]:
    """The four roots, by Descartes and Cardano. A double root keeps half of its digits."""
    mean, p, r, s = _Depressed.of(quartic)
    # In the factors, a² solves a cubic. Its largest root is the accurate one.
    d0 = p * p + 12 * s
    d1 = -2 * p**3 + 72 * p * s - 27 * r * r
    root = upper_sqrt(d1 * d1 - 4 * d0**3)
    cube_root = ((d1 + xp.where((d1.conj() * root).real < 0, -root, root)) / 2) ** (1 / 3)
    branches = [cube_root * np.exp(2j * np.pi * turn / 3) for turn in range(3)]
    a2, *others = [-(2 * p + branch + d0 * inverse(branch)) / 3 for branch in branches]
    for other in others:
        a2 = xp.where(abs2(other) > abs2(a2), other, a2)
    a = upper_sqrt(a2)
    first_split = upper_sqrt(-a2 - 2 * p + 2 * r * inverse(a))
    second_split = upper_sqrt(-a2 - 2 * p - 2 * r * inverse(a))
    return mean + xp.stack([-a + first_split, -a - first_split, a + second_split, a - second_split]) / 2


def factored(quartic: Quartic, roots: Array, *, differentiable: bool) -> tuple[Array, Array, Array, Array]:
    """The mean of the roots, and a, b and c of the quartic as (y² + ay + b)(y² − ay + c), where y = x − mean.

    The factors start from the first two and the last two rough `roots`. Newton's method then runs without derivatives
    until it settles. If the result is to be `differentiable`, two more steps carry those of the first three orders.
    """
    depressed = _Depressed.of(quartic)
    fixed = stop_gradient(depressed)

    def advance(state: tuple[_Factors, Array, int]) -> tuple[_Factors, Array, int]:
        old, _, steps = state
        new = _newton_step(old, fixed)
        moved = abs2(new.b - old.b) + abs2(new.c - old.c)
        return new, (moved > 1e-14 * xp.minimum(abs2(new.b), abs2(new.c))).any(), steps + 1

    def is_moving(state: tuple[_Factors, Array, int]) -> Array:
        _, moving, steps = state
        return moving & (steps < _MOST_STEPS)

    y = roots - fixed.mean
    start = _Factors(a=-y[0] - y[1], b=y[0] * y[1], c=y[2] * y[3])
    factors, _, _ = while_loop(is_moving, advance, (start, xp.array(True), 0))
    if differentiable:
        factors, _ = scan(lambda factors, _: (_newton_step(factors, depressed), None), factors, np.arange(2))
    return depressed.mean, *factors


def _newton_step(factors: _Factors, quartic: _Depressed) -> _Factors:
    """One step on the three equations b + c − a² = p, a (c − b) = r and bc = s."""
    a, b, c = factors
    total = b + c
    gap = c - b
    p_error = total - a * a - quartic.p
    r_error = a * gap - quartic.r
    mixed_error = total * p_error - 2 * (b * c - quartic.s)
    over_resultant = inverse(2 * a * a * total + gap * gap)
    a_step = (a * mixed_error - gap * r_error) * over_resultant
    gap_step = -(2 * a * total * r_error + gap * mixed_error) * over_resultant
    return _Factors(
        a=a + a_step,
        b=b + a * a_step - (p_error + gap_step) / 2,
        c=c + a * a_step - (p_error - gap_step) / 2,
    )
