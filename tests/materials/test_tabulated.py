import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import nm, um
from jtmm.materials.tabulated import Tabulated

ROWS = np.array([400, 500, 800, 1100]) * nm
INDICES = np.array([1.0 + 0.4j, 2.0 + 0.2j, 1.4 + 0.5j, 1.7])
TABLE = Tabulated(ROWS, INDICES)


@pytest.mark.parametrize("step", [1, -1])
def test_it_interpolates_linearly_in_either_order(step):
    points = np.linspace(400, 1100, 30).reshape(5, 6) * nm
    table = Tabulated(list(ROWS[::step]), list(INDICES[::step]))
    assert_allclose(table(points), np.interp(points, ROWS, INDICES), rtol=1e-14)
    assert table.range == (ROWS[0], ROWS[-1])


def test_known_wavelengths_give_numpy_even_inside_jit():
    seen = []
    jax.jit(lambda: seen.append(Tabulated(ROWS, INDICES)(450 * nm)))()
    assert type(seen[0]) is np.complex128
    assert_allclose(seen[0], 1.5 + 0.3j)


def test_the_ends_are_inside_up_to_rounding():
    assert_allclose(TABLE(np.nextafter(ROWS[[0, -1]], [0, 1])), INDICES[[0, -1]])
    for outside in (ROWS[0] * (1 - 1e-8), ROWS[-1] * (1 + 1e-8)):
        with pytest.raises(ValueError, match=r"400 nm to 1100 nm\. A table is not extrapolated"):
            TABLE(outside)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: TABLE(1064), r"`1064 \* nm`"),
        (lambda: TABLE(1.064), r"`1.064 \* um`"),
        (lambda: Tabulated([400, 800], [1, 2])(500 * nm), "table's wavelengths are in metres"),
        (lambda: Tabulated([1 * um], [1.5]), "at least 2 rows"),
        (lambda: Tabulated(ROWS, INDICES[:3]), r"\(4,\).*\(3,\)"),
        (lambda: Tabulated(1 * um, 1.5), "1-D"),
        (lambda: Tabulated(ROWS, [1, np.nan, 1, 1]), "indices is.*nan"),
        (lambda: Tabulated([1 * um, np.nan], [1, 2]), "wavelengths is nan"),
        (lambda: Tabulated([-1 * um, 1 * um], [1, 2]), "positive"),
        (lambda: Tabulated(ROWS[[0, 1, 1, 2]], INDICES), "repeat 500 nm"),
        (lambda: Tabulated(ROWS[[0, 2, 1, 3]], INDICES), "out of order at 500 nm"),
        (lambda: jax.grad(lambda x: TABLE(x).real)(2 * um), "2000 nm is outside"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_slope_is_that_of_the_segment_even_at_the_ends():
    slope = jax.jit(jax.vmap(jax.grad(lambda x: TABLE(x * nm).real)))
    assert_allclose(slope(np.array([400.0, 450, 600, 1100])), [0.01, 0.01, -0.002, 0.001])


def test_a_traced_wavelength_out_of_range_spoils_only_itself():
    points = np.array([450, 300, 600, 1200]) * nm
    for result in jax.jit(jax.vmap(jax.value_and_grad(lambda x: TABLE(x).real)))(points):
        assert np.isnan(result).tolist() == [False, True, False, True]


def test_it_is_a_pytree_that_is_differentiable_in_its_indices():
    assert_allclose(jax.jit(lambda table, x: table(x))(TABLE, 450 * nm), 1.5 + 0.3j)
    gradient = jax.jit(jax.grad(lambda table: table(575 * nm).real))(TABLE)
    assert_allclose(gradient.indices, [0, 0.75, 0.25, 0])


def test_it_is_built_from_traced_values():
    def index(rows, n):
        return Tabulated(rows, n + 0.1j)(575 * nm).real

    rows = jnp.stack([ROWS[::-1], ROWS[[0, 1, 3, 3]], ROWS[[0, 1, 3, 2]]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(index, 1), (0, None)))(rows, INDICES.real[::-1])
    assert_allclose(values, [1.85, np.nan, np.nan])
    assert_allclose(gradients[0], [0, 0.25, 0.75, 0])
    assert np.isnan(gradients[1:]).all()


def test_it_keeps_its_own_copy():
    rows, indices = ROWS.copy(), INDICES.copy()
    table = Tabulated(rows, indices)
    rows *= 2
    indices *= 2
    assert table(450 * nm) == TABLE(450 * nm)


def test_repr():
    assert repr(TABLE) == "<Tabulated: 4 rows, 400 nm to 1100 nm>"
