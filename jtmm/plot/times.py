"""A pulse in time."""

from typing import Any

import numpy as np

from jtmm.plot.style import Axes, axes, legend, next_colour, row
from jtmm.solvers.result import Result

_UNITS = {"time (fs)": 1e-15, "time (ps)": 1e-12}


def pulse(result: Result, t: Any, z: float = 0.0, x: float = 0.0, *, name: str | None = None, ax: Axes = None) -> Axes:
    """|E|² over that of the incident peak, against time at one point.

    Args:
        result: Of a solver for a pulse, with no batch.
        t: Times in seconds, on one axis.
        z: The depth in metres.
        x: The position along the stack, in metres.
        name: Of the curve, in a legend.
        ax: The axes to draw on.
    """
    if not isinstance(result, Result) or result._shape or not result._problem.is_pulsed:
        raise ValueError("a pulse in time needs the result of one solver for light with a pulse=, with no batch.")
    ax = axes(ax)
    t = row(t, "t")
    if ax.get_xlabel() in _UNITS:
        label = ax.get_xlabel()
    else:
        label = list(_UNITS)[int(np.abs(t).max() > 5e-12)]
    ax.plot(t / _UNITS[label], np.asarray(result.fields(z, x, t=t).enhancement) ** 2, color=next_colour(ax), label=name)
    ax.set(xlabel=label, ylabel="|E|² / incident peak")
    ax.margins(x=0)
    legend(ax)
    return ax
