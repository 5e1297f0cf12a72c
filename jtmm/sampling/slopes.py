"""The guard on derivatives: a slope that differs between the two grids is NaN.

A derivative rule has to be linear in its tangents, so it cannot compare them. It finds the Jacobian on both grids
instead, compares those, and applies the first. That takes a pass for each direction or for each value. Where both are
many, it compares the slopes of two random sums of the values, and then differentiates the first grid as JAX would.

Only JAX takes derivatives, so this module has no need of `xp`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jtmm.numerics.arrays import Array
from jtmm.numerics.batches import batch_shape, element, over_batch, take
from jtmm.numerics.elementary import magnitude
from jtmm.sampling.comparison import largest
from jtmm.sampling.estimate import FLOOR, Estimate, Tree, checked_leaves
from jtmm.sampling.jacobians import Inputs, Moved, Step, change_by, jacobians, nan_if_used, step_of
from jtmm.sampling.natural import sensitivities
from jtmm.sampling.plan import Grids

Computation = Callable[[Inputs, Grids], Estimate]
"""It takes one problem and one grid."""

_FEW_DIRECTIONS = 3
_FEW_VALUES = 4  # as the powers on both sides in s and in p are
_SUMS = 2  # the slope of a single random sum would too often be near zero by chance


class Checked(NamedTuple):
    """What `on_grids` gives."""

    values: list[Array]  # the `checked_leaves` of the first grid. They alone carry derivatives
    estimates: Estimate  # with a first axis for the grids
    slope_error: Float[Array, "*batch"]  # the largest over its tolerance. It is 0 unless a derivative is taken


class _Sloped(NamedTuple):
    """The values of an estimate, and arrays of slopes with a last axis of directions."""

    values: Any
    slopes: list[Array]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def on_grids(computation: Computation, at_once: int, inputs: Inputs, grids: Grids) -> Checked:
    """The computation for a batch on two grids, for so many problems `at_once`. Exact light takes one grid."""
    return _on_grids(computation, at_once, inputs, grids)


def _on_grids(computation: Callable[..., Estimate], at_once: int, inputs: Inputs, grids: Grids, *more: Tree) -> Checked:
    """The grids are one more axis of the batch, so that their program is compiled once."""
    rank = inputs.problem.rank
    grids = jax.tree.map(lambda array: jnp.expand_dims(array, range(1, rank + 1)), grids)
    rows = take(inputs, None), grids, *take(more, None)
    estimates = over_batch(lambda row: computation(*row), rows, rank + 1, at_once)
    return Checked(take(checked_leaves(estimates.values), 0), estimates, jnp.zeros(batch_shape(inputs, rank)))


@functools.partial(on_grids.defjvp, symbolic_zeros=True)
def _on_grids_jvp(computation: Computation, at_once: int, primals: tuple, tangents: tuple) -> tuple[Checked, Any]:
    inputs, grids = primals
    rank = inputs.problem.rank
    changes = jax.tree.leaves(tangents[0])
    moved = Moved(tuple(number for number, change in enumerate(changes) if not isinstance(change, SymbolicZero)))
    step = step_of(moved.leaves(tangents[0]), batch_shape(inputs, rank))

    one_problem = element(inputs, (0,) * rank)
    shapes = checked_leaves(jax.eval_shape(computation, one_problem, take(grids, 0)).values)
    has_few_values = sum(shape.size for shape in shapes) <= _FEW_VALUES and not any(map(jnp.iscomplexobj, shapes))
    if len(grids.stretch) == 1:
        checked, changes = _by_exact_slopes(computation, at_once, inputs, grids, moved, step)
    elif moved.directions(inputs) <= _FEW_DIRECTIONS:
        checked, changes = _by_jacobians(computation, at_once, inputs, grids, moved, step, forward=True)
    elif has_few_values:
        checked, changes = _by_jacobians(computation, at_once, inputs, grids, moved, step, forward=False)
    else:
        checked, changes = _by_random_sums(computation, at_once, inputs, grids, moved, step)
    constant = jax.tree.map(lambda array: SymbolicZero(jax.typeof(array).to_tangent_aval()), checked)
    return checked, constant._replace(values=changes)


def _by_exact_slopes(
    computation: Computation, at_once: int, inputs: Inputs, grids: Grids, moved: Moved, step: Step
) -> tuple[Checked, list[Array]]:
    """Steady plane waves need no check. Their Jacobian is found in forward mode, which compiles soonest."""

    def with_slopes(inputs: Inputs, grid: Grids) -> Estimate:
        slopes, estimate = jacobians(_with_values(computation, grid), inputs, moved, forward=True)
        return estimate._replace(values=_Sloped(estimate.values, slopes))

    estimates = _on_grids(with_slopes, at_once, inputs, grids).estimates
    values, slopes = estimates.values
    checked = Checked(take(checked_leaves(values), 0), estimates._replace(values=values), jnp.zeros(step.shape[:-1]))
    return checked, [change_by(slope[0], jnp.array(False), step) for slope in slopes]


def _by_jacobians(
    computation: Computation, at_once: int, inputs: Inputs, grids: Grids, moved: Moved, step: Step, *, forward: bool
) -> tuple[Checked, list[Array]]:
    """Every slope is checked by itself. The Jacobians are values of `on_grids` too, so their slopes are checked."""

    def with_slopes(inputs: Inputs, grid: Grids) -> Estimate:
        slopes, estimate = jacobians(_with_values(computation, grid), inputs, moved, forward=forward)
        per_direction = _sensitivities(inputs, moved)
        natural = [scale[..., None] * per_direction for scale in checked_leaves(estimate.scales)]
        undefined = estimate.undefined
        if undefined is not None:
            undefined = _Sloped(undefined, [where[..., None] for where in checked_leaves(undefined)])
        return estimate._replace(
            values=_Sloped(estimate.values, slopes), scales=_Sloped(estimate.scales, natural), undefined=undefined
        )

    sloped = on_grids(with_slopes, at_once, inputs, grids)
    values, slopes = sloped.estimates.values
    scales, natural = sloped.estimates.scales
    estimates = sloped.estimates._replace(values=values, scales=scales)
    errors = [_error(*row) / _tolerance(inputs) for row in zip(slopes, natural, strict=True)]
    if estimates.undefined is not None:
        undefined, without_slopes = estimates.undefined
        estimates = estimates._replace(undefined=undefined)
        errors = [jnp.where(where.any(0), 0, error) for where, error in zip(without_slopes, errors, strict=True)]

    first_values = sloped.values[: len(slopes)]
    first_slopes = sloped.values[len(slopes) :]
    changes = [change_by(slope, ~(error <= 1), step) for slope, error in zip(first_slopes, errors, strict=True)]
    return Checked(first_values, estimates, _largest(errors, inputs.problem.rank)), changes


def _by_random_sums(
    computation: Computation, at_once: int, inputs: Inputs, grids: Grids, moved: Moved, step: Step
) -> tuple[Checked, list[Array]]:
    """Each direction is checked for all the values together, against the root mean square of their slopes."""
    rank = inputs.problem.rank

    def of_problem(row: tuple[Inputs, Step]) -> tuple[list[Array], list[Array]]:
        estimate = computation(moved.stepped(*row), take(grids, 0))
        return checked_leaves(estimate.values), _weights(estimate)

    def with_slopes(inputs: Inputs, grid: Grids, weights: list[Array]) -> Estimate:
        def sums(inputs: Inputs) -> tuple[list[Array], Estimate]:
            estimate = computation(inputs, grid)
            return [_random_sums(checked_leaves(estimate.values), weights)], estimate

        (slopes,), estimate = jacobians(sums, inputs, moved, forward=False)
        return estimate._replace(values=_Sloped(estimate.values, [slopes, _sensitivities(inputs, moved)]))

    first_values, linear, weights = jax.linearize(
        lambda step: over_batch(of_problem, (inputs, step), rank, at_once), jnp.zeros(step.shape), has_aux=True
    )
    estimates = _on_grids(with_slopes, at_once, lax.stop_gradient(inputs), grids, weights).estimates
    values, (slopes, per_direction) = estimates.values
    gap = _root_mean_square(2 * (slopes[0] - slopes[1]))
    size = jnp.fmax(_root_mean_square(slopes[0]), FLOOR * per_direction[0])
    error = jnp.where(gap == 0, 0, gap / size) / _tolerance(inputs)
    checked = Checked(first_values, estimates._replace(values=values), _largest([error], rank))
    return checked, linear(step + nan_if_used(step, ~(error <= 1)))


def _with_values(computation: Computation, grid: Grids) -> Callable[[Inputs], tuple[list[Array], Estimate]]:
    """The computation on one grid, in the form that `jacobians` takes."""

    def values(inputs: Inputs) -> tuple[list[Array], Estimate]:
        estimate = computation(inputs, grid)
        return checked_leaves(estimate.values), estimate

    return values


def _weights(estimate: Estimate) -> list[Array]:
    """One over the scale of each value, or 0 if it has none."""
    scales = lax.stop_gradient(checked_leaves(estimate.scales))
    weights = [jnp.where(scale > 0, 1 / scale, 0) for scale in scales]
    if estimate.undefined is None:
        return weights
    undefined = checked_leaves(estimate.undefined)
    return [jnp.where(where, 0, weight) for where, weight in zip(undefined, weights, strict=True)]


def _random_sums(values: list[Array], weights: list[Array]) -> Float[Array, " sum"]:
    """Sums of the weighted values, with random factors whose squares add to about 1. Every call has the same."""
    parts = [(value * weight).ravel() for value, weight in zip(values, weights, strict=True)]
    row = jnp.concatenate(parts)
    count = len(row)
    if jnp.iscomplexobj(row):
        row = jnp.concatenate([row.real, row.imag])
    factors = np.random.default_rng(0).normal(size=(_SUMS, len(row)))
    return jnp.matmul(factors, row) / np.sqrt(count)


def _sensitivities(inputs: Inputs, moved: Moved) -> Float[Array, " direction"]:
    """One over a natural step in each direction, for one problem."""
    parts = []
    for leaf, size in zip(moved.leaves(inputs), moved.leaves(sensitivities(inputs)), strict=True):
        row = jnp.broadcast_to(size, leaf.shape).ravel()
        parts.append(row)
        if jnp.iscomplexobj(leaf):
            parts.append(row)
    return jnp.concatenate(parts)


def _tolerance(inputs: Inputs) -> Array:
    """The relative error that a slope may have."""
    rtol = inputs.problem.rtol
    if rtol is None:
        return jnp.array(np.inf)
    return jnp.maximum(1e-2, 100 * lax.stop_gradient(rtol).max())


def _error(slopes: Array, natural: Array) -> Array:
    """The relative error of the first grid's slopes. One below `FLOOR` of its `natural` size counts as that large."""
    gap = 2 * magnitude(slopes[0] - slopes[1])
    return jnp.where(gap == 0, 0, gap / jnp.fmax(magnitude(slopes[0]), FLOOR * natural[0]))


def _largest(errors: list[Array], rank: int) -> Array:
    """For each problem, without any NaN. A finer grid would not mend that."""
    return largest([jnp.nan_to_num(error) for error in errors], rank)


def _root_mean_square(slopes: Float[Array, "*batch sum direction"]) -> Float[Array, "*batch direction"]:
    return jnp.sqrt((slopes**2).mean(-2))
