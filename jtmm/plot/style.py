"""What all figures share."""

from typing import Any

import numpy as np

Axes = Any
"""Matplotlib's, which is not imported until it is needed. As an argument, None asks for a new figure."""

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
"""The colours of successive curves: those of Okabe and Ito, which colour-blind readers can tell apart."""

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of a text that a user gave, in which a dollar sign is a dollar sign."""


def axes(ax: Axes, **options: Any) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4.2), layout="constrained", subplot_kw=options)[1]


def next_colour(ax: Axes) -> str:
    """The colour for one more curve on these axes."""
    return COLOURS[sum(line.get_color() in COLOURS for line in ax.lines) % len(COLOURS)]


def legend(ax: Axes, **options: Any) -> None:
    """List the named curves, if there are any. Matplotlib's own names for the others begin with `_child`."""
    lines = [line for line in ax.lines if not line.get_label().startswith(("_child", "_nolegend_"))]
    if lines:
        for text, line in zip(ax.legend(lines, ["."] * len(lines), **options).get_texts(), lines, strict=True):
            text.set(text=line.get_label(), **PLAIN)


def row(values: Any, name: str, length: int | None = None) -> np.ndarray:
    """Real values along one axis, of this length if one is given."""
    array = np.asarray(values)
    if array.ndim != 1 or np.iscomplexobj(array) or length not in (None, len(array)):
        if length is None:
            wanted = "one axis"
        else:
            wanted = f"the shape ({length},)"
        raise ValueError(f"{name} is {array.dtype} with the shape {array.shape}; give real numbers with {wanted}.")
    return array
