"""The gradient of a turned crystal's harmonic, against differences of plain values."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import central_difference

import jtmm
from jtmm import Birefringent, Chi2, Layer, PlaneWave, Stack, nm, um

CHI2 = Chi2(d11=25e-12, d12=4e-12, d26=4e-12, d33=9e-12)


def harmonic(x):
    """`x` holds the thickness in µm, the turns about y and z, and β."""
    film = Layer(Birefringent(1.6, 1.5, 1.5), x[0] * um, chi2=CHI2).rotated("y", x[1]).rotated("z", x[2])
    stack = Stack([Layer(1.8), film, Layer(1.45, 2 * um), Layer(3.5)])
    return jtmm.shg(stack, PlaneWave(1064 * nm, beta=x[3], polarization="p")).reflected


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "traced"])
def test_slopes_at_any_turn_along_the_optic_axis_and_where_a_wave_grazes(transform):
    gradient = transform(jax.grad(harmonic))
    for x in np.array([[0.5, 0.3, 0.4, 0.7], [3.0, np.pi / 2, 0.0, 0.0], [0.5, 0.3, 0.4, 1.5]]):
        want = [central_difference(lambda step: harmonic(x + step * axis), 0.0, 1e-3) for axis in np.eye(4)]  # noqa: B023
        assert_allclose(gradient(x), want, rtol=1e-4, atol=1e-5 * np.abs(want).max())
