"""The factors of d at the frequencies of a grid, and whether its period is long enough for their resonances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtmm.coupling.letters import Lettered, Weights
from jtmm.model.arrays import Dispersion, Problem
from jtmm.model.factors import FactorTables
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.interpolation import between
from jtmm.planar.waves import Number, Waves
from jtmm.sampling.spectrum import Spectrum, rtol_of
from jtmm.units import LIGHT_SPEED


def lettered_of(problem: Problem, by_colour: Sequence[Waves]) -> Lettered | None:
    """The tensors for the waves of each pump and then of the generated light. None if all are constant."""
    tables: FactorTables | None = problem.mixing.factors
    if tables is None:
        return None
    rows = zip(tables.weights, _bands(problem), by_colour, strict=True)
    *pumps, generated = (_on_grid(*row) for row in rows)
    return Lettered(tables.tensor, tuple(pumps), generated)


def _bands(problem: Problem) -> list[Dispersion | None]:
    return [colour.dispersion for colour in (*problem.pumps, problem.mixing)]


def _on_grid(weights: Weights, band: Dispersion | None, waves: Waves) -> Weights:
    def at_frequencies(table: Complex[Array, "node kind"]) -> Complex[Array, "kind ..."]:
        if band is None or len(table) == 1:
            return table[0]
        place = ((waves.k0 * LIGHT_SPEED - band.middle) / band.half + 1) * (len(table) - 1) / 2
        return between(table.T, place[None])

    return {name: at_frequencies(table) for name, table in weights.items()}


class SourceDoubt(NamedTuple):
    """An error that may hide in the source of some light, beside those in the sampling of its pumps."""

    bound: Number  # on the relative error of a power
    shortfalls: Float[Array, " axis"]


def ring_down_of(problem: Problem, spectrum: Spectrum) -> SourceDoubt | None:
    """What the resonances of d still emit after one period of the generated grid, and so emit into the next.

    It is None unless a user's factor varies across a band.
    """
    tables: FactorTables | None = problem.mixing.factors
    if tables is None or all(left is None for left in tables.ring_down):
        return None
    time = spectrum.axes[0]
    bound = xp.zeros(())
    shortfall = xp.zeros(())
    for left, band in zip(tables.ring_down, _bands(problem), strict=True):
        if left is None or band is None:
            continue
        period = stop_gradient(2 * band.half / time.step)  # in the steps of `left`
        bound = bound + 2 * left[xp.minimum(period, len(left) - 1).astype(int)]
        shortfall = xp.maximum(shortfall, (left > rtol_of(problem) / 4).sum() / period)
    return SourceDoubt(time.watched * bound, shortfall * (np.arange(len(spectrum.axes)) == 0))
