"""From what the user describes to checked arrays, which are all that a compiled core sees.

Every array of a `Problem` starts with the same number of batch axes, some of length 1. A result keeps its problem, and
so can compute more later, also after `vmap` has put one more axis in front of every array.
"""

import enum
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.materials.base import Birefringent, Function, diagonal, mixes, principal_indices
from jtmm.materials.catalogue import Catalogued
from jtmm.model import light as lights
from jtmm.model.light import Beam, PlaneWave, Polarized
from jtmm.model.objective import Objective
from jtmm.model.profiles import Profile
from jtmm.model.pulse import Pulse, checked_pulse
from jtmm.model.stack import Stack, checked_thickness, incoherent_layers, label
from jtmm.numerics.checks import (
    MOST_NUMBERS,
    Numbers,
    as_real,
    is_jax,
    namespace,
    nan_with,
    peek,
    require,
    too_many,
    unlikely,
)

TRACE_OF_LOSS = 1e-4
"""A half-space whose k is below this counts as clear."""

_LARGE_TABLE = 2**22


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

    @property
    def first(self) -> Numbers:
        """ε of the first layer, which is real and isotropic."""
        return self.table[..., 0, 0].real

    def of(self, numbers: Sequence[int]) -> Numbers:
        """The rows of some layers, for a whole batch."""
        rows = np.array(numbers, int)
        return self.table[..., rows if self.rows is None else self.rows[(0,) * (self.rows.ndim - 1)][rows], :]

    def padded(self, batch: "Batch") -> "Permittivities":
        return Permittivities(batch.padded(self.table, 2), batch.padded(self.rows, 1), self.coupling)


class Dispersion(NamedTuple):
    """ε on an even table of frequencies, which reaches `half` to each side of the `middle`."""

    middle: Numbers
    half: Numbers
    eps: Permittivities  # at the middle
    change: Numbers  # from there: (*batch, node, layer, element)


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

    def padded(self, batch: "Batch") -> "Pump":
        profile = self.profile and batch.padded(self.profile, self.profile._own_axes)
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

    def separately(self) -> list["Problem"]:
        """The problem for s and for p light, whose mean is that for unpolarized light."""
        (pump,), sizes = self.pumps, (Polarized(1, 0), Polarized(0, 1))
        return [self._replace(pumps=(pump._replace(jones=pump.jones.map(operator.mul, own)),)) for own in sizes]

    @property
    def couples(self) -> bool:
        """Whether any of its light has s and p mixed."""
        lights = [own for own in (*self.pumps, self.mixing) if own is not None]
        return self.is_round or any(own.eps.coupling is not Coupling.NONE for own in lights)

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
        return [self.pumps[number] for number, _ in self.mixing.plan.process.factors] if self.mixing else [*self.pumps]

    @property
    def rank(self) -> int:
        """The number of batch axes."""
        return self.thickness.ndim - 1

    @property
    def layers(self) -> int:
        return self.thickness.shape[-1] + 2

    def padded(self, batch: "Batch") -> "Problem":
        """The problem, with the batch's rank in every array."""
        if not batch.shape:
            return self
        pumps, mixing = tuple(pump.padded(batch) for pump in self.pumps), self.mixing and self.mixing.padded(batch)
        return Problem(batch.padded(self.thickness, 1), pumps, mixing, batch.padded(self.rtol))


class Batch:
    """Collects the shapes of a problem's numbers, and then gives them all one rank."""

    def __init__(self) -> None:
        self.shape: tuple[int, ...] = ()

    def add(self, value: Numbers, name: str, own_axes: int = 0) -> Numbers:
        """Note an array, of which `own_axes` trailing axes are not the batch's."""
        shape = value.shape[: value.ndim - own_axes]
        if shape and shape != self.shape:
            try:
                self.shape = np.broadcast_shapes(self.shape, shape)
            except ValueError:
                raise ValueError(
                    f"{name} has the shape {shape}, which does not broadcast with the shape {self.shape} of the other "
                    "numbers. For an outer product give each its own axis, as in x[:, None]."
                ) from None
            if math.prod(self.shape) > MOST_NUMBERS:
                raise too_many(f"with {name}, the batch has", self.shape)
        return value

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
    if not traced:
        return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    xp = namespace(arrays[traced[0]])
    hidden = xp.stack(xp.broadcast_arrays(*(arrays[number] for number in traced)), axis=-1)
    known = sorted(set(range(len(arrays))) - set(traced))
    if not known:
        return hidden
    parts = hidden, stack_last([arrays[number] for number in known], dtype)
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    joined = xp.concatenate([xp.broadcast_to(part, shape + part.shape[-1:]) for part in parts], axis=-1)
    return joined[..., np.argsort(traced + known)]


def no_phase(whose: str, what: str) -> ValueError:
    """The error for an incoherent layer where `what` needs its phase."""
    return ValueError(
        f"{whose} is incoherent, and {what} needs the phase across it. Leave coherent=False out and average over its "
        "thickness, or make it the last layer."
    )


def thicknesses(stack: Stack, batch: Batch, needs_phase: str | None) -> Numbers:
    """The inner layers' thicknesses, on a last axis. `needs_phase` names a solver that refuses incoherent ones."""
    if not isinstance(stack, Stack):
        raise TypeError(
            f"the stack is {stack!r:.40}, a {type(stack).__name__}; give a Stack of layers, then the light."
        )
    for number in incoherent_layers(stack):
        if needs_phase is not None:
            raise no_phase(label(number, stack.layers[number]), needs_phase)
        if mixes(stack.layers[number].material):
            raise ValueError(
                f"{label(number, stack.layers[number])} is incoherent, but it is turned or Anisotropic, and mixing s "
                "and p needs the phases across it. Make it coherent and average over its thickness."
            )
    inner = [as_real(0.0 if layer.is_sheet else layer.thickness, "a thickness") for layer in stack.layers[1:-1]]
    for number, thickness in enumerate(inner, 1):
        if thickness.ndim:
            batch.add(thickness, f"the thickness of {label(number, stack.layers[number])}")
    try:
        return checked_thickness(stack_last(inner, float), "a layer")
    except ValueError:
        for number, thickness in enumerate(inner, 1):
            checked_thickness(thickness, label(number, stack.layers[number]))
        raise


def permittivities(
    stack: Stack, wavelength: Numbers, batch: Batch, role: str, *, at_sum: bool = False, is_round: bool = False
) -> Permittivities:
    """ε of the layers. `role` says in an error which light this is.

    A sheet may have another material `at_sum`, which is for the light that its tensor's first index stands for.
    Light that `is_round` meets the layers at every azimuth, so any that differs along x and y mixes its s and p.
    """
    layers, first_use, uses = stack.layers, {}, []
    materials = [own.radiates_in if at_sum and own.radiates_in is not None else own.material for own in layers]
    for number, material in enumerate(materials):  # each distinct material is evaluated once
        uses.append(first_use.setdefault(_identity(material), number))
    distinct, tensors = [], {}
    for number in first_use.values():
        try:
            distinct.append(principal_indices(materials[number], wavelength))
            if mixes(materials[number]):
                tensors[number] = _checked_tensor(materials[number]._tensor(wavelength))
            elif is_round and not _is_uniaxial(materials[number], distinct[-1]):
                tensors[number] = diagonal(distinct[-1])
        except (TypeError, ValueError) as error:
            if type(error) not in (TypeError, ValueError):
                raise
            raise type(error)(f"{label(number, layers[number])}, for the {role}: {error}") from error
        for index in distinct[-1]:
            if index.ndim:
                batch.add(index, f"the index of layer {number}")
        if number in tensors:
            batch.add(tensors[number], f"the permittivity of layer {number}", 2)
    axes = max(map(len, distinct))
    n = stack_last([indices[axis % len(indices)] for axis in range(axes) for indices in distinct], complex)
    n, numbers, rows = n.reshape(*n.shape[:-1], axes, len(distinct)), np.arange(len(layers)), None
    # A row for each layer keeps the shapes, and so the compiled program, the same whichever materials repeat.
    if n.size // len(distinct) * len(layers) > _LARGE_TABLE:
        _, numbers, rows = np.unique([-1, *uses[1:-1], len(layers)], return_index=True, return_inverse=True)
    places = np.searchsorted(list(first_use.values()), np.array(uses)[numbers])
    n = n[..., places] if len(distinct) < len(layers) else n
    n = _checked_indices(n, lambda row: label(numbers[row], layers[numbers[row]]), role).swapaxes(-1, -2)
    if not tensors:
        return Permittivities(n**2, rows, Coupling.NONE)
    return _with_tensors(n, tensors, np.array(uses)[numbers], label(len(layers) - 1, layers[-1]))._replace(rows=rows)


def _identity(material: Any) -> Any:
    """What is equal for two materials that are known to be the same."""
    if type(material) is Catalogued:
        return material.name
    return id(material.function if type(material) is Function else material)


def _is_uniaxial(material: Any, indices: tuple[Numbers, ...]) -> bool:
    """Whether a material's indices along x and y are known to be equal."""
    x, y = indices[0], indices[len(indices) // 2]
    if x is y or (type(material) is Birefringent and _identity(material.x) == _identity(material.y)):
        return True
    return not (is_jax(x) or is_jax(y)) and bool((x == y).all())


def _checked_tensor(eps: Numbers) -> Numbers:
    ok = (eps != 0) | (np.arange(9).reshape(3, 3) != 8)
    return require(eps, ok, lambda _: "its permittivity along z is 0, so Ez has no finite value; give it some loss.")


def _with_tensors(n: Numbers, tensors: dict[int, Numbers], uses: np.ndarray, last: str) -> Permittivities:
    """A table of tensors, from the indices of its rows and from `tensors` for the rows that have their `uses` there."""
    xp = namespace(n, *tensors.values())
    table, turned = n[..., None] ** 2 * np.eye(3), np.isin(uses, list(tensors))
    chosen = xp.stack(xp.broadcast_arrays(*tensors.values()), -3)[
        ..., np.searchsorted(list(tensors), uses) % len(tensors), :, :
    ]
    table = xp.where(turned[:, None, None], chosen + 0 * table, table)
    if turned[-1]:  # the lossy part of a passive medium has no negative eigenvalue, and so no negative invariant
        eps = table[..., -1:, :, :]
        loss = (eps - eps.conj().swapaxes(-1, -2)) / 2j + 1e-12 * abs(eps).sum((-1, -2), keepdims=True) * np.eye(3)
        t1, t2, t3 = (xp.trace(own, axis1=-2, axis2=-1).real for own in (loss, loss @ loss, loss @ loss @ loss))
        ok = (t1 > 0) & (t1**2 - t2 > -1e-13 * t1**2) & (t1**3 - 3 * t1 * t2 + 2 * t3 > -1e-13 * t1**3)
        complaint = f"{last} has gain in some direction, and a half-space cannot have that. Loss is a positive Im ε."
        table = require(table, ok[..., None, None], lambda _: complaint)
    return Permittivities(table.reshape(*table.shape[:-2], 9), None, Coupling.LAST if turned[-1] else Coupling.INNER)


def _checked_indices(n: Numbers, whose: Callable[[int], str], role: str) -> Numbers:
    """The indices, whose last axis counts rows from the first layer to the last."""
    xp, row = namespace(n), np.arange(n.shape[-1])
    first, inner = row == 0, (row > 0) & (row < row[-1])
    rules = (
        (
            xp.isfinite(n) & (n.real >= 0) & (n != 0),
            "; give a finite one that is not 0 and whose real part is not negative. For a permittivity, take its root.",
        ),
        (
            inner | (n.imag >= 0),
            ", which is gain, and a half-space cannot have that. Loss is n + ik with k > 0: conjugate an n − ik table.",
        ),
        (
            ~first | ((n.imag < TRACE_OF_LOSS) & (n.real > 0)),
            ", but light enters through the first layer, which must be lossless. "
            "Use its real part, or put a lossless layer before it.",
        ),
    )
    for ok, complaint in rules:

        def complain(bad: Any, ok: Numbers = ok, complaint: str = complaint) -> str:
            return f"{whose(np.argwhere(~np.asarray(peek(ok)))[0][-1])} has the index {bad:g} for the {role}{complaint}"

        n = require(n, ok, complain)
    unlikely(xp.minimum(n.imag, 0), 0.1, "an index has k = −{0}, which is huge gain. Loss is n + ik: conjugate n − ik.")
    return xp.where(first, n.real, n)


def pump_of(stack: Stack, light: PlaneWave | Beam, batch: Batch, role: str, *, at_sum: bool = False) -> Pump:
    """The light's numbers, checked again because a transformation may have replaced them since it was built."""
    if not isinstance(light, PlaneWave | Beam):
        raise TypeError(f"the {role} is {light!r:.40}; give a PlaneWave or a Beam.")
    wavelength = batch.add(lights.checked_wavelength(light.wavelength), "wavelength")
    is_round = isinstance(light, Beam) and light.height is None
    eps = permittivities(stack, wavelength, batch, role, at_sum=at_sum, is_round=is_round)
    angle, beta = lights.checked_direction(light.angle, light.beta)
    named, pair = lights.checked_polarization(light.polarization)
    # Unpolarized light has s and p in phase, which makes no difference to the power that each of them carries.
    jones = Polarized(*pair or (None if named == other else np.ones((), complex) for other in "ps"))
    if isinstance(light, Beam):
        strength, profile = lights.checked_strength(light.power, "power", "W"), light.profile._checked()
        height, focus = lights.checked_height(light.height), lights.checked_focus(light.focus)
        for leaf in jax.tree.leaves(profile):
            batch.add(leaf, "the profile", profile._own_axes)
    else:
        strength = lights.checked_strength(light.intensity, "intensity", "W/m²")
        profile = height = focus = None
    others = {"the power or intensity": [strength], "polarization": pair, "height": [height], "focus": focus}
    others["the pulse"] = jax.tree.leaves(pulse := checked_pulse(light.pulse, wavelength))
    direction = batch.add(beta, "beta") if angle is None else batch.add(angle, "angle")
    for name, values in others.items():
        for value in values or ():
            if value is not None:
                batch.add(value, name)
            direction = nan_with(direction, value)
    direction = nan_with(nan_with(direction, wavelength), eps.table, own_axes=2)
    if angle is None:
        index = namespace(eps.table).sqrt(eps.first)
        direction = require(
            direction,
            (direction <= index) & (direction >= -index),
            lambda bad: (
                f"beta is {bad:g}, beyond the first layer's index, so no light arrives. Use a denser first layer."
            ),
        )
    if isinstance(profile, Objective):
        index = namespace(eps.table).sqrt(eps.first)
        sine = direction / index if angle is None else namespace(direction).sin(direction)
        direction = nan_with(direction, profile._checked_cone(index, sine))
    angle, beta = (None, direction) if angle is None else (direction, None)
    return Pump(wavelength, eps, angle, beta, jones, strength, profile, height, focus, pulse)
