"""The power that crosses a plane, or a window in it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtmm.kernels.elementary import inverse, summed
from jtmm.kernels.layer import Pair, outgoing
from jtmm.kernels.sweep import Cut
from jtmm.kernels.windows import half_period, rim, window_integral
from jtmm.solvers.fields import unresolved, weights_at
from jtmm.solvers.problem import Problem
from jtmm.solvers.sampling import FLOOR, Reading
from jtmm.solvers.scene import Scene
from jtmm.solvers.spectra import Grid
from jtmm.units import VACUUM_IMPEDANCE

DIRECTIONS = ("net", "forward", "backward")


def flux(fields: Pair) -> Array:
    """Sz."""
    return (fields.V * fields.U.conj()).real / (2 * VACUUM_IMPEDANCE)


def measure_power(
    problem: Problem,
    grid: Grid | None,
    z: Array,
    window: tuple[Array, Array] | None,
    build: Callable[[Problem, Grid | None], Scene],
    polarizations: tuple[str, ...],
    direction: str,
) -> Reading:
    """The flux along +z at each z, through the whole plane or each window."""
    scene = build(problem, grid)

    def at_point(point: tuple[Array, ...]) -> tuple[Array, ...]:
        where = scene.locate(point[0])
        local, parts = scene.at(where), [(0 * point[0],) * 3]
        for polarization in polarizations:
            fields = _one_way(local.fields[polarization], where, scene.axis.beta, polarization, direction)
            parts.append(
                (flux(fields), *parts[0][1:]) if grid is None else _beam_power(scene, where, fields, point[1:])
            )
        void = (where.layer == jnp.array(scene.driven, int)).any() & (direction != "net")
        return *map(summed, zip(*parts, strict=True)), void

    points = jnp.broadcast_arrays(z, *(window or ()))
    rows = tuple(array.ravel() for array in points)
    found = jax.vmap(at_point)(rows) if grid is None else lax.map(jax.checkpoint(at_point), rows)
    value, doubt, reactive, void = (array.reshape(points[0].shape) for array in found)
    # Where all the light is evanescent, the flux is the rounding error of products that cancel.
    size, floor = scene.strength * scene.height, jnp.maximum(FLOOR * scene.total, 1e-9 * reactive)
    return Reading(value * size, jnp.maximum(jnp.abs(value), floor) * size, doubt * size, void=void)


def _one_way(fields: Pair, where: Cut, beta: Array, polarization: str, direction: str) -> Pair:
    """The fields of one direction's waves, with V turned so that their flux is positive."""
    if direction == "net":
        return fields
    _, Y = outgoing(where.before.eps, beta, polarization)
    Y = jnp.where(Y.real < 0, -Y, Y)  # with gain, the wave that carries power forward is the one that grows
    U = (fields.U + (1 if direction == "forward" else -1) * fields.V * inverse(Y)) / 2
    return Pair(U, Y * U)


def _beam_power(scene: Scene, where: Cut, fields: Pair, window: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """The flux, its doubt, and the flux that fields of this size would carry if they were in phase."""
    axis = scene.axis
    amplitudes = lax.stop_gradient(jnp.stack(fields) * axis.step)
    per_product = half_period(axis.step) / VACUUM_IMPEDANCE
    sizes = jnp.abs(amplitudes).sum(-1)
    relative = unresolved(scene, where, amplitudes, placed=bool(window)) / jnp.where(sizes == 0, 1, sizes)
    reactive = per_product * jnp.abs(amplitudes).prod(0).sum()
    doubt = relative.sum() * reactive
    if not window:
        return axis.total(flux(fields)), doubt, reactive
    # Beyond the period the plane is dark, which is as true as the power at the period's rim is small.
    edges = jnp.stack(window) - axis.origin
    clipped = jnp.clip(edges, -half_period(axis.step), half_period(axis.step))
    doubt += (edges != clipped).any() * per_product * rim(amplitudes).prod(0).sum() / len(axis.kx)
    weighted = fields.times(weights_at(axis, jnp.abs(clipped).max()))
    return window_integral(weighted, axis.step, *clipped) / (2 * VACUUM_IMPEDANCE), doubt, reactive
