import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm.workflows.parameters import Box, Parameter
from jtmm.workflows.search.descent import descend
from jtmm.workflows.search.problem import Problem
from jtmm.workflows.search.ridges import beyond_passes
from jtmm.workflows.search.screening import screen


def summits_beyond(crest):
    """The x of each summit that is found from the one at x = 0.3, on a thin curved ridge."""

    def ridge(x, y):
        return crest(x) / (1 + ((y - 0.2 - 0.3 * x**2) / 1e-3) ** 2)

    problem = Problem(ridge, (), Box.of({"x": Parameter(0, 1), "y": Parameter(0, 1)}), sign=-1.0, may_be_plain=True)
    summit = problem.sample(np.array([0.3, 0.227]))
    merit = screen(problem, 64, seed=0).merit(summit)
    return [descend(problem, merit, start, 200)[0].point[0] for start in beyond_passes(problem, merit, summit)]


def hill(x, centre):
    return jnp.exp(-(((x - centre) / 0.07) ** 2))


@pytest.mark.parametrize("hidden", [False, True])
def test_the_walk_crosses_a_pass_even_if_it_is_nan(hidden):
    def crest(x):
        return (hill(x, 0.3) + 2 * hill(x, 0.6)) * jnp.where(hidden & (abs(x - 0.45) < 0.08), jnp.nan, 1)

    assert_allclose(summits_beyond(crest), [0.6], atol=1e-4)


def test_a_single_summit_gives_no_further_start():
    assert summits_beyond(lambda x: hill(x, 0.3)) == []
