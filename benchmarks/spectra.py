"""Spectra of dispersive coatings, as thin-film packages compute them."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import tmm_fast
import tmm_faster
import torch

import jtmm
from benchmarks import problems
from benchmarks.timing import Row, agreement, race
from jtmm import PlaneWave, deg, nm

WAVELENGTHS, ANGLES = np.linspace(400, 900, 200) * nm, np.linspace(0, 80, 50) * deg


def rows() -> Iterator[Row]:
    for layers in (12, 42):
        yield from _coating(layers)


def _coating(layers: int) -> Iterator[Row]:
    """Every solver is given the same table of indices, and returns s and p."""
    indices, thicknesses = problems.coating(layers)
    table = np.array([np.ones(200), *(indices[1:, None] + 0.01 * (1000 * nm / WAVELENGTHS) ** 2)])
    padded = np.array([np.inf, *thicknesses, np.inf])

    def solved(thicknesses: Any) -> Any:
        light = PlaneWave(WAVELENGTHS, angle=ANGLES[:, None], polarization="unpolarized")
        return jtmm.solve(problems.stack_of(table, thicknesses), light)

    def ours() -> Any:
        result = solved(thicknesses)
        return [result.s.R, result.p.R, result.s.T, result.p.T]

    def fast(thicknesses: Any) -> list[Any]:
        s, p = (tmm_fast.coh_tmm(name, table, thicknesses, ANGLES, WAVELENGTHS) for name in "sp")
        return [s["R"], p["R"], s["T"], p["T"]]

    def faster() -> list[Any]:
        found = tmm_faster.calc_coherent(table.T.copy(), padded / nm, ANGLES / deg, WAVELENGTHS / nm)
        return [found[name].T for name in ("R_s", "R_p", "T_s", "T_p")]

    (time, *times), (halves, *answers) = race(ours, lambda: fast(padded), faster)
    best = int(np.argmin(times))
    work = f"R and T, 200 wavelengths × 50 angles, s and p, {layers} layers"
    yield Row(
        work, time, ("tmm_fast", "tmm-faster")[best], times[best], agreement(2 * np.array(halves), answers[best], 1e-9)
    )

    def by_torch() -> np.ndarray:
        leaves = torch.tensor(padded, requires_grad=True)
        s, p, _, _ = fast(leaves)
        ((s + p).mean() / 2).backward()
        return leaves.grad.numpy()[1:-1]

    gradient = jax.jit(jax.grad(lambda thicknesses: solved(thicknesses).R.mean()))
    (time, theirs), answers = race(lambda: gradient(thicknesses), by_torch)
    yield Row("the gradient of its mean R in every thickness", time, "tmm_fast", theirs, agreement(*answers, 1e-8))
