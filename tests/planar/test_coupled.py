"""Stacks that mix s and p: against a plain 4×4 transfer matrix, the scalar solver, and the laws of symmetry."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import beam, central_difference, wave
from scipy.linalg import expm

import jtmm
from jtmm import Anisotropic, Birefringent, Chi2, Layer, PlaneWave, Stack, ellipsometry, mm, nm, shg, solve, um

D = Chi2.from_tensor(np.random.default_rng(1).normal(size=(3, 6)) * 1e-12)
OUTSIDE = 2.0


def between(material, thickness=300 * nm, last=OUTSIDE, **options):
    return Stack([Layer(OUTSIDE), Layer(material, thickness, **options), Layer(last)])


def passive(seed, loss=0.1):
    """A permittivity with no symmetry at all."""
    real, imag = np.random.default_rng(seed).normal(size=(2, 2, 3, 3)) * 0.4
    clear, dark = real + 1j * imag
    return 2.5 * np.eye(3) + clear + clear.conj().T + 1j * loss * dark @ dark.conj().T


def equations(eps, beta, thickness, last=OUTSIDE):
    """Berreman's method at 1 µm: the matrix of (rs, rp, ts, tp), and that of the incident (Es, Ep)."""
    Ez = -np.array([eps[2, 0], eps[2, 1], 0, beta]) / eps[2, 2]
    Ex, Ey, hx, hy = np.eye(4)
    Dx, Dy, _ = eps @ [Ex, Ey, Ez]
    across = expm(2j * np.pi * thickness / um * np.array([hy + beta * Ez, -hx, beta**2 * Ey - Dy, Dx]))

    def waves(n, way):
        q = way * (np.sqrt(n**2 - beta**2 + 0j) if np.real(beta) < n else 1j * np.sqrt(beta**2 - n**2 + 0j))
        return np.array([[0, 1, -q, 0], [q / n, 0, 0, n]]).T

    return np.hstack([-across @ waves(OUTSIDE, -1), waves(last, 1)]), across @ waves(OUTSIDE, 1)


def jones(eps, beta, thickness=300 * nm):
    return np.linalg.solve(*equations(eps, beta, thickness)).reshape(2, 2, 2)


TILTED = Layer(Birefringent(1.5, 1.5, 1.7), um).rotated("y", 0.5).material._tensor(np.array(um))
CASES = {
    **{f"random {seed}": (passive(seed), 0.3 * seed - 0.7) for seed in range(8)},
    "lossless and gyrotropic": (passive(9, 0), 1.1),
    "hyperbolic": (passive(10, 0) - np.diag([0, 0, 6]), 0.9),
    "isotropic": (2.25 * np.eye(3), 0.4),
    "isotropic, at its critical angle": (2.25 * np.eye(3), 1.5),
    "at the ordinary critical angle": (TILTED, 1.5),
    "along the optic axis": (TILTED, 1.5 * np.sin(0.5)),
}


@pytest.mark.parametrize("thickness", [300 * nm, 1.7 * um])
@pytest.mark.parametrize("name", CASES)
def test_amplitudes_and_the_balance_of_power(name, thickness):
    (eps, beta), light = CASES[name], np.array([0.6, 0.8j])
    result = solve(between(Anisotropic(eps), thickness), wave(um, beta, light))
    want = jones(eps, beta, thickness) @ light
    assert_allclose([[result.s.R, result.p.R], [result.s.T, result.p.T]], abs(want) ** 2, rtol=1e-9, atol=1e-14)
    assert_allclose(result.R + result.T + result.A.sum(), 1, rtol=1e-8)
    got = [result.amplitude(side) for side in ("reflected", "transmitted")]
    assert_allclose(got, want * np.sqrt(2 * 376.730313412 / OUTSIDE), rtol=1e-9, atol=1e-12)


@jax.jit
def slopes(eps, beta):
    def R(x):
        return solve(between(Anisotropic(eps + x[0] * passive(3))), wave(um, beta + x[1], (1, 1))).R

    return jax.grad(R)(np.zeros(2))


@pytest.mark.parametrize("name", list(CASES)[-5:])
def test_gradients_where_waves_coincide(name):
    eps, beta = CASES[name]

    def R(x):
        return (abs(jones(eps + x[0] * passive(3), beta + x[1])[0].sum(1)) ** 2).sum() / 2

    want = [central_difference(lambda t, e=e: R(t * e), 0, 1e-4) for e in np.eye(2)]
    assert_allclose(slopes(eps + 0j, beta), want, rtol=1e-7)


def test_a_second_derivative_in_the_turn_of_a_crystal_along_its_optic_axis():
    def R(turn):
        crystal = Layer(Birefringent(1.5, 1.5, 1.7), 2.1 * um).rotated("x", turn)
        return solve(Stack([Layer(OUTSIDE), crystal, Layer(OUTSIDE)]), wave(um, 0.0, (1, 1))).R

    want = central_difference(lambda turn: central_difference(R, turn, 1e-3), 0.0, 1e-3)
    assert_allclose(jax.jit(jax.hessian(R))(0.0), want, rtol=1e-6)


def test_a_thick_crystal_neither_overflows_nor_loses_energy():
    for thickness, beta in ((200 * um, 1.9), (200 * um, 1.52), (10 * mm, 0.5)):
        result = solve(between(Anisotropic(passive(9, 0) / 9 + TILTED), thickness), wave(um, beta, (0.6, 0.8j)))
        assert_allclose(result.R + result.T, 1, rtol=1e-9)


def test_reciprocity_transposes_the_permittivity_and_reverses_the_light():
    there, back = (
        ellipsometry(between(Anisotropic(eps)), um, angle).jones
        for eps, angle in ((passive(4), 0.6), (passive(4).T, -0.6))
    )
    assert_allclose(there, jones(passive(4), OUTSIDE * np.sin(0.6))[0], rtol=1e-11)
    assert_allclose(back.T * np.array([[1, -1], [-1, 1]]), there, rtol=1e-11)


def test_turning_the_sample_is_turning_the_light():
    layer, turn = Layer(Birefringent(1.5, 1.7, 2 + 0.1j), um, chi2=D).rotated("x", 0.4), np.linspace(0, 3, 5)
    stack = Stack([Layer(1.0), layer, layer.rotated("y", 1.0), Layer(1.5)])
    turned = shg(stack.rotated(turn), PlaneWave(um, polarization="p")).detected("transmitted", analyzer="s")
    still = shg(stack, PlaneWave(um, polarization=(-np.sin(turn), np.cos(turn))))
    assert_allclose(still.detected("transmitted", analyzer=(np.cos(turn), np.sin(turn))), turned, rtol=1e-9)


def both_ways(indices, read, last=OUTSIDE, **options):
    """What the scalar solver gives, and what the coupled one does for the same layer."""
    materials = Birefringent(*indices), Anisotropic(np.diag(indices) ** 2)
    return [np.hstack(jax.tree.map(np.ravel, read(between(own, last=last, **options)))) for own in materials]


@pytest.mark.parametrize("indices", [(1.5, 1.5, 1.5), (1.7, 1.5, 1.2), (2j, 1.5 + 0.1j, 1.2)])
def test_a_half_space_equals_the_scalar_one_also_at_its_critical_angles(indices):
    light = wave(um, np.array([0, 1.2, 1.4, 1.5, 1.9]), (1, 1j))
    want, got = (
        solve(Stack([Layer(OUTSIDE), Layer(own)]), light)
        for own in (Birefringent(*indices), Anisotropic(np.diag(indices) ** 2))
    )
    # At a critical angle, rounding in q² is 1e-8 in q.
    assert_allclose([got.s.R, got.p.R, got.s.T, got.p.T], [want.s.R, want.p.R, want.s.T, want.p.T], rtol=0, atol=3e-7)


@pytest.mark.parametrize("indices", [(1.5, 1.6 + 0.1j, 1.7), (1.5 + 1e-9j,) * 3])
@pytest.mark.parametrize("thickness", [300 * nm, 40 * um])
def test_the_harmonic_equals_the_scalar_one_also_where_waves_coincide_and_match(indices, thickness):
    def read(stack):
        result = shg(stack, wave(um, np.array([0, 0.7, 1.5]), (1, 1j)))
        return [result.s.reflected, result.p.transmitted, result.absorbed]

    want, got = both_ways(indices, read, chi2=D, thickness=thickness)
    assert_allclose(got, want, rtol=1e-6)


@pytest.mark.parametrize(
    "read",
    [
        lambda stack: jtmm.thg(stack, wave(um, 0.7, (1, 1j))).reflected,
        lambda stack: jtmm.spdc(stack, wave(um, 0.7), 1.8 * um, beta=0.5).p.transmitted,
        lambda stack: [(own := solve(stack, beam(um, 9 * um, 0.7, (1, 1)))).R, own.power(99 * nm, (0, um), "forward")],
        lambda stack: shg(stack, beam(um, 9 * um, 0.7, (1, 1))).s.reflected,
    ],
    ids=["thg", "spdc", "beam", "shg of a beam"],
)
def test_every_solver_equals_the_scalar_one(read):
    want, got = both_ways((1.5, 1.6 + 0.1j, 1.7), read, chi2=D, chi3=1e-20)
    assert_allclose(got, want, rtol=1e-6)


def test_hybrid_modes_are_the_poles_of_the_plain_matrices():
    eps = passive(5, 0.02) + 4 * np.eye(3)
    stack = between(Anisotropic(eps), 900 * nm, last=1.5)
    found = np.asarray(jtmm.modes(stack, um, None, (-3, 3)))
    guided = found[abs(found.real) > OUTSIDE]
    assert min((guided.real > 0).sum(), (guided.real < 0).sum()) >= 4
    assert abs(guided[0] + guided[-1]) > 1e-6  # the medium is not reciprocal
    for beta in guided:
        mirror = np.diag([np.sign(beta.real), 1, 1])
        sizes = np.linalg.svd(equations(mirror @ eps @ mirror, beta * mirror[0, 0], 900 * nm, 1.5)[0])[1]
        assert sizes[-1] < 1e-10 * sizes[0]
    assert_allclose(jtmm.mode(stack, um, None, guided + 1e-4), guided, rtol=1e-11)
    want, got = both_ways((2.4, 2.5, 2.6), lambda stack: jtmm.modes(stack, um, None, (1.6, 3)), 1.5, thickness=um)
    assert_allclose(got, want, rtol=1e-10)


def test_a_mode_over_a_turned_substrate_and_its_slope():
    def beta(turn, thick):
        crystal = Birefringent(1.5, 1.6, 1.7)
        behind = [Layer(crystal, 9 * um), Layer(1.0)] if thick else [Layer(crystal)]
        return jtmm.mode(Stack([Layer(1.0), Layer(2.2, 400 * nm), *behind]).rotated(turn), um, None, 2.03).real

    value, slope = jax.jvp(lambda turn: beta(turn, False), (0.4,), (1.0,))
    assert_allclose(
        [value, slope], [beta(0.4, True), central_difference(lambda t: beta(t, True), 0.4, 1e-3)], rtol=1e-7
    )


def test_an_incoherent_substrate_gives_the_mean_over_one_fringe():
    def stack(thickness, **options):
        films = [Layer(Anisotropic(passive(seed)), 200 * nm) for seed in (1, 2)]
        return Stack([Layer(1.2), films[0], Layer(1.5, thickness, **options), films[1], Layer(1.3)])

    fringe = mm + np.arange(32) / 32 * um / (2 * np.sqrt(1.5**2 - 0.9**2))
    thick, sharp, angle = stack(mm, coherent=False), stack(fringe), np.arcsin(0.9 / 1.2)

    def read(stack):
        result = solve(stack, wave(um, 0.9, (1, 0.5j)))
        passed = [result.detected(side, analyzer=(1, 1 + 1j)) for side in ("reflected", "transmitted")]
        return np.column_stack([result.s.R, result.p.T, *passed, np.atleast_2d(result.p.A)[:, ::2]]).mean(0)

    assert_allclose(read(thick), read(sharp), rtol=1e-9)
    each = ellipsometry(sharp, um, angle)
    mean = (each.mueller * (abs(each.jones) ** 2).sum((1, 2), keepdims=True)).mean(0)
    found = ellipsometry(thick, um, angle)
    assert_allclose(found.mueller, mean / mean[0, 0], atol=1e-9)
    turn = np.angle((each.jones[:, 0, 0] * each.jones[:, 1, 1].conj()).mean())
    assert_allclose(np.exp(1j * found.delta), np.exp(1j * turn), rtol=1e-9)


def test_the_mueller_matrix_of_an_isotropic_film():
    found = ellipsometry(between(1.5 + 0.1j), um, 0.7)
    N, (C, S) = jnp.cos(2 * found.psi), jnp.sin(2 * found.psi) * np.array([np.cos(found.delta), np.sin(found.delta)])
    assert_allclose(found.mueller, [[1, -N, 0, 0], [-N, 1, 0, 0], [0, 0, C, S], [0, 0, -S, C]], atol=1e-14)


def test_unpolarized_light_is_the_mean_of_s_and_p():
    def read(polarization, stack):
        result = solve(stack, wave(um, 0.5, polarization, intensity=3.0))
        return np.array([result.s.R, result.detected("transmitted", analyzer=(1, 1))])

    for stack in (between(Anisotropic(passive(1))), between(1.5)):
        assert_allclose(read("unpolarized", stack), (read((1, 0), stack) + read((0, 1), stack)) / 2, rtol=1e-12)


def test_an_analyzer_follows_malus():
    angles, bare = np.linspace(0, 3, 7), Stack([Layer(1.0), Layer(1.5)])
    result = solve(bare, PlaneWave(um, polarization=(np.sin(0.3), np.cos(0.3)), intensity=2.0))
    analyzer = np.sin(angles), np.cos(angles)
    assert_allclose(result.detected("transmitted", analyzer=analyzer), 1.92 * np.cos(angles - 0.3) ** 2, rtol=1e-12)
    assert_allclose(result.detected("reflected", analyzer=analyzer), 0.08 * np.cos(angles + 0.3) ** 2, rtol=1e-12)
    assert_allclose(
        [result.detected("reflected"), result.detected("reflected", analyzer="s")], [0.08, 0.08 * np.sin(0.3) ** 2]
    )
    result = solve(bare, jtmm.Beam(um, jtmm.Gaussian(mm), polarization=(1, 1), power=2.0))
    assert_allclose([result.detected("reflected"), result.detected("reflected", analyzer=(1, -1))], 0.08, rtol=1e-4)


TURNED = Layer(Birefringent(1.5, 1.6, 1.7)).rotated("z", 0.3)
ON_CRYSTAL = Stack([Layer(1.0), TURNED])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Anisotropic(np.eye(2)), "3×3"),
        (lambda: solve(between(Anisotropic(lambda wavelength: np.ones(3))), wave()), "layer 1.*3×3"),
        (lambda: solve(between(Anisotropic(np.diag([2, 2, 0]))), wave()), "layer 1.*along z"),
        (lambda: solve(between(2, last=Anisotropic(passive(1).conj())), wave()), "layer 2 has gain"),
        (lambda: Stack([TURNED, Layer(1.0)]), "isotropic half-space before"),
        (lambda: Stack([Layer(Anisotropic(np.eye(3))), Layer(1.0)]), "isotropic half-space before"),
        (lambda: jtmm.ellipsometry(between(TURNED.material, mm, coherent=False), um, 1.0), "layer 1 is incoherent"),
        (lambda: jtmm.modes(between(TURNED.material), um, "s", (1, 2)), "give None"),
        (lambda: jtmm.modes(ON_CRYSTAL, um, None, (1, 2)), "isotropic half-space behind"),
        (lambda: solve(between(2, last=Birefringent(1, 2, 3)), wave()).amplitude("transmitted"), "anisotropic"),
        (lambda: solve(between(2), wave()).detected("back"), "'reflected' or 'transmitted'"),
        (lambda: solve(between(2), wave()).detected("reflected", analyzer="x"), "analyzer is 'x'"),
        (lambda: TURNED.rotated("w", 1), "'x', 'y' or 'z'"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_tensor_that_is_turned_without_its_indices_is_warned_of():
    with pytest.warns(RuntimeWarning, match="rotated"):
        Layer(Birefringent(1.5, 1.5, 1.7), chi2=D.rotated("y", 0.3))
    Layer(Birefringent(1.5, 1.5, 1.7), chi2=D.rotated("y", np.pi / 2).rotated("z", 0.3))
