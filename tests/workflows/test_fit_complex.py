"""Fits to complex data, whose real and imaginary parts are two residuals."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import compilations

from jtmm import Layer, Parameter, PlaneWave, Stack, fit, nm, plot, solve

X = np.linspace(-5, 5, 40)
LINE = 1 / (X - 1j)
SPACE = {"strength": Parameter(-10, 10, 1), "background": Parameter(-10, 10, 0)}


def noise(seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, X.size))
    return real + 1j * imaginary


def resonance(strength, background):
    return strength * LINE + background


def values(mapping):
    return np.array(list(mapping.values()))


Y = resonance(-3, 0.5) + 0.1 * noise(0)


@pytest.mark.parametrize("sigma", [None, 0.2, 0.2 + 0.02 * X], ids=["none", "number", "array"])
def test_a_complex_line_matches_the_normal_equations(sigma):
    weights = np.ones(40) / (1 if sigma is None else sigma)
    design = np.stack([LINE, np.ones(40)], axis=1) * weights[:, None]
    covariance = np.linalg.inv((design.conj().T @ design).real)
    expected = covariance @ (design.conj().T @ (weights * Y)).real
    reduced_chi2 = (abs(weights * Y - design @ expected) ** 2).sum() / (2 * 40 - 2)
    if sigma is None:
        covariance *= reduced_chi2

    found = fit(resonance, Y, SPACE, sigma=sigma, starts=1)
    assert_allclose(values(found.parameters), expected, rtol=1e-7)
    assert_allclose(values(found.errors), np.sqrt(covariance.diagonal()))
    assert_allclose(found.reduced_chi2, reduced_chi2)
    assert_array_equal(found.y, Y)
    assert_allclose(found.prediction, resonance(**found.parameters))
    assert_array_equal(found.residuals, found.y - found.prediction)
    assert_allclose(found.sigma, np.sqrt(reduced_chi2) if sigma is None else sigma)
    assert (found.sigma.shape, found.sigma.dtype, found.points) == ((40,), float, 40)


def test_a_search_finds_a_resonance_with_its_sign():
    def lorentzian(strength, centre):
        return strength / (centre - X - 0.4j)

    found = fit(lorentzian, lorentzian(-7.0, 1.3), {"strength": Parameter(-20, 20), "centre": Parameter(-5, 5)})
    assert_allclose(values(found.parameters), [-7, 1.3])


def test_plain_calls_and_the_compiled_model_agree():
    light = PlaneWave(np.linspace(400, 800, 40) * nm, polarization="s")

    def reflection(thickness, index):
        return solve(Stack([Layer(1.0), Layer(index, thickness), Layer(1.5)]), light).amplitude("reflected")[..., 0]

    y = np.asarray(reflection(80 * nm, 2.2))
    y = y + 1e-3 * abs(y).max() * noise(1)
    space = {"thickness": Parameter(10 * nm, 200 * nm, 70 * nm), "index": Parameter(1.5, 3, 2)}
    with compilations() as seen:
        plain = fit(reflection, y, space, starts=1)
    assert not seen
    compiled = fit(reflection, y, space, starts=1)
    assert (abs(values(plain.parameters) - [80 * nm, 2.2]) < 3 * values(plain.errors)).all()
    assert_allclose(values(plain.parameters), values(compiled.parameters), rtol=1e-6)
    assert_allclose(values(plain.errors), values(compiled.errors), rtol=1e-5)
    with pytest.raises(TypeError, match="prediction of y is complex"):  # the program for complex data is not reused
        fit(reflection, y.real, space, starts=1)


def test_nan_in_either_part_is_a_gap():
    y = Y.copy()
    y[0] = complex(np.nan, 50)
    y[1] = complex(50, np.nan)
    expected = fit(lambda **given: resonance(**given)[2:], Y[2:], SPACE, starts=1)
    for gappy in (y, list(y), np.ma.masked_array(Y, np.isnan(y))):
        found = fit(resonance, gappy, SPACE, starts=1)
        assert_allclose(values(found.parameters), values(expected.parameters), rtol=1e-7)
        assert_allclose(values(found.errors), values(expected.errors))
        assert_array_equal(np.isnan(found.residuals), np.isnan(y))
        assert (found.points, found.gaps) == (38, 2)


def test_real_and_complex_sets_keep_their_forms():
    def model(strength, background):
        return {"map": resonance(strength, background).reshape(5, 8), "angle": strength * X, "one": 1j * background}

    y = model(-3.0, 0.5)
    y["angle"] = y["angle"] % 360
    found = fit(model, y, SPACE, sigma=0.1, period={"angle": 360}, starts=1)
    assert_allclose(values(found.parameters), [-3, 0.5])
    for key, measured in y.items():
        assert_array_equal(found.y[key], measured, strict=True)
        assert_allclose(found.residuals[key], np.zeros_like(measured), atol=1e-9)
        assert found.residuals[key].dtype == found.prediction[key].dtype == np.asarray(measured).dtype


def test_a_real_model_has_no_imaginary_part_and_is_remarked_on():
    found = fit(lambda level: level * np.ones(40), Y, {"level": Parameter(-10, 10, 0)}, starts=1)
    assert_allclose(found.parameters["level"], Y.real.mean())
    assert_array_equal(found.residuals.imag, Y.imag)
    assert "the model is real" in repr(found)
    assert "the model is real" not in repr(fit(resonance, Y, SPACE, starts=1))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"period": 360}, ValueError, "period applies to y, which is complex"),
        ({"y": {"u": Y.real, "v": Y}, "period": 360}, ValueError, r"period applies to y\['v'\].*as a dict"),
        ({"y": abs(Y)}, TypeError, "prediction of y is complex, but it must be real, as y is"),
        ({"sigma": 0.1 + 0.1j}, TypeError, "sigma must be real.*both parts"),
        ({"y": Y + complex(0, np.inf)}, ValueError, "mark a gap with NaN"),
        ({"y": Y[:20]}, ValueError, r"shape \(40,\) for y, which has the shape \(20,\)"),
    ],
)
def test_wrong_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        fit(**{"model": resonance, "y": Y, "parameters": SPACE} | changes)


def test_the_figure_shows_both_parts():
    found = fit(resonance, Y, SPACE, sigma=0.1, starts=1)
    ax = plot.fit(X, found)
    plt.close(ax.figure)
    drawn = [Y.real, found.prediction.real, Y.imag, found.prediction.imag]
    assert_allclose([line.get_ydata() for line in ax.lines], drawn, atol=1e-12)
    misfits = [line.get_ydata() for line in ax.child_axes[0].lines[:2]]
    assert_allclose(misfits, [found.residuals.real / 0.1, found.residuals.imag / 0.1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["real part", "imaginary part"]
