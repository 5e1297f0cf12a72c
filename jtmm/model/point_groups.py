"""What a point group does to a polar tensor of rank three, derived from the group's generators."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from jtmm.numerics.checks import Numbers, require

AXES = ["".join(axes) for axes in itertools.product("xyz", repeat=3)]


def _about_z(fold: int) -> np.ndarray:
    cosine = np.cos(2 * np.pi / fold)
    sine = np.sin(2 * np.pi / fold)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


_2X = np.diag([1.0, -1, -1])
_2Y = np.diag([-1.0, 1, -1])
_2Z, _3Z, _4Z, _6Z = map(_about_z, (2, 3, 4, 6))
_3_DIAGONAL = np.roll(np.eye(3), 1, axis=0)

# Each group's generators, then its other names. Minus a half turn is the mirror across its axis. A tensor of rank three
# cannot tell a sixfold axis from an infinite one.
_GROUPS: dict[str, tuple[list[np.ndarray], str]] = {
    "1": ([], "C1"),
    "2": ([_2Y], "C2 121"),
    "m": ([-_2Y], "Cs C1h 1m1"),
    "222": ([_2Z, _2X], "D2"),
    "mm2": ([_2Z, -_2X], "C2v"),
    "4": ([_4Z], "C4"),
    "-4": ([-_4Z], "S4"),
    "422": ([_4Z, _2X], "D4"),
    "4mm": ([_4Z, -_2X], "C4v"),
    "-42m": ([-_4Z, _2X], "D2d 42m"),
    "-4m2": ([-_4Z, -_2X], "4m2"),
    "3": ([_3Z], "C3"),
    "32": ([_3Z, _2X], "D3 321"),
    "3m": ([_3Z, -_2X], "C3v 3m1"),
    "6": ([_6Z], "C6"),
    "-6": ([-_6Z], "C3h"),
    "622": ([_6Z, _2X], "D6"),
    "6mm": ([_6Z, -_2X], "C6v"),
    "-6m2": ([-_6Z, -_2X], "D3h 6m2"),
    "-62m": ([-_6Z, _2X], "62m"),
    "23": ([_2Z, _3_DIAGONAL], "T"),
    "432": ([_4Z, _3_DIAGONAL], "O"),
    "-43m": ([-_4Z, _3_DIAGONAL], "Td 43m"),
    "∞": ([_6Z], "C∞"),
    "∞2": ([_6Z, _2X], "D∞ ∞22"),
    "∞m": ([_6Z, -_2X], "C∞v ∞mm"),
}
_NAMES = {name.lower(): group for group, (_, others) in _GROUPS.items() for name in (group, *others.split())}
_CENTROSYMMETRIC = (
    "-1 Ci S2 2/m C2h mmm D2h 4/m C4h 4/mmm D4h -3 C3i S6 -3m D3d 6/m C6h 6/mmm D6h m-3 m3 Th m-3m m3m Oh "
    "∞/m C∞h ∞/mm ∞/mmm D∞h"
)


def completed(group: str, given: Mapping[str, Numbers], names: Mapping[str, tuple[str, ...]]) -> dict[str, Numbers]:
    """The elements, by axes, that follow from the `given` ones. `names` has the axes that each name stands for."""
    group = _canonical(group)
    implied = {name: _implied(group, axes) for name, axes in names.items()}
    elements: dict[str, Numbers] = {}
    sources: dict[str, str] = {}
    for name, value in given.items():
        if not implied[name]:
            allowed = ", ".join(other for other in names if implied[other])
            raise ValueError(
                f"the point group {group} forbids {name}; it allows {allowed}. For other axes, use .rotated."
            )
        for axes, sign in implied[name].items():
            if axes not in elements:
                elements[axes] = sign * value
                sources[axes] = name
                continue
            earlier = sources[axes]
            relation = f"{name} = {earlier}"
            if sign != implied[earlier][axes]:
                relation = f"{name} = −{earlier}"
            complaint = f"{name} contradicts {earlier}: the point group {group} has {relation}. Give one of them."
            agree = abs(elements[axes] - sign * value) <= 1e-12 * abs(value)
            mean = (elements[axes] + sign * value) / 2
            elements[axes] = require(mean, agree, lambda _, complaint=complaint: complaint)
    return elements


def _canonical(group: str) -> str:
    """The key in `_GROUPS` of a name as papers and programs write it."""
    name = re.sub(r"[\s_{}$\\]", "", unicodedata.normalize("NFKC", str(group))).lower()
    name = re.sub("[−–]", "-", re.sub("inf(inity|ty)?", "∞", name))
    name = re.sub(r"^bar(\d)|(\d)(?:bar|[\u0304\u0305])", r"-\1\2", name)
    if name in _NAMES:
        return _NAMES[name]
    if name in _CENTROSYMMETRIC.lower().split():
        fault = "is centrosymmetric, so its χ⁽²⁾ is zero"
    else:
        fault = "is unknown"
    raise ValueError(f"the point group {group!r} {fault}; give one of {', '.join(_GROUPS)}, or its Schoenflies name.")


def _implied(group: str, members: tuple[str, ...]) -> dict[str, int]:
    """The elements, each +1 or −1, of the invariant tensor whose `members` are all 1. Empty if there is none."""
    signs: dict[str, int] = {}
    for member in members:
        related = _relations(group)[member]
        if not related or signs.get(member) == -1:
            return {}
        signs |= related
    return signs


@functools.cache
def _relations(group: str) -> dict[str, dict[str, int]]:
    """For each element, those that equal it (+1) or its negative (−1). A forbidden element has none.

    The invariant tensors are the null space of Σ (g − 1)ᵀ(g − 1) over the generators g. In these settings each of its
    dimensions is one set of elements of equal size, so a row of the projector onto it shows a set and its signs.
    """
    changes = [np.kron(np.kron(g, g), g) - np.eye(27) for g in _GROUPS[group][0]]
    values, vectors = np.linalg.eigh(sum((change.T @ change for change in changes), np.zeros((27, 27))))
    invariant = vectors[:, values < 1e-9]
    return {
        axes: {other: int(np.sign(entry)) for other, entry in zip(AXES, row, strict=True) if abs(entry) > 1e-9}
        for axes, row in zip(AXES, invariant @ invariant.T, strict=True)
    }
