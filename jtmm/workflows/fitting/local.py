"""A weighted least-squares problem in the unit box, and the descent from one start."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jtmm.workflows.blocks import BATCH
from jtmm.workflows.fitting.data import Data, wrapped
from jtmm.workflows.fitting.model import Model, cost_of
from jtmm.workflows.parameters import Box
from jtmm.workflows.vicinity import SIGNIFICANT, best_probe, borders_nan, retries

ROUNDING = 1e-13
"""The relative error to allow a prediction."""
_TOLERANCE = 1e-10
"""A descent ends when a step lowers the cost by less than this fraction."""
_NEAR = 1e-5
"""Within this fraction of a range, a descent may have been stopped by a bound or by NaN."""
_COARSE = 1e-6
"""A parameter below this fraction of its range has too few digits in the unit box."""


@dataclass(frozen=True, eq=False)
class Trial:
    """The model at one point. Residuals and derivatives are weighted, and zero in the gaps."""

    point: np.ndarray
    vector: np.ndarray
    """The same in the user's units. It has the digits that a point in a very wide box loses."""
    prediction: np.ndarray
    residuals: np.ndarray
    differentiate: Callable[[], np.ndarray]
    """Gives the `jacobian`, and remembers it. A plain model pays for that only if it is read."""
    cost: float
    """The sum of the squared residuals."""
    status: str = "converged"

    @property
    def jacobian(self) -> np.ndarray:
        """Of the prediction, with a column for each unknown."""
        return self.differentiate()

    def with_jacobian(self, jacobian: np.ndarray) -> "Trial":
        return dataclasses.replace(self, differentiate=lambda: jacobian)

    @property
    def finite(self) -> bool:
        """Whether a descent can use this point."""
        return bool(np.isfinite(self.cost) and np.isfinite(self.jacobian).all())


class _Level(Exception):
    """The gradient is exactly zero, and SciPy would divide by it."""


class Squares:
    """A model, its data, and a weight for each point, which is zero in the gaps."""

    def __init__(self, model: Model, box: Box, data: Data, weights: np.ndarray) -> None:
        self.model = model
        self.box = box
        self.data = data
        self.weights = weights
        self.rounding = ROUNDING * float(np.linalg.norm(weights * np.nan_to_num(data.y)))
        """The length of a vector of residuals that may be rounding alone."""
        self._gaps = np.flatnonzero(weights == 0)
        self.lowest: tuple[float, np.ndarray | None] = np.inf, None
        """The least cost so far and its vector, for a fit that is interrupted."""

    def costs(self, points: np.ndarray) -> np.ndarray:
        """The cost at each of many points; infinite where the compiled model is not finite."""
        costs = []
        for first in range(0, len(points), BATCH):
            vectors = self.box.vector(points[first : first + BATCH])
            costs.append(np.nan_to_num(self.model.costs(vectors, self.weights), nan=np.inf, posinf=np.inf))
            self._note(float(costs[-1].min()), vectors[costs[-1].argmin()])
        return np.concatenate(costs)

    def mended_cost(self, point: np.ndarray) -> float:
        """The cost at one point by a plain call; infinite where even that is not finite."""
        vector = self.box.vector(point)
        prediction = self.model.plain.mended(vector, np.full(self.weights.shape, np.nan))
        cost = float(np.nan_to_num(cost_of(prediction, self.data, self.weights), nan=np.inf, posinf=np.inf))
        self._note(cost, vector)
        return cost

    def at(self, point: np.ndarray) -> Trial:
        """The model at one point."""
        return dataclasses.replace(self.at_vector(self.box.vector(point)), point=point)

    def at_vector(self, vector: np.ndarray) -> Trial:
        """The model at one vector."""
        prediction, slopes = self.model.linearized(self.box, vector)
        with np.errstate(all="ignore"):
            residuals = self.weights * wrapped(self.data.y - prediction, self.data.period)
            residuals[self._gaps] = 0.0
            cost = float(residuals @ residuals)
        self._note(cost, vector)
        jacobian = functools.cache(lambda: self._weighted(slopes()))
        return Trial(self.box.point(vector), vector, prediction, residuals, jacobian, cost)

    def for_errors(self, trial: Trial) -> Trial:
        """The same trial, with a Jacobian that is precise enough for the errors."""
        return trial.with_jacobian(self._weighted(self.model.finest_slopes(self.box, trial.vector, self.weights)))

    def _weighted(self, slopes: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            jacobian = (self.weights * slopes).T
        jacobian[self._gaps] = 0.0
        return jacobian

    def is_stopped_by_refusal(self, trial: Trial) -> bool:
        """Find out why any points were NaN, and tell whether this one lies right beside refused ones."""
        self.model.plain.explain(near=trial.vector)
        if not self.model.plain.failures:
            return False

        def is_nan(vectors: np.ndarray) -> np.ndarray:
            return np.isnan([self.at_vector(vector).cost for vector in vectors])

        return borders_nan(is_nan, self.box, trial.vector)

    def _note(self, cost: float, vector: np.ndarray) -> None:
        if cost < self.lowest[0]:
            self.lowest = cost, vector

    def minimum(self, start: np.ndarray) -> Trial | None:
        """The end of a descent from `start`, which goes on while a probe beside it is better. See `vicinity`."""
        first = self.descend(start)
        if first is None:
            return None
        best: Trial = first
        refined = False

        def costs(vectors: np.ndarray) -> np.ndarray:  # A local fit should not have to compile `model.costs` too.
            trials = map(self.at_vector, vectors)
            return np.array([trial.cost if trial.cost < best.cost and trial.finite else np.inf for trial in trials])

        def better(box: Box) -> np.ndarray | None:
            nonlocal best, refined
            ceiling = max(np.sqrt(best.cost * (1 - SIGNIFICANT)) - self.rounding, 0) ** 2
            if ceiling:
                probe = best_probe(costs, self.box, box, best.vector, ceiling)
            else:
                probe = None
            if probe is not None:
                best = dataclasses.replace(self.at_vector(probe), status=best.status)
            elif not refined and ((best.vector != 0) & (abs(best.vector) < _COARSE * box.width)).any():
                refined = True  # The probes cannot see along a narrow valley, so this is worth a descent without them.
                return best.vector
            return probe

        for box in retries(self.box, better):
            if box is None or box.start is None:
                if best.status == "converged":
                    return dataclasses.replace(best, status="stalled")
                return best
            end = Squares(self.model, box, self.data, self.weights).descend(box.start)
            if end is not None and end.cost < best.cost and (trial := self.at_vector(end.vector)).finite:
                best = dataclasses.replace(trial, status=end.status)
        return best

    def descend(self, start: np.ndarray, steps: int | None = None) -> Trial | None:
        """Where least squares lead from `start`, or the end of so many steps. None if `start` is not finite."""
        from scipy.optimize import least_squares

        # SciPy sizes its first step by the start's distance from the origin, so it is given the box from 1 to 2.
        shifted = 1 + np.clip(start, 1e-9, 1 - 1e-9)
        best = last = self.at(shifted - 1)
        if not best.finite:
            return None
        scale = 1.0
        if best.cost > 0:
            scale = np.sqrt(best.cost)
        refused = []

        def residuals(shifted: np.ndarray) -> np.ndarray:
            nonlocal last
            if (shifted - 1 != last.point).any():
                last = self.at(shifted - 1)
            if best.cost < last.cost < np.inf or last.finite:  # SciPy rejects a worse point, and needs no slopes there
                return last.residuals / -scale
            refused.append(last.point)
            return np.full(last.residuals.shape, np.nan)  # SciPy then tries a shorter step

        def jacobian(_: np.ndarray) -> np.ndarray:  # SciPy asks for it where it has just accepted a step
            nonlocal best
            best = last
            if not (best.residuals @ best.jacobian).any():
                raise _Level
            return best.jacobian / scale

        limit = 200 + 50 * start.size
        if steps:
            limit = steps
        status = "converged"
        # The gradient's size depends on units, so only the relative tests may end the descent.
        options = {"bounds": (1, 2), "ftol": _TOLERANCE, "xtol": 1e-15, "gtol": None, "max_nfev": limit}
        with contextlib.suppress(_Level), np.errstate(all="ignore"):
            if least_squares(residuals, shifted, jacobian, **options).status == 0:  # pyright: ignore[reportArgumentType]
                status = "step limit"
        if steps is None:
            best = self._onto_bounds(best)
        if ((best.point > 0) & (best.point < 1)).any() and any(abs(best.point - p).max() < _NEAR for p in refused):
            status = "stopped by NaN"
        return dataclasses.replace(best, status=status)

    def _onto_bounds(self, trial: Trial) -> Trial:
        """SciPy stays strictly inside the box. This takes the last step onto each bound that fits no worse."""
        for place in np.flatnonzero(np.minimum(trial.point, 1 - trial.point) < _NEAR):
            point = trial.point.copy()
            point[place] = round(point[place])
            moved = self.at(point)
            if np.sqrt(moved.cost) <= np.sqrt(trial.cost) + self.rounding:
                if moved.finite:
                    trial = moved
                else:
                    trial = moved.with_jacobian(trial.jacobian)
        return trial
