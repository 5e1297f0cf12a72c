"""The part of a problem that belongs to strong light, and the checks of what that theory can take."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Batch, Problem, Pump, stack_last
from jtmm.model.chi2 import has_factors
from jtmm.model.mixing import DFG
from jtmm.model.objective import Objective
from jtmm.model.stack import Stack, incoherent_layers, label
from jtmm.numerics.checks import Numbers, as_complex, as_real, finite, is_whole, nan_with, peek, require

THICKEST_FOR_BEAMS = 100e-6
"""All the nonlinear layers together, in metres, for a beam or a pulse."""

_RADIANS_IN_A_SLICE = 6.0  # of the fastest term of p. With so few, the nodes follow every ripple
_DECAY_IN_A_SLICE = 2.0
_FIRST_SLICES = 16  # in all the nonlinear layers, if their ripples would take more
_FIRST_SLICES_OF_BEAMS = 2
_TRACED_SLICES = 32
_SAME = 1e-12


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class StrongLayers:
    """The nonlinear inner layers, for which a compiled core is specialised."""

    numbers: tuple[int, ...]
    slices: tuple[int, ...]  # of each. Those of a graded layer are for each of its slabs
    sheets: tuple[bool, ...]
    is_given: bool  # whether the user chose the slices

    def finer(self, factor: int) -> "StrongLayers":
        return dataclasses.replace(self, slices=tuple(factor * count for count in self.slices))


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class PumpNumber:
    """Which pump a result speaks of."""

    number: int


class Company(NamedTuple):
    """For the problem of one pump, all the light that it is solved with."""

    subject: PumpNumber
    pumps: tuple[Pump, ...]
    mixing: Any


class Strong(NamedTuple):
    """The tensors have a last axis that follows `layers.numbers`."""

    layers: StrongLayers
    chi2: dict[str, Numbers]  # that of the process, with its degeneracy
    chi3: Numbers | None
    highest: Numbers  # the multiple of the light's power from which it is lowered
    rtol: Numbers
    company: Company | None = None

    def padded(self, batch: Batch) -> "Strong":
        chi2, chi3 = batch.padded((self.chi2, self.chi3), 1)
        return Strong(self.layers, chi2, chi3, *batch.padded((self.highest, self.rtol)))


def of_pump(problem: Problem, number: int) -> Problem:
    """The linear problem that stands for one pump of strong light."""
    company = Company(PumpNumber(number), problem.pumps, problem.mixing)
    strong = problem.strong._replace(company=company)
    return problem._replace(pumps=(problem.pumps[number],), mixing=None, strong=strong)


def with_company(problem: Problem) -> Problem:
    """The reverse."""
    company = problem.strong.company
    if company is None:
        return problem
    return problem._replace(pumps=company.pumps, mixing=company.mixing, strong=problem.strong._replace(company=None))


def kerr_layers(stack: Stack) -> list[int]:
    """The numbers of the layers that have a `chi3`."""
    return [number for number, layer in enumerate(stack.layers) if layer.chi3 is not None]


def chi3_of(stack: Stack, numbers: Sequence[int], batch: Batch) -> Numbers:
    """That of some layers, on a last axis. It is 0 in one that has none."""
    values = []
    for number in numbers:
        name = f"the chi3 of {label(number, stack.layers[number])}"
        chi3 = stack.layers[number].chi3
        if chi3 is None:
            chi3 = 0
        values.append(batch.add(finite(as_complex(chi3, name), name), name))
    return stack_last(values, complex)


def made_strong(
    problem: Problem, stack: Stack, batch: Batch, *, lowered_from: Any, slices: Any, rtol: Numbers
) -> Problem:
    """A problem that is not yet padded, with its `Strong`. If nothing in it is nonlinear, it stays as it is."""
    with_chi2 = ()
    if problem.mixing is not None:
        with_chi2 = problem.mixing.layout.inner
    numbers = tuple(sorted({*with_chi2, *kerr_layers(stack)}))
    _require_suitable(problem, stack)
    highest = _checked_highest(lowered_from, batch)
    if not numbers:
        return problem

    chi3 = None
    if kerr_layers(stack):
        chi3 = chi3_of(stack, numbers, batch)
    sheets = tuple(stack.layers[number].is_sheet for number in numbers)
    layers = StrongLayers(numbers, _slices(problem, stack, numbers, slices), sheets, is_given=slices is not None)
    if len(problem.pumps) > 1:
        highest = _with_distinct_colours(problem, highest)
    if problem.coordinates:
        highest = _within_reach(problem, numbers, highest)
    return problem._replace(strong=Strong(layers, _real_chi2(problem, stack, numbers), chi3, highest, rtol))


def _checked_highest(lowered_from: Any, batch: Batch) -> Numbers:
    if lowered_from is None:
        return np.ones(())
    highest = batch.add(as_real(lowered_from, "lowered_from"), "lowered_from")
    complaint = "lowered_from is {:g}; give the multiple of the light's power from which it is lowered, at least 1."
    return require(highest, (highest >= 1) & (highest < np.inf), complaint.format)


def _require_suitable(problem: Problem, stack: Stack) -> None:
    last = stack.layers[-1]
    if last.chi3 is not None or (problem.mixing is not None and problem.mixing.outer):
        raise ValueError(
            f"{label(len(stack.layers) - 1, last)} is a nonlinear half-space, in which strong light would go on "
            "changing without end. Give it a thickness, and put a linear half-space behind it."
        )
    for number in incoherent_layers(stack):
        raise ValueError(
            f"{label(number, stack.layers[number])} is incoherent, and strong light depends on the phase across it, "
            "which may even decide whether it is bistable. Make the layer coherent, or make it the last."
        )
    kinds = {(pump.profile is None, pump.is_round, pump.pulse is None) for pump in problem.pumps}
    if len(kinds) > 1:
        raise ValueError(
            "strong=True needs pumps of one kind: both plane waves, line foci or round beams, and both steady or both "
            "pulsed."
        )
    if any(isinstance(pump.profile, Objective) for pump in problem.pumps):
        raise ValueError("strong=True cannot follow the hard edge of an Objective's pupil; give a Gaussian profile.")
    if problem.is_pulsed and problem.mixing is not None and any(has_factors(layer.chi2) for layer in stack.layers):
        raise ValueError("strong=True takes a d that is constant across a pulse, and a chi2 here is dispersed.")


def _with_distinct_colours(problem: Problem, carrier: Numbers) -> Numbers:
    """`carrier`, unless two of the three colours are one wave, whose parts would interfere."""
    first, second = problem.pumps
    ratio = second.wavelength / first.wavelength
    same_ratio = 1
    complaint = "the two pumps are one wave, of the same wavelength and direction. Give their sum to shg."
    if problem.mixing.layout.process is DFG:
        same_ratio = 2
        complaint = (
            "the seed and its idler are one wave, of the same wavelength and direction. Their gain then depends on "
            "their phase, which strong=True does not follow. Detune the seed, or give it another angle."
        )
    first_beta, second_beta = (pump.sine * pump.eps.first**0.5 for pump in problem.pumps)
    differ = (abs(ratio - same_ratio) > _SAME) | (abs(first_beta - second_beta) > _SAME)
    return nan_with(carrier, require(ratio, differ, lambda _: complaint))


def _within_reach(problem: Problem, numbers: Sequence[int], carrier: Numbers) -> Numbers:
    """`carrier`, if beams or pulses can be followed through these layers."""
    total = problem.thickness[..., np.array(numbers) - 1].sum(-1)
    complaint = (
        "the nonlinear layers are {:g} m thick in all, and strong=True takes beams and pulses up to "
        f"{THICKEST_FOR_BEAMS:g} m. Give a steady plane wave, or thinner layers."
    )
    carrier = nan_with(carrier, require(total, total <= THICKEST_FOR_BEAMS, complaint.format))
    heights = [pump.height for pump in problem.pumps if pump.height is not None]
    if len(heights) < 2:
        return carrier
    complaint = "the first line focus has the height {:g}, and strong=True needs the second to have the same."
    return nan_with(carrier, require(heights[0], heights[0] == heights[1], complaint.format))


def _real_chi2(problem: Problem, stack: Stack, numbers: Sequence[int]) -> dict[str, Numbers]:
    """The mixing's tensors for these layers, with 0 in those that have none."""
    if problem.mixing is None:
        return {}
    with_chi2 = problem.mixing.layout.inner
    places = np.searchsorted(with_chi2, numbers).clip(max=len(with_chi2) - 1)
    has_chi2 = np.isin(numbers, with_chi2)
    tensor = {}
    for axes, row in problem.mixing.inner.items():
        is_real = abs(row.imag) <= 1e-12 * abs(row.real)

        def complaint(_: Any, is_real: Numbers = is_real) -> str:
            number = with_chi2[np.argwhere(~np.asarray(peek(is_real)))[0][-1]]
            return (
                f"the chi2 of {label(number, stack.layers[number])} is complex, and then no rule tells how it acts "
                "back on the pumps. strong=True needs a real d."
            )

        tensor[axes] = require(row, is_real, complaint).real[..., places] * has_chi2
    return tensor


def _slices(problem: Problem, stack: Stack, numbers: Sequence[int], given: Any) -> tuple[int, ...]:
    """The first count for each layer. A traced call, which cannot refine, gets more."""
    if given is not None:
        if not is_whole(given) or given < 1:
            raise ValueError(f"slices is {given!r}; give a whole number of at least 1, which is not traced.")
        are_sheets = [stack.layers[number].is_sheet for number in numbers]
        return tuple(np.where(are_sheets, 1, given).tolist())

    colours = [*problem.pumps]
    if problem.mixing is not None:
        colours.append(problem.mixing)
    by_colour = [(colour.eps.of(numbers), colour.wavelength) for colour in colours]
    thickness, by_colour = jax.tree.map(peek, (problem.thickness, by_colour))
    if thickness is None or any(part is None for pair in by_colour for part in pair):
        counts = np.full(len(numbers), _TRACED_SLICES / len(numbers))
    else:
        counts = _by_depth(thickness[..., np.array(numbers) - 1], by_colour, is_grid=bool(problem.coordinates))
    slices = []
    for number, count in zip(numbers, counts, strict=True):
        if stack.layers[number].is_sheet or _is_graded(problem, number):
            slices.append(1)
        else:
            slices.append(2 ** math.ceil(math.log2(max(count, 1))))
    return tuple(slices)


def _is_graded(problem: Problem, number: int) -> bool:
    if problem.interfaces is None:
        return False
    return any(steps.layer == number for steps in problem.interfaces.slicing.graded)


def _by_depth(
    thickness: np.ndarray, by_colour: Sequence[tuple[np.ndarray, np.ndarray]], *, is_grid: bool
) -> np.ndarray:
    """Enough for the ripples of a thin layer, and for the decay in any."""

    def largest(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values).reshape(-1, values.shape[-1]).max(0, initial=0)

    phase = np.zeros(())
    decay = np.zeros(())
    for eps, wavelength in by_colour:
        if eps.shape[-1] == 9:
            eps = eps[..., ::4]  # the diagonal of a whole tensor
        depth = 2 * np.pi * thickness / wavelength[..., None]
        phase = np.maximum(phase, largest(2 * depth * abs(np.sqrt(eps)).max(-1)))
        decay = np.maximum(decay, largest(depth * abs(np.sqrt(eps).imag).max(-1)))
    budget = _FIRST_SLICES
    if is_grid:
        budget = _FIRST_SLICES_OF_BEAMS
    ripples = np.minimum(phase / _RADIANS_IN_A_SLICE, budget * phase / max(phase.sum(), 1e-300))
    return np.maximum(ripples * (1 - 1e-9), decay / _DECAY_IN_A_SLICE)
