"""Materials whose permittivity is a whole tensor: a given one, or that of a turned crystal."""

from typing import Any

import numpy as np

from jtmm.materials.base import Crystalline, Material, as_material, is_isotropic, mixes, principal_indices
from jtmm.numerics.checks import Numbers, as_complex, as_real, finite, is_jax, namespace, positive, require, unlikely

HALF_TURN = {"x": {"x": -1.0}, "y": {"y": 1.0}, "z": {"z": -1.0}}
"""About y, as the image of each axis."""


class Anisotropic(Crystalline):
    """Any permittivity tensor, in the stack's axes. It need not be symmetric, as in magneto-optics.

    It has no index to return when it is called; `.permittivity(wavelength)` gives the tensor.

    Attributes:
        eps: A 3×3 array on the last two axes, or a function of the vacuum wavelength in metres that returns one.
    """

    eps: Any

    def __init__(self, eps: Any) -> None:
        if callable(eps):
            self.eps = as_material(eps, "an Anisotropic's eps")
        else:
            self.eps = _checked(eps)

    def permittivity(self, wavelength: Any) -> Numbers:
        """The tensor at vacuum wavelengths in metres, on two last axes."""
        wavelength = positive(as_real(wavelength, "wavelength"), "wavelength", "metres")
        return self._tensor(wavelength) + 0 * wavelength[..., None, None]

    def _index(self, wavelength: Numbers) -> Numbers:
        raise TypeError("an Anisotropic has no one index; call its .permittivity(wavelength).")

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        return (np.ones((), complex),)  # a stand-in, since a solver reads the tensor

    @property
    def _mixes(self) -> bool:
        return True

    def _tensor(self, wavelength: Numbers) -> Numbers:
        if isinstance(self.eps, Material):
            eps = self.eps._index(wavelength)
        else:
            eps = self.eps
        if callable(eps):
            eps = eps(wavelength)
        eps = _checked(eps)
        _warn_of_huge_gain(eps)
        return eps


def is_passive(eps: Numbers) -> Numbers:
    """Whether a permittivity on two last axes amplifies no field.

    Its lossy part L = (ε − ε†)/2i then has no negative eigenvalue, and so no negative invariant. The three invariants
    are written with tₙ = tr Lⁿ.
    """
    xp = namespace(eps)
    rounding = 1e-12 * abs(eps).sum((-1, -2), keepdims=True) * np.eye(3)
    loss = (eps - eps.conj().swapaxes(-1, -2)) / 2j + rounding
    t1, t2, t3 = (xp.trace(power, axis1=-2, axis2=-1).real for power in (loss, loss @ loss, loss @ loss @ loss))
    return (t1 > 0) & (t1**2 - t2 > -1e-13 * t1**2) & (t1**3 - 3 * t1 * t2 + 2 * t3 > -1e-13 * t1**3)


def _warn_of_huge_gain(eps: Numbers) -> None:
    """Warn as for an index, if a principal index √ε has a large negative k. That is most likely ε′ − iε″ for loss."""
    if is_jax(eps):
        return
    principal = np.linalg.eigvals(eps[~is_passive(eps)])
    # A lossless metal's eigenvalue may be rounded to just below the real axis, where its root has a negative k.
    k = np.sqrt(principal + 1e-9j * abs(principal)).imag
    advice = "an Anisotropic has a principal index with k = −{0}, which is huge gain. Loss is Im ε > 0: conjugate eps."
    unlikely(np.minimum(k, 0), 0.1, advice)


def _checked(eps: Any) -> Numbers:
    eps = as_complex(eps, "an Anisotropic's eps")
    if eps.shape[-2:] != (3, 3):
        raise ValueError(
            f"an Anisotropic's eps has the shape {eps.shape}; give a 3×3 permittivity on the last two axes. "
            "For three indices, use Birefringent."
        )
    return finite(eps, "an element of an Anisotropic's eps")


class Turned(Crystalline):
    """A material after `Layer.rotated`. `rotation` is the 3×3 matrix that takes a vector in it to its new direction."""

    material: Material
    rotation: Numbers

    def __init__(self, material: Any, rotation: Any) -> None:
        if is_isotropic(material):
            raise ValueError("only an anisotropic material is turned, and by a 3×3 matrix; use layer.rotated.")
        self.material = material
        self.rotation = checked_rotation(rotation)

    def _index(self, wavelength: Numbers) -> Numbers:
        return self.material._index(wavelength)

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        return self.material._principal(wavelength)

    @property
    def _mixes(self) -> bool:
        return True

    def _tensor(self, wavelength: Numbers) -> Numbers:
        return turned_tensor(self.material._tensor(wavelength), self.rotation)


def checked_rotation(rotation: Any) -> Numbers:
    """An orthogonal 3×3 matrix, on two last axes."""
    rotation = as_real(rotation, "a rotation")
    if rotation.shape[-2:] != (3, 3):
        raise ValueError("only an anisotropic material is turned, and by a 3×3 matrix; use layer.rotated.")
    error = abs(rotation @ rotation.swapaxes(-1, -2) - np.eye(3))
    return require(rotation, error < 1e-9, lambda _: "a rotation is not orthogonal; use layer.rotated.")


def turned(material: Any, rotation: Numbers, *, keeps_axes: bool = False) -> Any:
    """The material after a rotation, which may be known to leave each axis on its own line."""
    if is_isotropic(material) or (keeps_axes and not mixes(material)):
        return material
    if isinstance(material, Turned):
        return Turned(material.material, rotation @ material.rotation)
    return Turned(material, rotation)


def is_clear(material: Any, wavelength: Numbers) -> bool:
    """Whether a material is known not to absorb, however it is turned."""
    if is_jax(wavelength):
        return False
    if isinstance(material, Turned):
        material = material.material
    if isinstance(material, Anisotropic):
        numbers = [material._tensor(wavelength)]
    else:
        numbers = principal_indices(material, wavelength)
    return not any(is_jax(number) or np.iscomplex(number).any() for number in numbers)


def turned_tensor(eps: Numbers, rotation: Numbers) -> Numbers:
    """R ε Rᵀ. The symmetric part is turned by itself, so that rounding cannot make a lossless medium absorb."""
    even, odd = (rotation @ (eps + sign * eps.swapaxes(-1, -2)) @ rotation.swapaxes(-1, -2) for sign in (1, -1))
    return (even + even.swapaxes(-1, -2) + (odd - odd.swapaxes(-1, -2))) / 4


def rotation_about(axis: Any, angle: Any) -> dict[str, dict[str, Any]]:
    """A right-handed rotation, as the image of each axis by its components. Those that must vanish are left out."""
    if not (isinstance(axis, str) and axis in ("x", "y", "z")):
        raise ValueError(f"the axis of a rotation is {axis!r}; give 'x', 'y' or 'z'.")
    angle = finite(as_real(angle, "the angle of a rotation"), "the angle of a rotation")
    unlikely(angle, 14, "the rotation is {0} radians. Did you mean `{0} * deg`?")
    cosine = namespace(angle).cos(angle)
    sine = namespace(angle).sin(angle)
    u, v = {"x": "yz", "y": "zx", "z": "xy"}[axis]
    return {axis: {axis: 1.0}, u: {u: cosine, v: sine}, v: {u: -sine, v: cosine}}


def as_matrix(images: dict[str, dict[str, Any]]) -> Numbers:
    """Such a rotation as a matrix on two last axes."""
    entries = [images[column].get(row, 0.0) for row in "xyz" for column in "xyz"]
    xp = namespace(*entries)
    flat = xp.stack(xp.broadcast_arrays(*entries), axis=-1)
    return flat.reshape(*flat.shape[:-1], 3, 3)
