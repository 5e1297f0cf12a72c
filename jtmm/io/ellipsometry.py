"""`read_ellipsometry`: Ψ and Δ from the exports of ellipsometers."""

import re

import equinox as eqx
import numpy as np

from jtmm.io.labels import Label, bare_unit, check, given_unit, spectral_column, understand, wavelengths
from jtmm.io.layout import Block, Skipped, lay_out
from jtmm.io.text import Source, excerpt, read_lines, reading
from jtmm.materials.coverage import interval
from jtmm.units import deg

_NUMBER = r"\d+(?:[.,]\d+)?"
_NOTED_ANGLE = re.compile(
    rf"\W*(?:aoi|angle(?: of incidence)?|inciden(?:t|ce) angle)(?: ?\((?:deg|°)\))?[\s:=,;\"]+({_NUMBER})"
    r"\s*(?:°|deg\w*)?[\s,;\"]*",
    re.IGNORECASE,
)


class Measurement(eqx.Module):
    """Ψ and Δ at points of wavelength and angle: four flat arrays in metres and radians, with 0 ≤ Δ < 2π.

    An empty cell is NaN. `skipped` has the number and the text of each line that may be data and was not read.
    """

    wavelength: np.ndarray
    angle: np.ndarray
    psi: np.ndarray
    delta: np.ndarray
    skipped: Skipped = eqx.field(static=True)

    def __repr__(self) -> str:
        if not isinstance(self.wavelength, np.ndarray):
            return f"Measurement({self.wavelength!r}, {self.angle!r}, {self.psi!r}, {self.delta!r})"
        span = interval(np.fmin.reduce(self.wavelength, None), np.fmax.reduce(self.wavelength, None))
        angles = f"{np.fmin.reduce(self.angle, None) / deg:g}° to {np.fmax.reduce(self.angle, None) / deg:g}°"
        skipped = f", {len(self.skipped)} lines skipped" if self.skipped else ""
        return f"<Measurement: {self.wavelength.size} points, {span}, {angles}{skipped}>"


def read_ellipsometry(path: Source, *, unit: float | str | None = None) -> Measurement:
    """Read a Woollam, Sentech or Accurion text export, or columns named wavelength, angle, psi and delta.

    `unit` is for a file that names none: a length such as `nm`, or `"eV"` or `"1/cm"`.

    Raises:
        ValueError: The columns or their unit cannot be told, or a value is impossible.
    """
    given = given_unit(unit)
    with reading(path) as remarks:
        layout = lay_out(read_lines(path))
        block = layout.only_block()
        names = _sentech(block) or _woollam(block, layout.notes) or block.names
        columns = _points(block._replace(names=names), layout.notes, given)
        remarks += layout.remarks()
    for column in columns:
        column.setflags(write=False)
    wavelength, angle, psi, delta = columns
    return Measurement(wavelength, angle, psi, delta, layout.skipped)


def _sentech(block: Block) -> tuple[str, ...]:
    """The names that `; WAVELENGTH 50 50 70 70` stands for: Ψ and Δ at each angle."""
    axis, *angles = block.names
    if not angles or not all(re.fullmatch(_NUMBER, angle) for angle in angles):
        return ()
    if angles[::2] != angles[1::2]:
        raise ValueError(
            f"the header's angles, {excerpt(' '.join(angles))}, are not in pairs. Export Ψ and Δ for each angle."
        )
    return (axis, *(f"{quantity} {angle}" for angle in angles[::2] for quantity in ("psi", "delta")))


def _woollam(block: Block, notes: list[str]) -> tuple[str, ...]:
    """The names of a Woollam file's columns. It has a line that starts with the unit, and fixes their order."""
    quantities = [understand(name).quantity for name in block.names]
    tags = set(block.labels)
    starts = [re.split(r"[\s,;]+", note.replace('"', "").strip().lower()) for note in notes]
    marked = tags == {"E"} or any("vasemethod[" in note.lower() for note in notes)
    marked |= any(bare_unit(first) and " ".join(rest).strip() in ("", "psi delta") for first, *rest in starts)
    own_order = "angle" in quantities or ("psi" in quantities and quantities[2:4] != ["psi", "delta"])
    if not marked or own_order or len(quantities) < 4 or {"n", "k", "e1", "wavelength"} & set(quantities):
        return ()
    if not tags <= {"", "E"}:
        raise ValueError(
            f"the rows from line {block.lines[0]} are marked {excerpt(max(tags))}, so they are not Ψ and Δ. "
            "Read them with `read_table`."
        )
    axis = block.names[0] if bare_unit(block.names[0]) else "wavelength"
    return (axis, "angle", "psi", "delta") + ("",) * (len(block.names) - 4)


def _points(block: Block, notes: list[str], given: str | None) -> list[np.ndarray]:
    """Wavelength, angle, Ψ and Δ from named columns, one pair of Ψ and Δ columns after the other."""
    labels = [understand(name) for name in block.names]
    angles, psis, deltas = (
        [index for index, label in enumerate(labels) if label.quantity == quantity and not label.rest]
        for quantity in ("angle", "psi", "delta")
    )
    stated = [labels[index].angle for index in psis]
    partners = {labels[index].angle: index for index in deltas}
    if not psis or len(angles) > 1 or not len(psis) == len(deltas) == len(partners) or set(stated) != set(partners):
        found = f"are {excerpt(', '.join(block.names))}" if any(block.names) else "have no names"
        raise ValueError(
            f"the columns from line {block.lines[0]} {found}, which does not tell Ψ and Δ. Name them "
            "'wavelength (nm)', 'angle', 'psi' and 'delta', or in pairs such as 'psi 70' and 'delta 70'."
        )
    axis = spectral_column(block.names)
    wavelength = wavelengths(block.values[:, axis], block.lines, block.names[axis], notes, given)

    parts = []
    for index, angle in zip(psis, stated, strict=True):
        if angle is None and angles:
            (incidence,) = _radians(block, labels, angles)
        else:
            incidence = np.full(len(wavelength), (_noted_angle(notes) if angle is None else angle) * deg)
        psi, delta = _radians(block, labels, [index, partners[angle]])
        for name, values in (("the angle", incidence), ("Ψ", psi)):
            check(values / deg, (values >= 0) & (values <= 90.0001 * deg), block.lines, name, "from 0° to 90°")
        check(delta / deg, abs(delta) <= 720 * deg, block.lines, "Δ", "within ±720°")
        # The first remainder rounds a tiny negative Δ up to 2π itself.
        parts.append((wavelength, incidence, psi, delta % (2 * np.pi) % (2 * np.pi)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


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


def _noted_angle(notes: list[str]) -> float:
    """The angle in degrees from a line such as `AOI: 70`."""
    found = {float(match[1].replace(",", ".")) for note in notes if (match := _NOTED_ANGLE.fullmatch(note[:200]))}
    if len(found) != 1 or min(found) < np.pi / 2:
        raise ValueError("the angle of incidence cannot be told. Add a column 'angle', or one line 'AOI: 70' on top.")
    return found.pop()
