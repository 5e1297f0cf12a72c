"""The second-order susceptibility."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jtmm.materials.anisotropic import as_matrix, rotation_about
from jtmm.materials.base import as_material
from jtmm.model.point_groups import AXES, completed
from jtmm.numerics.checks import Numbers, as_complex, finite, namespace, passes_labels_on, peek, require, unlikely

_COLUMNS = ("xx", "yy", "zz", "yz", "xz", "xy")
VOIGT = {
    f"d{row}{column}": tuple(dict.fromkeys((axis + pair, axis + pair[::-1])))
    for row, axis in enumerate("xyz", 1)
    for column, pair in enumerate(_COLUMNS, 1)
}
"""The elements, by axes, that each Voigt name stands for."""

Elements = dict[str, Numbers]
"""A tensor's elements by their axes, such as `"zxx"`. Those that are left out are zero."""

Images = dict[str, dict[str, Any]]
"""A rotation, in the form that `rotation_about` gives."""


class Wavelengths(NamedTuple):
    """The vacuum wavelengths that a tensor's three indices stand for. In `spdc` they are pump, signal and idler."""

    generated: Numbers
    first: Numbers
    second: Numbers
    is_difference: bool = False  # whether `first` has the highest frequency, as in `dfg`


Scaling = dict[str, dict[str, Numbers]]
"""A matrix that acts on one index of a tensor: for each axis, what it gives to each axis."""


class Term(NamedTuple):
    """A part of a tensor across three bands, in which the wavelengths of different indices do not meet.

    Each band lies along a first axis. The elements depend on that of at most one index, and each index may have a
    scaling that depends on its own.
    """

    elements: Elements
    varying: int | None = None  # the index on whose wavelength the elements depend
    scalings: tuple[Scaling | None, ...] = (None, None, None)

    @property
    def is_scaled(self) -> bool:
        return any(scaling is not None for scaling in self.scalings)

    def times(self, factor: Numbers, index: int | None) -> "Term":
        """The term with a factor that depends on the wavelength of one index, or of none."""
        if index is None:
            return self._replace(elements=_times(self.elements, factor))
        scaling = self.scalings[index]
        if scaling is None and self.varying in (None, index):
            return self._replace(elements=_times(self.elements, factor), varying=index)
        if scaling is None:
            scaling = {axis: {axis: np.ones(())} for axis in "xyz"}
        scalings = list(self.scalings)
        scalings[index] = {axis: _times(images, factor) for axis, images in scaling.items()}
        return self._replace(scalings=tuple(scalings))


def _times(elements: Elements, factor: Numbers) -> Elements:
    return {axes: factor * element for axes, element in elements.items()}


def _plus(first: Elements, second: Elements) -> Elements:
    return first | second | {axes: first[axes] + second[axes] for axes in first if axes in second}


class TensorDispersion(eqx.Module):
    """How a `Chi2` changes with the wavelengths."""

    @abstractmethod
    def at(self, elements: Elements, wavelengths: Wavelengths) -> Elements:
        """The tensor at these wavelengths, from the `elements` of the `Chi2` that has this dispersion."""

    @abstractmethod
    def terms(self, elements: Elements, wavelengths: Wavelengths) -> list[Term]:
        """The same across three bands, each of which has its own length along a first axis."""

    @property
    def has_factors(self) -> bool:
        """Whether it holds a user's function, which may change far more quickly than an index does."""
        return False

    @abstractmethod
    def turned(self, images: Images) -> "TensorDispersion":
        """The dispersion of the turned tensor."""


@dataclasses.dataclass(frozen=True)
class _Turn:
    """How a tensor was turned by itself. It serves a warning alone, so it makes no pytree differ from another."""

    rotation: np.ndarray = dataclasses.field(compare=False)


_NO_TURN = _Turn(np.eye(3))


class Chi2(eqx.Module):
    """The tensor d = χ⁽²⁾/2 in m/V, along the stack's axes.

    Give any of the Voigt elements `d11` … `d36`, whose columns are xx, yy, zz, yz, xz and xy. They may be complex, and
    arrays broadcast. Elements that are left out are zero and cost no time. Tensors add with `+`.

    Attributes:
        elements: The given elements by their axes, such as `"zxx"`: generated light, first pump, second pump. A
            crystal's are those at the wavelength where they were measured.
    """

    elements: Elements
    _dispersion: TensorDispersion | None = eqx.field(default=None, repr=False)
    _turn: _Turn = eqx.field(static=True, default=_NO_TURN, repr=False)

    def __init__(self, *ordered: Any, **named: Any) -> None:
        by_position = dict(zip(VOIGT, ordered, strict=False))
        self._turn = named.pop("_turn", _NO_TURN)
        self._dispersion = named.pop("_dispersion", None)
        if len(ordered) > len(VOIGT) or by_position.keys() & named.keys():
            raise TypeError("Chi2 takes each of the 18 elements d11 … d36 once.")
        if len(ordered) == 1 and as_complex(ordered[0], "d11").shape[-2:] in ((3, 6), (3, 3)):
            raise TypeError("Chi2 was given a whole table as its d11; use Chi2.from_tensor(d).")
        elements = {}
        for name, value in (by_position | named).items():
            if name not in VOIGT:
                raise TypeError(
                    f"Chi2 has no element {name!r}; they are d11 … d16, d21 … d26 and d31 … d36. "
                    "For names by axes, use Chi2.from_point_group('1', …)."
                )
            elements |= dict.fromkeys(VOIGT[name], _element(value, name))
        self.elements = elements

    @classmethod
    def from_tensor(cls, d: Any) -> "Chi2":
        """From a 3×6 Voigt table, or a general 3×3×3 tensor indexed (generated, first, second), on the last axes."""
        d = finite(as_complex(d, "the tensor d"), "an element of the tensor d")
        if d.shape[-2:] == (3, 6):
            return cls(**{name: d[..., int(name[1]) - 1, int(name[2]) - 1] for name in VOIGT})
        if d.shape[-3:] == (3, 3, 3):
            return from_elements({axes: element_of(d, axes) for axes in AXES})
        raise ValueError(f"the tensor d has the shape {d.shape}; give 3×6 or 3×3×3, after any batch axes.")

    @classmethod
    @passes_labels_on
    def from_point_group(cls, group: str, **elements: Any) -> "Chi2":
        """From some elements of a crystal or surface, with those that its symmetry ties to them filled in.

        Kleinman symmetry is not assumed, and elements that are tied to none of the given ones are zero.

        Args:
            group: A Hermann–Mauguin or Schoenflies name, such as `"3m"`, `"-43m"`, `"C3v"` or `"∞m"`. The main axis is
                z, but y in the groups 2 and m; docs/crystals.md has every setting.
            **elements: In m/V, any one of each set of related elements. A Voigt name such as `d15` sets both orders of
                the pumps. A name by axes (generated, first pump, second pump) such as `xxz` sets that order alone.

        Raises:
            ValueError: The group is unknown or centrosymmetric, it forbids an element, or two values contradict it.
        """
        names = VOIGT | {axes: (axes,) for axes in AXES}
        for name in elements:
            if name not in names:
                raise TypeError(f"Chi2 has no element {name!r}; give Voigt names, d11 … d36, or axes, xxx … zzz.")
        checked = {name: _element(value, name) for name, value in elements.items()}
        return from_elements(completed(group, checked, names))

    @passes_labels_on
    def rotated(self, axis: str, angle: Any) -> "Chi2":
        """The tensor alone, turned right-handedly about `"x"`, `"y"` or `"z"` by `angle`, in radians.

        `Layer.rotated` turns a crystal's indices with it.
        """
        images = rotation_about(axis, angle)
        rotation = peek(as_matrix(images))
        if rotation is None:  # a traced angle is noted as some turn about this axis
            rotation = as_matrix(rotation_about(axis, 0.5))
        turn = rotation @ self._turn.rotation
        turned = turned_chi2(self, images)
        return from_elements(turned.elements, turned._dispersion, _Turn(turn))

    def dispersed(self, *, first: Any = None, second: Any = None, generated: Any = None) -> "Chi2":
        """The tensor times a function of each of its vacuum wavelengths, at every frequency of a pulse.

        In `shg` the pump is both `first` and `second`. In `spdc`, `generated` is the pump, and the others are the
        signal and the idler. A spectrum is a sum of such tensors, one for each resonance.

        Args:
            first: Takes an array of the first pump's wavelengths in metres, and returns a factor, which may be complex.
            second: The same for the second pump.
            generated: The same for the generated light.
        """
        by_wave = {"generated": generated, "first": first, "second": second}
        functions = tuple(_as_factor(function, name) for name, function in by_wave.items())
        if all(function is None for function in functions):
            return self
        return from_elements(self.elements, Factors(functions, self._dispersion), self._turn)

    def __add__(self, other: "Chi2") -> "Chi2":
        if not isinstance(other, Chi2):
            return NotImplemented
        elements = _plus(self.elements, other.elements)
        if self._dispersion is None and other._dispersion is None:
            return from_elements(elements)
        first = _as_sum(self)
        second = _as_sum(other)
        return from_elements(elements, WeightedSum(first.parts + second.parts, first.weights + second.weights))

    def __radd__(self, other: int) -> "Chi2":
        """So that `sum` works."""
        if isinstance(other, int) and other == 0:
            return self
        return NotImplemented


def _as_factor(function: Any, name: str) -> Any:
    if function is None:
        return None
    if not callable(function):
        raise TypeError(f"{name} is {function!r:.40}; give a function of the vacuum wavelength in metres.")
    return as_material(function, name)


def _as_sum(chi2: Chi2) -> "WeightedSum":
    if isinstance(chi2._dispersion, WeightedSum):
        return chi2._dispersion
    return WeightedSum((chi2,), (None,))


class Factors(TensorDispersion):
    """The dispersion of a tensor that is multiplied by a function of the wavelength of each index, or of some."""

    functions: tuple[Any, ...]
    inner: TensorDispersion | None  # that which the tensor had before

    def at(self, elements: Elements, wavelengths: Wavelengths) -> Elements:
        if self.inner is not None:
            elements = self.inner.at(elements, wavelengths)
        for _, factor in self._evaluated(wavelengths):
            elements = _times(elements, factor)
        return elements

    def terms(self, elements: Elements, wavelengths: Wavelengths) -> list[Term]:
        terms = [Term(elements)]
        if self.inner is not None:
            terms = self.inner.terms(elements, wavelengths)
        for index, factor in self._evaluated(wavelengths):
            if len(factor) == 1:  # of steady light
                index = None
            terms = [term.times(factor, index) for term in terms]
        return terms

    @property
    def has_factors(self) -> bool:
        return True

    def turned(self, images: Images) -> "Factors":
        if self.inner is None:
            return self
        return Factors(self.functions, self.inner.turned(images))

    def _evaluated(self, wavelengths: Wavelengths) -> Iterator[tuple[Any, Numbers]]:
        """Each index that has a function, with its factor."""
        for index, function in enumerate(self.functions):
            if function is not None:
                yield index, _factor(function, Wavelengths._fields[index], wavelengths[index])


def _factor(function: Any, name: str, wavelength: Numbers) -> Numbers:
    """A user's function at some wavelengths, checked to be finite."""
    factor = as_complex(getattr(function, "function", function)(wavelength), f"the factor for {name}")
    xp = namespace(factor, wavelength)
    complaint = f"its factor for {name} is NaN or infinite at the wavelength {{:g}}; give it a finite value there."
    wavelength = require(wavelength, xp.isfinite(factor), complaint.format)
    return factor * (1 + 0 * wavelength)


class WeightedSum(TensorDispersion):
    """The dispersion of Σ weight × term, where each term has a dispersion of its own, or none."""

    parts: tuple[Chi2, ...]
    weights: tuple[Numbers | None, ...]  # None for 1

    def at(self, elements: Elements, wavelengths: Wavelengths) -> Elements:
        total = dict.fromkeys(elements, np.zeros((), complex))
        for part, weight in zip(self.parts, self.weights, strict=True):
            of_part = elements_at(part, wavelengths)
            if weight is not None:
                of_part = _times(of_part, weight)
            total = _plus(total, of_part)
        return total

    def terms(self, elements: Elements, wavelengths: Wavelengths) -> list[Term]:
        """Terms that depend on the same one wavelength become one, so many resonances cost what one does."""
        scaled = []
        by_index: dict[int | None, Elements] = {}
        for part, weight in zip(self.parts, self.weights, strict=True):
            for term in terms_at(part, wavelengths):
                if weight is not None:
                    term = term.times(weight, None)
                if term.is_scaled:
                    scaled.append(term)
                else:
                    by_index[term.varying] = _plus(by_index.get(term.varying, {}), term.elements)
        if None in by_index and len(by_index) > 1:
            constant = by_index.pop(None)
            index = next(iter(by_index))
            by_index[index] = _plus(by_index[index], constant)
        return [*scaled, *(Term(of_index, index) for index, of_index in by_index.items())]

    @property
    def has_factors(self) -> bool:
        return any(map(has_factors, self.parts))

    def turned(self, images: Images) -> "WeightedSum":
        return WeightedSum(tuple(turned_chi2(part, images) for part in self.parts), self.weights)


def has_factors(chi2: Chi2 | None) -> bool:
    """Whether a tensor holds a function from `Chi2.dispersed`."""
    return chi2 is not None and chi2._dispersion is not None and chi2._dispersion.has_factors


def elements_at(chi2: Chi2, wavelengths: Wavelengths) -> Elements:
    """A tensor's elements at these wavelengths."""
    if chi2._dispersion is None:
        return chi2.elements
    return chi2._dispersion.at(chi2.elements, wavelengths)


def terms_at(chi2: Chi2, wavelengths: Wavelengths) -> list[Term]:
    """A tensor across three bands."""
    if chi2._dispersion is None:
        return [Term(chi2.elements)]
    return chi2._dispersion.terms(chi2.elements, wavelengths)


def turned_chi2(chi2: Chi2, images: Images) -> Chi2:
    """The tensor after a rotation, with its dispersion."""
    elements = chi2.elements
    for slot in range(3):
        turned: dict[str, Numbers] = {}
        for axes, element in elements.items():
            for image, factor in images[axes[slot]].items():
                key = axes[:slot] + image + axes[slot + 1 :]
                turned[key] = turned.get(key, 0) + factor * element
        elements = turned
    if chi2._dispersion is None:
        return from_elements(elements)
    return from_elements(elements, chi2._dispersion.turned(images))


def as_array(elements: Elements) -> Numbers:
    """All 27 elements, on three last axes."""
    entries = [elements.get(i + j + k, 0j) for i in "xyz" for j in "xyz" for k in "xyz"]
    xp = namespace(*entries)
    flat = xp.stack(xp.broadcast_arrays(*entries), axis=-1)
    return flat.reshape(*flat.shape[:-1], 3, 3, 3)


def element_of(d: Numbers, axes: str) -> Numbers:
    """One element, such as `"zxx"`, of a tensor on three last axes."""
    return d[(..., *map("xyz".index, axes))]


def transformed(d: Numbers, a: Numbers, b: Numbers, c: Numbers) -> Numbers:
    """Σ a_il b_jm c_kn d_lmn: a tensor on three last axes, with a matrix applied to each of its indices."""
    xp = namespace(d, a, b, c)
    for matrix in (c, b, a):
        rows = d.reshape(*d.shape[:-3], 9, 3)
        product = matrix @ xp.swapaxes(rows, -1, -2)  # the last index is done, and moves to the front
        d = product.reshape(*product.shape[:-2], 3, 3, 3)
    return d


def _element(value: Any, name: str) -> Numbers:
    advice = name + " is {0} m/V. For pm/V, multiply it by 1e-12."
    return unlikely(finite(as_complex(value, name), name), 1e-4, advice)


def from_elements(elements: Elements, dispersion: TensorDispersion | None = None, turn: _Turn = _NO_TURN) -> Chi2:
    """A `Chi2` with these complex arrays, by axes."""
    return eqx.tree_at(lambda chi2: chi2.elements, Chi2(_dispersion=dispersion, _turn=turn), elements)
