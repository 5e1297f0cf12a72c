"""What the guard hands to a solver."""

from typing import NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.numerics.checks import Numbers, as_known
from jtmm.sampling.estimate import Tree
from jtmm.sampling.kept import Kept
from jtmm.sampling.plan import Sampling

NOTHING_KEPT = Kept()


class Outcome(NamedTuple):
    """Checked values, in NumPy or in JAX."""

    values: Tree
    error: Numbers | None  # the estimated relative one, if the guard is on
    sampling: Sampling  # that of the problem which needed the most
    kept: Kept = NOTHING_KEPT


def has_bad_input(problem: Problem) -> np.ndarray:
    """Which problems hold a NaN, as those of a result that `jit` or `vmap` made may. No refining can mend them."""
    bad = np.zeros((), bool)
    for leaf in jax.tree.leaves(as_known(problem)):
        bad = bad | np.isnan(leaf).any(tuple(range(problem.rank, leaf.ndim)))
    return bad
