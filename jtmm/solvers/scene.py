"""The light at any depth, from which fields and fluxes are read alike for pumps and for generated light."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jtmm.checks import Numbers
from jtmm.kernels.aliasing import Doubts
from jtmm.kernels.layer import Pair, Slab, Vector
from jtmm.kernels.sweep import Cut, cut
from jtmm.solvers.spectra import Axis


class Local(NamedTuple):
    """The plane waves at one depth."""

    fields: dict[str, Pair]
    p: Vector


def layer_at(z: Numbers, edges: Numbers) -> Numbers:
    """The layer at z. An interface belongs to the deeper layer, also where rounding has moved it a little."""
    return (z >= edges * (1 - 1e-14)).sum(-1)


class Scene(NamedTuple):
    """Solved light, at unit strength. It lives inside one trace."""

    axis: Axis
    slabs: Slab
    k0: Array
    at: Callable[[Cut], Local]
    strength: Array  # what a flux is multiplied by, at y = 0
    height: Array | float  # from the flux at y = 0 to that of the whole beam
    peak: Array  # the incident |E| that an enhancement refers to, for a first pump of unit strength
    others: Array | float  # the strengths of the factors of p after the first
    total: Array | float  # the flux whose thousandth is the floor of the tolerance
    doubts: dict[str, Doubts]
    spread: Array | float  # radians per step, from the place and the width of the profile
    inherited: Array | float  # the relative error that the pumps may bring
    driven: tuple[int, ...] = ()  # the layers that hold a source

    def locate(self, z: Array) -> Cut:
        """The cut at z."""
        edges, depth = jnp.cumsum(self.slabs.depth[:-1]), self.k0 * z
        layer = layer_at(depth, edges)
        return cut(self.slabs, layer, depth - edges[jnp.maximum(layer - 1, 0)])
