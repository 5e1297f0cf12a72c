"""Incoherent layers and ellipsometry."""

import jax
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose
from samples import beam, central_difference, film, layered, wave

from jtmm import Chi2, Layer, PlaneWave, Stack, deg, ellipsometry, mm, mode, nm, shg, solve, um

INDICES = [1.0, 2.1 + 0.02j, 1.4, 1.52 + 2e-5j, 0.2 + 3j, 1.33 + 1e-6j, 1.46, 1.7 + 0.1j]
THICKNESSES = np.array([240 * nm, 90 * nm, 1 * mm, 10 * nm, 10 * mm, 1 * mm])
ANGLES = np.array([0, 0.4, 1.3])


def cuvette(thicknesses=THICKNESSES, indices=INDICES):
    inner = (Layer(n, d, coherent=own < um) for n, d, own in zip(indices[1:], thicknesses, THICKNESSES, strict=False))
    return Stack([Layer(indices[0]), *inner, Layer(indices[-1])])


@pytest.mark.parametrize("polarization", "sp")
def test_powers_agree_with_tmm(polarization):
    result = solve(cuvette(), PlaneWave(600 * nm, angle=ANGLES, polarization=polarization))
    peers = [
        tmm.inc_tmm(polarization, INDICES, [np.inf, *THICKNESSES, np.inf], "iccic" + "iii", a, 600 * nm) for a in ANGLES
    ]
    got = np.column_stack([result.R, result.A, result.T])
    assert_allclose(got, [tmm.inc_absorp_in_each_layer(peer) for peer in peers], atol=1e-9)


def test_an_incoherent_plate_is_the_mean_over_one_fringe():
    def plate(thickness, coherent):
        return Stack([Layer(1.0), Layer(2 + 0.1j, 80 * nm), Layer(1.5, thickness, coherent=coherent), Layer(0.3 + 3j)])

    fringe = 600 * nm / (2 * np.sqrt(1.5**2 - 0.4**2))
    mean, resolved = solve(plate(mm, False), wave()), solve(plate(mm + fringe * np.arange(64) / 64, True), wave())
    for name in "RTA":
        assert_allclose(getattr(mean, name), getattr(resolved, name).mean(0), atol=1e-11)


def test_total_reflection_and_grazing_incidence():
    gap = Stack([Layer(1.5), Layer(1.0, mm, coherent=False), Layer(1.5)])
    assert_allclose(solve(gap, wave(beta=np.array([1.0, 1 + 1e-9, 1.2, 1.5]))).R, 1, atol=1e-7)


def test_the_gradient_through_incoherent_layers():
    def powers(x):
        indices = [*INDICES[:3], 1.52 * x[0] + 2e-5j * x[1], *INDICES[4:]]
        result = solve(cuvette(THICKNESSES * x[2:], indices), wave(polarization="unpolarized"))
        return result.R + 2 * result.T + result.A @ np.arange(6.0)

    want = [central_difference(lambda t, step=step: powers(1 + t * step), 0, 1e-3) for step in np.eye(8)]
    assert_allclose(jax.jit(jax.grad(powers))(np.ones(8)), want, rtol=1e-6, atol=1e-11)


SLIDE = film(1 * mm, coherent=False, name="slide", chi2=Chi2(d22=1e-12))


@pytest.mark.parametrize(
    "call",
    [
        lambda: solve(SLIDE, wave()).r,
        lambda: solve(SLIDE, wave()).fields(0.0),
        lambda: solve(SLIDE, beam(um, mm, 0.0, "s")).fields(0.0),
        lambda: shg(SLIDE, wave()).amplitude("reflected"),
        lambda: mode(SLIDE, um, "s", 1.8),
        lambda: mode(SLIDE, um, None, 1.0),
        lambda: solve(film(50 * nm, 0.3, coherent=False), wave()),
        lambda: solve(film(1 * nm, 0.2 + 3j, coherent=False), wave()),
        lambda: solve(film(1 * mm, 2 - 1e-6j, coherent=False), wave()),
    ],
)
def test_what_has_no_meaning_is_refused(call):
    with pytest.raises(ValueError, match=r"layer 1 .*is incoherent"):
        call()


def test_ellipsometry_agrees_with_tmm():
    """That package measures Δ from the other sign of r_p, and in the other direction."""
    wavelengths, indices = np.array([400, 633, 900]) * nm, [1.0, 1.457, 3.882 + 0.019j]
    found = ellipsometry(layered(indices, [200 * nm]), wavelengths, 70 * deg)
    peers = [tmm.ellips(indices, [np.inf, 200 * nm, np.inf], 70 * deg, w) for w in wavelengths]
    assert_allclose(found.psi, [peer["psi"] for peer in peers], rtol=1e-12)
    assert_allclose(found.delta, [np.pi - peer["Delta"] for peer in peers], rtol=1e-12)


def test_bare_glass_on_both_sides_of_brewsters_angle():
    def glass(angle):
        return ellipsometry(film(70 * nm, 1.5), 600 * nm, angle)

    angles = np.linspace(0, 1.5, 101)
    assert_allclose(glass(angles).delta, np.pi * (angles < np.arctan(1.5)), atol=1e-12)
    assert_allclose(
        jax.grad(lambda angle: glass(angle).psi)(1.2), central_difference(lambda a: glass(a).psi, 1.2, 1e-3)
    )
