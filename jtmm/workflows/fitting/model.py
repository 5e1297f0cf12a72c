"""A model and its Jacobian, traced for each fit and compiled only if the trace has changed."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from jtmm.checks import Numbers, as_real
from jtmm.compiling import compiled
from jtmm.workflows.fitting.data import PLAIN, Shapes, label, wrapped
from jtmm.workflows.parameters import Box, split
from jtmm.workflows.program import Program, row_by_row
from jtmm.workflows.tracing import built, check_signature, trace


class Model:
    """Predictions from a flat vector of parameters. Data and bounds are arguments, so new ones compile nothing."""

    def __init__(self, traced: ClosedJaxpr) -> None:
        program = Program(traced)
        self.work, self._predict, self._linearized = program.work, program.traced, compiled(self._linearize)
        self.costs = row_by_row(self._cost)
        """`_cost` at each of up to `BATCH` vectors."""

    def linearized(self, vector: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction, and its derivative along each column of `directions`."""
        prediction, jacobian = self._linearized(vector, directions)
        return np.asarray(prediction), np.asarray(jacobian)

    def _linearize(self, vector: Numbers, directions: Numbers) -> tuple[Numbers, Numbers]:
        def along(direction: Numbers) -> tuple[Numbers, Numbers]:
            return jax.jvp(self._predict, (vector,), (direction,))

        # This is `jacfwd`, with the value kept and no column for a fixed parameter.
        return jax.vmap(along, in_axes=1, out_axes=(None, 0))(directions)

    def _cost(self, vector: Numbers, y: Numbers, weights: Numbers, period: Numbers) -> Numbers:
        """The sum of squared, weighted residuals. Points of no weight are skipped."""
        return (jnp.where(weights > 0, weights * wrapped(y - self._predict(vector), period), 0.0) ** 2).sum()


def model_of(function: Callable[..., Any], box: Box, shapes: Shapes) -> Model:
    """The model of a function that takes the box's parameters as keywords and predicts data of these shapes."""
    check_signature(function, dict(box.layout), "model")
    traced, _ = trace(lambda vector: _flatten(function(**split(vector, box.layout)), shapes), box.low, "model")
    return built(Model, function, traced)


def _flatten(prediction: Any, shapes: Shapes) -> Numbers:
    if PLAIN in shapes:
        if isinstance(prediction, Mapping):
            raise TypeError(f"model returns a dict with the keys {list(prediction)}, but y is not one; make it so.")
        prediction = {PLAIN: prediction}
    elif not isinstance(prediction, Mapping):
        raise TypeError(f"y is a dict, but model returns a {type(prediction).__name__}; return the keys {[*shapes]}.")
    parts = []
    for key, shape in shapes.items():
        if key not in prediction:
            raise ValueError(f"model returns the keys {list(prediction)}, but y has {key!r}; predict every key of y.")
        part = as_real(prediction[key], f"model's prediction of {label('y', key)}")
        if part.shape != shape:
            raise ValueError(
                f"model predicts the shape {part.shape} for {label('y', key)}, which has the shape {shape}. "
                "Return one value for each point: nothing is broadcast."
            )
        parts.append(part.ravel())
    return jnp.concatenate(parts)
