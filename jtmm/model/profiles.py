"""The field across a beam at its focus."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jtmm.checks import Numbers, as_real, positive


class Profile(eqx.Module):
    """A field f(x) across the beam. Solvers call the underscored methods, on one element of a batch at a time."""

    _own_axes: ClassVar[int] = 0  # how many trailing axes of each array are not batch axes

    @abstractmethod
    def _checked(self) -> Self:
        """The profile, with its numbers checked as `checks.require` does."""

    @abstractmethod
    def _spectrum(self, k: Array) -> Array:
        """f̂(k), where f(x) = ∫ f̂(k) exp(ikx) dk is scaled to a peak of 1."""

    @abstractmethod
    def _band(self, tail: Array) -> tuple[Array, Array]:
        """The range of k outside which at most the fraction `tail` of the power lies."""

    def _round_waist(self) -> Numbers | None:
        """The Gaussian waist in y of a beam that has no height, if this profile suggests one."""
        return None


class Gaussian(Profile):
    """The field exp(−x²/w²). The `waist` w, in metres, is the radius at which the intensity is 1/e² of its peak."""

    waist: Numbers

    def __init__(self, waist: Any) -> None:
        self.waist = positive(as_real(waist, "waist"), "waist", "metres")

    def _checked(self) -> Self:
        return type(self)(self.waist)

    def _spectrum(self, k: Array) -> Array:
        return self.waist / (2 * jnp.sqrt(jnp.pi)) * jnp.exp(-((k * self.waist / 2) ** 2))

    def _band(self, tail: Array) -> tuple[Array, Array]:
        edge = jnp.sqrt(-2 * jnp.log(tail)) / self.waist
        return -edge, edge

    def _round_waist(self) -> Numbers:
        return self.waist
