"""Reading an even table at places that are known before its values are, by the polynomial through nearby nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jtmm.numerics.arrays import in_numpy
from jtmm.numerics.checks import Numbers
from jtmm.numerics.elementary import summed
from jtmm.numerics.interpolation import lagrange

_SMOOTH_TAPS = range(8)
_PARABOLA_TAPS = range(3)


class Stencil(NamedTuple):
    """For each place, the first of the nodes that give its value, and their weights."""

    first: Int[np.ndarray, " place"]
    weights: Float[np.ndarray, "tap place"]

    @staticmethod
    def smooth(cells: int, fractions: Float[np.ndarray, " place"]) -> "Stencil":
        """By the eight nearest nodes, at these fractions of the table's length."""
        places = fractions * cells
        first = np.clip(places.astype(int) - 3, 0, cells - 7)
        return _through(_SMOOTH_TAPS, first, places)

    @staticmethod
    def parabolic(cells: int, fractions: Float[np.ndarray, " place"]) -> "Stencil":
        """By a parabola for each pair of cells. The table may have a corner at every other node."""
        places = fractions * cells
        first = np.minimum(2 * (places.astype(int) // 2), cells - 2)
        return _through(_PARABOLA_TAPS, first, places)

    def read(self, table: Numbers) -> Numbers:
        """The values at the places, from those at the nodes. Both are on a first axis."""
        column = (-1,) + (1,) * (table.ndim - 1)
        return summed(weight.reshape(column) * table[self.first + tap] for tap, weight in enumerate(self.weights))


def _through(taps: Sequence[int], first: np.ndarray, places: Numbers) -> Stencil:
    with in_numpy():
        return Stencil(first, np.asarray(lagrange(taps, places - first)))
