"""The theory of weak light ends where a `chi3` would move a power by about 5%."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, stepped

from jtmm import Beam, Chi2, Gaussian, Graded, Layer, PlaneWave, Pulse, Stack, mm, nm, shg, solve, spdc, thg, um

N = 2.0
CHI3 = 2e-20j
WAVELENGTH = 1550 * nm
HALVING = N**2 * EPSILON_0 * LIGHT_SPEED * WAVELENGTH / (3 * np.pi * CHI3.imag * mm)
"""The intensity of which a millimetre absorbs half, in pairs."""


def light(intensity, wavelength=WAVELENGTH, **options):
    return PlaneWave(wavelength, polarization="s", intensity=intensity, **options)


def absorber(*others, **options):
    return Stack([Layer(N), Layer(N, 1 * mm, chi3=CHI3, **options), *others, Layer(N)])


def assert_limit_is_near(call, strength):
    assert np.isfinite(call(0.6 * strength))
    with pytest.raises(ValueError, match="Kerr effect or two-photon absorption"):
        call(1.6 * strength)


@pytest.mark.parametrize("coherent", [True, False])
def test_two_photon_absorption(coherent):
    assert_limit_is_near(lambda intensity: solve(absorber(coherent=coherent), light(intensity)).T, 0.05 * HALVING)


def test_traced_light_that_is_too_strong_is_not_a_number():
    transmitted = jax.jit(lambda intensity: solve(absorber(), light(intensity)).T)(np.array([0.03, 0.08]) * HALVING)
    assert_allclose(transmitted, [1, np.nan])


def test_a_beam_and_a_pulse_count_by_their_peaks():
    def of_beam(peak):
        power = peak * np.pi * (300 * um) ** 2 / 2
        return solve(absorber(), Beam(WAVELENGTH, Gaussian(300 * um), polarization="s", power=power)).T

    def of_pulse(peak):
        return solve(absorber(), light(peak * 1.0645e-6, pulse=Pulse(1e-12, 1e6))).T

    assert_limit_is_near(of_beam, 0.05 * HALVING * 2)
    assert_limit_is_near(of_pulse, 0.05 * HALVING * np.sqrt(2))


def test_generated_light_counts_the_losses_of_every_colour():
    """The pump counts twice. The harmonic goes back with twice the wave number, and is absorbed twice as readily."""
    stack = absorber(Layer(N, 10 * nm, chi2=Chi2(d22=1e-13)))
    assert_limit_is_near(lambda intensity: shg(stack, light(intensity)).reflected, 0.05 * HALVING / 6)


@pytest.mark.parametrize(("solver", "more"), [(thg, []), (spdc, [3000 * nm])])
def test_solvers_with_no_strong_theory_refuse_too(solver, more):
    stack = absorber(Layer(N, 10 * nm, chi2=Chi2(d22=1e-13)))
    assert solver(stack, light(1e-4 * HALVING), *more).transmitted > 0
    with pytest.raises(ValueError, match=r"absorption.*Lower the power, or give strong=False"):
        solver(stack, light(0.1 * HALVING), *more)


def test_the_second_harmonic_of_a_cascade_counts_too():
    """It alone is resonant, on the flank of a line. The pump's Δn of 7e-4, doubled, moves the third by a fifth."""
    mirror = Layer(stepped({WAVELENGTH: N, WAVELENGTH / 2: 3j, WAVELENGTH / 3: N}), 150 * nm)
    core = Layer(N, 315.02 * nm, chi2=Chi2(d22=1e-12), chi3=1e-20)
    cavity = Stack([Layer(N), mirror, core, mirror, Layer(N)])
    assert np.isfinite(thg(cavity, light(1e13)).transmitted)
    with pytest.raises(ValueError, match="Kerr effect"):
        thg(cavity, light(1e15))


def test_a_phase_that_moves_no_power_is_no_fault():
    stack = Stack([Layer(N), Layer(N, 1 * mm, chi3=CHI3.imag), Layer(N)])
    assert_allclose(solve(stack, light(10 * HALVING)).T, 1)


@pytest.mark.parametrize(
    "layers",
    [
        [Layer(0.42 + 0.42j, 310 * nm, chi3=1.6e-18 + 5e-19j)],
        [Layer(3.5, 5.02 * um, chi3=1e-18)],
        [Layer(Graded([2.0, 3.0]), 300 * nm, chi3=1e-18j)],
        [Layer.sheet(None, 1.0, chi3=1e-24j)],
        [Layer.sheet(None, 1.0, chi3=1e-24, conductivity=1e-3j)],
    ],
    ids=["near zero permittivity", "étalon", "graded", "sheet", "conducting sheet"],
)
def test_the_limit_is_where_the_strong_theory_parts_from_the_weak(layers):
    stack = Stack([Layer(1.0), *layers, Layer(1.5)])

    def lit(intensity, **options):
        result = solve(stack, PlaneWave(1240 * nm, beta=0.5, polarization="p", intensity=intensity), **options)
        return np.array([result.R, result.T])

    probe = 1e12
    limit = probe * 0.05 / abs(lit(probe, strong=True) / lit(probe, strong=False) - 1).max()
    assert_limit_is_near(lambda intensity: lit(intensity)[0], limit)


def test_a_half_space():
    stack = Stack([Layer(1.0), Layer(1.5, chi3=1e-18)])
    change = 0.05 / 4 * (1.5**2 - 1) * 2 * 1.5  # of ε, since d(ln R)/dn = 4/(n² − 1)
    limit = change / (0.75 * 1e-18 * 0.8**2) * EPSILON_0 * LIGHT_SPEED / 2
    assert_limit_is_near(lambda intensity: solve(stack, light(intensity)).R, limit)
