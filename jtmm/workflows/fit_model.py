"""A model and its Jacobian, traced for each fit and compiled only if the trace has changed. See `program`."""

import inspect
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jtmm.checks import Numbers, as_real
from jtmm.compiling import compiled
from jtmm.workflows.fit_data import PLAIN, Shapes, label, wrapped
from jtmm.workflows.parameters import Box, split
from jtmm.workflows.program import BATCH, Program
from jtmm.workflows.tracing import check_signature, fingerprint, trace


class Model:
    """Predictions from a flat vector of parameters. Data and bounds are arguments, so new ones compile nothing."""

    def __init__(self, traced: ClosedJaxpr) -> None:
        # Each method compiles at its first use, and by then the user may have written to an array that the trace holds.
        constants = [np.array(item) if isinstance(item, np.ndarray) else item for item in traced.consts]
        program = Program(ClosedJaxpr(traced.jaxpr, constants))
        self.work, self._predict = program.work, program.traced
        self._linearized, self._costs = compiled(self._linearize), compiled(self._loop)

    def linearized(self, vector: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prediction, and its derivative along each column of `directions`."""
        prediction, jacobian = self._linearized(vector, directions)
        return np.asarray(prediction), np.asarray(jacobian)

    def costs(self, vectors: np.ndarray, y: np.ndarray, weights: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The sum of squared, weighted residuals at each of up to `BATCH` vectors. Points of no weight are skipped."""
        padded = np.zeros((BATCH, vectors.shape[1]))
        padded[: len(vectors)] = vectors
        return np.asarray(self._costs(padded, len(vectors), y, weights, period))[: len(vectors)]

    def _linearize(self, vector: Numbers, directions: Numbers) -> tuple[Numbers, Numbers]:
        def along(direction: Numbers) -> tuple[Numbers, Numbers]:
            return jax.jvp(self._predict, (vector,), (direction,))

        # This is `jacfwd`, with the value kept and no column for a fixed parameter.
        return jax.vmap(along, in_axes=1, out_axes=(None, 0))(directions)

    def _loop(self, vectors: Numbers, count: Numbers, y: Numbers, weights: Numbers, period: Numbers) -> Numbers:
        def add(row: Numbers, costs: Numbers) -> Numbers:
            residuals = weights * wrapped(y - self._predict(vectors[row]), period)
            return costs.at[row].set((jnp.where(weights > 0, residuals, 0.0) ** 2).sum())

        return jax.lax.fori_loop(0, count, add, jnp.zeros(BATCH))


_recent: deque[tuple[Callable[..., Any], str, Model]] = deque(maxlen=16)
_digests: WeakKeyDictionary[ClosedJaxpr, str] = WeakKeyDictionary()


def model_of(function: Callable[..., Any], box: Box, shapes: Shapes) -> Model:
    """The model of a function that takes the box's parameters as keywords and predicts data of these shapes."""
    check_signature(function, dict(box.layout), "model")
    traced, _ = trace(lambda vector: _flatten(function(**split(vector, box.layout)), shapes), box.low, "model")
    digest = fingerprint((traced.jaxpr.replace(eqns=[*map(_abridged, traced.eqns)]), traced.consts))
    for known, known_digest, model in tuple(_recent):
        if known_digest == digest and (known is function or (inspect.ismethod(known) and known == function)):
            return model
    model = Model(traced)
    _recent.append((function, digest, model))
    return model


def _abridged(equation: JaxprEqn) -> JaxprEqn:
    """A call of a jitted function, with a digest for its body. A solver's long body is one object in every trace."""
    body = equation.params.get("jaxpr")
    if not isinstance(body, ClosedJaxpr):
        return equation
    if body not in _digests:
        _digests[body] = fingerprint(body)
    return equation.replace(params=equation.params | {"jaxpr": _digests[body]})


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
