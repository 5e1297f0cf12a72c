"""Errors that allow for residuals which resemble their neighbours, as a drift or a slightly wrong model leaves them.

The fit stays that of least squares, which moves the unknowns by G e for the weighted noise e, with G = (JᵀJ)⁻¹Jᵀ.
Noise of the covariance Σ therefore gives them the covariance G Σ Gᵀ, the "sandwich". Within a data set, Σ falls as ρᵏ
with the distance k along each axis on which the residuals are significantly correlated. Different sets are independent,
and so are the two parts of complex data.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jtmm.workflows.fitting.errors import QUIETEST, Curvature
from jtmm.workflows.fitting.local import Squares, Trial

_SIGNIFICANT = 3
"""In standard deviations. Independent noise passes this by chance about once in a thousand times."""


class Memory(NamedTuple):
    """How the residuals of a data set are correlated along one of its axes."""

    axis: int
    lag_one: float  # the correlation of next neighbours
    length: float  # how many points in a row count as one independent point: 1 + 2 Σ ρᵏ over k ≥ 1


def memories_of(squares: Squares, best: Trial) -> dict[Any, list[Memory]]:
    """The data sets whose residuals are significantly correlated, each with the axes along which they are."""
    data = squares.data
    weighted_y = squares.weights * np.nan_to_num(data.y)
    memories = {}
    for key, span in data.spans():
        # What is left of exact data is as smooth as the model, and is no noise.
        if np.linalg.norm(best.residuals[span]) <= QUIETEST * np.linalg.norm(weighted_y[span]):
            continue
        form = data.forms[key]
        residuals = best.residuals[span].reshape(*form.shape, form.parts)
        axes = [axis for axis in range(len(form.shape)) if _is_correlated(residuals, axis)]
        if axes:
            memories[key] = [_memory(residuals, axis) for axis in axes]
    return memories


def with_memories(
    curvature: Curvature, memories: dict[Any, list[Memory]], squares: Squares, best: Trial, variance: float
) -> Curvature:
    """The curvature with the sandwich as its covariance. `variance` is the one that the errors are scaled by."""
    data = squares.data
    noise = np.eye(curvature.basis.shape[1])  # Σ in the curvature's basis, and in units of `variance`
    for key, span in data.spans():
        if key not in memories:
            continue
        form = data.forms[key]
        basis = curvature.basis[span]
        smeared = basis.reshape(*form.shape, form.parts, basis.shape[1])
        for memory in memories[key]:
            smeared = _smeared(smeared, memory)
        correlated = basis.T @ smeared.reshape(basis.shape)

        # A fit absorbs more of correlated noise than of independent noise, and so leaves less of it to be seen.
        freedom = max(data.used[span].sum() - correlated.trace(), 1)
        level = (best.residuals[span] ** 2).sum() / freedom / variance
        # What the residuals do not show of the assumed variance stays independent noise.
        share = min(level, 1)
        has_sigma = not np.isnan(data.sigma[span]).all()
        if has_sigma:  # which is never rescaled
            level = share
        noise += level * correlated - share * basis.T @ basis
    covariance = curvature.response.T @ noise @ curvature.response

    # The sandwich narrows the error of an unknown whose effect alternates quickly. That would be true only of noise
    # with no independent part at all, so no error becomes smaller.
    shortfall = np.maximum(curvature.covariance.diagonal() - covariance.diagonal(), 0)
    return dataclasses.replace(curvature, covariance=covariance + np.diag(shortfall))


def _is_correlated(residuals: np.ndarray, axis: int) -> bool:
    """Whether the products of neighbours add up to more than chance allows. Gaps are zero, and add nothing.

    The products' own size gives the standard deviation of their sum, so noise that varies in size does not mislead.
    """
    rows = np.moveaxis(residuals, axis, -1)
    products = rows[..., 1:] * rows[..., :-1]
    return bool(products.sum() > _SIGNIFICANT * np.linalg.norm(products))


def _memory(residuals: np.ndarray, axis: int) -> Memory:
    """From the autocorrelation, summed until it first falls to zero.

    The correlation of next neighbours alone would miss the length of a slow drift under independent noise.
    """
    count = residuals.shape[axis]
    rows = np.moveaxis(residuals, axis, -1).reshape(-1, count)
    sums = _lagged_sums(rows)
    pairs = _lagged_sums(np.ones_like(rows))
    pairs_outside_gaps = _lagged_sums(rows != 0).round()
    covariances = sums * pairs / np.maximum(pairs_outside_gaps, 1)
    correlations = covariances[1:] / covariances[0]
    is_before_zero = np.logical_and.accumulate(correlations > 0)
    length = 1 + 2 * correlations[is_before_zero].sum()
    return Memory(axis=axis, lag_one=min(float(correlations[0]), 1.0), length=float(length))


def _lagged_sums(rows: np.ndarray) -> np.ndarray:
    """Σ x[i] x[i + k] over all the rows, for each lag k from 0."""
    count = rows.shape[-1]
    power = abs(np.fft.rfft(rows, 2 * count)) ** 2
    return np.fft.irfft(power.sum(0))[:count]


def _smeared(values: np.ndarray, memory: Memory) -> np.ndarray:
    """Σ ρ^|i − j| values[j] along the memory's axis, with the ρ that gives its length."""
    rho = (memory.length - 1) / (memory.length + 1)
    rows = np.moveaxis(values, memory.axis, -1)
    count = rows.shape[-1]
    distance = count - abs(np.arange(2 * count) - count)  # on a ring so long that the ends of a row do not meet
    smeared = np.fft.irfft(np.fft.rfft(rows, 2 * count) * np.fft.rfft(rho**distance))
    return np.moveaxis(smeared[..., :count], -1, memory.axis)
