import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, central_difference, lrspp_pump, two_colours, wave

from jtmm import Chi2, Layer, Stack, dfg, mm, nm, sfg, shg, um

D, INTENSITY = 2e-12, 1e10
POLAR = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)


def pump(beta=0.0, polarization="s", wavelength=1064 * nm):
    return wave(wavelength, beta, polarization, intensity=INTENSITY)


def slab(material, length):
    """A crystal between linear half-spaces of the same material, so that no face reflects."""
    return Stack([Layer(material), Layer(material, length, chi2=Chi2(d22=D)), Layer(material)])


def textbook(wavelength, length, index_product):
    """The intensity from two equal, phase-matched pumps with p = d E1 E2, at the generated wavelength."""
    omega = 2 * np.pi * LIGHT_SPEED / wavelength
    return (omega * D * length * INTENSITY) ** 2 / (2 * index_product * EPSILON_0 * LIGHT_SPEED**3)


@pytest.mark.parametrize("mismatch", [0, 1e-12, 1e-7, 1e-5, 532e-6 / 2, 0.03])
def test_a_slab_follows_the_textbook(mismatch):
    result = shg(slab(two_colours(1.6, 1.6 + mismatch), 1 * mm), pump())
    peak = textbook(532 * nm, 1 * mm, 1.6**2 * (1.6 + mismatch))
    assert_allclose(result.transmitted, peak * np.sinc(mismatch * mm / (532 * nm)) ** 2, rtol=1e-8)
    assert_allclose(result.reflected, peak * np.sinc((3.2 + mismatch) * mm / (532 * nm)) ** 2, rtol=1e-7)
    assert_allclose([result.outcoupling, result.wavelength], [1, 532 * nm], rtol=1e-12)


@pytest.mark.parametrize(("solver", "sign"), [(sfg, 1), (dfg, -1)])
def test_a_matched_slab_mixes_two_pumps_as_in_the_textbook(solver, sign):
    result = solver(slab(1.6, 1 * mm), pump(wavelength=800 * nm), pump(wavelength=1300 * nm))
    wavelength = 1 / (1 / 800 + sign / 1300) * nm
    assert_allclose(result.wavelength, wavelength, rtol=1e-14)
    assert_allclose(result.transmitted, 4 * textbook(wavelength, 1 * mm, 1.6**3), rtol=1e-8)


@pytest.mark.parametrize(
    "indices",
    [(2.1, 2.3), (2.1, 2.1), (2.1 + 0.02j, 2.3 + 0.4j), (1.1, 1.2)],
    ids=["clear", "matched", "lossy", "evanescent"],
)
def test_cutting_a_nonlinear_layer_in_two_changes_nothing(indices):
    def harmonic(*thicknesses):
        crystal = [Layer(two_colours(*indices), thickness, chi2=POLAR) for thickness in thicknesses]
        result = shg(Stack([Layer(1.8), *crystal, Layer(1.5)]), pump(1.3, "p"))
        return np.array([result.reflected, result.transmitted, result.absorbed.sum()])

    whole = harmonic(400 * nm)
    assert (whole[:2] > 0).all()
    assert_allclose(harmonic(130 * nm, 270 * nm), whole, rtol=1e-10, atol=1e-13 * whole.sum())


def half_space(pump_index, harmonic_index, beta):
    crystal = Layer(lambda wavelength: jnp.where(wavelength > 800 * nm, pump_index, harmonic_index), chi2=Chi2(d22=D))
    return shg(Stack([Layer(1.0), crystal]), pump(beta))


def bloembergen_pershan(pump_index, harmonic_index, beta):
    """The reflected and the free transmitted harmonic of an s wave on a nonlinear half-space."""
    outside, driven, free = np.sqrt(np.array([1, pump_index, harmonic_index]) ** 2 - beta**2)
    source = D * 2 * INTENSITY / (EPSILON_0 * LIGHT_SPEED) * (2 * outside / (outside + driven)) ** 2
    reflected = -source / ((driven + free) * (outside + free))
    transmitted = np.nan if driven == free else reflected - source / (driven**2 - free**2)
    return EPSILON_0 * LIGHT_SPEED / 2 * np.array([outside * reflected**2, free * transmitted**2])


@pytest.mark.parametrize("harmonic_index", [1.7, 1.6001, 1.6])
def test_a_half_space_has_no_transmitted_power_only_at_phase_matching(harmonic_index):
    result = half_space(1.6, harmonic_index, 0.5)
    assert np.isnan(result.transmitted) == (harmonic_index == 1.6)
    assert_allclose([result.reflected, result.transmitted], bloembergen_pershan(1.6, harmonic_index, 0.5), rtol=1e-9)


def test_the_gradient_of_a_phase_matched_half_space():
    point = np.array([1.6, 1.6, 0.5])
    want = [central_difference(lambda t, e=e: bloembergen_pershan(*point + t * e)[0], 0, 1e-4) for e in np.eye(3)]
    assert_allclose(jax.jit(jax.grad(lambda x: half_space(*x).reflected))(point), want, rtol=1e-8)


def test_a_beam_on_a_phase_matched_half_space():
    """A wide beam reflects what plane waves of its local intensity do. This one covers a height of 1 mm with 1 W."""
    stack = Stack([Layer(1.0), Layer(2.0, 90 * nm), Layer(1.4, 60 * nm), Layer(1.6, chi2=POLAR)])
    result, plane = shg(stack, lrspp_pump(0.6, 500 * um)), shg(stack, wave(1064 * nm, 0.6))
    assert np.isnan(result.transmitted)
    assert_allclose(result.reflected, plane.reflected / (np.sqrt(np.pi) * 500 * um * mm * 0.8), rtol=1e-4)
