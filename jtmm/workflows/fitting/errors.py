"""What the Jacobian at a minimum says: errors, correlations, and the noise of data that came without a sigma."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jtmm.workflows.fitting.data import Data, label
from jtmm.workflows.fitting.local import Squares, Trial

_SINGULAR = 1e-10
"""A combination of parameters with less effect than this, beside the effect of each alone, has none."""
_INVOLVED = 1e-6
"""A parameter that is more than this part of such a combination is undetermined."""
QUIETEST = 1e-8
"""The least noise to ascribe to a data set, beside its values. Exact data would otherwise drown every other set."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """The linearised problem at a minimum, in the unit box."""

    covariance: np.ndarray
    """For weighted residuals of unit variance."""
    blind: np.ndarray
    """Which unknowns can move without changing the prediction."""
    basis: np.ndarray
    """Orthonormal columns that span the changes of the weighted prediction which the unknowns can make."""
    response: np.ndarray
    """How far the unknowns move for a unit change of the weighted data along each of those columns, as rows."""

    @classmethod
    def at(cls, squares: Squares, trial: Trial) -> "Curvature":
        """From the Jacobian's singular values, with its columns scaled alike so that no unit or bound matters."""
        lengths = np.linalg.norm(trial.jacobian, axis=0)
        lengths = np.where(lengths > squares.rounding, lengths, np.inf)  # or a column of rounding would look sound
        rows, size = trial.jacobian.shape
        scaled = np.concatenate([trial.jacobian / lengths, np.zeros((max(size - rows, 0), size))])
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        null = values < _SINGULAR
        root = right / np.maximum(values, _SINGULAR)[:, None] / lengths
        return cls(
            covariance=root.T @ root,
            blind=np.linalg.norm(right[null], axis=0) > _INVOLVED,
            basis=left[:rows, ~null],
            response=root[~null],
        )

    def freedom(self, rows: np.ndarray) -> float:
        """The degrees of freedom left in some of the points."""
        leverage = (self.basis[rows] ** 2).sum(1)
        return round(float((1 - leverage).sum()), 6)

    def errors(self, variance: float) -> np.ndarray:
        """The standard errors. One that is wider than the whole range says nothing, and is infinite."""
        errors = np.sqrt(variance * self.covariance.diagonal())
        return np.where(~self.blind & (errors <= 1), errors, np.inf)

    def correlation(self) -> np.ndarray:
        """The matrix of correlations, with NaN for the blind."""
        spread = np.where(self.blind, np.nan, np.sqrt(self.covariance.diagonal()))
        return np.clip(self.covariance / spread / spread[:, None], -1, 1)


def unweighted_sets(data: Data, unknowns: int) -> dict[Any, np.ndarray]:
    """The places of each set that has no sigma, checked to be enough for its scatter to tell one."""
    sets = {key: rows for key, rows in data.sets().items() if np.isnan(data.sigma[rows[0]])}
    for key, rows in sets.items():
        if rows.size <= unknowns:
            raise ValueError(
                f"{label('y', key)} has no sigma, and its {rows.size} numbers are too few to estimate one beside "
                f"{unknowns} unknowns; give {label('sigma', key)}."
            )
    return sets


def first_weights(data: Data, estimated: dict[Any, np.ndarray]) -> np.ndarray:
    """1/sigma, where a set to be estimated starts from its spread. With no sigma at all, every point counts alike."""
    sigma = data.sigma.copy()
    for rows in estimated.values():
        sigma[rows] = max(data.y[rows].std(), QUIETEST * abs(data.y[rows]).max())
    sigma[np.isnan(sigma)] = np.nanmax(abs(data.y))
    sigma[sigma == 0] = 1.0  # data that are all zero have no scale
    return np.where(data.used, 1 / sigma, 0.0)


def reweighted(squares: Squares, best: Trial, estimated: dict[Any, np.ndarray]) -> tuple[Squares, Trial]:
    """Fit and estimate in turn, until each of these sets is weighted by its own scatter.

    This is restricted maximum likelihood: a set's variance is its sum of squares over its own degrees of freedom.
    """
    data = squares.data
    for _ in range(30):
        curvature = Curvature.at(squares, best)
        weights = squares.weights.copy()
        for rows in estimated.values():
            scatter = np.linalg.norm(best.residuals[rows] / weights[rows]) / np.sqrt(curvature.freedom(rows))
            if sigma := max(scatter, QUIETEST * abs(data.y[rows]).max()):
                weights[rows] = 1 / sigma
        if np.allclose(weights, squares.weights, rtol=1e-3, atol=0):
            break
        squares = Squares(squares.model, squares.box, data, weights)
        minimum = squares.minimum(best.point)
        if minimum is None:
            minimum = squares.at_vector(best.vector)
        best = minimum
    return squares, best
