"""Lines of text, and the complaints that point into them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

Source = str | os.PathLike[str]

LARGEST = 100_000_000
"""The size in bytes past which a file is refused. A Mueller matrix at ten angles takes a tenth of it."""


class Line(NamedTuple):
    """A line of a file. The first has the number 1."""

    number: int
    text: str

    @property
    def bare(self) -> str:
        """The text without the quotes and the empty cells that a spreadsheet adds."""
        return self.text.replace('"', "").strip(" \t,;|")

    def __str__(self) -> str:
        return f"line {self.number}, {excerpt(self.text)},"


@contextmanager
def reading(path: Source) -> Iterator[list[str]]:
    """Put the file's name in front of each `ValueError`, and of each warning that is added to the yielded list."""
    name = os.fspath(path)
    remarks = []
    try:
        yield remarks
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for remark in remarks:
        warnings.warn(f"{name}: {remark}", stacklevel=4)


def numbered(texts: list[str], first: int = 1) -> list[Line]:
    """Texts as lines, which are counted from `first`."""
    return [Line(number, text) for number, text in enumerate(texts, first)]


def excerpt(text: str) -> str:
    """Text from a file, quoted and short enough for a message."""
    text = " ".join(text.split())
    if len(text) > 60:
        text = text[:59] + "…"
    return repr(text)
