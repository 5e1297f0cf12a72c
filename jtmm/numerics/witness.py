"""What a workflow can learn of the solvers that a user's function calls."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from jtmm.numerics.context import holding


class Sampled(BaseException):
    """Ends a block that is `witnessed` until light is sampled. It is no `Exception`, so no user's code swallows it."""


@dataclass
class Witness:
    """A jitted function that JAX has traced before is not run, and so is missed."""

    until_sampled: bool = False
    solved: bool = False
    """Some solver was called."""
    seen: bool = False
    """Some solver could see its numbers, which `jit` and `vmap` prevent."""
    refinable: bool = False
    """Some count of samples or draws was left open, so a plain call may have a value where a traced one has none."""


_witnesses: ContextVar[tuple[Witness, ...]] = ContextVar("witnesses", default=())


@contextlib.contextmanager
def witnessed(*, until_sampled: bool = False) -> Iterator[Witness]:
    """A witness of the calls in this block. Blocks may nest, and each sees all that happens within it."""
    witness = Witness(until_sampled)
    with holding(_witnesses, (*_witnesses.get(), witness)):
        yield witness


def note_solver(*, is_seen: bool, refinable: bool, samples_light: bool = False) -> None:
    """Tell the witnesses of a call that checks its own result."""
    witnesses = _witnesses.get()
    for witness in witnesses:
        witness.solved = True
        witness.seen |= is_seen
        witness.refinable |= refinable
    if samples_light and witnesses and witnesses[-1].until_sampled:
        raise Sampled
