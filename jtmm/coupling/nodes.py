"""The sum of overlaps over every choice of plane waves from several beams, done by FFT at the nodes of a rule.

At one depth that sum is a convolution. So for one term of p, and a rule of nodes zₙ with weights wₙ,

    sum = E_probe · Σₙ wₙ f_probe(zₙ) convolve(first(zₙ), second(zₙ))
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtmm.coupling.landing import Landing
from jtmm.coupling.overlap import Tensor
from jtmm.coupling.rules import Frame, Node, NodeTable, Span, UnitNodes
from jtmm.coupling.terms import are_same
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.control import first_terms
from jtmm.numerics.elementary import expi
from jtmm.planar.waves import Length, Vector, Wave, added, times

_WAVES_IN_CACHE = 2**14


class Integrand(NamedTuple):
    """One term of p, times a probe's f(z)."""

    tensor: Tensor
    pumps: Sequence[Wave]  # one wave of each factor
    probe: Wave
    landing: Landing
    frame: Frame
    centred_kz: list[Array]  # of each pump and then of the probe

    @staticmethod
    def of(tensor: Tensor, pumps: Sequence[Wave], probe: Wave, landing: Landing, frame: Frame) -> "Integrand":
        indices = [xp.indices(pump.kz.shape, float, sparse=True) for pump in pumps]
        centred_kz = frame.centred([*pumps, probe], [*indices, landing.indices])
        return Integrand(tensor, pumps, probe, landing, frame, centred_kz)

    def p_at(self, node: Node) -> Vector:
        """p at a node, in the frame."""

        def field(place: int) -> Vector:
            pump = self.pumps[place]
            return times(pump.E, node.factor(pump, self.centred_kz[place]))

        if are_same(self.pumps):
            fields = [field(0)] * len(self.pumps)
        else:
            fields = [field(place) for place in range(len(self.pumps))]
        return self.landing.convolve(self.tensor, fields)

    def weight_at(self, node: Node) -> Array:
        """What multiplies p there: the node's weight, the phase that the frame takes out, and the probe's f."""
        common = node.weight * expi(self.frame.mismatch * node.t)
        return common * node.factor(self.probe, self.centred_kz[-1])


def nodes_per_block(landing: Landing) -> int:
    """How many nodes NumPy takes at once: enough to hide Python's overhead, and few enough for the cache."""
    return max(1, _WAVES_IN_CACHE // math.prod(landing.shape))


def node_sum(integrand: Integrand, nodes: UnitNodes, thickness: Length | None) -> Vector:
    """In NumPy, the vector whose product with the probe's E is its overlap with all that the pumps drive."""
    block = nodes_per_block(integrand.landing)
    pump_axes = (None,) * len(integrand.landing.shape)
    probe_axes = (None,) * integrand.probe.kz.ndim  # there are other ones if it is aimed off the grid
    total: Vector = {}
    for start in range(0, len(nodes.x), block):
        some = slice(start, start + block)
        p = integrand.p_at(integrand.frame.placed(nodes.at((some, *pump_axes)), thickness))
        weight = integrand.weight_at(integrand.frame.placed(nodes.at((some, *probe_axes)), thickness))
        total = added(total, {axis: (component * weight).sum(0) for axis, component in p.items()})
    return total


def traced_node_sum(integrand: Integrand, table: NodeTable, span: Span, thickness: Length | None) -> Vector:
    """The same in JAX, for a rule that is not known until the program runs."""

    def term(number: Array) -> Vector:
        node = integrand.frame.placed(table.nodes.at(span.start + number), thickness)
        # Under `vmap`, the loop goes on to the end of the longest rule of the batch.
        node = node._replace(weight=xp.where(number < span.size, node.weight, 0))
        node = node._replace(t=xp.where(number < span.size, node.t, 0))
        return times(integrand.p_at(node), integrand.weight_at(node))

    return first_terms(term, span.size, np.diff(table.starts).max())
