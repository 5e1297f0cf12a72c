"""The fields that jumps of ψ make at every interface, for a stack that is asked this very many times.

It is the sweep of `sweep` with sources, in its symbols. All that does not depend on the sources is found once, and
the two ways through the stack are then linear recurrences. U and V are columns, with a row for each polarisation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxtyping import Complex

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.matrices import Matrix
from jtmm.numerics.recurrences import recurrence
from jtmm.planar.crossing import reciprocal
from jtmm.planar.medium import Medium
from jtmm.planar.sources import Jumps
from jtmm.planar.sweep import Channel, Response, sweep
from jtmm.planar.waves import Vector

Columns = Complex[Array, "_layer polarization 1 *wave"]
Matrices = Complex[Array, "_layer polarization polarization *wave"]


class Pair(NamedTuple):
    """The U and the V of a field or of a jump."""

    U: Array
    V: Array

    @staticmethod
    def of(psi: Vector, polarizations: Polarized, axis: int) -> "Pair":
        """From the components of ψ, with the polarisations on this axis. A component that is left out is 0."""
        zero: Array = xp.zeros_like(next(iter(psi.values())))
        U = Polarized(s=psi.get("Ey", zero), p=psi.get("hy", zero)).only(polarizations)
        V = Polarized(s=-psi.get("hx", zero), p=psi.get("Ex", zero)).only(polarizations)
        return Pair(xp.stack(U.parts, axis), xp.stack(V.parts, axis))

    def components(self, polarizations: Polarized) -> Vector:
        """The reverse, for columns."""
        psi = {}
        if polarizations.s is not None:
            psi |= {"Ey": self.U[:, 0, 0], "hx": -self.V[:, 0, 0]}
        if polarizations.p is not None:
            psi |= {"hy": self.U[:, -1, 0], "Ex": self.V[:, -1, 0]}
        return psi


class Green(NamedTuple):
    """A stack's response to jumps. Each array is for the inner layers, unless it says otherwise."""

    v: Matrices  # at every interface
    t: Matrices
    carry: Matrices
    echo: Matrices
    entering: Matrices  # A for each unit of W, at the first interface alone

    def fields(self, front: Pair, back: Pair) -> Pair:
        """The columns at every interface, from those of the jumps at the two faces of each inner layer."""
        at_back = _times(self.v[1:], back.U + back.V) - back.V  # v ΔU − u ΔV
        at_front = _times(self.v[:-1], front.U + front.V) - front.V
        W = recurrence(self.carry, _times(self.carry, at_back) + at_front, _times, reverse=True)
        W = xp.concatenate([W, xp.zeros_like(W[:1])])

        gains = _times(self.t, front.U + front.V) + _times(self.echo, W[1:] + at_back) + back.U + back.V
        gains = xp.concatenate([_times(self.entering, W[:1]), gains])
        A = recurrence(xp.concatenate([self.entering, self.t]), gains, _times)
        V = _times(self.v, A) + W
        return Pair(A - V, V)


def _times(matrices: Array, others: Array) -> Array:
    if matrices.shape[1] == 1:
        return matrices * others
    return matrices[:, :, :1] * others[:, None, 0] + matrices[:, :, 1:] * others[:, None, 1]


def green_of(channels: Sequence[Channel], medium: Medium) -> Green:
    """That of a medium, as the waves of these channels meet it."""
    by_channel = [_of_response(_with_no_sources(channel, medium)) for channel in channels]
    if len(by_channel) == 1:
        return by_channel[0]

    def diagonal(s: Array, p: Array) -> Array:
        zero: Array = xp.zeros_like(s)
        return xp.concatenate([xp.concatenate([s, zero], 2), xp.concatenate([zero, p], 2)], 1)

    return Green(*map(diagonal, *by_channel))


def _with_no_sources(channel: Channel, medium: Medium) -> Response:
    """A sweep for jumps that are all 0, which finds what the layers do to any."""
    zeros = xp.zeros((len(medium.thickness) - 2, *channel.waves.beta.shape), complex)
    none: Any = dict.fromkeys(("Ex", "Ey", "hx", "hy"), zeros)
    return sweep(channel, medium, None, Jumps(none, none), None)


def _of_response(response: Response) -> Green:
    swept = response.swept
    Y = response.first_Y
    entering = reciprocal(Y * swept.first.u + swept.first.v) * (Y - 1)
    v, t, carry, echo = map(_as_matrices, (response.states().v, swept.links.t, swept.carry, swept.echo))
    if isinstance(entering, Matrix):
        return Green(v, t, carry, echo, entering.entries[None])
    return Green(v, t, carry, echo, entering[None, None, None])


def _as_matrices(by_layer: Any) -> Array:
    if isinstance(by_layer, Matrix):
        return by_layer.entries
    return by_layer[:, None, None]
