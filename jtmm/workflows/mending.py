"""Plain calls at the points where a compiled function is NaN.

A compiled solver keeps its first sampling of a beam, and gives NaN where that falls short of a value or of a slope.
Called plainly, or under a plain `grad` or `jacfwd`, the same solver refines the sampling or says what is wrong.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from jtmm.numerics.witness import note_sampling, witnessed

HIDDEN = (
    "The function solves for a beam inside a `jax.jit`, `jax.vmap` or `jax.lax` loop of its own, where the sampling "
    "cannot be refined. Remove that, or pass the solver a larger `samples=`."
)
ADVICE = (
    "If it solves for a beam with `samples=`, or inside a `jax.jit` of its own, the sampling cannot be refined: remove "
    "that, or give a larger `samples=`."
)
STILL_NAN = f"The function or its derivative is NaN in a plain call too. {ADVICE}"

_mending = ContextVar("mending", default=False)


def is_mending() -> bool:
    """Whether this code runs within a `Mender`'s plain call, whose warnings nobody sees."""
    return _mending.get()


def has_nan(tree: Any) -> bool:
    """Whether any array of a pytree holds a NaN."""
    return any(np.isnan(leaf).any() for leaf in jax.tree.leaves(tree))


def nan_rows(tree: Any) -> np.ndarray:
    """For arrays that share their first axis, the rows in which any holds a NaN."""
    leaves = jax.tree.leaves(tree)
    return np.flatnonzero(np.any([np.isnan(leaf).any(tuple(range(1, leaf.ndim))) for leaf in leaves], axis=0))


class Mender:
    """The plain calls of one function in one run of a workflow.

    Attributes:
        refinable: The function leaves the sampling of a beam to a solver. Otherwise its NaN has another cause, and no
            plain call is made.
        failures: For each point that could not be mended, in order, the cause.
        watch: Called after each plain call, to keep a progress bar alive.
    """

    def __init__(self) -> None:
        self.refinable = False
        self.failures: dict[Any, str] = {}
        self.watch: Callable[[], Any] = lambda: None
        self._hidden = False

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Learn whether the function that is traced in this block is `refinable`."""
        with witnessed() as witness:
            yield
        self.refinable = witness.refinable

    def attempt(self, point: Any, plain: Callable[[], Any], is_bad: Callable[[Any], Any] = has_nan) -> Any:
        """Like `call`, but a `ValueError`, such as a `SamplingError`, is a failure at this point and gives None."""
        try:
            return self.call(point, plain, is_bad)
        except ValueError as error:
            self.failures[point] = f"{type(error).__name__}: {error}"
            return None

    def call(self, point: Any, plain: Callable[[], Any], is_bad: Callable[[Any], Any] = has_nan) -> Any:
        """The arrays that `plain` returns, or None if it is no use to call it. `point` is a key for `failures`."""
        if not self.refinable:
            return None
        if self._hidden:
            self.failures[point] = HIDDEN
            return None
        with witnessed() as witness, quietly():
            found = jax.tree.map(np.asarray, plain())
        self.watch()
        if is_bad(found):
            self._hidden = not witness.refining  # That holds at every other point too.
            self.failures[point] = HIDDEN if self._hidden else STILL_NAN
        return found

    def vouch(self) -> None:
        """Tell an enclosing workflow that this one refines what it can, though it may have had no need to."""
        note_sampling((), refinable=self.refinable and not self._hidden)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Drop the warnings of plain calls. The compiled function gives none, and these would differ at every point."""
    token = _mending.set(True)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _mending.reset(token)


def unmended(menders: Iterable[Mender]) -> str:
    """The count of the points that could not be mended and the first cause, as sentences, or nothing."""
    failures = [mender.failures for mender in menders if mender.failures]
    if not failures:
        return ""
    count, cause = len(set().union(*failures)), next(iter(failures[0].values()))
    return f"{count} point{'s' * (count > 1)} could not be mended by a plain call. The first cause: {cause}"
