"""The field at points, as a sum of the plane waves: E(r) = Σ weight · envelope · E_wave(z) · exp(i k·(r − origin)).

On a uniform grid that sum is periodic. Its period is centred on the beam, and beyond it the field is taken to be dark,
which is as true as the field at the period's rim is small.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.model.arrays import Problem
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.batches import device_room, in_blocks, on_cpu
from jtmm.numerics.checks import Numbers
from jtmm.numerics.control import for_each, side_by_side
from jtmm.numerics.elementary import expi, inner, magnitude, real_sqrt, scale, summed
from jtmm.planar import observe
from jtmm.planar.depths import at_depths
from jtmm.planar.medium import Cut
from jtmm.planar.respond import Solution
from jtmm.planar.waves import COMPONENTS, Number
from jtmm.sampling.aliasing import field_bound
from jtmm.sampling.estimate import Estimate, Tree
from jtmm.sampling.light import Light, field_scales
from jtmm.sampling.spectrum import Spectrum

Points = Float[Array, "*#point"]

_CPU_BLOCK = 2**21  # complex numbers held at a time
_CPU_DEPTHS = 128  # more would need fresh memory, which costs a CPU more than the sums do
_MANY_POINTS = 1024
_SLOW_TURN = 0.2  # radians per step


class FieldParts(NamedTuple):
    """The field of light with a strength of 1, and the factors that scale it. It holds only the `components`."""

    E: Complex[Array, "..."]  # (*point, component)
    h: Complex[Array, "..."]
    to_volts: Float[Array, "..."]  # from E to V/m
    to_enhancement: Float[Array, "..."]


class _Sum(NamedTuple):
    """One vector of a beam or a pulse at some points. Its components share their scale and their alias bound."""

    values: Complex[Array, "*point component"]
    scale: Float[Array, "*point 1"]
    alias_bound: Float[Array, "*point 1"]


def collapsed(points: Numbers) -> Numbers:
    """Known points without the axes along which they repeat, so that a meshgrid costs what its two axes cost."""
    if not isinstance(points, np.ndarray):
        return points
    for axis in range(points.ndim):
        if points.size <= _MANY_POINTS:
            break
        first = points.take([0], axis)
        if (points == first).all():
            points = first
    return points


def components(polarizations: Polarized, vector: str) -> list[str]:
    """The names of the components that these polarisations have in a vector, which is "E" or "h"."""
    return sorted(name for names in COMPONENTS.only(polarizations).parts for name in names if name[0] == vector)


def fields(
    problem: Problem, light: Light, z: Points, places: dict[str, Points], polarizations: Polarized, direction: str
) -> Estimate:
    """The `FieldParts` at the depths z, and at `places` along x and along any y and t of the light's grid."""
    if not light.spectrum.axes:
        return _of_steady_waves(light, z, places["x"], polarizations, direction)
    read = functools.partial(_vectors, polarizations=polarizations, direction=direction)
    E, h = _on_outer_product(functools.partial(_summed, light, read), z, places)
    to_volts = xp.sqrt(light.spectrum.strength)
    to_enhancement = light.spectrum.enhancement
    estimate = Estimate(
        values=FieldParts(E.values, h.values, to_volts, to_enhancement),
        scales=FieldParts(E.scale, h.scale, to_volts, to_enhancement),
        alias_bounds=FieldParts(E.alias_bound, h.alias_bound, 0 * to_volts, 0 * to_enhancement),
    )
    if direction == "net" or light.solution.drive is None:
        return estimate
    layers = side_by_side(light.solution.medium.cut, z.ravel()).layer
    driven = is_driven(light.solution, layers).reshape(*z.shape, 1)
    return estimate._replace(undefined=_undefined(estimate.values, driven))


def _of_steady_waves(light: Light, z: Points, x: Points, polarizations: Polarized, direction: str) -> Estimate:
    """Each plane wave is a problem of its own, with no sum. Any axis of the waves stays last."""
    spectrum = light.spectrum
    waves = spectrum.waves.beta.shape

    def read(solution: Solution, cut: Cut) -> tuple[Array, Array, Array]:
        E, h = _vectors(solution, cut, polarizations, direction)
        return E, h, xp.broadcast_to(cut.layer, solution.waves.beta.shape)[None]

    at_z = at_depths(read, light.solution, z.ravel())
    E, h, layers = (array.reshape(z.shape + array.shape[1:]) for array in at_z)
    phase = spectrum.k["x"] * x.reshape(x.shape + (1,) * (1 + len(waves)))
    factor = expi(phase) * (spectrum.envelope * real_sqrt(spectrum.obliquity))
    values = FieldParts(
        E=E * factor,
        h=h * factor,
        to_volts=xp.broadcast_to(xp.sqrt(spectrum.strength), waves),
        to_enhancement=xp.broadcast_to(spectrum.enhancement, waves),
    )
    scales = None
    if not light.is_exact:
        scales = values._replace(E=field_scales(light, values.E), h=field_scales(light, values.h))
    if direction == "net" or light.solution.drive is None:
        return Estimate(values, scales)
    return Estimate(values, scales, undefined=_undefined(values, is_driven(light.solution, layers)))


def _vectors(solution: Solution, cut: Cut, polarizations: Polarized, direction: str) -> tuple[Array, Array]:
    """E and h of each plane wave at a cut, with their `components` on a first axis. No light has one, which is 0."""
    if not polarizations.parts:
        dark = 0j * solution.waves.beta[None]
        return dark, dark
    field = observe.field_at(solution, cut, direction)
    E = xp.stack([field[name] for name in components(polarizations, "E")])
    h = xp.stack([field[name] for name in components(polarizations, "h")])
    return E, h


def is_driven(solution: Solution, layers: Int[Array, "*place"]) -> Bool[Array, "*place"]:
    """Whether these layers hold a source, whose waves belong to neither direction."""
    return xp.isin(layers, xp.array(observe.driven_layers(solution), int))


def _undefined(values: FieldParts, driven: Array) -> FieldParts:
    never = xp.zeros(values.to_volts.shape, bool)
    return FieldParts(xp.broadcast_to(driven, values.E.shape), xp.broadcast_to(driven, values.h.shape), never, never)


def _on_outer_product(function: Callable[[Array, dict[str, Array]], Tree], z: Array, places: dict[str, Array]) -> Tree:
    """Broadcast a function that takes a row of z and a row of places, and gives arrays shaped (z, place, component).

    Axes along which only z varies become its row of z, and those along which only the places do become its other row.
    Axes along which both vary are looped over.
    """
    place_shape = np.broadcast_shapes((1,) * z.ndim, *(place.shape for place in places.values()))
    z = z.reshape((1,) * (len(place_shape) - z.ndim) + z.shape)
    shape = np.broadcast_shapes(z.shape, place_shape)
    axes = range(len(shape))
    of_z = [axis for axis in axes if place_shape[axis] == 1]
    of_places = [axis for axis in axes if place_shape[axis] != 1 and z.shape[axis] == 1]
    of_both = [axis for axis in axes if axis not in of_z + of_places]
    order = of_both + of_z + of_places

    def as_rows(array: Array, along: list[int]) -> Array:
        sizes = [math.prod(shape[axis] for axis in group) for group in (of_both, along)]
        return array.transpose(order).reshape(sizes)

    def restored(array: Array) -> Array:
        array = array.reshape(*(shape[axis] for axis in order), array.shape[-1])
        return array.transpose(*np.argsort(order).tolist(), len(shape))

    place_rows = {name: as_rows(xp.broadcast_to(place, place_shape), of_places) for name, place in places.items()}
    return jax.tree.map(restored, for_each(lambda rows: function(*rows), (as_rows(z, of_z), place_rows)))


class _Places(NamedTuple):
    """A row of points along the stack, as a grid sees them."""

    offsets: list[Float[Array, " place"]]  # from the origin, along each axis of the grid
    within: Bool[Array, " place"]  # the period
    x: Float[Array, " place"] | None  # for a pulse, that of the phase which the offsets leave out


def _summed(
    light: Light, read: Callable[[Solution, Cut], tuple[Array, Array]], z: Array, places: dict[str, Array]
) -> tuple[_Sum, _Sum]:
    """E and h at each of a row of depths and each of a row of places. The sum over plane waves is a matrix product."""
    spectrum = light.spectrum
    inherited = light.inherited()
    offsets, remainder = spectrum.offsets(places)
    within = xp.stack([xp.abs(offsets[number]) * axis.step <= np.pi for axis, number in spectrum.places]).all(0)
    remaining_kx = remaining_x = None
    if remainder is not None:
        remaining_kx, remaining_x = remainder
    points = _Places(offsets, within, remaining_x)

    most_places = most_depths = max(1, _room() // spectrum.waves.beta.size)
    if on_cpu():
        most_depths = min(most_places, _CPU_DEPTHS)

    def summed_up(cuts: Cut, vector: Complex[Array, "z component *wave"]) -> _Sum:
        vector = vector * (spectrum.envelope * real_sqrt(spectrum.obliquity))
        rows = vector.reshape(*vector.shape[:2], -1)
        values = in_blocks(lambda some: inner(_weights(spectrum, some, remaining_kx), rows), points, most_places)
        size, bound, at_rim = _sizes(light, inherited, cuts, vector)
        return _Sum(
            values=values.swapaxes(0, 1),
            scale=xp.broadcast_to(size[:, None, None], (len(size), len(within), 1)),
            alias_bound=(bound[:, None] + at_rim[:, None] * ~within)[..., None],
        )

    def in_block(depths: Array) -> tuple[_Sum, _Sum]:
        cuts = side_by_side(light.solution.medium.cut, depths)
        if light.pumps:  # only a loop leaves the layers without a source their cheap branch
            E, h = for_each(functools.partial(read, light.solution), cuts)
        else:
            E, h = side_by_side(functools.partial(read, light.solution), cuts)
        return summed_up(cuts, E), summed_up(cuts, h)

    return in_blocks(in_block, z, most_depths)


def _room() -> int:
    """How many complex numbers one block of the sum may hold."""
    if on_cpu():
        return _CPU_BLOCK
    return device_room() // 64


def _weights(spectrum: Spectrum, points: _Places, remaining_kx: Array | None) -> Complex[Array, "place wave"]:
    """weight · exp(i k·(r − origin)), for each point and each plane wave. It is 0 beyond the period."""
    rank = len(spectrum.axes)
    column = (len(points.within),) + (1,) * rank
    along_axes = []
    for number, (axis, offset) in enumerate(zip(spectrum.axes, points.offsets, strict=True)):
        if axis.gaussians is None:
            weights = scale(expi(axis.k * offset[:, None]), axis.step)
        else:
            weights = axis.gaussians.transform(offset)
        along_axes.append(xp.expand_dims(weights, tuple(1 + other for other in range(rank) if other != number)))
    if remaining_kx is not None and points.x is not None:
        along_axes.append(expi(remaining_kx * points.x.reshape(column)))
    factors = weight_factors(spectrum, [offset.reshape(column) for offset in points.offsets])
    weights = scale(functools.reduce(xp.multiply, along_axes), points.within.reshape(column) * factors)
    return weights.reshape(len(weights), spectrum.waves.beta.size)


def weight_factors(spectrum: Spectrum, offsets: list[Array]) -> Float[Array, "..."]:
    """The factors of the weights for a hard edge and for critical angles, at these offsets from the origin.

    Those for critical angles assume that the phase turns slowly from wave to wave, so they are left out far away.
    """
    turns = [xp.abs(offsets[number]) * axis.step for axis, number in spectrum.places if axis.coordinate != "t"]
    is_slow = functools.reduce(xp.maximum, turns, 0) < _SLOW_TURN
    return spectrum.edge * xp.where(is_slow, spectrum.branches, 1)


def _sizes(
    light: Light, inherited: Number, cuts: Tree, vector: Complex[Array, "z component *wave"]
) -> tuple[Float[Array, " z"], Float[Array, " z"], Float[Array, " z"]]:
    """At each cut: the field if all its waves were in phase, its alias bound, and its size at the period's rim."""
    spectrum = light.spectrum
    amplitudes = stop_gradient(vector * (xp.abs(spectrum.cell) * spectrum.edge))

    def over_waves(sizes: Array) -> Float[Array, "z component"]:
        return sizes.reshape(*vector.shape[:2], -1).sum(-1)

    def bound_at(cut: Cut, at_cut: Array) -> Array:
        return field_bound(spectrum, light.echoes, inherited, cut, at_cut, placed=True)

    in_phase = over_waves(magnitude(amplitudes))
    bound = side_by_side(bound_at, cuts, amplitudes)
    at_rim = summed(axis.watched * over_waves(rim(amplitudes, number).max(number)) for axis, number in spectrum.places)
    return xp.linalg.norm(in_phase, axis=-1), xp.linalg.norm(bound, axis=-1), xp.linalg.norm(at_rim, axis=-1)


def rim(amplitudes: Complex[Array, "..."], axis: int) -> Float[Array, "..."]:
    """The size of the field in the third of an axis's period that is furthest from the origin."""
    count = amplitudes.shape[axis]
    in_space = xp.fft.fft(amplitudes, axis=axis)
    return magnitude(xp.take(in_space, np.arange(count // 3, count - count // 3), axis))
