"""A compiled function at many points, in blocks that fit the device."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.numerics.batches import block_bytes, device_room, on_cpu
from jtmm.numerics.checks import Numbers
from jtmm.workflows.lowering import Lowering

BATCH = 64
"""The most vectors in one compiled call. Python, and so Ctrl-C, gets its turn between calls."""


def side_by_side(one: Lowering) -> int:
    """How many evaluations of a program to `vmap` at once: as many as stay in a CPU's cache, or as fill a GPU.

    Its `work` counts a loop's body once, and so misses what a gradient stores for each layer. On a GPU the program is
    therefore compiled, to learn its memory.
    """
    if on_cpu():
        return _vectorising(min(2**24 // one.work, 2**16))
    return fitting(min(64 * device_room() // one.work, 2**24), one.footprint)


def fitting(width: int, bytes_each: float) -> int:
    """At most this width, for evaluations that each allocate so many bytes."""
    return _vectorising(min(width, int(block_bytes() / max(bytes_each, 1))))


def _vectorising(most: int) -> int:
    """A loop vectorises only if the cores share it equally."""
    if most < 256:
        return max(1, most)
    return most - most % 32


def mapped(function: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """`function` of each row, `width` at a time. One at a time there is no `vmap`, and so a `cond` stays a branch."""
    if width == 1:
        return jax.lax.map(function, rows)
    return jax.lax.map(function, rows, batch_size=width)


class RowByRow:
    """A compiled `function(row, *others)` for each of any number of rows.

    The count is traced, so one compilation serves a full batch and a single point. A CPU takes the rows one at a time,
    which leaves the function's `cond` branches as branches. A GPU takes as many side by side as its memory allows.

    Attributes:
        width: How many rows are computed side by side.
        work: The `Lowering.work` of one row.
    """

    def __init__(self, function: Callable[..., Numbers], row: np.ndarray, *others: np.ndarray) -> None:
        of_row = jax.jit(function)  # so that it is traced once, for its shape and for the loop
        alone = None
        width = 1
        if not on_cpu():
            alone = Lowering(of_row, row, *others)
        if alone is not None and alone.digest is not None:  # one that calls back into Python may not allow `vmap`
            width = 2 ** int(math.log2(min(BATCH, side_by_side(alone))))

        def of_block(block: Numbers, others: tuple[Numbers, ...]) -> Numbers:
            if width == 1:
                return of_row(block[0], *others)[None]
            return jax.vmap(lambda row: of_row(row, *others))(block)

        def loop(rows: Numbers, count: Numbers, *others: Numbers) -> Numbers:
            blocks = rows.reshape(-1, width, row.size)
            shape = of_row.eval_shape(rows[0], *others).shape

            def fill(number: Numbers, outputs: Any) -> Any:
                return outputs.at[number].set(of_block(blocks[number], others))

            outputs = jax.lax.fori_loop(0, -(-count // width), fill, jnp.zeros((len(blocks), width, *shape)))
            return outputs.reshape(BATCH, *shape)

        self.width = width
        self.loop = Lowering(loop, np.zeros((BATCH, row.size)), np.int64(0), *others).compile_ahead()
        self.work = (alone or self.loop).work

    def __call__(self, rows: np.ndarray, *others: np.ndarray) -> np.ndarray:
        return np.concatenate([self._batch(rows[row : row + BATCH], others) for row in range(0, len(rows), BATCH)])

    def _batch(self, rows: np.ndarray, others: tuple[np.ndarray, ...]) -> np.ndarray:
        padded = rows[np.minimum(np.arange(BATCH), len(rows) - 1)].astype(float)
        return np.asarray(self.loop(padded, np.int64(len(rows)), *others))[: len(rows)]
