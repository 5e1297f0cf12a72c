"""Exports from Sentech's SpectraRay. The header, `; WAVELENGTH 50 50 70 70`, has the angle of each column.

Each angle has Ψ and Δ, or the sixteen Mueller elements row by row.
"""

import re

import numpy as np

from jtmm.io.contents import Block, Contents, Format
from jtmm.io.labels import bare_unit, understand, words_of
from jtmm.io.plain import one_table
from jtmm.io.text import Line, excerpt

_ANGLE = re.compile(r"\d+(?:[.,]\d+)?")
_ELEMENTS = [f"mm{row}{column}" for row in "1234" for column in "1234"]


def _is_header(line: Line) -> bool:
    words = words_of(line)
    angles = [word for word in words if _ANGLE.fullmatch(word)]
    axis = " ".join(words[: len(words) - len(angles)])
    label = understand(axis)
    is_axis = not label.rest and (label.quantity in ("wavelength", "energy") or bool(bare_unit(axis)))
    in_pairs = len(set(angles)) < len(angles)
    return is_axis and len(angles) > 1 and (in_pairs or line.text.lstrip('" ').startswith("; "))


def _ellipsometry(lines: list[Line]) -> Contents:
    found = one_table(lines)
    block = found.only_block()
    axis, *angles = block.names
    if not all(map(_ANGLE.fullmatch, angles)):
        raise ValueError(f"the rows from line {block.lines[0]} do not have one column for each of the header's angles.")
    is_mueller = len(angles) % 16 == 0 and np.nanmax(abs(block.values[:, 1::16] - 1), initial=0) < 1e-3
    names = _ELEMENTS if is_mueller else ["psi", "delta"]
    if angles != [angle for angle in angles[:: len(names)] for _ in names]:
        raise ValueError(
            f"the header's angles, {excerpt(' '.join(angles))}, are not in pairs. Export Ψ and Δ for each angle, or "
            "all sixteen Mueller elements."
        )
    if not is_mueller and len(set(angles)) < len(angles) / 2:
        raise ValueError("an angle has more than two columns, and they are not the sixteen Mueller elements.")
    blocks = []
    for start in range(0, len(angles), len(names)):
        angle = np.full(len(block.lines), float(angles[start].replace(",", ".")))
        columns = dict(zip(names, block.values.T[1 + start :], strict=False))
        blocks.append(Block.of({axis: block.values[:, 0], "angle (deg)": angle} | columns, block.lines))
    return found._replace(blocks=blocks)


FORMAT = Format(
    "an export from a Sentech ellipsometer", lambda head: any(map(_is_header, head)), one_table, _ellipsometry
)
