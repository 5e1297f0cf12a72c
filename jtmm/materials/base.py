"""What counts as a material, and how its indices are read."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jtmm.numerics.checks import Numbers, as_complex, as_real, namespace, positive, require, without_gradient


class Material(eqx.Module):
    """A refractive index that depends on the vacuum wavelength."""

    def __call__(self, wavelength: Any) -> Numbers:
        """The complex index n + ik at vacuum wavelengths in metres, in their shape."""
        return self._index(positive(as_real(wavelength, "wavelength"), "wavelength", "metres"))

    @abstractmethod
    def _index(self, wavelength: Numbers) -> Numbers:
        """The index as complex128, at checked wavelengths. Known input gives NumPy output: see `checks`."""

    @property
    def _is_isotropic(self) -> bool:
        return True

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        """One index, or three. Unless there is a `_tensor`, they lie along the stack's x, y and z."""
        return (as_complex(self._index(wavelength), "the index"),)

    @property
    def _mixes(self) -> bool:
        """Whether the permittivity may have elements off its diagonal, and so mix s and p."""
        return False

    def _tensor(self, wavelength: Numbers) -> Numbers:
        """The permittivity in the stack's axes, on two last axes."""
        return diagonal(self._principal(wavelength))


class Dielectric(Material):
    """A material that is given by its permittivity."""

    @abstractmethod
    def _permittivity(self, wavelength: Numbers) -> Numbers:
        """ε at checked wavelengths."""

    def _index(self, wavelength: Numbers) -> Numbers:
        with np.errstate(divide="ignore", invalid="ignore"):
            eps = self._permittivity(wavelength) + 0j
        xp = namespace(eps)
        name = type(self).__name__
        complaint = f"the permittivity of a {name} is {{:g}}, so the wavelength is on a resonance; give it some loss."
        eps = require(eps, xp.isfinite(eps), complaint.format)
        # A loss of zero that is rounded to just below it would be gain, or would take the other root.
        n = xp.sqrt(eps - 1j * without_gradient(eps.imag * (eps.imag < 0) * (eps.imag > -1e-13 * abs(eps))))
        return xp.where((n.real == 0) & (n.imag < 0), -n, n)


class Function(Material):
    """A user's function of the wavelength, wrapped so that it is not a leaf of the pytree."""

    function: Callable[[Any], Any] = eqx.field(static=True)

    def _index(self, wavelength: Numbers) -> Numbers:
        return self.function(wavelength)


class Crystalline(Material):
    """A material that is not isotropic. Called with wavelengths, it returns its three principal indices."""

    @property
    def _is_isotropic(self) -> bool:
        return False

    def _index(self, wavelength: Numbers) -> Numbers:
        indices = self._principal(wavelength)
        xp = namespace(wavelength, *indices)
        return xp.stack(xp.broadcast_arrays(wavelength, *indices)[1:], axis=-1)


class Birefringent(Crystalline):
    """Three materials, for light polarised along the stack's x, y and z axes, until the layer is turned.

    Called with wavelengths, it returns the three indices on a last axis.
    """

    x: Any
    y: Any
    z: Any

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        self.x, self.y, self.z = (
            as_isotropic(material, f"Birefringent's {axis}") for axis, material in zip("xyz", (x, y, z), strict=True)
        )

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        return tuple(index_of(axis, wavelength) for axis in (self.x, self.y, self.z))


def as_material(material: Any, name: str) -> Any:
    """A pytree for anything that users may pass as a material: an array for a constant index, else a callable."""
    if isinstance(material, str):
        raise TypeError(f"{name} is the text {material!r}; look it up with jtmm.material({material!r}).")
    if not callable(material):
        return as_complex(material, name)
    if isinstance(material, Material) or all(map(eqx.is_array_like, jax.tree.leaves(material))):
        return material  # a callable pytree of numbers stays one, so that gradients reach its leaves
    return Function(material)


def is_isotropic(material: Any) -> bool:
    """Whether a material has one index."""
    return not isinstance(material, Material) or material._is_isotropic


def mixes(material: Any) -> bool:
    """Whether a material may mix s and p."""
    return isinstance(material, Material) and material._mixes


def diagonal(indices: tuple[Numbers, ...]) -> Numbers:
    """The permittivity of one index or three, as a matrix on two last axes."""
    xp = namespace(*indices)
    return xp.stack(xp.broadcast_arrays(*indices), axis=-1)[..., None] ** 2 * np.eye(3, dtype=complex)


def permittivity_elements(material: Any, wavelength: Numbers) -> Numbers:
    """ε with its elements on a last axis: one, the three along x, y and z, or the nine of a tensor, row by row."""
    if mixes(material):
        tensor = material._tensor(wavelength)
        return tensor.reshape(*tensor.shape[:-2], 9)
    indices = principal_indices(material, wavelength)
    xp = namespace(*indices)
    return xp.stack(xp.broadcast_arrays(*indices), -1) ** 2


def with_elements(eps: Numbers, count: int, axis: int = -1) -> Numbers:
    """The same permittivity with `count` elements on an axis that may have fewer."""
    present = eps.shape[axis]
    if present == count:
        return eps
    xp = namespace(eps)
    diagonal = xp.moveaxis(eps, axis, -1) + np.zeros(3)
    if count == 9:
        diagonal = (diagonal[..., None] * np.eye(3)).reshape(*diagonal.shape[:-1], 9)
    return xp.moveaxis(diagonal, -1, axis)


def as_isotropic(material: Any, name: str) -> Any:
    """As `as_material`, where a direction has no meaning."""
    if not is_isotropic(material):
        raise TypeError(f"{name} is a {type(material).__name__}; give a material with one index.")
    return as_material(material, name)


def index_of(material: Any, wavelength: Numbers) -> Numbers:
    """The complex index of an isotropic material from `as_material`, at checked wavelengths."""
    if isinstance(material, Material):
        material = material._index(wavelength)
    elif callable(material):
        material = material(wavelength)
    return as_complex(material, "the index")


def principal_indices(material: Any, wavelength: Numbers) -> tuple[Numbers, ...]:
    """One index for an isotropic material, or the three along x, y and z."""
    if isinstance(material, Material):
        return material._principal(wavelength)
    return (index_of(material, wavelength),)
