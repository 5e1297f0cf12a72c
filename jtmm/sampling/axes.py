"""The axes in ky and kx of the pumps' grids: the band that holds each beam, and the samples across it.

The pumps share their steps, so that their sums and differences lie on a grid too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jtmm.model.arrays import Problem, Pump
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.gaussians import Gaussians
from jtmm.numerics.quadrature import BLUR
from jtmm.planar.waves import Number
from jtmm.sampling.frequencies import Colours, direction
from jtmm.sampling.rays import profile_of
from jtmm.sampling.spectrum import FADE, FEW_ROWS, Axis, Grid, on_axis, rtol_of, widening

Range = Float[Array, "2 *#wave"]

_PLACES = {"y": -2, "x": -1}


class Extent(NamedTuple):
    """The two ends of each range that holds a beam, along one coordinate. A pulse has them for each frequency."""

    place: Range  # across the beam
    band: Range  # of k across the beam
    k: Range  # along the stack


def has_few_rows(problem: Problem, counts: tuple[int, ...]) -> bool:
    """Whether the rows of these counts are `Gaussians`."""
    profiles = [pump.profile for pump in problem.pumps if pump.is_round and pump.profile is not None]
    if not profiles or counts[-2] > FEW_ROWS:
        return False
    return all(profile._edge() is None for profile in profiles)


def few_rows(count: int, width: Number, whole: Number, stretch: Number) -> Gaussians:
    """The rows of one factor of this width in ky, whose product with the others has the width `whole`.

    They are the Gauss nodes for the weight with which this factor's ky counts in the power. A second grid moves them a
    little, which costs it half of its order.
    """
    moved = stretch**0.3
    if count == 1:  # a lone row lies on the axis in the first grid
        moved = xp.where(stretch > 1, 1, 1e-9)
    return Gaussians(count, width, moved * xp.sqrt(1 - width**2 / (2 * whole**2)))


def tail_of(problem: Problem, grid: Grid) -> Number:
    """The part of a beam's power that its band leaves out.

    The amplitude of that is below the tolerance, and less still as the samples grow.
    """
    rtol = xp.minimum(rtol_of(problem), 1e-2)
    return stop_gradient(xp.minimum(rtol, 1e-4) * rtol * min(1, 512 / grid.counts[-1]) ** 2)


def origin_of(beam: Pump, tail: Number) -> Number:
    """The middle of the period in x: where the middle of a beam's profile meets the first interface."""
    beam = stop_gradient(beam)
    assert beam.focus is not None
    x, z = beam.focus
    low, high = profile_of(beam)._reach(tail)
    sine, cosine = direction(beam)
    return x + ((low + high) / 2 - z * sine) / xp.maximum(cosine, 1e-3)


def extents_of(pump: Pump, grid: Grid, tail: Number) -> dict[str, Extent]:
    """Those of a pump, by the coordinates in which it is a beam. They carry no gradient."""
    if pump.profile is None:
        return {}
    pump = stop_gradient(pump)
    k = xp.sqrt(pump.eps.first) * 2 * np.pi / pump.wavelength
    profile = profile_of(pump)
    profiles = {"x": profile}
    if pump.is_round:
        profiles = {"y": profile._along_y(), "x": profile}
    angles = {"y": 0, "x": xp.arctan2(*direction(pump))}

    extents = {}
    for coordinate, profile in profiles.items():
        place = xp.stack([end + 0 * k for end in profile._reach(tail)])
        band = xp.stack([end + 0 * k for end in profile._band(tail)])
        if profile._edge() is not None:  # the grid must hold the blur of that edge too
            count = grid.counts[_PLACES[coordinate]]
            band = band * (count / max(count - 2 * BLUR, count / 2))
        extents[coordinate] = Extent(place=place, band=band, k=_along_stack(band, k, angles[coordinate]))
    return extents


def _along_stack(band: Range, k: Array, angle: Array) -> Range:
    """From a band across a beam at this angle, with room for its fade, to the range of k along the stack."""
    faded = band + FADE / 2 * (band - band[::-1])
    tilts = xp.arcsin(xp.clip(faded / k, -1, 1))
    return k * xp.sin(xp.clip(angle + tilts, -np.pi / 2, np.pi / 2))


def axes_of(
    problem: Problem, grid: Grid, pumps: Sequence[Colours], extents: Sequence[dict[str, Extent]], origin: Number
) -> list[tuple[Axis, ...]]:
    """All the axes of each pump. One that does not spread along a coordinate has a single sample there."""
    by_coordinate = []
    if problem.is_pulsed:
        by_coordinate.append([colours.axis for colours in pumps])
    if problem.is_round:
        rows = _uniform_axes("y", problem, grid, pumps, extents, xp.zeros(()))
        if has_few_rows(problem, grid.counts):
            rows = [_with_few_rows(axis, pump, problem, grid) for axis, pump in zip(rows, problem.pumps, strict=True)]
        by_coordinate.append(rows)
    if problem.has_beam:
        by_coordinate.append(_uniform_axes("x", problem, grid, pumps, extents, origin))
    return list(zip(*by_coordinate, strict=True))


def _uniform_axes(
    coordinate: str,
    problem: Problem,
    grid: Grid,
    pumps: Sequence[Colours],
    extents: Sequence[dict[str, Extent]],
    origin: Number,
) -> list[Axis]:
    """The axis of each pump along one coordinate. The widest band sets the step of all."""
    place = _PLACES[coordinate]
    count = grid.counts[place]
    ranges = {}
    for number, (colours, extent) in enumerate(zip(pumps, extents, strict=True)):
        if coordinate in extent:
            ranges[number] = _range_of_all_colours(extent[coordinate], colours, coordinate, len(grid.counts))
    widest = xp.stack([high - low for low, high in ranges.values()]).max()
    step = widest * widening(problem, count) * grid.stretch[place] / count

    axes = []
    for number, colours in enumerate(pumps):
        if number in ranges:
            low, high = ranges[number]
            k = (low + high) / 2 + (xp.arange(count) - (count - 1) / 2) * step
        elif coordinate == "x":
            k = colours.kx[None]
        else:
            k = xp.zeros(1)
        axes.append(Axis(coordinate=coordinate, k=k, step=step, origin=origin, watched=grid.watched[place]))
    return axes


def _range_of_all_colours(extent: Extent, colours: Colours, coordinate: str, rank: int) -> tuple[Number, Number]:
    """The ends of an axis that holds a beam at all its frequencies."""
    ends = extent.k
    if colours.axis is None:
        return ends[0], ends[1]
    if coordinate == "x":
        drift = on_axis(stop_gradient(colours.axis.drift), -rank)
        ends = ends.reshape(2, -1, *(1,) * (rank - 1)) - drift
    is_lit = stop_gradient(colours.size) > 0
    return xp.where(is_lit, ends[0], np.inf).min(), xp.where(is_lit, ends[1], -np.inf).max()


def _with_few_rows(axis: Axis, pump: Pump, problem: Problem, grid: Grid) -> Axis:
    """A pump's axis in ky, with `Gaussians` in place of its uniform rows."""
    if not pump.is_round:
        return axis
    whole = xp.sqrt(sum(_width_in_ky(factor) ** 2 for factor in problem.factors if factor.is_round))
    rows = few_rows(grid.counts[-2], _width_in_ky(pump), whole, grid.stretch[-2])
    return axis._replace(k=rows.nodes, gaussians=rows)


def _width_in_ky(pump: Pump) -> Number:
    """That of a round beam's Gaussian, exp(−ky²/2 width²)."""
    return np.sqrt(2) / stop_gradient(profile_of(pump)._round_waist())
