import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from jtmm import Chi2, Layer, Stack, deg, nm

GENERAL = np.random.default_rng(0).normal(size=(3, 3, 3, 2)) @ [1, 1j]


def dense(chi2):
    """The tensor as an array, with any batch axes last."""
    elements = np.array(
        np.broadcast_arrays(*(chi2.elements.get(i + j + k, 0) for i in "xyz" for j in "xyz" for k in "xyz"))
    )
    return elements.reshape(3, 3, 3, *elements.shape[1:])


def turned(d, axis, angle):
    matrix = Rotation.from_euler(axis, angle).as_matrix()
    return np.einsum("ia,jb,kc,abc->ijk", matrix, matrix, matrix, d)


def test_a_voigt_table_gives_the_textbook_polarisation():
    table = GENERAL.ravel()[:18].reshape(3, 6)
    x, y, z = E = np.array([0.3, -1.1j, 0.7 + 0.2j])
    want = table @ [x * x, y * y, z * z, 2 * y * z, 2 * x * z, 2 * x * y]
    named = {f"d{row + 1}{column + 1}": d for (row, column), d in np.ndenumerate(table)}
    for chi2 in (Chi2.from_tensor(table), Chi2(**named), Chi2(*table.ravel())):
        assert_allclose(dense(chi2) @ E @ E, want, rtol=1e-14)
        assert_array_equal(dense(chi2), dense(chi2).swapaxes(1, 2))


def test_a_general_tensor_keeps_the_order_of_its_indices():
    assert_array_equal(dense(Chi2.from_tensor(GENERAL)), GENERAL)


def test_only_the_given_elements_are_stored_and_a_given_zero_is_one():
    assert Chi2(d33=0, d15=1e-12).elements == {"zzz": 0, "xxz": 1e-12, "xzx": 1e-12}


@pytest.mark.parametrize("axis", "xyz")
def test_rotation_agrees_with_rotation_matrices(axis):
    assert_allclose(dense(Chi2.from_tensor(GENERAL).rotated(axis, 0.7)), turned(GENERAL, axis, 0.7), atol=1e-14)


@pytest.mark.parametrize(("before", "axis", "after"), [("d22", "x", "d33"), ("d33", "y", "d11"), ("d11", "z", "d22")])
def test_rotation_is_right_handed(before, axis, after):
    assert_allclose(dense(Chi2(**{before: 1}).rotated(axis, 90 * deg)), dense(Chi2(**{after: 1})), atol=1e-15)


def test_tensors_and_angles_broadcast():
    got = dense(Chi2.from_tensor([GENERAL, 2j * GENERAL]).rotated("z", np.array([[0.1], [0.5], [2.0]])))
    assert got.shape == (3, 3, 3, 3, 2)
    assert_allclose(got[..., 2, 1], turned(2j * GENERAL, "z", 2.0), atol=1e-14)


def test_a_rotation_is_differentiable():
    slope = jax.jit(jax.grad(lambda angle: Chi2(d33=1).rotated("y", angle).elements["xxx"].real))(0.4)
    assert_allclose(slope, 3 * np.sin(0.4) ** 2 * np.cos(0.4), rtol=1e-14)


def test_a_reversed_stack_is_turned_half_a_turn_about_y():
    crystal = Layer(2.0, 50 * nm, name="crystal", chi2=Chi2.from_tensor(GENERAL))
    stack = Stack([Layer(1.0, name="air"), crystal, Layer(1.3, 70 * nm), Layer(1.5, name="glass")])
    layers = stack.reversed().layers
    assert [layer.name for layer in layers] == ["glass", None, "crystal", "air"]
    assert [layer.thickness for layer in layers] == [None, 70 * nm, 50 * nm, None]
    assert_allclose(dense(layers[2].chi2), turned(GENERAL, "y", np.pi), atol=1e-14)
    assert_array_equal(dense(stack.reversed().reversed().layers[1].chi2), GENERAL)
    assert_array_equal(dense(stack.layers[1].chi2), GENERAL)
