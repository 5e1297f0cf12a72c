"""The spectrum of a rugate filter of 100 periods, to 1e-4, against pyElli's homogeneous slices at that same error."""

import math
from collections.abc import Iterator

import elli
import numpy as np

import jtmm
from benchmarks.timing import Row, apart, once, warm
from jtmm import Graded, Layer, PlaneWave, Stack, deg, nm

PERIODS = 100
PERIOD = 160  # nm
MEAN = 1.8
SWING = 0.15
ANGLE = 30  # degrees
WAVELENGTHS = np.linspace(400, 900, 1000)  # nm
TOLERANCE = 1e-4  # in R


def index_at(depth: np.ndarray) -> np.ndarray:
    return MEAN + SWING * np.sin(2 * np.pi * PERIODS * depth)


def ours(rtol: float = 1e-4, steps: int | None = None) -> np.ndarray:
    stack = Stack([Layer(1.0), Layer(Graded(index_at, steps=steps), PERIODS * PERIOD * nm), Layer(1.5)])
    light = PlaneWave(WAVELENGTHS * nm, angle=ANGLE * deg, polarization="unpolarized")
    result = jtmm.solve(stack, light, rtol=rtol)
    return 2 * np.array([result.s.R, result.p.R])


def first_call() -> float:
    return once(ours)[0]


def by_elli(per_period: int, wavelengths: np.ndarray) -> np.ndarray:
    """Slices with the index of their middles. A period's are made once, and listed for each period."""
    middles = (np.arange(per_period) + 0.5) / (per_period * PERIODS)
    period = [elli.Layer(elli.ConstantRefractiveIndex(n).get_mat(), PERIOD / per_period) for n in index_at(middles)]
    structure = elli.Structure(elli.AIR, period * PERIODS, elli.ConstantRefractiveIndex(1.5).get_mat())
    reflectance = structure.evaluate(wavelengths, ANGLE, solver=elli.Solver2x2).R_matrix
    return np.array([reflectance[:, 1, 1], reflectance[:, 0, 0]])


def rows() -> Iterator[Row]:
    exact = ours(rtol=1e-5, steps=2**15)
    first_time, _ = apart(first_call)
    warm_time, answer = warm(ours)
    # The error of the slices falls as the square of their count, which gives the count that is just enough.
    trial_error = abs(by_elli(64, WAVELENGTHS) - exact).max()
    per_period = math.ceil(64 * math.sqrt(trial_error / TOLERANCE))
    # pyElli holds a tensor for each slice and wavelength, so it is given the spectrum in parts that fit the memory.
    parts = np.array_split(WAVELENGTHS, math.ceil(per_period / 300))
    elli_time, theirs = once(lambda: np.concatenate([by_elli(per_period, part) for part in parts], axis=1))
    errors = [abs(values - exact).max() for values in (answer, theirs)]
    if errors[0] > TOLERANCE or not TOLERANCE / 2 < errors[1] < 2 * TOLERANCE:
        raise AssertionError(f"the errors are {errors}, and both should be about {TOLERANCE} or less")
    against = f"pyElli (2×2), {per_period * PERIODS:,} slices"
    answers = f"off by {errors[0]:.0e}, against {errors[1]:.0e}"
    yield Row(f"a rugate of {PERIODS} periods, 1,000 wavelengths, s and p", warm_time, against, elli_time, answers)
    yield Row("the same as a first call, with its compilation", first_time, against, elli_time)
