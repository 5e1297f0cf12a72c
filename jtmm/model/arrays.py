"""From what the user describes to checked arrays, which are all that a compiled core sees.

Every array of a `Problem` starts with the same number of batch axes, some of length 1. A result keeps its problem, and
so can compute more later, also after `vmap` has put one more axis in front of every array.
"""

import enum
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.materials.anisotropic import Anisotropic
from jtmm.materials.tabulated import Tabulated
from jtmm.model.incoherence import Incoherence
from jtmm.model.light import Polarized
from jtmm.model.profiles import Profile
from jtmm.model.pulse import Pulse
from jtmm.model.slicing import ExtraRows, Interfaces
from jtmm.model.stack import Stack, checked_thickness, label, thickness_of
from jtmm.numerics.checks import (
    MOST_NUMBERS,
    Labels,
    Numbers,
    any_labelled,
    is_jax,
    labels_of,
    namespace,
    require_same_labels,
    too_many,
)
from jtmm.numerics.memory import require_on_device, require_on_machine

TRACE_OF_LOSS = 1e-4
"""A half-space whose k is below this counts as clear."""

_POWERS = 16  # bytes, for the light of one polarisation that leaves on both sides
_GENERATION = 32  # bytes more for generated light: the pumps' shares, and copies while blocks are joined
_INPUT = 48  # bytes for each number that varies along the batch: its checks, and its copy on the device
_DISPERSIVE = 144  # the same for a wavelength at which materials are evaluated


@jax.tree_util.register_static
class Coupling(enum.Enum):
    """Which layers may mix s and p. It goes by the kinds of the materials, and never by their values."""

    NONE = enum.auto()
    INNER = enum.auto()
    LAST = enum.auto()  # and perhaps inner ones too


class Permittivities(NamedTuple):
    """ε of every layer at one wavelength. In a large problem, the inner layers of one material share a row."""

    table: Numbers  # (*batch, row, 1 or 3 or 9); the first and last rows are those of the half-spaces
    rows: Numbers | None  # (*batch, layer), or None if each layer has its own
    coupling: Coupling
    extra: ExtraRows | None = None

    @property
    def first(self) -> Numbers:
        """ε of the first layer, which is real and isotropic."""
        return self.table[..., 0, 0].real

    def of(self, numbers: Sequence[int]) -> Numbers:
        """The rows of some layers, for a whole batch."""
        rows = np.array(numbers, int)
        if self.rows is not None:  # which are the same throughout the batch
            rows = self.rows.reshape(-1, self.rows.shape[-1])[0, rows]
        return self.table[..., rows, :]

    @property
    def layers_of_rows(self) -> np.ndarray:
        """The number of the layer that each row belongs to, if none is shared."""
        if self.extra is None:
            return np.arange(self.table.shape[-2])
        last = self.table.shape[-2] - len(self.extra.owners) - 1
        return np.array([*range(last), *self.extra.owners, last])

    @property
    def is_conductance(self) -> np.ndarray:
        """Whether each row is the g of a sheet, if none is shared."""
        is_conductance = np.zeros(self.table.shape[-2], bool)
        if self.extra is not None:
            first = len(is_conductance) - len(self.extra.owners) - 1
            is_conductance[first : first + len(self.extra.conducting)] = True
        return is_conductance

    def padded(self, batch: "Batch") -> "Permittivities":
        return self._replace(table=batch.padded(self.table, 2), rows=batch.padded(self.rows, 1))


class Dispersion(NamedTuple):
    """ε on an even table of frequencies, which reaches `half` to each side of the `middle`."""

    middle: Numbers
    half: Numbers
    eps: Permittivities  # at the middle
    change: Numbers  # from there: (*batch, node, layer, element)
    hidden: Numbers | None = None  # the mean |δε| between two nodes that they do not show: (*batch, cell, layer)


class Pump(NamedTuple):
    """Incident light, and the stack's permittivities at its wavelength."""

    wavelength: Numbers
    eps: Permittivities
    angle: Numbers | None
    beta: Numbers | None
    jones: Polarized
    strength: Numbers  # intensity or power
    profile: Profile | None = None
    height: Numbers | None = None
    focus: tuple[Numbers, Numbers] | None = None
    pulse: Pulse | None = None
    dispersion: Dispersion | None = None

    @property
    def is_round(self) -> bool:
        """Whether it is a beam that spreads in ky as well as in kx."""
        return self.profile is not None and self.height is None

    @property
    def sine(self) -> Numbers:
        """sin θ, where θ is the angle of incidence."""
        if self.angle is not None:
            return namespace(self.angle).sin(self.angle)
        assert self.beta is not None
        return self.beta / self.eps.first**0.5

    def padded(self, batch: "Batch") -> "Pump":
        profile = self.profile
        if profile is not None:
            profile = batch.padded(profile, profile._own_axes)
        return batch.padded(self._replace(eps=None, profile=None))._replace(eps=self.eps.padded(batch), profile=profile)


class Detector(NamedTuple):
    """What stands in the light that leaves."""

    analyzer: Polarized | None = None
    aperture: Numbers | None = None
    total: Numbers | None = None  # the power that leaves on both sides, against which a far field is checked


class Problem(NamedTuple):
    """All that a solver is given."""

    thickness: Numbers  # (*batch, inner layer)
    pumps: tuple[Pump, ...]
    mixing: Any = None  # a `mixing.Mixing`, for generated light
    rtol: Numbers | None = None
    detector: Detector = Detector()
    interfaces: Interfaces | None = None
    incoherence: Incoherence | None = None
    strong: Any = None  # a `strong.Strong`, for self-consistent light

    def separately(self) -> list["Problem"]:
        """The problem for s and for p light, whose mean is that for unpolarized light."""
        (pump,) = self.pumps
        only_s = pump._replace(jones=pump.jones.map(operator.mul, Polarized(s=1, p=0)))
        only_p = pump._replace(jones=pump.jones.map(operator.mul, Polarized(s=0, p=1)))
        return [self._replace(pumps=(only_s,)), self._replace(pumps=(only_p,))]

    @property
    def couples(self) -> bool:
        """Whether any of its light has s and p mixed."""
        if self.is_round:
            return True
        colours = [colour for colour in (*self.pumps, self.mixing) if colour is not None]
        return any(colour.eps.coupling is not Coupling.NONE for colour in colours)

    @property
    def is_round(self) -> bool:
        """Whether any pump is a round beam."""
        return any(pump.is_round for pump in self.pumps)

    @property
    def is_pulsed(self) -> bool:
        """Whether any pump has a pulse."""
        return any(pump.pulse is not None for pump in self.pumps)

    @property
    def has_beam(self) -> bool:
        """Whether any pump is a beam."""
        return any(pump.profile is not None for pump in self.pumps)

    @property
    def coordinates(self) -> str:
        """Those along which its light varies, in the order of a grid's axes."""
        return "t" * self.is_pulsed + "y" * self.is_round + "x" * self.has_beam

    @property
    def factors(self) -> list[Pump]:
        """The pumps, each as often as it enters the light."""
        if self.mixing is None:
            return list(self.pumps)
        return [self.pumps[number] for number, _ in self.mixing.layout.process.factors]

    @property
    def rank(self) -> int:
        """The number of batch axes."""
        return self.thickness.ndim - 1

    @property
    def layers(self) -> int:
        return self.thickness.shape[-1] + 2

    @property
    def slabs(self) -> int:
        """About how many homogeneous slabs the core crosses."""
        if self.interfaces is None:
            return self.layers
        return self.interfaces.slicing.slabs

    @property
    def thick_layers(self) -> tuple[int, ...]:
        """The numbers of the incoherent layers."""
        if self.incoherence is None:
            return ()
        return self.incoherence.layers.numbers

    @property
    def has_mixed_end(self) -> bool:
        """Whether the last layer's face is a graded mixture."""
        return self.interfaces is not None and self.layers - 1 in self.interfaces.slicing.mixed

    @property
    def is_sliced(self) -> bool:
        """Whether it has a graded layer or a mixed face, so that even a plane wave's result has an error."""
        if self.interfaces is None:
            return False
        return self.interfaces.slicing.has_error

    def padded(self, batch: "Batch") -> "Problem":
        """The problem, with the batch's rank in every array."""
        if not batch.shape:
            return self
        bytes_per_problem = _POWERS * len(self.pumps[0].jones.parts)
        if self.mixing is not None:
            bytes_per_problem += _GENERATION
        require_on_device(math.prod(batch.shape) * bytes_per_problem, f"a batch of the shape {batch.shape}")
        pumps = tuple(pump.padded(batch) for pump in self.pumps)
        mixing = self.mixing
        if mixing is not None:
            mixing = mixing.padded(batch)
        thickness, interfaces = batch.padded((self.thickness, self.interfaces), 1)
        rtol, incoherence = batch.padded((self.rtol, self.incoherence))
        strong = self.strong
        if strong is not None:
            strong = strong.padded(batch)
        return Problem(thickness, pumps, mixing, rtol, interfaces=interfaces, incoherence=incoherence, strong=strong)


class Batch:
    """Collects the shapes of a problem's numbers, and then gives them all one rank."""

    def __init__(self) -> None:
        self.shape: tuple[int, ...] = ()
        self.is_dispersive = False
        self._labelled: list[tuple[str, Labels]] = []

    def add(self, value: Numbers, name: str, own_axes: int = 0) -> Numbers:
        """Note an array, of which `own_axes` trailing axes are not the batch's."""
        shape = value.shape[: value.ndim - own_axes]
        if shape:
            self.align(value, name, own_axes)
        if shape and shape != self.shape:
            try:
                self.shape = np.broadcast_shapes(self.shape, shape)
            except ValueError:
                raise ValueError(
                    f"{name} has the shape {shape}, which does not broadcast with the shape {self.shape} of the other "
                    "numbers. For an outer product give each its own axis, as in x[:, None]."
                ) from None
            problems = math.prod(self.shape)
            if problems > MOST_NUMBERS:
                raise too_many(f"with {name}, the batch has", self.shape)
            bytes_per_input = _INPUT
            if self.is_dispersive and name == "wavelength":
                bytes_per_input = _DISPERSIVE
            size = problems * _POWERS + math.prod(shape) * bytes_per_input
            require_on_device(size, f"with {name}, the batch has the shape {self.shape}. It")
        return value

    def align(self, value: Numbers, name: str, own_axes: int = 0) -> None:
        """Raise if the array came from an xarray whose labels do not match those of the arrays before it."""
        labels = labels_of(value)
        if labels is None:
            return
        if not labels.is_inherited:
            labels = labels._replace(dims=labels.dims[: len(labels.dims) - own_axes])
        for other_name, other in self._labelled:
            require_same_labels(other_name, other, name, labels)
        self._labelled.append((name, labels))

    def padded(self, tree: Any, own_axes: int = 0) -> Any:
        """Every array of a pytree, with leading axes of length 1 up to the batch's rank."""
        if not self.shape:
            return tree
        rank = len(self.shape) + own_axes
        return jax.tree.map(lambda array: array.reshape((1,) * (rank - array.ndim) + array.shape), tree)


def stack_last(arrays: Sequence[Numbers], dtype: type) -> Numbers:
    """Broadcast arrays, on a new last axis. Known ones are stacked first, so that they add nothing to a trace."""
    traced = [number for number, array in enumerate(arrays) if is_jax(array)]
    if not traced and not any(array.ndim for array in arrays):
        return np.array(arrays, dtype)
    shape = np.broadcast_shapes(*{array.shape for array in arrays})
    size = math.prod(shape) * len(arrays) * np.dtype(dtype).itemsize
    subject = f"a batch of the shape {shape}, with {len(arrays)} numbers for the layers of each stack,"
    if not traced:
        copies = 2  # one here, and one in the solver
        if dtype is complex:  # Indices are also sorted into layers, and squared.
            copies = 4
        require_on_machine(copies * size, subject)
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    require_on_device(size, subject)
    xp = namespace(arrays[traced[0]])
    hidden = xp.stack(xp.broadcast_arrays(*(arrays[number] for number in traced)), axis=-1)
    plain = sorted(set(range(len(arrays))) - set(traced))
    if not plain:
        return hidden
    parts = hidden, stack_last([arrays[number] for number in plain], dtype)
    joined = xp.concatenate([xp.broadcast_to(part, shape + part.shape[-1:]) for part in parts], axis=-1)
    return joined[..., np.argsort(traced + plain)]


def thicknesses(stack: Stack, batch: Batch) -> Numbers:
    """The inner layers' thicknesses, on a last axis."""
    if not isinstance(stack, Stack):
        raise TypeError(
            f"the stack is {stack!r:.40}, a {type(stack).__name__}; give a Stack of layers, then the light."
        )
    batch.is_dispersive = any(callable(layer.material) for layer in stack.layers)
    if any_labelled():
        _align_layers(stack, batch)
    inner = [thickness_of(layer) for layer in stack.layers[1:-1]]
    for number, thickness in enumerate(inner, 1):
        if thickness.ndim:
            batch.add(thickness, f"the thickness of {label(number, stack.layers[number])}")
    try:
        return checked_thickness(stack_last(inner, float), "a layer")
    except ValueError:
        for number, thickness in enumerate(inner, 1):
            checked_thickness(thickness, label(number, stack.layers[number]))
        raise


def _align_layers(stack: Stack, batch: Batch) -> None:
    """Compare the labels of all the layers' numbers. What is computed from them, such as an index, has none."""
    for number, layer in enumerate(stack.layers):
        name = f"an array of {label(number, layer)}"
        for part in jax.tree.leaves(layer, is_leaf=lambda part: isinstance(part, Anisotropic | Tabulated)):
            if isinstance(part, Anisotropic):
                batch.align(part.eps, name, own_axes=2)
            elif not isinstance(part, Tabulated):  # whose rows are no axis of the batch
                batch.align(part, name)
