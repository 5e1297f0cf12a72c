"""The refusal of work that cannot fit in memory.

Linux grants an allocation that it cannot back, and kills the process once that is filled. So a size is checked first.
"""

import contextlib
import functools
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import jax

from jtmm.numerics.batches import device_in_use
from jtmm.numerics.context import holding
from jtmm.numerics.tracing import is_traced

SMALL = 2**24
"""Bytes that fit on any machine. Work below this is never checked, and so costs nothing more."""

IN_PARTS = "Take a part at a time, or use jtmm.sweep, which keeps only what its function returns."

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

_will_run = ContextVar("will_run", default=False)


class TooLarge(ValueError):
    """The work does not fit in memory."""


@functools.cache
def machine_memory() -> int:
    """The bytes that this process may use: the machine's, or fewer under the limit of a container or a batch job."""
    import psutil

    return min([psutil.virtual_memory().total, *_group_limits()])


def device_memory() -> int | None:
    """The bytes that JAX has on its accelerator. None for a CPU, and for a device that does not tell."""
    device = device_in_use()
    statistics = device.memory_stats()
    if device.platform == "cpu" or not statistics:
        return None
    return statistics.get("bytes_limit")


def require_on_machine(size: int, subject: str, remedy: str = IN_PARTS) -> None:
    """Raise unless NumPy has room for `size` bytes. `subject` says what needs them."""
    if size > SMALL and size > machine_memory():
        raise _refusal(size, subject, _machine_words(), remedy)


def require_on_device(size: int, subject: str, remedy: str = IN_PARTS) -> None:
    """The same for JAX. A call that is being traced passes, since it may be for its shapes or for another machine."""
    if size <= SMALL:
        return
    if is_traced() and not _will_run.get():
        return
    available = device_memory()
    if available is None:
        require_on_machine(size, subject, remedy)
    elif size > available:
        raise _refusal(size, subject, _device_words(), remedy)


@contextlib.contextmanager
def traced_to_run() -> Iterator[None]:
    """What is traced in this block will run here, so its sizes are checked as in a plain call."""
    with holding(_will_run, True):
        yield


@contextlib.contextmanager
def refusing_exhaustion(subject: str, remedy: str = IN_PARTS) -> Iterator[None]:
    """Turn an allocator's failure in this block into the same refusal.

    JAX may report its failure only when a result is awaited, so wait for a large one inside the block.
    """
    try:
        yield
    except MemoryError as error:
        raise _exhaustion(error, subject, _machine_words(), remedy) from error
    except (jax.errors.JaxRuntimeError, ValueError) as error:  # JAX raises either, depending on where it fails
        if isinstance(error, TooLarge):
            raise
        if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
            raise
        raise _exhaustion(error, subject, _device_words(), remedy) from error


def _refusal(size: int, subject: str, room: str, remedy: str) -> TooLarge:
    return TooLarge(f"{subject} needs about {_gigabytes(size)} of memory, but {room}. {remedy}")


def _exhaustion(error: Exception, subject: str, room: str, remedy: str) -> TooLarge:
    message = f"{subject} needs more memory than is free, and {room}. {remedy}"
    request = str(error).partition("\n")[0]
    if request:
        message += f" The allocator says: {request}"
    return TooLarge(message)


def _machine_words() -> str:
    return f"this machine has {_gigabytes(machine_memory())}"


def _device_words() -> str:
    available = device_memory()
    if available is None:
        return _machine_words()
    return f"the device has {_gigabytes(available)}"


def _gigabytes(size: int) -> str:
    if size >= 1e11:
        return f"{size / 1e9:,.0f} GB"
    return f"{size / 1e9:.3g} GB"


def _group_limits() -> list[int]:
    """The limits of the Linux control groups that hold this process, which psutil does not read."""
    limits = []
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            if not controllers:  # version 2
                limits.append(_text(_GROUPS / folder / "memory.max"))
            elif "memory" in controllers.split(","):
                limits.append(_text(_GROUPS / "memory" / folder / "memory.limit_in_bytes"))
    return [int(limit) for limit in limits if limit.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8").strip()
    except OSError:
        return ""
