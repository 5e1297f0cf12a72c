"""`save` and `load`: a stack as JSON. `docs/saving.md` gives the format."""

import dataclasses
import json
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from jtmm.files import write_atomically
from jtmm.io.older_crystals import with_todays_d
from jtmm.materials.anisotropic import Anisotropic, Turned, checked_rotation
from jtmm.materials.bands import CodyLorentz, GaussianOscillator, TaucLorentz
from jtmm.materials.base import Birefringent, Material
from jtmm.materials.catalogue import Catalogued, material
from jtmm.materials.conductivity import InPlane, Monolayer
from jtmm.materials.graded import Graded
from jtmm.materials.graphene import Graphene
from jtmm.materials.mixtures import Bruggeman, MaxwellGarnett
from jtmm.materials.models import Cauchy, Drude, Lorentz, Sellmeier
from jtmm.materials.tabulated import Tabulated
from jtmm.model.chi2 import Chi2, from_elements
from jtmm.model.crystal import Crystal, MillersRule, crystal, crystal_of
from jtmm.model.point_groups import AXES
from jtmm.model.stack import Layer, Stack, label
from jtmm.numerics.checks import Numbers, peek

FORMAT = "jtmm stack"
VERSION = 4

# Each of these is built from its fields, which are materials or numbers.
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Birefringent, Bruggeman, Cauchy, Drude, Lorentz, MaxwellGarnett, Sellmeier, Tabulated, TaucLorentz)
} | {kind.__name__: kind for kind in (Anisotropic, CodyLorentz, GaussianOscillator, Turned)}
_KINDS |= {kind.__name__: kind for kind in (Graphene, InPlane, Monolayer)}
_OPTIONAL = {"urbach", "depolarization", "xy", "yx"}


def save(stack: Stack, path: str | os.PathLike[str]) -> None:
    """Write a stack to a JSON file, with every digit. If the write fails, an older file stays as it was.

    Raises:
        TypeError: A material, a profile or a conductivity is a function, which a file cannot hold.
    """
    if not isinstance(stack, Stack):
        raise TypeError(
            f"save takes a Stack and then a path, but got a {type(stack).__name__}. Build the design's Stack."
        )
    lines = [
        json.dumps(_within(f"cannot save {label(number, layer)}", _layer_entry, layer), ensure_ascii=False)
        for number, layer in enumerate(stack.layers)
    ]
    text = f'{{"format": "{FORMAT}", "version": {VERSION}, "layers": [\n  ' + ",\n  ".join(lines) + "\n]}\n"
    write_atomically(Path(path), text.encode("utf-8", "backslashreplace"))


def load(path: str | os.PathLike[str]) -> Stack:
    """Read a stack that `save` wrote. Nothing in the file is run.

    Raises:
        ValueError: The file is cut off, has a wrong field, or comes from a newer jtmm.
    """
    content = Path(path).read_bytes()
    try:
        return _stack(json.loads(content, object_pairs_hook=_unique))
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"{path} is cut off, or is not JSON: {error}.") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _within(where: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, with `where` in front of its complaints."""
    try:
        return function(*arguments)
    except TypeError as error:
        raise TypeError(f"{where}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _layer_entry(layer: Layer) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    if layer.name is not None:
        entry["name"] = layer.name
    if layer.is_sheet:
        entry["sheet"] = True
    if not layer.coherent:
        entry["coherent"] = False
    for name in ("thickness", "roughness", "material", "radiates_in", "conductivity", "chi3"):
        if getattr(layer, name) is not None:
            entry[name] = _entry(getattr(layer, name))
    if layer.chi2 is not None:
        entry["chi2"] = _tensor_entry(layer.chi2)
    return entry


def _tensor_entry(chi2: Chi2) -> dict[str, Any]:
    entry = {axes: _entry(element) for axes, element in chi2.elements.items()}
    if isinstance(chi2._dispersion, MillersRule):
        entry["miller"] = _entry(chi2._dispersion.crystal)
    elif chi2._dispersion is not None:
        raise TypeError("its chi2 depends on the wavelength in a way that a file cannot hold. Give a constant Chi2.")
    return entry


def _entry(value: Any) -> Any:
    """A material or an array, as JSON's types."""
    if isinstance(value, Catalogued):
        return {"kind": "catalogue", "name": value.name}
    if isinstance(value, Crystal):
        return _crystal_entry(value)
    if isinstance(value, Graded):
        return _graded_entry(value)
    if type(value) in _KINDS.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        parts = {name: _entry(part) for name, part in fields.items() if part is not None}
        return {"kind": type(value).__name__} | parts
    if callable(value):
        function = getattr(value, "function", value)
        raise TypeError(
            f"it holds the function {getattr(function, '__name__', type(function).__name__)}, and a file holds no "
            "code. Sample it as a Tabulated, which a Monolayer makes a conductivity."
        )
    array = _known(value)
    if not (array.size and np.isfinite(array).all()):
        raise ValueError(f"it holds {array}; give finite numbers.")
    if np.iscomplex(array).any():
        return {"real": np.real(array).tolist(), "imag": np.imag(array).tolist()}
    return np.real(array).tolist()


def _crystal_entry(cut: Crystal) -> dict[str, Any]:
    entry: dict[str, Any] = {"kind": "crystal", "name": cut.name}
    for name, row in (("normal", 2), ("along", 0)):
        if cut.aligned is None:
            entry[name] = _entry(np.moveaxis(_known(cut.axes)[..., row, :], -1, 0))
        else:
            entry[name] = cut.aligned[row]
    if cut.temperature is not None:
        entry["temperature"] = _entry(cut.temperature)
    return entry


def _graded_entry(graded: Graded) -> dict[str, Any]:
    if not isinstance(graded.profile, tuple):
        raise TypeError("its Graded profile is a function, and a file holds no code. Sample it as a list of materials.")
    entry: dict[str, Any] = {"kind": "Graded", "profile": [_entry(member) for member in graded.profile]}
    if graded.steps is not None:
        entry["steps"] = graded.steps
    if graded.rotation is not None:
        entry["rotation"] = _entry(graded.rotation)
    return entry


def _known(value: Numbers) -> np.ndarray:
    if (array := peek(value)) is None:
        raise TypeError("it is traced by jit or vmap; save it outside them.")
    return array


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = {}
    for name, value in pairs:
        if name in entry:
            raise ValueError(f"the field {name!r} appears twice; keep one.")
        entry[name] = value
    return entry


def _check_fields(entry: Any, needed: Collection[str], optional: Collection[str] = ()) -> None:
    fields = ", ".join(dict.fromkeys([*needed, *optional]))
    if not isinstance(entry, dict):
        raise ValueError(f"found {entry!r:.60}, and expected an object with the fields {fields}.")
    for name in entry:
        if name not in needed and name not in optional:
            raise ValueError(f"the field {name!r} is unknown; the fields are {fields}.")
    for name in needed:
        if name not in entry:
            raise ValueError(f"the field {name!r} is missing.")


def _stack(document: Any) -> Stack:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'this is no saved stack, which would begin with "format": "{FORMAT}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"the version is {version!r}, which no jtmm writes.")
    if version > VERSION:
        raise ValueError(f"the format version is {version}, and this jtmm reads up to {VERSION}; use a newer jtmm.")
    _check_fields(document, ("format", "version", "layers"))
    if not isinstance(document["layers"], list):
        raise ValueError(f"the layers are {document['layers']!r:.60}; give a list.")
    materials: dict[str, Any] = {}
    entries = enumerate(document["layers"])
    return Stack(_within(f"layer {number}", _layer, entry, materials, version) for number, entry in entries)


def _layer(entry: Any, materials: dict[str, Any], version: int) -> Layer:
    """Equal materials become one object, by way of `materials`, so that a solver evaluates each once."""
    build = Layer
    if isinstance(entry, dict) and entry.get("sheet") is True:
        build = Layer.sheet
        _check_fields(entry, ("sheet", "material"), ("chi2", "radiates_in", "conductivity", "chi3"))
    else:
        _check_fields(entry, ("material",), ("name", "thickness", "roughness", "chi2", "chi3", "coherent"))
    readers = {"name": lambda name: name, "coherent": lambda flag: flag, "chi2": _tensor}
    options = {name: _within(name, readers.get(name, _value), item) for name, item in entry.items() if name != "sheet"}
    options["material"] = materials.setdefault(repr(entry["material"]), options["material"])
    if version < 3 and "chi2" in options and (cut := crystal_of(options["material"])) is not None:
        options["chi2"] = with_todays_d(options["chi2"], cut)
    return build(**options)


def _tensor(entry: Any) -> Chi2:
    _check_fields(entry, (), (*AXES, "miller"))
    elements = {axes: _within(axes, _numbers, entry[axes]).astype(complex) for axes in entry if axes != "miller"}
    if "miller" not in entry:
        return from_elements(elements)
    cut = _within("miller", _value, entry["miller"])
    if not isinstance(cut, Crystal):
        raise ValueError(f"miller is {entry['miller']!r:.60}; give a material of the kind 'crystal'.")
    return from_elements(elements, MillersRule(cut))


def _value(entry: Any) -> Material | Numbers:
    if not (isinstance(entry, dict) and "kind" in entry):
        return _numbers(entry)
    if entry["kind"] == "catalogue":
        _check_fields(entry, ("kind", "name"))
        return material(entry["name"])
    if entry["kind"] == "crystal":
        return _crystal(entry)
    if entry["kind"] == "Graded":
        return _graded(entry)
    if entry["kind"] not in list(_KINDS):
        raise ValueError(
            f"the kind {entry['kind']!r:.60} is unknown; the kinds are catalogue, crystal, Graded, {', '.join(_KINDS)}."
        )
    names = [field.name for field in dataclasses.fields(_KINDS[entry["kind"]])]
    optional = set(_OPTIONAL)
    if entry["kind"] == "InPlane":
        optional.add("rotation")
    _check_fields(entry, ["kind", *(name for name in names if name not in optional)], names)
    return _KINDS[entry["kind"]](**{name: _within(name, _value, entry[name]) for name in names if name in entry})


def _crystal(entry: dict[str, Any]) -> Crystal:
    _check_fields(entry, ("kind", "name", "normal", "along"), ("temperature",))
    arguments = {name: item for name, item in entry.items() if name != "kind"}
    for name, item in arguments.items():
        if not isinstance(item, str):
            arguments[name] = _within(name, _real, item)
    return crystal(**arguments)


def _graded(entry: dict[str, Any]) -> Graded:
    _check_fields(entry, ("kind", "profile"), ("steps", "rotation"))
    if not isinstance(entry["profile"], list):
        raise ValueError(f"the profile is {entry['profile']!r:.60}; give a list of materials.")
    graded = Graded([_within("profile", _value, member) for member in entry["profile"]], steps=entry.get("steps"))
    if "rotation" not in entry:
        return graded
    return graded._turned(checked_rotation(_within("rotation", _real, entry["rotation"])))


def _numbers(entry: Any) -> np.ndarray:
    if not isinstance(entry, dict):
        return _real(entry)
    _check_fields(entry, ("real", "imag"))
    real = _real(entry["real"])
    imag = _real(entry["imag"])
    if real.shape != imag.shape:
        raise ValueError(f"the real part has the shape {real.shape}, and the imaginary part {imag.shape}.")
    return np.asarray(real + 1j * imag)


def _real(entry: Any) -> np.ndarray:
    items = np.array(entry, object)
    if not all(type(item) in (int, float) and abs(item) < 1e308 for item in items.ravel()):
        raise ValueError(f"found {entry!r:.60}, and expected a finite number, or equally long lists of them.")
    return items.astype(float)
