"""`synthesize`: the checks of its arguments, its rounds, and what it returns."""

from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.model.stack import Stack
from jtmm.notices import progress_bar, warn
from jtmm.numerics.checks import as_real, peek, unlikely
from jtmm.workflows.plain import ADVICE, explained, failed
from jtmm.workflows.search.optimize import check_options
from jtmm.workflows.synthesis.growth import GAIN, grown, hopped, patience, pruned, rearranged
from jtmm.workflows.synthesis.refining import Design, Refiner
from jtmm.workflows.synthesis.slots import Film, Slots

MOST_LAYERS = 500
MOST_HOPS = 1000
_PADDED = (
    "During the search the stack also holds layers of no thickness, and the layers change places. So sum over the "
    "layers, or find a layer of the starting stack by its name."
)

Function = Callable[[Stack], Any]


class Synthesis(eqx.Module):
    """The best stack that a synthesis found, and an account of the search. It prints as a table."""

    stack: Stack
    value: float
    """The function's value for that stack, from a plain call."""
    history: np.ndarray
    """The value of each design that was the best so far. It ends at `value`."""
    layer_counts: np.ndarray
    """The number of inner layers in each of those designs."""
    evaluations: int
    """How often the function's value was computed."""
    gradients: int
    """How often its gradient was computed."""
    status: str = eqx.field(static=True)
    """How the search ended: "converged", or with a warning "step limit", "stopped by NaN" or "interrupted"."""

    def __repr__(self) -> str:
        work = f"{self.status} after {self.evaluations} values and {self.gradients} gradients"
        return f"{self.stack!r}\n{self.value:.7g} with {self.layer_counts[-1]} inner layers; {work}"


def synthesize(
    function: Function,
    stack: Stack,
    materials: Iterable[Any],
    *,
    thinnest: float,
    most_layers: int,
    constraints: Iterable[Function] = (),
    seed: int = 0,
    progress: bool | None = None,
) -> Synthesis:
    """The number, order and thicknesses of inner layers for which `function(stack)` is smallest, by the needle method.

    Ctrl-C ends the search early, with a warning, and returns the best design so far.

    Args:
        function: takes a `Stack` and returns one real number, under `jax.jit` and `jax.grad`. It is compiled once, for
            a stack that also holds layers of no thickness, so it must not count layers or pick them by number.
        stack: the start, which may be two bare half-spaces. An inner layer is kept whole if it has a name of its own.
            One that is not of `materials` is also kept if it has any name or a tensor, or is anisotropic, a sheet or
            incoherent.
        materials: what new layers may be made of. Each is a material, or a `Layer` that brings its tensors and name.
        thinnest: the least thickness of a layer, in metres.
        most_layers: the most inner layers, up to 500.
        constraints: functions of a stack, as `function` is. Every element of each must be ≥ 0.
        seed: the same seed gives the same answer.
        progress: whether to show a bar. By default it shows on a terminal or in a notebook.

    Returns:
        The best design, with `.stack`, `.value` and `.history`.

    Raises:
        ValueError: if the function is not finite at the start, or no design meets the constraints.
    """
    check_options(constraints, None, seed, None)
    constraints = list(constraints)
    functions = {"function": function}
    for number, constraint in enumerate(constraints):
        functions[f"constraints[{number}]"] = constraint
    thinnest = _checked(functions, stack, thinnest, most_layers)
    slots = Slots(stack, materials, int(most_layers))
    leaders = []
    status = "converged"
    refiner = None
    try:
        with progress_bar(progress, None, "design") as bar:
            refiner = Refiner(function, constraints, slots, thinnest)
            refiner.watch = lambda: bar.update(0)
            for number, leader in enumerate(_rounds(refiner, _start(refiner, functions), int(seed))):
                leaders.append(leader)
                if number > MOST_HOPS:
                    status = "step limit"
                bar.set_postfix_str(f"best {leader.loss:.6g} with {len(leader.recipe)} layers", refresh=False)
                bar.update()
        if not leaders[-1].sample.feasible:
            raise _unmet(refiner, leaders[-1])
        best = leaders[-1]
        if refiner.is_stopped_by_refusal(best):
            status = "stopped by NaN"
        value = np.asarray(function(slots.stack(best.recipe)), float).item()
    except KeyboardInterrupt:
        if refiner is None or not refiner.records:
            raise
        best = refiner.records[-1]
        value = best.loss
        status = "interrupted"
    result = _result(refiner, leaders, best, value, status)
    _warn_of_the_end(result, refiner, best)
    return result


def _rounds(refiner: Refiner, start: Design, seed: int) -> Iterator[Design]:
    """The leading design: the start, what needles make of it, the best after each hop, and that one polished."""
    random = np.random.default_rng(seed)
    leader = start
    idle = 0  # hops in a row without progress
    yield start
    for number in range(MOST_HOPS + 1):
        if number == 0:
            design = grown(refiner, refiner.refined(start.recipe, start), random)
        else:
            design = hopped(refiner, leader, start, random)
        before = leader
        leader = _better(refiner, design, leader)
        if refiner.records and refiner.lead(refiner.records[-1], leader) > GAIN:  # A local search passed it by.
            leader = _better(refiner, refiner.records[-1], leader, is_promising=True)
        if refiner.lead(leader, before) > GAIN:
            idle = 0
        else:
            idle += 1
        yield leader
        if idle > patience(refiner):
            break
    leader = refiner.contest(leader, leader)
    design = rearranged(refiner, leader)
    if design is not leader:
        leader = refiner.contest(design, leader)
    yield refiner.contest(pruned(refiner, leader), leader)


def _better(refiner: Refiner, design: Design, leader: Design, is_promising: bool = False) -> Design:
    """The next leader. Designs on the edge of a constraint can be compared only once they are polished."""
    gain = refiner.gain(design, leader)
    is_simpler = gain > -1e-9 and len(design.recipe) < len(leader.recipe)
    if gain > GAIN / 10 or is_simpler:
        is_promising = True
    if refiner.problem.constraints and (is_promising or not leader.sample.feasible):
        return refiner.contest(design, leader)
    if is_promising:
        return design
    return leader


def _checked(functions: dict[str, Any], stack: Any, thinnest: Any, most_layers: Any) -> float:
    """Raise for a wrong argument, and return `thinnest` as a number."""
    for name, function in functions.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function of a stack, not {function!r:.60}.")
    if not isinstance(stack, Stack):
        raise TypeError(f"stack is {stack!r:.60}; give a Stack to start from, such as Stack([Layer(1.0), Layer(1.5)]).")
    if isinstance(most_layers, bool) or not isinstance(most_layers, Integral):
        raise TypeError(f"most_layers must be a whole number, not {most_layers!r}.")
    if not 1 <= int(most_layers) <= MOST_LAYERS:
        raise ValueError(f"most_layers is {most_layers}; give a number from 1 to the limit of {MOST_LAYERS}.")
    least = peek(as_real(thinnest, "thinnest"))
    if least is None or least.ndim or not 0 < least < np.inf:
        raise ValueError(f"thinnest is {thinnest!r}; give one positive thickness in metres, such as 5 * nm.")
    return float(unlikely(least, 0.1, "thinnest is {0} metres. Did you mean `{0} * nm`?"))


def _start(refiner: Refiner, functions: dict[str, Function]) -> Design:
    """The first design, once the functions are seen to suit a synthesis."""
    slots = refiner.slots
    start = refiner.measure(refiner.tidy(slots.start))
    if np.isnan(start.loss):
        raise ValueError(
            f"{refiner.problem.subject} is NaN or infinite for the starting stack. Call it there to see why, or start "
            f"from a stack at which it has a value. {_PADDED} {explained(refiner.problem.plain_calls, ADVICE)}"
        )
    for film in refiner.survey(start):  # Only a plain call can say what is wrong with a material.
        for function in functions.values():
            function(slots.stack((film, *start.recipe)))
    recipe = (Film(0, refiner.quarter_waves[0] / 2), *start.recipe)
    outputs = _outputs(refiner.measure(recipe))
    shifted = _outputs(refiner.measure(recipe, shift=2))
    has_moved = abs(outputs - shifted) > 1e-6 * (abs(outputs) + refiner.ranges)
    if has_moved.any():
        owners = [0, *refiner.problem.owners + 1]
        name = list(functions)[owners[has_moved.argmax()]]
        raise ValueError(f"{name} depends on the numbers of the layers. {_PADDED}")
    return start


def _outputs(design: Design) -> np.ndarray:
    return np.append(design.loss, design.sample.slack)


def _unmet(refiner: Refiner, nearest: Design) -> ValueError:
    worst = (nearest.sample.slack / refiner.ranges[1:]).argmin()
    owner = refiner.problem.owners[worst]
    return ValueError(
        f"No design was found that meets every constraint. In the nearest, constraints[{owner}] "
        f"is {nearest.sample.slack[worst]:g} and must be ≥ 0. Relax it, raise most_layers or lower thinnest. {_PADDED} "
        f"{explained(refiner.problem.plain_calls)}".rstrip()
    )


def _result(refiner: Refiner, leaders: list[Design], best: Design, value: float, status: str) -> Synthesis:
    layer_counts = {}  # by the loss
    for design in [*leaders[:1], *refiner.records]:
        if design.sample.feasible and design.loss > max(best.loss, value):
            layer_counts[design.loss] = len(design.recipe)
    losses = sorted(layer_counts, reverse=True)
    history = np.array([*losses, value])
    counts = np.array([*map(layer_counts.get, losses), len(best.recipe)])
    history.flags.writeable = counts.flags.writeable = False
    work = refiner.problem.counts
    return Synthesis(refiner.slots.stack(best.recipe), value, history, counts, work.evaluations, work.gradients, status)


def _warn_of_the_end(result: Synthesis, refiner: Refiner, best: Design) -> None:
    remarks = {
        "interrupted": [f"The synthesis was interrupted. The best design so far is\n{result!r}"],
        "step limit": [f"The synthesis still gained after {MOST_HOPS} hops. Start again from its stack to go on."],
        "stopped by NaN": ["The best design is at the edge of designs that are refused, so it is no optimum."],
    }.get(result.status, [])
    if not abs(result.value - best.loss) <= 1e-2 * abs(best.loss) + 1e-6 * refiner.ranges[0]:
        remarks.append(f"The function gives {result.value:g} for this stack, but gave {best.loss:g} before. {_PADDED}")
    if failures := failed(refiner.problem.plain_calls):
        remarks.append(f"The synthesis may have missed a better design: {failures}")
    if remarks:
        warn("\n".join(remarks))
