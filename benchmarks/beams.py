"""Real beams."""

from collections.abc import Iterator

import jax
import numpy as np

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, apart, once, race, warm
from jtmm import mm, nm, um


def rows() -> Iterator[Row]:
    yield _field_map()
    yield _long_tail()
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
    (both, alone), _ = race(lambda: gradient(*design), lambda: value(*design))
    yield Row(work, both, "own value", alone)


def _field_map() -> Row:
    (gap, film, beta), samples = problems.BEST.values(), 512
    z, x = np.linspace(-1, 5, 500) * um, np.linspace(-1, 3, 500) * mm
    stack, period = problems.lrspp(gap, film), 10 * mm
    indices = [complex(layer.material(problems.PUMP)) for layer in stack.layers]
    solver = problems.peer_stack(indices, [gap, film], problems.PUMP)
    solver.beta = beta
    solver.wave.SetParams(waveType="gaussian", pwr=1.0, w0=np.sqrt(np.pi / 2) * 200 * um, Ly=1 * mm)
    solver.wave.SetParams(nPointsInteg=samples, dynamicMaxX=False, maxX=period)
    # The peer's beam lies one of its samples off the axis.
    shifted = x - period / samples / np.sqrt(1 - (beta / indices[0].real) ** 2)
    (ours, theirs), (E, fields) = race(
        lambda: jtmm.solve(stack, problems.beam(beta), samples=samples).fields(z[:, None], x).E,
        lambda: solver.WaveGetFields2D(z, shifted),
    )
    answers = agreement(np.linalg.norm(E, axis=-1), fields.EN, 1e-2)
    return Row(f"500 × 500 field map of a beam, {samples} plane waves", ours, "NonlinearTMM", theirs, answers)


def long_tail() -> list[float]:
    """The warm time and the result of the hardest design, which a narrow beam pumps."""
    seconds, power = warm(lambda: problems.harmonic(4643 * nm, 12 * nm, 1.536389, 50 * um))
    return [seconds, float(power)]


def _long_tail() -> Row:
    (seconds, power), memory = apart(long_tail)
    answers = f"{agreement(power, 8.544e-13, 2e-4)} of a sum over every pair; {memory / 1e9:.2f} GB at the peak"
    return Row("SHG of a 50 µm beam on a 12 nm film, converged", seconds, answers=answers)
