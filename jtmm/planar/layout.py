"""Which slabs of a medium stand for which layer of the stack.

The core crosses homogeneous slabs. A plain layer is one of them, and the others become several:

    a graded layer        two slices for each step
    a conducting sheet    half of its conductance, the sheet with any source, and the other half
    a mixed face          the layer before it, backwards over the reach of the mixture; the mixture's slices; and the
                          layer behind it, backwards to the mean face
    a factored face       one slab with Névot and Croce's factors

The slabs of a mixed face have no thickness in all. So every layer keeps its own, and the face adds just what the
mixture has that a sharp face has not. A source in a sheet lies between the halves, where the field is the mean of those
on its two sides.
"""

import dataclasses
import enum
import functools
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Bool, Int

from jtmm.model.slicing import Slicing


class Part(enum.IntEnum):
    """What a slab is to its layer, in the order of depth."""

    MIXED_FACE = enum.auto()
    FACTORED_FACE = enum.auto()
    FRONT_HALF = enum.auto()
    BODY = enum.auto()
    BACK_HALF = enum.auto()


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class SlabLayout:
    """The slabs of a slicing. They are made kind by kind, in a pool, and `order` then sorts them by depth."""

    slicing: Slicing

    @property
    def pads_factors(self) -> bool:
        """Whether a factored face lies between two empty slabs. It reads its two sides from its neighbours."""
        return self.slicing.has_error

    @functools.cached_property
    def _pool(self) -> Int[np.ndarray, "pooled 3"]:
        """The layer, the `Part` and the `partners` entry of each slab: see `slabs.medium_of` for their order."""
        slicing = self.slicing
        pair = [1, -1]
        rows = [(layer, Part.BODY, 0) for layer in range(slicing.layers)]
        for steps in slicing.graded:
            rows += [(steps.layer, Part.BODY, partner) for partner in pair] * steps.number
        rows += [(layer, half, 0) for half in (Part.FRONT_HALF, Part.BACK_HALF) for layer in slicing.conducting]
        for layer in slicing.mixed:
            rows += [(layer, Part.MIXED_FACE, partner) for partner in [0, *pair * slicing.face_steps, 0]]
        for _ in range(1 + 2 * self.pads_factors):
            rows += [(layer, Part.FACTORED_FACE, 0) for layer in slicing.factored]
        return np.array(rows)

    @functools.cached_property
    def order(self) -> Int[np.ndarray, " slab"]:
        """The place in the pool of each slab. A graded layer's own is left out, since its slices stand for it."""
        layers, parts, _ = self._pool.T
        order = np.lexsort((parts, layers))
        return order[~np.isin(order, [steps.layer for steps in self.slicing.graded])]

    @property
    def owners(self) -> Int[np.ndarray, " slab"]:
        """The layer for which each slab's absorption counts."""
        return self._pool[self.order, 0]

    def are(self, part: Part) -> Bool[np.ndarray, " slab"]:
        """Which slabs are this part of their layer."""
        return self._pool[self.order, 1] == part

    @property
    def partners(self) -> Int[np.ndarray, " slab"]:
        """1 for the first slice of a step, −1 for the second, and 0 for any other slab."""
        return self._pool[self.order, 2]

    def bodies(self, layers: Sequence[int]) -> Int[np.ndarray, " body"]:
        """The numbers of the slabs that fill some layers."""
        return np.flatnonzero(self.are(Part.BODY) & np.isin(self.owners, layers))

    @property
    def mixed_faces(self) -> Int[np.ndarray, "face slab"]:
        """The numbers of the slabs of each."""
        return np.flatnonzero(self.are(Part.MIXED_FACE)).reshape(-1, 2 * self.slicing.face_steps + 2)


@functools.lru_cache(maxsize=64)
def layout_of(slicing: Slicing) -> SlabLayout:
    """The same object for equal slicings, so that its arrays are found once."""
    return SlabLayout(slicing)
