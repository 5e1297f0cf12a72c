"""The conductivity σ of a sheet, which acts in its plane: what counts as one, and how it is read and turned."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.materials.anisotropic import checked_rotation, turned, turned_tensor
from jtmm.materials.base import Function, Material, as_material, permittivity_elements
from jtmm.materials.graded import Graded
from jtmm.numerics.checks import (
    Numbers,
    as_complex,
    as_real,
    finite,
    namespace,
    not_negative,
    positive,
    require,
    unlikely,
)
from jtmm.units import VACUUM_IMPEDANCE

_FORMS = "give a number in siemens, a function of the wavelength that returns one, or ((xx, xy), (yx, yy)) of those."


class Conductivity(eqx.Module):
    """A conductivity that depends on the vacuum wavelength."""

    def __call__(self, wavelength: Any) -> Numbers:
        """σ in siemens, at vacuum wavelengths in metres. Unless it is isotropic, it has two last axes for x and y."""
        wavelength = positive(as_real(wavelength, "wavelength"), "wavelength", "metres")
        sigma = self._elements(wavelength) + 0 * wavelength[..., None]
        if sigma.shape[-1] == 1:
            return sigma[..., 0]
        if sigma.shape[-1] == 3:
            return sigma[..., :2, None] * np.eye(2)
        return sigma.reshape(*sigma.shape[:-1], 3, 3)[..., :2, :2]

    @abstractmethod
    def _elements(self, wavelength: Numbers) -> Numbers:
        """σ with one, three or nine elements on a last axis, as a permittivity has. Those with a z are never read."""

    def _turned(self, rotation: Numbers, *, keeps_axes: bool) -> "Conductivity":
        """After a rotation, which may be known to leave each axis on its own line. An isotropic one stays as it is."""
        return self


class Monolayer(Conductivity):
    """The conductivity of a film so thin that it can be a sheet: σ = −iωε0 (ε − 1) × thickness.

    Attributes:
        material: That of the film. An anisotropic one counts with the ε of its plane.
        thickness: In metres.
    """

    material: Any
    thickness: Numbers

    def __init__(self, material: Any, thickness: Any) -> None:
        if isinstance(material, Graded):
            raise TypeError("a Monolayer's material is Graded; give a homogeneous one, or make the film a Layer.")
        self.material = as_material(material, "a Monolayer's material")
        thickness = not_negative(as_real(thickness, "a Monolayer's thickness"), "a Monolayer's thickness", "metres")
        self.thickness = unlikely(thickness, 1e-6, "a Monolayer is {0} metres thick. Did you mean `{0} * nm`?")

    def _elements(self, wavelength: Numbers) -> Numbers:
        eps = permittivity_elements(self.material, wavelength)
        susceptibility = eps - 1
        if eps.shape[-1] == 9:  # Dz is the same in the film as beside it, so a tilt lets Ez screen the plane
            tensor = eps.reshape(*eps.shape[:-1], 3, 3)
            in_plane = tensor - tensor[..., :, 2:] * tensor[..., 2:, :] / tensor[..., 2:, 2:]
            susceptibility = (in_plane - np.diag([1, 1, 0])).reshape(eps.shape)
        depth = 2 * np.pi * self.thickness / wavelength
        return -1j / VACUUM_IMPEDANCE * depth[..., None] * susceptibility

    def _turned(self, rotation: Numbers, *, keeps_axes: bool) -> "Monolayer":
        return Monolayer(turned(self.material, rotation, keeps_axes=keeps_axes), self.thickness)


class InPlane(Conductivity):
    """A conductivity that was given as ((xx, xy), (yx, yy)).

    Without `xy`, `yx` and a `rotation`, it keeps s and p apart.
    """

    xx: Any
    yy: Any
    xy: Any
    yx: Any
    rotation: Numbers | None

    def __init__(self, xx: Any, yy: Any, xy: Any = None, yx: Any = None, rotation: Any = None) -> None:
        self.xx = _as_element(xx, "the conductivity's xx")
        self.yy = _as_element(yy, "the conductivity's yy")
        self.xy = _as_element(xy, "the conductivity's xy")
        self.yx = _as_element(yx, "the conductivity's yx")
        self.rotation = None
        if rotation is not None:
            self.rotation = _about_the_normal(rotation)

    @property
    def _is_diagonal(self) -> bool:
        return self.xy is None and self.yx is None and self.rotation is None

    def _elements(self, wavelength: Numbers) -> Numbers:
        parts = [self.xx, self.xy, None, self.yx, self.yy, None, None, None, None]
        if self._is_diagonal:
            parts = [self.xx, self.yy, None]
        values = [_value_of(part, wavelength) for part in parts]
        xp = namespace(*values)
        sigma = xp.stack(xp.broadcast_arrays(*values), -1)
        if self.rotation is None:
            return sigma
        tensor = turned_tensor(sigma.reshape(*sigma.shape[:-1], 3, 3), self.rotation)
        return tensor.reshape(*tensor.shape[:-2], 9)

    def _turned(self, rotation: Numbers, *, keeps_axes: bool) -> "InPlane":
        if keeps_axes and self._is_diagonal:
            return self
        if self.rotation is not None:
            rotation = rotation @ self.rotation
        return InPlane(self.xx, self.yy, self.xy, self.yx, rotation)


def as_conductivity(value: Any) -> Any:
    """A pytree for anything that users may pass as a conductivity: an array, a callable or a `Conductivity`."""
    if isinstance(value, Conductivity):
        return value
    if isinstance(value, tuple | list):
        return _from_rows(value)
    sigma = _as_element(value, "a sheet's conductivity")
    if not callable(sigma) and sigma.shape[-2:] in ((2, 2), (3, 3)):
        raise ValueError(
            f"a sheet's conductivity is an array of the shape {sigma.shape}, which could be a tensor or a batch. Write "
            "a tensor as ((xx, xy), (yx, yy)), and give a batch one more axis, as in sigma[..., None]."
        )
    return sigma


def turned_conductivity(conductivity: Any, rotation: Numbers, *, keeps_axes: bool) -> Any:
    """A conductivity from `as_conductivity`, or None, after its sheet was turned."""
    if isinstance(conductivity, Conductivity):
        return conductivity._turned(rotation, keeps_axes=keeps_axes)
    return conductivity


def conductance(conductivity: Any, wavelength: Numbers) -> Numbers:
    """g = i Z0 σ, with its elements on a last axis. It is the k0 d (ε − 1) of a thin film, so loss is Im g > 0."""
    if isinstance(conductivity, Conductivity):
        sigma = conductivity._elements(wavelength)
    else:
        sigma = _value_of(conductivity, wavelength)[..., None]
    return 1j * VACUUM_IMPEDANCE * finite(sigma, "the conductivity")


def _from_rows(rows: tuple | list) -> InPlane:
    is_square = _is_pair(rows) and all(map(_is_pair, rows))
    if not is_square:
        raise ValueError(f"a sheet's conductivity is {rows!r:.60}; {_FORMS} For a batch, give an array.")
    (xx, xy), (yx, yy) = rows
    if _is_written_zero(xy) and _is_written_zero(yx):
        return InPlane(xx, yy)
    return InPlane(xx, yy, xy, yx)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2


def _is_written_zero(element: Any) -> bool:
    return type(element) in (int, float, complex) and element == 0


def _as_element(value: Any, name: str) -> Any:
    """One number or a batch of them, or a callable that gives those. None stands for 0."""
    if value is None:
        return None
    if isinstance(value, Material) and not isinstance(value, Function):
        raise TypeError(f"{name} is a material, whose index is no conductivity; give Monolayer(material, thickness).")
    if isinstance(value, tuple | list | str):
        raise TypeError(f"{name} is {value!r:.60}; {_FORMS}")
    if callable(value):
        return as_material(value, name)
    sigma = finite(as_complex(value, name), name)
    return unlikely(sigma, 1e3, "a sheet's conductivity is {0} siemens. It is a bulk one in S/m times the thickness.")


def _value_of(element: Any, wavelength: Numbers) -> Numbers:
    """That of an element from `_as_element`, or 0 for None."""
    if element is None:
        return np.zeros((), complex)
    if not callable(element):
        return as_complex(element, "the conductivity")
    sigma = as_complex(element(wavelength), "the conductivity")
    is_tensor = (2, 2) in (sigma.shape[:2], sigma.shape[-2:]) and sigma.ndim > wavelength.ndim
    if is_tensor:
        raise ValueError(
            f"the conductivity's function returns the shape {sigma.shape} for wavelengths shaped {wavelength.shape}. "
            "For a tensor, give ((xx, xy), (yx, yy)) with a function or a number for each element."
        )
    return sigma


def _about_the_normal(rotation: Any) -> Numbers:
    rotation = checked_rotation(rotation)
    complaint = (
        "a sheet whose conductivity is a tensor is tilted, but that tensor has no part along z to turn into the plane. "
        "Turn it about 'z' or by half a turn, or give a Monolayer of a Birefringent material."
    )
    return require(rotation, abs(rotation[..., 2:, 2:]) > 1 - 1e-12, lambda _: complaint)
