"""Telling JAX's placeholders from numbers. JAX marks `jax.core` as legacy, so no other module imports it."""

from typing import Any

import jax
from jax.core import Tracer


def is_tracer(value: Any) -> bool:
    """Whether a value stands for a number under some transform: `jit`, `vmap` or a derivative."""
    return isinstance(value, Tracer)


def is_traced(tree: Any = ()) -> bool:
    """Whether a pytree holds a tracer, or the call is inside `jit`, where even an operation on a constant gives one."""
    return any(map(is_tracer, jax.tree.leaves(tree))) or is_tracer(jax.lax.stop_gradient(0.0))
