"""Pytrees of arrays as batches: indexing them, joining them, and mapping a function over them in bounded memory."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jtmm.numerics.arrays import is_numpy, xp
from jtmm.numerics.control import for_each, recomputed, side_by_side
from jtmm.numerics.tracing import is_tracer


def take(tree: Any, index: Any) -> Any:
    """Every array of a pytree, indexed alike."""
    return jax.tree.map(lambda array: array[index], tree)


def pick(array: Array, number: Any) -> Array:
    """`array[number]`. The number may be an array like the last axes of `array`, and picks for each of their places."""
    if np.ndim(number) == 0:
        return array[number]
    number = number.reshape((1,) * (array.ndim - number.ndim) + number.shape)
    return xp.take_along_axis(array, number, axis=0)[0]


def join(*trees: Any) -> Any:
    """Pytrees, joined along their first axis."""
    return jax.tree.map(lambda *arrays: xp.concatenate(arrays), *trees)


def stacked(trees: Sequence[Any]) -> Any:
    """Pytrees, stacked on a new first axis."""
    return jax.tree.map(lambda *arrays: xp.stack(arrays), *trees)


def zero_padded(tree: Any, before: int, after: int) -> Any:
    """Every array of a pytree, with zeros added at its ends."""
    return jax.tree.map(lambda array: xp.pad(array, (before, after)), tree)


def device_in_use() -> Any:
    """The device on which JAX computes, unless an array lies on another."""
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if chosen is None:
        return jax.local_devices()[0]
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def on_cpu() -> bool:
    """Whether to choose the block sizes and loops that suit a CPU. Any other device gets wide work."""
    return is_numpy() or device_in_use().platform == "cpu"


def block_bytes() -> int:
    """How much memory one block of work may take: up to an eighth of what JAX has on the device.

    The rest is for the results, a gradient and the user's own arrays. It is a power of two, so that the hosts of one
    sweep agree on it although their free memory differs a little. A device that does not tell is taken to have 8 GB.
    """
    statistics = device_in_use().memory_stats() or {}
    return 2 ** int(math.log2(statistics.get("bytes_limit", 2**33) / 8))


def device_room() -> int:
    """The same in complex numbers."""
    return block_bytes() // 16


def at_once(arrays: int) -> int:
    """How many problems to solve side by side, if each keeps so many complex `arrays` for its layers.

    A CPU pays for each page of fresh memory, and the C library reuses blocks only up to 32 MB, so a block stays below
    that, with a dozen more arrays to work in. But short loops are slow to start, so a deep stack may take up to 256 MB.
    """
    if on_cpu():
        return max(1_850_000 // (arrays + 12), min(2**13, 2**24 // arrays), 1)
    return max(device_room() // (arrays + 12), 1)


def count(tree: Any, rank: int) -> int:
    """How many problems a batch holds."""
    if rank:
        return math.prod(batch_shape(tree, rank))
    return 1


def over_batch(function: Callable[[Any], Any], tree: Any, rank: int, most: int) -> Any:
    """Map `function` over the first `rank` axes of every array, for at most `most` elements at a time.

    An axis of length 1 is shared, and never copied.
    """
    if rank == 0:
        return function(tree)
    leaves, structure = jax.tree.flatten(tree)
    mapped = {number: leaf for number, leaf in enumerate(leaves) if len(leaf) != 1}
    if not mapped:  # a loop needs something to run over
        mapped = {0: leaves[0]}

    def of_row(varying: dict[int, Array]) -> Any:
        shared = {number: leaf[0] for number, leaf in enumerate(leaves) if number not in varying}
        by_number = varying | shared
        element = [by_number[number] for number in range(len(leaves))]
        return over_batch(function, structure.unflatten(element), rank - 1, most)

    rows = most // max(1, math.prod(batch_shape(tree, rank)[1:]))
    if rows <= 1 or is_numpy():  # unlike `vmap`, a loop leaves a `cond` a branch
        return for_each(recomputed(of_row), mapped)
    return in_blocks(functools.partial(side_by_side, of_row), mapped, rows, innermost=rank == 1)


def longest_last(function: Callable[[Any], Any], tree: Any, rank: int) -> Any:
    """`function(tree)` for a whole batch, with a long axis in place of a last one that is too short to vectorise."""
    shape = batch_shape(tree, rank)
    if rank < 2 or shape[-1] >= 16 or max(shape) < 256:
        return function(tree)
    swapped = functools.partial(jax.tree.map, lambda array: array.swapaxes(shape.index(max(shape)), rank - 1))
    return swapped(function(swapped(tree)))


def batch_shape(tree: Any, rank: int) -> tuple[int, ...]:
    """That of the first `rank` axes of all the arrays together."""
    return np.broadcast_shapes(*(leaf.shape[:rank] for leaf in jax.tree.leaves(tree)))


def at_place(index: Sequence[Any]) -> str:
    """The words with which a message names one problem of a batch. There are none if there is no batch."""
    if not index:
        return ""
    return f", at {tuple(map(int, index))} in the batch"


def element(tree: Any, index: tuple[int, ...]) -> Any:
    """One problem of a batch."""
    if not index:
        return tree

    def of_leaf(leaf: Array) -> Array:
        place = np.minimum(index, np.array(leaf.shape[: len(index)], int) - 1)
        if is_tracer(leaf):  # with arrays for indices, JAX compiles one lookup for all the places
            return leaf[tuple(map(jax.device_put, place))]
        return leaf[tuple(place)]

    return jax.tree.map(of_leaf, tree)


def in_blocks(function: Callable[[Any], Any], tree: Any, most: int, *, innermost: bool = False) -> Any:
    """`function(tree)`, for a function that keeps the first axis of arrays, in equal blocks of about `most` rows."""
    rows = len(jax.tree.leaves(tree)[0])
    blocks = max(1, -(-rows // max(1, most)))
    size = -(-rows // blocks)
    if innermost and not is_numpy():
        # Its loop vectorises only if the cores get equal parts, so it gets a length with many divisors.
        size += -size % max((step for step in (4, 12, 48, 240, 1680) if size >= max(256, 32 * step)), default=1)
    if (blocks, size) == (1, rows):
        return function(tree)

    def padded(array: Array) -> Array:
        return xp.pad(array, [(0, blocks * size - rows)] + [(0, 0)] * (array.ndim - 1), "edge")

    tree = jax.tree.map(padded, tree)
    if blocks == 1:
        return jax.tree.map(lambda array: array[:rows], function(tree))
    divided = jax.tree.map(lambda array: array.reshape(blocks, size, *array.shape[1:]), tree)
    results = for_each(recomputed(function), divided)
    return jax.tree.map(lambda array: array.reshape(blocks * size, *array.shape[2:])[:rows], results)
