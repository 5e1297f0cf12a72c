"""Each example's numbers against a calculation that uses none of jtmm's solvers."""

import itertools
import math

import numpy as np
import pytest
import tmm
import xarray
from maxwell import integrated
from numpy.testing import assert_allclose
from scipy.constants import c, epsilon_0
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import newton
from scipy.special import erfc
from scripts import run

import jtmm
from jtmm import deg, mm, nm, um


@pytest.fixture
def example(tmp_path, capsys):
    def names(name, *arguments):
        result = run(f"examples/{name}.py", tmp_path, *arguments)
        assert [file.name for file in tmp_path.iterdir()] == [f"{name}.png"]
        assert capsys.readouterr().out
        return result

    return names


@pytest.fixture
def table(tmp_path_factory):
    def path(header, *columns):
        file = tmp_path_factory.mktemp("data") / "measured.csv"
        np.savetxt(file, np.column_stack(columns), delimiter=",", header=header, comments="")
        return str(file)

    return path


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
    field_map = names["by_place"].collections[0].get_array()
    tail = field_map[np.searchsorted(names["z"], names["surface"]), x > 0.5 * mm]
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


def test_the_turned_plate_at_normal_incidence_is_the_upright_one_under_turned_light(example):
    names = example("turned_maker_fringes")
    turn, intensity = names["turn"], names["intensity"]
    plate = jtmm.Layer(jtmm.crystal("LiNbO3", normal="x", along="z"), names["thickness"], coherent=False)
    pump = jtmm.PlaneWave(1064 * nm, polarization=(-np.sin(turn), np.cos(turn)), intensity=intensity)
    upright = jtmm.shg(jtmm.Stack([jtmm.Layer(1.0), plate, jtmm.Layer(1.0)]), pump)  # by the scalar solver
    want = upright.detected("transmitted", analyzer=(np.cos(turn), np.sin(turn)))
    assert_allclose(names["efficiencies"]["s"][0] * intensity, want, rtol=1e-7)


def test_the_anisotropy_fit_recovers_its_own_wafer(example):
    names = example("fit_anisotropy")
    for name, value in names["truth"].items():
        assert abs(names["found"].parameters[name] - value) < 3 * names["found"].errors[name] < 0.3 * abs(value)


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
    half_widths = np.array([6, 8, 6])
    lines = half_widths / (np.array(names["centres"]) - names["wavenumbers"][:, None] - 1j * half_widths)
    yyz = 1e-21 * (0.15 + lines @ [2.0, 1.2, -0.4])
    yzy = zyy = 1e-21 * (0.05 + lines @ [0.2, 0.1, 1.0])
    zzz = 1e-21 * (0.3 + lines @ [1.8, 1.0, 2.0])
    effective = {
        "ssp": y * y1 * z2 * yyz,
        "ppp": -x * x1 * z2 * yyz - x * z1 * x2 * yzy + z * x1 * x2 * zyy + z * z1 * z2 * zzz,
    }
    for name, chi in effective.items():
        expected = abs(k * chi * 1e12) ** 2 / (8 * epsilon_0 * c * np.sqrt(1 - beta**2))
        assert_allclose(names["spectra"][name], expected, rtol=1e-8)


def test_the_batch_run_saves_a_map_around_the_best_design(tmp_path):
    names = run("examples/batch_run.py", tmp_path, "--points", "6")
    with xarray.open_dataarray(tmp_path / "batch_run.nc") as saved:
        assert saved.dims == ("gap", "film", "angle")
        assert_allclose(saved, names["power"], rtol=0)
        best = saved[saved.argmax(...)]
        assert_allclose(best, names["harmonic"](*(float(best[axis]) for axis in saved.dims)), rtol=1e-9)
        assert 3e-10 < best < 3.383e-10


def assert_recovers(names, precision):
    """The simulated truth is within three error bars, and those are below this fraction of it."""
    found = names["found"]
    for name, value in names["truth"].items():
        assert abs(found.parameters[name] - value) < 3 * found.errors[name] < 3 * precision * value, name


def test_the_plasmon_fit_recovers_its_own_film_and_one_from_tmm(example, table):
    assert_recovers(example("fit_plasmon"), 0.02)
    angles, indices = np.linspace(40, 50, 201), [index("N-BK7", 633 * nm).real, 0.25 + 3.2j, 1]
    scan = [tmm.coh_tmm("p", indices, [np.inf, 55, np.inf], angle * deg, 633)["R"] for angle in angles]
    found = example("fit_plasmon", table("angle,R", angles, scan))["found"]
    assert found.parameters == pytest.approx({"thickness": 55 * nm, "n": 0.25, "k": 3.2}, rel=1e-6, abs=0)


def test_the_ellipsometry_fit_recovers_its_own_film_and_one_from_airys_sum(example, table):
    assert_recovers(example("fit_ellipsometry"), 0.02)
    wavelength, angle = np.linspace(400, 800, 101) * nm, np.resize([60, 70], 101)
    indices = [1, 1.98 + 0.015 / (wavelength / um) ** 2, index("Si/Aspnes", wavelength)]
    q = [normal(n, np.sin(angle * deg)) for n in indices]

    def airy(y0, y1, y2):
        front, back = (y0 - y1) / (y0 + y1), (y1 - y2) / (y1 + y2) * np.exp(4j * np.pi * q[1] * 740 * nm / wavelength)
        return (front + back) / (1 + front * back)

    ratio = airy(*(each / n**2 for each, n in zip(q, indices, strict=True))) / airy(*q)
    rows = np.column_stack([wavelength / nm, angle, np.arctan(abs(ratio)) / deg, -np.angle(ratio) / deg])
    path = table("Wavelength (nm),Angle,Psi,Delta", np.vstack([rows, [900, 70, 45, 90]]))  # one beyond silicon's table
    found = example("fit_ellipsometry", path)["found"]
    assert found.parameters == pytest.approx({"thickness": 740 * nm, "a": 1.98, "b": 0.015}, rel=1e-6, abs=0)

    psi, delta = rows[:, 2] * deg, rows[:, 3] * deg
    elements = -np.cos(2 * psi), np.sin(2 * psi) * np.cos(delta), np.sin(2 * psi) * np.sin(delta)
    found = example("fit_ellipsometry", table("Wavelength (nm),Angle,m12,m33,m34", rows[:, :2], *elements))["found"]
    assert found.parameters == pytest.approx({"thickness": 740 * nm, "a": 1.98, "b": 0.015}, rel=1e-6, abs=0)


def test_the_graded_fit_recovers_its_own_film_whose_spectra_are_maxwells(example):
    names = example("fit_graded_film")
    assert_recovers(names, 0.02)
    film = names["truth"]
    height = film["roughness"] * film["thickness"]

    def eps_at(z):
        n = film["a"] + film["b"] / 0.16 + film["c"] / 0.0256 + film["grading"] * (z / film["thickness"] - 0.5)
        if z > film["thickness"]:
            return (1.452 + 0.0036 / 0.16) ** 2
        return jtmm.Bruggeman(1, n, erfc(-z / height / np.sqrt(2)) / 2)(um) ** 2

    span = -6 * height, film["thickness"] + 276.36 * nm
    r = integrated(eps_at, *span, 1, index("Si/Aspnes", 400 * nm), 400 * nm, np.sin(55 * deg), (1, 1)).r
    assert_allclose(names["found"].prediction["Ψ"][0], np.arctan(abs(r[1] / r[0])), atol=1e-3)


def test_gated_graphene_against_a_thin_film_and_the_plasmon_of_two_half_spaces(example):
    names = example("graphene_gate")
    assert names["fermi_level"](100.0) == pytest.approx(0.321, abs=1e-3)
    sigma = jtmm.Graphene(names["fermi_level"](150.0), 0.005)
    film = np.sqrt(1 + 1j * sigma(3 * um) * 3 * um / (2 * np.pi * c * epsilon_0 * 1e-13))
    layers = [1, film, index("SiO2/Franta", 3 * um), 3.43], [np.inf, 1e-13, 285 * nm, np.inf]
    assert_allclose(
        names["absorbed"][1, -1], tmm.absorp_in_each_layer(tmm.coh_tmm("s", *layers, 0, 3 * um))[1], rtol=1e-5
    )
    retarded_little = 1j * c * epsilon_0 * (1 + index("SiO2/Franta", 7 * um) ** 2) / sigma(7 * um)
    assert_allclose(names["beta"][-1], retarded_little, rtol=1e-3)


def test_drexhages_lifetime_against_chances_integral(example):
    names = example("drexhage")
    eps = np.array([1, 1.5**2, index("Ag", 612 * nm) ** 2])

    def rate(spacer):
        """That of a vertical dipole half a nanometre above it, along a path below the real axis."""

        def integrand(t):
            beta = t * (1 - 0.1j)
            q = np.sqrt(eps - beta**2)
            top, bottom = -np.diff(q / eps) / (q[:-1] / eps[:-1] + q[1:] / eps[1:])
            echo = bottom * np.exp(4j * np.pi * q[1] * spacer / (612 * nm))
            r = (top + echo) / (1 + top * echo)
            return (1.5 * (1 - 0.1j) * beta**3 / q[0] * r * np.exp(2j * np.pi * q[0] / 612)).real

        return 1 + sum(quad(integrand, *ends)[0] for ends in itertools.pairwise([0, 2, 20, 200, 5000]))

    assert_allclose(
        names["radiative"][2, [1, 40]], [rate(d) / rate(1.0) for d in names["distance"][[1, 40]]], rtol=1e-4
    )


def test_the_raman_signal_of_a_small_aperture_is_the_product_of_two_standing_waves(example):
    names = example("raman_flake")

    def standing(wavelength, below):
        waves = tmm.coh_tmm("s", [1, 5 + 0.6j, *below], [np.inf, 0.65 * nm, 88 * nm, np.inf], 0, wavelength)
        return abs(tmm.position_resolved(1, 0.325 * nm, waves)["Ey"]) ** 2

    want = 1
    for wavelength in (532 * nm, names["scattered"].wavelength):
        wafer = index("SiO2", wavelength), index("Si", wavelength)
        want = want * standing(wavelength, wafer) / standing(wavelength, (1, 1))
    assert_allclose(names["enhancement"][0, 22], want, rtol=1e-2)


def inside_film(indices, thickness, wavelength, beta, polarization="s"):
    """E in one film, on Gauss's nodes, for a unit wave that arrives with this β; and the nodes' weights."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    waves = tmm.coh_tmm(polarization, indices, [np.inf, thickness, np.inf], np.arcsin(beta / indices[0]), wavelength)
    points = [tmm.position_resolved(1, z, waves) for z in thickness * (nodes + 1) / 2]
    return np.array([[point[axis] for point in points] for axis in ("Ex", "Ey", "Ez")]), thickness * weights / 2


def niobate_on_silica(thickness, wavelength, beta, behind=False):
    """Ey in the film for a unit wave from the air, or from behind; the nodes' weights; and that wave's kz/k0."""
    order = slice(None, None, -1 if behind else 1)
    indices = [1, index("LiNbO3-e", wavelength).real, index("SiO2", wavelength).real][order]
    fields, weights = inside_film(indices, thickness, wavelength, beta)
    return fields[1, order], weights, normal(indices[0], beta).real


def test_the_harmonic_fit_recovers_its_own_film_and_one_from_the_plane_wave_limit(example, table):
    assert_recovers(example("fit_shg"), 0.02)
    wavelength, waist, d33, thickness = 1064 * nm, 10 * um, 20e-12, 1450 * nm

    def nanowatts(angle):
        """By reciprocity. A plane wave's flux goes as I², whose integral across a round 1 W beam is 1/(π w²)."""
        pump, weights, _ = niobate_on_silica(thickness, wavelength, np.sin(angle))
        harmonic, _, q = niobate_on_silica(thickness, wavelength / 2, np.sin(angle), behind=True)
        flux = 2 * abs(2 * np.pi / wavelength * d33 * weights @ (pump**2 * harmonic)) ** 2 / (epsilon_0 * c * q)
        return flux / (np.pi * waist**2 * np.cos(angle)) / 1e-9

    angles = np.linspace(0, 65, 14)
    scan = np.array([nanowatts(angle * deg) for angle in angles])
    found = example("fit_shg", table("angle,power,sigma", angles, scan, 0.02 * scan))["found"]
    assert_recovers({"found": found, "truth": {"d33": d33, "thickness": thickness}}, 0.02)
    assert_allclose(found.prediction, scan, rtol=1e-2)  # the beam diverges by 2°


def c_cut(name, wavelength, beta):
    """kz/k0 of the p wave in a uniaxial crystal whose axis is the normal, its Ex/hy, and its ε along that axis."""
    across = index(name, wavelength).real ** 2
    along = index(f"{name}-e", wavelength).real ** 2
    q = np.sqrt(across * (1 - beta**2 / along))
    return q, q / across, along


def nitride_on_sapphire(thickness, wavelength, beta, depths, behind=False):
    """(Ex, Ez) in the film for a unit p wave from the air. From behind, it has come through the sapphire's back."""
    q, film, eps_z = c_cut("AlN", wavelength, beta)
    first = np.sqrt(1 - beta**2)
    _, last, _ = c_cut("sapphire", wavelength, beta)
    arriving = 1
    if behind:
        arriving = 2 * first / (first + last)
        first, last = last, first
        depths = thickness - depths
    kz = 2 * np.pi / wavelength * q
    echo = (film - last) / (film + last) * np.exp(2j * kz * thickness)
    entering = arriving * 2 * first / (first + film + (first - film) * echo)
    onward = entering * np.exp(1j * kz * depths)
    back = entering * echo * np.exp(-1j * kz * depths)
    return film * (onward - back), -beta / eps_z * (onward + back)


def film_overlap(angle, polarization, d33, d31, thickness, wavelength):
    """∫ p·E dz of the film's source and the p wave from the detector."""
    beta = np.sin(angle)
    nodes, weights = np.polynomial.legendre.leggauss(80)
    depths = thickness * (nodes + 1) / 2
    if polarization == "p":
        ex, ez = nitride_on_sapphire(thickness, wavelength, beta, depths)
        px = 2 * d31 * ex * ez
        pz = d31 * ex**2 + d33 * ez**2
    else:
        indices = [1, index("AlN", wavelength).real, index("sapphire", wavelength).real]
        (_, ey, _), _ = inside_film(indices, thickness, wavelength, beta)
        px = 0
        pz = d31 * ey**2
    # The wave from the detector runs against both x and z, so it has the Ex and Ez of one that runs along both.
    probe_x, probe_z = nitride_on_sapphire(thickness, wavelength / 2, beta, depths, behind=True)
    return (px * probe_x + pz * probe_z) @ weights * thickness / 2


def squared_quartz_overlap(angle, thickness, wavelength, duration):
    """One pass. The harmonics of the two faces are pulses, which interfere as far as they still overlap."""
    q0 = np.cos(angle)

    def q(wavelength):
        return normal(index("quartz", wavelength).real, np.sin(angle)).real

    def phase(wavelength):
        return 4 * np.pi / wavelength * (q(wavelength / 2) - q(wavelength)) * thickness

    frequency = 2 * np.pi * c / wavelength
    lag = (phase(wavelength / 1.001) - phase(wavelength / 0.999)) / (2 * 0.002 * frequency)
    contrast = np.exp(-2 * np.log(2) * (lag / duration) ** 2)
    fresnel = (2 * q0 / (q0 + q(wavelength))) ** 2 * 2 * q0 / (q0 + q(wavelength / 2))
    one_face = 0.3e-12 * fresnel * thickness / phase(wavelength)
    return one_face**2 * 2 * (1 - contrast * np.cos(phase(wavelength)))


def test_the_maker_fit_recovers_its_own_film(example):
    names = example("fit_maker_fringes")
    found = names["found"]
    for name, value in names["truth"].items():
        assert abs(found.parameters[name] - value) < 3 * found.errors[name] < 0.15 * abs(value), name
    assert_allclose(names["quartz_thickness"], names["true_thickness"], rtol=0, atol=0.5 * um)


def test_the_maker_fit_recovers_a_film_from_reciprocity_and_a_single_pass(example, table, capsys):
    """The plates' echoes, which these scans leave out, add under 1% at such angles."""
    wavelength = 1064 * nm
    angles = np.linspace(15, 45, 4)
    paths = []
    for polarization in "ps":
        overlaps = [film_overlap(angle * deg, polarization, 9e-12, -1e-12, 300 * nm, wavelength) for angle in angles]
        paths.append(table("angle,signal", angles, 1e36 * np.abs(overlaps) ** 2 / np.cos(angles * deg) ** 2))
    angles = np.linspace(8, 36, 8)
    squares = squared_quartz_overlap(angles * deg, 604 * um, wavelength, 80e-15)
    paths.append(table("angle,signal", angles, 1e36 * squares / np.cos(angles * deg) ** 2))

    options = "--material AlN --film 300 --quartz 600 --wavelength 1064 --duration 80"
    names = example("fit_maker_fringes", *paths, *options.split())
    assert_allclose([names["found"].parameters[name] for name in ("d33", "d31")], [9, -1], rtol=0.01)
    assert_allclose(names["quartz_thickness"], 604 * um, rtol=0, atol=0.5 * um)

    with pytest.raises(SystemExit):
        example("fit_maker_fringes", *paths, *options.replace("600", "590").split())
    assert "match no thickness within 10 µm of 590 µm" in capsys.readouterr().err


def test_the_buried_spectrum_fit_recovers_its_own_lines(example):
    names = example("fit_buried_sfg")
    found = names["found"]
    for name, value in names["truth"].items():
        assert np.all(abs(found.parameters[name] - value) < 3 * found.errors[name]), name
        assert np.all(found.errors[name] < 0.04 * np.abs(value)), name


def test_the_buried_spectrum_fit_recovers_a_line_from_the_fresnel_factors(example, table):
    wavenumbers = np.linspace(2820, 2960, 57)
    visible = 532 * nm
    infrared = 1e-2 / wavenumbers
    summed = 1 / (1 / visible + 1 / infrared)
    beta_visible = np.sin(45 * deg)
    beta_infrared = np.sin(50 * deg)
    beta_summed = summed * (beta_visible / visible + beta_infrared / infrared)
    s_waves = [(visible, beta_visible), (summed, beta_summed)]

    # In the cell, Ey of both s waves and Ez of the infrared, each after the window's two faces.
    q_air = normal(1, beta_infrared)
    indices = index("CaF2", infrared), index("water", infrared)
    window, water = (normal(n, beta_infrared) / n**2 for n in indices)
    in_cell = 2 * q_air / (q_air + window) * 2 * window / (window + water) * beta_infrared / 1.4**2
    for wavelength, beta in s_waves:
        air, window, water = (normal(n, beta) for n in (1, index("CaF2", wavelength), index("water", wavelength)))
        in_cell = in_cell * 2 * air / (air + window) * 2 * window / (window + water)

    # In quartz, Ex of the infrared. The depth that counts is 1 over the sum of the three kz.
    q, admittance, _ = c_cut("quartz", infrared, beta_infrared)
    in_quartz = admittance * 2 * q_air / (q_air + admittance)
    total_kz = 2 * np.pi * q / infrared
    for wavelength, beta in s_waves:
        q = normal(index("quartz", wavelength), beta)
        in_quartz = in_quartz * 2 * normal(1, beta) / (normal(1, beta) + q)
        total_kz = total_kz + 2 * np.pi * q / wavelength

    def millers_product(*wavelengths):
        return math.prod(index("quartz", wavelength).real ** 2 - 1 for wavelength in wavelengths)

    d11 = 0.3e-12 * millers_product(visible, infrared, summed) / millers_product(1064 * nm, 1064 * nm, 532 * nm)
    chi = 1e-21 * (0.5 - 20 / (2875 - wavenumbers - 8j))
    pulse = 1e44 * np.exp(-(((wavenumbers - 2900) / 90) ** 2))
    signals = pulse * abs(in_cell * chi / 4) ** 2, pulse * abs(in_quartz * d11 / total_kz) ** 2
    paths = [table("wavenumber,signal,sigma", wavenumbers, signal, 0.01 * signal) for signal in signals]

    options = "--lines 2880 --visible 532 --angles 45 50"
    found = example("fit_buried_sfg", *paths, *options.split())["found"]
    assert_allclose(np.hstack(list(found.parameters.values())), [0.5, -20, 2875, 8], rtol=1e-3)


def test_the_photon_pairs_follow_the_overlap_of_the_three_waves(example):
    names = example("photon_pairs")
    pump_wavelength, thickness, strength = 532 * nm, 2 * um, 25e-12**2 * 2 * 1e7 / (epsilon_0 * c)
    pump, weights, _ = niobate_on_silica(thickness, pump_wavelength, 0)
    for row, column in [(30, 66), (30, 0), (5, 40), (42, 120), (60, 200)]:
        signal, beta = names["wavelengths"][column], np.sin(names["angles"][row])
        idler = 1 / (1 / pump_wavelength - 1 / signal)
        idlers = [niobate_on_silica(thickness, idler, beta * idler / signal, behind) for behind in (False, True)]
        for side, behind in {"backward": False, "forward": True}.items():
            field, _, q = niobate_on_silica(thickness, signal, beta, behind)
            overlaps = sum(abs(weights @ (pump * field * other)) ** 2 / (q * q_other) for other, _, q_other in idlers)
            expected = strength * 4 * np.pi**2 / (signal * idler) * overlaps
            assert names["photons"][side][row, column] == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_third_harmonic_peaks_at_the_plasmon_and_is_what_reciprocity_says(example):
    names = example("plasmon_thg")
    wavelength, film, intensity, chi3 = 1550 * nm, 35 * nm, 1e13, 2e-19
    pump, harmonic = ([index("N-BK7", each).real, index("Au", each), 1] for each in (wavelength, wavelength / 3))
    angles, peak, plasmon = names["angles"], names["peak"], pole(pump, [film], wavelength, 1.004)
    # The field that enters the gold directly skews the line, so the peak is inside the resonance but off its centre.
    assert abs(pump[0] * np.sin(angles[peak]) - plasmon.real) < plasmon.imag
    assert names["efficiency"]["p"][peak] > 100 * names["efficiency"]["s"][peak]

    for polarization, efficiency in names["efficiency"].items():
        for i in (0, peak - 1, peak, peak + 1, -1):
            beta = pump[0] * np.sin(angles[i])
            field, weights = inside_film(pump, film, wavelength, beta, polarization)
            probe, _ = inside_film(harmonic, film, wavelength / 3, -beta, polarization)
            source = chi3 / 4 * (field**2).sum(0) * field * (2 * intensity / (epsilon_0 * c * pump[0])) ** 1.5
            overlap = 3 * np.pi / wavelength * (source * probe).sum(0) @ weights
            flux = epsilon_0 * c / 2 * abs(overlap) ** 2 / normal(harmonic[0], beta).real
            assert efficiency[i] == pytest.approx(flux / (intensity * np.cos(angles[i])), rel=1e-8, abs=0)


def test_the_best_focus_is_that_of_boyd_and_kleinman(example):
    names = example("boyd_kleinman")
    assert_allclose(names["h"], names["expected"], rtol=1e-3)
    assert_allclose(names["h"].max(), 1.068, rtol=1e-3)


def test_an_objective_shifts_the_monolayers_fringes_and_its_image_holds_its_power(example):
    names = example("monolayer_microscope")
    oxide, collected, plane = (np.asarray(names[name]) for name in ("oxide", "collected", "plane"))
    assert oxide[collected[:15].argmax()] > oxide[plane[:15].argmax()]
    image = names["image"].collections[0].get_array()
    assert_allclose(np.nansum(image) * (2 * 0.9 / (len(image) - 1)) ** 2, collected[19], rtol=1e-2)


def test_the_autocorrelation_is_that_of_gaussians_blurred_by_the_crossing(example):
    names = example("autocorrelation")
    duration, blur = names["duration"], 2 * np.sqrt(np.log(2)) * names["waist"] * np.tan(names["half_angle"]) / c
    square = 2 * (duration**2 + (4 * np.log(2) * names["chirps"][:, None] / duration) ** 2) + 2 * blur**2
    traces = names["traces"]
    assert_allclose(traces / traces[:, 20:21], np.exp(-4 * np.log(2) * names["delays"] ** 2 / square), atol=1e-2)


def test_the_etalons_branches_are_the_outer_solutions_of_the_wave_equation(example):
    names = example("bistable_etalon")
    k0 = 2 * np.pi / (1070 * nm)
    mirror = [(2.3, 1064 * nm / 4 / 2.3, 0), (1.45, 1064 * nm / 4 / 1.45, 0)] * 4
    layers = [*mirror, (2.0, 1064 * nm, 1e-18), *mirror[::-1]]

    def slope(_, fields, n, chi3):
        ey, hx = fields.reshape(2, -1)
        return 1j * np.concatenate([hx, (n**2 + 0.75 * chi3 * abs(ey) ** 2) * ey])

    # Each transmitted intensity has one incident one, which an integral from the back gives.
    transmitted = np.linspace(1e9, 0.6e13, 3000)
    fields = np.tile(np.sqrt(2 * transmitted / (epsilon_0 * c) + 0j), 2)
    for n, thickness, chi3 in layers[::-1]:
        fields = solve_ivp(slope, (k0 * thickness, 0), fields, "DOP853", args=(n, chi3), rtol=1e-9).y[:, -1]
    incident = epsilon_0 * c / 2 * abs(fields.reshape(2, -1).mean(0)) ** 2

    curve = CubicSpline(transmitted, incident, extrapolate=False)
    solutions = [curve.solve(intensity) / intensity for intensity in names["intensities"]]
    assert_allclose(names["rising"], [each.min() for each in solutions], rtol=1e-4)
    assert_allclose(names["falling"], [each.max() for each in solutions], rtol=1e-4)
    assert names["bistable"].tolist() == [i for i, each in enumerate(solutions) if len(each) == 3]


def test_the_z_scan_is_the_wave_equations_over_rings_and_the_beam_agrees(example):
    names = example("z_scan")
    depth = 2 * np.pi * 310 / 1240

    def slope(_, fields):
        ey, hx = fields.reshape(2, -1)
        return 1j * np.concatenate([hx, ((0.42 + 0.42j) ** 2 + 0.75 * (1.6e-18 + 5e-19j) * abs(ey) ** 2) * ey])

    transmitted = np.geomspace(1e3, 1e14, 400)
    leaving = np.sqrt(2 * transmitted / (1.5 * epsilon_0 * c) + 0j)
    fields = solve_ivp(slope, (depth, 0), np.concatenate([leaving, 1.5 * leaving]), "DOP853", rtol=1e-10).y[:, -1]
    incident = epsilon_0 * c / 2 * abs(fields.reshape(2, -1).mean(0)) ** 2
    transmittance = CubicSpline(incident, transmitted / incident)

    radii = (np.arange(3000) + 0.5) / 1000
    profile = np.exp(-2 * radii**2)
    on_axis = 2e14 / (1 + (names["positions"] * 1240 * nm / (np.pi * (20 * um) ** 2)) ** 2)
    at_normal = np.average(transmittance(np.outer(on_axis, profile)), axis=1, weights=radii * profile)
    assert_allclose(names["scans"][0] - 1, at_normal / transmittance(0) - 1, rtol=1e-3)

    assert names["of_beam"] - 1 == pytest.approx(names["of_waves"] - 1, rel=1e-2)
    assert np.all(np.diff(names["scans"].max(axis=1)) > 0)
