"""What the processes of `jax.distributed` tell each other. With one process, these functions change nothing."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jtmm.workflows.sweeping.checkpoint import Block

_END, _FAILED = 0, -1


def from_first(tree: Any) -> Any:
    """The first process's arrays. The others pass arrays of the same shapes and types."""
    if jax.process_count() == 1:
        return tree
    from jax.experimental.multihost_utils import broadcast_one_to_all

    return jax.tree.map(lambda own, sent: sent.astype(np.asarray(own).dtype), tree, broadcast_one_to_all(tree))


def require_same(digest: str) -> None:
    """Raise in every process unless all have the same digest."""
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        own = np.frombuffer(digest.encode(), np.uint8)
        if (process_allgather(own) != own).any():
            raise ValueError("this sweep's processes differ in function, axes or checkpoint; run one script on all.")


def relayed(blocks: Iterable[Block], outputs: list[Any]) -> Iterator[Block]:
    """The blocks that the first process reads, in every process. If it fails, they all do."""
    if jax.process_index() == 0:
        try:
            for start, results in blocks:
                from_first(np.array([start, len(results[0])]))
                yield start, from_first(results)
        except (OSError, ValueError):
            from_first(np.array([0, _FAILED]))
            raise
        from_first(np.array([0, _END]))
        return
    while (header := from_first(np.zeros(2, int)))[1] != _END:
        if header[1] == _FAILED:
            raise ValueError("the first process could not use the checkpoint; its error says why.")
        yield int(header[0]), from_first([np.zeros((header[1], *output.shape), output.dtype) for output in outputs])
