"""Linear recurrences along a first axis, in a few passes over whole arrays in place of a loop over their rows."""

from collections.abc import Callable

from jtmm.numerics.arrays import Array, xp

Product = Callable[[Array, Array], Array]


def recurrence(factors: Array, gains: Array, product: Product, *, reverse: bool = False) -> Array:
    """All the x of x[n] = factors[n]·x[n − 1] + gains[n], from nothing before the first. In `reverse`, n + 1 leads.

    Each pass doubles the number of earlier rows that every x has taken in.
    """
    if reverse:
        return recurrence(factors[::-1], gains[::-1], product)[::-1]
    reach = 1
    while reach < len(gains):
        gains = xp.concatenate([gains[:reach], gains[reach:] + product(factors[reach:], gains[:-reach])])
        if 2 * reach < len(gains):
            factors = xp.concatenate([factors[:reach], product(factors[reach:], factors[:-reach])])
        reach *= 2
    return gains
