"""Integrals over a layer of products of waves: the phase-matching factor, and what is built from it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtmm.kernels.elementary import abs2, divide, inverse, polynomial, scale, summed, times_i
from jtmm.kernels.layer import Vector, Wave

Tensor = dict[str, Array]
"""Elements by their axes, the generated one first: p_i = Σ tensor[ijk…] E_j E_k …. Missing elements vanish."""


class Source(NamedTuple):
    """A layer's nonlinear polarisation.

    Each pump is a `Wave` with a leading axis of waves, and with q in units of the generated k0. A single pump stands
    for all the factors, and then the tensor is symmetric in them.
    """

    tensor: Tensor
    pumps: tuple[Wave, ...]
    tolerance: Array  # the relative error allowed in a beam's integrals over depth

    @property
    def order(self) -> int:
        return len(next(iter(self.tensor))) - 1

    @property
    def factors(self) -> tuple[Wave, ...]:
        return self.pumps * self.order if len(self.pumps) == 1 else self.pumps

    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct choice of one wave per factor, as a row of indices, and how many times it occurs."""
        choices = np.array(list(itertools.product(*(range(len(pump.q)) for pump in self.factors))))
        if len(self.pumps) == 1:
            choices = np.sort(choices, axis=1)
        return np.unique(choices, axis=0, return_counts=True)


def contract(tensor: Tensor, fields: Sequence[Vector]) -> Vector:
    """p for one field per factor. The factors go in one at a time, so that early ones keep their small shapes."""
    for field in fields:
        rest: Tensor = {}
        for axes, element in tensor.items():
            if axes[1] in field:
                left, term = axes[0] + axes[2:], element * field[axes[1]]
                rest[left] = rest[left] + term if left in rest else term
        tensor = rest
    return tensor


def product(tensor: Tensor, waves: Sequence[Wave]) -> Wave:
    """The wave of polarisation that one wave of each factor drives."""
    first, *others = waves
    q, front, back = first.q, first.front, first.back
    for wave in others:
        q, front, back = q + wave.q, front * wave.front, back * wave.back
    return Wave(q, front, back, contract(tensor, [wave.E for wave in waves]))


def dot(first: Vector, second: Vector) -> Array:
    """Σ first_i second_i, with no conjugate."""
    terms = [first[axis] * second[axis] for axis in first if axis in second]
    return summed(terms)


def mean_exponential(front: Array, back: Array, x: Array) -> Array:
    """The mean of a function proportional to exp(ixt) over 0 ≤ t ≤ 1, from its two ends.

    That is (back − front)/(ix). Near x = 0 it is the mean of the ends times the series of tan(x/2)/(x/2).
    """
    near = abs2(x) < 4e-4
    series = polynomial((1 / 2, 1 / 24, 1 / 240, 17 / 40320), x * x)
    return divide(jnp.where(near, (front + back) * series, times_i(front - back)), jnp.where(near, 1, x))


def overlap(source: Wave, probe: Wave, depth: Array | None) -> Array:
    """The mean of source·probe over a layer. With no depth, its integral over a half-space."""
    q, strength = source.q + probe.q, dot(source.E, probe.E)
    if depth is None:
        return times_i(strength * source.front) * inverse(q)
    return strength * mean_exponential(source.front * probe.front, source.back * probe.back, scale(q, depth))
