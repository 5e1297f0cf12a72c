"""Loops, branches and transforms for either library. In NumPy each is the plain Python that its docstring names."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from jtmm.numerics.arrays import Array, Function, is_numpy, with_numpy_version

_FAN = 8  # the passes of each of the nested loops in `first_terms`


def scan(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, rows: Any, *, reverse: bool = False) -> Any:
    """`for row in rows: carry, output = step(carry, row)`. It gives the last carry, and the outputs on a first axis.

    `rows` is a pytree of arrays that share their first axis.
    """
    if not is_numpy():
        return lax.scan(step, carry, rows, reverse=reverse)
    columns, structure = jax.tree.flatten(rows)
    count = len(columns[0])
    if count == 0:  # one step on a made-up row shows the shapes of the outputs
        _, output = step(carry, structure.unflatten([np.ones(column.shape[1:], column.dtype) for column in columns]))
        return carry, jax.tree.map(lambda array: np.asarray(array)[None][:0], output)
    numbers = range(count)
    if reverse:
        numbers = reversed(numbers)
    outputs: list[Any] = [None] * count
    for number in numbers:
        carry, outputs[number] = step(carry, structure.unflatten([column[number] for column in columns]))
    return carry, jax.tree.map(_stacked, *outputs)


def _stacked(*arrays: Any) -> np.ndarray:
    if len(arrays) == 1:
        return np.asarray(arrays[0])[None]
    return np.array(arrays)


def for_each(function: Callable[[Any], Any], rows: Any) -> Any:
    """`[function(row) for row in rows]`, stacked on a first axis. JAX compiles one loop, which keeps its branches."""
    if not is_numpy():
        return lax.map(function, rows)
    return scan(lambda _, row: (None, function(row)), None, rows)[1]


def side_by_side(function: Callable[..., Any], *rows: Any) -> Any:
    """`for_each`, for one argument or more. JAX computes all the rows at once, with `vmap`."""
    if not is_numpy():
        return jax.vmap(function)(*rows)
    return for_each(lambda row: function(*row), rows)


def cond(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """`if_true() if condition else if_false()`. JAX compiles both."""
    if not is_numpy():
        return lax.cond(condition, if_true, if_false)
    if condition:
        return if_true()
    return if_false()


def while_loop(condition: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """`while condition(state): state = step(state)`. JAX cannot take a gradient through it."""
    if not is_numpy():
        return lax.while_loop(condition, step, state)
    while condition(state):
        state = step(state)
    return state


def count_loop(start: Any, stop: Any, step: Callable[[Any, Any], Any], state: Any) -> Any:
    """`for number in range(start, stop): state = step(number, state)`."""
    if not is_numpy():
        return lax.fori_loop(start, stop, step, state)
    for number in np.arange(start, stop):
        state = step(number, state)
    return state


def bounded_loop(count: Array, most: int, step: Callable[[Any, Any], Any], state: Any) -> Any:
    """`count_loop` from 0, up to at `most` so many passes. A gradient needs that bound, and skips the other passes."""
    if is_numpy():
        return count_loop(0, min(count, most), step, state)

    def pass_or_skip(state: Any, number: Array) -> tuple[Any, None]:
        return lax.cond(number < count, jax.checkpoint(step), lambda _, state: state, number, state), None

    @jax.checkpoint
    def all_passes(state: Any) -> Any:
        return lax.scan(pass_or_skip, state, jnp.arange(float(most)))[0]

    return lax.cond(count > 0, all_passes, lambda state: state, state)


def first_terms(term: Callable[[Array], Any], count: Array, most: int) -> Any:
    """`sum(term(number) for number in range(count))` of pytrees, for a count from 1 up to `most`.

    Under `vmap` the sum goes on to the largest count of the batch, so a term past its own has to be 0.
    """
    if is_numpy():
        return functools.reduce(_added, map(term, np.arange(np.max(count))))
    term = jax.jit(term)  # so that it is traced once, for its shape and for the loop
    start = jnp.zeros((), int)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, start))
    return _nested_sum(term, zeros, start, batch_maximum(count * 1.0), most)


def _nested_sum(term: Callable[[Array], Any], zeros: Any, start: Array, end: Array, most: int) -> Any:
    """The sum of the terms from `start` to before a traced `end`, which are at `most` so many.

    Reverse mode needs loops of known lengths. Nested ones skip what is not needed in a few passes.
    """
    if most == 1:
        return term(start)
    stride = 1
    if most > 3 * _FAN:
        stride = _FAN ** math.ceil(math.log(most, _FAN) - 1 - 1e-9)

    @functools.partial(recomputed, in_loop=True)
    def part(first: Array) -> Any:
        return lax.cond(first < end, lambda: _nested_sum(term, zeros, first, end, stride), lambda: zeros)

    def add_part(total: Any, first: Array) -> tuple[Any, None]:
        return _added(total, part(first)), None

    total, _ = lax.scan(add_part, zeros, start + stride * jnp.arange(math.ceil(most / stride)))
    return total


def _added(first: Any, second: Any) -> Any:
    return jax.tree.map(operator.add, first, second)


def recomputed(function: Function, *, in_loop: bool = False) -> Function:
    """The function, of which a gradient stores only the arguments. One that is `in_loop` needs no barrier for that."""

    def call(*arguments: Any) -> Any:
        if is_numpy():
            return function(*arguments)
        return jax.checkpoint(function, prevent_cse=not in_loop)(*arguments)

    return call  # pyright: ignore[reportReturnType]


def traced_once(function: Function) -> Function:
    """The function, which JAX traces only once for each set of shapes, however often it is called."""
    return with_numpy_version(function)(jax.jit(function))  # pyright: ignore[reportReturnType]


class WithDerivative:
    """`jax.custom_jvp` as a decorator for either library. NumPy calls the function as it is."""

    def __init__(self, function: Callable[..., Any], static: tuple[int, ...] = ()) -> None:
        functools.update_wrapper(self, function, updated=())
        self._plain = function
        self._traced = jax.custom_jvp(function, nondiff_argnums=static)
        self.defjvp = self._traced.defjvp

    def __call__(self, *arguments: Any) -> Any:
        if is_numpy():
            return self._plain(*arguments)
        return self._traced(*arguments)


@custom_vmap
def _over_vmap(x: Array) -> Array:
    return x


_over_vmap.def_vmap(lambda _size, _batched, x: (_over_vmap(x.max(0, initial=-np.inf)), False))


def batch_maximum(x: Array) -> Array:
    """The largest element of x, also over the axes of every `vmap`. A `cond` on it stays a branch under those."""
    if is_numpy():
        return np.max(x, initial=-np.inf)
    return _over_vmap(x.max(initial=-np.inf))


def anywhere(condition: Array) -> Array:
    """Whether a condition holds for any element, in the same way."""
    if is_numpy():
        return np.any(condition)  # pyright: ignore[reportReturnType]
    return batch_maximum(condition.any().astype(float)) > 0
