"""The lines of a material that fall between the nodes of a pulse's table.

A material is probed between the nodes, and what the cubics miss there is kept for the guard. Oscillators and tables
tell where to probe. A user's function cannot, so it is scanned on a far finer grid.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.materials.bands import CodyLorentz, GaussianOscillator, TaucLorentz
from jtmm.materials.base import Function, Material, permittivity_elements
from jtmm.materials.catalogue import Catalogued
from jtmm.materials.models import Lorentz, Sellmeier
from jtmm.materials.pages import Column, read_page
from jtmm.materials.tabulated import Tabulated
from jtmm.numerics.checks import Numbers, as_known, is_jax, is_visible, namespace, without_gradient
from jtmm.units import ELECTRON_VOLT_METRES, LIGHT_SPEED, um

_SCAN = 256  # probes in each cell. A black line that passes between them takes under 1e-4 of a Gaussian pulse
_MOST_PROBES = 2**21  # at a time, over a whole batch
_ROUNDING = 1e-13
_NARROWEST = 1e-9  # of its frequency: a lossless pole is probed as if it were so wide
_WINGS = 4  # widths from its centre, beyond which a line is smooth
_PER_ELECTRON_VOLT = 2 * np.pi * LIGHT_SPEED / ELECTRON_VOLT_METRES


class Nodes(NamedTuple):
    """An even table of frequencies, which reaches `half` to each side of the `middle`. Both have the batch's rank."""

    middle: Numbers
    half: Numbers
    size: int

    def frequency(self, place: Numbers) -> Numbers:
        """ω at the number of a node, which may have a fraction."""
        return self.middle + self.half * (2 * place / (self.size - 1) - 1)

    @property
    def step(self) -> Numbers:
        return 2 * self.half / (self.size - 1)


class Features(NamedTuple):
    """Frequencies at which a material may change quickly, and the width in ω of each. They lie along a first axis."""

    frequency: Numbers
    width: Numbers


class _Table(NamedTuple):
    """One material on the nodes. The nodes or the cells are on a first axis, before those of the batch."""

    eps: Numbers  # with a last axis of elements, and with one more node at each end, on the end's cubic
    shown: Numbers  # for each cell, the `roughness`
    size: Numbers  # the largest |ε|


def hidden_lines(materials: list[Any], nodes: Nodes) -> Numbers | None:
    """The mean |δε| in each cell of the table that its nodes do not show, shaped (*batch, cell, layer).

    It is None if all the materials are known to be smooth across the band.
    """
    nodes = _as_constants(nodes)
    distinct = {id(material): material for material in materials if callable(material)}
    hidden = {key: _hidden_in(material, nodes) for key, material in distinct.items()}
    hidden = {key: cells for key, cells in hidden.items() if cells is not None}
    if not hidden:
        return None
    xp = namespace(*hidden.values())
    by_layer = xp.broadcast_arrays(*(hidden.get(id(material), 0.0) for material in materials))
    return xp.moveaxis(xp.stack(by_layer, -1), 0, -2)


def roughness(values: Numbers) -> Numbers:
    """For each cell between even samples on a first axis, a misfit of their cubics that they themselves give away.

    It is half the largest fourth difference beside the cell, over a last axis of elements. A kink or a smooth curve
    misses the cubics by less, and two grids differ by it. A line is over it once its peak is three times any sample.
    """
    xp = namespace(values)
    fourth = abs(xp.diff(values, 4, axis=0)).max(-1)
    fourth = xp.pad(fourth, [(3, 3)] + [(0, 0)] * (fourth.ndim - 1), mode="edge")
    return xp.maximum(xp.maximum(fourth[:-3], fourth[1:-2]), xp.maximum(fourth[2:-1], fourth[3:])) / 2


def beyond(misfit: Numbers, shown: Numbers, size: Numbers) -> Numbers:
    """The part of a misfit that is neither `shown` by the samples nor the rounding of numbers of this `size`."""
    return namespace(misfit, shown, size).maximum(misfit - shown - _ROUNDING * size, 0)


def _hidden_in(material: Any, nodes: Nodes) -> Numbers | None:
    """`hidden_lines` for one material, shaped (cell, *batch)."""
    parts = list(_parts(material))
    needs_scan = any(map(_is_opaque, parts))
    features = [features for part in parts for features in _features_of(_as_constants(part), nodes)]
    features = [within for each in features if (within := _within_band(each, nodes)) is not None]
    if not needs_scan and not features:
        return None
    material = _as_constants(material)
    table = _tabulated(material, nodes)
    hidden = [_at_features(material, nodes, table, each) for each in features]
    if needs_scan:
        hidden.append(_scanned(material, nodes, table))
    return sum(hidden[1:], start=hidden[0])


def _as_constants(tree: Any) -> Any:
    """The same numbers without their gradient, and in NumPy where they can be seen."""
    if not is_visible(tree):
        return without_gradient(tree)
    return jax.tree.map(as_known, tree)


def _parts(material: Any) -> Iterator[Any]:
    """A material, and all those that it is made of."""
    if not callable(material):
        return
    yield material
    if isinstance(material, Material) and not isinstance(material, Function):
        for field in dataclasses.fields(material):
            yield from _parts(getattr(material, field.name))


def _is_opaque(part: Any) -> bool:
    """Whether it is a user's function, of which nothing is known but its values."""
    return isinstance(part, Function) or not isinstance(part, Material)


def _features_of(part: Any, nodes: Nodes) -> list[Features]:
    if isinstance(part, Lorentz):
        return [_line(part.resonance * _PER_ELECTRON_VOLT, part.damping * _PER_ELECTRON_VOLT, nodes)]
    if isinstance(part, GaussianOscillator | TaucLorentz | CodyLorentz):
        return [_line(part.resonance * _PER_ELECTRON_VOLT, part.broadening * _PER_ELECTRON_VOLT, nodes)]
    if isinstance(part, Sellmeier):
        poles = 2 * np.pi * LIGHT_SPEED / (um * namespace(part.c).maximum(part.c, 1e-30) ** 0.5)
        return [_line(pole, 0 * pole, nodes) for pole in poles]
    if isinstance(part, Tabulated):
        return [_rows(part.wavelengths, nodes)]
    if isinstance(part, Catalogued):
        page = read_page(part.name)
        return [_rows(column.wavelengths, nodes) for column in (page.n, page.k) if isinstance(column, Column)]
    return []


def _line(centre: Numbers, full_width: Numbers, nodes: Nodes) -> Features:
    """One probe beside the centre, whose height times twice the full width is about the line's area."""
    xp = namespace(centre, full_width)
    full_width = xp.maximum(full_width, _NARROWEST * centre)
    frequency, width = xp.broadcast_arrays(centre + full_width / 4, 2 * full_width)
    shape = (1,) * (1 + nodes.middle.ndim - frequency.ndim) + frequency.shape
    return Features(frequency.reshape(shape), width.reshape(shape))


def _rows(wavelengths: Numbers, nodes: Nodes) -> Features:
    """Each row of a table, which reaches halfway to its neighbours."""
    xp = namespace(wavelengths)
    frequency = 2 * np.pi * LIGHT_SPEED / wavelengths
    ends = xp.pad(frequency, 1, mode="edge")
    shape = (-1,) + (1,) * nodes.middle.ndim
    return Features(frequency.reshape(shape), abs(ends[2:] - ends[:-2]).reshape(shape) / 2)


def _within_band(features: Features, nodes: Nodes) -> Features | None:
    """Those that may be sharp for some grid, as far as that is known. One as wide as the band is not."""
    if any(map(is_jax, jax.tree.leaves((features, nodes)))):
        return features
    is_near = abs(features.frequency - nodes.middle) < nodes.half + _WINGS * features.width
    matters = is_near & (features.width < nodes.half)
    matters = matters.any(tuple(range(1, matters.ndim)))
    if not matters.any():
        return None
    return Features(features.frequency[matters], features.width[matters])


def _permittivity(material: Any, frequency: Numbers) -> Numbers:
    """ε with its elements on a last axis, and with no gradient."""
    wavelength = 2 * np.pi * LIGHT_SPEED / frequency
    return _as_constants(permittivity_elements(material, wavelength)) + np.zeros((*frequency.shape, 1))


def _along_first_axis(values: np.ndarray, nodes: Nodes) -> np.ndarray:
    return values.reshape(-1, *(1,) * nodes.middle.ndim)


def _tabulated(material: Any, nodes: Nodes) -> _Table:
    eps = _permittivity(material, nodes.frequency(_along_first_axis(np.arange(nodes.size), nodes)))
    before = 4 * eps[0] - 6 * eps[1] + 4 * eps[2] - eps[3]
    after = 4 * eps[-1] - 6 * eps[-2] + 4 * eps[-3] - eps[-4]
    extended = namespace(eps).concatenate([before[None], eps, after[None]])
    return _Table(extended, roughness(eps), abs(eps).max((0, -1)))


def _cubic_weights(u: Numbers) -> list[Numbers]:
    """Those of the four nodes about a cell, at the fraction u of that cell."""
    return [
        -u * (u - 1) * (u - 2) / 6,
        (u + 1) * (u - 1) * (u - 2) / 2,
        -(u + 1) * u * (u - 2) / 2,
        (u + 1) * u * (u - 1) / 6,
    ]


def _at_features(material: Any, nodes: Nodes, table: _Table, features: Features) -> Numbers:
    """Probe each feature, and add what is hidden there to its cell."""
    xp = namespace(table.eps, features.frequency, features.width, nodes.middle, nodes.half)
    cells = nodes.size - 1
    place = xp.clip(xp.nan_to_num((features.frequency - nodes.frequency(np.zeros(()))) / nodes.step), 0, cells)
    eps = _permittivity(material, nodes.frequency(place))

    batch = table.shown.shape[1:]
    place = xp.broadcast_to(place, (len(place), *batch))
    cell = xp.minimum(place.astype(int), cells - 1)
    in_batch = np.indices(batch, sparse=True)
    weights = _cubic_weights((place - cell)[..., None])
    cubic = sum(weight * xp.asarray(table.eps)[(cell + tap, *in_batch)] for tap, weight in enumerate(weights))

    misfit = abs(eps - cubic).max(-1)
    hidden = beyond(misfit, xp.asarray(table.shown)[(cell, *in_batch)], table.size)
    hidden = hidden * xp.minimum(features.width / nodes.step, 1)
    by_cell = xp.zeros(table.shown.shape)
    if is_jax(by_cell):
        return by_cell.at[(cell, *in_batch)].add(hidden)
    np.add.at(by_cell, (cell, *in_batch), hidden)
    return by_cell


def _scanned(material: Any, nodes: Nodes, table: _Table) -> Numbers:
    """Probe every cell evenly, and take the mean of what is hidden in it."""
    cells = nodes.size - 1
    fractions = (np.arange(_SCAN) + 0.5) / _SCAN
    blocks = min(math.ceil(_SCAN * table.shown.size / _MOST_PROBES), _SCAN)
    taps = namespace(table.eps).stack([table.eps[tap : tap + cells] for tap in range(4)])
    total = np.zeros(())
    for block in np.array_split(fractions, blocks):
        place = _along_first_axis(block[:, None] + np.arange(cells), nodes)
        eps = _permittivity(material, nodes.frequency(place))
        cubic = namespace(taps).tensordot(np.stack(_cubic_weights(block), -1), taps, 1)
        misfit = abs(eps.reshape(cubic.shape) - cubic).max(-1)
        total = total + beyond(misfit, table.shown, table.size).sum(0)
    return total / _SCAN
