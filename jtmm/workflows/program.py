"""A user's function, traced once for each search and compiled only if it has changed.

A function that reads a global or an attribute may compute something else the next time it is searched, so its identity
alone cannot tell whether compiled code is still right. Tracing is quick beside compiling, and the trace can tell.
"""

import hashlib
import inspect
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jtmm.checks import Numbers, as_real
from jtmm.workflows.parameters import Box, split

BATCH = 64
"""The most vectors in one compiled call. Python, and so Ctrl-C, gets its turn between calls."""


class Program:
    """A function from a flat vector of parameters to a flat vector of outputs. Each method compiles at first use."""

    def __init__(self, trace: ClosedJaxpr) -> None:
        self.shape: tuple[int, ...] = _shape(trace.jaxpr.outvars[0])
        self.work = _work(trace)
        self._function = jaxpr_as_fun(trace)
        self._values = jax.jit(self._loop)
        self._gradient = jax.jit(jax.grad(lambda vector, weights: self.traced(vector) @ weights))

    def traced(self, vector: Numbers) -> Numbers:
        """The outputs at one vector, for use inside other JAX code."""
        return self._function(vector)[0].ravel()

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """The outputs at up to `BATCH` vectors, one in each row."""
        padded = np.zeros((BATCH, vectors.shape[1]))
        padded[: len(vectors)] = vectors
        return np.asarray(self._values(padded, len(vectors)))[: len(vectors)]

    def gradient(self, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of a weighted sum of the outputs."""
        return np.asarray(self._gradient(vector, weights))

    def _loop(self, vectors: Numbers, count: Numbers) -> Numbers:
        # The count is traced, so one compilation serves a full batch and a single point. Unlike `vmap`, a loop also
        # leaves the function's `cond` branches as branches.
        outputs = jnp.zeros((BATCH, math.prod(self.shape)))
        return jax.lax.fori_loop(0, count, lambda row, out: out.at[row].set(self.traced(vectors[row])), outputs)


_recent: deque[tuple[Callable[..., Any], bytes, Program]] = deque(maxlen=16)


def program_of(function: Callable[..., Any], box: Box, name: str) -> Program:
    """The program of a function that takes the box's parameters as keywords. `name` says in an error which it is."""
    _check_signature(function, box, name)

    def flat(vector: Numbers) -> Numbers:
        value = function(**split(vector, box.layout))
        if getattr(value, "dtype", None) == np.dtype(bool):
            raise TypeError(f"{name} returns a comparison, which has no gradient. In place of a >= b, return a - b.")
        return jnp.asarray(as_real(value, f"The value of {name}"))

    try:
        trace = jax.make_jaxpr(flat)(box.low)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"{name} cannot be traced by JAX, which the search needs for its gradient. Apply jax.numpy to the "
            "parameters in place of numpy, math or float(), and jnp.where in place of `if`."
        ) from error
    fingerprint = hashlib.sha256(b"|".join(_describe(trace))).digest()
    for known, known_fingerprint, program in tuple(_recent):
        # A bound method is a new object each time that it is looked up.
        if known_fingerprint == fingerprint and (known is function or (inspect.ismethod(known) and known == function)):
            return program
    program = Program(trace)
    _recent.append((function, fingerprint, program))
    return program


def _check_signature(function: Any, box: Box, name: str) -> None:
    if not callable(function):
        raise TypeError(f"{name} must be a function of the parameters, not {function!r}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # some built-in functions have none
        return
    keywords = dict(box.layout)
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise TypeError(
            f"{name} must take the parameters {', '.join(keywords)} as keywords, but it takes {signature}: {error}."
        ) from None


def _describe(item: Any) -> Iterator[bytes]:
    """Everything in a trace that decides its values. Its printed form would leave out the constant arrays."""
    if isinstance(item, ClosedJaxpr):
        yield from _describe((item.jaxpr, item.consts))
    elif isinstance(item, Jaxpr):
        made = [*item.constvars, *item.invars, *(var for equation in item.eqns for var in equation.outvars)]
        numbers = {var: number for number, var in enumerate(made)}

        def operands(atoms: Any) -> list[Any]:
            return [np.asarray(atom.val) if isinstance(atom, Literal) else numbers[atom] for atom in atoms]

        yield from _describe(([var.aval for var in item.invars], operands(item.outvars)))
        for equation in item.eqns:
            yield from _describe((equation.primitive.name, operands(equation.invars), *equation.params.values()))
    elif type(item) in (tuple, list):
        yield b"(%d" % len(item)
        for part in item:
            yield from _describe(part)
    elif isinstance(item, jax.Array) and jnp.issubdtype(item.dtype, jax.dtypes.prng_key):
        yield from _describe(jax.random.key_data(item))
    elif hasattr(item, "__array__") and not isinstance(item, type):
        array = np.asarray(item)
        yield f"{array.dtype.str}{array.shape}".encode() + array.tobytes()
    elif not (callable(item) or hasattr(item, "call_wrapped")):  # derivative rules are new objects in every trace
        yield repr(item).encode()


def _work(jaxpr: Jaxpr | ClosedJaxpr) -> int:
    """A rough cost of one evaluation: the array elements that it computes. Unlike a timing, it is reproducible."""
    total = 0
    for equation in jaxpr.eqns:
        parts = [part for value in equation.params.values() for part in (value if type(value) is tuple else [value])]
        inner = [_work(part) for part in parts if isinstance(part, Jaxpr | ClosedJaxpr)]
        if inner:
            repeats = 16 if equation.primitive.name == "while" else equation.params.get("length", 1)
            total += repeats * max(inner)
        else:
            total += max((math.prod(_shape(var)) for var in (*equation.invars, *equation.outvars)), default=1)
    return total


def _shape(var: Any) -> tuple[int, ...]:
    return getattr(var.aval, "shape", ())
