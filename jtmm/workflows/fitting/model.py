"""A model and its Jacobian, as functions of a flat vector of parameters.

A model of few unknowns is called plainly, if one local fit is all that is wanted. Any other is compiled. So is one of
plane waves that is fitted again and again.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jtmm.numerics.batches import on_cpu
from jtmm.numerics.checks import Numbers, as_complex, as_real, namespace
from jtmm.numerics.memory import require_on_machine
from jtmm.numerics.witness import Witness
from jtmm.workflows.blocks import RowByRow
from jtmm.workflows.differences import FEW_UNKNOWNS, fine_slopes, rough_slopes
from jtmm.workflows.fitting.data import PLAIN, Data, Form, Forms, is_complex, label, wrapped
from jtmm.workflows.lowering import Lowering, Traced, check_signature, trace
from jtmm.workflows.parameters import Box, as_keywords
from jtmm.workflows.plain import PlainCalls, first_call, has_nan

Predict = Callable[[Numbers], Numbers]

Slopes = Callable[[], np.ndarray]
"""Gives the slopes of a prediction in the unit box, with a row for each unknown."""

_SAME = 1e-11  # of the largest prediction, for a plain call and a compiled one
_LEAST_EFFECT = 1e-4  # of the weakest combination of unknowns, below which differences cannot tell it from none
_MOST_DOUBT = 1e-3


def model_of(function: Callable[..., Any], box: Box, data: Data, *, is_local: bool, reuse: bool = True) -> "Model":
    """The quicker way to call a function that takes the box's parameters as keywords, and predicts the data."""
    check_signature(function, dict(box.layout), "model")
    # SciPy and the singular value decomposition hold several copies of the Jacobian, and of a square matrix.
    require_on_machine(
        8 * box.size * (6 * data.y.size + 4 * box.low.size),
        f"a fit of {box.size} unknowns to {data.y.size} points",
        "Fit fewer points or unknowns at a time.",
    )

    def predict(vector: Numbers) -> Numbers:
        return _flatten(function(**as_keywords(vector, box.layout)), data.forms)

    if not is_local or not on_cpu() or box.size > FEW_UNKNOWNS:
        return CompiledModel(predict, _Programs(trace(predict, box.low, "model"), box), data)

    prediction, solvers = first_call(predict, box)
    if prediction is None or not solvers.seen:
        return CompiledModel(predict, _Programs(trace(predict, box.low, "model"), box), data)
    earlier = _earlier_fits(function)
    kind = box.layout, box.size, tuple(data.forms.items())
    if solvers.refinable or kind not in earlier:
        earlier.setdefault(kind, None)
        return PlainModel(predict, solvers, data)

    # Tracing takes longer than a local fit. So the last program is taken again, if it gives what a plain call gives.
    programs = earlier[kind]
    if reuse and programs is not None:
        model = CompiledModel(predict, programs, data, is_reused=True)
        if model.agrees(box, box.trial_vector, prediction):
            return model
    earlier[kind] = programs = _Programs(trace(predict, box.low, "model"), box)
    return CompiledModel(predict, programs, data)


@functools.lru_cache(maxsize=4)
def _fits_of(function: Callable[..., Any]) -> dict[Any, "_Programs | None"]:
    return {}


def _earlier_fits(function: Callable[..., Any]) -> dict[Any, "_Programs | None"]:
    """The kinds of local fit that were made of one of the last few functions, each with any compiled programs."""
    try:
        return _fits_of(function)
    except TypeError:  # it cannot be hashed
        return {}


class _Programs:
    """A model's compiled programs. The data and the bounds are their arguments, so new ones compile nothing."""

    def __init__(self, traced: Traced, box: Box) -> None:
        self.solvers = traced.solvers
        self._predict = traced.function
        self._examples = box.low, *[np.zeros(traced.output.shape)] * 3
        linearize = functools.partial(_linearize, self._predict)
        self.linearized = Lowering(linearize, box.low, box.directions).compile_ahead()

    @functools.cached_property
    def costs(self) -> RowByRow:
        """`_cost` at many vectors, given y, the weights and the period."""
        return RowByRow(lambda vector, *data: _cost(self._predict(vector), *data), *self._examples)


class CompiledModel:
    """A model with a compiled Jacobian, and with plain calls where that is NaN outside the data's gaps.

    Attributes:
        is_reused: Whether its programs are those of an earlier fit, and the function was not traced again.
    """

    def __init__(self, predict: Predict, programs: _Programs, data: Data, *, is_reused: bool = False) -> None:
        self._predict = predict
        self._programs = programs
        self._data = data
        self.is_reused = is_reused
        self.plain = _plain_calls(predict, programs.solvers, data)

    @property
    def work(self) -> int:
        """The `Lowering.work` of one cost."""
        return self._programs.costs.work

    def costs(self, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum of the squared, weighted residuals at many vectors. Their NaN is not mended."""
        costs = self._programs.costs(vectors, self._data.y, weights, self._data.period)
        self.plain.suspect(vectors[np.isnan(costs)])
        return costs

    def linearized(self, box: Box, vector: np.ndarray) -> tuple[np.ndarray, Slopes]:
        """The prediction at a vector, and its slopes."""
        compiled = jax.tree.map(np.asarray, self._programs.linearized(vector, box.directions))
        plainly = functools.partial(_linearize, self._predict, directions=box.directions)
        prediction, slopes = self.plain.mended(vector, compiled, plainly)
        if has_nan(prediction[self._data.used]):
            self.plain.suspect(vector[None])
        return prediction, lambda: slopes

    def finest_slopes(self, box: Box, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Those for the errors of a fit."""
        _, slopes = self.linearized(box, vector)
        return slopes()

    def agrees(self, box: Box, vector: np.ndarray, plain_prediction: np.ndarray | None) -> bool:
        """Whether the compiled prediction at a vector is that of a plain call."""
        if plain_prediction is None:
            return False
        compiled, _ = self._programs.linearized(vector, box.directions)
        used = self._data.used
        gaps = abs(np.asarray(compiled)[used] - plain_prediction[used])
        return bool(gaps.max() < _SAME * abs(plain_prediction[used]).max())


class PlainModel:
    """A model that is only called plainly. Its attributes and methods are those of `CompiledModel`."""

    work = 2**31

    def __init__(self, predict: Predict, solvers: Witness, data: Data) -> None:
        self._predict = predict
        self._data = data
        self.plain = _plain_calls(predict, solvers, data)

    def _or_nan(self, prediction: np.ndarray | None) -> np.ndarray:
        if prediction is None:
            return np.full(self._data.y.shape, np.nan)
        return prediction

    def costs(self, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.array([cost_of(self._or_nan(self.plain.at(vector)), self._data, weights) for vector in vectors])

    def linearized(self, box: Box, vector: np.ndarray) -> tuple[np.ndarray, Slopes]:
        prediction = self._or_nan(self.plain.at(vector))
        return prediction, lambda: rough_slopes(self._change(vector, prediction), box, vector, 0 * prediction)

    def finest_slopes(self, box: Box, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By differences, unless those leave in doubt which unknowns the data determine. JAX's are exact."""
        prediction = self._or_nan(self.plain.at(vector))
        slopes, doubts = fine_slopes(self._change(vector, prediction), box, vector, 0 * prediction)
        used = self._data.used
        if _are_telling((weights * slopes)[:, used], (weights * doubts)[:, used], (weights * prediction)[used]):
            return slopes
        exact = self.plain.at(vector, functools.partial(_linearize, self._predict, directions=box.directions))
        if exact is None:
            return slopes
        return exact[1]

    def _change(self, vector: np.ndarray, prediction: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """How the prediction changes right beside a vector. An angle that wraps is taken on the same turn."""
        nearby = self.plain.near(vector)
        if self.plain.refinable:  # so that it is computed in the very same way
            prediction = self._or_nan(nearby(vector))

        def change(other: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                return wrapped(self._or_nan(nearby(other)) - prediction, self._data.period)

        return change


Model = CompiledModel | PlainModel


def _are_telling(slopes: np.ndarray, doubts: np.ndarray, prediction: np.ndarray) -> bool:
    """Whether slopes from differences are so far above their doubts that every combination of them is too."""
    lengths = np.linalg.norm(slopes, axis=1)
    if not (lengths > _LEAST_EFFECT * np.linalg.norm(prediction)).all() or len(slopes) > len(prediction):
        return False
    if not (np.linalg.norm(doubts, axis=1) < _MOST_DOUBT * lengths).all():
        return False
    return bool(np.linalg.svd(slopes / lengths[:, None], compute_uv=False).min() > _LEAST_EFFECT)


def _plain_calls(predict: Predict, solvers: Witness, data: Data) -> PlainCalls:
    used = data.used
    return PlainCalls(predict, solvers, lambda arrays: has_nan([array[..., used] for array in jax.tree.leaves(arrays)]))


def cost_of(prediction: np.ndarray, data: Data, weights: np.ndarray) -> float:
    """The sum of the squared, weighted residuals."""
    with np.errstate(all="ignore"):
        return float(_cost(prediction, data.y, weights, data.period))


def _cost(prediction: Numbers, y: Numbers, weights: Numbers, period: Numbers) -> Numbers:
    residuals = weights * wrapped(y - prediction, period)
    return (namespace(residuals).where(weights > 0, residuals, 0.0) ** 2).sum()


def _linearize(predict: Predict, vector: Numbers, directions: Numbers) -> tuple[Numbers, Numbers]:
    """This is `jacfwd`, with the value kept and no row for a fixed parameter."""

    def along(direction: Numbers) -> tuple[Numbers, Numbers]:
        return jax.jvp(predict, (vector,), (direction,))

    return jax.vmap(along, in_axes=1, out_axes=(None, 0))(directions)


def _flatten(prediction: Any, forms: Forms) -> Numbers:
    """A model's prediction as one real vector, checked against the forms of the data."""
    if PLAIN in forms:
        if isinstance(prediction, Mapping):
            raise TypeError(f"model returns a dict with the keys {list(prediction)}, but y is not one; make it so.")
        prediction = {PLAIN: prediction}
    elif not isinstance(prediction, Mapping):
        raise TypeError(f"y is a dict, but model returns a {type(prediction).__name__}; return the keys {[*forms]}.")
    parts = []
    for key, form in forms.items():
        if key not in prediction:
            raise ValueError(f"model returns the keys {list(prediction)}, but y has {key!r}; predict every key of y.")
        part = _of_the_same_type(prediction[key], form, label("y", key))
        if part.shape != form.shape:
            raise ValueError(
                f"model predicts the shape {part.shape} for {label('y', key)}, which has the shape {form.shape}. "
                "Return one value for each point: nothing is broadcast."
            )
        parts.append(form.flat(part))
    return namespace(*parts).concatenate(parts)


def _of_the_same_type(prediction: Any, form: Form, owner: str) -> Numbers:
    """The prediction of one data set, as complex as the data. A real one has an imaginary part of zero."""
    name = f"model's prediction of {owner}"
    if form.is_complex:
        return as_complex(prediction, name)
    if is_complex(prediction):
        raise TypeError(
            f"{name} is complex, but it must be real, as {owner} is. "
            "Return what was measured, such as abs(amplitude)**2 or amplitude.real, or give complex data."
        )
    return as_real(prediction, name)
