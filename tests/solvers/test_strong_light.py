"""`strong=True`: depletion, gain, the Kerr effect and bistability."""

import os

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, central_difference, stepped, two_colours
from scipy.optimize import brentq

import jtmm
from jtmm import (
    Beam,
    Birefringent,
    Cauchy,
    Chi2,
    Gaussian,
    Graded,
    Layer,
    Objective,
    PlaneWave,
    Pulse,
    SamplingError,
    Stack,
    dfg,
    mm,
    nm,
    sfg,
    shg,
    solve,
    um,
)

RANDOM_STACKS = int(os.environ.get("JTMM_STACKS", 8))
N = 2.2
D = 25e-12
DISPERSIVE = Cauchy(2.1966666666666668, 0.0037736533333332534)
NIOBATE = Chi2.from_point_group("3m", d22=2.1e-12, d31=-4.6e-12, d15=-4.6e-12, d33=-25e-12)


def light(intensity, wavelength=1064 * nm, beta=0.0, polarization="s", **options):
    return PlaneWave(wavelength, beta=beta, polarization=polarization, intensity=intensity, **options)


def crystal(thickness=900 * nm, index=DISPERSIVE, **options):
    return Layer(index, thickness, chi2=Chi2(d22=D), **options)


def on_glass(*layers):
    return Stack([Layer(1.0), *layers, Layer(1.5)])


def matched(length):
    return Stack([Layer(N), crystal(length, N), Layer(N)])


def gain_rate(intensity, *wavelengths):
    """Γ of the coupled amplitudes in the matched crystal, for a pump that drives these two."""
    field = np.sqrt(2 * intensity / (N * EPSILON_0 * LIGHT_SPEED))
    return 2 * np.pi * D * field / (N * np.sqrt(np.prod(wavelengths)))


def etalon(spacer=532 * nm):
    pair = [Layer(2.3, 266 * nm / 2.3), Layer(1.45, 266 * nm / 1.45)]
    return Stack([Layer(1.0), *pair * 2, Layer(2.0, spacer, chi3=2e-17), *pair[::-1] * 2, Layer(1.0)])


def total(result):
    return result.reflected + result.transmitted


# The values of the next five tests solve Maxwell's equations for all the colours, with no code of jtmm.


def test_a_depleted_film():
    result = shg(on_glass(crystal()), light(4e17), strong=True)
    assert_allclose([result.reflected, result.transmitted], [3.7732153e15, 9.3531732e16], rtol=1e-4)
    assert_allclose([result.pumps[0].R, result.pumps[0].T], [0.17958074, 0.57715689], rtol=1e-4)


def test_a_turned_film_on_metal_with_the_kerr_effect():
    film = Layer(Birefringent(2.2, 2.2, 2.15), 500 * nm, chi2=NIOBATE, chi3=2e-22).rotated("x", 0.9)
    stack = Stack([Layer(1.5), film, Layer(0.1 + 5j, 30 * nm), Layer(1.0)])
    result = shg(stack, light(2e17, beta=1.1, polarization=(1, 1)), strong=True)
    assert_allclose([result.s.reflected, result.p.reflected], [1.6061247e15, 7.2455982e14], rtol=1e-4)
    assert_allclose(result.pumps[0].R, 0.90646377, rtol=1e-4)


def test_an_amplified_seed():
    stack = Stack([Layer(2.0), crystal(), Layer(2.0)])
    result = dfg(stack, light(8e17, 532 * nm, 0.2), light(1e17, 900 * nm, 0.1), strong=True)
    assert_allclose([result.reflected, result.transmitted], [3.2146008e14, 8.2193401e16], rtol=1e-4)
    assert_allclose([pump.T for pump in result.pumps], [0.73739641, 2.18136464], rtol=1e-4)


def test_a_film_near_zero_permittivity():
    stack = on_glass(Layer(0.42 + 0.42j, 310 * nm, chi3=1.6e-18 + 5e-19j))
    result = solve(stack, light(1e14, 1240 * nm, 0.5, "p"), strong=True)
    assert_allclose([result.R, result.T, result.A[0]], [0.13126776, 0.15169422, 0.71703803], rtol=1e-4)


def test_both_branches_of_an_etalon():
    result = solve(etalon(), light(6e13, 1150 * nm), strong=True, lowered_from=np.array([1.0, 4.0]))
    assert_allclose(result.T, [0.06438940, 0.47200913], rtol=1e-4)


def test_gradients_on_both_branches():
    def transmitted(spacer):
        return solve(etalon(spacer), light(6e13, 1150 * nm), strong=True, lowered_from=np.array([1.0, 4.0]), slices=4).T

    slopes = jax.jit(jax.jacrev(transmitted))(532 * nm)
    assert_allclose(slopes, central_difference(transmitted, 532 * nm, 0.05 * nm), rtol=1e-4)


def test_a_phase_matched_crystal_converts_a_squared_hyperbolic_tangent():
    lengths = np.array([0.1, 1, 5]) * mm
    result = shg(matched(lengths), light(1e12), strong=True)
    assert_allclose(total(result) / 1e12, np.tanh(gain_rate(1e12, 1064 * nm, 1064 * nm) * lengths) ** 2, rtol=1e-4)


def test_a_long_scan_over_the_intensity():
    intensities = np.geomspace(1e6, 1e13, 1000).reshape(2, 500)
    result = shg(matched(0.5 * mm), light(intensities), strong=True)
    want = np.tanh(gain_rate(intensities, 1064 * nm, 1064 * nm) * 0.5 * mm) ** 2
    assert_allclose(total(result) / intensities, want, rtol=1e-4)
    assert_allclose(result.pumps[0].T, 1 - want, rtol=1e-4)


def test_a_long_scan_that_switches_keeps_its_edge():
    intensities = np.linspace(1e13, 2e14, 100)
    scanned = solve(etalon(), light(intensities, 1150 * nm), strong=True).T
    edge = np.diff(scanned).argmax() + np.arange(2)
    assert np.diff(scanned[edge]) > 0.1
    assert_allclose(scanned[edge], solve(etalon(), light(intensities[edge], 1150 * nm), strong=True).T, rtol=1e-4)


def test_a_faint_seed_grows_as_a_hyperbolic_cosine():
    pump, seed, idler = 532 * nm, 900 * nm, 1 / (1 / 532 - 1 / 900) * nm
    result = dfg(matched(2 * mm), light(1e12, pump), light(1.0, seed), strong=True)
    assert_allclose(result.pumps[1].T, np.cosh(gain_rate(1e12, seed, idler) * 2 * mm) ** 2, rtol=2e-4)


def test_a_faint_pump_is_converted_and_comes_back():
    bright, faint, generated = 1064 * nm, 1550 * nm, 1 / (1 / 1064 + 1 / 1550) * nm
    angles = np.array([0.25, 0.5, 0.8]) * np.pi
    lengths = angles / gain_rate(1e12, faint, generated)
    result = sfg(matched(lengths), light(1e12, bright), light(1.0, faint), strong=True)
    assert_allclose(result.transmitted * generated / faint, np.sin(angles) ** 2, rtol=2e-4)


def test_a_poled_crystal_acts_as_a_matched_one_with_a_weaker_d():
    index = two_colours(N, N + 0.02)
    domain = 1064 * nm / (4 * 0.02)
    domains = [Layer(index, domain, chi2=Chi2(d22=sign * D)) for sign in (1, -1) * 100]
    result = shg(Stack([Layer(index), *domains, Layer(index)]), light(8e11), strong=True)
    rate = 2 / np.pi * gain_rate(8e11, 1064 * nm, 1064 * nm) * np.sqrt(N / (N + 0.02))
    assert_allclose(result.transmitted / 8e11, np.tanh(rate * 200 * domain) ** 2, rtol=3e-4)


def test_the_kerr_phase_of_a_wave_and_of_one_beside_it():
    chi3, length, intensity = 1e-20, 1 * mm, 1e13
    stack = Stack([Layer(N), Layer(N, length, chi3=chi3), Layer(N, 0.0, chi2=Chi2(d22=D)), Layer(N)])
    n2 = 3 * chi3 / (4 * N**2 * EPSILON_0 * LIGHT_SPEED)
    lights = light(intensity), light(1.0, 800 * nm)
    for pump, alone, times in zip(sfg(stack, *lights, strong=True).pumps, lights, (1, 2), strict=True):
        weak = solve(stack, alone, strong=False)
        phase = np.angle(pump.amplitude("transmitted")[0] / weak.amplitude("transmitted")[0])
        assert_allclose(phase, times * 2 * np.pi / alone.wavelength * n2 * intensity * length, rtol=1e-4)


def test_two_photon_absorption_along_a_crystal():
    chi3, intensity = 2e-20, 1e14
    rate = 3 * np.pi * chi3 / (N**2 * EPSILON_0 * LIGHT_SPEED * 1064 * nm)
    result = solve(Stack([Layer(N), Layer(N, 1 * mm, chi3=1j * chi3), Layer(N)]), light(intensity), strong=True)
    depths = np.linspace(0.01, 1.01, 7) * mm
    left = 1 / (1 + rate * intensity * np.minimum(depths, 1 * mm))
    assert_allclose(result.power(depths) / intensity, left, rtol=1e-4)
    assert_allclose(abs(result.fields(depths).E[:, 1]) ** 2 * N * EPSILON_0 * LIGHT_SPEED / 2, intensity * left, 3e-4)
    assert_allclose(result.A, [1 - left[-1]], rtol=1e-4)


def test_a_kerr_sheet():
    """Its field is (1 + r), with r = iu/(1 − iu) and u = k0/2 · ¾ χ⁽³⁾ |E|²."""
    chi3, intensity = 3e-24, 1e14
    incident = 2 * intensity / (EPSILON_0 * LIGHT_SPEED)
    strength = np.pi / (1064 * nm) * 0.75 * chi3 * incident
    want = brentq(lambda T: T * (1 + (strength * T) ** 2) - 1, 0, 1)
    stack = Stack([Layer(1.0), Layer.sheet(None, 1.0, chi3=chi3), Layer(1.0)])
    assert want < 0.9
    assert_allclose(solve(stack, light(intensity), strong=True).T, want, rtol=1e-6)


def random_stacks(seed, count, wavelengths):
    """A batch of three clear layers, of which two are nonlinear."""
    random = np.random.default_rng(seed)

    def index():
        return Cauchy(random.uniform(1.4, 2.4, count), random.uniform(0, 0.03, count))

    def thickness():
        return random.uniform(50, 500, count) * nm

    first = Layer(index(), thickness(), chi2=NIOBATE, chi3=random.uniform(-1e-22, 1e-22, count))
    second = Layer(index(), thickness(), chi2=NIOBATE.rotated("y", random.uniform(0, 6, count)))
    stack = on_glass(first, Layer(index(), thickness()), second)
    betas = random.uniform(0, 0.8, (len(wavelengths), count))
    polarizations = map(tuple, random.normal(size=(len(wavelengths), 2, count)))
    return stack, list(zip(wavelengths, betas, polarizations, strict=True))


@pytest.mark.parametrize(
    ("solver", "wavelengths", "photons"),
    [(shg, [1064 * nm], [2]), (sfg, [1064 * nm, 1500 * nm], [1, 1]), (dfg, [700 * nm, 1200 * nm], [1, -1])],
    ids=["shg", "sfg", "dfg"],
)
def test_random_stacks_keep_the_relations_of_manley_and_rowe(solver, wavelengths, photons):
    """Each generated photon takes so many from each pump. That conserves the energy too."""
    stack, beams = random_stacks(len(wavelengths), RANDOM_STACKS, wavelengths)
    intensity = 1e18
    result = solver(stack, *(light(intensity, *beam) for beam in beams), strong=True)
    generated = total(result) * result.wavelength
    assert np.median(total(result)) > 2e-3 * intensity
    for pump, (wavelength, beta, _), count in zip(result.pumps, beams, photons, strict=True):
        incident = intensity * np.sqrt(1 - beta**2)
        assert_allclose(1 - pump.R - pump.T, count * generated / wavelength / incident, atol=1e-5)

    faint = [light(1e9, *beam) for beam in beams]
    assert_allclose(total(solver(stack, *faint, strong=True)), total(solver(stack, *faint)), rtol=1e-4)


def test_the_books_of_an_absorbing_stack():
    stack = on_glass(crystal(400 * nm, 2.2 + 0.03j, chi3=1e-22j), Layer(0.2 + 4j, 5 * nm))
    result = shg(stack, light(3e17, beta=0.6, polarization=(1, 1)), strong=True)
    (pump,) = result.pumps
    converted = (1 - pump.R - pump.T - pump.A.sum()) * 3e17 * 0.8
    assert_allclose(total(result) + result.absorbed.sum(), converted, rtol=1e-4)
    flux = result.power(np.array([0, 400 * nm]) + 1e-6 * nm)
    assert_allclose(result.supplied[0], flux[1] - flux[0] + result.absorbed[0], rtol=1e-4)


def test_faint_light_has_the_fields_of_the_weak_theory():
    stack = on_glass(Layer(2.2 + 0.03j, 400 * nm, chi2=NIOBATE), Layer.sheet(Chi2(d33=1e-18), 2.0))
    pump = light(1e8, beta=0.6, polarization=(1, 1))
    strong, weak = shg(stack, pump, strong=True), shg(stack, pump)
    depths = np.array([-100, 30, 250, 450]) * nm
    assert_allclose(strong.fields(depths).E, weak.fields(depths).E, rtol=1e-4)
    assert_allclose(strong.p.absorbed, weak.p.absorbed, rtol=1e-4)
    assert_allclose(strong.pumps[0].fields(depths).H, solve(stack, pump).fields(depths).H, rtol=1e-4)


def test_a_graded_layer_is_the_limit_of_a_staircase():
    def staircase(steps):
        indices = 2.0 + 0.4 * (np.arange(steps) + 0.5) / steps
        return shg(on_glass(*(crystal(300 * nm / steps, n) for n in indices)), light(4e17), strong=True).transmitted

    graded = shg(on_glass(crystal(300 * nm, Graded(lambda depth: 2.0 + 0.4 * depth))), light(4e17), strong=True)
    assert_allclose(graded.transmitted, (4 * staircase(32) - staircase(16)) / 3, rtol=2e-4)


def test_a_traced_result_is_right_or_not_a_number():
    def pump_left(length):
        return shg(matched(length), light(1e12), strong=True, slices=1).pumps[0].T

    short, long = jax.jit(jax.vmap(pump_left))(np.array([0.5, 20]) * mm)
    assert_allclose(short, np.cosh(gain_rate(1e12, 1064 * nm, 1064 * nm) * 0.5 * mm) ** -2, rtol=1e-4)
    assert np.isnan(long)
    with pytest.raises(ValueError, match=r"slices|no steady solution"):
        pump_left(20 * mm)


def test_a_parametric_oscillator_is_refused_past_its_threshold():
    """Both faces reflect the seed and the idler alone. The threshold is where r² exp(ΓL) = 1."""
    length = 400 * 1200 * nm / N
    outside = stepped({400 * nm: N, 600 * nm: 0.2, 1200 * nm: 0.2})
    stack = Stack([Layer(outside), crystal(length, N), Layer(outside)])
    threshold = (-2 * np.log(2 / 2.4) / gain_rate(1.0, 600 * nm, 1200 * nm) / length) ** 2

    def idler(intensity):
        return dfg(stack, light(intensity, 400 * nm), light(1.0, 600 * nm), strong=True).transmitted

    assert idler(0.9 * threshold) > 50 * idler(0.2 * threshold)
    with pytest.raises(ValueError, match="oscillat"):
        idler(1.1 * threshold)


def gaussian_mean(function):
    """That of a function of the intensity over its peak, weighted by a Gaussian's intensity along one axis."""
    x, weights = np.polynomial.hermite.hermgauss(40)
    return weights @ function(np.exp(-(x**2))) / np.sqrt(np.pi)


def test_a_wide_line_focus_is_plane_waves_side_by_side():
    stack, peak, waist = on_glass(crystal(200 * nm)), 1e18, 300 * um
    power = peak * waist * np.sqrt(np.pi / 2) * mm
    result = shg(stack, Beam(1064 * nm, Gaussian(waist), polarization="s", power=power, height=mm), strong=True)
    want = gaussian_mean(lambda share: shg(stack, light(peak * share), strong=True).transmitted / (peak * share))
    assert_allclose(result.transmitted / power, want, rtol=1e-4)
    assert_allclose(total(result) / power + result.pumps[0].R + result.pumps[0].T, 1, rtol=1e-4)
    angles = np.linspace(-5e-3, 5e-3, 101)
    assert_allclose(np.trapezoid(result.far_field("transmitted", angles), angles), result.transmitted, rtol=1e-3)


def test_a_long_pulse_is_steady_light_at_each_moment():
    stack, peak = on_glass(Layer(2.0, 200 * nm, chi3=2e-18 + 1e-18j)), 1e15
    mean = peak * 10e-12 * 1e6 * np.sqrt(np.pi / np.log(16))
    result = solve(stack, light(mean, pulse=Pulse(10e-12, 1e6)), strong=True)
    assert_allclose(result.T, gaussian_mean(lambda share: solve(stack, light(peak * share), strong=True).T), rtol=2e-4)
    assert_allclose(result.R + result.T + result.A.sum(), 1, rtol=1e-4)


def test_pulses_that_miss_each_other_make_nothing():
    """Their product is rounding, which no count of slices or of frequencies would settle."""

    def made(delay, **options):
        first = light(1.0, 800 * nm, pulse=Pulse(100e-15, 1e6))
        second = light(1.0, 1500 * nm, pulse=Pulse(100e-15, 1e6, delay=delay))
        return total(sfg(on_glass(crystal(200 * nm)), first, second, **options))

    assert made(0.7e-12, strong=True, slices=2, frequencies=128) < 1e-12 * made(0.0)


def test_a_stack_with_no_chi3_is_linear_at_any_power():
    stack = on_glass(Layer(2.0, 100 * nm))
    assert solve(stack, light(1e18), strong=True).T == solve(stack, light(1.0)).T


ROUND = Beam(1064 * nm, Gaussian(10 * um), polarization="s", power=1.0)


@pytest.mark.parametrize(
    ("stack", "pump", "cause"),
    [
        (Stack([Layer(1.0), crystal(None)]), light(1.0), "nonlinear half-space"),
        (on_glass(crystal(), Layer(1.7, 1 * mm, coherent=False)), light(1.0), "incoherent"),
        (on_glass(Layer(N, 100 * nm, chi2=Chi2(d22=1j * D))), light(1.0), "real d"),
        (matched(1 * mm), ROUND, "up to 0.0001 m"),
        (matched(1 * um), Beam(1064 * nm, Objective(0.5, 1.0), polarization="s", power=1.0), "Objective"),
        (Stack([Layer(3.0), crystal(index=N), Layer(3.0)]), light(1.0, beta=N), "runs along"),
    ],
)
def test_what_the_theory_cannot_take_is_refused(stack, pump, cause):
    with pytest.raises(ValueError, match=cause):
        shg(stack, pump, strong=True)


@pytest.mark.parametrize(("solver", "first"), [(sfg, 1064 * nm), (dfg, 532 * nm)])
def test_two_colours_that_are_one_wave_are_refused(solver, first):
    stack = on_glass(crystal(100 * nm))
    assert solver(stack, light(1.0, first), light(1.0, beta=0.1), strong=True).transmitted > 0
    with pytest.raises(ValueError, match="one wave"):
        solver(stack, PlaneWave(first, angle=np.arcsin(0.1), polarization="s"), light(1.0, beta=0.1), strong=True)


def test_slips_in_the_options():
    stack = on_glass(crystal())
    with pytest.raises(TypeError, match="strong=True"):
        shg(stack, light(1.0), lowered_from=2)
    with pytest.raises(ValueError, match="at least 1"):
        shg(stack, light(1.0), strong=True, lowered_from=0.5)
    with pytest.raises(SamplingError, match="more slices"):
        shg(on_glass(crystal(5 * um)), light(1e17), strong=True, slices=1)
    with pytest.raises(ValueError, match="strong=True"):
        _ = shg(stack, light(1.0)).pumps
    for solver, more in ((jtmm.thg, []), (jtmm.spdc, [1500 * nm])):
        with pytest.raises(ValueError, match="no theory"):
            solver(stack, light(1.0), *more, strong=True)
