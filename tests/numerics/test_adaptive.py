import jax
import numpy as np
from numpy.testing import assert_allclose

from jtmm.numerics.adaptive import Integral, integrated
from jtmm.numerics.arrays import in_numpy, xp


def area(centre, width, room=128):
    """That under a Lorentzian between 0 and 1, and whether it is wrong."""

    def peak(x, parameters):
        centre, width = parameters
        return (width / ((x - centre) ** 2 + width**2))[None]

    integral = Integral(peak, lambda total: 1e-6 * xp.abs(total), lambda total: 1e-2 * xp.abs(total), np.zeros(1), 1)
    value, is_wrong = integrated(integral, (centre, width), room)
    return value[0], is_wrong[0]


def exact(centre, width):
    return np.arctan((1 - centre) / width) + np.arctan(centre / width)


def test_numpy_takes_the_panels_that_a_peak_needs():
    with in_numpy():
        assert_allclose(area(0.3, 1e-8), [exact(0.3, 1e-8), False], rtol=1e-7)


def test_jax_gives_a_slope_unless_rounding_hides_it_and_knows_when_it_has_no_room():
    compiled = jax.jit(jax.value_and_grad(area, has_aux=True), static_argnums=2)
    (value, is_wrong), slope = compiled(0.3, 1e-3, 128)
    assert not is_wrong
    assert_allclose([value, slope], [exact(0.3, 1e-3), 1e-3 / 0.3**2 - 1e-3 / 0.7**2], rtol=1e-4)
    (value, is_wrong), slope = compiled(0.3, 1e-9, 128)
    assert_allclose([value, is_wrong, slope], [np.pi, False, np.nan], rtol=1e-6)
    assert jax.jit(area, static_argnums=2)(0.3, 1e-9, 16)[1]
