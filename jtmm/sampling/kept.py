"""What a result keeps of its solver's work, so that reading more of it need not start again."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax

from jtmm.model.arrays import Detector, Problem
from jtmm.sampling.plan import Plan

MOST_KEPT_WAVES = 2**18
"""Plane waves times layers, in all the solutions that one result keeps for a batch of beams."""


class Work(NamedTuple):
    """The plan that was enough for one problem, and the solution on each of its grids unless those were too large."""

    problem: Problem
    solve: Callable[..., Any]  # the step of an `Observable` that made the solutions
    plan: Plan
    solutions: tuple


@jax.tree_util.register_pytree_node_class
class Kept:
    """The solved problems of a plain call. They only save work, so a transform or a pickle leaves them behind."""

    def __init__(self, *solved: Work) -> None:
        self.solved = solved

    def find(self, problem: Problem) -> Work | None:
        """The entry for a problem that has the same numbers, whatever its detector."""
        if not self.solved:
            return None
        if self.solved[0].problem is problem:
            return self.solved[0]
        return self._by_identity.get(_identity(problem))

    def without_solutions(self) -> "Kept":
        """The plans alone."""
        return Kept(*(entry._replace(solutions=()) for entry in self.solved))

    @functools.cached_property
    def _by_identity(self) -> dict[Hashable, Work]:
        return {_identity(entry.problem): entry for entry in reversed(self.solved)}

    def tree_flatten(self) -> tuple[tuple, None]:
        return (), None

    @classmethod
    def tree_unflatten(cls, *_: Any) -> "Kept":
        return cls()

    def __reduce__(self) -> tuple[type, tuple]:
        return Kept, ()


def _identity(problem: Problem) -> Hashable:
    leaves, structure = jax.tree.flatten(problem._replace(detector=Detector()))
    return structure, tuple((leaf.shape, leaf.tobytes()) for leaf in leaves)
