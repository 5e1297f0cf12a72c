"""`read_ellipsometry`: Ψ and Δ, and Mueller matrices, from the exports of ellipsometers."""

import re
from collections.abc import Iterator, Sequence

import equinox as eqx
import numpy as np

from jtmm.io.contents import Block, Skipped
from jtmm.io.formats import contents
from jtmm.io.labels import Label, check, given_unit, other_kind, spectral_column, understand, wavelengths
from jtmm.io.text import Source, excerpt, read_lines, reading
from jtmm.materials.coverage import interval
from jtmm.units import deg

_NUMBER = r"\d+(?:[.,]\d+)?"
_ELEMENT = re.compile(r"(?:mueller|mm?)[ _]?([1-4])([1-4])", re.IGNORECASE)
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
    """

    wavelength: np.ndarray
    angle: np.ndarray
    psi: np.ndarray
    delta: np.ndarray
    skipped: Skipped = eqx.field(static=True)
    mueller: np.ndarray

    def __repr__(self) -> str:
        if not isinstance(self.wavelength, np.ndarray):
            return f"Measurement({self.wavelength!r}, {self.angle!r}, {self.psi!r}, {self.delta!r})"
        span = interval(np.fmin.reduce(self.wavelength, None), np.fmax.reduce(self.wavelength, None))
        angles = f"{np.fmin.reduce(self.angle, None) / deg:g}° to {np.fmax.reduce(self.angle, None) / deg:g}°"
        skipped = f", {len(self.skipped)} lines skipped" if self.skipped else ""
        return f"<Measurement: {self.wavelength.size} points, {span}, {angles}{skipped}>"


def read_ellipsometry(path: Source, *, unit: float | str | None = None) -> Measurement:
    """Read a Woollam, Horiba, Sentech or Accurion text export, or columns named wavelength, angle, psi and delta.

    `unit` is for a file that names none: a length such as `nm`, or `"eV"` or `"1/cm"`.

    Raises:
        ValueError: The file is of another kind, the columns or their unit cannot be told, or a value is impossible.
    """
    given = given_unit(unit)
    with reading(path) as remarks:
        found = contents(read_lines(path), "ellipsometry")
        parts = [part for block in found.blocks for part in _points(block, found.notes, given)]
        remarks += found.warnings()
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    for column in columns:
        column.setflags(write=False)
    wavelength, angle, psi, delta, mueller = columns
    return Measurement(wavelength, angle, psi, delta, found.skipped, mueller)


def _points(block: Block, notes: Sequence[str], given: str | None) -> Iterator[tuple[np.ndarray, ...]]:
    """The wavelength, the angle, Ψ, Δ and the Mueller matrix, for each pair of columns of Ψ and Δ."""
    labels, mueller = [understand(name) for name in block.names], _mueller(block)
    angles, psis, deltas = (
        [index for index, label in enumerate(labels) if label.quantity == quantity and not label.rest]
        for quantity in ("angle", "psi", "delta")
    )
    stated = [labels[index].angle for index in psis]
    partners = {labels[index].angle: index for index in deltas}
    in_pairs = len(psis) == len(deltas) == len(partners) and set(stated) == set(partners)
    if len(angles) > 1 or not in_pairs or not (len(psis) >= 1 if np.isnan(mueller).all() else len(psis) <= 1):
        found = f"are {excerpt(', '.join(block.names))}" if any(block.names) else "have no names"
        raise ValueError(
            f"the columns from line {block.lines[0]} {found}, which does not tell Ψ and Δ. "
            f"{'' if psis else other_kind(block.names) + ' '}For ellipsometry, name them 'wavelength (nm)', 'angle', "
            "'psi' and 'delta', or in pairs such as 'psi 70' and 'delta 70'."
        )
    axis = spectral_column(block.names)
    wavelength = wavelengths(block.values[:, axis], block.lines, block.names[axis], notes, given)

    for index, angle in zip(psis or [None], stated or [None], strict=True):
        if angle is None and angles:
            (incidence,) = _radians(block, labels, angles)
        else:
            incidence = np.full(len(wavelength), (_noted_angle(notes) if angle is None else angle) * deg)
        psi, delta = [np.nan * wavelength] * 2 if index is None else _radians(block, labels, [index, partners[angle]])
        for name, values in (("the angle", incidence), ("Ψ", psi)):
            check(values / deg, (values >= 0) & (values <= 90.0001 * deg), block.lines, name, "from 0° to 90°")
        check(delta / deg, abs(delta) <= 720 * deg, block.lines, "Δ", "within ±720°")
        # The first remainder rounds a tiny negative Δ up to 2π itself.
        yield wavelength, incidence, psi, delta % (2 * np.pi) % (2 * np.pi), mueller


def _mueller(block: Block) -> np.ndarray:
    """The matrices of the columns with names such as `m12`, divided by m11. Where that is 0, nothing was measured."""
    matrices, named = np.full((len(block.lines), 4, 4), np.nan), set()
    for name, values in zip(block.names, block.values.T, strict=True):
        if element := _ELEMENT.fullmatch(name):
            if (place := (int(element[1]) - 1, int(element[2]) - 1)) in named:
                raise ValueError(f"two columns hold the element {excerpt(name)}. Save each angle as its own file.")
            named.add(place)
            matrices[:, *place] = np.where(np.isinf(values), np.nan, values)
    if (0, 0) not in named:
        matrices[~np.isnan(matrices).all((1, 2)), 0, 0] = 1
    with np.errstate(over="ignore"):
        return matrices / np.where(matrices[:, :1, :1] > 0, matrices[:, :1, :1], np.nan)


def _radians(block: Block, labels: list[Label], columns: list[int]) -> list[np.ndarray]:
    """Columns of angles. Without a unit they are degrees, unless all are so small that they could be radians."""
    units = [labels[column].unit for column in columns]
    values = [np.clip(block.values[:, column], -1e300, 1e300) for column in columns]
    shared = next((unit for unit in units if unit), None)
    small = not any((abs(column) > limit).any() for column, limit in zip(values, (1.571, 6.284), strict=False))
    if (shared is None and small) or not set(units) <= {None, "deg", "rad"}:
        names = excerpt(", ".join(block.names[column] for column in columns))
        raise ValueError(
            f"the values of {names} from line {block.lines[0]} may not be degrees. Put (deg) or (rad) in the header."
        )
    return [column * (1.0 if (unit or shared) == "rad" else deg) for column, unit in zip(values, units, strict=True)]


def _noted_angle(notes: Sequence[str]) -> float:
    """The angle in degrees from a line such as `AOI: 70`."""
    found = {float(match[1].replace(",", ".")) for note in notes if (match := _NOTED_ANGLE.fullmatch(note[:200]))}
    if len(found) != 1 or min(found) < np.pi / 2:
        raise ValueError("the angle of incidence cannot be told. Add a column 'angle', or one line 'AOI: 70' on top.")
    return found.pop()
