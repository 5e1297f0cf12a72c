"""A user's function, traced once for each search and compiled only if it has changed.

A function that reads a global or an attribute may compute something else the next time it is searched, so its identity
alone cannot tell whether compiled code is still right. Tracing is quick beside compiling, and the trace can tell.
"""

import inspect
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jtmm.checks import Numbers, as_real
from jtmm.compiling import compiled
from jtmm.workflows.parameters import Box, split
from jtmm.workflows.tracing import check_signature, fingerprint, trace, work

BATCH = 64
"""The most vectors in one compiled call. Python, and so Ctrl-C, gets its turn between calls."""


class Program:
    """A function from a flat vector of parameters to a flat vector of outputs. Each method compiles at first use."""

    def __init__(self, traced: ClosedJaxpr) -> None:
        self.shape: tuple[int, ...] = getattr(traced.out_avals[0], "shape", ())
        self.work = work(traced)
        self._function = jaxpr_as_fun(traced)
        self._values = compiled(self._loop)
        self._gradient = compiled(jax.grad(lambda vector, weights: self.traced(vector) @ weights))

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


_recent: deque[tuple[Callable[..., Any], str, Program]] = deque(maxlen=16)


def program_of(function: Callable[..., Any], box: Box, name: str) -> Program:
    """The program of a function that takes the box's parameters as keywords. `name` says in an error which it is."""
    check_signature(function, dict(box.layout), name)

    def flat(vector: Numbers) -> Numbers:
        value = function(**split(vector, box.layout))
        if getattr(value, "dtype", None) == np.dtype(bool):
            raise TypeError(f"{name} returns a comparison, which has no gradient. In place of a >= b, return a - b.")
        return jnp.asarray(as_real(value, f"The value of {name}"))

    traced, _ = trace(flat, box.low, name)
    digest = fingerprint(traced)
    for known, known_digest, program in tuple(_recent):
        # A bound method is a new object each time that it is looked up.
        if known_digest == digest and (known is function or (inspect.ismethod(known) and known == function)):
            return program
    program = Program(traced)
    _recent.append((function, digest, program))
    return program
