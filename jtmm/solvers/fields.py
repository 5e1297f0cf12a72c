"""E and H at points of the plane y = 0."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.checks import Numbers, peek
from jtmm.kernels.aliasing import MOST_PHASE, turn
from jtmm.kernels.elementary import abs2, expi, inner, magnitude, scale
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
_CPU_DEPTHS = 128  # more would need fresh memory, which costs a CPU more than the sums do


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
) -> Reading:
    """The components of E and h in these polarisations, and the factors to V/m and to an enhancement."""
    scene = build(problem, grid)

    def spectrum(where: Cut) -> list[list[Array]]:
        local, eps, beta, E, h = scene.at(where), where.before.eps, scene.axis.beta, {}, {}
        for name in polarizations:
            E |= electric_with_source(local.fields[name], local.p, eps, beta, name)
            h |= magnetic(local.fields[name], beta, name)
        dark = [0j * beta * scene.peak]
        return [[scale(vector[axis], 1 / scene.peak) for axis in sorted(vector)] or dark for vector in (E, h)]

    factors = jnp.stack([scene.peak * jnp.sqrt(scene.strength), jnp.sqrt(scene.others)])
    if grid is None:
        vectors = jax.vmap(lambda z: spectrum(scene.locate(z)))(z.ravel())
        phase = expi(scene.axis.kx * x)[..., None]
        E, h = (jnp.stack(parts, -1).reshape(*z.shape, len(parts)) * phase for parts in vectors)
        return Reading((E, h, factors), None, None)
    values, scales, doubts = zip(*_outer(lambda z, x: _beam_fields(scene, spectrum, z, x), z, x), strict=True)
    return Reading((*values, factors), (*scales, factors), (*doubts, 0 * factors))


@functools.partial(jax.jit, static_argnums=(3, 4))
def assembled(E: Array, h: Array, factors: Array, polarizations: tuple[str, ...], shape: tuple[int, ...]) -> Fields:
    """The values of `measure_fields`, for a batch, as whole vectors at points of this shape."""
    batch = factors.shape[:-1]
    size, gain = (factors[..., column].reshape(batch + (1,) * (len(shape) + 1)) for column in range(2))

    def vector(parts: Array, present: list[str]) -> Array:
        parts = parts.reshape(*batch, *(1,) * (size.ndim - parts.ndim), *parts.shape[len(batch) :])
        columns = [parts[..., present.index(axis)] if axis in present else 0 * parts[..., 0] for axis in "xyz"]
        return jnp.broadcast_to(jnp.stack(columns, -1), (*batch, *shape, 3))

    E = vector(E, sorted("".join(AXES[name] for name in polarizations)))
    h = vector(h, sorted("".join(AXES["p" if name == "s" else "s"] for name in polarizations)))
    return Fields(scale(E, size), scale(h, size / VACUUM_IMPEDANCE), _length(E) * gain[..., 0])


def _length(vector: Array) -> Array:
    """|vector|, with a gradient of 0 where it vanishes."""
    square = abs2(vector).sum(-1)
    return jnp.sqrt(jnp.where(square == 0, 1, square)) * (square != 0)


def _outer(function: Callable[[Array, Array], Any], z: Array, x: Array) -> Any:
    """Broadcast a function that takes a row of z and a row of x to arrays shaped (z, x, component)."""
    rank = max(z.ndim, x.ndim)
    z, x = (array.reshape((1,) * (rank - array.ndim) + array.shape) for array in (z, x))
    shape = np.broadcast_shapes(z.shape, x.shape)
    kinds = [1 if x.shape[axis] == 1 else 2 if z.shape[axis] == 1 else 0 for axis in range(rank)]
    order = np.argsort(kinds, kind="stable").tolist()
    shared, depths, places = (math.prod(shape[axis] for axis in order if kinds[axis] == kind) for kind in range(3))
    rows = z.transpose(order).reshape(shared, depths), x.transpose(order).reshape(shared, places)

    def restored(array: Array) -> Array:
        array = array.reshape(*(shape[axis] for axis in order), array.shape[-1])
        return array.transpose(*np.argsort(order).tolist(), rank)

    found = function(rows[0][0], rows[1][0]) if shared == 1 else lax.map(lambda row: function(*row), rows)
    return jax.tree.map(restored, found)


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
    return missed + (magnitude(amplitudes) * leak).sum(-1)


def _beam_fields(scene: Scene, spectrum: Callable[[Cut], list[list[Array]]], z: Array, x: Array) -> list[Any]:
    """For E and for h: the components, shaped (z, x, component), and one scale and one doubt for them all.

    The sum over plane waves is a matrix product. Its period is centred on the beam, and beyond that the field is dark,
    which is as true as the field at the period's rim is small.
    """
    axis, x = scene.axis, x[:, None] - scene.axis.origin
    most = _BLOCK // len(axis.kx)

    def lit(x: Array) -> Array:
        return jnp.abs(x) <= half_period(axis.step)

    def at_depths(z: Array) -> list[Any]:
        cuts = jax.vmap(scene.locate)(z)
        # Only a loop leaves the layers without a source their cheap branch.
        vectors = lax.map(spectrum, cuts) if scene.driven else jax.vmap(spectrum)(cuts)
        return [summed_up(cuts, jnp.stack(parts, 1)) for parts in vectors]

    def summed_up(cuts: Cut, density: Array) -> tuple[Array, Array, Array]:
        def at_places(x: Array) -> Array:
            return inner(scale(expi(x * axis.kx), weights_at(axis, x) * lit(x)), density)

        values, amplitudes = in_blocks(at_places, x, most).swapaxes(0, 1), lax.stop_gradient(density * axis.step)
        doubts = jax.vmap(functools.partial(unresolved, scene, placed=True))(cuts, amplitudes)
        sizes, doubts, rims = (
            jnp.linalg.norm(parts, axis=-1)[:, None, None]
            for parts in (magnitude(amplitudes).sum(-1), doubts, rim(amplitudes).max(-1))
        )
        return values, jnp.broadcast_to(sizes, (len(sizes), len(x), 1)), doubts + rims * ~lit(x)

    return in_blocks(at_depths, z, min(most, _CPU_DEPTHS) if jax.default_backend() == "cpu" else most)
