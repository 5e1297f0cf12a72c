"""The source of pumps whose echoes in a thick layer come too late, or land too far away, to meet each other.

A grid is periodic, so on it such echoes may meet all the same. With Θ the phase of a round trip, a pump is
E(Θ) = Σ Eₘ exp(imΘ), where Eₘ is the echo that went round m times. The mean over a phase φ keeps just the products of
each echo with itself:

    mean of E(Θ + φ) E(Θ − φ) = Σ Eₘ² exp(2imΘ)

So the source is a weighted sum of a few ordinary ones, here called copies, in which each factor has its own phase.
"""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jtmm.coupling.products import Products
from jtmm.coupling.source import Sources
from jtmm.model.mixing import Process
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import first_terms, for_each
from jtmm.planar import observe
from jtmm.planar.phases import travels, with_other_phases
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Field, Length, Vector, Wave

_EIGHTHS = -3, -1, 1, 3  # φ in units of π/4. Only echoes that are four round trips apart are left to meet


class _Lit(NamedTuple):
    """What a source reads of one factor's light, and what differs among the copies."""

    phase: Float[Array, "layer *wave"]
    interfaces: Field
    behind: Wave | None  # in the last layer, if that is nonlinear


def kept_apart(sources: Sources, thick: int, are_apart: Bool[Array, ""]) -> "MeanSources":
    """The sources, without the products of different echoes in the slab of the number `thick` if those `are_apart`."""
    process = sources.layout.process
    pumps = [sources.pumps[number] for number, _ in process.factors]
    shifts, weights = _copies(process)

    def lit(pump: Solution, shift: Array) -> _Lit:
        assert pump.medium.phase is not None
        is_thick = (np.arange(len(pump.medium.phase)) == thick).reshape(-1, *(1,) * pump.waves.beta.ndim)
        is_shifted = is_thick & travels(pump.medium.slab(thick), pump.waves) & are_apart
        phase = pump.medium.phase + xp.where(is_shifted, shift / 2, 0)
        solution = with_other_phases(pump, phase)
        behind = None
        if sources.outer is not None:
            behind = observe.waves_behind(solution)
        return _Lit(phase, observe.interfaces(solution), behind)

    copies = [for_each(functools.partial(lit, pump), xp.asarray(shifts[:, place])) for place, pump in enumerate(pumps)]
    one_each = tuple((place, sign) for place, (_, sign) in enumerate(process.factors))
    layout = dataclasses.replace(sources.layout, process=process._replace(factors=one_each))
    alone = np.arange(len(weights)) == 0
    return MeanSources(
        sources._replace(layout=layout, pumps=tuple(pumps)),
        copies,
        _Weights(xp.where(are_apart, weights, alone), xp.where(are_apart, len(weights), 1)),
    )


@functools.cache
def _copies(process: Process) -> tuple[Float[np.ndarray, "copy factor"], Float[np.ndarray, " copy"]]:
    """What each copy adds to the round trip of each factor, and its weight. The additions cancel in the product."""
    choices = itertools.product(_EIGHTHS, repeat=len(process.factors) - 1)
    shifts = [(*choice, -sum(choice)) for choice in choices]
    if len(set(process.factors)) == 1:  # the order of a harmonic's factors does not matter
        shifts = [tuple(sorted(shift)) for shift in shifts]
    counts = Counter(shifts)
    signs = np.array([sign for _, sign in process.factors])
    return np.pi / 4 * signs * np.array(list(counts)), np.array(list(counts.values())) / len(shifts)


class _Weights(NamedTuple):
    """Those of the copies, of which only the first `count` are not 0."""

    of_copies: Float[Array, " copy"]
    count: Int[Array, ""]

    def mean(self, function: Callable[[Array], Any]) -> Any:
        """That of a function of the number of a copy."""

        def weighted(number: Array) -> Any:
            return jax.tree.map(lambda value: value * self.of_copies[number], function(number))

        return first_terms(weighted, self.count, len(self.of_copies))


class MeanProducts(NamedTuple):
    """The mean of the copies' `Products` in one layer. It is a `planar.sources.Source`."""

    copy: Callable[[Array], Products]  # from its number
    weights: _Weights

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        return self.weights.mean(lambda number: self.copy(number).overlaps(probes, thickness, alike))

    def at(self, thickness: Length, inside: Length) -> Vector:
        return self.weights.mean(lambda number: self.copy(number).at(thickness, inside))

    def largest(self) -> Vector:
        return self.weights.mean(lambda number: self.copy(number).largest())

    def between(self, thickness: Length, start: Length, end: Length) -> "MeanProducts":
        return self._replace(copy=lambda number: self.copy(number).between(thickness, start, end))

    def exponentials(self) -> None:
        """A beam or a pulse has too many."""

    def matches(self, probe: Wave) -> Bool[Array, "*#wave"]:
        return self.copy(xp.zeros((), int)).matches(probe)


class MeanSources(NamedTuple):
    """The mean of the copies' `Sources`. It is a `planar.sources.Drive`."""

    common: Sources  # with a pump for each factor
    copies: list[Any]  # for each factor, its `_Lit` with a first axis of copies
    weights: _Weights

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
    def outer(self) -> MeanProducts | None:
        if self.common.outer is None:
            return None

        def copy(number: Array) -> Products:
            return self.common.in_last_layer([lit.behind for lit in take(self.copies, number)])

        return MeanProducts(copy, self.weights)

    def inner(self, slot: Int[Array, "*#wave"], side: Float[Array, ""]) -> MeanProducts:
        return MeanProducts(lambda number: self._copy(number).inner(slot, side), self.weights)

    def grazes(self, number: Int[Array, "*#wave"]) -> Bool[Array, "*#wave"]:
        return self.common.grazes(number)

    def _copy(self, number: Array) -> Sources:
        lights = take(self.copies, number)
        pumps = []
        for pump, lit in zip(self.common.pumps, lights, strict=True):
            pumps.append(pump._replace(medium=pump.medium._replace(phase=lit.phase)))
        return self.common._replace(pumps=tuple(pumps), interfaces=tuple(lit.interfaces for lit in lights))
