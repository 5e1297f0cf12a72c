"""The finished blocks of a sweep, in a folder. `docs/batches.md` gives the format."""

import functools
import hashlib
import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtmm.files import write_atomically
from jtmm.workflows.sweeping.grid import Grid

VERSION = 1

Block = tuple[int, list[np.ndarray]]
"""The number of a block's first point, and each result at its points."""


class Checkpoint:
    """Each block's file says which sweep it belongs to, so the loss of one file costs that block alone.

    Attributes:
        foreign: Some blocks were written by another release, whose programs differ from ours even for the same
            function. Only their values can tell whether they belong to this sweep.
    """

    def __init__(self, folder: Path, grid: Grid, axes: Mapping[str, np.ndarray]) -> None:
        self.folder = folder
        self.foreign = False
        self._outputs = len(grid.outputs)
        results = [(str(output.dtype), output.shape) for output in grid.outputs]
        self._identity = {
            "axes": fingerprint(list(axes.items())),
            "results": repr((grid.names, results)),
            "function": str(grid.digest),
            "release": _release(),
        }

    def refusal(self, reason: str) -> ValueError:
        """The error for a folder that cannot serve this sweep."""
        return ValueError(
            f"the checkpoint {str(self.folder)!r} {reason}, and was left as it is. Give another path, or delete it."
        )

    def blocks(self) -> Iterator[Block]:
        """The stored blocks. One that is torn or damaged is passed over, and so is computed again."""
        if self.folder.exists() and not self.folder.is_dir():
            raise self.refusal("is a file, where a sweep keeps a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(self.folder.glob("block-*.npz")):
            stored = _members(path.read_bytes())
            results = [f"result{number}" for number in range(self._outputs)]
            if self._belongs(stored) and stored.keys() >= {"start", *results}:
                yield int(stored["start"]), [stored[name] for name in results]

    def write(self, start: int, results: list[np.ndarray]) -> None:
        """Store one block."""
        content = io.BytesIO()
        arrays = {f"result{number}": array for number, array in enumerate(results)}
        np.savez(content, version=VERSION, start=start, **self._identity, **arrays)  # pyright: ignore[reportArgumentType]
        write_atomically(self.folder / f"block-{start:015d}.npz", content.getvalue())

    def _belongs(self, stored: Mapping[str, np.ndarray]) -> bool:
        """Whether a file says that it is a block of this sweep. Raise if it says that it is something else."""
        if stored and not stored.keys() & {"version", *self._identity}:
            raise self.refusal("holds files that no sweep wrote")
        if stored.get("version", VERSION) > VERSION:
            raise self.refusal(f"has the format version {stored['version']}, which needs a newer jtmm")
        if not stored.keys() >= {"version", *self._identity}:
            return False
        differs = {key for key, value in self._identity.items() if stored[key] != value}
        if "axes" in differs:
            raise self.refusal("belongs to a sweep over other axes")
        if "results" in differs or differs == {"function"}:
            raise self.refusal("belongs to a sweep of another function")
        self.foreign |= "release" in differs
        return True


def _members(content: bytes) -> dict[str, np.ndarray]:
    """The arrays in a file, or none if it is damaged. Damage to its directory may also just hide some of them."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:  # Reading a member checks its CRC.
            return {name[:-4]: np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()}
    except MemoryError:
        raise
    except Exception:  # A flipped bit can select any of zipfile's decoders, each with errors of its own.
        return {}


def fingerprint(item: Any) -> str:
    """A digest of arrays and text in lists. Stored blocks hold that of their axes, so it must never change."""
    return hashlib.sha256(b"".join(part + b"|" for part in _parts(item))).hexdigest()


def _parts(item: Any) -> Iterator[bytes]:
    if isinstance(item, tuple | list):
        yield b"(%d" % len(item)
        for part in item:
            yield from _parts(part)
    elif isinstance(item, np.ndarray):
        yield f"{item.dtype.str}{item.shape}".encode() + item.tobytes()
    else:
        yield repr(item).encode()


@functools.cache
def _release() -> str:
    """A digest of all that shapes a program, but for the user's function. A version number may outlast the code."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    machine = jax.default_backend(), repr(np.show_config("dicts")["SIMD Extensions"])  # they move the last digits
    return fingerprint([jax.__version__, np.__version__, machine, [path.read_bytes() for path in sources]])
