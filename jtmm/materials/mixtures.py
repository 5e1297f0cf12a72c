"""Effective media: two materials that are mixed on a scale far below the wavelength."""

from typing import Any

from jtmm.materials.base import Dielectric, as_isotropic, index_of
from jtmm.numerics.checks import Numbers, as_real, namespace, require

SPHERES = 1 / 3
"""The depolarization factor of a sphere."""


class Mixture(Dielectric):
    """Two materials, the fraction of the volume that `b` takes, and the depolarization factor L of the grains."""

    a: Any
    b: Any
    fraction: Numbers
    depolarization: Numbers

    def __init__(self, a: Any, b: Any, fraction: Any, *, depolarization: Any = SPHERES) -> None:
        kind = type(self).__name__
        self.a = as_isotropic(a, f"{kind}'s a")
        self.b = as_isotropic(b, f"{kind}'s b")
        self.fraction = _from_0_to_1(fraction, f"{kind}'s fraction")
        self.depolarization = _from_0_to_1(depolarization, f"{kind}'s depolarization")

    def _parts(self, wavelength: Numbers) -> tuple[Numbers, Numbers]:
        return index_of(self.a, wavelength) ** 2, index_of(self.b, wavelength) ** 2


class MaxwellGarnett(Mixture):
    """Separate grains of `b`, which take the `fraction` f of the volume, in a host of `a`:

        ε = a + f a (b − a)/(a + L (1 − f)(b − a))

    The `depolarization` L is 1/3 for spheres, 0 for needles along the field, and 1 for plates across it.
    """

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        a, b = self._parts(wavelength)
        screened = a + self.depolarization * (1 - self.fraction) * (b - a)
        return a + self.fraction * a * (b - a) / screened


class Bruggeman(Mixture):
    """Grains of `a` and of `b` on an equal footing, of which `b` takes the `fraction` f of the volume:

        (1 − f)(a − ε)/(ε + L (a − ε)) + f (b − ε)/(ε + L (b − ε)) = 0

    The `depolarization` L is 1/3 for spheres, 0 for needles along the field, and 1 for plates across it.
    """

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        a, b = self._parts(wavelength)
        return bruggeman(a, b, self.fraction, self.depolarization)


def bruggeman(a: Numbers, b: Numbers, f: Numbers, L: Numbers = SPHERES) -> Numbers:
    """The root of (1 − L) ε² − B ε − L a b = 0, with B = (1 − f − L) a + (f − L) b, that absorbs once a and b do."""
    xp = namespace(a, b, f, L)

    def terms(a: Numbers, b: Numbers) -> tuple[Numbers, Numbers]:
        B = (1 - f - L) * a + (f - L) * b
        return B, xp.sqrt(B**2 + 4 * L * (1 - L) * a * b)

    _, lossy_root = terms(_with_loss(a), _with_loss(b))
    B, root = terms(a, b)
    root = xp.where((root * lossy_root.conj()).real * lossy_root.imag < 0, -root, root)
    # The two forms are equal. The first fails at L = 1, and the second at L = 0.
    is_flat = L > 0.5
    return xp.where(is_flat, 2 * L * a * b, B + root) / xp.where(is_flat, root - B, 2 * (1 - L))


def _with_loss(eps: Numbers) -> Numbers:
    return eps.real + 1j * (abs(eps.imag) + 1e-9 * abs(eps))


def _from_0_to_1(value: Any, name: str) -> Numbers:
    value = as_real(value, name)
    return require(value, (value >= 0) & (value <= 1), lambda bad: f"{name} is {bad:g}; give one from 0 to 1.")
