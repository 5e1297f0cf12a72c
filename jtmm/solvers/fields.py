"""E and H at points of the plane y = 0."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.checks import Numbers, peek
from jtmm.kernels.aliasing import MOST_PHASE, turn
from jtmm.kernels.elementary import abs2, expi
from jtmm.kernels.generation import electric_with_source
from jtmm.kernels.layer import AXES, magnetic, outgoing
from jtmm.kernels.sweep import Cut
from jtmm.kernels.windows import half_period, rim
from jtmm.solvers.batches import in_blocks
from jtmm.solvers.problem import Problem
from jtmm.solvers.sampling import Reading
from jtmm.solvers.scene import Scene
from jtmm.solvers.spectra import Axis, Grid
from jtmm.units import VACUUM_IMPEDANCE

_BLOCK = 2**21  # complex numbers held at a time


class Fields(eqx.Module):
    """The field at some points, for a batch of problems.

    Attributes:
        enhancement: |E| over the incident peak (of the first pump), shaped (*batch, *points).
    """

    _E: Array | None
    _H: Array | None
    enhancement: Array

    @property
    def E(self) -> Array:
        """The complex electric field in V/m, shaped (*batch, *points, 3). The real field is Re[E exp(−iωt)]."""
        return _polarized(self._E)

    @property
    def H(self) -> Array:
        """The complex magnetic field in A/m, shaped (*batch, *points, 3)."""
        return _polarized(self._H)


def _polarized(field: Array | None) -> Array:
    if field is None:
        raise ValueError("unpolarized light has no E or H, only an enhancement. Read .s.fields(…) and .p.fields(…).")
    return field


def collapsed(points: Numbers) -> Numbers:
    """Known points without the axes along which they repeat, so that a meshgrid costs what its two axes cost."""
    if not isinstance(points, np.ndarray):
        return points
    for axis in range(points.ndim):
        first = points[(slice(None),) * axis + (slice(1),)]
        if points.size > 1024 and peek((points == first).all()):
            points = first
    return points


def measure_fields(
    problem: Problem,
    grid: Grid | None,
    z: Array,
    x: Array,
    build: Callable[[Problem, Grid | None], Scene],
    polarizations: tuple[str, ...],
    shape: tuple[int, ...],
) -> Reading:
    """E, H and the enhancement at points that broadcast to `shape`."""
    scene = build(problem, grid)
    names = [(field, axis) for polarization in polarizations for field, axis in _components(polarization)]

    def spectrum(where: Cut) -> Array:
        local, eps, beta = scene.at(where), where.before.eps, scene.axis.beta
        parts = {}
        for polarization in polarizations:
            fields = local.fields[polarization]
            E, h = electric_with_source(fields, local.p, eps, beta, polarization), magnetic(fields, beta, polarization)
            parts |= {("E", axis): E[axis] for axis in E} | {("h", axis): h[axis] for axis in h}
        return jnp.stack([parts[name] for name in names]) if names else jnp.zeros((1, *beta.shape), complex)

    if grid is None:
        at_depths = jax.vmap(lambda z: spectrum(scene.locate(z)))(z.ravel())
        values = at_depths.reshape(*z.shape, at_depths.shape[-1]) * expi(scene.axis.kx * x)[..., None]
        scales = doubts = jnp.zeros_like(values.real)
    else:
        values, scales, doubts = _outer(lambda z, x: _beam_fields(scene, spectrum, z, x), z, x)

    def vector(parts: Array, field: str) -> Array:
        zero = 0 * parts[..., 0]
        vector = jnp.stack(
            [parts[..., names.index((field, axis))] if (field, axis) in names else zero for axis in "xyz"], -1
        )
        return jnp.broadcast_to(vector, (*shape, 3))

    def assemble(parts: Array, combine: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        E, h, size = vector(parts, "E"), vector(parts, "h"), jnp.sqrt(scene.strength)
        return combine(E) * size, combine(h) * (size / VACUUM_IMPEDANCE), _length(E) / scene.peak

    def whole(vector: Array) -> Array:
        return jnp.broadcast_to(_length(vector)[..., None], vector.shape)

    return Reading(assemble(values, lambda vector: vector), assemble(scales, whole), assemble(doubts, whole))


def _components(polarization: str) -> list[tuple[str, str]]:
    other = "p" if polarization == "s" else "s"
    return [("E", axis) for axis in AXES[polarization]] + [("h", axis) for axis in AXES[other]]


def _length(vector: Array) -> Array:
    """|vector|, with a gradient of 0 where it vanishes."""
    square = abs2(vector).sum(-1)
    return jnp.sqrt(jnp.where(square == 0, 1, square)) * (square != 0)


def _outer(function: Callable[[Array, Array], tuple[Array, ...]], z: Array, x: Array) -> tuple[Array, ...]:
    """Broadcast a function that takes a row of z and a row of x to arrays shaped (z, x, component)."""
    rank = max(z.ndim, x.ndim)
    z, x = (array.reshape((1,) * (rank - array.ndim) + array.shape) for array in (z, x))
    shape = np.broadcast_shapes(z.shape, x.shape)
    kinds = [1 if x.shape[axis] == 1 else 2 if z.shape[axis] == 1 else 0 for axis in range(rank)]
    order = np.argsort(kinds, kind="stable").tolist()
    shared, depths, places = (math.prod(shape[axis] for axis in order if kinds[axis] == kind) for kind in range(3))
    rows = z.transpose(order).reshape(shared, depths), x.transpose(order).reshape(shared, places)
    return tuple(
        array.reshape(*(shape[axis] for axis in order), array.shape[-1]).transpose(*np.argsort(order).tolist(), rank)
        for array in lax.map(lambda row: function(*row), rows)
    )


def weights_at(axis: Axis, x: Array) -> Array:
    """The weights for a field at x from the origin. Their corrections assume that exp(i kx x) turns slowly."""
    return jnp.where(jnp.abs(x) * axis.step < 0.2, axis.weights, axis.step)


def unresolved(scene: Scene, where: Cut, amplitudes: Array, *, placed: bool) -> Array:
    """The part of Σ|amplitudes| that the grid may get wrong. If x matters, the light must be `placed` in the period."""
    amplitudes, where = lax.stop_gradient((amplitudes, where))
    leak, missed = scene.inherited, 0
    for polarization, (poles, walk_off) in scene.doubts.items():
        leak = leak + walk_off.leak
        missed = missed + 2 * np.pi * (poles.leak * jax.vmap(poles.residue)(amplitudes)).sum(-1)
        if placed:
            q, _ = outgoing(where.before.eps, lax.stop_gradient(scene.axis.beta), polarization)
            distance = jnp.where(where.layer == 0, where.behind.depth, where.before.depth)
            leak = leak + (scene.spread + turn(jnp.abs(q.real) * distance) + walk_off.turn / 2 > MOST_PHASE)
    return missed + (jnp.abs(amplitudes) * leak).sum(-1)


def _beam_fields(scene: Scene, spectrum: Callable[[Cut], Array], z: Array, x: Array) -> tuple[Array, Array, Array]:
    """The components, their scales and their doubts, shaped (z, x, component).

    The sum over plane waves is a matrix product. Its period is centred on the beam, and beyond that the field is dark,
    which is as true as the field at the period's rim is small.
    """
    axis, x = scene.axis, x - scene.axis.origin
    lit, most = jnp.abs(x) <= half_period(axis.step), _BLOCK // len(axis.kx)

    def at_depth(z: Array) -> tuple[Array, Array, Array, Array]:
        where = scene.locate(z)
        density = spectrum(where)
        amplitudes = lax.stop_gradient(density * axis.step)
        return (
            density,
            jnp.abs(amplitudes).sum(-1),
            unresolved(scene, where, amplitudes, placed=True),
            rim(amplitudes).max(-1),
        )

    def at_depths(z: Array) -> tuple[Array, Array, Array]:
        density, scales, doubts, rims = lax.map(at_depth, z)

        def at_places(x: Array) -> Array:
            return jnp.einsum("xk,zck->xzc", expi(x[:, None] * axis.kx) * weights_at(axis, x[:, None]), density)

        values = in_blocks(at_places, x, most).swapaxes(0, 1) * lit[:, None]
        return values, jnp.broadcast_to(scales[:, None], values.shape), doubts[:, None] + rims[:, None] * ~lit[:, None]

    return in_blocks(at_depths, z, most)
