"""An error names the layer or argument, the value and the remedy."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from samples import beam, film, layered, wave

from jtmm import Beam, Birefringent, Chi2, Gaussian, Layer, PlaneWave, Stack, dfg, material, nm, sfg, shg, solve, um

CHI2 = Chi2(d33=1e-12)


def narrow_beam():
    return beam(600 * nm, 20 * um, 0.4, "p")


# Each entry is a call, and the words that its message must hold.
WRONG_VALUES = {
    "negative thickness": (lambda: film(-5 * nm), "layer 1", "-5e-09", "not negative"),
    "one negative thickness of many": (lambda: film([1e-7, -2e-7], name="gap"), "layer 1 ('gap')", "-2e-07", "give"),
    "missing thickness": (lambda: film(None), "layer 1", "no thickness", "give one in metres"),
    "thick first layer": (lambda: Stack([Layer(1, 1 * um), Layer(1.5)]), "layer 0", "1e-06", "Leave the thickness out"),
    "thick last layer": (lambda: Stack([Layer(1), Layer(1.5, 1 * um)]), "layer 1", "1e-06", "Leave the thickness out"),
    "one layer": (lambda: Stack([Layer(1)]), "stack", "has 1", "at least two layers"),
    "NaN thickness": (lambda: film(np.nan), "layer 1", "nan", "finite"),
    "NaN index": (lambda: solve(film(index=np.nan), wave()), "layer 1", "nan", "finite"),
    "NaN from a function": (lambda: solve(film(index=lambda w: w * np.nan), wave()), "layer 1", "nan", "finite"),
    "NaN wavelength": (lambda: wave(np.nan), "wavelength", "nan", "finite"),
    "NaN beta": (lambda: wave(beta=np.nan), "beta", "nan", "finite"),
    "NaN angle": (lambda: PlaneWave(1 * um, angle=np.nan, polarization="s"), "angle", "nan", "within ±90°"),
    "NaN tensor element": (lambda: Chi2(d15=np.nan), "d15", "nan", "finite"),
    "NaN depth": (lambda: solve(film(), wave()).fields(np.nan), "z is nan", "finite"),
    "nanometres for metres": (
        lambda: solve(film(index=material("Ag")), wave(1064)),
        *("layer 1", "wavelength", "1064", "* nm"),
    ),
    "harmonic out of range": (
        lambda: shg(film(index=material("N-SF11"), chi2=CHI2), wave()),
        *("layer 1", "generated light", "N-SF11", "300"),
    ),
    "degrees for radians": (lambda: PlaneWave(1 * um, angle=45, polarization="s"), "angle is 45", "45 * deg"),
    "angle and beta": (lambda: wave(angle=0.1), "angle=0.1", "beta=0.4", "give one"),
    "evanescent incidence": (lambda: solve(film(), wave(beta=1.2)), "beta is 1.2", "denser first layer"),
    "lossy first layer": (lambda: solve(layered([1.5 + 0.1j, 1], []), wave()), "layer 0", "1.5+0.1j", "real part"),
    "gain in the last layer": (
        lambda: solve(layered([1, 0.2 - 3j], []), wave()),
        "layer 1",
        "0.2-3j",
        "gain",
        "n − ik",
    ),
    "gain in the first layer": (lambda: solve(layered([1.5 - 0.1j, 1], []), wave()), "layer 0", "1.5-0.1j", "gain"),
    "nonlinear first layer": (lambda: Stack([Layer(2, chi2=CHI2), Layer(1)]), "layer 0", "linear", "before it"),
    "birefringent first layer": (lambda: layered([Birefringent(2, 2, 3), 1], []), "layer 0", "isotropic", "before it"),
    "nothing nonlinear": (lambda: shg(film(), wave()), "shg", "no layer has a chi2", "give one"),
    "pumps in the wrong order": (
        lambda: dfg(film(chi2=CHI2), wave(600 * nm), wave(500 * nm)),
        *("difference frequency", "6e-07", "5e-07", "shorter wavelength first"),
    ),
    "pumps of one colour": (lambda: dfg(film(chi2=CHI2), wave(), wave()), "difference frequency", "not positive"),
    "unpolarized pump": (
        lambda: sfg(film(chi2=CHI2), wave(), wave(polarization="unpolarized")),
        *("sfg", "'unpolarized'", "give 's', 'p'"),
    ),
    "unknown polarization": (lambda: wave(polarization="TM"), "polarization", "'TM'", "give 's', 'p'"),
    "dark Jones pair": (lambda: wave(polarization=(0, 0)), "polarization", "(0, 0)", "not zero"),
    "negative intensity": (lambda: wave(intensity=-2), "intensity is -2", "not negative"),
    "negative waist": (lambda: Gaussian(-1 * um), "waist is -1e-06", "positive"),
    "shapes that clash": (
        lambda: solve(film(np.ones(3) * nm), wave(np.ones(4) * um)),
        *("wavelength", "(4,)", "(3,)", "x[:, None]"),
    ),
    "tensor of the wrong shape": (lambda: Chi2.from_tensor(np.ones((6, 3))), "tensor", "(6, 3)", "3×6"),
    "unknown axis": (lambda: CHI2.rotated("c", 1), "axis", "'c'", "'x', 'y' or 'z'"),
    "three samples": (lambda: solve(film(), narrow_beam(), samples=3), "samples is 3", "at least 8"),
    "no guard and no samples": (lambda: solve(film(), narrow_beam(), rtol=None), "rtol=None", "needs samples"),
    "negative rtol": (lambda: solve(film(), narrow_beam(), rtol=-1), "rtol is -1", "from 1e-12"),
}
WRONG_TYPES = {
    "float32 thickness": (
        lambda: film(np.float32(1e-7), name="gap"),
        "'gap'",
        "thickness",
        "float32",
        "1e-07",
        "float64",
    ),
    "float32 wavelength": (lambda: wave(jnp.float32(1e-6)), "wavelength", "float32", "e-06", "float64"),
    "float32 in a list": (lambda: wave(beta=[0.1, np.float32(0.5)]), "beta", "float32", "0.5", "float64"),
    "complex64 index": (lambda: film(index=np.complex64(2), name="gap"), "'gap'", "complex64", "2+0j", "float64"),
    "float32 from a function": (lambda: solve(film(index=lambda _: np.float32(2)), wave()), "layer 1", "float64"),
    "complex thickness": (lambda: film(1e-7j), "thickness", "1e-07j", "real part"),
    "index for a layer": (lambda: Stack([Layer(1), 1.5]), "layer 1 is 1.5", "wrap each material in a Layer"),
    "list for a stack": (lambda: solve([1, 1.5], wave()), "stack is [1, 1.5]", "give a Stack"),
    "wavelength for light": (lambda: solve(film(), 1 * um), "light is 1e-06", "PlaneWave or a Beam"),
    "waist for a profile": (lambda: Beam(1 * um, 1e-4, polarization="s"), "profile is 0.0001", "Gaussian(waist)"),
    "number for chi2": (lambda: film(chi2=1e-12), "chi2 is 1e-12", "Chi2(d33="),
    "unknown element": (lambda: Chi2(d41=1e-12), "'d41'", "d31 … d36"),
    "table for an element": (lambda: Chi2(np.ones((3, 6))), "table", "from_tensor"),
    "samples for a plane wave": (lambda: solve(film(), wave(), samples=64), "samples=64", "leave it out"),
}


def check(kind, call, *words):
    with pytest.raises(kind) as caught:
        call()
    message = str(caught.value)
    assert [word for word in words if word not in message] == [], message
    assert not re.search(r"\{\w*(:g)?\}", message), "a placeholder was left unfilled"


@pytest.mark.parametrize("name", WRONG_VALUES)
def test_a_wrong_value(name):
    check(ValueError, *WRONG_VALUES[name])


@pytest.mark.parametrize("name", WRONG_TYPES)
def test_a_wrong_type(name):
    check(TypeError, *WRONG_TYPES[name])


def test_a_trace_of_loss_in_the_first_layer_is_ignored():
    reflectances = [solve(layered([first, 2, 1], [80 * nm]), wave()).R for first in (1.5, 1.5 + 1e-7j)]
    assert reflectances[0] == reflectances[1]
