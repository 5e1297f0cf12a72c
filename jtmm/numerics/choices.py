"""Repeating the choices of one plain call in another, whose numbers differ by a hair.

A difference quotient needs that twice over. A finer sampling in one of its two calls would be a jump, and checking the
same sampling again would take most of its time.
"""

import contextlib
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from typing import Any

from jtmm.numerics.context import holding

Choices = list[tuple[Hashable, Any]]
"""What was computed, and the choice that was made for it, in the order of the calls."""

_noted: ContextVar[Choices | None] = ContextVar("noted", default=None)
_to_repeat: ContextVar[dict[Hashable, deque] | None] = ContextVar("to_repeat", default=None)


@contextlib.contextmanager
def noting_choices() -> Iterator[Choices]:
    """The choices that are made in this block."""
    choices: Choices = []
    with holding(_noted, choices):
        yield choices


def note_choice(subject: Hashable, choice: Any) -> None:
    """Tell `noting_choices` of a choice that was checked."""
    choices = _noted.get()
    if choices is not None:
        choices.append((subject, choice))


@contextlib.contextmanager
def repeating(choices: Choices) -> Iterator[None]:
    """Let the calls in this block take these choices again, unchecked."""
    by_subject = defaultdict(deque)
    for subject, choice in choices:
        by_subject[subject].append(choice)
    with holding(_to_repeat, by_subject):
        yield


def repeated_choice(subject: Hashable) -> Any:
    """The next choice to repeat for a subject, or None if it has to be made anew."""
    by_subject = _to_repeat.get()
    if by_subject is None or not by_subject[subject]:
        return None
    return by_subject[subject].popleft()
