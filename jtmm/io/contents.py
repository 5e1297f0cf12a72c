"""What a file holds once it is read, whatever its format, and what a format has to offer for that."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jtmm.io.text import Line, excerpt

Skipped = tuple[tuple[int, str], ...]
"""The number and the text of each line that may be data and was not read."""


class Block(NamedTuple):
    """The rows under one header.

    Attributes:
        names: The name of each column of numbers, or "".
        values: Rows × columns.
        lines: The line of each row.
        labels: Each row's cells of text.
        words: Without a header, a word for each column from a line that may be a title as well as a header.
        imaginary: The columns that hold the imaginary part of the column before them.
    """

    names: tuple[str, ...]
    values: np.ndarray
    lines: np.ndarray
    labels: tuple[str, ...]
    words: tuple[str, ...] = ()
    imaginary: tuple[int, ...] = ()

    @staticmethod
    def of(columns: dict[str, np.ndarray], lines: Sequence[int] | np.ndarray) -> "Block":
        return Block(tuple(columns), np.column_stack([*columns.values()]), np.array(lines), ("",) * len(lines))

    def where(self, kept: np.ndarray) -> "Block":
        """The rows that a mask keeps."""
        labels = tuple(label for label, keep in zip(self.labels, kept, strict=True) if keep)
        return self._replace(values=self.values[kept], lines=self.lines[kept], labels=labels)


class Contents(NamedTuple):
    """A file's blocks, and the lines above the first as `notes`. Each of the `remarks` becomes a warning."""

    blocks: list[Block]
    notes: Sequence[str] = ()
    strays: Sequence[Line] = ()  # lines that may be data, and that the format does not explain
    aside: Sequence[Line] = ()  # rows that the format says are not the measurement
    remarks: Sequence[str] = ()

    def only_block(self) -> Block:
        """The block of a file that must have just one."""
        if len(self.blocks) > 1:
            second = self.blocks[1]
            raise ValueError(
                f"a second table, {excerpt(', '.join(second.names))}, starts at line {second.lines[0]}. "
                "Save each table as its own file."
            )
        return self.blocks[0]

    @property
    def skipped(self) -> Skipped:
        return tuple(sorted(map(tuple, (*self.strays, *self.aside))))  # pyright: ignore[reportReturnType]

    def warnings(self) -> list[str]:
        """The remarks, and one more about any strays."""
        about_strays = [
            f"{len(self.strays)} line(s) unlike the table's rows were left out, first line {number}: {excerpt(text)}. "
            "The result's `.skipped` lists them."
            for number, text in sorted(self.strays)[:1]
        ]
        return [*self.remarks, *about_strays]


def joined(blocks: Iterable[Block], parts: Sequence[Contents]) -> Contents:
    """These blocks, with all else that some parts of a file hold."""
    _, *rest = zip(*parts, strict=True)
    return Contents(list(blocks), *([item for of_part in field for item in of_part] for field in rest))


Reader = Callable[[list[Line]], Contents]


class Format(NamedTuple):
    """One maker's kind of file.

    Attributes:
        name: What the file is, for messages.
        is_marked: Whether a file's first lines that are not blank bear this format's mark.
        table: Reads the numbers in the file's order and units, as one block.
        ellipsometry: Reads blocks whose names tell the wavelength, the angle, and Ψ and Δ or Mueller elements.
        material: Reads blocks whose names tell the wavelength, and n and k or ε1 and ε2.
        advice: What to do with a file that none of the three reads.
        rearranges: Whether `ellipsometry` or `material` needs or gives other columns than `table` does. The
            argument `columns` then picks from those of `table`.
    """

    name: str
    is_marked: Callable[[list[Line]], bool]
    table: Reader | None = None
    ellipsometry: Reader | None = None
    material: Reader | None = None
    advice: str = ""
    rearranges: bool = False


def require_count(block: Block, stated: float, field: str) -> None:
    """Refuse a block that has lost rows, or gained some."""
    if len(block.lines) != stated:
        raise ValueError(
            f"the data from line {block.lines[0]} have {len(block.lines)} points, but {field} says {stated:g}. "
            "Export the file again or, if you changed the rows, correct that number."
        )
