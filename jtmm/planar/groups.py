"""The coherent groups between the thick layers of a stack, each solved for light from either side.

Light is described by the `coherency` of its U, in which every power is linear. That is one number for s or p, and four
for both.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, add_at, xp
from jtmm.numerics.batches import take
from jtmm.numerics.checks import namespace
from jtmm.numerics.control import for_each, side_by_side
from jtmm.numerics.elementary import abs2, inverse, real_sqrt
from jtmm.numerics.matrices import Matrix
from jtmm.planar import observe
from jtmm.planar.absorption import absorbed
from jtmm.planar.medium import Cut, Medium, Slab, principal
from jtmm.planar.respond import Incident, Solution, respond
from jtmm.planar.scalar import Scalar, scalar_channels
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import ROOT_IMPEDANCE, Field

PROBES = {1: np.ones((1, 1), complex), 2: np.array([[1, 0], [0, 1], [1, 1], [1, 1j]])}
"""For one polarisation and for two: what a group does to the light with the U of each row fixes what it does to any."""

_OPPOSITE = {"forward": "backward", "backward": "forward"}


class Group(NamedTuple):
    """A coherent group, lit from one side. Each matrix has a column for each number of the coherency that arrives."""

    R: Matrix  # the coherency that returns
    T: Matrix  # the coherency on the far side
    passed: Matrix  # the flux into the far side, with a row for each polarisation
    taken: Matrix  # the net flux into the near side
    lost: Matrix  # in each layer of the whole stack, and each polarisation
    flux: Matrix | None = None  # along +z through some planes, and zero for those outside the group


class Planes(NamedTuple):
    """Where a flux is wanted, and of which waves: "net", "forward" or "backward"."""

    cuts: Any  # a `Cut` with a first axis
    direction: str


def coherency(U: Any) -> Any:
    """|U|² on the first axis, followed for s and p together by the real and the imaginary part of Us* Up."""
    cross = U[:1].conj() * U[1:]
    return namespace(U).concatenate([abs2(U), cross.real, cross.imag])


def _as_matrix(by_probe: Float[Array, "probe row *wave"], polarizations: int) -> Matrix:
    """The linear function of the coherency that has these values for the `PROBES`."""
    probes_from_coherency = np.linalg.inv(coherency(PROBES[polarizations].T))
    return Matrix(xp.tensordot(probes_from_coherency.T, by_probe, 1).swapaxes(0, 1))


def scaling(factors: Array) -> Matrix:
    """What it does to a coherency if each component of U, on a first axis, is multiplied by its factor."""
    probes = PROBES[len(factors)].reshape(-1, len(factors), *(1,) * (factors.ndim - 1))
    by_probe = coherency((probes * factors).swapaxes(0, 1)).swapaxes(0, 1)
    return _as_matrix(by_probe, len(factors))


def by_polarization(scalars: list[Scalar], parts: Array) -> Polarized:
    """An array whose first axis is for these channels."""
    return Polarized.merged([channel.labelled(part) for channel, part in zip(scalars, parts, strict=True)])


def group_rows(medium: Medium, thick: np.ndarray) -> Int[np.ndarray, "row met"]:
    """Each group's layers in the order in which light from the front meets them, and then light from behind.

    Every row is padded with its last layer.
    """
    bounds = list(itertools.pairwise([0, *thick, len(medium.thickness) - 1]))
    steps = np.arange(max(end - start for start, end in bounds) + 1)
    rows = []
    for start, end in bounds:
        rows += [np.minimum(start + steps, end), np.maximum(end - steps, start)]
    return np.array(rows)


def groups(medium: Medium, thick: np.ndarray, channel: Channel, planes: Planes | None) -> tuple[Group, Group]:
    """The groups on a first axis: lit from the front, and lit from behind."""
    both = for_each(lambda row: _solved(medium, row, channel, planes), group_rows(medium, thick))
    return take(both, slice(0, None, 2)), take(both, slice(1, None, 2))


def _solved(medium: Medium, row: Int[Array, " met"], channel: Channel, planes: Planes | None) -> Group:
    """The group of the layers in one row. Light from behind sees the mirror image in z, which turns the sign of hy."""
    scalars = scalar_channels(channel.waves, channel.polarizations)
    wave_shape = channel.waves.beta.shape
    per_wave = (-1,) + (1,) * len(wave_shape)
    from_behind = row[0] > row[-1]
    group = medium.picked(row, (row == row[0]) | (row == row[-1])).mirrored("z", from_behind)
    Y = xp.stack([scalar.admittance(principal(group.eps[0])) for scalar in scalars])
    amplitude_per_U = Y * inverse(real_sqrt(Y.real) * ROOT_IMPEDANCE + 0j)
    signs = xp.where(from_behind, np.array([1, -1])[: len(scalars)], 1).reshape(per_wave)

    def U_of(psi: Field) -> Array:
        return xp.stack([scalar.pair(psi)[0] for scalar in scalars]) * signs

    def probed(U: Array) -> dict[str, Array]:
        U = U.reshape(per_wave)
        solution = respond(group, channel.waves, Incident(by_polarization(scalars, U * signs * amplitude_per_U)))
        ((near, far),) = [response.at_ends() for response in solution.responses]
        lost = xp.stack(absorbed(solution).parts, axis=1)
        lost = add_at(xp.zeros((len(medium.thickness), *lost.shape[1:])), row[1:-1], lost)
        values = {
            "R": coherency(U_of(near) - U),
            "T": coherency(U_of(far)),
            "passed": xp.stack([transmitted.real for _, transmitted in observe.fluxes(solution).parts]),
            "taken": xp.stack(observe.flux_parts(near).parts),
            "lost": lost.reshape(-1, *wave_shape),
        }
        if planes is not None:
            direction = planes.direction
            flux = side_by_side(lambda cut: _flux(solution, medium, row, direction, cut), planes.cuts)
            values["flux"] = flux.reshape(-1, *wave_shape)
        return values

    by_probe = side_by_side(probed, xp.asarray(PROBES[len(scalars)]))
    return Group(**{name: _as_matrix(values, len(scalars)) for name, values in by_probe.items()})


def _flux(solution: Solution, medium: Medium, row: Int[Array, " met"], direction: str, cut: Cut) -> Array:
    """The flux along +z at a cut of the whole `medium`, if that lies in this group or in a half-space beside it."""
    from_behind = row[0] > row[-1]
    lowest = xp.where(row.min() == 0, 0, row.min() + 1)
    last_layer = len(medium.thickness) - 1
    highest = xp.where(row.max() == last_layer, last_layer, row.max() - 1)
    within = (cut.layer >= lowest) & (cut.layer <= highest)
    layer = within * xp.abs(cut.layer - row[0])
    eps = solution.medium.slab(layer).eps
    before = within * xp.where(from_behind, cut.behind.thickness, cut.before.thickness)
    behind = within * xp.where(from_behind, cut.before.thickness, cut.behind.thickness)
    in_group = Cut(layer, Slab(eps, before), Slab(eps, behind))

    def of(direction: str) -> Array:
        return within * xp.stack(observe.flux_parts(observe.field_at(solution, in_group, direction)).parts)

    if direction == "net":
        return xp.where(from_behind, -1, 1) * of("net")
    return xp.where(from_behind, -of(_OPPOSITE[direction]), of(direction))
