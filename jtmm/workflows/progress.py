"""Progress bars."""

import sys
from typing import Any


def progress_bar(progress: bool | None, total: int, unit: str) -> Any:
    """A tqdm bar on stderr. With `progress=None` it shows only where someone may watch: a terminal or a notebook."""
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, not {progress!r}.")
    from tqdm import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # With `miniters=0`, an update of zero redraws a stale bar, which keeps it alive during a long step.
    return tqdm(total=total, unit=unit, disable=not progress, leave=False, miniters=0)
