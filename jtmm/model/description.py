"""A stack in words, for tables and figures. They keep to characters that Windows' code page 1252 can print."""

import dataclasses
from typing import Any

import numpy as np

from jtmm.materials.anisotropic import Anisotropic, Turned
from jtmm.materials.base import Function, Material
from jtmm.materials.catalogue import Catalogued
from jtmm.materials.conductivity import Conductivity, InPlane, Monolayer
from jtmm.materials.graded import Graded
from jtmm.materials.mixtures import SPHERES, Mixture
from jtmm.materials.names import spelled_out
from jtmm.materials.tabulated import Tabulated
from jtmm.model.crystal import Crystal
from jtmm.numerics.checks import Numbers, peek

_MOST_MEMBERS = 4  # of a graded layer's list, that are all shown


def numbers(value: Numbers, factor: float = 1.0, unit: str = "") -> str:
    """A number over `factor`, with its unit. An array shows its range and shape."""
    if not hasattr(value, "shape"):  # a transformation may put any object in a pytree
        return repr(value)
    array, shape = peek(value), "×".join(map(str, value.shape))
    if array is None or not array.size:
        return "traced" if array is None else "empty"
    array = array / factor if np.iscomplex(array).any() else np.real(array) / factor
    if array.size == 1:
        return f"{array.item():.5g}{unit}"
    if np.iscomplexobj(array):
        return f"{shape} complex values"
    known, gaps = array[~np.isnan(array)], np.isnan(array).sum()
    span = f"{known.min():.4g} to {known.max():.4g}{unit}" if known.size else "nan"
    return f"{span} ({shape} values{f', {gaps} of them NaN' if gaps else ''})"


def length_unit(metres: float) -> tuple[float, str]:
    """The unit that suits a length, and its name."""
    if metres < 2e-6:
        return 1e-9, "nm"
    if metres < 1e-3:
        return 1e-6, "µm"
    return 1e-3, "mm"


def length(value: Numbers) -> str:
    """Lengths in metres, in the unit that suits them."""
    known = peek(value) if hasattr(value, "shape") else None
    factor, unit = length_unit(0 if known is None else np.fmax.reduce(np.abs(known), None, initial=0))
    return numbers(value, factor, f" {unit}")


def material_name(material: Any) -> str:
    """A few words that tell one material from another."""
    if isinstance(material, Catalogued):
        shelf, book, page = spelled_out(material.name).split("/", 2)
        return page if shelf == "specs" else f"{book}/{page}"
    if isinstance(material, Crystal):
        cut = f"{material.aligned[2]}-cut" if material.aligned else "cut obliquely"
        warm = "" if material.temperature is None else f", at {numbers(material.temperature, 1, ' K')}"
        return f"{material.name}, {cut}{warm}"
    if isinstance(material, Turned):
        return f"{material_name(material.material)}, turned"
    if isinstance(material, Anisotropic):
        return f"Anisotropic({material_name(material.eps) if callable(material.eps) else 'a tensor'})"
    if isinstance(material, Tabulated):
        return "a table"
    if isinstance(material, Graded):
        return _graded_name(material)
    if isinstance(material, Monolayer):
        return f"Monolayer({material_name(material.material)}, {length(material.thickness)})"
    if isinstance(material, Material | Conductivity) and not isinstance(material, Function):
        return f"{type(material).__name__}({', '.join(map(_part_name, _arguments(material)))})"
    if callable(material):
        function = getattr(material, "function", material)
        return f"{getattr(function, '__name__', type(function).__name__)}()"
    return f"n = {numbers(material)}"


def _arguments(material: Any) -> list[Any]:
    """Those that it was made with, less a mixture's depolarization if that is the usual one."""
    parts = [getattr(material, field.name) for field in dataclasses.fields(material)]
    if isinstance(material, Mixture) and np.array_equal(peek(material.depolarization), SPHERES):  # pyright: ignore
        parts.pop()
    return parts


def _part_name(part: Any) -> str:
    if callable(part):
        return material_name(part)
    return numbers(part)


def _graded_name(graded: Graded) -> str:
    if not isinstance(graded.profile, tuple):
        profile = material_name(graded.profile)
    elif len(graded.profile) > _MOST_MEMBERS:
        profile = f"{_part_name(graded.profile[0])}, … {_part_name(graded.profile[-1])}"
    else:
        profile = ", ".join(map(_part_name, graded.profile))
    if graded.rotation is None:
        return f"Graded({profile})"
    return f"Graded({profile}), turned"


def conductivity_name(conductivity: Any) -> str:
    """A few words that tell one sheet's conductivity from another's."""
    if isinstance(conductivity, InPlane):
        return "a tensor" if conductivity.rotation is None else "a tensor, turned"
    if callable(conductivity):
        return material_name(conductivity)
    return numbers(conductivity, 1, " S")


def extent(layer: Any) -> str:
    """A layer's thickness, or what it has in place of one."""
    if layer.is_sheet:
        return "sheet"
    if layer.thickness is None:
        return "half-space"
    return length(layer.thickness)


def remarks(layer: Any) -> str:
    """What sets a layer apart from a plain one."""
    shapes = [np.shape(element) for element in getattr(layer.chi2, "elements", {}).values()]
    batch = "×".join(map(str, max(shapes, key=len, default=())))
    found = {
        "chi2" + (f" ({batch} values)" if batch else ""): layer.chi2 is not None,
        "chi3": layer.chi3 is not None,
        f"conductivity {conductivity_name(layer.conductivity)}": layer.conductivity is not None,
        "incoherent": not layer.coherent,
        f"roughness {length(layer.roughness)}": layer.roughness is not None,
        f"radiates in {material_name(layer.radiates_in)}": layer.radiates_in is not None,
    }
    return ", ".join(remark for remark, holds in found.items() if holds)


def table(rows: list[tuple[str, ...]]) -> str:
    """Rows in aligned columns. A column that is empty below its heading is left out."""
    columns = [column for column in zip(*rows, strict=True) if any(column[len(rows) > 1 :])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
