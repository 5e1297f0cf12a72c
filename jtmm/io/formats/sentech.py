"""Exports from Sentech's SpectraRay. The header, `; WAVELENGTH 50 50 70 70`, has the angle of each column.

Each angle has Ψ and Δ, or the sixteen Mueller elements row by row.
"""

import re

import numpy as np

from jtmm.io.contents import Block, Contents, Format
from jtmm.io.labels import ELEMENTS, bare_unit, understand, words_of
from jtmm.io.plain import one_table
from jtmm.io.text import Line, excerpt

_ANGLE = re.compile(r"\d+(?:[.,]\d+)?")


def _header(line: Line) -> tuple[str, ...] | None:
    """If this is the header, the name of the first column and the angle of each other one."""
    words = words_of(line)
    angles = [word for word in words if _ANGLE.fullmatch(word)]
    axis = " ".join(words[: len(words) - len(angles)])
    label = understand(axis)
    if label.rest or len(angles) < 2:
        return None
    if label.quantity not in ("wavelength", "energy") and not bare_unit(axis):
        return None
    if len(set(angles)) < len(angles) or line.text.lstrip('" ').startswith("; "):
        return axis, *angles
    return None


def _table(lines: list[Line]) -> Contents:
    """The columns are named as in the header, by their angles."""
    table = one_table(lines)
    block = table.only_block()
    names = next(filter(None, map(_header, lines)), ())
    if len(names) != len(block.names):
        return table
    return table._replace(blocks=[block._replace(names=names)])


def _ellipsometry(lines: list[Line]) -> Contents:
    headers = {line: header for line in lines if not line.bare[0].isdigit() and (header := _header(line))}
    table = one_table([line for line in lines if line not in headers])
    block = table.only_block()
    (axis, *angles), *other_headers = set(headers.values())
    if other_headers or len(block.names) != len(angles) + 1:
        raise ValueError(f"the rows from line {block.lines[0]} do not have one header, with an angle for each column.")
    is_mueller = len(angles) % 16 == 0 and np.nanmax(abs(block.values[:, 1::16] - 1), initial=0) < 1e-3
    names = ("psi", "delta")
    if is_mueller:
        names = ELEMENTS
    if angles != [angle for angle in angles[:: len(names)] for _ in names]:
        raise ValueError(
            f"the header's angles, {excerpt(' '.join(angles))}, are not in pairs. Export Ψ and Δ for each angle, or "
            "all sixteen Mueller elements, or say with `columns=` which column holds what."
        )
    if not is_mueller and len(set(angles)) < len(angles) / 2:
        raise ValueError("an angle has more than two columns, and they are not the sixteen Mueller elements.")
    blocks = []
    for start in range(0, len(angles), len(names)):
        angle = np.full(len(block.lines), float(angles[start].replace(",", ".")))
        columns = dict(zip(names, block.values.T[1 + start :], strict=False))
        blocks.append(Block.of({axis: block.values[:, 0], "angle (deg)": angle} | columns, block.lines))
    return table._replace(blocks=blocks)


FORMAT = Format(
    "an export from a Sentech ellipsometer",
    lambda head: any(map(_header, head)),
    _table,
    _ellipsometry,
    rearranges=True,
)
