"""`fit`: bounded least squares from many starts, with errors."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jtmm.notices import progress_bar, warn
from jtmm.workflows.fitting.data import Data
from jtmm.workflows.fitting.errors import first_weights, reweighted, unweighted_sets
from jtmm.workflows.fitting.local import Squares, Trial
from jtmm.workflows.fitting.model import CompiledModel, Model, model_of
from jtmm.workflows.fitting.result import Fit, summarize
from jtmm.workflows.fitting.search import STARTS, search
from jtmm.workflows.parameters import Box, Parameter
from jtmm.workflows.plain import explained, failed
from jtmm.workflows.search.optimize import check_options

_UNFINISHED = {
    "step limit": "reached its step limit. Start again from there, or fix a parameter that is strongly correlated",
    "stopped by NaN": "ended where the model or its derivative turns NaN",
    "stalled": "stopped beside better points, so the model's derivative is wrong or zero there, or the model is rough",
    "interrupted": "was interrupted, and this is its best point so far",
}


def fit(
    model: Callable[..., Any],
    y: Any,
    parameters: Mapping[str, Parameter],
    *,
    sigma: Any = None,
    period: Any = None,
    starts: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """The parameters, within their bounds, at which `model` is nearest to `y` in the least-squares sense.

    The search screens the whole range and polishes diverse starts, so it needs no first guess. Neither the data nor
    the parameters need scaling. Ctrl-C ends it early, with a warning, and returns the best point so far.

    Args:
        model: takes the parameters as keywords and predicts `y`, in exactly its shape. It must work under `jax.jit` and
            `jax.jacfwd`. Where the first sampling of a beam falls short, it is called plainly, so that the solver
            refines. Where it stays NaN or infinite, the search looks elsewhere. A warning says why a solver
            refuses any points.
        y: an array, or a dict of arrays for data sets that share the parameters. Each is real or complex. The real and
            the imaginary part of a complex point are two residuals. NaN, in either part, marks a gap.
        parameters: a `Parameter` for each keyword.
        sigma: the standard deviation of the noise: a number, an array, or a dict of them. A data set that the dict
            leaves out gets its own scatter as its sigma. With None, all points count alike and share one scatter.
            For complex data it is real, and is the standard deviation of each part.
        period: for real angles, the period by which residuals wrap: a number, or a dict with some of the keys of `y`.
        starts: how many starts to polish, 8 by default and at most 100,000; the screening grows with it. With
            `starts=1` and a `start` in every `Parameter`, there is one local fit and no search.
        seed: the same seed gives the same answer.
        progress: whether to show a bar. By default a search shows one on a terminal or in a notebook.

    Returns:
        The fit, with `.parameters`, `.errors`, `.correlation`, `.residuals` and `.reduced_chi2`. It prints as a table.
        `.errors` assumes independent noise. `.widened_errors` allows for residuals that resemble their neighbours.

    >>> import numpy as np
    >>> x = np.arange(1.0, 5.0)
    >>> found = fit(lambda slope: slope * x, [2.1, 3.9, 6.1, 7.9], {"slope": Parameter(0, 10)}, sigma=0.1)
    >>> round(found.parameters["slope"], 3), round(found.errors["slope"], 3)
    (1.993, 0.018)
    """
    check_options((), starts, seed, None)
    box = Box.of(parameters)
    data = Data.of(y, sigma, period)
    estimated = {}
    if sigma is not None:
        estimated = unweighted_sets(data, box.size)
    count = STARTS
    if starts is not None:
        count = int(starts)
    has_start = all(item.start is not None or (item.low == item.high).all() for item in parameters.values())
    plan = _Plan(box, data, estimated, count, int(seed), is_local=count == 1 and has_start)
    if plan.is_local and progress is None:
        progress = False

    squares, best, others = _minima(model_of(model, box, data, is_local=plan.is_local), plan, progress)
    if _is_outdated(squares, best):
        squares, best, others = _minima(model_of(model, box, data, is_local=True, reuse=False), plan, progress)
    estimated_keys = None
    if sigma is not None:
        estimated_keys = list(estimated)
    result = summarize(squares, best, others, estimated_keys)
    remarks = []
    if best.status in _UNFINISHED:
        remarks.append(f"The fit at {result.parameters} may not be a minimum: it {_UNFINISHED[best.status]}.")
    if failures := failed([squares.model.plain]):
        remarks.append(f"The fit may have missed a better minimum: {failures}")
    elif best.status == "stopped by NaN":
        remarks.append("Call the model there to see why.")
    if remarks:
        warn("\n".join(remarks))
    return result


class _Plan(NamedTuple):
    """The checked arguments of a fit."""

    box: Box
    data: Data
    estimated: dict[Any, np.ndarray]  # the places of each data set whose sigma is its own scatter
    starts: int
    seed: int
    is_local: bool


def _minima(model: Model, plan: _Plan, progress: bool | None) -> tuple[Squares, Trial, list[Trial]]:
    """The problem with its final weights, its best minimum, and the others."""
    squares = Squares(model, plan.box, plan.data, first_weights(plan.data, plan.estimated))
    try:
        with progress_bar(progress, plan.starts, "start") as bar:
            model.plain.watch = lambda: bar.update(0)
            if plan.is_local:
                best = _from_start(squares)
                others = []
            else:
                best, *others = search(squares, plan.starts, plan.seed, bar)
            if plan.estimated:
                squares, best = reweighted(squares, best, plan.estimated)
            if plan.estimated and not plan.is_local:  # the first weights may have favoured another minimum
                ends = [best, *search(squares, plan.starts, plan.seed, bar)]
                squares, best = reweighted(squares, min(ends, key=lambda end: end.cost), plan.estimated)
                others = [other for end in ends if (other := squares.minimum(end.point))]
            if squares.is_stopped_by_refusal(best):
                best = dataclasses.replace(best, status="stopped by NaN")
    except KeyboardInterrupt:
        _, vector = squares.lowest
        if vector is None:
            raise
        return squares, dataclasses.replace(squares.at_vector(vector), status="interrupted"), []
    return squares, best, others


def _is_outdated(squares: Squares, best: Trial) -> bool:
    """Whether the program of an earlier fit was used, and the function as it is now differs from it at the minimum."""
    model = squares.model
    if not isinstance(model, CompiledModel) or not model.is_reused or best.status == "interrupted":
        return False
    return not model.agrees(squares.box, best.vector, model.plain.at(best.vector))


def _from_start(squares: Squares) -> Trial:
    start = squares.box.start
    assert start is not None
    end = squares.minimum(start)
    if end is None:
        raise ValueError(
            f"model or its derivative is NaN or infinite at the start, {squares.box.parameters(start)}. "
            "Give another start, or leave out starts=1 to search the whole range. "
            f"{explained([squares.model.plain])}".rstrip()
        )
    return end
