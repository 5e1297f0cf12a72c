"""The tensors d across the bands of pulses, where they depend on the wavelengths.

Each factor of d depends on the wavelength of one wave, so it goes with that wave, and the sum over pairs sees a
constant tensor. For that, a wave is given more components than x, y and z. Each is a sum of those three with weights
that depend on its frequency, and is named by a letter of its own:

    E_α(ω) = Σ_j weight_αj(ω) E_j(ω)

The weights are evaluated here on a fine, even table of frequencies, between which the core interpolates.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Dispersion, Problem, Pump, stack_last
from jtmm.model.chi2 import Chi2, Elements, Scaling, Term, Wavelengths, terms_at
from jtmm.model.lines import Nodes
from jtmm.model.mixing import DFG, Mixing, Process, identity_of
from jtmm.model.stack import Stack, label, naming
from jtmm.numerics.checks import Numbers, as_known, is_visible, namespace, nan_with, require, without_gradient
from jtmm.units import LIGHT_SPEED

_SMOOTH_NODES = 257  # for Miller's rule alone
_NODES = 4097
_TRACED_NODES = 16385
_MOST_NODES = 65537
_QUINTIC_ERROR = 5 / 1024  # of the sixth difference, midway between two nodes
_BAND_FALL = 23  # the power of a pulse falls by exp(−this) at the ends of its table
_FIRST_LETTER = 0x100
_TINY = 1e-300
_NO_CHI2 = Chi2()

Weights = dict[str, Numbers]
"""By the letter of a component and an axis, such as "Āx"."""


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Kinds:
    """For each nonlinear inner layer and then for any nonlinear last one, the number of its distinct tensor."""

    numbers: tuple[int, ...]


class FactorTables(NamedTuple):
    """The constant tensors and the weights. Each array has a last axis for the `Kinds`."""

    kinds: Kinds
    tensor: dict[str, Numbers]  # by three letters
    weights: tuple[Weights, ...]  # of each pump and then of the generated light: (*batch, node, kind)
    ring_down: tuple[Numbers | None, ...]  # in the same order: see `_ring_down`


class _Lettered(NamedTuple):
    """One layer's part of the tables. The nodes are on a first axis, before those of the batch."""

    tensor: dict[str, Numbers]
    weights: list[Weights]


def with_factor_tables(problem: Problem, stack: Stack, rtol: Numbers) -> Problem:
    """A problem whose bands are known, with the tables of any tensors that vary across them."""
    mixing = problem.mixing
    numbers = list(mixing.layout.inner)
    if mixing.outer:
        numbers.append(len(stack.layers) - 1)
    tensors = [_chi2_of(stack, number) for number in numbers]
    if len(mixing.layout.process.factors) != 2 or all(chi2._dispersion is None for chi2 in tensors):
        return problem

    kind_of = {}
    kinds = tuple(kind_of.setdefault(identity_of(chi2), len(kind_of)) for chi2 in tensors)
    examples = [numbers[kinds.index(kind)] for kind in range(len(kind_of))]
    by_kind, wavelength = _fine_enough(problem, stack, examples, rtol)

    weights = tuple(_tables([kind.weights[colour] for kind in by_kind]) for colour in range(len(problem.pumps) + 1))
    ring_down = (None,) * len(weights)
    if mixing.layout.has_factors:
        ring_down = tuple(map(_ring_down, weights))
    tensor = _side_by_side([kind.tensor for kind in by_kind])
    tensor = {letters: element[0] for letters, element in tensor.items()}
    tables = FactorTables(Kinds(kinds), tensor, weights, ring_down)
    return problem._replace(mixing=mixing._replace(wavelength=wavelength, factors=tables))


def _chi2_of(stack: Stack, number: int) -> Chi2:
    """A layer of a cascade may have none."""
    chi2 = stack.layers[number].chi2
    if chi2 is None:
        return _NO_CHI2
    return chi2


def _fine_enough(
    problem: Problem, stack: Stack, numbers: Sequence[int], rtol: Numbers
) -> tuple[list[_Lettered], Numbers]:
    """The tables of some layers on enough nodes, and the generated wavelength, which is NaN if none are enough."""

    def on_nodes(size: int) -> list[_Lettered]:
        wavelengths = [_wavelengths(colour, size) for colour in (*problem.pumps, problem.mixing)]
        by_layer = []
        for number in numbers:
            with naming(f"the chi2 of {label(number, stack.layers[number])}, in the band of a pulse"):
                by_layer.append(_lettered(_chi2_of(stack, number), problem.mixing.layout.process, wavelengths))
        return by_layer

    wavelength = problem.mixing.wavelength
    if not problem.mixing.layout.has_factors:
        return on_nodes(_SMOOTH_NODES), wavelength
    by_layer = on_nodes(_NODES)
    if not is_visible((by_layer, rtol)):
        by_layer = on_nodes(_TRACED_NODES)
    elif any(np.any(_misfit(layer) > as_known(rtol) / 30) for layer in by_layer):
        by_layer = on_nodes(_MOST_NODES)

    for number, layer in zip(numbers, by_layer, strict=True):
        complaint = (
            f"the chi2 of {label(number, stack.layers[number])} has a line or a step that is too narrow to resolve in "
            "the band of a pulse. Give it more width, or a longer pulse, or scan a steady wavelength across it."
        )
        misfit = require(_misfit(layer), _misfit(layer) <= rtol / 3, lambda _, complaint=complaint: complaint)
        wavelength = nan_with(wavelength, misfit)
    return by_layer, wavelength


def _wavelengths(colour: Pump | Mixing, size: int) -> Numbers:
    """Those of its table, on a first axis. Steady light has one."""
    band: Dispersion | None = colour.dispersion
    if band is None:
        return colour.wavelength[None]
    places = np.arange(size).reshape(-1, *(1,) * np.ndim(band.middle))
    return 2 * np.pi * LIGHT_SPEED / Nodes(band.middle, band.half, size).frequency(places)


def _lettered(chi2: Chi2, process: Process, by_colour: Sequence[Numbers]) -> _Lettered:
    """A tensor as a constant one, and the weights of the components that it needs, for each colour."""
    colours = len(by_colour) - 1, *(number for number, _ in process.factors)  # of each index
    wavelengths = Wavelengths(*(by_colour[colour] for colour in colours), is_difference=process is DFG)
    alphabet = _Alphabet(len(by_colour), rank=by_colour[0].ndim)
    tensor = {}
    for term in terms_at(chi2, wavelengths):
        for letters, element in _entries(term, [functools.partial(alphabet.letter, colour) for colour in colours]):
            tensor[letters] = tensor.get(letters, 0) + alphabet.with_rank(element) * alphabet.size_of(letters)
    return _Lettered(process.tensor(tensor), alphabet.weights)


def _entries(term: Term, letters: Sequence[Callable[[Elements], str]]) -> Iterator[tuple[str, Numbers]]:
    """The elements of a term, by their letters. Those that vary along one index become the weights of that index."""

    def scaled(slot: int, axis: str) -> str:
        scaling: Scaling | None = term.scalings[slot]
        if scaling is None:
            return axis
        return letters[slot](scaling[axis])

    if term.varying is None:
        for axes, element in term.elements.items():
            yield "".join(itertools.starmap(scaled, enumerate(axes))), element
        return
    varying = term.varying
    by_other_axes: dict[str, Elements] = {}
    for axes, element in term.elements.items():
        by_other_axes.setdefault(axes[:varying] + "." + axes[varying + 1 :], {})[axes[varying]] = element
    for axes, weights in by_other_axes.items():
        of_slots = []
        for slot, axis in enumerate(axes):
            if slot == varying:
                of_slots.append(letters[slot](weights))
            else:
                of_slots.append(scaled(slot, axis))
        yield "".join(of_slots), np.ones((), complex)


class _Alphabet:
    """Gives out a letter for each distinct component, and keeps its weights, which it scales to a size of 1."""

    def __init__(self, colours: int, rank: int) -> None:
        self.weights: list[Weights] = [{} for _ in range(colours)]
        self._rank = rank
        self._known: dict[tuple[int, int], tuple[str, Elements]] = {}
        self._sizes: dict[str, Numbers] = {}

    def letter(self, colour: int, weights: Elements) -> str:
        """That of the component of one colour that has these weights for x, y and z."""
        if (colour, id(weights)) in self._known:
            return self._known[colour, id(weights)][0]
        letter = chr(_FIRST_LETTER + len(self._known))
        self._known[colour, id(weights)] = letter, weights
        sizes = [abs(self.with_rank(without_gradient(weight))).max(0, keepdims=True) for weight in weights.values()]
        size = sum(sizes)
        self._sizes[letter] = namespace(size).where(size == 0, 1, size)
        for axis, weight in weights.items():
            self.weights[colour][letter + axis] = weight / self._sizes[letter]
        return letter

    def size_of(self, letters: str) -> Numbers:
        """What was taken out of the weights of these letters."""
        size = np.ones(())
        for letter in letters:
            size = size * self._sizes.get(letter, 1)
        return size

    def with_rank(self, array: Numbers) -> Numbers:
        """With the axis of the nodes and all those of the batch."""
        return array.reshape((1,) * (self._rank - array.ndim) + array.shape)


def _side_by_side(by_kind: Sequence[dict[str, Numbers]]) -> dict[str, Numbers]:
    zero = np.zeros((), complex)
    names = sorted(set().union(*by_kind))
    return {name: stack_last([kind.get(name, zero) for kind in by_kind], complex) for name in names}


def _tables(by_kind: Sequence[Weights]) -> Weights:
    """The weights of one colour, with the nodes behind the batch."""
    return {name: namespace(table).moveaxis(table, 0, -2) for name, table in _side_by_side(by_kind).items()}


def _misfit(layer: _Lettered) -> Numbers:
    """The largest error of the quintics between the nodes, in any weight. It is NaN if one of those is."""
    misfit = np.zeros(())
    for weights in layer.weights:
        for table in map(_as_constant, weights.values()):
            xp = namespace(table, misfit)
            if len(table) > 1:
                misfit = xp.maximum(misfit, _QUINTIC_ERROR * abs(xp.diff(table, 6, axis=0)).max(0))
    return misfit


def _as_constant(array: Numbers) -> Numbers:
    if is_visible(array):
        return as_known(array)
    return without_gradient(array)


def _ring_down(weights: Weights) -> Numbers | None:
    """How much of the light that a resonance emits is left after a time, on a last axis. None if nothing varies.

    It is the largest autocorrelation of the weighted pulse at that lag or any longer one. The lags are whole multiples
    of π over the table's `half`, so a grid of N frequencies has about the N-th as its period.
    """
    tables = [_as_constant(table) for table in weights.values() if table.shape[-2] > 1]
    if not tables:
        return None
    xp = namespace(*tables)
    size = tables[0].shape[-2] - 1
    envelope = np.exp(-_BAND_FALL * np.linspace(-1, 1, size, endpoint=False) ** 2)[:, None]
    largest = np.zeros(())
    for table in tables:
        correlation = abs(xp.fft.rfft(abs(table[..., :-1, :]) ** 2 * envelope, axis=-2))
        largest = xp.maximum(largest, (correlation / (correlation[..., :1, :] + _TINY)).max(-1))
    return xp.flip(xp.maximum.accumulate(xp.flip(largest, -1), axis=-1), -1)
