"""The needle method: where in a design a new layer with no thickness would lower the merit fastest."""

import itertools
from typing import NamedTuple

import numpy as np

from jtmm.workflows.synthesis.refining import Design, Refiner
from jtmm.workflows.synthesis.slots import Film, Recipe

_SPACING = 0.35  # of a quarter wave, between the depths that are tried
_MOST_DEPTHS = 400


class Site(NamedTuple):
    """A depth in a recipe, as a layer's number and a part of its thickness. The last face is at (len(recipe), 0)."""

    layer: int
    part: float


def with_needles(recipe: Recipe, needles: list[tuple[Site, Film]]) -> tuple[Recipe, list[int]]:
    """The recipe with films put in at sites, which are in order, and the number that each of them has in it."""
    waiting = {layer: list(group) for layer, group in itertools.groupby(needles, lambda needle: needle[0].layer)}
    films = []
    numbers = []
    for layer, host in enumerate([*recipe, None]):
        done = 0.0  # the part of the host that is already among the films
        for site, needle in waiting.get(layer, ()):
            if host is not None and site.part > done:
                films.append(Film(host.kind, host.thickness * (site.part - done)))
                done = site.part
            numbers.append(len(films))
            films.append(needle)
        if host is not None:
            films.append(Film(host.kind, host.thickness * (1 - done)))
    return tuple(films), numbers


def best_needles(refiner: Refiner, design: Design, random: np.random.Generator) -> list[Recipe]:
    """The allowed recipes with one needle more, for each dip of the slope along the depth, best first."""
    slots = refiner.slots
    sites = _sites(refiner, design.recipe, random)
    recipes = {}  # by the numbers of the site and of the material
    for row, kind in np.ndindex(len(sites), slots.materials):
        films, _ = with_needles(design.recipe, [(sites[row], Film(kind, 0.0))])
        recipe = refiner.tidy(films)
        if len(recipe) > len(design.recipe) and slots.allows(recipe):
            recipes[row, kind] = recipe

    slopes = np.zeros((len(sites), slots.materials))  # per quarter wave
    needles = [(sites[row], kind) for row, kind in recipes]
    for (row, kind), slope in zip(recipes, _slopes(refiner, design, needles), strict=True):
        slopes[row, kind] = slope * refiner.quarter_waves[kind]
    walled = np.pad(slopes, ((1, 1), (0, 0)))
    is_dip = (slopes < -1e-6) & (slopes <= walled[:-2]) & (slopes < walled[2:])
    dips = np.argwhere(is_dip)[np.argsort(slopes[is_dip])]
    return [recipes[row, kind] for row, kind in dips.tolist()]


def _sites(refiner: Refiner, recipe: Recipe, random: np.random.Generator) -> list[Site]:
    """Every face, and evenly spaced depths in each layer that may be split."""
    counts = np.zeros(len(recipe) + 1)
    for layer, (kind, thickness) in enumerate(recipe):
        if thickness > 2 * refiner.thinnest and not refiner.slots.is_kept(kind):
            counts[layer] = thickness / refiner.quarter_waves[kind] / _SPACING
    counts = np.ceil(counts * _MOST_DEPTHS / max(counts.sum(), _MOST_DEPTHS)).astype(int)
    offset = random.uniform(0.2, 0.8)
    sites = []
    for layer, count in enumerate(counts.tolist()):
        sites.append(Site(layer, 0.0))
        sites.extend(Site(layer, (number + offset) / count) for number in range(count))
    return sites


def _slopes(refiner: Refiner, design: Design, needles: list[tuple[Site, int]]) -> list[float]:
    """The merit's slope in the thickness of each needle. One gradient serves as many as fit into the empty slots."""
    slopes: list[float] = []
    while rest := [(site, Film(kind, 0.0)) for site, kind in needles[len(slopes) :]]:
        count = 1
        while count < len(rest) and refiner.slots.holds(with_needles(design.recipe, rest[: count + 1])[0]):
            count += 1
        recipe, numbers = with_needles(design.recipe, rest[:count])
        of_layers = refiner.slopes(recipe, design)
        if of_layers is None:
            of_layers = np.zeros(len(recipe))
        slopes.extend(of_layers[numbers].tolist())
    return slopes
