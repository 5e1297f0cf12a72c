"""The part of a problem that belongs to generated light: the process, its wavelength and the tensors."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.checks import Numbers, as_complex, finite, peek, require
from jtmm.model.light import Beam, PlaneWave
from jtmm.model.stack import Layer, Stack, label
from jtmm.solvers.problem import Batch, Problem, Pump, padded, permittivities, pump_of, stack_last, thicknesses
from jtmm.solvers.sampling import Sampling, requested

_SAMPLES = 512


class Process(NamedTuple):
    """A nonlinear process. Each factor of p is a pump, by its number, and a sign that is −1 for its conjugate."""

    name: str
    factors: tuple[tuple[int, int], ...]
    degeneracy: int


SHG = Process("shg", ((0, 1), (0, 1)), 1)
SFG = Process("sfg", ((0, 1), (1, 1)), 2)
DFG = Process("dfg", ((0, 1), (1, -1)), 2)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Plan:
    """What a compiled core is specialised for."""

    process: Process
    inner: tuple[int, ...]  # the numbers of the nonlinear inner layers
    sheets: tuple[bool, ...]  # which of them are sheets


class Mixing(NamedTuple):
    """The generated wavelength, the permittivities at it, and the tensors, which include the degeneracy."""

    plan: Plan
    wavelength: Numbers
    eps: Numbers
    inner: dict[str, Numbers]  # with a last axis that follows `plan.inner`
    outer: dict[str, Numbers]  # of the last layer

    def padded(self, batch: Batch) -> "Mixing":
        wavelength, outer = batch.padded((self.wavelength, self.outer))
        return Mixing(self.plan, wavelength, batch.padded(self.eps, 2), batch.padded(self.inner, 1), outer)


def mixing_problem(
    process: Process, stack: Stack, lights: Sequence[PlaneWave | Beam], rtol: Any, samples: int | None
) -> tuple[Problem, Sampling]:
    """Check a nonlinear solver's arguments and turn them into arrays."""
    batch = Batch()
    thickness = thicknesses(stack, batch, process.name)
    roles = ["pump"] if len(lights) == 1 else ["first pump", "second pump"]
    pumps = tuple(pump_of(stack, light, batch, role) for light, role in zip(lights, roles, strict=True))
    if any(light._named == "unpolarized" for light in lights):
        raise ValueError(f"{process.name} needs a definite polarization, not 'unpolarized'; give 's', 'p' or (Es, Ep).")
    frequency = sum(sign / pumps[number].wavelength for number, sign in process.factors)
    frequency = require(frequency, frequency * pumps[0].wavelength > 1e-12, lambda _: _wrong_order(pumps))
    wavelength = pumps[0].wavelength / len(process.factors) if len(pumps) == 1 else 1 / frequency
    materials = [layer.material if layer.radiates_in is None else layer.radiates_in for layer in stack.layers]
    eps = permittivities(stack, materials, wavelength, batch, "generated light")

    *tensors, outer = (_tensor(process, number, layer, batch) for number, layer in enumerate(stack.layers))
    nonlinear = tuple(number for number, tensor in enumerate(tensors) if tensor)
    if not nonlinear and not outer:
        raise ValueError(f"{process.name} needs a nonlinear layer, but no layer has a chi2 with any element; give one.")
    zero = np.zeros((), complex)
    inner = {
        axes: stack_last([tensors[number].get(axes, zero) for number in nonlinear], complex)
        for axes in set().union(*tensors)
    }
    rtol, sampling = requested(any(isinstance(light, Beam) for light in lights), rtol, samples, _SAMPLES, batch)
    mixing = Mixing(
        Plan(process, nonlinear, tuple(stack.layers[number].is_sheet for number in nonlinear)),
        wavelength,
        eps,
        inner,
        outer,
    )
    return padded(Problem(thickness, pumps, mixing, rtol), batch), sampling


def _wrong_order(pumps: Sequence[Pump]) -> str:
    first, second = np.broadcast_arrays(*(np.asarray(peek(pump.wavelength)) for pump in pumps))
    worst = (first / second).argmax()
    return (
        f"the difference frequency of the wavelengths {first.flat[worst]:g} and {second.flat[worst]:g} is not "
        "positive; give the pump with the shorter wavelength first."
    )


def _tensor(process: Process, number: int, layer: Layer, batch: Batch) -> dict[str, Numbers]:
    if layer.chi2 is None:
        return {}
    name = f"an element of the chi2 of {label(number, layer)}"
    d = {axes: batch.add(finite(as_complex(value, name), name), name) for axes, value in layer.chi2.elements.items()}
    if process.degeneracy > 1:
        return {axes: process.degeneracy * value for axes, value in d.items()}
    mirror = {axes[0] + axes[:0:-1]: value for axes, value in d.items()}
    return {axes: (d.get(axes, 0) + mirror.get(axes, 0)) / 2 for axes in d | mirror}
