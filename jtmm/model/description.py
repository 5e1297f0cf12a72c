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
    array = peek(value)
    if array is None:
        return "traced"
    if array.size == 0:
        return "empty"
    if not np.iscomplex(array).any():
        array = np.real(array)
    array = array / factor
    if array.size == 1:
        return f"{array.item():.5g}{unit}"
    shape = "×".join(map(str, array.shape))
    if np.iscomplexobj(array):
        return f"{shape} complex values"
    gaps = np.isnan(array).sum()
    span = "nan"
    if gaps < array.size:
        span = f"{np.nanmin(array):.4g} to {np.nanmax(array):.4g}{unit}"
    if gaps:
        return f"{span} ({shape} values, {gaps} of them NaN)"
    return f"{span} ({shape} values)"


def length_unit(metres: float) -> tuple[float, str]:
    """The unit that suits a length, and its name."""
    if metres < 2e-6:
        return 1e-9, "nm"
    if metres < 1e-3:
        return 1e-6, "µm"
    return 1e-3, "mm"


def length(value: Numbers) -> str:
    """Lengths in metres, in the unit that suits them."""
    longest = 0
    if hasattr(value, "shape") and (array := peek(value)) is not None:
        longest = np.fmax.reduce(np.abs(array), None, initial=0)
    factor, unit = length_unit(longest)
    return numbers(value, factor, f" {unit}")


def material_name(material: Any) -> str:
    """A few words that tell one material from another."""
    if isinstance(material, Catalogued):
        shelf, book, page = spelled_out(material.name).split("/", 2)
        if shelf == "specs":
            return page
        return f"{book}/{page}"
    if isinstance(material, Crystal):
        return _crystal_name(material)
    if isinstance(material, Turned):
        return f"{material_name(material.material)}, turned"
    if isinstance(material, Anisotropic):
        if callable(material.eps):
            return f"Anisotropic({material_name(material.eps)})"
        return "Anisotropic(a tensor)"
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


def _crystal_name(crystal: Crystal) -> str:
    if crystal.aligned is None:
        name = f"{crystal.name}, cut obliquely"
    else:
        name = f"{crystal.name}, {crystal.aligned[2]}-cut"
    if crystal.temperature is None:
        return name
    return f"{name}, at {numbers(crystal.temperature, 1, ' K')}"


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
        if conductivity.rotation is None:
            return "a tensor"
        return "a tensor, turned"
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
    parts = []
    if layer.chi2 is not None:
        parts.append(_chi2_remark(layer.chi2))
    if layer.chi3 is not None:
        parts.append("chi3")
    if layer.conductivity is not None:
        parts.append(f"conductivity {conductivity_name(layer.conductivity)}")
    if not layer.coherent:
        parts.append("incoherent")
    if layer.roughness is not None:
        parts.append(f"roughness {length(layer.roughness)}")
    if layer.radiates_in is not None:
        parts.append(f"radiates in {material_name(layer.radiates_in)}")
    return ", ".join(parts)


def _chi2_remark(chi2: Any) -> str:
    shapes = [np.shape(element) for element in getattr(chi2, "elements", {}).values()]
    batch = max(shapes, key=len, default=())
    if not batch:
        return "chi2"
    return f"chi2 ({'×'.join(map(str, batch))} values)"


def table(rows: list[tuple[str, ...]]) -> str:
    """Rows in aligned columns. A column that is empty below its heading is left out."""
    first_entry = min(1, len(rows) - 1)  # a lone row is no heading
    columns = [column for column in zip(*rows, strict=True) if any(column[first_entry:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
