import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import compilations, film, lrspp, lrspp_pump, wave

from jtmm import Chi2, Layer, Stack, nm, shg, solve, um

THICKNESSES = np.array([50, 90, 140]) * nm


def readings(result):
    return result.R, result.T, result.A, result.r, result.fields(70 * nm).E


def assert_same(got, want):
    for one, other in zip(got, want, strict=True):
        assert_allclose(one, other, rtol=1e-11, strict=True)


def test_a_result_from_jit_is_read_later():
    arguments = film(index=2 + 0.1j), wave()
    assert_same(readings(jax.jit(solve)(*arguments)), readings(solve(*arguments)))


def test_broadcast_and_mapped_results_read_like_single_ones():
    """The two axes have one length, so that a mix-up of them would broadcast without an error."""
    betas = np.array([0.1, 0.5, 0.9])
    singles = [readings(solve(film(d, 2 + 0.1j), wave(beta=beta))) for d in THICKNESSES for beta in betas]
    want = [np.reshape(column, (3, 3, *column[0].shape)) for column in zip(*singles, strict=True)]
    assert_same(readings(solve(film(THICKNESSES[:, None], 2 + 0.1j), wave(beta=betas))), want)
    assert_same(readings(jax.vmap(lambda d: solve(film(d, 2 + 0.1j), wave(beta=betas)))(THICKNESSES)), want)


def test_a_generated_result_from_vmap_is_read_later():
    def harmonic(thickness):
        return shg(film(thickness, 2 + 0.1j, chi2=Chi2(d22=1e-12)), wave(polarization="s"))

    mapped, singles = jax.jit(jax.vmap(harmonic))(THICKNESSES), list(map(harmonic, THICKNESSES))
    for name in ("reflected", "transmitted", "absorbed", "outcoupling", "wavelength", "beta"):
        assert_allclose(getattr(mapped, name), [getattr(one, name) for one in singles], rtol=1e-11, strict=True)


GOOD = {"thickness": 100 * nm, "n": 2.0, "first k": 0.0, "last k": 0.1, "wavelength": 600 * nm, "beta": 0.4, "I": 1.0}


@jax.jit
@jax.vmap
@jax.value_and_grad
def reflectance_and_slopes(x):
    stack = Stack([Layer(1 + 1j * x["first k"]), Layer(x["n"], x["thickness"]), Layer(1.5 + 1j * x["last k"])])
    return solve(stack, wave(x["wavelength"], x["beta"], intensity=x["I"])).R


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("thickness", -50 * nm),
        ("thickness", np.nan),
        ("thickness", np.inf),
        ("n", np.nan),
        ("n", -2.0),
        ("first k", 0.1),
        ("last k", -0.1),
        ("wavelength", -600 * nm),
        ("wavelength", 0.0),
        ("beta", 1.2),
        ("I", -1.0),
    ],
)
def test_a_traced_bad_value_spoils_its_own_element_and_gradient_alone(name, bad):
    good = {key: np.full(3, value) for key, value in GOOD.items()}
    clean = reflectance_and_slopes(good)
    value, slopes = spoiled = reflectance_and_slopes(good | {name: np.array([GOOD[name], bad, GOOD[name]])})
    assert np.isfinite(jax.tree.leaves(clean)).all()
    assert np.isnan([value[1], slopes["thickness"][1], slopes["n"][1], slopes["beta"][1]]).all()
    assert_array_equal(np.array(jax.tree.leaves(spoiled))[:, ::2], np.array(jax.tree.leaves(clean))[:, ::2])


def test_a_bad_literal_raises_even_under_jit():
    with pytest.raises(ValueError, match="layer 1 has the thickness -5e-09"):
        jax.jit(lambda beta: solve(film(-5 * nm), wave(beta=beta)).R)(0.4)


def test_a_large_batch_of_a_new_shape_compiles():
    with compilations() as seen:
        solve(film(), wave(beta=np.linspace(0, 0.9, 10_137)))
    assert seen


@pytest.mark.parametrize("count", [1, 10_000])
def test_new_values_number_types_names_and_functions_do_not_recompile(count):
    beta = np.full(count, 0.4)
    readings(solve(film(), wave(beta=beta)))
    with compilations() as seen:
        readings(solve(film(np.float64(70 * nm), 2, name="oxide"), wave(500 * nm, np.zeros(count, int), intensity=5)))
        readings(solve(film(0, lambda wavelength: 1.7 + 0.1j * wavelength / um), wave(np.array(1 * um), beta)))
    assert not seen


def test_a_new_design_for_a_beam_does_not_recompile():
    first = shg(lrspp(2003 * nm, 21 * nm), lrspp_pump(1.5402)).reflected
    with compilations() as seen:
        second = shg(lrspp(1800 * nm, 25 * nm), lrspp_pump(1.5425, 300 * um), rtol=1e-3).reflected
    assert not seen
    assert 0 < second != first
