import os
import pickle

import jax
import numpy as np
import pytest
from maxwell import Z0
from numpy.testing import assert_allclose
from samples import central_difference, compilations
from scipy.integrate import quad
from scipy.optimize import brentq

import jtmm
from jtmm import Anisotropic, Birefringent, Dipole, Graded, Layer, PlaneWave, Stack, emit, mm, nm, solve, um

SILVER = 0.135 + 3.99j
K0 = 2 * np.pi / um
RANDOM_STACKS = int(os.environ.get("JTMM_STACKS", 24))


def over(*layers):
    return Stack([Layer(1.0), *layers])


def lost(result):
    return result.reflected + result.transmitted + result.absorbed.sum(-1)


@pytest.mark.parametrize(("magnetic", "power"), [(False, 1), (True, 3)])
def test_in_one_medium_it_radiates_as_the_index_says(magnetic, power):
    result = emit(Stack([Layer(1.5), Layer(1.5)]), Dipole(um, np.array([-1, 0, 1]) * um, magnetic=magnetic))
    assert_allclose([result.total, 2 * result.reflected, 2 * result.transmitted], 1.5**power, rtol=1e-6)
    assert_allclose(result.purcell, 1, rtol=1e-6)


@pytest.mark.parametrize("magnetic", [False, True])
@pytest.mark.parametrize("turn", [0.0, 0.7], ids=["along the axes", "turned"])
def test_deep_in_a_crystal_the_purcell_factor_is_1(turn, magnetic):
    """The face before it reflects little, and that echo falls as one over the distance."""
    crystal = Layer(Birefringent(1.5, 1.5, 1.6))
    if turn:
        crystal = crystal.rotated("y", turn)
    dipole = Dipole(um, 20 * um, along=(1, 0.5, 2), magnetic=magnetic)
    assert_allclose(emit(Stack([Layer(1.55), crystal]), dipole, rtol=1e-3).purcell, 1, rtol=1e-3)


def test_over_a_perfect_mirror_it_meets_its_image():
    x = 2 * K0 * np.array([50, 300, 5000]) * nm
    result = emit(over(Layer(1e9j + 1e9)), Dipole(um, -x / (2 * K0), vertical=np.array([[1.0], [0.0]])))
    vertical = 1 + 3 * (np.sin(x) / x**3 - np.cos(x) / x**2)
    level = 1 - 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    assert_allclose(result.total, [vertical, level], rtol=1e-5)


def test_a_nanometre_from_a_metal_it_is_quenched_as_its_near_field_says():
    height, eps = np.array([0.1, 1]) * nm, (0.3 + 2j) ** 2
    result = emit(over(Layer(0.3 + 2j)), Dipole(um, -height, along="z"))
    assert_allclose(result.total, 3 / 8 * ((eps - 1) / (eps + 1)).imag / (K0 * height) ** 3, rtol=1e-3)
    assert_allclose(lost(result), result.total, rtol=1e-4)


# From one linear system for each plane wave, and adaptive quadrature.
OLED = [Layer(1.9 + 0.01j, 100 * nm), Layer(Birefringent(1.75, 1.75, 1.65), 140 * nm), Layer(0.9 + 6.5j, 100 * nm)]


def test_an_oled_against_reference_values():
    result = emit(Stack([Layer(1.5), *OLED, Layer(1.0)]), Dipole(530 * nm, 180 * nm, vertical=0.25))
    assert_allclose([result.total, result.purcell, result.reflected], [2.3566966, 1.3753127, 1.2835148], rtol=1e-5)
    assert_allclose(result.absorbed, [0.3007681, 0, 0.7724137], rtol=1e-5)
    assert_allclose(result.dissipation([0.5, 1.6, 1.8]), [0.7310995, 0.2289589, 1.0774163], rtol=1e-6)
    assert_allclose(result.band(np.array([0, 1.5, 1.75]), np.array([1.5, 1.75, np.inf])).sum(), result.total, rtol=1e-5)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    assert_allclose(result.band(0.2, 0.8), 0.3 * weights @ result.dissipation(0.5 + 0.3 * nodes), rtol=1e-6)

    on_glass = over(Layer(1.5, 0.7 * mm, coherent=False), *OLED, Layer(1.0))
    result = emit(on_glass, Dipole(530 * nm, 0.7 * mm + 180 * nm, vertical=0.25))
    assert_allclose([result.total, result.reflected, lost(result)], [2.3566966, 0.6844330, 2.3566966], rtol=1e-5)


def test_a_turned_crystal_and_an_absorbing_host_against_reference_values():
    crystal = Layer(Birefringent(1.5, 1.7, 2.0), 200 * nm).rotated("x", 0.5).rotated("z", 0.3)
    result = emit(over(crystal, Layer(1.5)), Dipole(700 * nm, -80 * nm, along=(1, 1, 1)), rtol=1e-3)
    assert_allclose([result.total, result.reflected], [1.2663384, 0.3174928], rtol=1e-4)

    wafer = over(Layer(5 + 1.2j, 0.65 * nm), Layer(1.46, 285 * nm), Layer(3.9 + 0.02j))
    result = emit(wafer, Dipole(660 * nm, 0.3 * nm, vertical=0))
    assert_allclose([result.reflected, result.detected("reflected", aperture=0.8)], [0.1357238, 0.1134381], rtol=1e-5)


def test_a_guide_without_loss_carries_what_its_modes_say():
    """A dipole along y in the middle of a slab gives an even TE mode 3π/4 over its effective width, in radians."""
    n, half = 2.0, K0 * 100 * nm

    def mismatch(beta):
        inside = np.sqrt(n**2 - beta**2)
        return inside * np.tan(inside * half) - np.sqrt(beta**2 - 1)

    beta = brentq(mismatch, 1.001, 1.999)
    result = emit(over(Layer(n, 200 * nm), Layer(1.0)), Dipole(um, 100 * nm, along="y"))
    want = 3 * np.pi / 8 / (half + 1 / np.sqrt(beta**2 - 1)) * 2
    assert_allclose([result.s.guided, result.s.band(beta - 0.01, beta + 0.01)], want, rtol=1e-5)


def test_a_mode_that_leaks_far_below_rounding_still_reaches_the_substrate():
    oxide = np.array([1.2, 2.1, 6]) * um
    result = emit(over(Layer(2.0, 400 * nm), Layer(1.46, oxide), Layer(3.9 + 0.02j)), Dipole(633 * nm, 100 * nm))
    assert_allclose(result.outcoupling, 1, rtol=1e-5)


def test_a_cavity_with_a_q_of_ten_thousand():
    pair = [Layer(3.5, um / 14), Layer(1.5, um / 6)]
    cavity = over(*pair * 4, Layer(3.5, um / 3.5), *pair[::-1] * 5, Layer(3.5))
    dipole = Dipole(0.99 * um, 4 * (um / 14 + um / 6) + um / 7, vertical=0)
    (mode,) = jtmm.modes(cavity, 0.99 * um, "s", beta=(0.1, 0.9))
    assert 1e4 < 3.5**2 / (2 * mode.real * mode.imag) < 1e5
    result = emit(cavity, dipole)
    assert_allclose(lost(result), result.total, rtol=1e-5)
    peak = quad(result.dissipation, 0.1, 0.9, points=mode.real + mode.imag * np.array([-30, 0, 30]), epsrel=1e-3)[0]
    assert_allclose(result.band(0.1, 0.9), peak, rtol=1e-3)


@pytest.mark.parametrize("loss", [2e-3, 0.0])
def test_a_plasmon_of_a_sheet_at_a_beta_of_100(loss):
    """Its pole in r_p = gκ/(2 + gκ), with κ = √(β² − 1), takes nearly all of the work."""
    height = 10 * nm
    sheet = Layer.sheet(conductivity=(loss + 1j) / (50 * Z0))
    result = emit(over(sheet, Layer(1.0)), Dipole(10 * um, -height, along="z"))
    assert_allclose(
        result.total, 1.5 * np.pi * (100**3 + 100) * np.exp(-20 * K0 * height), rtol=3e-3 * bool(loss) + 1e-6
    )
    assert_allclose(result.absorbed[0] if loss else result.guided, result.total, rtol=1e-4)


def test_a_backward_mode_takes_power_too():
    metal = Layer(np.sqrt(-2 + 0.02j), 300 * nm)
    result = emit(over(metal, Layer(2.0, 30 * nm), metal, Layer(1.0)), Dipole(500 * nm, 315 * nm))
    assert_allclose(result.absorbed.sum(), result.total, rtol=1e-4)


def random_case(seed):
    """Every mode has loss, since the dipole's host is its only clear layer."""
    random = np.random.default_rng(seed)

    def layer():
        thickness = random.uniform(5, 300) * nm
        index = random.uniform(1.2, 3) + 1j * 10 ** random.uniform(-3.5, -0.5)
        return [
            Layer(index, thickness),
            Layer(random.uniform(0.05, 1) + 1j * random.uniform(1.5, 7), thickness / 4),
            Layer(Birefringent(index, index, index * random.uniform(0.8, 1.2)), thickness),
            Layer.sheet(conductivity=jtmm.Graphene(random.uniform(0, 1), 0.02)),
        ][random.integers(4)]

    front = [layer() for _ in range(random.integers(0, 3))]
    host = Layer(random.uniform(1, 3), random.uniform(5, 500) * nm)
    ends = [Layer(random.uniform(1, 2)) for _ in range(2)]
    stack = Stack([ends[0], *front, host, *(layer() for _ in range(random.integers(1, 4))), ends[1]])
    z = sum(part.thickness for part in front if not part.is_sheet) + random.uniform(0.05, 0.95) * host.thickness
    along = random.normal(size=3) + 1j * random.normal(size=3)
    return stack, Dipole(random.uniform(400, 1600) * nm, z, along=tuple(along), magnetic=seed % 3 == 0)


def by_reciprocity(stack, dipole, angle, polarization="sp"):
    """The far field in the first layer: 3n/8π |p·E|² for a unit wave that comes from there, or 3n³/8π |m·h/n|²."""
    n = stack.layers[0].material.real
    along = np.array(dipole.along) / np.linalg.norm(dipole.along)
    power = 0
    for name in polarization:
        light = PlaneWave(dipole.wavelength, angle=-angle, polarization=name, intensity=n / (2 * Z0))
        fields = solve(stack, light).fields(dipole.z)
        power = power + abs((Z0 * fields.H if dipole.magnetic else fields.E) @ along) ** 2
    return 3 * n / (8 * np.pi) * power


@pytest.mark.parametrize("seed", range(RANDOM_STACKS))
def test_the_work_is_the_sum_of_the_fluxes_and_the_far_field_is_reciprocal(seed):
    stack, dipole = random_case(seed)
    result = emit(stack, dipole)
    assert_allclose(lost(result), result.total, rtol=1e-4)
    angle = np.array([-1.2, 0, 0.4])
    assert_allclose(result.far_field("reflected", angle), by_reciprocity(stack, dipole, angle), rtol=1e-8)


@pytest.mark.parametrize("magnetic", [False, True])
def test_in_a_turned_host_and_in_a_graded_one_the_far_field_is_reciprocal(magnetic):
    turned = Layer(Anisotropic([[3, 0.2, 0.4], [0.2, 2.5, -0.3], [0.4, -0.3, 4]]), 200 * nm)
    stack = Stack([Layer(1.3), turned, Layer(Graded([1.5, 2.2]), 100 * nm), Layer(SILVER, roughness=nm)])
    dipole = Dipole(um, np.array([70, 233]) * nm, along=(1, 2j, 3), magnetic=magnetic)
    result = emit(stack, dipole)
    for name in "sp":
        got = getattr(result, name).far_field("reflected", 0.6)
        assert_allclose(got, by_reciprocity(stack, dipole, 0.6, name), rtol=2e-4)


def test_beside_a_graded_layer_and_a_rough_face_the_budget_adds_up():
    stack = Stack([Layer(2.2), Layer(Graded([1.5, 1.6]), 60 * nm), Layer(SILVER, roughness=nm)])
    result = emit(stack, Dipole(um, 20 * nm), rtol=1e-3)
    assert_allclose(result.outcoupling, 1, rtol=1e-4)


def test_what_a_lens_and_an_analyser_collect_is_the_integral_of_the_far_field():
    stack = Stack([Layer(1.0), Layer(1.5, mm, coherent=False), Layer(2.0, 150 * nm), Layer(1.4)])
    result = emit(stack, Dipole(um, mm + 50 * nm, along=(1, 0.3j, 0.7)))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    azimuth = 2 * np.pi * np.arange(8) / 8
    for side, index in (("reflected", 1.0), ("transmitted", 1.4)):
        edge = np.arcsin(0.8 / index)
        polar = edge * (1 + nodes[:, None]) / 2
        directions = np.arctan(np.tan(polar) * np.cos(azimuth)), np.arcsin(np.sin(polar) * np.sin(azimuth))
        for view in (result, result.s):
            want = np.pi * edge * weights @ (view.far_field(side, *directions) * np.sin(polar)).mean(-1)
            assert_allclose(view.detected(side, aperture=0.8), want, rtol=1e-6)


def test_an_analyser_along_the_normal_sees_the_dipoles_own_polarisation():
    result = emit(over(Layer(1.0)), Dipole(um, 0.0, along=(1, 1j, 0)))
    for side, x in (("transmitted", 1), ("reflected", -1)):
        passed, crossed = (result.detected(side, analyzer=(way * 1j, x), aperture=0.05) for way in (1, -1))
        assert_allclose(passed, 3 / 8 * 0.05**2, rtol=2e-3)
        assert crossed < 1e-6 * passed
    assert_allclose(result.s.reflected + result.p.reflected, result.reflected, rtol=1e-7)


def test_light_that_a_clear_slide_traps_is_guided():
    slide = emit(over(Layer(1.5, mm, coherent=False), Layer(1.0)), Dipole(um, -5 * nm))
    glass = emit(over(Layer(1.5)), Dipole(um, -5 * nm))
    assert_allclose(slide.guided, glass.transmitted - glass.detected("transmitted", aperture=1.0), rtol=1e-5)


def test_its_numbers_broadcast_and_depths_may_lie_in_any_layer():
    wavelength, z, thickness = np.array([500, 600])[:, None, None], np.array([[-30], [20], [400]]), np.array([50, 80])

    def read(wavelength, z, thickness):
        result = emit(over(Layer(2 + 5e-5j, thickness * nm), Layer(1.5)), Dipole(wavelength * nm, z * nm))
        return np.add(result.purcell, result.reflected)

    with compilations() as compiled:
        together = read(wavelength, z, thickness)
    assert not compiled
    assert_allclose(together, np.vectorize(read)(wavelength, z, thickness), rtol=1e-6)
    many = emit(over(Layer(SILVER)), Dipole(um, -np.linspace(10, 500, 131) * nm))
    assert_allclose(many.total[-1], emit(over(Layer(SILVER)), Dipole(um, -500 * nm)).total, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(many)).total, many.total)


@pytest.mark.parametrize("magnetic", [False, True])
def test_the_closed_form_for_many_depths_is_what_each_depth_gives_alone(magnetic):
    films = Layer(Birefringent(1.7, 1.7, 1.5), 100 * nm), Layer(2 + 5e-5j, 100 * nm), Layer(SILVER, 20 * nm)
    stack = over(Layer(1.5, um, coherent=False), *films, Layer(1.4))
    z = np.array([-30, 1020, 1070, 1100, 1190, 1230, 1500]) * nm

    def by_polarization(z):
        result = emit(stack, Dipole(um, z, vertical=0.4, magnetic=magnetic))
        return result.s.total, result.p.total

    assert_allclose(by_polarization(z), np.vectorize(by_polarization)(z), rtol=1e-6)


def test_gradients_and_a_refused_dipole_under_jit():
    def merit(x):
        thickness, z, index, vertical = x
        stack = over(Layer(index, thickness * nm), Layer(SILVER))
        result = emit(stack, Dipole(633 * nm, z * nm, vertical=vertical))
        return result.reflected / result.total

    compiled = jax.jit(jax.value_and_grad(merit))
    x = np.array([150, 60, 1.7, 0.3])
    value, gradient = compiled(x)
    want = [central_difference(lambda t, step=step: merit(x + t * step), 0, 1e-3) for step in np.diag(x)]
    assert_allclose([value, *gradient * x], [merit(x), *want], rtol=1e-4)
    for refused in ([150, 150, 1.7, 0.3], [150, 60, 1.7, 2]):
        assert np.isnan(np.hstack(compiled(np.array(refused)))).all()


def test_a_refused_depth_leaves_the_others_of_its_row_alone():
    stack = over(Layer(SILVER))
    totals = jax.jit(lambda z: emit(stack, Dipole(um, z)).total)(np.array([0, -20]) * nm)
    assert_allclose(totals, [np.nan, emit(stack, Dipole(um, -20 * nm)).total], rtol=1e-6)


def test_a_result_of_vmap_can_be_read():
    z = np.array([-20, -70]) * nm
    result = jax.vmap(lambda z: emit(over(Layer(SILVER)), Dipole(um, z)))(z)
    assert_allclose(result.total, emit(over(Layer(SILVER)), Dipole(um, z)).total, rtol=1e-9)


FLAKE = over(Layer(5 + 1j, nm), Layer(1.5))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: emit(over(Layer(SILVER)), Dipole(um, 0)), "on a face of layer 1, which absorbs.*Move it away"),
        (lambda: emit(FLAKE, Dipole(um, nm)), "on a face of layer 1"),
        (lambda: emit(over(Layer.sheet(conductivity=1e-4), Layer(1.5)), Dipole(um, 0)), "on a face of layer 1"),
        (lambda: emit(over(Layer(1.5, mm, coherent=False), Layer(1)), Dipole(um, um)), "incoherent. Put it just"),
        (lambda: emit(over(Layer(1.5, roughness=nm)), Dipole(um, -4 * nm)), "rough face of layer 1.*Graded"),
        (lambda: emit(over(Layer(2 - 0.01j, um), Layer(1)), Dipole(um, -nm)), "layer 1 has gain"),
        (lambda: emit(over(Layer(1j)), Dipole(um, -nm)), "layer 1 has a negative permittivity and next to no loss"),
        (lambda: emit(FLAKE, Dipole(um, nm / 2)).total, "layer 1, which absorbs.*Read what leaves"),
        (lambda: emit(over(Layer(SILVER)), Dipole(um, nm)).transmitted, "last layer, which absorbs"),
        (lambda: emit(over(Layer(SILVER)), Dipole(um, -nm)).far_field("transmitted", 0), "last layer absorbs"),
        (lambda: emit(FLAKE, Dipole(um, -nm)).band(2, 1), "not after its start"),
        (lambda: emit(FLAKE, Dipole(um, -nm)).detected("reflected", aperture=1.2), "aperture is 1.2"),
        (lambda: emit(FLAKE, PlaneWave(um, polarization="s")), "give a Dipole"),
        (lambda: Dipole(um, 0, along=(0, 0, 0)), "give a direction that is not zero"),
        (lambda: Dipole(um, 0, along=(1, 0)), "tuple of three numbers"),
        (lambda: Dipole(um, 0, along="x", vertical=0.5), "along for one dipole, or vertical for many"),
        (lambda: Dipole(um, 0, vertical=1.5), "vertical is 1.5.*from 0 to 1"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
