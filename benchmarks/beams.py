"""Real beams."""

from collections.abc import Iterator

import jax

from benchmarks import problems
from benchmarks.timing import Row, agreement, once, warm
from jtmm import mm, um


def rows() -> Iterator[Row]:
    yield from _harmonic()


def _harmonic() -> Iterator[Row]:
    design = tuple(problems.BEST.values())
    fixed = jax.jit(lambda *design: problems.harmonic(*design, samples=200, rtol=None))
    ours, power = warm(lambda: fixed(*design))
    solver = problems.peer_lrspp(*design)
    for pump in (solver.P1, solver.P2):
        pump.wave.SetParams(waveType="gaussian", pwr=1.0, w0=1.253 * 200 * um, Ly=1 * mm, nPointsInteg=200)
    theirs, _ = once(lambda: solver.WaveGetPowerFlows(0))
    answers = agreement(power, problems.harmonic(*design, rtol=1e-7), 1e-4) + " of own converged value"
    yield Row("SHG power of a beam, 200 plane waves", ours, "NonlinearTMM", theirs, answers)

    value, gradient = jax.jit(problems.harmonic), jax.jit(jax.value_and_grad(problems.harmonic, (0, 1, 2)))
    work = "SHG power of a beam as a search sees it, with its guard and gradient"
    yield Row(work, warm(lambda: gradient(*design))[0], "own value", warm(lambda: value(*design))[0])
