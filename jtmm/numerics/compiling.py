"""When and how the library compiles the calls that it starts itself, and how many programs it keeps."""

import functools
import os
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jtmm.numerics.arrays import Function
from jtmm.numerics.tracing import is_traced

MOST_PROGRAMS = 32
"""Those that were used last are kept. One for a beam holds some hundreds of memory maps, and a process has 65,530."""

# By default XLA leaves half of an AVX-512 register unused, and copies the sweep's state in each layer. These options
# make a large batch up to twice as fast on a CPU, and change no result.
_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_copy_insertion_use_region_analysis": True}

_MOST_KINDS = 4096
_work_by_kind: dict[Hashable, float] = {}
_repaid: OrderedDict[Hashable, None] = OrderedDict()  # the kinds that are compiled, with the latest last


def repays_compiling(program: Hashable, arguments: Any, work: float) -> bool:
    """Count the `work` of a call in NumPy, and tell whether that of its kind has now passed the cost of compiling.

    Calls are of one kind if one compiled program would serve them. Work is in units of that cost, and is estimated from
    sizes and not measured by a clock, so that a run repeats. A kind whose program is dropped starts from nothing again.
    """
    kind = program, _shapes(arguments)
    if kind not in _repaid:
        if len(_work_by_kind) > _MOST_KINDS:
            _work_by_kind.clear()
        total = _work_by_kind.pop(kind, 0.0) + work
        if total <= 1:
            _work_by_kind[kind] = total
            return False
    _repaid[kind] = None
    _repaid.move_to_end(kind)
    if len(_repaid) > MOST_PROGRAMS:
        _repaid.popitem(last=False)
    return True


def is_repaid(program: Hashable, arguments: Any) -> bool:
    """Whether `repays_compiling` has said so of this kind of call."""
    return (program, _shapes(arguments)) in _repaid


def compiled(*, static: int = 0) -> Callable[[Function], Function]:
    """A decorator like `jax.jit`, for a function of which so many first arguments are `static`."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            arrays = arguments[static:]
            return _program(function, arguments[:static], _shapes(arrays), is_traced(arrays))(*arrays)

        return call

    return decorate


def _shapes(arguments: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(np.shape(leaf) for leaf in leaves)


@functools.lru_cache(maxsize=MOST_PROGRAMS)
def _program(function: Callable[..., Any], statics: tuple, shapes: Hashable, is_nested: bool) -> Callable[..., Any]:
    """A jitted function for these `shapes` alone. JAX frees its machine code when the cache lets go of it."""
    specialised = functools.partial(function, *statics)
    if is_nested:  # only an outermost `jit` may carry options
        return jax.jit(specialised)
    return jax.jit(specialised, compiler_options=compiler_options())


@functools.cache
def compiler_options() -> dict[str, Any]:
    """The options that the user's `XLA_FLAGS` leave open, or none if this release of XLA does not know them."""
    options = {name: value for name, value in _OPTIONS.items() if name not in os.environ.get("XLA_FLAGS", "")}
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
