"""Thick layers in which light gathers a phase θ in each crossing, beyond its own, and the strength of their echoes.

`coherent=False` is the mean over θ. A layer with a θ is solved like any other: its forward and backward waves keep
their fields, and each gains exp(iθ) on its way across.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact

from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, set_at, stop_gradient, xp
from jtmm.numerics.batches import take
from jtmm.numerics.elementary import real_sqrt
from jtmm.planar.azimuth import as_met_by
from jtmm.planar.medium import Medium, Slab, along, principal
from jtmm.planar.respond import Incident, Solution, channels_of
from jtmm.planar.sweep import Channel, Response, sweep
from jtmm.planar.waves import RealPerWave, Waves

Theta = Inexact[Array, "thick *#wave"]
"""The θ of each incoherent layer."""

_OPAQUE = 12j  # a θ that leaves 4e-11 of a round trip


def with_phases(medium: Medium, numbers: Sequence[int], theta: Theta, waves: Waves) -> Medium:
    """The medium with a θ in the stack's layers of these numbers. An evanescent wave has no phase to shift."""
    slabs = medium.place_of(numbers)
    by_layer = [xp.where(travels(medium.slab(slab), waves), theta[place], 0) for place, slab in enumerate(slabs)]
    zeros = xp.zeros((len(medium.thickness), *waves.beta.shape))
    return medium._replace(phase=set_at(zeros, slabs, xp.stack(by_layer)))


def travels(slab: Slab, waves: Waves) -> Bool[Array, "*wave"]:
    """Whether each plane wave crosses a layer as a travelling wave, in some polarisation."""
    return waves.beta**2 < principal(slab.eps).real.max(0)


def crossing_phase(slab: Slab, waves: Waves) -> RealPerWave:
    """The phase that each plane wave gathers by itself on its way across a layer, if it is polarised along y."""
    return waves.k0 * slab.thickness * real_sqrt(along(slab.eps, "y").real - waves.beta**2)


def own_phase(slab: Slab, waves: Waves) -> RealPerWave:
    """The `crossing_phase`, less whole turns."""
    phase = crossing_phase(slab, waves)
    return phase - 2 * np.pi * xp.round(stop_gradient(phase) / (2 * np.pi))


def with_other_phases(solution: Solution, phase: Inexact[Array, "layer *wave"]) -> Solution:
    """The solution for the same incident light, if each layer has this θ."""
    medium = solution.medium._replace(phase=phase)
    responses = [sweep(old.channel, medium, old.incident, None, None) for old in solution.responses]
    return solution._replace(medium=medium, responses=responses)


def without_round_trips(response: Response, numbers: Sequence[int]) -> Response:
    """The response if no light came back through these layers, and none took any time to cross them.

    Its poles and its walk-off are those of the coherent groups alone.
    """
    opaque = _swept(response.channel, _opaque(response.medium, numbers))
    return opaque._replace(incident=response.incident)


def _opaque(medium: Medium, numbers: Sequence[int]) -> Medium:
    slabs = medium.place_of(numbers)
    phase = set_at(xp.zeros(medium.thickness.shape, complex), slabs, _OPAQUE)
    return medium._replace(thickness=set_at(medium.thickness, slabs, 0), phase=phase)


def _swept(channel: Channel, medium: Medium) -> Response:
    return sweep(channel, medium, Incident.unit(BOTH).front, None, None)


class RoundTrips(NamedTuple):
    """The amplitudes of the echoes in the thick layers, for each plane wave."""

    first: RealPerWave  # of the light that comes back once, over that which set out
    ratio: RealPerWave  # of each later echo, over the one before it


def round_trips(medium: Medium, numbers: Sequence[int], waves: Waves, polarizations: Polarized) -> RoundTrips:
    """Those of the polarisation that has the strongest echoes. For one layer, the ratio is |r_front r_back| e^(−αd)."""
    medium = as_met_by(medium, waves)
    by_channel = [_of_channel(channel, medium, numbers) for channel in channels_of(medium, waves, polarizations)]
    first = xp.stack([trips.first for trips in by_channel]).max(0)
    ratio = xp.stack([trips.ratio for trips in by_channel]).max(0)
    return RoundTrips(first, ratio)


def _of_channel(channel: Channel, medium: Medium, numbers: Sequence[int]) -> RoundTrips:
    """Light may go round through any run of thick layers. Those loops add as reflections do, by their artanh."""
    slabs = medium.place_of(numbers)
    opaque = _opaque(medium, numbers)
    at_backs = _reflections(channel, opaque, slabs)
    at_fronts = _reflections(channel, opaque.reversed(), len(medium.thickness) - 1 - slabs)
    survivals = [survival(channel, medium.slab(slab)) ** 2 for slab in slabs]

    first = xp.zeros(())
    ratio = xp.zeros(())
    for start, at_front in enumerate(at_fronts):
        there_and_back = xp.ones(())
        for at_back, surviving in zip(at_backs[start:], survivals[start:], strict=True):
            there_and_back = there_and_back * surviving
            loop = at_front * at_back * there_and_back
            first = xp.maximum(first, at_back * there_and_back)
            ratio = (ratio + loop) / (1 + ratio * loop)
    return RoundTrips(first, ratio)


def survival(channel: Channel, slab: Slab) -> RealPerWave:
    """The amplitude that is left of a travelling wave after one crossing, and 0 for an evanescent one."""
    return xp.where(travels(slab, channel.waves), xp.exp(-channel.phases(slab).imag.min(0)), 0)


def _reflections(channel: Any, medium: Medium, slabs: np.ndarray) -> list[RealPerWave]:
    """|r| at the back face of each of these slabs, seen from within it."""
    backs = _swept(channel, medium).swept.backs
    return [channel.reflection_size(take(backs.v, slab - 1), medium.eps[slab]) for slab in slabs]
