"""From a problem's arrays to the homogeneous slabs that the core crosses. `layout` says which those are."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtmm.materials.base import with_elements
from jtmm.model.arrays import Permittivities
from jtmm.model.slicing import ExtraRows, Interfaces, Slicing
from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.control import for_each
from jtmm.planar.layout import SlabLayout, layout_of
from jtmm.planar.medium import Medium
from jtmm.planar.mixed_faces import face_slabs, slab_depths
from jtmm.planar.slices import graded_slices

Table = Complex[Array, "_row _element *#wave"]
Lengths = Float[Array, "_row *#wave"]

_NO_EXTRA_ROWS = ExtraRows((), ())


class _Slabs(NamedTuple):
    """Some slabs of one kind."""

    eps: Table
    thickness: Lengths
    roughness: Lengths | None = None
    conductance: Table | None = None


def medium_of(
    thickness: Float[Array, "*#wave inner"], eps: Permittivities, interfaces: Interfaces | None = None
) -> Medium:
    """The medium of one problem at the wavelengths of these permittivities, or that of a batch of plane waves."""
    table = _layers_first(eps.table, 2)
    if eps.rows is not None:
        table = table[eps.rows[(0,) * (eps.rows.ndim - 1)]]
    inner = _layers_first(thickness, 1)
    half_space = xp.zeros((1, *inner.shape[1:]))
    thickness = xp.concatenate([half_space, inner, half_space])
    if interfaces is None:
        return Medium(table, thickness, eps.coupling)

    slicing = interfaces.slicing
    layout = layout_of(slicing)
    stack = _Stack(table, thickness, eps.extra or _NO_EXTRA_ROWS, slicing)
    pool = [stack.layers(), *stack.slices()]
    if slicing.conducting:
        pool += [stack.half_sheets()] * 2
    if interfaces.mixed is not None:
        pool.append(stack.mixed_faces(_layers_first(interfaces.mixed, 1)))
    if interfaces.factored is not None:
        pool += stack.factored_faces(_layers_first(interfaces.factored, 1), padded=layout.pads_factors)
    slabs = _sorted(pool, layout)
    return Medium(slabs.eps, slabs.thickness, eps.coupling, slabs.roughness, slabs.conductance, layout)


def _layers_first(array: Array, own_axes: int) -> Array:
    """A problem's array with its own last axes moved before those of the waves."""
    wave_axes = array.ndim - own_axes
    return array.transpose(*range(wave_axes, array.ndim), *range(wave_axes))


class _Stack(NamedTuple):
    """The table with its extra rows, and the thicknesses of all the layers."""

    table: Table
    thickness: Lengths
    extra: ExtraRows
    slicing: Slicing

    def layers(self) -> _Slabs:
        return _Slabs(self.table[self._rows(range(self.slicing.layers))], self.thickness)

    def slices(self) -> list[_Slabs]:
        """Those of each graded layer."""
        by_layer = []
        for place, (steps, rows) in enumerate(zip(self.slicing.graded, self.extra.profiles, strict=True)):
            slices_of = functools.partial(graded_slices, rows=rows, steps=steps.number, stride=self.slicing.stride)
            eps = _once_if_shared(slices_of, self.table[self.extra.of_profile(place)])
            thickness = self.thickness[steps.layer] / len(eps)
            by_layer.append(_Slabs(eps, xp.broadcast_to(thickness, (len(eps), *thickness.shape))))
        return by_layer

    def half_sheets(self) -> _Slabs:
        """One half of each conducting sheet."""
        sheets = np.array(self.slicing.conducting)
        conductance = self.table[self.slicing.layers - 1 + np.arange(len(sheets))]
        return _Slabs(self.table[sheets], self.thickness[sheets], conductance=conductance / 2)

    def mixed_faces(self, heights: Lengths) -> _Slabs:
        def of_all_faces(sides: Array) -> Array:
            by_face = for_each(lambda pair: face_slabs(pair[0], pair[1], self.slicing), sides)
            return by_face.reshape(-1, *by_face.shape[2:])

        sides = xp.stack(self._sides(self.slicing.mixed), axis=1)
        eps = _once_if_shared(of_all_faces, sides, own_axes=3)
        depths = slab_depths(self.slicing.face_steps).reshape(-1, *(1,) * (heights.ndim - 1))
        return _Slabs(eps, (heights[:, None] * depths).reshape(len(eps), *heights.shape[1:]))

    def factored_faces(self, heights: Lengths, *, padded: bool) -> list[_Slabs]:
        before, behind = self._sides(self.slicing.factored)
        empty = xp.zeros(heights.shape)
        faces = _Slabs(behind, empty, roughness=heights)
        if not padded:
            return [faces]
        return [_Slabs(before, empty), faces, _Slabs(behind, empty)]

    def _rows(self, layers: range) -> np.ndarray:
        """The row in the table of each layer. That of the last is behind the extra ones."""
        return np.array([*layers[:-1], len(self.table) - 1])

    def _sides(self, faces: tuple[int, ...]) -> tuple[Table, Table]:
        """ε just before the front faces of some layers, and just behind them."""
        at_front = self._rows(range(self.slicing.layers))
        at_back = at_front.copy()
        for place, rows in enumerate(self.extra.profiles):
            nodes = self.extra.of_profile(place)
            at_front[rows.layer] = nodes.start
            at_back[rows.layer] = nodes.stop - 1
        numbers = np.array(faces)
        return self.table[at_back[numbers - 1]], self.table[at_front[numbers]]


def _once_if_shared(function: Callable[[Array], Array], array: Array, own_axes: int = 2) -> Array:
    """`function(array)`. NumPy repeats the materials for each wave of a scan over angles, and need not mix each."""
    if not (is_numpy() and array.ndim == own_axes + 1 and (array == array[..., :1]).all()):
        return function(array)
    once = function(array[..., :1])
    return xp.broadcast_to(once, once.shape[:-1] + array.shape[-1:])


def _sorted(pool: list[_Slabs], layout: SlabLayout) -> _Slabs:
    """All the slabs in the order of depth. Where a kind has no roughness or conductance, that is 0."""
    elements = max(kind.eps.shape[1] for kind in pool)
    eps = [with_elements(kind.eps, elements, axis=1) for kind in pool]
    roughness = None
    conductance = None
    if layout.slicing.factored:
        by_kind = [xp.zeros(kind.thickness.shape) if kind.roughness is None else kind.roughness for kind in pool]
        roughness = xp.concatenate(by_kind)[layout.order]
    if layout.slicing.conducting:
        by_kind = [xp.zeros_like(kind.eps) if kind.conductance is None else kind.conductance for kind in pool]
        conductance = xp.concatenate([with_elements(part, elements, axis=1) for part in by_kind])[layout.order]
    thickness = xp.concatenate([kind.thickness for kind in pool])
    return _Slabs(xp.concatenate(eps)[layout.order], thickness[layout.order], roughness, conductance)
