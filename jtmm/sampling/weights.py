"""What a uniform grid's weights need where the light is not smooth: at critical angles, and at the edge of a cone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtmm.model.arrays import Coupling, Permittivities
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.cases import may_occur, note_case
from jtmm.numerics.elementary import upper_sqrt
from jtmm.numerics.quadrature import ANALYTIC, CONTINUOUS, REACH, SINGULAR, STEP, Series, corrections
from jtmm.planar.waves import RealPerWave
from jtmm.sampling.spectrum import Axis, on_axis

_CRITICAL_ANGLE = "a grid crosses a critical angle"

_Y_AND_Z = {1: slice(0, 1), 3: slice(1, 3), 9: slice(4, 9, 4)}
"""Where εy and εz are in a permittivity of so many elements. They give the critical angles of s and of p."""


class Behaviour(NamedTuple):
    """How an integrand behaves at the two kinds of critical angle."""

    grazing: Series  # that of the first layer
    last: Series  # those of the last layer

    def shortened(self) -> "Behaviour":
        return Behaviour(grazing=self.grazing.shortened(), last=self.last.shortened())


_FOR_FLUXES = Behaviour(grazing=SINGULAR, last=CONTINUOUS)

_FOR_PAIRS = Behaviour(grazing=STEP, last=ANALYTIC)
"""A pump's field in the stack is finite at grazing incidence, and analytic in the last layer's q.

That lets its factors stay near 1, as they must: a sum over pairs multiplies those of two waves, and the products of
large, alternating ones are a noise whose power adds to that of every grid alike.
"""


class Branches(NamedTuple):
    """The factors of each wave's weight for the critical angles."""

    in_flux: RealPerWave
    in_use: RealPerWave  # the same, unless the light is a pump in a sum over pairs
    doubts: RealPerWave  # what the last term of the series adds to those, along the watched axes


def branch_factors(
    axes: Sequence[Axis], k0: RealPerWave, eps: Permittivities, *, grazes: bool = True, in_pairs: bool = False
) -> Branches:
    """The factors for the critical angles of both half-spaces, where they are sharper than a step.

    For a round beam each critical angle is a circle. It is corrected along kx where it runs along ky and the other way
    round, with a smooth passage between the two.

    Args:
        axes: Those of the grid.
        k0: The vacuum wave number.
        eps: The permittivities at it.
        grazes: Whether to correct at grazing incidence too. The factors there are large and alternate, so they would
            magnify the blurred edge of a cone.
        in_pairs: Whether the light is a pump in a sum over pairs.
    """
    if not axes or axes[-1].coordinate != "x" or not may_occur(_CRITICAL_ANGLE):
        return Branches(in_flux=xp.ones(()), in_use=xp.ones(()), doubts=xp.zeros(()))
    rank = len(axes)
    kx = axes[-1].k.reshape((1,) * (rank - 1) + (-1,))
    if axes[0].drift is not None:
        kx = kx + on_axis(axes[0].drift, -rank)
    ky = xp.zeros(())
    if rank > 1 and axes[-2].coordinate == "y":
        ky = on_axis(axes[-2].k, -2)

    squares = _critical_squares(k0, eps)
    x_positions = _positions(axes[-1], kx[..., :1], squares - ky[..., None] ** 2, grazes)
    along_x = _factors_along(axes[-1], -1, x_positions, in_pairs)
    if ky.ndim == 0 or not axes[-2].is_uniform:
        return along_x

    y_positions = _positions(axes[-2], ky[:1], squares - kx[..., None] ** 2, grazes)
    along_y = _factors_along(axes[-2], -2, y_positions, in_pairs)
    towards_x = stop_gradient(kx / k0) ** 8
    towards_y = stop_gradient(ky / k0) ** 8
    share = towards_x / (towards_x + towards_y + 1e-300)
    return Branches(*(y + share * (x - y) for x, y in zip(along_x, along_y, strict=True)))


def _critical_squares(k0: RealPerWave, eps: Permittivities) -> Complex[Array, "..."]:
    """kx² + ky² at each critical angle, on a last axis. The first is that of grazing incidence."""
    critical = eps.table[..., 0, :1]
    # Those of a turned last layer are not known. Its sum converges more slowly there, which the guard sees.
    if eps.coupling is not Coupling.LAST:
        last = eps.table[..., -1, _Y_AND_Z[eps.table.shape[-1]]]
        critical = xp.concatenate([critical, last], -1)
    return critical * xp.asarray(k0)[..., None] ** 2


def _positions(axis: Axis, start: RealPerWave, squares: Complex[Array, "..."], grazes: bool) -> Float[Array, "..."]:
    """Where the lines of a grid that run along one axis cross the critical angles, in steps from their first nodes.

    Args:
        axis: It is uniform.
        start: k at the first node of each line.
        squares: k² at which each line meets each critical angle. Those are on a last axis.
        grazes: Whether the first of them is corrected.

    Returns:
        On a last axis, the crossings at +k and then those at −k. One that gets no correction is at −∞.
    """
    count = squares.shape[-1]
    critical = upper_sqrt(squares) / axis.step
    is_sharp = (critical.imag < 1) & (critical.real > 0)
    if not grazes:
        is_sharp = is_sharp & (np.arange(count) > 0)
    # Two corrections must not share nodes, so one that is close to an earlier one is left out.
    is_close = xp.abs(critical.real[..., None] - critical.real[..., None, :]) < 2 * REACH
    is_corrected = is_sharp & ~(is_close & np.tri(count, k=-1, dtype=bool)).any(-1)

    positions = xp.concatenate([critical.real, -critical.real], -1) - start[..., None] / axis.step
    return xp.where(xp.concatenate([is_corrected, is_corrected], -1), positions, -np.inf)


def _factors_along(axis: Axis, place: int, positions: Float[Array, "..."], in_pairs: bool) -> Branches:
    """The factors for the critical angles at these `_positions`, along the axis that has this `place` in the grid."""
    size = len(axis.k)
    if is_numpy() and not ((positions >= -REACH) & (positions < size + REACH)).any():
        return Branches(in_flux=xp.ones(()), in_use=xp.ones(()), doubts=xp.zeros(()))
    note_case(_CRITICAL_ANGLE, True)
    in_use = _FOR_FLUXES
    if in_pairs:
        in_use = _FOR_PAIRS
    rules = list(dict.fromkeys([_FOR_FLUXES, in_use, in_use.shortened()]))

    of_last_layer = positions.shape[-1] // 2 - 1
    series = [2 * ([rule.grazing] + of_last_layer * [rule.last]) for rule in rules]
    changes = corrections(size, positions, series).swapaxes(place - 1, -1)[..., 0]
    factors = dict(zip(rules, 1 + changes, strict=True))
    doubts = stop_gradient(axis.watched * (factors[in_use] - factors[in_use.shortened()]))
    return Branches(in_flux=factors[_FOR_FLUXES], in_use=factors[in_use], doubts=doubts)


def about_axis(k: dict[str, RealPerWave], kz: RealPerWave, sine: Array, cosine: Array) -> tuple[Array, Array, Array]:
    """Wave vectors in the frame of a beam's axis, which lies in the x–z plane and has this `sine` and `cosine`.

    Returns:
        Their part across the axis in that plane, their part along it, and the square of all that is across it.
    """
    across = cosine * k["x"] - sine * kz
    forward = sine * k["x"] + cosine * kz
    if "y" in k:
        return across, forward, across**2 + k["y"] ** 2
    return across, forward, across**2
