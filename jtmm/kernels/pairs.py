"""The sum of overlaps over every pair of plane waves in two beams, done directly."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.kernels.layer import Wave
from jtmm.kernels.overlap import Tensor, overlap, product


def pair_sum(tensor: Tensor, pumps: Sequence[Wave], probes: Sequence[Wave], depth: Array | None) -> list[Array]:
    """For each probe, Σ over m of the overlap of first[m] · second[n − m] with probe[n].

    The first pump goes by in blocks, so memory grows as N. Shifted copies of the second are made once, after which
    each block reads and writes only contiguous slices.
    """
    first, second = pumps
    size = len(first.q) + len(second.q) - 1
    block = min(len(first.q), _block(len(second.q)))
    blocks, width = -(-len(first.q) // block), len(second.q) + block - 1
    rows = _gather(first, np.arange(blocks * block).reshape(blocks, block, 1))
    shifted = _gather(second, jnp.arange(width) - jnp.arange(block)[:, None])
    padding = blocks * block - len(first.q)
    padded = jax.tree.map(lambda array: jnp.pad(array, (0, padding), "edge"), list(probes))

    @jax.checkpoint
    def partial_sums(start: Array, row: Wave) -> list[Array]:
        source = product(tensor, (row, shifted))
        window = jax.tree.map(lambda array: lax.dynamic_slice(array, (start,), (width,)), padded)
        return [overlap(source, probe, depth).sum(0) for probe in window]

    def add(totals: list[Array], item: Any) -> tuple[list[Array], None]:
        start = (item[0],)
        return [
            lax.dynamic_update_slice(total, lax.dynamic_slice(total, start, (width,)) + part, start)
            for total, part in zip(totals, partial_sums(*item), strict=True)
        ], None

    zeros = [jnp.zeros(size + padding, complex) for _ in probes]
    totals, _ = lax.scan(add, zeros, (jnp.arange(blocks) * block, rows))
    return [total[:size] for total in totals]


def _block(width: int) -> int:
    """Rows at a time: as many as fill a GPU, or few enough for a CPU's cache and for the shifted copies to be cheap."""
    return max(1, min(2**15 // width, width // 12) if jax.default_backend() == "cpu" else 2**22 // width)


def _gather(wave: Wave, index: Any) -> Wave:
    """The plane waves at `index`, with no field where that is out of range."""
    inside = jnp.clip(index, 0, len(wave.q) - 1)
    taken = jax.tree.map(lambda array: array[inside], wave)
    return taken._replace(E={axis: jnp.where(inside == index, field, 0) for axis, field in taken.E.items()})
