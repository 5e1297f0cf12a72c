"""The stacks of the benchmarks, for jtmm and for NonlinearTMM."""

from collections.abc import Sequence
from typing import Any

import NonlinearTMM as peer
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Stack, mm, nm, um

PUMP = 1064 * nm
D = {"d33": 0.3e-12, "d31": -0.3e-12, "d15": -0.3e-12}
CRYSTAL = 40 * um
BEST = {"gap": 2003 * nm, "film": 21.23 * nm, "beta": 1.540253}

# The prism, the gap, the silver and the quartz, at the harmonic and at the pump.
_WAVELENGTHS = np.array([531, 533, 1063, 1065]) * nm
_INDICES = np.repeat([(1.7948, 1.7545), (1.5469, 1.5341), (0.054 + 3.429j, 0.04 + 7.61j), (1.5469, 1.5341)], 2, axis=1)
_MATERIALS = [jtmm.Tabulated(_WAVELENGTHS, indices) for indices in _INDICES]


def lrspp(gap: Any, film: Any) -> Stack:
    prism, liquid, silver, quartz = _MATERIALS
    return Stack([Layer(prism), Layer(liquid, gap), Layer(silver, film), Layer(quartz, chi2=Chi2(**D))])


def beam(beta: Any, waist: float = 200 * um) -> Beam:
    return Beam(PUMP, Gaussian(waist), beta=beta, polarization="p", height=1 * mm)


def harmonic(gap: Any, film: Any, beta: Any, waist: float = 200 * um, **options: Any) -> Any:
    return jtmm.shg(lrspp(gap, film), beam(beta, waist), **options).reflected


def peer_lrspp(gap: float, film: float, beta: float) -> Any:
    """NonlinearTMM has no nonlinear half-space, so its crystal ends where the pump has died away."""
    solver = peer.SecondOrderNLTMM(mode="sfg")
    for pump in (solver.P1, solver.P2):
        pump.SetParams(wl=PUMP, pol="p", beta=beta, I0=1.0)
    solver.Gen.SetParams(pol="p")
    materials = [peer.Material(_WAVELENGTHS, indices.copy()) for indices in _INDICES]
    materials[-1].chi2.Update(distinctFields=False, **D)
    materials.append(peer.Material(_WAVELENGTHS, _INDICES[-1].copy()))
    for thickness, material in zip((np.inf, gap, film, CRYSTAL, np.inf), materials, strict=True):
        solver.AddLayer(thickness, material)
    return solver


def coating(layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices and thicknesses of a prism, films of which every other one absorbs, and a substrate."""
    films = np.resize([1.4 + 0.01j, 2.1], layers - 2)
    return np.array([1.7, *films, 1.5]), np.random.default_rng(0).uniform(60, 140, layers - 2) * nm


def stack_of(indices: Sequence[Any], thicknesses: Any) -> Stack:
    return Stack(map(Layer, indices, [None, *thicknesses, None]))


def peer_stack(indices: Sequence[complex], thicknesses: Any, wavelength: float) -> Any:
    solver = peer.TMM(wl=wavelength, pol="p")
    for index, thickness in zip(indices, [np.inf, *thicknesses, np.inf], strict=True):
        solver.AddLayer(thickness, peer.Material.Static(index))
    return solver
