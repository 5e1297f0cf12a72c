"""A long scan of strong plane waves over one pump's intensity, from a few solutions.

Where it does not switch, the light is a smooth function of that intensity. A polynomial through Chebyshev's points then
gives all the rest, and one through every other point checks it.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy.polynomial import Chebyshev

from jtmm.model.arrays import Problem
from jtmm.model.strong import with_company
from jtmm.numerics.batches import count
from jtmm.numerics.checks import is_known
from jtmm.sampling.estimate import FLOOR, Tree

_NODES = 25
_LONG = 4 * _NODES
_MARGIN = 4  # the polynomial's share of rtol is so many times smaller


class Scan(NamedTuple):
    """A batch in which nothing varies but one intensity."""

    at_nodes: Problem  # with a few intensities in its place
    intensities: Float[np.ndarray, "*batch"]
    order: int  # of the powers in that intensity, for weak light

    def powers(self, at_nodes: Tree) -> Tree | None:
        """Those of the whole batch. None if the light switches or a node has no value."""
        if not (is_known(at_nodes) and np.isfinite(jax.tree.leaves(at_nodes)).all()):
            return None
        fine = jax.tree.map(lambda values: self._between(values, stride=1), at_nodes)
        coarse = jax.tree.map(lambda values: self._between(values, stride=2), at_nodes)
        powers = np.stack(jax.tree.leaves(fine))
        errors = abs(powers - np.stack(jax.tree.leaves(coarse)))
        scales = np.maximum(abs(powers), FLOOR * abs(powers).sum(0))
        if not (errors <= self.at_nodes.strong.rtol / _MARGIN * scales).all():
            return None
        return jax.tree.map(abs, fine)

    def _between(self, at_nodes: np.ndarray, stride: int) -> np.ndarray:
        nodes = _nodes_across(self.intensities)
        efficiencies = np.ravel(at_nodes) / nodes**self.order
        polynomial = Chebyshev.fit(nodes[::stride], efficiencies[::stride], deg=(_NODES - 1) // stride)
        return polynomial(self.intensities) * self.intensities**self.order


def _nodes_across(intensities: np.ndarray) -> np.ndarray:
    return intensities.min() + np.ptp(intensities) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2


def scan_of(problem: Problem) -> Scan | None:
    """None unless the problem is a long scan of strong, steady plane waves, whose numbers are known."""
    if problem.strong is None or problem.coordinates or not is_known(problem):
        return None
    whole = with_company(problem)
    varying = [leaf for leaf in jax.tree.leaves(whole) if count(leaf, problem.rank) > 1]
    scanned = [pump for pump in whole.pumps if count(pump.strength, problem.rank) >= _LONG]
    if len(varying) != 1 or not scanned:
        return None
    intensities = np.asarray(scanned[0].strength)
    if not 0 < intensities.min() < intensities.max():
        return None

    def on_nodes(leaf: np.ndarray) -> np.ndarray:
        if count(leaf, problem.rank) == 1:
            return leaf
        return _nodes_across(intensities).reshape(-1, *(1,) * (problem.rank - 1))

    order = 0
    if problem.mixing is not None:
        order = sum(factor is scanned[0] for factor in problem.factors)
    return Scan(jax.tree.map(on_nodes, problem), intensities, order)
