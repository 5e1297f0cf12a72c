"""How far the echoes in an incoherent layer lag behind the direct light, in time and along the stack.

A lag is in radians for each step of a grid, so 2π is the whole period. The period need not hold an echo that is more
than half of it away: such an echo meets nothing, and `coupling.apart` keeps it from doing so on the grid. That is why
a thicker substrate costs no more.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jtmm.model.arrays import Problem
from jtmm.model.light import BOTH
from jtmm.numerics.arrays import Array, xp
from jtmm.planar.medium import Slab, principal
from jtmm.planar.phases import RoundTrips, crossing_phase, survival, travels
from jtmm.planar.scalar import scalar_channels
from jtmm.planar.waves import Number, RealPerWave
from jtmm.sampling.echoes import MOST_PHASE
from jtmm.sampling.spectrum import Spectrum, rtol_of, steps_along

_LIT = 1e-2  # of the largest amplitude in a spectrum


class Colour(NamedTuple):
    """One pump, or the generated light, in the incoherent layers."""

    spectrum: Spectrum
    size: RealPerWave  # of each wave, roughly
    slabs: list[Slab]
    trips: RoundTrips

    def lag(self, layer: int, place: int) -> RealPerWave:
        """That of each wave's round trip through one of the slabs, along one axis."""
        return steps_along(2 * crossing_phase(self.slabs[layer], self.spectrum.waves), place)

    def central_lag(self, layer: int, place: int) -> Number:
        return self.spectrum.at_centre(self.lag(layer, place))

    def spreads_along(self, place: int) -> bool:
        return self.spectrum.axes[place].is_uniform

    def survival(self, layer: int) -> Number:
        """The amplitude of the central wave after one crossing."""
        s, _ = scalar_channels(self.spectrum.waves, BOTH)
        slab = self.slabs[layer]
        return self.spectrum.at_centre(survival(s, slab._replace(eps=principal(slab.eps))))


class Lags(NamedTuple):
    """What follows from the lags on one grid."""

    are_apart: Bool[Array, ""] | None = None  # whether no echo of a pump meets another. None if that is never asked
    has_slipped: Bool[Array, ""] | bool = False  # whether the generated light's echoes also miss those of the pumps
    shortfalls: Float[Array, " axis"] | None = None  # for each axis, the factor by which its period is too short


def lags_of(problem: Problem, colours: Sequence[Colour], *, may_be_apart: Bool[Array, ""], is_placed: bool) -> Lags:
    """From each pump, followed by the generated light. Linear light has no use for lags, since nothing mixes."""
    if problem.mixing is None or not colours[0].spectrum.axes or is_placed:
        return Lags()
    *pumps, generated = colours
    rank = len(generated.spectrum.axes)
    places = [place for axis, place in generated.spectrum.places if axis.coordinate != "y"]
    paired = [place for place in places if _pairs_along(problem, pumps, place)]

    lags = Lags()
    if paired and len(generated.slabs) == 1 and problem.mixing.cascade is None:
        are_apart = may_be_apart & _are_apart(pumps, paired)
        lags = Lags(are_apart)
        if _has_sources_on_one_side(problem, 0):
            lags = Lags(are_apart, are_apart & _has_slipped(pumps, generated, paired))

    shortfalls = [xp.zeros(())] * rank
    for place in places:
        by_layer = [_shortfall(problem, colours, lags, layer, place) for layer in range(len(generated.slabs))]
        shortfalls[place] = functools.reduce(xp.maximum, by_layer)
    return lags._replace(shortfalls=xp.stack(shortfalls))


def _pairs_along(problem: Problem, pumps: Sequence[Colour], place: int) -> bool:
    """Whether the source is a convolution along an axis, so that each factor has its own place in it."""
    return all(pumps[number].spreads_along(place) for number, _ in problem.mixing.layout.process.factors)


def _are_apart(pumps: Sequence[Colour], paired: Sequence[int]) -> Bool[Array, ""]:
    """Whether, along some axis, the first echo of every lit wave is over half a period away.

    Two pumps may lag differently. The second echo of one must then also stay clear of the first echo of the other.
    """
    by_axis = []
    for place in paired:
        central = xp.stack([pump.central_lag(0, place) for pump in pumps])
        central = central * xp.sign(central[0])
        least = 2 * central.min() - central.max()
        for pump in pumps:
            echoes = (pump.size > _LIT * pump.size.max()) & travels(pump.slabs[0], pump.spectrum.waves)
            least = xp.minimum(least, xp.where(echoes, xp.abs(pump.lag(0, place)), np.inf).min())
        by_axis.append(least > np.pi)
    return xp.stack(by_axis).any()


def _has_slipped(pumps: Sequence[Colour], generated: Colour, paired: Sequence[int]) -> Bool[Array, ""]:
    """Whether, along some axis, a round trip takes the generated light over half a period from a pump."""
    gaps = [pump.central_lag(0, place) - generated.central_lag(0, place) for pump in pumps for place in paired]
    by_pump = (xp.abs(xp.stack(gaps)) > np.pi).reshape(len(pumps), -1)
    return by_pump.any(1).all()


def _has_sources_on_one_side(problem: Problem, layer: int) -> bool:
    """Whether all nonlinear layers lie before one of the incoherent layers, or all behind it."""
    assert problem.incoherence is not None
    thick = problem.incoherence.layers.numbers[layer]
    nonlinear = list(problem.mixing.layout.inner)
    if problem.mixing.outer:
        nonlinear.append(problem.layers - 1)
    return max(nonlinear) < thick or min(nonlinear) > thick


def _shortfall(problem: Problem, colours: Sequence[Colour], lags: Lags, layer: int, place: int) -> Number:
    """The factor by which one axis's period is too short for what it still has to hold.

    That is every echo that may mix with the direct light. And it is how far the colours part in a single crossing, if
    they mix or interfere after it.
    """
    *pumps, generated = colours
    rtol = rtol_of(problem)
    factors = [xp.zeros(())]
    if _pairs_along(problem, pumps, place):
        for pump in pumps:
            may_mix = 4 * pump.spectrum.at_centre(pump.trips.first) ** 2 > rtol
            if lags.are_apart is not None:
                may_mix = may_mix & ~lags.are_apart
            factors.append(xp.where(may_mix, xp.abs(pump.central_lag(layer, place)) / np.pi, 0))

    parting = [pump for pump in pumps if pump.spreads_along(place)]
    if not _has_sources_on_one_side(problem, layer):
        parting.append(generated)
    elif not _has_sources_behind(problem, layer):
        parting = []
    for first, second in itertools.combinations(parting, 2):
        gap = xp.abs(first.central_lag(layer, place) - second.central_lag(layer, place)) / 2
        both_cross = first.survival(layer) * second.survival(layer) > rtol
        factors.append(xp.where(both_cross, gap / MOST_PHASE, 0))
    return functools.reduce(xp.maximum, factors)


def _has_sources_behind(problem: Problem, layer: int) -> bool:
    assert problem.incoherence is not None
    thick = problem.incoherence.layers.numbers[layer]
    return bool(problem.mixing.outer) or max(problem.mixing.layout.inner) > thick
