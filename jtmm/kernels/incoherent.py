"""Stacks with thick layers, across which intensities add and amplitudes do not.

Those layers part the stack into coherent groups. Light that arrives at a group is measured by D = |2YU|², which unlike
its flux has a meaning in every medium. The incident flux is 1.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.kernels.absorption import absorbed
from jtmm.kernels.elementary import abs2
from jtmm.kernels.layer import Slab, outgoing
from jtmm.kernels.sweep import entering, linear_faces, reflection, sweep, take

_SLACK = 1e-6


class Balance(NamedTuple):
    """Where the incident flux goes."""

    R: Array
    T: Array
    A: Array
    meaningless: Array  # some thick layer has no phase to average over, has gain, or lases between its faces


class _Group(NamedTuple):
    """A coherent group, lit from one side with D = 1."""

    R: Array
    beyond: Array  # |U|² of the wave that leaves on the far side
    taken: Array  # the net flux into the near side
    lost: Array  # in each layer


def balance(slabs: Slab, thick: tuple[int, ...], beta: Array, polarization: str, *, many: bool | None) -> Balance:
    """The powers of a stack whose inner layers with the numbers `thick` are incoherent."""
    rows, filler = _groups(thick, len(slabs.depth))
    layers = take(slabs, rows)
    layers = layers._replace(depth=jnp.where(filler, 0, layers.depth))
    both = lax.map(lambda group: _solved(group, beta, polarization, many), layers)
    ahead, back = take(both, slice(0, None, 2)), take(both, slice(1, None, 2))

    media = take(slabs, np.array([0, *thick, -1]))
    q, Y = jax.vmap(lambda eps: outgoing(eps, beta, polarization))(media.eps)
    survives, into = jnp.exp(-2 * q.imag * media.depth).at[-1].set(0), 4 * abs2(Y)

    def from_behind(echo: Array, item: Any) -> tuple[Array, tuple[Array, ...]]:
        """`echo` is the D that returns to the far side of the next medium, for each D that arrives there."""
        ahead, back, near, far, survives = item
        returns = survives**2 * echo
        remains = 1 - back.R * returns
        leaves = far * ahead.beyond / jnp.where(remains == 0, 1, remains)
        return ahead.R + near * back.beyond * returns * leaves, (leaves, returns, remains)

    items = ahead, back, into[:-1], into[1:], survives[1:]
    R, (leaves, returns, remains) = lax.scan(from_behind, jnp.zeros(()), items, reverse=True)
    _, forward = lax.scan(lambda D, factor: (D * factor, D), 4 * Y[0].real, leaves * survives[1:])
    backward = forward * leaves * returns

    # A thick layer absorbs what flows in at its front and not out at its back.
    fronts = Y[1:].real * forward * ahead.beyond - backward * back.taken
    backs = forward * ahead.taken - Y[:-1].real * backward * back.beyond
    in_thick = fronts[:-1] - backs[1:]
    lost = jnp.stack([forward, backward], 1).reshape(-1, 1) * both.lost
    A = jnp.zeros(len(slabs.depth)).at[rows[:, 1:-1]].add(lost).at[np.array(thick)].set(in_thick)[1:-1]

    tunnels = (q.real**2 < q.imag**2)[1:-1] & (forward[1:] > 4 * _SLACK)
    creates = (in_thick < -_SLACK) | (media.eps.imag < 0).any(-1)[1:-1]
    return Balance(R, fronts[-1], A, (tunnels | creates | (remains[:-1] < -_SLACK)).any())


def _groups(thick: tuple[int, ...], layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The layers of each group, forwards and then backwards, and which of them only pad it to the common length."""
    bounds = list(itertools.pairwise([0, *thick, layers - 1]))
    steps = np.arange(max(end - start for start, end in bounds) + 1)
    rows = np.array([row for a, b in bounds for row in (np.minimum(a + steps, b), np.maximum(b - steps, a))])
    return rows, (rows == rows[:, :1]) | (rows == rows[:, -1:])


def _solved(group: Slab, beta: Array, polarization: str, many: bool | None) -> _Group:
    swept, (_, Y) = sweep(group, beta, polarization, many=many), outgoing(group.eps[0], beta, polarization)
    amplitude, (u, v) = entering(swept.first, Y), swept.first.pair
    layers = linear_faces(swept, amplitude), take(group, slice(1, -1))
    return _Group(
        abs2(reflection(swept.first, Y)),
        abs2(amplitude * swept.through * swept.last.pair.U),
        abs2(amplitude) * (v * u.conj()).real,
        lax.map(lambda layer: absorbed(layer[0], layer[1], beta, polarization), layers),
    )
