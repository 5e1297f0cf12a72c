"""Angle scans of plane waves, linear and nonlinear, and their gradients."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, race
from jtmm import PlaneWave, nm

_ANGLES = 100_000


def rows() -> Iterator[Row]:
    for layers in (4, 42):
        yield from _reflectance(layers)
    yield _harmonic()


def _reflectance(layers: int) -> Iterator[Row]:
    (indices, thicknesses), beta = problems.coating(layers), np.linspace(0, 1.6, _ANGLES)

    def reflectance(thicknesses: Any, beta: Any) -> Any:
        return jtmm.solve(problems.stack_of(indices, thicknesses), PlaneWave(600 * nm, beta=beta, polarization="p")).R

    solver = problems.peer_stack(indices, thicknesses, 600 * nm)
    value = jax.jit(lambda thicknesses, beta: reflectance(thicknesses, beta).mean())
    gradient = jax.jit(jax.value_and_grad(value))
    (ours, theirs, alone, both), (R, swept, _, _) = race(
        lambda: reflectance(thicknesses, beta),
        lambda: solver.Sweep("beta", beta),
        lambda: value(thicknesses, beta),
        lambda: gradient(thicknesses, beta),
    )
    answers = agreement(R, swept.Ir / swept.Ii, 1e-9)
    yield Row(f"R and T over 10⁵ angles, {layers} layers", ours, "NonlinearTMM", theirs, answers)
    yield Row("its mean R, under `jit`", alone, "NonlinearTMM", theirs)
    yield Row("that with its gradient in every thickness", both, "own value", alone)


def _harmonic() -> Row:
    """The scan ends just past the resonance, because beyond it the peer's matrices lose their digits in the crystal."""
    beta, (gap, film, _) = np.linspace(1.535, 1.541, _ANGLES), problems.BEST.values()
    solver = problems.peer_lrspp(gap, film, beta[0])
    (ours, theirs), (found, swept) = race(
        lambda: jtmm.shg(problems.lrspp(gap, film), PlaneWave(problems.PUMP, beta=beta, polarization="p")).reflected,
        lambda: solver.Sweep("beta", beta, beta, outP1=False, outP2=False),
    )
    answers = agreement(found, swept.Gen.Ir / 4, 1e-6) + ", after its factor of 4"
    return Row("plane-wave SHG over 10⁵ angles", ours, "NonlinearTMM", theirs, answers)
