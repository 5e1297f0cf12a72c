"""What the words of a header mean: quantities and their units."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from jtmm.io.text import Line, excerpt
from jtmm.units import mm, nm, um

PER_LENGTH = {"1/cm": 1e2, "1/nm": 1e9, "1/µm": 1e6, "1/mm": 1e3, "1/m": 1.0}
"""The units of an absorption coefficient, in 1/m."""

ELEMENTS = tuple(f"m{row}{column}" for row in "1234" for column in "1234")
"""The quantities of a Mueller matrix, row by row."""

SMALLEST_ANGLE = 10
"""In degrees. Ellipsometers work far from the normal, so a smaller number with no unit is not taken for an angle."""

_LENGTHS = {"nm": nm, "µm": um, "Å": 1e-10, "mm": mm, "m": 1.0}
_RECIPROCALS = {"eV": 1.2398419843320026e-6, "1/cm": 1e-2}  # the wavelength of one unit; hc/e is exact in the SI
_PER = r"(?:1 ?/ ?|(?<=[(\[])/|per ){0}|{0}\^?[({{]?[-−]1"
_UNITS = {
    "1/cm": _PER.format("cm"),
    "1/nm": _PER.format("nm"),
    "1/µm": _PER.format("[μu]m"),
    "1/mm": _PER.format("mm"),
    "1/m": _PER.format("m"),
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
    "alpha": r"alpha|α|abs(?:orption)? coef(?:f|ficient)?(?: alpha| α)?",
    "c": r"c",  # with N, which is spelled as the index is
    "s": r"s",
    "time": r"time(?: (?:ms|s|sec|seconds|min|minutes|h|hours))?",
    "x": r"x(?: pos(?:ition)?)?",
    "y": r"y(?: pos(?:ition)?)?",
}
_ELEMENT = re.compile(r"(?:mueller|mm?)[ _]?([1-4][1-4])(?!\d)")
_NUMBER = r"\d+(?:[.,]\d+)?"
_POWER = re.compile(r"(?i:reflect|transmi|absor)|^\W*[RT][sp]?\b")
_OTHER_LENGTH = re.compile(r"width|\bbw\b|thick|depth|height|\bpos|slit|resolution|step|rough|distance|radius|diameter")


class Label(NamedTuple):
    """A column's name, understood. `rest` is what else it says: the `gold` of `n gold`, or the 70 of `Psi (70°)`."""

    name: str
    quantity: str | None
    unit: str | None
    rest: str

    @property
    def angle(self) -> float | None:
        """The angle of incidence in degrees, if that is all the rest of the name. The 2 of `Psi 2` is none."""
        if not re.fullmatch(_NUMBER, self.rest):
            return None
        angle = float(self.rest.replace(",", "."))
        if angle < SMALLEST_ANGLE and self.unit != "deg":
            return None
        return angle


@functools.lru_cache(maxsize=1000)
def _understand(name: str) -> Label:
    text = unicodedata.normalize("NFKC", name.replace("º", "°")).lower().replace("°", " deg ")
    quantity = None
    if element := _ELEMENT.match(text):
        quantity = f"m{element[1]}"
        text = text[element.end() :]

    unit = None
    if spelled := _UNIT.search(text):
        unit = next(unit for unit, group in zip(_UNITS, spelled.groups(), strict=True) if group)
    words = re.findall(rf"{_NUMBER}|[^\W\d_]+", _UNIT.sub(" ", text))
    text = " ".join(word for word in words if word not in ("in", "at"))

    matches = {quantity: re.match(rf"(?:{spelling})(?: |$)", text) for quantity, spelling in _QUANTITIES.items()}
    ends = {quantity: match.end() for quantity, match in matches.items() if match}
    if quantity is None and ends:
        quantity = max(ends, key=ends.__getitem__)
        text = text[ends[quantity] :]
    return Label(name, quantity, unit, text)


def understand(name: str) -> Label:
    """The quantity and the unit that a column's name gives."""
    return _understand(name[:200])


def places_of(quantity: str, labels: Sequence[Label]) -> list[int]:
    """The columns whose names give this quantity, and nothing more than its unit."""
    return [place for place, label in enumerate(labels) if label.quantity == quantity and not label.rest]


def words_of(line: Line) -> list[str]:
    """The words of a line, whichever separator parts them. A comma between digits stays in its number."""
    text = line.bare[:2000]
    if re.search(r"\d[\s;|]", text):  # something else parts its numbers, so a comma within one is a decimal mark
        return re.split(r"[\s;|]+|,(?!\d)\s*", text)
    return re.split(r"[\s,;|]+", text)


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
    if label.quantity or label.rest:
        return None
    return label.unit


def spectral_column(labels: Sequence[Label], offer: str) -> int:
    """Which column holds the wavelength or the photon energy. Of both, the wavelength is taken.

    A refusal ends with the `offer` of `columns=`.
    """
    for quantity in ("wavelength", "energy"):
        places = places_of(quantity, labels)
        if len(places) > 1:
            raise ValueError(f"{len(places)} columns hold the {quantity}. {offer}")
        if places:
            return places[0]

    first = labels[0]
    if not _OTHER_LENGTH.search(first.name.lower().replace("_", " ")):
        if first.quantity in ("wavelength", "energy"):
            return 0
        if first.quantity in (None, "x") and is_spectral(first.unit):
            return 0
    names = ", ".join(label.name for label in labels)
    raise ValueError(f"none of the columns {excerpt(names)} is the wavelength. {offer}")


def given_unit(unit: float | str | None) -> str | None:
    """The name of a reader's `unit` argument."""
    if unit is None:
        return None
    if isinstance(unit, str):
        if unit in _LENGTHS:
            name = unit
        else:
            name = bare_unit(unit)
    elif isinstance(unit, Real):
        name = next((name for name, size in _LENGTHS.items() if abs(float(unit) / size - 1) < 1e-9), None)
    else:
        raise TypeError(f"unit must be a length such as `nm`, or a name such as 'eV', not {unit!r}.")
    if not is_spectral(name):
        raise ValueError(f"unit is {unit!r}; give `nm`, `um`, `mm`, 1e-10, 'eV', '1/cm', or `unit=1.0` for metres.")
    return name


def wavelengths(
    values: np.ndarray, lines: np.ndarray, label: Label, notes: Sequence[str], given: str | None
) -> np.ndarray:
    """A spectral column in metres. Its unit is in its `label`, else in the `notes` above it, else `given`."""
    if label.unit:
        named = {label.unit}
    else:
        named = {unit for note in notes if is_spectral(unit := _noted_unit(note))}
    units = {unit for unit in (*named, given) if unit}
    if not units:
        raise ValueError(
            f"the file names no unit for its wavelengths, which start at {values[0]:g} on line {lines[0]}. "
            "Pass `unit=nm`, `unit=um`, `unit='eV'`, or `unit=1.0` for metres; refractiveindex.info's `wl` is in µm."
        )
    if len(units) > 1:
        stated = " and ".join(sorted(map(str, named)))
        if given:
            stated += f", and `unit` is {given}"
        raise ValueError(f"the header gives the unit as {stated}. Correct the header, or leave `unit` out.")
    unit = units.pop()
    if not is_spectral(unit) or (label.quantity == "energy" and unit in _LENGTHS):
        raise ValueError(
            f"the column {excerpt(label.name)} cannot be in {unit}. Correct `unit`, or choose another with `columns=`."
        )
    with np.errstate(all="ignore"):
        if unit in _LENGTHS:
            metres = values * _LENGTHS[unit]
        else:
            metres = _RECIPROCALS[unit] / values
    check(values, (metres > 0) & (metres < np.inf), lines, "the wavelength", "positive and finite")
    return metres


def check(values: np.ndarray, ok: np.ndarray, lines: np.ndarray, name: str, wanted: str) -> None:
    """Refuse the first value that is neither `ok` nor a gap."""
    for row in np.flatnonzero(~ok & ~np.isnan(values))[:1]:
        raise ValueError(
            f"line {lines[row]} gives {name} as {values[row]:g}, but it must be {wanted}. "
            "Correct the row, or say with `columns=` which column holds what."
        )


def is_spectral(unit: str | None) -> bool:
    """Whether a unit is one of a wavelength, a photon energy or a wave number."""
    return unit in _LENGTHS or unit in _RECIPROCALS


def _noted_unit(note: str) -> str | None:
    """The unit in a line such as `nm`, `Units=eV,E1E2`, `wavelength in µm` or `Opt. Const. of Si vs. nm`."""
    if stated := re.search(r"(?:^\W*(?:wavelength\W+)?units?|\bvs)\W+([^\s,;]+)", note[:200], re.IGNORECASE):
        return bare_unit(stated[1])
    label = understand(note)
    if label.quantity in ("wavelength", "energy") and not re.search(r"\d", label.rest):
        return label.unit
    if label.quantity is None and label.rest in ("", "psi delta", "ψ δ", "n k"):
        return label.unit
    return None
