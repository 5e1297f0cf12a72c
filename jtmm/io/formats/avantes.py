"""Spectra from Avantes' AvaSoft. Under the settings stands a row of names, `Wave;…`, and then a row of units."""

import itertools
import re

from jtmm.io.contents import Contents, Format
from jtmm.io.plain import one_table
from jtmm.io.text import Line


def _header(lines: list[Line]) -> int | None:
    """The place of the row of names."""
    for place, (names, units) in enumerate(itertools.pairwise(lines)):
        if re.match(r"Wave\s*[;,\t ]", names.bare) and re.match(r"\[nm\]\s*[;,\t ]", units.bare):
            return place
    return None


def _table(lines: list[Line]) -> Contents:
    place = _header(lines)
    assert place is not None  # it is the format's mark
    table = one_table(lines[:place] + lines[place + 2 :])
    block = table.only_block()
    header = lines[place].bare
    names = [name.strip() for name in re.split(r"[;,\t|]", header)]
    if len(names) == 1:
        names = header.split()
    units = [*re.findall(r"\[([^\]]*)\]", lines[place + 1].bare), *[""] * len(names)]
    if len(names) != len(block.names):
        raise ValueError(f"{lines[place]} has {len(names)} names, and the rows have {len(block.names)} numbers.")
    names = tuple(f"{name} ({unit})".removesuffix(" ()") for name, unit in zip(names, units, strict=False))
    return table._replace(blocks=[block._replace(names=names)])


FORMAT = Format("a spectrum from an Avantes spectrometer", lambda head: _header(head) is not None, _table)
