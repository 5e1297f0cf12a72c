"""`sweep`: a function on the outer product of named axes."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtmm.notices import progress_bar, warn
from jtmm.numerics.checks import as_complex, dimensions, peek
from jtmm.workflows.plain import ADVICE, causes, has_nan, nan_rows
from jtmm.workflows.sweeping import cluster
from jtmm.workflows.sweeping.checkpoint import Checkpoint, fingerprint
from jtmm.workflows.sweeping.grid import Grid

_CHECKPOINTED_BLOCKS = 32  # at the least, however cheap the function looks
_PROOF = 256  # the fewest points that are computed again if values alone have to prove a checkpoint
_CHECK = 8  # and the points that are computed again if its digest proves it too
_SUSPECTS = 64  # of the failed ones among those counted at a time, from which a few get a plain call
_COUNTED = 2**22  # points at a time


def sweep(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Any:
    """Evaluate `function` at every combination of the axes' values, in bounded memory and on every device.

    Where the first sampling of a beam falls short, it calls `function` plainly, so that the solver refines.

    After `jax.distributed.initialize`, call it in every process: they share the work, and each gets the whole result.

    Args:
        function: Takes one value of each axis, as keywords, and works under `jax.jit` and `jax.vmap`. It returns a
            number, an array, or a dict of them.
        axes: A 1-D array for each keyword, in the order of the result's dimensions.
        checkpoint: A folder that keeps each finished block, so that the same call resumes after a crash.
        progress: Whether to show a bar. By default it shows on a terminal or in a notebook.

    Returns:
        An `xarray.DataArray`, or a `Dataset` for a dict, shaped (*axes, *result). `.attrs["failed"]` counts the points
        at which a result is still NaN, and a warning says why, as for light that is too strong.

    Raises:
        ValueError: The checkpoint belongs to another function or to other axes, or there are over 2³⁴ results, or
            more than fit in memory.
    """
    axes = _checked(axes)
    least_blocks = 1
    if checkpoint is not None:
        least_blocks = _CHECKPOINTED_BLOCKS
    grid = Grid(function, axes, least_blocks)
    if grid.names is not None and (clash := set(axes) & set(grid.names)):
        raise ValueError(f"function returns {clash.pop()!r}, which is also the name of an axis; rename one of them.")
    cluster.require_same(fingerprint([grid.digest, grid.names, list(axes.items()), checkpoint is None]))
    grid.is_refinable = bool(cluster.from_first(np.array(grid.is_refinable)))  # All have to take one path.
    results = [np.empty((grid.size, *output.shape), output.dtype) for output in grid.outputs]
    store = None
    done = []
    unrefined = []
    if checkpoint is not None:
        store = Checkpoint(Path(checkpoint), grid, axes)
        done, unrefined = _resume(store, grid, results)
    gaps = list(_gaps(done, grid.size))
    is_first_process = jax.process_index() == 0
    if not is_first_process:
        progress = False
    with progress_bar(progress, grid.size, "point") as bar:

        def finish(start: int, block: list[np.ndarray]) -> None:
            block = _mended(grid, np.arange(start, start + len(block[0])), block, bar.update)
            _place(results, start, block)
            if store is not None and is_first_process:
                store.write(start, block)

        bar.update(grid.size - sum(map(len, gaps + unrefined)))
        for gap in gaps:
            for start in gap[:: grid.block]:
                finish(start, grid.at(np.arange(start, min(start + grid.block, gap.stop))))
        for part in unrefined:
            finish(part.start, [result[part.start : part.stop] for result in results])
    return _labelled(grid, axes, results, _report_failures(grid, axes, results))


def _checked(axes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    if not isinstance(axes, Mapping) or not axes or not all(isinstance(name, str) for name in axes):
        raise TypeError(f"axes is {axes!r}; give a dict of 1-D arrays by name, such as {{'angle': np.linspace(0, 1)}}.")
    for name, values in axes.items():
        if dimensions(values):
            values = np.asarray(values)
        numbers = peek(as_complex(values, f"the axis {name!r}"))
        if numbers is None:
            raise TypeError(f"the axis {name!r} is traced by jit or vmap; call sweep outside them.")
        if numbers.ndim != 1 or not numbers.size:
            raise ValueError(
                f"the axis {name!r} has the shape {numbers.shape}; give a 1-D array that is not empty. "
                "To hold a value fixed, pass it to the function with functools.partial."
            )
    return {name: np.array(values) for name, values in axes.items()}


def _place(results: list[np.ndarray], start: int, block: list[np.ndarray]) -> range:
    for result, part in zip(results, block, strict=True):
        result[start : start + len(part)] = part
    return range(start, start + len(block[0]))


def _mended(
    grid: Grid, points: np.ndarray, block: list[np.ndarray], advance: Callable[[int], Any] = lambda count: None
) -> list[np.ndarray]:
    """The results at these points, with those of a plain call for each that has a NaN. `advance` counts the points."""
    rows = np.arange(0)
    if grid.is_refinable:
        rows = nan_rows(block)
    advance(len(points) - len(rows))
    if not len(rows):
        return block
    parts = [part[rows] for part in block]
    places = grid.places(points[rows])
    share = cluster.own_share(len(rows))
    for row in share:
        values = grid.plain.mended(places[row], [part[row] for part in parts])
        for part, value in zip(parts, values, strict=True):
            part[row] = value
        advance(1)
    block = [np.array(part) for part in block]
    for part, values in zip(block, cluster.pooled(parts), strict=True):
        part[rows] = values
    advance(len(rows) - len(share))
    return block


def _resume(store: Checkpoint, grid: Grid, results: list[np.ndarray]) -> tuple[list[range], list[range]]:
    """Fill in the stored results. Return the ranges of their points, and those with a NaN that may yet be mended."""
    done = [_place(results, *block) for block in cluster.relayed(store.blocks(), grid.outputs)]
    foreign = bool(cluster.from_first(np.array(store.foreign)))
    if not done:
        return [], []
    count = _CHECK
    if foreign or grid.digest is None:
        count = max(grid.block, _PROOF)
    points, again = _computed_again(grid, results, _some_points(done, count))
    rtol = 1e-9
    origin = "belongs to a sweep of another function"
    if foreign:
        rtol = 1e-4
        origin = "was written by another release"
    if not all(_agree(result[points], fresh, rtol) for result, fresh in zip(results, again, strict=True)):
        raise store.refusal(f"{origin}, with values that this function does not give")
    if not (foreign and grid.is_refinable):  # This release has tried every NaN that it stored.
        return done, []
    return done, [part for part in done if has_nan([result[part.start : part.stop] for result in results])]


def _some_points(done: list[range], count: int) -> np.ndarray:
    """Up to so many random points of these ranges. Evenly spaced ones might all share one value of an axis."""
    ends = np.cumsum([len(part) for part in done])
    random = np.random.default_rng(int(ends[-1]))  # so that every process takes the same ones
    places = np.sort(random.choice(ends[-1], min(count, ends[-1]), replace=False))
    return places + (np.array([part.stop for part in done]) - ends)[ends.searchsorted(places, "right")]


def _computed_again(grid: Grid, results: list[np.ndarray], points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Those of the points that can prove the stored `results`, and what the function gives there now."""
    parts = [grid.at(some) for some in np.array_split(points, math.ceil(len(points) / grid.block))]
    again = [np.concatenate(part) for part in zip(*parts, strict=True)]
    if not grid.is_refinable:
        return points, again
    # A stored NaN may have a value by now, and so proves nothing. Of the costly points, a few are enough.
    holes = nan_rows([result[points] for result in results])
    costly = np.setdiff1d(nan_rows(again), holes)
    kept = np.setdiff1d(np.arange(len(points)), [*holes, *costly[_CHECK:]])
    return points[kept], _mended(grid, points[kept], [part[kept] for part in again])


def _agree(stored: np.ndarray, fresh: np.ndarray, rtol: float) -> bool:
    floor = 1e-12 * np.abs(fresh[np.isfinite(fresh)]).max(initial=0)
    return np.allclose(stored, fresh, rtol=rtol, atol=floor, equal_nan=True)


def _gaps(done: list[range], size: int) -> Iterator[range]:
    reached = 0
    for part in [*sorted(done, key=lambda part: part.start), range(size, size)]:
        if part.start > reached:
            yield range(reached, part.start)
        reached = max(reached, part.stop)


def _report_failures(grid: Grid, axes: Mapping[str, np.ndarray], results: list[np.ndarray]) -> int:
    count = 0
    first = None
    for start in range(0, grid.size, _COUNTED):
        failed = nan_rows([result[start : start + _COUNTED] for result in results])
        if first is None and len(failed):
            first = start + int(failed[0])
        count += len(failed)
        if len(failed):
            spread = np.linspace(0, len(failed) - 1, _SUSPECTS).astype(int)
            grid.plain.suspect(grid.places(start + failed[np.unique(spread)]))
    if first is not None:
        indices = zip(axes.items(), np.unravel_index(first, grid.shape), strict=True)
        where = ", ".join(f"{name}={axis[index].item()!r}" for (name, axis), index in indices)
        # Another process or an earlier run may have tried these points, so the causes are found anew.
        grid.plain.explain(near=grid.places(np.array([first]))[0])
        cause = f"Call the function there to see why. {ADVICE}"
        if grid.plain.failures:
            cause = causes(grid.plain.failures.values())
        warn(f"{count} of the sweep's {grid.size} points failed and are NaN, the first at {where}. {cause}")
    return count


def _labelled(grid: Grid, axes: Mapping[str, np.ndarray], results: list[np.ndarray], failed: int) -> Any:
    import xarray

    def variable(result: np.ndarray, prefix: str) -> tuple[list[str], np.ndarray]:
        further = [f"{prefix}dim_{number}" for number in range(result.ndim - 1)]
        return [*axes, *further], result.reshape(grid.shape + result.shape[1:])

    if grid.names is None:
        dims, values = variable(results[0], "")
        return xarray.DataArray(values, dict(axes), dims, attrs={"failed": failed})
    variables = {name: variable(result, f"{name}_") for name, result in zip(grid.names, results, strict=True)}
    return xarray.Dataset(variables, dict(axes), {"failed": failed})
