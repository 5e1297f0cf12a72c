"""Every design of a synthesis as one stack with a fixed number of slots, so that a function is compiled once.

A slot's material is picked by a traced number, and a slot that a design does not need has no thickness.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jtmm.materials.base import is_isotropic
from jtmm.materials.choice import one_of, picked
from jtmm.materials.graded import Graded
from jtmm.model.chi2 import Chi2, WeightedSum, from_elements
from jtmm.model.description import remarks
from jtmm.model.stack import Layer, Stack, label, thickness_of
from jtmm.numerics.checks import Numbers, is_visible

_SPARE = 4  # slots for trying needles in a full stack, beside one for each material


class Film(NamedTuple):
    """An inner layer of a design. Its `kind` is a place in `Slots.kinds`."""

    kind: int
    thickness: float


Recipe = tuple[Film, ...]
"""The inner layers, in order."""


class Slots:
    """The layers that a synthesis may use, and the stack that holds any recipe of them.

    A layer of the start is kept if it has a name of its own, or is special and is not one of the materials. It stays
    whole and in its order, and has a slot of its own. The kept layers divide the other slots into runs.

    Attributes:
        kinds: A layer of each kind: the materials, then the start's other plain layers, then the kept ones.
        materials: How many kinds may be inserted.
        loose: How many kinds are not kept.
        start: The recipe of the given stack.
        size: The number of slots.
    """

    def __init__(self, stack: Stack, materials: Iterable[Any], most_layers: int) -> None:
        inner = stack.layers[1:-1]
        self.most_layers = most_layers
        self._ends = stack.layers[0], stack.layers[-1]
        self.kinds = _palette(materials)
        self.materials = len(self.kinds)
        _check_start(stack)
        for layer in inner:
            if _is_plain(layer) and _kind(layer, self.kinds) is None:
                self.kinds.append(layer)
        self.loose = len(self.kinds)
        films = []
        for layer in inner:
            kind = _kind(layer, self.kinds[: self.loose])
            if kind is None or _has_own_name(layer, [*inner, *self.kinds[: self.loose]]):
                kind = len(self.kinds)
                self.kinds.append(layer)
            films.append(Film(kind, np.asarray(thickness_of(layer)).item()))
        self.start = self.merged(films)
        if len(self.start) > most_layers:
            raise ValueError(
                f"the stack starts with {len(self.start)} inner layers, and most_layers is {most_layers}; raise that."
            )
        # Two runs can each hold all the loose layers. More runs share twice that many slots.
        used = self._runs(self.start)
        free = most_layers - (len(used) - 1)
        self._rooms = np.maximum(used, min(free, math.ceil(2 * free / len(used))))
        self._lengths = self._rooms + self.materials + _SPARE
        self._firsts = np.cumsum([0, *(self._lengths + 1)])
        self.size = int(self._firsts[-1] - 1)

    def is_kept(self, kind: int) -> bool:
        """Whether a kind is a layer of the start that stays whole."""
        return kind >= self.loose

    def is_fixed(self, kind: int) -> bool:
        """Whether a kind has no thickness to refine."""
        return _is_fixed(self.kinds[kind])

    def merged(self, films: Iterable[Film]) -> Recipe:
        """The recipe in which neighbours of one kind are one layer."""
        groups = itertools.groupby(films, lambda film: film.kind)
        return tuple(Film(kind, sum(film.thickness for film in group)) for kind, group in groups)

    def allows(self, recipe: Recipe) -> bool:
        """Whether a design may have these layers."""
        if len(recipe) > self.most_layers:
            return False
        return bool((self._runs(recipe) <= self._rooms).all())

    def holds(self, recipe: Recipe) -> bool:
        """Whether these layers fit if the spare slots are used too."""
        return bool((self._runs(recipe) <= self._lengths).all())

    def places(self, recipe: Recipe, shift: int = 0) -> np.ndarray:
        """The slot of each layer. Each run begins with `shift` empty slots."""
        places = []
        run = 0
        place = shift
        for film in recipe:
            if self.is_kept(film.kind):
                run += 1
                places.append(self._firsts[run] - 1)
                place = self._firsts[run] + shift
            else:
                places.append(place)
                place += 1
        return np.array(places, int)

    def padded(self, thickness: Numbers, kind: Numbers) -> Stack:
        """The stack of all the slots, from the thickness and the kind of each."""
        numbers = kind.astype(int)
        kept = dict(zip((self._firsts[1:-1] - 1).tolist(), self.kinds[self.loose :], strict=True))
        inner = []
        for slot in range(self.size):
            if slot in kept:
                inner.append(_resized(kept[slot], thickness[slot]))
            else:
                inner.append(_any_of(self.kinds[: self.loose], numbers[slot], thickness[slot]))
        return Stack([self._ends[0], *inner, self._ends[1]])

    def stack(self, recipe: Recipe) -> Stack:
        """The stack of a design's own layers."""
        inner = (_resized(self.kinds[film.kind], film.thickness) for film in recipe)
        return Stack([self._ends[0], *inner, self._ends[1]])

    def _runs(self, recipe: Recipe) -> np.ndarray:
        """The number of layers in each run."""
        kept = [place for place, film in enumerate(recipe) if self.is_kept(film.kind)]
        return np.diff([-1, *kept, len(recipe)]) - 1


def _palette(materials: Iterable[Any]) -> list[Layer]:
    """A layer for each distinct material."""
    if isinstance(materials, str) or not isinstance(materials, Iterable):
        raise TypeError(f"materials must be a list of materials or layers, not {materials!r:.60}; put it in brackets.")
    kinds: list[Layer] = []
    for number, layer in enumerate(materials):
        if not isinstance(layer, Layer):
            layer = Layer(layer)
        if layer.is_sheet or not layer.coherent or layer.roughness is not None:
            raise ValueError(
                f"materials[{number}] is {layer!r}, but a needle is a flat, coherent film. Put a sheet or an "
                "incoherent layer into the stack, which keeps it, and add any roughness to the design afterwards."
            )
        if isinstance(layer.material, Graded):
            raise ValueError(
                f"materials[{number}] is Graded, but a needle is homogeneous. Put it into the stack, which keeps it."
            )
        if _kind(layer, kinds) is None:
            kinds.append(layer)
    if not kinds:
        raise ValueError("materials is empty; give the materials that layers may be made of, such as [1.46, 2.3].")
    if not is_visible(kinds):
        raise TypeError("materials is traced by jit or vmap; a search needs plain numbers, so call it outside them.")
    return kinds


def _check_start(stack: Stack) -> None:
    if not is_visible(stack):
        raise TypeError("the stack is traced by jit or vmap; a search needs plain numbers, so call it outside them.")
    for number, layer in enumerate(stack.layers):
        if layer.roughness is not None:
            raise ValueError(
                f"{label(number, layer)} has a roughness, whose effect would jump with a needle on that face. Design "
                "with flat faces, or model that one as a `Graded` layer of a `Bruggeman` mixture."
            )
        if np.size(layer.thickness) != 1:
            raise ValueError(f"{label(number, layer)} has an array of thicknesses, and a start is one stack; pick one.")


def _kind(layer: Layer, kinds: Sequence[Layer]) -> int | None:
    """The place of the first kind that differs from a layer in nothing but its thickness and its name."""
    for place, kind in enumerate(kinds):
        if eqx.tree_equal(_substance(kind), _substance(layer)):
            return place
    return None


def _substance(layer: Layer) -> tuple:
    return layer.material, layer.chi2, layer.chi3, layer.coherent, layer.is_sheet


def _is_plain(layer: Layer) -> bool:
    """Whether it is an isotropic film with no name, and nothing else to tell of."""
    if layer.name or remarks(layer):
        return False
    return is_isotropic(layer.material)


def _is_fixed(layer: Layer) -> bool:
    if layer.is_sheet:
        return True
    return not layer.coherent


def _has_own_name(layer: Layer, all_layers: Sequence[Layer]) -> bool:
    """Whether a function could find it by its name, among these layers and materials."""
    if not layer.name:
        return False
    names = [other.name for other in all_layers]
    return names.count(layer.name) == 1


def _resized(layer: Layer, thickness: Any) -> Layer:
    if _is_fixed(layer):
        return layer
    return Layer(layer.material, thickness, name=layer.name, chi2=layer.chi2, chi3=layer.chi3)


def _any_of(kinds: Sequence[Layer], number: Numbers, thickness: Numbers) -> Layer:
    """A layer of the kind with this number. It is nonlinear if any kind is, with a tensor of zeros for the others."""
    material = one_of([layer.material for layer in kinds], number)
    return Layer(material, thickness, chi2=_any_chi2(kinds, number), chi3=_any_chi3(kinds, number))


def _any_chi3(kinds: Sequence[Layer], number: Numbers) -> Numbers | None:
    """The chi3 of the kind with this number. None if no kind has one."""
    if all(layer.chi3 is None for layer in kinds):
        return None
    values = []
    for layer in kinds:
        if layer.chi3 is None:
            values.append(np.zeros((), complex))
        else:
            values.append(layer.chi3)
    return picked(values, number)


def _any_chi2(kinds: Sequence[Layer], number: Numbers) -> Chi2 | None:
    """The chi2 of the kind with this number, with its dispersion. None if no kind has one."""
    zero = np.zeros((), complex)
    tensors = [getattr(layer.chi2, "elements", {}) for layer in kinds]
    elements = {
        axes: picked([tensor.get(axes, zero) for tensor in tensors], number) for axes in sorted(set().union(*tensors))
    }
    if not elements:
        return None
    terms = {kind: layer.chi2 for kind, layer in enumerate(kinds) if layer.chi2 is not None}
    if all(term._dispersion is None for term in terms.values()):
        return from_elements(elements)
    weights = tuple((number == kind).astype(float) for kind in terms)
    return from_elements(elements, WeightedSum(tuple(terms.values()), weights))
