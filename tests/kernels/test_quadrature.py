import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtmm.kernels.quadrature import corrections

SIZE, FAR = 801, 1e9
NODES = np.arange(SIZE)


def weights(first, second=FAR):
    return 1 + np.asarray(jax.jit(corrections, static_argnums=0)(SIZE, np.array([first, second], float)))


def branch(position, side, power, width):
    """s^power exp(−s²) on one side of a branch point, with s in units of `width` steps, and its integral."""
    s = side * (NODES - position) / width
    return np.where(s > 0, abs(s) ** power * np.exp(-(s**2)), 0), width * math.gamma((power + 1) / 2) / 2


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("power", [-0.5, 0, 0.5, 1])
def test_each_half_power_is_integrated_wherever_the_branch_point_lies(power, side):
    for position in 400 + np.array([1e-6, 0.01, 0.25, 0.5, 0.77, 1 - 1e-6]):
        values, integral = branch(position, side, power, 60)
        assert_allclose(weights(position) @ values, integral, rtol=1e-4)


def orders(errors):
    """How fast errors fall with each halving of the step."""
    return -np.diff(np.log2(np.abs(errors)), axis=0)


@pytest.mark.parametrize(("position", "power"), [(20.3, -0.5), (20, 0.5)], ids=["between nodes", "on a node"])
def test_the_order_of_convergence(position, power):
    """The first term that is left is s^(power + 2), so the corrections gain two orders over the plain sum."""
    errors = []
    for width in (60, 120):
        values, integral = branch(position, 1, power, width)
        errors.append([weights(position) @ values / integral - 1, values.sum() / integral - 1])
    assert_allclose(orders(errors), [[power + 3, power + 1]], atol=0.15)


def test_two_branch_points_bound_a_semicircle():
    """The first term that is left at each end is s^(3/2), and that of the plain sum is √s."""
    errors = []
    for radius in (150.45, 300.45):
        values = np.sqrt(np.maximum(radius**2 - (NODES - 400.2) ** 2, 0))
        errors.append(
            np.array([weights(400.2 - radius, 400.2 + radius) @ values, values.sum()]) * 2 / np.pi / radius**2
        )
    assert_allclose(orders(np.array(errors) - 1), [[2.5, 1.5]], atol=0.15)


def test_branch_points_outside_the_grid_have_no_effect():
    assert_array_equal(weights(-4.5, SIZE + 3.5), 1)
    assert_array_equal(weights(-np.inf, np.inf), 1)


def test_a_branch_point_near_an_end_does_not_wrap_around():
    assert_array_equal(np.flatnonzero(weights(0.5) != 1), range(5))
    assert_array_equal(np.flatnonzero(weights(SIZE - 1.5) != 1), range(SIZE - 5, SIZE))
