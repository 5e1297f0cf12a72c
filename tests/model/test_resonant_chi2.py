"""`Chi2.dispersed` and `+`, and Miller's rule across the band of a pulse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtmm
from jtmm import Beam, Cauchy, Chi2, Gaussian, Layer, PlaneWave, Pulse, Stack, nm, um

C = 299792458.0
fs = 1e-15
AIR = Layer(1.0)
POLAR = Chi2.from_point_group("3m", d33=-25e-12, d31=-4.6e-12, d15=-4.6e-12, d22=2.1e-12)
INFRARED = 0.01 / 2900


def line(centre=2880.0, width=8.0, strength=10.0):
    return lambda wavelength: strength / (centre - 0.01 / wavelength - 1j * width)


def surface(chi2):
    return Stack([AIR, Layer.sheet(chi2), AIR])


def s_wave(wavelength, pulse=None):
    return PlaneWave(wavelength, polarization="s", pulse=pulse)


def test_steady_light_takes_each_factor_at_its_own_wavelength():
    first, second = 800 * nm, np.array([3.3, 3.5]) * um
    factors = {"first": lambda w: w / um, "second": line(), "generated": lambda w: 1j * (w / um) ** 2}
    tensor = sum([Chi2(d22=1e-21).dispersed(**factors), Chi2(d22=2e-21), Chi2(d11=1e-21)])
    d22 = 1e-21 * (2 + first / um * line()(second) * 1j / (um / first + um / second) ** 2)

    def amplitude(chi2):
        return jtmm.sfg(surface(chi2), s_wave(first), s_wave(second)).amplitude("reflected")

    assert_allclose(amplitude(tensor), amplitude(Chi2(d22=d22)), rtol=1e-12)


def signal_of_sheet(d, delay):
    """∫ ω3² |∫ d(ω2) E1(ω3 − ω2) E2(ω2) dω2|² dω3, for a picosecond visible pulse and an 80 fs infrared one."""
    step = 2e10
    detuning = step * np.arange(-6000, 6001)
    visible = np.exp(-((detuning * 1e-12) ** 2) / (8 * np.log(2)) + 1j * detuning * delay)[5500:-5500]
    infrared = np.exp(-((detuning * 80 * fs) ** 2) / (8 * np.log(2)))
    frequency = 2 * np.pi * C / INFRARED + detuning
    p = np.convolve(d(2 * np.pi * C / frequency) * infrared, visible, "same")
    return ((frequency + 2 * np.pi * C / (800 * nm)) ** 2 * abs(p) ** 2).sum()


def test_a_delayed_visible_pulse_suppresses_the_nonresonant_part():
    def signal(chi2, delay):
        visible = s_wave(800 * nm, Pulse(1e-12, 1e3, delay=delay))
        return jtmm.sfg(surface(chi2), visible, s_wave(INFRARED, Pulse(80 * fs, 1e3))).reflected

    unit = Chi2(d22=1e-21)
    tensor = unit + unit.dispersed(second=line(width=4.0))
    delays = np.array([0, 1e-12, 2.5e-12])
    want = [signal_of_sheet(lambda w: 1 + line(width=4.0)(w), delay) for delay in delays]
    assert_allclose(signal(tensor, delays) / signal(unit, 0), np.array(want) / signal_of_sheet(np.ones_like, 0), 2e-4)
    assert signal(unit, delays[-1]) < 1e-3 * signal(tensor, delays[-1])


def phase_of(wavelength, gdd=0.0, delay=0.0, conjugated=False):
    """The factor that does to a spectrum what a pulse's own gdd and delay do."""

    def factor(other):
        detuning = 2 * np.pi * C * (1 / other - 1 / wavelength)
        phase = gdd * detuning**2 / 2 + delay * detuning
        return np.exp(-1j * phase if conjugated else 1j * phase)

    return factor


def films(chi2):
    film = Layer(Cauchy(2.1 + 0.03j, 0.03), 300 * nm, chi2=chi2)
    return Stack([AIR, film, film.rotated("x", 0.4), Layer(Cauchy(1.5, 0.02), chi2=chi2)])


def readings(result):
    return np.array([result.s.reflected, result.p.reflected, result.transmitted, *result.absorbed])


def test_a_phase_in_the_factors_of_a_harmonic_is_a_chirp():
    def harmonic(chi2, gdd):
        beam = Beam(um, Gaussian(50 * um), angle=0.5, polarization=(1, 1), height=um, pulse=Pulse(1e-13, 1e9, gdd=gdd))
        stack = Stack([AIR, Layer(Cauchy(2.1, 0.03), 300 * nm, chi2=chi2), Layer(1.5)])
        result = jtmm.shg(stack, beam, strong=False)
        return result.reflected, result.transmitted, result.far_field("reflected", 0.5)

    chirp = phase_of(um, gdd=3000 * fs**2)
    assert_allclose(harmonic(POLAR.dispersed(first=chirp, second=chirp), 0), harmonic(POLAR, 3000 * fs**2), 2e-4)


@pytest.mark.parametrize("solver", [jtmm.sfg, jtmm.dfg])
def test_a_phase_in_one_factor_is_a_delay(solver):
    def mixed(chi2, delay):
        first = PlaneWave(700 * nm, beta=0.4, polarization=(1, 1), pulse=Pulse(100 * fs, 1e3, delay=-30 * fs))
        second = PlaneWave(2 * um, beta=0.4, polarization=(1, 1j), pulse=Pulse(100 * fs, 1e3, delay=delay))
        return readings(solver(films(chi2), first, second))

    late = phase_of(2 * um, delay=70 * fs, conjugated=solver is jtmm.dfg)
    assert_allclose(mixed(POLAR.dispersed(second=late), 0), mixed(POLAR, 70 * fs), rtol=2e-4)


TILTED = jtmm.crystal("LiNbO3", normal=(1, 1, 1))
TENSORS = {
    "Miller's rule": TILTED.chi2,
    "a resonant crystal": TILTED.chi2.dispersed(second=line(width=30.0)) + POLAR,
    "three factors": (POLAR + POLAR.dispersed(second=line(width=30.0))).dispersed(
        first=lambda w: w / um, generated=lambda w: jnp.cos(w / (20 * nm))
    ),
}


@pytest.mark.parametrize("name", TENSORS)
@pytest.mark.parametrize("solver", [jtmm.sfg, jtmm.dfg])
def test_each_frequency_of_a_pulse_has_the_tensor_of_steady_light(solver, name):
    """Beside a steady pump, each frequency of the pulse generates light by itself."""
    infrared = 0.01 / np.linspace(2750, 3050, 7)
    first = PlaneWave(800 * nm, angle=0.5, polarization=(1, 1))
    generated = 1 / (1 / (800 * nm) + (1 if solver is jtmm.sfg else -1) / infrared)

    def read(chi2):
        stack = Stack([AIR, Layer(TILTED, 200 * nm, chi2=chi2), Layer.sheet(Chi2(d33=1e-20)), Layer(1.5)])
        pulsed = PlaneWave(INFRARED, angle=0.7, polarization="p", pulse=Pulse(80 * fs, 1e3))
        steady = PlaneWave(infrared, angle=0.7, polarization="p")
        return solver(stack, first, pulsed).spectrum("reflected", generated) / solver(stack, first, steady).reflected

    assert_allclose(read(TENSORS[name]), read(POLAR), rtol=3e-4)


def test_a_batch_of_resonances_under_a_beam_through_a_window():
    """The beam is so wide that it is plane waves side by side."""
    tensor = Chi2(d22=1e-21).dispersed(second=line(centre=np.array([2850.0, 2950.0]), width=60.0))
    stack = Stack([AIR, Layer(1.4, 1e-3, coherent=False), Layer.sheet(tensor), Layer(1.33)])
    visible = s_wave(800 * nm, Pulse(100 * fs, 1e3))
    beam = Beam(INFRARED, Gaussian(1e-3), polarization="s", pulse=visible.pulse, height=1e-3, power=1e-6)
    of_waves = jtmm.sfg(stack, visible, s_wave(INFRARED, visible.pulse)).reflected
    assert_allclose(jtmm.sfg(stack, visible, beam, samples=32).reflected, 1e-6 * of_waves, rtol=3e-4)


def test_the_slopes_in_a_resonance():
    def signal(centre, width):
        tensor = Chi2(d22=2e-22) + Chi2(d22=1e-21).dispersed(second=line(centre, width))
        return jtmm.sfg(surface(tensor), s_wave(800 * nm), s_wave(INFRARED, Pulse(80 * fs, 1e3))).reflected

    value, slopes = jax.jit(jax.value_and_grad(signal, (0, 1)))(2850.0, 8.0)
    steps = np.array([0.05, -0.05])
    want = [np.diff(signal(2850 - steps, 8.0)) / 0.1, np.diff(signal(2850.0, 8 - steps)) / 0.1]
    assert_allclose(value, signal(2850.0, 8.0), rtol=1e-4)
    assert_allclose(slopes, np.ravel(want), rtol=2e-3)


def test_a_narrow_line_is_found_between_the_first_frequencies():
    """Its power is π A²/Γ, in wavenumbers, times the share of the pulse in a wavenumber."""
    infrared = s_wave(INFRARED, Pulse(80 * fs, 1e3))
    unit = Chi2(d22=1e-21)
    signals = [
        jtmm.sfg(surface(chi2), s_wave(800 * nm), infrared).reflected
        for chi2 in (unit, unit + unit.dispersed(second=line(2900.0, 0.3, 0.3)))
    ]
    share = 80 * fs * 2 * np.pi * C * 100 / np.sqrt(4 * np.pi * np.log(2))
    assert_allclose(signals[1] / signals[0] - 1, np.pi * 0.3 * share, rtol=0.05)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (
            lambda w: np.where(w > 3.6 * um, np.nan, 1),
            "layer 1.*factor for second is NaN or infinite at the wavelength",
        ),
        (line(width=1e-4, strength=0.01), "layer 1 has a line or a step that is too narrow"),
    ],
)
def test_a_factor_that_cannot_be_followed_is_refused(factor, cause):
    stack = surface(Chi2(d22=1e-21) + Chi2(d22=1e-21).dispersed(second=factor))
    with pytest.raises(ValueError, match=cause):
        jtmm.sfg(stack, s_wave(800 * nm), s_wave(INFRARED, Pulse(80 * fs, 1e3)))


def test_a_line_that_rings_too_long_for_a_beam_is_refused():
    beam = Beam(INFRARED, Gaussian(100 * um), polarization="s", pulse=Pulse(80 * fs, 1e3), power=1e-3)
    with pytest.raises(jtmm.SamplingError, match="line of a chi2 is too narrow"):
        jtmm.sfg(surface(Chi2(d22=1e-21).dispersed(second=line(width=0.3))), s_wave(800 * nm), beam)


def test_a_factor_is_a_function():
    with pytest.raises(TypeError, match=r"second is 2\.0; give a function"):
        POLAR.dispersed(second=2.0)
