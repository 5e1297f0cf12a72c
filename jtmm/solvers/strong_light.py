"""`strong=True`: the powers of self-consistent light with as many slices as they take, or why there are none."""

from typing import Any

import jax
import numpy as np

from jtmm.model.arrays import Batch, Problem
from jtmm.model.stack import Stack
from jtmm.model.strong import StrongLayers, made_strong, of_pump
from jtmm.numerics.arrays import xp
from jtmm.numerics.batches import at_place
from jtmm.numerics.checks import Numbers, SamplingError, as_known, is_known, is_visible, peek
from jtmm.sampling import light as sampled
from jtmm.sampling.estimate import Estimate, Observable
from jtmm.sampling.guard import evaluate
from jtmm.sampling.kept import Kept, Work
from jtmm.sampling.light import Light, solved
from jtmm.sampling.outcome import Outcome
from jtmm.sampling.plan import Sampling, checked_rtol, fewest, most_samples
from jtmm.sampling.scans import scan_of
from jtmm.sampling.spectrum import DEFAULT_RTOL
from jtmm.sampling.strong import Fault
from jtmm.solvers.solved import leaving

_MOST_SLICES = 2**15  # in all the layers of one stack
_MOST_IN_A_BATCH = 2**19
_TRIES_WHEN_LOST = 2  # too few slices may hide the solution

_CAUSES = {
    Fault.NOT_FOUND: (
        "no steady solution was found on the way up from weak light{}. The light is too strong for this stack, or "
        "passes through too many resonances. Lower the power."
    ),
    Fault.OSCILLATES: (
        "the first pump is past the threshold of parametric oscillation{}: the stack oscillates by itself, with no "
        "seed, and the light then has no one steady value. Lower the first pump's power, or the feedback."
    ),
    Fault.GRAZES: (
        "a wave runs along a nonlinear layer{}, whose index equals its beta, and strong=True cannot part its two "
        "directions. Move the angle by a little, or give the layer some loss."
    ),
}


def with_strong_light(
    problem: Problem, stack: Stack, batch: Batch, *, lowered_from: Any, slices: Any, rtol: Any
) -> Problem:
    """A problem that is not yet padded, with what a solver was given for strong light."""
    if rtol is None:
        rtol = DEFAULT_RTOL
    return made_strong(problem, stack, batch, lowered_from=lowered_from, slices=slices, rtol=checked_rtol(rtol, batch))


def strongly_lit(problem: Problem, sampling: Sampling) -> tuple[Outcome, Problem]:
    """The powers that leave the stack, and the problem with the slices that they took."""
    if not is_visible(problem):
        return _attempt(problem, sampling)[0], problem
    if is_known(problem):
        scanned = _scanned(problem, sampling)
        if scanned is not None:
            return scanned
        return _refined(problem, sampling)
    _, known = _refined(as_known(problem), sampling)  # so that a derivative is compiled for the last slices alone
    problem = _with_layers(problem, known.strong.layers)
    return _attempt(problem, sampling)[0], problem


def _scanned(problem: Problem, sampling: Sampling) -> tuple[Outcome, Problem] | None:
    """The same from a few solutions, if the problem is a smooth scan over an intensity."""
    scan = scan_of(problem)
    if scan is None:
        return None
    try:
        outcome, refined = _refined(scan.at_nodes, sampling)
    except ValueError:  # the whole batch will tell where
        return None
    powers = scan.powers(outcome.values)
    if powers is None:
        return None
    return outcome._replace(values=powers), _with_layers(problem, refined.strong.layers)


def _refined(problem: Problem, sampling: Sampling) -> tuple[Outcome, Problem]:
    tries_left = _TRIES_WHEN_LOST
    while True:
        outcome, faults = _attempt(problem, sampling)
        if peek(faults) is None:  # a large batch was compiled into the user's own program
            return outcome, problem
        faults = np.asarray(peek(faults))
        worst = Fault(faults.max(initial=0))
        if worst is Fault.NONE:
            return outcome, problem
        layers: StrongLayers = problem.strong.layers
        finer = _with_layers(problem, layers.finer(2))
        may_refine = not layers.is_given and _is_affordable(finer, sampling, faults.size)
        if worst is Fault.NOT_FOUND:
            tries_left -= 1
        if worst in (Fault.OSCILLATES, Fault.GRAZES) or tries_left < 0 or not may_refine:
            raise _error(worst, faults, layers)
        problem = finer


def _with_layers(problem: Problem, layers: StrongLayers) -> Problem:
    return problem._replace(strong=problem.strong._replace(layers=layers))


def _is_affordable(problem: Problem, sampling: Sampling, problems: int) -> bool:
    slices = sum(problem.strong.layers.slices)
    if sampling.counts:
        return fewest(problem, sampling).size <= most_samples(problem, sampling)
    return slices <= _MOST_SLICES and slices * problems <= _MOST_IN_A_BATCH


def _error(fault: Fault, faults: np.ndarray, layers: StrongLayers) -> ValueError:
    where = at_place(np.unravel_index(faults.argmax(), faults.shape))
    if fault is not Fault.TOO_FEW_SLICES:
        return ValueError(_CAUSES[fault].format(where))
    remedy = "Give a larger rtol, thinner layers, less power or a smaller batch."
    if layers.is_given:
        remedy = "Give more slices, or leave them to the solver."
    return SamplingError(f"strong light misses rtol with {sum(layers.slices)} slices in all{where}. {remedy}")


def _attempt(problem: Problem, sampling: Sampling) -> tuple[Outcome, Numbers]:
    """The powers with the slices that the problem has, and the `Fault` of each problem of its batch."""
    outcome = evaluate(_WITH_FAULT, problem, sampling)
    powers, fault = outcome.values
    faults = fault.array
    reflected = peek(powers.parts[0][0])
    if reflected is not None and peek(faults) is not None:  # a second grid's fault shows as a NaN alone
        faults = np.maximum(peek(faults), np.isnan(reflected) * Fault.TOO_FEW_SLICES).astype(int)
    return outcome._replace(values=powers), faults


def _leaving_with_fault(problem: Problem, light: Light) -> Estimate:
    """Light with a fault counts as undefined, since no finer grid would mend it."""
    assert light.fault is not None
    estimate = sampled.leaving(problem, light)
    undefined = jax.tree.map(lambda power: xp.broadcast_to(light.fault != 0, power.shape), estimate.values)
    return estimate._replace(undefined=undefined).with_unchecked(1.0 * light.fault)


_WITH_FAULT = Observable("strong light", solved, _leaving_with_fault)


def of_one_pump(problem: Problem, sampling: Sampling, kept: Kept) -> Outcome:
    """R and T for the problem of one pump, from what the result of the generated light kept."""
    kept = _kept_of_pump(kept, problem.strong.company.subject.number)
    scan = scan_of(problem)
    if scan is not None:
        outcome = evaluate(leaving(problem), scan.at_nodes, sampling, kept=kept)
        powers = scan.powers(outcome.values)
        if powers is not None:
            return outcome._replace(values=powers)
    return evaluate(leaving(problem), problem, sampling, kept=kept)


def _kept_of_pump(kept: Kept, number: int) -> Kept:
    entries = []
    for work in kept.solved:
        solutions = tuple(light.pumps[number] for light in work.solutions if isinstance(light, Light))
        entries.append(Work(of_pump(work.problem, number), work.solve, work.plan, solutions))
    return Kept(*entries)
