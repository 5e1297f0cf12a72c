"""The stack, and the fields in it."""

import itertools
from collections import Counter
from typing import Any

import numpy as np

from jtmm.materials.base import principal_indices
from jtmm.materials.catalogue import Catalogued
from jtmm.materials.graded import Graded
from jtmm.model.description import extent, length_unit, material_name, remarks
from jtmm.model.stack import Layer, Stack, thickness_of
from jtmm.plot.style import COLOURS, PLAIN, Axes, axes, legend, next_colour, row
from jtmm.solvers.result import Result

_MOST_LABELS = 24
_GRADED_POINTS = 1001
_DEPTH_UNITS = {"depth z (nm)": 1e-9, "depth z (µm)": 1e-6, "depth z (mm)": 1e-3}


def stack(stack: Stack, *, ax: Axes = None) -> Axes:
    """The layers with their materials and thicknesses, lit from above. A band's height grows as its logarithm."""
    ax = axes(ax)
    inner = np.diff(_edges(stack))
    heights = 1 + np.log10(np.maximum(inner / inner[inner > 0].min(initial=1.0), 0.15)) / 1.2
    half_space = max(1.5, heights.sum() / 10)
    edges = np.cumsum([0, half_space, *heights, half_space])
    for layer, colour, top, bottom in zip(stack.layers, _colours(stack), edges, edges[1:], strict=False):
        nonlinear = layer.chi2 is not None or layer.chi3 is not None
        if isinstance(layer.material, Graded):
            _shade(ax, colour, top, bottom)
            colour = "none"
        elif layer.conductivity is not None:
            colour = "0.25"
        ax.fill_between([0, 1], top, bottom, facecolor=colour, edgecolor="0.35", lw=0.5, hatch="//" * nonlinear)
    middles = (edges[:-1] + edges[1:]) / 2
    for layer, middle in _spaced(list(zip(stack.layers, middles, strict=True)), edges[-1] / _MOST_LABELS):
        parts = (
            layer.name,
            material_name(layer.material),
            extent(layer),
            remarks(layer).replace("chi2", "χ⁽²⁾").replace("chi3", "χ⁽³⁾"),
        )
        ax.hlines(middle, 1, 1.04, color="0.35", linewidth=0.6)
        ax.text(1.06, middle, ", ".join(filter(None, parts)), va="center", fontsize="small", **PLAIN)
    ax.annotate("", (0.5, 0.9 * half_space), (0.5, 0.1 * half_space), arrowprops={"arrowstyle": "-|>", "color": "0.15"})
    ax.set(xlim=(0, 2.6), ylim=(edges[-1], 0))
    ax.set_axis_off()
    return ax


def _shade(ax: Axes, colour: Any, top: float, bottom: float) -> None:
    """A band that darkens with depth, which stands for a graded layer. `index_profile` shows its true course."""
    from matplotlib.colors import to_rgb

    shares = np.linspace(0, 1, 64)[:, None, None]
    shades = (1 - shares) * (0.5 + 0.5 * np.array(to_rgb(colour))) + shares * 0.7 * np.array(to_rgb(colour))
    ax.imshow(shades, extent=(0, 1, bottom, top), aspect="auto", interpolation="bilinear")


def index_profile(stack: Stack, wavelength: float, *, name: str | None = None, ax: Axes = None) -> Axes:
    """The real part of the refractive index against depth, with each rough face at its mean.

    A nonlinear layer is hatched.

    Args:
        stack: The layers. An anisotropic one shows its largest principal index, and a dotted line its smallest.
        wavelength: In metres.
        name: Of the curve, in a legend.
        ax: The axes to draw on.
    """
    ax = axes(ax)
    edges = _edges(stack)
    (wavelength,) = row(np.ravel(wavelength), "wavelength", 1)
    margin = edges[-1] / 12
    if margin == 0:
        margin = wavelength / 4
    edges = np.array([-margin, *edges, edges[-1] + margin])
    z, indices = _indices_against_depth(stack, edges, wavelength)
    factor = _depth_unit(ax, np.ptp(edges))
    colour = next_colour(ax)
    ax.plot(z / factor, indices.max(-1), color=colour, label=name)
    if np.ptp(indices, axis=-1).any():
        ax.plot(z / factor, indices.min(-1), ":", color=colour)
    for layer, (start, end) in zip(stack.layers, itertools.pairwise(edges / factor), strict=True):
        if layer.chi2 is not None or layer.chi3 is not None:
            ax.axvspan(start, end, facecolor="none", edgecolor=colour, lw=0.6, hatch="//", alpha=0.5)
    ax.set_ylabel(f"refractive index at {wavelength / length_unit(wavelength)[0]:.4g} {length_unit(wavelength)[1]}")
    ax.margins(x=0)
    legend(ax)
    return ax


def _indices_against_depth(stack: Stack, edges: np.ndarray, wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """Depths, and the lowest and the highest real index at each. The `edges` begin and end in the half-spaces."""
    depths = []
    indices = []
    for layer, (start, end) in zip(stack.layers, itertools.pairwise(edges), strict=True):
        if layer.is_sheet:
            continue
        materials = [layer.material] * 2
        if isinstance(layer.material, Graded):
            materials = [layer.material.at(depth) for depth in np.linspace(0, 1, _GRADED_POINTS).tolist()]
        depths.append(np.linspace(start, end, len(materials)))
        for material in materials:
            principal = np.real(principal_indices(material, wavelength))
            indices.append((principal.min(), principal.max()))
    return np.concatenate(depths), np.array(indices)


def field(
    stack: Stack, result: Result, z: Any = None, x: float = 0.0, *, name: str | None = None, ax: Axes = None
) -> Axes:
    """|E|² over that of the incident peak, against depth, with the layers shaded.

    Args:
        stack: The layers.
        result: Of a solver for that stack, with no batch.
        z: Depths in metres. By default they span the stack and a little of each half-space.
        x: The position along the stack, in metres.
        name: Of the curve, in a legend.
        ax: The axes to draw on. A second curve there shares the first one's shading.
    """
    ax = axes(ax)
    edges = _edges(stack)
    z = _depths(stack, result, z, 1500)
    is_first = ax.get_xlabel() not in _DEPTH_UNITS
    factor = _depth_unit(ax, np.ptp(z))
    if is_first:
        spans = _spans(stack, edges, z)
        for _, colour, start, end in spans:
            ax.axvspan(start / factor, end / factor, facecolor=colour, edgecolor="0.6", lw=0.4, alpha=0.6)
        middles = [(layer, (start + end) / 2) for layer, _, start, end in spans]
        place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top", "rotation": 90}
        for layer, middle in _spaced(middles, np.ptp(z) / _MOST_LABELS, repeats=len(spans) <= _MOST_LABELS):
            ax.text(middle / factor, 0.98, _title(layer), fontsize="small", **place, **PLAIN)
        ax.set(ylabel="|E|² / incident peak", xlim=(z.min() / factor, z.max() / factor))
    ax.plot(z / factor, np.asarray(result.fields(z, x).enhancement) ** 2, color=next_colour(ax), label=name)
    top = 1.25 * ax.dataLim.ymax
    if top == 0:
        top = 1
    ax.set_ylim(0, top)
    legend(ax, loc="center right")
    return ax


def field_map(stack: Stack, result: Result, x: Any, z: Any = None, *, log: bool = False, ax: Axes = None) -> Axes:
    """|E|² over that of the incident peak, in the plane of incidence, with the interfaces. Light comes from above.

    Args:
        stack: The layers.
        result: Of a solver for that stack, with no batch.
        x: Positions along the stack, in metres.
        z: Depths in metres. By default they span the stack and a little of each half-space.
        log: Whether the colours span four decades, and not a linear scale.
        ax: The axes to draw on.
    """
    ax = axes(ax)
    edges = _edges(stack)
    x = row(x, "x")
    z = _depths(stack, result, z, 200)
    across, x_unit = length_unit(np.ptp(x))
    down, z_unit = length_unit(np.ptp(z))
    values = np.asarray(result.fields(z[:, None], x).enhancement) ** 2
    lowest = 0
    norm = "linear"
    extend = "neither"
    if log:
        lowest = 1e-4 * values.max()
        norm = "log"
        extend = "min"
    colours = {"cmap": "viridis", "norm": norm, "vmin": lowest}
    image = ax.pcolormesh(x / across, z / down, np.maximum(values, lowest), rasterized=True, **colours)
    ax.figure.colorbar(image, ax=ax, label="|E|² / incident peak", extend=extend)
    for edge in edges[(edges > z.min()) & (edges < z.max())]:
        ax.axhline(edge / down, color="white", linewidth=0.6)
    for layer, _, start, end in _spans(stack, edges, z):
        if end - start > np.ptp(z) / 16:
            place = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center"}
            box = {"facecolor": "black", "alpha": 0.35, "linewidth": 0, "pad": 2}
            ax.text(0.98, (start + end) / 2 / down, _title(layer), color="white", bbox=box, **place, **PLAIN)
    ax.set(xlabel=f"x ({x_unit})", ylabel=f"depth z ({z_unit})", ylim=(z.max() / down, z.min() / down))
    return ax


def _depth_unit(ax: Axes, span: float) -> float:
    """The unit of depth that the axes already have, or else one that suits the span, with which they are labelled."""
    if ax.get_xlabel() in _DEPTH_UNITS:
        return _DEPTH_UNITS[ax.get_xlabel()]
    factor, unit = length_unit(span)
    ax.set_xlabel(f"depth z ({unit})")
    return factor


def _edges(stack: Stack) -> np.ndarray:
    """The depth of each interface."""
    if not isinstance(stack, Stack):
        raise TypeError(f"the first argument is a {type(stack).__name__}; give the Stack.")
    inner = [np.asarray(thickness_of(layer)) for layer in stack.layers[1:-1]]
    if any(thickness.size != 1 for thickness in inner):
        raise ValueError("the stack has an array of thicknesses in a layer, and a figure shows one stack; pick one.")
    return np.cumsum([0, *(thickness.item() for thickness in inner)])


def _depths(stack: Stack, result: Result, z: Any, count: int) -> np.ndarray:
    if not isinstance(result, Result):
        raise TypeError(f"result is a {type(result).__name__}; give what solve, shg or their kin returned.")
    if result._shape:
        raise ValueError(f"the result is a batch of the shape {result._shape}, and a figure shows one; solve for one.")
    if z is not None:
        return row(z, "z")
    edges = _edges(stack)
    margin = max(edges[-1] / 3, float(result._problem.pumps[0].wavelength) / 2)
    # Both sides of each interface are among the points, so that a jump is drawn upright.
    return np.sort(np.concatenate([np.linspace(-margin, edges[-1] + margin, count), edges, edges - 1e-9 * margin]))


def _spans(stack: Stack, edges: np.ndarray, z: np.ndarray) -> list[tuple[Layer, Any, float, float]]:
    """Each layer that is in view, with its colour and its visible range."""
    bounds = itertools.pairwise(np.clip([-np.inf, *edges, np.inf], z.min(), z.max()))
    spans = zip(stack.layers, _colours(stack), bounds, strict=True)
    return [(layer, colour, start, end) for layer, colour, (start, end) in spans if end > start]


def _spaced(places: list[tuple[Layer, float]], gap: float, repeats: bool = True) -> list[tuple[Layer, float]]:
    """The layers whose labels fit `gap` apart, in order. The outer ones come first, then the rarest."""
    kinds = [(layer.name, material_name(layer.material), remarks(layer)) for layer, _ in places]
    counts = Counter(kinds)
    last = len(places) - 1
    kept = []
    for i in sorted(range(len(places)), key=lambda i: (0 < i < last, counts[kinds[i]])):
        is_new = all(kinds[i] != kinds[other] for other in kept)
        has_room = all(abs(places[i][1] - places[other][1]) > gap for other in kept)
        if has_room and (repeats or is_new or i in (0, last)):
            kept.append(i)
    return [places[i] for i in sorted(kept)]


def _colours(stack: Stack) -> list[Any]:
    """A pale colour for each material. Air is white, or else the first layer's material."""
    from matplotlib.colors import to_rgb

    names = [material_name(layer.material) + _identity(layer.material) for layer in stack.layers]
    blank, *others = sorted(dict.fromkeys(names), key=lambda name: name != "n = 1")
    palette = [0.65 + 0.35 * np.array(to_rgb(COLOURS[number])) for number in (4, 1, 2, 3, 6, 5, 0)]
    by_name = {blank: "white", **dict(zip(others, itertools.cycle(palette)))}
    return [by_name[name] for name in names]


def _identity(material: Any) -> str:
    """Tables and functions can share a name and still differ."""
    if material_name(material).endswith(("table", "()")):
        return str(id(material))
    return ""


def _title(layer: Layer) -> str:
    """A label short enough to stand among the curves: a catalogue's material goes without its page."""
    if layer.name:
        return layer.name
    name = material_name(layer.material)
    if isinstance(layer.material, Catalogued):
        return name.partition("/")[0]
    return name
