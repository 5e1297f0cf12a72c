"""A slope is within 1% or NaN, and a plain `grad` refines until it is."""

import runpy
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import central_difference, layered
from scripts import ROOT

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Stack, mm, nm, um

FILM = 17.085234526829816 * nm


def R(film, **options):
    """A weakly coupled plasmon. Its value is right at the first sampling, and its slope is five times too large."""
    stack = Stack([Layer(1.75), Layer(1.534, 5.871784953152618 * um), Layer(0.04 + 7.6j, film), Layer(1.534)])
    beam = Beam(1064 * nm, Gaussian(82.96804031206316 * um), angle=1.0773835367191245, polarization="p", height=1 * mm)
    return jtmm.solve(stack, beam, **options).R


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_a_slope_that_the_grid_misses_is_refined_or_not_a_number(derivative):
    step = 1e-4 * FILM
    want = np.diff(R(FILM + np.array([-step, step]), samples=2**16, rtol=None))[0] / (2 * step)
    assert_allclose(derivative(R)(FILM), want, rtol=1e-2)
    assert np.isfinite(jax.jit(R)(FILM))
    assert np.isnan(jax.jit(derivative(R))(FILM))


def test_one_slope_of_a_batch_is_refined_or_not_a_number_alone():
    films = np.array([FILM, 45 * nm])
    traced, plain = jax.jit(jax.vmap(jax.grad(R)))(films), jax.grad(lambda films: R(films).sum())(films)
    assert np.isnan(traced).tolist() == [True, False]
    assert_allclose(plain, [-86686, traced[1]], rtol=1e-2)


def test_the_slope_at_an_optimum_is_a_number():
    def reflectance(angle):
        stack = Stack([Layer(1.5), Layer(0.05 + 4.3j, 50 * nm), Layer(1.0)])
        return jtmm.solve(stack, Beam(633 * nm, Gaussian(50 * um), angle=angle, polarization="p", height=1 * mm)).R

    slope, (low, high) = jax.jit(jax.grad(reflectance)), np.radians([43.1, 43.5])
    for _ in range(50):
        middle = (low + high) / 2
        found = slope(middle)
        assert np.isfinite(found)
        low, high = (middle, high) if found < 0 else (low, middle)
    assert abs(found) < 1e-6


@pytest.mark.parametrize(("kind", "count"), [("line focus", 24), ("round beam", 12), ("pulsed line focus", 12)])
def test_random_designs(kind, count):
    trial = runpy.run_path(str(ROOT / "benchmarks" / "trials.py"))["trial"]
    tally = sum((trial(kind, seed) for seed in range(count)), Counter())
    assert tally["values right"] >= count / 2
    assert tally["slopes right"] >= 9 * tally["values right"], "a value that is a number has every slope"
    assert tally["VALUES WRONG"] == tally["SLOPES WRONG"] == 0


def test_few_rows_whose_two_grids_agree_by_chance_are_not_accepted():
    stack = Stack([Layer(1.0), Layer(2.0036111549132287 + 3.9045e-07j, 0.00112971578207268), Layer(1.0)])
    assert_allclose(
        jtmm.solve(stack, Beam(um, Gaussian(38.18380630140886 * um), polarization="p")).R, 0.0021200457, rtol=1e-4
    )


@pytest.mark.parametrize("direction", [(1.0, 0.0), (0.0, 1.0)])
def test_the_derivative_is_a_linear_map_whose_transpose_is_the_gradient(direction):
    def reflectance(thicknesses):
        return jtmm.solve(layered([1.0, 2.1, 1.4, 1.5], list(thicknesses * nm)), BEAM).R

    x = np.array([80.0, 120.0])
    _, linear = jax.linearize(reflectance, x)
    (gradient,) = jax.linear_transpose(linear, x)(1.0)
    want = central_difference(lambda step: reflectance(x + step * np.array(direction)), 0.0, 0.01)
    assert_allclose([linear(np.array(direction)), gradient @ np.array(direction)], want, rtol=1e-6)
    assert linear(np.zeros(2)) == 0


BEAM = Beam(633 * nm, Gaussian(20 * um), angle=0.5, polarization="p", height=1 * mm)


def test_a_slope_that_is_not_asked_for_spoils_no_other():
    """The grid misses the slope in the first stack's film, and finds that in the second's."""

    def both(films):
        return R(films * np.array([FILM, 45 * nm]))

    forward = jax.jit(jax.jacfwd(both))(np.ones(2))
    backward = jax.jit(jax.jacrev(both))(np.ones(2))
    assert np.isnan(forward).tolist() == np.isnan(backward).tolist() == [[True, False], [False, False]]
    assert_allclose(forward[1], backward[1], rtol=1e-12)


def absorbed(thicknesses, **options):
    """Five values in five directions, which are too many for a whole Jacobian."""
    stack = layered([1.75, 1.534, 0.04 + 7.6j, 1.534, 1.534 + 1e-9j, 1.534, 1.534], list(thicknesses))
    beam = Beam(1064 * nm, Gaussian(82.96804031206316 * um), angle=1.0773835367191245, polarization="p", height=1 * mm)
    return jtmm.solve(stack, beam, **options).A[1]


def test_many_values_in_many_directions_are_checked_too():
    traced = jax.jit(jax.grad(absorbed))
    for film, is_missed in ((45 * nm, False), (FILM, True)):
        x = np.array([5.871784953152618 * um, film, 10 * nm, 10 * nm, 10 * nm])
        along_film = np.eye(5)[1]
        want = central_difference(lambda step: absorbed(x + step * along_film, samples=2**16), 0.0, 1e-4 * film)  # noqa: B023
        assert_allclose(jax.grad(absorbed)(x)[1], want, rtol=1e-2)
        assert_allclose(traced(x)[1], np.nan if is_missed else want, rtol=1e-2)


@pytest.mark.parametrize("layers", [2, 5], ids=["forward", "reverse"])
@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "traced"])
def test_second_derivatives_of_a_beam(layers, transform):
    def reflectance(thickness):
        indices = [1.0, *np.resize([2.1, 1.4], layers), 1.5]
        return jtmm.solve(layered(indices, list(jnp.full(layers, thickness * nm))), BEAM).R

    want = np.diff([float(reflectance(thickness)) for thickness in (79.9, 80.0, 80.1)], 2)[0] / 0.1**2
    assert_allclose(transform(jax.hessian(reflectance))(80.0), want, rtol=1e-3)


def test_a_plain_gradient_holds_the_weights_of_a_critical_angle_that_it_meets():
    def transmitted(beta):
        beam = Beam(633 * nm, Gaussian(20 * um), beta=beta, polarization="s", height=1 * mm)
        return jtmm.solve(Stack([Layer(1.5), Layer(1.0)]), beam).T

    for beta in (0.5, 1.001):
        assert_allclose(jax.grad(transmitted)(beta), central_difference(transmitted, beta, 2e-4), rtol=1e-2)


def test_a_plain_gradient_of_a_phase_matched_half_space_is_nan_for_the_free_wave_alone():
    def harmonic(power):
        beam = Beam(1 * um, Gaussian(20 * um), polarization="s", height=1 * mm, power=power)
        return jtmm.shg(Stack([Layer(1.0), Layer(1.5, chi2=Chi2(d22=1e-12))]), beam)

    assert_allclose(jax.grad(lambda power: harmonic(power).reflected)(1.0), 2 * harmonic(1.0).reflected, rtol=1e-6)
    assert np.isnan(jax.grad(lambda power: harmonic(power).transmitted)(1.0))
