"""Light in layered media: the linear and nonlinear transfer-matrix method, in JAX."""

import jax

from jtmm.materials.base import Birefringent
from jtmm.units import deg, mm, nm, um

# Optical phases need double precision. The switch is global, because JAX's context manager is silently ignored under
# a caller's `jit`.
jax.config.update("jax_enable_x64", True)

__all__ = ["Birefringent", "deg", "mm", "nm", "um"]
