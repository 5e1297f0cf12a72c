"""Where the power of dipoles goes, for each plane wave. Each value is shaped (…, emitter, wave).

A dipole radiates into its own coherent group, for which the thick layers beside it are half-spaces. What comes back
from those leaves its work as it was, and adds in power.
"""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, add_at, stop_gradient, xp
from jtmm.numerics.batches import stacked
from jtmm.numerics.elementary import summed
from jtmm.planar import incoherent
from jtmm.planar.coupled import Coupled
from jtmm.planar.dipoles import Hosts, Moments, Radiated, flux_of, mirrored, radiated
from jtmm.planar.groups import coherency
from jtmm.planar.medium import Medium, loss_of, lost_in_face
from jtmm.planar.respond import channels_of
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import Waves

_RESONANT = 1e6  # |p*·E|, above which a difference of fluxes is too noisy to give a slope


class Scene(NamedTuple):
    """Dipoles in a medium, which are both in each wave's own frame."""

    medium: Medium
    thick: tuple[int, ...]  # the stack's incoherent layers
    waves: Waves
    hosts: Hosts
    moments: Moments


class Flows(NamedTuple):
    """The light of the dipoles. A polarisation is each wave's own."""

    work: Complex[Array, "polarization emitter wave"]
    reflected: Float[Array, "coherency emitter wave"]  # of (Es, Ep), scaled to its flux. It begins with s and p
    transmitted: Float[Array, "coherency emitter wave"]
    entering: Float[Array, "polarization emitter wave"]  # the last layer, with what its rough face absorbs
    absorbed: Float[Array, "inner polarization emitter wave"] | None


def work(scene: Scene) -> Complex[Array, "polarization emitter wave"]:
    """p*·E, or m*·h. It is analytic in β."""
    by_channel = []
    for channel in channels_of(scene.medium, scene.waves, BOTH):
        by_channel.append(summed(xp.stack(light.work.parts) for _, light, _ in _in_each_group(scene, channel)))
    return xp.concatenate(by_channel)


def flows(scene: Scene, *, with_losses: bool) -> Flows:
    """Those at real β. The losses are found if they are asked for, or if the last layer's face needs them."""
    with_losses = with_losses or scene.medium.last_face is not None
    by_channel = [_in_channel(scene, channel, with_losses) for channel in channels_of(scene.medium, scene.waves, BOTH)]
    return jax.tree.map(lambda *arrays: xp.concatenate(arrays, -3), *by_channel)


def _in_each_group(scene: Scene, channel: Channel) -> list[tuple[np.ndarray, Radiated, Moments]]:
    """The slabs of each group, with the light and the moments of the dipoles that lie in it."""
    medium = scene.medium
    last = len(medium.thickness) - 1
    if not scene.thick:
        return [(np.arange(last + 1), radiated(medium, channel, scene.hosts, scene.moments), scene.moments)]
    by_group = []
    for start, end in itertools.pairwise([0, *medium.place_of(scene.thick), last]):
        slabs = np.arange(start, end + 1)
        within = (scene.hosts.number >= start) & (scene.hosts.number <= end)
        # The other dipoles get no share, and a harmless place.
        moments = scene.moments._replace(shares=scene.moments.shares * within[:, None])
        hosts = scene.hosts._replace(
            number=xp.where(within, scene.hosts.number - start, 0),
            before=scene.hosts.before * within[:, None],
            behind=scene.hosts.behind * within[:, None],
        )
        of_group = channel
        if isinstance(channel, Coupled) and end < last:
            of_group = channel._replace(turned_end=False)
        group = medium.picked(slabs, np.isin(slabs, (start, end)))
        by_group.append((slabs, radiated(group, of_group, hosts, moments), moments))
    return by_group


def _in_channel(scene: Scene, channel: Channel, with_losses: bool) -> Flows:
    medium = scene.medium
    by_group = _in_each_group(scene, channel)
    work = summed(xp.stack(light.work.parts) for _, light, _ in by_group)
    emitted = stacked([_emitted(channel, light, moments) for _, light, moments in by_group])
    light = incoherent.spread(medium, scene.thick, channel, emitted, with_losses=with_losses)
    if light.lost is None:
        return Flows(work, light.reflected, light.transmitted, light.entering, None)

    lost = light.lost
    for slabs, in_group, moments in by_group:
        lost = add_at(lost, slabs[1:-1], _lost_in_group(in_group, moments))
    lost = _without_noise(lost[1:-1], medium, scene.hosts, work)
    entering = light.entering
    if medium.last_face is not None:
        entering = entering + lost_in_face(lost[medium.last_face])
    return Flows(work, light.reflected, light.transmitted, entering, medium.of_layers(lost))


def _emitted(channel: Channel, light: Radiated, moments: Moments) -> incoherent.Emitted:
    front_U, front_V = light.front.at_end()
    U, V = light.behind.at_end()

    def coherency_of(U: Array) -> Array:
        return moments.total(coherency(U.reshape(-1, *U.shape[-3:])))

    def flux(U: Array, V: Array) -> Array:
        return moments.total(xp.stack(flux_of(channel.field(U, V)).parts))

    return incoherent.Emitted(
        backward=coherency_of(mirrored(channel, front_U)),
        forward=coherency_of(U),
        backward_flux=flux(front_U, front_V),
        forward_flux=flux(U, V),
    )


def _lost_in_group(light: Radiated, moments: Moments) -> Float[Array, "inner polarization emitter wave"]:
    """What enters each inner slab and does not leave it."""

    def on_side(fluxes: Polarized) -> Array:
        return -xp.diff(xp.stack(fluxes.parts, 1), axis=0)

    return on_side(light.behind.fluxes(moments)) + on_side(light.front.fluxes(moments))[::-1]


def _without_noise(lost: Array, medium: Medium, hosts: Hosts, work: Array) -> Array:
    """Nothing for the host. Exactly 0 for a clear slab, which keeps its slope in its loss."""
    tensors = jax.tree.leaves((medium.eps, medium.conductance))
    loss = summed(xp.abs(loss_of(tensor.swapaxes(0, 1))).max(0) for tensor in tensors)
    is_lossy = (loss > 1e-15).reshape(len(loss), 1, 1, -1)[1:-1]
    if_clear = xp.where(xp.abs(stop_gradient(work)).sum(0) < _RESONANT, lost - stop_gradient(lost), 0)
    is_host = (xp.arange(1, len(lost) + 1)[:, None] == hosts.number)[:, None, :, None]
    return xp.where(is_host, 0, xp.where(is_lossy, lost, if_clear))
