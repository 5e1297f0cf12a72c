"""Angle scans of plane waves, linear and nonlinear, and their gradients."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, race
from jtmm import PlaneWave, nm

_ANGLES = 100_000


def rows() -> Iterator[Row]:
    yield from _reflectance(4)
    yield from _reflectance(42)
    yield from _reflectance(42, thick=True)
    yield from _harmonic()


def _reflectance(layers: int, *, thick: bool = False) -> Iterator[Row]:
    (indices, thicknesses), beta = problems.coating(layers), np.linspace(0, 1.6, _ANGLES)
    thicknesses = thicknesses * (10 if thick else 1)

    def reflectance(thicknesses: Any, beta: Any) -> Any:
        return jtmm.solve(problems.stack_of(indices, thicknesses), PlaneWave(600 * nm, beta=beta, polarization="p")).R

    solver = problems.peer_stack(indices, thicknesses, 600 * nm)
    work = f"R over 10⁵ angles, {layers} layers" + (", ten times as thick" if thick else "")
    times, (R, swept) = _raced(reflectance, thicknesses, beta, lambda: solver.Sweep("beta", beta))
    yield from _rows(work, "T", times, agreement(R, swept.Ir / swept.Ii, 1e-9))


def _harmonic() -> Iterator[Row]:
    """The scan ends just past the resonance, because beyond it the peer's matrices lose their digits in the crystal."""
    beta, (gap, film, _) = np.linspace(1.535, 1.541, _ANGLES), problems.BEST.values()

    def reflected(thicknesses: Any, beta: Any) -> Any:
        return jtmm.shg(problems.lrspp(*thicknesses), PlaneWave(problems.PUMP, beta=beta, polarization="p")).reflected

    solver = problems.peer_lrspp(gap, film, beta[0])
    times, (found, swept) = _raced(
        reflected, (gap, film), beta, lambda: solver.Sweep("beta", beta, beta, outP1=False, outP2=False)
    )
    answers = agreement(found, swept.Gen.Ir / 4, 1e-6) + ", after its factor of 4"
    yield from _rows("plane-wave SHG over 10⁵ angles", "what is transmitted", times, answers)


def _raced(scan: Callable[..., Any], thicknesses: Any, beta: Any, peer: Callable[[], Any]) -> tuple[list[float], Any]:
    """The times of a compiled scan, the peer's, a plain call and a gradient, and the results of the first two."""
    value, both = jax.jit(scan), jax.jit(jax.value_and_grad(lambda *inputs: scan(*inputs).mean()))
    times, results = race(
        lambda: value(thicknesses, beta), peer, lambda: scan(thicknesses, beta), lambda: both(thicknesses, beta)
    )
    return times, results[:2]


def _rows(work: str, other: str, times: list[float], answers: str) -> Iterator[Row]:
    ours, theirs, plain, both = times
    yield Row(f"{work}, under `jit`", ours, "NonlinearTMM", theirs, answers)
    yield Row(f"as a plain call, which gives {other} too", plain, "NonlinearTMM", theirs)
    yield Row("its mean with the gradient in every thickness", both, "own value", ours)
