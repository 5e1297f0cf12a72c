"""Laws that hold with sheets, graded layers and rough faces, on seeded random stacks of them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtmm
from jtmm import Birefringent, Chi2, Graded, Layer, Parameter, PlaneWave, Stack, nm, solve
from jtmm.numerics.choices import noting_choices, repeating

COUNT = 6
SEEDS = range(8)


def random_stack(seed, *, loss=1.0, chi2=None):
    """A batch of stacks with one order of layers. Odd seeds have tensors, which are symmetric and so reciprocal."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return random.uniform(low, high, COUNT)

    def index():
        return between(1.2, 2.8) + 0.3j * loss * between(0, 1)

    def sigma():
        return loss * between(0, 1e-3) + 1j * between(-1e-3, 1e-3)

    rough = Layer(index(), between(30, 200) * nm, roughness=between(0, 6) * nm)
    graded = Layer(Graded([index() for _ in range(3)]), between(30, 200) * nm, roughness=between(0, 6) * nm, chi2=chi2)
    sheet = Layer.sheet(conductivity=sigma())
    if seed % 2:
        crystal = Layer(Birefringent(index(), index(), index()), between(30, 200) * nm, roughness=between(0, 6) * nm)
        rough = crystal.rotated("x", between(0, 1)).rotated("z", between(0, 3))
        sheet = Layer.sheet(conductivity=((sigma(), 0), (0, sigma()))).rotated("z", between(0, 3))
    flat = Layer(index(), between(20, 100) * nm)
    parts = [[rough], [graded], [sheet, flat]]
    inner = [layer for place in random.permutation(3) for layer in parts[place]]
    # The outer faces are flat, since what a rough last one absorbs would count as transmitted.
    return Stack([Layer(between(1.3, 1.8)), flat, *inner, Layer(between(1.3, 1.8))])


def light(polarization, way=1):
    return PlaneWave(700 * nm, beta=way * np.linspace(-1.2, 1.25, COUNT), polarization=polarization)


@pytest.mark.parametrize("seed", SEEDS)
def test_energy_is_conserved(seed):
    result = solve(random_stack(seed), light((1, 0.5 + 1j)))
    assert (result.A > 0).all()
    assert_allclose(result.R + result.T + result.A.sum(-1), 1, rtol=1e-6)  # A may have taken more steps than R
    same_steps = solve(random_stack(seed), light((1, 0.5 + 1j)), rtol=None)
    assert_allclose(same_steps.R + same_steps.T + same_steps.A.sum(-1), 1, rtol=1e-9)
    clear = solve(random_stack(seed, loss=0.0), light((1, 0.5 + 1j)))
    assert_allclose(clear.R + clear.T, 1, rtol=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_transmission_is_reciprocal(seed):
    """Light that runs backwards has −β, and the half turn about y makes that +β again."""
    stack = random_stack(seed)
    forward = solve(stack, light("p"))
    assert_allclose(forward.p.T, solve(stack.reversed(), light("p")).p.T, rtol=1e-4)
    assert_allclose(forward.s.T, solve(stack.reversed(), light("s")).p.T, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_the_work_of_a_source_leaves_or_is_absorbed(seed):
    result = jtmm.shg(random_stack(seed, chi2=Chi2(d33=1e-11, d22=3e-12)), light((1, 1)), rtol=1e-2)
    assert_allclose(result.supplied.sum(-1), result.reflected + result.transmitted + result.absorbed.sum(-1), rtol=1e-3)


def test_a_compiled_result_is_the_plain_one_and_can_be_read_further():
    stack, wave = random_stack(0), light("p")
    plain, compiled = solve(stack, wave), jax.jit(solve)(stack, wave)
    assert_allclose(compiled.R, plain.R, rtol=1e-4)
    assert_allclose(compiled.A, plain.A, rtol=1e-4)


def test_a_difference_quotient_repeats_the_steps_of_its_first_call():
    def r(thickness):
        return solve(Stack([Layer(1.0), Layer(Graded([1.5, 2.5]), thickness), Layer(1.5)]), wave).r

    wave = PlaneWave(700 * nm, polarization="s")
    with noting_choices() as choices:
        r(20 * nm)
    with repeating(choices):
        too_few_steps = r(900 * nm)
    assert abs(too_few_steps - r(900 * nm)) > 1e-4


def test_a_fit_finds_a_fermi_level_and_a_roughness():
    wave = PlaneWave(np.linspace(1.2, 2.4, 30) * 1e-6, angle=1.0, polarization="p")

    def R(fermi, roughness):
        graphene = Layer.sheet(conductivity=jtmm.Graphene(fermi, 0.02))
        return solve(Stack([Layer(1.0), graphene, Layer(1.45, 300 * nm), Layer(3.5, roughness=roughness)]), wave).R

    space = {"fermi": Parameter(0.2, 0.5, 0.3), "roughness": Parameter(0, 40 * nm, 10 * nm)}
    found = jtmm.fit(R, np.asarray(R(0.35, 20 * nm)), space, sigma=1e-4, starts=1).parameters
    assert_allclose([found["fermi"], found["roughness"]], [0.35, 20 * nm], rtol=1e-4)
