"""Pulses, against closed forms and against means of steady light."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import LIGHT_SPEED, central_difference

import jtmm
from jtmm import Beam, Cauchy, Chi2, Gaussian, Layer, PlaneWave, Pulse, SamplingError, Stack, Tabulated, mm, nm, um

FS, RATE, PUMP = 1e-15, 80e6, 800 * nm
OMEGA = 2 * np.pi * LIGHT_SPEED / PUMP
SHEET = Stack([Layer(1.0), Layer.sheet(Chi2(d22=1e-20), 1.0), Layer(1.0)])
PEAK = 2 * np.sqrt(np.log(2) / np.pi)  # of a Gaussian with an area and a width of 1


def wave(pulse=None, wavelength=PUMP, **options):
    return PlaneWave(wavelength, polarization="s", pulse=pulse, **options)


def stretched(duration, gdd):
    return np.hypot(duration, 4 * np.log(2) * gdd / duration)


def mean_over_band(function, duration):
    detuning = np.linspace(-7, 7, 1401) / duration
    weights = np.exp(-((detuning * duration) ** 2) / (4 * np.log(2)))
    return weights @ np.asarray(function(PUMP * OMEGA / (OMEGA + detuning))) / weights.sum()


def test_a_sheets_harmonic_goes_as_one_over_the_chirped_duration():
    duration, gdd = np.array([100, 200, 100]) * FS, np.array([0, 0, 9000]) * FS**2
    want = jtmm.shg(SHEET, wave()).reflected * PEAK / (np.sqrt(2) * RATE * stretched(duration, gdd))
    assert_allclose(jtmm.shg(SHEET, wave(Pulse(duration, RATE, gdd=gdd))).reflected, want, rtol=1e-4)


def test_a_long_pulse_acts_by_its_peak_power():
    sheet, duration = Stack([Layer(1.0), Layer(2.0, 100 * nm, chi3=1e-20), Layer(1.5)]), 1e-10
    width = duration / (2 * np.arccosh(np.sqrt(2)))  # the mean of sech⁶ over the cube of that of sech² follows
    want = jtmm.thg(sheet, wave()).reflected * (16 / 15) / (8 * (width * RATE) ** 2)
    assert_allclose(
        jtmm.thg(sheet, wave(Pulse(duration, RATE, shape="sech2")), frequencies=64).reflected, want, rtol=1e-4
    )


def test_a_thick_crystal_has_the_spectrum_of_a_sinc_squared():
    def index(wavelength):
        return 2 + np.where(wavelength < 600 * nm, 0.1 * (PUMP / 2 / wavelength - 1), 0)

    length, duration = 0.5 * mm, 100 * FS
    result = jtmm.shg(
        Stack([Layer(index), Layer(index, length, chi2=Chi2(d22=1e-12)), Layer(index)]), wave(Pulse(duration, RATE))
    )
    detuning = np.linspace(-6, 6, 25) / duration
    frequency = 2 * OMEGA + detuning
    mismatch = 0.1 * detuning / (2 * OMEGA) * frequency / LIGHT_SPEED
    want = np.exp(-((detuning * duration) ** 2) / (8 * np.log(2))) * np.sinc(mismatch * length / (2 * np.pi)) ** 2
    want *= frequency**4 / index(PUMP * OMEGA / frequency)
    found = result.spectrum("transmitted", PUMP * OMEGA / frequency)
    assert_allclose(found / found[12], want / want[12], atol=2e-4)


@pytest.mark.parametrize("coherent", [True, False])
def test_linear_results_are_the_weighted_means(coherent):
    stack = Stack(
        [
            Layer(Cauchy(1.5, 0.01)),
            Layer(Cauchy(2.3 + 0.01j, 0.05), 3 * um),
            Layer(1.4, 9 * um, coherent=coherent),
            Layer(1.0),
        ]
    )

    def solved(wavelength, pulse=None):
        return jtmm.solve(stack, PlaneWave(wavelength, angle=0.4, polarization=(1, 2j), pulse=pulse))

    def read(result):
        return np.stack([result.R, result.s.T, result.A[..., 0], result.detected("reflected", analyzer=(1, 1))], -1)

    result = solved(PUMP, Pulse(30 * FS, RATE))
    assert_allclose(read(result), mean_over_band(lambda own: read(solved(own)), 30 * FS), rtol=1e-4)
    per_metre = 30 * FS / np.sqrt(4 * np.pi * np.log(2)) * OMEGA / PUMP
    assert_allclose(result.spectrum("reflected", PUMP), solved(PUMP).detected("reflected") * per_metre, rtol=2e-4)
    assert (result.frequencies, result.samples, result.rows) == (128, 1, 1)


def test_a_round_pulsed_beam_is_the_mean_of_steady_ones_for_every_instrument():
    stack = Stack([Layer(1.0), Layer(Cauchy(2.3, 0.05), 500 * nm), Layer(1.5)])

    def read(wavelength, pulse=None):
        result = jtmm.solve(stack, Beam(wavelength, Gaussian(10 * um), angle=0.5, polarization="p", pulse=pulse))
        return np.stack([result.R, result.far_field("reflected", 0.51, 0.01), result.power(0.0, (0, np.inf))], -1)

    x, weights = np.polynomial.hermite.hermgauss(7)
    want = weights @ read(PUMP * OMEGA / (OMEGA + x * 2 * np.sqrt(np.log(2)) / (40 * FS))) / weights.sum()
    assert_allclose(read(PUMP, Pulse(40 * FS, RATE)), want, rtol=2e-4)


@pytest.mark.parametrize("beam", [False, True])
def test_a_pulse_in_free_space_passes_each_point_in_its_time(beam):
    duration, gdd, delay, angle = 50 * FS, 700 * FS**2, 30 * FS, 0.5
    options = {"angle": angle, "polarization": "s", "pulse": Pulse(duration, RATE, gdd=gdd, delay=delay)}
    light = Beam(PUMP, Gaussian(200 * um), height=mm, **options) if beam else PlaneWave(PUMP, **options)
    z, x, t = 8 * um, 12 * um, np.linspace(-100, 200, 13) * FS
    found = jtmm.solve(Stack([Layer(1.0), Layer(1.0)]), light).fields(z, x, t=t)
    late = t - delay - (x * np.sin(angle) + z * np.cos(angle)) / LIGHT_SPEED
    want = np.exp(-2 * np.log(2) * (late / stretched(duration, gdd)) ** 2)
    across = np.exp(-(((x * np.cos(angle) - z * np.sin(angle)) / (200 * um)) ** 2)) if beam else 1
    assert_allclose(found.enhancement, want * across, atol=2e-4)
    peak = PEAK / (RATE * stretched(duration, gdd)) / (np.sqrt(np.pi / 2) * 200 * um * mm if beam else 1)
    assert_allclose(abs(found.E[:, 1]), want * across * np.sqrt(2 * 376.730313 * peak), atol=1e-3 * np.sqrt(754 * peak))
    assert np.diff(np.unwrap(np.angle(found.E[5:10, 1])), 2).max() < 0  # glass puts the red in front


@pytest.mark.parametrize("mix", [jtmm.sfg, jtmm.dfg])
def test_two_pulses_mix_while_they_overlap_and_have_slopes(mix):
    def power(x):
        first = wave(Pulse(x[0] * 200 * FS, RATE, gdd=x[1] * 9000 * FS**2), angle=0.3)
        return mix(
            SHEET, first, wave(Pulse(300 * FS, RATE, delay=x[2] * 150 * FS), 2 * um, angle=0.3), frequencies=64
        ).reflected

    def closed(x):
        duration, gdd, delay = x * [200 * FS, 9000 * FS**2, 150 * FS]
        width = np.hypot(stretched(duration, gdd), 300 * FS)
        # The later part of a chirped pulse is bluer, and a sheet radiates as the square of the frequency.
        shift = gdd / (gdd**2 + (duration**2 / (4 * np.log(2))) ** 2) * delay * (stretched(duration, gdd) / width) ** 2
        bluer = (1 + shift / (OMEGA * (1.4 if mix is jtmm.sfg else 0.6))) ** 2
        return bluer * PEAK / (RATE * width) * np.exp(-4 * np.log(2) * (delay / width) ** 2)

    steady, ones = mix(SHEET, wave(angle=0.3), wave(None, 2 * um, angle=0.3)).reflected, np.ones(3)
    value, slopes = jax.jit(jax.value_and_grad(power))(ones)
    assert_allclose(value, steady * closed(ones), rtol=1e-4)
    want = [central_difference(lambda t, e=e: closed(ones + t * e), 0, 1e-3) for e in np.eye(3)]
    assert_allclose(slopes, steady * np.array(want), rtol=1e-3)


def test_slopes_in_the_wavelength_the_angle_and_a_material():
    @jax.jit
    def R(x):
        stack = Stack([Layer(Cauchy(1.5, 0.01)), Layer(Cauchy(2.3, 0.05 * x[2]), 3 * um), Layer(1.0)])
        return jtmm.solve(stack, wave(Pulse(30 * FS, RATE), PUMP * x[0], beta=0.5 * x[1])).R

    want = [central_difference(lambda t, e=e: R(1 + t * e), 0, 1e-4) for e in np.eye(3)]
    assert_allclose(jax.jit(jax.grad(R))(np.ones(3)), want, rtol=1e-4)
    assert_allclose(jax.jit(jax.jacfwd(R))(np.ones(3)), want, rtol=1e-4)


def test_an_echo_in_time_is_refined_or_not_a_number():
    def R(thickness, **options):
        return jtmm.solve(
            Stack([Layer(1.0), Layer(1.5, thickness), Layer(1.0)]), wave(Pulse(100 * FS, RATE)), **options
        ).R

    thickness = np.linspace(0.1, 12, 120) * mm
    traced = np.asarray(jax.jit(R)(thickness))
    assert 0 < np.isnan(traced).sum() < len(traced)
    assert_allclose(traced[~np.isnan(traced)], 0.08 / 1.04, rtol=1e-4)
    assert_allclose(R(thickness[-1]), 0.08 / 1.04, rtol=1e-4)
    with pytest.raises(SamplingError, match=r"64 frequencies.*Give more frequencies"):
        R(mm, frequencies=64)


def test_depletion_goes_by_the_peak_intensity():
    strong = Stack([Layer(1.0), Layer.sheet(Chi2(d22=1e-15), 1.0), Layer(1.0)])
    steady = wave(None, 2 * um, intensity=1e3)
    jtmm.sfg(strong, wave(intensity=1e9), steady)
    with pytest.raises(ValueError, match="second pump's photons at its peak"):
        jtmm.sfg(strong, wave(Pulse(100 * FS, RATE), intensity=1e9), steady, frequencies=64)


SHORT = wave(Pulse(30 * FS, RATE))
NARROW = Tabulated(np.array([790, 810]) * nm, [1.5, 1.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wave(Pulse(4 * FS, RATE)), "under two cycles"),
        (lambda: Pulse(100, RATE), "1/rate.*100e-15"),
        (lambda: Pulse(FS, RATE, shape="square"), "'gaussian' or 'sech2'"),
        (lambda: wave(100 * FS), "give a Pulse"),
        (lambda: jtmm.sfg(SHEET, SHORT, wave(Pulse(30 * FS, 1e3))), "one rate"),
        (lambda: jtmm.sfg(SHEET, SHORT, wave(SHORT.pulse, angle=0.1)), "different directions.*Beam"),
        (lambda: jtmm.dfg(SHEET, SHORT, wave(SHORT.pulse, 850 * nm)), "zero frequency"),
        (lambda: jtmm.solve(Stack([Layer(1), Layer(NARROW, name="dye")]), SHORT), "dye.*band of the light's pulse"),
        (lambda: jtmm.solve(SHEET, wave(), frequencies=64), "frequencies=64 is for pulses"),
        (lambda: jtmm.solve(SHEET, wave()).spectrum("reflected", PUMP), "pulse="),
        (lambda: jtmm.spdc(SHEET, SHORT, 2 * um), "steady pump"),
    ],
)
def test_what_cannot_be_is_refused_with_its_remedy(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
