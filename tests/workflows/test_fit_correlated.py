"""The errors of a fit whose residuals resemble their neighbours."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import Parameter, fit

X = np.linspace(0, 1, 500)
DESIGN = np.stack([X, np.ones(500)], axis=1)
UNIT_ERRORS = np.sqrt(np.linalg.inv(DESIGN.T @ DESIGN).diagonal())  # of a line, for independent noise of variance 1
LINE = {"a": Parameter(-100, 100, 1), "b": Parameter(-100, 100, 0)}
LEVEL = {"c": Parameter(-100, 100, 0)}


def line(a, b):
    return a * X + b


def values(mapping):
    return np.array(list(mapping.values()))


def wandering(rho, shape, seed=0):
    """Noise of variance 1, with the correlation ρᵏ along its first axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    for place in range(1, len(noise)):
        noise[place] = rho * noise[place - 1] + np.sqrt(1 - rho**2) * noise[place]
    return noise


def level_of(y, **options):
    """A fit of one real number to all the points."""
    return fit(lambda c: c * np.ones(y.shape, y.dtype), y, LEVEL, starts=1, **options)


def test_the_widened_errors_match_the_scatter_of_many_fits():
    fits = [fit(line, line(2, 1) + noise, LINE, starts=1) for noise in wandering(0.8, (500, 120)).T]
    scatter = np.std([values(found.parameters) for found in fits], axis=0)
    reported = np.mean([values(found.widened_errors) for found in fits], axis=0)
    assert_allclose(reported, scatter, rtol=3 / np.sqrt(2 * 120))
    assert (scatter > 2.5 * UNIT_ERRORS).all()


def test_the_errors_and_correlations_stay_those_of_independent_noise():
    found = fit(line, line(2, 1) + wandering(0.8, 500), LINE, sigma=1, starts=1)
    assert_allclose(values(found.errors), UNIT_ERRORS)
    assert_allclose(found.correlation[0, 1], -X.mean() / np.sqrt((X**2).mean()))


def test_only_the_widened_error_outgrows_a_narrow_range():
    noise = wandering(0.9, 500)
    found = fit(lambda c: c * np.ones(500), noise - noise.mean(), {"c": Parameter(-0.04, 0.04, 0)}, sigma=1, starts=1)
    assert_allclose(found.errors["c"], 1 / np.sqrt(500))
    assert found.widened_errors["c"] == np.inf
    assert found.undetermined == ()


def test_the_table_shows_both_errors_and_the_notes_say_how_far_they_differ():
    space = {"terms": Parameter(-100, 100, np.zeros(2)), "gain": Parameter(1, 1)}
    found = fit(lambda terms, gain: gain * line(*terms), line(2, 1) + wandering(0.8, 500), space, starts=1)
    errors = found.errors["terms"]
    widened = found.widened_errors["terms"]
    assert found.widened_errors["gain"] == 0
    heading, slope, offset, gain = (re.split(" {2,}", row) for row in repr(found).splitlines()[:4])
    assert heading == ["parameter", "value", "error", "widened error"]
    assert slope[2:] == [f"± {errors[0]:.2g}", f"± {widened[0]:.2g}"]
    assert offset[2:] == [f"± {errors[1]:.2g}", f"± {widened[1]:.2g}"]
    assert gain == ["gain", "1", "fixed"]
    assert f"the errors are up to {max(widened / errors):.1f} times too small" in repr(found)
    assert ".widened_errors" in repr(found)


# The mean of N points with the correlation ρᵏ has the variance (1 + ρ) / (1 − ρ) / N, which is 4 / N here.
LONG = wandering(0.6, (4000, 5))


@pytest.mark.parametrize("sigma", [None, 1.0, {}], ids=["none", "given", "estimated"])
def test_the_error_of_a_mean(sigma):
    found = fit(lambda c: {"u": c * np.ones(20_000)}, {"u": LONG.T.ravel()}, LEVEL, sigma=sigma, starts=1)
    assert_allclose(found.widened_errors["c"], np.sqrt(4 / 20_000), rtol=0.08)
    assert_allclose(found.sigma["u"], 1, rtol=0.03)
    (lag_one,) = re.findall(r"y\['u'\] are not independent: neighbours have a correlation of ([\d.]+),", repr(found))
    assert_allclose(float(lag_one), 0.6, atol=0.02)
    assert "about 4 points count as one" in repr(found)


@pytest.mark.parametrize(("y", "axis"), [(LONG, 0), (LONG.T, 1)], ids=["columns", "rows"])
def test_the_correlated_axis_is_found(y, axis):
    found = level_of(y)
    assert_allclose(found.widened_errors["c"], np.sqrt(4 / y.size), rtol=0.08)
    assert f"along axis {axis}" in repr(found)
    assert f"along axis {1 - axis}" not in repr(found)


def test_copies_of_a_scan_add_nothing_to_it():
    scan = LONG[:, 0]
    copies = level_of(np.stack([scan, scan], axis=1))
    assert_allclose(copies.widened_errors["c"], level_of(scan).widened_errors["c"], rtol=0.2)


def test_gaps_keep_their_places():
    is_kept = np.random.default_rng(1).random(LONG.shape) < 0.5
    found = level_of(np.where(is_kept, LONG, np.nan))
    # Each kept point is correlated with the half of its neighbours that are kept too.
    assert_allclose(found.widened_errors["c"], np.sqrt((1 + (4 - 1) / 2) / is_kept.sum()), rtol=0.08)


def test_complex_noise_is_correlated_in_each_part():
    found = level_of(LONG + 1j * wandering(0.6, LONG.shape, seed=1))
    assert_allclose(found.widened_errors["c"], np.sqrt(4 / LONG.size), rtol=0.08)


def test_only_the_correlated_set_counts_for_less():
    def model(p, q):
        return {"u": p * np.ones(LONG.shape), "v": q * np.ones(LONG.shape)}

    y = {"u": LONG, "v": wandering(0, LONG.shape, seed=1)}
    found = fit(model, y, dict.fromkeys("pq", LEVEL["c"]), sigma=1, starts=1)
    assert_allclose(found.widened_errors["p"], np.sqrt(4 / LONG.size), rtol=0.08)
    assert_allclose(found.widened_errors["q"], np.sqrt(1 / LONG.size))


def test_a_slow_drift_under_independent_noise_is_seen():
    drift = wandering(0.96, (4000, 20))  # 49 of its points count as one
    found = level_of(drift + wandering(0, drift.shape, seed=1))
    assert_allclose(found.widened_errors["c"], np.sqrt((49 + 1) / drift.size), rtol=0.15)


@pytest.mark.parametrize(
    "noise",
    [wandering(0, 500), wandering(-0.7, 500), 1e-13 * np.sin(9 * X)],
    ids=["independent", "alternating", "rounding"],
)
def test_other_residuals_keep_the_errors_of_independent_noise(noise):
    found = fit(line, line(2, 1) + noise, LINE, starts=1)
    assert_allclose(values(found.errors), np.sqrt(found.reduced_chi2) * UNIT_ERRORS)
    assert found.widened_errors == found.errors
    assert "independent" not in repr(found)
    assert "widened" not in repr(found)


def test_a_misfit_far_below_sigma_hardly_counts():
    found = fit(line, line(2, 1) + 1e-3 * np.sin(9 * X), LINE, sigma=1, starts=1)
    assert_allclose(values(found.widened_errors), UNIT_ERRORS, rtol=1e-3)
    assert "independent" not in repr(found)
    assert "widened" not in repr(found)


def test_a_greek_key_prints_in_the_encoding_of_windows():
    found = fit(lambda a, b: {"Ψ": line(a, b)}, {"Ψ": line(2, 1) + wandering(0.8, 500)}, LINE, starts=1)
    assert b"y['Psi'] are not independent" in repr(found).encode("cp1252")
    assert any("y['Ψ']" in note for note in found.notes)


def test_no_error_becomes_smaller():
    signs = (-1.0) ** np.arange(500)
    found = fit(lambda c: c * signs, wandering(0.8, 500), LEVEL, sigma=1, starts=1)
    assert_allclose(found.widened_errors["c"], 1 / np.sqrt(500))


def test_a_minimum_is_a_rival_if_the_correlated_noise_could_hide_its_excess():
    def model(c):
        return c**2 * X + 0.25 * jnp.tanh(5 * c) * (1 - X)

    noise = wandering(0.9, 500)
    noise -= DESIGN @ np.linalg.lstsq(DESIGN, noise)[0]
    shuffled = np.random.default_rng(0).permutation(noise)
    shuffled -= DESIGN @ np.linalg.lstsq(DESIGN, shuffled)[0]
    space = {"c": Parameter(-5, 5)}
    assert not fit(model, model(2.0) + 0.6 * shuffled, space, starts=2).rivals
    (rival,) = fit(model, model(2.0) + 0.6 * noise, space, starts=2).rivals
    assert rival.parameters["c"] < 0
    assert rival.value > 0.1 * 500  # more than a tenth of χ², which would make it a rival anyway
