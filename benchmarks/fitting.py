"""An ellipsometric fit of a TiO₂ film on thermal oxide: four unknowns, from the same start in every package.

JTMM_TITANIA may name a measured file: one line of heading, then the wavelength in nm and Ψ and Δ in degrees, taken at
70.06°. Without it the same measurement is simulated.
"""

import os
from collections.abc import Callable, Iterator
from typing import Any

import elli
import numpy as np
import tmm
from scipy.optimize import least_squares

import jtmm
from benchmarks.timing import Row, agreement, once, race
from jtmm import Cauchy, Layer, Parameter, Stack, deg, nm

ANGLE, OXIDE = 70.06, 276.36
LOW, HIGH, START = np.array([[1, 1.5, -0.2, -0.02], [100, 3, 0.2, 0.02], [20, 2.2, 0.03, 0.003]])
"""The thickness in nm, and Cauchy's three coefficients."""


def rows() -> Iterator[Row]:
    path = os.environ.get("JTMM_TITANIA")
    wavelength, psi, delta = _measured(path) if path else _simulated()
    below = [Layer(Cauchy(1.452, 0.0036), OXIDE * nm), Layer(jtmm.material("Si/Aspnes"))]
    oxide, silicon = Cauchy(1.452, 0.0036)(wavelength * nm), jtmm.material("Si/Aspnes")(wavelength * nm)
    space = {name: Parameter(*values) for name, *values in zip("dabc", LOW, HIGH, START, strict=True)}

    def model(d: Any, a: Any, b: Any, c: Any) -> dict[str, Any]:
        stack = Stack([Layer(1.0), Layer(Cauchy(a, b, c), d * nm), *below])
        result = jtmm.ellipsometry(stack, wavelength * nm, ANGLE * deg)
        return {"psi": result.psi, "delta": result.delta}

    def ours() -> np.ndarray:
        found = jtmm.fit(model, {"psi": psi, "delta": delta}, space, period={"delta": 2 * np.pi}, starts=1)
        return np.array(list(found.parameters.values()))

    def by_scipy(predict: Callable[..., Any]) -> np.ndarray:
        def residuals(values: np.ndarray) -> np.ndarray:
            their_psi, their_delta = predict(*values)
            return np.concatenate([their_psi - psi, (their_delta - delta + np.pi) % (2 * np.pi) - np.pi])

        return least_squares(residuals, START, bounds=(LOW, HIGH), x_scale=HIGH - LOW).x

    def by_tmm(d: float, a: float, b: float, c: float) -> tuple[np.ndarray, np.ndarray]:
        film = a + b * (1000 / wavelength) ** 2 + c * (1000 / wavelength) ** 4
        points = zip(film, oxide, silicon, wavelength, strict=True)
        found = [tmm.ellips([1, *n], [np.inf, d, OXIDE, np.inf], ANGLE * deg, at) for *n, at in points]
        return np.array([one["psi"] for one in found]), np.pi - np.array([one["Delta"] for one in found])

    substrate = elli.Table(lbda=wavelength, n=silicon).get_mat()
    lower = elli.Layer(elli.Cauchy(n0=1.452, n1=36).get_mat(), OXIDE)

    def by_elli(d: float, a: float, b: float, c: float) -> tuple[np.ndarray, np.ndarray]:
        film = elli.Layer(elli.Cauchy(n0=a, n1=1e4 * b, n2=1e5 * c).get_mat(), d)
        found = elli.Structure(elli.AIR, [film, lower], substrate).evaluate(wavelength, ANGLE, solver=elli.Solver2x2)
        return found.psi * deg, found.delta * deg

    (time, elli_time), (answer, elli_answer) = race(ours, lambda: by_scipy(by_elli))
    tmm_time, tmm_answer = once(lambda: by_scipy(by_tmm))  # it takes seconds, and has nothing to warm up
    work = f"a fit of TiO₂ to {'measured' if path else 'simulated'} Ψ and Δ, {wavelength.size} wavelengths, 4 unknowns"
    ranges = HIGH - LOW
    yield Row(work, time, "tmm and SciPy", tmm_time, agreement(answer / ranges, tmm_answer / ranges, 1e-5))
    yield Row(work, time, "pyElli (2×2) and SciPy", elli_time, agreement(answer / ranges, elli_answer / ranges, 1e-5))


def _measured(path: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    table = np.loadtxt(path, skiprows=1)
    wavelength, psi, delta = table[abs(table[:, 0] - 600) <= 200].T
    return wavelength, psi * deg, delta * deg


def _simulated() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    wavelength = np.linspace(400, 800, 925)
    films = Layer(Cauchy(2.22, 0.04, 0.003), 24.6 * nm), Layer(Cauchy(1.452, 0.0036), OXIDE * nm)
    stack = Stack([Layer(1.0), *films, Layer(jtmm.material("Si/Aspnes"))])
    result = jtmm.ellipsometry(stack, wavelength * nm, ANGLE * deg)
    noise = np.random.default_rng(0).normal(0, 0.2 * deg, (2, wavelength.size))
    return wavelength, np.asarray(result.psi) + noise[0], np.asarray(result.delta) + noise[1]
