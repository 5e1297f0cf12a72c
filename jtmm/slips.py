"""Warnings of numbers that are allowed, but far more likely a slip of units or of sign."""

import inspect
import os
import warnings
from pathlib import Path

import numpy as np

from jtmm.checks import Numbers, is_jax

_PACKAGE = f"{Path(__file__).parent}{os.sep}"


def warn(message: str) -> None:
    """A `RuntimeWarning` at the line of the user's code that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def unlikely(value: Numbers, limit: float, advice: str) -> Numbers:
    """`value`, with a warning if it is known and its size reaches `limit`. The advice may hold that size as `{0}`."""
    if (
        not is_jax(value)
        and limit <= (size := np.abs(value).max(initial=0) if value.ndim else abs(value.item())) < np.inf
    ):
        warn(f"An unlikely number: {advice.format(f'{size:g}')}")
    return value
