"""Running an observable on known numbers: in NumPy, until so much work was done that compiling repays itself."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.numerics.arrays import in_numpy
from jtmm.numerics.batches import batch_shape, count, on_cpu
from jtmm.numerics.cases import is_noting_cases
from jtmm.numerics.checks import Numbers, is_known
from jtmm.numerics.compiling import is_repaid, repays_compiling
from jtmm.sampling import compiled
from jtmm.sampling.comparison import Compared, compared
from jtmm.sampling.estimate import Observable, Tree
from jtmm.sampling.incident import has_few_rows
from jtmm.sampling.plan import Plan, Sampling
from jtmm.sampling.spectrum import Grid

_CALLS = 600  # NumPy runs a program this often, for one plane wave and a few layers, in the time that compiling takes
_WAVES = 1200  # so many plane waves double the time of such a run
_LAYERS = 12  # and so do so many layers
_LARGE_BATCH = 2**13  # plane waves
_LARGE_BATCH_OF_BEAMS = 1000
_LARGE_BATCH_OF_SLOPES = 100  # of beams
_MOST_KEPT = 2**21  # plane waves times layers


class Trial(NamedTuple):
    """A plan, and what it gave."""

    plan: Plan
    compared: Compared
    solutions: tuple = ()  # one for each grid, if NumPy found them and they are small enough to keep


def is_large(problem: Problem, sampling: Sampling) -> bool:
    """Whether a batch is compiled as a whole at its first call, as all work is for a GPU."""
    if not on_cpu():
        return True
    problems = count(problem, problem.rank)
    if problems == 0:
        return True
    if not sampling.counts:
        return problems >= _LARGE_BATCH
    if _is_quicker_in_numpy(problem, sampling):
        return False
    if not is_known(problem):
        return problems >= _LARGE_BATCH_OF_SLOPES
    if problem.mixing is not None and (problem.is_round or problem.is_pulsed):
        return False  # the generous counts of a whole batch would cost more than Python does for each problem
    return problems >= _LARGE_BATCH_OF_BEAMS


def _is_quicker_in_numpy(problem: Problem, sampling: Sampling) -> bool:
    """Whether a tight focus generates light in a bulk layer. If that is thick, only NumPy sums its pairs quickly."""
    mixing = problem.mixing
    if mixing is None or not problem.is_round or has_few_rows(problem, sampling.counts):
        return False
    return len(mixing.outer) > 0 or not all(mixing.layout.sheets)


def on_one_grid(
    observable: Observable, problem: Problem, sampling: Sampling, arrays: tuple, solutions: tuple = ()
) -> tuple[Tree, tuple]:
    """The unchecked values and the solution, of one problem or of a batch of steady plane waves."""
    counts = sampling.counts
    if _compiles(observable, problem, sampling, arrays, grids=1):
        return compiled.on_one_grid(observable, counts, problem, arrays), ()
    usual: Numbers = np.ones(len(counts))
    grid = Grid(counts, stretch=usual, watched=usual, many=False)
    shape = batch_shape(problem, problem.rank)
    if shape:
        problem = _as_rows(problem, shape)
    with in_numpy():
        if not solutions:
            solutions = (observable.solve(problem, grid),)
        values = observable.read(problem, solutions[0], *arrays, *observable.options).defined
    if shape:
        values = jax.tree.map(lambda value: _as_batch(value, shape), values)
    return values, _to_keep(solutions, problem, sampling)


def _as_rows(problem: Problem, shape: tuple[int, ...]) -> Problem:
    """A batch of steady plane waves with one axis, which the core takes as that of one set of waves."""

    def as_rows(array: np.ndarray) -> np.ndarray:
        own_shape = array.shape[len(shape) :]
        return np.broadcast_to(array, shape + own_shape).reshape(math.prod(shape), *own_shape)

    return jax.tree.map(as_rows, problem)


def _as_batch(value: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The reverse, for a value whose last axis is that of the waves."""
    own_shape = value.shape[:-1]
    rows = np.broadcast_to(value, (*own_shape, math.prod(shape)))
    return np.moveaxis(rows, -1, 0).reshape(shape + own_shape)


def on_two_grids(observable: Observable, problem: Problem, plan: Plan, arrays: tuple, solutions: tuple = ()) -> Trial:
    """The values of one problem, checked against a second grid. It starts from any `solutions` for this plan."""
    sampling, grids = plan
    counts = sampling.counts
    if _compiles(observable, problem, sampling, arrays, grids=2):
        return Trial(plan, jax.tree.map(np.asarray, compiled.on_two_grids(observable, counts, problem, grids, arrays)))
    rtol: Numbers = problem.rtol
    if rtol is None:
        rtol = np.ones(())
    estimates = []
    kept = ()
    with in_numpy():
        for number, (stretch, watched) in enumerate(zip(*grids, strict=True)):
            if number < len(solutions):
                solution = solutions[number]
            else:
                solution = observable.solve(problem, Grid(counts, stretch, watched, many=False))
            estimates.append(observable.read(problem, solution, *arrays, *observable.options))
            kept += _to_keep((solution,), problem, sampling)
            del solution  # a large one has to go before the next is made
        first, second = estimates
        return Trial(plan, compared(first, second, first.values, rtol), kept)


def on_first_grid(observable: Observable, problem: Problem, plan: Plan, arrays: tuple) -> Tree:
    """The values of one problem on a plan that was checked for nearly the same numbers.

    It counts no work, so that the calls of one difference quotient all use one library.
    """
    sampling, grids = plan
    if is_repaid((observable, sampling.counts, 2), (problem, arrays)):
        return on_two_grids(observable, problem, plan, arrays).compared.first.defined
    with in_numpy():
        return observable.on(problem, Grid(sampling.counts, grids.stretch[0], grids.watched[1], False), arrays).defined


def _compiles(observable: Observable, problem: Problem, sampling: Sampling, arrays: tuple, grids: int) -> bool:
    """Count the work of one call, and tell whether that of its kind has passed the cost of compiling."""
    if is_noting_cases() or _is_quicker_in_numpy(problem, sampling):
        return False
    waves = sampling.size * count(problem, problem.rank)
    points = 0
    if arrays and observable.inside:  # each depth costs every wave, and a direction does not
        points = math.prod(np.shape(arrays[0]))
    work = (1 + waves / _WAVES) * (1 + (problem.slabs + points) / _LAYERS) / _CALLS
    program = observable, sampling.counts, grids
    return repays_compiling(program, (problem, arrays), work)


def _to_keep(solutions: tuple, problem: Problem, sampling: Sampling) -> tuple:
    waves = sampling.size * count(problem, problem.rank)
    if problem.mixing is not None:  # generated light has up to twice as many on each axis
        waves = waves * 2 ** len(sampling.counts)
    if waves * problem.slabs > _MOST_KEPT:
        return ()
    return solutions
