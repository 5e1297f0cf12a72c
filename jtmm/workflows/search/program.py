"""A user's function as a search calls it: from a flat vector of parameters to a flat vector of outputs.

It is compiled, unless it samples a beam or a pulse and has few unknowns. Such a function takes longer to compile than
the whole search takes in plain calls, which also choose their own sampling.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.numerics.batches import on_cpu
from jtmm.numerics.checks import Numbers, as_real
from jtmm.workflows.blocks import RowByRow
from jtmm.workflows.differences import FEW_UNKNOWNS, rough_slopes
from jtmm.workflows.lowering import Lowering, Traced, check_signature, trace, trace_unless_sampled
from jtmm.workflows.parameters import Box, as_keywords
from jtmm.workflows.plain import PlainCalls, first_call, has_nan

OfVector = Callable[[Numbers], Numbers]


def program_of(function: Callable[..., Any], box: Box, name: str, *, may_be_plain: bool = True) -> "Program":
    """The quicker way to call a function of the box's keywords. `name` says in an error which function it is."""
    check_signature(function, dict(box.layout), name)

    def of_vector(vector: Numbers) -> Numbers:
        value = function(**as_keywords(vector, box.layout))
        if getattr(value, "dtype", None) == np.dtype(bool):
            raise TypeError(f"{name} returns a comparison, which has no gradient. In place of a >= b, return a - b.")
        return as_real(value, f"The value of {name}")

    if may_be_plain and on_cpu() and box.size <= FEW_UNKNOWNS:
        traced = trace_unless_sampled(of_vector, box.low, name)
        if traced is not None:
            return CompiledProgram(of_vector, traced, box)
        value, solvers = first_call(of_vector, box)
        if value is not None and solvers.seen:
            return PlainProgram(PlainCalls(lambda vector: np.ravel(of_vector(vector)), solvers), value.shape)
    return CompiledProgram(of_vector, trace(of_vector, box.low, name), box)


class CompiledProgram:
    """A function with a compiled value and gradient, and with plain calls where those are NaN.

    Attributes:
        shape: That of the user's own result.
        width: How many points are computed side by side.
        work: The `Lowering.work` of one point.
        slope_precision: The part of a slope that rounding may take.
    """

    slope_precision = 1e-12

    def __init__(self, function: OfVector, traced: Traced, box: Box) -> None:
        self._function = function
        self._traced = traced.function
        self._example = box.low
        self._mended: set[bytes] = set()
        self.shape = traced.output.shape
        self.plain = PlainCalls(lambda vector: np.ravel(function(vector)), traced.solvers)
        self.rows = RowByRow(self.traced, box.low)
        self.width = self.rows.width
        self.work = self.rows.work

    def traced(self, vector: Numbers) -> Numbers:
        """The outputs at one vector, for use inside other JAX code."""
        return self._traced(vector).ravel()

    @functools.cached_property
    def compiled_gradient(self) -> Lowering:
        """That of a weighted sum of the outputs, from a vector and the weights. It compiles once it is read."""
        gradient = jax.grad(lambda vector, weights: self.traced(vector) @ weights)
        return Lowering(gradient, self._example, np.zeros(math.prod(self.shape))).compile_ahead()

    def values(self, vectors: np.ndarray, *, mend: bool = True) -> np.ndarray:
        """The outputs at many vectors, one in each row. It takes plain calls to `mend` their NaN."""
        rows = self.rows(vectors).copy()
        if mend and self.plain.refinable:
            for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
                rows[row] = self.plain.mended(vectors[row], rows[row])
                self._mended.add(vectors[row].tobytes())
        self.plain.suspect(vectors[np.isnan(rows).any(axis=1)])
        return rows

    def gradient(self, box: Box, vector: np.ndarray, weights: np.ndarray, *, insist: bool = True) -> np.ndarray:
        """That of a weighted sum of the outputs, in the unit box. A slope may need more samples than a value.

        Without `insist`, a NaN is mended only where the value needed a plain call too.
        """
        is_mended = vector.tobytes() in self._mended
        gradient = np.full(len(vector), np.nan)
        if not is_mended:
            gradient = np.asarray(self.compiled_gradient(vector, weights))
        if (insist or is_mended) and has_nan(gradient[box.free]):
            plain_gradient = jax.grad(lambda vector: jnp.ravel(self._function(vector)) @ weights)
            gradient = self.plain.mended(vector, gradient, lambda vector: plain_gradient(vector) * box.free)
        return (gradient * box.width)[box.free]


class PlainProgram:
    """A function that is only called plainly. Its attributes and methods are those of `CompiledProgram`."""

    slope_precision = 1e-8
    width = 1
    work = 2**24

    def __init__(self, plain: PlainCalls, shape: tuple[int, ...]) -> None:
        self.plain = plain
        self.shape = shape

    def values(self, vectors: np.ndarray, *, mend: bool = True) -> np.ndarray:
        rows = np.full((len(vectors), math.prod(self.shape)), np.nan)
        for row, vector in enumerate(vectors):
            outputs = self.plain.at(vector)
            if outputs is not None:
                rows[row] = outputs
        return rows

    def gradient(self, box: Box, vector: np.ndarray, weights: np.ndarray, *, insist: bool = True) -> np.ndarray:
        nearby = self.plain.near(vector)
        outputs = nearby(vector)
        if outputs is None:
            return np.full(box.size, np.nan)
        return rough_slopes(nearby, box, vector, outputs) @ weights


Program = CompiledProgram | PlainProgram
