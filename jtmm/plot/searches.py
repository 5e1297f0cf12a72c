"""The outcome of a search, and of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jtmm.plot.style import PLAIN, Axes, axes, legend, next_colour, row
from jtmm.units import deg, mm, nm, um
from jtmm.workflows.fit_result import Fit
from jtmm.workflows.result import Optimum

_UNITS = {"nm": nm, "µm": um, "um": um, "mm": mm, "°": deg, "deg": deg, "%": 0.01}


def history(optimum: Optimum, *, label: str = "best value", ax: Axes | None = None) -> Axes:
    """The best value so far against the steps of `maximize` or `minimize`, on a log scale if it spans decades."""
    ax, values = axes(ax), optimum.history
    ax.plot(values, drawstyle="steps-post", color=next_colour(ax))
    if values.min() > 0 and values.max() > 30 * values.min():
        ax.set_yscale("log")
    ax.set_xlabel("local step, after the screening")
    ax.set_ylabel(label, **PLAIN)
    return ax


def fit(x: Any, found: Fit, *, x_label: str = "", y_label: str = "", keys: Any = None, ax: Axes | None = None) -> Axes:
    """The data as points and the best model as a line, with the residuals in units of σ on a strip below.

    Args:
        x: Where the data were taken, in SI units: one row, or a dict with one for each data set.
        found: What `jtmm.fit` returned.
        x_label: Of the axis. If it ends in (nm), (µm), (mm), (°) or (%), the numbers are converted to that unit.
        y_label: The same, for the data.
        keys: The data sets to show, if `y` was a dict. By default, all of them.
        ax: The axes to draw on. The strip is its `child_axes[0]`.
    """
    ax, (across, up) = axes(ax), map(_factor, (x_label, y_label))
    strip = ax.inset_axes([0, -0.3, 1, 0.26], sharex=ax)
    for key in (keys or found.y) if isinstance(found.y, Mapping) else [None]:
        y, prediction, residuals, sigma = (
            np.ravel(values if key is None else values[key])
            for values in (found.y, found.prediction, found.residuals, found.sigma)
        )
        places = row(np.ravel(x[key] if isinstance(x, Mapping) else x), "x", len(y)) / across
        order, colour = np.argsort(places, kind="stable"), next_colour(ax)
        # Where an angle wraps, the line follows the data to their side and is broken at the jump.
        model = np.where(np.isnan(residuals), prediction, y - residuals)[order] / up
        jumps = 1 + np.flatnonzero(abs(np.diff(model)) > 0.7 * np.ptp(model)) if len(model) > 20 else []
        line = (np.insert(values, np.array(jumps, int), np.nan) for values in (places[order], model))
        ax.plot(places, y / up, ".", color=colour, markersize=4, alpha=0.6, label=None if key is None else str(key))
        ax.plot(*line, color="0.15", linewidth=1)
        strip.plot(places, residuals / np.where(sigma > 0, sigma, 1), ".", color=colour, markersize=3)
    strip.axhline(0, color="0.15", linewidth=0.6)
    strip.set_ylabel("residual / σ")
    strip.set_xlabel(x_label, **PLAIN)
    ax.set_ylabel(y_label, **PLAIN)
    ax.tick_params(labelbottom=False)
    legend(ax)
    return ax


def _factor(label: str) -> float:
    return next((factor for unit, factor in _UNITS.items() if label.endswith(f"({unit})")), 1.0)
