"""The one number that a local search lowers: the loss and the constraints, freed of their units."""

from typing import NamedTuple

import numpy as np

from jtmm.numerics.checks import Numbers, namespace
from jtmm.workflows.search.problem import Problem, Sample

MARGIN = 1e-8
"""How far inside its constraints a local search aims, in units of their spread, so that it ends on the allowed side."""


def spread(values: np.ndarray) -> np.ndarray:
    """A positive measure of how much each column of finite values varies, which a few huge ones do not sway."""
    deviations = abs(values - np.median(values, axis=0))
    measures = np.median(deviations, axis=0), deviations.max(axis=0), abs(values).max(axis=0)
    return np.select([measure > 0 for measure in measures], measures, 1.0)


class Merit(NamedTuple):
    """An augmented Lagrangian of asinh(loss).

    asinh is linear near zero and logarithmic far from it. That turns a resonance, which is flat on its flanks and rises
    by orders of magnitude, into a gentle hill, and it leaves a sum of squares a parabola.
    """

    loss_scale: float
    height: float
    """The spread of asinh(loss / loss_scale) over the box."""
    slack_scales: np.ndarray
    multipliers: np.ndarray
    penalty: float

    @classmethod
    def around(cls, start: Sample, losses: np.ndarray, slack_scales: np.ndarray) -> "Merit":
        """The merit for a search from `start`, given the finite losses of the screening."""
        # A negative loss can only grow in size as it improves, so it may be logarithmic from the start.
        typical = float(spread(losses))
        scale = typical
        if start.loss < 0:
            scale = min(-start.loss / 4, typical)
        if start.loss > 0:
            scale = start.loss
        scale = max(scale, 1e-100 * max(float(abs(losses).max()), abs(start.loss)))
        height = float(np.arcsinh(losses / scale).std())
        if height == 0:
            height = 1.0
        return cls(scale, height, slack_scales, np.zeros_like(slack_scales), 10.0)

    def of(self, loss: Numbers, slack: Numbers) -> Numbers:
        """The merit of a loss and its slacks, traced or not."""
        value = namespace(loss).arcsinh(loss / self.loss_scale) / self.height
        return value + (self._forces(slack) ** 2 - self.multipliers**2).sum() / (2 * self.penalty)

    def at(self, sample: Sample) -> float:
        """The merit of a sample; NaN if it is not finite."""
        if np.isnan(sample.loss):
            return np.nan
        return float(self.of(sample.loss, sample.slack))

    def slope(self, problem: Problem, sample: Sample, insist: bool = True) -> np.ndarray | None:
        """The gradient at a sample; None if it is not finite. `insist` is that of `CompiledProgram.gradient`."""
        loss_weight = 1 / (self.height * np.hypot(sample.loss, self.loss_scale))
        slack_weights = -self._forces(sample.slack) / self.slack_scales
        # On a bound a function such as √x has a value and no gradient, so the second try is from just inside.
        points = [sample.point]
        inside = np.clip(sample.point, 1e-10, 1 - 1e-10)
        if (inside != sample.point).any():
            points.append(inside)
        for point in points:
            gradient = problem.gradient(point, loss_weight, slack_weights, insist)
            if np.isfinite(gradient).all():
                return gradient
        return None

    def mismatch(self, sample: Sample) -> float:
        """Zero when each constraint is either met with no force on it, or met exactly."""
        return float(abs(self._forces(sample.slack) - self.multipliers).max(initial=0) / self.penalty)

    def tightened(self, sample: Sample, stiffen: bool) -> "Merit":
        """The merit for the next round, after one that ended at `sample`."""
        penalty = self.penalty
        if stiffen:
            penalty *= 10
        return self._replace(multipliers=self._forces(sample.slack), penalty=penalty)

    def _forces(self, slack: Numbers) -> Numbers:
        return namespace(slack).maximum(0.0, self.multipliers - self.penalty * (slack / self.slack_scales - MARGIN))
