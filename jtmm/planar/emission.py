"""Where the power of dipoles goes, for each plane wave. Each value is shaped (…, emitter, wave).

A dipole radiates into its own coherent group, for which the thick layers beside it are half-spaces. What comes back
from those leaves its work as it was, and adds in power.

A mode with next to no loss is a peak too narrow for any node to meet. So the light is damped a little at the dipole,
which widens every peak and keeps its area. What that damping takes is handed to the true losses, in their own ratios.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.model.light import BOTH
from jtmm.numerics.arrays import Array, add_at, stop_gradient, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import for_each
from jtmm.numerics.elementary import summed
from jtmm.planar import incoherent
from jtmm.planar.dipoles import Hosts, Moments, Outward, Radiated, mirrored, radiated
from jtmm.planar.groups import coherency, group_rows
from jtmm.planar.medium import Medium, loss_of, lost_in_face
from jtmm.planar.quick_work import quick_work
from jtmm.planar.respond import channels_of
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import Waves

_NO_LOSS = 1e-100  # a flux that counts as none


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
    past_face: Float[Array, "polarization emitter wave"]  # the same without that
    absorbed: Float[Array, "inner polarization emitter wave"]


class _Group(NamedTuple):
    """A coherent group, and the light of the dipoles that lie in it."""

    slabs: Int[Array, " slab"]
    moments: Moments
    light: Radiated


class _Sent(NamedTuple):
    """What those dipoles send out of it, and what its own inner slabs take."""

    emitted: incoherent.Emitted
    lost: Float[Array, "inner polarization emitter wave"]


def work(scene: Scene, *, is_quick: bool = False) -> Complex[Array, "polarization emitter wave"]:
    """p*·E, or m*·h. It is analytic in β. It `is_quick` only where `quick_work` may be used."""

    def of_group(_: Array, group: Scene) -> Array:
        if is_quick:
            return quick_work(group.medium, group.waves, group.hosts, group.moments)
        channels = channels_of(group.medium, group.waves, BOTH)
        return xp.concatenate([_work_of(_radiated(group, channel, xp.zeros(()))) for channel in channels])

    return _for_each_group(scene, of_group).sum(0)


def flows(scene: Scene, damping: Float[Array, "*#emitter_and_wave"]) -> Flows:
    """Those at real β. The `damping` has to be 0 for an emitter whose host absorbs."""
    by_channel = [_in_channel(scene, channel, damping) for channel in channels_of(scene.medium, scene.waves, BOTH)]
    return jax.tree.map(lambda *arrays: xp.concatenate(arrays, -3), *by_channel)


def _rows_of(scene: Scene) -> Int[np.ndarray, "group slab"]:
    return group_rows(scene.medium, scene.medium.place_of(scene.thick))[::2]


def _for_each_group(scene: Scene, read: Callable[[Array, Scene], Any]) -> Any:
    """`read` of each group's slabs and of its own scene, on a first axis."""

    def of_group(slabs: Array) -> Any:
        within = (scene.hosts.number >= slabs[0]) & (scene.hosts.number <= slabs[-1])
        # The other dipoles get no share, and a harmless place.
        moments = scene.moments._replace(shares=scene.moments.shares * within[:, None])
        hosts = scene.hosts._replace(
            number=xp.where(within, scene.hosts.number - slabs[0], 0),
            before=scene.hosts.before * within[:, None],
            behind=scene.hosts.behind * within[:, None],
        )
        medium = scene.medium.picked(slabs, (slabs == slabs[0]) | (slabs == slabs[-1]))
        return read(slabs, Scene(medium, (), scene.waves, hosts, moments))

    if scene.thick:
        return for_each(of_group, _rows_of(scene))
    return take(read(xp.arange(len(scene.medium.thickness)), scene), None)


def _radiated(group: Scene, channel: Channel, damping: Array) -> Radiated:
    return radiated(group.medium, channel, group.hosts, group.moments, damping)


def _work_of(light: Radiated) -> Complex[Array, "polarization emitter wave"]:
    return xp.stack(light.work.parts)


def _in_channel(scene: Scene, channel: Channel, damping: Array) -> Flows:
    medium = scene.medium
    is_lossy = _is_lossy(medium)

    def read(slabs: Array, group: Scene) -> tuple[Array, _Sent]:
        light = _radiated(group, channel, damping)
        return _work_of(light), _sent_by(_Group(slabs, group.moments, light), channel, is_lossy, damping)

    work, sent = _for_each_group(scene, read)
    light = incoherent.spread(medium, scene.thick, channel, sent.emitted)
    lost = add_at(xp.where(is_lossy, light.lost, 0), _rows_of(scene)[:, 1:-1], sent.lost)[1:-1]
    entering = light.entering
    if medium.last_face is not None:
        entering = entering + lost_in_face(lost[medium.last_face])
    return Flows(work.sum(0), light.reflected, light.transmitted, entering, light.entering, medium.of_layers(lost))


def _is_lossy(medium: Medium) -> Bool[Array, "layer 1 1 _wave"]:
    tensors = jax.tree.leaves((medium.eps, medium.conductance))
    loss = summed(xp.abs(loss_of(tensor.swapaxes(0, 1))).max(0) for tensor in tensors)
    return (loss > 1e-15).reshape(len(loss), 1, 1, -1)


def _sent_by(group: _Group, channel: Channel, is_lossy: Array, damping: Array) -> _Sent:
    emitted = _emitted(group, channel)
    differences = _lost_in(group)
    lost = xp.where(is_lossy[group.slabs[1:-1]], differences, 0)
    work = _work_of(group.light).imag.sum(0)
    leaving = (emitted.backward_flux + emitted.forward_flux).sum(0)

    # A clear slab takes nothing, but that has a slope in its loss. Where little else is lost, that slope is noise.
    is_ordinary = stop_gradient(leaving + lost.sum((0, 1)) > work / 2)
    slopes = differences - lost
    lost = lost + xp.where(is_ordinary, slopes - stop_gradient(slopes), 0)

    taken = leaving + lost.sum((0, 1))
    is_handed_on = (damping > 0) & (taken > _NO_LOSS)
    factor = xp.where(is_handed_on, work / xp.where(is_handed_on, taken, 1), 1)
    return jax.tree.map(lambda flux: flux * factor, _Sent(emitted, lost))


def _emitted(group: _Group, channel: Channel) -> incoherent.Emitted:
    total = group.moments.total
    front_U, front_V = group.light.front.at_end()
    U, V = group.light.behind.at_end()
    return incoherent.Emitted(
        backward=total(coherency(mirrored(channel, front_U).reshape(-1, *U.shape[-3:]))),
        forward=total(coherency(U.reshape(-1, *U.shape[-3:]))),
        backward_flux=total(group.light.front.leaving_flux(front_U, front_V)),
        forward_flux=total(group.light.behind.leaving_flux(U, V)),
    )


def _lost_in(group: _Group) -> Float[Array, "inner polarization emitter wave"]:
    """What enters each inner slab and does not leave it. The host has none."""

    def on_side(side: Outward) -> Array:
        fluxes = xp.stack(side.fluxes(group.moments).parts, 1)
        is_beyond = xp.arange(1, len(fluxes))[:, None] > side.host
        return xp.where(is_beyond[:, None, :, None], fluxes[:-1] - fluxes[1:], 0)

    return on_side(group.light.behind) + on_side(group.light.front)[::-1]
