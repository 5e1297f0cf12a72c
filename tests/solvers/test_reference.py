"""The solvers against stored values that share no code with jtmm.

The plane-wave values solve Maxwell's equations as one linear system, in 80 digits. The beam values sum every pair of
plane waves on a uniform grid, which was doubled until they changed by less than 2e-5. In `reference/`, a layer has one
index for each of its case's `wavelengths` (three if it is birefringent), and complex numbers are strings.
"""

import json
from operator import attrgetter
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import stepped

import jtmm

CASES = {
    f"{path.stem}: {case['name']}": case
    for path in sorted((Path(__file__).parent / "reference").glob("*.json"))
    for case in json.loads(path.read_text())
}
# Fields and gradients compile slowly, so they are checked on a few structures, at their hardest points.
FIELDS = [
    "linear: kretschmann",
    "linear: beta equals the gap's index p",
    "linear: total reflection",
    "linear: epsilon near zero",
    "linear: 1 mm of silver",
    "linear: birefringent p",
    "nonlinear: film on silver",
]
GRADIENTS = [
    "linear: kretschmann",
    "linear: normal incidence",
    "linear: beta equals the gap's index p",
    "linear: a hair from the gap's index",
    "linear: total reflection",
    "linear: 1 um of silver",
    "linear: lossless metal",
    "linear: epsilon near zero",
    "nonlinear: phase-matched slab",
    "nonlinear: a hair from phase matching",
    "nonlinear: free film",
    "beams: lrspp shg, detuned",
]


def complex_array(stored):
    return np.vectorize(complex)(np.array(stored, object))


def material_of(stored, wavelengths):
    table = np.array([np.broadcast_to(complex_array(n), 3) for n in stored])
    axes = [stepped(dict(zip(wavelengths, column, strict=True))) for column in table.T]
    return jtmm.Birefringent(*axes) if any(isinstance(n, list) for n in stored) else axes[0]


def light_of(wavelength, polarization, profile=None, **options):
    if not isinstance(polarization, str):
        polarization = tuple(complex_array(polarization))
    if profile is None:
        return jtmm.PlaneWave(wavelength, polarization=polarization, **options)
    return jtmm.Beam(wavelength, getattr(jtmm, profile[0])(*profile[1:]), polarization=polarization, **options)


def variables(case):
    """The inner thicknesses and the first light's β."""
    return [float(layer["thickness"]) for layer in case["layers"][1:-1]], float(case["light"][0]["beta"])


def solved(case, thicknesses, beta):
    layers = []
    for layer, thickness in zip(case["layers"], [None, *thicknesses, None], strict=True):
        elements = {name: complex(d) for name, d in layer.get("chi2", {}).items()}
        chi2 = jtmm.Chi2(**elements) if elements else None
        layers.append(jtmm.Layer(material_of(layer["n"], case["wavelengths"]), thickness, chi2=chi2))
    first, *others = case["light"]
    lights = (light_of(**light) for light in (first | {"beta": beta}, *others))
    return getattr(jtmm, case["call"])(jtmm.Stack(layers), *lights)


@pytest.mark.parametrize("name", CASES)
def test_values(name):
    case = CASES[name]
    result = solved(case, *variables(case))
    for quantity, stored in case["expect"].items():
        got = np.asarray(attrgetter(quantity)(result), complex)
        assert_allclose(got, complex_array(stored), case["rtol"], case["atol"], err_msg=quantity, strict=True)


@pytest.mark.parametrize("name", FIELDS)
def test_fields(name):
    case = CASES[name]
    result, stored = solved(case, *variables(case)), case["fields"]
    got = [result.fields(z, x).E for z, x in zip(stored["z"], stored["x"], strict=True)]
    want = complex_array(stored["E"])
    assert_allclose(got, want, rtol=case["rtol"], atol=case["rtol"] * abs(want).max())


@pytest.mark.parametrize("name", GRADIENTS)
def test_gradients(name):
    """A slope near zero is held to a part of the value per wavelength, or per unit of β."""
    case = CASES[name]
    stored, rtol = case["gradient"], np.clip(100 * case["rtol"], 1e-6, 5e-3)
    value, slopes = jax.value_and_grad(lambda x: attrgetter(stored["of"])(solved(case, *x)))(variables(case))
    assert_allclose(slopes[0], stored["thickness"], rtol=rtol, atol=rtol * abs(value) / case["wavelengths"][0])
    assert_allclose(slopes[1], stored["beta"], rtol=rtol, atol=rtol * abs(value))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "power" in case])
def test_windows(name):
    case = CASES[name]
    result = solved(case, *variables(case))
    for stored in case["power"]:
        got = result.power(stored["z"], stored["window"], stored["direction"])
        assert_allclose(got, stored["value"], rtol=case["rtol"], atol=2e-4 * case["light"][0]["power"])
