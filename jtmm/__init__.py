"""Light in layered media: the linear and nonlinear transfer-matrix method, in JAX."""

import jax

from jtmm import plot
from jtmm.io.constants import read_material
from jtmm.io.ellipsometry import read_ellipsometry
from jtmm.io.storage import load, save
from jtmm.io.table import read_table
from jtmm.materials.anisotropic import Anisotropic
from jtmm.materials.bands import CodyLorentz, GaussianOscillator, TaucLorentz
from jtmm.materials.base import Birefringent
from jtmm.materials.catalogue import find_materials, material
from jtmm.materials.conductivity import Monolayer
from jtmm.materials.graded import Graded
from jtmm.materials.graphene import Graphene
from jtmm.materials.mixtures import Bruggeman, MaxwellGarnett
from jtmm.materials.models import Cauchy, Drude, Lorentz, Sellmeier
from jtmm.materials.tabulated import Tabulated
from jtmm.model.chi2 import Chi2
from jtmm.model.crystal import crystal
from jtmm.model.dipole import Dipole
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.objective import Objective
from jtmm.model.profiles import Gaussian, HermiteGaussian, Tukey
from jtmm.model.pulse import Pulse
from jtmm.model.sampled import Sampled
from jtmm.model.stack import Layer, Stack
from jtmm.numerics.checks import SamplingError
from jtmm.solvers.ellipsometry import ellipsometry
from jtmm.solvers.emitters import emit
from jtmm.solvers.linear import solve
from jtmm.solvers.modes import mode, modes
from jtmm.solvers.nonlinear import dfg, sfg, shg, thg
from jtmm.solvers.photon_pairs import spdc
from jtmm.units import deg, mm, nm, um
from jtmm.workflows.fitting.fit import fit
from jtmm.workflows.parameters import Parameter
from jtmm.workflows.robust import robust
from jtmm.workflows.search.optimize import maximize, minimize
from jtmm.workflows.sweeping.sweep import sweep
from jtmm.workflows.synthesis.synthesize import synthesize

# Optical phases need double precision. The switch is global, because JAX's context manager is silently ignored under
# a caller's `jit`.
jax.config.update("jax_enable_x64", True)

__all__ = [
    "Anisotropic",
    "Beam",
    "Birefringent",
    "Bruggeman",
    "Cauchy",
    "Chi2",
    "CodyLorentz",
    "Dipole",
    "Drude",
    "Gaussian",
    "GaussianOscillator",
    "Graded",
    "Graphene",
    "HermiteGaussian",
    "Layer",
    "Lorentz",
    "MaxwellGarnett",
    "Monolayer",
    "Objective",
    "Parameter",
    "PlaneWave",
    "Pulse",
    "Sampled",
    "SamplingError",
    "Sellmeier",
    "Stack",
    "Tabulated",
    "TaucLorentz",
    "Tukey",
    "crystal",
    "deg",
    "dfg",
    "ellipsometry",
    "emit",
    "find_materials",
    "fit",
    "load",
    "material",
    "maximize",
    "minimize",
    "mm",
    "mode",
    "modes",
    "nm",
    "plot",
    "read_ellipsometry",
    "read_material",
    "read_table",
    "robust",
    "save",
    "sfg",
    "shg",
    "solve",
    "spdc",
    "sweep",
    "synthesize",
    "thg",
    "um",
]
