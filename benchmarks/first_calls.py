"""The first call in a new process, which is what a user waits for: values, gradients and the main job.

If `JTMM_BASELINE` names the folder of another checkout, each row is set beside that one's time.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jtmm
from benchmarks.timing import Row, agreement, once
from jtmm import Beam, Chi2, Gaussian, Layer, Objective, PlaneWave, Pulse, Stack, deg, mm, nm, um

Call = Callable[[], Any]
"""It returns one number. The function that makes it has loaded its materials already."""


def _plasmon(height: float | None, film: Any = 21.2 * nm) -> tuple[Stack, Beam]:
    prism, quartz, silver = (jtmm.material(name) for name in ("N-SF11", "quartz", "Ag"))
    x_cut = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)
    stack = Stack([Layer(prism), Layer(quartz, 2006 * nm), Layer(silver, film), Layer(quartz, chi2=x_cut)])
    return stack, Beam(1064 * nm, Gaussian(200 * um), angle=61.42 * deg, polarization="p", height=height)


def _harmonic(stack: Stack, light: PlaneWave | Beam) -> Call:
    return lambda: jtmm.shg(stack, light).reflected


def _all_that_is_read() -> Call:
    stack, light = _plasmon(None)

    def call() -> Any:
        result = jtmm.shg(stack, light)
        read = [
            result.absorbed,
            result.detected("reflected", analyzer=(1, 1)),
            result.far_field("reflected", np.linspace(59.05, 59.25, 51) * deg),
            result.fields(np.linspace(0, 3, 50) * um).E,
        ]
        return jax.block_until_ready(read)[0].sum()

    return call


def _turned_film(thickness: Any = 500 * nm) -> tuple[Stack, PlaneWave]:
    niobate = jtmm.crystal("LiNbO3", normal="x")
    film = Layer(niobate, thickness, chi2=Chi2(d11=25e-12, d12=4e-12, d26=4e-12)).rotated("z", 0.4)
    stack = Stack([Layer(1.0), film, Layer(1.45, 2 * um), Layer(3.5)])
    return stack, PlaneWave(1064 * nm, angle=0.5, polarization="p")


def _slope(problem: Callable[..., tuple[Stack, PlaneWave | Beam]], thickness: float, *, jit: bool = False) -> Call:
    """The gradient of the reflected harmonic in one thickness."""
    problem(thickness)  # to load its materials
    slope = jax.grad(lambda thickness: jtmm.shg(*problem(thickness)).reflected)
    if jit:
        slope = jax.jit(slope)
    return lambda: slope(thickness)


def _under_an_objective(*layers: Layer) -> Call:
    return _harmonic(Stack([Layer(1.0), *layers]), Beam(800 * nm, Objective(0.9, 1.0), polarization="s", power=1e-3))


def _monolayer() -> Call:
    sheet = Layer.sheet(Chi2.from_point_group("-6m2", d22=3e-20), 1.0)
    return _under_an_objective(sheet, Layer(1.46, 285 * nm), Layer(3.7 + 0.01j))


def _quartz() -> Call:
    return _under_an_objective(Layer(jtmm.crystal("quartz"), chi2=Chi2.from_point_group("32", d11=0.3e-12)))


def _pulsed_beam() -> Call:
    film = Layer(2.2, 300 * nm, chi2=Chi2(d33=4e-12, d31=1e-12, d15=1e-12))
    light = Beam(800 * nm, Gaussian(50 * um), angle=0.7, polarization="p", pulse=Pulse(100e-15, 80e6))
    return _harmonic(Stack([Layer(1.0), film, Layer(1.5)]), light)


_LINE_FOCUS = functools.partial(_plasmon, 1 * mm)
_ROUND_BEAM = functools.partial(_plasmon, None)

CALLS: dict[str, Callable[[], Call]] = {
    "harmonic: the main job, as a line focus": lambda: _harmonic(*_LINE_FOCUS()),
    "harmonic: the main job, as a round beam": lambda: _harmonic(*_ROUND_BEAM()),
    "harmonic: the same, and then its absorption, analyser, far field and fields": _all_that_is_read,
    "harmonic: a turned film": lambda: _harmonic(*_turned_film()),
    "harmonic: a monolayer under NA 0.9": _monolayer,
    "harmonic: a film under a round, pulsed beam": _pulsed_beam,
    "harmonic: bare z-cut quartz under NA 0.9": _quartz,
    "gradient: a line focus": lambda: _slope(_LINE_FOCUS, 25 * nm),
    "gradient: a round beam": lambda: _slope(_ROUND_BEAM, 25 * nm),
    "gradient: a turned film": lambda: _slope(_turned_film, 500 * nm),
    "gradient under `jit`: a line focus": lambda: _slope(_LINE_FOCUS, 25 * nm, jit=True),
    "gradient under `jit`: a round beam": lambda: _slope(_ROUND_BEAM, 25 * nm, jit=True),
    "gradient under `jit`: a turned film": lambda: _slope(_turned_film, 500 * nm, jit=True),
}


def _in_new_process(name: str, checkout: Path) -> tuple[float, float]:
    """The seconds and the value of one call, with the jtmm of a checkout."""
    here = Path(__file__).parents[1]
    code = f"import sys; sys.path[:1] = [{str(checkout)!r}]; import jtmm; sys.path[:1] = [{str(here)!r}]\n"
    code += f"from benchmarks.first_calls import measure; measure({name!r})"
    printed = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, value = map(float, printed.split())
    return seconds, value


def measure(name: str) -> None:
    """Print the seconds of one call, and its value."""
    call = CALLS[name]()
    start = time.perf_counter()
    value = float(call())
    print(time.perf_counter() - start, value)


def _main_job(checkout: Path) -> float:
    """The seconds that a checkout's own main job takes, from the start of Python."""
    command = [sys.executable, str(checkout.resolve() / "optimize" / "lrspp_shg.py")]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = once(lambda: subprocess.run(command, check=True, cwd=folder, env=environment, capture_output=True))
    return seconds


def rows() -> Iterator[Row]:
    here = Path(__file__).parents[1]
    baseline = os.environ.get("JTMM_BASELINE")
    for name in CALLS:
        work = f"first {name}"
        seconds, value = _in_new_process(name, here)
        if baseline is None:
            yield Row(work, seconds)
            continue
        their_seconds, their_value = _in_new_process(name, Path(baseline))
        yield Row(work, seconds, "the baseline", their_seconds, agreement(value, their_value, 2e-4))
    if baseline is not None:
        yield Row("the main job, from the start of Python", _main_job(here), "the baseline", _main_job(Path(baseline)))
