"""A graded layer's permittivity on an even table of depths.

A profile is a function, and none enters a compiled core. So it is evaluated here, finely enough for polynomials through
the nodes to follow it. The guard reads the table a second time without its odd nodes, and so sees what they miss.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jtmm.materials.base import mixes, permittivity_elements, principal_indices, with_elements
from jtmm.materials.graded import Graded
from jtmm.model.slicing import generous_steps
from jtmm.numerics.checks import Numbers, as_real, is_visible, namespace, peek, require
from jtmm.numerics.stencils import Stencil
from jtmm.numerics.tracing import is_tracer

_FEWEST_CELLS = 16
_PROBED_CELLS = 2**12  # a feature that is narrower than one of these may be missed
_MOST_CELLS = 2**16
_MOST_NUMBERS = 2**24  # in one table, over the whole batch
_FAIR = 1e-7  # a misfit that serves the default rtol, if it lies at a few corners
_EXACT = 1e-10
_SMOOTH_GAIN = 30  # by which twice the nodes lower the misfit of a smooth profile, at least
_SPOTS = 0, 3 / 8, 13 / 16  # depths that are nodes of every table

Depths = Float[np.ndarray, " node"]


def profile_table(graded: Graded, thickness: Numbers, wavelength: Numbers) -> Numbers:
    """ε at the nodes, shaped (node, *batch, element)."""
    if isinstance(graded.profile, tuple):
        return _one_by_one(graded, _nodes(2 * graded._segments), wavelength)
    generous = generous_steps(0, graded, thickness, wavelength)
    profile = _Profile.at(graded, wavelength)
    least = _FEWEST_CELLS
    if any(map(is_tracer, jax.tree.leaves(profile.spots))):  # a slope may wiggle where the profile does not
        least = max(generous.number // 4, 128)
    if generous.is_given:
        least = _power_of_two(max(least, generous.number))
    if not is_visible((profile.spots, wavelength)):
        return profile.table(least)
    one_wavelength = as_real(np.nanmin(peek(wavelength), initial=1.0), "wavelength")  # pyright: ignore
    return profile.resolved(max(least, _Profile.at(graded, one_wavelength).cells_needed()))


class _Profile:
    """A function's profile at some wavelengths, with its ε at the `_SPOTS`."""

    def __init__(self, graded: Graded, wavelength: Numbers, spots: Numbers) -> None:
        self.graded = graded
        self.wavelength = wavelength
        self.spots = spots

    @staticmethod
    def at(graded: Graded, wavelength: Numbers) -> "_Profile":
        return _Profile(graded, wavelength, _one_by_one(graded, _SPOTS, wavelength))

    @property
    def most_cells(self) -> int:
        affordable = _power_of_two(_MOST_NUMBERS / max(self.spots[0].size, 1)) // 2
        return min(max(affordable, 4 * _FEWEST_CELLS), _MOST_CELLS)

    def cells_needed(self) -> int:
        """The fewest that follow the profile as well as a fine probe does."""
        table = peek(self.resolved(min(_PROBED_CELLS, self.most_cells // 4)))
        if table is None:
            return _PROBED_CELLS // 4
        tolerance = _FAIR
        if _misfit(table) <= _EXACT:
            tolerance = _EXACT
        while len(table) > _FEWEST_CELLS + 1 and _misfit(table[::2]) <= tolerance:
            table = table[::2]
        return len(table) - 1

    def resolved(self, cells: int) -> Numbers:
        """The table with so many cells, or with more if it is seen to need them."""
        while True:
            cells = min(cells, self.most_cells)
            table = self.table(cells)
            seen = peek(table)
            if seen is None or cells == self.most_cells or _is_fine_enough(seen):
                return table
            cells *= 2

    def table(self, cells: int) -> Numbers:
        """A function is promised one number at a time. Most take all the depths at once, which is far quicker."""
        depths = _nodes(min(cells, _MOST_CELLS))
        if is_visible(self.spots):
            table = _attempted(self._with_an_array, depths)
        else:
            table = _attempted(self._with_vmap, depths)
        if table is None:
            return _one_by_one(self.graded, depths, self.wavelength)
        return table

    def _with_vmap(self, depths: Depths) -> Numbers:
        return jax.vmap(lambda depth: _permittivity(self.graded.at(depth), self.wavelength))(depths)

    def _with_an_array(self, depths: Depths) -> Numbers | None:
        """None unless the function treats each element of an array as it treats one number."""
        column = depths.reshape(-1, *(1,) * (self.spots.ndim - 2))
        table = _permittivity(self.graded.at(column), self.wavelength)
        table = namespace(table).broadcast_to(table, (len(depths), *self.spots.shape[1:]))
        at_spots = peek(table[(np.array(_SPOTS) * (len(depths) - 1)).astype(int)])
        if at_spots is None or not np.allclose(at_spots, peek(self.spots), rtol=1e-12, atol=0):  # pyright: ignore
            return None
        return table


def _attempted(evaluate: Callable[[Depths], Numbers | None], depths: Depths) -> Numbers | None:
    """None if it fails in any way. A true fault of the profile then shows when it gets one number at a time."""
    try:
        return evaluate(depths)
    except Exception:
        return None


def _one_by_one(graded: Graded, depths: Sequence[float] | Depths, wavelength: Numbers) -> Numbers:
    materials = [graded.at(float(depth)) for depth in depths]
    if any(map(callable, materials)):
        rows = [_permittivity(material, wavelength) for material in materials]
        count = max(row.shape[-1] for row in rows)
        table = _stacked([with_elements(row, count) for row in rows])
    else:  # constant indices are checked together
        table = _permittivity(_stacked(materials), wavelength)
    missing_axes = max(wavelength.ndim + 2 - table.ndim, 0)
    return table.reshape(len(table), *(1,) * missing_axes, *table.shape[1:])


def _stacked(arrays: list[Numbers]) -> Numbers:
    xp = namespace(*arrays)
    return xp.stack(xp.broadcast_arrays(*arrays))


def _permittivity(material: Any, wavelength: Numbers) -> Numbers:
    """The checked ε, with its elements on a last axis."""
    eps = permittivity_elements(material, wavelength)
    is_sound = namespace(eps).isfinite(eps) & (eps[..., -1:] != 0)
    if not mixes(material):
        for index in principal_indices(material, wavelength):
            is_sound = is_sound & (index.real >= 0)[..., None]
    complaint = (
        "its profile reaches the permittivity {:g}; give a finite index that is not 0 and whose real part is not "
        "negative, at every depth from 0 to 1."
    )
    return require(eps, is_sound, complaint.format)


def _is_fine_enough(table: np.ndarray) -> bool:
    """A smooth profile gains two digits from twice the nodes, so it is followed exactly. One with corners cannot be."""
    misfit = _misfit(table)
    if not misfit > _EXACT:
        return True
    return misfit <= _FAIR and len(table) > _FEWEST_CELLS + 1 and _misfit(table[::2]) < _SMOOTH_GAIN * misfit


def _misfit(table: np.ndarray) -> float:
    """The mean relative error of the odd nodes if they are read from the even ones. It is that of the worst problem."""
    missed = abs(_to_odd_nodes(len(table) - 1).read(table[::2]) - table[1::2])
    return np.max(missed.mean(0) / abs(table).max((0, -1))[..., None], initial=0)


@functools.cache
def _to_odd_nodes(cells: int) -> Stencil:
    return Stencil.smooth(cells // 2, _nodes(cells)[1::2])


def _nodes(cells: int) -> Depths:
    return np.linspace(0, 1, cells + 1)


def _power_of_two(needed: float) -> int:
    return 2 ** math.ceil(math.log2(max(needed, _FEWEST_CELLS)))
