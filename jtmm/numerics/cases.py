"""Rare cases that take much code, such as a wave that grazes in a layer.

A traced call has to compile them all. Under a plain `grad` the numbers can be seen, so NumPy solves the problem first
and notes which cases it meets. The program for the derivative then holds only those.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from jtmm.numerics.context import holding

Cases = frozenset[str]

_met: ContextVar[set[str] | None] = ContextVar("met", default=None)
_possible: ContextVar[Cases | None] = ContextVar("possible", default=None)


@contextlib.contextmanager
def noting_cases() -> Iterator[set[str]]:
    """The set of the cases that NumPy meets in this block."""
    met: set[str] = set()
    with holding(_met, met):
        yield met


def is_noting_cases() -> bool:
    """Whether this is within `noting_cases`, where the work has to be done in NumPy."""
    return _met.get() is not None


def note_case(case: str, is_met: Any) -> None:
    """Tell `noting_cases` whether NumPy has met a case."""
    met = _met.get()
    if met is not None and is_met:
        met.add(case)


@contextlib.contextmanager
def only_cases(cases: Cases | None) -> Iterator[None]:
    """Trace this block for just these cases, or with None for all. They must be a static argument of its `jit`."""
    with holding(_possible, cases), holding(_met, None):
        yield


def may_occur(case: str) -> bool:
    """Whether the code for a case is needed. Never ask within a function that is `traced_once`."""
    possible = _possible.get()
    return possible is None or case in possible
