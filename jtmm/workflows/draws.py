"""Points and weights for the mean over independent standard normal errors."""

import functools
import itertools
import math

import numpy as np

_REACH = 4.5  # standard deviations
_WIDENING = 1.15


@functools.lru_cache(maxsize=16)
def normal_rule(size: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An even `count` of points in `size` dimensions, one in each row, and their weights.

    A Gauss rule would put few distinct values on each axis, and step over a narrow resonance. These are evenly spaced
    in one dimension and quasi-random in more. They come in opposite pairs, and are exact for polynomials of the third
    degree, or of the fifth if there are enough of them.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    pairs = count // 2
    if size == 1:
        points = (np.arange(pairs)[:, None] + 0.5) * (_REACH * 0.9**seed / pairs)
        weights = np.exp(-(points[:, 0] ** 2) / 2)
    else:
        uniform = qmc.Sobol(size, rng=seed).random_base2((pairs - 1).bit_length())[:pairs]
        uniform[:, 0] = (1 + uniform[:, 0]) / 2  # the opposite points fill the other half
        points = _whitened(ndtri(uniform).clip(-_REACH, _REACH))
        weights = np.ones(pairs)
    if math.comb(size + 1, 2) + math.comb(size + 3, 4) < 0.4 * pairs:
        if size > 1:  # the fourth moments need points in the tails
            weights = np.exp((1 - _WIDENING**2) / 2 * (points**2).sum(1))
            points = points * _WIDENING
        weights = _calibrated(points, weights / weights.sum())
    return np.concatenate([points, -points]), np.tile(weights, 2) / (2 * weights.sum())


def _whitened(points: np.ndarray) -> np.ndarray:
    """The nearest points whose covariance is the identity or, if they are too few for that, whose variances are 1."""
    if len(points) < points.shape[1]:
        return points / np.sqrt((points**2).mean(0))
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return left @ right * np.sqrt(len(points))


def _calibrated(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nearest weights that give every even moment up to the fourth."""
    axes = range(points.shape[1])
    terms = [list(term) for degree in (0, 2, 4) for term in itertools.combinations_with_replacement(axes, degree)]
    values = np.array([points[:, term].prod(1) for term in terms])
    moments = [math.prod((1, 0, 1, 0, 3)[term.count(axis)] for axis in axes) for term in terms]
    return weights * (1 + np.linalg.solve(values * weights @ values.T, moments - values @ weights) @ values)
