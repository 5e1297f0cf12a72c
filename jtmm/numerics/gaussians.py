"""Functions that are a Gaussian times a polynomial, which products and Fourier transforms keep them.

A few samples hold such a function exactly, where a uniform grid needs dozens.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy.polynomial import hermite_e

from jtmm.numerics.arrays import Array, is_numpy, xp

_FARTHEST = 40  # widths. Beyond this the Gaussian is 0, and the polynomial must not overflow


class Gaussians(NamedTuple):
    """`size` samples of exp(−k²/2 width²) times a polynomial, at `spacing`·width times the Gauss–Hermite nodes."""

    size: int
    width: Inexact[Array, ""]  # both are complex if it is `chirped`
    spacing: Inexact[Array, ""]

    def chirped(self, chirp: Float[Array, ""]) -> "Gaussians":
        """The same samples, of a function that has the factor exp(−i chirp k²) too."""
        narrowing = xp.sqrt(1 + 2j * chirp * self.width**2)
        return Gaussians(self.size, self.width / narrowing, self.spacing * narrowing)

    @property
    def nodes(self) -> Inexact[Array, " sample"]:
        """The k of each sample."""
        return self.width * self.spacing * _tables(self.size).nodes

    def transform(self, places: Inexact[Array, "*place"]) -> Complex[Array, "*place sample"]:
        """The weights of the samples in ∫ f(k) exp(iky) dk, at each place y.

        The samples, over the Gaussian, give the polynomial. With k and 1/y in units of the width, each of its powers is

            ∫ kⁿ exp(−k²/2) exp(iky) dk = √(2π) iⁿ Heₙ(y) exp(−y²/2)
        """
        tables = _tables(self.size)
        y = (self.width * places)[..., None]
        if not xp.iscomplexobj(y):
            y = xp.clip(y, -_FARTHEST, _FARTHEST)
        of_powers = _powers(y, self.size) @ tables.hermite * _powers(1 / self.spacing[None], self.size)
        gaussians = xp.exp(((self.spacing * tables.nodes) ** 2 - y**2) / 2)
        return of_powers @ tables.to_powers * (np.sqrt(2 * np.pi) * self.width * gaussians)

    @property
    def weights(self) -> Float[Array, " sample"]:
        """The weights of the samples of |f|² in ∫ |f|² dk. That is a narrower Gaussian, at the same nodes."""
        squares = Gaussians(self.size, self.width / np.sqrt(2), self.spacing * np.sqrt(2))
        return squares.transform(xp.zeros(())).real

    def unresolved(self, squares: Float[Array, "... sample"], whole: Float[Array, ""]) -> Float[Array, "..."]:
        """About the error of ∫ |f|² dk, from the highest even power in these samples of |f|².

        The series is taken to fall geometrically from `whole`, up to the first power that the nodes do not integrate.
        """
        if self.size <= 2:  # they show no even power but the constant
            return xp.zeros(squares.shape[:-1])
        tables = _tables(self.size)
        power = 2 * ((self.size - 1) // 2)
        spacing = self.spacing * np.sqrt(2)
        weights = tables.to_powers[power] * xp.exp((spacing * tables.nodes) ** 2 / 2) / spacing**power
        highest = xp.abs(squares @ weights) * np.sqrt(np.pi) * self.width
        return 100 * whole * (highest / (whole + 1e-300)) ** (2 * self.size / power)


def _powers(x: Inexact[Array, "... 1"], count: int) -> Inexact[Array, "... power"]:
    """x⁰, x¹, …. JAX takes them as products, which have every derivative at x = 0."""
    exponents = np.arange(count)
    if is_numpy():
        return x**exponents
    powers = xp.where(exponents >= 1, x, 1)
    for exponent in range(2, count):
        powers = powers * xp.where(exponents >= exponent, x, 1)
    return powers


class _Tables(NamedTuple):
    nodes: Float[np.ndarray, " sample"]  # a lone one is at 1, so that its spacing moves it
    to_powers: Float[np.ndarray, "power sample"]  # from a polynomial's values at the nodes to its coefficients
    hermite: Complex[np.ndarray, "power degree"]  # the coefficients of iⁿ Heₙ


@functools.cache
def _tables(size: int) -> _Tables:
    nodes = np.ones(1)
    if size > 1:
        nodes = hermite_e.hermegauss(size)[0]
    hermite = np.zeros((size, size), complex)
    for degree in range(size):
        hermite[: degree + 1, degree] = hermite_e.herme2poly([0] * degree + [1]) * 1j**degree
    return _Tables(nodes, np.linalg.inv(np.vander(nodes, increasing=True)), hermite)
