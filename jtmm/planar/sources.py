"""Sources inside a stack, and the jumps of ψ that stand for them. `coupling` makes the sources.

A source p feeds each eigenwave of its layer. With the method's (s₁, s₂), the wave's amplitude c = reader·ψ obeys

    dc/dz = i kz c + i k0 reader·(s₁, s₂)

So what the wave has gathered when it arrives at a face is the overlap of p with that wave run backwards, its `probe`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import inverse, scale, times_i
from jtmm.planar.eigenwaves import Eigenwave, Side
from jtmm.planar.medium import Cut, LayerNumber, Slab, is_isotropic
from jtmm.planar.waves import Field, Length, Vector, Wave, Waves, added


class Source(Protocol):
    """The nonlinear polarisation p in one layer, for each plane wave of a set. `coupling.products.Products` is one."""

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        """The mean of p·probe over the layer, for each probe. With no thickness, its integral over a half-space.

        In a layer where s and p are `alike`, the probes of each way share their kz.
        """
        ...

    def at(self, thickness: Length, inside: Length) -> Vector:
        """p at a distance `inside` from the front face."""
        ...

    def largest(self) -> Vector:
        """A bound on each component of p anywhere in the layer: its size if all its terms were in phase."""
        ...

    def between(self, thickness: Length, start: Length, end: Length) -> "Source":
        """The source in one part of the layer."""
        ...

    def exponentials(self) -> tuple[Wave, Array] | None:
        """p as a few waves on a first axis, and a bound on their |kz|. None if it is a sum over too many."""
        ...

    def matches(self, probe: Wave) -> Bool[Array, "..."]:
        """Whether p is phase matched to a probe, so that their overlap in a half-space is infinite."""
        ...


class Drive(Protocol):
    """All the sources in a stack. Each inner layer that holds one has a *slot*, its place among such layers.

    `coupling.source.couple` makes one.
    """

    @property
    def axes(self) -> set[str] | frozenset[str]:
        """Those along which p may point, in the waves' own frames."""
        ...

    @property
    def layers(self) -> tuple[int, ...]:
        """The number of the layer in each slot."""
        ...

    @property
    def owners(self) -> np.ndarray:
        """For each slot, the place of its layer among the stack's nonlinear inner ones. A graded one has many slots."""
        ...

    @property
    def sheets(self) -> tuple[bool, ...]:
        """Whether the layer in each slot is a sheet."""
        ...

    @property
    def outer(self) -> Source | None:
        """The source in the last layer."""
        ...

    def inner(self, slot: LayerNumber, side: Side) -> Source:
        """The source in one slot."""
        ...

    def grazes(self, number: LayerNumber) -> Bool[Array, "..."]:
        """Whether the light that makes the source grazes in a layer."""
        ...


class SolvedDrive(NamedTuple):
    """The sources of strong light. They were found together with their light, so they can tell of it themselves."""

    axes: frozenset[str]
    layers: tuple[int, ...]
    losses: Callable[[], Polarized]  # ∫ E*·(lossy part of D) dz in each of those layers
    inside: Callable[[Cut], tuple[Field, Array]]  # ψ and pz at a cut in one of them
    outer: None = None


class Jumps(NamedTuple):
    """Jumps of ψ just inside the two faces of a layer. Seen from outside, they stand for all of its source."""

    front: Vector  # the components of ψ, with any axis of layers first
    back: Vector


def jumps_of(source: Source, eigenwaves: Sequence[Eigenwave], slab: Slab, waves: Waves, length: Length) -> Jumps:
    """The jumps that stand for a layer's source. `length` is its thickness, or 1 for a sheet, whose p is per area.

    Each wave makes its jump, i k0 ∫ p·probe dz times its ψ, at the face where it arrives. A grazing wave whose q² is
    `shifted` makes it at the front, where `eigenwaves.split` reads it.
    """
    probes = [eigenwave.probe(slab, waves) for eigenwave in eigenwaves]
    means = source.overlaps(probes, slab.thickness, is_isotropic(slab.eps))
    at_front = []
    at_back = []
    for eigenwave, mean in zip(eigenwaves, means, strict=True):
        gain = scale(times_i(mean), waves.k0 * length)
        if eigenwave.forward:
            shifted = eigenwave.shifted
            at_back.append(eigenwave.total(xp.where(shifted, 0, gain)))
            gain = xp.where(shifted, gain, 0) * inverse(xp.where(shifted, eigenwave.decay, 1))
        at_front.append(eigenwave.total(gain))
    return Jumps(added(*at_front), added(*at_back))


def bound_amplitudes(source: Source, eigenwaves: Sequence[Eigenwave], slab: Slab, waves: Waves) -> list[Array]:
    """The amplitudes, at the face of a half-space, of the field that is bound to its source and travels with it.

    Each eigenwave has c = −i k0 ∫ p·probe dz. For one term of p that is k0 p·probe/K at the face, with the mismatch K.
    """
    at_face = [eigenwave._replace(decay=xp.ones_like(eigenwave.kz)) for eigenwave in eigenwaves]
    probes = [eigenwave.probe(slab, waves) for eigenwave in at_face]
    integrals = source.overlaps(probes, None, is_isotropic(slab.eps))
    return [scale(times_i(integral), -waves.k0) for integral in integrals]
