"""The solution of y = F(y, level) that is reached by raising the level slowly from 0, and perhaps lowering it again.

The solutions lie on a curve in (y, level). It is followed by its own length, so it may fold back. A real system that
comes to a fold jumps to where the curve next passes that level. So the answer is the first place at which the curve
reaches the wanted level.

Each step goes along the tangent, and then back to the curve by Newton's method, at right angles to that tangent.
Each row of a batch is a problem of its own.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Bool, Int

from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.control import count_loop, while_loop
from jtmm.numerics.krylov import PerRow, Vector, gmres, inner, length

_FIRST_STEP = 0.35  # of the solution's own size
_LONGEST_STEP = 0.45
_SHORTEST_STEP = 1e-5
_MOST_BEND = 0.2  # how far the curve may lie from the tangent, over the step. A larger bend could hide two folds
_ON_THE_CURVE = 1e-2  # the last Newton step of a place along the way, over the step
_CONVERGED = 1e-8  # the last Newton step of the answer, which is far nearer still after that step
_MOST_CORRECTIONS = 8
_MOST_PASSES = 2000
_DIFFERENCE = 1e-7
_RESTARTS = 3


class Map(NamedTuple):
    """F, and how to measure a change of y."""

    at: Callable[[Vector, PerRow], Vector]
    sizes: Callable[[Vector], Vector]  # for each element of a y, what to divide its change by


class _Task(enum.IntEnum):
    FIND_TANGENT = 0
    CORRECT = 1
    DONE = 2
    LOST = 3


class _Walk(NamedTuple):
    """Where each row is. A place is y with the level as one more element."""

    task: Int[Array, "*row"]
    anchor: Vector  # the last place on the curve
    tangent: Vector  # there
    step: PerRow
    guess: Vector  # at the end of the step
    place: Vector  # Newton's iterate, which starts from the guess
    is_at_goal: Bool[Array, "*row"]  # whether the step was cut short there, so that the level stays as it is
    corrections: Int[Array, "*row"]
    goal: PerRow  # the level
    is_lowering: Bool[Array, "*row"]
    passes: Int[Array, ""]


class Found(NamedTuple):
    """A solution, unless it `is_lost`."""

    y: Vector
    is_lost: Bool[Array, "*row"]


def followed(F: Map, start: Vector, highest: PerRow) -> Found:
    """The solution at the level 1, from the `start` at the level 0 and by way of the `highest` level."""
    anchor = _joined(start, 0 * highest)
    return _walked(F, _new_walk(anchor, _Task.FIND_TANGENT, highest))


def polished(F: Map, guess: Vector) -> Found:
    """The solution at the level 1 that lies near a guess."""
    ones = xp.ones(guess.shape[:-1])
    return _walked(F, _new_walk(_joined(guess, ones), _Task.CORRECT, ones), may_retry=False)


def _new_walk(place: Vector, task: _Task, goal: PerRow) -> _Walk:
    return _Walk(
        task=xp.full(goal.shape, int(task)),
        anchor=place,
        tangent=_along_level(place),
        step=xp.full(goal.shape, _FIRST_STEP),
        guess=place,
        place=place,
        is_at_goal=xp.full(goal.shape, task is _Task.CORRECT),
        corrections=xp.zeros(goal.shape, int),
        goal=goal,
        is_lowering=xp.zeros(goal.shape, bool),
        passes=xp.zeros((), int),
    )


def _walked(F: Map, walk: _Walk, *, may_retry: bool = True) -> Found:
    def goes_on(walk: _Walk) -> Array:
        return (walk.task < _Task.DONE).any() & (walk.passes < _MOST_PASSES)

    def one_pass(walk: _Walk) -> _Walk:
        sizes = _joined(F.sizes(walk.anchor[..., :-1]), 3 * xp.maximum(walk.anchor[..., -1], walk.goal))
        change, is_solved = _linear_step(F, walk, sizes)
        with_tangent = _stepped(walk._replace(tangent=change), sizes)
        corrected = _corrected(walk, change, is_solved, sizes, may_retry=may_retry)
        following = _chosen(walk.task == _Task.FIND_TANGENT, with_tangent, corrected)
        return _chosen(walk.task < _Task.DONE, following, walk)._replace(passes=walk.passes + 1)

    end = while_loop(goes_on, one_pass, walk)
    return Found(end.place[..., :-1], end.task != _Task.DONE)


def _linear_step(F: Map, walk: _Walk, sizes: Vector) -> tuple[Vector, Bool[Array, "*row"]]:
    """The new tangent or Newton's step, and whether its equations were solved. Both have one matrix:

    (1 − ∂F/∂y) δy − ∂F/∂level δlevel = 0 or F − y,        normal · (δy, δlevel) = 1 or 0
    """
    finds_tangent = walk.task == _Task.FIND_TANGENT
    holds_level = walk.is_at_goal & ~finds_tangent
    normal = xp.where(holds_level[..., None], _along_level(walk.place), _unit(walk.tangent / sizes))

    def misfit(place: Vector) -> Vector:
        return (place[..., :-1] - F.at(place[..., :-1], place[..., -1])) / sizes[..., :-1]

    here = misfit(walk.place)

    def times(direction: Vector) -> Vector:
        moved = misfit(walk.place + _DIFFERENCE * sizes * direction)
        return _joined((moved - here) / _DIFFERENCE, inner(normal, direction))

    right_side = xp.where(finds_tangent[..., None], _along_level(walk.place), _joined(-here, 0 * walk.step))
    right_side = xp.where((walk.task < _Task.DONE)[..., None], right_side, 0)
    solved = gmres(times, right_side, xp.where(holds_level, 1e-4, 3e-3))
    return solved.x * sizes, solved.residual < 0.3


def _stepped(walk: _Walk, sizes: Vector) -> _Walk:
    """A step from the anchor along the tangent. It ends at the goal if it would pass that."""
    tangent = _unit(walk.tangent / sizes) * sizes
    to_goal = (walk.goal - walk.anchor[..., -1]) / tangent[..., -1]
    is_at_goal = (to_goal >= 0) & (to_goal <= walk.step)
    guess = walk.anchor + xp.where(is_at_goal, to_goal, walk.step)[..., None] * tangent
    task = xp.where(xp.isfinite(to_goal) & (walk.step > _SHORTEST_STEP), int(_Task.CORRECT), int(_Task.LOST))
    return walk._replace(
        task=task, tangent=tangent, guess=guess, place=guess, is_at_goal=is_at_goal, corrections=0 * walk.corrections
    )


def _corrected(walk: _Walk, change: Vector, is_solved: Array, sizes: Vector, *, may_retry: bool) -> _Walk:
    """After one step of Newton's method, which may reach the curve or show that the step was too long."""
    walk = walk._replace(place=walk.place + change, corrections=walk.corrections + 1)
    is_last = walk.is_at_goal & (walk.is_lowering | (walk.goal == 1))
    has_converged = is_solved & (length(change / sizes) < xp.where(is_last, _CONVERGED, _ON_THE_CURVE * walk.step))

    bend = length((walk.place - walk.guess) / sizes) / walk.step
    passes_goal = ((walk.place[..., -1] > walk.goal) != walk.is_lowering) & ~walk.is_at_goal
    is_astray = ~(bend < _MOST_BEND) | (has_converged & passes_goal)
    is_astray = is_astray | (~has_converged & (walk.corrections >= _MOST_CORRECTIONS))
    shorter = walk._replace(task=xp.full_like(walk.task, int(_Task.LOST)))
    if may_retry:
        shorter = _stepped(walk._replace(step=length((walk.guess - walk.anchor) / sizes) / 2), sizes)
    return _chosen(is_astray, shorter, _chosen(has_converged, _arrived(walk, bend, is_last), walk))


def _arrived(walk: _Walk, bend: PerRow, is_last: Array) -> _Walk:
    """With a new anchor. At the highest level, the walk turns round."""
    turns = walk.is_at_goal
    longer = walk.step * xp.clip(0.6 * _MOST_BEND / (bend + 1e-9), 0.7, 2)
    return walk._replace(
        task=xp.where(is_last, int(_Task.DONE), int(_Task.FIND_TANGENT)),
        anchor=walk.place,
        tangent=xp.where(turns[..., None], -walk.tangent, walk.tangent),
        step=xp.minimum(longer, _LONGEST_STEP),
        goal=xp.where(turns, 1, walk.goal),
        is_lowering=walk.is_lowering | turns,
    )


def _chosen(condition: Array, if_true: _Walk, if_false: _Walk) -> _Walk:
    """Row by row. The count of passes belongs to all."""

    def by_row(first: Array, second: Array) -> Array:
        return xp.where(condition.reshape(condition.shape + (1,) * (first.ndim - condition.ndim)), first, second)

    return _Walk(*map(by_row, if_true[:-1], if_false[:-1]), passes=if_true.passes)  # pyright: ignore[reportCallIssue]


def _joined(y: Vector, level: PerRow) -> Vector:
    return xp.concatenate([y, level[..., None]], -1)


def _along_level(like: Vector) -> Vector:
    return _joined(xp.zeros_like(like[..., :-1]), xp.ones(like.shape[:-1]))


def _unit(vector: Vector) -> Vector:
    return vector / length(vector)[..., None]


def differentiable(F: Map, y: Vector) -> Vector:
    """A solution at the level 1, with the derivatives of the fixed point: (1 − ∂F/∂y) dy = dF."""
    if is_numpy():
        return y
    sizes = F.sizes(y)
    level = xp.ones(y.shape[:-1])

    def misfit(scaled: Vector) -> Vector:
        return scaled - F.at(scaled * sizes, level) / sizes

    def inverted(times: Callable[[Vector], Vector], right_side: Vector) -> Any:
        return lax.custom_linear_solve(times, right_side, _solved_closely, _solved_closely)

    return sizes * lax.custom_root(misfit, y / sizes, lambda _, known: known, inverted)


def _solved_closely(times: Callable[[Vector], Vector], right_side: Vector) -> Vector:
    """It is NaN if the equations are not solved."""
    times = jax.jit(times)

    def improved(_: Array, state: tuple[Vector, PerRow]) -> tuple[Vector, PerRow]:
        x, _ = state
        residual = right_side - times(x)
        left = length(residual) / (length(right_side) + 1e-300)
        solved = gmres(times, residual, xp.maximum(1e-9 / left, 1e-7))
        return x + solved.x, left * solved.residual

    x, left = count_loop(0, _RESTARTS, improved, (xp.zeros_like(right_side), xp.ones(right_side.shape[:-1])))
    return xp.where((left < 1e-6)[..., None], x, np.nan)
