"""The part of a problem that belongs to generated light: the process, its wavelength and the tensors."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.materials.anisotropic import is_clear
from jtmm.materials.graded import Graded
from jtmm.model.arrays import Batch, Dispersion, Permittivities, Problem, Pump, stack_last, thicknesses
from jtmm.model.chi2 import Chi2, Wavelengths, has_factors
from jtmm.model.incoherence import incoherence_of
from jtmm.model.interfaces import interfaces_of
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.lone_turn import warn_of_lone_turn_at
from jtmm.model.permittivity import permittivities
from jtmm.model.pump import pump_of
from jtmm.model.stack import Layer, Stack, label, naming
from jtmm.numerics.checks import Numbers, as_complex, finite, is_jax, nan_with, peek, require

Tensor = dict[str, Numbers]


def _harmonic_tensor(d: Tensor) -> Tensor:
    """(d_ijk + d_ikj)/2. Both factors of p = d:EE are one field, so only this symmetric part counts."""
    mirror = {axes[0] + axes[:0:-1]: value for axes, value in d.items()}
    return {axes: (d.get(axes, 0) + mirror.get(axes, 0)) / 2 for axes in d | mirror}


def _mixing_tensor(d: Tensor) -> Tensor:
    """p = 2 d:E1E2."""
    return {axes: 2 * value for axes, value in d.items()}


def _idler_tensor(d: Tensor) -> Tensor:
    """d is indexed (pump, signal, idler), and here the idler is what is generated."""
    return _mixing_tensor({axes[2] + axes[:2]: value for axes, value in d.items()})


def _isotropic_tensor(chi3: Tensor) -> Tensor:
    """p = χ (E·E) E/4, shared evenly among the three orders of its factors."""
    terms = Counter(i + order for i in "xyz" for j in "xyz" for order in (i + j + j, j + i + j, j + j + i))
    return {axes: chi3[""] * (count / 12) for axes, count in terms.items()}


class Process(NamedTuple):
    """A nonlinear process. Each factor of p is a pump, by its number, and a sign that is −1 for its conjugate."""

    name: str
    factors: tuple[tuple[int, int], ...]
    tensor: Callable[[Tensor], Tensor]  # from a layer's susceptibility to what gives p, degeneracy included


SHG = Process("shg", ((0, 1), (0, 1)), _harmonic_tensor)
SFG = Process("sfg", ((0, 1), (1, 1)), _mixing_tensor)
DFG = Process("dfg", ((0, 1), (1, -1)), _mixing_tensor)
THG = Process("thg", ((0, 1), (0, 1), (0, 1)), _isotropic_tensor)
SPDC = Process("spdc", ((0, 1), (1, 1)), _idler_tensor)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """The process and its inner layers, for which a compiled core is specialised."""

    process: Process
    inner: tuple[int, ...]  # the numbers of the nonlinear inner layers
    sheets: tuple[bool, ...]  # which of them are sheets
    is_clear: bool  # whether they are known not to absorb the generated light, although their table of ε is traced
    has_factors: bool = False  # whether any tensor holds a function from `Chi2.dispersed`


class Mixing(NamedTuple):
    """The generated wavelength, the permittivities at it, and the tensors, which include the degeneracy."""

    layout: Layout
    wavelength: Numbers
    eps: Permittivities
    inner: dict[str, Numbers]  # with a last axis that follows `layout.inner`
    outer: dict[str, Numbers]  # of the last layer
    dispersion: Dispersion | None = None
    lateness: Numbers | None = None  # by which the second of two pulses misses the first: see `trains.lateness`
    factors: Any = None  # the `factors.FactorTables`, if a tensor varies across the band of a pulse
    cascade: Any = None  # a `cascade.Cascade`, for a third harmonic in a stack with a chi2

    def padded(self, batch: Batch) -> "Mixing":
        wavelength, outer = batch.padded((self.wavelength, self.outer))
        padded = Mixing(self.layout, wavelength, self.eps.padded(batch), batch.padded(self.inner, 1), outer)
        if self.cascade is None:
            return padded
        return padded._replace(cascade=self.cascade.padded(batch))


def mixing_problem(process: Process, stack: Stack, lights: Sequence[PlaneWave | Beam], batch: Batch) -> Problem:
    """Check a nonlinear solver's stack and pumps, and turn them into arrays."""
    thickness = thicknesses(stack, batch)
    roles = ["first pump", "second pump"]
    if len(lights) == 1:
        roles = ["pump"]
    pumps = tuple(polarized_pump(process, stack, light, batch, role) for light, role in zip(lights, roles, strict=True))
    frequency = sum(sign / pumps[number].wavelength for number, sign in process.factors)
    frequency = require(frequency, frequency * pumps[0].wavelength > 1e-12, lambda _: _wrong_order(pumps))
    if len(pumps) == 2 and all(pump.pulse is not None for pump in pumps):
        frequency = _in_step(*pumps, frequency)
    if len(pumps) == 1:  # a harmonic, which one division gives exactly
        wavelength = pumps[0].wavelength / len(process.factors)
    else:
        wavelength = 1 / frequency
    is_round = any(pump.is_round for pump in pumps)
    eps = permittivities(stack, wavelength, batch, "generated light", at_sum=True, is_round=is_round)
    driving = [pumps[number].wavelength for number, _ in process.factors]
    mixing = mixing_of(process, stack, wavelength, eps, batch, driving, with_all_nonlinear=process is THG)
    shortest = wavelength
    if process is DFG:
        shortest = pumps[0].wavelength
    interfaces = interfaces_of(stack, batch, shortest)
    incoherence = incoherence_of(stack, is_linear_plane_wave=False)
    return Problem(thickness, pumps, mixing, interfaces=interfaces, incoherence=incoherence)


def _in_step(first: Any, second: Any, frequency: Numbers) -> Numbers:
    """`frequency`, if two trains of pulses meet in the same way again and again, and everywhere."""
    rate = require(
        first.pulse.rate,
        abs(first.pulse.rate / second.pulse.rate - 1) < 1e-9,
        "the first pump's rate is {:g}, and the second's differs, so the pulses do not meet. Give one rate.".format,
    )
    frequency = nan_with(frequency, rate)
    if first.profile is not None or second.profile is not None:
        return frequency
    complaint = (
        "two pulsed plane waves in different directions meet only along a line, so they have no power per area. Give "
        "them the same angle, or make at least one a Beam."
    )
    return require(frequency, abs(first.sine - second.sine) < 1e-12, lambda _: complaint)


def polarized_pump(process: Process, stack: Stack, light: PlaneWave | Beam, batch: Batch, role: str) -> Pump:
    """`pump_of`, for light that has to have a definite polarisation."""
    pump = pump_of(stack, light, batch, role, at_sum=process is SPDC)
    if light._named == "unpolarized":
        raise ValueError(f"{process.name} needs a definite polarization, not 'unpolarized'; give 's', 'p' or (Es, Ep).")
    return pump


def mixing_of(
    process: Process,
    stack: Stack,
    wavelength: Numbers,
    eps: Permittivities,
    batch: Batch,
    driving: Sequence[Numbers],
    *,
    with_all_nonlinear: bool = False,
) -> Mixing:
    """Collect the layers' tensors, for generated light with this wavelength and these permittivities.

    `driving` has the wavelength of each factor of p, which for a pulse is the central one. The steps of a cascade
    take `with_all_nonlinear` inner layers, so that they share those. A layer that has the other susceptibility alone
    then has a tensor of zeros.
    """
    order = f"chi{len(process.factors)}"
    tensors: list[Tensor] = []  # the distinct ones: the domains of a poled crystal share two
    place_of: dict[Any, int] = {}
    places = []
    for number, layer in enumerate(stack.layers):
        place = place_of.setdefault((identity_of(getattr(layer, order)), layer.is_sheet), len(tensors))
        if place == len(tensors):
            tensors.append(_tensor(process, number, layer, wavelength, driving, batch))
        places.append(place)
    outer = tensors[places[-1]]
    nonlinear = tuple(number for number, place in enumerate(places[:-1]) if tensors[place])
    if with_all_nonlinear:
        nonlinear = tuple(number for number, layer in enumerate(stack.layers[:-1]) if _is_nonlinear(layer))
    if not nonlinear and not outer and not (with_all_nonlinear and _is_nonlinear(stack.layers[-1])):
        raise ValueError(f"{process.name} needs a nonlinear layer, but no layer has a {order} with a value; give one.")
    inner = _side_by_side(tensors, [places[number] for number in nonlinear])
    if nonlinear and not inner:
        inner = {"x" * (len(process.factors) + 1): np.zeros(len(nonlinear), complex)}
    layers = [stack.layers[number] for number in nonlinear]
    # The table is traced if any layer's index is, or any angle of a turn. A material by itself may still be known.
    materials = {id(layer.material): layer.material for layer in layers if not layer.is_sheet}
    are_clear = False
    if is_jax(eps.table):
        are_clear = all(_is_clear(material, wavelength) for material in materials.values())
    is_resonant = False
    if order == "chi2":
        is_resonant = any(has_factors(layer.chi2) for layer in stack.layers)
    layout = Layout(process, nonlinear, tuple(layer.is_sheet for layer in layers), are_clear, is_resonant)
    for values, own_axes in (([eps.table], 2), (inner.values(), 1), (outer.values(), 0)):
        for value in values:
            wavelength = nan_with(wavelength, value, own_axes)
    return Mixing(layout, wavelength, eps, inner, outer)


def _is_nonlinear(layer: Layer) -> bool:
    if layer.chi2 is not None and layer.chi2.elements:
        return True
    return layer.chi3 is not None


def _is_clear(material: Any, wavelength: Numbers) -> bool:
    if isinstance(material, Graded):
        return False
    return is_clear(material, wavelength)


def identity_of(susceptibility: Any) -> Any:
    """What is equal for two susceptibilities that are known to be the same.

    Each layer of a crystal has a `Chi2` of its own, so those are told apart by their numbers.
    """
    if not isinstance(susceptibility, Chi2) or susceptibility._dispersion is None:
        return id(susceptibility)
    leaves, structure = jax.tree.flatten(susceptibility)
    return structure, *map(_content, leaves)


def _content(array: Numbers) -> Any:
    if is_jax(array):
        return id(array)
    return np.shape(array), np.asarray(array).tobytes()


def _tensor(
    process: Process, number: int, layer: Layer, generated: Numbers, driving: Sequence[Numbers], batch: Batch
) -> Tensor:
    """The tensor that gives p in a layer, at these wavelengths. It is empty if the layer takes no part."""
    order = f"chi{len(process.factors)}"
    elements = _susceptibility(order, number, layer, batch)
    if not elements:
        return {}
    if order == "chi3" and layer.is_sheet:  # it acts in the plane, as a conductivity does
        return {axes: element for axes, element in process.tensor(elements).items() if "z" not in axes}
    if order == "chi3" or layer.chi2 is None:
        return process.tensor(elements)
    warn_of_lone_turn_at(layer.material, layer.chi2, generated)
    if layer.chi2._dispersion is None:
        return process.tensor(elements)
    wavelengths = _in_tensor_order(process, generated, *driving)
    name = f"the chi2 of {label(number, layer)}"
    with naming(name):
        elements = layer.chi2._dispersion.at(elements, wavelengths)
    return process.tensor({axes: batch.add(element, name) for axes, element in elements.items()})


def _in_tensor_order(process: Process, generated: Numbers, first: Numbers, second: Numbers) -> Wavelengths:
    if process is SPDC:  # the idler is what is generated, and d is indexed (pump, signal, idler)
        return Wavelengths(generated=first, first=second, second=generated)
    return Wavelengths(generated, first, second, is_difference=process is DFG)


def _side_by_side(tensors: Sequence[Tensor], places: Sequence[int]) -> Tensor:
    """The tensors at these places in the list, along a last axis."""
    used, columns = np.unique(np.array(places, int), return_inverse=True)
    chosen = [tensors[place] for place in used]
    zero = np.zeros((), complex)
    table = {
        axes: stack_last([tensor.get(axes, zero) for tensor in chosen], complex)
        for axes in sorted(set().union(*chosen))
    }
    if np.array_equal(used, places):
        return table
    return {axes: row[..., columns] for axes, row in table.items()}


def _wrong_order(pumps: Sequence[Pump]) -> str:
    first, second = np.broadcast_arrays(*(np.asarray(peek(pump.wavelength)) for pump in pumps))
    worst = (first / second).argmax()
    return (
        f"the difference frequency of the wavelengths {first.flat[worst]:g} and {second.flat[worst]:g} is not "
        "positive; give the pump with the shorter wavelength first."
    )


def _susceptibility(order: str, number: int, layer: Layer, batch: Batch) -> Tensor:
    """The checked elements of a layer's `order`, "chi2" or "chi3". An isotropic one has no axes."""
    value = getattr(layer, order)
    if value is None:
        return {}
    name = f"an element of the {order} of {label(number, layer)}"
    elements = getattr(value, "elements", {"": value})
    return {axes: batch.add(finite(as_complex(element, name), name), name) for axes, element in elements.items()}
