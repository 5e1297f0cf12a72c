"""The two χ⁽²⁾ steps of a third harmonic, each as a problem of its own: ω + ω, and then ω + 2ω."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Batch, Problem, Pump
from jtmm.model.light import Polarized
from jtmm.model.mixing import SFG, SHG, THG, Mixing, mixing_of
from jtmm.model.permittivity import permittivities
from jtmm.model.stack import Stack, label


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Panels:
    """How many panels in z each nonlinear layer has, for a beam or a pulse."""

    count: int = 0


class Cascade(NamedTuple):
    """The mixing of each step. Both have the same inner layers as the third harmonic's own."""

    harmonic: Mixing
    sum: Mixing
    panels: Panels = Panels()

    def padded(self, batch: Batch) -> "Cascade":
        return Cascade(self.harmonic.padded(batch), self.sum.padded(batch))


def with_cascade(problem: Problem, stack: Stack, batch: Batch) -> Problem:
    """The problem of a third harmonic, not yet padded, with its cascade if any layer has a `chi2`."""
    if not any(layer.chi2 is not None and layer.chi2.elements for layer in stack.layers):
        return problem
    (pump,) = problem.pumps
    third = problem.mixing
    wavelength = pump.wavelength / 2
    eps = permittivities(stack, wavelength, batch, "second harmonic", at_sum=True, is_round=pump.is_round)
    harmonic = mixing_of(SHG, stack, wavelength, eps, batch, [pump.wavelength] * 2, with_all_nonlinear=True)
    driving = [pump.wavelength, wavelength]
    second = mixing_of(SFG, stack, third.wavelength, third.eps, batch, driving, with_all_nonlinear=True)
    if harmonic.outer and problem.coordinates:
        raise ValueError(
            f"{label(len(stack.layers) - 1, stack.layers[-1])} is a half-space with a chi2, whose second harmonic adds "
            "to the third. For a beam or a pulse, that cascade is followed through inner layers alone. Give the "
            "crystal a thickness, or give a steady plane wave."
        )
    if harmonic.outer and not third.outer:
        third = third._replace(outer=THG.tensor({"": np.zeros((), complex)}))
    return problem._replace(mixing=third._replace(cascade=Cascade(harmonic, second)))


def first_step(problem: Problem) -> Problem:
    """The second harmonic of a third harmonic's pump."""
    return problem._replace(mixing=problem.mixing.cascade.harmonic)


def second_step(problem: Problem) -> Problem:
    """Its sum with the pump. The harmonic stands as a second pump, of which only the wavelengths and ε count."""
    cascade = problem.mixing.cascade
    (pump,) = problem.pumps
    harmonic = cascade.harmonic
    second = Pump(harmonic.wavelength, harmonic.eps, None, None, Polarized(), 1.0, dispersion=harmonic.dispersion)
    return problem._replace(pumps=(pump, second), mixing=cascade.sum._replace(dispersion=problem.mixing.dispersion))
