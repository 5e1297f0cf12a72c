"""`jax.jit` for the calls that the library itself starts, with the compiler settings that suit its kernels."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import find_top_trace, take_current_trace

# XLA leaves half of an AVX-512 register unused unless it is told otherwise. Other devices ignore the setting.
_WIDE = {"xla_cpu_prefer_vector_width": 512}


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """`jax.jit(function, **options)`. Only the outermost `jit` may carry settings, so a traced call goes without."""
    nested = jax.jit(function, **options)
    outermost = functools.cache(lambda: jax.jit(function, compiler_options=_settings(), **options))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (outermost() if is_plain() else nested)(*arguments)

    return call


def is_plain() -> bool:
    """Whether this call is under no transformation of JAX."""
    current = find_top_trace(())
    with take_current_trace():
        return current is find_top_trace(())


@functools.cache
def _settings() -> dict[str, Any]:
    """`_WIDE`, if this release of XLA knows it."""
    try:
        jax.jit(lambda: (), compiler_options=_WIDE).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return _WIDE
