"""The flux against depth in a stack with incoherent layers."""

import jax
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose
from samples import central_difference, wave

from jtmm import Birefringent, Layer, Stack, mm, nm, solve, um

INDICES, THICKNESSES = (
    [1.0, 2.0 + 0.05j, 3.6 + 5e-4j, 1.5, 0.2 + 6j, 1.0],
    np.array([75 * nm, 180 * um, 100 * nm, 20 * nm]),
)
COSINE = np.sqrt(1 - 0.4**2)


def cell(wafer=INDICES[2]):
    inner = (Layer(n, d, coherent=d < um) for n, d in zip([INDICES[1], wafer, *INDICES[3:5]], THICKNESSES, strict=True))
    return Stack([Layer(1.0), *inner, Layer(1.0)])


@pytest.mark.parametrize("polarization", "sp")
def test_a_solar_cell_against_tmm(polarization):
    result, edges = solve(cell(), wave(um, polarization=polarization)), np.cumsum([0, *THICKNESSES])
    peer = tmm.inc_tmm(polarization, INDICES, [np.inf, *THICKNESSES, np.inf], "icicci", np.arcsin(0.4), um)
    entering = 1 - np.cumsum(tmm.inc_absorp_in_each_layer(peer))[:-1]
    for shift in (0, -1e-18, 1e-18):  # the flux is continuous
        assert_allclose(result.power(edges + shift) / COSINE, entering, atol=1e-9)

    depth = np.linspace(2, 178, 5) * um
    decay = np.exp(-4 * np.pi / um * np.sqrt(INDICES[2] ** 2 - 0.4**2).imag * depth)
    forward, backward = peer["VW_list"][1][0] * decay, peer["VW_list"][1][1] / decay
    for direction, want in (("net", forward - backward), ("forward", forward), ("backward", backward)):
        assert_allclose(result.power(edges[1] + depth, direction=direction) / COSINE, want, rtol=1e-8)

    for layer in (1, 4):  # the coating and the mirror
        inside, density = (
            np.linspace(0.1, 0.9, 5) * THICKNESSES[layer - 1],
            tmm.inc_find_absorp_analytic_fn(layer, peer),
        )
        slope = central_difference(result.power, edges[layer - 1] + inside, 0.01 * nm) / COSINE
        assert_allclose(-slope, density.run(inside).real, rtol=1e-6)


@pytest.mark.parametrize("direction", ["net", "forward", "backward"])
def test_films_on_a_clear_plate_have_the_mean_flux_over_one_fringe(direction):
    def stack(thickness, coherent):
        film = Layer(Birefringent(1.8 + 0.1j, 2.0 + 0.2j, 1.8 + 0.1j), 80 * nm).rotated("z", 0.5)
        return Stack([Layer(1.0), film, Layer(1.5, thickness, coherent=coherent), Layer(0.3 + 3j)])

    fringe, z = 600 * nm / (2 * np.sqrt(1.5**2 - 0.4**2)), np.array([-100 * nm, 0, 30 * nm, 80 * nm, 0.5 * mm])
    light = wave(polarization=(1, 1j))
    resolved = solve(stack(mm + fringe * np.arange(64) / 64, True), light).power(z, direction=direction)
    assert_allclose(solve(stack(mm, False), light).power(z, direction=direction), resolved.mean(0), atol=1e-9)


def test_the_gradient_in_the_depth_and_in_the_loss():
    def flux(x):
        return solve(cell(3.6 + 5e-4j * x[0]), wave(um)).power(x[1] * np.array([30 * nm, 50 * um, 200 * um])).sum()

    want = [central_difference(lambda t, step=step: flux(1 + t * step), 0, 1e-3) for step in np.eye(2)]
    assert_allclose(jax.jit(jax.grad(flux))(np.ones(2)), want, rtol=1e-6)
