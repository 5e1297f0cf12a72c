"""The finished blocks of a sweep, in a folder. `docs/batches.md` gives the format."""

import functools
import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import numpy as np

from jtmm.files import write_atomically
from jtmm.workflows.sweeping.grid import Grid
from jtmm.workflows.tracing import fingerprint

VERSION = 1

Block = tuple[int, list[np.ndarray]]
"""The number of a block's first point, and each result at its points."""


class Checkpoint:
    """Each block's file says which sweep it belongs to, so the loss of one file costs that block alone.

    Attributes:
        unproven: Some blocks were written by another release, whose traces differ from ours even for the same
            function. Only their values can tell whether they belong to this sweep.
    """

    def __init__(self, folder: Path, grid: Grid, axes: Mapping[str, np.ndarray]) -> None:
        self.folder, self.unproven = folder, False
        self._outputs = len(grid.outputs)
        results = [(str(output.dtype), output.shape) for output in grid.outputs]
        self._identity = {
            "axes": fingerprint(list(axes.items())),
            "results": repr((grid.names, results)),
            "function": grid.fingerprint,
            "release": _release(),
        }

    def refusal(self, reason: str) -> ValueError:
        """The error for a folder that cannot serve this sweep."""
        return ValueError(
            f"the checkpoint {str(self.folder)!r} {reason}, and was left as it is. Give another path, or delete it."
        )

    def blocks(self) -> Iterator[Block]:
        """The stored blocks. One that is torn is passed over, and so is computed again."""
        if self.folder.exists() and not self.folder.is_dir():
            raise self.refusal("is a file, where a sweep keeps a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(self.folder.glob("block-*.npz")):
            content = io.BytesIO(path.read_bytes())
            try:
                with zipfile.ZipFile(content) as archive:  # reading a member checks its CRC
                    stored = {name[:-4]: np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()}
            except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
                continue
            self._check(stored)
            yield int(stored["start"]), [stored[f"result{number}"] for number in range(self._outputs)]

    def write(self, start: int, results: list[np.ndarray]) -> None:
        """Store one block."""
        content, arrays = io.BytesIO(), {f"result{number}": array for number, array in enumerate(results)}
        np.savez(content, allow_pickle=False, version=VERSION, start=start, **self._identity, **arrays)
        write_atomically(self.folder / f"block-{start:015d}.npz", content.getvalue())

    def _check(self, stored: Mapping[str, np.ndarray]) -> None:
        if "version" not in stored:
            raise self.refusal("holds files that no sweep wrote")
        if stored["version"] > VERSION:
            raise self.refusal(f"has the format version {stored['version']}, which needs a newer jtmm")
        differs = {key for key, value in self._identity.items() if stored[key] != value}
        if "axes" in differs:
            raise self.refusal("belongs to a sweep over other axes")
        if "results" in differs or differs == {"function"}:
            raise self.refusal("belongs to a sweep of another function")
        self.unproven |= "function" in differs


@functools.cache
def _release() -> str:
    """A digest of all that shapes a trace, but for the user's function. A version number may outlast the code."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    machine = jax.default_backend(), repr(np.show_config("dicts")["SIMD Extensions"])  # they move the last digits
    return fingerprint([jax.__version__, np.__version__, machine, [path.read_bytes() for path in sources]])
