"""Each design script's quick result against a calculation that uses none of jtmm's solvers."""

import os
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose
from scipy.constants import c, epsilon_0
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve, minimize
from scripts import ROOT, run

import jtmm
from jtmm import nm, um


@pytest.fixture
def design(tmp_path, capsys):
    def names(name):
        with matplotlib.rc_context():  # the scripts set a style
            result = run(f"optimize/{name}.py", tmp_path, "--quick", "--output", "design.png")
        assert [file.name for file in tmp_path.iterdir()] == ["design.png"]
        assert capsys.readouterr().out
        return result

    return names


def index(name, wavelength):
    return np.asarray(jtmm.material(name)(wavelength))


def from_air(materials, thicknesses, wavelength):
    indices = [1, *(index(name, wavelength) for name in materials)]
    return tmm.coh_tmm("s", indices, [np.inf, *thicknesses, np.inf], 0, wavelength)


@pytest.mark.slow
def test_the_cavity_resonates_at_both_wavelengths_and_emits_what_reciprocity_says(design):
    names = design("cavity_shg")
    pump, materials = 1064 * nm, [*names["names"], "SiO2"]
    film, (nodes, weights) = materials.index("LiNbO3-e"), np.polynomial.legendre.leggauss(40)

    def field(thicknesses, wavelength):
        waves, depths = from_air(materials, thicknesses, wavelength), thicknesses[film] * (nodes + 1) / 2
        return np.array([tmm.position_resolved(film + 1, z, waves)["Ey"] for z in depths])

    def efficiency(thicknesses):
        overlap = thicknesses[film] / 2 * weights @ (field(thicknesses, pump) ** 2 * field(thicknesses, pump / 2))
        return 2 * abs(2 * np.pi / pump * 25e-12 * overlap) ** 2 * 1e10 / (epsilon_0 * c)

    thicknesses = names["best"].parameters["thicknesses"]
    assert np.all((thicknesses >= 20 * nm) & (thicknesses <= 400 * nm))
    assert names["best"].value == pytest.approx(efficiency(thicknesses), rel=1e-8, abs=0)
    assert efficiency(thicknesses) > 5 * efficiency(names["baseline"])

    for wavelength, drawn in zip((pump, pump / 2), names["spectra"]["optimised"], strict=True):
        below, at, above = (weights @ abs(field(thicknesses, wavelength * x)) ** 2 / 2 for x in (0.97, 1, 1.03))
        assert at > 2 * max(below, above, 1)
        assert at > 0.9 * drawn.max()
        assert_allclose(drawn[::300], [below, at, above], rtol=1e-2)  # the script averages over 40 even points
    assert np.all(np.diff(names["pulsed"].argmax(0)) > 0)


@pytest.mark.slow
def test_the_aperiodic_crystal_can_be_poled_and_its_fourier_sum_is_flat(design):
    names = design("flat_poling")
    wavelengths = names["wavelengths"][:, None]
    pump, harmonic = (index("LiNbO3-e", each).real for each in (wavelengths, wavelengths / 2))
    mismatch, spectra = 4 * np.pi * (pump - harmonic) / wavelengths, {}
    for name, domains in names["designs"].items():
        walls = np.exp(1j * mismatch * np.append(0, domains.cumsum()))
        amplitude = 2 * np.pi / wavelengths * 25e-12 * np.diff(walls) / mismatch
        amplitude = amplitude / (pump * np.sqrt(harmonic)) @ (-1.0) ** np.arange(len(domains))
        spectra[name] = 2 * abs(amplitude) ** 2 * 1e10 / (epsilon_0 * c)
        assert_allclose(names["spectra"][name], spectra[name], rtol=0, atol=1e-8 * spectra[name].max())

    aperiodic, periodic = (names["designs"][name] for name in ("aperiodic", "periodic"))
    assert aperiodic.min() >= 5 * um
    assert aperiodic.sum() == pytest.approx(periodic.sum(), rel=1e-12, abs=0)
    assert wavelengths[spectra["periodic"].argmax(), 0] == pytest.approx(1550 * nm, abs=2 * nm)
    flat, peaked = (spectra[name][100:301] for name in ("aperiodic", "periodic"))
    assert flat.min() > 0.85 * flat.max()
    assert peaked.min() < 0.01 * peaked.max()
    assert flat.mean() > 0.5 * peaked.mean()


def test_the_coating_is_a_constrained_optimum_by_tmm_and_beats_a_quarter_wave(design):
    names = design("antireflection")
    band, budget, best = names["band"], names["budget"], names["best"]

    def mean(stack, thicknesses=None):
        indices = np.transpose([np.ones(len(band)), *(layer.material(band) for layer in stack.layers[1:])])
        inner = [layer.thickness for layer in stack.layers[1:-1]] if thicknesses is None else thicknesses
        depths = [np.inf, *inner, np.inf]
        return np.mean([tmm.coh_tmm("s", n, depths, 0, each)["R"] for n, each in zip(indices, band, strict=True)])

    coating = np.array([layer.thickness for layer in best.stack.layers[1:-1]])
    assert coating.min() >= 5 * nm
    assert coating.sum() <= budget
    assert best.value == pytest.approx(mean(best.stack), rel=1e-8)
    assert best.value < mean(names["quarter_wave"]) < mean(names["bare"])

    polished = minimize(
        lambda x: mean(best.stack, x * budget) / best.value,
        coating / budget,
        method="SLSQP",
        bounds=[(5 * nm / budget, 1)] * len(coating),
        constraints={"type": "ineq", "fun": lambda x: 1 - x.sum()},
    )
    assert polished.success
    assert polished.fun > 1 - 1e-4


@pytest.mark.slow
# A step may try a layer of 40 µm, whose echo the script's 32 frequencies cannot hold. That point is rightly reported.
@pytest.mark.filterwarnings("ignore:The synthesis may have missed a better design.*a plain call failed at 1 point")
def test_the_grown_stack_beats_every_quarter_wave_cavity_at_a_tighter_tolerance(design):
    names = design("grown_shg")
    grown, cavity = names["confirmed"].values()
    assert grown == pytest.approx(-names["best"].value, rel=names["rtol"])
    assert cavity == pytest.approx(names["powers"].max(), rel=names["rtol"])
    assert grown > 1.5 * cavity  # with the five layers of --quick
    assert len(names["best"].stack.layers) == len(names["cavity"].layers)
    assert names["room"](names["best"].stack) >= 0


@pytest.mark.slow
def test_thirteen_grown_layers_give_four_times_the_best_quarter_wave_cavity(tmp_path):
    script = ROOT / "optimize" / "grown_shg.py"
    as_users_compile = os.environ | {"XLA_FLAGS": "", "MPLBACKEND": "Agg"}
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, env=as_users_compile, text=True)
    print(printed)
    grown, cavity = map(float, re.findall(r"(\S+) W at rtol", printed))
    assert grown > 4 * cavity


@pytest.mark.slow
def test_the_oled_beats_the_quarter_wave_and_its_light_is_what_reciprocity_says(design):
    names = design("oled")
    ito, holes, electrons = (float(names["best"].parameters[layer]) for layer in ("ito", "holes", "electrons"))
    assert names["best"].value > names["to_air"](**names["textbook"])

    indices = [1.5, 1.9 + 0.01j, 1.75, index("Al", 530 * nm), 1]
    thicknesses = [np.inf, ito, holes + 20 * nm + electrons, 100 * nm, np.inf]
    s, p = (
        tmm.position_resolved(2, holes + 10 * nm, tmm.coh_tmm(name, indices, thicknesses, 0.4, 530 * nm))
        for name in "sp"
    )
    want = 3 * 1.5 / (8 * np.pi) * (0.375 * (abs(s["Ey"]) ** 2 + abs(p["Ex"]) ** 2) + 0.25 * abs(p["Ez"]) ** 2)
    light = jtmm.emit(names["on_glass"], jtmm.Dipole(530 * nm, names["middle"], vertical=0.25))
    assert_allclose(light.far_field("reflected", 0.4), want, rtol=1e-9)


def lit_from_behind(materials, thicknesses, leaving):
    """The incident and reflected Ey of a pump and its harmonic that leave a cavity with these, by the wave equation."""
    wavelengths = np.array([1064, 532]) * nm
    k0 = 2 * np.pi / wavelengths

    def slope(_, fields, n):
        ey, hx = fields.reshape(2, 2)
        source = 25e-12 * np.array([2 * ey[1] * ey[0].conj(), ey[0] ** 2])
        return 1j * np.concatenate([k0 * hx, k0 * (n**2 * ey + source)])

    ey = leaving
    hx = index("SiO2", wavelengths) * leaving
    for name, thickness in zip(materials[::-1], thicknesses[::-1], strict=True):
        n = index(name, wavelengths)
        if name == "LiNbO3-e":
            across = solve_ivp(slope, (thickness, 0), np.append(ey, hx), "DOP853", args=(n,), rtol=1e-11)
            ey, hx = across.y[:, -1].reshape(2, 2)
        else:
            forward = (ey + hx / n) / 2 * np.exp(-1j * k0 * n * thickness)
            backward = (ey - hx / n) / 2 * np.exp(1j * k0 * n * thickness)
            ey = forward + backward
            hx = n * (forward - backward)
    return (ey + hx) / 2, (ey - hx) / 2


@pytest.mark.slow
def test_the_depleted_cavity_obeys_the_wave_equation_and_each_design_wins_at_its_own_intensity(design):
    names = design("depleted_cavity")
    intensities = names["intensities"]
    target = names["target"]
    efficiencies = {name: np.asarray(result.reflected) / intensities for name, result in names["results"].items()}
    assert efficiencies["for strong light"][target] > efficiencies["for weak light"][target] + 0.05
    assert efficiencies["for weak light"][0] > 2 * efficiencies["for strong light"][0]
    assert names["results"]["for strong light"].pumps[0].R[target] < 0.01  # conversion matches the front mirror

    def shot(harmonic, pump, thicknesses):
        return lit_from_behind(names["names"], thicknesses, pump * np.array([1, complex(*harmonic)]))

    def incident_harmonic(harmonic, pump, thicknesses):
        share = shot(harmonic, pump, thicknesses)[0][1] / pump
        return share.real, share.imag

    # The transmitted pump fixes the state, since no harmonic arrives. Each state is the guess for the next.
    for name, thicknesses in names["designs"].items():
        transmitted = np.asarray(names["results"][name].pumps[0].T) * intensities
        pumps = np.sqrt(2 * transmitted / (index("SiO2", 1064 * nm).real * epsilon_0 * c))
        harmonic = (0.0, 0.0)
        for i in range(0, len(intensities), 4):
            harmonic = fsolve(incident_harmonic, harmonic, args=(pumps[i], thicknesses), xtol=1e-7)
            incident, reflected = epsilon_0 * c / 2 * np.abs(shot(harmonic, pumps[i], thicknesses)) ** 2
            assert_allclose(incident[0], intensities[i], rtol=1e-4)
            assert_allclose(reflected[1] / incident[0], efficiencies[name][i], rtol=1e-4)
