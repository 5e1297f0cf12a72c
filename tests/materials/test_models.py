import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import central_difference
from scipy.constants import c, e, h

from jtmm import Bruggeman, Cauchy, Drude, Lorentz, MaxwellGarnett, Sellmeier, TaucLorentz, material, nm

WAVELENGTHS = np.array([400, 633, 1550]) * nm


def at(energy):
    return h * c / e / np.asarray(energy)


def test_cauchy_takes_micrometres():
    assert_allclose(Cauchy(1.45, 0.004, 1e-4)(500 * nm), 1.45 + 0.016 + 0.0016)
    assert Cauchy(np.array([[1.4], [1.5]]))(WAVELENGTHS).shape == (2, 3)


def test_sellmeier_takes_a_glass_makers_coefficients():
    bk7 = Sellmeier([1.03961212, 0.231792344, 1.01046945], [0.00600069867, 0.0200179144, 103.560653])
    assert_allclose(bk7(WAVELENGTHS), material("N-BK7")(WAVELENGTHS).real, rtol=1e-7)
    assert Sellmeier([np.ones((2, 1)), 0.2], [0.01, 0.02])(WAVELENGTHS).shape == (2, 3)


def test_oscillators_nest_into_the_catalogues_gold():
    """The catalogue tabulates Rakić's Lorentz–Drude model, whose strengths are parts of the squared plasma energy."""
    gold = Drude(9.03 * np.sqrt(0.760), 0.053)
    terms = (0.024, 0.241, 0.415), (0.010, 0.345, 0.830), (0.071, 0.870, 2.969), (0.601, 2.494, 4.304)
    for part, damping, resonance in (*terms, (4.384, 2.214, 13.32)):
        gold = Lorentz(part * (9.03 / resonance) ** 2, resonance, damping, gold)
    assert_allclose(gold(WAVELENGTHS), material("Au/Rakic-LD")(WAVELENGTHS), rtol=1e-3)


def test_a_lossless_metal_has_a_positive_k():
    for index in (Drude(5, 0)(at(3)), jax.jit(lambda plasma: Drude(plasma, 0)(at(3)))(5.0)):
        assert_allclose(index, 4j / 3)


PAIRS = [(1.0, 1.5), (1.5, 4 + 0.1j), (1.33, 0.05 + 4j), (0.2 + 3j, 0.1 + 6j), (1.5, 4j), (3j, 5j), (1.5, 2 - 0.01j)]
FRACTIONS = np.linspace(0, 1, 2001)


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_bruggeman_follows_the_physical_root_from_one_part_to_the_other(a, b):
    n = Bruggeman(a, b, FRACTIONS)(500 * nm)
    eps = n**2
    assert_allclose(
        (1 - FRACTIONS) * (a**2 - eps) / (a**2 + 2 * eps), -FRACTIONS * (b**2 - eps) / (b**2 + 2 * eps), atol=1e-9
    )
    assert_allclose(n[[0, -1]], [a, b], rtol=1e-12)
    assert abs(np.diff(n)).max() < 0.2
    assert (n.imag >= 0).all() or np.imag(b) < 0


@pytest.mark.parametrize(("a", "b"), PAIRS[:4])
def test_maxwell_garnett_adds_the_polarisabilities_of_spheres(a, b):
    eps = MaxwellGarnett(a, b, FRACTIONS)(500 * nm) ** 2
    assert_allclose((eps - a**2) / (eps + 2 * a**2), FRACTIONS * (b**2 - a**2) / (b**2 + 2 * a**2), atol=1e-12)


def test_every_coefficient_has_its_gradient():
    def index(x):
        host = Bruggeman(Cauchy(x[0], x[1]), Sellmeier([x[2], 0.2], [x[3], 100]), x[4])
        grains = TaucLorentz(*x[5:9], Lorentz(*x[9:12], Drude(*x[12:14])))
        n = MaxwellGarnett(host, grains, x[14])(x[15] * 600 * nm)
        return n.real + 2 * n.imag

    x = np.array([1.4, 0.01, 1.0, 0.02, 0.4, 120, 3.4, 2.5, 1.2, 1.1, 2.7, 0.4, 5, 0.1, 0.3, 1])
    want = [central_difference(lambda t, step=step: index(x + t * step), 0, 1e-4) for step in np.eye(len(x))]
    assert_allclose(jax.jit(jax.grad(index))(x), want, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Bruggeman(1, 2, 50), "fraction is 50"),
        (lambda: Drude(9, -0.1), "damping is -0.1"),
        (lambda: Cauchy(1.5, np.nan), "Cauchy's b"),
        (lambda: Sellmeier([1, 2], [0.01]), "2 values of b and 1 of c"),
        (lambda: Sellmeier(1, 1)(1e-6), "on a resonance"),
    ],
)
def test_bad_coefficients(call, words):
    with pytest.raises(ValueError, match=words):
        call()
