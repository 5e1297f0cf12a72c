"""`read_material`: optical constants from a table or from a page of refractiveindex.info."""

import os
import re
from collections.abc import Sequence

import numpy as np

from jtmm.io.contents import Block, Contents
from jtmm.io.database import Curve, is_database_page, read_database_page
from jtmm.io.formats import contents
from jtmm.io.labels import check, given_unit, other_kind, spectral_column, understand, wavelengths
from jtmm.io.text import Source, excerpt, read_lines, reading
from jtmm.materials.coverage import interval, length
from jtmm.materials.tabulated import Tabulated

# A measured k scatters about zero where a material is clear. Down to this much below zero, it is read as zero.
_SCATTER = 0.01


def read_material(path: Source, *, unit: float | str | None = None) -> Tabulated:
    """Read n and k, or ε1 and ε2, from a text table, a Woollam or Sopra file, or refractiveindex.info's CSV or YAML.

    `unit` is for a file that names none: a length such as `nm`, or `"eV"` or `"1/cm"`.

    Raises:
        ValueError: The columns or their unit cannot be told, a value is impossible, or a row cannot be read.
    """
    given = given_unit(unit)
    with reading(path) as remarks:
        lines = read_lines(path)
        if os.fspath(path).lower().endswith((".yml", ".yaml")) or is_database_page(lines):
            curves = read_database_page(lines, given, remarks)
        else:
            curves = _curves(contents(lines, "material"), given)
        return _tabulated(curves, remarks)


def _curves(found: Contents, given: str | None) -> list[Curve]:
    curves, axis_name = [], ""
    for block in found.blocks:
        names = _names(block, found.notes)
        constants, axis = _constants(block, names), spectral_column(names)
        axis_name = names[axis] if understand(names[axis]).unit else axis_name or names[axis]
        wavelength = wavelengths(block.values[:, axis], block.lines, axis_name, found.notes, given)
        for line in block.lines[np.isnan(wavelength)][:1]:
            raise ValueError(f"line {line} has no wavelength. Fill it in, or put # before the line.")
        curves += [Curve(name, wavelength, values, block.lines) for name, values in constants.items()]
    for line in found.strays[:1]:
        raise ValueError(f"{line} is unlike the table's rows. Correct it, or put # before it.")
    return curves


def _names(block: Block, notes: Sequence[str]) -> tuple[str, ...]:
    """The columns' names. Without any, they are the wavelength, n and k, unless a note says ε1 and ε2."""
    if any(block.names):
        return block.names
    text = " ".join(notes).lower()
    noted = re.search(r"(\bfrom\W+)?\b(?:e|ε|eps)1\W*(?:e|ε|eps)2\b", text)
    if len(block.names) == 3 and noted and not noted[1] and not re.search(r"\bn\W*k\b", text):
        return ("wavelength", "e1", "e2")
    # An index below 1 at every wavelength, with no k, is more likely a reflectance.
    doubtful = noted or (len(block.names) == 2 and not (block.values[:, 1] >= 0.99).any())
    if len(block.names) not in (2, 3) or doubtful or re.search(r"\beps|ε|permittivity|\bk\W+n\b|\bpsi\b", text):
        raise ValueError(
            f"the {len(block.names)} column(s) from line {block.lines[0]} have no names that tell n and k. "
            "Put a line such as 'wavelength (nm), n, k' above them, or read other numbers with `read_table`."
        )
    return ("wavelength", "n", "k")[: len(block.names)]


def _constants(block: Block, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The columns n and k of a block, or whichever it has."""
    labels = [understand(name) for name in names]
    found: dict[str, np.ndarray] = {}
    for quantity in ("n", "k", "e1", "e2"):
        loose = [index for index, label in enumerate(labels) if label.quantity == quantity and not label.unit]
        columns = [index for index in loose if not labels[index].rest] or loose
        if len(columns) > 1:
            raise ValueError(f"{len(columns)} of the columns {excerpt(', '.join(names))} are {quantity}. Keep one.")
        if columns:
            found[quantity] = block.values[:, columns[0]]
    if "n" in found and "k" in found:
        return {"n": found["n"], "k": found["k"]}
    if "e1" in found and "e2" in found:
        for name in ("e1", "e2"):
            check(found[name], np.isfinite(found[name]), block.lines, name, "finite")
        index = np.sqrt(found["e1"] + 1j * abs(found["e2"]))
        return {"n": np.real(index), "k": np.where(found["e2"] < 0, -1, 1) * np.imag(index)}
    # Beside n alone, a column of unknown meaning may be the loss.
    if len(names) == 2 and found.keys() & {"n", "k"}:
        return found
    raise ValueError(
        f"the columns from line {block.lines[0]} are {excerpt(', '.join(names))}, which does not tell n and k. "
        f"{other_kind(names)} Name a material's 'n' and 'k', or 'e1' and 'e2'; a clear one needs just 'n'."
    )


def _tabulated(curves: list[Curve], remarks: list[str]) -> Tabulated:
    """n and k at the wavelengths of both, as far as both reach."""
    quantities = sorted(curve.quantity for curve in curves)
    if quantities not in (["n"], ["k", "n"]):
        raise ValueError(f"the file gives {' and '.join(quantities) or 'nothing'}; it needs one n and at most one k.")
    curves = [_rising(curve, remarks) for curve in sorted(curves, key=lambda curve: curve.quantity != "n")]
    low, high = max(curve.wavelength[0] for curve in curves), min(curve.wavelength[-1] for curve in curves)
    if low >= high:
        raise ValueError("n and k share no range of wavelengths. Extend one of them, or remove k.")
    for curve in curves:
        outside = (curve.wavelength < low) | (curve.wavelength > high)
        if outside.any() and not curve.sampled:
            remarks.append(
                f"n and k are both given only from {interval(low, high)}, so {outside.sum()} value(s) of "
                f"{curve.quantity} were left out, first on line {curve.lines[outside].min()}."
            )
    grid = np.unique(np.concatenate([curve.wavelength for curve in curves]))
    grid = grid[(grid >= low) & (grid <= high)]
    n, *k = (np.interp(grid, curve.wavelength, curve.values) for curve in curves)
    return Tabulated(grid, n + 1j * sum(k))


def _rising(curve: Curve, remarks: list[str]) -> Curve:
    """A curve checked, without its gaps, and with each wavelength once."""
    name, order = curve.quantity, np.argsort(curve.wavelength, kind="stable")
    order = order[~np.isnan(curve.values[order])]
    wavelength, values, lines = curve.wavelength[order], curve.values[order], curve.lines[order]
    lowest, wanted = (0.0, "finite and not negative") if name == "n" else (-_SCATTER, "finite, and positive for loss")
    check(values, (values >= lowest) & (values < 1e100), lines, name, wanted)
    if (values < 0).any():
        remarks.append(f"k is slightly negative, first on line {lines[values < 0].min()}, and was read as 0 there.")
    repeats = np.diff(wavelength, prepend=0.0) == 0
    for row in np.flatnonzero(repeats & (np.diff(values, prepend=0.0) != 0))[:1]:
        where = length(wavelength[row].item())
        raise ValueError(f"lines {lines[row - 1]} and {lines[row]} give different {name} at {where}. Keep one.")
    if (~repeats).sum() < 2:
        raise ValueError(f"{name} is given at fewer than 2 wavelengths. For a constant index, use the number itself.")
    return curve._replace(wavelength=wavelength[~repeats], values=values[~repeats].clip(0), lines=lines[~repeats])
