"""Homogeneous slices that stand for a changing permittivity, to the fourth order in their thickness.

A step of Magnus's commutator-free method is two slices of half its depth. With u from 0 to 1 across the step, each is
a weighted mean of the coefficients of Maxwell's equations:

    first = ∫ (3 − 4u) c(u) du,        second = ∫ (4u − 1) c(u) du

Those coefficients are linear in εx, εy and 1/εz. The integrals are taken over cells with two Gauss nodes each.
"""

import functools
import math

import numpy as np
from jaxtyping import Complex, Float

from jtmm.materials.base import with_elements
from jtmm.model.slicing import ProfileRows
from jtmm.numerics.arrays import Array, set_at, xp
from jtmm.numerics.elementary import inverse
from jtmm.numerics.stencils import Stencil

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


def nodes_in_step(cells: int) -> Float[np.ndarray, " node"]:
    """The u at which `sliced` needs the permittivity."""
    return ((np.arange(cells)[:, None] + _GAUSS) / cells).ravel()


def sliced(eps: Complex[Array, "node element *#wave"], steps: int) -> Complex[Array, "slice axis *#wave"]:
    """The slices, from ε at the `nodes_in_step` of one step after another. Even an isotropic ε gives uniaxial ones."""
    coefficients = _exchanged(with_elements(eps, max(eps.shape[1], 3), axis=1))
    by_step = coefficients.reshape(steps, -1, *coefficients.shape[1:])
    u = nodes_in_step(by_step.shape[1] // 2)
    weights = np.stack([3 - 4 * u, 4 * u - 1]) / len(u)
    means = xp.tensordot(weights, by_step, (1, 1)).swapaxes(0, 1)
    return _exchanged(means.reshape(2 * steps, *means.shape[2:]))


def _exchanged(eps: Complex[Array, "row element *#wave"]) -> Complex[Array, "row element *#wave"]:
    """The matrix that gives (Dx, Dy, Ez) from (Ex, Ey, Dz), which are continuous. Done twice, it gives ε again."""
    over_zz = inverse(eps[:, -1])
    if eps.shape[1] == 3:
        return set_at(eps, np.s_[:, -1], over_zz)
    xx, xy, xz, yx, yy, yz, zx, zy, _ = eps.swapaxes(0, 1)
    rows = (
        (xx - xz * zx * over_zz, xy - xz * zy * over_zz, xz * over_zz),
        (yx - yz * zx * over_zz, yy - yz * zy * over_zz, yz * over_zz),
        (-zx * over_zz, -zy * over_zz, over_zz),
    )
    return xp.stack([element for row in rows for element in row], axis=1)


def graded_slices(
    table: Complex[Array, "node element *#wave"], rows: ProfileRows, steps: int, stride: int
) -> Complex[Array, "slice axis *#wave"]:
    """Those of a graded layer, from its table. With a `stride` of 2, a function's odd nodes are left out."""
    if not rows.is_exact:
        table = table[::stride]
    return sliced(_stencil(len(table) - 1, steps, rows.is_exact).read(table), steps)


@functools.lru_cache(maxsize=16)
def _stencil(cells: int, steps: int, is_exact: bool) -> Stencil:
    """The quadrature is as fine as the table, so that a feature within one step still counts."""
    depths = (np.arange(steps)[:, None] + nodes_in_step(math.ceil(cells / steps))).ravel() / steps
    if is_exact:
        return Stencil.parabolic(cells, depths)
    return Stencil.smooth(cells, depths)
