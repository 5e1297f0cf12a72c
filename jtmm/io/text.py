"""A file's bytes as lines of text, and the complaints that point into it."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

Source = str | os.PathLike[str]

LARGEST = 100_000_000
"""The size in bytes past which a file is refused. A Mueller matrix at ten angles takes a tenth of it."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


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


def read_lines(path: Source) -> list[str]:
    """The lines of a text file in UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    with open(path, "rb") as file:
        content = file.read(LARGEST + 1) if os.fstat(file.fileno()).st_size <= LARGEST else None
    if content is None or len(content) > LARGEST:
        raise ValueError(f"the file is over {LARGEST // 10**6} MB, far more than an instrument exports. Split it.")
    text = _decode(content).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text or content.startswith((b"PK\x03\x04", b"%PDF")):
        raise ValueError("the file is not text. Export it from its program as text or CSV.")
    return re.split(r"\r{0,2}\n|\r", text)


def _decode(content: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and max(even, odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"the file is broken {encoding} at byte {error.start}. Save it again.") from None
        return content.decode("cp1252", "replace")


def excerpt(text: str) -> str:
    """Text from a file, quoted and short enough for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:59] + "…")
