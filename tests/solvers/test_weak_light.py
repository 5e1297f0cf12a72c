"""The end of the theory of weak light: a plain call refuses past it, and a traced one gives NaN."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, two_colours, wave

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Pulse, Stack, Tukey, dfg, mm, nm, sfg, shg, spdc, thg, um

D, N, FS = 25e-12, 2.2, 1e-15


def light(intensity, wavelength=1064 * nm, **options):
    return wave(wavelength, 0.0, "s", intensity=intensity, **options)


def matched(*behind, length=1 * mm, index=N):
    return Stack([Layer(N), Layer(index, length, chi2=Chi2(d22=D)), *behind, Layer(N)])


def intensity_for(efficiency, length=1 * mm):
    """From η = 2 ω² d² L² I/(n³ ε0 c³)."""
    frequency = 2 * np.pi * LIGHT_SPEED / (1064 * nm)
    return efficiency * N**3 * EPSILON_0 * LIGHT_SPEED**3 / (2 * frequency**2 * D**2 * length**2)


def absorbing_the_harmonic(k):
    return lambda wavelength: N + 1j * k * (wavelength < 800 * nm)


def assert_limit_is_at(call, strength):
    assert np.isfinite(call(0.97 * strength))
    with pytest.raises(ValueError, match="strong"):
        call(1.03 * strength)


def assert_traced_limit_is_at(call, strength):
    assert np.isnan(jax.jit(jax.vmap(call))(strength * np.array([0.97, 1.03]))).tolist() == [False, True]


def test_the_limit_is_a_twentieth_of_the_pump():
    def harmonic(intensity):
        return shg(matched(), light(intensity)).transmitted

    assert_limit_is_at(harmonic, intensity_for(0.05))
    assert_traced_limit_is_at(harmonic, intensity_for(0.05))
    assert_traced_limit_is_at(jax.grad(harmonic), intensity_for(0.05))
    with pytest.raises(ValueError, match=r"20\.0% of the pump's photons, at \(1,\)"):
        harmonic(intensity_for(np.array([0.01, 0.2])))
    with pytest.raises(ValueError, match="strong"):
        jax.grad(harmonic)(intensity_for(0.2))


def test_the_weak_theory_can_be_asked_for_at_any_power():
    intensity = intensity_for(38.0)
    assert_allclose(shg(matched(), light(intensity), strong=False).transmitted, 38 * intensity, rtol=1e-5)


def test_all_that_is_read_of_a_depleted_result_is_not_a_number():
    stack = matched(Layer(N + 1e-3j, 1 * um))
    result = jax.jit(lambda intensity: shg(stack, light(intensity)))(intensity_for(np.array([0.01, 0.2])))
    fields = result.fields(0.5 * mm)
    for value in (result.absorbed[:, 1], fields.E[:, 1], fields.enhancement, result.amplitude("transmitted")[:, 0]):
        assert np.isnan(value).tolist() == [False, True]


def test_light_that_a_linear_layer_absorbs_counts():
    stack = matched(Layer(absorbing_the_harmonic(0.01), 1 * mm))

    def harmonic(intensity):
        return shg(stack, light(intensity)).reflected

    assert_limit_is_at(harmonic, intensity_for(0.05))
    assert_traced_limit_is_at(harmonic, intensity_for(0.05))


def test_light_that_the_crystal_itself_absorbs_counts():
    """The field grows as 1 − exp(−κz), and so the work is 2 (κL − 1 + exp(−κL))/(κL)² of that without loss."""
    k = 1e-3
    decays = 2 * np.pi / (532 * nm) * k * mm
    limit = intensity_for(0.05) * decays**2 / (2 * (decays - 1 + np.exp(-decays)))

    def harmonic(intensity):
        return shg(matched(index=absorbing_the_harmonic(k)), light(intensity)).transmitted

    assert_limit_is_at(harmonic, limit)
    assert_traced_limit_is_at(harmonic, limit)


def test_a_beam_that_its_crystal_absorbs():
    stack = matched(length=3 * um, index=absorbing_the_harmonic(0.2))

    def harmonic(power, **options):
        return shg(stack, Beam(1064 * nm, Gaussian(20 * um), polarization="s", power=power, height=20 * um), **options)

    weak = harmonic(1.0, strong=False)
    assert weak.outcoupling < 0.2
    assert_limit_is_at(lambda power: harmonic(power).reflected, 0.05 / weak.supplied.sum())


def test_light_from_a_nonlinear_half_space_that_a_film_absorbs():
    substrate = Layer(two_colours(N + 3j, N + 5j), chi2=Chi2(d22=D))
    stack = Stack([Layer(N), Layer(absorbing_the_harmonic(0.05), 20 * um), substrate])
    weak = shg(stack, light(1.0), strong=False)
    generated = weak.reflected + weak.transmitted + weak.absorbed.sum()
    assert weak.absorbed.sum() > 0.1 * generated  # over three times the margin of the limit below
    assert_limit_is_at(lambda intensity: shg(stack, light(intensity)).reflected, 0.05 / generated)


@pytest.mark.parametrize(("solver", "generated"), [(sfg, 1 / 800 + 1 / 1300), (dfg, 1 / 800 - 1 / 1300)])
def test_a_faint_pump_beside_a_bright_one_is_the_first_to_go(solver, generated):
    def mixed(intensity, **options):
        return solver(matched(), light(intensity, 800 * nm), light(1e-3, 1300 * nm), **options).transmitted

    share = mixed(1.0, strong=False) / generated / (1e-3 * 1300)
    assert_limit_is_at(mixed, 0.05 / share)
    with pytest.raises(ValueError, match="second pump"):
        mixed(1 / share)


def test_a_plane_wave_is_depleted_within_the_beam_that_it_mixes_with():
    faint = light(1e-3, 1300 * nm)
    share = sfg(matched(), light(1.0, 800 * nm), faint).transmitted / (1 / 800 + 1 / 1300) / (1e-3 * 1300)

    def mixed(intensity):
        flat_top = Beam(800 * nm, Tukey(mm, 0.5), polarization="s", height=mm, power=intensity * 0.6875 * mm**2)
        return sfg(matched(), flat_top, faint).transmitted

    assert_limit_is_at(mixed, 0.05 / share)


def test_a_pulse_is_depleted_at_its_peak():
    pulse = Pulse(10e-12, 8e7)
    mean_over_peak = 10e-12 * 8e7 * np.sqrt(np.pi / (4 * np.log(2)))
    assert_limit_is_at(
        lambda intensity: shg(matched(length=10 * um), light(intensity, pulse=pulse)).transmitted,
        intensity_for(0.05, 10 * um) * mean_over_peak,
    )


def test_the_third_harmonic():
    stack = Stack([Layer(N), Layer(N, 1 * mm, chi3=1e-20), Layer(N)])
    efficiency = thg(stack, light(1.0)).transmitted
    assert_limit_is_at(lambda intensity: thg(stack, light(intensity)).transmitted, np.sqrt(0.05 / efficiency))


def test_photon_pairs_that_would_stimulate_more():
    def pairs(intensity, **options):
        return spdc(matched(), light(intensity, 500 * nm), 800 * nm, **options).transmitted

    limit = 0.15 / pairs(1.0)
    assert_limit_is_at(pairs, limit)
    assert_traced_limit_is_at(pairs, limit)
    assert_allclose(pairs(100 * limit, strong=False), 15)

    def of_a_flat_top(intensity):
        pump = Beam(500 * nm, Tukey(mm, 0.5), polarization="s", height=mm, power=intensity * 0.6875 * mm**2)
        return spdc(matched(), pump, 800 * nm).transmitted

    assert_limit_is_at(of_a_flat_top, limit)


@pytest.mark.parametrize("strong", [0, "no"])
def test_other_values_of_strong_are_refused(strong):
    with pytest.raises(TypeError, match="strong"):
        shg(matched(), light(1.0), strong=strong)


def test_light_that_lasts_until_the_next_pulse_is_refused():
    """The echo of this plate comes after 100 ps, which is when the next pulse does."""
    plate = Stack([Layer(1.0), Layer(1.5, 10 * mm), Layer(1.0)])
    assert_allclose(jtmm.solve(plate, light(1.0, pulse=Pulse(2e-12, 8e7))).R, 0.08 / 1.04, rtol=1e-4)
    with pytest.raises(jtmm.SamplingError, match="rate"):
        jtmm.solve(plate, light(1.0, pulse=Pulse(2e-12, LIGHT_SPEED / (30 * mm))))
