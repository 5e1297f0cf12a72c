"""The guard on derivatives: a slope that differs between the two grids is NaN.

`forked` gives each grid its own copy of the inputs, and `joined` takes the values of the first. In forward mode the
fork copies a tangent and the join compares the two that arrive. In reverse mode the join copies a cotangent and the
fork compares. Beside the pair goes one more number for each problem, the size of the step that is being taken, from
which a slope near zero gets its scale.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jtmm.model.arrays import Problem
from jtmm.numerics.elementary import summed
from jtmm.sampling.estimate import FLOOR

Pairs = tuple[list[Array], Array]
"""Arrays with a first axis for the two grids, and the size of the step."""


def tolerance(rtol: Any) -> Array:
    """The relative error that a slope may have."""
    return jnp.maximum(1e-2, 100 * lax.stop_gradient(rtol).max())


def sensitivities(problem: Problem, arrays: Any) -> Any:
    """One over a natural change of each input, or infinity if it is not checked.

    A slope is near zero if such a change moves a value by less than `FLOOR` of itself.
    """
    problem, arrays = jax.tree.map(lambda leaf: jnp.abs(lax.stop_gradient(leaf)), (problem, arrays))
    wavelength = jnp.nanmin(problem.pumps[0].wavelength)

    def length(values: Array) -> Array:
        return jnp.clip(values, wavelength / 1000, wavelength / (2 * np.pi))

    def unchecked(table: Any) -> Any:
        """One row of a table moves finer detail than a grid holds, so its slope has a meaning only in a smooth sum."""
        return jax.tree.map(lambda leaf: jnp.full(leaf.shape, np.nan), table)

    def percent(eps: Any) -> Any:
        return eps._replace(table=eps.table.max(-1, keepdims=True) / 100)

    def spectral(light: Any) -> Any:
        band = light.dispersion and unchecked(light.dispersion)._replace(eps=percent(light.dispersion.eps))
        return light._replace(wavelength=light.wavelength / 100, eps=percent(light.eps), dispersion=band)

    def of_pump(pump: Any) -> Any:
        angle, beta = jax.tree.map(lambda own: 0 * own + 0.01, (pump.angle, pump.beta))
        focus = jax.tree.map(lambda own: jnp.maximum(own, wavelength), pump.focus)
        pulse = pump.pulse and eqx.tree_at(
            lambda own: (own.gdd, own.delay), pump.pulse, (pump.pulse.duration**2, pump.pulse.duration)
        )
        profile = unchecked(pump.profile) if pump.profile and pump.profile._own_axes else pump.profile
        return spectral(pump)._replace(angle=angle, beta=beta, focus=focus, profile=profile, pulse=pulse)

    pumps, mixing = tuple(map(of_pump, problem.pumps)), problem.mixing and spectral(problem.mixing)
    changes = problem._replace(thickness=length(problem.thickness), pumps=pumps, mixing=mixing)
    changes = changes, jax.tree.map(length, arrays)
    return jax.tree.map(lambda change: jnp.where(jnp.isnan(change), np.inf, 1 / (change + 1e-150)), changes)


def error(pair: Array, step: Array, size: Array) -> Array:
    """The relative error of the first of two slopes, for a `step` that counts with this `size`."""
    own = pair.shape[1 : 1 + step.ndim]
    step = step.sum([axis for axis, length in enumerate(own) if length == 1], keepdims=True)
    least = FLOOR * step.reshape(step.shape + (1,) * (pair.ndim - 1 - step.ndim)) * size
    gap = 2 * jnp.abs(pair[0] - pair[1])
    return jnp.where(gap == 0, 0, gap / jnp.fmax(jnp.abs(pair[0]), least))


def input_error(pair: Array, step: Array, size: Array) -> Array:
    """`error`, for the slopes in an input. A thick layer's steep one in Im ε must not hide an error in Re ε."""
    parts = (pair.real, pair.imag) if jnp.iscomplexobj(pair) else (pair,)
    return functools.reduce(jnp.maximum, (error(part, step, size) for part in parts))


def step_of(changes: list[Array], sizes: list[Array], batch: Array) -> Array:
    """The size of a step in some arrays, for each problem of the `batch`."""
    parts = (jnp.where(size == np.inf, 0, jnp.abs(change) * size) for change, size in zip(changes, sizes, strict=True))
    return summed([jnp.zeros_like(batch), *(part.sum(range(batch.ndim, part.ndim)) for part in parts)])


def _copied(sizes: list[Array], given: Pairs) -> Pairs:
    firsts = [pair[0] for pair in given[0]]
    return [jnp.stack([own, own]) for own in firsts], step_of(firsts, sizes, given[1])


def _agreed(measure: Callable[..., Array], sizes: list[Array], allowed: Array, given: Pairs) -> Pairs:
    def first(pair: Array, size: Array) -> Array:
        checked = pair[0] * jnp.where(measure(pair, given[1], size) <= allowed, 1, np.nan)
        return jnp.stack([checked, jnp.zeros_like(checked)])

    return list(map(first, given[0], sizes)), jnp.zeros_like(given[1])


def _linear(forward: Callable[[Pairs], Pairs], backward: Callable[[Pairs], Pairs], given: Pairs) -> Pairs:
    """`forward(given)`, as a linear map whose transpose is `backward`. A custom solve is how JAX lets one give both."""
    # JAX 0.10 transposes a solve only if all of its right side is linear, so each constant is tied to the tangents.
    tangents = summed(leaf.real.sum() for leaf in jax.tree.leaves(given))
    given = jax.tree.map(lambda leaf: jnp.where(False, tangents, leaf), given)
    return lax.custom_linear_solve(lambda x: x, given, lambda _, own: forward(own), lambda _, own: backward(own))


@jax.custom_jvp
def forked(leaves: list[Array], sizes: list[Array], allowed: Array, batch: Array) -> Pairs:
    """Two copies of each array. `sizes` are their `sensitivities`, and `batch` is zeros of the batch's shape."""
    return [jnp.stack([leaf, leaf]) for leaf in leaves], batch


@functools.partial(forked.defjvp, symbolic_zeros=True)
def _forked_jvp(primals: tuple, tangents: tuple) -> tuple[Pairs, Any]:
    (leaves, sizes, allowed, batch), pairs = primals, forked.fun(*primals)[0]
    moved = [number for number, tangent in enumerate(tangents[0]) if not isinstance(tangent, SymbolicZero)]
    sizes = [sizes[number] for number in moved]
    given = [jnp.stack([tangents[0][number], jnp.zeros_like(leaves[number])]) for number in moved], batch
    copies, step = _linear(
        functools.partial(_copied, sizes), functools.partial(_agreed, input_error, sizes, allowed), given
    )
    still = [SymbolicZero(jax.typeof(pair).to_tangent_aval()) for pair in pairs]
    return (pairs, batch), ([dict(zip(moved, copies, strict=True)).get(n, own) for n, own in enumerate(still)], step)


@jax.custom_jvp
def joined(pair: Array, step: Array, scale: Array, allowed: Array) -> Array:
    """The first grid's value, whose error is measured against `scale`."""
    return pair[0]


@joined.defjvp
def _joined_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    pair, _, scale, allowed = primals
    maps = functools.partial(_agreed, error, [scale], allowed), functools.partial(_copied, [scale])
    return pair[0], _linear(*maps, ([tangents[0]], tangents[1]))[0][0][0]
