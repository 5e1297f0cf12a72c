"""The third harmonic's second part: p = 2 d:E₁E₂, where E₂ is the pump's own second harmonic.

In a nonlinear layer E₂ is more than its free waves. Under steady plane waves it is still a sum of a few exponentials,
so p is one more `Products`. For a beam or a pulse it is found at the nodes of some panels, and so is p.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.coupling.products import Products
from jtmm.coupling.source import Sources
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.batches import join, pick, take
from jtmm.numerics.checks import nan_where
from jtmm.numerics.control import for_each, side_by_side
from jtmm.numerics.elementary import summed
from jtmm.numerics.filon import gauss_nodes
from jtmm.numerics.quadrature import PANEL_NODES
from jtmm.planar import observe
from jtmm.planar.driven import driven_waves, driven_waves_behind
from jtmm.planar.eigenwaves import singly
from jtmm.planar.panels import DrivenLayer, field_at_nodes
from jtmm.planar.respond import eigenwaves_of
from jtmm.planar.sources import Source
from jtmm.planar.waves import Length, Vector, Wave, added, dot


class Sum(NamedTuple):
    """Two sources in one layer. It is a `planar.sources.Source`."""

    direct: Products
    cascaded: Source

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        return summed(source.overlaps(probes, thickness, alike) for source in self)

    def at(self, thickness: Length, inside: Length) -> Vector:
        return added(*(source.at(thickness, inside) for source in self))

    def largest(self) -> Vector:
        return added(*(source.largest() for source in self))

    def between(self, thickness: Length, start: Length, end: Length) -> "Sum":
        return Sum(self.direct.between(thickness, start, end), self.cascaded.between(thickness, start, end))

    def exponentials(self) -> tuple[Wave, Array] | None:
        direct = self.direct.exponentials()
        cascaded = self.cascaded.exponentials()
        if direct is None or cascaded is None:
            return None
        return join(direct[0].whole(), cascaded[0].whole()), xp.maximum(direct[1], cascaded[1])

    def matches(self, probe: Wave) -> Bool[Array, "..."]:
        return self.direct.matches(probe) | self.cascaded.matches(probe)


class AtNodes(NamedTuple):
    """p at Gauss's nodes in equal panels across a layer. It is a `planar.sources.Source` for an inner layer."""

    p: Vector  # (panel, node, *wave), in the waves' own frames
    width: Length  # of a panel
    start: Length | None = None  # of the part of the layer that this stands for, unless that is the whole

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        assert thickness is not None
        nodes = gauss_nodes(PANEL_NODES)

        def in_panel(number: Array) -> list[Array]:
            depths = (number + xp.asarray(nodes.x)) / self._count * thickness
            p = take(self.p, number)
            if self.start is not None:
                p = side_by_side(lambda depth: self.at(thickness, depth), depths)
            return [xp.tensordot(nodes.weights, _at_depths(p, probe, thickness, depths), 1) for probe in probes]

        return [by_panel.mean(0) for by_panel in for_each(in_panel, xp.arange(self._count))]

    def at(self, thickness: Length, inside: Length) -> Vector:
        if self.start is not None:
            inside = inside + self.start
        place = xp.clip(inside / xp.where(self.width == 0, 1, self.width), 0, self._count)
        panel = xp.minimum(xp.nan_to_num(stop_gradient(place)).astype(int), self._count - 1)
        weights = gauss_nodes(PANEL_NODES).cardinals(place - panel)[0]
        return {axis: xp.tensordot(weights, part[panel], 1) for axis, part in self.p.items()}

    def largest(self) -> Vector:
        return {axis: xp.abs(part).max((0, 1)) for axis, part in self.p.items()}

    def between(self, thickness: Length, start: Length, end: Length) -> "AtNodes":
        return self._replace(start=start)

    def exponentials(self) -> None:
        """A beam or a pulse has too many."""

    def matches(self, probe: Wave) -> Bool[Array, ""]:
        """Only a half-space is asked."""
        return xp.array(False)

    @property
    def _count(self) -> int:
        return len(next(iter(self.p.values())))


def _at_depths(p: Vector, probe: Wave, thickness: Length, depths: Array) -> Complex[Array, "node ..."]:
    """p·probe. The probe may be a bundle, with one more axis than a component of p at one depth."""
    factors = probe.factor(thickness, depths.reshape(-1, *(1,) * probe.kz.ndim))
    p = {axis: xp.expand_dims(part, tuple(range(1, 1 + factors.ndim - part.ndim))) for axis, part in p.items()}
    return dot(p, probe.E) * factors


class WithCascade(NamedTuple):
    """The sources of the third harmonic. It is a `planar.sources.Drive`."""

    direct: Sources  # of the chi3, in every layer that has either susceptibility
    second: Sources  # of the sum of the pump and its harmonic, as if that were a second pump
    panels: int  # in each layer, for a beam or a pulse
    too_few: Bool[Array, " layer"] | None  # for each nonlinear inner layer

    @property
    def axes(self) -> set[str]:
        return self.direct.axes | self.second.axes

    @property
    def layers(self) -> tuple[int, ...]:
        return self.direct.layers

    @property
    def owners(self) -> Int[np.ndarray, " slot"]:
        return self.direct.owners

    @property
    def sheets(self) -> tuple[bool, ...]:
        return self.direct.sheets

    @property
    def outer(self) -> Source | None:
        pump, harmonic = self.second.pumps
        if self.direct.outer is None or self.second.outer is None:
            return self.direct.outer
        cascaded = self.second.in_last_layer([observe.waves_behind(pump), driven_waves_behind(harmonic)])
        return Sum(self.direct.outer, cascaded)

    def inner(self, slot: Int[Array, "*#wave"], side: Float[Array, ""]) -> Sum:
        pump, harmonic = self.second.pumps
        number = xp.asarray(self.layers)[slot]
        of_pump = observe.waves_inside(pump, self.second.interfaces[0], number, side)
        psi = self.second.interfaces[1]
        front = {name: pick(part, number - 1) for name, part in psi.items()}
        back = {name: pick(part, number) for name, part in psi.items()}
        is_sheet = xp.asarray(self.sheets)[slot]
        if self.second.separate:
            of_harmonic = driven_waves(harmonic, front, back, slot, side, is_sheet)
            return Sum(self.direct.inner(slot, side), self.second.in_slot(slot, [of_pump, of_harmonic]))
        return Sum(self.direct.inner(slot, side), self._at_nodes(slot, side, of_pump, front, back, is_sheet))

    def grazes(self, number: Int[Array, "*#wave"]) -> Bool[Array, "*#wave"]:
        return self.second.grazes(number)

    def _at_nodes(
        self, slot: Array, side: Array, of_pump: Wave, front: Vector, back: Vector, is_sheet: Array
    ) -> AtNodes:
        _, harmonic = self.second.pumps
        assert self.too_few is not None
        slab = harmonic.medium.slab(xp.asarray(self.layers)[slot])
        eigenwaves = singly(eigenwaves_of(harmonic.channels, slab, side))
        assert isinstance(harmonic.drive, Sources)
        source = harmonic.drive.inner(slot, side)
        E = field_at_nodes(DrivenLayer(front, back, source, eigenwaves, slab, harmonic.waves), self.panels, is_sheet)
        width = slab.thickness / self.panels
        places = np.arange(self.panels)[:, None] + gauss_nodes(PANEL_NODES).x

        def at_node(place: Array, of_harmonic: Vector) -> Vector:
            ones = xp.ones((1, *harmonic.waves.beta.shape), complex)
            here = Wave(0 * ones, ones, ones, take(of_harmonic, None))
            pump = of_pump._replace(front=of_pump.factor(slab.thickness, place * width))
            pump = pump._replace(back=pump.front)
            return self.second.in_slot(slot, [pump, here]).at(xp.zeros(()), xp.zeros(()))

        p = for_each(lambda panel: side_by_side(at_node, *panel), (xp.asarray(places), E))
        is_unknown = self.too_few[xp.asarray(self.owners)[slot]]
        if not p:  # no element of d meets these fields
            p = {"x": xp.zeros((*places.shape, *self.second.waves.beta.shape), complex)}
        return AtNodes(jax.tree.map(lambda part: nan_where(part, is_unknown), p), width)
