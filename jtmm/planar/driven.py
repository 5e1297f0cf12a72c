"""The field of steady plane waves in a layer that holds a source, as a sum of a few waves.

A term of p with the wave number K binds each eigenwave with the amplitude k0 (reader·s)/(K − kz). Free waves complete
those to the field at the faces.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.batches import join, stacked
from jtmm.numerics.elementary import abs2, expi, inverse, scale
from jtmm.planar.eigenwaves import Eigenwave, Side, singly, split
from jtmm.planar.medium import LayerNumber, Slab, electric, excitation
from jtmm.planar.respond import Solution, eigenwaves_of
from jtmm.planar.waves import Field, Length, Vector, Wave, Waves, added, dot, times

_RADII = np.array([0.005, 0.01, 0.015])  # over the depth that matters; see `_off_resonance`
_DEPTH_OF_HALF_SPACE = 1e5  # over k0


def bound_and_free(
    front: Field, back: Field, p: Wave, eigenwaves: Sequence[Eigenwave], slab: Slab, waves: Waves
) -> Wave:
    """All the waves of an inner layer on a first axis, from ψ at its faces and from the terms of p."""
    p = _off_resonance(p, eigenwaves, slab.thickness, depth=slab.thickness)
    bound = _bound(p, eigenwaves, slab, waves)
    free_at_front = {name: front[name] - (part * p.front).sum(0) for name, part in bound.items()}
    free_at_back = {name: back[name] - (part * p.back).sum(0) for name, part in bound.items()}
    free = split(free_at_front, free_at_back, eigenwaves, slab, waves)
    driven = p._replace(E=electric(bound, slab.eps, waves.beta, p.E))
    if any(wave.E.keys() != driven.E.keys() for wave in free):  # each of two channels has its own components
        return join(stacked([wave.whole() for wave in free]), driven.whole())
    return join(stacked(free), driven)


def _bound(p: Wave, eigenwaves: Sequence[Eigenwave], slab: Slab, waves: Waves) -> Vector:
    """ψ for each term of p."""
    bound = {}
    for eigenwave in singly(eigenwaves):
        rate = scale(dot(excitation(eigenwave.reader, slab.eps, waves.beta), p.E) + 0j, waves.k0)
        bound = added(bound, times(eigenwave.psi, rate * inverse(p.kz - eigenwave.kz)))
    return bound


def _off_resonance(p: Wave, eigenwaves: Sequence[Eigenwave], thickness: Length, *, depth: Length) -> Wave:
    """The same source as four times as many waves, none of which has the kz of an eigenwave.

    A bound wave is infinite at phase matching, though the field is not. The mean of exp(iρz) over four ρ on a circle
    is 1 + (ρz)⁴/24, which is 1 within 3e-9 down to the `depth`. Each wave takes the circle furthest from every kz.
    """
    kz = xp.stack([eigenwave.kz for eigenwave in singly(eigenwaves)])
    wave_axes = (1,) * (kz.ndim - 1)
    corners = (1j ** np.arange(4)).reshape(4, *wave_axes) / stop_gradient(xp.maximum(depth, 1e-16))
    circles = _RADII.reshape(-1, 1, *wave_axes) * corners
    gaps = p.kz[:, None, None, None] + circles[:, :, None] - kz  # (term, circle, corner, eigenwave, *wave)
    radius = xp.asarray(_RADII)[abs2(gaps).min((2, 3)).argmax(1)]
    shifts = (radius[:, None] * corners).reshape(-1, *radius.shape[1:])
    p = jax.tree.map(lambda array: xp.repeat(array, 4, axis=0), p)
    return Wave(p.kz + shifts, p.front / 4, p.back * expi(shifts * thickness) / 4, p.E)


def driven_waves(
    solution: Solution, front: Field, back: Field, slot: LayerNumber, side: Side, is_sheet: Bool[Array, "*#wave"]
) -> Wave:
    """Those of generated light in the layer of one slot. A sheet has the mean of the fields on its two sides."""
    drive: Any = solution.drive
    slab = solution.medium.slab(xp.asarray(drive.layers)[slot])
    p, _ = drive.inner(slot, side).exponentials()
    p = p._replace(E=times(p.E, 1.0 * ~is_sheet))
    eigenwaves = eigenwaves_of(solution.channels, slab, side)
    return bound_and_free(*across_sheet(front, back, is_sheet), p, eigenwaves, slab, solution.waves)


def across_sheet(front: Field, back: Field, is_sheet: Bool[Array, "*#wave"]) -> tuple[Field, Field]:
    """ψ at the two faces of a layer, or twice their mean if it is a sheet, across which a source makes ψ jump."""

    def mean_or(own: Field) -> Field:
        return {name: xp.where(is_sheet, (front[name] + back[name]) / 2, part) for name, part in own.items()}

    return mean_or(front), mean_or(back)


def driven_waves_behind(solution: Solution) -> Wave:
    """Those of generated light in a nonlinear last layer."""
    drive: Any = solution.drive
    slab = Slab(solution.medium.eps[-1], xp.zeros(()))
    waves = solution.waves
    p, _ = drive.outer.exponentials()
    eigenwaves = [eigenwave for channel in solution.channels for eigenwave in channel.end_waves(slab.eps)]
    p = _off_resonance(p, eigenwaves, slab.thickness, depth=_DEPTH_OF_HALF_SPACE / waves.k0)
    bound = _bound(p, eigenwaves, slab, waves)
    driven = p._replace(E=electric(bound, slab.eps, waves.beta, p.E))

    at_face = xp.ones(waves.beta.shape, complex)
    free = []
    for response in solution.responses:
        _, whole = response.at_ends()
        psi = {name: part - (bound[name] * p.front).sum(0) for name, part in whole.items()}
        for kz, part in response.channel.free_waves(slab.eps, psi):
            free.append(Wave(kz, at_face, at_face, electric(part, slab.eps, waves.beta)).whole())
    return join(stacked(free), driven.whole())
