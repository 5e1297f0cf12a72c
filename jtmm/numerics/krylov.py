"""Linear equations whose matrix is known only by what it does to a vector. Each row of a batch has its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jtmm.numerics.arrays import Array, with_row, xp
from jtmm.numerics.control import count_loop, while_loop

Vector = Float[Array, "*row size"]
PerRow = Float[Array, "*row"]

_MOST_STORED = 2**24  # numbers in the directions of one system
_FEWEST_DIRECTIONS = 30
_MOST_DIRECTIONS = 120
_TINY = 1e-300


def length(vector: Vector) -> PerRow:
    """The Euclidean norm."""
    return xp.sqrt(inner(vector, vector))


def inner(first: Vector, second: Vector) -> PerRow:
    """The scalar product."""
    return xp.einsum("...n,...n->...", first, second)


class Solved(NamedTuple):
    """An approximate solution."""

    x: Vector
    residual: PerRow  # over that of x = 0


class _Search(NamedTuple):
    """The directions so far. Their images under the matrix are orthonormal."""

    found: Int[Array, ""]
    directions: Float[Array, "most *row size"]
    images: Float[Array, "most *row size"]
    following: Vector  # the direction to try next
    x: Vector
    residual: Vector


def gmres(times: Callable[[Vector], Vector], right_side: Vector, tolerance: PerRow | float) -> Solved:
    """The x that leaves the least residual of `times(x) = right_side`, among ever more directions.

    This is the simpler GMRES of Walker and Zhou, which needs no small system of its own. `times` is only ever given
    vectors of length 1 or 0. The search ends at a relative residual of `tolerance`, or when it has no more room.
    """
    size = right_side.shape[-1]
    most = int(np.clip(_MOST_STORED // size, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))
    whole = length(right_side)

    def is_open(search: _Search) -> Array:
        return length(search.residual) > tolerance * whole

    def goes_on(search: _Search) -> Array:
        return is_open(search).any() & (search.found < most)

    def widened(search: _Search) -> _Search:
        def less_share(number: Array, pair: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            direction, image = pair
            share = inner(search.images[number], image)[..., None]
            return direction - share * search.directions[number], image - share * search.images[number]

        direction, image = count_loop(0, search.found, less_share, (search.following, times(search.following)))
        over_length = xp.where(is_open(search), 1 / (length(image) + _TINY), 0)[..., None]
        image = image * over_length
        direction = direction * over_length
        step = inner(image, search.residual)[..., None]
        return _Search(
            found=search.found + 1,
            directions=with_row(search.directions, search.found, direction),
            images=with_row(search.images, search.found, image),
            following=image,
            x=search.x + step * direction,
            residual=search.residual - step * image,
        )

    start = _Search(
        found=xp.zeros((), int),
        directions=xp.zeros((most, *right_side.shape)),
        images=xp.zeros((most, *right_side.shape)),
        following=right_side / (whole + _TINY)[..., None],
        x=xp.zeros_like(right_side),
        residual=right_side,
    )
    end = while_loop(goes_on, widened, start)
    return Solved(end.x, length(end.residual) / (whole + _TINY))
