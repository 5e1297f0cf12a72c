"""The course of a synthesis: needles while they gain, then a hop to another design, and needles again."""

import numpy as np

from jtmm.workflows.synthesis.hops import hop, rearrangements, refilled
from jtmm.workflows.synthesis.needles import best_needles
from jtmm.workflows.synthesis.refining import Design, Refiner
from jtmm.workflows.synthesis.slots import Recipe

GAIN = 1e-3
"""The part of the loss that a needle or a hop has to gain to count as progress."""
_NEEDLES = 2  # that are tried before a design is taken to have run out of them
_AFRESH = 0.1  # of the hops
_REFILLED = 0.4  # of the hops in a stack with kept layers
_DRAWS = 20  # of which a refilled stack is the best
_PROMISING = -0.1  # A hop that loses more than this is given no needles.


def patience(refiner: Refiner) -> int:
    """After how many hops without progress to stop. A cheap function gets more."""
    return int(np.clip(2**24 // refiner.problem.work, 6, 50))


def hopped(refiner: Refiner, leader: Design, start: Design, random: np.random.Generator) -> Design:
    """What one hop leads to. Most set out from the leading design, and some from the start, to leave a wrong track."""
    slots = refiner.slots
    # No small change moves layers from one side of a kept layer to the other.
    if len(slots.kinds) > slots.loose and random.random() < _REFILLED:
        drawn = (refiner.measure(refilled(refiner, random), mend=False) for _ in range(_DRAWS))
        best = max(drawn, key=lambda design: np.nan_to_num(refiner.gain(design, leader), nan=-np.inf))
        return refiner.refined(best.recipe, leader)
    if random.random() < _AFRESH:
        return grown(refiner, refiner.refined(hop(refiner, start.recipe, random), start), random)
    design = refiner.refined(hop(refiner, leader.recipe, random), leader)
    # A design with room for many more layers may be poor now and still grow into the best.
    room = 1 - len(design.recipe) / slots.most_layers
    if refiner.gain(design, leader) > _PROMISING or random.random() < room**2:
        return grown(refiner, design, random)
    return design


def grown(refiner: Refiner, design: Design, random: np.random.Generator) -> Design:
    """The design with every needle that gains, and then without the layers that it does not need."""
    while better := _first_better(refiner, best_needles(refiner, design, random)[:_NEEDLES], design):
        design = better
    return pruned(refiner, design)


def rearranged(refiner: Refiner, design: Design) -> Design:
    """The design after each of its `rearrangements` that gains."""
    while better := _first_better(refiner, rearrangements(refiner, design.recipe), design):
        design = better
    return design


def _first_better(refiner: Refiner, recipes: list[Recipe], design: Design) -> Design | None:
    """The first of these recipes that beats a design once it is refined."""
    for recipe in recipes:
        trial = refiner.refined(recipe, design)
        if refiner.gain(trial, design) > GAIN:
            return trial
    return None


def pruned(refiner: Refiner, design: Design) -> Design:
    """The design without each layer that it is no worse without."""
    number = 0
    while number < len(design.recipe):
        without = _without_layer(refiner, design, number)
        if without is not None and refiner.gain(without, design) > -1e-9:
            design = without
        else:
            number += 1
    return design


def _without_layer(refiner: Refiner, design: Design, number: int) -> Design | None:
    """The design without one layer, if that is likely to be needless.

    Such are the ones that would be thinner if they could, and the outer ones, which may be a half-space's material.
    """
    recipe = design.recipe
    kind, thickness = recipe[number]
    if refiner.slots.is_kept(kind):
        return None
    rest = refiner.tidy(recipe[:number] + recipe[number + 1 :])
    if thickness <= refiner.thinnest:
        return refiner.refined(rest, design)
    if number in (0, len(recipe) - 1):
        return refiner.measure(rest)
    return None
