import warnings

import numpy as np
import pytest
from samples import film, wave

from jtmm import Beam, Cauchy, Chi2, Gaussian, Layer, Parameter, Stack, maximize, mm, nm, solve, um


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: film(100), r"layer 1 is 100 metres thick.*`100 \* nm`"),
        (lambda: wave(np.array([400, 800])), r"`800 \* nm`"),
        (lambda: Beam(um, Gaussian(20), polarization="s"), r"`20 \* um`"),
        (lambda: Cauchy(1.45, 3600), "µm"),
        (lambda: Chi2(d22=2), "pm/V"),
        (lambda: Chi2(d22=1e-12).rotated("z", 30), r"`30 \* deg`"),
        (lambda: Layer.sheet(Chi2(d22=1e-10), 1), "times the thickness"),
        (lambda: solve(film(50 * nm, 0.05 - 4j), wave()), "conjugate"),
    ],
)
def test_a_likely_slip_warns_at_the_users_line(call, words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        call()
    assert caught[0].filename.endswith(("test_slips.py", "samples.py"))


def test_ordinary_extremes_do_not():
    with warnings.catch_warnings(action="error"):
        Beam(1 * mm, Gaussian(1 * mm), polarization="s", height=0.1)
        solve(film(100 * mm, 2 - 1e-7j, chi2=Chi2(d33=1e-6).rotated("z", 4 * np.pi)), wave())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Stack([Layer(1), [Layer(2, nm)] * 3, Layer(1)]), "unpack"),
        (lambda: solve(wave(), film()), "a PlaneWave; give a Stack"),
        (lambda: maximize(lambda d: solve(film(d), wave()), {"d": Parameter(0, um)}), "whole LinearResult"),
    ],
)
def test_a_beginners_mistake_is_named(call, words):
    with pytest.raises(TypeError, match=words):
        call()
