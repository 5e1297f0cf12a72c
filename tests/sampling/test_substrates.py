"""Generated light, beams and pulses in stacks with incoherent layers, against the same stacks made coherent.

Where a plate has one index for all colours, the mean over one fringe of its thickness is the mean over phases. Where
its echoes come too late or land too far away to interfere, a coherent plate gives that mean by itself.
"""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtmm
from jtmm import Beam, Cauchy, Chi2, Gaussian, Layer, PlaneWave, Pulse, Stack, deg, mm, nm, um

POLAR = Chi2.from_point_group("3m", d33=-25e-12, d31=-4.6e-12, d15=-4.6e-12, d22=2.1e-12)
FILM = Layer(Cauchy(2.1 + 0.02j, 0.03), 400 * nm, chi2=POLAR, chi3=1e-21)
SAPPHIRE = Cauchy(1.75, 0.005)
AIR = Layer(1.0)
PULSE = Pulse(100e-15, 8e7)
BETA = 0.6


def wave(wavelength=1064 * nm, **options):
    return PlaneWave(wavelength, **{"beta": BETA, "polarization": (1, 1)} | options)


def plate(thickness, index=SAPPHIRE, coherent=False, **options):
    return Layer(index, thickness, coherent=coherent, **options)


def one_fringe(thickness, index, wavelength=1064 * nm, count=64):
    return thickness + (np.arange(count) + 0.5 - count / 2) / count * wavelength / (2 * np.sqrt(index**2 - BETA**2))


def powers(result):
    return np.array([result.s.reflected, result.p.reflected, result.s.transmitted, result.p.transmitted])


def close(got, want, rtol):
    assert_allclose(got, want, rtol=rtol, atol=1e-3 * rtol * np.abs(want).sum())


ARRANGEMENTS = {
    "in front": lambda substrate: [FILM, substrate],
    "behind": lambda substrate: [substrate, FILM],
    "on both faces": lambda substrate: [FILM, substrate, FILM],
    "turned, before a mirror": lambda substrate: [FILM.rotated("x", 0.5), substrate, Layer(0.2 + 5j, 20 * nm)],
}


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize(("solver", "index"), [(jtmm.shg, 1.75), (jtmm.shg, 3.5), (jtmm.thg, 1.5)])
def test_the_mean_is_that_over_one_fringe(arrangement, solver, index):
    def stack(substrate):
        return Stack([AIR, *ARRANGEMENTS[arrangement](substrate), AIR])

    result = solver(stack(plate(mm, index)), wave())
    fringe = solver(stack(plate(one_fringe(mm, index, count=256), index, coherent=True)), wave())
    close(powers(result), powers(fringe).mean(-1), 1e-4)
    close(result.absorbed, fringe.absorbed.mean(0), 1e-4)
    analyzer = {"analyzer": (1, 1j)}
    close(result.detected("reflected", **analyzer), fringe.detected("reflected", **analyzer).mean(), 1e-4)
    assert_allclose(result.supplied.sum(), result.reflected + result.transmitted + result.absorbed.sum(), rtol=1e-6)


def test_each_layer_has_its_own_phase():
    def stack(first, second, coherent):
        return Stack([AIR, plate(first, 1.5, coherent), FILM, plate(second, 2.0, coherent), AIR])

    fringes = stack(one_fringe(mm, 1.5, count=32)[:, None], one_fringe(mm, 2.0, count=32), True)
    close(powers(jtmm.shg(stack(mm, mm, False), wave())), powers(jtmm.shg(fringes, wave())).mean((1, 2)), 1e-4)


def through_many_fringes(thickness):
    """Thicknesses with smooth weights, over which the phases of unrelated wavelengths are independent."""
    offsets = np.linspace(-5, 5, 8001)
    weights = np.exp(-(offsets**2) / 2)
    return thickness + 25 * um * offsets, weights / weights.sum()


@pytest.mark.parametrize("solver", [jtmm.sfg, jtmm.dfg])
def test_each_pump_has_its_own_phase(solver):
    """The film lies on both faces, so the sign with which the phases add matters. The pumps run side by side."""
    thickness, weights = through_many_fringes(mm)
    pumps = wave(800 * nm), wave(2093 * nm)
    result = solver(Stack([AIR, FILM, plate(mm, 1.4), FILM, AIR]), *pumps)
    coherent = solver(Stack([AIR, FILM, plate(thickness, 1.4, coherent=True), FILM, AIR]), *pumps)
    close(powers(result), powers(coherent) @ weights, 3e-4)


def test_photon_pairs_from_both_faces_still_interfere():
    thickness, weights = through_many_fringes(mm)

    def pairs(substrate):
        emitted = jtmm.spdc(Stack([AIR, FILM, substrate, FILM, AIR]), wave(500 * nm), 809 * nm, beta=BETA)
        return np.array([emitted.reflected, emitted.transmitted])

    close(pairs(plate(mm, 1.4)), pairs(plate(thickness, 1.4, coherent=True)) @ weights, 3e-4)


def test_a_nonlinear_plate_keeps_its_maker_fringes():
    """The values are from Maxwell's equations in 80 digits, averaged over the phases."""
    quartz = Cauchy(1.5296666666666667, 0.004905749333333297)
    stack = Stack([AIR, plate(0.3 * mm, quartz, chi2=Chi2(d11=3e-13, d12=-3e-13, d26=-3e-13)), AIR])
    result = jtmm.shg(stack, PlaneWave(1064 * nm, beta=0.4, polarization="p"))
    assert_allclose([result.reflected, result.transmitted], [1.6162853867830e-21, 6.4834176300296e-20], rtol=2e-5)


QUARTZ = Cauchy(1.53, 0.005)
PULSED = {
    "a film in front": lambda coherent: [FILM, plate(0.2 * mm, coherent=coherent)],
    "a film behind": lambda coherent: [plate(0.2 * mm, coherent=coherent), FILM],
    "films on both faces": lambda coherent: [FILM, plate(0.2 * mm, coherent=coherent), FILM],
    "a very dispersive plate": lambda coherent: [FILM, plate(0.2 * mm, Cauchy(1.7, 0.2), coherent)],
    "a nonlinear plate": lambda coherent: [plate(0.2 * mm, QUARTZ, coherent, chi2=POLAR)],
    "a turned nonlinear plate": lambda coherent: [
        plate(0.2 * mm, jtmm.crystal("quartz", normal="x"), coherent).rotated("z", 0.4)
    ],
}


@pytest.mark.parametrize("name", PULSED)
def test_echoes_after_a_short_pulse_have_no_phase_that_matters(name):
    def harmonic(coherent, **options):
        return jtmm.shg(Stack([AIR, *PULSED[name](coherent), AIR]), wave(pulse=PULSE), **options)

    close(powers(harmonic(False)), powers(harmonic(True, frequencies=2048, rtol=None)), 1e-4)


@pytest.mark.parametrize(
    "generate",
    [
        lambda stack, **options: jtmm.thg(stack, wave(1550 * nm, pulse=PULSE), **options),
        lambda stack, **options: jtmm.sfg(stack, wave(800 * nm, pulse=PULSE), wave(3 * um, pulse=PULSE), **options),
        lambda stack, **options: jtmm.dfg(stack, wave(800 * nm, pulse=PULSE), wave(2 * um, pulse=PULSE), **options),
    ],
    ids=["thg", "sfg", "dfg"],
)
def test_the_same_holds_for_the_other_processes(generate):
    result = generate(Stack([AIR, FILM, plate(0.2 * mm), FILM, AIR]))
    coherent = generate(Stack([AIR, FILM, plate(0.2 * mm, coherent=True), FILM, AIR]), frequencies=2048, rtol=None)
    close(powers(result), powers(coherent), 1e-4)


def test_a_delayed_pulse_mixes_with_the_echo_of_the_other():
    thickness = 0.1 * mm
    round_trip = 2 * thickness * 1.5 / 299792458
    first = wave(800 * nm, beta=0.0, pulse=PULSE)
    late = wave(2 * um, beta=0.0, pulse=Pulse(100e-15, 8e7, delay=round_trip))

    def signal(coherent, **options):
        return jtmm.sfg(Stack([AIR, Layer.sheet(Chi2(d22=1e-20)), plate(thickness, 1.5, coherent), AIR]), first, late)

    assert_allclose(signal(False).reflected, signal(True).reflected, rtol=1e-3)


def test_a_pulse_as_long_as_the_round_trip_overlaps_its_echo():
    thickness = 15 * um
    result = jtmm.shg(Stack([AIR, FILM, plate(thickness, 1.75), AIR]), wave(pulse=PULSE))
    # The overlap changes with the thickness, so the mean is taken twice, which cancels that to first order.
    offsets = one_fringe(0, 1.75, count=12)
    fringes = Stack(
        [AIR, FILM, plate(thickness + 2 * offsets[0] + np.diff(offsets)[0] * np.arange(23), 1.75, True), AIR]
    )
    weights = np.convolve(np.ones(12), np.ones(12)) / 144
    close(powers(result), powers(jtmm.shg(fringes, wave(pulse=PULSE))) @ weights, 3e-4)


def test_echoes_beside_a_narrow_beam_keep_their_places():
    beam = Beam(1064 * nm, Gaussian(20 * um), angle=40 * deg, polarization="p", height=mm)
    result = jtmm.shg(Stack([AIR, FILM, plate(0.5 * mm), AIR]), beam)
    coherent = jtmm.shg(Stack([AIR, FILM, plate(0.5 * mm, coherent=True), AIR]), beam)
    close(powers(result), powers(coherent), 2e-4)
    window = {"z": -um, "window": (0.2 * mm, 0.6 * mm)}  # the first echo
    assert_allclose(result.power(**window), coherent.power(**window), rtol=3e-4)


def test_a_thicker_substrate_takes_no_more_plane_waves():
    beam = Beam(1550 * nm, Gaussian(100 * um), angle=0.5, polarization="p", pulse=PULSE, height=mm)
    thin, thick = (jtmm.shg(Stack([AIR, FILM, plate(thickness), AIR]), beam) for thickness in (mm, 10 * mm))
    assert (thick.frequencies, thick.samples) == (thin.frequencies, thin.samples)


@pytest.mark.parametrize("behind", [False, True], ids=["in front", "behind"])
def test_a_few_rows_follow_an_echo_that_has_spread_out(behind):
    """The echo is two or three times as wide as the beam."""
    layers = [Layer.sheet(Chi2(d22=1e-20)), plate(1.5 * mm, 3.0)]
    focus = (0, 0)
    if behind:
        layers = layers[::-1]
        focus = (1.5 * mm * np.tan(np.arcsin(np.sin(0.9) / 3)), 0.4 * mm)
    beam = Beam(1064 * nm, Gaussian(12 * um), angle=0.9, polarization="s", focus=focus)
    few, many = (jtmm.shg(Stack([AIR, *layers, AIR]), beam, samples=128, rows=rows, rtol=None) for rows in (5, 64))
    close(powers(few), powers(many), 3e-4)


def test_a_wide_linear_beam_is_a_plane_wave():
    stack = Stack([AIR, FILM, plate(mm, 1.75 + 2e-5j), Layer(1.33)])
    beam = jtmm.solve(stack, Beam(1064 * nm, Gaussian(mm), beta=BETA, polarization="unpolarized"))
    plane = jtmm.solve(stack, wave(polarization="unpolarized"))
    assert_allclose([beam.R, beam.T, *beam.A], [plane.R, plane.T, *plane.A], rtol=1e-4)
    depths = np.array([-um, 200 * nm, 0.4 * mm, 2 * mm])
    assert_allclose(beam.power(depths), plane.power(depths) / np.sqrt(1 - BETA**2), rtol=1e-4)
    assert type(beam) is type(plane) is type(jtmm.solve(Stack([AIR, Layer(1.5)]), wave()))


def test_the_far_field_of_a_tight_focus_is_that_of_each_plane_wave():
    angles = np.array([0.0, 0.1, 0.2])
    beam = Beam(1064 * nm, Gaussian(2 * um), polarization="s", height=mm)
    stack = Stack([AIR, FILM, plate(mm), AIR])
    incident = jtmm.solve(Stack([AIR, AIR]), beam).far_field("transmitted", angles)
    passed = jtmm.solve(stack, PlaneWave(1064 * nm, angle=angles, polarization="s")).T
    assert_allclose(jtmm.solve(stack, beam).far_field("transmitted", angles), incident * passed, rtol=1e-4)


def test_a_turned_plate_keeps_its_retardation():
    """A half-wave plate at 45° turns s into p, whatever the phase that its two waves share."""
    thickness = 0.4 * mm
    half_wave = jtmm.Birefringent(1.5, 1.5 + 500 * nm / thickness, 1.5)
    stack = Stack([Layer(1.5), plate(thickness, half_wave).rotated("z", 45 * deg), Layer(1.5)])
    result = jtmm.solve(stack, PlaneWave(um, polarization="s"))
    assert_allclose([result.s.T, result.p.T], [0, 1], atol=1e-6)


@pytest.mark.parametrize("nonlinear", [False, True], ids=["a film", "a nonlinear plate"])
def test_slopes_hold_no_fine_fringe(nonlinear):
    def harmonic(angle):
        layers = [plate(0.3 * mm, QUARTZ, chi2=POLAR)] if nonlinear else [FILM, plate(mm)]
        return jtmm.shg(Stack([AIR, *layers, AIR]), PlaneWave(1064 * nm, angle=angle, polarization="p")).transmitted

    angles = np.array([0.3, 0.5, 0.9])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(harmonic)))(angles)
    assert_allclose(values, harmonic(angles), rtol=1e-9)
    assert_allclose(slopes, (harmonic(angles + 1e-3) - harmonic(angles - 1e-3)) / 2e-3, rtol=3e-3)


def test_a_traced_pulse_keeps_its_echoes_apart_or_together():
    def harmonic(thickness):
        stack = Stack([AIR, Layer.sheet(Chi2(d22=1e-20)), plate(thickness), AIR])
        return jtmm.shg(stack, wave(polarization="s", pulse=PULSE), frequencies=128).transmitted

    thicknesses = np.array([5 * um, mm])
    assert_allclose(jax.jit(jax.vmap(harmonic))(thicknesses), harmonic(thicknesses), rtol=1e-9)


SLIDE = Stack([AIR, FILM, plate(mm), AIR])
MIRROR = Layer(1e-3 + 30j, 30 * nm)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jtmm.shg(SLIDE, wave()).amplitude("reflected"), "needs the phase across it"),
        (lambda: jtmm.shg(SLIDE, wave()).fields(0.0), "needs the phase across it"),
        (lambda: jtmm.shg(Stack([AIR, FILM, plate(100 * nm), AIR]), wave()), "it is thin"),
        (lambda: jtmm.shg(Stack([AIR, FILM, plate(mm, 1.5 - 1e-6j), AIR]), wave()), "it has gain"),
        (lambda: jtmm.shg(Stack([AIR, MIRROR, plate(mm, chi2=POLAR), MIRROR, AIR]), wave()), "traps the light"),
        (lambda: jtmm.spdc(Stack([AIR, FILM, plate(100 * nm), AIR]), wave(500 * nm), um), "it is thin"),
    ],
)
def test_what_the_mean_leaves_undefined_is_refused(call, cause):
    with pytest.raises(ValueError, match=f"layer 2 is incoherent.*{cause}"):
        call()
