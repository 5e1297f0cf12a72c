"""When a plain call runs in NumPy, when it compiles, and what its result keeps."""

import pickle
from unittest import mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import film, lrspp, lrspp_pump, wave

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Stack, nm, um
from jtmm.numerics import compiling
from jtmm.planar import respond
from jtmm.sampling import compiled, guard, plain


@pytest.fixture(autouse=True)
def no_work_so_far(monkeypatch):
    monkeypatch.setattr(compiling, "_work_by_kind", {})


def watched(module, name):
    return mock.patch.object(module, name, side_effect=getattr(module, name))


def calls_before_compiling(light):
    with watched(compiled, "on_one_grid") as program:
        values = []
        while not program.called:
            values.append(jtmm.solve(film(), light).R)
    assert_allclose(values[-1], values[0], rtol=1e-12)
    return len(values) - 1


def test_a_call_compiles_once_the_work_of_its_kind_repays_that():
    few, many = (wave(beta=np.linspace(0, 0.9, count)) for count in (1000, 6000))
    counts = calls_before_compiling(few), calls_before_compiling(many)
    assert counts[0] > 2 * counts[1] > 2
    compiling._work_by_kind.clear()
    compiling._repaid.clear()
    assert calls_before_compiling(many) == counts[1], "a run repeats"


def test_a_large_batch_compiles_at_once():
    assert calls_before_compiling(wave(beta=np.linspace(0, 0.9, 10_000))) == 0


def test_a_long_scan_of_round_beams_starts_from_few_samples_and_keeps_few_solutions(monkeypatch):
    monkeypatch.setattr(guard, "MOST_KEPT_WAVES", 5000)
    monkeypatch.setattr(plain, "_LARGE_BATCH_OF_BEAMS", 10)
    stack = Stack([Layer(1.0), Layer(2.2, 300 * nm, chi2=Chi2(d22=4e-12)), Layer(1.5)])

    def harmonic(angle):
        return jtmm.shg(stack, Beam(800 * nm, Gaussian(50 * um), angle=angle, polarization="s"))

    scan = harmonic(np.linspace(0.5, 0.7, 20))
    assert scan.samples == 64
    assert sum(bool(work.solutions) for work in scan._kept.solved) == 6  # of 5 × 64 waves in 3 layers
    assert_allclose(scan.detected("reflected", analyzer=(1, 0))[-1], harmonic(0.7).reflected, rtol=1e-4)


def test_known_numbers_start_from_few_samples_and_traced_ones_from_many():
    def solved(waist):
        return jtmm.solve(film(), Beam(600 * nm, Gaussian(waist), angle=0.4, polarization="p", height=1.0))

    known, traced = solved(50 * um), jax.jit(solved)(50 * um)
    assert (known.samples, traced.samples) == (64, 1024)
    assert_allclose(known.R, traced.R, rtol=1e-6)


@pytest.mark.parametrize("light", [wave(1064 * nm, np.array([1.54, 1.55])), lrspp_pump(np.array([1.54, 1.55]))])
def test_what_is_read_starts_from_the_solution_that_was_kept(light):
    result = jtmm.shg(lrspp(2 * um, 21 * nm), light)
    with watched(respond, "sweep") as sweep:
        lost = result.absorbed
        result.p.detected("reflected", analyzer=(1, 1))
        result.power(-1 * um)
        assert not sweep.called
        copy = pickle.loads(pickle.dumps(result))
        assert_allclose(copy.absorbed, lost, rtol=1e-4)
        assert sweep.called


def test_a_result_that_was_indexed_as_a_pytree_keeps_nothing_stale():
    result = jtmm.solve(film(np.array([50, 90]) * nm, 2 + 0.1j), wave(beta=np.array([0.1, 0.5])))
    second = jax.tree.map(lambda leaf: leaf[-1], result)
    assert_allclose(second.A, result.A[1], rtol=1e-12)


def test_a_traced_reading_of_a_plain_result_takes_generous_counts():
    result = jtmm.solve(lrspp(2 * um, 21 * nm), lrspp_pump(1.5402))
    traced = jax.jit(lambda z: result.fields(z).enhancement)(2.1 * um)
    assert_allclose(traced, result.fields(2.1 * um).enhancement, rtol=1e-3)
