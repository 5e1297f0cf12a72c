"""The conductivity of graphene, from Kubo's formula for its Dirac cones."""

from typing import Any

import numpy as np

from jtmm.materials.conductivity import Conductivity
from jtmm.numerics.checks import Numbers, as_real, finite, namespace, not_negative, unlikely
from jtmm.units import BOLTZMANN, ELECTRON_VOLT_METRES, ELEMENTARY_CHARGE, PLANCK

_UNIVERSAL = ELEMENTARY_CHARGE**2 * np.pi / (2 * PLANCK)  # e²/4ħ, in siemens
_COLDEST = 1e-12  # kT in eV, which stands in for 0
_SHIFTS = 12  # of the digamma function's argument, after which its series holds to 1e-13
_SERIES = 1 / 12, -1 / 120, 1 / 252, -1 / 240  # Bernoulli's numbers B₂ₙ, over 2n
_RAY_STEP = 0.25  # in ln x, for which the trapezoidal rule errs by 1e-8
_RAY = np.exp(np.arange(-22, 4, _RAY_STEP) - 1j * np.pi / 4)


class Graphene(Conductivity):
    """The conductivity of graphene. With W = ħω + i·damping, and the Fermi function f,

        σ = i e²/πħ · [2 kT ln(2 cosh(fermi/2kT))/W + W ∫₀^∞ (f(−E) − f(E))/(W² − 4E²) dE]

    Called with a wavelength, it returns siemens. The Dirac cones hold up to photon energies of about 2 eV.

    Attributes:
        fermi: The chemical potential in eV, of either sign.
        damping: ħ/τ in eV.
        temperature: In kelvin.
    """

    fermi: Numbers
    damping: Numbers
    temperature: Numbers

    def __init__(self, fermi: Any, damping: Any, temperature: Any = 300) -> None:
        fermi = finite(as_real(fermi, "Graphene's fermi"), "Graphene's fermi")
        damping = not_negative(as_real(damping, "Graphene's damping"), "Graphene's damping", "eV")
        self.fermi = unlikely(fermi, 10, "Graphene's fermi is {0}. It is in eV.")
        self.damping = unlikely(damping, 10, "Graphene's damping is {0}. It is ħ/τ in eV.")
        self.temperature = not_negative(as_real(temperature, "the temperature"), "Graphene's temperature", "kelvin")

    def _elements(self, wavelength: Numbers) -> Numbers:
        xp = namespace(wavelength, self.fermi, self.damping, self.temperature)
        kT = self.temperature * (BOLTZMANN / ELEMENTARY_CHARGE) + _COLDEST
        W = ELECTRON_VOLT_METRES / wavelength + 1j * self.damping
        carriers = 2 * kT * xp.logaddexp(self.fermi / (2 * kT), -self.fermi / (2 * kT))
        intraband = 4j * carriers / (np.pi * W)
        return (_UNIVERSAL * (intraband + _interband(W / kT, abs(self.fermi) / kT)))[..., None]


def _interband(w: Numbers, fermi: Numbers) -> Numbers:
    """(4i/π) w ∫₀^∞ (1 − F(x − fermi) − F(x + fermi))/(w² − 4x²) dx, with F(x) = 1/(eˣ + 1), all in units of kT.

    With the other sign of the last F, the numerator would be even in x, and the integral a closed form in the digamma
    function. The rest is integrated along a ray at −45°, which stays far from the sharp pole at w/2.
    """
    below = _digamma(0.5 - 1j * (w / 2 - fermi) / (2 * np.pi))
    above = _digamma(0.5 - 1j * (w / 2 + fermi) / (2 * np.pi))
    tail = namespace(fermi).exp(-_RAY - fermi[..., None])
    rest = (_RAY_STEP * _RAY * tail / (1 + tail) / (w[..., None] ** 2 - 4 * _RAY**2)).sum(-1)
    return 1 + 1j * (below - above) / np.pi - 8j * w * rest / np.pi


def _digamma(z: Numbers) -> Numbers:
    """ψ(z) for Re z > 0, by ψ(z) = ψ(z + 1) − 1/z and its series for a large z. JAX has it for real numbers alone."""
    steps = (1 / (z[..., None] + np.arange(_SHIFTS))).sum(-1)
    far = z + _SHIFTS
    series = 0
    for coefficient in reversed(_SERIES):
        series = (series + coefficient) / far**2
    return namespace(z).log(far) - 1 / (2 * far) - series - steps
