"""The outcome of a search, and of a fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jtmm.plot.style import PLAIN, Axes, axes, legend, next_colour, row
from jtmm.units import deg, mm, nm, um
from jtmm.workflows.fitting.result import Fit
from jtmm.workflows.search.result import Optimum
from jtmm.workflows.synthesis.synthesize import Synthesis

_UNITS = {"nm": nm, "µm": um, "um": um, "mm": mm, "°": deg, "deg": deg, "%": 0.01}


def history(optimum: Optimum | Synthesis, *, label: str = "best value", ax: Axes = None) -> Axes:
    """The best value so far, on a log scale if it spans decades.

    It is drawn against the steps of `maximize` or `minimize`, and against the number of layers for `synthesize`.
    """
    ax = axes(ax)
    values = optimum.history
    if isinstance(optimum, Synthesis):
        ax.plot(optimum.layer_counts, values, "o-", markersize=4, linewidth=0.8, color=next_colour(ax))
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("inner layers")
    else:
        ax.plot(values, drawstyle="steps-post", color=next_colour(ax))
        ax.set_xlabel("local step, after the screening")
    if values.min() > 0 and values.max() > 30 * values.min():
        ax.set_yscale("log")
    ax.set_ylabel(label, **PLAIN)
    return ax


def fit(x: Any, found: Fit, *, x_label: str = "", y_label: str = "", keys: Any = None, ax: Axes = None) -> Axes:
    """The data as points and the best model as a line, with the residuals in units of σ on a strip below.

    Complex data are drawn as two curves, the real and the imaginary part.

    Args:
        x: Where the data were taken, in SI units: one row, or a dict with one for each data set.
        found: What `jtmm.fit` returned.
        x_label: Of the axis. If it ends in (nm), (µm), (mm), (°) or (%), the numbers are converted to that unit.
        y_label: The same, for the data.
        keys: The data sets to show, if `y` was a dict. By default, all of them.
        ax: The axes to draw on. The strip is its `child_axes[0]`.
    """
    ax = axes(ax)
    across = _factor(x_label)
    up = _factor(y_label)
    strip = _strip(ax)
    if not isinstance(found.y, Mapping):
        keys = [None]
    elif not keys:
        keys = list(found.y)
    for key in keys:
        for curve in _curves(found, key):
            places = row(_of_set(x, key), "x", len(curve.y)) / across
            colour = next_colour(ax)
            size = 9
            if len(curve.y) > 40:
                size = 5
            ax.plot(places, curve.y / up, ".", color=colour, markersize=size, label=curve.name)
            ax.plot(*_line(places, curve.model / up), color="0.15", linewidth=0.8)
            strip.plot(places, curve.misfit, ".", color=colour, markersize=0.7 * size)
    strip.axhline(0, color="0.15", linewidth=0.6)
    reach = max(3.0, *np.abs(strip.get_ylim()))
    strip.set_ylim(-reach, reach)
    strip.locator_params(axis="y", nbins=4, steps=[1, 2, 5, 10], symmetric=True)
    strip.set_ylabel("residual / σ")
    strip.set_xlabel(x_label, **PLAIN)
    ax.set_ylabel(y_label, **PLAIN)
    ax.tick_params(labelbottom=False)
    legend(ax)
    return ax


class _Curve(NamedTuple):
    """A real data set, or one part of a complex one."""

    name: str | None
    y: np.ndarray
    model: np.ndarray
    misfit: np.ndarray  # the residuals over sigma


def _curves(found: Fit, key: Any) -> list[_Curve]:
    """Those of one data set. Its key is None if the data are a plain array."""
    y = _of_set(found.y, key)
    prediction = _of_set(found.prediction, key)
    residuals = _of_set(found.residuals, key)
    sigma = _of_set(found.sigma, key)
    # Where an angle wraps, the line follows the data to their side.
    model = np.where(np.isnan(residuals), prediction, y - residuals)
    sigma = np.where(sigma > 0, sigma, 1)
    name = None
    prefix = ""
    if key is not None:
        name = str(key)
        prefix = f"{key}, "
    if not np.iscomplexobj(y):
        return [_Curve(name, y, model, residuals / sigma)]
    return [
        _Curve(f"{prefix}real part", y.real, model.real, residuals.real / sigma),
        _Curve(f"{prefix}imaginary part", y.imag, model.imag, residuals.imag / sigma),
    ]


def _of_set(values: Any, key: Any) -> np.ndarray:
    """One data set's part of a dict, or an array that they all share, as a row."""
    if isinstance(values, Mapping):
        values = values[key]
    return np.ravel(values)


def _strip(ax: Axes) -> Axes:
    """Axes under `ax`. Their height is in inches, since a layout leaves too little room for one that follows `ax`."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)
    return ax.inset_axes([0, -0.92, 1, 0.8], transform=blended_transform_factory(ax.transAxes, inches), sharex=ax)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points in order, with NaN where y wraps. Several scans of the same x, as at several angles, stay apart."""
    order = np.argsort(x, kind="stable")
    x = x[order]
    y = y[order]
    counts = np.unique(x, return_counts=True)[1]
    scans = 1
    if len(counts) > 1 and np.all(counts == counts[0]):
        scans = counts[0]
    x, y = (values.reshape(-1, scans).T.ravel() for values in (x, y))
    wraps = (abs(np.diff(y)) > 0.7 * np.ptp(y)) & (len(counts) > 20)
    breaks = 1 + np.flatnonzero(wraps | (np.diff(x) < 0))
    return np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)


def _factor(label: str) -> float:
    return next((factor for unit, factor in _UNITS.items() if label.endswith(f"({unit})")), 1.0)
