"""The search for the main job's design, beside SciPy's differential evolution."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.optimize import differential_evolution

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, once
from jtmm import Parameter, nm, um

SPACE = {"gap": Parameter(100 * nm, 6 * um), "film": Parameter(10 * nm, 60 * nm), "beta": Parameter(1.535, 1.56)}
OPTIMA = {200 * um: 1.19333e-10, 1000 * um: 4.3262e-10}  # from a brute-force search
SEEDS = 20


def rows() -> Iterator[Row]:
    for waist in OPTIMA:
        yield _search(waist)
    yield _tolerances()


def _search(waist: float) -> Row:
    """Each search is timed as a whole, but the evolution stops once it is within 1e-4 of the optimum."""
    harmonic, goal = partial(problems.harmonic, waist=waist), (1 - 1e-4) * OPTIMA[waist]
    compiled = jax.jit(lambda x: harmonic(*x))

    def ours(seed: int) -> tuple[float, int]:
        best = jtmm.maximize(harmonic, SPACE, seed=seed)
        return best.value, best.evaluations + best.gradients

    def evolution(seed: int) -> tuple[float, int]:
        found = differential_evolution(
            lambda x: -np.nan_to_num(float(compiled(x))) / goal,
            [(item.low, item.high) for item in SPACE.values()],
            rng=seed,
            callback=lambda intermediate_result: intermediate_result.fun <= -1,
            polish=False,
            tol=0,
            maxiter=100,
        )
        return -found.fun * goal, found.nfev

    def record(search: Callable[[int], Any]) -> tuple[float, str]:
        times, results = zip(*(once(partial(search, seed)) for seed in range(SEEDS)), strict=True)
        values, counts = np.transpose(results)
        return float(np.median(times)), f"{(values >= goal).sum()} of {SEEDS} in {np.median(counts):.0f} evaluations"

    (time, found), (other_time, other_found) = record(ours), record(evolution)
    work = f"`maximize`, the main job with a {waist / um:.0f} µm beam"
    return Row(work, time, "differential evolution", other_time, f"optimum found {found}, against {other_found}")


def _tolerances() -> Row:
    spreads = {"gap": 50 * nm, "film": 1 * nm, "beta": 3e-4}
    near = {name: Parameter(x - 12 * spreads[name], x + 12 * spreads[name], x) for name, x in problems.BEST.items()}
    seconds, best = once(lambda: jtmm.maximize(jtmm.robust(problems.harmonic, spreads), near, starts=1))
    errors = np.random.default_rng(0).normal(size=(3, 1000)) * np.array(list(spreads.values()))[:, None]
    nominal, sturdy = (
        np.asarray(problems.harmonic(*(np.array(list(design.values()))[:, None] + errors)))
        for design in (problems.BEST, best.parameters)
    )
    gain = (sturdy - nominal) / nominal.mean()
    answers = f"{gain.mean():.1%} ± {gain.std() / np.sqrt(gain.size):.1%} more than the nominal design on fresh draws"
    return Row("a `robust` design, compilation included", seconds, answers=answers)
