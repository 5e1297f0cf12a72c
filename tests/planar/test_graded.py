import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from maxwell import integrated
from numpy.testing import assert_allclose
from samples import beam, central_difference, film, wave
from scipy.special import ai_zeros

import jtmm
from jtmm import (
    Anisotropic,
    Beam,
    Birefringent,
    Bruggeman,
    Cauchy,
    Chi2,
    Gaussian,
    Graded,
    Layer,
    Pulse,
    SamplingError,
    Stack,
    mm,
    nm,
    solve,
    um,
)

THICKNESS = 300 * nm


def twisted(depth):
    """A tilted, absorbing director that turns across the layer, in a magnetic field."""
    director = np.array([np.cos(2 * depth), np.sin(2 * depth), 0.5])
    return 2.3 * np.eye(3) + (0.8 + 0.1j) * np.outer(director, director) + 0.05j * np.cross(np.eye(3), [1, 0, 1])


def cornered(depth):
    return np.interp(depth, [0, 0.5, 1], [2.0, 2.4 + 0.3j, 1.7 + 0.05j])


PROFILES = {
    "a list with a corner": (Graded([2.0, 2.4 + 0.3j, 1.7 + 0.05j]), lambda depth: cornered(depth) ** 2),
    "a function with a corner": (Graded(lambda depth: 2 + abs(depth - 0.3)), lambda depth: (2 + abs(depth - 0.3)) ** 2),
    "one number at a time": (Graded(lambda depth: 2 + math.sin(depth)), lambda depth: (2 + np.sin(depth)) ** 2),
    "birefringent": (
        Graded([1.5, Birefringent(2, 1.5, 2.5)]),
        lambda depth: np.diag((1.5 + depth * np.array([0.5, 0, 1])) ** 2),
    ),
    "twisted": (Graded(lambda depth: Anisotropic(twisted(depth))), twisted),
    "through zero permittivity": (
        Graded(lambda depth: np.sqrt(1 - 2 * depth + 0.1j)),
        lambda depth: 1 - 2 * depth + 0.1j,
    ),
}


@pytest.mark.parametrize("name", PROFILES)
def test_against_maxwells_equations(name):
    graded, eps_at = PROFILES[name]
    z = np.array([0, 0.13, 0.5, 0.77, 0.999]) * THICKNESS
    want = integrated(lambda z: eps_at(z / THICKNESS), 0, THICKNESS, 1, 1.5, 600 * nm, 0.7, (1, 2), z)
    result = solve(film(THICKNESS, graded), wave(beta=0.7, polarization=(1, 2)))
    assert_allclose([result.R, result.T], [want.R, want.T], rtol=1e-4)
    assert_allclose(result.A, [1 - want.R - want.T], rtol=1e-4, atol=1e-7)
    E = result.fields(z).E / np.sqrt(2 * 376.730313412)
    assert (np.linalg.norm(E - want.E, axis=-1) < 1e-4 * np.linalg.norm(want.E, axis=-1)).all()


def test_epsteins_layer_in_closed_form():
    width, k = 30 * nm, 2 * np.pi / (600 * nm)
    profile = Graded(lambda depth: np.sqrt(1 + 1.25 / (1 + np.exp(-(depth - 0.5) * 60))))
    result = solve(film(60 * width, profile), wave(beta=0.0, polarization="s"), rtol=1e-8)
    assert_allclose(result.R, (np.sinh(np.pi * k * width * 0.5) / np.sinh(np.pi * k * width * 2.5)) ** 2, rtol=1e-8)
    assert result.error < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_the_error_falls_as_the_fourth_power_of_the_steps(seed):
    random = np.random.default_rng(seed)
    indices = random.uniform(1.4, 2.6, 3) + 0.1j * random.random(3)
    light = wave(beta=random.uniform(0, 0.9), polarization="p")

    def r(steps):
        return solve(film(200 * nm, Graded(indices, steps=steps)), light, rtol=0.5).r

    errors = [abs(r(steps) - r(256)) for steps in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    "profile",
    [lambda depth: 1.5 if depth < 0.37 else 2.2, lambda depth: np.where(depth < 0.37, 1.5, 2.2)],
    ids=["if", "where"],
)
def test_a_profile_that_jumps_is_two_layers(profile):
    two = Stack([Layer(1.0), Layer(1.5, 37 * nm), Layer(2.2, 63 * nm), Layer(1.5)])
    assert_allclose(solve(film(100 * nm, Graded(profile)), wave(), rtol=1e-3).R, solve(two, wave()).R, rtol=1e-3)


def test_a_feature_within_one_step_counts():
    spike = Graded(lambda depth: np.sqrt(2.25 + 1j * np.exp(-(((depth - 0.41) / 0.002) ** 2))))
    absorbed = solve(Stack([Layer(1.5), Layer(spike, 100 * nm), Layer(1.5)]), wave(beta=0.0)).A[0]
    assert_allclose(absorbed, 2 * np.pi / 6 * 0.002 * np.sqrt(np.pi) / 1.5, rtol=3e-3)


def test_a_function_that_would_misread_an_array_gets_single_numbers():
    def profile(depth):
        return 1.5 + 0.2 * depth + np.sum(np.array([0.1]) * depth**2)

    want = solve(film(THICKNESS, Graded(lambda depth: 1.5 + 0.2 * depth + 0.1 * depth**2)), wave()).R
    assert_allclose(solve(film(THICKNESS, Graded(profile)), wave()).R, want, rtol=1e-12)


def test_its_numbers_broadcast():
    voids, thickness, wavelength = np.array([0.1, 0.4])[:, None, None], np.array([[50], [90], [400]]) * nm, [um, um / 2]

    def R(voids, thickness, wavelength):
        porous = Graded(lambda depth: Bruggeman(Cauchy(2.2, 0.03), 1.0, voids * depth**2))
        return solve(film(thickness, porous), wave(wavelength)).R

    assert_allclose(R(voids, thickness, wavelength), np.vectorize(R)(voids, thickness, wavelength), rtol=1e-4)


def sliced_by_hand(count, thickness, **options):
    """The profile of `DISPERSIVE` at the middles of equal slices, which converge as 1/count²."""
    shares = (np.arange(count) + 0.5) / count
    return [Layer(Cauchy(2 + 0.3 * share + 0.02j * share, 0.03), thickness / count, **options) for share in shares]


DISPERSIVE = Graded([Cauchy(2, 0.03), Cauchy(2.3 + 0.02j, 0.03)])
CHI2 = Chi2(d33=2e-11, d31=5e-12, d15=5e-12, d22=2e-12)


def extrapolated(read, **options):
    coarse, fine = (np.array(read(sliced_by_hand(count, 60 * nm, **options))) for count in (6, 12))
    return (4 * fine - coarse) / 3


@pytest.mark.parametrize(
    "light",
    [
        wave(um, 0.7, (1, 1)),
        wave(um, 0.7, "p", pulse=Pulse(5e-14, 1e6)),
        beam(um, 10 * um, 0.5, "p"),
        Beam(um, Gaussian(10 * um), angle=0.5, polarization="p"),
    ],
    ids=["plane wave", "pulse", "line focus", "round beam"],
)
def test_a_harmonic_against_slices(light):
    def read(inner):
        result = jtmm.shg(Stack([Layer(1.0), *inner, Layer(1.5)]), light, strong=False)
        return [result.reflected, result.transmitted]

    assert_allclose(read([Layer(DISPERSIVE, 60 * nm, chi2=CHI2)]), extrapolated(read, chi2=CHI2), rtol=1e-4)


def test_the_harmonic_inside_it_and_photon_pairs_against_slices():
    def read(inner):
        stack = Stack([Layer(1.0), *inner, Layer(1.5)])
        result = jtmm.shg(stack, wave(um, 0.7))
        pairs = jtmm.spdc(stack, wave(500 * nm, 0.3), 1100 * nm, beta=0.2)
        return [result.absorbed.sum(), result.supplied.sum(), result.power(30 * nm), pairs.transmitted]

    assert_allclose(read([Layer(DISPERSIVE, 60 * nm, chi2=CHI2)]), extrapolated(read, chi2=CHI2), rtol=1e-4)


def test_Ez_of_a_harmonic_inside_it():
    def Ez(inner):
        stack = Stack([Layer(1.0), *inner, Layer(1.5)])
        return jtmm.shg(stack, wave(um, 0.7)).fields(10 * nm).E[2]

    coarse, fine = (Ez(sliced_by_hand(count, 60 * nm, chi2=CHI2)) for count in (9, 27))  # 10 nm is in a slice's middle
    assert_allclose(Ez([Layer(DISPERSIVE, 60 * nm, chi2=CHI2)]), (9 * fine - coarse) / 8, rtol=1e-4)


def test_on_a_thick_substrate_against_slices():
    def read(inner):
        stack = Stack([Layer(1.0), Layer(1.5, mm, coherent=False), *inner, Layer(1.0)])
        result = solve(stack, wave(beta=0.6))
        return [result.R, result.A.sum(), result.power(mm + 30 * nm), jtmm.ellipsometry(stack, um, 1.0).psi]

    assert_allclose(read([Layer(DISPERSIVE, 60 * nm)]), extrapolated(read), rtol=1e-4)


def test_a_reversed_or_turned_layer_is_the_profile_of_those_materials():
    half_turn, light = np.diag([-1, 1, -1]), wave(polarization=(1, 1j))
    backwards = Stack([Layer(1.5), Layer(PROFILES["twisted"][0], THICKNESS), Layer(1.0)]).reversed()
    want = integrated(
        lambda z: half_turn @ twisted(1 - z / THICKNESS) @ half_turn, 0, THICKNESS, 1, 1.5, 6e-7, 0.4, (1, 1j)
    )
    assert_allclose(solve(backwards, light).R, want.R, rtol=1e-4)

    turned = Layer(PROFILES["birefringent"][0], THICKNESS).rotated("x", 0.5)
    turn = half_turn @ np.array([[1, 0, 0], [0, np.cos(0.5), -np.sin(0.5)], [0, np.sin(0.5), np.cos(0.5)]])

    def eps_at(z):
        return turn @ PROFILES["birefringent"][1](1 - z / THICKNESS) @ turn.T

    want = integrated(eps_at, 0, THICKNESS, 1, 1.5, 600 * nm, 0.4, (1, 1j))
    assert_allclose(solve(Stack([Layer(1.5), turned, Layer(1.0)]).reversed(), light).R, want.R, rtol=1e-4)


def test_the_modes_of_a_linear_well_are_airy_functions():
    """ε falls evenly from a wall that is nearly a perfect conductor."""
    slope = 2 / (2 * np.pi * 4)  # of ε, per radian
    well = Stack([Layer(1.0), Layer(Graded(lambda depth: np.sqrt(2 + 2 * depth), steps=128), 4 * um), Layer(1e7j)])
    want = np.sqrt(4 + slope ** (2 / 3) * ai_zeros(3)[0])
    assert_allclose(jtmm.modes(well, um, "s", beta=(1.7, 2)), want, rtol=1e-6)


def test_gradients_in_a_profile_also_where_it_is_flat():
    def reflected(x):
        rugate = Graded(lambda depth: x[0] + x[1] * jnp.sin(2 * np.pi * 3 * depth))
        return solve(film(x[2] * nm, rugate), wave(beta=0.7), rtol=1e-7 if isinstance(x, np.ndarray) else 1e-4).R

    gradient = jax.jit(jax.grad(reflected))
    for x in np.array([[1.8, 0.15, 550], [1.8, 0, 550]]):
        want = [central_difference(lambda t, x=x, step=step: reflected(x + t * step), 0, 3e-3) for step in np.eye(3)]
        assert_allclose(gradient(x), want, rtol=1e-4)


def test_a_traced_call_with_too_few_steps_is_nan():
    def reflected(thickness):
        return solve(film(thickness, Graded([1.5, 2.5])), wave()).R

    R = jax.jit(jax.vmap(reflected))(np.array([0.3, 30]) * um)
    assert_allclose(R[0], reflected(0.3 * um), rtol=1e-4)
    assert np.isnan(R[1])


def lit(profile, **options):
    return solve(film(THICKNESS, Graded(profile, **options)), wave())


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: lit(lambda depth: "Ag"), TypeError, "layer 1.*returns a str.*Return a complex index"),
        (lambda: lit(lambda depth: None), TypeError, "layer 1.*returns a NoneType"),
        (lambda: lit(lambda depth: Layer(1.5)), TypeError, "layer 1.*returns a Layer"),
        (lambda: lit(lambda depth: (1.5, 1.6, 1.7)), TypeError, "layer 1.*returns a tuple"),
        (lambda: lit(lambda depth: 1 - 3 * depth), ValueError, "layer 1.*real part is not negative"),
        (
            lambda: lit(lambda depth: np.sqrt(1.1 - 2 * depth + 0j)),
            SamplingError,
            "layer 1.*more loss where ε passes 0",
        ),
        (lambda: lit([1.5, 2.5], steps=8), SamplingError, "8 steps.*Give more steps="),
        (lambda: Graded([1.5]), ValueError, "two or more materials"),
        (lambda: Graded(Cauchy(1.5)), TypeError, "one material"),
        (lambda: Graded([1.5, Anisotropic(np.eye(3))]), TypeError, r"profile\[1\].*function of the depth"),
        (lambda: Graded([1, 2], steps=2.5), ValueError, "steps is 2.5"),
        (lambda: Stack([Layer(1.0), Layer(Graded([1, 2]))]), ValueError, "layer 1 is Graded.*half-space"),
        (lambda: film(mm, Graded([1, 2]), coherent=False), ValueError, "Graded and incoherent"),
    ],
)
def test_refusals(call, kind, words):
    with pytest.raises(kind, match=words):
        call()
