import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import film, wave
from scipy.special import voigt_profile

from jtmm import Layer, Parameter, Stack, maximize, nm, robust, solve, sweep, um
from jtmm.workflows.draws import normal_rule


@pytest.mark.parametrize("size", [1, 2, 3, 8, 60, 200])
def test_the_rule_has_the_moments_of_a_normal_distribution(size):
    points, weights = normal_rule(size, 128, 0)
    assert (weights > 0).all()
    assert abs(points).max() <= 4.5
    moments = [weights @ points**power for power in range(4)]
    assert_allclose(moments, np.outer([1, 0, 1, 0], np.ones(size)), atol=1e-12)
    if size <= 64:
        assert_allclose(points.T * weights @ points, np.eye(size), atol=1e-12)
    if size <= 3:
        assert_allclose(weights @ points**4, 3)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_mean_of_a_cosine_and_its_gradient(size):
    spreads, x = np.array([0.5, 0.3, 0.4])[:size], np.array([0.3, -0.2, 0.5])[:size]
    mean = robust(lambda x, y: y * jnp.cos(x.sum()), {"x": spreads})
    damping = np.exp(-(spreads**2).sum() / 2)
    assert_allclose(mean(x, y=2.0), 2 * damping * np.cos(x.sum()), rtol=1e-3)
    assert_allclose(jax.jit(jax.grad(mean))(x, 2.0), -2 * damping * np.sin(x.sum()), rtol=1e-3)


def lorentzian(x, width):
    return width / np.pi / (x**2 + width**2)


def test_a_resonance_narrower_than_the_tolerance_gives_a_voigt_profile():
    mean = robust(lorentzian, {"x": 1.0})
    assert_allclose([mean(x, 0.1) for x in (0, 0.33, 1.5)], voigt_profile([0, 0.33, 1.5], 1, 0.1), rtol=1e-3)
    assert_allclose(mean(0.0, 0.005), voigt_profile(0, 1, 0.005), rtol=1e-2)
    assert_allclose(robust(lorentzian, {"x": 1.0}, draws=4096)(0.0, 0.005), voigt_profile(0, 1, 0.005), rtol=1e-3)


def test_a_traced_mean_is_right_or_nan_wherever_the_peak_lies():
    centres = np.linspace(0, 2, 1001)
    means = jax.jit(jax.vmap(robust(lorentzian, {"x": 1.0}), (0, None)))
    assert np.isnan(means(centres, 0.005)).all()
    assert_allclose(means(centres, 0.1), voigt_profile(centres, 1, 0.1), rtol=1e-3)
    marginal = np.asarray(means(centres, 0.04))
    assert not (abs(marginal / voigt_profile(centres, 1, 0.04) - 1) > 0.02).any()


def test_a_narrow_ridge_among_two_errors_is_refined_for_its_value_and_slope():
    mean = robust(lambda x, y: lorentzian(x + y, 0.05), {"x": 0.6, "y": 0.8})
    value, slope = jax.value_and_grad(mean)(0.5, 0.0)
    assert_allclose(value, voigt_profile(0.5, 1, 0.05), rtol=0.02)
    assert np.isfinite(slope)
    assert np.isnan(jax.jit(jax.grad(mean))(0.5, 0.0))


def test_a_peak_that_no_affordable_draws_resolve_is_refused():
    with pytest.raises(ValueError, match=r"32768 draws is still uncertain.*more draws="):
        robust(lorentzian, {"x": 1.0})(0.3, 1e-7)


def test_a_search_and_a_sweep_take_more_draws():
    mean = robust(lambda x: lorentzian(x, 0.02), {"x": 1.0})
    best = maximize(mean, {"x": Parameter(-1, 2)}, starts=1)
    assert_allclose(best.value, voigt_profile(0, 1, 0.02), rtol=0.01)
    centres = np.array([0.0, 0.4])
    assert_allclose(sweep(mean, {"x": centres}), voigt_profile(centres, 1, 0.02), rtol=0.01)


def square(x):
    return x**2


square = robust(square, {"x": 0.5})


def test_a_mean_can_be_pickled_and_can_close_over_a_tracer(monkeypatch, request):
    monkeypatch.setitem(sys.modules, __name__, request.module)
    mean = robust(lorentzian, {"x": 1.0})
    assert pickle.loads(pickle.dumps(mean))(0.3, width=1.0) == mean(0.3, 1.0)
    assert pickle.loads(pickle.dumps(square)) is square
    assert_allclose(jax.grad(lambda a: robust(lambda x: a * x**2, {"x": 0.5})(2.0))(3.0), 4.25)


def test_defaults_text_arguments_and_changed_surroundings():
    factor = [1.0]
    mean = robust(lambda kind, x=2.0: factor[0] * x**2 * len(kind), {"x": 0.5})
    assert_allclose(mean("sp"), 8.5)
    factor[0] = 3.0
    assert_allclose(mean("s"), 12.75)


def test_a_plain_call_says_why_an_error_has_no_value():
    mean = robust(lambda thickness: solve(film(thickness), wave()).R, {"thickness": 5 * nm})
    with pytest.raises(ValueError, match="layer 1 has the thickness -"):
        mean(10 * nm)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: robust(lorentzian, {"y": 1}), TypeError, "'y'.*width"),
        (lambda: robust(lorentzian, {"x": -1}), ValueError, "tolerance of x is -1"),
        (lambda: robust(lorentzian, [1]), TypeError, "by name"),
        (lambda: robust(lorentzian, {"x": 1}, draws=7), ValueError, "draws"),
        (lambda: robust(lorentzian, {"x": 1}, draws=10**12), ValueError, "draws.*limit"),
        (lambda: robust(lorentzian, {"x": [1, 2]})(0, 1), ValueError, "shape"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_a_robust_design_beats_the_nominal_one_on_fresh_draws():
    def absorbed(gap, beta, metal=20 * nm):
        stack = Stack([Layer(1.7545), Layer(1.5341, gap), Layer(0.04 + 7.61j, metal), Layer(1.5341)])
        return solve(stack, wave(1064 * nm, beta)).A[..., 1]

    space, spreads = {"gap": Parameter(1 * um, 5 * um), "beta": Parameter(1.537, 1.545)}, {"gap": 50 * nm, "beta": 2e-4}
    random = np.random.default_rng(3)
    errors = {name: spread * random.normal(size=20_000) for name, spread in spreads.items()}
    nominal, sturdy = (maximize(function, space) for function in (absorbed, robust(absorbed, spreads)))
    low, high = (
        absorbed(**{name: best.parameters[name] + errors[name] for name in space}).mean() for best in (nominal, sturdy)
    )
    assert high > 1.3 * low
    assert_allclose(sturdy.value, high, rtol=0.05)
