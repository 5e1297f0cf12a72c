import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED
from scipy import constants

from jtmm import Birefringent, Chi2, Graded, Graphene, Layer, Monolayer, PlaneWave, Stack, material, nm, solve, um

UNIVERSAL = constants.e**2 / (4 * constants.hbar)


def by_kubo(fermi, damping, temperature, wavelength):
    """The formula as it stands, by adaptive quadrature along the real axis."""
    kT = constants.k * temperature / constants.e
    W = constants.h * constants.c / (constants.e * wavelength) + 1j * damping

    def f(energy):
        return 1 / (mpmath.exp((energy - fermi) / kT) + 1)

    breaks = sorted({0, abs(fermi), abs(fermi) + 30 * kT, W.real / 2, W.real / 2 + 9 * damping, 9, mpmath.inf})
    interband = W * mpmath.quad(lambda E: (f(-E) - f(E)) / (W**2 - 4 * E**2), breaks)
    intraband = 2 * kT * mpmath.log(2 * mpmath.cosh(fermi / (2 * kT))) / W
    return 4j * UNIVERSAL / np.pi * complex(intraband + interband)


@pytest.mark.parametrize(
    ("arguments", "wavelength"),
    [
        ((0.4, 0.01, 300), 1550 * nm),
        ((-0.4, 0.01, 300), 10 * um),
        ((0.1, 0.001, 10), 6.3 * um),
        ((0.0, 0.02, 300), 100 * um),
        ((0.01, 0.002, 2000), 300 * um),
    ],
)
def test_graphene_follows_kubos_formula(arguments, wavelength):
    assert_allclose(Graphene(*arguments)(wavelength), by_kubo(*arguments, wavelength), rtol=1e-7)


def test_cold_graphene_is_a_drude_sheet_with_a_step():
    photon = np.array([0.3, 0.7, 0.9, 2.0])
    step = (photon > 0.8) + 1j / np.pi * np.log(abs(photon - 0.8) / (photon + 0.8))
    wavelength = constants.h * constants.c / (constants.e * photon)
    assert_allclose(Graphene(0.4, 0, 0)(wavelength), UNIVERSAL * (4j * 0.4 / (np.pi * photon) + step), rtol=1e-9)


def test_a_monolayer_has_the_current_of_its_film():
    wavelength = np.array([500, 600]) * nm
    per_susceptibility = -2j * np.pi * LIGHT_SPEED / wavelength * EPSILON_0 * 0.6 * nm
    assert_allclose(Monolayer(4 + 1j, 0.6 * nm)(wavelength), per_susceptibility * (14 + 8j))
    tensor = Monolayer(Birefringent(2, 3, 5), 0.6 * nm)(wavelength)
    assert_allclose(tensor, per_susceptibility[:, None, None] * np.diag([3, 8]))


def free(sheet):
    return solve(Stack([Layer(1.0), sheet, Layer(1.0)]), PlaneWave(um, polarization="p"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Layer.sheet(), "no conductivity or chi3"),
        (lambda: Layer.sheet(conductivity=(1e-4, 2e-4)), r"\(\(xx, xy\), \(yx, yy\)\).*For a batch"),
        (lambda: Layer.sheet(conductivity=[[1e-4] * 3] * 3), r"\(\(xx, xy\), \(yx, yy\)\)"),
        (lambda: Layer.sheet(conductivity=1e-4 * np.eye(2)), "could be a tensor or a batch"),
        (lambda: free(Layer.sheet(conductivity=lambda _: 1e-4 * np.eye(2))), r"layer 1.*shape \(2, 2\).*each element"),
        (lambda: free(Layer.sheet(conductivity=lambda _: np.nan)), "layer 1.*conductivity is.*nan"),
        (lambda: Layer.sheet(conductivity=material("Ag")), r"Monolayer\(material, thickness\)"),
        (lambda: Layer.sheet(Graphene(0.3, 0.01)), "conductivity="),
        (lambda: Layer(Graphene(0.3, 0.01), nm), r"Layer.sheet\(conductivity"),
        (lambda: Layer.sheet(Chi2(d33=1e-20), Graded([1, 2])), "cannot be Graded"),
        (lambda: Layer.sheet(conductivity=((1e-4, 0), (0, 2e-4))).rotated("x", 0.3), "tilted.*Monolayer"),
        (lambda: Graphene(0.3, -0.01), "damping is -0.01"),
        (lambda: Monolayer(2.0, -nm), "thickness is -1e-09"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
