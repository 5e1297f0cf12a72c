"""Every quantity of a beam has the gradient that finite differences give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import central_difference

from jtmm import (
    Beam,
    Chi2,
    Gaussian,
    HermiteGaussian,
    Layer,
    Sampled,
    Stack,
    Tukey,
    dfg,
    mm,
    nm,
    solve,
    um,
)

# Relative changes of the waist, the focus along x and z, the angle, a thickness and an extinction.
START = np.ones(6)
X = np.linspace(-40, 40, 81) * um
PROFILES = {
    "Hermite-Gaussian": lambda waist: HermiteGaussian(waist, 2),
    "Tukey": lambda waist: Tukey(4 * waist, 0.8 * waist / (8 * um)),
    "sampled": lambda waist: Sampled(X, jnp.exp(-((X / waist) ** 2) * (1 + 0.5j))),
}


def problem(x, profile=Gaussian):
    waist, along, depth, angle, thickness, loss = x
    stack = Stack([Layer(1.0), Layer(2.1 + 0.1j * loss, thickness * 400 * nm, chi2=Chi2(d22=1e-12)), Layer(1.5)])
    focus = 3 * um * along, 20 * um * depth
    return stack, Beam(800 * nm, profile(8 * um * waist), angle=0.5 * angle, polarization="s", height=mm, focus=focus)


def local(result):
    fields = result.fields(150 * nm, -5 * um)
    return [
        fields.E[1].real,
        fields.H[0].imag,
        fields.enhancement,
        result.power(-2 * um, (-7 * um, 4 * um), "backward"),
    ]


def assert_gradients(quantities):
    """The gradient of a random mix of the quantities' relative changes. They are as accurate as the values."""
    function = jax.jit(
        jax.value_and_grad(lambda x, weights: (weights @ (values := jnp.stack(quantities(x))), values), has_aux=True)
    )
    (_, values), _ = function(START, np.ones(len(jax.eval_shape(quantities, START))))
    weights = np.random.default_rng(0).uniform(0.5, 1, len(values)) / np.asarray(values)
    want = [central_difference(lambda t, e=e: function(START + t * e, weights)[0][0], 0, 1e-4) for e in np.eye(6)]
    assert (np.abs(want) > 1e-3).all()
    assert_allclose(function(START, weights)[1], want, rtol=0, atol=3e-4)


def test_the_field_of_a_wide_beam_by_its_angle():
    """The spectrum moves by its own width in a ten-thousandth of a radian, and the field hardly at all."""

    def field(angle):
        beam = Beam(800 * nm, Gaussian(2 * mm), angle=angle, polarization="s")
        return solve(Stack([Layer(1.0), Layer(1.5)]), beam).fields(150 * nm, 0.4 * mm).enhancement

    assert_allclose(jax.jit(jax.grad(field))(0.5), central_difference(field, 0.5, 1e-3), rtol=1e-3)


def test_a_pump():
    def quantities(x):
        result = solve(*problem(x), rtol=1e-6)
        return [result.R, result.A[0], *local(result)]

    assert_gradients(quantities)


@pytest.mark.parametrize("name", PROFILES)
def test_each_profile(name):
    assert_gradients(lambda x: [solve(*problem(x, PROFILES[name])).power(1 * um, (-7 * um, 4 * um))])


def test_the_light_that_two_beams_generate():
    def quantities(x):
        second = Beam(1300 * nm, Gaussian(12 * um), angle=0.6, polarization="s", height=mm)
        result = dfg(*problem(x), second, samples=96, rtol=None)
        return [result.outcoupling, result.reflected, *local(result)]

    assert_gradients(quantities)
