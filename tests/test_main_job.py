import pytest
from scripts import run

from jtmm import load, nm, shg, um


def test_the_main_job_finds_the_known_design(tmp_path, capsys):
    names = run("optimize/lrspp_shg.py", tmp_path, "--power", "2", "--output", "design.png")
    best, for_plane_wave = names["designs"].values()
    assert best["gap"] == pytest.approx(2.0 * um, rel=0.02)
    assert best["film"] == pytest.approx(21 * nm, rel=0.02)
    assert names["harmonic"](**best) == pytest.approx(2**2 * 3.4e-10, rel=0.01, abs=0)
    assert names["harmonic"](**for_plane_wave) < names["harmonic"](**best) / 9
    assert "designed for a plane wave" in capsys.readouterr().out
    assert (tmp_path / "design.png").exists()
    saved = shg(load(tmp_path / "design.json"), names["beam"](best["angle"]))
    assert saved.reflected == names["harmonic"](**best)


def test_a_wider_beam_wants_a_thinner_film_and_a_wider_gap(tmp_path):
    narrow, wide = run("optimize/waist_chart.py", tmp_path, "--quick")["designs"]
    assert narrow == pytest.approx((2.0, 21.2, 61.42, 338), rel=0.01)
    assert wide[0] > narrow[0]
    assert wide[1] < narrow[1]
