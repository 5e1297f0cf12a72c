"""Running a function of one problem over a batch of them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GPU_BEAMS = 64


def over_batch(function: Callable[[Any], Any], tree: Any, rank: int, *, serial: bool = False) -> Any:
    """Map `function` over the first `rank` axes of every array. An axis of length 1 is shared, and never copied.

    A beam is a batch already, so beams go `serial`: one at a time on a CPU, which bounds the memory.
    """
    if rank == 0:
        return function(tree)
    leaves, structure = jax.tree.flatten(tree)
    mapped = {number: leaf for number, leaf in enumerate(leaves) if len(leaf) != 1} or {0: leaves[0]}

    def one(own: dict[int, Array]) -> Any:
        element = [own[number] if number in own else leaf[0] for number, leaf in enumerate(leaves)]
        return over_batch(function, structure.unflatten(element), rank - 1, serial=serial)

    if not serial:
        return jax.vmap(one)(mapped)
    wide = rank == 1 and jax.default_backend() != "cpu"
    return lax.map(jax.checkpoint(one), mapped, batch_size=_GPU_BEAMS if wide else None)


def element(tree: Any, index: tuple[int, ...]) -> Any:
    """One problem of a batch."""
    return jax.tree.map(lambda leaf: leaf[tuple(np.minimum(index, np.array(leaf.shape[: len(index)], int) - 1))], tree)


def in_blocks(function: Callable[[Array], Any], values: Array, most: int) -> Any:
    """`function(values)`, for a function that keeps the first axis, in equal blocks of at most `most` rows."""
    blocks = -(-len(values) // max(1, most))
    if blocks <= 1:
        return function(values)
    size = -(-len(values) // blocks)
    padded = jnp.pad(values, (0, blocks * size - len(values)), "edge").reshape(blocks, size)
    results = lax.map(jax.checkpoint(function), padded)
    return jax.tree.map(lambda array: array.reshape(blocks * size, *array.shape[2:])[: len(values)], results)
