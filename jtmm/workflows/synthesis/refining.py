"""The search that `minimize` uses, applied to the thicknesses of any recipe."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jtmm.model.stack import Stack
from jtmm.workflows.parameters import Box
from jtmm.workflows.search.descent import descend
from jtmm.workflows.search.merit import Merit
from jtmm.workflows.search.polishing import polish
from jtmm.workflows.search.problem import Problem, Sample
from jtmm.workflows.synthesis.slots import Film, Recipe, Slots

_REACH = 4  # quarter waves, by which one refinement may change a thickness
_SCAN = 1.3 ** np.arange(-10, 45)  # of the thinnest layer
_STEPS = 300
_ROUGH = 1e-5  # the gain in merit at which a trial design has shown its worth
_STRONGEST = 1e3  # multiplier; one of a constraint that cannot be met grows without end
_STIFFEST = 1e4  # penalty, beyond which a local search crawls
_MISJUDGED = 1e-2  # of the loss
_EDGE = 1e-3  # of each thickness: a design so near to refused ones was stopped by them
_FAINTEST = 1e-12  # of the range of the loss, below which a gain is rounding


class Design(NamedTuple):
    """A recipe, with its loss and the values of all constraints."""

    recipe: Recipe
    sample: Sample

    @property
    def loss(self) -> float:
        return self.sample.loss


class Refiner:
    """The compiled function and constraints of one synthesis.

    Attributes:
        quarter_waves: For each kind, the change of thickness that takes the loss from one extreme to the next.
        ranges: How much the loss and then each slack varies among a few stacks near the start.
        records: Each design that may be reported and was the best so far, in order.
        watch: Called after each local step.
    """

    def __init__(self, function: Any, constraints: Sequence[Any], slots: Slots, thinnest: float) -> None:
        def of_slots(of_stack: Callable[[Stack], Any]) -> Callable[..., Any]:
            return lambda thickness, kind: of_stack(slots.padded(thickness, kind))

        self.slots = slots
        self.thinnest = thinnest
        self.quarter_waves = np.full(len(slots.kinds), thinnest)
        self.records: list[Design] = []
        self.watch: Callable[[], None] = lambda: None
        self._layout = ("thickness", (slots.size,)), ("kind", (slots.size,))
        box = self._box(slots.start)
        self.problem = Problem(of_slots(function), [*map(of_slots, constraints)], box, 1.0, may_be_plain=False)
        self.ranges = np.ones(1 + len(self.problem.owners))
        self._multipliers = np.zeros(len(self.problem.owners))
        self._penalty = 1.0

    def tidy(self, films: Sequence[Film]) -> Recipe:
        """The recipe with its neighbours merged, and with no layer under `thinnest`."""
        recipe = []
        for kind, thickness in self.slots.merged(films):
            if not self.slots.is_fixed(kind):
                thickness = max(thickness, self.thinnest)
            recipe.append(Film(kind, thickness))
        return tuple(recipe)

    def measure(self, recipe: Recipe, shift: int = 0, mend: bool = True) -> Design:
        """A recipe as it is. See `Slots.places` for `shift`."""
        local = self.problem.within(self._box(recipe, shift))
        return Design(recipe, local.sample(_start(local), mend))

    def survey(self, start: Design) -> list[Film]:
        """Learn the scales of thickness, loss and slack, and return any new layer that never has a finite value.

        The function's wavelengths are unknown. But a layer that grows on either side of the stack makes the loss swing,
        and a swing takes about a quarter wave.
        """
        seen = [start.sample]
        failed = []
        swings = np.full((self.slots.loose, 2), np.nan)
        for kind, side in np.ndindex(swings.shape):
            samples = self._with_growing_layer(start.recipe, kind, side * len(start.recipe))
            seen.extend(samples)
            swings[kind, side] = _swing(samples, self.thinnest * _SCAN)
            if not samples:
                failed.append(Film(kind, self.thinnest))
        self.quarter_waves = np.maximum(_quarter_waves(swings, len(self.slots.kinds), self.thinnest), self.thinnest)

        for number, (kind, thickness) in enumerate(start.recipe):  # A constraint may be about these layers alone.
            thicker = Film(kind, thickness + self.quarter_waves[kind])
            seen.append(self.measure((*start.recipe[:number], thicker, *start.recipe[number + 1 :]), mend=False).sample)
        outputs = np.array([[sample.loss, *sample.slack] for sample in seen if not np.isnan(sample.loss)])
        spans = np.ptp(outputs, axis=0)
        sizes = abs(outputs[0])
        self.ranges = np.select([spans > _FAINTEST * sizes, sizes > 0], [spans, sizes], 1.0)
        return failed

    def _with_growing_layer(self, recipe: Recipe, kind: int, place: int) -> list[Sample]:
        """Those of a new layer at each thickness of the scan, until the loss has turned twice or is NaN."""
        samples = []
        for thickness in self.thinnest * _SCAN:
            films = (*recipe[:place], Film(kind, thickness), *recipe[place:])
            sample = self.measure(films, mend=not samples).sample
            if np.isnan(sample.loss):
                break
            samples.append(sample)
            if len(_turning_points(samples)) == 2:
                break
        return samples

    def merit(self, leader: Design) -> Merit:
        """What compares designs with `leader`, with the forces that held the best one within its constraints."""
        scale = self.ranges[0]
        if leader.loss != 0:
            scale = max(abs(leader.loss) / 4, _FAINTEST * scale)
        return Merit(scale, 1.0, self.ranges[1:], self._multipliers, self._penalty)

    def gain(self, design: Design, leader: Design) -> float:
        """By how much one design beats another, about as a part of its loss. It is 0 where that is rounding."""
        if abs(design.loss - leader.loss) <= _FAINTEST * self.ranges[0]:
            design = design._replace(sample=dataclasses.replace(design.sample, loss=leader.loss))
        merit = self.merit(leader)
        return merit.at(leader.sample) - merit.at(design.sample)

    def lead(self, design: Design, leader: Design) -> float:
        """`gain`, for designs that may be reported. Of any others, the nearer to its constraints is the better."""
        missed = self._shortfall(design)
        before = self._shortfall(leader)
        if missed or before:
            return float((before - missed) / (before + missed))
        slackened = dataclasses.replace(design.sample, slack=leader.sample.slack)
        return self.gain(design._replace(sample=slackened), leader)

    def _shortfall(self, design: Design) -> float:
        """By how much a design misses its constraints, each in units of its range."""
        return np.maximum(-design.sample.slack / self.ranges[1:], 0).sum()

    def refined(self, recipe: Recipe, leader: Design) -> Design:
        """The design near a recipe, roughly. It is given up once it clearly will not catch up with `leader`."""
        merit = self.merit(leader)
        with self._searching(recipe) as local:
            here = local.sample(_start(local))
            if not np.isnan(here.loss):
                here, _ = descend(local, merit, here, _STEPS, leader=merit.at(leader.sample), tolerance=_ROUGH)
            return self._design(recipe, local.box, here)

    def contest(self, design: Design, leader: Design) -> Design:
        """The better of `leader` and of `design` at its optimum, which is within its constraints if that can be.

        The merit learns from the outcome. It takes the forces of the constraints from a winner. If it promised a gain
        that a loser did not have, the constraints were too soft, and they are stiffened until that promise is gone.
        """
        with self._searching(design.recipe) as local:
            here, _, merit = polish(local, self.merit(design), local.sample(_start(local)), None, ())
        if local.best is not None:
            here = local.best
        polished = self._design(design.recipe, local.box, here)
        if self.lead(polished, leader) >= 0:
            self._multipliers = np.minimum(merit.multipliers, _STRONGEST)
            return polished
        while self.gain(design, leader) > _MISJUDGED and self._penalty < _STIFFEST:
            self._penalty *= 2
        return leader

    def slopes(self, recipe: Recipe, design: Design) -> np.ndarray | None:
        """The slope of the merit in each thickness of a recipe that is `design` with some needles of no thickness."""
        local = self.problem.within(self._box(recipe))
        gradient = self.merit(design).slope(local, Sample(_start(local), design.loss, design.sample.slack))
        if gradient is None:
            return None
        slopes = np.zeros(local.box.low.size)
        slopes[local.box.free] = gradient / local.box.width[local.box.free]
        return slopes[self.slots.places(recipe)]

    def is_stopped_by_refusal(self, design: Design) -> bool:
        """Find out why any designs were NaN, and tell whether this one lies right beside refused ones."""
        local = self.problem.within(self._box(design.recipe))
        return local.is_stopped_by_refusal(local.box.vector(_start(local)), _EDGE)

    @contextlib.contextmanager
    def _searching(self, recipe: Recipe) -> Iterator[Problem]:
        """The problem of one recipe. Its best design is noted even if Ctrl-C ends the block."""
        local = self.problem.within(self._box(recipe))
        local.watch = lambda _: self.watch()
        try:
            yield local
        finally:
            if local.best is not None and (not self.records or local.best.loss < self.records[-1].loss):
                self.records.append(self._design(recipe, local.box, local.best))

    def _box(self, recipe: Recipe, shift: int = 0) -> Box:
        """The thicknesses around a recipe's own. The kinds and the empty slots are fixed by equal bounds."""
        low, high, start = np.zeros((3, 2 * self.slots.size))
        for place, (kind, thickness) in zip(self.slots.places(recipe, shift), recipe, strict=True):
            reach = _REACH * self.quarter_waves[kind]
            if self.slots.is_fixed(kind):
                reach = 0
            start[place] = thickness
            low[place] = max(thickness - reach, min(thickness, self.thinnest))
            high[place] = low[place] + 2 * reach
            low[self.slots.size + place] = high[self.slots.size + place] = min(kind, self.slots.loose - 1)
        return Box(self._layout, low, high, Box(self._layout, low, high, None).point(start))

    def _design(self, recipe: Recipe, box: Box, sample: Sample) -> Design:
        thicknesses = box.vector(sample.point)[self.slots.places(recipe)].tolist()
        kinds = [film.kind for film in recipe]
        return Design(tuple(map(Film, kinds, thicknesses)), sample)


def _start(problem: Problem) -> np.ndarray:
    assert problem.box.start is not None
    return problem.box.start


def _turning_points(samples: list[Sample]) -> list[int]:
    """The places at which the loss turns back by more than its rounding."""
    losses = [sample.loss for sample in samples]
    steps = np.diff(losses)
    moving = np.flatnonzero(abs(steps) > 1e-9 * np.abs(losses[1:]))
    return moving[1:][np.diff(np.sign(steps[moving])) != 0].tolist()


def _swing(samples: list[Sample], thicknesses: np.ndarray) -> float:
    """The thickness from one turn of the loss to the next, or from zero to its only turn. NaN if it has none."""
    turns = _turning_points(samples)
    if not turns:
        return np.nan
    return float(np.diff([0, *thicknesses[turns]])[-1])


def _quarter_waves(swings: np.ndarray, kinds: int, thinnest: float) -> np.ndarray:
    """For each kind, its longer swing, within a factor of two of the typical one. Kept layers get the typical one."""
    typical = 10 * thinnest
    if np.isfinite(swings).any():
        typical = np.nanmedian(swings)
    longer = np.nan_to_num(np.fmax.reduce(swings, axis=1), nan=typical)
    quarter_waves = np.full(kinds, typical)
    quarter_waves[: len(swings)] = longer.clip(typical / 2, 2 * typical)
    return quarter_waves
