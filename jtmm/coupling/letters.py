"""A tensor that depends on the frequencies, as a constant one between the lettered components of `model.factors`."""

from typing import NamedTuple

import jax
from jaxtyping import Complex

from jtmm.coupling.overlap import Tensor
from jtmm.numerics.arrays import Array, xp
from jtmm.planar.waves import Vector, added

Weights = dict[str, Complex[Array, "..."]]
"""By a letter and an axis, for each plane wave."""


class Lettered(NamedTuple):
    """The constant tensor, and the weights on a grid. Every array has a first axis for the distinct tensors."""

    tensor: Tensor
    pumps: tuple[Weights, ...]
    generated: Weights

    def of_kind(self, kind: Array | int) -> "Lettered":
        """That of one layer, without that axis."""
        return jax.tree.map(lambda array: array[kind], self)

    def pump_field(self, number: int, E: Vector, *, conjugated: bool) -> Vector:
        """The components of a pump that the tensor reads. If it will be `conjugated`, its weights must not be."""
        weights = self.pumps[number]
        if conjugated:
            weights = jax.tree.map(xp.conj, weights)
        read = {letter for letters in self.tensor for letter in letters[1:]}
        field = {letter: part for letter, part in with_letters(E, weights).items() if letter in read}
        if not field:
            return E
        return field


def with_letters(vector: Vector, weights: Weights) -> Vector:
    """A vector with its lettered components too, E_α = Σ_j weight_αj E_j."""
    parts = [{letter: weight * vector[axis]} for (letter, axis), weight in weights.items() if axis in vector]
    return added(vector, *parts)


def without_letters(p: Vector, weights: Weights) -> Vector:
    """The reverse for a polarisation, p_j = Σ_α weight_αj p_α, so that its product with any field stays the same."""
    parts = [{axis: weight * p[letter]} for (letter, axis), weight in weights.items() if letter in p]
    return added({axis: p[axis] for axis in "xyz" if axis in p}, *parts)
