import itertools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm.coupling.landing import Landing
from jtmm.coupling.products import Products
from jtmm.coupling.source import couple
from jtmm.model.mixing import DFG, Layout, Mixing
from jtmm.numerics.arrays import in_numpy
from jtmm.planar import observe
from jtmm.planar.medium import Medium
from jtmm.planar.waves import Wave, Waves


def test_pairs_on_a_grid_of_two_axes_land_on_the_sum_of_their_indices():
    random, thickness, shape = np.random.default_rng(0), 0.7, (4, 6)

    def wave(*shape):
        kz, E = random.normal(size=(2, *shape)) + 0.1j
        return Wave(jnp.array(kz), jnp.ones(shape, complex), jnp.exp(1j * kz * thickness), {"y": jnp.array(E)})

    first, second, probe = wave(1, 3, 4), wave(1, 2, 3), wave(*shape)
    want = np.zeros(shape, complex)
    for m, n in itertools.product(np.ndindex(3, 4), np.ndindex(2, 3)):
        at = tuple(np.add(m, n))
        x = (first.kz[0][m] + second.kz[0][n] + probe.kz[at]) * thickness
        want[at] += first.E["y"][0][m] * second.E["y"][0][n] * probe.E["y"][at] * np.expm1(1j * x) / (1j * x)
    source = Products(
        {"yyy": jnp.ones(())}, (first, second), Waves(jnp.ones(()), jnp.zeros(shape)), Landing(shape), jnp.zeros(())
    )
    assert_allclose(source.overlaps([probe], jnp.array(thickness), False)[0], want, rtol=1e-12)


def random_wave(random, *shape):
    kz, Ex, Ey = random.normal(size=(3, *shape)) + 0.1j
    return Wave(kz, np.ones(shape, complex), np.exp(1j * kz), {"x": Ex, "y": Ey})


@pytest.mark.parametrize("bundle", [(), (4,)])
def test_separate_waves_give_what_each_gives_alone(bundle):
    random = np.random.default_rng(1)
    count = 3  # as many as there are terms, so that a wrong axis would broadcast
    tensor = {"xxx": random.normal(size=count), "yyy": random.normal(size=count)}
    source = Products(tensor, (random_wave(random, 2, count),), Waves(np.ones(count), np.zeros(count)), None, None)
    source = source._replace(separate=True)
    probe = random_wave(random, *bundle, count)
    thickness, inside = np.sort(random.random((2, count)), axis=0)[::-1]

    def read(source, probe, thickness, inside):
        part = source.between(thickness, inside / 2, inside)
        overlaps = source.overlaps([probe], thickness, False), part.overlaps([probe], None, False)
        return overlaps, source.at(thickness, inside), source.largest(), source.exponentials()

    def alone(tree, number):
        return jax.tree.map(lambda leaf: leaf[..., number] if isinstance(leaf, np.ndarray) else leaf, tree)

    with in_numpy():
        together = read(source, probe, thickness, inside)
        for number in range(count):
            want = read(*alone((source, probe, thickness, inside), number))
            jax.tree.map(assert_allclose, alone(together, number), want)


def test_only_the_wave_that_is_matched_and_driven_matches():
    ones = np.ones((1, 3), complex)
    pump = Wave(ones * [1.0, 1.1, 1.0], ones, ones, {"y": ones})
    probe = Wave(-2 * ones[0], ones[0], ones[0], {"y": ones[0]})
    tensor = {"yyy": np.array([1.0, 1.0, 0.0])}
    source = Products(tensor, (pump,), Waves(np.ones(3), np.zeros(3)), None, None, separate=True)
    with in_numpy():
        assert source.matches(probe).tolist() == [True, False, False]


def test_each_separate_wave_takes_the_tensor_of_its_own_slot_and_keeps_its_place_in_a_conjugate(monkeypatch):
    pump_wave = random_wave(np.random.default_rng(2), 2, 3)
    monkeypatch.setattr(observe, "interfaces", lambda pump: {})
    monkeypatch.setattr(observe, "waves_inside", lambda *_: pump_wave)
    waves = Waves(np.ones(3), np.zeros(3))
    pump = SimpleNamespace(waves=waves, medium=Medium(None, None), channels=[SimpleNamespace(axes="y")])
    by_wave_and_slot = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
    mixing = Mixing(Layout(DFG, (1, 2), (False, False), False), np.ones(3), None, {"yyy": by_wave_and_slot}, {})
    with in_numpy():
        sources = couple(mixing, [pump, pump], waves, None, np.zeros(()), separate=True)
        source = sources.inner(np.array([1, 0, 1]), np.ones(()))
    assert source.tensor["yyy"].tolist() == [2, 3, 6]
    assert_allclose(source.pumps[1].kz, -pump_wave.kz.conj())
    assert all(leaf.shape[-1:] == (3,) for leaf in jax.tree.leaves(sources) if isinstance(leaf, np.ndarray))
