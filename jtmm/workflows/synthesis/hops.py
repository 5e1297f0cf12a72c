"""Changes to a design that are too large for any slope to suggest. They keep the needle method from stalling."""

from collections.abc import Iterator

import numpy as np

from jtmm.workflows.synthesis.refining import Refiner
from jtmm.workflows.synthesis.slots import Film, Recipe

_CHANCES = (0.35, 0.25, 0.25, 0.15)  # that a change adds layers, resizes one, removes one or shakes them all


def hop(refiner: Refiner, recipe: Recipe, random: np.random.Generator) -> Recipe:
    """A recipe that a design may have, a random change or a few away from this one."""
    films = list(recipe)
    for _ in range(random.geometric(0.5)):
        change = (_added, _resized, _removed, _shaken)[random.choice(4, p=_CHANCES)]
        if not films:
            change = _added
        films = list(refiner.tidy(change(refiner, films, random)))
    return _allowed(refiner, films, random)


def refilled(refiner: Refiner, random: np.random.Generator) -> Recipe:
    """The kept layers among new random ones, which fill the stack and are shared anew between their sides."""
    slots = refiner.slots
    kept = [film for film in slots.start if slots.is_kept(film.kind)]
    shares = random.dirichlet(np.full(len(kept) + 1, 2))
    first_count, *later_counts = random.multinomial(slots.most_layers - len(kept), shares).tolist()
    films = _drawn(refiner, first_count, 4, random)
    for film, count in zip(kept, later_counts, strict=True):
        films.append(film)
        films.extend(_drawn(refiner, count, 4, random))
    return _allowed(refiner, films, random)


def rearrangements(refiner: Refiner, recipe: Recipe) -> list[Recipe]:
    """The changes that a designer would try by rule, and that random hops often miss."""
    changed = [*_with_mirror_moved(refiner, recipe), *_with_half_wave_less(refiner, recipe)]
    return [tidy for tidy in map(refiner.tidy, changed) if refiner.slots.allows(tidy)]


def _with_mirror_moved(refiner: Refiner, recipe: Recipe) -> Iterator[Recipe]:
    """With some outer layers moved from one end of the stack to the other, as their mirror image."""
    kept = [place for place, film in enumerate(recipe) if refiner.slots.is_kept(film.kind)]
    if not kept:
        return
    for cut in range(1, kept[0] + 1):
        yield (*recipe[cut:], *reversed(recipe[:cut]))
    for cut in range(kept[-1] + 1, len(recipe)):
        yield (*reversed(recipe[cut:]), *recipe[:cut])


def _with_half_wave_less(refiner: Refiner, recipe: Recipe) -> Iterator[Recipe]:
    """With one layer half a wave thinner. That keeps its effect at one wavelength and angle, and widens its band."""
    for place, (kind, thickness) in enumerate(recipe):
        thinner = thickness - 2 * refiner.quarter_waves[kind]
        if thinner > refiner.thinnest and not refiner.slots.is_fixed(kind):
            yield (*recipe[:place], Film(kind, thinner), *recipe[place + 1 :])


def _allowed(refiner: Refiner, films: list[Film], random: np.random.Generator) -> Recipe:
    """The recipe without as many layers as it has too many."""
    while not refiner.slots.allows(recipe := refiner.tidy(films)):
        films = _removed(refiner, list(recipe), random)
    return recipe


def _drawn(refiner: Refiner, count: int, thickest: float, random: np.random.Generator) -> list[Film]:
    """Random layers of at most `thickest` quarter waves."""
    materials = refiner.slots.materials
    steps = random.integers(1, max(2, materials), count)  # so that each differs from the one before it
    kinds = (random.integers(materials) + steps.cumsum()) % materials
    return [Film(kind, float(refiner.quarter_waves[kind] * random.uniform(0.2, thickest))) for kind in kinds.tolist()]


def _added(refiner: Refiner, films: list[Film], random: np.random.Generator) -> list[Film]:
    """With more layers of about a quarter wave, most often at an end. They fill up to half of the room that is left."""
    place = random.choice([0, len(films), random.integers(len(films) + 1)])
    count = 1 + random.integers(max(3, (refiner.slots.most_layers - len(films)) // 2))
    return [*films[:place], *_drawn(refiner, int(count), 2, random), *films[place:]]


def _resized(refiner: Refiner, films: list[Film], random: np.random.Generator) -> list[Film]:
    """With one layer about half a wave thicker or thinner, which changes little in the middle of a band."""
    place = random.integers(len(films))
    kind, thickness = films[place]
    change = 0
    if not refiner.slots.is_fixed(kind):
        change = refiner.quarter_waves[kind] * random.uniform(1, 2.5)
    if change < thickness:
        change *= random.choice([-1, 1])
    return [*films[:place], Film(kind, thickness + change), *films[place + 1 :]]


def _removed(refiner: Refiner, films: list[Film], random: np.random.Generator) -> list[Film]:
    """Without one layer, most often a thin one."""
    may_go = np.array([not refiner.slots.is_kept(film.kind) for film in films])
    if not may_go.any():
        return films
    chances = may_go / np.maximum([film.thickness for film in films], refiner.thinnest)
    place = random.choice(len(films), p=chances / chances.sum())
    return films[:place] + films[place + 1 :]


def _shaken(refiner: Refiner, films: list[Film], random: np.random.Generator) -> list[Film]:
    """With every thickness changed a little."""
    shaken = []
    for kind, thickness in films:
        spread = 0.3 * refiner.quarter_waves[kind]
        if refiner.slots.is_fixed(kind):
            spread = 0
        shaken.append(Film(kind, thickness + random.normal(0, spread)))
    return shaken
