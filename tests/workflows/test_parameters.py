import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtmm.workflows.parameters import Box, Parameter, split


def test_bounds_and_start_broadcast_and_are_copies():
    low = np.zeros(3)
    parameter = Parameter(low, 2, start=1)
    low[0] = 5
    assert_array_equal([parameter.low, parameter.high, parameter.start], [[0] * 3, [2] * 3, [1] * 3])
    assert not parameter.low.flags.writeable
    assert repr(Parameter(0, 2.5)) == "Parameter(0., 2.5)"


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((2, 1), ValueError, "low is 2 and its high is 1"),
        (([0, 1.5], 1), ValueError, "low < high"),
        ((0, np.inf), ValueError, "high is inf"),
        ((np.nan, 1), ValueError, "low is nan"),
        ((0, 1, 3), ValueError, "start is 3"),
        ((np.zeros(2), np.ones(3)), ValueError, "broadcast"),
        ((np.zeros(0), 1), ValueError, "no unknown"),
        ((0, 1j), TypeError, "high must be real"),
        ((np.float32(0), 1), TypeError, "float32"),
        (("0", 1), TypeError, "low must be a number"),
    ],
)
def test_bad_parameters_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        Parameter(*arguments)


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ([Parameter(0, 1)], TypeError, "must be a dict"),
        ({}, ValueError, "empty"),
        ({"x": (0, 1)}, TypeError, r"parameters\['x'\]"),
        ({1: Parameter(0, 1)}, TypeError, "string"),
    ],
)
def test_bad_dicts_are_refused(parameters, error, message):
    with pytest.raises(error, match=message):
        Box.of(parameters)


def test_the_box_never_rounds_past_a_bound():
    low, high = np.sort(np.random.default_rng(0).normal(size=(2, 1000)), axis=0)
    box = Box.of({"x": Parameter(low, high)})
    assert_array_equal(box.vector(np.zeros(1000)), low)
    assert_array_equal(box.vector(np.ones(1000)), high)
    vectors = box.vector(np.array([[-1], [1e-17], [1 - 1e-16], [2]]))
    assert ((low <= vectors) & (vectors <= high)).all()


def test_the_box_keeps_names_shapes_and_starts():
    box = Box.of({"b": Parameter(np.zeros((2, 2)), 4), "a": Parameter(1, 3, start=2.5)})
    parameters = box.parameters(box.start)
    assert list(parameters) == ["b", "a"]
    assert type(parameters["a"]) is float
    assert parameters["a"] == 2.5
    assert_array_equal(parameters["b"], np.full((2, 2), 2.0), strict=True)


def test_the_mapping_has_its_whole_derivative_on_a_bound():
    box = Box.of({"a": Parameter(1, 3), "b": Parameter(0, 5)})
    gradient = jax.grad(lambda point: sum(split(box.vector(point), box.layout).values()))(jnp.array([0.0, 1.0]))
    assert_allclose(gradient, [2, 5])
