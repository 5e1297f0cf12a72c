"""Round beams, and the focus of an objective."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jtmm
from benchmarks.timing import Row, agreement, apart, race
from jtmm import Beam, Chi2, Gaussian, Layer, Objective, PlaneWave, Stack, mm, nm, um

MONOLAYER = Layer.sheet(Chi2.from_point_group("-6m2", d22=3e-20), 1.0)
WAFER = Stack([Layer(1.0), MONOLAYER, Layer(1.46, 285 * nm), Layer(3.7 + 0.01j)])
FOCUS = Beam(800 * nm, Objective(0.9, 1.0), polarization="s")


def _microscope(count: int | None) -> Callable[[], Any]:
    return lambda: jtmm.shg(WAFER, FOCUS, samples=count, rows=count).reflected


def microscope(count: int) -> float:
    return float(_microscope(count)())


def rows() -> Iterator[Row]:
    first = jtmm.shg(WAFER, FOCUS)
    waves = PlaneWave(800 * nm, angle=np.linspace(0, 1.1, first.samples * first.rows), polarization="s")
    (ours, plane), (power, _) = race(_microscope(None), lambda: jtmm.shg(WAFER, waves).reflected)
    work = f"SHG of a monolayer under NA 0.9, {first.rows} × {first.samples} plane waves"
    yield Row(work, ours, "as many angles", plane, agreement(power, microscope(405), 1e-4) + " of a finer grid")

    (many, few), _ = race(_microscope(405), _microscope(128))
    memory = [apart(microscope, count)[1] for count in (405, 128)]
    yield Row("the same with 405 × 405", many, "128 × 128", few, f"{memory[0] / memory[1]:.1f}× the peak memory")

    film = Stack([Layer(1.0), Layer(2.2, 300 * nm, chi2=Chi2(d33=4e-12, d31=1e-12, d15=1e-12)), Layer(1.5)])

    def harmonic(height: float | None) -> Callable[[], Any]:
        def power(angle: Any) -> Any:
            return jtmm.shg(
                film, Beam(800 * nm, Gaussian(50 * um), angle=angle, polarization="p", height=height)
            ).reflected

        compiled = jax.jit(power)
        return lambda: compiled(0.7)

    (round_beam, line), (own, other) = race(harmonic(None), harmonic(1 * mm))
    answers = agreement(own, other * mm / (np.sqrt(np.pi) * 50 * um), 1e-4) + ", for its height"
    yield Row("SHG of a film under a 50 µm round beam", round_beam, "a line focus", line, answers)
