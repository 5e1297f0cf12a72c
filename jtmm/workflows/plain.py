"""Plain calls of a user's function, one point at a time.

A compiled solver gives NaN where its first sampling of a beam falls short, and where it refuses its input. Called
plainly, it refines the sampling or says what is wrong.
"""

import contextlib
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jtmm.numerics.choices import Choices, noting_choices, repeating
from jtmm.numerics.witness import Witness, witnessed
from jtmm.workflows.parameters import Box

ADVICE = (
    "If it solves for a beam with `samples=`, or inside a `jax.jit` of its own, the sampling cannot be refined: remove "
    "that, or give a larger `samples=`."
)
STILL_NAN = f"The function or its derivative is NaN in a plain call too. {ADVICE}"
HIDDEN = (
    "The function calls jtmm inside a `jax.jit`, `jax.vmap` or `jax.lax` loop of its own. There a solver can neither "
    "refine its sampling nor say why it refuses, as it does light that is too `strong`. Remove that. For a beam a "
    "larger `samples=` may do instead, and for `robust` more `draws=`."
)

_EXPLAINED = 5  # the most calls that are made only to learn why a function is NaN
_SUSPECTS = 512  # the last points with a NaN, which are kept for that
_REMEMBERED = 256  # the last places, whose sampling is kept
_CAUSES = 3  # that one message gives


def has_nan(tree: Any) -> bool:
    """Whether any array of a pytree holds a NaN."""
    return any(np.isnan(leaf).any() for leaf in jax.tree.leaves(tree))


def nan_rows(tree: Any) -> np.ndarray:
    """For arrays that share their first axis, the rows in which any holds a NaN."""
    by_leaf = [np.isnan(leaf).any(tuple(range(1, leaf.ndim))) for leaf in jax.tree.leaves(tree)]
    return np.flatnonzero(np.any(by_leaf, axis=0))


class PlainCalls:
    """The plain calls of one function in one run of a workflow.

    Args:
        function: It takes a place, which is a flat vector of the user's arguments, and returns arrays.
        solvers: What is known of the solvers that it calls.
        is_bad: Whether its arrays hold a NaN that matters.

    Attributes:
        refinable: Whether a plain call may have a value where the compiled function has none.
        failures: For each place that has no value for a known cause, that cause.
        watch: Called after each plain call, to keep a progress bar alive.
    """

    def __init__(
        self, function: Callable[[np.ndarray], Any], solvers: Witness, is_bad: Callable[[Any], bool] = has_nan
    ) -> None:
        self._function = function
        self._calls_solvers = solvers.solved
        self._is_bad = is_bad
        self._suspects: deque[np.ndarray] = deque(maxlen=_SUSPECTS)
        self._choices: dict[bytes, Choices] = {}
        self.refinable = solvers.refinable
        self.failures: dict[bytes, str] = {}
        self.watch: Callable[[], Any] = lambda: None

    def at(self, place: np.ndarray, derivative: Callable[[np.ndarray], Any] | None = None) -> Any:
        """The function's arrays in NumPy, or those of its `derivative`. None if it raises a `ValueError`."""
        try:
            with witnessed() as solvers, noting_choices() as choices, quietly():
                arrays = jax.tree.map(np.asarray, (derivative or self._function)(place))
        except ValueError as error:
            self.failures[place.tobytes()] = f"{type(error).__name__}: {error}"
            return None
        finally:
            self.watch()
        if choices:
            self._remember(place, choices)
        if not self._is_bad(arrays):
            return arrays
        if self._calls_solvers and not solvers.seen:
            self.failures[place.tobytes()] = HIDDEN
            self.refinable = False  # that holds at every other place too
        elif self.refinable:
            self.failures[place.tobytes()] = STILL_NAN
        return arrays

    def _remember(self, place: np.ndarray, choices: Choices) -> None:
        self._choices[place.tobytes()] = choices
        if len(self._choices) > _REMEMBERED:
            del self._choices[next(iter(self._choices))]

    def near(self, place: np.ndarray) -> Callable[[np.ndarray], Any]:
        """`at`, for places right beside this one. Its solvers repeat the sampling that they chose here."""
        if place.tobytes() not in self._choices and self.refinable:
            self.at(place)
        choices = self._choices.get(place.tobytes(), [])

        def at(nearby: np.ndarray) -> Any:
            with repeating(choices):
                return self.at(nearby)

        return at

    def mended(self, place: np.ndarray, compiled: Any, derivative: Callable[[np.ndarray], Any] | None = None) -> Any:
        """The arrays that were `compiled`, or those of a plain call if that may cure a NaN in them."""
        if not self.refinable or not self._is_bad(compiled) or place.tobytes() in self.failures:
            return compiled
        arrays = self.at(place, derivative)
        if arrays is None:
            return compiled
        return arrays

    def suspect(self, places: np.ndarray) -> None:
        """Note places, one in each row, where the compiled function is NaN."""
        self._suspects.extend(places)

    def explain(self, near: np.ndarray | None = None) -> None:
        """Learn why the function is NaN at a few of the suspects, and at the one that is closest to `near`.

        A NaN of the user's own making raises nothing, and is no failure.
        """
        if not self._suspects:
            return
        suspects = np.array(self._suspects)
        self._suspects.clear()
        rows = np.linspace(0, len(suspects) - 1, _EXPLAINED - 1).astype(int).tolist()
        if near is not None:
            ranges = np.ptp(np.vstack([suspects, near]), axis=0)
            distances = np.linalg.norm((suspects - near) / np.where(ranges > 0, ranges, 1), axis=1)
            rows.insert(0, int(distances.argmin()))
        for row in dict.fromkeys(rows):
            if suspects[row].tobytes() not in self.failures and HIDDEN not in self.failures.values():
                self.at(suspects[row])


def first_call(function: Callable[[np.ndarray], Any], box: Box) -> tuple[np.ndarray | None, Witness]:
    """A function's value at the box's `trial_vector`, and what that shows of its solvers.

    If a solver refuses that point, a few others are tried. The value is None if none of them has one.
    """
    points = np.random.default_rng(0).random((_EXPLAINED, box.size))
    with witnessed() as solvers:
        for vector in (box.trial_vector, *box.vector(points)):
            with contextlib.suppress(ValueError):
                return np.asarray(function(vector)), solvers
    return None, solvers


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Drop the warnings of plain calls, which would differ at every point."""
    with warnings.catch_warnings(action="ignore"):
        yield


def causes(failures: Iterable[str]) -> str:
    """The first few causes that differ in more than their numbers."""
    kinds: dict[str, str] = {}
    for cause in failures:
        kinds.setdefault(re.sub(r"[-+]?\d[\d.e+-]*", "", cause), cause)
    return " Another cause: ".join(list(kinds.values())[:_CAUSES])


def explained(functions: Sequence[PlainCalls], otherwise: str = "") -> str:
    """`failed`, after the causes of any NaN were sought. `otherwise` is the advice if none is known."""
    for function in functions:
        function.explain()
    if not any(function.failures for function in functions):
        return otherwise
    return failed(functions)


def failed(functions: Iterable[PlainCalls]) -> str:
    """The count of the points at which a plain call failed and their causes, as sentences, or nothing."""
    failures: dict[bytes, str] = {}
    for function in functions:
        failures |= function.failures
    if not failures:
        return ""
    points = f"{len(failures)} points"
    if len(failures) == 1:
        points = "1 point"
    return f"a plain call failed at {points}. The first cause: {causes(failures.values())}"
