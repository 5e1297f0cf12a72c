"""Absorption bands that are given by their Im ε, and whose Re ε follows from Kramers and Kronig. Energies are in eV."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax.scipy.special
import numpy as np

from jtmm.materials.base import Dielectric, as_isotropic, index_of
from jtmm.materials.models import energy, terms
from jtmm.numerics.checks import Numbers, as_real, finite, is_jax, namespace, positive, require, without_gradient
from jtmm.units import ELECTRON_VOLT_METRES

_TAIL = 40  # Urbach energies, beyond which the tail is lost in rounding
_NODES = 40  # of Gauss and Legendre, which integrate that tail to 1e-13


class GaussianOscillator(Dielectric):
    """A band of a glass or a polymer: Im ε = A (exp(−((E − E₀)/σ)²) − exp(−((E + E₀)/σ)²)).

    Attributes:
        amplitude: A, which has no unit.
        resonance: E₀.
        broadening: The full width at half maximum, which is 2√(ln 2) σ.
        background: A material, as in `Drude`.
    """

    amplitude: Numbers
    resonance: Numbers
    broadening: Numbers
    background: Any

    def __init__(self, amplitude: Any, resonance: Any, broadening: Any, background: Any = 1) -> None:
        self.amplitude = finite(as_real(amplitude, "GaussianOscillator's amplitude"), "GaussianOscillator's amplitude")
        self.resonance = energy(resonance, "GaussianOscillator's resonance")
        self.broadening = _above_zero(broadening, "GaussianOscillator's broadening")
        self.background = as_isotropic(background, "GaussianOscillator's background")

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        E = ELECTRON_VOLT_METRES / wavelength
        width = self.broadening / (2 * np.sqrt(np.log(2)))
        band = _faddeeva((E - self.resonance) / width) - _faddeeva((E + self.resonance) / width)
        return index_of(self.background, wavelength) ** 2 + 1j * self.amplitude * band


class TaucLorentz(Dielectric):
    """An amorphous semiconductor. All four coefficients are in eV, and `background` is as in `Drude`.

    Above the gap, Im ε = A E₀ C (E − gap)²/(E ((E² − E₀²)² + C²E²)), with the amplitude A, the resonance E₀ and the
    broadening C. Below it nothing is absorbed.
    """

    amplitude: Numbers
    resonance: Numbers
    broadening: Numbers
    gap: Numbers
    background: Any

    def __init__(self, amplitude: Any, resonance: Any, broadening: Any, gap: Any, background: Any = 1) -> None:
        self.amplitude = energy(amplitude, "TaucLorentz's amplitude")
        self.gap = energy(gap, "TaucLorentz's gap")
        self.resonance = _above_zero(resonance, "TaucLorentz's resonance")
        self.broadening = _above_zero(broadening, "TaucLorentz's broadening")
        self.background = as_isotropic(background, "TaucLorentz's background")

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        def onset(E: Numbers) -> Numbers:
            return (1 - self.gap / E) ** 2

        poles = [(pole, onset(pole) * residue) for pole, residue in _lorentz_poles(self.resonance, self.broadening)]
        band = _causal(
            lambda E: onset(E) * _lorentz(E, self.resonance, self.broadening),
            poles,
            self.gap,
            ELECTRON_VOLT_METRES / wavelength,
        )
        return index_of(self.background, wavelength) ** 2 + self.amplitude * band


class CodyLorentz(Dielectric):
    """An amorphous semiconductor after Ferlauto and others, J. Appl. Phys. 92, 2424 (2002). All is in eV.

    Above the gap, Im ε = (E − gap)²/((E − gap)² + Ep²) · A E₀ C E/((E² − E₀²)² + C²E²), with the amplitude A, the
    resonance E₀, the broadening C and the transition Ep. `background` is as in `Drude`.

    Attributes:
        urbach: The pair (Et, Eu), or None for no tail. Below the photon energy Et, which is at least the gap, Im ε goes
            on as exp(E/Eu)/E. CompleteEASE counts its Et from the gap, so add the gap to that.
    """

    amplitude: Numbers
    resonance: Numbers
    broadening: Numbers
    gap: Numbers
    transition: Numbers
    urbach: Numbers | None
    background: Any

    def __init__(
        self,
        amplitude: Any,
        resonance: Any,
        broadening: Any,
        gap: Any,
        transition: Any,
        urbach: Any = None,
        background: Any = 1,
    ) -> None:
        self.amplitude = energy(amplitude, "CodyLorentz's amplitude")
        self.gap = energy(gap, "CodyLorentz's gap")
        self.resonance = _above_zero(resonance, "CodyLorentz's resonance")
        self.broadening = _above_zero(broadening, "CodyLorentz's broadening")
        self.transition = _above_zero(transition, "CodyLorentz's transition")
        if urbach is None:
            self.urbach = None
        else:
            self.urbach = _checked_tail(urbach, self.gap)
        self.background = as_isotropic(background, "CodyLorentz's background")

    def _permittivity(self, wavelength: Numbers) -> Numbers:
        E = ELECTRON_VOLT_METRES / wavelength
        gap = self.gap
        Ep = self.transition
        of_lorentz = _lorentz_poles(self.resonance, self.broadening)
        # The onset's pole may coincide with the oscillator's, and is then held a little apart.
        Ep = Ep + without_gradient(2e-8 * Ep * sum(abs(gap + 1j * Ep - pole) < 1e-8 * Ep for pole, _ in of_lorentz))

        def loss(E: Numbers) -> Numbers:
            return (E - gap) ** 2 / ((E - gap) ** 2 + Ep**2) * _lorentz(E, self.resonance, self.broadening)

        # The denominators are products of the poles' differences, so that near poles share their rounding and cancel.
        third = gap + 1j * Ep
        poles = [
            (pole, residue * (pole - gap) ** 2 / ((pole - third) * (pole - third.conj())))
            for pole, residue in of_lorentz
        ]
        apart = math.prod((third - pole) * (third - pole.conj()) for pole, _ in of_lorentz)
        poles.append((third, 0.5j * Ep * self.resonance * self.broadening * third / apart))
        if self.urbach is None:
            band = _causal(loss, poles, gap, E)
        else:
            edge, width = self.urbach
            band = _causal(loss, poles, edge, E) + loss(edge) * _urbach_tail(edge, width, E)
        return index_of(self.background, wavelength) ** 2 + self.amplitude * band


def _above_zero(value: Any, name: str) -> Numbers:
    return positive(as_real(value, name), name, "eV")


def _checked_tail(urbach: Any, gap: Numbers) -> Numbers:
    pair = _above_zero(terms(urbach, "CodyLorentz's urbach"), "CodyLorentz's urbach")
    if len(pair) != 2:
        raise ValueError(f"CodyLorentz's urbach has {len(pair)} value(s); give the pair (Et, Eu) in eV, or None.")
    complaint = "CodyLorentz's Et is {:g} eV, below its gap. It is a photon energy: add the gap to CompleteEASE's Et."
    edge = require(pair[0], pair[0] >= gap, complaint.format)
    return terms([edge, pair[1]], "CodyLorentz's urbach")


def _faddeeva(x: Numbers) -> Numbers:
    """exp(−x²), with the imaginary part that makes it causal."""
    import scipy.special

    if is_jax(x):
        dawson = jax.scipy.special.dawsn(x)
    else:
        dawson = scipy.special.dawsn(x)
    return namespace(x).exp(-(x**2)) + 2j / np.sqrt(np.pi) * dawson


def _lorentz(E: Numbers, resonance: Numbers, broadening: Numbers) -> Numbers:
    """Im ε of an oscillator whose amplitude is 1 eV."""
    return resonance * broadening * E / ((E**2 - resonance**2) ** 2 + (broadening * E) ** 2)


def _lorentz_poles(resonance: Numbers, broadening: Numbers) -> list[tuple[Numbers, Numbers]]:
    """The two poles of `_lorentz` above the real axis, with their residues."""
    xp = namespace(resonance, broadening)
    split = resonance**2 - broadening**2 / 4
    # At critical damping they coincide, so they are held a little apart.
    least = 1e-8 * resonance**2
    split = xp.sqrt(split + without_gradient(xp.where(abs(split) < least, least - split, 0)) + 0j)
    return [(side + 0.5j * broadening, resonance / (4j * side)) for side in (split, -split)]


def _causal(
    loss: Callable[[Numbers], Numbers], poles: Iterable[tuple[Numbers, Numbers]], edge: Numbers, E: Numbers
) -> Numbers:
    """ε − 1, if Im ε is the rational function `loss` above an `edge`, and zero below it.

    The integral is then −Σ residue · log(edge − pole), over ±E, the given `poles` and their conjugates.
    """
    here = loss(E)
    xp = namespace(here, edge)
    real = here * _log_size(edge - E) + loss(-E) * xp.log(edge + E)
    for pole, residue in poles:
        real = real + 4 * (residue * pole / (pole**2 - E**2) * xp.log(edge - pole)).real
    return -real / np.pi + 1j * (edge < E) * here


def _log_size(x: Numbers) -> Numbers:
    """ln|x|. At an edge it is either multiplied by zero, or cancels against the same term of the tail."""
    return namespace(x).log(abs(x) + 1e-100)


def _urbach_tail(edge: Numbers, width: Numbers, E: Numbers) -> Numbers:
    """ε − 1, if Im ε is (edge/E) exp((E − edge)/width) below the edge, and zero above it."""
    xp = namespace(edge, width, E)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    end = xp.asarray(xp.minimum(edge / width, _TAIL))
    s = end[..., None] * (nodes + 1) / 2

    def principal_value(distance: Numbers) -> Numbers:
        """∫ exp(−s)/(s − c) ds, with c = distance/width. A pole near the range is taken out in closed form."""
        c = xp.asarray(distance / width)
        near = c > -2
        x = s - c[..., None]
        tiny = abs(x) < 1e-5
        smooth = -xp.expm1(xp.where(near[..., None], x, 0)) / xp.where(tiny, 1, x)
        values = xp.where(tiny, -1 - x / 2 - x**2 / 6, xp.where(near[..., None], smooth, 1 / xp.where(tiny, 1, x)))
        pole = near * xp.exp(-xp.maximum(c, -2)) * (_log_size(end * width - distance) - _log_size(distance))
        return end / 2 * ((values * xp.exp(-s)) @ weights) + pole

    real = (principal_value(edge + E) - principal_value(edge - E)) / np.pi
    return edge / E * (real + 1j * (edge >= E) * xp.exp(xp.where(edge >= E, E - edge, 0) / width))
