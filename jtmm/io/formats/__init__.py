"""The formats that say what they are. A new one is a file here, and a line in `FORMATS`."""

from typing import Literal

from jtmm.io.contents import Contents, Format
from jtmm.io.formats import accurion, avantes, horiba, jcamp, others, sentech, sopra, woollam, woollam_material
from jtmm.io.plain import one_table, tables
from jtmm.io.text import Line

FORMATS = (
    jcamp.FORMAT,
    horiba.FORMAT,
    sopra.FORMAT,
    woollam_material.TABLE,
    woollam_material.MODEL,
    woollam.FORMAT,
    sentech.FORMAT,
    accurion.FORMAT,
    avantes.FORMAT,
    others.GLASS_CATALOGUE,
    others.SAVED_STACK,
    others.ARCHIVE,
    Format("a plain table", lambda _: True, one_table, one_table, tables),
)
"""A file is of the first format whose mark it bears."""

_HEAD = 200  # lines that are searched for a mark


def contents(lines: list[Line], wanted: Literal["table", "ellipsometry", "material"]) -> Contents:
    """Read a file by its own format, or say what it is."""
    lines = [line for line in lines if line.bare]
    head = [line._replace(text=line.text[:2000]) for line in lines[:_HEAD]]
    own = next(own for own in FORMATS if own.is_marked(head))
    if read := getattr(own, wanted):
        return read(lines)
    calls = [f"Read it with `read_{name}`." for name in ("ellipsometry", "material", "table") if getattr(own, name)]
    raise ValueError(f"this is {own.name}, which `read_{wanted}` does not read. {own.advice or calls[0]}")
