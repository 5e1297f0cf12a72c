"""Lines of text as rows of cells: the one place that knows separators, comments and how numbers are spelled."""

import contextlib
import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jtmm.io.text import Line, excerpt

SPACE = " "
"""The separator that stands for any run of blanks."""

NUMBER = "n"
TEXT = "t"
GAP = "-"

_GAPS = {"", "-", "--", "---", "–", "—", "?", "nan", "-nan", "na", "n/a", "null", "none"}
_GAPS |= {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
_COMMENT = re.compile(r'\s*("?)(?:#(?!N/A|NV|DIV/|VALUE!|NUM!|REF!)|%(?![TR]\b)|!|//)[#%!/]* *')
_WITH_UNIT = re.compile(r"(.*\d)\s?(%|°|deg|nm|[µμu]m|Å|eV)")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][-+−]?\d+)?|inf(?:inity)?"
        rf"|[1-9]\d{{0,2}}(?:[{other} '’\xa0\u202f]\d{{3}})+(?:[{mark}]\d*)?)",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+−]?{_UNSIGNED})([-+−]{_UNSIGNED})\*?[ijIJ]\)?", re.ASCII)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) +([-+−]) +(?={_UNSIGNED}\*?[ijIJ]\b)")  # that of `2.25 - 0.25j`
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+−]?[.,]?\d')
_PLAIN = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", f"{other} '’\xa0\u202f")  # what `float` takes
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    """A line that is not blank. `shape` has a letter for each cell: `NUMBER`, `TEXT` or `GAP`."""

    line: int
    text: str
    cells: list[str]
    shape: str
    comment: bool

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]


class Layout(NamedTuple):
    """How the rows of a table are written. Of their `width` cells, those at `places` are numbers."""

    separator: str
    places: list[int]
    width: int
    first_row: Row


class _WithUnit(NamedTuple):
    """A cell such as `70.5%`, and the place of its row."""

    row: int
    number: str
    unit: str


def split_rows(lines: Sequence[Line]) -> tuple[list[Row], str]:
    """The rows of some lines, and their separator."""
    numbered = [(number, _SPACED_SIGN.sub(r"\1", text)) for number, text in _joined(lines)]
    separator = _separator([text for _, text in numbered if not _COMMENT.match(text)])
    rows = (_row(line, text, separator) for line, text in numbered)
    return [row for row in rows if any(row.cells)], separator


def lift_units(rows: list[Row]) -> tuple[list[Row], dict[int, str]]:
    """The rows with `70.5%` as 70.5, in each column whose numbers all have one unit beside them; and those units."""
    by_column: dict[int, list[_WithUnit]] = {}
    for index, row in enumerate(rows):
        if row.comment or TEXT not in row.shape:
            continue
        for place, cell in enumerate(row.cells):
            if (match := _WITH_UNIT.fullmatch(cell)) and kind(match[1]) == NUMBER:
                by_column.setdefault(place, []).append(_WithUnit(row=index, number=match[1], unit=match[2]))
    rows = list(rows)
    units = {}
    for place, cells in by_column.items():
        later_rows = (row for row in rows[cells[0].row :] if not row.comment)
        has_plain_number = any(row.shape[place : place + 1] == NUMBER for row in later_rows)
        if has_plain_number or len(cells) == 1 or len({cell.unit for cell in cells}) > 1:
            continue
        units[place] = cells[0].unit
        for cell in cells:
            changed = list(rows[cell.row].cells)
            changed[place] = cell.number
            rows[cell.row] = rows[cell.row]._replace(cells=changed, shape="".join(map(kind, changed)))
    return rows, units


def split(text: str, separator: str) -> list[str]:
    """The cells of one line, without their quotes and padding."""
    if '"' in text:
        if separator == SPACE:
            text = " ".join(text.split())
        with contextlib.suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    if separator == SPACE:
        return text.split()
    return [cell.strip() for cell in text.split(separator)]


def kind(cell: str) -> str:
    """Whether a cell is a `NUMBER`, with either decimal mark, a `GAP` or `TEXT`."""
    if _SPELLINGS["."].fullmatch(cell) or _SPELLINGS[","].fullmatch(cell):
        return NUMBER
    if _COMPLEX.fullmatch(cell):
        return NUMBER
    if cell.lower() in _GAPS:
        return GAP
    return TEXT


def parts(cell: str) -> tuple[str, ...]:
    """The real and the imaginary part of a cell such as `2.25-0.25j`. Any other cell is its own only part."""
    if complex_number := _COMPLEX.fullmatch(cell):
        return complex_number.groups()
    return (cell,)


def starts_with_number(text: str) -> bool:
    """Whether a line starts as a row of data does."""
    return bool(_STARTS_WITH_NUMBER.match(text))


def rows_of_numbers(lines: Sequence[Line]) -> list[Line]:
    """The lines that hold several numbers, and more numbers than words."""
    rows, _ = split_rows(lines)
    numeric = [row for row in rows if row.shape.count(NUMBER) > max(row.shape.count(TEXT), 1)]
    return [Line(row.line, row.text) for row in numeric if not row.comment]


def to_float(cell: str, mark: str) -> float:
    """The value of a real `NUMBER`."""
    return float(cell.translate(_PLAIN[mark]))


def decimal_mark(rows: Sequence[Row], separator: str) -> str:
    """The decimal mark of rows of data. 1,234 alone does not tell, so the other numbers must."""
    proof: dict[str, tuple[int, str]] = {}
    doubts: dict[tuple[str, int], tuple[int, str]] = {}
    large: set[int] = set()  # the columns that plainly reach the hundreds
    for row in rows:
        cells = [(place, part) for place, cell in enumerate(row.cells) for part in parts(cell)]
        for place, cell in cells:
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(marks) == 2 and (punctuation := re.search("[.,]", cell)):
                doubts.setdefault((punctuation[0], place), (row.line, cell))
                continue
            if len(marks) == 1:
                proof.setdefault(marks[0], (row.line, cell))
            if marks and place not in large and abs(to_float(cell, marks[0])) >= 100:
                large.add(place)
    if len(proof) == 2:
        (first_line, first), (second_line, second) = sorted(proof.values())
        raise ValueError(
            f"line {second_line} has {excerpt(second)} and line {first_line} has {excerpt(first)}. "
            "Use one decimal mark throughout."
        )
    if proof:
        (mark,) = proof
    elif separator == ";" and all(seen == "," for seen, _ in doubts):
        mark = ","
    else:
        mark = "."
    for (seen, place), (line, cell) in doubts.items():
        if seen != mark and not (proof and place in large):
            raise ValueError(
                f"line {line} has {excerpt(cell)}, where {seen!r} may mark decimals or thousands. "
                "Save the numbers with decimal points and nothing between thousands."
            )
    return mark


def _joined(lines: Sequence[Line]) -> Iterator[tuple[int, str]]:
    """The lines that are not blank. A quoted name that a spreadsheet wrapped is put back on one line."""
    start = 0
    held = ""  # the beginning of a wrapped line
    for index, (number, text) in enumerate(lines):
        if held:
            text = f"{held} {text}"
        else:
            start = number
        held = ""
        if index + 1 < len(lines) and _wraps(text, lines[index + 1].text):
            held = text
        elif text.strip():
            yield start, text


def _wraps(text: str, following: str) -> bool:
    """Whether a line ends within quotes, which the `following` one closes after some words."""
    if text.count('"') % 2 == 0 or len(text) >= 10_000:
        return False
    return bool(re.match(r'[^"\d]*"(?:[,;\t]|$)', following))


def _row(line: int, text: str, separator: str) -> Row:
    marker = _comment_marker(text, separator)
    if marker:
        text = marker[1] + text[marker.end() :]
    elif "#" in text and '"' not in text and re.match(r"\s*[-+.]?\d", text):
        text = re.split(r" #(?![A-Z]+[/!]|NV)", text)[0]
    cells = split(text, separator)
    return Row(line, text, cells, "".join(map(kind, cells)), bool(marker))


def _comment_marker(text: str, separator: str) -> re.Match[str] | None:
    """What makes a line a comment. Its first group holds any quote that has to stay."""
    if marker := _COMMENT.match(text):
        return marker
    # A semicolon starts a comment too, unless it is the separator. A spreadsheet then puts it in quotes.
    if separator == ";":
        return re.match(r'()";"', text)
    return re.match(r"\s*();+ *", text)


def _separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of numbers. Blanks also part words, so they count for less."""
    sample = lines[:: len(lines) // 300 + 1]
    weights = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, SPACE: 0.8}

    def score(separator: str) -> float:
        return weights[separator] * sum(_share_of_numbers(text, separator) for text in sample)

    return max(weights, key=score)


def _share_of_numbers(text: str, separator: str) -> float:
    """Among the cells of a line that are not gaps. It is 0 if the separator does not cut the line."""
    kinds = []
    for cell in split(text, separator):
        if with_unit := _WITH_UNIT.fullmatch(cell):
            cell = with_unit[1]
        if separator == "," and " " in cell:  # Cut at its commas, `1,5 200,5` would seem to hold the number 5 200.
            kinds.append(TEXT)
        else:
            kinds.append(kind(cell))
    numbers = kinds.count(NUMBER)
    if numbers == 0 or len(kinds) == 1:
        return 0.0
    return numbers / (numbers + kinds.count(TEXT))
