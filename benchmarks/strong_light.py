"""Depleted pumps: a cavity against SciPy's solver of boundary-value problems, and a poled crystal."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from scipy.constants import c, epsilon_0
from scipy.integrate import solve_bvp

import jtmm
from benchmarks.timing import Row, agreement, once, plainly, race
from jtmm import Chi2, Layer, PlaneWave, Stack, mm, nm

WAVELENGTH = 1064 * nm
D = 25e-12
INDEX = 2.2
SPACER = 2 * WAVELENGTH / INDEX
PAIR = [(2.3, WAVELENGTH / 4 / 2.3), (1.45, WAVELENGTH / 4 / 1.45)]
FRONT = PAIR * 2
BACK = PAIR[::-1] * 5
INTENSITIES = np.linspace(1, 1000, 1000) * 1e12


def of_cavity(intensity: Any, spacer: Any = SPACER, **options: Any) -> Any:
    """The share of the pump that becomes its harmonic."""
    layers = [*(Layer(*row) for row in FRONT), Layer(INDEX, spacer, chi2=Chi2(d22=D)), *(Layer(*row) for row in BACK)]
    pump = PlaneWave(WAVELENGTH, polarization="s", intensity=intensity)
    result = jtmm.shg(Stack([Layer(1.0), *layers, Layer(1.0)]), pump, strong=True, **options)
    return (result.reflected + result.transmitted) / intensity


def across(mirror: list[tuple[float, float]], k0: float) -> np.ndarray:
    """The matrix that takes (E, E′/ik0) from the front of some layers to their back."""
    matrix = np.eye(2)
    for n, thickness in mirror:
        phase = k0 * n * thickness
        matrix = np.array([[np.cos(phase), 1j * np.sin(phase) / n], [1j * n * np.sin(phase), np.cos(phase)]]) @ matrix
    return matrix


def by_scipy(intensities: np.ndarray) -> np.ndarray:
    """The same, with the mirrors as boundary conditions. Each power starts from the solution for the one before it."""
    k0 = 2 * np.pi / WAVELENGTH
    to_front = [np.linalg.inv(across(FRONT, order * k0)) for order in (1, 2)]
    to_back = [across(BACK, order * k0) for order in (1, 2)]

    def as_complex(y: np.ndarray) -> np.ndarray:
        return y[:4] + 1j * y[4:]

    def as_real(y: np.ndarray) -> np.ndarray:
        return np.concatenate([y.real, y.imag])

    def slopes(y: np.ndarray, d: float) -> np.ndarray:
        E1, H1, E2, H2 = as_complex(y)
        D1 = INDEX**2 * E1 + 2 * d * E2 * E1.conj()
        D2 = INDEX**2 * E2 + d * E1**2
        return as_real(1j * np.array([H1, D1, 2 * H2, 2 * D2]))

    def outside(matrices: list[np.ndarray], y: np.ndarray) -> np.ndarray:
        """E and E′/ik0 of both colours."""
        return np.einsum("cij,cj->ic", matrices, as_complex(y).reshape(2, 2))

    def mismatches(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        arriving = outside(to_front, first).sum(0) / 2
        returning = np.subtract(*outside(to_back, last))
        return as_real(np.concatenate([arriving - [1, 0], returning]))

    mesh = np.linspace(0, k0 * SPACER, 50)
    guess = np.zeros((8, len(mesh)))
    shares = []
    for intensity in intensities:
        d = D * np.sqrt(2 * intensity / (epsilon_0 * c))
        solution = solve_bvp(lambda _, y, d=d: slopes(y, d), mismatches, mesh, guess, tol=1e-4)
        mesh, guess = solution.x, solution.y
        reflected = outside(to_front, guess[:, 0])[0, 1]
        transmitted = outside(to_back, guess[:, -1])[0, 1]
        shares.append(abs(reflected) ** 2 + abs(transmitted) ** 2)
    return np.array(shares)


def poled(length: float) -> Stack:
    niobate = jtmm.material("LiNbO3-e")
    domain = WAVELENGTH / 4 / float((niobate(WAVELENGTH / 2) - niobate(WAVELENGTH)).real)
    pair = [Layer(niobate, domain, chi2=Chi2(d22=sign * D)) for sign in (1, -1)]
    return Stack([Layer(niobate), *pair * round(length / (2 * domain)), Layer(niobate)])


def rows() -> Iterator[Row]:
    theirs, want = once(lambda: by_scipy(INTENSITIES))
    work = f"1,000 powers on a cavity, up to {want.max():.0%} conversion"
    first, got = once(lambda: of_cavity(INTENSITIES))
    yield Row(f"{work}, as a first call", first, "`solve_bvp`", theirs, agreement(got, want, 1e-4))

    value = jax.jit(lambda spacer: of_cavity(INTENSITIES, spacer, slices=4).mean())
    with_gradient = jax.jit(jax.value_and_grad(value))
    (ours, both), (mean, _) = race(lambda: value(SPACER), lambda: with_gradient(SPACER))
    yield Row("the same under `jit`", ours, "`solve_bvp`", theirs, agreement(mean, want.mean(), 1e-4))
    yield Row("its mean with the gradient in the spacer", both, "own value", ours)

    crystal = poled(10 * mm)
    pump = PlaneWave(WAVELENGTH, polarization="s", intensity=1.23e10)
    (ours, theirs), (strong, weak) = plainly(
        lambda: jtmm.shg(crystal, pump, strong=True).transmitted,
        lambda: jtmm.shg(crystal, pump, strong=False).transmitted,
    )
    work = f"10 mm of poled crystal, {len(crystal.layers) - 2:,} domains, at {strong / pump.intensity:.0%} conversion"
    armstrong = np.tanh(np.sqrt(weak / pump.intensity)) ** 2
    yield Row(work, ours, "own weak result", theirs, f"{agreement(strong / pump.intensity, armstrong, 1e-3)} of tanh²")
