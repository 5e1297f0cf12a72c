import jax
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose
from samples import EPSILON_0, LIGHT_SPEED, central_difference, film, layered, wave

from jtmm import Birefringent, Layer, PlaneWave, Stack, nm, solve

COUNT = 60


def random_problems():
    """Indices, thicknesses, wavelengths and angles for six layers of dielectrics, absorbers and metals."""
    random = np.random.default_rng(1)
    indices = random.uniform(1, 2.6, (COUNT, 6)) + 0j
    kinds = random.choice(3, (COUNT, 5), p=[0.6, 0.25, 0.15])
    indices[:, 1:] += 1j * (kinds == 1) * random.uniform(0, 0.4, kinds.shape)
    indices[:, 1:][kinds == 2] = 0.15 + 1j * random.uniform(1.5, 4, (kinds == 2).sum())
    thicknesses = random.uniform(5, 150, (COUNT, 4)) * nm
    return indices, thicknesses, random.uniform(400, 1600, COUNT) * nm, random.uniform(-1.45, 1.45, COUNT)


INDICES, THICKNESSES, WAVELENGTHS, ANGLES = random_problems()
each_polarization = pytest.mark.parametrize("polarization", "sp")


def solved(polarization, indices=INDICES):
    light = PlaneWave(WAVELENGTHS, angle=ANGLES, polarization=polarization, intensity=3.0)
    return solve(layered(indices.T, THICKNESSES.T), light)


def peers(polarization):
    problems = zip(INDICES, THICKNESSES, WAVELENGTHS, ANGLES, strict=True)
    return [tmm.coh_tmm(polarization, n, [np.inf, *d, np.inf], angle, w) for n, d, w, angle in problems]


@each_polarization
def test_amplitudes_and_powers_agree_with_tmm(polarization):
    result, wanted = solved(polarization), peers(polarization)
    for name in "rtRT":
        assert_allclose(getattr(result, name), [peer[name] for peer in wanted], rtol=1e-10, atol=1e-14, err_msg=name)
    assert_allclose(result.A, [tmm.absorp_in_each_layer(peer)[1:-1] for peer in wanted], rtol=1e-10, atol=1e-13)


@each_polarization
def test_fields_and_flux_agree_with_tmm(polarization):
    depths, x = np.array([310, -120, 0, 33, 700, 95, 180]) * nm, 250 * nm
    local = [
        [tmm.position_resolved(*tmm.find_in_structure_with_inf(peer["d_list"], z), peer) for z in depths]
        for peer in peers(polarization)
    ]
    unit_E = np.array([[[point["E" + axis] for axis in "xyz"] for point in row] for row in local])
    flux = np.array([[point["poyn"] for point in row] for row in local]) * 3 * np.cos(ANGLES)[:, None]
    first = INDICES[:, 0].real
    incident = np.sqrt(6 / (first * EPSILON_0 * LIGHT_SPEED)) * np.exp(
        2j * np.pi * first * np.sin(ANGLES) * x / WAVELENGTHS
    )

    fields = solved(polarization).fields(depths, x)
    assert_allclose(fields.E, unit_E * incident[:, None, None], rtol=1e-9, atol=1e-11)
    assert_allclose(fields.enhancement, np.linalg.norm(unit_E, axis=-1), rtol=1e-10)
    assert_allclose(np.cross(fields.E, np.conj(fields.H))[..., 2].real / 2, flux, rtol=1e-9, atol=1e-12)
    if polarization == "p":
        assert_allclose(solved(polarization).power(depths), flux, rtol=1e-9, atol=1e-12)


@each_polarization
@pytest.mark.parametrize("loss", [1, 0, -0.1, 1e3], ids=["absorbing", "lossless", "amplifying", "opaque"])
def test_energy_is_conserved(polarization, loss):
    extinction = INDICES.imag * [0, loss, loss, loss, loss, 1]
    result = solved(polarization, INDICES.real + 1j * extinction)
    assert_allclose(result.R + result.T + result.A.sum(-1), 1, rtol=1e-11)
    assert_allclose(result.A[extinction[:, 1:-1] == 0], 0, atol=1e-15)


@pytest.mark.parametrize(("polarization", "s_share"), [("unpolarized", 0.5), ((1, 2j), 0.2)])
def test_mixed_light_adds_the_powers_of_s_and_p(polarization, s_share):
    s, p = (np.array([[peer["R"], peer["T"]] for peer in peers(name)]).T for name in "sp")
    result = solved(polarization)
    assert_allclose([result.R, result.T], s_share * s + (1 - s_share) * p, rtol=1e-10, atol=1e-14)
    assert_allclose(result.s.R, s_share * s[0], rtol=1e-10)


@pytest.mark.parametrize("index", [2.0, 2 + 0.3j, 0.05 + 4j, 0.4], ids=["clear", "lossy", "metal", "index equals beta"])
@pytest.mark.parametrize("part", [0, 0.3])
def test_cutting_a_layer_in_two_changes_nothing(index, part):
    whole = solve(film(120 * nm, index), wave())
    cut = solve(layered([1, index, index, 1.5], [part * 120 * nm, (1 - part) * 120 * nm]), wave())
    assert_allclose([cut.r, cut.t, cut.A.sum()], [whole.r, whole.t, whole.A[0]], rtol=1e-11, atol=1e-15)
    assert_allclose(cut.fields(80 * nm).E, whole.fields(80 * nm).E, rtol=1e-11)


def test_a_reversed_stack_transmits_the_same_and_reflects_differently():
    stack = layered([1, 0.2 + 3j, 2.2, 1.5], [20 * nm, 90 * nm])
    forward, backward = solve(stack, wave()), solve(stack.reversed(), wave())
    assert_allclose(backward.T, forward.T, rtol=1e-12)
    assert abs(backward.R - forward.R) > 1e-3


def tamm(x):
    """Silver on 40 pairs of layers, which are exactly quarter waves at x = (1, 1, 1)."""
    metal, high, wavelength = x
    thicknesses = [30 * nm * metal, *[800 * nm / 4 / 2.5 * high, 800 * nm / 4 / 1.25] * 40]
    return [1, 0.05 + 5.5j, *[2.5, 1.25] * 40, 1.5], thicknesses, 800 * nm * wavelength


def test_derivatives_of_a_tamm_structure_at_its_design_wavelength():
    """Here the ratio of the tangential fields is 4^40 or its inverse at each face of the mirror."""

    def reflectance(x):
        indices, thicknesses, wavelength = tamm(x)
        return solve(layered(indices, thicknesses), wave(wavelength, 0.0)).R

    def peer(x):
        indices, thicknesses, wavelength = tamm(x)
        return tmm.coh_tmm("p", indices, [np.inf, *thicknesses, np.inf], 0, wavelength)["R"]

    def differences(function):
        return lambda x: np.array([central_difference(lambda t, e=e: function(x + t * e), 0, 3e-4) for e in np.eye(3)])

    design = np.ones(3)
    assert_allclose(jax.jit(jax.grad(reflectance))(design), differences(peer)(design), rtol=1e-6)
    assert_allclose(jax.jit(jax.hessian(reflectance))(design), differences(differences(peer))(design), rtol=1e-5)


@pytest.mark.parametrize("normal", [0.1 + 4j, 2 + 0.1j, 2 + 0.3j, 1.7 + 0.03j])
def test_light_at_normal_incidence_does_not_see_a_lossy_z_axis(normal):
    assert_allclose(solve(Stack([Layer(1.0), Layer(Birefringent(1.5, 1.5, normal))]), wave(beta=0.0)).R, 0.04)
