"""The waves that a homogeneous layer carries. This holds for any channel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Complex, Float

from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.batches import take
from jtmm.numerics.cases import may_occur, note_case
from jtmm.numerics.control import anywhere, cond, recomputed, scan
from jtmm.numerics.elementary import inverse
from jtmm.planar.medium import Slab, electric, excitation, is_tensor
from jtmm.planar.waves import Field, RealPerWave, Vector, Wave, Waves, added, dot, times

_LEAST_Q2 = 5e-5
"""Below this |q²|·reach, a layer's two waves are so alike that their amplitudes would cancel too many digits."""

GRAZING = "a wave grazes in a layer"
"""One of the `numerics.cases`."""

Side = Float[Array, ""]
"""Which way q² is shifted where the waves of a layer graze: 1 for up, and −1 for down."""


class Eigenwave(NamedTuple):
    """A wave that keeps its shape across a layer.

    Where s and p mix, the two waves of one way come as a bundle on a first axis of four. Each is split into a part for
    each of two coordinates, so that no eigenvector is ever needed. Rows 0 and 1 share a kz, as 2 and 3 do.
    """

    forward: bool
    kz: Complex[Array, "..."]
    decay: Complex[Array, "..."]  # from the face that it leaves to the other, so at most 1 in size
    psi: Vector
    reader: Vector  # its product with any ψ is this wave's amplitude in that ψ
    shifted: Bool[Array, "*#wave"]  # where q² was moved away from 0, so that the wave does not quite join the faces
    carries_forward: Bool[Array, "*#wave"]  # its power, which with gain goes the way in which it grows
    is_bundle: bool = False

    def total(self, amplitude: Array) -> Field:
        """The ψ that it makes with this amplitude, or with these of a bundle."""
        psi = times(self.psi, amplitude)
        if not self.is_bundle:
            return psi
        return {name: part.sum(0) for name, part in psi.items()}

    def apart(self) -> list["Eigenwave"]:
        """The waves of a bundle, one by one."""
        if not self.is_bundle:
            return [self]
        return [self._row(row) for row in range(4)]

    def _row(self, row: int) -> "Eigenwave":
        kz, decay, psi, reader = take((self.kz, self.decay, self.psi, self.reader), row)
        return self._replace(kz=kz, decay=decay, psi=psi, reader=reader, is_bundle=False)

    def probe(self, slab: Slab, waves: Waves) -> Wave:
        """The wave whose overlap with p is what this one gathers on its way to the face where it arrives.

        It has the opposite kz, and its f is 1 at that face.
        """
        E = excitation(self.reader, slab.eps, waves.beta)
        if self.forward:
            return Wave(-self.kz, front=self.decay, back=xp.ones_like(self.decay), E=E)
        return Wave(-self.kz, front=xp.ones_like(self.decay), back=self.decay, E=E)


def singly(eigenwaves: Sequence[Eigenwave]) -> list[Eigenwave]:
    """The same waves with every bundle taken apart."""
    return [wave for bundle in eigenwaves for wave in bundle.apart()]


def reach(depth: RealPerWave) -> RealPerWave:
    """How much a layer's fields change with q², near q = 0."""
    return xp.maximum(xp.maximum(depth, 0.03), depth**2)


def least_q2(slab: Slab, k0: RealPerWave) -> RealPerWave:
    """The |q²| below which a layer's waves graze."""
    eps = stop_gradient(slab.eps)
    if is_tensor(eps):
        size = xp.abs(eps[:3]).max(0)
    else:
        size = xp.abs(eps[0])
    return _LEAST_Q2 * xp.minimum(1, size) / reach(stop_gradient(k0 * slab.thickness))


def from_both_sides(function: Callable[[Side], Any], grazing: Bool[Array, "..."]) -> Any:
    """The mean of `function(side)` over both sides to which grazing waves are shifted, in which their errors cancel.

    Unless some wave of the batch is `grazing`, the sides agree and only one is computed.
    """
    sides = xp.array([1.0, -1.0])
    if not may_occur(GRAZING):
        return function(sides[0])
    twice = anywhere(grazing)
    if is_numpy():
        note_case(GRAZING, twice)
        if not twice:
            return function(sides[0])
        return jax.tree.map(lambda up, down: (up + down) / 2, function(sides[0]), function(sides[1]))

    # JAX takes the sides in a loop, so that it compiles the function once. A gradient computes it again within the
    # branch, since each array that left a branch or a loop would be compiled three times more.
    function = jax.jit(function)
    weight = xp.where(twice, 0.5, 1.0)
    zeros = jax.tree.map(xp.zeros_like, jax.eval_shape(function, sides[0]))

    def add(total: Any, side: Side) -> tuple[Any, None]:
        part = cond(twice | (side > 0), lambda: recomputed(function, in_loop=True)(side), lambda: zeros)
        return jax.tree.map(lambda old, new: old + new * weight, total, part), None

    return scan(add, zeros, sides)[0]


def split(front: Field, back: Field, eigenwaves: Sequence[Eigenwave], slab: Slab, waves: Waves) -> list[Wave]:
    """The waves that make these fields at the two faces of a layer without a source, one for each distinct kz.

    Each is read at the face that it leaves from, so that none grows. Shifted waves are all read at the front.
    """
    parts = []
    for eigenwave in eigenwaves:
        amplitude = dot(eigenwave.reader, front)
        at_front = xp.ones_like(eigenwave.decay)
        at_back = eigenwave.decay
        if not eigenwave.forward:
            from_front = amplitude * inverse(xp.where(eigenwave.shifted, eigenwave.decay, 1))
            amplitude = xp.where(eigenwave.shifted, from_front, dot(eigenwave.reader, back))
            at_back = at_front
            at_front = eigenwave.decay
        E = electric(times(eigenwave.psi, amplitude), slab.eps, waves.beta)
        wave = Wave(eigenwave.kz, at_front, at_back, E)
        if eigenwave.is_bundle:
            parts += [take(wave, row)._replace(E=added(take(E, row), take(E, row + 1))) for row in (0, 2)]
        else:
            parts.append(wave)
    return parts
