"""The incoherent layers of a stack, and the checks of what each solver can do with them."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jtmm.materials.base import mixes
from jtmm.model.stack import Stack, incoherent_layers, label
from jtmm.numerics.checks import Numbers, peek


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class ThickLayers:
    """Which inner layers are incoherent, and how the light's phases in them are averaged."""

    numbers: tuple[int, ...]
    adds_intensities: bool  # the closed form for linear plane waves. Otherwise the phases are sampled


class Incoherence(NamedTuple):
    """The part of a problem that belongs to its incoherent layers."""

    layers: ThickLayers
    rtol: Numbers | None = None  # of the mean over sampled phases


def incoherence_of(stack: Stack, *, is_linear_plane_wave: bool) -> Incoherence | None:
    """None for a coherent stack."""
    numbers = incoherent_layers(stack)
    if not numbers:
        return None
    is_turned = any(mixes(stack.layers[number].material) for number in numbers)
    return Incoherence(ThickLayers(numbers, adds_intensities=is_linear_plane_wave and not is_turned))


def no_phase(whose: str, what: str) -> ValueError:
    """The error for an incoherent layer where `what` needs its phase."""
    return ValueError(
        f"{whose} is incoherent, and {what} needs the phase across it, which is averaged out. Leave coherent=False "
        "out, or make it the last layer."
    )


def require_coherent(stack: Stack, what: str) -> None:
    """Raise if any layer is incoherent."""
    for number in incoherent_layers(stack):
        raise no_phase(label(number, stack.layers[number]), what)


def require_unturned(stack: Stack, solver: str) -> None:
    """Raise if an incoherent layer mixes s and p, for a solver that can only add intensities."""
    for number in incoherent_layers(stack):
        if mixes(stack.layers[number].material):
            raise ValueError(
                f"{label(number, stack.layers[number])} is incoherent, but it is turned or Anisotropic, and {solver} "
                "cannot average such a layer. Make it coherent and average over its thickness, or make it the last."
            )


def require_fringes(stack: Stack, values: Numbers) -> None:
    """Raise if the values of a stack with incoherent layers can be seen to have no meaning."""
    if not incoherent_layers(stack):
        return
    seen = peek(values)
    if seen is not None and np.isnan(seen).any():
        whose = " or ".join(label(number, stack.layers[number]) for number in incoherent_layers(stack))
        raise ValueError(
            f"{whose} is incoherent, but its fringes cannot be averaged: it has gain, or it is thin, or it traps the "
            "light between two mirrors or by total reflection. Make it coherent, or give it some loss."
        )
