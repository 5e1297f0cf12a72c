"""The equation of a layer that has a whole permittivity tensor, and its forward and backward pair of waves.

With U = (Ey, hy) and V = (−hx, Ex), the fields ψ = (U, V) obey dψ/dζ = iΔψ for a 4×4 matrix Δ. Much here is in the
variables a = (U + V)/2 and b = (U − V)/2. The flux is |a|² − |b|², so in a passive medium every matrix that leads from
arriving waves to leaving ones is bounded.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from jtmm.numerics.arrays import Array, stop_gradient, stored, xp
from jtmm.numerics.control import traced_once
from jtmm.numerics.elementary import inverse, upper_sqrt
from jtmm.numerics.matrices import Matrix
from jtmm.numerics.quartics import Quartic, factored, rough_roots
from jtmm.planar.medium import Beta, Permittivity

_LOSS = 1e-5  # added to ε, so that every wave decays one way and can be told forward or backward


class Blocks(NamedTuple):
    """A 4×4 matrix that acts on (a, b), by its 2×2 blocks. The first letter is what comes out."""

    aa: Matrix
    ab: Matrix
    ba: Matrix
    bb: Matrix

    @staticmethod
    def of(matrix: Matrix) -> "Blocks":
        """From one that acts on (U, V)."""
        return Blocks.from_quarters(*matrix.blocks())

    @staticmethod
    def from_quarters(UU: Matrix, UV: Matrix, VU: Matrix, VV: Matrix) -> "Blocks":
        """The same, from the 2×2 blocks of that one."""
        return Blocks(
            aa=(UU + UV + VU + VV).times(0.5),
            ab=(UU - UV + VU - VV).times(0.5),
            ba=(UU + UV - VU - VV).times(0.5),
            bb=(UU - UV - VU + VV).times(0.5),
        )


class Pair(NamedTuple):
    """The two forward waves of a layer with their a as coordinates, or the two backward ones with their b."""

    other: Matrix  # gives their b from their a, or the reverse
    generator: Matrix  # their coordinates change as exp(i·generator·ζ)
    from_a: Matrix  # with `from_b`, gives their coordinates in any field
    from_b: Matrix


def equation(eps: Permittivity, beta: Beta) -> tuple[Matrix, Quartic]:
    """Δ, and the quartic det(q − Δ)."""
    eps, beta = stored((eps, beta))
    xx, xy, xz, yx, yy, yz, zx, zy, zz = eps
    beta = beta + 0j
    over_zz = inverse(zz)
    # Inserting Ez = −(β hy + εzx Ex + εzy Ey)/εzz changes the elements in the plane, and leaves the others times β/εzz.
    xx = xx - xz * zx * over_zz
    xy = xy - xz * zy * over_zz
    yx = yx - yz * zx * over_zz
    yy = yy - yz * zy * over_zz
    xz, yz, zx, zy = (beta * (element * over_zz) for element in (xz, yz, zx, zy))
    b_of_s = yy - beta**2
    b_of_p = (zz - beta**2) * over_zz
    matrix = Matrix.of(
        [
            [0, 0, 1, 0],
            [xy, -xz, 0, xx],
            [b_of_s, -yz, 0, yx],
            [-zy, b_of_p, 0, -zx],
        ]
    )
    # The quartic is (q² − b_of_s)(q² + slope q + level), less a term that is linear in q and couples s to p.
    slope = xz + zx
    level = xz * zx - xx * b_of_p
    coupling_level = yx * (b_of_p * xy - xz * zy) - yz * (zx * xy - xx * zy)
    coupling_slope = -yz * xy - yx * zy
    c0 = -b_of_s * level - coupling_level
    c1 = -b_of_s * slope - coupling_slope
    coefficients = xp.stack(xp.broadcast_arrays(c0, c1, level - b_of_s, slope))
    return stored(matrix), Quartic(*stored(coefficients))


def with_diagonal(eps: Permittivity, change: Array | complex) -> Permittivity:
    """ε + change·1, where the change may differ among the waves."""
    wave_axes = max(eps.ndim - 1, np.ndim(change))
    eps = eps.reshape(eps.shape + (1,) * (wave_axes + 1 - eps.ndim))
    return eps + change * np.eye(3).reshape(9, *(1,) * wave_axes)


@traced_once
def _sorted_roots(eps: Permittivity, beta: Beta) -> Complex[Array, "4 *wave"]:
    """Rough values of q, with no derivative. The two that decay forwards come first."""
    _, quartic = equation(with_diagonal(stop_gradient(eps), 1j * _LOSS), stop_gradient(beta.real))
    q = list(stored(rough_roots(quartic)))
    for first, second in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):  # these five swaps sort four numbers
        swap = q[first].imag < q[second].imag
        higher = xp.where(swap, q[second], q[first])
        q[second] = xp.where(swap, q[first], q[second])
        q[first] = higher
    return stored(xp.stack(q))


@traced_once
def wave_numbers(eps: Permittivity, beta: Beta) -> Complex[Array, "4 *wave"]:
    """The four q, the forward ones first, to nearly all their digits but with no derivative."""
    _, quartic = equation(stop_gradient(eps), stop_gradient(beta))
    mean, a, b, c = factored(quartic, _sorted_roots(eps, beta), differentiable=False)
    forward = upper_sqrt(a * a - 4 * b)
    backward = upper_sqrt(a * a - 4 * c)
    return mean + xp.stack([forward - a, -forward - a, a + backward, a - backward]) / 2


@traced_once
def pairs(eps: Permittivity, beta: Beta) -> tuple[Pair, Pair]:
    """The forward and the backward pair. Unlike its single waves, a pair is smooth where those two meet.

    With y = Δ − mean, the quartic is (y² + ay + b)(y² − ay + c), and the first factor vanishes on the forward waves. A
    cubic in y that holds the second factor projects onto them.
    """
    matrix, quartic = equation(eps, beta)
    mean, a, b, c = factored(quartic, _sorted_roots(eps, beta), differentiable=True)
    y = matrix - mean
    over_resultant = inverse((c - b) ** 2 + 2 * a * a * (b + c))
    to_unity = y.times(2 * a * over_resultant) + (c - b + 2 * a * a) * over_resultant
    projector = Blocks.of((y * (y - a) + c) * to_unity)
    b_from_a = projector.ba * projector.aa.inverse
    a_from_b = -projector.ab * (1 - projector.bb).inverse
    delta = Blocks.of(matrix)
    forward = Pair(b_from_a, delta.aa + delta.ab * b_from_a, projector.aa, projector.ab)
    backward = Pair(a_from_b, delta.bb + delta.ba * a_from_b, -projector.ba, 1 - projector.bb)
    return stored((forward, backward))
