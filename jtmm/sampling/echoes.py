"""How far a stack carries light along its plane and in time, read from the samples of a uniform grid.

A step in k makes the field periodic, and light that goes further than the period comes back as an alias. It can get
there by round trips through thick layers, which is walk-off, or as a guided mode, which is a pole of the response.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.control import scan
from jtmm.numerics.elementary import inverse, magnitude, real_sqrt, upper_sqrt
from jtmm.planar.medium import Slab
from jtmm.planar.sweep import Response
from jtmm.planar.waves import Number, PerWave, RealPerWave
from jtmm.sampling.spectrum import Axis, Spectrum, part_along

MOST_PHASE = 2.0
"""Radians from one sample to the next. Light that turns faster has gone more than a third of the period."""

_BESIDE = 0.6  # steps from a sample, within which a pole counts as that sample's
_BRIGHT = 0.1  # the amplitude down to which an echo is worth more samples
_TINY = np.finfo(float).tiny


class Echoes(NamedTuple):
    """At each sample, how far one channel of the stack carries light along one axis's coordinate."""

    response: Response
    axis: Axis
    place: int  # of that axis in an array, counted from the end
    pole: PerWave  # the sample's distance in steps from a pole of the response beside it, or 0 if there is none
    pole_leak: RealPerWave  # the amplitude of that pole's mode after one period
    walk_leak: RealPerWave  # the amplitude that round trips through the layers carry too far for the period
    walk: RealPerWave  # radians per step of the round trips that are not absorbed
    transfer: PerWave  # one over the response's denominator
    grazing_pole: Number  # near 1 if a pole lies within a step of grazing incidence, and near 0 if none does

    def missed(self, values: Complex[Array, "..."]) -> Float[Array, "..."]:
        """What each sample may lack of a function's integral: the size of its residue per step, times the leak.

        The second difference of residue/z over three samples is 2·residue/(z (z² − 1)).
        """
        before, here, after = _neighbours(values, self.place)
        second_difference = _padded(before - 2 * here + after, self.place)
        residue = second_difference * self.pole * (self.pole**2 - 1) / 2
        return self.pole_leak * magnitude(residue)


class _WalkOff(NamedTuple):
    """What the layers down to some depth do to each plane wave, along each uniform axis."""

    turned: Float[Array, "uniform *wave"]  # radians per step, of a round trip through all of them
    survives: Float[Array, "*wave"]  # the amplitude that has crossed the last of them
    leak: Float[Array, "uniform *wave"]  # see `Echoes`
    walk: Float[Array, "uniform *wave"]


def echoes_in(spectrum: Spectrum, responses: Sequence[Response]) -> list[Echoes]:
    """The echoes of each channel, along each uniform axis."""
    if not spectrum.places:
        return []
    all_echoes = []
    walk_off = None
    for response in responses:
        is_isotropic = response.medium.eps.shape[1] == 1  # then s and p gather the same phases
        if walk_off is None or not is_isotropic:
            walk_off = _walk_off(spectrum, response)
        factors = stop_gradient(response.smooth_factors())
        transfer = factors.prod(0)
        cut_offs = [response.channel.cut_off(response.medium.eps[end]) for end in (0, -1)]
        for number, (axis, place) in enumerate(spectrum.places):
            pole, pole_leak = _poles(factors, cut_offs, place)
            all_echoes.append(
                Echoes(
                    response=response,
                    axis=axis,
                    place=place,
                    pole=pole,
                    pole_leak=pole_leak,
                    walk_leak=walk_off.leak[number],
                    walk=walk_off.walk[number],
                    transfer=transfer,
                    grazing_pole=_grazing_pole(spectrum, transfer, place),
                )
            )
    return all_echoes


def _poles(factors: Complex[Array, "factor ..."], cut_offs: Sequence[Array], place: int) -> tuple[PerWave, RealPerWave]:
    """The `pole` and the `pole_leak` along one axis, from three samples of the denominator D at a time.

    D is smooth even where the response is not. If D ∝ z exp(cz), then D(z − 1) D(z + 1)/D(z)² = 1 − 1/z² for any c.

    Args:
        factors: Their product is 1/D, which may underflow where each of them does not.
        cut_offs: For each half-space, a number that changes at its branch points.
        place: That of the axis.
    """
    before, here, after = _neighbours(factors, place)
    ratio = (here**2 * inverse(before * after)).prod(0)
    z = upper_sqrt(inverse(1 - ratio))
    is_pole = (xp.abs(z.real) < _BESIDE) & (ratio != 1)
    for cut_off in cut_offs:  # a branch point between the three samples is no pole
        before, _, after = _neighbours(cut_off, place)
        is_pole = is_pole & (before == after)
    pole = xp.where(is_pole, z, 0)
    leak = xp.where(is_pole, xp.exp(-2 * np.pi * z.imag), 0)
    return _padded(pole, place), _padded(leak, place)


def _grazing_pole(spectrum: Spectrum, transfer: PerWave, place: int) -> Number:
    """How near a pole is to grazing incidence, from the two samples that are next to that along one axis.

    There the `transfer` goes as 1/(q + y), where q is that of the first layer and y belongs to the stack. The two
    samples give |q/(q + y)| at the second of them.
    """
    if not spectrum.has_doubts:
        return xp.zeros(())
    q = stop_gradient(real_sqrt(spectrum.eps.first - spectrum.waves.beta**2))
    q_before = part_along(q, place, np.s_[:-1])
    q_after = part_along(q, place, np.s_[1:])
    nearer = xp.minimum(q_before, q_after)
    further = xp.maximum(q_before, q_after)
    is_next = (nearer > 0) & (further**2 >= 2 * nearer**2)  # q² is linear in k, so it ends within a step

    before = part_along(transfer, place, np.s_[:-1])
    after = part_along(transfer, place, np.s_[1:])
    change = magnitude(after - before) / (xp.maximum(magnitude(before), magnitude(after)) + _TINY)
    return xp.minimum(xp.where(is_next, change * further / (further - nearer), 0).max(), 1)


def _walk_off(spectrum: Spectrum, response: Response) -> _WalkOff:
    """Add up the layers' walk-off. Light from outside is weakened by every layer that it has crossed."""

    def cross(above: _WalkOff, slab: Slab) -> tuple[_WalkOff, None]:
        phases = stop_gradient(response.channel.phases(slab))  # (eigenwave, *wave)
        one_way = [spectrum.turn(xp.abs(phases.real), place).max(0) for _, place in spectrum.places]
        turned = above.turned + 2 * stop_gradient(xp.stack(one_way))
        survives = xp.exp(-phases.imag.min(0))
        if response.incident is not None:
            survives = survives * above.survives
        leak = xp.maximum(above.leak, xp.where(turned > MOST_PHASE, survives, 0))
        walk = xp.maximum(above.walk, xp.where(survives > _BRIGHT, turned, 0))
        return _WalkOff(turned=turned, survives=survives, leak=leak, walk=walk), None

    shape = response.channel.waves.beta.shape
    zeros = xp.zeros((len(spectrum.places), *shape))
    outside = _WalkOff(turned=zeros, survives=xp.ones(shape), leak=zeros, walk=zeros)
    walk_off, _ = scan(cross, outside, stop_gradient(response.medium.inner))
    return walk_off


def _neighbours(values: Array, place: int) -> tuple[Array, Array, Array]:
    """The samples before, at and after each but the two outer ones."""
    before = part_along(values, place, np.s_[:-2])
    here = part_along(values, place, np.s_[1:-1])
    after = part_along(values, place, np.s_[2:])
    return before, here, after


def _padded(values: Array, place: int) -> Array:
    """The values with a 0 for each of the two outer samples."""
    if is_numpy():  # its `pad` takes ten times as long
        zeros = xp.zeros_like(part_along(values, place, np.s_[:1]))
        return xp.concatenate([zeros, values, zeros], place)
    widths = [(0, 0)] * values.ndim
    widths[place] = (1, 1)
    return xp.pad(values, widths)
