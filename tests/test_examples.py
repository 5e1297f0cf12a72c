"""Each example's numbers against a calculation that uses none of jtmm's solvers."""

import numpy as np
import pytest
import tmm
import xarray
from numpy.testing import assert_allclose
from scipy.constants import c, epsilon_0
from scipy.optimize import newton
from scipy.special import erfc
from scripts import run

import jtmm
from jtmm import deg, mm, nm, um


@pytest.fixture
def example(tmp_path, capsys):
    def names(name):
        result = run(f"examples/{name}.py", tmp_path)
        assert [file.name for file in tmp_path.iterdir()] == [f"{name}.png"]
        assert capsys.readouterr().out
        return result

    return names


def index(name, wavelength):
    return np.asarray(jtmm.material(name)(wavelength))


def normal(n, beta):
    """kz/k0 of the wave that travels or decays along +z."""
    q = np.sqrt(n**2 - beta**2 + 0j)
    return np.where(q.real + q.imag < 0, -q, q)


def pole(indices, thicknesses, wavelength, guess):
    """The complex β at which a p wave leaves the stack though none arrives."""

    def incident(beta):
        u, v = 1, normal(indices[-1], beta) / indices[-1] ** 2
        for n, thickness in zip(indices[-2:0:-1], thicknesses[::-1], strict=True):
            y, phase = normal(n, beta) / n**2, 2 * np.pi / wavelength * thickness * normal(n, beta)
            u, v = u * np.cos(phase) - 1j * v / y * np.sin(phase), v * np.cos(phase) - 1j * y * u * np.sin(phase)
        return u + v * indices[0] ** 2 / normal(indices[0], beta)

    return newton(incident, guess + 0j, tol=1e-12)


def test_a_beam_feeds_the_long_range_plasmon_as_it_would_one_damped_mode(example):
    names = example("lrspp_beam")
    wavelength, angle, thicknesses = 1064 * nm, names["resonance"], [2.5 * um, 20 * nm]
    prism, quartz, silver = (index(name, wavelength) for name in ("N-SF11", "quartz", "Ag"))
    indices = [prism.real, quartz, silver, quartz]
    beta = pole(indices, thicknesses, wavelength, 1.54)
    assert prism.real * np.sin(angle) == pytest.approx(beta.real, abs=0.02 * beta.imag)

    plane = tmm.coh_tmm("p", indices, [np.inf, *thicknesses, np.inf], angle, wavelength)
    field = tmm.position_resolved(3, 0, plane)
    limit = abs(field["Ex"]) ** 2 + abs(field["Ez"]) ** 2
    assert names["limit"] == pytest.approx(limit, rel=1e-8)
    assert 0.99 * limit < names["peaks"][-1] < limit

    decay, x = 2 * np.pi / wavelength * beta.imag, names["x"]
    tail = names["field_map"][np.searchsorted(names["z"], names["surface"]), x > 0.5 * mm]
    assert_allclose(np.diff(np.log(tail)) / (x[1] - x[0]), -2 * decay, rtol=1e-2)

    # The footprint convolved with the mode's decay. The narrowest beams also feel the field off resonance.
    footprint, x = names["waists"][:, None] / np.cos(angle), np.linspace(0, 3 * mm, 3001)
    half = decay * footprint / 2
    amplitude = np.sqrt(np.pi) * half * np.exp(half**2 - decay * x) * erfc(half - x / footprint)
    wide = names["waists"] > 100 * um
    assert_allclose(names["peaks"][wide], limit * amplitude.max(axis=-1)[wide] ** 2, rtol=1e-2)


def film_between_sources(indices, beta, depth, front, back):
    """The p waves of one film whose (hy, Ex) jump by `front` and `back` at its faces.

    Returns hy of the wave that leaves the front, and (hy, Ex) just inside each face.
    """
    y0, y1, y2 = (normal(n, beta) / n**2 for n in indices)
    passage = np.exp(1j * normal(indices[1], beta) * depth)
    matrix = [[-1, 1, passage, 0], [y0, y1, -y1 * passage, 0], [0, -passage, -1, 1], [0, -y1 * passage, y1, y2]]
    leaving, forward, backward, _ = np.linalg.solve(matrix, [*front, *back])
    faces = (forward, backward * passage), (forward * passage, backward)
    return leaving, [(along + against, y1 * (along - against)) for along, against in faces]


def test_the_kretschmann_harmonic_peaks_at_the_plasmon_and_obeys_the_boundary_conditions(example):
    names = example("kretschmann_shg")
    wavelength, film, intensity, k0 = 1064 * nm, 50 * nm, 1e10, 2 * np.pi / (1064 * nm)
    pump, harmonic = ([index("N-BK7", each).real, index("Ag", each), 1] for each in (wavelength, wavelength / 2))
    single_face = np.sqrt(pump[1] ** 2 / (pump[1] ** 2 + 1))
    assert names["peak"] == pytest.approx(np.arcsin(single_face.real / pump[0]), abs=0.03 * deg)  # the prism shifts it
    plasmon = np.arcsin(pole(pump, [film], wavelength, single_face).real / pump[0])
    assert names["peak"] == pytest.approx(plasmon, abs=0.002 * deg)
    assert names["dip"] == pytest.approx(plasmon, abs=0.002 * deg)

    for angle, efficiency in zip(names["angles"][::25], np.asarray(names["efficiency"])[::25], strict=True):
        beta, hy = pump[0] * np.sin(angle), np.sqrt(2 * pump[0] * intensity / (epsilon_0 * c))
        _, faces = film_between_sources(pump, beta, k0 * film, (hy, hy * np.cos(angle) / pump[0]), (0, 0))
        jumps = []
        for (u, ex), outward, outside in zip(faces, (-1, 1), (harmonic[0], 1), strict=True):
            ez = -beta * u / pump[1] ** 2
            px, pz = outward * names["chi_xxz"] * ex * ez, outward * names["chi_zzz"] / 2 * ez**2
            jumps.append((2j * k0 * px, -2j * k0 * beta * pz / outside**2))
        leaving, _ = film_between_sources(harmonic, beta, 2 * k0 * film, *jumps)
        flux = epsilon_0 * c / 2 * abs(leaving) ** 2 * normal(harmonic[0], beta).real / harmonic[0] ** 2
        assert efficiency == pytest.approx(flux / (intensity * np.cos(angle)), rel=1e-6, abs=0)


def test_the_goos_haenchen_shift_is_artmanns_away_from_the_critical_angle_and_finite_at_it(example):
    names = example("goos_haenchen")
    glass, waist, k0, angles, x = 1.515, 20 * um, 2 * np.pi / (633 * nm), names["angles"], names["x"]

    def fresnel(angle, polarization):
        inside = glass * np.cos(angle) / (glass**2 if polarization == "p" else 1)
        outside = normal(1, glass * np.sin(angle))
        return (inside - outside) / (inside + outside)

    far, step = angles > 44 * deg, 1e-6
    tilts = np.linspace(-10, 10, 8001) / (glass * k0 * waist)
    spectrum = np.cos(tilts) * np.exp(-((glass * k0 * waist * np.sin(tilts) / 2) ** 2))
    for polarization, shifts in names["shifts"].items():
        turn = np.angle(fresnel(angles[far] + step, polarization) / fresnel(angles[far] - step, polarization))
        artmann = -turn / (2 * step * k0 * glass * np.cos(angles[far]))
        assert_allclose(names["artmann"](angles[far], polarization), artmann, rtol=1e-6)
        assert_allclose(shifts[far], artmann, rtol=5e-3)

        for angle, shift in zip(angles[:16:3], shifts[:16:3], strict=True):
            waves = np.exp(1j * k0 * glass * np.sin(angle + tilts) * x[:, None])
            reflected = abs(waves @ (spectrum * fresnel(angle + tilts, polarization))) ** 2
            assert shift == pytest.approx(reflected @ x / reflected.sum(), abs=2e-4 * waist)


def test_the_maker_fringes_have_the_textbook_minima_and_height(example):
    names = example("maker_fringes")
    wavelength, thickness, intensity, d11 = 1064 * nm, 1 * mm, 1e10, 0.3e-12
    n1, n2 = index("quartz", wavelength).real, index("quartz", wavelength / 2).real

    # At a minimum q2 − q1 is a whole number of λ/2L, and q2² − q1² = n2² − n1² at any angle.
    mismatch = np.arange(25, 30) * wavelength / (2 * thickness)
    q1 = ((n2**2 - n1**2) / mismatch - mismatch) / 2
    assert_allclose(names["minima"], np.arcsin(np.sqrt(n1**2 - q1**2)), rtol=0, atol=0.05 * deg)  # the grid's step

    # One pass through the plate. In the mean, further passes add 4 R² for the pump and R² for the harmonic: about 1%.
    angle = names["angles"][names["fringes"].argmax()]
    q0, q1, q2 = (normal(n, np.sin(angle)).real for n in (1, n1, n2))
    k0, pump = 2 * np.pi / wavelength, 2 * intensity / (epsilon_0 * c) * (2 * q0 / (q0 + q1)) ** 2
    harmonic = k0 * d11 * pump * thickness / q2 * np.sinc(2 * (q2 - q1) * thickness / wavelength) * 2 * q2 / (q0 + q2)
    assert 1 < names["fringes"].max() / (epsilon_0 * c / 2 * harmonic**2 / intensity) < 1.02


def test_the_sum_frequency_spectra_follow_the_fresnel_factors(example):
    names = example("sfg_spectrum")
    k1, k2 = 2 * np.pi / (532 * nm), 2 * np.pi * 100 * names["wavenumbers"]
    beta1, beta2, k = np.sin(60 * deg), np.sin(55 * deg), k1 + k2
    beta = (k1 * beta1 + k2 * beta2) / k

    def local_field(wavenumber, beta):
        """The sizes of Ex and Ez in the monolayer for a unit p wave, and Ey for a unit s wave."""
        n = index("SiO2", 2 * np.pi / wavenumber)
        q0, q = normal(1, beta), normal(n, beta)
        return 2 * q0 * q / (n**2 * q0 + q), 2 * q0 / (q0 + q), 2 * q0 * n**2 / (n**2 * q0 + q) * beta / 1.2**2

    (x, y, z), (x1, y1, z1), (x2, _, z2) = local_field(k, beta), local_field(k1, beta1), local_field(k2, beta2)
    yyz, yzy, zyy, zzz = (names[f"chi_{axes}"] for axes in ("yyz", "yzy", "zyy", "zzz"))
    effective = {
        "ssp": y * y1 * z2 * yyz,
        "ppp": -x * x1 * z2 * yyz - x * z1 * x2 * yzy + z * x1 * x2 * zyy + z * z1 * z2 * zzz,
    }
    for name, chi in effective.items():
        expected = abs(k * chi * 1e12) ** 2 / (2 * epsilon_0 * c * np.sqrt(1 - beta**2))
        assert_allclose(names["spectra"][name], expected, rtol=1e-8)


def test_the_batch_run_saves_a_map_around_the_best_design(tmp_path):
    names = run("examples/batch_run.py", tmp_path, "--points", "6")
    with xarray.open_dataarray(tmp_path / "batch_run.nc") as saved:
        assert saved.dims == ("gap", "film", "angle")
        assert_allclose(saved, names["power"], rtol=0)
        best = saved[saved.argmax(...)]
        assert_allclose(best, names["harmonic"](*(float(best[axis]) for axis in saved.dims)), rtol=1e-9)
        assert 3e-10 < best < 3.383e-10
