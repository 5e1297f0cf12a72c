"""Far fields: of two objectives against the overlap of their pupils, and from the light that a result kept."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Objective, PlaneWave, Pulse, SamplingError, Stack, nm, um
from jtmm.sampling import far_field
from jtmm.units import VACUUM_IMPEDANCE

D = 1e-20
SHEET = Stack([Layer(1.0), Layer.sheet(Chi2(d22=D), 1.0), Layer(1.0)])
NA = 1e-3


def flat_pupil(wavelength=um, na=NA, **keywords):
    return Beam(wavelength, Objective(na, np.inf), polarization="s", **keywords)


def shared_area(first, second, distance):
    """Of two discs with these radii."""
    distance = np.clip(distance, abs(first - second) + 1e-9 * first, first + second)
    area = 0
    for near, far in ((first, second), (second, first)):
        angle = np.arccos(np.clip((distance**2 + near**2 - far**2) / (2 * distance * near), -1, 1))
        area = area + near**2 * (angle - np.sin(angle) * np.cos(angle))
    return area


def paraxial(wavelength, first, second, angle, d):
    """W/sr from a free sheet, for two flat pupils of 1 W that have these radii in k.

    Each has the density of E whose square is 2 Z0/(4π² πR²), and the sheet radiates E = i k p/2.
    """
    k = 2 * np.pi / wavelength
    E = k / 2 * d * shared_area(first, second, k * angle) * 2 * VACUUM_IMPEDANCE / (4 * np.pi**3 * first * second)
    return (2 * np.pi * k * E) ** 2 / (2 * VACUUM_IMPEDANCE)


def assert_within(got, want, rtol):
    assert_allclose(got, want, rtol=rtol, atol=rtol * 3e-3 * want.max())


@pytest.mark.parametrize("azimuth", [0.0, 0.6])
def test_the_harmonic_of_an_objective_is_the_overlap_of_two_discs(azimuth):
    angle = NA * np.array([0, 1e-3, 0.02, 0.05, 0.12, 0.3, 0.6, 0.9, 0.96, 1, 1.02])
    got = jtmm.shg(SHEET, flat_pupil()).far_field("reflected", angle * np.cos(azimuth), angle * np.sin(azimuth))
    radius = NA * 2 * np.pi / um
    assert_within(got, paraxial(um / 2, radius, radius, angle, D), 1e-4)


@pytest.mark.parametrize(("solver", "sign"), [(jtmm.sfg, 1), (jtmm.dfg, -1)])
def test_two_colours_have_a_ring_where_their_pupils_touch(solver, sign):
    wavelength = 1 / (1 / (600 * nm) + sign / um)
    first, second = NA * 2 * np.pi / np.array([600 * nm, um])
    angle = (first - second) * wavelength / (2 * np.pi) * np.array([0, 0.97, 1, 1.03, 1.2, 3])
    got = solver(SHEET, flat_pupil(600 * nm), flat_pupil()).far_field("transmitted", angle)
    assert_within(got, paraxial(wavelength, first, second, angle, 2 * D), 1e-4)


def test_a_leaning_objective_has_its_cusp_on_its_axis():
    """A sheet takes no notice of the lean, but for the cosines of its area, of the radiation and of the flux."""
    lean = 0.5
    off_axis = NA * np.array([0, 0.03, 0.3])
    result = jtmm.shg(SHEET, flat_pupil(angle=lean))
    radius = NA * 2 * np.pi / um
    want = paraxial(um / 2, radius, radius, off_axis, D) / np.cos(lean) ** 2
    middle = np.arcsin(np.sin(lean) * np.sqrt(1 - NA**2))  # of the pupil's image on the stack
    assert_within(result.far_field("reflected", middle, off_axis), want, 1e-4)


def test_the_cusp_of_a_pulse_is_refused():
    counts = {"samples": 32, "rows": 32, "frequencies": 24}
    result = jtmm.shg(SHEET, flat_pupil(pulse=Pulse(1e-13, 1e8)), rtol=1e-2, **counts)
    assert result.far_field("reflected", 0.4 * NA, 0.3 * NA) > 0
    with pytest.raises(SamplingError, match="cusp"):
        result.far_field("reflected", 0.0)


def test_a_critical_angle_within_the_pupil_is_refused():
    coverslip = Stack([Layer(1.52), SHEET.layers[1], Layer(1.33)])
    result = jtmm.shg(coverslip, Beam(um, Objective(1.4, 0.5), polarization="s"), rtol=0.02, samples=64, rows=64)
    with pytest.raises(SamplingError, match="critical angle"):
        result.far_field("reflected", 0.0)


def test_the_cusp_and_its_slope_under_jit():
    angle = NA * np.array([0, 0.02, 0.3])

    def computed(na):
        result = jtmm.shg(SHEET, flat_pupil(na=na), strong=False, rtol=None, samples=48, rows=48)
        return result.far_field("reflected", angle).sum()

    def exact(na):
        return paraxial(um / 2, na * 2 * np.pi / um, na * 2 * np.pi / um, angle, D).sum()

    value, slope = jax.jit(jax.value_and_grad(computed))(NA)
    assert_allclose(value, exact(NA), rtol=1e-4)
    assert_allclose(slope, (exact(1.001 * NA) - exact(0.999 * NA)) / (0.002 * NA), rtol=1e-2)


LINE = Beam(um, Gaussian(20 * um), polarization="s", height=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jtmm.solve(Stack([Layer(1.0), Layer(1.5)]), Beam(um, Gaussian(20 * um), polarization="s")),
        lambda: jtmm.shg(SHEET, LINE),
        lambda: jtmm.sfg(SHEET, LINE, PlaneWave(2 * um, polarization="s")),
    ],
)
def test_a_far_field_starts_from_the_kept_light(call, monkeypatch):
    result = call()
    monkeypatch.setattr(far_field, "sample", lambda *_: pytest.fail("the light was sampled again"))
    assert result.far_field("reflected", 0.0) > 0
