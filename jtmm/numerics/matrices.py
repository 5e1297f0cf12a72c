"""Small matrices, one for each element of a batch. Their rows and columns are the two first axes of an array.

All is plain arithmetic, so it differentiates to any order and needs no library of linear algebra on the device.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jtmm.numerics.arrays import Array, set_at, xp
from jtmm.numerics.control import traced_once
from jtmm.numerics.elementary import inverse


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Matrix:
    """Matrices, written like numbers: `*` is their product, with a matrix or a vector, and 1 is the identity.

    A vector has its components on its first axis. The axes of the batch come last, and broadcast.
    """

    entries: Array

    __array_ufunc__ = None  # so that NumPy leaves `array - matrix` to this class

    @staticmethod
    def of(rows: Sequence[Sequence[Any]]) -> "Matrix":
        """From numbers or arrays, row by row."""
        flat = xp.stack(xp.broadcast_arrays(*(xp.asarray(entry, complex) for row in rows for entry in row)))
        return Matrix(flat.reshape(len(rows), len(rows[0]), *flat.shape[1:]))

    @staticmethod
    def diagonal(first: Any, second: Any) -> "Matrix":
        return Matrix.of([[first, 0], [0, second]])

    def __getitem__(self, place: tuple[Any, Any]) -> Array:
        return self.entries[place]

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Matrix):
            return Matrix(_product(*_aligned(self.entries, other.entries)))
        return _product(*_aligned(self.entries, other[:, None]))[:, 0]

    def __add__(self, other: Any) -> "Matrix":
        mine, theirs = _aligned(self.entries, self._entries_of(other))
        return Matrix(mine + theirs)

    def __sub__(self, other: Any) -> "Matrix":
        mine, theirs = _aligned(self.entries, self._entries_of(other))
        return Matrix(mine - theirs)

    def __rsub__(self, other: Any) -> "Matrix":
        mine, theirs = _aligned(self.entries, self._entries_of(other))
        return Matrix(theirs - mine)

    def __neg__(self) -> "Matrix":
        return Matrix(-self.entries)

    def _entries_of(self, other: Any) -> Array:
        """Those of a matrix, or of a number times the identity."""
        if isinstance(other, Matrix):
            return other.entries
        number = xp.asarray(other, self.entries.dtype)
        size = len(self.entries)
        return xp.where(np.eye(size, dtype=bool).reshape(size, size, *(1,) * number.ndim), number, 0)

    def times(self, factor: Any) -> "Matrix":
        """Each matrix times a number."""
        mine, factor = _aligned(self.entries, xp.asarray(factor)[None, None])
        return Matrix(mine * factor)

    def blocks(self) -> list["Matrix"]:
        """The four quarters of a 4×4 matrix, row by row."""
        halves = slice(2), slice(2, 4)
        return [Matrix(self[rows, columns]) for rows in halves for columns in halves]

    @property
    def trace(self) -> Array:
        """Of a 2×2 matrix, as all that follows is."""
        return self[0, 0] + self[1, 1]

    @property
    def determinant(self) -> Array:
        return self[0, 0] * self[1, 1] - self[0, 1] * self[1, 0]

    @property
    def adjugate(self) -> "Matrix":
        swapped, signs = _aligned(self.entries[::-1, ::-1].swapaxes(0, 1), np.array([[1, -1], [-1, 1]], complex))
        return Matrix(swapped * signs)

    @property
    def inverse(self) -> "Matrix":
        """It is 0 for a singular matrix."""
        return self.adjugate.times(inverse(self.determinant))


def _aligned(first: Any, second: Any) -> tuple[Array, Array]:
    """Two arrays of matrices, of which the one with fewer batch axes gets more behind its rows and columns."""
    missing = first.ndim - second.ndim
    if missing > 0:
        second = second.reshape(*second.shape[:2], *(1,) * missing, *second.shape[2:])
    if missing < 0:
        first = first.reshape(*first.shape[:2], *(1,) * -missing, *first.shape[2:])
    return first, second


@traced_once
def _product(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[None]).sum(1)


def inverse_3x3(matrix: Matrix) -> Matrix:
    """Its columns are the cross products of the matrix's rows, over the determinant."""
    rows = matrix.entries
    cofactors = xp.cross(xp.roll(rows, -1, 0), xp.roll(rows, -2, 0), axis=1)
    determinant = (rows[0] * cofactors[0]).sum(0)
    return Matrix(cofactors.swapaxes(0, 1)).times(inverse(determinant))


def eliminated(matrix: Matrix) -> tuple[Matrix, Array]:
    """The inverse of a real matrix that is 1 less a contraction, and so needs no pivoting, and its pivots."""
    size = len(matrix.entries)
    identity = Matrix(xp.zeros_like(matrix.entries)) + 1
    rows = xp.concatenate([matrix.entries, identity.entries], axis=1)
    pivots = []
    for place in range(size):
        pivot = rows[place, place]
        row = rows[place] / xp.where(pivot == 0, 1, pivot)
        rows = set_at(rows - rows[:, place, None] * row, place, row)
        pivots.append(pivot)
    return Matrix(rows[:, size:]), xp.stack(pivots)
