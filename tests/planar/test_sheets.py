import jax
import numpy as np
import pytest
from maxwell import Z0
from numpy.testing import assert_allclose
from samples import beam, central_difference, wave
from scipy.optimize import newton

import jtmm
from jtmm import (
    Anisotropic,
    Beam,
    Birefringent,
    Chi2,
    Gaussian,
    Graphene,
    Layer,
    Lorentz,
    Monolayer,
    Pulse,
    Stack,
    mm,
    nm,
    solve,
    um,
)

HALL = ((2e-4 + 1e-3j, 6e-4 - 1e-4j), (-6e-4 + 1e-4j, 3e-4 + 1e-3j))
THIN = 1e-15


def as_film(sigma, **options):
    """The thin layer of which a sheet is the limit."""

    def permittivity(wavelength):
        tensor = np.zeros((3, 3), complex)
        tensor[:2, :2] = np.array(sigma) if np.ndim(sigma) else sigma * np.eye(2)
        return np.eye(3) + 1j * Z0 * tensor * np.asarray(wavelength)[..., None, None] / (2 * np.pi * THIN)

    return Layer(Anisotropic(permittivity), THIN, **options)


def on_oxide(*top):
    return Stack([Layer(1.0), *top, Layer(1.46, 90 * nm), Layer(3.7 + 0.01j)])


@pytest.mark.parametrize("polarization", "sp")
def test_a_free_sheet_in_closed_form(polarization):
    sigma, beta = 6e-5 - 4e-5j, np.array([0, 0.5, 0.9])
    result = solve(Stack([Layer(1.0), Layer.sheet(conductivity=sigma), Layer(1.0)]), wave(um, beta, polarization))
    cosine = np.sqrt(1 - beta**2)
    load = Z0 * sigma / 2 * (1 / cosine if polarization == "s" else cosine)
    assert_allclose(result.t, 1 / (1 + load), rtol=1e-12)
    assert_allclose(result.A[:, 0], 2 * load.real / abs(1 + load) ** 2, rtol=1e-11)


@pytest.mark.parametrize(
    "light",
    [
        wave(polarization=(1, 0.5j)),
        wave(polarization=(1, 1), pulse=Pulse(5e-14, 1e6)),
        Beam(600 * nm, Gaussian(3 * um), angle=0.3, polarization="p"),
    ],
    ids=["plane wave", "pulse", "round beam"],
)
@pytest.mark.parametrize("sigma", [3e-4 + 1e-3j, ((1e-3, 0), (0, 2e-4j)), HALL], ids=["isotropic", "biaxial", "Hall"])
def test_a_sheet_is_the_limit_of_a_film(sigma, light):
    sheet, film = (solve(on_oxide(top), light) for top in (Layer.sheet(conductivity=sigma), as_film(sigma)))
    for read in ("s.R", "p.R", "T", "s.A", "p.A", "fields(np.array([-20, 30]) * nm).E"):
        got, want = (eval(f"result.{read}", {"result": result, "np": np, "nm": nm}) for result in (sheet, film))
        assert_allclose(got, want, rtol=1e-5, atol=1e-6 * abs(want).max() + 1e-12, err_msg=read)


def test_turning_reversing_and_a_thick_substrate_treat_it_as_they_treat_the_film():
    def sample(top):
        return Stack([Layer(1.0), top, Layer(1.5, mm, coherent=False), top.rotated("z", 1.0), Layer(1.2)])

    light = wave(polarization=(1, 2))
    for change in (lambda stack: stack.rotated(0.4), Stack.reversed):
        sheet, film = (solve(change(sample(top)), light) for top in (Layer.sheet(conductivity=HALL), as_film(HALL)))
        assert_allclose([sheet.s.R, sheet.p.R, *sheet.A], [film.s.R, film.p.R, *film.A], rtol=1e-6, atol=1e-9)


def test_sheets_side_by_side_add_and_each_absorbs_its_share():
    pair = solve(on_oxide(Layer.sheet(conductivity=1e-4), Layer.sheet(conductivity=3e-4 + 1e-4j)), wave())
    one = solve(on_oxide(Layer.sheet(conductivity=4e-4 + 1e-4j)), wave())
    assert_allclose(pair.r, one.r, rtol=1e-12)
    assert_allclose(pair.A[:2], one.A[0] * np.array([0.25, 0.75]), rtol=1e-11)


def test_a_tilted_monolayer_is_a_tilted_film():
    crystal, thickness = Birefringent(2 + 0.3j, 2.5, 1 + 0.1j), 1e-12
    sheet = Layer.sheet(conductivity=Monolayer(crystal, thickness)).rotated("y", 0.6).rotated("z", 0.5)
    film = Layer(crystal, thickness).rotated("y", 0.6).rotated("z", 0.5)
    got, want = (solve(on_oxide(top), wave(beta=0.0)).A[0] for top in (sheet, film))
    assert_allclose(got, want, rtol=1e-4)


@pytest.mark.parametrize("light", [wave(800 * nm, polarization=(1, 2)), beam(800 * nm, 5 * um, 0.4, "p")])
def test_a_source_in_a_conducting_sheet_is_one_in_its_film(light):
    elements = {"d22": 1.0, "d21": -1.0, "d31": 0.5, "d15": 0.7}
    sheet = Layer.sheet(Chi2(**{name: 1e-19 * d for name, d in elements.items()}), conductivity=HALL)
    film = as_film(HALL, chi2=Chi2(**{name: 1e-19 * d / THIN for name, d in elements.items()}))
    got, want = (jtmm.shg(on_oxide(top), light, strong=False) for top in (sheet, film))
    assert_allclose([got.reflected, got.transmitted], [want.reflected, want.transmitted], rtol=1e-4)
    assert_allclose(got.supplied.sum(), got.reflected + got.transmitted + got.absorbed.sum(), rtol=1e-6)


def test_the_third_harmonic_of_graphene_comes_from_the_field_in_its_plane():
    sheet = Layer.sheet(conductivity=Graphene(0.4, 0.01), chi3=1e-26)
    light = wave(1550 * nm, 0.3, (1, 0.5j), intensity=1e14)
    result = jtmm.thg(Stack([Layer(1.0), sheet, Layer(1.45)]), light)
    # From Maxwell's equations, integrated for all colours at once.
    assert_allclose([result.s.reflected, result.p.reflected], [6742518.880, 1576205.124], rtol=1e-6)


def test_modes_finds_the_plasmons_of_one_sheet_and_of_two():
    g = 1j * (0.001 + 0.094j)

    def decay(beta, eps=1.0):
        return np.sqrt(beta**2 - eps)

    def sheets(gap, last):
        sheet = Layer.sheet(conductivity=g / (1j * Z0))
        return Stack([Layer(1.0), sheet, Layer(1.0, gap), sheet, Layer(last)])

    together = jtmm.modes(sheets(0.0, 1.5), 20 * um, "p", beta=(2, 100))
    assert_allclose(together, [newton(lambda b: 1 / decay(b) + 2.25 / decay(b, 2.25) + 2 * g, 17 + 0j)], rtol=1e-9)
    assert together[0].imag > 0.05

    def pair(beta, sign):
        return 2 / decay(beta) + g * (1 + sign * np.exp(-decay(beta) * 2 * np.pi * 0.01))

    want = [newton(pair, guess, args=(sign,)) for sign, guess in ((-1, 26 + 0j), (1, 15 + 0j))]
    assert_allclose(jtmm.modes(sheets(200 * nm, 1.0), 20 * um, "p", beta=(2, 100)), want, rtol=1e-9)


def test_a_magnetoplasmon():
    (xx, xy), _ = rows = ((1e-5 + 1e-3j, 5e-4), (-5e-4, 1e-5 + 1e-3j))

    def dispersion(beta):
        decay = np.sqrt(beta**2 - 1)
        return (Z0 * xx - 2j / decay) * (Z0 * xx + 2j * decay) + (Z0 * xy) ** 2

    beta = jtmm.mode(Stack([Layer(1.0), Layer.sheet(conductivity=rows), Layer(1.0)]), 10 * um, None, 5.3)
    assert_allclose(beta, newton(dispersion, 5.3 + 0j), rtol=1e-9)


def test_a_pulse_sees_an_exciton_as_steady_waves_do():
    exciton = Layer.sheet(conductivity=Monolayer(Lorentz(2.0, 2.07, 0.03, 4.0), 0.65 * nm))
    duration = 1e-13
    nodes, weights = np.linspace(-5, 5, 401), np.exp(-(np.linspace(-5, 5, 401) ** 2))
    frequency = 2 * np.pi * 299792458 / (600 * nm) + nodes * 2 * np.sqrt(np.log(2)) / duration
    steady = solve(on_oxide(exciton), wave(2 * np.pi * 299792458 / frequency, 0.0)).A[:, 0]
    pulsed = solve(on_oxide(exciton), wave(beta=0.0, pulse=Pulse(duration, 1e6))).A[0]
    assert_allclose(pulsed, np.average(steady, weights=weights), rtol=1e-4)


def test_the_gradient_in_the_fermi_level_the_damping_and_the_temperature():
    def absorbed(x):
        return solve(on_oxide(Layer.sheet(conductivity=Graphene(*x))), wave(1550 * nm)).A[0]

    gradient = jax.jit(jax.grad(absorbed))
    for x in np.array([[0.38, 0.02, 300], [-0.01, 0.02, 3000]]):
        want = [central_difference(lambda t, x=x, step=step: absorbed(x + t * step), 0, 1e-3) for step in np.diag(x)]
        assert_allclose(gradient(x) * x, want, rtol=1e-5)
