"""Spectra from Horiba's DeltaPsi2. Each section starts with its name, such as `# DATA:`."""

import re

import numpy as np

from jtmm.io.contents import Block, Contents, Format, joined, require_count
from jtmm.io.plain import one_table
from jtmm.io.text import Line

_SECTION = re.compile(r"#+[\s,;]*([A-Z][A-Z\s,;]*):?")
_SUMMARIES = "MINIMA", "MAXIMA", "PEAKS"


def _sections(lines: list[Line]) -> list[tuple[str, list[Line]]]:
    """Each section's name, and its lines."""
    sections: list[tuple[str, list[Line]]] = [("", [])]
    for line in lines:
        if name := _SECTION.fullmatch(line.bare):
            sections.append((" ".join(re.findall("[A-Z]+", name[1])), []))
        else:
            sections[-1][1].append(line)
    return sections


def _is_marked(head: list[Line]) -> bool:
    names = {name for name, _ in _sections(head)}
    if names.isdisjoint({"INCIDENCE ANGLE", "SPECTRUM TYPE"}):
        return False
    return not names.isdisjoint({"NUMBER OF POINTS", "DATA"})


def _setting(settings: dict[str, list[Line]], name: str) -> float:
    lines = settings.pop(name, [])
    if len(lines) == 1 and (number := re.fullmatch(r"(\d+(?:[.,]\d+)?)\D*", lines[0].bare)):
        return float(number[1].replace(",", "."))
    raise ValueError(f"each '# DATA:' needs one number under '# {name}:' above it. Export the file again.")


def _spectra(lines: list[Line]) -> tuple[Contents, list[float]]:
    """A block for each spectrum, and the angle of each."""
    settings = {}
    parts = []
    angles = []
    aside = []
    for name, rows in _sections(lines):
        settings[name] = rows
        if name in _SUMMARIES:
            aside += rows
        if name == "DATA":
            parts.append(one_table(rows))
            require_count(parts[-1].only_block(), _setting(settings, "NUMBER OF POINTS"), "NUMBER OF POINTS")
            angles.append(_setting(settings, "INCIDENCE ANGLE"))
    if not parts:
        raise ValueError("this Horiba file has no section '# DATA:'. Export it again.")
    return joined((part.only_block() for part in parts), parts)._replace(aside=aside), angles


def _with_angle(block: Block, angle: float) -> Block:
    values = np.column_stack([block.values, np.full(len(block.lines), angle)])
    return block._replace(names=(*block.names, "angle (deg)"), values=values)


def _ellipsometry(lines: list[Line]) -> Contents:
    spectra, angles = _spectra(lines)
    return spectra._replace(blocks=list(map(_with_angle, spectra.blocks, angles)))


def _table(lines: list[Line]) -> Contents:
    """Several spectra come one after the other, with their angle as a last column."""
    spectra, angles = _spectra(lines)
    if len(angles) == 1 or len({block.names for block in spectra.blocks}) > 1:
        return spectra
    blocks = list(map(_with_angle, spectra.blocks, angles))
    values = np.concatenate([block.values for block in blocks])
    numbers = np.concatenate([block.lines for block in blocks])
    labels = tuple(label for block in blocks for label in block.labels)
    return spectra._replace(blocks=[Block(blocks[0].names, values, numbers, labels)])


FORMAT = Format("a spectrum from a Horiba ellipsometer", _is_marked, _table, _ellipsometry)
