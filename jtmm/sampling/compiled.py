"""The compiled programs that run an observable over a batch: on one grid, and on two that are compared."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jtmm.model.arrays import Problem
from jtmm.numerics.batches import at_once, count, device_room, longest_last, on_cpu, over_batch, take
from jtmm.numerics.cases import Cases, only_cases
from jtmm.numerics.checks import nan_where
from jtmm.numerics.compiling import compiled
from jtmm.sampling import slopes
from jtmm.sampling.comparison import Compared, compared
from jtmm.sampling.estimate import Estimate, Observable, Tree, with_checked_leaves
from jtmm.sampling.jacobians import Inputs
from jtmm.sampling.plan import Grids
from jtmm.sampling.spectrum import Grid

_MANY = 2**12  # plane waves, from which a CPU gains by a second loop for thin layers; a GPU would wait at the branch
_PER_WAVE = 2**13  # numbers that a beam may hold for each of its plane waves, most of them in the sum over pairs


@compiled(static=2)
def on_one_grid(observable: Observable, counts: tuple[int, ...], problem: Problem, arrays: tuple) -> Tree:
    """The values of a batch, unchecked. A set of one plane wave is exact."""
    rank = problem.rank
    many = counts == () and count(problem, rank) >= _MANY
    grid = Grid(counts, jnp.ones(len(counts)), jnp.ones(len(counts)), many and on_cpu())

    def estimate(problem: Problem) -> Estimate:
        return observable.on(problem, grid, arrays)

    if counts:
        return over_batch(estimate, problem, rank, _beams_at_once(counts)).defined
    most = at_once(arrays_per_wave(observable, problem))
    return longest_last(lambda batch: over_batch(estimate, batch, rank, most), problem, rank).defined


def arrays_per_wave(observable: Observable, problem: Problem) -> int:
    """About how many complex numbers a steady plane wave holds while it is solved and read."""
    per_layer = len(problem.pumps[0].jones.parts)  # a sweep keeps one for each layer
    if problem.mixing is not None:
        per_layer = 3
    if observable.inside:
        per_layer *= 4
    if problem.couples:  # crossing a layer that mixes s and p works in some hundreds of arrays
        return 4 * per_layer * problem.slabs + 400
    return per_layer * problem.slabs


def _beams_at_once(counts: tuple[int, ...]) -> int:
    """How many problems of beams to solve side by side. On a CPU, each beam is a batch already."""
    if on_cpu():
        return 1
    return max(1, device_room() // (_PER_WAVE * math.prod(counts)))


@compiled(static=2)
def on_two_grids(
    observable: Observable, counts: tuple[int, ...], problem: Problem, grids: Grids, arrays: tuple
) -> Compared:
    """The values of a batch, checked against a second grid, as their derivatives are too."""
    rtol = problem.rtol
    if rtol is None:
        rtol = jnp.ones((1,) * problem.rank)
    checked = _on_grids(observable, counts, None, problem, grids, arrays)
    first = take(checked.estimates, 0)
    second = take(checked.estimates, 1)
    values = with_checked_leaves(first.values, checked.values)
    return compared(first, second, values, rtol)._replace(slope_error=checked.slope_error)


@compiled(static=3)
def differentiable(
    observable: Observable,
    counts: tuple[int, ...],
    cases: Cases,
    problem: Problem,
    grids: Grids,
    arrays: tuple,
    known: list[Array],
) -> tuple[list[Array], Array]:
    """The `known` values that NumPy found on these grids, with their derivatives, and the error of their slopes.

    NumPy has checked the values, so the program holds no guard but that on slopes, and only the `cases` that it met.
    """
    checked = _on_grids(observable, counts, cases, problem, grids, arrays)
    values = [nan_where(value, jnp.isnan(seen)) for value, seen in zip(checked.values, known, strict=True)]
    return values, checked.slope_error


def _on_grids(
    observable: Observable, counts: tuple[int, ...], cases: Cases | None, problem: Problem, grids: Grids, arrays: tuple
) -> slopes.Checked:
    @jax.jit  # so that it is traced once, for its values and for their derivatives
    def estimate(inputs: Inputs, grid: Grids) -> Estimate:
        with only_cases(cases):
            return observable.on(inputs.problem, Grid(counts, grid.stretch, grid.watched, False), inputs.arrays)

    shared = jax.tree.map(lambda array: jnp.expand_dims(array, range(problem.rank)), arrays)
    if counts:
        return slopes.on_grids(estimate, _beams_at_once(counts), Inputs(problem, shared), grids)
    return slopes.on_grids(estimate, count(problem, problem.rank), Inputs(problem, shared), grids)
