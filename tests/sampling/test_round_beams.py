"""Round beams, against sums of Fresnel's and Airy's formulas in polar coordinates, and against conservation laws."""

import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import physical_constants

import jtmm
from jtmm import Beam, Birefringent, Chi2, Gaussian, Layer, Objective, PlaneWave, SamplingError, Stack, mm, nm, um

Z0 = physical_constants["characteristic impedance of vacuum"][0]
K0 = 2 * np.pi / um
GLASS = Stack([Layer(1.0), Layer(1.5)])
POLAR = Chi2(d33=4e-12, d31=1e-12, d32=1e-12, d15=1e-12, d24=1e-12)
FILM = Stack([Layer(1.0), Layer(2.1 + 0.02j, 200 * nm, chi2=POLAR), Layer(1.5)])
MONOLAYER = Stack([Layer(1.0), Layer.sheet(Chi2.from_point_group("-6m2", d22=3e-20), 1.0), Layer(1.5)])
CASES = json.loads((Path(__file__).parent / "round_cases.json").read_text("utf-8"))


def carried(vector, axis, w):
    return vector - (w @ vector / (1 + w @ axis))[..., None] * (w + axis)


def frame(angle, way=1):
    """A beam's axis, its s and its p."""
    sine, cosine = np.sin(angle), way * np.cos(angle)
    return np.array([sine, 0, cosine]), np.array([0.0, 1, 0]), np.array([cosine, 0, -sine])


def interface(first, last, angle, jones, pupil, edges):
    """Fresnel's formulas for a cone of waves, whose polar angles from the beam's axis lie between the `edges`.

    It gives each wave's directions, its three fields times its solid angle, and its share of 1 W over |E|².
    """
    (x, weights), turn = np.polynomial.legendre.leggauss(200), np.arange(96) * np.pi / 48
    spans = list(itertools.pairwise(edges))
    parts = [(a + (b - a) * (1 + np.sin(np.pi * x / 2)) / 2, (b - a) * np.cos(np.pi * x / 2)) for a, b in spans]
    polar, solid = (np.concatenate(own)[:, None] for own in zip(*parts, strict=True))
    solid = solid * np.tile(weights, len(parts))[:, None] * np.sin(polar) * np.pi**2 / 192 + 0 * turn
    axis, s, p = frame(angle)
    w = np.cos(polar)[..., None] * axis + np.sin(polar)[..., None] * (
        np.outer(np.cos(turn), p) + np.outer(np.sin(turn), s)
    )
    E = carried(jones[0] * s + jones[1] * p, axis, w) * (pupil(polar) * np.cos(polar))[..., None]
    E /= np.sqrt((abs(E) ** 2).sum(-1).ravel() @ solid.ravel() * first / (2 * Z0)) * 2 * np.pi / (first * K0)
    own_s = np.cross([0, 0, 1], w)
    own_s /= np.linalg.norm(own_s, axis=-1, keepdims=True)
    q0, back = first * w[..., 2], w * [1, 1, -1]
    q1 = np.sqrt(last**2 - first**2 + q0**2 + 0j)
    on = np.concatenate([first * w[..., :2], q1[..., None]], -1) / last
    rs, rp = (q0 - q1) / (q0 + q1), (q0 / first**2 - q1 / last**2) / (q0 / first**2 + q1 / last**2)
    Es, Ep = ((E * own).sum(-1) for own in (own_s, np.cross(own_s, w)))

    def field(s, p, direction):
        return s[..., None] * own_s + p[..., None] * np.cross(own_s, direction)

    fields = E, field(rs * Es, rp * Ep, back), field((1 + rs) * Es, (1 + rp) * Ep * first / last, on)
    return (w, back, on), fields, solid, solid * first / (2 * Z0) * (2 * np.pi / (first * K0)) ** 2


def gaussian(waist, index=1.0):
    return lambda polar: np.exp(-((index * K0 * waist * np.sin(polar)) ** 2) / 4)


def test_a_tight_beam_on_glass_is_the_sum_of_its_plane_waves():
    angle, jones = 0.5, np.array([0.6, 0.8j])
    directions, fields, solid, share = interface(1, 1.5, angle, jones, gaussian(2.5 * um), [0, 0.7])
    result = jtmm.solve(GLASS, Beam(um, Gaussian(2.5 * um), angle=angle, polarization=jones))
    axis, s, p = frame(angle, -1)

    def behind(vector):
        return (abs((fields[1] * carried(vector.conj(), axis, directions[1])).sum(-1)) ** 2 * share).sum()

    assert result.rows == 5
    assert_allclose([result.s.R, result.p.R], [behind(s), behind(p)], rtol=1e-4)
    assert_allclose(result.detected("reflected", analyzer=(1, 1j)), behind((s + 1j * p) / np.sqrt(2)), rtol=1e-4)
    assert_allclose(result.R + result.T, 1, rtol=1e-9)

    def E(part, index, point):
        return (fields[part] * (solid * np.exp(1j * K0 * index * directions[part] @ point))[..., None]).sum((0, 1))

    before, within = np.array([0.7, 1.2, -0.4]) * um, np.array([-0.5, -2.0, 0.8]) * um
    peak, x, y, z = np.linalg.norm(E(0, 1, np.zeros(3))), *np.transpose([before, within])
    want = np.array([E(0, 1, before) + E(1, 1, before), E(2, 1.5, within)])
    found = result.fields(z, x, y)
    assert_allclose(found.E, want, atol=2e-4 * peak)
    assert_allclose(found.enhancement, np.linalg.norm(want, axis=-1) / peak, atol=2e-4)
    assert_allclose(result.fields(z[0], x[0], y[0], direction="backward").E, E(1, 1, before), atol=2e-4 * peak)


@pytest.mark.parametrize(("first", "last", "na", "filling"), [(1, 1.5, 0.9, np.inf), (1.515, 1.33, 1.45, 1.0)])
def test_an_objective_with_its_edge_and_a_critical_angle(first, last, na, filling):
    def pupil(polar):
        return np.exp(-((first * np.sin(polar) / na / filling) ** 2)) / np.sqrt(np.cos(polar))

    edges = np.arcsin(np.array([0, 0.5, min(last, 0.95 * na), na]) / first)
    directions, fields, solid, share = interface(first, last, 0.0, (1, 0), pupil, edges)
    result = jtmm.solve(Stack([Layer(first), Layer(last)]), Beam(um, Objective(na, filling), polarization="s"))
    reflected = (abs(fields[1]) ** 2).sum(-1) * share
    assert_allclose(result.R, reflected.sum(), rtol=1e-4)
    assert_allclose(result.detected("reflected", aperture=0.5), reflected[:200].sum(), rtol=1e-4)
    x, y, z = directions[1][::37, 5].T
    assert_allclose(
        result.far_field("reflected", np.arctan2(x, -z), np.arcsin(y)), (reflected / solid)[::37, 5], rtol=2e-4
    )
    focus = [np.linalg.norm((own * solid[..., None]).sum((0, 1))) for own in fields]
    assert_allclose(result.fields(0.0).enhancement, focus[2] / focus[0], rtol=2e-4)


def test_the_first_sampling_does_for_a_dry_objective():
    """The edge of its cone is blurred up to grazing incidence. With no substrate, both sides get the same harmonic."""
    sheet = Stack([Layer(1.0), Layer.sheet(Chi2.from_point_group("-6m2", d22=3e-20), 1.0), Layer(1.0)])
    result = jtmm.shg(sheet, Beam(um, Objective(0.9, 1.0), polarization="s"))
    assert (result.samples, result.rows) == (128, 128)
    assert_allclose(result.reflected, result.transmitted, rtol=1e-6)


def test_a_uniaxial_layer_is_the_same_as_a_tensor_and_power_is_conserved():
    beam = Beam(um, Gaussian(3 * um), angle=0.4, polarization=(1, 2))
    o, e = 1.9 + 0.05j, 1.6 + 0.02j
    plain, tensor = (
        jtmm.solve(Stack([Layer(1.0), Layer(own, 400 * nm), Layer(2 + 0.3j)]), beam)
        for own in (Birefringent(o, o, e), jtmm.Anisotropic(np.diag([o, o, e]) ** 2))
    )
    for one, other in ((plain.s, tensor.s), (plain.p, tensor.p)):
        assert_allclose([one.R, one.T, one.A[0]], [other.R, other.T, other.A[0]], rtol=1e-8)
    assert_allclose(plain.R + plain.T + plain.A.sum(), 1, rtol=1e-9)
    assert_allclose(plain.s.power(400 * nm), plain.s.T, rtol=1e-9)
    assert_allclose(plain.power(0.0, (-np.inf, np.inf)), 1 - plain.R, rtol=1e-4)


def test_a_biaxial_layer_at_normal_incidence_turns_with_the_light():
    def R(indices, polarization):
        stack = Stack([Layer(1.0), Layer(Birefringent(*indices), 2 * um), Layer(Birefringent(*indices[:2], 1.4))])
        return jtmm.solve(stack, Beam(um, Gaussian(4 * um), polarization=polarization), rows=48, samples=48).R

    assert_allclose(R((1.5, 2.1, 1.8), (1, 0)), R((2.1, 1.5, 1.8), (0, 1)), rtol=1e-8)


def test_unpolarized_light_is_the_mean_of_s_and_p():
    s, p, both = (
        jtmm.solve(GLASS, Beam(um, Gaussian(2.5 * um), angle=0.5, polarization=own))
        for own in ((1, 0), (0, 1), "unpolarized")
    )
    assert_allclose([both.s.R, both.p.T], [(s.s.R + p.s.R) / 2, (s.p.T + p.p.T) / 2], rtol=1e-9)


@pytest.mark.parametrize("case", CASES, ids=[own["name"] for own in CASES])
def test_harmonics_against_a_grid_that_was_multiplied_out_in_real_space(case):
    def layer(own):
        chi2 = Chi2(**own["chi2"]) if "chi2" in own else None
        n = own["n"]
        if isinstance(n, dict):
            n = (
                jtmm.Cauchy(*(complex(c) if isinstance(c, str) else c for c in n["cauchy"]))
                if "cauchy" in n
                else jtmm.Drude(*n["drude"])
            )
        return Layer.sheet(chi2, n) if own.get("sheet") else Layer(n, own.get("thickness"), chi2=chi2)

    def beam(wavelength, profile, **options):
        return Beam(wavelength, getattr(jtmm, profile[0])(*profile[1:]), **options)

    result = getattr(jtmm, case["call"])(Stack(map(layer, case["layers"])), *(beam(**own) for own in case["light"]))
    assert_allclose(
        [getattr(result, name) for name in case["expect"]], list(case["expect"].values()), rtol=case["rtol"]
    )


def test_the_harmonic_of_a_polar_film_has_no_preferred_axis_and_balances_its_power():
    s, p = (jtmm.shg(FILM, Beam(um, Gaussian(5 * um), polarization=own)) for own in ((1, 0), (0, 1)))
    assert s.rows == 5
    assert_allclose([s.reflected, s.s.transmitted], [p.reflected, p.p.transmitted], rtol=2e-4)
    assert_allclose(s.supplied, s.reflected + s.transmitted + s.absorbed, rtol=1e-6)
    with pytest.raises(ValueError, match="not split"):
        _ = s.s.supplied


def test_the_harmonic_of_a_monolayer_is_a_gaussian_beam():
    waist, beam = 30 * um, Beam(um, Gaussian(30 * um), polarization="s", power=2.0)
    result, peak = jtmm.shg(MONOLAYER, beam), 4 / (np.pi * waist**2)
    plane = jtmm.shg(MONOLAYER, PlaneWave(um, polarization="s", intensity=peak))
    assert_allclose(result.reflected, plane.reflected * np.pi * waist**2 / 4, rtol=2e-4)
    divergence, angle = um / 2 / (np.pi * waist / np.sqrt(2)), np.array([0, 0.3, 1.1])
    want = 2 * result.reflected / (np.pi * divergence**2) * np.exp(-2 * (angle**2 + 0.25))
    assert_allclose(result.far_field("reflected", angle * divergence, divergence / 2), want, rtol=3e-4)
    want = plane.fields(-um).E[1] * np.exp(-2 * np.array([0, 0.5]) ** 2)
    assert_allclose(result.fields(-um, 0.0, np.array([0, 0.5]) * waist).E[:, 1], want, rtol=3e-3)


@pytest.mark.parametrize("partner", ["plane wave", "line focus"])
def test_a_round_beam_mixes_with_light_that_does_not_spread_in_y(partner):
    waist, options = 80 * um, {"angle": 0.3, "polarization": "s"}
    first, flux = PlaneWave(700 * nm, intensity=1.0, **options), np.cos(0.3)
    second = Beam(2 * um, Gaussian(waist), **options)
    per_watt = jtmm.dfg(MONOLAYER, first, PlaneWave(2 * um, **options)).reflected / flux
    if partner == "line focus":
        first = Beam(700 * nm, Gaussian(waist), height=mm, **options)
        per_watt /= np.sqrt(np.pi) * waist * mm
    result = jtmm.dfg(MONOLAYER, first, second)
    assert_allclose(result.reflected, per_watt, rtol=3e-4)
    if partner == "plane wave":
        n, divergence = 1.0, result.wavelength / (np.pi * waist)
        peak = result.far_field("reflected", np.arcsin(result.beta / n))
        assert_allclose(peak, 2 * result.reflected / (np.pi * divergence**2), rtol=1e-3)


def test_photon_pairs_of_a_wide_beam_are_those_of_a_plane_wave_over_its_area():
    stack = Stack([Layer(1.0), Layer(2.1, 200 * nm, chi2=Chi2(d22=2e-12)), Layer(1.5)])
    options = {"angle": 0.4, "polarization": "s"}
    plane = jtmm.spdc(stack, PlaneWave(500 * nm, **options), 900 * nm, angle=0.2)
    beam = jtmm.spdc(stack, Beam(500 * nm, Gaussian(100 * um), power=3.0, **options), 900 * nm, angle=0.2)
    assert_allclose(
        [beam.reflected, beam.s.transmitted],
        np.array([plane.reflected, plane.s.transmitted]) * 3 / np.cos(0.4),
        rtol=1e-4,
    )


def test_a_line_focus_has_a_far_field_per_angle_and_is_dark_beyond_its_height():
    result = jtmm.solve(GLASS, Beam(um, Gaussian(20 * um), polarization="s", height=mm))
    divergence = 1 / (20 * np.pi)
    want = 0.04 * np.sqrt(2 / np.pi) / divergence * np.exp([0, -2])
    assert_allclose(result.far_field("reflected", np.array([0, divergence])), want, rtol=1e-3)
    assert_allclose(result.detected("reflected", aperture=divergence / 2), 0.04 * 0.682689, rtol=3e-4)
    assert (result.fields(um, 0.0, np.array([0, 0.4, 0.6]) * mm).enhancement > 0).tolist() == [True, True, False]
    assert result.rows == 1


def test_the_field_far_behind_total_reflection_comes_from_the_tail_of_the_spectrum():
    n, angle, waist, x = 1.5, np.radians(46), 10 * um, np.linspace(-20, 100, 13) * um
    result = jtmm.solve(
        Stack([Layer(n), Layer(1.0)]), Beam(um, Gaussian(waist), angle=angle, polarization="s", height=mm)
    )
    tilt = np.linspace(-0.2, 0.2, 400_001)
    spectrum, beta = np.exp(-((n * K0 * waist * np.sin(tilt)) ** 2) / 4) * np.cos(tilt), n * np.sin(angle + tilt)
    q0, q1 = n * np.cos(angle + tilt), np.sqrt(1 - beta**2 + 0j)
    want = abs(np.exp(1j * K0 * (np.outer(x, beta) + q1 * 5 * um)) @ (spectrum * 2 * q0 / (q0 + q1))) / spectrum.sum()
    assert_allclose(result.fields(5 * um, x).enhancement, want, atol=2e-4 * want.max())


def test_given_rows_are_used_and_still_checked():
    cavity = Stack([Layer(1.0), Layer(3.5, 40 * um), Layer(1.0)])
    beam = Beam(um, Gaussian(3 * um), polarization="s")
    with pytest.raises(SamplingError, match=r"5 rows of 64 plane waves.*Give more rows"):
        jtmm.solve(cavity, beam, rows=5)
    with pytest.raises(SamplingError, match="Give more rows"):
        jtmm.solve(cavity, beam, rows=1)
    assert np.isnan(jax.jit(lambda beam: jtmm.solve(cavity, beam).R)(beam))
    assert jtmm.solve(cavity, beam).rows >= 64


def focus(na=0.8, **options):
    return Beam(um, Objective(na, 1.0), polarization="s", **options)


WAVE = PlaneWave(um, polarization="s")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jtmm.solve(GLASS, focus(1.2)), "na is 1.2.*immersion medium"),
        (lambda: jtmm.solve(GLASS, focus(angle=0.8)), "passes 90°.*smaller angle"),
        (lambda: focus(height=mm), "Objective is round"),
        (lambda: Objective(0.5, 0), "filling is 0"),
        (lambda: jtmm.solve(GLASS, focus(), rows=2048, samples=2048), "rows=2048 of samples=2048 is past the limit"),
        (lambda: jtmm.solve(GLASS, focus(), rows=5), "too few for the hard edge"),
        (lambda: jtmm.solve(GLASS, focus(), rows=2.5), "rows is 2.5"),
        (lambda: jtmm.solve(GLASS, WAVE, rows=5), "rows=5 is for round beams"),
        (
            lambda: jtmm.solve(Stack([Layer(1), Layer(3 + 1j)]), WAVE).detected("transmitted", aperture=0.5),
            "absorbs.*clear",
        ),
        (lambda: jtmm.solve(GLASS, WAVE).detected("reflected", aperture=1.2), "aperture is 1.2"),
        (lambda: jtmm.solve(GLASS, WAVE).far_field("reflected", 0.0), "no far field"),
        (lambda: jtmm.shg(FILM, WAVE).fields(100 * nm, direction="forward"), "only the 'net'"),
    ],
)
def test_what_cannot_be_is_refused_with_its_remedy(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_the_work_of_a_plane_waves_source_is_that_of_its_field():
    stack = Stack(
        [Layer(1.0), Layer(1.4 + 0.1j, 90 * nm), Layer(2.1 + 0.02j, 200 * nm, chi2=Chi2(d22=1e-12)), Layer(1.5)]
    )
    pump, (x, weights) = PlaneWave(um, angle=0.3, polarization="s", intensity=1e10), np.polynomial.legendre.leggauss(30)
    result, z = jtmm.shg(stack, pump), (190 + 100 * x) * nm
    p = 1e-12 * jtmm.solve(stack, pump).fields(z).E[:, 1] ** 2
    work = 2 * K0 / (2 * Z0) * 100 * nm * weights @ (p.conj() * result.fields(z).E[:, 1]).imag
    assert_allclose(result.s.supplied, [0, work], rtol=1e-8)
