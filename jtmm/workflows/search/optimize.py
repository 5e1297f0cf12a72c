"""`maximize` and `minimize`: a bounded global search of any function that JAX can differentiate."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from jtmm.notices import progress_bar, warn
from jtmm.workflows.parameters import Box, Parameter
from jtmm.workflows.plain import ADVICE, explained, failed
from jtmm.workflows.robust import Mean
from jtmm.workflows.search.descent import End
from jtmm.workflows.search.polishing import distinct, polish
from jtmm.workflows.search.problem import Problem, Sample
from jtmm.workflows.search.result import Design, Optimum, design_at
from jtmm.workflows.search.ridges import beyond_passes
from jtmm.workflows.search.screening import PER_START, Screen, choose_starts, plan, screen
from jtmm.workflows.search.stepping import Stepper
from jtmm.workflows.vicinity import SIGNIFICANT, best_probe, retries

MOST_STARTS = 100_000
_HOP = 0.08  # of each range
_EDGE = 1e-4  # of each parameter: a design so near to refused ones was stopped by them
_AT_REFUSAL = "is at the edge of designs that are refused, so it is no optimum."
_UNFINISHED = {
    "stopped by NaN": f"is where the function or its gradient turns NaN, so a better one may lie beyond. {ADVICE}",
    "step limit": "is where the search ran out of steps. Start again from there, or give the optimizer larger steps.",
    "stalled": (
        "has better ones right beside it, which the search does not follow. The gradient is wrong or zero there, the "
        "function is rough, or the optimizer's steps are too small."
    ),
    "flat": "is no better than any other point that was tried. If the function has a narrow peak, narrow the bounds.",
}
_STATUS = {End.BLOCKED: "stopped by NaN", End.DROPPED: "stopped by NaN", End.EXHAUSTED: "step limit"}

Function = Callable[..., Any]
Run = tuple[Sample, End]
"""Where a local search ended, and why."""
Outcome = tuple[Optimum, list[str]]
"""The result of a search, and what to warn of."""


def maximize(
    function: Function,
    parameters: Mapping[str, Parameter],
    *,
    constraints: Iterable[Function] = (),
    starts: int | None = None,
    seed: int = 0,
    optimizer: Any = None,
    progress: bool | None = None,
) -> Optimum:
    """The parameters, within their bounds, at which `function` is largest.

    The search screens the whole range, polishes diverse starts along the gradient, and follows the ridge through the
    best optimum to any other summit. Neither the value nor the parameters need scaling. Ctrl-C ends the search early,
    with a warning, and returns the best design so far.

    Args:
        function: takes the parameters as keywords and returns one real number. It must work under `jax.jit` and
            `jax.grad`. Where the first sampling of a beam falls short, it is called plainly, so that the solver
            refines. Where it stays NaN or infinite, the search looks elsewhere. A warning says why a solver
            refuses any designs, as it does light that is too strong.
        parameters: a `Parameter` for each keyword.
        constraints: functions of the same keywords. Every element of each must be ≥ 0.
        starts: how many starts to polish; the screening grows with it. The default is 2 to 12, more for a cheaper
            function, and the limit is 100,000.
        seed: the same seed gives the same answer.
        optimizer: any optax optimizer, in place of the bounded L-BFGS. It sees each range as 0 to 1.
        progress: whether to show a bar. By default it shows on a terminal or in a notebook.

    Returns:
        The best design, with `.parameters`, `.value`, `.history` and the other optima as `.candidates`.

    Raises:
        ValueError: if no point is finite, or none meets the constraints.

    >>> best = maximize(lambda x: x * (3 - x), {"x": Parameter(0, 2)})
    >>> round(best.parameters["x"], 6), round(best.value, 6)
    (1.5, 2.25)
    """
    return _search(-1.0, function, parameters, constraints, starts, seed, optimizer, progress)


def minimize(
    function: Function,
    parameters: Mapping[str, Parameter],
    *,
    constraints: Iterable[Function] = (),
    starts: int | None = None,
    seed: int = 0,
    optimizer: Any = None,
    progress: bool | None = None,
) -> Optimum:
    """The parameters, within their bounds, at which `function` is smallest. All else is as in `maximize`."""
    return _search(1.0, function, parameters, constraints, starts, seed, optimizer, progress)


def _search(
    sign: float,
    function: Function,
    parameters: Mapping[str, Parameter],
    constraints: Iterable[Function],
    starts: int | None,
    seed: int,
    optimizer: Any,
    progress: bool | None,
) -> Optimum:
    check_options(constraints, starts, seed, optimizer)
    search = functools.partial(
        _search_once,
        sign=sign,
        box=Box.of(parameters),
        constraints=tuple(constraints),
        starts=starts,
        seed=seed,
        optimizer=optimizer,
        progress=progress,
    )
    if isinstance(function, Mean):
        result, remarks = _search_mean(search, function, sign)
    else:
        result, remarks = search(function)
    if remarks:
        warn("\n".join(remarks))
    return result


def _search_mean(search: Callable[[Function], Outcome], mean: Mean, sign: float) -> Outcome:
    """Search with a fixed number of draws, and again with more if the best design turns out to need them.

    A mean that chose its draws at each point would not be smooth, and checking every point would triple the work.
    """
    draws = mean.draws
    while True:
        result, remarks = search(mean.unchecked(draws))
        if result.status == "interrupted":
            return result, [*remarks, f"Its mean over {draws} draws has not been checked: call the function there."]
        try:
            needed = mean.checked(draws, result.parameters).draws
            candidates = []
            if needed == draws:
                candidates, needed = _checked_candidates(mean, draws, result, sign)
        except KeyboardInterrupt:
            remark = f"The search was interrupted before it could check its mean over {draws} draws."
            return dataclasses.replace(result, status="interrupted"), [*remarks, remark]
        if needed == draws:
            return dataclasses.replace(result, candidates=tuple(candidates)), remarks
        draws = needed


def _checked_candidates(mean: Mean, draws: int, result: Optimum, sign: float) -> tuple[list[Design], int]:
    """The other optima with checked values, and the draws that it takes to see any of them that beats the best."""
    candidates = []
    needed = draws
    for candidate in result.candidates:
        try:
            estimate = mean.checked(draws, candidate.parameters)
        except ValueError:  # It has no value to report.
            continue
        value = np.asarray(estimate.mean).item()
        if sign * value < sign * result.value:
            needed = max(needed, estimate.draws)
        candidates.append(dataclasses.replace(candidate, value=value))
    return sorted(candidates, key=lambda candidate: sign * candidate.value), needed


def _search_once(
    function: Function,
    *,
    sign: float,
    box: Box,
    constraints: tuple[Function, ...],
    starts: int | None,
    seed: int,
    optimizer: Any,
    progress: bool | None,
) -> Outcome:
    problem = Problem(function, constraints, box, sign, may_be_plain=optimizer is None)
    points, starts = plan(problem, starts)
    if optimizer is not None:
        optimizer = Stepper(optimizer, problem)
    runs: list[Run] = []
    at_refusal = False
    try:
        with progress_bar(progress, starts, "start") as bar:
            problem.watch = lambda value: _show(bar, value)
            for calls in problem.plain_calls:
                calls.watch = lambda: bar.update(0)
            bar.set_description("screening")
            seen = screen(problem, points, int(seed))
            for start in _starts(problem, seen, starts, runs, int(seed)):
                bar.total = max(bar.total, bar.n + 1)
                bar.set_description("polishing")
                sample, end, _ = polish(problem, seen.merit(start), start, optimizer, _optima(runs))
                runs.append((sample, end))
                problem.counts.dropped += end is End.DROPPED
                bar.update()
        best, end = _verdict(problem, runs, seen.slack_scales)
        optima = distinct(problem, best, _optima(runs))
        vector, loss, status = _confirmed(problem, best, end, optimizer, int(seed))
        if status == "converged" and not problem.constraints and (seen.losses == loss).all():
            status = "flat"
        at_refusal = problem.is_stopped_by_refusal(vector, _EDGE)
        if at_refusal:
            status = "stopped by NaN"
    except KeyboardInterrupt:
        if problem.best is None:
            raise
        vector = problem.box.vector(problem.best.point)
        loss = problem.best.loss
        status = "interrupted"
        optima = distinct(None, problem.best, _optima(runs))
    result = _result(problem, design_at(problem.box, vector, sign * loss), optima, status)
    remarks = []
    if status == "interrupted":
        remarks.append(f"The search was interrupted. The best design so far is\n{result!r}")
    elif at_refusal:
        remarks.append(f"The best design, {Design.__repr__(result)}, {_AT_REFUSAL}")
    elif status != "converged":
        remarks.append(f"The best design, {Design.__repr__(result)}, {_UNFINISHED[status]}")
    if failures := failed(problem.plain_calls):
        remarks.append(f"The search may have missed a better design: {failures}")
    return result, remarks


def _confirmed(problem: Problem, best: Sample, end: End, optimizer: Any, seed: int) -> tuple[np.ndarray, float, str]:
    """The vector, loss and status of the best design, once no probe beside it is better or the search has stalled."""
    vector = problem.box.vector(best.point)
    loss = best.loss

    def better(box: Box) -> np.ndarray | None:
        nonlocal vector, loss
        probe = best_probe(problem.feasible_losses, problem.box, box, vector, loss - SIGNIFICANT * abs(loss))
        if probe is not None:
            vector = probe
            loss = float(problem.feasible_losses(probe[None])[0])
        return probe

    for box in retries(problem.box, better):
        if box is None:
            return vector, loss, _STATUS.get(end, "stalled")
        local = problem.within(box)
        seen = screen(local, PER_START, seed)
        start = local.best
        if start is None:
            start = seen.sample(0)
        _, end, _ = polish(local, seen.merit(start), start, optimizer, ())
        if local.best is not None and local.best.loss < loss:
            vector = box.vector(local.best.point)
            loss = local.best.loss
    return vector, loss, _STATUS.get(end, "converged")


def _starts(problem: Problem, seen: Screen, count: int, runs: list[Run], seed: int) -> Iterator[Sample]:
    """The starts to polish. The later ones depend on `runs`, to which the caller adds as it goes."""

    def unpolished(sample: Sample, reached: Iterable[Sample]) -> bool:
        return all(abs(sample.point - other.point).max() > 1e-3 for other in reached)

    for number, start in enumerate(choose_starts(problem, seen, count)):
        # NaN may bar one way to an optimum and leave another open, so the reserves try while the best is stopped.
        if number >= count and (problem.best is None or _end_at(problem.best, runs) is not End.BLOCKED):
            break
        yield start
    walked: list[Sample] = []

    def along_ridges() -> Iterator[Sample]:
        while problem.best is not None and len(walked) < 6 and unpolished(problem.best, walked):
            if unpolished(problem.best, (sample for sample, _ in runs)):
                yield problem.best
            walked.append(problem.best)
            yield from beyond_passes(problem, seen.merit(problem.best), problem.best)

    yield from along_ridges()
    # Good optima tend to lie near one another, so with starts to spare, half as many again hop from the best.
    random = np.random.default_rng(seed)
    hops = 0
    if count > 3:
        hops = count // 2
    for _ in range(hops):
        if problem.best is not None:
            hop = problem.sample(problem.best.point + _HOP * random.normal(size=problem.box.size))
            if not np.isnan(hop.loss):
                yield hop
    yield from along_ridges()


def _end_at(sample: Sample, runs: list[Run]) -> End:
    """How the run ended that came nearest to a sample."""
    return min(runs, key=lambda run: abs(run[0].point - sample.point).max())[1]


def _optima(runs: list[Run]) -> list[Sample]:
    return [sample for sample, end in runs if sample.feasible and end is End.CONVERGED]


def check_options(constraints: Any, starts: Any, seed: Any, optimizer: Any) -> None:
    """Raise for a wrong option of a search."""
    if not isinstance(constraints, Iterable):
        raise TypeError(f"constraints must be a list of functions, not {constraints!r}; put a single one in brackets.")
    if starts is not None:
        _require_whole("starts", starts, least=1)
        if starts > MOST_STARTS:
            raise ValueError(f"starts is {starts}, which is past the limit of {MOST_STARTS}; give fewer.")
    _require_whole("seed", seed, least=0)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an optax optimizer such as optax.adam(0.01), or None, not {optimizer!r}.")


def _require_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} is {value}; give {least} or more.")


def _show(bar: Any, value: float) -> None:
    bar.set_postfix_str(f"best {value:.6g}", refresh=False)
    bar.update(0)


def _verdict(problem: Problem, runs: list[Run], slack_scales: np.ndarray) -> tuple[Sample, End]:
    """The best design and how its search ended, or an error if there is none to report."""
    if all(end is End.DROPPED for _, end in runs):
        raise ValueError(
            "The gradient is NaN or infinite at every start, though the value is finite. Look for a square root or "
            f"norm of zero, or a jnp.where whose other branch is NaN. {explained(problem.plain_calls, ADVICE)}"
        )
    if problem.best is None:
        nearest = max((sample for sample, _ in runs), key=lambda sample: (sample.slack / slack_scales).min())
        worst = (nearest.slack / slack_scales).argmin()
        raise ValueError(
            f"No design was found that meets every constraint. The nearest is {problem.box.parameters(nearest.point)}, "
            f"where constraints[{problem.owners[worst]}] is {nearest.slack[worst]:g} and must be ≥ 0. "
            "Relax it, widen the bounds, or give each Parameter a feasible start. "
            f"{explained(problem.plain_calls)}".rstrip()
        )
    return problem.best, _end_at(problem.best, runs)


def _result(problem: Problem, first: Design, others: list[Sample], status: str) -> Optimum:
    rest = (design_at(problem.box, problem.box.vector(other.point), problem.sign * other.loss) for other in others)
    history = np.array([*problem.history, first.value])
    history.flags.writeable = False
    counts = problem.counts.evaluations, problem.counts.gradients, problem.counts.dropped
    return Optimum(first.parameters, first.value, first.on_bound, tuple(rest), history, *counts, status)
