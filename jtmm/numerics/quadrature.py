"""Rules for integrals: across one panel, and over a uniform grid that crosses branch points or a hard edge.

At a branch point, such as a critical angle, the integrand is a series in √s on each side, where s is the distance
from the branch point. A plain sum then converges as slowly as √step. The nodes next to the branch point get the weights
that make the sum exact for the first terms of that series.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from jtmm.numerics.arrays import Array, add_at, stop_gradient, xp
from jtmm.numerics.elementary import erf

REACH = 5
"""How many nodes on each side of a branch point have their weights changed."""

BLUR = 4
"""How many cells past a hard edge have a weight that counts."""

PANEL_NODES = 20
_CHEBYSHEV_TERMS = 32
_SUMMED_TERMS = 20  # of a ζ function, before its asymptotic series takes over

# Counted from the last node below a branch point: first those below it, and then those above.
_CHANGED_NODES = np.concatenate([-np.arange(REACH), 1 + np.arange(REACH)])


class Series(NamedTuple):
    """The first terms of an integrand beside a branch point. The fewer they are, the less the weights must change."""

    shared: tuple[int, ...]  # the powers of s that run on through the branch point
    separate: tuple[float, ...]  # the powers of |s| that each side has by itself

    def shortened(self) -> "Series":
        """The series without its last term, whose rule shows the error of this one's."""
        return self._replace(separate=self.separate[:-1])


SINGULAR = Series(shared=(), separate=(-0.5, 0, 0.5, 1, 1.5))
STEP = Series(shared=(), separate=(0, 0.5, 1))

CONTINUOUS = Series(shared=(0,), separate=(0.5, 1, 1.5, 2))
"""A common constant makes the rule far more accurate, because neither side has to be extrapolated."""

ANALYTIC = Series(shared=(0, 1, 2), separate=(0.5, 1.5))
"""An analytic function of √s."""


@functools.cache
def panel() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Twenty Gauss–Legendre nodes and weights on 0…1, and the matrix that integrates from 0 to each node."""
    nodes, weights = legendre.leggauss(PANEL_NODES)
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, PANEL_NODES - 1))
    integrals = legendre.legval(nodes, legendre.legint(to_coefficients, lbnd=-1)).T
    return (nodes + 1) / 2, weights / 2, integrals / 2


def corrections(
    size: int, positions: Float[Array, "*line point"], rules: Sequence[Sequence[Series]]
) -> Float[Array, "rule *line node"]:
    """What to add to the unit weights of lines of nodes that cross branch points, by each of several rules.

    Args:
        size: The number of nodes in a line.
        positions: Those of each line's branch points, in steps from its first node. One far outside has no effect.
        rules: Each has a series for every branch point.
    """
    lines = positions.shape[:-1]
    positions = xp.clip(positions.reshape(-1, positions.shape[-1]), -2.5 * REACH, size + 2.5 * REACH)
    below = xp.floor(positions)
    offset = xp.clip(positions - below, 1e-12, 1 - 1e-12)

    angle = xp.arccos(xp.sqrt(offset) - xp.sqrt(1 - offset))
    polynomials = xp.cos(angle[..., None, None] * np.arange(_CHEBYSHEV_TERMS))
    tables = np.array([[_chebyshev_table(series) for series in rule] for rule in rules])
    changes = (polynomials * tables[:, None]).sum(-1)  # (rule, line, point, changed node)

    # Changes beyond the ends go to a spare node, which is dropped.
    nodes = below[..., None] + _CHANGED_NODES
    nodes = xp.where((nodes >= 0) & (nodes < size), nodes, size).astype(int)
    line = np.arange(len(positions))[:, None, None]
    added = add_at(xp.zeros((len(rules), len(positions), size + 1)), np.s_[:, line, nodes], changes)
    return added[..., :size].reshape(len(rules), *lines, size)


@functools.cache
def _chebyshev_table(series: Series) -> Float[np.ndarray, "node term"]:
    """Each node's change of weight as a Chebyshev series in t = √offset − √(1 − offset), in which it is smooth."""
    t = chebyshev.chebpts1(_CHEBYSHEV_TERMS)
    offsets = (1 + t * np.sqrt(2 - t**2)) / 2
    return np.linalg.solve(chebyshev.chebvander(t, _CHEBYSHEV_TERMS - 1), _least_changes(offsets, series)).T


def _least_changes(offsets: Float[np.ndarray, " offset"], series: Series) -> Float[np.ndarray, "offset node"]:
    """The least changes δ of the `_CHANGED_NODES` with Σ δ f = ∫ f − Σ f, for every term f of a series.

    The branch point lies `offsets` steps above the last node below it.
    """
    terms = _terms(series)
    powers = terms[:, 0, None]
    factors = terms[:, 1:]  # (term, side)
    nearest = np.stack([offsets, 1 - offsets], -1)[:, None]  # (offset, 1, side)
    distances = nearest[..., None] + np.arange(REACH)
    values = factors[..., None] * distances ** powers[..., None]
    system = values.reshape(len(offsets), len(terms), 2 * REACH)
    deficits = (factors * _deficit(powers, nearest)).sum(-1, keepdims=True)
    return (np.linalg.pinv(system, rcond=1e-10) @ deficits)[..., 0]


def _terms(series: Series) -> Float[np.ndarray, "term 3"]:
    """For each term of a series: its power of |s|, its factor below the branch point, and its factor above."""
    shared = [(power, (-1) ** power, 1) for power in series.shared]
    below = [(power, 1, 0) for power in series.separate]
    above = [(power, 0, 1) for power in series.separate]
    return np.array(shared + below + above, float)


def _deficit(power: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The integral of s^power less its plain sum from `start`, which is −ζ(−power, start), by Euler and Maclaurin."""
    first_terms = ((start[..., None] + np.arange(_SUMMED_TERMS)) ** power[..., None]).sum(-1)
    x = start + _SUMMED_TERMS
    third = power * (power - 1) * (power - 2)
    fifth = third * (power - 3) * (power - 4)
    asymptotic = x / (power + 1) - 1 / 2 + power / (12 * x) - third / (720 * x**3) + fifth / (30240 * x**5)
    return x**power * asymptotic - first_terms


def inside(level: Float[Array, "*node"], axes: tuple[int, ...]) -> Float[Array, "*node"]:
    """Weights for the part of a uniform grid where `level` is positive, for a function that is smooth across its edge.

    They are a step, blurred by a kernel whose first five moments vanish. It is wide enough along these `axes` that it
    does not matter where the edge cuts the cells, and it reaches `BLUR` cells past the edge.
    """
    slope = xp.sqrt(sum(xp.gradient(stop_gradient(level), axis=axis) ** 2 for axis in axes))
    t = xp.clip(level / (0.75 * slope + 1e-100), -9, 9)
    gaussian_step = (1 + erf(t / np.sqrt(2))) / 2
    return gaussian_step + t * (7 - t**2) * xp.exp(-(t**2) / 2) / (8 * np.sqrt(2 * np.pi))
