"""Strong light: the fields of all colours that are made by their own polarisations.

They are a fixed point of "fields → sources → fields". `numerics.continuation` follows it as the light is raised. For a
beam or a pulse, the fields are multiplied at points in x, y and time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jtmm.coupling.strong import Susceptibilities, intensities_of, polarization
from jtmm.model.mixing import Process
from jtmm.numerics import continuation
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.control import count_loop, traced_once
from jtmm.numerics.filon import Nodes, gauss_nodes
from jtmm.numerics.krylov import PerRow, Vector
from jtmm.planar import waves
from jtmm.planar.envelopes import Carried, Carriers, Envelopes, Lit, Rules, lit_by, rules_of
from jtmm.planar.green import Green, Pair

_ROUND_TRIPS = 12  # of a weak seed, in the search for oscillation
_CANCELLED = 1e-6
_TINY = 1e-150


class Colour(NamedTuple):
    """What the stack does to the light of one colour."""

    carriers: Carriers
    green: Green
    linear: Pair  # the columns of its incident light alone, at every interface


class Stacked(NamedTuple):
    """The numbers of a `System`, which may carry derivatives."""

    colours: list[Colour]
    rules: list[Rules]
    chi2: dict[str, Array]
    chi3: Array | None
    has_depth: Array
    intensities: list[Array]  # of the pumps
    cell: Array  # the weight of one plane wave in a field
    conversion: Array  # about the most that the generated field can be, over that of the first pump


class Source(NamedTuple):
    """The polarisation of one colour, for each of its plane waves."""

    terms: Carried
    rest: waves.Vector


class System(NamedTuple):
    """The equations of one problem, or those of steady plane waves that are each a problem."""

    numbers: Stacked
    process: Process | None
    exchanges: tuple
    node_count: int
    grid_axes: int  # 0 for steady plane waves

    @property
    def nodes(self) -> Nodes:
        return gauss_nodes(self.node_count)

    def with_nodes(self, count: int) -> "System":
        """The same equations on so many nodes in each slice."""
        system = self._replace(node_count=count)
        turns = [source.terms.turns for source in system.sources(system.darkness(), xp.ones(()))]
        rows = zip(self.numbers.colours, turns, strict=True)
        rules = [rules_of(colour.carriers, of_colour, system.nodes) for colour, of_colour in rows]
        return system._replace(numbers=self.numbers._replace(rules=rules))

    def darkness(self) -> list[Envelopes]:
        """No field in any colour."""
        dark = []
        for colour in self.numbers.colours:
            slices, carriers, members, *wave = next(iter(colour.carriers.E.values())).shape
            amplitudes = xp.zeros((slices, self.node_count, carriers, members, *wave), complex)
            rest = {axis: xp.zeros((slices, self.node_count, 1, *wave), complex) for axis in colour.carriers.E}
            dark.append(Envelopes(amplitudes, rest))
        return dark

    def sources(self, envelopes: Sequence[Envelopes], level: PerRow) -> list[Source]:
        """Those of each colour, if the pumps have this multiple of their intensities."""
        numbers = self.numbers
        intensities = intensities_of(self.process, [level * intensity for intensity in numbers.intensities])
        medium = Susceptibilities(self.exchanges, numbers.chi2, numbers.chi3, numbers.has_depth)
        smooth = []
        whole = []
        for colour, of_colour in zip(numbers.colours, envelopes, strict=True):
            field = colour.carriers.fields(of_colour)
            field = field._replace(parts=self._in_space(field.parts))
            smooth.append(field)
            total = waves.added(field.at_nodes(self.nodes), self._in_space(of_colour.rest))
            whole.append(Carried(total, xp.zeros_like(field.turns[:, :1])))

        sources = []
        for number in range(len(envelopes)):
            terms = polarization(number, smooth, intensities, medium)
            of_terms = terms.at_nodes(self.nodes)
            of_whole = polarization(number, whole, intensities, medium).parts
            rest = {axis: part.sum(2, keepdims=True) - of_terms[axis] for axis, part in of_whole.items()}
            sources.append(Source(terms._replace(parts=self._in_waves(terms.parts)), self._in_waves(rest)))
        return sources

    def lights(self, sources: Sequence[Source]) -> list[Lit]:
        """Those of each colour."""
        rows = zip(sources, self.numbers.colours, self.numbers.rules, strict=True)
        return [
            lit_by(*source, colour.carriers, rules, colour.green, colour.linear, self.nodes)
            for source, colour, rules in rows
        ]

    def mapped(self, envelopes: Sequence[Envelopes], level: PerRow) -> list[Envelopes]:
        """Fields → sources → fields."""
        return [lit.envelopes for lit in self.lights(self.sources(envelopes, level))]

    def _in_space(self, vector: waves.Vector) -> waves.Vector:
        """From plane waves to points. The middle wave of each grid counts as having k = 0."""
        if not self.grid_axes:
            return vector
        axes = tuple(range(-self.grid_axes, 0))
        scaled = waves.times(vector, self.numbers.cell)
        return {
            name: xp.fft.ifftn(xp.fft.ifftshift(part, axes), axes=axes, norm="forward") for name, part in scaled.items()
        }

    def _in_waves(self, vector: waves.Vector) -> waves.Vector:
        if not self.grid_axes:
            return vector
        axes = tuple(range(-self.grid_axes, 0))
        scaled = waves.times(vector, 1 / self.numbers.cell)
        return {
            name: xp.fft.fftshift(xp.fft.fftn(part, axes=axes, norm="forward"), axes) for name, part in scaled.items()
        }

    @property
    def rows(self) -> tuple[int, ...]:
        """The shape of the problems that are solved side by side."""
        if self.grid_axes:
            return ()
        return self.numbers.colours[0].carriers.slip.shape[2:]

    def packed(self, envelopes: Sequence[Envelopes]) -> Vector:
        """All the unknowns of each problem as real numbers, colour by colour."""
        parts = []
        for leaf in jax.tree.leaves(envelopes):
            flat = xp.moveaxis(leaf.reshape(-1, *self.rows), 0, -1)
            parts += [flat.real, flat.imag]
        return xp.concatenate(parts, -1)

    def unpacked(self, y: Vector) -> list[Envelopes]:
        shapes, structure = jax.tree.flatten(self.darkness())
        leaves = []
        start = 0
        for leaf in shapes:
            size = leaf.size // math.prod(self.rows)
            flat = y[..., start : start + size] + 1j * y[..., start + size : start + 2 * size]
            leaves.append(xp.moveaxis(flat, -1, 0).reshape(leaf.shape))
            start += 2 * size
        return structure.unflatten(leaves)

    def as_map(self) -> continuation.Map:
        """A change of each colour is measured against that colour's own size, so a weak one counts as much."""
        counts = [
            2 * sum(leaf.size for leaf in jax.tree.leaves(dark)) // math.prod(self.rows) for dark in self.darkness()
        ]

        @traced_once
        def at(y: Vector, level: PerRow) -> Vector:
            return self.packed(self.mapped(self.unpacked(y), level))

        def sizes(y: Vector) -> Vector:
            parts = xp.split(y, np.cumsum(counts)[:-1], -1)
            lengths = [xp.sqrt((part**2).sum(-1, keepdims=True)) + _TINY for part in parts]
            if self.process is not None:  # light that its own terms cancel is no more than their rounding
                lengths[-1] = lengths[-1] + _CANCELLED * self.numbers.conversion[..., None] * lengths[0]
            return xp.concatenate([size + 0 * part for size, part in zip(lengths, parts, strict=True)], -1)

        return continuation.Map(at, sizes)

    def frozen(self) -> "System":
        """The same with no derivative."""
        return self._replace(numbers=stop_gradient(self.numbers))


class Consistent(NamedTuple):
    """The fields of every colour."""

    envelopes: list[Envelopes]
    is_lost: Bool[Array, "*row"]


def raised(system: System, highest: PerRow) -> Consistent:
    """The solution that is reached by raising the light to the `highest` multiple, and then lowering it again."""
    F = system.frozen().as_map()
    level = xp.zeros(system.rows)
    weak = count_loop(0, 3, lambda _, y: F.at(y, level), system.packed(system.darkness()))  # pumps, their light, its Ez
    y, is_lost = continuation.followed(F, weak, stop_gradient(highest) + level)
    return Consistent(system.unpacked(continuation.differentiable(system.as_map(), y)), is_lost)


def on_other_nodes(system: System, envelopes: Sequence[Envelopes], nodes: Nodes) -> Consistent:
    """The solution that lies near one on other `nodes`. It has no derivative."""
    system = system.frozen()
    matrix = nodes.cardinals(xp.asarray(system.nodes.x))[0]
    guess = jax.tree.map(lambda leaf: xp.einsum("sj...,jk->sk...", leaf, matrix), stop_gradient(envelopes))
    y, is_lost = continuation.polished(system.as_map(), system.packed(guess))
    return Consistent(system.unpacked(y), is_lost)


def loop_gain(system: System, level: PerRow) -> Float[Array, "*row"]:
    """For a difference frequency, the real part of the factor by which a weak seed comes back by way of its idler.

    At 1 the first pump makes both without any seed, as in a parametric oscillator. In a single pass, however strong,
    the factor falls to 0 as the light goes round.
    """
    system = system.frozen()
    system = system._replace(numbers=system.numbers._replace(chi3=None)).with_nodes(system.node_count)
    pump, seed, idler = system.mapped(system.darkness(), 0 * level)

    def product(first: Envelopes, second: Envelopes) -> Float[Array, "*row"]:
        return (system.packed([first]) * system.packed([second])).sum(-1)

    def half_round(_: Array, lights: tuple[Envelopes, Envelopes]) -> tuple[Envelopes, Envelopes]:
        _pump, with_seed, following_idler = system.mapped([pump, *lights], level)
        return jax.tree.map(xp.subtract, with_seed, seed), following_idler

    def round_trip(_: Array, state: tuple[Envelopes, Array]) -> tuple[Envelopes, Array]:
        signal, _ = state
        signal = jax.tree.map(lambda part: part / (xp.sqrt(product(signal, signal)) + _TINY), signal)
        returned, _ = count_loop(0, 2, half_round, (signal, idler))
        return returned, product(signal, returned)

    return count_loop(0, _ROUND_TRIPS, round_trip, (seed, xp.zeros(system.rows)))[1]
