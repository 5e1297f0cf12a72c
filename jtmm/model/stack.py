"""Layers, and the stack that they make."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.materials.anisotropic import HALF_TURN, as_matrix, rotation_about, turned
from jtmm.materials.base import as_material, is_isotropic
from jtmm.materials.conductivity import Conductivity, as_conductivity, turned_conductivity
from jtmm.materials.graded import Graded
from jtmm.model.chi2 import Chi2, turned_chi2
from jtmm.model.crystal import Crystal
from jtmm.model.description import extent, material_name, remarks, table
from jtmm.model.lone_turn import warn_of_lone_turn
from jtmm.numerics.checks import Numbers, as_complex, as_real, finite, not_negative, passes_labels_on, require, unlikely

_MOST_ROWS = 50


class Layer(eqx.Module):
    """A layer of one material, which may be `Graded`.

    Args:
        material: A complex index, a function of the vacuum wavelength in metres that returns one, or a material object.
        thickness: In metres. The first and last layers of a stack are half-spaces and take none.
        name: Shown in errors, tables and plots.
        chi2: The second-order susceptibility. A `crystal` brings its own, unless one is given.
        chi3: An isotropic third-order susceptibility in m²/V², with p = chi3 (E·E) E/4. It may be complex.
        coherent: False for a layer so thick that its fringes are not resolved, such as a substrate. Powers are then
            the mean over the phase that light gathers in it, and there are no amplitudes or fields.
        roughness: The rms height of the front face in metres. That face becomes a graded mixture of its two sides.
    """

    material: Any
    thickness: Numbers | None
    name: str | None = eqx.field(static=True)
    chi2: Chi2 | None
    chi3: Numbers | None
    coherent: bool = eqx.field(static=True)
    is_sheet: bool = eqx.field(static=True)
    radiates_in: Any
    conductivity: Any
    roughness: Numbers | None

    def __init__(
        self,
        material: Any,
        thickness: Any = None,
        *,
        name: str | None = None,
        chi2: Chi2 | None = None,
        chi3: Any = None,
        coherent: bool = True,
        roughness: Any = None,
    ) -> None:
        if not isinstance(coherent, (bool, np.bool_)):
            raise TypeError(f"coherent is {coherent!r}; give True or False.")
        if not (name is None or isinstance(name, str)):
            raise TypeError(f"a layer's name must be text, not {name!r}.")
        if not (chi2 is None or isinstance(chi2, Chi2)):
            raise TypeError(f"chi2 is {chi2!r}; give a Chi2, such as Chi2(d33=1e-12) or Chi2.from_tensor(d).")
        whose = "a layer's"
        if name is not None:
            whose = f"layer {name!r}'s"
        if isinstance(material, Conductivity):
            raise TypeError(f"{whose} material is a conductivity; give it to Layer.sheet(conductivity=…).")
        self.material = as_material(material, f"{whose} material")
        warn_of_lone_turn(self.material, chi2)
        if thickness is not None:
            thickness = as_real(thickness, f"{whose} thickness")
        if chi2 is None and isinstance(material, Crystal):
            chi2 = material.chi2
        if chi3 is not None:
            chi3 = finite(as_complex(chi3, f"{whose} chi3"), f"{whose} chi3")
        if roughness is not None:
            roughness = checked_roughness(roughness, f"{whose} roughness")
            unlikely(roughness, 1e-3, "a roughness is {0} metres. Did you mean `{0} * nm`?")
        self.thickness = thickness
        self.name = name
        self.chi2 = chi2
        self.chi3 = chi3
        self.coherent = bool(coherent)
        self.is_sheet = False
        self.radiates_in = None
        self.conductivity = None
        self.roughness = roughness

    def __repr__(self) -> str:
        parts = [material_name(self.material), extent(self), remarks(self)]
        if self.name:
            parts.insert(0, repr(self.name))
        return f"<Layer: {', '.join(filter(None, parts))}>"

    @property
    def _has_conductance(self) -> bool:
        """Whether it is a sheet with a linear current, or with a `chi3`, whose Kerr effect acts as one."""
        if not self.is_sheet:
            return False
        return self.conductivity is not None or self.chi3 is not None

    @passes_labels_on
    def rotated(self, axis: str, angle: Any) -> "Layer":
        """The layer with its material and its tensors turned together. Its faces stay where they are.

        Args:
            axis: `"x"`, `"y"` or `"z"`, of the stack. Calls chain, each about these fixed axes.
            angle: Right-handed, in radians. An array gives a batch.
        """
        return self._turned(rotation_about(axis, angle), self.roughness)

    def _turned(self, images: dict[str, dict[str, Any]], roughness: Numbers | None) -> "Layer":
        """After the rotation that takes the axes to these `images`. `HALF_TURN` puts its back in front."""
        is_reversed = images is HALF_TURN
        rotation = as_matrix(images)
        chi2 = self.chi2
        if chi2 is not None:
            chi2 = turned_chi2(chi2, images)
        if not isinstance(self.material, Graded):
            material = turned(self.material, rotation, keeps_axes=is_reversed)
        elif is_reversed:
            material = self.material._reversed()
        else:
            material = self.material._turned(rotation)
        if not self.is_sheet:
            kept = {"name": self.name, "chi3": self.chi3, "coherent": self.coherent}
            return Layer(material, self.thickness, chi2=chi2, roughness=roughness, **kept)
        outside = turned(self.radiates_in, rotation, keeps_axes=is_reversed)
        conductivity = turned_conductivity(self.conductivity, rotation, keeps_axes=is_reversed)
        return Layer.sheet(chi2, material, radiates_in=outside, conductivity=conductivity, chi3=self.chi3)

    @staticmethod
    def sheet(
        chi2: Chi2 | None = None,
        material: Any = 1,
        *,
        radiates_in: Any = None,
        conductivity: Any = None,
        chi3: Any = None,
    ) -> "Layer":
        """A surface or a monolayer: the limit of a thin layer. It counts as an inner layer.

        Args:
            chi2: The surface's d, in m²/V. A published χ⁽²⁾ is 4d in most papers on SFG, and 2d in most on SHG: see the
                table in docs/conventions.md.
            material: The medium that sets the pump's Ez in the sheet. For a tensor with no z, any will do.
            radiates_in: The medium at the generated frequency, if that differs. A metal's Rudnick–Stern values take the
                pump inside the metal and radiate outside it.
            conductivity: In the sheet's plane, in siemens: a number, a function of the wavelength such as `Graphene` or
                `Monolayer`, or ((xx, xy), (yx, yy)) of those. Loss is a positive real part.
            chi3: In m³/V². It acts in the plane, with p = chi3 (E·E) E/4 for the field's part along the sheet.
        """
        return _Sheet(chi2, material, radiates_in, conductivity, chi3)


class _Sheet(Layer):
    def __init__(self, chi2: Chi2 | None, material: Any, radiates_in: Any, conductivity: Any, chi3: Any) -> None:
        if chi2 is None and conductivity is None and chi3 is None:
            raise TypeError("a sheet's chi2 is None, and it has no conductivity or chi3 either; give one of them.")
        if isinstance(chi2, Conductivity):
            raise TypeError("a sheet's first argument is its chi2; give the conductivity as conductivity=.")
        if isinstance(material, Graded) or isinstance(radiates_in, Graded):
            raise TypeError("a sheet has no depth, so its material cannot be Graded; give a homogeneous one.")
        for element in getattr(chi2, "elements", {}).values():
            unlikely(element, 1e-14, "a sheet's chi2 is {0} m²/V. It is a bulk value in m/V times the thickness.")
        super().__init__(material, chi2=chi2, chi3=chi3)
        self.chi2 = chi2  # a crystal's own is that of its bulk
        self.is_sheet = True
        if radiates_in is not None:
            self.radiates_in = as_material(radiates_in, "a sheet's radiates_in")
        if conductivity is not None:
            self.conductivity = as_conductivity(conductivity)


class Stack(eqx.Module):
    """Layers in the order that light meets them, along +z. The first interface is at z = 0.

    The first layer is isotropic, linear and lossless; an extinction coefficient below 1e-4 there, as catalogue glasses
    have, is ignored. The last layer may absorb and may be nonlinear.

    Attributes:
        layers: A tuple of `Layer`.
    """

    layers: tuple[Layer, ...]

    def __init__(self, layers: Iterable[Layer]) -> None:
        if not isinstance(layers, Iterable):
            raise TypeError(f"Stack takes a list of layers, not {layers!r}.")
        layers = tuple(layers)
        _check_structure(layers)
        self.layers = layers
        for number, layer in enumerate(layers[1:-1], 1):
            thickness = layer.thickness
            if isinstance(thickness, np.ndarray) and (thickness.ndim or not 0 <= float(thickness) < 1):
                advice = "is {0} metres thick. Did you mean `{0} * nm`? A Layer takes its material first."
                unlikely(checked_thickness(thickness, label(number, layer)), 1, f"layer {number} {advice}")

    def __repr__(self) -> str:
        rows = [_row(number, layer) for number, layer in enumerate(self.layers)]
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS - 6 : -5] = [("…", "", "", "", "")]
        return table([("layer", "name", "material", "thickness", ""), *rows])

    def reversed(self) -> "Stack":
        """The same sample turned half a turn about y, tensors included, so that light enters through the other side."""
        faces = [None, *(layer.roughness for layer in self.layers[:0:-1])]  # each now fronts the layer that it backed
        return Stack(layer._turned(HALF_TURN, face) for layer, face in zip(self.layers[::-1], faces, strict=True))

    @passes_labels_on
    def rotated(self, angle: Any) -> "Stack":
        """The sample turned right-handedly about its normal z, by `angle` in radians. An array gives a batch."""
        images = rotation_about("z", angle)
        distinct = {id(layer): layer for layer in self.layers}
        done = {key: layer._turned(images, layer.roughness) for key, layer in distinct.items()}
        return Stack(done[id(layer)] for layer in self.layers)


def _row(number: int, layer: Layer) -> tuple[str, ...]:
    name = ""
    if layer.name is not None:
        name = layer.name
    return str(number), name, material_name(layer.material), extent(layer), remarks(layer)


def label(number: int, layer: Layer) -> str:
    """How errors speak of a layer."""
    if layer.name is None:
        return f"layer {number}"
    return f"layer {number} ({layer.name!r})"


@contextlib.contextmanager
def naming(subject: str) -> Iterator[None]:
    """Put a subject in front of any complaint that this block raises."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if type(error) not in (TypeError, ValueError):
            raise
        raise type(error)(f"{subject}: {error}") from error


def incoherent_layers(stack: Stack) -> tuple[int, ...]:
    """The numbers of the incoherent inner layers. A half-space has no fringes, so there it makes no difference."""
    return tuple(number for number, layer in enumerate(stack.layers[1:-1], 1) if not layer.coherent)


def thickness_of(layer: Layer) -> Numbers:
    """An inner layer's thickness in metres, which is 0 for a sheet."""
    if layer.is_sheet:
        return np.zeros(())
    return as_real(layer.thickness, "a thickness")


def checked_thickness(thickness: Numbers, whose: str) -> Numbers:
    """A thickness that is finite and not negative."""
    return require(
        thickness,
        (thickness >= 0) & (thickness < np.inf),
        lambda bad: f"{whose} has the thickness {bad:g}; give a finite number of metres that is not negative.",
    )


def checked_roughness(roughness: Any, name: str) -> Numbers:
    """An rms height that is finite and not negative."""
    return not_negative(as_real(roughness, name), name, "metres")


def _check_structure(layers: tuple[Layer, ...]) -> None:
    if len(layers) < 2:
        raise ValueError(f"a stack needs at least two layers, its half-spaces, but it has {len(layers)}.")
    for number, layer in enumerate(layers):
        if not isinstance(layer, Layer):
            remedy = "wrap each material in a Layer"
            if isinstance(layer, list | tuple):
                remedy = "unpack it with *"
            raise TypeError(f"layer {number} is {layer!r:.80}; {remedy}.")
        outer = number in (0, len(layers) - 1)
        if outer and layer.is_sheet:
            raise ValueError(
                f"layer {number} is a sheet, which cannot be a half-space; put a layer on each side of it."
            )
        if outer and type(layer.material) is Graded:
            raise ValueError(
                f"{label(number, layer)} is Graded, which a half-space cannot be; give it a thickness, and add a "
                "homogeneous layer beyond it."
            )
        if not layer.coherent and isinstance(layer.material, Graded):
            raise ValueError(
                f"{label(number, layer)} is Graded and incoherent; make its graded part a coherent layer of its own."
            )
        if outer and layer.thickness is not None:
            raise ValueError(
                f"{label(number, layer)} is a half-space, but it has the thickness {layer.thickness}. "
                "Leave the thickness out, or add a layer beyond it."
            )
        if not outer and layer.thickness is None and not layer.is_sheet:
            raise ValueError(f"{label(number, layer)} is an inner layer and has no thickness; give one in metres.")
        if layer.roughness is not None and number == 0:
            raise ValueError(
                f"{label(0, layer)} has a roughness, but no front face. A face's roughness goes on the layer behind it."
            )
        if layer.roughness is not None and layers[number - 1].is_sheet:
            raise ValueError(f"{label(number, layer)} has a roughness, but the sheet on it is flat; leave one out.")
    if not is_isotropic(layers[0].material) or layers[0].chi2 is not None or layers[0].chi3 is not None:
        raise ValueError(
            f"light enters through {label(0, layers[0])}, and the first layer must be isotropic and linear. "
            "Give the crystal a thickness and put an isotropic half-space before it."
        )
