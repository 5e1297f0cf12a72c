"""Where the power of a dipole goes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jtmm.model.description import length_unit
from jtmm.plot.style import COLOURS, PLAIN, Axes, axes, next_colour, row
from jtmm.solvers.emitters import EmissionResult

_BETA = "in-plane wave number β = k∥ / k₀"
_DECADES = 4


def dissipation(result: EmissionResult, beta: Any, *, ax: Axes = None) -> Axes:
    """The density of a dipole's work against β. For a row of wavelengths it is a map, on which modes are ridges.

    Args:
        result: Of `emit`, with no batch or with one axis of wavelengths.
        beta: Along one axis.
        ax: The axes to draw on.
    """
    _require_emission(result)
    wavelength = np.asarray(result._surroundings.wavelength)
    if result._shape not in ((), (wavelength.size,)):
        raise ValueError(f"the result has the batch shape {result._shape}; give one dipole, or a row of wavelengths.")
    beta = row(beta, "beta")
    density = np.asarray(result.dissipation(beta))
    lowest = density.max() / 10**_DECADES
    ax = axes(ax)
    if not result._shape:
        ax.semilogy(beta, np.maximum(density, lowest / 10), color=next_colour(ax))
        ax.set(xlabel=_BETA, ylabel="dissipation per unit of β", ylim=(lowest, None))
        return ax
    factor, unit = length_unit(wavelength.min())
    colours = {"cmap": "inferno", "norm": "log", "vmin": lowest}
    image = ax.pcolormesh(beta, wavelength / factor, np.maximum(density, lowest), rasterized=True, **colours)
    ax.figure.colorbar(image, ax=ax, label="dissipation per unit of β", extend="min")
    ax.set(xlabel=_BETA, ylabel=f"wavelength ({unit})")
    return ax


def budget(thickness: Any, result: EmissionResult, edges: Mapping[str, float], *, ax: Axes = None) -> Axes:
    """The shares of a dipole's work, stacked, against a thickness.

    Args:
        thickness: In metres, along one axis.
        result: Of `emit`, whose batch is that axis.
        edges: By the name of each band, the β at which it ends, such as
            `{"air": 1, "substrate": 1.5, "guided": 1.75, "plasmons": np.inf}`. Each band includes what is absorbed of
            its light, so a line shows what truly leaves the stack.
        ax: The axes to draw on.
    """
    _require_emission(result)
    thickness = row(thickness, "thickness")
    if result._shape != thickness.shape:
        raise ValueError(f"the result has the batch shape {result._shape}, and the thicknesses {thickness.shape}.")
    ends = np.array([0.0, *edges.values()])[:, None]
    shares = 100 * np.asarray(result.band(ends[:-1], ends[1:]) / result.total)
    factor, unit = length_unit(thickness.max())
    ax = axes(ax)
    bands = ax.stackplot(thickness / factor, shares, colors=COLOURS[:-1], alpha=0.75)
    (line,) = ax.plot(thickness / factor, 100 * np.asarray(result.outcoupling), "--", color="black")
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2, "frameon": False, "fontsize": "small"}
    legend = ax.legend([*bands, line], ["."] * (len(bands) + 1), **above)
    for text, name in zip(legend.get_texts(), [*edges, "out-coupled"], strict=True):
        text.set(text=name, **PLAIN)
    ax.set(xlabel=f"thickness ({unit})", ylabel="share of the dipole's work (%)", ylim=(0, 100))
    ax.margins(x=0)
    return ax


def _require_emission(result: Any) -> None:
    if not isinstance(result, EmissionResult):
        raise TypeError(f"result is a {type(result).__name__}; give what emit returned.")
