"""Nulling ellipsometry from Accurion. Zones 1 to 4 are measured, zone 0 is their mean, and zone 5 their spread."""

import numpy as np

from jtmm.io.contents import Contents, Format
from jtmm.io.labels import check, words_of
from jtmm.io.plain import one_table
from jtmm.io.text import Line

_PLACE = {"lambda", "aoi", "roiidx"}  # the columns that tell one point from another


def _is_marked(head: list[Line]) -> bool:
    return any(
        {"aoi", "delta", "psi", "zone"} <= {word.lower().lstrip("#") for word in words_of(line)} for line in head
    )


def _ellipsometry(lines: list[Line]) -> Contents:
    """Each zone is a point of its own. A mean is one only where its zones are not in the file."""
    table = one_table(lines)
    block = table.only_block()
    names = [name.lower().partition(" ")[0] for name in block.names]
    if "zone" not in names:
        raise ValueError(f"the rows from line {block.lines[0]} do not line up with the names above them.")
    zone = block.values[:, names.index("zone")]
    check(zone, np.isin(zone, range(6)), block.lines, "the zone", "a whole number from 0 to 5")
    places = [row.tobytes() for row in block.values[:, [name in _PLACE for name in names]]]
    measured = {place for place, number in zip(places, zone, strict=True) if number not in (0, 5)}
    derived = (zone == 5) | ((zone == 0) & np.array([place in measured for place in places]))
    if derived.all():
        raise ValueError("every row is of zone 5, the spread between zones. Export the zones, or their mean.")
    numbers = set(block.lines[derived].tolist())
    return table._replace(blocks=[block.where(~derived)], aside=[line for line in lines if line.number in numbers])


FORMAT = Format("a measurement from an Accurion ellipsometer", _is_marked, one_table, _ellipsometry)
