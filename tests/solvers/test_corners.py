"""Degenerate points and spoiled inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import beam, central_difference, film, two_colours, wave

from jtmm import Beam, Birefringent, Chi2, Gaussian, Layer, Stack, dfg, mm, nm, shg, solve, um

CRYSTAL = Chi2(d22=1e-12)


def test_the_gradient_where_the_pump_and_the_harmonic_both_graze_in_the_crystal():
    def harmonic(x):
        stack = Stack([Layer(2.0), Layer(1.5, x[1], chi2=CRYSTAL), Layer(2.0)])
        return shg(stack, wave(um, x[0], "s", intensity=1e12)).reflected

    value, both = jax.jit(harmonic), jax.jit(jax.value_and_grad(harmonic))
    offsets = np.array([-3, -2, -1, 1, 2, 3]) * 0.01
    for thickness in (10 * nm, 100 * nm):
        around = np.polynomial.Polynomial.fit(offsets, [value(np.array([1.5 + x, thickness])) for x in offsets], 5)
        for x in (0, -1e-5, 1e-4):
            point = np.array([1.5 + x, thickness])
            assert_allclose(value(point), around(x), rtol=1e-7)
            assert_allclose(both(point)[0], value(point), rtol=1e-9)
            assert_allclose(both(point)[1][0], around.deriv()(x), rtol=1e-3)
    curvature = jax.jit(jax.hessian(harmonic))
    assert np.isnan(curvature(np.array([1.5, thickness]))[0, 0])
    assert_allclose(curvature(np.array([1.501, thickness]))[0, 0], around.deriv(2)(1e-3), rtol=1e-3)


def test_absorption_and_fields_where_light_grazes_lie_between_their_neighbours():
    def observed(beta):
        stack = Stack([Layer(2.0), Layer(1.5 + 1e-9j, 300 * nm, chi2=CRYSTAL), Layer(2.0)])
        light = wave(um, beta, "s", intensity=1e12)
        harmonic = shg(stack, light)
        return jnp.stack([solve(stack, light).A[:, 0], harmonic.absorbed[:, 0], harmonic.fields(100 * nm).enhancement])

    offsets = np.array([0, -3, -2, -1, 1, 2, 3]) * 1e-3
    found = np.asarray(observed(1.5 + offsets))
    assert_allclose(found[:, 0], np.polyfit(offsets[1:], found[:, 1:].T, 5)[-1], rtol=1e-7)
    assert_allclose(jax.jvp(observed, (1.5 + offsets,), (offsets,))[0], found, rtol=1e-8)


@pytest.mark.parametrize("size", [1e-300, 1e-170, 1e170, 1e300])
def test_a_jones_pair_of_any_size(size):
    found, want = (solve(film(), wave(polarization=(factor, 2j * factor))).s.R for factor in (size, 1.0))
    assert_allclose(found, want, rtol=1e-14)


def test_a_second_derivative_of_a_batch_of_harmonics_in_reverse_mode():
    def harmonic(x):
        light = wave(um, np.array([0.2, 0.7]), "s")
        return shg(film(x * 100 * nm, chi2=Chi2(d22=1e-11)), light).transmitted.sum()

    want = central_difference(lambda x: central_difference(harmonic, x, 1e-2), 1.0, 1e-2)
    assert_allclose(jax.jit(jax.grad(jax.jacfwd(harmonic)))(1.0), want, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "bad"),
    [
        (lambda x: solve(Stack([Layer(1.0), Layer(1.5)]), wave(x)).R, -1.0),
        (lambda x: solve(Stack([Layer(1.0), Layer(Birefringent(x, 1.5, 1.5))]), wave(polarization="s")).R, 1.5 - 1j),
        (lambda x: shg(film(chi2=Chi2(d22=1e-12, d11=x)), wave(polarization="s")).reflected, np.nan),
    ],
    ids=["wavelength", "index", "tensor"],
)
def test_a_hidden_bad_value_spoils_a_result_that_does_not_depend_on_it(function, bad):
    assert np.isnan(jax.jit(function)(bad))


def test_a_spoiled_element_of_a_mapped_beam_is_read_as_nan():
    result = jax.vmap(lambda d: solve(film(d, 2 + 0.1j), beam(um, 50 * um, 0.0, "s")))(np.array([100, -1]) * nm)
    assert_allclose(result.A[:, 0], [1 - result.R[0] - result.T[0], np.nan])


def test_a_pump_of_no_power_generates_no_field():
    fields = shg(film(chi2=CRYSTAL), wave(um, 0.0, "s", intensity=np.array([0.0, 4.0]))).fields(-um)
    assert (fields.E[0] == 0).all()
    peak = np.sqrt(2 * 376.730313412 * 4)
    assert_allclose(fields.enhancement, [0, abs(fields.E[1, 1]) / peak])


def test_a_generated_beam_that_is_all_but_evanescent():
    """Past the critical angle, only the Gaussian tail of the generated spectrum leaves, and then nothing."""

    def generated(beta):
        stack = Stack([Layer(1.0), Layer(1.5, 100 * nm, chi2=CRYSTAL), Layer(1.4)])
        lights = (Beam(w, Gaussian(50 * um), beta=b, polarization="s") for w, b in ((800 * nm, beta / 5), (um, 0.0)))
        return dfg(stack, *lights)

    betas = np.array([1.2, 1.45, 1.5, 1.55, 1.6, 2.0])
    result = generated(betas)
    assert result.samples <= 4096  # one step from the first sampling of two beams
    # The tail beyond s standard deviations of the spectrum, whose power falls as √(distance from the branch point).
    s = 2 * np.pi / (4 * um) * (betas[1:3] - 1.4) * 50 * um / np.sqrt(2 - (betas[1:3] / 5) ** 2)
    assert_allclose(np.diff(np.log(result.transmitted[1:3])), np.diff(-(s**2) / 2 - 1.5 * np.log(s)), atol=0.3)
    assert (result.transmitted[3:] < 1e-12 * result.transmitted[0]).all()
    assert abs(generated(2.0).power(um)) < 1e-12 * result.transmitted[0]


def test_a_phase_matched_wave_that_drives_nothing_leaves_the_transmitted_power_a_number():
    dispersive = two_colours(1.6, 1.5)
    stack = Stack([Layer(1.0), Layer(Birefringent(1.5, dispersive, dispersive), chi2=Chi2(d21=0.0, d22=1e-12))])
    plane, wide = (shg(stack, light) for light in (wave(1064 * nm, 0.0, (1, 1)), beam(1064 * nm, mm, 0.0, (1, 1))))
    assert_allclose(wide.transmitted, plane.transmitted / (np.sqrt(np.pi) * mm * mm), rtol=1e-4)
