"""Purcell factors against PyStratify, and what an OLED's gradient and a larger problem cost."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pystratify

import jtmm
from benchmarks.timing import Row, agreement, apart, once, race
from jtmm import Dipole, Layer, Stack, mm, nm

SILVER = 0.135 + 3.99j
WAVELENGTHS = np.linspace(500, 700, 100)  # nm
HEIGHTS = np.linspace(10, 300, 50)  # nm
SAMPLED_POINTS = 12


def ours(wavelength: Any, height: Any, films: int = 1) -> Any:
    """Over 200 nm of silver on glass, which may be divided into several films."""
    stack = Stack([Layer(1.0), *[Layer(SILVER, 200 * nm / films)] * films, Layer(1.52)])
    return jtmm.emit(stack, Dipole(wavelength * nm, -height * nm)).purcell


def theirs(wavelength: float, height: float) -> float:
    source = pystratify.PointDipole(-height, "electric", layer=0)
    problem = pystratify.Problem("films", [np.inf, 200, np.inf], [1, SILVER, 1.52], wavelength, source, tolerance=1e-4)
    return pystratify.solve_problem(problem)["total"][2]


def first_call(solver: Any, *arguments: Any) -> tuple[float, np.ndarray]:
    seconds, value = once(lambda: solver(*arguments))
    return seconds, np.asarray(value)


def out_coupling(thicknesses: Any) -> Any:
    ito, organics, cathode = thicknesses
    films = Layer(1.9 + 0.01j, ito), Layer(1.75, organics), Layer(0.9 + 6.5j, cathode)
    stack = Stack([Layer(1.0), Layer(1.5, 0.7 * mm, coherent=False), *films, Layer(1.0)])
    zone = 0.7 * mm + ito + np.linspace(70, 90, 5) * nm
    return jtmm.emit(stack, Dipole(np.linspace(480, 600, 9)[:, None] * nm, zone)).outcoupling.mean()


def rows() -> Iterator[Row]:
    (time, value), _ = apart(first_call, ours, 633.0, 100.0)
    (their_time, their_value), _ = apart(first_call, theirs, 633.0, 100.0)
    yield Row(
        "one Purcell factor, as a first call", time, "PyStratify", their_time, agreement(value, their_value, 2e-4)
    )

    random = np.random.default_rng(0)
    points = random.integers(0, (len(WAVELENGTHS), len(HEIGHTS)), (SAMPLED_POINTS, 2))
    sample_time, sample = once(lambda: [theirs(WAVELENGTHS[row], HEIGHTS[column]) for row, column in points])
    their_time = sample_time / SAMPLED_POINTS * len(WAVELENGTHS) * len(HEIGHTS)
    against = f"PyStratify, from {SAMPLED_POINTS} points"
    (time, values), _ = apart(first_call, ours, WAVELENGTHS[:, None], HEIGHTS)
    answers = agreement(values[tuple(points.T)], sample, 2e-4)
    yield Row("a map of 100 wavelengths × 50 depths, as a first call", time, against, their_time, answers)
    compiled = jax.jit(lambda wavelengths: ours(wavelengths[:, None], HEIGHTS))
    (time,), _ = race(lambda: compiled(WAVELENGTHS))
    yield Row("the same, compiled", time, against, their_time)

    thicknesses = np.array([100.0, 140, 100]) * nm
    value, gradient = jax.jit(out_coupling), jax.jit(jax.value_and_grad(out_coupling))
    compiling, _ = once(lambda: gradient(thicknesses))
    (time, value_time), _ = race(lambda: gradient(thicknesses), lambda: value(thicknesses))
    work = "an OLED's out-coupling over 9 wavelengths × 5 depths, with its gradient"
    yield Row(work, time, "own value", value_time, f"it compiles for {compiling:.0f} s")

    scaled = jax.jit(lambda wavelengths, films: ours(wavelengths, 50.0, films), static_argnums=1)
    many = np.linspace(500, 700, 1000)
    times, _ = race(lambda: scaled(WAVELENGTHS, 10), lambda: scaled(WAVELENGTHS, 100), lambda: scaled(many, 10))
    memory = [
        scaled.lower(wavelengths, films).compile().memory_analysis().temp_size_in_bytes  # pyright: ignore
        for wavelengths, films in ((WAVELENGTHS, 10), (WAVELENGTHS, 100), (many, 10))
    ]
    yield Row(
        "Purcell factors, 100 layers", times[1], "10 layers", times[0], f"{memory[1] / memory[0]:.1f}× the memory"
    )
    yield Row("the same, 1,000 wavelengths", times[2], "100", times[0], f"{memory[2] / memory[0]:.1f}× the memory")
