"""What a search evaluates, and the record of what it has seen."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtmm.workflows.blocks import BATCH
from jtmm.workflows.parameters import Box
from jtmm.workflows.search.program import CompiledProgram, program_of
from jtmm.workflows.vicinity import borders_nan


@dataclass(frozen=True, eq=False)
class Sample:
    """A point of the unit box, with its loss and the values of all constraints. Lower loss is better."""

    point: np.ndarray
    loss: float
    """NaN if the function or a constraint is not finite."""
    slack: np.ndarray

    @property
    def feasible(self) -> bool:
        """Whether this is a design that may be reported."""
        if np.isnan(self.loss):
            return False
        return bool((self.slack >= 0).all())


@dataclass
class Counts:
    """How many values and gradients a search has computed, and how many points it has dropped as not finite."""

    evaluations: int = 0
    gradients: int = 0
    dropped: int = 0


class Problem:
    """A loss and its constraints on the unit box, for one search.

    Every evaluation passes through here, so `best` is the best feasible design so far whenever the search stops.
    """

    def __init__(
        self, function: Callable[..., Any], constraints: Sequence[Any], box: Box, sign: float, *, may_be_plain: bool
    ) -> None:
        self.box = box
        self.sign = sign
        self.objective = program_of(function, box, "function", may_be_plain=may_be_plain)
        if self.objective.shape not in ((), (1,)):
            raise ValueError(
                f"function must return one number, but it returns the shape {self.objective.shape}. "
                "Reduce it, with jnp.mean or jnp.min for example."
            )
        self.constraints = tuple(
            program_of(constraint, box, f"constraints[{number}]", may_be_plain=may_be_plain)
            for number, constraint in enumerate(constraints)
        )
        self.programs = self.objective, *self.constraints
        sizes = [int(np.prod(program.shape)) for program in self.constraints]
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        """For each element of a sample's slack, the constraint that it belongs to."""
        if isinstance(self.objective, CompiledProgram):
            _ = self.objective.compiled_gradient  # It is read now, so that it compiles beside the values.
        self.plain_calls = [program.plain for program in self.programs]
        self.work = sum(program.work for program in self.programs)
        self.best: Sample | None = None
        self.history: list[float] = []
        self.watch: Callable[[float], None] = lambda value: None
        """Told each value that joins the history."""
        self.counts = Counts()

    @property
    def subject(self) -> str:
        """What may be at fault if a sample is NaN, to begin an error with."""
        if self.constraints:
            return "function or a constraint"
        return "function"

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """The loss and then the slacks at any number of points, one in each row. Their NaN is not mended."""
        batches = (self._batch(points[row : row + BATCH], mend=False) for row in range(0, len(points), BATCH))
        return np.vstack([np.column_stack(batch) for batch in batches])

    def mended(self, point: np.ndarray) -> np.ndarray:
        """One row of `evaluate`, with a plain call for each function that is NaN there."""
        return np.column_stack(self._batch(point[None]))[0]

    def sample(self, point: np.ndarray, mend: bool = True) -> Sample:
        """The sample at the point of the box that is nearest to `point`."""
        point = np.clip(point, 0, 1)
        losses, slacks = self._batch(point[None], mend)
        return Sample(point, float(losses[0]), slacks[0])

    def samples(self, points: np.ndarray) -> list[Sample]:
        """`sample` for up to `BATCH` points in one call. Their NaN is not mended."""
        points = np.clip(points, 0, 1)
        losses, slacks = self._batch(points, mend=False)
        return list(map(Sample, points, losses.tolist(), slacks))

    def gradient(
        self, point: np.ndarray, loss_weight: float, slack_weights: np.ndarray, insist: bool = True
    ) -> np.ndarray:
        """The gradient of a weighted sum of the loss and the slacks, with respect to the point."""
        self.counts.gradients += 1
        vector = self.box.vector(point)
        total = self.objective.gradient(self.box, vector, np.array([self.sign * loss_weight]), insist=insist)
        for number, program in enumerate(self.constraints):
            weights = slack_weights[self.owners == number]
            if weights.any():
                total = total + program.gradient(self.box, vector, weights)
        return total

    def record(self) -> None:
        """Add the best value so far to the history, once there is one."""
        if self.best is not None:
            self.history.append(self.sign * self.best.loss)
            self.watch(self.history[-1])

    def feasible_losses(self, vectors: np.ndarray) -> np.ndarray:
        """The losses at vectors in the user's units, which are infinite where a design may not be reported."""
        return _feasible(*self._outputs(vectors))

    def is_stopped_by_refusal(self, vector: np.ndarray, step: float) -> bool:
        """Find out why any points were NaN, and tell whether a design lies within a `step` of refused ones."""
        for calls in self.plain_calls:
            calls.explain(near=vector)
        if not any(calls.failures for calls in self.plain_calls):
            return False
        return borders_nan(lambda vectors: np.isnan(self._outputs(vectors)[0]), self.box, vector, step)

    def within(self, box: Box) -> "Problem":
        """The same problem in another box, with a best design and a history of its own. The counts are shared."""
        other = copy.copy(self)
        other.box = box
        other.best = None
        other.history = []
        return other

    def _outputs(self, vectors: np.ndarray, mend: bool = True) -> tuple[np.ndarray, np.ndarray]:
        outputs = np.hstack([program.values(vectors, mend=mend) for program in self.programs])
        self.counts.evaluations += len(vectors)
        return np.where(np.isfinite(outputs).all(axis=1), self.sign * outputs[:, 0], np.nan), outputs[:, 1:]

    def _batch(self, points: np.ndarray, mend: bool = True) -> tuple[np.ndarray, np.ndarray]:
        losses, slacks = self._outputs(self.box.vector(points), mend)
        allowed = _feasible(losses, slacks)
        row = allowed.argmin()
        if np.isfinite(allowed[row]) and (self.best is None or allowed[row] < self.best.loss):
            self.best = Sample(points[row], float(losses[row]), slacks[row])
        return losses, slacks


def _feasible(losses: np.ndarray, slacks: np.ndarray) -> np.ndarray:
    return np.where((slacks >= 0).all(axis=1) & ~np.isnan(losses), losses, np.inf)
