"""What a refinement spends, when it stops, and what it then blames."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import LIGHT_SPEED

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Objective, PlaneWave, Pulse, SamplingError, Stack, mm, nm, um
from jtmm.planar import observe
from jtmm.sampling import plain, plan

FS, RATE, PUMP = 1e-15, 80e6, 800 * nm
DURATION = 100 * FS
PEAK = 2 * np.sqrt(np.log(2) / np.pi)  # of a Gaussian with an area and a width of 1
MONOLAYER = Layer.sheet(Chi2.from_point_group("-6m2", d22=1e-20), 1.0)
SHEET = Stack([Layer(1.0), MONOLAYER, Layer(1.0)])
ON_GLASS = Stack([Layer(1.0), MONOLAYER, Layer(1.45)])


def wave(wavelength=PUMP, duration=DURATION, **timing):
    return PlaneWave(wavelength, polarization="s", pulse=Pulse(duration, RATE, **timing))


def line_focus(waist, **options):
    return Beam(PUMP, Gaussian(waist), polarization="s", height=mm, **options)


def focus(na=0.9, **options):
    return Beam(PUMP, Objective(na, 1.0), polarization="s", power=1e-3, **options)


def calls_of(monkeypatch, module, name):
    """A list that gains the arguments of each call of a function."""
    calls = []
    function = getattr(module, name)

    def counted(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


def test_what_leaves_is_computed_once_for_each_grid(monkeypatch):
    leaving = calls_of(monkeypatch, observe, "leaving")
    matched = calls_of(monkeypatch, observe, "phase_matched")
    crystal = Stack([Layer(1.0), Layer(jtmm.Cauchy(1.5, 0.02), chi2=Chi2(d22=1e-12))])
    jtmm.shg(crystal, Beam(PUMP, Gaussian(20 * um), polarization="s", power=1e-3), samples=64, rows=5)
    assert len(leaving) == len(matched) == 2


def test_a_square_grid_is_refined_without_probes(monkeypatch):
    trials = calls_of(monkeypatch, plain, "on_two_grids")
    jtmm.shg(ON_GLASS, focus())
    assert [trial[2].sampling.counts for trial in trials] == [(64, 64), (128, 128)]


@pytest.mark.parametrize("shape", ["gaussian", "sech2"])
def test_the_field_of_a_pulsed_harmonic_is_the_square_of_the_pumps(shape):
    t = np.linspace(-3, 3, 13) * DURATION
    harmonic = jtmm.shg(SHEET, wave(shape=shape))
    field = np.abs(harmonic.fields(1 * nm, t=t).E[:, 1])
    intensity = np.exp(-4 * np.log(2) * (t / DURATION) ** 2) * PEAK
    if shape == "sech2":
        width = 1 / (2 * np.arccosh(np.sqrt(2)))
        intensity = np.cosh(t / (DURATION * width)) ** -2 / (2 * width)
    # A sheet radiates in proportion to the frequency, which adds the envelope's slope in quadrature.
    slope = np.gradient(intensity, t) / (4 * np.pi * LIGHT_SPEED / PUMP)
    steady = np.abs(jtmm.shg(SHEET, PlaneWave(PUMP, polarization="s")).fields(1 * nm).E[1])
    want = steady * np.hypot(intensity, slope) / (RATE * DURATION)
    assert_allclose(field, want, rtol=0, atol=1e-4 * want.max())


def test_refinement_stops_when_it_does_not_help(monkeypatch):
    trials = calls_of(monkeypatch, plain, "on_two_grids")
    # This filter passes only the blue end of the pulse's band, and the harmonic is made behind it.
    edge = Layer(lambda wavelength: 1 + 1e-3j * np.clip((wavelength - 770 * nm) / (22 * nm), 0, None) ** 4, 6 * mm)
    with pytest.raises(SamplingError, match=r"leave it as it is.*ends of the pulse's band"):
        jtmm.shg(Stack([Layer(1.0), edge, MONOLAYER, Layer(1.0)]), wave())
    assert max(trial[2].sampling.size for trial in trials) <= 8192


def test_the_counts_of_a_traced_call_hold_the_harmonic_of_a_sech_pulse():
    beam = line_focus(50 * um, pulse=Pulse(DURATION, RATE, shape="sech2"))
    harmonic = jtmm.shg(SHEET, beam)
    assert harmonic.frequencies == harmonic._generous.along("t")
    peak = np.arccosh(np.sqrt(2)) / (RATE * DURATION)
    assert_allclose(harmonic.reflected, jtmm.shg(SHEET, line_focus(50 * um)).reflected * peak * 2 / 3, rtol=2e-4)


def correlation(delay, **options):
    return jtmm.sfg(SHEET, wave(), wave(1300 * nm, delay=delay), **options).transmitted


DELAYS = np.array([0, 150, -300, 400, 1000]) * FS


def check_correlation(scan):
    want = scan[0] * np.exp(-2 * np.log(2) * (DELAYS / DURATION) ** 2)
    assert_allclose(scan, want, rtol=1e-4, atol=1e-7 * scan[0])


def test_the_wings_of_a_delay_scan_are_held_to_its_peak():
    check_correlation(np.asarray(correlation(DELAYS)))


def test_the_wings_of_a_traced_delay_scan_are_held_to_its_peak():
    check_correlation(np.asarray(jax.jit(correlation)(DELAYS)))


def test_an_echo_in_the_wings_of_a_delay_scan_is_still_right():
    """The first pulse comes back from the far face of a plate, and meets the second in the sheet."""
    plate = Stack([Layer(1.0), MONOLAYER, Layer(1.5, 0.1 * mm), Layer(1.0)])
    round_trip = 2 * 1.5 * 0.1 * mm / LIGHT_SPEED
    delays = round_trip + np.array([0, 100]) * FS
    scan = jtmm.sfg(plate, wave(), wave(1300 * nm, delay=delays)).reflected
    assert_allclose(scan[1] / scan[0], 0.25, rtol=2e-4)


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "traced"])
def test_a_pulse_through_an_objective_acts_by_its_peak_power(transform):
    power = transform(lambda duration: jtmm.shg(ON_GLASS, focus(pulse=Pulse(duration, RATE))).reflected)(DURATION)
    want = jtmm.shg(ON_GLASS, focus()).reflected * PEAK / (np.sqrt(2) * RATE * DURATION)
    assert_allclose(power, want, rtol=5e-4)


PLATE = Stack([Layer(1.0), Layer(1.5, 100 * mm), Layer(1.0)])
MIRROR = [Layer(2.3, PUMP / 9.2), Layer(1.45, PUMP / 5.8)] * 14
CAVITY = Stack([Layer(1.0), *MIRROR, Layer(2.3, PUMP / 4.6, chi2=Chi2(d22=1e-12)), *MIRROR[::-1], Layer(1.0)])
PRISM = Stack([Layer(1.5), Layer(1.0)])
CAUSES = {
    "walks off": lambda: jtmm.solve(PLATE, line_focus(5 * um, angle=0.7)),
    "round trip": lambda: jtmm.solve(PLATE, wave()),
    "resonance rings": lambda: jtmm.shg(CAVITY, wave()),
    "lands too far": lambda: jtmm.sfg(SHEET, line_focus(5 * um), line_focus(5 * um, focus=(50 * mm, 0))),
    "their chirp": lambda: jtmm.shg(SHEET, wave(gdd=1e7 * FS**2)),
    "hard edge": lambda: jtmm.shg(ON_GLASS, focus(), rtol=1e-8),
    "critical angle": lambda: jtmm.solve(PRISM, line_focus(2 * um, beta=1.0), rtol=1e-12),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_an_error_names_the_cause_that_was_seen_and_no_other(monkeypatch, cause):
    limit = 2**12
    if cause == "hard edge":
        limit = 2**16
    if cause == "lands too far":
        limit = 2**11
    monkeypatch.setattr(plan, "MOST_SAMPLES", limit)
    with pytest.raises(SamplingError, match=cause) as refusal:
        CAUSES[cause]()
    assert [other for other in CAUSES if other in str(refusal.value)] == [cause]
