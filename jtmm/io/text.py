"""A file's bytes as lines of text, and the complaints that point into it."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

Source = str | os.PathLike[str]

LARGEST = 100_000_000
"""The size in bytes past which a file is refused. A Mueller matrix at ten angles takes a tenth of it."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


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
    name, remarks = os.fspath(path), []
    try:
        yield remarks
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for remark in remarks:
        warnings.warn(f"{name}: {remark}", stacklevel=4)


def read_lines(path: Source) -> list[Line]:
    """The lines of a text file, with any kind of line end, and without the NUL that some programs pad them with."""
    import charset_normalizer

    with open(path, "rb") as file:
        content = file.read(LARGEST + 1) if os.fstat(file.fileno()).st_size <= LARGEST else None
    if content is None or len(content) > LARGEST:
        raise ValueError(f"the file is over {LARGEST // 10**6} MB, far more than an instrument exports. Split it.")
    text = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS).best()
    if text is None:
        raise ValueError("the file is not text in UTF-8, UTF-16 or Windows-1252. Export it as text or CSV, in UTF-8.")
    return numbered([line.strip("\0\x1a\ufeff") for line in re.split(r"\r{0,2}\n|\r", str(text))])


def numbered(texts: list[str], first: int = 1) -> list[Line]:
    """Texts as lines, which are counted from `first`."""
    return [Line(number, text) for number, text in enumerate(texts, first)]


def excerpt(text: str) -> str:
    """Text from a file, quoted and short enough for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:59] + "…")
