"""A large batch of plane waves has a loop of its own for thin layers, and may be solved in blocks."""

import jax
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose
from samples import central_difference, layered

from jtmm import Birefringent, Chi2, Layer, PlaneWave, Stack, nm, shg, solve, um

INDICES = [1.7, 1.4, 0.15 + 3.5j, 2.1 + 0.02j, 1.5]
BETA = np.append(np.linspace(-1.69, 1.69, 4095), 1.4)
SOME = np.array([0, 300, 1111, 2047, 3000, 3900, 4095])


def scan(thicknesses, polarization="p", beta=BETA):
    return solve(layered(INDICES, thicknesses), PlaneWave(600 * nm, beta=beta, polarization=polarization))


@pytest.mark.parametrize("polarization", "sp")
@pytest.mark.parametrize("thicknesses", [(0, 1, 2), (100, 30, 80), (420, 150, 280), (100, 30, 800), (9000, 900, 80)])
def test_thin_and_thick_layers_against_the_peer(thicknesses, polarization):
    result, some = scan(np.array(thicknesses) * nm, polarization), SOME[:-1]
    angles = np.arcsin(np.abs(BETA[some]) / 1.7)
    want = [tmm.coh_tmm(polarization, INDICES, [np.inf, *thicknesses, np.inf], angle, 600) for angle in angles]
    assert_allclose(result.r[some], [one["r"] for one in want], rtol=1e-12)
    assert_allclose(result.T[some], [one["T"] for one in want], rtol=1e-11, atol=1e-15)
    assert_allclose(result.R + result.T + result.A.sum(-1), 1, rtol=1e-6)


def test_blocks_of_which_only_some_are_thin():
    indices, thicknesses = [1, *[2.2 + 0.01j, 1.4] * 150, 1.5], np.full(300, 90 * nm)
    wavelengths, angles = np.array([[120], [700]]) * nm, np.linspace(0, 1.5, 10_001)
    R = solve(layered(indices, thicknesses), PlaneWave(wavelengths, angle=angles, polarization="p")).R
    for row, column in ((0, 0), (0, 5001), (1, 4999), (1, 10_000)):
        want = tmm.coh_tmm("p", indices, [np.inf, *thicknesses, np.inf], angles[column], wavelengths[row, 0])["R"]
        assert_allclose(R[row, column], want, rtol=1e-10)


@pytest.mark.parametrize("shape", [(1001,), (257, 3), (2, 301, 1)])
def test_a_batch_of_an_awkward_shape_keeps_its_order(shape):
    thickness = np.random.default_rng(0).uniform(0, 300, shape) * nm
    beta = np.linspace(0, 0.9, shape[-1])

    def solved(thickness):
        return solve(layered([1, 2, 1], [thickness]), PlaneWave(600 * nm, beta=beta, polarization="s"))

    outside, inside = np.sqrt(1 - beta**2), np.sqrt(4 - beta**2)
    contrast, rate = (inside / outside - outside / inside) ** 2 / 4, 2 * np.pi / (600 * nm) * inside
    airy = 1 / (1 + contrast * np.sin(rate * thickness) ** 2)
    assert_allclose(solved(thickness).T, airy, rtol=1e-12)
    assert solved(thickness).A.shape == (*shape, 1)
    slope = -(airy**2) * contrast * rate * np.sin(2 * rate * thickness)
    assert_allclose(jax.grad(lambda thickness: solved(thickness).T.sum())(thickness), slope, rtol=1e-9)


def test_an_outer_batch_with_a_thick_stack_and_a_bad_one():
    designs = np.array([[100, 30, 80], [100, 30, 8000], [100, -30, 80]]) * nm
    R = jax.vmap(lambda thicknesses: scan(thicknesses).R)(designs)
    assert_allclose(R[:2], [scan(design).R for design in designs[:2]], rtol=1e-12)
    assert np.isnan(R[2]).all()


def linear(x, beta):
    crystal = Birefringent(1.6 * x[0], 1.5, 1.8 + 0.1j * x[1])
    stack = Stack([Layer(1.7), Layer(1.4, 200 * nm * x[2]), Layer(crystal, 90 * nm), Layer(1.5)])
    result = solve(stack, PlaneWave(600 * nm * x[3], beta=beta * x[4], polarization="p"))
    return result.R + 3 * result.T


def harmonic(x, beta):
    crystal = Layer(2.1 * x[0] + 0.1j * x[1], 90 * nm, chi2=Chi2(d22=1e-11))
    stack = Stack([Layer(1.7), Layer(1.45, 100 * nm * x[2]), crystal, Layer(1.5)])
    result = shg(stack, PlaneWave(um * x[3], beta=beta * x[4], polarization="s"))
    return result.reflected + 3 * result.transmitted


@pytest.mark.parametrize("large", [False, True])
def test_second_derivatives_also_where_beta_is_a_layers_index(large):
    def total(x):
        return (linear(x, BETA)[SOME] if large else linear(x, BETA[SOME])).sum()

    def differences(function):
        return lambda x: np.array([central_difference(lambda t, e=e: function(x + t * e), 0, 2e-4) for e in np.eye(5)])

    design, slopes = np.ones(5), differences(lambda x: linear(x, BETA[SOME]).sum())
    hessian, gradient = jax.jit(jax.jacfwd(lambda x: (jax.grad(total)(x),) * 2, has_aux=True))(design)
    assert_allclose(gradient, slopes(design), rtol=1e-6)
    assert_allclose(hessian, differences(slopes)(design), rtol=1e-6, atol=1e-6)  # the differences' rounding


def test_the_harmonic_and_its_gradient_equal_those_of_a_small_batch():
    got = jax.jit(jax.value_and_grad(lambda x: harmonic(x, BETA)[SOME].sum()))(np.ones(5))
    want = jax.jit(jax.value_and_grad(lambda x: harmonic(x, BETA[SOME]).sum()))(np.ones(5))
    assert_allclose(np.hstack(got), np.hstack(want), rtol=1e-9, equal_nan=False)


def test_no_loop_holds_a_reciprocal_root():
    """Without AVX-512, XLA takes one element of it at a time, which doubles the time of a solve."""
    compiled = jax.jit(lambda thicknesses: scan(thicknesses).R).lower(np.full(3, 50 * nm)).compile()
    assert " sqrt(" in compiled.as_text()
    assert " rsqrt(" not in compiled.as_text()
