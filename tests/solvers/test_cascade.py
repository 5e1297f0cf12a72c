"""The third harmonic that two χ⁽²⁾ steps make."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, central_difference, stepped

from jtmm import Beam, Cauchy, Chi2, Gaussian, Graded, Layer, PlaneWave, Pulse, Stack, mm, nm, thg, um

WAVELENGTH = 1550 * nm
INTENSITY = 1e15
NIOBATE = Chi2.from_point_group("3m", d22=2.1e-12, d31=-4.6e-12, d15=-4.6e-12, d33=-25e-12)
INDEX = Cauchy(2.166666666666667, 0.037736533333333204)
OBLIQUE = {"beta": 0.6, "polarization": (1, 1)}
PUMP = PlaneWave(WAVELENGTH, intensity=INTENSITY, **OBLIQUE)


def on_glass(*layers):
    return Stack([Layer(1.0), *layers, Layer(1.45)])


def niobate(thickness=600 * nm, index=INDEX, chi3=1e-21):
    return Layer(index, thickness, chi2=NIOBATE, chi3=chi3)


def powers(result):
    return np.array([result.s.reflected, result.p.reflected, result.transmitted])


def test_a_film_against_the_integrated_equations():
    """The values solve Maxwell's equations for the three colours, with no code of jtmm."""
    assert_allclose(powers(thg(on_glass(niobate()), PUMP)), [102827.90821, 83334.37783, 4652539.32293], rtol=1e-5)


def test_two_phase_matched_steps_grow_as_the_square_of_the_length():
    n, d, length, intensity = 2.0, 10e-12, 1 * mm, 1e11
    stack = Stack([Layer(n), Layer(n, length, chi2=Chi2(d22=d)), Layer(n)])
    k0 = 2 * np.pi / WAVELENGTH
    per_square = n * EPSILON_0 * LIGHT_SPEED / 2
    pump = np.sqrt(intensity / per_square)
    second = 2 * k0 / (2 * n) * d * pump**2 * length
    third = 3 * k0 / (2 * n) * 2 * d * pump * second * length / 2
    result = thg(stack, PlaneWave(WAVELENGTH, polarization="s", intensity=intensity))
    assert_allclose(result.transmitted, per_square * third**2, rtol=1e-5)


def test_a_second_harmonic_that_depletes_the_pump_is_refused():
    stack = Stack([Layer(2.0), Layer(2.0, 1 * mm, chi2=Chi2(d22=10e-12)), Layer(2.0)])
    with pytest.raises(ValueError, match="strong=False"):
        thg(stack, PlaneWave(WAVELENGTH, polarization="s", intensity=1e14))


@pytest.mark.parametrize(
    "layers",
    [
        [niobate(250 * nm), niobate(350 * nm)],
        [niobate(250 * nm), Layer(1.7, 0.0), niobate(350 * nm)],
        [niobate(index=Graded(lambda _: INDEX))],
    ],
    ids=["two layers", "an empty layer between", "graded"],
)
def test_cutting_the_film_changes_nothing(layers):
    assert_allclose(powers(thg(on_glass(*layers), PUMP)), powers(thg(on_glass(niobate()), PUMP)), rtol=1e-8)


@pytest.mark.parametrize("second", [2.2 + 0.4j, 2.3 + 0.4j], ids=["phase matched", "dispersive"])
def test_a_half_space_reflects_as_an_opaque_layer_does(second):
    lossy = stepped({WAVELENGTH: 2.2 + 0.4j, WAVELENGTH / 2: second, WAVELENGTH / 3: 2.2 + 0.4j})
    half_space = thg(Stack([Layer(1.0), niobate(None, lossy)]), PUMP)
    opaque = thg(on_glass(niobate(20 * um, lossy)), PUMP)
    assert_allclose(powers(half_space)[:2], powers(opaque)[:2], rtol=1e-7)
    assert_allclose(half_space.fields(200 * nm).E, opaque.fields(200 * nm).E, rtol=1e-7)


def test_a_sheet_is_the_limit_of_a_thin_layer():
    thickness, d = 1e-4 * nm, 1e-19
    sheet = Layer.sheet(Chi2.from_point_group("-6m2", d22=d), 2.0)
    thin = Layer(2.0, thickness, chi2=Chi2.from_point_group("-6m2", d22=d / thickness))
    assert_allclose(powers(thg(on_glass(sheet), PUMP)), powers(thg(on_glass(thin), PUMP)), rtol=1e-4)


def test_the_source_supplies_what_leaves_and_what_is_absorbed():
    result = thg(on_glass(niobate(index=2.2 + 0.05j), Layer(0.2 + 4j, 10 * nm)), PUMP)
    flux = result.power(np.array([0, 600 * nm]) + 1e-6 * nm)
    assert_allclose(result.supplied[0], flux[1] - flux[0] + result.absorbed[0], rtol=1e-6)
    assert_allclose(flux[1], result.absorbed[1] + result.transmitted, rtol=1e-6)


@pytest.mark.parametrize("behind", [1.0, stepped({WAVELENGTH: 1.7, WAVELENGTH / 2: 6j, WAVELENGTH / 3: 1.7})])
def test_a_thick_substrate_gives_the_mean_over_a_fringe(behind):
    """The second medium sends back the second harmonic alone."""

    def plate(thickness, **options):
        stack = Stack([Layer(1.0), niobate(), Layer(1.7, thickness, **options), Layer(behind)])
        return powers(thg(stack, PUMP, strong=False, rtol=1e-6))

    fringe = WAVELENGTH / np.sqrt(1.7**2 - 0.6**2) * np.arange(256) / 256
    assert_allclose(plate(1 * mm, coherent=False), plate(1 * mm + fringe).mean(-1), rtol=1e-5)


def test_a_wide_beam_is_plane_waves_side_by_side():
    waist, height = 1 * mm, 1 * mm
    across = waist * np.sqrt(np.pi / 2) * height
    beam = Beam(WAVELENGTH, Gaussian(waist), power=INTENSITY * across, height=height, **OBLIQUE)
    stack = on_glass(niobate(index=2.2 + 0.05j))
    result, plane = thg(stack, beam), thg(stack, PUMP)
    area = across / np.sqrt(3) / 0.8  # on the stack, for the cube of the intensity
    assert_allclose(powers(result), powers(plane) * area, rtol=1e-4)
    assert_allclose(result.absorbed, plane.absorbed * area, rtol=1e-4)
    angles = np.arcsin(0.6) + np.linspace(-2e-3, 2e-3, 41)
    assert_allclose(np.trapezoid(result.far_field("reflected", angles), angles), result.reflected, rtol=1e-4)


def test_a_long_pulse_is_steady_light_at_each_moment():
    pulse = Pulse(10e-12, 1e6)
    duty = 10e-12 * 1e6 * np.sqrt(np.pi / np.log(16))
    result = thg(on_glass(niobate()), PlaneWave(WAVELENGTH, intensity=INTENSITY * duty, pulse=pulse, **OBLIQUE))
    assert_allclose(powers(result), powers(thg(on_glass(niobate()), PUMP)) * duty / np.sqrt(3), rtol=2e-4)


def test_a_beam_on_a_half_space_with_a_chi2_is_refused():
    beam = Beam(WAVELENGTH, Gaussian(20 * um), polarization="s", power=1.0)
    with pytest.raises(ValueError, match="half-space with a chi2"):
        thg(Stack([Layer(1.0), niobate(None)]), beam)


def test_the_gradient():
    def third(thickness):
        return thg(on_glass(niobate(thickness)), PlaneWave(WAVELENGTH, polarization="s", intensity=1e12)).transmitted

    assert_allclose(jax.jit(jax.grad(third))(600 * nm), central_difference(third, 600 * nm, 0.1 * nm), rtol=1e-6)
