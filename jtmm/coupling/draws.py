"""A sample of all the choices of one plane wave from each pump, on which a way to sum them is tried."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from jtmm.coupling.landing import Landing
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar.waves import Wave

_MOST_DRAWS = 1024
_FEWEST_DRAWS = 256


class Draws(NamedTuple):
    """Some choices of one plane wave from each pump."""

    pumps: list[Wave]  # the drawn waves of each factor
    indices: list[Sequence[Int[Array, " draw"]]]  # where those lie in its grid, along each axis
    landed: Int[Array, " draw"]  # the flat index of the generated wave that each choice drives
    weight: Float[Array, " draw"]  # how much of the whole sum each choice stands for

    def mean(self, values: Inexact[Array, "... draw"]) -> Inexact[Array, "..."]:
        """An estimate of the mean over all choices, each weighted by the size of its fields."""
        return (self.weight * values).sum(-1) / self.weight.sum()


class _Fractions(NamedTuple):
    """Random numbers from 0 to 1, which pick the waves of one factor."""

    of_grid: Float[np.ndarray, " draw"]
    of_brightness: Float[np.ndarray, " draw"]


def draws_of(pumps: Sequence[Wave], landing: Landing) -> Draws:
    """The draws for one term. They are the same at every call, and about as many as a small grid has waves.

    A rule errs most in the faint tails. So only half of the choices favour bright waves. The others are spread evenly,
    and half of those take all their waves from the same part of the grid, where Σkz is furthest from its middle.
    """
    count = int(np.clip(max(pump.kz.size for pump in pumps) // 4 * 4, _FEWEST_DRAWS, _MOST_DRAWS))
    drawn = []
    indices = []
    sizes = []
    chances = []
    for pump, fractions in zip(pumps, _fractions(len(pumps), count), strict=True):
        size = field_size(pump).ravel()
        chance = xp.sqrt(xp.sqrt(size)) + 1e-9
        cumulative = xp.cumsum(chance)
        bright = xp.searchsorted(cumulative, fractions.of_brightness * cumulative[-1])
        even = (fractions.of_grid * len(size)).astype(int)
        flat_index = xp.concatenate([bright.clip(max=len(size) - 1), even])
        drawn.append(picked(pump, flat_index))
        indices.append(xp.unravel_index(flat_index, pump.kz.shape))
        sizes.append(size[flat_index])
        chances.append(chance[flat_index] * len(size) / cumulative[-1])
    weight = xp.stack(sizes).prod(0) / (1 + xp.stack(chances).prod(0)) + 1e-300
    return Draws(drawn, indices, landing.nearest(indices), weight)


@functools.cache
def _fractions(factors: int, count: int) -> list[_Fractions]:
    random = np.random.default_rng(0)
    half = count // 2
    shared = random.random(half // 2)
    fractions = []
    for _ in range(factors):
        of_grid = np.append(shared, random.random(half // 2))
        of_brightness = (random.permutation(half) + random.random(half)) / half
        fractions.append(_Fractions(of_grid, of_brightness))
    return fractions


def field_size(wave: Wave) -> Float[Array, "..."]:
    """|E|, over its largest value."""
    size = xp.sqrt(summed(map(abs2, wave.E.values())))
    return size / (size.max() + 1e-300)


def picked(wave: Wave, flat_index: Int[Array, " draw"] | np.ndarray) -> Wave:
    """Some plane waves of a grid, with a field of 1 along x. A rule's relative error does not depend on E."""

    def pick(array: Array) -> Array:
        return xp.broadcast_to(array, wave.kz.shape).ravel()[flat_index]

    return Wave(pick(wave.kz), pick(wave.front), pick(wave.back), {"x": xp.ones((), complex)})
