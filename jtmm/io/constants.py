"""`read_material`: optical constants from a table or from a page of refractiveindex.info."""

import os
from collections.abc import Mapping

import numpy as np

from jtmm.io.columns import checked_choice
from jtmm.io.curves import KEYS, QUANTITIES, Curve, curves_of
from jtmm.io.database import is_database_page, read_database_page
from jtmm.io.files import read_lines
from jtmm.io.formats import contents
from jtmm.io.labels import check, given_unit
from jtmm.io.text import Source, reading
from jtmm.materials.coverage import interval, length
from jtmm.materials.curve import curve_of
from jtmm.materials.tabulated import Tabulated

# A measured k scatters about zero where a material is clear. Down to this much below zero, it is read as zero.
_SCATTER = 0.01

# Wavelengths that differ by a smaller part are one row. Between two such rows, the slope of n would be its rounding.
_SAME_ROW = 1e-7


def read_material(
    path: Source,
    *,
    unit: float | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    sheet: str | int | None = None,
) -> Tabulated:
    """Read n and k, or ε1 and ε2, from a table, a Woollam, TFCalc or OpenFilters file, or refractiveindex.info.

    Args:
        path: A text file, or an .xlsx workbook.
        unit: For a file that names none: a length such as `nm`, 1.0 for metres, or `"eV"` or `"1/cm"`.
        columns: Which column holds what, by name or by number from 0, as in `{"wavelength": 0, "n": 3, "k": 4}`.
            A key may add a unit: `"alpha (1/cm)"`.
        sheet: For a workbook with several tables, a sheet's name or its number from 0.

    Raises:
        ValueError: The columns or their unit cannot be told, a value is impossible, or a row cannot be read.
    """
    unit = given_unit(unit)
    choice = checked_choice(columns, QUANTITIES, KEYS)
    with reading(path) as remarks:
        lines = read_lines(path, sheet)
        if os.fspath(path).lower().endswith((".yml", ".yaml")) or is_database_page(lines):
            if choice:
                raise ValueError("refractiveindex.info's YAML says what its columns hold. Leave `columns` out.")
            return _tabulated(read_database_page(lines, unit, remarks), remarks)
        file = contents(lines, "material", has_columns=bool(choice))
        return _tabulated(curves_of(file, choice, unit, remarks), remarks)


def _tabulated(curves: list[Curve], remarks: list[str]) -> Tabulated:
    """n and k at the wavelengths of both, as far as both reach."""
    quantities = sorted(curve.quantity for curve in curves)
    if quantities not in (["n"], ["k", "n"]):
        raise ValueError(f"the file gives {quantities}; it needs one n and at most one k. Choose them with `columns=`.")
    curves = [_rising(curve, remarks) for curve in sorted(curves, key=lambda curve: curve.quantity != "n")]
    low = max(curve.wavelength[0] for curve in curves)
    high = min(curve.wavelength[-1] for curve in curves)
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
    if len(curves) == 1:
        return Tabulated(grid, curves[0].values)
    is_apart = np.diff(grid) > _SAME_ROW * grid[1:]
    grid = np.concatenate([[low], grid[1:][is_apart][:-1], [high]])
    n, k = curves
    return Tabulated(grid, _n_at(grid, n, k) + 1j * np.interp(grid, k.wavelength, k.values))


def _n_at(grid: np.ndarray, n: Curve, k: Curve) -> np.ndarray:
    """n as the file gives it or, if k has rows in between, along the curve that n's own rows make.

    New rows on straight lines would pass for measured ones, and hide the curvature.
    """
    if np.isin(grid, n.wavelength).all():
        return np.interp(grid, n.wavelength, n.values)
    indices = n.values + 1j * np.interp(n.wavelength, k.wavelength, k.values)
    return curve_of(n.wavelength, indices)(grid).real


def _rising(curve: Curve, remarks: list[str]) -> Curve:
    """A curve checked, without its gaps, and with each wavelength once."""
    name = curve.quantity
    order = np.argsort(curve.wavelength, kind="stable")
    order = order[~np.isnan(curve.values[order])]
    wavelength = curve.wavelength[order]
    values = curve.values[order]
    lines = curve.lines[order]
    if name == "n":
        lowest = 0.0
        wanted = "finite and not negative"
    else:
        lowest = -_SCATTER
        wanted = "finite, and positive for loss"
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
