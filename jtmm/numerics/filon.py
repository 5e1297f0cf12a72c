"""Filon's integrals: of a polynomial, which is known at Gauss–Legendre nodes, times an oscillation of any speed."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.polynomial import legendre

from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.elementary import expi

_FAST = 16.0  # radians. From here on the series by parts loses no digits that matter
_FINE_NODES = 20  # which integrate anything slower to rounding


class Nodes(NamedTuple):
    """Gauss–Legendre nodes from 0 to 1."""

    x: Float[np.ndarray, " node"]
    weights: Float[np.ndarray, " node"]
    derivatives: Float[np.ndarray, "order degree node"]  # the Legendre series of each derivative of each ℓ_j

    def cardinals(self, x: Float[Array, "*point"]) -> Float[Array, "order node *point"]:
        """Each derivative, from the 0-th on, of the polynomials ℓ_j that are 1 at one node and 0 at the others."""
        u = 2 * x - 1
        series = [1 + 0 * u, u]
        for degree in range(1, len(self.x) - 1):
            series.append(((2 * degree + 1) * u * series[-1] - degree * series[-2]) / (degree + 1))
        return xp.tensordot(self.derivatives.swapaxes(1, 2), xp.stack(series), 1)


@functools.cache
def gauss_nodes(count: int) -> Nodes:
    """So many of them."""
    u, weights = legendre.leggauss(count)
    series = np.linalg.inv(legendre.legvander(u, count - 1))
    derivatives = np.zeros((count, count, count))
    for order in range(count):
        derivatives[order, : count - order] = legendre.legder(series, order, scl=2)
    return Nodes((u + 1) / 2, weights / 2, derivatives)


def integrals(nodes: Nodes, turn: Float[Array, "*case"], end: Float[Array, "*#case"]) -> Complex[Array, "node *case"]:
    """∫ ℓ_j(x) exp(i turn x) dx from 0 to `end`, for each j. `end` has as many axes as `turn`."""
    is_fast = xp.abs(turn) > _FAST
    if is_numpy() and is_fast.all():
        return _by_parts(nodes, turn, end)
    slow = _by_quadrature(nodes, turn, end)
    if is_numpy() and not is_fast.any():
        return slow
    return xp.where(is_fast, _by_parts(nodes, xp.where(is_fast, turn, _FAST), end), slow)


def _by_quadrature(nodes: Nodes, turn: Array, end: Array) -> Array:
    fine = gauss_nodes(_FINE_NODES)
    column = (-1,) + (1,) * turn.ndim
    x = end * fine.x.reshape(column)
    weighted = nodes.cardinals(x)[0] * (fine.weights.reshape(column) * end)
    return xp.einsum("jq...,q...->j...", weighted, expi(turn * x))


def _by_parts(nodes: Nodes, turn: Array, end: Array) -> Array:
    """An antiderivative is exp(iKx) Σ (−1)ⁿ ℓ⁽ⁿ⁾(x)/(iK)ⁿ⁺¹, and that series ends with the degree."""
    ratio = 1j / turn
    powers = [-ratio]
    for _ in range(len(nodes.x) - 1):
        powers.append(powers[-1] * ratio)

    def polynomial_at(x: Array) -> Array:
        return xp.einsum("nj...,n...->j...", nodes.cardinals(x), xp.stack(powers))

    return polynomial_at(end) * expi(turn * end) - polynomial_at(xp.zeros((1,) * turn.ndim))
