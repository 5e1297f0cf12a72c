"""The source of pumps whose echoes in a thick layer come too late, or land too far away, to meet each other.

A grid is periodic, so on it such echoes may meet all the same. With Θ the phase of a round trip, a pump is
E(Θ) = Σ Eₘ exp(imΘ), where Eₘ is the echo that went round m times. What is wanted is the product of each echo with
itself alone, Σ Eₘ² exp(2imΘ). There are two ways to it:

    by shifts   as the mean of E(Θ + φ) E(Θ − φ) over φ. This holds inside the thick layer too
    by echoes   from the Eₘ themselves. Their sources serve every Θ, which makes this three times as quick
"""

import dataclasses
import functools
import itertools
from collections import Counter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.coupling.copies import Lit, SummedSources, lit_by
from jtmm.coupling.source import Sources
from jtmm.model.mixing import Process
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.batches import take
from jtmm.numerics.control import cond, for_each
from jtmm.numerics.elementary import expi
from jtmm.planar.medium import Medium
from jtmm.planar.phases import crossing_phase, travels, with_other_phases
from jtmm.planar.respond import Driving, Solution, driving_of
from jtmm.planar.waves import Number

MOST_ECHOES = 8
"""Of a pump, with the direct light."""

_EIGHTHS = -3, -1, 1, 3  # φ in units of π/4. Only echoes that are four round trips apart are left to meet
_DAMPING = 0.1  # of a round trip. It keeps the later echoes out of the first ones, to 1e-8


def by_shifts(sources: Sources, thick: int, are_apart: Bool[Array, ""]) -> SummedSources:
    """The sources, without the products of different echoes in the slab of the number `thick` if those `are_apart`."""
    process = sources.layout.process
    pumps = [sources.pumps[number] for number, _ in process.factors]
    shifts, weights = _shifts(process)
    copies = []
    for place, pump in enumerate(pumps):
        copies.append(_shifted(sources, pump, thick, xp.where(are_apart, shifts[:, place], 0)))
    one_each = tuple((place, sign) for place, (_, sign) in enumerate(process.factors))
    layout = dataclasses.replace(sources.layout, process=process._replace(factors=one_each))

    alone = np.arange(len(weights)) == 0
    by_layer = xp.broadcast_to(xp.where(are_apart, weights, alone), (len(pumps[0].medium.thickness), len(weights)))
    count = xp.where(are_apart, len(weights), 1)
    lettered = sources.lettered
    if lettered is not None:
        lettered = lettered._replace(pumps=tuple(lettered.pumps[number] for number, _ in process.factors))
    return SummedSources(
        sources._replace(layout=layout, pumps=tuple(pumps), lettered=lettered), copies, by_layer, count
    )


@functools.cache
def _shifts(process: Process) -> tuple[Float[np.ndarray, "copy factor"], Float[np.ndarray, " copy"]]:
    """What each copy adds to the round trip of each factor, and its weight. The additions cancel in the product."""
    choices = itertools.product(_EIGHTHS, repeat=len(process.factors) - 1)
    shifts = [(*choice, -sum(choice)) for choice in choices]
    if len(set(process.factors)) == 1:  # the order of a harmonic's factors does not matter
        shifts = [tuple(sorted(shift)) for shift in shifts]
    counts = Counter(shifts)
    signs = np.array([sign for _, sign in process.factors])
    return np.pi / 4 * signs * np.array(list(counts)), np.array(list(counts.values())) / len(shifts)


def _shifted(sources: Sources, pump: Solution, thick: int, shifts: Array) -> Any:
    """The pump's `Lit` for each of these additions to its round trip, on a first axis."""
    phase = pump.medium.phase
    assert phase is not None
    is_thick = (np.arange(len(phase)) == thick).reshape(-1, *(1,) * pump.waves.beta.ndim)
    is_shifted = is_thick & travels(pump.medium.slab(thick), pump.waves)

    def lit(shift: Array) -> Lit:
        return Lit.of(with_other_phases(pump, phase + xp.where(is_shifted, shift / 2, 0)), sources)

    return for_each(lit, shifts)


class PumpEchoes(NamedTuple):
    """The echoes of the pumps in a linear thick layer, and what each generates, with a first axis that counts them."""

    lights: list[Any]  # the `Lit` of each pump
    drivings: Any  # their `Driving`
    used: Int[Array, ""]  # how many matter. The drivings of the others are 0


def echoes_of(sources: Sources, medium: Medium, thick: int, count: Int[Array, ""]) -> PumpEchoes:
    """The first so many, from the sources of the whole pumps. The `medium` is that of the generated light."""
    lights = [_by_echo(sources, pump, thick) for pump in sources.pumps]

    def driving(number: Array) -> Driving:
        return driving_of(medium, sources.waves, lit_by(sources, take(lights, number)))

    if is_numpy():
        return PumpEchoes(lights, for_each(driving, xp.arange(count)), count)
    driving = jax.jit(driving)  # so that it is traced once, for its shape and for the loop
    zeros = jax.tree.map(xp.zeros_like, jax.eval_shape(driving, xp.zeros((), int)))

    def if_it_matters(number: Array) -> Driving:
        return cond(number < count, lambda: driving(number), lambda: zeros)

    return PumpEchoes(lights, for_each(if_it_matters, xp.arange(MOST_ECHOES)), count)


def _by_echo(sources: Sources, pump: Solution, thick: int) -> Lit:
    """The Eₘ, as the Fourier coefficients of E(Θ). Behind the layer, each has crossed it once more."""
    numbers = np.arange(MOST_ECHOES)
    trips = 2 * np.pi * numbers / MOST_ECHOES - 1j * np.log(_DAMPING)
    samples = _shifted(sources, pump, thick, xp.asarray(trips))
    in_front = np.exp(-1j * np.outer(numbers, trips)) / MOST_ECHOES
    behind = in_front * np.exp(-0.5j * trips)

    def at_interfaces(psi: Complex[Array, "sample interface *wave"]) -> Array:
        parts = xp.tensordot(in_front, psi[:, :thick], 1), xp.tensordot(behind, psi[:, thick:], 1)
        return xp.concatenate(parts, axis=1)

    interfaces = {name: at_interfaces(psi) for name, psi in samples.interfaces.items()}
    lights = Lit(interfaces, behind=None, phase=None, chirp=_chirp(pump, thick) * numbers)
    if samples.behind is None:
        return lights
    E = {axis: xp.tensordot(behind, part, 1) for axis, part in samples.behind.E.items()}
    return lights._replace(behind=samples.behind._replace(E=E))


def _chirp(pump: Solution, thick: int) -> Number:
    """A round trip has the phase 2 kz d, which falls from that of the central wave by ky² d/kz."""
    slab = pump.medium.slab(thick)
    phase = stop_gradient(crossing_phase(slab, pump.waves))
    central = phase[tuple(length // 2 for length in phase.shape)]
    return xp.where(central > 0, stop_gradient(slab.thickness) ** 2 / central, 0)


def by_echoes(
    sources: Sources, echoes: PumpEchoes, thick: int, trip: Number, are_apart: Bool[Array, ""]
) -> SummedSources:
    """The same as `by_shifts` for a linear thick layer, if the source's round trip has the phase `trip`."""
    is_first = xp.arange(MOST_ECHOES) == 0
    copies = []
    for pump, by_echo in zip(sources.pumps, echoes.lights, strict=True):
        whole = Lit.of(pump, sources)._replace(phase=None, chirp=xp.zeros(()))
        copies.append(jax.tree.map(lambda echo, whole: xp.where(are_apart, echo, whole), by_echo, whole))
    weights = _weights(len(sources.pumps[0].medium.thickness), thick, trip, echoes.used)
    return SummedSources(sources, copies, xp.where(are_apart, weights, is_first), xp.where(are_apart, echoes.used, 1))


def driving_of_echoes(echoes: PumpEchoes, layers: int, thick: int, trip: Number) -> Driving:
    """That of `by_echoes` in a medium of so many layers, as a sum of those that are known."""
    weights = _weights(layers, thick, trip, echoes.used)

    def in_inner_layers(jump: Complex[Array, "echo inner *wave"]) -> Array:
        return xp.einsum("le,el...->l...", weights[1:-1, : len(jump)], jump)

    def in_last_layer(jump: Complex[Array, "echo *wave"]) -> Array:
        return xp.tensordot(weights[-1, : len(jump)], jump, 1)

    jumps, last_jump, bound = echoes.drivings
    return Driving(jax.tree.map(in_inner_layers, jumps), *jax.tree.map(in_last_layer, (last_jump, bound)))


def _weights(layers: int, thick: int, trip: Number, count: Int[Array, ""]) -> Complex[Array, "layer echo"]:
    """exp(imΘ) for the source of each echo, and half a round trip more behind the thick layer."""
    numbers = np.arange(MOST_ECHOES)
    trips = numbers + 0.5 * (np.arange(layers)[:, None] > thick)
    return xp.where(numbers < count, expi(trip * trips), 0)
