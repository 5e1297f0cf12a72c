import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm.workflows.parameters import Box, Parameter
from jtmm.workflows.search.program import program_of

BOX = Box.of({"x": Parameter(0, 1)})


def test_a_function_keeps_its_program_when_only_the_bounds_change():
    def function(x):
        inner = jax.lax.cond(x > 0.5, jnp.sin, jax.nn.relu, x)  # relu has a custom derivative
        return jax.lax.scan(lambda total, weight: (total + weight * inner, None), 0.0, np.arange(3.0))[0]

    first, second = program_of(function, BOX, "f"), program_of(function, Box.of({"x": Parameter(-3, 7)}), "f")
    assert first.rows.loop is second.rows.loop
    assert first.compiled_gradient is second.compiled_gradient


@pytest.mark.parametrize("read", [lambda state: float(state[7]), lambda state: (state * jnp.ones(2000))[7]])
@pytest.mark.parametrize("wrap", [lambda inner: inner, jax.jit])
def test_a_function_whose_surroundings_changed_is_compiled_again(read, wrap):
    state = np.ones(2000)

    def function(x):
        return wrap(lambda x: x * read(state))(x)

    assert program_of(function, BOX, "f").values(np.array([[0.5]])) == 0.5
    state = state.copy()
    state[7] += 2**-50
    assert program_of(function, BOX, "f").values(np.array([[0.5]])) == 0.5 + 2**-51


def test_values_and_gradients_of_several_outputs():
    program = program_of(lambda x: [x, x**2], BOX, "f")
    assert_allclose(program.values(np.array([[2.0], [3.0]])), [[2, 4], [3, 9]])
    assert_allclose(program.gradient(BOX, np.array([3.0]), np.array([1.0, 10.0])), [61])


def test_a_changed_derivative_rule_or_callback_is_not_reused():
    factor = [1.0]
    ruled = jax.custom_jvp(lambda x: x)
    ruled.defjvps(lambda dx, *_: factor[0] * dx)

    def called(x):
        return jax.pure_callback(lambda x, by=factor[0]: by * x, jax.ShapeDtypeStruct((), float), x)

    for factor[0] in (1.0, 3.0):
        assert program_of(lambda x: ruled(x), BOX, "f").gradient(BOX, np.ones(1), np.ones(1)) == factor[0]
        assert program_of(called, BOX, "f").values(np.ones((1, 1))) == factor[0]


def test_work_grows_with_the_arrays():
    small, large = (program_of(lambda x, n=n: jnp.sin(x * np.arange(n)).sum(), BOX, "f") for n in (10**3, 10**5))
    assert 50 < large.work / small.work < 200  # a release of XLA may count an array twice
