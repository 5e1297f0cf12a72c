"""Results against wavelength, angle of incidence or polarisation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jtmm.model.description import length_unit
from jtmm.numerics.checks import unlikely
from jtmm.plot.style import PLAIN, Axes, axes, legend, next_colour, row
from jtmm.solvers.linear import LinearResult
from jtmm.solvers.nonlinear import GeneratedResult
from jtmm.solvers.photon_pairs import PairResult
from jtmm.solvers.result import Result
from jtmm.units import deg


def spectrum(wavelength: Any, values: Any, *, label: str | None = None, ax: Axes = None) -> Axes:
    """Curves against the wavelength.

    Args:
        wavelength: In metres, on one axis.
        values: A solver's result for those wavelengths, an array, or a dict of arrays by name. A result for one
            pulse is drawn as its spectrum.
        label: Of the vertical axis. A result brings its own.
        ax: The axes to draw on.
    """
    wavelength = row(wavelength, "wavelength")
    factor, unit = length_unit(wavelength.min())
    if isinstance(values, Result) and values._problem.is_pulsed and not values._shape:
        power = "W/m²"
        if values._problem.has_beam:
            power = "W"
        if not label:
            label = f"spectrum ({power} per {unit})"
        values = {side: values.spectrum(side, wavelength) * factor for side in ("reflected", "transmitted")}
    return _draw(axes(ax), wavelength / factor, values, label, f"wavelength ({unit})")


def angle_scan(angle: Any, values: Any, *, label: str | None = None, ax: Axes = None) -> Axes:
    """Curves against the angle of incidence, given in radians and shown in degrees. The rest is as in `spectrum`."""
    return _draw(axes(ax), _radians(angle) / deg, values, label, "angle of incidence (°)")


def polar(angle: Any, values: Any, *, label: str | None = None, ax: Axes = None) -> Axes:
    """Powers against the angle of a polariser or of the sample, in radians. `ax` has to be polar; see `spectrum`."""
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax, projection="polar")
    if ax.name != "polar":
        raise ValueError("ax is not polar; make it with subplot_kw={'projection': 'polar'}, or leave it out.")
    curves, label = _curves(values, label)
    _lines(ax, _radians(angle), curves)
    ax.set_rlim(0, None)
    ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="lower"))
    # The radial numbers stand where the curves are lowest, near the vertical, along which they cannot run together.
    places = np.array([90, 67.5, 112.5, 45, 135])
    points = [line.get_data() for line in ax.lines]
    heights = [np.interp(places * deg, x, y, period=2 * np.pi) for x, y in points if len(x)]
    ax.set_rlabel_position(places[np.max([0 * places, *heights], axis=0).argmin()])
    ax.tick_params(axis="y", labelsize="small")
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set_xlabel(label, **PLAIN)
    legend(ax, loc="upper left", bbox_to_anchor=(1.05, 1))
    return ax


def _draw(ax: Axes, x: np.ndarray, values: Any, label: str | None, across: str) -> Axes:
    curves, label = _curves(values, label)
    _lines(ax, x, curves)
    ax.set_xlabel(across)
    if label:
        ax.set_ylabel(label, **PLAIN)
    ax.margins(x=0)
    legend(ax)
    return ax


def _lines(ax: Axes, x: np.ndarray, curves: Mapping[Any, Any]) -> None:
    for name, curve in curves.items():
        if name is None:
            ax.plot(x, row(curve, "values", len(x)), color=next_colour(ax))
        else:
            ax.plot(x, row(curve, f"the curve {name!r}", len(x)), color=next_colour(ax), label=str(name))


def _curves(values: Any, label: str | None) -> tuple[Mapping[Any, Any], str]:
    """The curves by name, and their label unless one is given. A lone array has the name None."""
    curves = {None: values}
    usual_label = ""
    if isinstance(values, Mapping):
        curves = values
    elif isinstance(values, LinearResult):
        curves = {"R": values.R, "T": values.T, "A": values.A.sum(-1)}
        usual_label = "fraction of the incident power"
    elif isinstance(values, GeneratedResult | PairResult):
        curves = {"reflected": values.reflected, "transmitted": values.transmitted}
        usual_label = f"generated power ({values._unit})"
        if isinstance(values, PairResult):
            usual_label = f"signal ({values._unit})"
    if label:
        return curves, label
    return curves, usual_label


def _radians(angle: Any) -> np.ndarray:
    return unlikely(row(angle, "angle"), 14, "the angles reach {0} radians. For degrees, multiply them by `deg`.")
