import numpy as np
import pytest
from samples import lrspp, wave
from scripts import run

from jtmm import Parameter, load, maximize, nm, shg, um


@pytest.mark.slow
def test_the_main_job_finds_the_known_design(tmp_path, capsys):
    names = run("optimize/lrspp_shg.py", tmp_path, "--power", "2", "--output", "design.png", "--robust", "--draws", "8")
    best, for_plane_wave, sturdy = names["designs"].values()
    assert best["gap"] == pytest.approx(2.0 * um, rel=0.02)
    assert best["film"] == pytest.approx(21 * nm, rel=0.02)
    assert names["harmonic"](**best) == pytest.approx(2**2 * 3.4e-10, rel=0.01, abs=0)
    assert names["harmonic"](**for_plane_wave) < names["harmonic"](**best) / 9
    assert "designed for a plane wave" in capsys.readouterr().out
    assert (tmp_path / "design.png").exists()
    assert names["sturdy"].value > names["nominal"]
    saved = load(tmp_path / "design.json")
    searched = float(names["harmonic"](**sturdy))
    assert shg(saved, names["beam"](sturdy["angle"])).reflected == pytest.approx(searched, rel=1e-3, abs=0)


@pytest.mark.slow
def test_the_main_job_for_pulses_is_near_what_their_peak_power_gives(tmp_path):
    names = run("optimize/lrspp_shg.py", tmp_path, "--duration", "100e-15", "--rate", "1e8")
    pulsed, steady = (names["harmonic"](**design) for design in names["designs"].values())
    instant = np.sqrt(2 * np.log(2) / np.pi) / (100e-15 * 1e8) * names["harmonic"](**names["steady"], pulse=None)
    assert steady <= pulsed < instant
    assert steady == pytest.approx(float(instant), rel=0.02)


@pytest.mark.slow
def test_a_wide_beam_wants_the_next_fringe_of_the_gap(tmp_path):
    narrow, wide = run("optimize/waist_chart.py", tmp_path, "--quick")["designs"]
    assert narrow == pytest.approx((2.0, 21.2, 61.42, 338), rel=0.01)
    assert wide[0] > narrow[0] + 1
    assert wide[3] == pytest.approx(432.62 / np.sqrt(np.pi), rel=0.01)  # a brute-force optimum, for a height of 1 mm


def test_a_plane_wave_climbs_the_ever_narrower_ridge_to_the_widest_gap():
    def harmonic(gap, film, beta):
        return shg(lrspp(gap, film), wave(1064 * nm, beta)).reflected

    space = {"gap": Parameter(100 * nm, 6 * um), "film": Parameter(10 * nm, 60 * nm), "beta": Parameter(1.5356, 1.56)}
    assert [maximize(harmonic, space, seed=seed).parameters["gap"] for seed in range(3)] == pytest.approx(
        [6 * um] * 3, rel=0.01
    )
