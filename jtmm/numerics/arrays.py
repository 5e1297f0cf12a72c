"""The two array libraries, behind one name.

The core is written once, against `xp`. That is `jax.numpy`, except within `with in_numpy():`, where it is NumPy. So a
plain call is ordinary NumPy, which a debugger can step through, and the same lines compile and differentiate in JAX.
This module and `control` hold all that differs between the two.

NumPy's arrays can be changed in place, and JAX's cannot. So the core never writes `a += b` for an array.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

# An array of either library. A type checker knows it as JAX's, whose methods NumPy's has too.
if TYPE_CHECKING:
    Array = jax.Array
else:
    Array = Any

Function = TypeVar("Function", bound=Callable[..., Any])

_library: ContextVar[Any] = ContextVar("library", default=jnp)


class _Library:
    """Stands for the library that is in use."""

    def __getattribute__(self, name: str) -> Any:
        return getattr(_library.get(), name)


xp: Any = _Library()


@contextlib.contextmanager
def in_numpy() -> Iterator[None]:
    """Let `xp` be NumPy. As in JAX, an overflow or a 0/0 in a branch that is not taken passes in silence."""
    token = _library.set(np)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _library.reset(token)


def library_for(tree: Any) -> contextlib.AbstractContextManager[None]:
    """`in_numpy()`, unless some number of a pytree belongs to JAX."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree)):
        return contextlib.nullcontext()
    return in_numpy()


def is_numpy() -> bool:
    """Whether `xp` is NumPy, so that every number can be seen and none has a derivative."""
    return _library.get() is np


def with_numpy_version(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """A decorator for a function that is written for JAX. NumPy calls `plain` in its place."""

    def decorate(traced: Any) -> Any:
        @functools.wraps(traced, updated=())
        def call(*arguments: Any, **keywords: Any) -> Any:
            if is_numpy():
                return plain(*arguments, **keywords)
            return traced(*arguments, **keywords)

        return call

    return decorate


def stop_gradient(tree: Any) -> Any:
    """The same numbers, with no derivative."""
    if is_numpy():
        return tree
    return jax.lax.stop_gradient(tree)


def stored(tree: Any) -> Any:
    """The same arrays. XLA computes them once, where it would copy their code into each loop that reads them."""
    if is_numpy():
        return tree
    return jax.lax.optimization_barrier(tree)


def set_at(array: Array, index: Any, values: Any) -> Array:
    """A copy of the array with `array[index] = values`."""
    if not is_numpy():
        return array.at[index].set(values)
    copy: Any = np.array(array)
    copy[index] = values
    return copy


def add_at(array: Array, index: Any, values: Any) -> Array:
    """A copy of the array with `values` added at `index`. Those at an index that repeats are all added."""
    if not is_numpy():
        return array.at[index].add(values)
    copy: Any = np.array(array)
    np.add.at(copy, index, values)
    return copy


def with_row(buffer: Array, number: Any, row: Array) -> Array:
    """`buffer[number] = row`, for a buffer that only one loop holds. NumPy changes it, and copies nothing."""
    if not is_numpy():
        return buffer.at[number].set(row)
    changed: Any = buffer
    changed[number] = row
    return changed


def complex_of(real: Any, imag: Any) -> Array:
    """real + i·imag. Unlike that sum, it lets no NaN or infinity pass from one part to the other."""
    if not is_numpy():
        return jax.lax.complex(real, imag)
    z: Any = np.empty(np.broadcast(real, imag).shape, complex)
    z.real = real
    z.imag = imag
    return z
