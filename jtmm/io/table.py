"""`read_table`: any text export, as an array with named columns."""

import equinox as eqx
import numpy as np

from jtmm.io.contents import Skipped
from jtmm.io.formats import contents
from jtmm.io.text import Source, read_lines, reading


class Table(eqx.Module):
    """The numbers of a file, in its order and its units.

    Attributes:
        values: Rows × columns, with NaN for an empty cell.
        columns: The columns' names; "" where the file gives none.
        labels: For each row, its cells that are text, such as a tag or a sample's name.
        skipped: The number and the text of each line that may be data and was not read.
    """

    values: np.ndarray
    columns: tuple[str, ...] = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)
    skipped: Skipped = eqx.field(static=True)

    def __getitem__(self, name: str) -> np.ndarray:
        """The column with this name. Its case, and a unit after it, may be left out."""
        if not isinstance(name, str):
            raise TypeError(f"A Table is indexed by a column's name, not by {name!r}. For positions, use `.values`.")
        found = [index for index, column in enumerate(self.columns) if column == name] or [
            index for index, column in enumerate(self.columns) if name.casefold() in _spellings(column)
        ]
        if len(found) != 1:
            raise KeyError(
                f"{len(found)} of the columns are named {name!r}. Give one of {self.columns}, or use .values."
            )
        return self.values[..., found[0]]

    def __repr__(self) -> str:
        if not isinstance(self.values, np.ndarray):
            return f"Table({self.values!r}, {self.columns})"
        skipped = f", {len(self.skipped)} skipped" if self.skipped else ""
        return f"<Table: {len(self.values)} rows{skipped}, columns {self.columns}>"


def read_table(path: Source) -> Table:
    """Read columns of numbers as an instrument or a spreadsheet saved them. `docs/reading.md` gives the rules.

    Raises:
        ValueError: The file holds no table, or one that can be read in two ways.
    """
    with reading(path) as remarks:
        found = contents(read_lines(path), "table")
        block = found.only_block()
        remarks += found.warnings()
    block.values.setflags(write=False)
    return Table(block.values, block.names, block.labels, found.skipped)


def _spellings(column: str) -> list[str]:
    return [column.casefold(), *(column.casefold().partition(mark)[0].strip() for mark in "([,")]
