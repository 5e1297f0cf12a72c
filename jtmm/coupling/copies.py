"""A source that is a weighted sum of a few ordinary ones. Those copies differ in the light of their pumps alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from jtmm.coupling.products import Products
from jtmm.coupling.source import Sources
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import first_terms
from jtmm.planar import observe
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Field, Length, Vector, Wave


class Lit(NamedTuple):
    """What a source reads of one pump's light."""

    interfaces: Field
    behind: Wave | None  # in the last layer, if that is nonlinear
    phase: Float[Array, "layer *wave"] | None  # the θ of each layer, if a nonlinear one has any
    chirp: Float[Array, ""] | None = None  # of a round beam that has spread out, as in `Rows.defocused`

    @staticmethod
    def of(pump: Solution, sources: Sources) -> "Lit":
        behind = None
        if sources.outer is not None:
            behind = observe.waves_behind(pump)
        return Lit(observe.interfaces(pump), behind, pump.medium.phase)


def lit_by(sources: Sources, lights: Sequence[Lit]) -> Sources:
    """The sources, if their pumps had this light."""
    pumps = []
    for pump, light in zip(sources.pumps, lights, strict=True):
        pumps.append(pump._replace(medium=pump.medium._replace(phase=light.phase)))
    sources = sources._replace(pumps=tuple(pumps), interfaces=tuple(light.interfaces for light in lights))
    sources = _defocused(sources, [light.chirp for light in lights if light.chirp is not None])
    behind = [light.behind for light in lights if light.behind is not None]
    if not behind:
        return sources
    return sources._replace(outer=sources.in_last_layer(behind))


def _defocused(sources: Sources, chirps: Sequence[Array]) -> Sources:
    landing = sources.landing
    if not chirps or landing is None or landing.rows is None:
        return sources
    of_factors = [sign * chirps[number] for number, sign in sources.layout.process.factors]
    return sources._replace(landing=landing._replace(rows=landing.rows.defocused(of_factors)))


class SummedProducts(NamedTuple):
    """The sum of the copies' `Products` in one layer. It is a `planar.sources.Source`."""

    copy: Callable[[Array], Products]  # from its number
    weights: Inexact[Array, " copy"]
    used: Int[Array, ""]  # only so many of the first weights are not 0

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        return self._summed(lambda copy: copy.overlaps(probes, thickness, alike), self.weights)

    def at(self, thickness: Length, inside: Length) -> Vector:
        return self._summed(lambda copy: copy.at(thickness, inside), self.weights)

    def largest(self) -> Vector:
        return self._summed(Products.largest, xp.abs(self.weights))

    def between(self, thickness: Length, start: Length, end: Length) -> "SummedProducts":
        return self._replace(copy=lambda number: self.copy(number).between(thickness, start, end))

    def exponentials(self) -> None:
        """A beam or a pulse has too many."""

    def matches(self, probe: Wave) -> Bool[Array, "*#wave"]:
        return self.copy(xp.zeros((), int)).matches(probe)

    def _summed(self, function: Callable[[Products], Any], weights: Array) -> Any:
        def weighted(number: Array) -> Any:
            return jax.tree.map(lambda value: value * weights[number], function(self.copy(number)))

        return first_terms(weighted, self.used, len(weights))


class SummedSources(NamedTuple):
    """The sum of the copies' `Sources`. It is a `planar.sources.Drive`."""

    common: Sources
    copies: list[Any]  # for each of its pumps, the `Lit` with a first axis of copies
    weights: Inexact[Array, "layer copy"]
    used: Int[Array, ""]

    @property
    def axes(self) -> set[str]:
        return self.common.axes

    @property
    def layers(self) -> tuple[int, ...]:
        return self.common.layers

    @property
    def owners(self) -> Int[np.ndarray, " slot"]:
        return self.common.owners

    @property
    def sheets(self) -> tuple[bool, ...]:
        return self.common.sheets

    @property
    def outer(self) -> SummedProducts | None:
        if self.common.outer is None:
            return None

        def copy(number: Array) -> Any:
            return self._copy(number).outer

        return SummedProducts(copy, self.weights[-1], self.used)

    def inner(self, slot: Int[Array, ""], side: Float[Array, ""]) -> SummedProducts:
        weights = self.weights[xp.asarray(self.layers)[slot]]
        return SummedProducts(lambda number: self._copy(number).inner(slot, side), weights, self.used)

    def grazes(self, number: Int[Array, "*#wave"]) -> Bool[Array, "*#wave"]:
        return self.common.grazes(number)

    def _copy(self, number: Array) -> Sources:
        return lit_by(self.common, take(self.copies, number))
