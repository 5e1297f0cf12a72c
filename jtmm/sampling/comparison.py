"""The error of a result, from two grids."""

import functools
from typing import NamedTuple

import jax

from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.checks import nan_where
from jtmm.numerics.elementary import magnitude
from jtmm.sampling.estimate import Estimate, Tree


class Compared(NamedTuple):
    """The first of two grids, with its errors."""

    first: Estimate
    values: Tree  # with NaN for each that misses `rtol`
    error: Array  # the largest in each problem
    bound: Array  # the same, of the alias bounds alone
    slope_error: Array | float = 0.0  # the largest over its tolerance, if a derivative is being taken


def compared(first: Estimate, second: Estimate, values: Tree, rtol: Array) -> Compared:
    """The first grid's `values`, each with the error (2 |first − second| + alias bound)/scale.

    The `values` may carry derivatives, and the two estimates carry none. `rtol` has the axes of the batch.
    """
    undefined = jax.tree.map(lambda _: False, values)
    if first.undefined is not None:
        undefined = jax.tree.map(xp.logical_or, first.undefined, second.undefined)

    def errors_against(others: Tree) -> Tree:
        return jax.tree.map(_error, first.values, others, first.scales, first.alias_bounds, undefined)

    def checked(value: Array, error: Array, undefined: Array) -> Array:
        allowed = rtol.reshape(rtol.shape + (1,) * (error.ndim - rtol.ndim))
        return nan_where(value, undefined | ~(error <= allowed))

    errors = errors_against(second.values)
    return Compared(
        first=first._replace(values=values),
        values=jax.tree.map(checked, values, errors, undefined),
        error=largest(errors, rtol.ndim),
        bound=largest(errors_against(first.values), rtol.ndim),
    )


def _error(value: Array, other: Array, scale: Array, alias_bound: Array, undefined: Array) -> Array:
    if xp.iscomplexobj(value):
        difference = magnitude(value - other)
    else:
        difference = xp.abs(value - other)
    gap = 2 * difference + alias_bound
    return xp.where(undefined | (gap == 0), 0, gap / scale)


def largest(errors: Tree, rank: int) -> Array:
    """The largest of all the errors in each problem of a batch that has this rank."""
    by_leaf = [error.max(tuple(range(rank, error.ndim)), initial=0) for error in jax.tree.leaves(errors)]
    return functools.reduce(xp.maximum, by_leaf)
