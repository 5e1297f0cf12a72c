"""Workflows call a function of a beam plainly: throughout, or where the compiled function leaves NaN."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import beam, compilations, film, layered, wave

from jtmm import Cauchy, Parameter, ellipsometry, fit, maximize, minimize, mm, nm, robust, solve, sweep, um
from jtmm.numerics.checks import SamplingError, is_visible, nan_where
from jtmm.numerics.witness import Witness, note_solver
from jtmm.workflows.draws import normal_rule
from jtmm.workflows.plain import PlainCalls
from jtmm.workflows.search import screening
from jtmm.workflows.sweeping import checkpoint

LINE = {"x": Parameter(0, 1)}
AXES = {"x": np.linspace(0, 1, 101)}
DEPTHS = np.array([0.5, 1, 3, 5]) * mm


def plate(depth, index=1.5, beta=0.6):
    """Beyond 2 mm, the echoes walk off too far for the first sampling."""
    return solve(layered([1.0, index, 1.0], [depth]), beam(1 * um, 10 * um, beta, "s"))


def solver(x, short=lambda x: x > 0.5, slope_short=lambda x: False, hopeless=lambda x: False, samples_light=False):
    """`x`, as a solver with a beam would give it, which compiles in no time."""
    note_solver(is_seen=is_visible(x), refinable=True, samples_light=samples_light)
    if is_visible(x):
        if hopeless(x):
            raise SamplingError("it would need too many.")
        warnings.warn("The pump is depleted.", RuntimeWarning, stacklevel=1)
        return x
    guarded = jax.custom_jvp(lambda x: nan_where(x, short(x)))
    guarded.defjvps(lambda dx, _, x: nan_where(dx, short(x) | slope_short(x)))
    return guarded(x)


def always(x):
    return x < 9


def never(x):
    return x > 9


@pytest.fixture
def plain_calls(monkeypatch):
    """The points at which workflows have made a plain call."""
    seen = []
    at = PlainCalls.at

    def counted(calls, place, *others):
        seen.append(place.tolist())
        return at(calls, place, *others)

    monkeypatch.setattr(PlainCalls, "at", counted)
    return seen


def test_the_slope_in_a_thick_plates_index_is_checked_apart_from_that_in_its_loss():
    def reflected(index):
        return plate(4 * mm, index).R

    # The echoes do not overlap, so their powers add: R = 2r²/(1 + r²).
    def apart(index):
        r = (0.8 - (q := (index**2 - 0.36) ** 0.5)) / (0.8 + q)
        return 2 * r**2 / (1 + r**2)

    for derivative in (jax.jacfwd, jax.grad):
        assert_allclose(derivative(reflected)(1.47), jax.grad(apart)(1.47), rtol=1e-2)


def test_a_sweep_of_a_thick_plate_has_no_holes(plain_calls):
    def powers(depth):
        result = plate(depth, 1.5 + 1e-6j)
        return {"R": result.R, "A": result.A, "bright": result.T > 0.5}

    found = sweep(powers, {"depth": DEPTHS})
    assert (plain_calls, found.attrs["failed"]) == ([[2], [3]], 0)
    for name, values in powers(DEPTHS).items():
        assert_allclose(found[name], values, rtol=1e-6, strict=True)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda depth: solve(layered([1.0, 1.5, 1.0], [depth - 2 * mm]), wave()).R, "has the thickness -0.0015"),
        (
            lambda depth: solve(layered([1.0, 1.5, 1.0], [depth]), beam(1 * um, 10 * um, 0.6, "s"), samples=1024).R,
            "SamplingError.*Give more samples",
        ),
    ],
)
def test_nan_that_no_solver_may_refine_is_explained_and_not_mended(function, cause, plain_calls):
    with pytest.warns(RuntimeWarning, match=f"2 of the sweep's 4 points.*{cause}"):
        sweep(function, {"depth": DEPTHS})
    assert len(plain_calls) == 2


def test_a_sweep_reports_once_what_it_cannot_mend():
    with pytest.warns(RuntimeWarning, match=r"10 of the.*x=0.91.*SamplingError: it would need too many") as told:
        found = sweep(lambda x: solver(x, hopeless=lambda x: x > 0.905), AXES)
    assert len(told) == 1
    assert_array_equal(found[:91], AXES["x"][:91])


def test_an_inner_jit_is_tried_once_and_reported(plain_calls):
    inner = jax.jit(lambda x: solver(x))
    for _ in range(2):  # The second time, JAX does not run the function that it has traced.
        with pytest.warns(RuntimeWarning, match=r"50 of the.*`jax.jit`.*samples="):
            sweep(lambda x: inner(x), AXES)
    assert len(plain_calls) <= 6
    with pytest.warns(RuntimeWarning, match=r"a plain call failed.*`jax.jit`.*samples="):
        minimize(jax.jit(lambda x: (solver(x) - 0.2) ** 2), LINE, starts=1)
    with pytest.warns(RuntimeWarning, match=r"8 draws is NaN.*`jax.jit`.*samples="):
        assert np.isnan(robust(jax.jit(lambda x: solver(x)), {"x": 0.1}, draws=8)(0.5))


def test_mended_points_are_stored_and_checked(tmp_path, plain_calls):
    def function(x):
        return {"value": solver(x), "row": x * jnp.arange(3)}

    whole = sweep(function, AXES, checkpoint=tmp_path)
    plain_calls.clear()
    assert sweep(function, AXES, checkpoint=tmp_path).equals(whole)
    assert 0 < len(plain_calls) <= 8
    with pytest.raises(ValueError, match="another function"):  # It differs in the mended points alone.
        sweep(lambda x: function(x * 1.01 if is_visible(x) else x), AXES, checkpoint=tmp_path)


@pytest.mark.parametrize("edge", [0.3, 0.5, 0.7])
def test_the_holes_of_an_older_checkpoint_are_filled(edge, tmp_path, monkeypatch, plain_calls):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_release", lambda: "older")
        with pytest.warns(RuntimeWarning, match="points failed"):
            sweep(lambda x: nan_where(x, x > edge), AXES, checkpoint=tmp_path)
    for _ in range(2):
        plain_calls.clear()
        assert_array_equal(sweep(lambda x: solver(x), AXES, checkpoint=tmp_path), AXES["x"])
    assert len(plain_calls) <= 8


@pytest.mark.parametrize("trouble", [{}, {"short": always}, {"short": never, "slope_short": always}])
def test_a_search_finds_an_optimum_whose_value_or_slope_is_nan(trouble, plain_calls):
    def peak(x):
        return 1 - (solver(x, **trouble) - 0.8) ** 2

    best, calls = maximize(peak, LINE, starts=2), plain_calls.copy()
    assert_allclose(best.parameters["x"], 0.8, rtol=1e-6)
    assert best.status == "converged"
    assert len(calls) < 200
    maximize(peak, LINE, starts=2)
    assert plain_calls == 2 * calls


def test_a_constraint_is_mended():
    best = maximize(lambda x: x, LINE, constraints=[lambda x: 0.8 - solver(x)], starts=1)
    assert_allclose(best.value, 0.8, rtol=1e-6)


def test_screening_mends_a_bounded_number_of_points():
    points = np.random.default_rng(0).random((1000, 1))
    outputs = screening.mend_some(lambda point: -point, points, np.where(points > 0.5, np.nan, -points))
    mended = points[np.isfinite(outputs) & (points > 0.5)]
    assert len(mended) == screening.MENDED
    assert mended.max() > 0.9


def test_a_search_and_a_fit_report_what_they_cannot_mend():
    def function(x):
        return solver(x, hopeless=lambda x: x > 0.7)

    for run in (lambda f: minimize(lambda x: (f(x) - 0.6) ** 2, LINE), lambda f: fit(f, 0.6, LINE, sigma=1)):
        with pytest.warns(RuntimeWarning, match=r"failed at \d+ points.*SamplingError: it would") as told:
            assert_allclose(run(function).parameters["x"], 0.6, rtol=1e-6)
        assert len(told) == 1
        with pytest.raises(ValueError, match=r"at all \d+ points.*SamplingError: it would"):
            run(lambda x: solver(x, always, hopeless=always))


def test_ctrl_c_in_a_plain_call_returns_the_best_design_so_far():
    count = itertools.count()

    def interrupt(x):
        if next(count) == 5:
            raise KeyboardInterrupt

    with pytest.warns(RuntimeWarning, match="interrupted"):
        assert maximize(lambda x: solver(x, always, hopeless=interrupt), LINE, progress=True).value > 0.5


@pytest.mark.parametrize("trouble", [{"short": always}, {"short": never, "slope_short": always}])
def test_a_fit_finds_a_minimum_whose_value_or_slope_is_nan(trouble):
    places = np.arange(1.0, 5.0)
    found = fit(lambda x: solver(x, **trouble) * places, 0.8 * places, LINE, sigma=0.1, starts=2)
    assert_allclose([found.parameters["x"], found.errors["x"]], [0.8, 0.1 / np.linalg.norm(places)], rtol=1e-6)


def test_nan_in_the_gaps_of_a_fit_costs_no_plain_call(plain_calls):
    row = np.array([1, np.nan, 2])
    assert_allclose(fit(lambda x: solver(x, never) * row, 0.3 * row, LINE, starts=2).parameters["x"], 0.3)
    assert not plain_calls


@pytest.mark.parametrize("samples_light", [False, True])
def test_a_mean_is_mended_under_plain_derivatives(samples_light):
    def cubic(x, factor):
        return factor * solver(x, samples_light=samples_light) ** 3

    mean = robust(cubic, {"x": 0.1}, draws=16)
    value, slopes = jax.value_and_grad(mean, (0, 1))(0.5, 2.0)
    assert_allclose([value, *slopes], [0.28, 1.56, 0.14])
    assert_allclose(jax.jacfwd(mean)(0.5, np.array([2.0, 4.0])), [1.56, 3.12])
    assert_allclose(jax.jacrev(mean, 1)(0.5, np.array([2.0, 4.0])), 0.14 * np.eye(2))
    assert_allclose(jax.hessian(mean)(0.5, 2.0), 6)
    assert_allclose(jax.grad(lambda spread: robust(cubic, {"x": spread}, draws=16)(0.5, 2.0))(0.1), 0.6)
    assert_allclose(jax.grad(lambda a: robust(lambda x: cubic(a * x, 2.0), {"x": 0.1}, draws=16)(0.5))(1.0), 0.84)
    assert np.isnan(jax.jit(jax.grad(mean))(0.5, 2.0))


def test_a_search_mends_through_a_mean():
    best = minimize(robust(lambda x: (solver(x) - 0.5) ** 2, {"x": 0.02}, draws=8), LINE, starts=1)
    assert_allclose([best.parameters["x"], best.value], [0.5, 4e-4], rtol=1e-4)


def test_a_search_and_a_fit_of_a_plate_that_is_nan_at_every_first_sampling():
    def reflected(index):
        return plate(4 * mm, index).R

    space, measured = {"index": Parameter(1.4, 1.6)}, reflected(1.47)
    assert np.isnan(jax.jit(jax.vmap(reflected))(np.linspace(1.4, 1.6, 9))).mean() > 0.7
    best = minimize(lambda index: (reflected(index) - measured) ** 2, space, starts=2)
    assert_allclose(best.parameters["index"], 1.47, rtol=1e-4)
    assert_allclose(fit(reflected, measured, space, sigma=1e-3, starts=2).parameters["index"], 1.47, rtol=1e-4)


def test_the_gradient_of_a_mean_over_a_thick_plate():
    mean = robust(lambda depth, index: plate(depth, index).R, {"depth": 0.3 * mm}, draws=8)
    errors, weights = normal_rule(1, 8, 0)
    slopes = [jax.grad(lambda index, depth: plate(depth, index).R)(1.5, (2 + 0.3 * e) * mm) for e in errors[:, 0]]
    assert np.isnan(jax.jit(mean)(2 * mm, 1.5))
    assert_allclose(jax.grad(mean, 1)(2 * mm, 1.5), weights @ slopes, rtol=1e-2)


def coated(thickness, index=1.38):
    return solve(layered([1.0, index, 1.52], [thickness]), beam(550 * nm, 200 * um, 0.0, "s")).R


def test_a_search_of_a_beam_compiles_nothing_and_finds_the_quarter_wave():
    with compilations() as seen:
        best = minimize(coated, {"thickness": Parameter(20 * nm, 180 * nm)})
    assert not seen
    assert_allclose(best.parameters["thickness"], 550 * nm / 4 / 1.38, rtol=1e-5)
    assert best.value == coated(**best.parameters)


def test_a_search_of_a_beam_ends_on_a_bound_and_within_a_constraint():
    space = {"thickness": Parameter(20 * nm, 180 * nm), "index": Parameter(1.3, 2.0)}
    best = minimize(coated, space, constraints=[lambda thickness, index: 90 * nm - thickness], starts=1)
    assert best.on_bound == {"index": -1}
    assert_allclose(best.parameters["thickness"], 90 * nm, rtol=1e-6)


def test_the_slopes_of_a_plain_search_repeat_the_sampling_of_their_point():
    calls = PlainCalls(lambda place: plate(*place).R, Witness(solved=True, refinable=True))
    thick = np.array([4 * mm, 1.5])
    thin = np.array([1 * um, 1.5])
    assert calls.near(thick)(thick) == pytest.approx(float(plate(*thick).R), rel=1e-12)
    assert abs(calls.near(thin)(thick) / plate(*thick).R - 1) > 1e-3  # which shows that nothing was refined


COLOURS = np.linspace(400, 800, 41) * nm
FILM = {"d": Parameter(10 * nm, 200 * nm, 70 * nm), "a": Parameter(1.5, 3, 2.1), "b": Parameter(-0.2, 0.2, 0)}
TRUTH = {"d": 80 * nm, "a": 2.2, "b": 0.04}


def angles(d, a, b, substrate=1.5):
    result = ellipsometry(layered([1.0, Cauchy(a, b), substrate], [d]), COLOURS, 1.2)
    return {"psi": result.psi, "delta": result.delta}


def test_a_first_local_fit_compiles_nothing_and_has_the_errors_of_a_compiled_one():
    def model(d, a, b):
        return angles(d, a, b)

    noise = np.random.default_rng(0).normal(0, 1e-3, COLOURS.size)
    measured = {name: np.asarray(row) + noise for name, row in model(**TRUTH).items()}
    with compilations() as seen:
        first = fit(model, measured, FILM, period={"delta": 2 * np.pi}, starts=1)
    assert not seen
    second = fit(model, measured, FILM, period={"delta": 2 * np.pi}, starts=1)
    for name, error in second.errors.items():
        assert_allclose(first.parameters[name], second.parameters[name], atol=1e-3 * error)
        assert_allclose(first.errors[name], error, rtol=1e-5)


def test_a_plain_fit_knows_which_unknowns_exact_data_leave_open():
    def model(p, q, index):
        return solve(film(p * q * nm, index), wave(COLOURS)).R

    space = {"p": Parameter(5, 20, 9), "q": Parameter(5, 20, 11), "index": Parameter(1.5, 3, 2.1)}
    assert fit(model, model(10.0, 10.0, 2.0), space, starts=1).undetermined == ("p", "q")


@pytest.mark.parametrize("beyond", [0, 75 * nm], ids=["everywhere", "near the minimum alone"])
def test_repeated_fits_are_not_traced_again_unless_the_model_has_changed(beyond):
    state = {"substrate": 1.5, "traces": 0}

    def model(d, a, b):
        state["traces"] += not is_visible(d)
        return angles(d, a, b, jnp.where(d > beyond, state["substrate"], 1.5))

    def thickness():
        return fit(model, model(**TRUTH), FILM, period={"delta": 2 * np.pi}, starts=1).parameters["d"]

    assert_allclose([thickness() for _ in range(4)], 80 * nm, rtol=1e-7)
    assert state["traces"] == 1
    state["substrate"] = 1.501
    assert_allclose(thickness(), 80 * nm, rtol=1e-7)
    assert state["traces"] == 2
