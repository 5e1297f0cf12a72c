"""Whatever is read of a stack with incoherent layers, as the mean over the phases that light gathers in them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.numerics.arrays import Array, is_numpy, set_at, xp
from jtmm.numerics.control import first_terms
from jtmm.sampling import incoherent
from jtmm.sampling.estimate import Estimate, Observable, Tree, checked_leaves, with_checked_leaves
from jtmm.sampling.incident import has_few_rows
from jtmm.sampling.light import unsolved
from jtmm.sampling.phase_plan import MOST_PHASES, PhasePlan, phase_plan
from jtmm.sampling.spectrum import Grid

_MOST_ROWS = 2**12  # plane waves that NumPy solves at a time

Sample = Callable[[Problem, Grid], Estimate]


def over_phases(observable: Observable, problem: Problem) -> Observable:
    """The observable that takes the mean of this one, if the problem has incoherent layers.

    For linear plane waves that mean is a closed form, in which intensities add.
    """
    if problem.incoherence is None:
        return observable
    if not problem.incoherence.layers.adds_intensities:
        read = _reading_mean(observable.solve, observable.read, observable.is_placed)
        return observable._replace(solve=unsolved, read=read)
    if observable.read in incoherent.CLOSED_FORMS:
        return observable._replace(solve=unsolved, read=incoherent.CLOSED_FORMS[observable.read], inside=True)
    return observable


@functools.cache
def _reading_mean(
    solve: Callable[[Problem, Grid], Any], read: Callable[..., Estimate], is_placed: bool
) -> Callable[..., Estimate]:
    def read_mean(problem: Problem, grid: Grid, *arguments: Any) -> Estimate:
        def sample(problem: Problem, grid: Grid) -> Estimate:
            return read(problem, solve(problem, grid), *arguments)

        plan = phase_plan(problem, grid, is_placed=is_placed)
        if is_numpy() and not grid.counts:
            total = _side_by_side(sample, problem, grid, plan)
        else:
            total = _one_by_one(sample, problem, grid, plan)
        return _finished(total, plan, grid)

    return read_mean


class _Sum(NamedTuple):
    """The parts of an `Estimate`, in a form that adds over the phases."""

    values: Tree
    scales: Tree
    alias_bounds: Tree
    shortfalls: Array
    undefined: Tree  # how many samples have no value


def _term(estimate: Estimate, number: Array, count: Array) -> _Sum:
    """What the sample of a number adds. A problem whose own `count` is past gets nothing more."""

    def share(value: Array) -> Array:
        return xp.where(number < count, value / count, 0)

    return _Sum(
        values=jax.tree.map(share, estimate.values),
        scales=jax.tree.map(share, estimate.scales),
        alias_bounds=jax.tree.map(lambda bound: xp.where(number == 0, bound, 0), estimate.alias_bounds),
        shortfalls=xp.where(number == 0, estimate.shortfalls, 0),
        undefined=jax.tree.map(lambda undefined: 1.0 * (undefined & (number < count)), estimate.undefined),
    )


def _one_by_one(sample: Sample, problem: Problem, grid: Grid, plan: PhasePlan) -> _Sum:
    """The alias bounds hardly depend on the phases, so only the first sample is watched.

    Where the echoes are apart, one sample has fringes across a few rows that the mean has not. Two grids check those.
    """
    watched = grid.watched
    if plan.lags.are_apart is not None and has_few_rows(problem, grid.counts):
        watched = set_at(watched, -2, watched[-2] * ~plan.lags.are_apart)

    def term(number: Array) -> _Sum:
        phased = grid._replace(phases=plan.phases(number), watched=watched * (number == 0))
        return _term(sample(problem, phased), number, plan.combinations)

    return first_terms(term, plan.combinations, MOST_PHASES)


def _side_by_side(sample: Sample, problem: Problem, grid: Grid, plan: PhasePlan) -> _Sum:
    """Steady plane waves in NumPy, with a row for each wave and phase, so that Python's overhead is paid once."""
    shape = np.shape(plan.combinations)
    counts = np.ravel(plan.combinations)
    blocks = min(len(counts), 1 + counts.sum() // _MOST_ROWS)

    def of_block(waves: np.ndarray) -> _Sum:
        wave = np.repeat(waves, counts[waves])
        starts = np.cumsum(counts[waves]) - counts[waves]
        number: Any = np.arange(len(wave)) - np.repeat(starts, counts[waves])

        def by_row(leaf: Array) -> np.ndarray:
            own_shape = np.shape(leaf)[len(shape) :]
            return np.broadcast_to(leaf, shape + own_shape).reshape(len(counts), *own_shape)[wave]

        def by_wave(rows: Array) -> np.ndarray:
            return np.add.reduceat(np.broadcast_to(rows, (*rows.shape[:-1], len(wave))), starts, axis=-1)

        per_turn, count, gathered = jax.tree.map(by_row, (plan.per_turn, plan.combinations, plan.gathered))
        phases = plan._replace(per_turn=per_turn, gathered=gathered).phases(number)
        estimate = sample(jax.tree.map(by_row, problem), grid._replace(phases=phases))
        return jax.tree.map(by_wave, _term(estimate, number, count))

    def joined(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, -1).reshape(parts[0].shape[:-1] + shape)

    by_block = map(of_block, np.array_split(np.arange(len(counts)), blocks))
    return jax.tree.map(joined, *by_block)._replace(shortfalls=xp.zeros(()))


def _finished(total: _Sum, plan: PhasePlan, grid: Grid) -> Estimate:
    """The mean, with what the plan knows: where it has no meaning, and whether the period is too short."""
    undefined = jax.tree.map(lambda value: xp.zeros(value.shape, bool), total.values)
    if total.undefined is not None:
        undefined = jax.tree.map(lambda samples: samples > 0, total.undefined)
    undefined = with_checked_leaves(undefined, [where | plan.is_meaningless for where in checked_leaves(undefined)])
    estimate = Estimate(total.values, total.scales, total.alias_bounds, total.shortfalls, undefined)
    if plan.lags.shortfalls is None:
        return estimate

    is_too_short = (grid.watched * plan.lags.shortfalls > 1).any()
    rows = zip(checked_leaves(estimate.alias_bounds), checked_leaves(estimate.scales), strict=True)
    bounds = [bound + xp.where(is_too_short, scale, 0) for bound, scale in rows]
    return estimate._replace(
        alias_bounds=with_checked_leaves(estimate.alias_bounds, bounds),
        shortfalls=xp.maximum(estimate.shortfalls, plan.lags.shortfalls),
    )
