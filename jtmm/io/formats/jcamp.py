"""JCAMP-DX, after McDonald and Wilks, Appl. Spectrosc. 42, 151 (1988): records `##NAME=value`, in one block or several.

The `jcamp` package is not used, because it passes over bad rows, and only prints the checks that fail.
"""

import re
from collections.abc import Iterator

import numpy as np

from jtmm.io.contents import Block, Contents, Format, require_count
from jtmm.io.text import Line, excerpt

Records = dict[str, list[Line]]
"""The lines of each record of a block. The first holds what follows the sign =."""

_DATA = "XYDATA", "XYPOINTS", "PEAKTABLE"
_MOST_POINTS = 10**7
_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]\d+)?"
_TOKEN = re.compile(rf"{_PLAIN}|[@A-Ia-i%J-Rj-r]\d*\.?\d*|[S-Zs]\d*|\?")
# In the compressed forms a letter stands for a sign and a first digit: of a value, a difference, or a count of repeats.
_VALUES, _DIFFERENCES, _REPEATS = (
    dict(zip(letters, map(str, digits), strict=True))
    for letters, digits in (
        ("ihgfedcba@ABCDEFGHI", range(-9, 10)),
        ("rqponmlkj%JKLMNOPQR", range(-9, 10)),
        ("STUVWXYZs", range(1, 10)),
    )
)


def _blocks(lines: list[Line]) -> list[Records]:
    blocks: list[Records] = [{}]
    record: list[Line] = []
    for line in lines:
        text = line.bare.partition("$$")[0].strip()
        if text.startswith("##"):
            name, _, value = text.partition("=")
            name = re.sub(r"[\W_]", "", name.replace("$", "X")).upper()
            record = [Line(line.number, value.strip(" \t,;"))]
            if name == "TITLE" or (name in _DATA and blocks[-1].keys() & _DATA):
                blocks.append({})
            blocks[-1][name] = record
        elif text:
            record.append(Line(line.number, text))
    return blocks


def _text(records: Records, name: str, default: str = "") -> str:
    if name in records:
        return records[name][0].text
    return default


def _number(records: Records, name: str, default: str = "") -> float:
    try:
        return float((_text(records, name) or default).replace(",", "."))
    except ValueError:
        raise ValueError(f"##{name} is {excerpt(_text(records, name))}, and must be a number. Correct it.") from None


def _pairs(rows: list[Line]) -> Iterator[tuple[float, float, int]]:
    """x, y and the line of each point of `(XY..XY)`. A comma parts numbers, as a blank or a semicolon does."""
    for row in rows:
        cells = re.split(r"[\s,;]+", row.text)
        try:
            numbers = [float(cell.replace("?", "nan")) for cell in cells]
            yield from [(x, y, row.number) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
        except ValueError:
            raise ValueError(f"{row} is not pairs of numbers. Correct it, or put $$ in front of it.") from None


def _ordinates(row: Line, most: float) -> tuple[str, list[float], bool]:
    """The x of a row of `(X++(Y..Y))`, its values of y, and whether the last of them is given as a difference."""
    tokens = _TOKEN.findall(row.text)
    values = []
    step = None
    leftover = _TOKEN.sub("", row.text).strip(" \t,;")
    if leftover or len(tokens) < 2 or not re.fullmatch(_PLAIN, tokens[0]) or tokens[1][0] in _DIFFERENCES | _REPEATS:
        raise ValueError(f"{row} is not an x and its values of y. Correct it, or put $$ in front of it.")
    for token in tokens[1:]:
        first = token[0]
        rest = token[1:]
        if first in _REPEATS:
            if len(values) + (count := float(_REPEATS[first] + rest)) > most + 2:
                raise ValueError(f"{row} repeats a value more often than ##NPOINTS allows.")
            increment = 0
            if step is not None:  # what repeats is a difference, and not a value
                increment = step
            values += [values[-1] + increment * times for times in range(1, int(count))]
        elif first in _DIFFERENCES:
            values.append(values[-1] + (step := float(_DIFFERENCES[first] + rest)))
        elif first == "?":
            values.append(np.nan)
            step = None
        else:
            values.append(float(_VALUES.get(first, first) + rest))
            step = None
    return tokens[0], values, step is not None


def _evenly_spaced(records: Records, rows: list[Line]) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """x, y and the lines of `(X++(Y..Y))`. Each row's own x is a check on where it stands."""
    y = []
    lines = []
    starts = []
    repeats = False
    most = min(_number(records, "NPOINTS", str(len(rows))), _MOST_POINTS)
    for row in rows:
        x, values, ends_in_difference = _ordinates(row, most - len(y))
        if repeats and not np.isclose(values[0], y[-1]):  # such a row starts with the last value again
            raise ValueError(
                f"{row} does not start with the value that the row above ends with. A row is lost or damaged."
            )
        starts.append((len(y) - repeats, float(x), 0.5 / 10 ** len(x.partition(".")[2]), row))
        y += values[repeats:]
        lines += [row.number] * len(values[repeats:])
        repeats = ends_in_difference
    factor = _number(records, "XFACTOR", "1")
    if [start[0] for start in starts] == list(range(len(y))):
        return factor * np.array([start[1] for start in starts]), np.array(y), lines
    require_count(Block.of({"y": np.array(y)}, lines), _number(records, "NPOINTS"), "##NPOINTS")
    x, step = np.linspace(_number(records, "FIRSTX"), _number(records, "LASTX"), len(y), retstep=True)
    for place, stated, rounding, row in starts:
        if not abs(stated * factor - x[place]) <= 1.01 * abs(step) + rounding * abs(factor):
            raise ValueError(f"{row} should start at x = {x[place]:g}, by ##FIRSTX and ##LASTX. A row is out of place.")
    return x, np.array(y), lines


def _spectrum(records: Records) -> Block:
    """The points of a block.

    The standard has no decimal commas, but some programs write them. That shows in ##NPOINTS, since such rows have more
    numbers than it allows when they are read by the standard.
    """
    form, *rows = next(records[name] for name in _DATA if name in records)
    with_points = [row._replace(text=re.sub(r"(?<=\d),(?=\d)", ".", row.text)) for row in rows]
    if with_points == rows or any("." in row.text for row in rows):
        return _points(records, form, rows)
    if "NPOINTS" not in records:
        for row in rows:
            if re.search(r"\d,\d", row.text) and re.search(r"\d,\s", row.text):
                raise ValueError(f"{row} may have decimal commas. Add ##NPOINTS, or save it with decimal points.")
        return _points(records, form, rows)
    try:
        return _points(records, form, rows)
    except ValueError as by_the_standard:
        try:
            return _points(records, form, with_points)
        except ValueError:
            raise by_the_standard from None


def _points(records: Records, form: Line, rows: list[Line]) -> Block:
    kind = re.sub(r"[\s,;]", "", form.text).upper()
    if not rows or kind not in ("(XY..XY)", "(X++(Y..Y))"):
        raise ValueError(
            f"{form} is not followed by rows of (XY..XY) or (X++(Y..Y)). Export the spectrum as one of those."
        )
    if kind == "(XY..XY)":
        x, y, lines = np.array(list(_pairs(rows))).T
        x = x * _number(records, "XFACTOR", "1")
        lines = lines.astype(int)
    else:
        x, y, lines = _evenly_spaced(records, rows)
    block = Block.of({"x": x, "y": y * _number(records, "YFACTOR", "1")}, lines)
    require_count(block, _number(records, "NPOINTS", str(len(y))), "##NPOINTS")
    return block._replace(names=(_text(records, "XUNITS", "x"), _text(records, "YUNITS", "y")))


def _table(lines: list[Line]) -> Contents:
    """The first block is the measurement. A later one, such as the dark or the reference, is left out."""
    spectra = [records for records in _blocks(lines) if records.keys() & _DATA]
    if not spectra:
        raise ValueError("this JCAMP-DX file has no ##XYDATA or ##XYPOINTS. Export one spectrum, and not NTUPLES.")
    first, *later = spectra
    aside = [row for records in later for name in _DATA for row in records.get(name, [])[1:]]
    titles = [_text(records, "TITLE") for records in later]
    unknown = [title for title in titles if not re.search("(?i)dark|reference", title)]
    remarks = [f"{len(unknown)} more block(s) were left out, first {excerpt(title)}." for title in unknown[:1]]
    return Contents([_spectrum(first)], aside=aside, remarks=remarks)


def _is_marked(head: list[Line]) -> bool:
    return any(re.match(r"(?i)##\s*(?:JCAMP\W?DX|XY\W?(?:DATA|POINTS)|PEAK\W?TABLE)\s*=", line.bare) for line in head)


FORMAT = Format("a spectrum in JCAMP-DX", _is_marked, _table)
