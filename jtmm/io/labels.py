"""What the words of a header mean: quantities and their units."""

import re
import unicodedata
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from jtmm.io.text import Line, excerpt
from jtmm.units import mm, nm, um

_LENGTHS = {"nm": nm, "µm": um, "Å": 1e-10, "mm": mm, "m": 1.0}
_RECIPROCALS = {"eV": 1.2398419843320026e-6, "1/cm": 1e-2}  # the wavelength of one unit; hc/e is exact in the SI
_UNITS = {
    "1/cm": r"1/cm|cm\^?[-−]1",
    "nm": r"nm|nanomet(?:er|re)s?",
    "µm": r"[μu]m|microns?|micromet(?:er|re)s?",
    "Å": r"å|[aå]ngstr(?:o|ö|oe)ms?|(?<=[(\[])a(?=[)\]])",
    "mm": r"mm",
    "m": r"(?<=[(\[])m(?=[)\]])|met(?:er|re)s?",
    "eV": r"ev",
    "rad": r"rad|radians?",
    "deg": r"deg|degs|degrees?",
}
_UNIT = re.compile("|".join(rf"(?<![^\W\d_])({spelling})(?![^\W_])" for spelling in _UNITS.values()))
_QUANTITIES = {
    "wavelength": r"(?:vacuum )?(?:wave ?lengths?|wl|wvl|lambda|λ)|wellenlänge",
    "energy": r"(?:photon )?energy|e|wave ?number",
    "angle": r"aoi|angle(?: of incidence)?|inciden(?:t|ce) angle|theta|θ|phi",
    "psi": r"psi|ψ",
    "delta": r"delta|del|δ",
    "n": r"n|(?:refractive )?index(?: n)?|index of refraction(?: n)?|re n|n re(?:al)?",
    "k": r"k|κ|kappa|extinction(?: coeff(?:icient)?)?(?: k)?|im n|n im(?:ag)?",
    "e1": r"(?:e|ε|eps|epsilon) ?(?:1|re|real)|re (?:ε|eps|epsilon)",
    "e2": r"(?:e|ε|eps|epsilon) ?(?:2|im|imag)|im (?:ε|eps|epsilon)",
}
_POWER = re.compile(r"(?i:reflect|transmi|absor)|^\W*[RT][sp]?\b")
_OTHER_LENGTH = re.compile(r"width|\bbw\b|thick|depth|height|\bpos|slit|resolution|step|rough|distance|radius|diameter")


class Label(NamedTuple):
    """A column's name, understood. `angle` is the 70 of `Psi (70°)`; `rest` is the `gold` of `n gold`."""

    quantity: str | None
    unit: str | None
    angle: float | None
    rest: str


def understand(name: str) -> Label:
    """The quantity and the unit that a column's name gives."""
    text = unicodedata.normalize("NFKC", name[:200].replace("º", "°")).lower().replace("°", " deg ")
    found = _UNIT.search(text)
    unit = list(_UNITS)[(found.lastindex or 1) - 1] if found else None
    words = re.findall(r"\d+(?:[.,]\d+)?|[^\W\d_]+", _UNIT.sub(" ", text))
    text = " ".join(word for word in words if word not in ("in", "at"))
    matches = {quantity: re.match(rf"(?:{spelling})(?: |$)", text) for quantity, spelling in _QUANTITIES.items()}
    ends = {quantity: match.end() for quantity, match in matches.items() if match}
    if not ends:
        return Label(None, unit, None, text)
    quantity = max(ends, key=ends.__getitem__)
    rest = text[ends[quantity] :]
    if quantity in ("psi", "delta") and re.fullmatch(r"\d+(?:[.,]\d+)?", rest):
        return Label(quantity, unit, float(rest.replace(",", ".")), "")
    return Label(quantity, unit, None, rest)


def words_of(line: Line) -> list[str]:
    """The words of a line, whichever separator parts them. A comma between digits stays in its number."""
    text = line.bare[:2000]
    return re.split(r"[\s;|]+|,(?!\d)\s*" if re.search(r"\d[\s;|]", text) else r"[\s,;|]+", text)


def other_kind(names: Sequence[str]) -> str:
    """For a refusal, a sentence on what columns of these names hold, and which call reads them."""
    quantities = {understand(name).quantity for name in names}
    if {"psi", "delta"} <= quantities:
        return "They hold Ψ and Δ, which `read_ellipsometry` reads."
    if {"n", "k"} <= quantities or {"e1", "e2"} <= quantities:
        return "They hold optical constants, which `read_material` reads."
    if any(_POWER.search(name) for name in names):
        return "They hold a reflectance, a transmittance or an absorbance, which `read_table` reads."
    return "`read_table` reads them as they are."


def bare_unit(text: str) -> str | None:
    """The unit, if the text is nothing else."""
    label = understand(text)
    return None if label.quantity or label.rest else label.unit


def spectral_column(names: Sequence[str]) -> int:
    """Which column holds the wavelength or the photon energy. Of both, the wavelength is taken."""
    labels = [understand(name) for name in names]
    for quantity in ("wavelength", "energy"):
        found = [index for index, label in enumerate(labels) if label.quantity == quantity and not label.rest]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns hold the {quantity}. Save each set of columns as its own file.")
        if found:
            return found[0]
    quantity, unit, _, rest = labels[0]
    if not _OTHER_LENGTH.search(rest) and (
        quantity in ("wavelength", "energy") or (not quantity and is_spectral(unit))
    ):
        return 0
    raise ValueError(f"none of the columns {excerpt(', '.join(names))} is the wavelength. Name it 'wavelength (nm)'.")


def given_unit(unit: float | str | None) -> str | None:
    """The name of a reader's `unit` argument."""
    if unit is None:
        return None
    if isinstance(unit, str):
        name = unit if unit in _LENGTHS else bare_unit(unit)
    elif isinstance(unit, Real):
        name = next((name for name, size in _LENGTHS.items() if abs(float(unit) / size - 1) < 1e-9), None)
    else:
        raise TypeError(f"unit must be a length such as `nm`, or a name such as 'eV', not {unit!r}.")
    if not is_spectral(name):
        raise ValueError(f"unit is {unit!r}; give `nm`, `um`, `mm`, 1e-10, 1.0, 'eV' or '1/cm'.")
    return name


def wavelengths(
    values: np.ndarray, lines: np.ndarray, name: str, notes: Sequence[str], given: str | None
) -> np.ndarray:
    """A spectral column in metres. Its unit is in its `name`, else in the `notes` above it, else `given`."""
    label = understand(name)
    named = {label.unit} if label.unit else {unit for note in notes if is_spectral(unit := _noted_unit(note))}
    units = {unit for unit in (*named, given) if unit}
    if not units:
        raise ValueError(
            f"the file names no unit for its wavelengths, which start at {values[0]:g} on line {lines[0]}. "
            "Pass `unit=nm`, `unit=um` or `unit='eV'`; refractiveindex.info's `wl` is in µm."
        )
    if len(units) > 1:
        stated = " and ".join(sorted(map(str, named))) + (f", and `unit` is {given}" if given else "")
        raise ValueError(f"the header gives the unit as {stated}. Correct the header, or leave `unit` out.")
    unit = units.pop()
    if not is_spectral(unit) or (label.quantity == "energy" and unit in _LENGTHS):
        raise ValueError(f"the column {excerpt(name)} cannot be in {unit}. Correct its name, or `unit`.")
    with np.errstate(all="ignore"):
        metres = values * _LENGTHS[unit] if unit in _LENGTHS else _RECIPROCALS[unit] / values
    check(values, (metres > 0) & (metres < np.inf), lines, "the wavelength", "positive and finite")
    return metres


def check(values: np.ndarray, ok: np.ndarray, lines: np.ndarray, name: str, wanted: str) -> None:
    """Refuse the first value that is neither `ok` nor a gap."""
    for row in np.flatnonzero(~ok & ~np.isnan(values))[:1]:
        raise ValueError(
            f"line {lines[row]} gives {name} as {values[row]:g}, but it must be {wanted}. "
            "Correct the row, or the names of the columns."
        )


def is_spectral(unit: str | None) -> bool:
    """Whether a unit is one of a wavelength, a photon energy or a wave number."""
    return unit in _LENGTHS or unit in _RECIPROCALS


def _noted_unit(note: str) -> str | None:
    """The unit in a line such as `nm`, `Units=eV,E1E2`, `wavelength in µm` or `Opt. Const. of Si vs. nm`."""
    if found := re.search(r"(?:^\W*(?:wavelength\W+)?units?|\bvs)\W+([^\s,;]+)", note[:200], re.IGNORECASE):
        return bare_unit(found[1])
    label = understand(note)
    if label.quantity in ("wavelength", "energy") and not re.search(r"\d", label.rest):
        return label.unit
    return label.unit if label.quantity is None and label.rest in ("", "psi delta", "ψ δ", "n k") else None
