"""A plain table, which bears no mark: its rows sorted into a header, data, notes and strays."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jtmm.io.contents import Block, Contents
from jtmm.io.header import Header, find_header, later_names
from jtmm.io.labels import bare_unit, understand
from jtmm.io.rows import (
    GAP,
    NUMBER,
    TEXT,
    Layout,
    Row,
    decimal_mark,
    lift_units,
    parts,
    split_rows,
    starts_with_number,
    to_float,
)
from jtmm.io.text import Line, excerpt

_LONGEST_PREAMBLE = 3  # rows of numbers that can open a file and not belong to its table
_MEASURED_VALUE = re.compile(r"[-+−(<>~]?\d*[.,]\d+(?![\d.,:/])")  # the start of 1.5±0.1, but not of a date


def one_table(lines: Sequence[Line]) -> Contents:
    """`tables`, for lines that must hold just one."""
    contents = tables(lines)
    return contents._replace(blocks=[contents.only_block()])


def named_table(lines: Sequence[Line], names: Sequence[str], source: str) -> Contents:
    """`one_table`, for rows whose `names` a format has found elsewhere, at `source`."""
    contents = one_table(lines)
    block = contents.only_block()
    if len(block.names) != len(names):
        raise ValueError(
            f"the rows from line {block.lines[0]} have {len(block.names)} numbers, and {source} names {len(names)}. "
            "Export the file again, with decimal points."
        )
    return contents._replace(blocks=[block._replace(names=tuple(names))])


def tables(lines: Sequence[Line]) -> Contents:
    """A block for each header. The rows are those with numbers where most rows have them."""
    rows, separator = split_rows(lines)
    rows, units = lift_units(rows)
    data, layout = _data(rows, separator)
    above = [row for row in rows if row.line < data[0].line]
    header = find_header(above, layout)

    if preamble := _preamble(data, rows, header, layout):
        data = data[len(preamble) :]
        layout = layout._replace(first_row=data[0])
        above = [row for row in rows if row.line < data[0].line]
        header = find_header(above, layout)
    _check_commas(above, data, header.names, separator)

    sections, unread = _sections(rows, data, header, layout)
    top = min(row.line for row in (*header.rows, data[0]))
    suspects = [row for row in unread if row not in preamble]
    strays = preamble + [row for row in suspects if _may_be_data(row, top, data, layout.places)]

    mark = decimal_mark(data, separator)
    blocks = [_block(names, section, layout.places, mark, units, header.words) for names, section in sections.items()]
    return Contents(
        blocks,
        notes=[row.text for row in above],
        strays=[Line(row.line, row.text) for row in sorted(strays)],
        remarks=_numbers_left_as_text(data),
    )


def _data(rows: list[Row], separator: str) -> tuple[list[Row], Layout]:
    """The rows that have the usual layout, and that layout."""
    candidates = [row for row in rows if NUMBER in row.shape and not row.comment]
    if all(_is_setting(row) for row in candidates):
        raise ValueError("no line holds a row of numbers. Export the data as columns of text.")
    places = _usual_places(candidates)
    data = [row for row in candidates if _fits(row, places)]
    width = max(len(row.cells) for row in data[:100])
    return data, Layout(separator, places, width, data[0])


def _is_setting(row: Row) -> bool:
    """Whether a row is like `Average: 20 scans`."""
    return row.shape.count(NUMBER) < row.shape.count(TEXT) and bool(re.match(r"[^\d:=]+[:=]", row.text))


def _usual_places(rows: list[Row]) -> list[int]:
    """Where a usual row has its numbers. Rows of many numbers and no text outvote a long list of settings."""
    votes: Counter[tuple[int, ...]] = Counter()
    for shape, count in Counter(row.shape for row in rows).items():
        places = tuple(place for place, kind in enumerate(shape) if kind == NUMBER)
        weight = 20
        if shape[0] == TEXT:  # such a row may be a setting
            weight = 1
        votes[places] += count * len(places) * weight
    return list(max(votes, key=votes.__getitem__))


def _fits(row: Row, places: list[int]) -> bool:
    if len(row.shape) <= places[-1]:
        return False
    kinds = {row.shape[place] for place in places}
    return TEXT not in kinds and NUMBER in kinds


def _preamble(data: list[Row], rows: list[Row], header: Header, layout: Layout) -> list[Row]:
    """The first rows of numbers, if they describe the table and are no part of it: its angles, its size or settings.

    The first column tells. It holds what was scanned, so each true row has a value there, in step with the rest.
    """
    axis = layout.places[0]
    if header.names and not _is_scanned(header.names[axis]):
        return []
    without_axis = list(itertools.takewhile(lambda row: row.shape[axis] == GAP, data))
    if without_axis:
        others = data[len(without_axis) :]
        if len(without_axis) <= _LONGEST_PREAMBLE and all(row.shape[axis] == NUMBER for row in others):
            return without_axis
        return []

    for count in range(1, min(_LONGEST_PREAMBLE, len(data) - 1) + 1):
        last, following = data[count - 1 : count + 1]
        between = []
        if not header.names:
            between = [row for row in rows if last.line < row.line < following.line and not row.comment]
        if find_header(between, layout).names:
            return data[:count]
        if (between or _counts(last, len(data) - count)) and _is_out_of_step(data[count - 1 : count + 3], axis):
            return data[:count]
    return []


def _counts(row: Row, size: int) -> bool:
    """Whether a row has only whole numbers, of which one is the size of the table."""
    if str(size) not in row.cells:
        return False
    return all(map(str.isdigit, row.filled))


def _is_scanned(name: str) -> bool:
    if bare_unit(name):
        return True
    return understand(name).quantity in ("wavelength", "energy", "angle", "time")


def _is_out_of_step(rows: list[Row], axis: int) -> bool:
    """Whether the rows after the first scan one way, and the first lies the other way or too far off."""
    cells = [row.cells[axis].replace(",", ".") for row in rows]
    try:
        first_step, *steps = (float(after) - float(before) for before, after in itertools.pairwise(cells))
    except ValueError:
        return False
    if len(steps) < 2 or not all(step * steps[0] > 0 for step in steps):
        return False
    return not 0 <= first_step / steps[0] <= 1.5


def _sections(
    rows: list[Row], data: list[Row], header: Header, layout: Layout
) -> tuple[dict[tuple[str, ...], list[Row]], list[Row]]:
    """The data under each header, and the rows that are neither data nor a header."""
    sections: dict[tuple[str, ...], list[Row]] = {header.names: []}
    names = header.names
    lines_of_data = {row.line for row in data}
    unread = []
    interruptions = []
    for row in rows:
        if row.line in lines_of_data:
            sections.setdefault(names, []).append(row)
        elif not data[0].line < row.line < data[-1].line:
            if row not in header.rows:
                unread.append(row)
        elif any(row.cells == heading.cells for heading in header.rows):
            names = header.names
        elif later := later_names(row, header, layout):
            names = later
        elif not row.comment:
            interruptions.append(row)

    for row in interruptions:
        if row.shape.lstrip(GAP).startswith(NUMBER):
            raise ValueError(
                f"line {row.line}, {excerpt(row.text)}, is unlike the rows around it, which have {len(layout.places)} "
                "numbers. Correct it, with `nan` for a missing value, or put # in front of it."
            )
    if len(interruptions) > len(data):
        raise ValueError(
            f"most lines from {data[0].line} to {data[-1].line} are not rows of numbers, so this is a log and not a "
            "table. Export the data as columns of text."
        )
    return sections, [*unread, *interruptions]


def _may_be_data(row: Row, top: int, data: list[Row], places: list[int]) -> bool:
    """Whether a line that was not read needs reporting. Above the line `top` are titles and settings."""
    numbers = row.shape.count(NUMBER)
    words = max(row.shape.count(TEXT), 1)
    if row.comment or row.filled == [str(len(data))]:  # some programs count their rows
        return False
    if row.line >= top:
        if starts_with_number(row.text):
            return True
        return numbers >= min(words, len(places))
    if numbers > 0 and len(row.shape) == len(data[0].shape) and starts_with_number(row.text):
        return True
    return numbers > words


def _numbers_left_as_text(data: list[Row]) -> list[str]:
    """A remark on a column such as `1.5±0.1`, which would otherwise go into the labels unnoticed."""
    for cell, kind in zip(data[0].cells, data[0].shape, strict=True):
        if kind == TEXT and _MEASURED_VALUE.match(cell):
            return [f"line {data[0].line} has {excerpt(cell)}, which is not a number, so its column was read as text."]
    return []


def _check_commas(above: list[Row], data: list[Row], names: tuple[str, ...], separator: str) -> None:
    """Refuse whole numbers between commas under a header that is too short: the commas may be decimal ones."""
    if separator == "," and above and not names and all(re.fullmatch(r"[-\d, ]+", row.text) for row in data):
        if len(above[-1].filled) == len(data[0].filled):
            return
        raise ValueError(
            f"line {data[0].line}, {excerpt(data[0].text)}, has more cells than the line above it has names, so its "
            "commas may be decimal commas. Name every column, or save the file with semicolons or tabs."
        )


def _block(
    names: tuple[str, ...], rows: list[Row], places: list[int], mark: str, units: dict[int, str], words: tuple[str, ...]
) -> Block:
    """The rows as an array. A column beyond the usual `places` is kept if it is named, or holds numbers."""
    if not names:
        ((usual_width, _),) = Counter(len(row.cells) for row in rows).most_common(1)
        names = ("",) * usual_width
    for row in rows:
        if NUMBER in row.shape[len(names) :]:
            raise ValueError(
                f"line {row.line}, {excerpt(row.text)}, has more than the table's {len(names)} columns. "
                "Correct it, or put # in front of it."
            )

    usual = set(places)
    shapes = [row.shape.ljust(len(names), GAP) for row in rows]
    kept = set()
    kept_names = []
    columns = []
    imaginary = []
    for place, name in enumerate(names):
        kinds = "".join(shape[place] for shape in shapes)
        if place in usual or kinds.count(NUMBER) > kinds.count(TEXT) or (name and TEXT not in kinds):
            kept.add(place)
            if place in units and units[place] not in name:
                name = f"{name} ({units[place]})".lstrip()
            column = _column(rows, place, kinds, mark)
            if np.iscomplexobj(column):
                kept_names += _names_of_parts(name)
                columns += [column.real, column.imag]
                imaginary.append(len(columns) - 1)
            else:
                kept_names.append(name)
                columns.append(column)

    labels = [_text_of(row, kept) for row in rows]
    lines = np.array([row.line for row in rows])
    kept_words = tuple(word for place, word in enumerate(words) if place in kept)
    if len(kept_words) != len(columns):
        kept_words = ()
    return Block(tuple(kept_names), np.column_stack(columns), lines, tuple(labels), kept_words, tuple(imaginary))


def _text_of(row: Row, numbers: set[int]) -> str:
    """A row's cells outside the columns of `numbers`."""
    cells = [cell for place, cell in enumerate(row.cells) if place not in numbers]
    return " ".join(filter(None, cells))


def _column(rows: list[Row], place: int, kinds: str, mark: str) -> np.ndarray:
    """The numbers at one place of the rows, which are complex if any of them is."""
    numbers: list[complex] = []
    for row, kind in zip(rows, kinds, strict=True):
        if kind == TEXT:
            raise ValueError(f"line {row.line} has {excerpt(row.cells[place])} in a column of numbers. Correct it.")
        if kind == GAP:
            numbers.append(np.nan)
            continue
        real, *imaginary = (to_float(part, mark) for part in parts(row.cells[place]))
        if imaginary:
            numbers.append(complex(real, imaginary[0]))
        else:
            numbers.append(real)
    column = np.array(numbers)
    if np.iscomplexobj(column):
        column[np.isnan(column)] = complex(np.nan, np.nan)
    return column


def _names_of_parts(name: str) -> list[str]:
    if not name:
        return ["", ""]
    return [f"{name} real", f"{name} imag"]
