"""Photon pairs and the third harmonic."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, central_difference, stepped, wave
from scipy.constants import h
from scipy.integrate import quad

from jtmm import Beam, Chi2, Gaussian, Layer, Parameter, Stack, maximize, mm, nm, spdc, thg, um

D, INTENSITY, CHI3 = 2e-12, 1e12, 2e-22
PUMP, SIGNAL, IDLER = 500 * nm, 800 * nm, 1 / (1 / 500 - 1 / 800) * nm
GENERAL = Chi2(d33=25e-12, d31=4e-12, d32=4e-12, d15=4e-12, d24=4e-12, d22=2e-12, d16=-2e-12, d21=-2e-12)


def colours(*indices):
    return stepped(dict(zip((PUMP, SIGNAL, IDLER), indices, strict=True)))


def slab(material, length, **nonlinearity):
    return Stack([Layer(material), Layer(material, length, **nonlinearity), Layer(material)])


def pump(beta=0.0, polarization="s", intensity=INTENSITY):
    return wave(PUMP, beta, polarization, intensity=intensity)


@pytest.mark.parametrize("pump_index", [1.6, 1.602, 1.703])
def test_a_slab_gives_the_textbook_photons_per_mode(pump_index):
    length = 100 * um
    result = spdc(slab(colours(pump_index, 1.6, 1.6), length, chi2=Chi2(d22=D)), pump(), SIGNAL)
    frequencies = (2 * np.pi * LIGHT_SPEED) ** 2 / (SIGNAL * IDLER)
    gain = 2 * frequencies * D**2 * INTENSITY / (1.6**2 * pump_index * EPSILON_0 * LIGHT_SPEED**3) * length**2

    def emitted(signal):
        """The idler goes forwards or backwards."""
        return gain * sum(np.sinc(length * (pump_index / PUMP - signal / SIGNAL - n / IDLER)) ** 2 for n in (1.6, -1.6))

    assert_allclose([result.transmitted, result.reflected], [emitted(1.6), emitted(-1.6)], rtol=1e-7, atol=1e-20)
    assert result.p.transmitted == 0
    assert_allclose(result.radiance.s.transmitted, 1.6**2 * h * LIGHT_SPEED**2 / SIGNAL**5 * emitted(1.6), rtol=1e-7)


def on_glass(*thicknesses, loss=0):
    crystal = colours(2.33, 2.2, 2.15 + loss)
    return Stack(
        [Layer(1.0), *(Layer(crystal, d, chi2=GENERAL) for d in thicknesses), Layer(colours(1.47, 1.45, 1.44))]
    )


def test_signal_and_idler_rates_agree_in_a_lossless_stack():
    """The last idler can leave through the glass alone."""
    partner = np.array([0.6, -0.3, -1.2])
    beta = (0.3 / PUMP - partner / IDLER) * SIGNAL
    signal, idler = (
        spdc(on_glass(130 * nm, 270 * nm), pump(0.3, "p"), wavelength, beta=direction)
        for wavelength, direction in ((SIGNAL, beta), (IDLER, partner))
    )
    assert idler.reflected[2] == 0
    assert (signal.s.transmitted * signal.p.transmitted > 0).all()
    assert_allclose(signal.reflected + signal.transmitted, idler.reflected + idler.transmitted, rtol=1e-10)


def test_where_a_layer_is_cut_changes_no_pair_rate():
    cut, whole = (
        spdc(on_glass(d, 400 * nm - d, loss=0.03j), pump(0.3, "p"), SIGNAL, beta=np.array([0.1, -0.3, 0.9]))
        for d in (130 * nm, 0.0)
    )
    assert_allclose([cut.reflected, cut.transmitted], [whole.reflected, whole.transmitted], rtol=1e-7)


def test_the_best_slab_for_pairs_is_one_coherence_length():
    def photons(length):
        return spdc(slab(colours(1.7, 1.6, 1.6), length, chi2=Chi2(d22=D)), pump(), SIGNAL).transmitted

    assert_allclose(jax.jit(jax.grad(photons))(1 * um), central_difference(photons, 1 * um, nm), rtol=1e-6)
    best = maximize(photons, {"length": Parameter(0.1 * um, 4 * um)}, starts=2)
    assert_allclose(best.parameters["length"], PUMP / (2 * 0.1), rtol=0.05)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: spdc(on_glass(um), pump(), 400 * nm), ValueError, "no energy for an idler"),
        (lambda: spdc(on_glass(um), PUMP, SIGNAL), TypeError, "PlaneWave or a Beam"),
        (lambda: spdc(Stack([Layer(1), Layer(2, chi2=GENERAL)]), pump(), SIGNAL), ValueError, "layer 1.*thickness"),
        (lambda: thg(slab(1.5, um), pump()), ValueError, "chi3"),
        (lambda: Stack([Layer(1, chi3=CHI3), Layer(2)]), ValueError, "linear"),
        (lambda: Layer(1, chi3=np.nan), ValueError, "chi3"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


def matched_third_harmonic(length, intensity):
    omega = 2 * np.pi * LIGHT_SPEED / (1.5 * um)
    return (3 * omega * CHI3 * length / (4 * 1.5**2 * EPSILON_0 * LIGHT_SPEED**2)) ** 2 * intensity**3


def test_a_matched_slab_gives_the_textbook_third_harmonic_unless_the_light_is_circular():
    jones = np.array([1, 1, 1, 0]), np.array([0, 1, 1j, 1])
    result = thg(slab(1.5, 100 * um, chi3=CHI3), wave(1.5 * um, 0.0, jones, intensity=INTENSITY))
    want = matched_third_harmonic(100 * um, INTENSITY)
    assert_allclose(result.transmitted, want * np.array([1, 1, 0, 1]), rtol=1e-8, atol=1e-25 * want)
    assert_allclose(result.wavelength, 500 * nm)


def film(*thicknesses):
    silicon = stepped({1.5 * um: 3.48, 500 * nm: 4.2 + 0.06j})
    return Stack([Layer(1.0), *(Layer(silicon, d, chi3=2e-19) for d in thicknesses), Layer(1.45)])


def powers(result):
    return np.array([result.reflected, result.transmitted, result.absorbed.sum()])


def test_a_cut_changes_no_third_harmonic_and_a_wide_beam_tends_to_the_plane_wave():
    plane = powers(thg(film(80 * nm, 140 * nm), wave(1.5 * um, 0.6)))
    assert_allclose(powers(thg(film(0.0, 220 * nm), wave(1.5 * um, 0.6))), plane, rtol=1e-8)
    round_beam = Beam(1.5 * um, Gaussian(1 * mm), beta=0.6, polarization="p")
    cubed = (2 / (np.pi * mm**2)) ** 3 * np.pi * mm**2 / 6  # ∫ I³ across the beam
    assert_allclose(powers(thg(film(220 * nm), round_beam, samples=128)), plane * cubed / 0.8, rtol=1e-4)


def test_a_focus_in_a_long_slab_follows_the_gouy_phase():
    """Paraxial theory, in one transverse dimension: the harmonic's amplitude is ∫ exp(iΔk z)/(1 + iz/zR) dz."""
    waist, length, mismatch = 30 * um, 8 * mm, np.array([-1e-4, 0, 1e-4])
    light = Beam(1.5 * um, Gaussian(waist), polarization="s", height=mm, focus=(0, length / 2))
    got = thg(slab(lambda wavelength: 1.5 + mismatch * (wavelength < um), length, chi3=CHI3), light).transmitted
    rayleigh, peak = np.pi * 1.5 * waist**2 / (1.5 * um), 1 / (mm * waist * np.sqrt(np.pi / 2))
    effective = [
        quad(lambda z, k=k: (np.exp(-1j * k * z) / (1 + 1j * z / rayleigh)).real, -length / 2, length / 2)[0]
        for k in 2 * np.pi * mismatch / (500 * nm)
    ]
    assert_allclose(got, matched_third_harmonic(np.array(effective), peak) * mm * waist * np.sqrt(np.pi / 6), rtol=1e-3)


def test_the_best_film_for_the_third_harmonic():
    def power(thickness):
        return thg(film(thickness), wave(1.5 * um, 0.6)).transmitted

    thicknesses = np.linspace(10, 400, 391) * nm
    scan = jax.vmap(power)(thicknesses)
    best = maximize(power, {"thickness": Parameter(10 * nm, 400 * nm)}, starts=2)
    assert_allclose(best.parameters["thickness"], thicknesses[scan.argmax()], atol=1 * nm)
