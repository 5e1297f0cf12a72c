"""`read_table`: any text export or sheet of a workbook, as an array with named columns."""

import equinox as eqx
import numpy as np

from jtmm.io.columns import places_named
from jtmm.io.contents import Skipped
from jtmm.io.files import read_lines
from jtmm.io.formats import contents
from jtmm.io.text import Source, reading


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
    _words: tuple[str, ...] = eqx.field(static=True, default=())

    def __getitem__(self, name: str) -> np.ndarray:
        """The column with this name. Its case, and a unit after it, may be left out."""
        if not isinstance(name, str):
            raise TypeError(f"A Table is indexed by a column's name, not by {name!r}. For positions, use `.values`.")
        places = places_named(name, self.columns, self._words)
        if len(places) != 1:
            raise KeyError(
                f"{len(places)} of the columns are named {name!r}. Give one of {self.columns}, or use .values."
            )
        return self.values[..., places[0]]

    def __repr__(self) -> str:
        if not isinstance(self.values, np.ndarray):
            return f"Table({self.values!r}, {self.columns})"
        if self.skipped:
            skipped = f", {len(self.skipped)} skipped"
        else:
            skipped = ""
        return f"<Table: {len(self.values)} rows{skipped}, columns {self.columns}>"


def read_table(path: Source, *, sheet: str | int | None = None) -> Table:
    """Read columns of numbers as an instrument or a spreadsheet saved them. `docs/reading.md` gives the rules.

    Args:
        path: A text file, or an .xlsx workbook.
        sheet: For a workbook with several tables, a sheet's name or its number from 0.

    Raises:
        ValueError: The file holds no table, or one that can be read in two ways.
    """
    with reading(path) as remarks:
        table = contents(read_lines(path, sheet), "table")
        block = table.only_block()
        remarks += table.warnings()
    block.values.setflags(write=False)
    return Table(block.values, block.names, block.labels, table.skipped, block.words)
