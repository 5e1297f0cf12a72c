"""What jtmm tells the user while it runs: warnings, progress bars, and signs of life."""

import contextlib
import inspect
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import equinox as eqx

# Equinox's own frames lie between the user's line and a constructor of ours.
_LIBRARY = tuple(f"{Path(file).parent}{os.sep}" for file in (__file__, eqx.__file__))

INTERVAL = 15.0
"""Seconds before the first line of a heartbeat. Each wait is then half as long again, up to five minutes."""


def warn(message: str) -> None:
    """A `RuntimeWarning` at the line of the user's code that called the library."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_LIBRARY):
        frame = frame.f_back
        level += 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def progress_bar(progress: bool | None, total: int | None, unit: str) -> Any:
    """A tqdm bar on stderr. With `progress=None` it shows only where someone may watch: a terminal or a notebook."""
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, not {progress!r}.")
    from tqdm import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # With `miniters=0`, an update of zero redraws a stale bar, which keeps it alive during a long step.
    return tqdm(total=total, unit=unit, disable=not progress, leave=False, miniters=0)


@contextlib.contextmanager
def heartbeat(doing: str) -> Iterator[SimpleNamespace]:
    """While the block runs, log now and then that it still does. It may change `.doing` of what it is given.

    The lines go to the logger "jtmm" as warnings, which Python shows on stderr unless it is told otherwise.
    """
    status = SimpleNamespace(doing=doing)
    done = threading.Event()
    start = time.monotonic()

    def beat() -> None:
        wait = INTERVAL
        while not done.wait(wait):
            logging.getLogger("jtmm").warning("jtmm is still %s, after %.0f s.", status.doing, time.monotonic() - start)
            wait = min(1.5 * wait, 300)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield status
    finally:
        done.set()
        thread.join()  # so that no line comes after the answer
