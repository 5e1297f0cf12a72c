"""How every row is timed, compared and printed."""

import contextlib
import io
import multiprocessing
import resource
import runpy
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that one call takes to finish, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def _always(*_: Any) -> bool:
    return True


def _never(*_: Any) -> bool:
    return False


@mock.patch("jtmm.sampling.plain.repays_compiling", _always)
def race(*functions: Callable[[], Any]) -> tuple[list[float], list[Any]]:
    """The median warm time of each function, and its result.

    Warm is what a long loop comes to, so a plain call is compiled without waiting until its work repays that.
    They take three turns each, of at least 0.3 s, so that a drift in the machine's speed meets them all alike.
    """
    return _in_turns(functions)


@mock.patch("jtmm.sampling.plain.repays_compiling", _never)
def plainly(*functions: Callable[[], Any]) -> tuple[list[float], list[Any]]:
    """The same for plain calls that stay in NumPy, as a script's first ones do."""
    return _in_turns(functions)


def _in_turns(functions: Sequence[Callable[[], Any]]) -> tuple[list[float], list[Any]]:
    results = [once(function)[1] for function in functions]
    times = [[] for _ in functions]
    for _ in range(3):
        for function, of_function in zip(functions, times, strict=True):
            time.sleep(0.1)  # for the last one's threads to stop spinning
            end = time.perf_counter() + 0.3
            while time.perf_counter() < end:
                of_function.append(once(function)[0])
    return [float(np.median(of_function)) for of_function in times], results


def warm(function: Callable[[], Any]) -> tuple[float, Any]:
    """`race` for one function."""
    (seconds,), (result,) = race(function)
    return seconds, result


def apart(function: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    """The result of a call in a new process, which has compiled nothing, and that process's peak memory in bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *arguments).result()


def _with_memory(function: Callable[..., Any], *arguments: Any) -> tuple[Any, int]:
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `ru_maxrss` starts at the parent's peak
        return result, 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main_job(*options: str) -> None:
    """Run the main job in this process, and keep nothing that it prints or saves."""
    script = Path(__file__).parents[1] / "optimize" / "lrspp_shg.py"
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        sys.argv = [str(script), "--output", f"{folder}/figure.png", *options]
        runpy.run_path(str(script), run_name="__main__")


def agreement(ours: Any, theirs: Any, tolerance: float) -> str:
    """The largest difference, over the largest value. A timing of a wrong answer is an error."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if not difference <= tolerance:
        raise AssertionError(f"the answers differ by {difference:.1e}, which is more than {tolerance:.0e}")
    return f"within {difference:.0e}"


def duration(seconds: float) -> str:
    """Three digits, in the unit that suits."""
    value, unit = (
        (seconds, "s") if seconds >= 1 else (seconds * 1e3, "ms") if seconds >= 1e-3 else (seconds * 1e6, "µs")
    )
    return f"{float(f'{value:.3g}'):,g} {unit}"


class Row(NamedTuple):
    """One line of the table."""

    work: str
    ours: float
    against: str = ""
    theirs: float | None = None
    answers: str = ""

    def __str__(self) -> str:
        theirs = ratio = ""
        if self.theirs is not None:
            factor = max(self.theirs / self.ours, self.ours / self.theirs)
            ratio = (f"{factor:,.0f}×" if factor >= 10 else f"{factor:.1f}×") + (
                " faster" if self.ours < self.theirs else " slower"
            )
            theirs = duration(self.theirs)
        return f"| {self.work} | {duration(self.ours)} | {self.against} | {theirs} | {ratio} | {self.answers} |"
