"""Weights for a sum over a uniform grid in kx that crosses branch points."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_NODES = 4
_POWERS = np.arange(-1, _NODES - 1) / 2
_OTHERS = np.array([[other for other in range(_NODES) if other != node] for node in range(_NODES)])


def corrections(size: int, positions: Array) -> Array:
    """What to add to `size` unit weights for branch points at `positions`, counted in steps from the first node.

    At a critical angle, and at grazing incidence, the integrand is a series in √s on each side, where s is the distance
    from the branch point. A plain sum then converges as slowly as √step. The four nodes on each side get the weights
    that make the sum exact for 1/√s, 1, √s and s. A position far outside the grid has no effect.
    """
    positions = jnp.clip(positions, -2.5 * _NODES, size + 2.5 * _NODES)
    below = jnp.floor(positions)
    nodes = np.arange(_NODES)
    index = jnp.stack([below[:, None] - nodes, below[:, None] + 1 + nodes])
    offset = jnp.maximum(jnp.stack([positions - below, below + 1 - positions]), 1e-12)[..., None]

    # The integral of s^α less the plain sum over the remaining nodes is −ζ(−α, x), here by Euler and Maclaurin.
    x, power = offset + _NODES, _POWERS
    third = power * (power - 1) * (power - 2)
    series = x / (power + 1) - 1 / 2 + power / (12 * x) - third / (720 * x**3)
    moments = x**power * (series + third * (power - 3) * (power - 4) / (30240 * x**5))

    # In √s that is a Vandermonde system, which Lagrange's polynomials solve.
    root = jnp.sqrt(offset + nodes)
    a, b, c = (root[..., column] for column in _OTHERS.T)
    m0, m1, m2, m3 = jnp.split(moments, _NODES, axis=-1)
    weights = root * (m3 - (a + b + c) * m2 + (a * b + b * c + c * a) * m1 - a * b * c * m0)
    weights = weights / ((root - a) * (root - b) * (root - c))
    index = jnp.where(index < 0, size, index).astype(int)
    return jnp.zeros(size).at[index].add(weights - 1, mode="drop")
