"""Something to compute, and what one grid gives for it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

from jtmm.model.arrays import Problem
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.checks import nan_where
from jtmm.sampling.plan import Sampling
from jtmm.sampling.spectrum import Grid

FLOOR = 1e-3
"""A power that is less than this part of the total is held to `rtol` of that part."""

Tree = Any
"""Any pytree of arrays."""


class Unchecked(NamedTuple):
    """An array among the values that has no tolerance and no derivative."""

    array: Array


def checked_leaves(tree: Tree) -> list[Array]:
    """The arrays of the values, or of a pytree like them, but for those that are `Unchecked`."""
    return [part for part in jax.tree.leaves(tree, is_leaf=_is_unchecked) if not _is_unchecked(part)]


def with_checked_leaves(tree: Tree, leaves: Sequence[Any]) -> Tree:
    """The same pytree, with other arrays in the places of its `checked_leaves`."""
    remaining = iter(leaves)

    def replaced(part: Any) -> Any:
        if _is_unchecked(part):
            return part
        return next(remaining)

    return jax.tree.map(replaced, tree, is_leaf=_is_unchecked)


def floored(values: Tree, floor: Array | float) -> Tree:
    """The scales of values that are held to `rtol` of their size, or of a `floor` if that is more."""
    return jax.tree.map(lambda value: xp.maximum(xp.abs(value), floor), values)


def _is_unchecked(part: Any) -> bool:
    return isinstance(part, Unchecked)


class Estimate(NamedTuple):
    """Values from one grid. The scales, the bounds and `undefined` are pytrees like the values.

    For a batch of steady plane waves that is solved as one set, each value has the axis of those waves last.
    """

    values: Tree
    scales: Tree = None  # what each value's error is measured against; for steady plane waves, only if they are sliced
    alias_bounds: Tree = None  # on the error that a second grid may fail to show
    shortfalls: Array | float = 0.0  # for each axis, a factor by which the samples are known to be too few
    undefined: Tree = None  # where a value is NaN by definition

    @property
    def defined(self) -> Tree:
        """The values, with NaN for those that have none.

        Read it last and outside every loop, so that the NaN cannot reach the gradients of the other values.
        """
        if self.undefined is None:
            return self.values
        return jax.tree.map(nan_where, self.values, self.undefined)

    def with_unchecked(self, extra: Array) -> "Estimate":
        """The pair of these values and an `extra` array, which is `Unchecked`."""
        paired = self._replace(values=(self.values, Unchecked(extra)))
        if self.scales is not None:
            paired = paired._replace(scales=(self.scales, Unchecked(xp.full(extra.shape, xp.inf))))
        if self.alias_bounds is not None:
            paired = paired._replace(alias_bounds=(self.alias_bounds, Unchecked(xp.zeros(extra.shape))))
        if self.undefined is not None:
            paired = paired._replace(undefined=(self.undefined, Unchecked(xp.zeros(extra.shape, bool))))
        return paired


class Observable(NamedTuple):
    """Something to compute for each problem of a batch, in two steps:

        solution = solve(problem, grid)
        estimate = read(problem, solution, *arrays, *options)

    A result keeps its solution, and every observable with the same `solve` starts from that.
    """

    name: str  # in errors
    solve: Callable[[Problem, Grid], Any]
    read: Callable[..., Estimate]
    options: tuple = ()  # they are static
    inside: bool = True  # whether it needs the fields in every layer, which take memory
    needs: Callable[[Problem, Sampling], Sampling] | None = None  # from a sampling to one that can show it
    is_placed: bool = False  # whether it tells where along the stack the light lands, as a window does

    def on(self, problem: Problem, grid: Grid, arrays: tuple) -> Estimate:
        """Both steps."""
        return self.read(problem, self.solve(problem, grid), *arrays, *self.options)

    def suited(self, problem: Problem, sampling: Sampling) -> Sampling:
        """The sampling to start from, if the powers were computed with this one."""
        if self.needs is None:
            return sampling
        return self.needs(problem, sampling)
