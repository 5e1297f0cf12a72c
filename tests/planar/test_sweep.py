"""What the sweep can do beyond the solvers: light and sources together, any face, and any β."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm.model.arrays import Coupling
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import in_numpy
from jtmm.planar import observe
from jtmm.planar.medium import Medium
from jtmm.planar.respond import Incident, respond
from jtmm.planar.waves import Waves, dot

LIGHT = Incident(Polarized(s=np.array(0.3 + 0.1j)))


@pytest.fixture(autouse=True)
def numpy_core():
    with in_numpy():
        yield


class Current(NamedTuple):
    """A sheet of polarisation in one layer, as both the drive and its one source."""

    p: dict
    layers: tuple
    sheets: tuple = (True,)
    outer: None = None

    @property
    def axes(self):
        return set(self.p)

    def inner(self, slot, side):
        return self

    def grazes(self, number):
        return np.array(False)

    def overlaps(self, probes, thickness, alike):
        return [dot(self.p, probe.E) + 0 * probe.kz for probe in probes]


def medium(eps, thickness):
    return Medium(np.array(eps, complex)[:, None], np.array(thickness, float))


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("p", [{"y": 2.0}, {"x": 1.0, "y": 2.0, "z": 3j}])
def test_light_and_sources_add_in_one_sweep(coupled, p):
    stack = medium([1, 4 + 0.3j, 2, -3 + 1j, 2.25], [0, 0.7, 0, 0.2, 0])
    if coupled:
        stack = stack.with_tensors()
        stack = Medium(
            stack.eps + 0.2 * np.outer([0, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0, 0, 0, 0]), stack.thickness, Coupling.INNER
        )
    waves, current = Waves(np.array(1.0), np.array([0.0, 0.6])), Current(p, (2,))
    both, lit, driven = (respond(stack, waves, *causes) for causes in ((LIGHT, current), (LIGHT,), (None, current)))
    for name, field in observe.interfaces(both).items():
        assert_allclose(field, observe.interfaces(lit).get(name, 0) + observe.interfaces(driven)[name], atol=1e-12)
    parts = (np.array(observe.amplitudes(solution).s) for solution in (lit, driven))
    assert_allclose(observe.amplitudes(both).s, sum(parts), atol=1e-12)


@pytest.mark.parametrize("beta", [0.5, 30.0, 1.5 - 0.2j, 0.7 - 0.01j])
def test_a_source_at_any_beta(beta):
    """In a vacuum, a sheet of p along y makes Ey = i k0 p exp(i k0 q |z|)/2q."""
    waves, q = Waves(np.array(2.0), np.array(beta)), np.sqrt(1 - beta**2 + 0j)
    solution = respond(medium([1, 1, 1, 1], [0, 0, 0.1, 0]), waves, drive=Current({"y": 1.0}, (1,)))
    assert_allclose(observe.interfaces(solution)["Ey"][1:], 1j / q * np.exp(2j * q * np.array([0, 0.1])), rtol=1e-12)


def test_a_face_between_sources():
    """A sheet whose conductivity is g/Z0 adds g U to V. Alone in a vacuum, it passes 2/(2 + g) of the field."""
    g = 0.4 + 0.1j
    stack = medium([1] * 5, [0] * 5)._replace(conductance=np.array([0, 0, 1j * g, 0, 0])[:, None])
    waves, passed = Waves(np.array(1.0), np.array(0.0)), 2 / (2 + g)
    assert_allclose(observe.amplitudes(respond(stack, waves, LIGHT)).s, LIGHT.front.s * np.array([passed - 1, passed]))
    for layer in (1, 3):  # a source before the sheet, and one behind it
        solution = respond(stack, waves, drive=Current({"y": 1.0}, (layer,)))
        assert_allclose(observe.interfaces(solution)["Ey"], 0.5j * passed, rtol=1e-12)
