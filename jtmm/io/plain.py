"""A plain table, which bears no mark: its rows sorted into a header, data, notes and strays."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jtmm.io.contents import Block, Contents
from jtmm.io.labels import bare_unit, understand
from jtmm.io.rows import GAP, NUMBER, SPACE, TEXT, Row, decimal_mark, lift_units, split, split_rows, to_float
from jtmm.io.text import Line, excerpt

_NUMERIC = re.compile(r'[\s"]*[-+−]?[.,]?\d')
_PROSE = {"of", "by", "on", "the", "for", "from", "with", "and"}


def one_table(lines: Sequence[Line]) -> Contents:
    """`tables`, for lines that must hold just one."""
    found = tables(lines)
    return found._replace(blocks=[found.only_block()])


def tables(lines: Sequence[Line]) -> Contents:
    """A block for each header. The rows are those with numbers where most rows have them."""
    rows, separator = split_rows(lines)
    rows, units = lift_units(rows)
    candidates = [row for row in rows if NUMBER in row.shape and not row.comment]
    if all(_is_setting(row) for row in candidates):
        raise ValueError("no line holds a row of numbers. Export the data as columns of text.")
    places = _usual_places(candidates)
    data = [row for row in candidates if _fits(row, places)]
    above = [row for row in rows if row.line < data[0].line]
    names, header = _header(above, data, places, separator)
    _check_commas(above, data, names, separator)

    sections: dict[tuple[str, ...], list[Row]] = {names: []}
    current, skipped, read = names, [], {row.line for row in data}
    alike = {row.line for row in candidates}
    for row in rows:
        inside = data[0].line < row.line < data[-1].line
        if row.line in read:
            sections.setdefault(current, []).append(row)
        elif inside and header and (later := _later_header(row, header, data, places, separator)):
            current = names if row.cells in [known.cells for known in header] else later
        elif inside and row.line in alike and row.shape.lstrip(GAP).startswith(NUMBER):
            raise ValueError(
                f"line {row.line}, {excerpt(row.text)}, is unlike the rows around it, which have {len(places)} "
                "numbers. Correct it, with `nan` for a missing value, or put # in front of it."
            )
        elif row not in header and _may_be_data(row, (header or data)[0].line, data, places):
            skipped.append(Line(row.line, row.text))

    mark = decimal_mark(data, separator)
    blocks = [_block(names, section, places, mark, units) for names, section in sections.items()]
    return Contents(blocks, [row.text for row in above], skipped)


def _is_setting(row: Row) -> bool:
    """Whether a row is like `Average: 20 scans`."""
    return row.shape.count(NUMBER) < row.shape.count(TEXT) and bool(re.match(r"[^\d:=]+[:=]", row.text))


def _usual_places(rows: list[Row]) -> list[int]:
    """Where a usual row has its numbers. Rows of many numbers and no text outvote a long list of settings."""
    votes: Counter[tuple[int, ...]] = Counter()
    for shape, count in Counter(row.shape for row in rows).items():
        places = tuple(place for place, kind in enumerate(shape) if kind == NUMBER)
        votes[places] += count * len(places) * (1 if shape[0] == TEXT else 20)
    return list(max(votes, key=votes.__getitem__))


def _fits(row: Row, places: list[int]) -> bool:
    if len(row.shape) <= places[-1]:
        return False
    kinds = {row.shape[place] for place in places}
    return TEXT not in kinds and NUMBER in kinds


def _may_be_data(row: Row, top: int, data: list[Row], places: list[int]) -> bool:
    """Whether a line that was not read needs reporting. Above the line `top` are titles and settings."""
    numbers, words = row.shape.count(NUMBER), row.shape.count(TEXT)
    if row.comment or [cell for cell in row.cells if cell] == [str(len(data))]:  # some programs count their rows
        return False
    if row.line < top:
        alike = len(row.shape) == len(data[0].shape) and numbers > 0 and bool(_NUMERIC.match(row.text))
        return alike or numbers > max(words, 1)
    return numbers >= min(max(words, 1), len(places)) or bool(_NUMERIC.match(row.text))


def _names(row: Row, data: list[Row], places: list[int], separator: str) -> tuple[str, ...]:
    """A row as one name for each cell of the data, or () if it does not line up with them."""
    cells, width = list(row.cells), max(len(other.cells) for other in data[:100])
    while cells and not cells[-1]:
        cells.pop()
    if separator != SPACE and places[-1] < len(cells) <= width and sum(map(bool, cells)) >= min(len(places), 2):
        return tuple(cells)
    words: list[str] = []
    for word in split(row.text, SPACE):
        if words and (word[:1] in ("(", "[", "/") or bare_unit(word) or words[-1].count("(") > words[-1].count(")")):
            words[-1] = f"{words[-1]} {word}"[:200]
        else:
            words.append(word)
    spaced = re.split(r"\s{2,}|\t", row.text.strip())
    others = [spaced, words, split(row.text, SPACE), split(row.text, ",")] if separator == SPACE or row.comment else []
    for names in ([cell for cell in cells if cell] if separator != SPACE else [], *others):
        if len(names) == len(places) > 1 or len(names) == places[-1] + 1:
            named = dict(zip(places, names, strict=True)) if len(names) == len(places) else dict(enumerate(names))
            return tuple(named.get(place, "") for place in range(places[-1] + 1))
        if separator == SPACE and len(names) == width:
            return tuple(names)
    return ()


def _header(above: list[Row], data: list[Row], places: list[int], separator: str) -> tuple[tuple[str, ...], list[Row]]:
    """The columns' names, and the rows that give them: the likeliest above the data, and a row of units below it."""
    options = [
        (names, row)
        for row in above[-50:]
        if _may_be_header(row, data[0]) and (names := _names(row, data, places, separator)) and _PROSE.isdisjoint(names)
    ]

    def merit(index: int) -> tuple[bool, bool, bool, bool, int]:
        names, row = options[index]
        known = any(label.quantity and not label.rest for label in map(understand, names))
        return not _are_units(names), known, NUMBER not in row.shape, not row.comment, index

    if not options:
        return (), []
    best = max(range(len(options)), key=merit)
    names, row = options[best]
    for units, below in options[best + 1 : best + 2]:
        if _are_units(units):
            units = [unit.strip("()[]-") for unit in units] + [""] * len(names)
            return tuple(f"{a} ({b})" if b else a for a, b in zip(names, units, strict=False)), [row, below]
    return names, [row]


def _may_be_header(row: Row, first: Row) -> bool:
    """Whether a row starts with a name. If it has numbers too, it must not be a row of data with a slip in it."""
    name = next(cell for cell in row.cells if cell)
    slip = NUMBER in row.shape and (name == first.cells[0] or any(letter.isdigit() for letter in name))
    return row.shape.lstrip(GAP).startswith(TEXT) and not slip


def _are_units(names: tuple[str, ...]) -> bool:
    quantities = any(label.quantity for label in map(understand, names))
    units = [name for name in names if bare_unit(name)]
    brief = all(name in units or len(name) < 7 for name in names)
    return not quantities and len(units) >= (1 if brief else 2)


def _later_header(row: Row, header: list[Row], data: list[Row], places: list[int], separator: str) -> tuple[str, ...]:
    """The names in a row amid the data that is a header, or else ()."""
    again = row.cells[0] == header[0].cells[0] and row.shape == header[0].shape
    if again or not (row.comment or NUMBER in row.shape):
        names = _names(row, data, places, separator)
        if again or separator != SPACE or any(understand(name).quantity for name in names):
            return names
    return ()


def _check_commas(above: list[Row], data: list[Row], names: tuple[str, ...], separator: str) -> None:
    """Refuse whole numbers between commas under a header that is too short: the commas may be decimal ones."""
    if separator == "," and above and not names and all(re.fullmatch(r"[-\d, ]+", row.text) for row in data):
        raise ValueError(
            f"line {data[0].line}, {excerpt(data[0].text)}, has more cells than the line above it has names, so its "
            "commas may be decimal commas. Name every column, or save the file with semicolons or tabs."
        )


def _block(names: tuple[str, ...], rows: list[Row], places: list[int], mark: str, units: dict[int, str]) -> Block:
    """The rows as an array. A column beyond the usual `places` is kept if it is named, or holds numbers."""
    width = len(names) or Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if NUMBER in row.shape[width:]:
            raise ValueError(
                f"line {row.line}, {excerpt(row.text)}, has more than the table's {width} columns. "
                "Correct it, or put # in front of it."
            )
    names = tuple(
        f"{name} ({units[place]})".lstrip() if place in units and units[place] not in name else name
        for place, name in enumerate(names or ("",) * width)
    )
    columns = ["".join(row.shape[place : place + 1] or GAP for row in rows) for place in range(width)]
    kept = [
        place
        for place, kinds in enumerate(columns)
        if place in places or kinds.count(NUMBER) > kinds.count(TEXT) or (names[place] and TEXT not in kinds)
    ]
    values = np.full((len(rows), len(kept)), np.nan)
    for column, place in enumerate(kept):
        for index, (row, kind) in enumerate(zip(rows, columns[place], strict=True)):
            if kind == TEXT:
                raise ValueError(f"line {row.line} has {excerpt(row.cells[place])} in a column of numbers. Correct it.")
            if kind == NUMBER:
                values[index, column] = to_float(row.cells[place], mark)
    taken = set(kept)
    labels = tuple(
        " ".join(cell for place, cell in enumerate(row.cells) if cell and place not in taken) for row in rows
    )
    return Block(tuple(names[place] for place in kept), values, np.array([row.line for row in rows]), labels)
