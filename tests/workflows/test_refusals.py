"""A workflow that meets points which a solver refuses says why. Only those of a beam each get a plain call."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtmm import (
    Chi2,
    Layer,
    Parameter,
    PlaneWave,
    Stack,
    fit,
    maximize,
    minimize,
    mm,
    nm,
    robust,
    shg,
    sweep,
    synthesize,
)
from jtmm.numerics.checks import is_visible, nan_where, require
from jtmm.numerics.witness import note_solver

LINE = {"x": Parameter(0, 1)}


class Solver:
    """`x`, as a solver would give it that refuses beyond 0.6. For a beam, a traced call is also NaN where `short`."""

    def __init__(self, beam, short=lambda x: x < -1):
        self.beam = beam
        self.short = short
        self.refusals = 0

    def __call__(self, x):
        note_solver(is_seen=is_visible(x), refinable=self.beam, samples_light=self.beam)
        if is_visible(x):
            self.refusals += int(x > 0.6)
        else:
            x = nan_where(x, self.short(x))
        return require(x, x <= 0.6, lambda bad: f"{bad:.1%} is too strong.")


@pytest.fixture(params=["plane wave", "beam"])
def solver(request):
    return Solver(request.param == "beam")


def test_a_sweep_of_the_harmonic_says_where_the_pump_is_too_strong():
    def harmonic(length):
        stack = Stack([Layer(2.2), Layer(2.2, length, chi2=Chi2(d22=25e-12)), Layer(2.2)])
        return shg(stack, PlaneWave(1064 * nm, polarization="s", intensity=1e12)).transmitted

    with pytest.warns(RuntimeWarning, match="2 of the sweep's 4.*thickness -.*Another cause.*strong=False"):
        sweep(harmonic, {"length": np.array([-1, 0.01, 0.1, 5]) * mm})


@pytest.mark.parametrize("constraints", [[], [lambda x: 0.9 - x]])
def test_a_search_does_not_converge_against_the_limit(solver, constraints):
    with pytest.warns(RuntimeWarning, match="(?s)no optimum.*too strong") as told:
        best = maximize(solver, LINE, constraints=constraints, starts=2)
    assert "samples" not in str(told[0].message)
    assert best.status == "stopped by NaN"
    assert_allclose(best.value, 0.6, rtol=1e-3)
    assert solver.beam or solver.refusals < 10


def test_a_search_and_a_fit_tell_of_a_refused_region_far_from_their_answer(solver):
    with pytest.warns(RuntimeWarning, match="may have missed.*too strong"):
        best = minimize(lambda x: (solver(x) - 0.2) ** 2, LINE, starts=1)
    with pytest.warns(RuntimeWarning, match="may have missed.*too strong"):
        fitted = fit(solver, 0.2, LINE, sigma=0.1, starts=1)
    assert best.status == fitted.status == "converged"
    assert solver.beam or solver.refusals < 20


def test_a_fit_does_not_converge_against_the_limit(solver):
    with pytest.warns(RuntimeWarning, match="(?s)not be a minimum.*too strong"):
        assert fit(solver, 0.8, {"x": Parameter(0, 1, 0.1)}, sigma=0.1, starts=1).status == "stopped by NaN"
    assert solver.refusals < 60  # a first local fit calls plainly, for a plane wave too


def test_refusal_everywhere_is_an_error_with_the_cause(solver):
    with pytest.raises(ValueError, match="too strong"):
        maximize(solver, {"x": Parameter(0.7, 1)}, starts=1)
    with pytest.raises(ValueError, match="too strong"):
        fit(solver, 0.8, {"x": Parameter(0.7, 1, 0.8)}, sigma=0.1, starts=1)


def test_a_synthesis_does_not_converge_against_the_limit():
    solver = Solver(beam=False)

    def negative_depth(stack):
        return -solver(sum(layer.thickness for layer in stack.layers[1:-1]) / (100 * nm))

    start = Stack([Layer(1.0), Layer(2.0, 20 * nm), Layer(1.5)])
    with pytest.warns(RuntimeWarning, match="(?s)no optimum.*too strong"):
        assert synthesize(negative_depth, start, [2.0], thinnest=10 * nm, most_layers=1).status == "stopped by NaN"


@pytest.mark.parametrize("hiding", [jax.jit, lambda function: lambda x: jax.vmap(function)(x[None])[0]])
def test_a_transform_inside_the_function_does_not_silence_a_refusal(hiding):
    hidden = hiding(Solver(beam=False))
    with pytest.warns(RuntimeWarning, match="`jax.jit`.*`strong`"):
        minimize(lambda x: (hidden(x) - 0.2) ** 2, LINE, starts=1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stored", [False, True])
def test_a_sweep_of_a_beam_mends_what_it_can(order, stored, tmp_path):
    solver = Solver(beam=True, short=lambda x: x > 0.4)
    checkpoint = None
    if stored:  # It makes for many small blocks.
        checkpoint = tmp_path
    x = np.linspace(0.001, 1, 400)[::order]
    with pytest.warns(RuntimeWarning, match="160 of the sweep's 400.*too strong"):
        values = sweep(solver, {"x": x}, checkpoint=checkpoint)
    assert_array_equal(values, np.where(x > 0.6, np.nan, x))
    assert solver.refusals == 160


def test_a_refused_region_of_plane_waves_costs_a_few_calls():
    solver = Solver(beam=False)
    axis = np.linspace(0, 1, 60)
    with pytest.warns(RuntimeWarning, match="too strong"):
        assert sweep(lambda x, y: solver(x + y), {"x": axis, "y": axis}).attrs["failed"] > 2500
    assert solver.refusals <= 5


def test_a_mean_and_its_plain_gradient_raise_the_refusal(solver):
    mean = robust(lambda x: solver(x), {"x": 0.05}, draws=8)
    for function in (mean, jax.grad(mean)):
        with pytest.raises(ValueError, match="too strong"):
            function(0.5)
