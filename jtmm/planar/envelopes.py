"""The light that a polarisation p makes in the slices of some layers, as slow envelopes on a few carriers.

A carrier is a wave exp(iκz) with the real kz of one eigenwave, or for a beam that of its central plane wave. In a slice
of thickness h, with x = z/h, both the field and p are sums of such waves times polynomials in x, which are known at
Gauss's nodes. An eigenwave's amplitude obeys the equation of `sources`,

    dc/dz = i kz c + i k0 excitation·p

and Filon's integrals solve that across a slice of any number of wavelengths.

A term of p that is far from phase matching binds a small, fast ripple to the field. No polynomial can follow that, so
it is kept apart from the envelopes, as the `rest`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, is_numpy, set_at, xp
from jtmm.numerics.batches import take
from jtmm.numerics.elementary import expi, inverse, summed
from jtmm.numerics.filon import Nodes, integrals
from jtmm.numerics.recurrences import recurrence
from jtmm.planar.azimuth import in_stack_frame
from jtmm.planar.eigenwaves import Eigenwave, singly
from jtmm.planar.green import Green, Pair
from jtmm.planar.medium import Medium, Slab, along, electric, excitation, is_isotropic
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import Vector, Waves

_RESOLVED = 4.0  # radians in a slice. A ripple that is slower than this stays in the envelope


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Slices:
    """The nonlinear slabs of a medium, and into how many equal slices each is cut."""

    slabs: tuple[int, ...]
    counts: tuple[int, ...]
    sheets: tuple[bool, ...]

    @functools.cached_property
    def owners(self) -> Int[np.ndarray, " slice"]:
        """The place of each slice's slab among the `slabs`."""
        return np.repeat(np.arange(len(self.slabs)), self.counts)

    @functools.cached_property
    def firsts(self) -> Int[np.ndarray, " slab"]:
        """The number of each slab's first slice."""
        return np.cumsum(self.counts) - self.counts

    @functools.cached_property
    def lasts(self) -> Int[np.ndarray, " slab"]:
        return np.cumsum(self.counts) - 1

    @functools.cached_property
    def crossed(self) -> Int[np.ndarray, "slice 2"]:
        """How many slices of its slab a forward wave has crossed before each, and how many a backward one has."""
        numbers = np.arange(len(self.owners))
        return np.stack([numbers - self.firsts[self.owners], self.lasts[self.owners] - numbers], 1)


class Carried(NamedTuple):
    """A field or a polarisation, Σ part(x) exp(i turn x) over some terms, in each slice."""

    parts: Vector  # (slice, node, term, *wave)
    turns: Float[Array, "slice ..."]  # (slice, term, *#wave)

    def at_nodes(self, nodes: Nodes) -> Vector:
        """The sum, shaped (slice, node, 1, *wave)."""
        factors = expi(self.turns[:, None] * on_nodes(nodes.x, self.turns.ndim - 1))
        return {axis: (part * factors).sum(2, keepdims=True) for axis, part in self.parts.items()}


def on_nodes(values: np.ndarray, behind: int) -> np.ndarray:
    """A value for each node, with so many axes of length 1 behind."""
    return values.reshape(-1, *(1,) * behind)


class Envelopes(NamedTuple):
    """The field of one colour at the nodes."""

    amplitudes: Complex[Array, "slice node carrier member *wave"]
    rest: Vector  # (slice, node, 1, *wave): the ripples, and the part of Ez that p makes on the spot


class Carriers(NamedTuple):
    """The eigenwaves of one colour in each slice. The members of a carrier share a kz, and the forward ones lead."""

    slices: Slices
    turns: Float[Array, "slice carrier *#wave"]  # κh
    slip: Complex[Array, "slice carrier *wave"]  # (kz − κ) h
    E: Vector  # (slice, carrier, member, *wave), along the stack's axes
    feeding: Vector  # the same: i k0 h times the excitation, where a sheet has 1/count for h
    psi: Pair  # (slab, carrier, member, polarization, *wave)
    reader: Pair
    to_Ez: Complex[Array, "slice *wave"]  # from pz. It is 0 in a sheet
    thickness: Float[Array, "slice *#wave"]
    length: Float[Array, "slice *#wave"]  # over which p counts
    grazes: Array  # (*wave): whether the two ways of some wave coincide

    @property
    def starts(self) -> Float[np.ndarray, " carrier ..."]:
        """The x at which each enters a slice."""
        return on_nodes(np.repeat([0.0, 1.0], self.turns.shape[1] // 2), self.turns.ndim - 2)

    def fields(self, envelopes: Envelopes) -> Carried:
        """E without the rest."""
        return Carried(self.electric(envelopes.amplitudes), self.turns)

    def electric(self, amplitudes: Complex[Array, "slice node carrier member *wave"]) -> Vector:
        return {axis: (amplitudes * E[:, None]).sum(3) for axis, E in self.E.items()}


def carriers_of(channels: Sequence[Channel], medium: Medium, slices: Slices, *, is_grid: bool) -> Carriers:
    """Those of a medium, as the waves of these channels meet it. On a grid, all the waves share their carriers."""
    waves = channels[0].waves
    slab, by_slab = _side_by_side(medium, slices, waves)
    groups = _by_carrier([channel._replace(waves=by_slab) for channel in channels], slab)
    polarizations = Polarized.merged([channel.polarizations for channel in channels])
    axes = "".join(channel.axes for channel in channels)

    def table(function: Any) -> Any:
        """A pytree of each eigenwave, shaped (slab, carrier, member, …)."""
        rows = [jax.tree.map(lambda *members: xp.stack(members, 1), *map(function, group)) for group in groups]
        return jax.tree.map(lambda *carriers: xp.stack(carriers, 1), *rows)

    def whole(vector: Vector) -> Vector:
        zeros = xp.zeros(by_slab.beta.shape, complex)
        vector = in_stack_frame(vector, waves)
        return {axis: vector.get(axis, 0) + zeros for axis in axes}

    per_slab = (-1,) + (1,) * waves.beta.ndim
    counts = np.reshape(slices.counts, per_slab)
    is_sheet = np.reshape(slices.sheets, per_slab)
    thickness = slab.thickness / counts
    length = xp.where(is_sheet, 1 / counts, thickness)
    phases = table(lambda wave: wave.kz * thickness)[:, :, 0]
    turns = phases.real
    if is_grid:
        turns = turns[:, :, *(slice(size // 2, size // 2 + 1) for size in waves.beta.shape)]

    def feeding(wave: Eigenwave) -> Vector:
        vector = whole(excitation(wave.reader, slab.eps, by_slab.beta))
        return {axis: part * (1j * waves.k0 * length) for axis, part in vector.items()}

    owners = slices.owners
    return Carriers(
        slices=slices,
        turns=turns[owners],
        slip=(phases - turns)[owners],
        E=take(table(lambda wave: whole(electric(wave.psi, slab.eps, by_slab.beta))), owners),
        feeding=take(table(feeding), owners),
        psi=table(lambda wave: Pair.of(wave.psi, polarizations, 1)),
        reader=table(lambda wave: Pair.of(wave.reader, polarizations, 1)),
        to_Ez=xp.where(is_sheet, 0, -inverse(along(slab.eps, "z")))[owners],
        thickness=thickness[owners],
        length=length[owners],
        grazes=xp.stack([group[0].shifted for group in groups]).any((0, 1)),
    )


def _side_by_side(medium: Medium, slices: Slices, waves: Waves) -> tuple[Any, Any]:
    """All the slabs as one `Slab`, and the `Waves` repeated for each on a first axis."""
    slabs = np.array(slices.slabs)
    shape = (len(slabs), *waves.beta.shape)

    def with_wave_axes(array: Array, own_axes: int) -> Array:
        return array.reshape(array.shape + (1,) * (own_axes + waves.beta.ndim - array.ndim))

    eps = with_wave_axes(medium.eps[slabs], 2).swapaxes(0, 1)
    slab = Slab(xp.broadcast_to(eps, (len(eps), *shape)), with_wave_axes(medium.thickness[slabs], 1))
    return slab, Waves(waves.k0, xp.broadcast_to(waves.beta, shape))


def _by_carrier(channels: Sequence[Channel], slab: Slab) -> list[list[Eigenwave]]:
    """The single eigenwaves, in groups that share a kz."""
    waves = [wave for channel in channels for wave in singly(channel.eigenwaves(slab, xp.ones(())))]
    waves.sort(key=lambda wave: not wave.forward)
    members = 1
    if len(waves) == 8 or (len(waves) == 4 and is_isotropic(slab.eps)):  # a bundle's rows, or s and p alike
        members = 2
    return [waves[start : start + members] for start in range(0, len(waves), members)]


class Rules(NamedTuple):
    """What each term of p adds to each carrier. The last term is the rest of p, which Gauss's rule integrates."""

    mismatch: Float[Array, "slice carrier _term *#wave"]  # the term's turn, less the carrier's
    weights: Complex[Array, "slice carrier end _term node *#wave"]  # from where it enters to each node, and then out
    ripples: Complex[Array, "slice carrier node _term *#wave"]


def rules_of(carriers: Carriers, turns: Float[Array, "slice _term *#wave"], nodes: Nodes) -> Rules:
    """For a p whose terms have these turns."""
    mismatch = turns[:, None] - carriers.turns[:, :, None]
    mismatch = xp.concatenate([mismatch, xp.zeros_like(mismatch[:, :, :1])], 2)
    shared = mismatch
    if is_numpy() and mismatch.ndim == 4 and (mismatch == mismatch[..., :1]).all():  # as in a scan over powers
        shared = mismatch[..., :1]
    wave_axes = mismatch.ndim - 3

    by_slab = shared[carriers.slices.firsts][:, :, None]
    ends = np.append(nodes.x, 1).reshape(1, 1, -1, 1, *(1,) * wave_axes)
    from_front = xp.moveaxis(integrals(nodes, by_slab, xp.asarray(ends)), 0, 4)
    whole = from_front[:, :, -1:]
    from_back = xp.concatenate([from_front[:, :, :-1] - whole, -whole], 2)
    weights = xp.where(carriers.starts[:, None, None, None] == 0, from_front, from_back)

    x = on_nodes(nodes.x, 1 + wave_axes)
    ripples = -1j * expi(by_slab * x) * by_slab**3 / (by_slab**4 + _RESOLVED**4)
    owners = carriers.slices.owners
    return Rules(mismatch, weights[owners], ripples[owners])


class Lit(NamedTuple):
    """The light of one colour under a given p, in full."""

    envelopes: Envelopes
    rates: Complex[Array, "slice carrier _term node member *wave"]  # of each term, without the slip
    entering: Complex[Array, "slice carrier member *wave"]  # each envelope, where it enters its slice
    front: Pair  # the jumps of every inner layer, as columns
    back: Pair


def lit_by(p: Carried, rest: Vector, carriers: Carriers, rules: Rules, green: Green, linear: Pair, nodes: Nodes) -> Lit:
    """The light that p and its `rest` make, together with the `linear` light, whose columns are at every interface."""
    x = on_nodes(nodes.x, carriers.turns.ndim - 1)
    slipped = expi(carriers.slip[:, None] * (x - carriers.starts))  # (slice, node, carrier, *wave)
    carrier_waves = expi(carriers.turns[:, None] * x)
    rates = _rates(p, rest, carriers, slipped, carrier_waves)
    gathered = _weighted(rules.weights, rates)

    ways = 1 - 2 * carriers.starts
    leaving = expi(carriers.slip * ways + carriers.turns * (1 - carriers.starts))[:, :, None] * gathered[:, :, -1]
    arriving, front, back = _through_stack(leaving, carriers, green, linear)
    entering = arriving * expi(-carriers.turns * carriers.starts)[:, :, None]

    amplitudes = (entering[:, :, None] + gathered[:, :, :-1]).swapaxes(1, 2) * slipped[:, :, :, None]
    ripples = xp.einsum("scjt...,sctjm...->sjcm...", rules.ripples, rates) * slipped[:, :, :, None]
    field_rest = {axis: (E * carrier_waves).sum(2, keepdims=True) for axis, E in carriers.electric(ripples).items()}
    if "z" in field_rest and "z" in p.parts:
        pz = p._replace(parts={"z": p.parts["z"]}).at_nodes(nodes)["z"] + rest["z"]
        field_rest["z"] = field_rest["z"] + carriers.to_Ez[:, None, None] * pz
    return Lit(Envelopes(amplitudes - ripples, field_rest), rates, entering, front, back)


def _rates(p: Carried, rest: Vector, carriers: Carriers, slipped: Array, carrier_waves: Array) -> Array:
    """i k0 h excitation·p for each term at each node, over the factor by which its eigenwave has slipped there."""
    of_terms = []
    of_rest = []
    for axis, feeding in carriers.feeding.items():
        if axis in p.parts:
            of_terms.append(feeding[:, :, None, None] * p.parts[axis].swapaxes(1, 2)[:, None, :, :, None])
            of_rest.append(feeding[:, :, None, None] * rest[axis].swapaxes(1, 2)[:, None, :, :, None])
    by_carrier = summed(of_rest) * carrier_waves.conj().swapaxes(1, 2)[:, :, None, :, None]
    return xp.concatenate([summed(of_terms), by_carrier], 2) * (1 / slipped).swapaxes(1, 2)[:, :, None, :, None]


def _weighted(weights: Array, rates: Array) -> Complex[Array, "slice carrier end member *wave"]:
    """The sum over terms and nodes. Where all the waves share their weights, it is a product of matrices."""
    slices, carriers, ends, terms, nodes, *wave = weights.shape
    if any(size > 1 for size in wave):
        return xp.einsum("scetj...,sctjm...->scem...", weights, rates)
    matrices = weights.reshape(slices, carriers, ends, terms * nodes)
    product = matrices @ rates.reshape(slices, carriers, terms * nodes, -1)
    return product.reshape(slices, carriers, ends, *rates.shape[4:])


def _through_stack(leaving: Array, carriers: Carriers, green: Green, linear: Pair) -> tuple[Array, Pair, Pair]:
    """From what each slice's own source sends out, the whole amplitude that arrives at it, and the layers' jumps."""
    slices = carriers.slices
    half = leaving.shape[1] // 2
    forward = np.s_[:, :half]
    backward = np.s_[:, half:]
    crossed = np.repeat(slices.crossed, half, 1).reshape(-1, 2 * half, 1, *(1,) * (leaving.ndim - 3))
    phases = ((carriers.turns + carriers.slip) * (1 - 2 * carriers.starts))[:, :, None]
    onward = expi(phases) * (crossed > 0)
    ahead = recurrence(onward[forward], leaving[forward], xp.multiply)
    behind = recurrence(onward[backward], leaving[backward], xp.multiply, reverse=True)

    inner = np.array(slices.slabs) - 1

    def jumps(psi: Array, amplitudes: Array) -> Array:
        of_slabs = (psi * amplitudes[:, :, :, None]).sum((1, 2))[:, :, None]
        return set_at(xp.zeros((len(green.t), *of_slabs.shape[1:]), complex), inner, of_slabs)

    back = Pair(*(jumps(psi[forward], ahead[slices.lasts]) for psi in carriers.psi))
    front = Pair(*(jumps(psi[backward], -behind[slices.firsts]) for psi in carriers.psi))
    fields = summed([linear, green.fields(front, back)])

    def read(way: Any, interfaces: np.ndarray) -> Array:
        rows = zip(carriers.reader, fields, strict=True)
        return summed((reader[way] * field[interfaces][:, None, None, :, 0]).sum(3) for reader, field in rows)

    at_faces = xp.concatenate([read(forward, inner), read(backward, inner + 1)], 1)
    from_neighbours = xp.concatenate([xp.roll(ahead, 1, 0), xp.roll(behind, -1, 0)], 1) * (crossed > 0)
    return at_faces[slices.owners] * expi(phases * crossed) + from_neighbours, front, back
