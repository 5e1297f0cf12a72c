"""A function at many rows of arguments: by plain calls if it samples light and they can be seen, or else in a loop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.numerics.batches import on_cpu, take
from jtmm.numerics.checks import Numbers, as_jax, is_visible, namespace, peek, without_gradient
from jtmm.numerics.memory import require_on_device
from jtmm.numerics.tracing import is_traced
from jtmm.numerics.witness import witnessed
from jtmm.workflows.blocks import fitting, mapped, side_by_side
from jtmm.workflows.lowering import Lowering, Traced, trace, trace_unless_sampled
from jtmm.workflows.plain import HIDDEN, STILL_NAN, nan_rows, quietly

Named = dict[str, Numbers]


class Rows:
    """`function` of the `fixed` keywords and of others with a first axis like that of `rows`, which it keeps.

    An error in a plain call is raised, since every row is needed.

    Attributes:
        failure: Why some rows are NaN, if any can be seen to be.
    """

    def __init__(self, function: Callable[..., Any], fixed: dict[str, Any], rows: Named) -> None:
        self._function = function
        self._fixed = fixed
        self._numbers = {name: item for name, item in fixed.items() if isinstance(item, float | np.ndarray | jax.Array)}
        self._programs: dict[int, Lowering] = {}
        self.failure = ""

        arguments = self._numbers, take(rows, 0)
        shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(np.shape(array), jnp.result_type(array)), arguments)
        self._traced: Traced | None
        if not is_traced() and is_visible(arguments) and on_cpu():
            self._traced = trace_unless_sampled(self._call, shapes, "function")
        else:
            self._traced = trace(self._call, shapes, "function")
        if self._traced is not None:
            self._width = _width(self._traced, shapes)

    def __call__(self, rows: Named) -> Numbers:
        return self._values(self._numbers, rows)

    def without_gradient(self, rows: Named) -> Numbers:
        """The same values, at less cost under a derivative."""
        return without_gradient(self._values(*without_gradient((self._numbers, rows))))

    def _call(self, arguments: tuple[Named, Named]) -> jax.Array:
        shared, row = arguments
        return as_jax(self._function(**self._fixed | shared | row))

    def _values(self, numbers: Named, rows: Named) -> Numbers:
        if self._traced is None:
            return self._one_by_one(numbers, rows)
        values = self._in_a_loop(self._traced, numbers, rows)
        seen = peek(values)
        if seen is None or not len(failed := nan_rows(seen)):
            return values
        if self._traced.solvers.refinable:
            return self._one_by_one(numbers, rows)
        # Plain calls cannot mend these rows. But they raise the function's own error, if it has one.
        few = failed[[0, len(failed) // 2, -1]]
        self._one_by_one(*without_gradient((numbers, take(rows, few))))
        if not self.failure:
            self.failure = STILL_NAN
        return values

    def _in_a_loop(self, traced: Traced, numbers: Named, rows: Named) -> Numbers:
        count = _count(rows)
        require_on_device(
            3 * count * traced.output.size * traced.output.dtype.itemsize,  # They are copied twice on their way.
            f"a mean of {count} draws, each of the shape {traced.output.shape},",
            "Give fewer draws, or return less from the function.",
        )

        def loop(numbers: Named, rows: Named) -> Numbers:
            return mapped(jax.checkpoint(lambda row: traced.function((numbers, row))), rows, self._width)

        if is_traced((numbers, rows)):
            return loop(numbers, rows)
        if count not in self._programs:
            self._programs[count] = Lowering(loop, numbers, rows).compile_ahead()
        values = self._programs[count](numbers, rows)
        if is_traced(values):  # The function has a tracer of its own.
            return values
        return np.asarray(values)

    def _one_by_one(self, numbers: Named, rows: Named) -> Numbers:
        """A plain call for every row, which refines its sampling under any derivative."""
        values = []
        with witnessed() as solvers, quietly():
            for row in range(_count(rows)):
                value = self._call(jax.tree.map(as_jax, (numbers, take(rows, row))))
                if not is_traced(value):
                    value = np.asarray(value)
                values.append(value)
        stacked = namespace(*values).stack(values)
        seen = peek(stacked)
        if seen is not None and len(nan_rows(seen)):
            calls_solvers = self._traced is None or self._traced.solvers.solved
            self.failure = STILL_NAN
            if calls_solvers and not solvers.seen:
                self.failure = HIDDEN
        return stacked


def _count(rows: Named) -> int:
    return len(next(iter(rows.values())))


def _width(traced: Traced, shapes: Any) -> int:
    """How many rows to take side by side. On a GPU their gradient has to fit too, which may be asked for later."""
    row = Lowering(traced.function, shapes)
    if on_cpu():
        return side_by_side(row)
    if row.digest is None:  # it calls back into Python, or holds a tracer of its own, so its memory cannot be learnt
        return 1
    gradient = jax.grad(lambda arguments: traced.function(arguments).real.sum() * 1.0, allow_int=True)
    return fitting(side_by_side(row), Lowering(gradient, shapes).footprint)
