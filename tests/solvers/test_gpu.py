"""The branches that a GPU takes: they can be lowered for one, and on this device they give the usual answers."""

import contextlib
import re
from types import SimpleNamespace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import beam, film, layered, wave

import jtmm
from jtmm import Beam, Chi2, HermiteGaussian, Parameter, Sampled, Tukey, nm, um
from jtmm.numerics import batches
from jtmm.workflows.blocks import RowByRow
from jtmm.workflows.lowering import footprint
from jtmm.workflows.sweeping.grid import Grid

X = np.linspace(-30, 30, 21) * um


def crystal(x):
    return film(x * nm, 2 + 0.1j, chi2=Chi2(d22=1e-12))


def pump(wavelength=1 * um):
    return wave(wavelength, polarization="s")


def shaped(profile):
    return Beam(1 * um, profile, polarization="s", height=1.0)


def everything(result):
    return result.outcoupling + result.fields(20 * nm).enhancement + result.power(20 * nm)


FUNCTIONS = {
    "solve": lambda x: jtmm.solve(crystal(x), pump()).A[0],
    "shg": lambda x: everything(jtmm.shg(crystal(x), pump())),
    "sfg": lambda x: jtmm.sfg(crystal(x), pump(), pump(2 * um)).reflected,
    "dfg": lambda x: jtmm.dfg(crystal(x), pump(), pump(2 * um)).reflected,
    "thg": lambda x: jtmm.thg(film(x * nm, chi3=1e-20), beam(1 * um, 20 * um, 0.4, "s")).reflected,
    "spdc": lambda x: jtmm.spdc(crystal(x), pump(), 1.5 * um).reflected,
    "ellipsometry": lambda x: (
        jtmm.ellipsometry(film(index=jtmm.Bruggeman(1, jtmm.TaucLorentz(x, 3, 2, 1), 0.5)), um, 1).delta
    ),
    "incoherent": lambda x: jtmm.solve(film(x * um, coherent=False), pump()).R,
    "turned": lambda x: jtmm.shg(film(um, jtmm.crystal("KTP")).rotated(x / 100), pump()).reflected,
    "mode": lambda x: jtmm.mode(crystal(x), 400 * nm, "s", 1.7).imag,
    "beam window": lambda x: jtmm.solve(crystal(x), shaped(HermiteGaussian(x * um, 2))).power(0.0, (0.0, 1 * um)),
    "beam field": lambda x: (
        jtmm.solve(crystal(x), shaped(Sampled(X, jnp.exp(-(X**2) * x * 1e8)))).fields(0.0).enhancement
    ),
    "beam shg, by pairs": lambda x: jtmm.shg(crystal(x), beam(1 * um, 20 * um, 0.4, "s")).outcoupling,
    "beam sfg, by FFT": lambda x: jtmm.sfg(crystal(x), *[shaped(Tukey(50 * um, 1))] * 2, samples=2048).reflected,
}


@contextlib.contextmanager
def as_on_a_gpu(gigabytes=60):
    """JAX keeps each trace with the branches that it took, so its caches are cleared on the way in and out."""
    memory = {"bytes_limit": int(gigabytes * 1e9)}
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: memory)
    told = SimpleNamespace(**vars(jax) | {"local_devices": lambda **_: [card]})
    jax.clear_caches()
    try:
        with mock.patch.object(batches, "jax", told):
            yield
    finally:
        jax.clear_caches()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_host_callback_and_no_single_precision(name):
    with as_on_a_gpu():
        exported = jax.export.export(jax.jit(jax.value_and_grad(FUNCTIONS[name])), platforms=["cuda", "rocm"])(100.0)
    text = exported.mlir_module()
    assert "f64>" in text
    assert not re.search(r"[<x]b?f(16|32)>|custom_call|stablehlo\.(in|out)feed|stablehlo\.(send|recv)", text)


def beams(x, count):
    light = beam(1 * um, np.linspace(20, 30, count) * um, 0.4, "s")
    return jtmm.shg(crystal(x), light, samples=64, strong=False).reflected  # so that no loop runs over depths


def test_the_blocks_of_a_batch_follow_the_memory():
    def longest_loop(gigabytes):
        with as_on_a_gpu(gigabytes):
            return max(map(int, re.findall(r"length=(\d+)", str(jax.make_jaxpr(lambda x: beams(x, 256))(100.0)))))

    assert longest_loop(60) <= 3 < longest_loop(1)


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(jax.value_and_grad(lambda x: beams(x, 5).sum()), id="beams"),
        pytest.param(lambda x: beams(x, 5), id="their values"),
        pytest.param(lambda x: jtmm.solve(crystal(x + np.arange(5000) / 50), pump()).R, id="plane waves"),
        pytest.param(
            lambda x: jtmm.solve(crystal(x), beam(1 * um, 20 * um, 0.4, "s")).fields(X[:, None] / 100, X).E, id="fields"
        ),
    ],
)
def test_wide_work_in_a_small_memory_gives_the_same_numbers(function):
    usual = np.asarray(jax.jit(function)(100.0))
    with as_on_a_gpu(0.2):
        assert_allclose(jax.jit(function)(100.0), usual, rtol=1e-9, atol=1e-12 * abs(usual).min())


def test_a_search_screens_and_tries_its_steps_side_by_side():
    def valley(x, y):
        return (1 - x) ** 2 + 100 * (y - x**2) ** 2 + jnp.where(x > 1.5, jnp.nan, 0)

    with as_on_a_gpu(), mock.patch.object(RowByRow, "_batch", autospec=True, side_effect=RowByRow._batch) as calls:
        best = jtmm.minimize(valley, {"x": Parameter(-2, 2), "y": Parameter(-2, 2)}, starts=1)
    assert_allclose(list(best.parameters.values()), 1, rtol=1e-3)
    assert {call.args[0].width for call in calls.call_args_list} == {64}
    assert sum(len(call.args[1]) == 32 for call in calls.call_args_list) > 0.8 * len(best.history)


def test_a_fit_and_a_sweep_give_the_known_answer():
    def model(thickness):
        return jtmm.solve(film(thickness), pump(np.linspace(0.5, 1, 9) * um)).R

    thicknesses = np.linspace(50, 300, 70) * nm
    expected = np.asarray(model(thicknesses[:, None]))
    with as_on_a_gpu():
        found = jtmm.fit(model, expected[20], {"thickness": Parameter(50 * nm, 300 * nm)}, sigma=1e-3)
        assert_allclose(jtmm.sweep(model, {"thickness": thicknesses}), expected, rtol=1e-10)
    assert found.parameters["thickness"] == pytest.approx(thicknesses[20], rel=1e-6, abs=0)


def test_the_default_device_decides_which_branches_are_taken():
    cpu = jax.devices("cpu")[0]
    with as_on_a_gpu():
        assert not batches.on_cpu()
        with jax.default_device(cpu):
            assert batches.on_cpu()


def deep_gradient(shift):
    """Its loop over 300 layers stores 300 times what its cost shows."""

    def reflectance(thicknesses):
        stack = layered([1.0, *np.resize([1.45, 2.1], 300), 1.5], list(thicknesses))
        return jtmm.solve(stack, pump(np.linspace(0.5, 1, 200) * um)).R.mean()

    return jax.grad(reflectance)(np.full(300, 100 * nm) + shift)[0]


def test_a_block_of_a_sweep_fits_the_card():
    with as_on_a_gpu(60):
        grid = Grid(deep_gradient, {"shift": np.linspace(0, 1, 10**6) * nm}, 1)
        assert 60e9 / 100 < footprint(grid._compiled(grid._width)) <= 60e9 / 8


def test_a_block_that_turns_out_too_large_is_made_narrower(monkeypatch):
    def stores_each_step(x):
        def last(x):
            return jax.lax.scan(lambda row, _: (jnp.sin(row), None), x * jnp.ones(10), length=3000)[0].sum()

        return jax.grad(last)(x)

    grid = Grid(stores_each_step, {"x": np.linspace(0, 1, 10**5)}, 1)
    room = 2**24
    monkeypatch.setattr("jtmm.workflows.blocks.block_bytes", lambda: room)
    assert footprint(grid._compiled(grid._width)) > 2 * room > footprint(grid._block)


def test_a_device_that_tells_no_cost_is_sized_by_its_memory(monkeypatch):
    for stage in (jax.stages.Lowered, jax.stages.Compiled):
        monkeypatch.setattr(stage, "cost_analysis", lambda _: None)
    assert_allclose(jtmm.sweep(lambda x: x**2, {"x": np.arange(5.0)}), np.arange(5.0) ** 2)
