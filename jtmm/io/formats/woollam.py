"""Measurements from Woollam's WVASE and CompleteEASE.

Under a title stands the unit of the wavelength. Each row then has its kind, which Ψ and Δ may lack, the wavelength, the
angle, and its values with their errors. In a series, which has the line `Dynamic`, the time comes last.
"""

import re
from collections import Counter, defaultdict

import numpy as np

from jtmm.io.contents import Block, Contents, Format, joined
from jtmm.io.labels import SMALLEST_ANGLE, bare_unit, check, is_spectral, understand, words_of
from jtmm.io.plain import one_table
from jtmm.io.text import Line, excerpt

# The kinds that hold Ψ and Δ of reflected light. Of several in one file, the first is read.
_ANGLES = "E", "", "AnE", "Eb", "AnEb"
_ELEMENT = re.compile(r"(mm(?!11)[1-4][1-4])b?")  # mm11 is an intensity, by which the others are divided
_KNOWN = re.compile(r"(?i:dpol)\w*|[ups][RT][br]?|E[bT]?|A(?:nE|ps|sp)\w?|mm\d\d\w?")
_NAMED = "wavelength", "energy", "angle", "psi", "delta", "n", "k", "e1", "e2"
_ROW = re.compile(r"(?:([A-Za-z]\w*)[\s,;|]+)?(?:(?:[-+]?\.?\d[\d.eE+-]*|(?i:-?inf|nan))(?:[\s,;|]+|$)){3}")


def _kind(line: Line) -> str | None:
    """The kind of a row, which is empty if it has no mark, or None for any other line."""
    row = _ROW.match(line.bare[:200])
    if row is None:
        return None
    (kind,) = row.groups(default="")
    return kind


def _unit(line: Line) -> tuple[str, bool] | None:
    """If this is the line of the unit, that unit, and whether the values are tan Ψ and cos Δ."""
    first, *rest = words_of(line)
    rest = " ".join(rest).lower()
    if rest in ("", "trig", "psi delta") and is_spectral(bare_unit(first)):
        return first, rest == "trig"
    return None


def _is_marked(head: list[Line]) -> bool:
    first = next((place for place, line in enumerate(head) if _kind(line) is not None), None)
    if any("vasemethod[" in line.text.lower() for line in head[:first]):
        return True
    if first is None:
        return False
    above = head[:first]
    marks = set(filter(None, map(_kind, head[first:])))
    quantities = [understand(word).quantity for line in above[-2:] for word in words_of(line)]
    if sum(quantity in _NAMED for quantity in quantities) > 2:
        return False  # the columns have names of their own
    if _kind(head[first]) in marks and all(map(_KNOWN.fullmatch, marks)):
        return True
    if not any(map(_unit, above)):
        return False
    return _has_angles([line for line in head if _kind(line) == _kind(head[first])])


def _has_angles(rows: list[Line]) -> bool:
    """Whether rows start with a wavelength and an angle, of which an ellipsometer holds one while it scans the other.

    A unit above four columns is no mark by itself: they could be n and k of two films.
    """
    points = []
    for row in rows:
        numbers = [word for word in words_of(row) if not word[:1].isalpha()]
        if len(numbers) >= 4 and re.fullmatch(r"\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?", numbers[1]):
            points.append((numbers[0], float(numbers[1].replace(",", "."))))
    if not points or not all(SMALLEST_ANGLE <= angle <= 90 for _, angle in points):
        return False
    if len(points) == 1:
        return True
    wavelengths, angles = zip(*points, strict=True)
    return min(len(set(wavelengths)), len(set(angles))) <= (len(points) + 1) // 2


class _Export:
    """The rows of a file by their kind."""

    def __init__(self, lines: list[Line]) -> None:
        self.rows: dict[str, list[Line]] = defaultdict(list)
        self.rest: list[Line] = []
        for line in lines:
            kind = _kind(line)
            if kind is None:
                self.rest.append(line)
            else:
                self.rows[kind].append(line)
        units = {unit: line for line in self.rest if (unit := _unit(line))}
        if len(units) > 1:
            raise ValueError(f"{max(units.values())} gives a second unit. Save each measurement as its own file.")
        self.unit, self.is_trig = next(iter(units), ("wavelength", False))
        self.is_series = any(line.bare.lower() == "dynamic" for line in self.rest)
        self.angles = next((kind for kind in _ANGLES if kind in self.rows), None)

    def read(self, kind: str, *, with_rest: bool = True) -> Contents:
        """The rows of one kind, with names. The lines that are of no kind are read beside them, to report bad rows."""
        lines = self.rows.get(kind, [])
        holds_angles = kind in _ANGLES and kind in self.rows
        if with_rest:
            lines = sorted(lines + self.rest)
        table = one_table(lines)
        block = table.only_block()
        if odd := [number for number, label in zip(block.lines, block.labels, strict=True) if label != kind]:
            raise ValueError(f"line {odd[0]} is unlike the rows around it. Correct it, or put # in front of it.")
        if "angle" in [understand(name).quantity for name in block.names]:
            return table
        if not holds_angles:
            values = [kind]
        elif self.is_trig:
            values = ["tan Psi", "cos Delta"]
        else:
            values = ["Psi", "Delta", "Psi error", "Delta error"]
        names = [self.unit, "angle (deg)", *values, *[""] * len(block.names)][: len(block.names)]
        if self.is_series:
            # Values come with as many errors, or with none. Ψ and Δ, and a Mueller element, have two values.
            if (holds_angles or _ELEMENT.fullmatch(kind)) and len(names) not in (5, 7):
                raise ValueError(
                    f"the file is a series, by its line 'Dynamic', but the {len(names)} numbers of line "
                    f"{block.lines[0]} do not end in a time. Export it again."
                )
            names[-1] = "time"
        return table._replace(blocks=[block._replace(names=tuple(names))])

    def besides(self, table: Contents, kinds: list[str]) -> Contents:
        """With the rows of all other kinds as strays."""
        others = [line for kind, rows in self.rows.items() if kind not in kinds for line in rows]
        return table._replace(strays=[*table.strays, *others])


def _table(lines: list[Line]) -> Contents:
    export = _Export(lines)
    kind = export.angles
    if kind is None:
        kind = next(iter(export.rows), "")
    return export.besides(export.read(kind), [kind])


def _ellipsometry(lines: list[Line]) -> Contents:
    export = _Export(lines)
    kinds = [kind for kind in export.rows if kind == export.angles or _ELEMENT.fullmatch(kind)]
    kinds.sort(key=lambda kind: kind != export.angles)
    if not kinds:
        raise ValueError(
            f"the rows of this Woollam export are marked {excerpt(' '.join(export.rows))}, so they are not Ψ "
            "and Δ, or Mueller elements, of reflected light. R or T in a mark is a reflectance or a transmittance. "
            "Read them with `read_table`."
        )
    parts = [export.read(kind, with_rest=kind == kinds[0]) for kind in kinds]
    blocks = [_measured(part.only_block(), export.is_trig) for part in parts]
    if len(blocks) > 1:
        blocks = [_by_point(blocks)]
    table = export.besides(joined(blocks, parts), kinds)
    if any("transmissionmeas=1" in line.text.lower() for line in export.rest):
        return table._replace(remarks=["this was measured in transmission, and `ellipsometry` models reflection."])
    return table


def _measured(block: Block, is_trig: bool) -> Block:
    """The wavelength, the angle, Ψ and Δ or one Mueller element, and any time."""
    columns = dict(zip(block.names, block.values.T, strict=True))
    if element := _ELEMENT.fullmatch(block.labels[0]):
        kept = dict(zip((*block.names[:2], element[1]), block.values.T, strict=False))
        if "time" in columns:
            kept["time"] = columns["time"]
        return Block.of(kept, block.lines)
    if not is_trig or "cos Delta" not in columns:
        return block
    cosine = columns["cos Delta"]
    check(cosine, abs(cosine) <= 1, block.lines, "cos Δ", "from −1 to 1")
    values = block.values.copy()
    values[:, 2] = np.arctan(columns["tan Psi"])
    values[:, 3] = np.arccos(cosine)
    return block._replace(names=(*block.names[:2], "Psi (rad)", "Delta (rad)", *block.names[4:]), values=values)


def _by_point(blocks: list[Block]) -> Block:
    """One row for each wavelength, angle and time. A point that was measured again gets another."""
    places: dict[tuple[float, ...], int] = {}
    lines: dict[int, int] = {}
    rows = []
    for block in blocks:
        seen: Counter[tuple[float, ...]] = Counter()
        axes = [0, 1, *(place for place, name in enumerate(block.names) if name == "time")]
        rows.append([])
        for point, line in zip(map(tuple, block.values[:, axes].tolist()), block.lines, strict=True):
            seen[point] += 1
            rows[-1].append(place := places.setdefault((*point, seen[point]), len(places)))
            lines.setdefault(place, line)
    columns: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(places), np.nan))
    for block, of_block in zip(blocks, rows, strict=True):
        for name, values in zip((*blocks[0].names[:2], *block.names[2:]), block.values.T, strict=True):
            columns[name][of_block] = values
    return Block.of(columns, list(lines.values()))


FORMAT = Format("a measurement from a Woollam instrument", _is_marked, _table, _ellipsometry)
