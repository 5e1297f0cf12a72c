"""A YAML page of refractiveindex.info, as curves of n and k."""

import re
from typing import Any

import numpy as np

from jtmm.io.curves import Curve
from jtmm.io.labels import understand, wavelengths
from jtmm.io.plain import one_table
from jtmm.io.text import Line, excerpt, numbered
from jtmm.materials.formulas import FORMULAS

_TOLERANCE = 1e-8  # in n, between a formula and the broken line through its samples
_MOST_SAMPLES = 500_000
_TABLES = {"tabulated nk": "nk", "tabulated n": "n", "tabulated k": "k"}
_MICROMETRES = understand("wavelength (µm)")
_MOST_COEFFICIENTS = {7: 6, 8: 4, 9: 6}


def is_database_page(lines: list[Line]) -> bool:
    """Whether a file has a page's DATA."""
    if not any(line.text.startswith("DATA:") for line in lines):
        return False
    return any("type:" in line.text for line in lines)


def read_database_page(lines: list[Line], given: str | None, remarks: list[str]) -> list[Curve]:
    """The curves in a page's DATA. The format fixes the unit as µm."""
    import yaml

    if given not in (None, "µm"):
        raise ValueError(f"refractiveindex.info's YAML is in µm, but `unit` is {given}. Leave `unit` out.")
    try:
        # Nodes know their lines, and no object is built from them.
        entries = _field(yaml.compose("\n".join(line.text for line in lines), yaml.SafeLoader), "DATA")
    except (yaml.YAMLError, RecursionError, OverflowError) as error:
        raise ValueError(f"the file is not valid YAML: {' '.join(str(error).split())}. Download it again.") from None
    if entries.id != "sequence" or len(entries.value) > 2:
        raise ValueError(f"DATA on line {_line(entries)} must list one or two entries, each starting with '- type:'.")
    curves = []
    for entry in entries.value:
        kind = " ".join(_text(_field(entry, "type")).split())
        if kind in _TABLES:
            curves += _table(_field(entry, "data"), _TABLES[kind])
        elif re.fullmatch(r"formula [1-9]", kind):
            curves.append(_formula(entry, int(kind[-1])))
        else:
            raise ValueError(
                f"line {_line(entry)} has the type {excerpt(kind)}. Use a page of 'tabulated nk', 'tabulated n', "
                "'tabulated k' or 'formula 1' to 'formula 9'."
            )
    return _with_one_n(curves, remarks)


def _with_one_n(curves: list[Curve], remarks: list[str]) -> list[Curve]:
    """Of a formula and a table of n and k, the table, whose two columns belong together."""
    if sorted((curve.quantity, curve.sampled) for curve in curves) != [("k", False), ("n", False), ("n", True)]:
        return curves
    (formula,) = (curve for curve in curves if curve.sampled)
    remarks.append(f"the page has a table of n and k, so its formula for n at line {formula.lines[0]} was left out.")
    return [curve for curve in curves if not curve.sampled]


def _line(node: Any) -> int:
    if node is None:
        return 1
    return node.start_mark.line + 1


def _field(node: Any, *names: str) -> Any:
    values = []
    if node is not None and node.id == "mapping":
        values = [value for key, value in node.value if key.value in names]
    if len(values) != 1:
        raise ValueError(f"the entry at line {_line(node)} has {len(values)} fields {names[0]!r}; it needs one.")
    return values[0]


def _text(node: Any) -> str:
    if node.id != "scalar":
        raise ValueError(f"line {_line(node)} has a {node.id}; write its values as plain text, with spaces between.")
    return node.value


def _numbers(node: Any) -> np.ndarray:
    text = _text(node)
    try:
        return np.array([float(word) for word in text.split()])
    except ValueError:
        raise ValueError(f"line {_line(node)} has {excerpt(text)}; write numbers with spaces between.") from None


def _table(node: Any, quantities: str) -> list[Curve]:
    """The columns of a table. Rows that share a wavelength give their mean, as in the catalogue."""
    text = _text(node)
    line = _line(node)
    starts_below = node.style in ("|", ">")
    table = one_table(numbered(text.split("\n"), line + starts_below))
    block = table.only_block()
    is_whole = block.values.shape[1] == len(quantities) + 1 and not np.isnan(block.values).any()
    if table.strays or table.notes or block.imaginary or not is_whole:
        if table.strays:
            line = table.strays[0].number
        raise ValueError(f"the table at line {line} needs {len(quantities) + 1} numbers on each line, after 'data: |'.")
    wavelength = wavelengths(block.values[:, 0], block.lines, _MICROMETRES, [], None)
    wavelength, first, row = np.unique(wavelength, return_index=True, return_inverse=True)
    return [
        Curve(quantity, wavelength, np.bincount(row, values) / np.bincount(row), block.lines[first])
        for quantity, values in zip(quantities, block.values.T[1:], strict=True)
    ]


def _formula(entry: Any, kind: int) -> Curve:
    """A formula, sampled by halving each step whose middle is off the straight line."""
    span = _numbers(_field(entry, "wavelength_range", "range"))
    listed = _numbers(_field(entry, "coefficients"))
    where = f"the formula at line {_line(entry)}"
    most = _MOST_COEFFICIENTS.get(kind, 99)
    if len(span) != 2 or not 1e-9 < span.min() < span.max() < 1e9:
        raise ValueError(f"{where} needs two different, positive wavelengths as its wavelength_range.")
    if not 1 <= len(listed) <= most:
        raise ValueError(f"{where} has {len(listed)} coefficients; give 1 to {most}.")
    coefficients = tuple(np.pad(listed, (0, 99 - len(listed))))

    def index(x: np.ndarray) -> np.ndarray:
        return np.broadcast_to(FORMULAS[kind](x, coefficients), x.shape)

    x = np.geomspace(span.min(), span.max(), 257)
    with np.errstate(all="ignore"):
        for _ in range(30):
            n = index(x)
            middle = (x[1:] + x[:-1]) / 2
            if len(x) > _MOST_SAMPLES or not np.isfinite(n).all():
                break
            coarse = ~(abs(index(middle) - (n[1:] + n[:-1]) / 2) <= _TOLERANCE)
            if not coarse.any():
                lines = np.full(len(x), _line(entry))
                return Curve("n", wavelengths(x, lines, _MICROMETRES, [], None), n, lines, sampled=True)
            x = np.union1d(x, middle[coarse])
    raise ValueError(f"{where} has a pole, or no real n, in its wavelength_range. Narrow the range.")
