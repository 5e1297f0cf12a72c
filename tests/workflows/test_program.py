import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm.workflows.parameters import Box, Parameter
from jtmm.workflows.program import program_of

BOX = Box.of({"x": Parameter(0, 1)})


def test_a_function_keeps_its_program_when_only_the_bounds_change():
    def function(x):
        inner = jax.lax.cond(x > 0.5, jnp.sin, jax.nn.relu, x)  # relu has a custom derivative
        return jax.lax.scan(lambda total, weight: (total + weight * inner, None), 0.0, np.arange(3.0))[0]

    assert program_of(function, BOX, "f") is program_of(function, Box.of({"x": Parameter(-3, 7)}), "f")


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
    assert_allclose(program.gradient(np.array([3.0]), np.array([1.0, 10.0])), [61])


def test_work_counts_array_sizes_and_loops():
    def work(length):
        def function(x):
            return jax.lax.scan(lambda row, _: (jnp.sin(row), None), jnp.full(100, x), length=length)[0].sum()

        return program_of(function, BOX, "f").work

    assert work(30) - work(10) == 20 * 100
