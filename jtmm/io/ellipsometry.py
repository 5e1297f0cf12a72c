"""`read_ellipsometry`: Ψ and Δ, and Mueller matrices, from the exports of ellipsometers."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from jtmm.io.columns import Choice, checked_choice, labels_of, listed
from jtmm.io.contents import Block, Skipped
from jtmm.io.files import read_lines
from jtmm.io.formats import contents
from jtmm.io.labels import ELEMENTS, Label, check, given_unit, other_kind, places_of, spectral_column, wavelengths
from jtmm.io.text import Source, excerpt, reading
from jtmm.materials.coverage import interval
from jtmm.units import deg

_NCS = "n", "c", "s"
_MEASURED = "psi", "delta", *_NCS, *ELEMENTS
_QUANTITIES = "wavelength", "energy", "angle", "time", "x", "y", *_MEASURED
_KEYS = "'wavelength', 'energy', 'angle', 'psi', 'delta', 'N', 'C', 'S', 'm11' to 'm44', 'time', 'x' and 'y'"
_OFFER = "Say which column holds what, as in `columns={'wavelength': 0, 'angle': 1, 'psi': 2, 'delta': 3}`."
_NUMBER = r"\d+(?:[.,]\d+)?"
_NOTED_ANGLE = re.compile(
    rf"\W*(?:aoi|angle(?: of incidence)?|inciden(?:t|ce) angle)(?: ?\((?:deg|°)\))?[\s:=,;\"]+({_NUMBER})"
    r"\s*(?:°|deg\w*)?[\s,;\"]*",
    re.IGNORECASE,
)


class Measurement(eqx.Module):
    """Ψ and Δ at points of wavelength and angle: four flat arrays in metres and radians, with 0 ≤ Δ < 2π.

    What was not measured is NaN, as an empty cell is.

    Attributes:
        skipped: The number and the text of each line that may be data and was not read.
        mueller: The Mueller matrices over their first element, shaped (points, 4, 4).
        time: For a series, when each point was measured, in the file's unit.
        position: For a map, x and y of each point in the file's unit, shaped (points, 2).
    """

    wavelength: np.ndarray
    angle: np.ndarray
    psi: np.ndarray
    delta: np.ndarray
    skipped: Skipped = eqx.field(static=True)
    mueller: np.ndarray
    time: np.ndarray
    position: np.ndarray

    def __repr__(self) -> str:
        if not isinstance(self.wavelength, np.ndarray):
            return f"Measurement({self.wavelength!r}, {self.angle!r}, {self.psi!r}, {self.delta!r})"
        span = interval(np.fmin.reduce(self.wavelength, None), np.fmax.reduce(self.wavelength, None))
        angles = f"{np.fmin.reduce(self.angle, None) / deg:g}° to {np.fmax.reduce(self.angle, None) / deg:g}°"
        if self.skipped:
            skipped = f", {len(self.skipped)} lines skipped"
        else:
            skipped = ""
        return f"<Measurement: {self.wavelength.size} points, {span}, {angles}{skipped}>"


class _Points(NamedTuple):
    """The arrays of a `Measurement`, for one set of columns."""

    wavelength: np.ndarray
    angle: np.ndarray
    psi: np.ndarray
    delta: np.ndarray
    mueller: np.ndarray
    time: np.ndarray
    position: np.ndarray


def read_ellipsometry(
    path: Source,
    *,
    unit: float | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    sheet: str | int | None = None,
) -> Measurement:
    """Read a Woollam, Horiba, Sentech or Accurion export, or columns named wavelength, angle, psi and delta.

    Args:
        path: A text file, or an .xlsx workbook.
        unit: For a file that names none: a length such as `nm`, 1.0 for metres, or `"eV"` or `"1/cm"`.
        columns: Which column holds what, by name or by number from 0, as in
            `{"wavelength": 0, "angle": 1, "psi": 2, "delta": 3}`. A key may add a unit or an angle: `"psi (rad)"`,
            `"psi 70"`.
        sheet: For a workbook with several tables, a sheet's name or its number from 0.

    Raises:
        ValueError: The file is of another kind, the columns or their unit cannot be told, or a value is impossible.
    """
    unit = given_unit(unit)
    choice = checked_choice(columns, _QUANTITIES, _KEYS)
    with reading(path) as remarks:
        file = contents(read_lines(path, sheet), "ellipsometry", has_columns=bool(choice))
        parts = [points for block in file.blocks for points in _points(block, choice, file.notes, unit)]
        remarks += file.warnings()
    arrays = {name: np.concatenate([getattr(points, name) for points in parts]) for name in _Points._fields}
    for array in arrays.values():
        array.setflags(write=False)
    return Measurement(**arrays, skipped=file.skipped)


def _points(block: Block, choice: Choice, notes: Sequence[str], unit: str | None) -> Iterator[_Points]:
    """The points of a block, for each angle that has columns of its own."""
    labels = labels_of(block, choice)
    sets = _sets_of_columns(block, labels)
    axis = spectral_column(labels, _OFFER)
    wavelength = wavelengths(block.values[:, axis], block.lines, labels[axis], notes, unit)
    time = _only_column(block, labels, "time")
    position = np.column_stack([_only_column(block, labels, "x"), _only_column(block, labels, "y")])
    if np.isnan(position).all(axis=0).any():
        position[:] = np.nan  # a lone column `x` or `y` may be anything

    for named_angle, places in sets.items():
        angle = _incidence(block, labels, named_angle, notes)
        psi, delta = _psi_and_delta(block, labels, places)
        for name, values in (("the angle", angle), ("Ψ", psi)):
            check(values / deg, (values >= 0) & (values <= 90.0001 * deg), block.lines, name, "from 0° to 90°")
        check(delta / deg, abs(delta) <= 720 * deg, block.lines, "Δ", "within ±720°")
        # The first remainder rounds a tiny negative Δ up to 2π itself.
        delta = delta % (2 * np.pi) % (2 * np.pi)
        yield _Points(wavelength, angle, psi, delta, _mueller(block, places), time, position)


def _sets_of_columns(block: Block, labels: list[Label]) -> dict[float | None, dict[str, int]]:
    """The column of each measured quantity, for each angle that the names give. Names with no angle are under None."""
    quantities = {label.quantity for label in labels if not label.rest or label.angle is not None}
    wanted = set(_MEASURED)
    if {"psi", "delta"} <= quantities or not set(_NCS) <= quantities:
        wanted -= set(_NCS)  # one of these letters alone may be anything

    sets: dict[float | None, dict[str, int]] = defaultdict(dict)
    for place, label in enumerate(labels):
        if label.quantity in wanted and (not label.rest or label.angle is not None):
            if label.quantity in sets[label.angle]:
                raise ValueError(f"two columns are named {excerpt(label.name)}. {_OFFER}")
            sets[label.angle][str(label.quantity)] = place
    if len(sets) == 2 and None in sets and sets[None].keys() <= set(ELEMENTS):
        elements = sets.pop(None)  # they belong to the file's only angle
        next(iter(sets.values())).update(elements)

    forms = [places.keys() - set(ELEMENTS) for places in sets.values()]
    if not sets or any(form not in (set(), {"psi", "delta"}, set(_NCS)) for form in forms):
        advice = _OFFER
        if not sets:
            advice = f"{other_kind(block.names)} {_OFFER}"
        raise ValueError(
            f"the columns from line {block.lines[0]} {listed(block)}, which does not tell Ψ and Δ. {advice}"
        )
    return sets


def _only_column(block: Block, labels: list[Label], quantity: str) -> np.ndarray:
    """The column of a quantity that a file need not have, or else NaN."""
    places = places_of(quantity, labels)
    if len(places) != 1:
        return np.full(len(block.lines), np.nan)
    return block.values[:, places[0]]


def _incidence(block: Block, labels: list[Label], named_angle: float | None, notes: Sequence[str]) -> np.ndarray:
    """The angle of each row in radians: from the columns' names, else from its own column, else from the notes."""
    places = places_of("angle", labels)
    if named_angle is not None:
        return np.full(len(block.lines), named_angle * deg)
    if len(places) > 1:
        raise ValueError(f"{len(places)} columns hold an angle. {_OFFER}")
    if places:
        return _radians(block, labels, places)[0]
    return np.full(len(block.lines), _noted_angle(notes) * deg)


def _psi_and_delta(block: Block, labels: list[Label], places: dict[str, int]) -> list[np.ndarray]:
    """Ψ and Δ in radians, or NaN where only Mueller elements were measured."""
    if "psi" in places:
        return _radians(block, labels, [places["psi"], places["delta"]])
    if "n" in places:
        return _from_ncs(block.values[:, [places[quantity] for quantity in _NCS]], block.lines)
    return [np.full(len(block.lines), np.nan)] * 2


def _from_ncs(values: np.ndarray, lines: np.ndarray) -> list[np.ndarray]:
    """Ψ and Δ from N = cos 2Ψ, C = sin 2Ψ cos Δ and S = sin 2Ψ sin Δ.

    Only their ratios are used, since a sample that depolarises shrinks all three alike.
    """
    n, c, s = np.clip(values, -1e100, 1e100).T
    norm = n**2 + c**2 + s**2
    check(norm, (norm > 0) & (norm < 1.5), lines, "N² + C² + S²", "near 1, or less for a sample that depolarises")
    return [np.arctan2(np.hypot(c, s), n) / 2, np.arctan2(s, c)]


def _mueller(block: Block, places: dict[str, int]) -> np.ndarray:
    """The Mueller matrices, divided by m11. Where that is 0, nothing was measured."""
    elements = np.full((len(block.lines), len(ELEMENTS)), np.nan)
    for index, element in enumerate(ELEMENTS):
        if element in places:
            elements[:, index] = block.values[:, places[element]]
    elements[np.isinf(elements)] = np.nan
    if "m11" not in places:
        elements[~np.isnan(elements).all(axis=1), 0] = 1
    intensity = elements[:, :1]
    with np.errstate(over="ignore"):
        return (elements / np.where(intensity > 0, intensity, np.nan)).reshape(-1, 4, 4)


def _radians(block: Block, labels: list[Label], columns: list[int]) -> list[np.ndarray]:
    """Columns of angles. Without a unit they are degrees, unless all are so small that they could be radians."""
    units = [labels[column].unit for column in columns]
    values = [np.clip(block.values[:, column], -1e300, 1e300) for column in columns]
    shared = next((unit for unit in units if unit), None)
    small = not any((abs(column) > limit).any() for column, limit in zip(values, (1.571, 6.284), strict=False))
    if (shared is None and small) or not set(units) <= {None, "deg", "rad"}:
        names = excerpt(", ".join(labels[column].name for column in columns))
        raise ValueError(
            f"the values of {names} from line {block.lines[0]} may not be degrees. Put (deg) or (rad) after their "
            "names, in the header or in the keys of `columns=`."
        )
    radians = []
    for column, unit in zip(values, units, strict=True):
        if unit is None:  # it has that of the other column
            unit = shared
        if unit == "rad":
            radians.append(column)
        else:
            radians.append(column * deg)
    return radians


def _noted_angle(notes: Sequence[str]) -> float:
    """The angle in degrees from a line such as `AOI: 70`."""
    angles = {float(match[1].replace(",", ".")) for note in notes if (match := _NOTED_ANGLE.fullmatch(note[:200]))}
    if len(angles) != 1 or min(angles) < np.pi / 2:
        raise ValueError(
            "the angle of incidence cannot be told. Put a line 'AOI: 70' on top, or give it as in "
            "`columns={'angle': 1}` or `columns={'psi 70': 1, 'delta 70': 2}`."
        )
    return angles.pop()
