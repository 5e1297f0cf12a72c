"""Angle scans of plane waves, linear and nonlinear, and their gradients."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, warm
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
    ours, R = warm(lambda: reflectance(thicknesses, beta))
    theirs, swept = warm(lambda: solver.Sweep("beta", beta))
    yield Row(
        f"R over 10⁵ angles, {layers} layers", ours, "NonlinearTMM", theirs, agreement(R, swept.Ir / swept.Ii, 1e-9)
    )

    gradient = jax.jit(jax.value_and_grad(lambda thicknesses, beta: reflectance(thicknesses, beta).mean()))
    yield Row(
        "the same, with its gradient in every thickness",
        warm(lambda: gradient(thicknesses, beta))[0],
        "own value",
        ours,
    )


def _harmonic() -> Row:
    beta, (gap, film, _) = np.linspace(1.535, 1.56, _ANGLES), problems.BEST.values()
    solver = problems.peer_lrspp(gap, film, beta[0])
    ours, found = warm(
        lambda: jtmm.shg(problems.lrspp(gap, film), PlaneWave(problems.PUMP, beta=beta, polarization="p")).reflected
    )
    theirs, swept = warm(lambda: solver.Sweep("beta", beta, beta, outP1=False, outP2=False))
    answers = agreement(found, swept.Gen.Ir / 4, 1e-6) + ", after its factor of 4"
    return Row("plane-wave SHG over 10⁵ angles", ours, "NonlinearTMM", theirs, answers)
