"""The response of a stack to a set of plane waves, which every solver asks for."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.model.arrays import Coupling
from jtmm.model.light import BOTH, P, Polarized, S
from jtmm.numerics.arrays import Array, set_at, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import for_each, recomputed
from jtmm.planar.azimuth import as_met_by
from jtmm.planar.coupled import Coupled
from jtmm.planar.eigenwaves import Eigenwave, Side, from_both_sides
from jtmm.planar.medium import Medium, Permittivity, Slab
from jtmm.planar.scalar import scalar_channels
from jtmm.planar.sources import Drive, Jumps, SolvedDrive, Source, bound_amplitudes, jumps_of
from jtmm.planar.sweep import Channel, Response, sweep
from jtmm.planar.waves import Field, Waves, added


class Incident(NamedTuple):
    """Light from outside, as amplitudes whose squares are its flux along z in W/m²."""

    front: Polarized
    behind: Polarized | None = None  # through the last layer; such light is observed in the inner layers alone

    @staticmethod
    def unit(polarizations: Polarized) -> "Incident":
        """An amplitude of 1 in each of these polarisations."""
        return Incident(polarizations.map(lambda _: xp.ones((), complex)))


class Solution(NamedTuple):
    """The light in a stack, as arrays. `observe` reads it."""

    medium: Medium
    waves: Waves
    responses: list[Response]  # one for each channel
    drive: Drive | SolvedDrive | None = None
    bound: Field | None = None  # the part of ψ at the last interface that is bound to a source behind it
    jumps: Jumps | None = None  # of each inner layer, on a first axis

    @property
    def channels(self) -> list[Channel]:
        return [response.channel for response in self.responses]

    def each(self, function: Callable[[Response], Any]) -> Polarized:
        """For each polarisation, `function` of the response that carries it."""
        by_channel = []
        for response in self.responses:
            value = function(response)
            by_channel.append(Polarized(value, value).only(response.channel.polarizations))
        return Polarized.merged(by_channel)


def channels_of(medium: Medium, waves: Waves, polarizations: Polarized) -> Sequence[Channel]:
    """The channels that carry these polarisations. This is the one place that decides whether s and p couple."""
    if medium.coupling is Coupling.NONE:
        return scalar_channels(waves, polarizations)
    return [Coupled(waves, turned_end=medium.coupling is Coupling.LAST)]


class Driving(NamedTuple):
    """The jumps of ψ that stand for a drive: two for each nonlinear inner layer, and one for the last layer."""

    jumps: Jumps | None = None  # of each inner layer, on a first axis
    last_jump: Field | None = None
    bound: Field | None = None  # see `Solution`


def respond(
    medium: Medium,
    waves: Waves,
    incident: Incident | None = None,
    drive: Drive | SolvedDrive | None = None,
    driving: Driving | None = None,
) -> Solution:
    """Solve a stack for light that arrives from outside, for sources inside it, or for both in one sweep.

    The sources of a `drive` first become its `driving`, unless that is given.
    """
    medium = as_met_by(medium, waves)
    channels = channels_of(medium, waves, _polarizations(incident, drive))
    if driving is None:
        assert not isinstance(drive, SolvedDrive)
        driving = _driving(medium, channels, drive)
    last_jump = driving.last_jump
    if incident is not None and incident.behind is not None:
        from_behind = [_jump_of_light_from_behind(channel, medium.eps[-1], incident.behind) for channel in channels]
        last_jump = added(last_jump or {}, *from_behind)
    responses = []
    for channel in channels:
        responses.append(sweep(channel, medium, _from_front(incident, channel), driving.jumps, last_jump))
    return Solution(medium, waves, responses, drive, driving.bound, driving.jumps)


def driving_of(medium: Medium, waves: Waves, drive: Drive) -> Driving:
    """The first step of `respond` by itself. It is linear in the drive, so those of several may be added."""
    medium = as_met_by(medium, waves)
    return _driving(medium, channels_of(medium, waves, _polarizations(None, drive)), drive)


def _driving(medium: Medium, channels: Sequence[Channel], drive: Drive | None) -> Driving:
    driving = Driving()
    if drive is not None and drive.layers:
        driving = Driving(jumps=_inner_jumps(medium, channels, drive))
    if drive is not None and drive.outer is not None:
        last_jump, bound = half_space(drive.outer, channels, medium.eps[-1])
        driving = driving._replace(last_jump=last_jump, bound=bound)
    return driving


def _polarizations(incident: Incident | None, drive: Drive | SolvedDrive | None) -> Polarized:
    """Those that carry light. If the tensors give their pumps nothing to drive, p with no source gives the zeros."""
    has_s = False
    has_p = False
    if incident is not None:
        has_s = incident.front.s is not None
        has_p = incident.front.p is not None
    if drive is not None:
        has_s |= "y" in drive.axes
        has_p |= "x" in drive.axes or "z" in drive.axes
    if has_s and has_p:
        return BOTH
    if has_s:
        return S
    return P


def _from_front(incident: Incident | None, channel: Channel) -> Polarized | None:
    """The incident amplitudes, unless only sources light this channel."""
    if incident is None or not incident.front.only(channel.polarizations).parts:
        return None
    return incident.front


def _jump_of_light_from_behind(channel: Any, eps: Permittivity, amplitudes: Polarized) -> Field:
    """A jump of V by 2YU at the last interface sends the same light into the stack as a wave from behind does."""
    jump = channel.drive(channel.admittance(eps), amplitudes)
    return channel.field(xp.zeros_like(jump), jump)


def eigenwaves_of(channels: Sequence[Channel], slab: Slab, side: Side | None = None) -> list[Eigenwave]:
    """The eigenwaves of all the channels."""
    return [eigenwave for channel in channels for eigenwave in channel.eigenwaves(slab, side)]


def grazes(channels: Sequence[Channel], slab: Slab) -> Bool[Array, ""]:
    """Whether any plane wave grazes in a layer."""
    return xp.stack([channel.grazes(slab).any() for channel in channels]).any()


def half_space(source: Source, channels: Sequence[Channel], eps: Permittivity) -> tuple[Field, Field]:
    """The jump of ψ that stands for the source in a half-space, and the ψ that is bound to it.

    Only the backward part of the bound field makes a jump. The stack cannot tell the forward part from a free wave.
    """
    by_channel = [channel.end_waves(eps) for channel in channels]
    all_waves = [eigenwave for eigenwaves in by_channel for eigenwave in eigenwaves]
    amplitudes = iter(bound_amplitudes(source, all_waves, Slab(eps, xp.zeros(())), channels[0].waves))
    jump = {}
    bound = {}
    for channel, eigenwaves in zip(channels, by_channel, strict=True):
        backward = []
        for eigenwave in eigenwaves:
            amplitude = next(amplitudes)
            bound = added(bound, eigenwave.total(amplitude))
            if not eigenwave.forward:
                backward.append(amplitude)
        jump |= channel.jump_for(eps, backward)
    return jump, bound


def _inner_jumps(medium: Medium, channels: Sequence[Channel], drive: Drive) -> Any:
    """The `Jumps` of every inner layer, on a first axis. Those of a linear layer are 0."""
    waves = channels[0].waves
    numbers = np.array(drive.layers)

    def in_slot(slot: Array) -> Jumps:
        number = xp.asarray(numbers)[slot]
        slab = medium.slab(number)
        length = xp.where(xp.asarray(drive.sheets)[slot], 1.0, slab.thickness)

        def from_side(side: Side) -> Jumps:
            return jumps_of(drive.inner(slot, side), eigenwaves_of(channels, slab, side), slab, waves, length)

        return from_both_sides(from_side, drive.grazes(number) | grazes(channels, slab))

    def among_all_layers(by_slot: Array) -> Array:
        zeros = xp.zeros((len(medium.thickness) - 2, *waves.beta.shape), complex)
        return set_at(zeros, numbers - 1, by_slot)

    return jax.tree.map(among_all_layers, _by_slot(in_slot, len(numbers)))


def _by_slot(in_slot: Callable[[Array], Jumps], slots: int) -> Jumps:
    """The jumps of each slot, on a first axis. A gradient stores the work of just one slot at a time."""
    if slots == 1:
        return take(in_slot(xp.zeros((), int)), None)
    return for_each(recomputed(in_slot, in_loop=True), xp.arange(slots))
