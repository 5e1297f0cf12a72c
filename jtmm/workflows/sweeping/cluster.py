"""What the processes of `jax.distributed` tell each other. With one process, these functions change nothing."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jtmm.workflows.sweeping.checkpoint import Block

_END = 0  # in place of a block's length
_FAILED = -1


def from_first(tree: Any) -> Any:
    """The first process's arrays. The others pass arrays of the same shapes and types."""
    if jax.process_count() == 1:
        return tree
    from jax.experimental.multihost_utils import broadcast_one_to_all

    return jax.tree.map(lambda local, sent: sent.astype(np.asarray(local).dtype), tree, broadcast_one_to_all(tree))


def own_share(count: int) -> range:
    """Which of so many rows this process computes for `pooled`."""
    return range(jax.process_index(), count, jax.process_count())


def pooled(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Arrays with one first axis, in which each row is from the process whose `own_share` holds it."""
    if jax.process_count() == 1:
        return arrays
    from jax.experimental.multihost_utils import process_allgather

    rows = np.arange(len(arrays[0]))
    # Each shape compiles a program, so the rows are repeated up to a power of two.
    padding = np.resize(rows, 1 << (len(rows) - 1).bit_length())
    gathered = process_allgather([array[padding] for array in arrays])
    return [np.asarray(copies)[rows % jax.process_count(), rows] for copies in gathered]


def require_same(digest: str) -> None:
    """Raise in every process unless all have the same digest."""
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        local = np.frombuffer(digest.encode(), np.uint8)
        if (process_allgather(local) != local).any():
            raise ValueError("this sweep's processes differ in function, axes or checkpoint; run one script on all.")


def relayed(blocks: Iterable[Block], outputs: list[Any]) -> Iterator[Block]:
    """The blocks that the first process reads, in every process. If it fails, they all do.

    Processes wait for each other only if they make a collective call from the same line, so all take one path here.
    """
    if jax.process_index() != 0:
        blocks = ()
    unread = iter(blocks)
    while True:
        failure: Exception = ValueError("the first process could not use the checkpoint; its error says why.")
        results = None
        header = 0, _END
        try:
            if block := next(unread, None):
                start, results = block
                header = start, len(results[0])
        except (OSError, ValueError) as error:
            failure = error
            header = 0, _FAILED
        start, length = from_first(np.array(header))
        if length == _END:
            return
        if length == _FAILED:
            raise failure
        if results is None:
            results = [np.zeros((length, *output.shape), output.dtype) for output in outputs]
        yield int(start), from_first(results)
