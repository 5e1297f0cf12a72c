"""The scattering matrix of a layer that mixes s and p, in the variables a and b of `tensor`."""

from typing import NamedTuple

import jax

from jtmm.numerics.arrays import Array, stop_gradient, stored, xp
from jtmm.numerics.checks import nan_where
from jtmm.numerics.control import batch_maximum, bounded_loop, traced_once
from jtmm.numerics.matrices import Matrix
from jtmm.numerics.quartics import exponential, root_size
from jtmm.planar.medium import Beta, Permittivity
from jtmm.planar.tensor import Blocks, equation
from jtmm.planar.waves import PerWave, RealPerWave

_SLICE = 3.0  # radians: the most phase of a slice whose transfer matrix is formed
_MOST_DOUBLINGS = 36


class Scattering(NamedTuple):
    """What leaves a layer, from the a that arrives at its front and the b that arrives at its back:

    a at the back = forward·a + back·b,        b at the front = front·a + backward·b
    """

    forward: Matrix
    backward: Matrix
    front: Matrix
    back: Matrix
    log: PerWave  # of the determinant of `forward`, which may underflow

    @staticmethod
    def backwards(transfer: Blocks) -> "Scattering":
        """From the matrix that gives a and b at the front from those at the back."""
        forward = transfer.aa.inverse
        back = -forward * transfer.ab
        backward = transfer.bb + transfer.ba * back
        return Scattering(forward, backward, transfer.ba * forward, back, xp.log(forward.determinant))

    def doubled(self) -> "Scattering":
        """The same for twice the thickness. The light between the two halves is a geometric series."""
        round_trip = 1 - self.back * self.front
        repeated = round_trip.inverse
        onward = repeated * self.forward
        returned = repeated * (self.back * self.backward)
        seen = self.backward * self.front
        return Scattering(
            forward=self.forward * onward,
            backward=self.backward * self.backward + seen * returned,
            front=self.front + seen * onward,
            back=self.back + self.forward * returned,
            log=2 * self.log - xp.log(round_trip.determinant),
        )


@traced_once
def scattering(eps: Permittivity, beta: Beta, depth: RealPerWave) -> Scattering:
    """That of a thin slice, doubled until it is the layer. No wave is singled out, so it is smooth where some meet."""
    matrix, quartic = equation(eps, beta)
    phase = xp.nan_to_num(root_size(quartic) * stop_gradient(xp.abs(depth)))
    doublings = xp.ceil(xp.log2(xp.maximum(phase / _SLICE, 1)))
    slice_depth = nan_where(depth / 2**doublings, doublings > _MOST_DOUBLINGS)
    transfer = Blocks.of(stored(exponential(matrix, quartic, slice_depth)))
    backward = transfer.bb.inverse
    front = -backward * transfer.ba
    forward = transfer.aa + transfer.ab * front
    thin = Scattering(forward, backward, front, transfer.ab * backward, xp.log(forward.determinant))

    def double(done: Array, layer: Scattering) -> Scattering:
        return jax.tree.map(lambda new, old: xp.where(done < doublings, new, old), layer.doubled(), layer)

    return bounded_loop(batch_maximum(doublings), _MOST_DOUBLINGS, double, thin)
