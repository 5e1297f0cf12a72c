"""What a user waits for: compilation, the overhead of a call, and the main job."""

from collections.abc import Iterator

import jax
import numpy as np
import tmm

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, apart, main_job, once, race
from jtmm import Chi2, Layer, PlaneWave, Stack, nm


def _solve(layers: int) -> float:
    indices, thicknesses = problems.coating(layers)
    return jtmm.solve(problems.stack_of(indices, thicknesses), PlaneWave(600 * nm, angle=0.3, polarization="p")).R


def _poled(layers: int) -> float:
    domains = (Layer(2.2, 3000 * nm, chi2=Chi2(d22=(-1) ** number * 1e-11)) for number in range(layers - 2))
    return jtmm.shg(Stack([Layer(1.0), *domains, Layer(1.0)]), PlaneWave(1064 * nm, polarization="s")).transmitted


_FIRST = {
    "`solve`, 4 layers": lambda: _solve(4),
    "`solve`, 400 layers": lambda: _solve(400),
    "plane-wave `shg`, 2 nonlinear layers": lambda: _poled(4),
    "plane-wave `shg`, 398 nonlinear layers": lambda: _poled(400),
    "beam `shg` under `jit`": lambda: jax.jit(problems.harmonic)(**problems.BEST),
}


def first_call(name: str) -> float:
    jax.devices()
    return once(_FIRST[name])[0]


def rows() -> Iterator[Row]:
    for name in _FIRST:
        yield Row(f"first call: {name}", apart(first_call, name)[0])
    for layers in (4, 400):
        yield _one_point(layers)
    seconds, (_, memory) = once(lambda: apart(main_job))
    yield Row("the main job, from the start of Python", seconds, answers=f"{memory / 1e9:.1f} GB at the peak")


def _one_point(layers: int) -> Row:
    indices, thicknesses = (array.tolist() for array in problems.coating(layers))

    def ours() -> float:
        light = PlaneWave(600 * nm, angle=0.3, polarization="p")
        return float(jtmm.solve(problems.stack_of(indices, thicknesses), light).R)

    times, answers = race(ours, lambda: tmm.coh_tmm("p", indices, [np.inf, *thicknesses, np.inf], 0.3, 600 * nm)["R"])
    work = f"one plain call, one point, {layers} layers, the `Stack` built anew"
    return Row(work, times[0], "tmm", times[1], agreement(*answers, 1e-9))
