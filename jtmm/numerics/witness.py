"""Whether a function calls a solver that chooses its own sampling, and so could refine it in a plain call."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from jtmm.numerics.checks import is_visible
from jtmm.numerics.compiling import is_traced


@dataclass
class Witness:
    """What the solvers were asked for. A jitted function that JAX has traced before is not run, and so is missed."""

    refinable: bool = False
    """Some solver was left to choose its sampling."""
    refining: bool = False
    """Some such solver could see its numbers, which `jit` and `vmap` prevent."""


_witnesses: ContextVar[tuple[Witness, ...]] = ContextVar("witnesses", default=())


@contextlib.contextmanager
def witnessed() -> Iterator[Witness]:
    """A witness of the calls in this block. Blocks may nest, and each sees all that happens within it."""
    witness = Witness()
    token = _witnesses.set((*_witnesses.get(), witness))
    try:
        yield witness
    finally:
        _witnesses.reset(token)


def note_sampling(numbers: Any, *, refinable: bool) -> None:
    """Tell the witnesses that light is sampled for this pytree of numbers."""
    for witness in _witnesses.get() if refinable else ():
        witness.refinable = True
        witness.refining = witness.refining or (not is_traced() and is_visible(numbers))
