"""The refusal of light so strong that the Kerr effect, which the theory of weak light leaves out, would matter.

The effect is estimated as a change of each layer's permittivity, by ¾ χ⁽³⁾ |E|² from the light itself and by twice that
from any other. The weak problem is then solved with that change and without it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jtmm.model.arrays import Batch, Permittivities, Problem, Pump
from jtmm.model.incoherence import Incoherence, ThickLayers
from jtmm.model.mixing import Mixing
from jtmm.model.stack import Stack, label
from jtmm.model.strong import chi3_of, kerr_layers
from jtmm.numerics.batches import at_place
from jtmm.numerics.checks import Numbers, as_known, is_visible, namespace, peek, without_gradient
from jtmm.planar.budget import most_radiated
from jtmm.sampling import light
from jtmm.sampling.brightness import brightness
from jtmm.sampling.estimate import FLOOR, Estimate, Observable, Tree
from jtmm.sampling.guard import evaluate
from jtmm.sampling.outcome import Outcome
from jtmm.sampling.plan import Sampling
from jtmm.solvers.solved import leaving
from jtmm.solvers.weak_light import refused, too_strong

Colour = TypeVar("Colour", Pump, Mixing)

_MOST_MOVED = 0.05
_NEGLIGIBLE = 1e-8  # radians in a crossing. It would take a finesse of millions to make that matter
_MOST_PHASE = 1.0  # a larger shift could bring a fringe round to where it was
_ROUGHLY = 1e-2
_ROUNDING = 1e-26  # of a power


class Kerr(NamedTuple):
    """The layers that have a `chi3`."""

    stack: Stack
    numbers: tuple[int, ...]
    chi3: Numbers  # (*batch, layer)


def kerr_of(stack: Stack, problem: Problem, batch: Batch) -> tuple[Kerr | None, Problem]:
    """None if there are no such layers. The problem, which is not yet padded, gets the shape of their `chi3`."""
    numbers = tuple(kerr_layers(stack))
    if not numbers:
        return None, problem
    chi3 = chi3_of(stack, numbers, batch)
    first, *others = problem.pumps
    first = first._replace(strength=first.strength * np.ones(chi3.shape[:-1]))
    return Kerr(stack, numbers, chi3), problem._replace(pumps=(first, *others))


def without_kerr_effect(kerr: Kerr | None, outcome: Outcome, problem: Problem, solver: str) -> tuple[Outcome, Problem]:
    """The powers that leave the stack and their problem, which both hold NaN where traced light is too strong."""
    if kerr is None:
        return outcome, problem
    observable = leaving(problem)
    if problem.mixing is not None:
        observable = observable._replace(read=_above_rounding)
    matters = kerr_effect_matters(kerr, problem, outcome.sampling, observable, _on_each_side, solver)
    if matters is None:
        return outcome, problem
    return refused(outcome, problem, matters)


def _above_rounding(problem: Problem, generated: light.Light) -> Estimate:
    """The generated powers, raised a little. Where a symmetry cancels them, any change would move their rounding."""
    estimate = light.leaving(problem, generated)
    spectrum = generated.spectrum
    floor = _ROUNDING * spectrum.unit * spectrum.total(most_radiated(generated.solution))
    return estimate._replace(values=jax.tree.map(lambda power: power + floor, estimate.values))


def _on_each_side(powers: Tree) -> Numbers:
    sides = [sum(both[side] for both in powers.parts) for side in range(2)]
    return namespace(*sides).stack(sides, -1)


def kerr_effect_matters(
    kerr: Kerr,
    problem: Problem,
    sampling: Sampling,
    observable: Observable,
    powers_of: Callable[[Tree], Numbers],
    solver: str,
) -> Numbers | None:
    """Where it does in a traced batch. One that can be seen gives None, or raises if it does.

    `powers_of` takes the observable's values to the powers that count, on a last axis.
    """
    problem, chi3 = without_gradient((problem._replace(rtol=None), kerr.chi3))
    if is_visible((problem, chi3)):
        problem, chi3 = as_known((problem, chi3))
    squares = _brightness(problem, sampling, kerr.numbers)
    xp = namespace(squares, chi3)
    by_pump = 0.75 * chi3[..., None, :] * squares  # Δε, or for a sheet Δε times a thickness
    phases = abs(by_pump).sum(-2) * _phase_per_change(kerr, problem)
    if peek(phases) is not None and not (phases > _NEGLIGIBLE).any():
        return None

    within_a_fringe = 1 / xp.maximum(phases.sum(-1) / _MOST_PHASE, 1)[..., None, None]
    changes = by_pump.real * within_a_fringe + 1j * by_pump.imag
    powers = powers_of(evaluate(observable, _with_and_without(problem, kerr.numbers, changes), sampling).values)
    moved = _relative_change(problem, powers)
    return too_strong(moved, _MOST_MOVED, lambda seen: _complaint(kerr, seen, phases), solver)


def _phase_per_change(kerr: Kerr, problem: Problem) -> Numbers:
    """About what a unit change in each layer does to the light, in radians. A face alone counts as 1."""
    xp = namespace(problem.thickness, problem.pumps[0].wavelength)
    k0 = 2 * np.pi / problem.pumps[0].wavelength[..., None]
    of_last = xp.zeros((*problem.thickness.shape[:-1], 1))
    thickness = xp.concatenate([problem.thickness, of_last], -1)[..., np.array(kerr.numbers) - 1]
    is_sheet = np.array([kerr.stack.layers[number].is_sheet for number in kerr.numbers])
    return xp.where(is_sheet, k0, xp.maximum(k0 * thickness, 1))


def _brightness(problem: Problem, sampling: Sampling, numbers: tuple[int, ...]) -> Numbers:
    if problem.incoherence is not None:
        layers = ThickLayers(problem.thick_layers, adds_intensities=False)
        problem = problem._replace(incoherence=Incoherence(layers, np.full((1,) * problem.rank, _ROUGHLY)))
    return evaluate(Observable("the Kerr effect", light.unsolved, brightness, (numbers,)), problem, sampling).values


def _with_and_without(problem: Problem, numbers: tuple[int, ...], by_pump: Numbers) -> Problem:
    """A batch with one more axis in front: the problem as it is, and with the Δε that each pump makes for itself."""
    xp = namespace(by_pump)
    to_all_layers = np.eye(problem.layers)[list(numbers)]
    by_pump = xp.stack([0 * by_pump, by_pump]) @ to_all_layers
    problem = jax.tree.map(lambda leaf: leaf[None], problem)
    from_all = 2 * by_pump.sum(-2)
    pumps = tuple(_changed(pump, from_all - by_pump[..., number, :]) for number, pump in enumerate(problem.pumps))
    if problem.mixing is None:
        return problem._replace(pumps=pumps)
    mixing = _changed(problem.mixing, from_all)
    if mixing.cascade is not None:  # its second harmonic is one more colour
        harmonic = _changed(mixing.cascade.harmonic, from_all)
        mixing = mixing._replace(cascade=mixing.cascade._replace(harmonic=harmonic))
    return problem._replace(pumps=pumps, mixing=mixing)


def _changed(colour: Colour, by_layer: Numbers) -> Colour:
    k0 = 2 * np.pi / colour.wavelength[..., None]
    colour = colour._replace(eps=_changed_table(colour.eps, by_layer, k0))
    if colour.dispersion is None:
        return colour
    at_middle = _changed_table(colour.dispersion.eps, by_layer, k0)
    return colour._replace(dispersion=colour.dispersion._replace(eps=at_middle))


def _changed_table(eps: Permittivities, by_layer: Numbers, k0: Numbers) -> Permittivities:
    """The change of a sheet goes to its conductance."""
    if eps.rows is not None:
        eps = eps._replace(table=eps.of(range(by_layer.shape[-1])), rows=None)
    owners = eps.layers_of_rows
    is_of_sheet = np.isin(owners, owners[eps.is_conductance])
    xp = namespace(by_layer, k0)
    change = by_layer[..., owners]
    of_eps = xp.where(is_of_sheet, 0, change)
    by_row = xp.where(eps.is_conductance, k0 * change, of_eps)
    diagonal = np.ones(eps.table.shape[-1])
    if len(diagonal) == 9:
        diagonal = np.eye(3).ravel()
    return eps._replace(table=eps.table + by_row[..., None] * diagonal)


def _relative_change(problem: Problem, powers: Numbers) -> Numbers:
    """The largest, where a power below a thousandth of the total counts as that large."""
    xp = namespace(powers)
    before, after = xp.where(xp.isnan(powers).any(0), 0, powers)  # a free wave at phase matching has no value
    total = 1.0
    if problem.mixing is not None:
        total = before.sum(-1, keepdims=True)
    return (abs(after - before) / (xp.maximum(before, FLOOR * total) + 1e-300)).max(-1)


def _complaint(kerr: Kerr, moved: np.ndarray, by_layer: Numbers) -> str:
    place = np.unravel_index(np.nanargmax(moved), moved.shape)
    by_layer = np.broadcast_to(by_layer, (*moved.shape, len(kerr.numbers)))
    number = kerr.numbers[by_layer[place].argmax()]
    where = at_place(place)
    return (
        f"the chi3 of {label(number, kerr.stack.layers[number])} would move a power by about {moved[place]:.0%} "
        f"through the Kerr effect or two-photon absorption{where}. The theory of weak light ends at {_MOST_MOVED:.0%}."
    )
