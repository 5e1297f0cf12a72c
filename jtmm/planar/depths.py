"""Reading a solution for steady plane waves at many depths at once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jtmm.numerics.arrays import Array, is_numpy
from jtmm.numerics.batches import join
from jtmm.numerics.control import for_each
from jtmm.planar.medium import Cut
from jtmm.planar.respond import Solution
from jtmm.planar.sources import SolvedDrive

_MOST_CROSSINGS = 2**16  # depths times waves times layers, in one block


def at_depths(read: Callable[[Solution, Cut], Any], solution: Solution, z: Float[Array, " depth"]) -> Any:
    """`read` at the cut of each depth, on a first axis. It must use only the solution and the cut that it is handed.

    NumPy repeats the waves once for each depth, so that all the depths are one set of waves with a cut for each.
    """
    if not is_numpy():
        return jax.vmap(lambda depth: read(solution, solution.medium.cut(depth)))(z)
    if isinstance(solution.drive, SolvedDrive):  # its slices are too many to repeat
        return for_each(lambda depth: read(solution, solution.medium.cut(depth)), z)
    per_depth = solution.waves.beta.size * len(solution.medium.thickness)
    blocks = np.array_split(np.asarray(z), max(1, min(len(z), len(z) * per_depth // _MOST_CROSSINGS)))
    return join(*(_at_once(read, solution, block) for block in blocks))


def _at_once(read: Callable[[Solution, Cut], Any], solution: Solution, z: np.ndarray) -> Any:
    wave_shape = solution.waves.beta.shape
    waves = solution.waves.beta.size
    rows = len(z) * waves

    def repeated(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | np.generic):
            return leaf
        if not wave_shape:
            return np.broadcast_to(np.asarray(leaf)[..., None], (*leaf.shape, rows))
        if leaf.ndim == 0:
            return leaf
        return np.tile(leaf, len(z))

    def by_depth(array: Any) -> np.ndarray:
        own_shape = np.shape(array)[:-1]
        array = np.broadcast_to(array, (*own_shape, rows)).reshape(*own_shape, len(z), *wave_shape)
        return np.moveaxis(array, len(own_shape), 0)

    solution = jax.tree.map(repeated, solution)
    depths: Any = np.repeat(z, waves)
    return jax.tree.map(by_depth, read(solution, solution.medium.cut(depths)))
