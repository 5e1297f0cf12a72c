"""The absorption in a nonlinear layer, by integrating each eigenwave across it in its own direction, panel by panel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxtyping import Complex

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.control import recomputed, scan, side_by_side
from jtmm.numerics.elementary import expi, inverse, scale, summed, times_i
from jtmm.numerics.quadrature import panel
from jtmm.planar.azimuth import in_stack_frame
from jtmm.planar.driven import across_sheet
from jtmm.planar.eigenwaves import Eigenwave
from jtmm.planar.medium import Slab, electric, excitation, lossy_part
from jtmm.planar.sources import Source
from jtmm.planar.waves import Field, Length, PerWave, Vector, Waves, added, dot, times

PANEL_PHASE = 10.0
"""The radians that one panel may span. The integral is then exact to about 1e-10."""


class DrivenLayer(NamedTuple):
    """A layer with a source in it, whose light is known at its faces."""

    front: Field  # ψ
    back: Field
    source: Source
    eigenwaves: Sequence[Eigenwave]  # one by one, as `eigenwaves.singly` gives them
    slab: Slab
    waves: Waves


def loss_density(E: Vector, other: Vector, slab: Slab, waves: Waves) -> Polarized:
    """E*·(lossy part of ε·other), with the y component counted as s and the rest as p."""
    E = in_stack_frame(E, waves)
    lossy = in_stack_frame(lossy_part(other, slab.eps), waves)
    terms = {axis: E[axis].conj() * part for axis, part in lossy.items()}
    of_s = terms.pop("y", None)
    if not terms:
        return Polarized(s=of_s)
    return Polarized(s=of_s, p=summed(terms.values()))


def by_panels(layer: DrivenLayer, count: int) -> Polarized:
    """∫ `loss_density` dz over `count` panels."""
    _, weights, _ = panel()

    def mean_loss(psi: Field, p: Vector) -> Polarized:
        E = electric(psi, layer.slab.eps, layer.waves.beta, p)
        return loss_density(E, E, layer.slab, layer.waves).map(lambda density: xp.tensordot(weights, density.real, 1))

    means = _in_each_panel(mean_loss, layer, count)
    return means.map(lambda mean: layer.slab.thickness / count * mean.sum(0))


def field_at_nodes(layer: DrivenLayer, count: int, is_sheet: Array) -> Vector:
    """E in the same way, shaped (panel, node, *wave). A sheet has the mean of the fields on its two sides."""

    def field(psi: Field, p: Vector) -> Vector:
        return electric(psi, layer.slab.eps, layer.waves.beta, times(p, 1.0 * ~is_sheet))

    front, back = across_sheet(layer.front, layer.back, is_sheet)
    return _in_each_panel(field, layer._replace(front=front, back=back), count)


def _in_each_panel(read: Callable[[Field, Vector], Any], layer: DrivenLayer, count: int) -> Any:
    """`read` of ψ and p at the nodes of each panel, on a first axis.

    A first pass goes backwards, and finds each backward wave where it enters each panel. The second goes forwards, and
    then has all the waves at the nodes of one panel at a time.
    """
    panels = _Panels(layer.source, layer.slab, layer.waves, layer.slab.thickness / count)
    forward = [eigenwave for eigenwave in layer.eigenwaves if eigenwave.forward]
    backward = [eigenwave for eigenwave in layer.eigenwaves if not eigenwave.forward]
    numbers = xp.arange(count)

    def going_backwards(entering: list[PerWave], number: Array) -> Any:
        p = panels.source_in(number)
        marched = [panels.march(eigenwave, start, p) for eigenwave, start in zip(backward, entering, strict=True)]
        return [wave.at_end for wave in marched], entering

    def going_forwards(entering: list[PerWave], row: tuple[Array, list[PerWave]]) -> Any:
        number, entering_from_behind = row
        p = panels.source_in(number)
        psi = {}
        leaving = []
        for eigenwave, start in zip([*forward, *backward], [*entering, *entering_from_behind], strict=True):
            marched = panels.march(eigenwave, start, p)
            psi = added(psi, times(eigenwave.psi, marched.at_nodes))
            if eigenwave.forward:
                leaving.append(marched.at_end)
        return leaving, read(psi, p)

    at_back = [dot(eigenwave.reader, layer.back) for eigenwave in backward]
    at_front, from_behind = scan(recomputed(going_backwards), at_back, numbers, reverse=True)
    depths = (numbers + 1).reshape(-1, *(1,) * layer.waves.beta.ndim) * panels.width
    for place, eigenwave in enumerate(backward):  # as in `split`, a shifted wave has to agree with the front instead
        gap = xp.where(eigenwave.shifted, dot(eigenwave.reader, layer.front) - at_front[place], 0)
        from_behind[place] = from_behind[place] + gap * expi(depths * xp.where(eigenwave.shifted, eigenwave.kz, 0))
    from_front = [dot(eigenwave.reader, layer.front) for eigenwave in forward]
    _, by_panel = scan(recomputed(going_forwards), from_front, (numbers, from_behind))
    return by_panel


class _Marched(NamedTuple):
    """An eigenwave's amplitude where it leaves a panel, and at the nodes."""

    at_end: PerWave
    at_nodes: Complex[Array, "node *wave"]


class _Panels(NamedTuple):
    """A layer in panels of one width."""

    source: Source
    slab: Slab
    waves: Waves
    width: Length

    def source_in(self, number: Array) -> Vector:
        """p at the nodes of one panel, on a first axis."""
        nodes, _, _ = panel()
        return side_by_side(
            lambda node: self.source.at(self.slab.thickness, (number + node) * self.width), xp.asarray(nodes)
        )

    def march(self, eigenwave: Eigenwave, start: PerWave, p: Vector) -> _Marched:
        """Cross a panel the eigenwave's way: a(z) = exp(i kz z) (start + i k0 ∫ exp(−i kz z′) reader·s dz′)."""
        nodes, weights, antiderivative = panel()
        way = -1
        if eigenwave.forward:
            way = 1
        step = way * self.width
        ahead = expi(eigenwave.kz * (step * nodes.reshape(-1, *(1,) * start.ndim)))
        rates = dot(excitation(eigenwave.reader, self.slab.eps, self.waves.beta), p)
        rates = xp.broadcast_to(rates, ahead.shape)[::way]  # in the order in which the wave meets the nodes
        gained = scale(times_i(rates * inverse(ahead)), step * self.waves.k0)
        at_nodes = ahead * (start + xp.tensordot(antiderivative, gained, 1))
        at_end = expi(eigenwave.kz * step) * (start + xp.tensordot(weights, gained, 1))
        return _Marched(at_end, at_nodes[::way])
