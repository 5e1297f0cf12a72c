"""The source of a layer as a plane inside it sees it: jumps for the part before that cut, and for the part behind."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import anywhere, cond, for_each
from jtmm.planar.eigenwaves import Side, from_both_sides
from jtmm.planar.medium import Cut, Slab
from jtmm.planar.respond import Solution, eigenwaves_of, grazes, half_space
from jtmm.planar.sources import Jumps, SolvedDrive, Source, jumps_of
from jtmm.planar.waves import Length, Vector, added


class Around(NamedTuple):
    """The source around a cut. All is None in a stack without sources."""

    before: Jumps | None = None
    behind: Jumps | None = None
    p: Vector | None = None  # its z component at the cut, which adds to Ez


def source_around(solution: Solution, cut: Cut) -> Around:
    """That of the layer in which the cut lies. It is zero in a linear layer."""
    drive = solution.drive
    if drive is None:
        return Around()
    layers = len(solution.medium.thickness)
    around = _no_source(solution)
    if isinstance(drive, SolvedDrive):  # which gives the field in its own layers
        return around
    if drive.layers:
        has_source = xp.asarray(np.isin(np.arange(layers), drive.layers))
        around = _where(has_source[cut.layer], _in_inner_layer, solution, cut, around)
    if drive.outer is not None:
        around = _where(cut.layer == layers - 1, _in_last_layer, solution, cut, around)
    return around


def _where(
    applies: Bool[Array, "*#wave"],
    function: Callable[[Solution, Cut, Side], Around],
    solution: Solution,
    cut: Cut,
    elsewhere: Around,
) -> Around:
    """`function` for the cuts to which it applies. It is not computed unless there is one in the batch."""
    drive = solution.drive
    assert drive is not None
    assert not isinstance(drive, SolvedDrive)

    def computed() -> Around:
        # The other cuts get no thickness, so that their numbers stay finite.
        before = cut.before._replace(thickness=xp.where(applies, cut.before.thickness, 0))
        behind = cut.behind._replace(thickness=xp.where(applies, cut.behind.thickness, 0))
        grazing = drive.grazes(cut.layer) | grazes(solution.channels, before) | grazes(solution.channels, behind)
        safe = Cut(cut.layer, before, behind)
        around = from_both_sides(lambda side: function(solution, safe, side), grazing & applies)
        return jax.tree.map(lambda new, old: xp.where(applies, new, old), around, elsewhere)

    return cond(anywhere(applies), computed, lambda: elsewhere)


def _no_source(solution: Solution) -> Around:
    zero = xp.zeros(solution.waves.beta.shape, complex)
    by_channel = []
    for channel in solution.channels:
        dark = channel.share(Polarized(zero, zero))
        by_channel.append(channel.field(dark, dark))
    no_jump = added(*by_channel)
    return Around(Jumps(no_jump, no_jump), Jumps(no_jump, no_jump), {"z": zero})


def _in_inner_layer(solution: Solution, cut: Cut, side: Side) -> Around:
    drive = solution.drive
    assert drive is not None
    assert not isinstance(drive, SolvedDrive)
    slots = np.zeros(len(solution.medium.thickness), int)
    slots[list(drive.layers)] = np.arange(len(drive.layers))
    source = drive.inner(xp.asarray(slots)[cut.layer], side)
    inside = cut.before.thickness
    thickness = inside + cut.behind.thickness

    def of_part(part: tuple[Length, Length]) -> Jumps:
        start, length = part
        within = source.between(thickness, start, start + length)
        return _jumps(solution, within, solution.medium.slab(cut.layer).part(length), side)

    starts = xp.stack([xp.zeros_like(inside), inside])
    lengths = xp.stack([inside, cut.behind.thickness])
    both = for_each(of_part, (starts, lengths))  # a loop, so that it is compiled once
    return Around(take(both, 0), take(both, 1), _along_z(solution, source.at(thickness, inside)))


def _in_last_layer(solution: Solution, cut: Cut, side: Side) -> Around:
    """All of the half-space behind the cut is a jump at the cut, as all of it is one at the last interface."""
    assert solution.drive is not None
    source = solution.drive.outer
    assert source is not None
    inside = cut.before.thickness
    zero = xp.zeros_like(inside)  # the thickness of a half-space, and the depth of its face
    before = _jumps(solution, source.between(zero, zero, inside), cut.before, side)
    rest, _ = half_space(source.between(zero, inside, inside), solution.channels, solution.medium.eps[-1])
    behind = Jumps(front=jax.tree.map(xp.zeros_like, rest), back=rest)
    return Around(before, behind, _along_z(solution, source.at(zero, inside)))


def _jumps(solution: Solution, source: Source, slab: Slab, side: Side) -> Jumps:
    return jumps_of(source, eigenwaves_of(solution.channels, slab, side), slab, solution.waves, slab.thickness)


def _along_z(solution: Solution, p: Vector) -> Vector:
    if "z" in p:
        return {"z": p["z"]}
    return {"z": xp.zeros(solution.waves.beta.shape, complex)}
