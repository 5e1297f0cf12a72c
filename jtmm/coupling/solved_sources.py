"""What is read of strong light inside its nonlinear layers: the field at a cut, and the absorption."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jtmm.coupling.consistent import Source, System
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, add_at, stop_gradient, xp
from jtmm.numerics.batches import pick
from jtmm.numerics.elementary import expi, summed
from jtmm.numerics.filon import Nodes, integrals
from jtmm.planar.envelopes import Carried, Carriers, Lit, on_nodes
from jtmm.planar.green import Pair
from jtmm.planar.medium import Cut, Medium, lossy_part
from jtmm.planar.sources import SolvedDrive
from jtmm.planar.waves import Field, Vector, added


class _Colour(NamedTuple):
    """One colour of a solved system."""

    system: System
    number: int
    sources: Sequence[Source]  # of all the colours
    lights: Sequence[Lit]
    medium: Medium  # along the stack's axes
    polarizations: Polarized

    @property
    def carriers(self) -> Carriers:
        return self.system.numbers.colours[self.number].carriers


def solved_drive(
    system: System, number: int, sources: Sequence[Source], lights: Sequence[Lit], medium: Medium, lit: Polarized
) -> SolvedDrive:
    """That of the colour of this number, whose light has the polarisations that are `lit`."""
    colour = _Colour(system, number, sources, lights, medium, lit)
    slices = colour.carriers.slices
    return SolvedDrive(
        axes=frozenset(colour.carriers.E),
        layers=slices.slabs,
        losses=functools.partial(_losses, colour),
        inside=functools.partial(_inside, colour),
    )


def _inside(colour: _Colour, cut: Cut) -> tuple[Field, Array]:
    """ψ and pz at a cut, which have a meaning if it lies in a nonlinear slab."""
    carriers = colour.carriers
    slices = carriers.slices
    nodes = colour.system.nodes
    lit = colour.lights[colour.number]
    slots = np.zeros(len(colour.medium.thickness), int)
    slots[list(slices.slabs)] = np.arange(len(slices.slabs))
    slot = xp.asarray(slots)[cut.layer]

    count = xp.asarray(slices.counts)[slot]
    thickness = cut.before.thickness + cut.behind.thickness
    place = xp.clip(count * cut.before.thickness / xp.where(thickness == 0, 1, thickness), 0, count)
    whole_slices = xp.minimum(xp.nan_to_num(stop_gradient(place)).astype(int), count - 1)
    x = xp.reshape(place - whole_slices, (1,) * (carriers.turns.ndim - 2 - xp.ndim(place)) + xp.shape(place))
    here = functools.partial(pick, number=xp.asarray(slices.firsts)[slot] + whole_slices)

    mismatch = here(colour.system.numbers.rules[colour.number].mismatch)
    weights = integrals(nodes, mismatch, x[None, None]) - integrals(
        nodes, mismatch, xp.asarray(carriers.starts[:, None])
    )
    gathered = xp.einsum("jct...,ctjm...->cm...", weights, here(lit.rates))
    phase = here(carriers.slip) * (x - carriers.starts) + here(carriers.turns) * x
    amplitudes = (here(lit.entering) + gathered) * expi(phase)[:, None]
    U, V = ((pick(psi, slot) * amplitudes[:, :, None]).sum((0, 1))[None, :, None] for psi in carriers.psi)
    psi = {name: part[0] for name, part in Pair(U, V).components(colour.polarizations).items()}

    terms, rest = colour.sources[colour.number]
    if "z" not in rest:
        return psi, xp.zeros(U.shape[3:], complex)
    at_nodes = (here(terms.parts["z"]) * expi(here(terms.turns) * x)).sum(1) + here(rest["z"])[:, 0]
    return psi, (nodes.cardinals(x)[0] * at_nodes).sum(0)


def _losses(colour: _Colour) -> Polarized:
    """∫ E*·(lossy part of εE + that of the Kerr effect's p) dz in each nonlinear slab, with Ey counted as s."""
    system = colour.system
    carriers = colour.carriers
    envelopes = [lit.envelopes for lit in colour.lights]
    field = carriers.fields(envelopes[colour.number])
    field_rest = envelopes[colour.number].rest

    eps = colour.medium.eps[np.array(carriers.slices.slabs)[carriers.slices.owners]]
    eps = xp.moveaxis(eps.reshape(eps.shape + (1,) * (carriers.turns.ndim - eps.ndim)), 1, 0)[:, :, None, None]
    linear = Source(field._replace(parts=lossy_part(field.parts, eps)), lossy_part(field_rest, eps))
    by_axis = _overlap(field, field_rest, linear, system.nodes, carriers.thickness)
    if system.numbers.chi3 is not None:
        lossy = system._replace(exchanges=(), numbers=system.numbers._replace(chi3=system.numbers.chi3.imag))
        in_pairs = lossy.sources(envelopes, xp.ones(()))[colour.number]
        by_axis = added(by_axis, _overlap(field, field_rest, in_pairs, system.nodes, carriers.length))

    def by_slab(axes: str) -> Array:
        by_slice = summed(by_axis[axis] for axis in axes)
        return add_at(xp.zeros((len(carriers.slices.slabs), *by_slice.shape[1:])), carriers.slices.owners, by_slice)

    return Polarized(s="y", p="xz").only(colour.polarizations).map(by_slab)


def _overlap(field: Carried, field_rest: Vector, p: Source, nodes: Nodes, length: Array) -> Vector:
    """Re ∫ E*·p dz in each slice, by component. Gauss's rule takes all of it, and Filon's mends the fast terms."""
    x = on_nodes(nodes.x, field.turns.ndim)
    weights = on_nodes(nodes.weights, field.turns.ndim - 1)
    mismatch = p.terms.turns[:, None] - field.turns[:, :, None]
    filon = xp.moveaxis(integrals(nodes, mismatch, xp.ones((1,) * mismatch.ndim)), 0, 1)
    mending = filon - weights[:, None] * expi(mismatch[:, None] * x)

    whole_field = added(field.at_nodes(nodes), field_rest)
    whole_p = added(p.terms.at_nodes(nodes), p.rest)
    by_axis = {}
    for axis, E in field.parts.items():
        by_gauss = (weights * whole_field[axis].conj() * whole_p[axis]).sum((1, 2))
        mended = xp.einsum("sjct...,sjc...,sjt...->s...", mending, E.conj(), p.terms.parts[axis])
        by_axis[axis] = length * (by_gauss + mended).real
    return by_axis
