"""NumPy and JAX give the same numbers, for seeded random designs. Each kind of design is compiled once."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jtmm
from jtmm import Beam, Birefringent, Chi2, Gaussian, Layer, Objective, PlaneWave, Pulse, Stack, mm, um

DEPTHS = np.array([-0.3, 0.0, 0.05, 0.21, 0.6, 3.0]) * um
TENSOR = Chi2(d33=4e-12, d31=1e-12, d15=1e-12, d22=2e-12)


def design(seed, shape):
    """Five indices, three thicknesses and the light. In a batch, each depth lies in other layers for other elements."""
    random = np.random.default_rng(seed)
    loss = random.choice([0, 0, 0.01, 1.0], (4, *shape))
    return {
        "first": random.uniform(1, 1.8, shape),
        "n": random.uniform(1, 3, (4, *shape)) + 1j * loss,
        "thickness": random.uniform(0, 0.4, (3, *shape)) * um,
        "wavelength": random.uniform(0.8, 1.2, shape) * um,
        "angle": random.uniform(-1.2, 1.2, shape),
        "turn": random.uniform(0, 3, shape),
    }


def dispersive(index):
    return jtmm.Cauchy(index, 0.02)


def stack(numbers, turned=False, chi2=None, last_chi2=None, **options):
    n, thickness = numbers["n"], numbers["thickness"]
    film = Layer(Birefringent(*(dispersive(n[1] + step) for step in (0, 0.1, 0.3))), thickness[1], chi2=chi2)
    if turned:
        film = film.rotated("x", numbers["turn"]).rotated("z", 0.4)
    inner = Layer(n[0], thickness[0], chi2=chi2), film, Layer(n[2], thickness[2])
    return Stack([Layer(numbers["first"]), *inner, Layer(dispersive(n[3]), chi2=last_chi2, **options)])


def wave(numbers, **options):
    return PlaneWave(numbers["wavelength"], angle=numbers["angle"], polarization=(1, 0.5j), **options)


def linear(numbers, turned):
    result = jtmm.solve(stack(numbers, turned), wave(numbers))
    return result.R, result.s.T, result.A, result.fields(DEPTHS).E, result.power(DEPTHS, direction="forward")


def harmonic(numbers):
    result = jtmm.shg(stack(numbers, chi2=TENSOR, last_chi2=TENSOR), wave(numbers))
    return result.reflected, result.transmitted, result.absorbed, result.fields(DEPTHS).E


def turned_harmonic(numbers):
    result = jtmm.shg(stack(numbers, turned=True, chi2=TENSOR), wave(numbers))
    return result.amplitude("reflected"), result.transmitted


def on_a_thick_plate(numbers):
    film = Layer(numbers["n"][0], numbers["thickness"][0])
    plate = Layer(2 + 1e-5j, mm * (1 + numbers["turn"]), coherent=False)
    sample = Stack([Layer(numbers["first"]), film, plate, Layer(numbers["n"][3])])
    result = jtmm.solve(sample, wave(numbers))
    mueller = jtmm.ellipsometry(sample, numbers["wavelength"], numbers["angle"]).mueller
    return result.R, result.A, result.power(DEPTHS), mueller


def with_real_interfaces(numbers):
    thickness = numbers["thickness"][0]
    film = Layer(jtmm.Graded(list(numbers["n"][:2]), steps=8), thickness, roughness=thickness / 50)
    sample = Stack([Layer(numbers["first"]), film, Layer.sheet(conductivity=1e-4 * numbers["n"][2]), Layer(1.5)])
    result = jtmm.solve(sample, wave(numbers), rtol=None)  # so that both take the same steps
    return result.R, result.T


def pairs(numbers):
    result = jtmm.spdc(stack(numbers, chi2=TENSOR), wave(numbers), 1.7 * numbers["wavelength"], angle=0.2)
    return result.reflected, result.p.transmitted


def on_a_film(numbers, light, **counts):
    film = Layer(dispersive(numbers["n"][0]), numbers["thickness"][0], chi2=TENSOR)
    result = jtmm.shg(Stack([Layer(numbers["first"]), film, Layer(numbers["n"][3])]), light, rtol=None, **counts)
    return result.reflected, result.transmitted


def round_beam(numbers):
    beam = Beam(numbers["wavelength"], Gaussian(20 * um), angle=numbers["angle"], polarization=(1, 0.5j))
    return on_a_film(numbers, beam, samples=64, rows=5)


def focus(numbers):
    beam = Beam(numbers["wavelength"], Objective(0.9, 1.0), polarization="s")
    result = jtmm.solve(Stack([Layer(numbers["first"]), Layer(numbers["n"][0])]), beam, samples=32, rows=32, rtol=None)
    return result.R, result.p.T


def pulse(numbers):
    return on_a_film(numbers, wave(numbers, pulse=Pulse(100e-15, 8e7, gdd=1e-27)), frequencies=64)


# The sum over a beam's or a pulse's pairs may take another rule in each library, which is right to 3e-7 in amplitude.
KINDS = {
    "linear": (functools.partial(linear, turned=False), (2, 3), 1e-11),
    "linear, one wave": (functools.partial(linear, turned=False), (), 1e-11),
    "turned": (functools.partial(linear, turned=True), (5,), 1e-9),
    "harmonic": (harmonic, (5,), 1e-8),
    "turned harmonic": (turned_harmonic, (5,), 1e-8),
    "incoherent": (on_a_thick_plate, (5,), 1e-10),
    "real interfaces": (with_real_interfaces, (5,), 1e-10),
    "photon pairs": (pairs, (3,), 1e-8),
    "round beam": (round_beam, (), 1e-6),
    "objective": (focus, (), 1e-10),
    "pulse": (pulse, (), 1e-6),
}
COMPILED = {name: jax.jit(function) for name, (function, _, _) in KINDS.items()}


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_both_libraries_give_the_same_numbers(name, seed):
    function, shape, rtol = KINDS[name]
    numbers = design(seed, shape)
    for plain, traced in zip(function(numbers), COMPILED[name](numbers), strict=True):
        assert plain.shape == traced.shape
        assert np.isfinite(plain).all()
        assert_allclose(plain, traced, rtol=rtol, atol=rtol * np.abs(traced).max())
