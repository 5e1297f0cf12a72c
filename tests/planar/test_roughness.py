import jax
import numpy as np
import pytest
from maxwell import Z0, integrated
from numpy.testing import assert_allclose
from refnx.reflect import abeles
from samples import beam, central_difference, wave
from scipy.linalg import sqrtm
from scipy.stats import norm

import jtmm
from jtmm import Anisotropic, Birefringent, Bruggeman, Chi2, Graded, Layer, PlaneWave, Pulse, Stack, mm, nm, solve, um

SILVER = 0.05 + 4j


def coating(middle=1.4, *, roughness=(8 * nm, None, 5 * nm), last=1.5):
    layers = (2.2 + 0.05j, 90 * nm), (middle, 130 * nm), (last, None)
    return Stack([Layer(1.0), *(Layer(*own, roughness=height) for own, height in zip(layers, roughness, strict=True))])


def mixed(a, b, t):
    """Bruggeman's ε, t rms heights behind the mean face."""
    f = norm.cdf(t)
    roots = np.roots([2, (3 * f - 2) * a + (1 - 3 * f) * b, -a * b])
    return max(roots, key=lambda eps: eps.imag + 1e-9 * eps.real)


@pytest.mark.parametrize(("index", "height"), [(3.88 + 0.02j, 3 * nm), (3.88, 50 * nm), (SILVER, 2 * nm)])
def test_one_face_against_maxwells_equations(index, height):
    z = np.array([-3, -0.4, 0, 1.1, 4]) * height
    reach, k = 6 * height, 2 * np.pi / (600 * nm) * np.sqrt(1 - 0.9**2)
    want = integrated(lambda z: mixed(1, index**2, z / height), -reach, reach, 1, index, 600 * nm, 0.9, (1, 2), z)
    result = solve(Stack([Layer(1.0), Layer(index, roughness=height)]), wave(beta=0.9, polarization=(1, 2)))
    assert_allclose([result.R, result.T], [want.R, 1 - want.R], rtol=1e-4)
    assert_allclose(result.amplitude("reflected") / np.sqrt(2 * Z0), want.r * np.exp(-2j * k * reach), atol=1e-4)
    E = result.fields(z).E / np.sqrt(2 * Z0) * np.exp(1j * k * reach)
    assert (np.linalg.norm(E - want.E, axis=-1) < 1e-4 * np.linalg.norm(want.E, axis=-1)).all()


def test_a_turned_crystal_against_maxwells_equations():
    crystal = np.array([[4, 0.6, 0.3], [0.6, 3 + 0.2j, -0.4], [0.3, -0.4, 5]])

    def eps_at(z):
        if z > 100 * nm:
            return crystal
        middle = ((2 - 3 * norm.cdf(z / (6 * nm))) * np.eye(3) + (3 * norm.cdf(z / (6 * nm)) - 1) * crystal) / 4
        return middle + sqrtm(middle @ middle + crystal / 2)

    want = integrated(eps_at, -36 * nm, 150 * nm, 1, 1.5, 600 * nm, 0.8, (1, 1))
    stack = Stack([Layer(1.0), Layer(Anisotropic(crystal), 150 * nm, roughness=6 * nm), Layer(1.5)])
    result = solve(stack, wave(beta=0.8, polarization=(1, 1)))
    assert_allclose([result.R, result.T, *result.A], [want.R, want.T, 1 - want.R - want.T], rtol=1e-4)


def test_tensors_on_both_sides_mix_axis_by_axis_however_they_are_turned():
    def sample(kind):
        first, second = kind(1.5, 1.6, 2 + 0.1j), kind(0.3 + 3j, 2.4, 1.7)
        return Stack([Layer(1.0), Layer(first, 80 * nm), Layer(second, 40 * nm, roughness=3 * nm), Layer(1.5)])

    along_axes = sample(lambda x, y, z: Birefringent(y, x, z))
    turned = sample(lambda *indices: Anisotropic(np.diag(indices) ** 2)).rotated(np.pi / 2)
    assert_allclose(*(jtmm.ellipsometry(stack, 600 * nm, 1.1).jones for stack in (turned, along_axes)), atol=1e-9)


def as_graded(before, behind, height):
    return Layer(Graded(lambda depth: Bruggeman(before, behind, norm.cdf(10 * depth - 5))), 10 * height)


@pytest.mark.parametrize(
    "read",
    [
        lambda stack: solve(stack, beam(600 * nm, 5 * um, 0.5, "p")).R,
        lambda stack: solve(stack, wave(pulse=Pulse(2e-14, 1e6))).T,
        lambda stack: jtmm.ellipsometry(stack, 600 * nm, 1.1).delta,
        lambda stack: jtmm.shg(stack, wave(um, 0.7)).reflected,
        lambda stack: jtmm.spdc(stack, wave(), 1300 * nm, beta=0.5).reflected,
    ],
    ids=["beam", "pulse", "ellipsometry", "shg", "spdc"],
)
def test_every_solver_takes_it_as_a_graded_layer(read):
    index, crystal = 2.2 + 0.05j, Layer(2.0, 50 * nm, chi2=Chi2(d33=1e-11, d31=3e-12))
    rough = Stack([Layer(1.0), Layer(index, 90 * nm, roughness=8 * nm), crystal, Layer(1.5)])
    graded = Stack([Layer(1.0), as_graded(1.0, index, 8 * nm), Layer(index, 50 * nm), crystal, Layer(1.5)])
    assert_allclose(read(rough), read(graded), rtol=1e-4)


def test_a_plasmon_is_damped_as_the_reflection_of_a_prism_shows():
    beta = jtmm.mode(Stack([Layer(1.0), Layer(SILVER, roughness=1 * nm)]), 600 * nm, "p", 1.03)
    otto = Stack([Layer(1.5), Layer(1.0, 3 * um), Layer(SILVER, roughness=1 * nm)])
    betas = beta.real + beta.imag * np.array([-1, 0, 1])
    r, bare = (solve(stack, wave(beta=betas), rtol=1e-6) for stack in (otto, Stack([Layer(1.5), Layer(1.0)])))
    # So far from the prism, the field on the metal has that pole and little else.
    on_metal = r.fields(3 * um - 20 * nm).H[:, 1] / bare.fields(3 * um - 20 * nm).H[:, 1]
    assert_allclose(abs(on_metal[::2] / on_metal[1]).prod(), 0.5, rtol=0.01)
    assert beta.imag > 2 * (SILVER / np.sqrt(1 + SILVER**2)).imag


def test_what_a_face_absorbs_counts_for_the_layer_behind_it():
    inner = solve(Stack([Layer(1.5), Layer(SILVER, 40 * nm), Layer(1.0, um, roughness=nm), Layer(1.0)]), wave(beta=1.1))
    last = solve(Stack([Layer(1.5), Layer(SILVER, 40 * nm), Layer(1.0, roughness=nm)]), wave(beta=1.1))
    assert inner.A[1] > 1e-3
    assert_allclose([last.R, *last.A, last.T], [inner.R, *inner.A], rtol=1e-4)
    assert last.detected("transmitted") == 0


def test_a_mixture_that_absorbs_less_than_a_sharp_face_leaves_no_negative_power():
    absorber = Layer(3.9 + 0.1j, 40 * nm)
    inner = solve(Stack([Layer(1.5), absorber, Layer(1.0, um, roughness=3 * nm), Layer(1.0)]), wave(um, 1.1, "s"))
    last = solve(Stack([Layer(1.5), absorber, Layer(1.0, roughness=3 * nm)]), wave(um, 1.1, "s"))
    assert_allclose([*inner.A, *last.A, last.T], [1 - inner.R, 0, 1 - last.R, 0], atol=1e-14)


def test_no_height_changes_nothing():
    flat, rough = (solve(coating(roughness=own), wave()) for own in ([None] * 3, [0.0] * 3))
    z = np.array([-50, 0, 40, 90, 220, 300]) * nm
    for read in (lambda own: own.A, lambda own: own.t, lambda own: own.fields(z).E):
        assert_allclose(read(rough), read(flat), rtol=1e-12, atol=1e-14)


def test_a_reversed_stack_keeps_each_face():
    turned = coating().reversed()
    assert [layer.roughness for layer in turned.layers] == [None, 5 * nm, None, 8 * nm]
    assert "roughness 5 nm" in repr(turned.rotated(1.0))


def test_a_rough_incoherent_plate_sums_its_passes():
    front, back = 10 * nm, 4 * nm
    plate = Stack([Layer(1.0), Layer(1.5, mm, coherent=False, roughness=front), Layer(1.0, roughness=back)])
    R1, R2 = (solve(Stack([Layer(1.0), Layer(1.5, roughness=own)]), wave(beta=0.0)).R for own in (front, back))
    result = solve(plate, wave(beta=0.0))
    assert_allclose(result.T, (1 - R1) * (1 - R2) / (1 - R1 * R2), rtol=1e-6)
    assert_allclose(result.R + result.T + result.A, [1], rtol=1e-12)


def test_gradients_also_at_no_roughness_and_beside_a_metal():
    def reflected(x):
        inner = Layer(x[0], 100 * nm, roughness=x[1] * nm), Layer(SILVER, roughness=x[2] * nm)
        return solve(Stack([Layer(1.0), *inner]), wave(beta=0.8), rtol=1e-6 if isinstance(x, np.ndarray) else 1e-4).R

    gradient = jax.jit(jax.grad(reflected))
    x = np.array([1.4, 8, 2])
    want = [central_difference(lambda t, step=step: reflected(x + t * step), 0, 1e-2) for step in np.eye(3)]
    assert_allclose(gradient(x), want, rtol=1e-3)
    flat = np.array([1.4, 0, 0])
    want = [(reflected(flat + 1e-4 * step) - reflected(flat)) / 1e-4 for step in np.eye(3)]
    assert_allclose(gradient(flat), want, rtol=1e-3)


def test_an_x_ray_multilayer_against_refnx():
    # Each row has the thickness in Å, the scattering length density in 1e-6/Å², and the roughness in Å.
    rows = np.array([[0, 0, 0, 0], *[[12, 122, 10, 3], [28, 20, 0.5, 4.5]] * 30, [0, 20, 0.5, 60]], float)
    wavelength, q = 1.54, np.linspace(0.005, 0.6, 400)
    indices = np.sqrt(1 - wavelength**2 / np.pi * (rows[:, 1] - 1j * rows[:, 2]) * 1e-6)
    behind = (
        Layer(n, d * 1e-10 or None, roughness=s * 1e-10) for n, (d, *_, s) in zip(indices[1:], rows[1:], strict=True)
    )
    light = PlaneWave(wavelength * 1e-10, angle=np.arccos(q * wavelength / (4 * np.pi)), polarization="s")
    assert_allclose(solve(Stack([Layer(1.0), *behind]), light).R, abeles(q, rows), rtol=1e-6)


@pytest.mark.parametrize("polarization", "sp")
def test_a_face_for_x_rays_has_nevot_and_croces_factors_and_total_reflection_stays_total(polarization):
    index, height = 1 - 1e-5, 0.5 * nm
    beta = np.array([1 - 1e-3, 1 - 1e-4, index, 1 - 5e-6])
    flat, rough = (
        solve(Stack([Layer(1.0), Layer(index, roughness=own)]), wave(0.15 * nm, beta, polarization))
        for own in (None, height)
    )
    before, behind = (2 * np.pi / (0.15 * nm) * height * np.sqrt(n**2 - beta**2 + 0j) for n in (1.0, index))
    assert_allclose(rough.r, flat.r * np.exp(-2 * before * behind), rtol=1e-9)
    assert_allclose(rough.t, flat.t * np.exp((before - behind) ** 2 / 2), rtol=1e-9)
    assert_allclose(rough.R[2:], 1, rtol=1e-12)


def test_each_wavelength_of_a_batch_takes_its_own_model_and_the_two_meet():
    stack = Stack([Layer(1.0), Layer(Graded([0.999, 0.998]), 5 * nm, roughness=0.5 * nm), Layer(1.0, roughness=nm)])
    wavelength = np.array([0.15, 20, 20.00001, 600]) * nm
    together = solve(stack, wave(wavelength, 0.99, "s")).r
    assert_allclose(together, [solve(stack, wave(own, 0.99, "s")).r for own in wavelength], atol=1e-5)
    assert_allclose(together[1], together[2], rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Layer(1.5, roughness=-nm), "roughness is -1e-09"),
        (lambda: Stack([Layer(1.0, roughness=nm), Layer(1.5)]), "no front face"),
        (lambda: Stack([Layer(1.0), Layer.sheet(Chi2(d33=1e-20), 1.0), Layer(1.5, roughness=nm)]), "sheet"),
        (lambda: solve(coating(roughness=(40 * nm, 30 * nm, None)), wave()), "layer 1 is too thin.*overlap.*Graded"),
        (lambda: jtmm.mode(coating(roughness=(None, None, 70 * nm)), um, "s", 1.8), "layer 2 is too thin"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
