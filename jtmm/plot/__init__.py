"""Figures, in the units that people use. Each function draws on `ax`, or on a new figure, and returns the axes.

Matplotlib is imported when the first figure is drawn.
"""

from jtmm.plot.curves import angle_scan, polar, spectrum
from jtmm.plot.directions import far_field
from jtmm.plot.emitters import budget, dissipation
from jtmm.plot.layers import field, field_map, index_profile, stack
from jtmm.plot.searches import fit, history
from jtmm.plot.style import COLOURS
from jtmm.plot.times import pulse

__all__ = [
    "COLOURS",
    "angle_scan",
    "budget",
    "dissipation",
    "far_field",
    "field",
    "field_map",
    "fit",
    "history",
    "index_profile",
    "polar",
    "pulse",
    "spectrum",
    "stack",
]
