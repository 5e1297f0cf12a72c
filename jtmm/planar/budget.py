"""Quick accounts of the generated power that stays in a stack. They tell whether a pump is depleted."""

import numpy as np

from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import for_each
from jtmm.numerics.elementary import abs2, summed, upper_sqrt
from jtmm.planar import observe
from jtmm.planar.medium import principal
from jtmm.planar.respond import Solution
from jtmm.planar.sources import SolvedDrive
from jtmm.planar.waves import Field, RealPerWave, Vector
from jtmm.units import VACUUM_IMPEDANCE


def lost_in_linear_layers(solution: Solution) -> RealPerWave:
    """The flux that the inner layers without a source absorb: what enters each of them, less what leaves it."""
    assert solution.drive is not None
    at_ends = [response.at_ends() for response in solution.responses]
    lost = summed(_flux(first) - _flux(last) for first, last in at_ends)
    if not solution.drive.layers:
        return lost
    numbers = np.array(solution.drive.layers)
    flux = _flux(observe.interfaces(solution))
    return lost + (flux[numbers] - flux[numbers - 1]).sum(0)


def most_radiated(solution: Solution) -> RealPerWave:
    """About the flux that the sources would send into free space, if all their terms added: (k0 Σ |p| ℓ)²/2Z0."""
    drive = solution.drive
    assert drive is not None
    assert not isinstance(drive, SolvedDrive)
    k0 = solution.waves.k0

    def of_layer(slot: Array) -> RealPerWave:
        thickness = solution.medium.slab(xp.asarray(drive.layers)[slot]).thickness
        length = xp.where(xp.asarray(drive.sheets)[slot], 1, thickness)
        return k0 * length * _size(drive.inner(slot, xp.ones(())).largest())

    field = xp.zeros(solution.waves.beta.shape)
    if drive.layers:
        field = field + for_each(of_layer, xp.arange(len(drive.layers))).sum(0)
    if drive.outer is not None:
        field = field + _size(drive.outer.largest())
    return field**2 / (2 * VACUUM_IMPEDANCE)


def most_lost_in_nonlinear_layers(solution: Solution) -> RealPerWave:
    """A generous estimate of the flux that the inner layers with a source absorb, k0 Im ε ∫ |E|² dz / 2Z0.

    It takes the source to be phase matched, with all its terms in phase. E then has a free part, which comes in through
    the faces, and a driven part of about k0 |p| ℓ/|q|. Here ℓ is the thickness or, if that is less, the decay length.
    """
    drive = solution.drive
    assert drive is not None
    assert not isinstance(drive, SolvedDrive)
    k0 = solution.waves.k0
    beta = solution.waves.beta
    psi = observe.interfaces(solution)

    def in_layer(slot: Array) -> RealPerWave:
        number = xp.asarray(drive.layers)[slot]
        slab = solution.medium.slab(number)
        eps = principal(slab.eps)
        depth = k0 * slab.thickness
        q = xp.stack([upper_sqrt(along_axis - beta**2) for along_axis in eps])
        decay_depth = depth / xp.maximum(1, depth * q.imag.min(0))
        over_q = depth / xp.maximum(1, depth * xp.abs(q).min(0))
        over_eps = 1 / xp.abs(eps).min(0)
        with_Ez = 1 + xp.abs(beta) * over_eps
        free = (_size(take(psi, number - 1)) + _size(take(psi, number))) * (1 + over_q) * with_Ez
        p = _size(drive.inner(slot, xp.ones(())).largest())
        driven = p * (decay_depth * over_q * with_Ez**2 + over_eps)
        loss = xp.abs(slab.eps.imag).max(0)
        return loss * (free**2 * decay_depth + driven**2 * depth) / VACUUM_IMPEDANCE

    return for_each(in_layer, xp.arange(len(drive.layers))).sum(0)


def _flux(psi: Field) -> RealPerWave:
    return summed(observe.flux_parts(psi).parts)


def _size(vector: Vector) -> RealPerWave:
    return xp.sqrt(summed(abs2(part) for part in vector.values()))
