"""What a result keeps of its solver's work, so that reading more of it need not start again."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax

from jtmm.model.arrays import Detector, Problem
from jtmm.sampling.plan import Plan

_MOST_WAVES = 2**18  # in all the solutions that one result keeps for a batch of beams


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
        self.solved = tuple(_within_limit(solved))

    def find(self, problem: Problem) -> Work | None:
        """The entry for a problem that has the same numbers, whatever its detector."""
        wanted = _identity(problem)
        for entry in self.solved:
            if entry.problem is problem or _identity(entry.problem) == wanted:
                return entry
        return None

    def tree_flatten(self) -> tuple[tuple, None]:
        return (), None

    @classmethod
    def tree_unflatten(cls, *_: Any) -> "Kept":
        return cls()

    def __reduce__(self) -> tuple[type, tuple]:
        return Kept, ()


def _within_limit(solved: tuple[Work, ...]) -> list[Work]:
    entries = []
    waves = 0
    for entry in solved:
        if waves > _MOST_WAVES:
            entry = entry._replace(solutions=())
        waves += entry.plan.sampling.size * entry.problem.slabs
        entries.append(entry)
    return entries


def _identity(problem: Problem) -> Hashable:
    leaves, structure = jax.tree.flatten(problem._replace(detector=Detector()))
    return structure, tuple((leaf.shape, leaf.tobytes()) for leaf in leaves)
