"""Where the light of a beam or a dipole goes."""

from typing import Any

import numpy as np

from jtmm.numerics.checks import as_real, positive
from jtmm.plot.style import Axes, axes, next_colour
from jtmm.solvers.emitters import EmissionResult
from jtmm.solvers.result import Result
from jtmm.units import deg

_PIXELS = 120


def far_field(result: Result | EmissionResult, side: str, *, aperture: Any = None, ax: Axes = None) -> Axes:
    """The image in the back focal plane of a lens that collects a round beam or a dipole's light.

    For a line focus it is the power against the angle. The image's axes are n sin θ along x and y, and its colour is
    the power per unit area of that plane.

    Args:
        result: For a beam or a dipole, with no batch. `result.s` and `result.p` show the image behind an analyser.
        side: `"reflected"` or `"transmitted"`.
        aperture: How far the figure reaches from the central direction, in n sin θ. By default it holds the beam.
        ax: The axes to draw on.
    """
    if not isinstance(result, Result | EmissionResult) or result._shape:
        raise ValueError(
            "a far field needs the result of one solver for one stack and one beam or dipole, with no batch."
        )
    centre, reach, index = result._cone(side)
    if aperture is not None:
        reach = float(positive(as_real(aperture, "aperture"), "aperture", "n sin θ"))
    x = np.linspace(max(centre - reach, -index), min(centre + reach, index), _PIXELS)
    ax = axes(ax)
    if isinstance(result, Result) and not result._problem.is_round:
        angle = np.arcsin(x / index)
        ax.plot(angle / deg, result.far_field(side, angle), color=next_colour(ax))
        ax.set(xlabel="angle from the normal (°)", ylabel=f"{side} power (W/rad)")
        return ax
    y = np.linspace(-1, 1, _PIXELS)[:, None] * min(reach, index)
    seen = (np.hypot(x - centre, y) <= reach) & (np.hypot(x, y) < index)
    along, across = (np.broadcast_to(coordinate, seen.shape)[seen] / index for coordinate in (x, y))
    cosine = np.sqrt(1 - along**2 - across**2)
    per_solid_angle = np.asarray(result.far_field(side, np.arctan2(along, cosine), np.arcsin(across)))
    density = np.full(seen.shape, np.nan)
    density[seen] = per_solid_angle / (index**2 * cosine)
    image = ax.pcolormesh(x, y[:, 0], density, cmap="inferno", vmin=0, rasterized=True)
    unit = "W"
    if isinstance(result, EmissionResult):
        unit = "a vacuum's total"
    ax.figure.colorbar(image, ax=ax, label=f"{side} power per NA² ({unit})")
    ax.set(xlabel="kx / k₀", ylabel="ky / k₀", aspect="equal")
    return ax
