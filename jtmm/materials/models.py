"""Dispersion models whose coefficients can be fitted. They are as tables print them: for λ in µm, or energies in eV."""

from typing import Any

from jtmm.materials.base import Dielectric, Material, as_isotropic, index_of
from jtmm.numerics.checks import (
    Numbers,
    as_complex,
    as_real,
    finite,
    namespace,
    not_negative,
    unlikely,
)
from jtmm.units import ELECTRON_VOLT_METRES, um


class Cauchy(Material):
    """n = a + b/λ² + c/λ⁴, with λ in µm. Complex coefficients give k in the same way."""

    a: Numbers
    b: Numbers
    c: Numbers

    def __init__(self, a: Any, b: Any = 0, c: Any = 0) -> None:
        self.a, self.b, self.c = (
            finite(as_complex(value, f"Cauchy's {name}"), f"Cauchy's {name}")
            for name, value in zip("abc", (a, b, c), strict=True)
        )
        unlikely(self.b, 10, "Cauchy's b is {0}. It is for λ in µm: divide one for nm by 1e6, and c by 1e12.")

    def _index(self, wavelength: Numbers) -> Numbers:
        x = (um / wavelength) ** 2
        return self.a + x * (self.b + x * self.c)


class Sellmeier(Dielectric):
    """n² = 1 + Σ b λ²/(λ² − c), with λ in µm.

    Attributes:
        b: One number, or a list with one for each term. Each of them may be an array.
        c: The same, in µm², as glass makers print it. Square a resonance wavelength first.
    """

    b: Numbers
    c: Numbers

    def __init__(self, b: Any, c: Any) -> None:
        self.b = terms(b, "Sellmeier's b")
        self.c = terms(c, "Sellmeier's c")
        if len(self.b) != len(self.c):
            raise ValueError(
                f"Sellmeier has {len(self.b)} values of b and {len(self.c)} of c; give one of each a term."
            )

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        square = (wavelength / um) ** 2
        return 1 + sum(b * square / (square - c) for b, c in zip(self.b, self.c, strict=True))


class Drude(Dielectric):
    """Free carriers: ε = ε_background − plasma²/(E² + i damping E), with all energies in eV.

    Attributes:
        background: A material, so a number is an index: for a tabulated ε∞, pass its square root.
    """

    plasma: Numbers
    damping: Numbers
    background: Any

    def __init__(self, plasma: Any, damping: Any, background: Any = 1) -> None:
        self.plasma = energy(plasma, "Drude's plasma")
        self.damping = energy(damping, "Drude's damping")
        self.background = as_isotropic(background, "Drude's background")

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        E = ELECTRON_VOLT_METRES / wavelength
        return index_of(self.background, wavelength) ** 2 - self.plasma**2 / (E * (E + 1j * self.damping))


class Lorentz(Dielectric):
    """An oscillator: ε = ε_background + strength resonance²/(resonance² − E² − i damping E), with energies in eV.

    Attributes:
        strength: What the oscillator adds to ε at long wavelengths.
        background: A material, as in `Drude`. Give another oscillator to add the two.
    """

    strength: Numbers
    resonance: Numbers
    damping: Numbers
    background: Any

    def __init__(self, strength: Any, resonance: Any, damping: Any, background: Any = 1) -> None:
        self.strength = finite(as_real(strength, "Lorentz's strength"), "Lorentz's strength")
        self.resonance = energy(resonance, "Lorentz's resonance")
        self.damping = energy(damping, "Lorentz's damping")
        self.background = as_isotropic(background, "Lorentz's background")

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        E = ELECTRON_VOLT_METRES / wavelength
        oscillator = self.strength * self.resonance**2 / (self.resonance**2 - E * (E + 1j * self.damping))
        return index_of(self.background, wavelength) ** 2 + oscillator


def energy(value: Any, name: str) -> Numbers:
    """A checked coefficient in eV."""
    return not_negative(as_real(value, name), name, "eV")


def terms(value: Any, name: str) -> Numbers:
    """The terms on a first axis."""
    if isinstance(value, list | tuple) and value:
        terms = [as_real(term, name) for term in value]
        value = namespace(*terms).stack(namespace(*terms).broadcast_arrays(*terms))
    value = finite(as_real(value, name), name)
    if value.ndim:
        return value
    return value[None]
