"""Each band's Re ε against a numerical Kramers–Kronig integral of its Im ε."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import central_difference
from scipy.constants import c, e, h
from scipy.integrate import quad

from jtmm import CodyLorentz, GaussianOscillator, TaucLorentz


def at(energy):
    return h * c / e / np.asarray(energy)


def check(band, loss, energies, corners):
    def real(E):
        # The principal value of ∫ 1/(x² − E²) from 0 to ∞ is zero, so subtracting it removes the pole.
        def integrand(x):
            return (x * loss(x) - E * loss(E)) / (x**2 - E**2)

        near = quad(integrand, 0, 20, points=[E, *corners], limit=400, epsabs=1e-10, epsrel=1e-10)[0]
        return 2 / np.pi * (near + quad(integrand, 20, np.inf)[0])

    want = [1.1**2 + real(E) + 1j * loss(E) for E in energies]
    for index in (band(at(energies)), jax.jit(lambda band: band(at(energies)))(band)):
        assert_allclose(index**2, want, rtol=1e-7)


def lorentz(E, broadening):
    return 120 * 5 * broadening * E / ((E**2 - 25) ** 2 + (broadening * E) ** 2)


@pytest.mark.parametrize(("broadening", "gap"), [(2.5, 1.2), (0.3, 0), (10, 1.2), (13, 6)])
def test_tauc_lorentz(broadening, gap):
    def loss(E):
        return (gap < E) * (1 - gap / E) ** 2 * lorentz(E, broadening)

    check(TaucLorentz(120, 5, broadening, gap, 1.1), loss, [0.5, 1.2, 5.0, 7.0], [gap, 5])


@pytest.mark.parametrize(
    ("broadening", "gap", "transition", "urbach"),
    [
        (2.5, 1.6, 1.2, None),
        (2.5, 1.6, 1.2, (1.85, 0.05)),
        (2.5, 1.6, 1.2, (1.6, 0.05)),
        (10, 0.2, 0.5, (2.5, 0.005)),  # critical damping
        (6, 4, 3, (4.2, 1.5)),  # two poles coincide
    ],
)
def test_cody_lorentz(broadening, gap, transition, urbach):
    edge, width = urbach or (gap, 1)

    def above(E):
        return (E - gap) ** 2 / ((E - gap) ** 2 + transition**2) * lorentz(E, broadening)

    def loss(E):
        return above(E) if edge < E else edge / E * above(edge) * np.exp((E - edge) / width)

    energies = [0.01, 0.5, edge - 0.01, edge, edge + 0.01, edge + 2 * width, 5.0, 9.0]
    band = CodyLorentz(120, 5, broadening, gap, transition, urbach, 1.1)
    check(band, loss, energies, [edge, max(edge - 20 * width, 0), 5])


@pytest.mark.parametrize(("resonance", "broadening"), [(0.13, 0.01), (4, 1.5), (0.5, 3)])
def test_gaussian(resonance, broadening):
    def loss(E):
        return 7 * (0.5 ** ((2 * (E - resonance) / broadening) ** 2) - 0.5 ** ((2 * (E + resonance) / broadening) ** 2))

    energies = [0.01, resonance, resonance + broadening / 2, 9.0]
    corners = [max(resonance + n * broadening, 0) for n in (-4, 0, 4)]
    check(GaussianOscillator(7, resonance, broadening, 1.1), loss, energies, corners)


def test_every_coefficient_has_its_gradient():
    def index(x):
        n = CodyLorentz(*x[:5], (x[5], x[6]), GaussianOscillator(*x[7:10]))(at([1.0, 1.8, 1.9, 3.0]) * x[10])
        return (n.real + 2 * n.imag).sum()

    x = np.array([80, 3.7, 2.4, 1.6, 1.2, 1.85, 0.05, 2, 2.5, 1, 1])
    want = [central_difference(lambda t, step=step: index(x + t * step), 0, 1e-4) for step in np.eye(len(x))]
    assert_allclose(jax.jit(jax.grad(index))(x), want, rtol=1e-6)


def test_coefficients_broadcast():
    band = CodyLorentz(80, 3.7, 2.4, 1.6, 1.2, (1.85, np.array([[0.05], [0.1]])))
    assert_allclose(band(at([1, 2, 3]))[1], CodyLorentz(80, 3.7, 2.4, 1.6, 1.2, (1.85, 0.1))(at([1, 2, 3])))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: TaucLorentz(100, 3, 0, 1), "broadening is 0"),
        (lambda: GaussianOscillator(1, 3, -1), "broadening is -1"),
        (lambda: CodyLorentz(80, 3.7, 2.4, 1.6, 1.2, 0.05), r"pair \(Et, Eu\)"),
        (lambda: CodyLorentz(80, 3.7, 2.4, 1.6, 1.2, (0.2, 0.05)), "Et is 0.2 eV, below its gap"),
    ],
)
def test_bad_coefficients(call, words):
    with pytest.raises(ValueError, match=words):
        call()
