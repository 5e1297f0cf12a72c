"""The slopes of one problem's values in each real number of the inputs that move. Those are its *directions*."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Inexact

from jtmm.model.arrays import Problem
from jtmm.numerics.arrays import Array
from jtmm.sampling.estimate import Estimate

Step = Float[Array, "*batch direction"]
"""A change of the inputs that move."""

_HUGE = 1e300


class Inputs(NamedTuple):
    """All that an observable is computed from. Every array begins with the axes of the batch."""

    problem: Problem
    arrays: tuple


class Moved(NamedTuple):
    """Which leaves of the `Inputs` carry a derivative. A complex element is two directions."""

    numbers: tuple[int, ...]

    def leaves(self, inputs: Inputs) -> list[Array]:
        all_leaves = jax.tree.leaves(inputs)
        return [all_leaves[number] for number in self.numbers]

    def directions(self, inputs: Inputs) -> int:
        """How many each problem has."""
        rank = inputs.problem.rank
        return sum(math.prod(leaf.shape[rank:]) * (1 + jnp.iscomplexobj(leaf)) for leaf in self.leaves(inputs))

    def stepped(self, inputs: Inputs, step: Step) -> Inputs:
        """The inputs of one problem, after a step."""
        leaves, structure = jax.tree.flatten(inputs)
        start = 0
        for number in self.numbers:
            leaf = leaves[number]
            change = step[start : start + leaf.size]
            start += leaf.size
            if jnp.iscomplexobj(leaf):
                change = lax.complex(change, step[start : start + leaf.size])
                start += leaf.size
            leaves[number] = leaf + change.reshape(leaf.shape)
        return structure.unflatten(leaves)


def step_of(changes: Sequence[Array], batch: tuple[int, ...]) -> Step:
    """The changes of the moved leaves as one step, for each problem of a batch of this shape."""
    parts = []
    for change in changes:
        own_shape = change.shape[len(batch) :]
        row = jnp.broadcast_to(change, batch + own_shape).reshape(*batch, math.prod(own_shape))
        parts.append(row.real)
        if jnp.iscomplexobj(row):
            parts.append(row.imag)
    return jnp.concatenate(parts, -1)


def jacobians(
    rows_of: Callable[[Inputs], tuple[list[Array], Estimate]], inputs: Inputs, moved: Moved, *, forward: bool
) -> tuple[list[Array], Estimate]:
    """The slopes of some arrays on a last axis of directions, and the estimate that they come from.

    `forward` mode takes one pass for each direction, and reverse mode one for each element of the arrays.
    """
    differentiate = jax.jacrev
    if forward:
        differentiate = jax.jacfwd
    no_step = jnp.zeros(moved.directions(inputs))
    return differentiate(lambda step: rows_of(moved.stepped(inputs, step)), has_aux=True)(no_step)


def change_by(
    slopes: Inexact[Array, "... direction"], is_wrong: Bool[Array, "... direction"], step: Step
) -> Inexact[Array, "..."]:
    """Σ slopes·step over the directions. It is NaN if the step uses a slope that `is_wrong`."""
    own_axes = slopes.ndim - step.ndim
    step = step.reshape(*step.shape[:-1], *(1,) * own_axes, step.shape[-1])
    is_wrong = is_wrong | ~jnp.isfinite(slopes)
    return (jnp.where(is_wrong, 0, slopes) * step + nan_if_used(step, is_wrong)).sum(-1)


def nan_if_used(step: Array, is_wrong: Array) -> Array:
    """0, but NaN where the step is not 0 and its slope `is_wrong`. Reverse mode does the same to a cotangent.

    A factor of NaN would spoil the slopes that nobody asked for too, since 0·NaN is NaN. Here anything but 0 overflows,
    and ∞·0 is NaN. The product reads the same backwards, and is linear, as a derivative rule has to be.
    """
    huge = jnp.where(is_wrong, _HUGE, 0.0)
    zero = np.float64(0) * huge
    return step * huge * huge * zero * huge * huge
