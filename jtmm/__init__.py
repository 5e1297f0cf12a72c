"""Light in layered media: the linear and nonlinear transfer-matrix method, in JAX."""

import jax

from jtmm.checks import SamplingError
from jtmm.io.storage import load, save
from jtmm.materials.base import Birefringent
from jtmm.materials.catalogue import find_materials, material
from jtmm.materials.tabulated import Tabulated
from jtmm.model.chi2 import Chi2
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.profiles import Gaussian, HermiteGaussian, Tukey
from jtmm.model.sampled import Sampled
from jtmm.model.stack import Layer, Stack
from jtmm.solvers.linear import solve
from jtmm.solvers.modes import mode, modes
from jtmm.solvers.nonlinear import dfg, sfg, shg
from jtmm.units import deg, mm, nm, um
from jtmm.workflows.optimize import maximize, minimize
from jtmm.workflows.parameters import Parameter
from jtmm.workflows.robust import robust
from jtmm.workflows.sweep import sweep

# Optical phases need double precision. The switch is global, because JAX's context manager is silently ignored under
# a caller's `jit`.
jax.config.update("jax_enable_x64", True)

__all__ = [
    "Beam",
    "Birefringent",
    "Chi2",
    "Gaussian",
    "HermiteGaussian",
    "Layer",
    "Parameter",
    "PlaneWave",
    "Sampled",
    "SamplingError",
    "Stack",
    "Tabulated",
    "Tukey",
    "deg",
    "dfg",
    "find_materials",
    "load",
    "material",
    "maximize",
    "minimize",
    "mm",
    "mode",
    "modes",
    "nm",
    "robust",
    "save",
    "sfg",
    "shg",
    "solve",
    "sweep",
    "um",
]
