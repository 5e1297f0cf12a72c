"""The guard for graded layers and mixed faces. Whatever is read is read again with half the steps, on the same grid.

The difference is taken as the error. For a smooth profile that is fifteen times too much, and for one that jumps it is
just enough.
"""

import functools
from collections.abc import Callable
from typing import Any

from jtmm.model.arrays import Problem
from jtmm.model.slicing import Slicing
from jtmm.numerics.arrays import Array, library_for, stop_gradient, xp
from jtmm.numerics.checks import Numbers, is_visible, namespace, nan_where
from jtmm.numerics.choices import note_choice, noting_choices, repeated_choice
from jtmm.numerics.tracing import is_traced
from jtmm.sampling.estimate import Estimate, Observable, Tree, checked_leaves, with_checked_leaves
from jtmm.sampling.frequencies import central_beta
from jtmm.sampling.kept import Kept
from jtmm.sampling.outcome import Outcome, has_bad_input
from jtmm.sampling.spectrum import Grid
from jtmm.sampling.steps import MARGIN_INSIDE, first_slicing, refined, steps_needed

_FOR_DEPTHS = 8  # times the steps, for a traced call. Inside a step, the error of a field goes as its square


def within_rtol(
    sampled: Callable[[Observable, Problem], Outcome],
    observable: Observable,
    problem: Problem,
    arrays: tuple,
    kept: Kept,
) -> Outcome:
    """`sampled(observable, problem)`, with as many steps as the problem's `rtol` takes."""
    rtol = problem.rtol
    if not problem.coordinates:  # steady plane waves have no grid to check
        problem = problem._replace(rtol=None)
    if rtol is None:
        return sampled(observable, problem)
    with_error = _with_error(observable)
    margin = 1
    if arrays and observable.inside and _slicing_of(problem).graded:
        margin = MARGIN_INSIDE

    def attempt(slicing: Slicing) -> tuple[tuple[Outcome, Slicing, list], Numbers]:
        with noting_choices() as choices:
            outcome = _unpaired(sampled(with_error, _with(problem, slicing)))
        errors = margin * outcome.values[1] / rtol
        if is_visible(problem):
            errors = namespace(errors).where(has_bad_input(problem), 0, errors)
        return (outcome, slicing, choices), errors

    wrong = None
    slicing = repeated_choice(with_error)
    if slicing is None:
        needed = _steps_needed(problem)
        first = _first(observable, problem, arrays, kept, needed)
        (outcome, slicing, choices), wrong = refined(attempt, first, needed, observable.name)
        for choice in [(with_error, slicing), *choices]:
            note_choice(*choice)
    else:
        (outcome, _, _), _ = attempt(slicing)

    values, _ = outcome.values
    if wrong is not None:
        values = with_checked_leaves(values, [_nan_in(wrong, leaf, problem.rank) for leaf in checked_leaves(values)])
    return outcome._replace(values=values)


def _first(observable: Observable, problem: Problem, arrays: tuple, kept: Kept, needed: Numbers | None) -> Slicing:
    if kept.solved and not is_traced(arrays):
        return _slicing_of(kept.solved[0].problem)
    generous = _slicing_of(problem)
    if arrays and observable.inside:
        generous = generous.finer(_FOR_DEPTHS)
    return first_slicing(generous, needed, is_plain=not is_traced((problem, arrays)))


def _steps_needed(problem: Problem) -> Numbers | None:
    """The most of any of its colours."""
    if not _slicing_of(problem).graded:
        return None
    has_Ez = problem.couples or problem.mixing is not None or problem.pumps[0].jones.p is not None
    with library_for(problem):
        colours = [(pump.eps, pump.wavelength, central_beta(pump)) for pump in problem.pumps]
        if problem.mixing is not None:
            colours.append((problem.mixing.eps, problem.mixing.wavelength, xp.zeros(())))
        by_colour = [steps_needed(problem.thickness, *colour, has_Ez=has_Ez) for colour in colours]
        return functools.reduce(xp.maximum, by_colour)


def _slicing_of(problem: Problem) -> Slicing:
    assert problem.interfaces is not None
    return problem.interfaces.slicing


def _with(problem: Problem, slicing: Slicing) -> Problem:
    assert problem.interfaces is not None
    return problem._replace(interfaces=problem.interfaces._replace(slicing=slicing))


def _halved(problem: Problem) -> Problem:
    return _with(stop_gradient(problem), _slicing_of(problem).halved())


def _unpaired(outcome: Outcome) -> Outcome:
    """The outcome of `_with_error`, with that error as an array, and with the larger of the two errors as its own."""
    values, of_steps = outcome.values
    error = of_steps.array
    if outcome.error is not None:
        error = namespace(error, outcome.error).maximum(error, outcome.error)
    return outcome._replace(values=(values, of_steps.array), error=error)


def _nan_in(wrong: Numbers, value: Numbers, rank: int) -> Numbers:
    return nan_where(value, wrong.reshape(wrong.shape + (1,) * (value.ndim - rank)))


def _with_error(observable: Observable) -> Observable:
    """The observable whose values are paired with the relative error of the steps. Equal ones give equal ones."""
    return observable._replace(solve=_solving_both(observable.solve), read=_reading_both(observable.read))


@functools.cache
def _solving_both(solve: Callable[[Problem, Grid], Any]) -> Callable[[Problem, Grid], Any]:
    def solve_both(problem: Problem, grid: Grid) -> tuple[Any, Any]:
        unwatched = grid._replace(watched=xp.zeros_like(grid.watched))
        return solve(problem, grid), solve(_halved(problem), unwatched)

    return solve_both


@functools.cache
def _reading_both(read: Callable[..., Estimate]) -> Callable[..., Estimate]:
    def read_both(problem: Problem, solutions: tuple[Any, Any], *arguments: Any) -> Estimate:
        fine = read(problem, solutions[0], *arguments)
        coarse = read(_halved(problem), solutions[1], *arguments)
        error = _error(stop_gradient(fine), stop_gradient(coarse.values), problem.rank)
        if fine.alias_bounds is None:  # the scales of steady plane waves serve this comparison alone
            fine = fine._replace(scales=None)
        return fine.with_unchecked(error)

    return read_both


def _error(fine: Estimate, coarse: Tree, rank: int) -> Array:
    """The largest in each problem. The `rank` last axes of the values count those."""
    values = checked_leaves(fine.values)
    undefined = [False] * len(values)
    if fine.undefined is not None:
        undefined = checked_leaves(fine.undefined)
    largest = xp.zeros((1,) * rank)
    for row in zip(values, checked_leaves(coarse), checked_leaves(fine.scales), undefined, strict=True):
        value, other, scale, has_none = row
        gap = xp.abs(value - other)
        errors = xp.where(has_none | (gap == 0), 0, gap / scale)
        largest = xp.maximum(largest, errors.max(tuple(range(errors.ndim - rank)), initial=0))
    return largest
