"""A rough face as a graded Bruggeman mixture of its two sides.

At t = z/σ behind the mean face, the deeper side takes the fraction Φ(t), the integral of the normal distribution.
"""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jtmm.materials.base import with_elements
from jtmm.materials.mixtures import bruggeman
from jtmm.model.slicing import REACH, Slicing
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.checks import nan_where
from jtmm.numerics.control import anywhere, cond, scan
from jtmm.numerics.elementary import abs2
from jtmm.numerics.matrices import Matrix, inverse_3x3
from jtmm.planar.medium import Permittivity, is_tensor, principal
from jtmm.planar.slices import nodes_in_step, sliced

_CROWDING = 2.5  # of the steps towards the mean face, where the mixture changes fastest
_CELLS = 2  # of the quadrature, in each step
_CELLS_IF_SHARP = 32
_HIGH_CONTRAST = 0.9  # |a − b|/|a + b|
_MOST_DOUBLINGS = 28  # enough for a metal with Im ε = 1e-6 |ε|


def slice_edges(steps: int) -> Float[np.ndarray, " edge"]:
    """The t of the faces of the slices, of which each step has two of equal depth."""
    of_steps = REACH * np.sinh(_CROWDING * np.linspace(-1, 1, steps + 1)) / np.sinh(_CROWDING)
    return np.interp(np.arange(2 * steps + 1) / 2, np.arange(steps + 1), of_steps)


def slab_depths(steps: int) -> Float[np.ndarray, " slab"]:
    """The thicknesses over σ of all the slabs of a face. See `layout` for the two that are negative."""
    return np.concatenate([[-REACH], np.diff(slice_edges(steps)), [-REACH]])


def face_slabs(before: Permittivity, behind: Permittivity, slicing: Slicing) -> Complex[Array, "slab axis *#wave"]:
    """The permittivities of those slabs."""
    steps = slicing.face_steps

    def slices(cells: int) -> Array:
        fractions = _fractions(steps, cells).reshape(-1, *(1,) * before.ndim)
        if is_tensor(before) and slicing.is_turned:
            return sliced(_of_tensors(before, behind, fractions[:, 0]), steps)
        return sliced(bruggeman(principal(before), principal(behind), fractions), steps)

    # Beside a metal, the mixture has two sharp bends, at the ends of its band of resonances.
    first, second = stop_gradient((principal(before), principal(behind)))
    is_sharp = anywhere(abs2(first - second) > _HIGH_CONTRAST**2 * abs2(first + second))
    mixture = cond(is_sharp, lambda: slices(_CELLS_IF_SHARP), lambda: slices(_CELLS))
    elements = max(len(before), 3)
    return xp.concatenate([with_elements(part, elements, axis=1) for part in (before[None], mixture, behind[None])])


@functools.lru_cache(maxsize=16)
def _fractions(steps: int, cells: int) -> Float[np.ndarray, " node"]:
    edges = slice_edges(steps)[::2]
    t = edges[:-1, None] + np.diff(edges)[:, None] * nodes_in_step(cells)
    return np.array([math.erfc(-place / math.sqrt(2)) / 2 for place in t.ravel()])


def _of_tensors(a: Permittivity, b: Permittivity, f: np.ndarray) -> Complex[Array, "node 9 *#wave"]:
    """Bruggeman's rule, (1 − f)(a − ε)(a + 2ε)⁻¹ + f (b − ε)(b + 2ε)⁻¹ = 0, for tensors that share no axes.

    With C = (1 − f) b + f a, D = √(2f (1 − f)) (b − a) and W = C + 2ε, it is W + D W⁻¹ D = Q = 3C + 2(2f − 1)(b − a).
    That is a continued fraction, whose depth each pass of the loop doubles. It is NaN for a metal without any loss.
    """
    first = Matrix(a.reshape(3, 3, 1, *a.shape[1:]))
    second = Matrix(b.reshape(3, 3, 1, *b.shape[1:]))
    C = second.times(1 - f) + first.times(f)
    D = (second - first).times(np.sqrt(2 * f * (1 - f)))
    Q = C.times(3) + (second - first).times(2 * (2 * f - 1))

    def is_moving(D: Matrix) -> Array:
        return stop_gradient(abs2(D.entries).sum((0, 1)) > 1e-24 * abs2(C.entries).sum((0, 1)))

    def doubled(U: Matrix, D: Matrix) -> tuple[Matrix, Matrix]:
        further = D * inverse_3x3(U) * D
        return U - further.times(2), further

    def step(state: tuple[Matrix, Matrix], _: Any) -> tuple[tuple[Matrix, Matrix], None]:
        return cond(anywhere(is_moving(state[1])), lambda: doubled(*state), lambda: state), None

    (U, rest), _ = scan(step, doubled(Q, D), xp.arange(_MOST_DOUBLINGS))
    W = (Q + U).times(0.5)
    eps = nan_where((W - C).times(0.5).entries, is_moving(rest))
    return eps.reshape(9, *eps.shape[2:]).swapaxes(0, 1)
