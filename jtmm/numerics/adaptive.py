"""Integrals that find their own nodes. A panel of Gauss nodes is halved until its polynomial follows the integrand.

NumPy takes as many panels as it needs. JAX has room for a fixed number, finds them without any derivative, and then
sums over them once more, which is all that a derivative sees.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.checks import nan_where
from jtmm.numerics.control import anywhere

_NARROWEST = 2.0**-46  # below this width, the nodes of a panel are no longer apart
_ORDER = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_LAST_TERMS = np.polynomial.legendre.legvander(_NODES, _ORDER - 1)[:, -2:] * _WEIGHTS[:, None] * (_ORDER - 1)
_MOST_PANELS = 2**15
_MOST_NUMBERS = 2**21  # that NumPy evaluates at a time
_FIRST_PANELS = 8  # that NumPy takes between two whole numbers
_MANY_VALUES = 1024
_HALVED_AT_ONCE = 4  # by JAX


class Integral(NamedTuple):
    """Some integrals that share their nodes. The integrand gives all of them at once, in an array (*value, node)."""

    integrand: Callable[[Array, Any], Array]  # of the nodes, and of some parameters, which have the derivatives
    tolerance: Callable[[Array], Array]  # for each value, from all the integrals
    slope_tolerance: Callable[[Array], Array]  # the same for its change per unit of the range. Beyond it, that is NaN
    narrowest: Float[np.ndarray, "*#value"]  # the width of a panel below which each value's error does not count
    length: int  # the range is from 0 to this, and the integrand may change its form at each whole number


class _Panels(NamedTuple):
    """On a last axis."""

    start: Float[Array, " panel"]
    width: Float[Array, " panel"]
    value: Float[Array, "*value panel"]
    error: Float[Array, "*value panel"]


def integrated(integral: Integral, parameters: Any, room: int) -> tuple[Float[Array, "*value"], Bool[Array, "*value"]]:
    """The values, and which of them miss their tolerance. JAX has `room` for so many panels."""
    if is_numpy():
        panels = _grown(integral, parameters)
        return panels.value.sum(-1), _is_wrong(integral, panels)
    evaluate = jax.jit(lambda start, width, parameters: _evaluated(integral, start, width, parameters))
    panels = _filled(integral, evaluate, stop_gradient(parameters), room)
    values = _summed_again(evaluate, panels, parameters)
    is_too_sharp = _slope_error(panels) > integral.slope_tolerance(panels.value.sum(-1))
    return _with_nan_slope(values, is_too_sharp), _is_wrong(integral, panels)


def _slope_error(panels: _Panels) -> Float[Array, "*value"]:
    """That of the sum, if its features move along the range while the nodes stay. A narrow peak magnifies two errors.

    One is that of Gauss's rule, whose order is twice that of the estimate. The other is the rounding of the nodes.
    """
    size = jnp.abs(panels.value)
    width = jnp.where(panels.width > 0, panels.width, 1)
    of_rule = panels.error * jnp.minimum(1, panels.error / (size + 1e-300))
    return ((of_rule + np.finfo(float).eps * size / width) / width).sum(-1)


@jax.custom_jvp
def _with_nan_slope(values: Array, where: Array) -> Array:
    return values


@_with_nan_slope.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _with_nan_slope(*primals), nan_where(tangents[0], primals[1])


def _evaluated(integral: Integral, start: Array, width: Array, parameters: Any) -> _Panels:
    """The error of a panel is taken to be the size of the last two terms of its Legendre series."""
    nodes = start[:, None] + width[:, None] * (1 + _NODES) / 2
    samples = integral.integrand(nodes.ravel(), parameters)
    samples = samples.reshape(*samples.shape[:-1], *nodes.shape)
    error = xp.abs(stop_gradient(samples) @ _LAST_TERMS).sum(-1) * width / 2
    counts = width > integral.narrowest[..., None]
    return _Panels(start, width, samples @ _WEIGHTS * width / 2, xp.where(counts, error, 0))


def _is_wrong(integral: Integral, panels: _Panels) -> Bool[Array, "*value"]:
    return ~(panels.error.sum(-1) <= integral.tolerance(panels.value.sum(-1)))


def _blame(integral: Integral, panels: _Panels) -> Float[Array, " panel"]:
    """The largest share of a tolerance that each panel uses up, among the values that miss theirs. NaN has none."""
    shares = panels.error / integral.tolerance(panels.value.sum(-1))[..., None]
    shares = xp.where(shares.sum(-1, keepdims=True) > 1, shares, 0)
    return shares.reshape(-1, shares.shape[-1]).max(0) * (panels.width > _NARROWEST)


def _grown(integral: Integral, parameters: Any) -> _Panels:
    """Each round costs NumPy much Python, so it cuts every doubtful panel, and into four if its values are few."""
    start = xp.arange(_FIRST_PANELS * integral.length) / _FIRST_PANELS
    panels = _evaluated(integral, start, xp.full(len(start), 1 / _FIRST_PANELS), parameters)
    per_block = max(4, _MOST_NUMBERS // (_ORDER * panels.value[..., 0].size))
    pieces = 2
    if panels.value[..., 0].size < _MANY_VALUES:
        pieces = 4
    while len(panels.width) < _MOST_PANELS:
        blame = _blame(integral, panels)
        is_cut = blame > max(0.5 / len(blame), blame.max() / 1000)
        if not is_cut.any():
            break
        width = xp.repeat(panels.width[is_cut] / pieces, pieces)
        start = xp.repeat(panels.start[is_cut], pieces) + width * (xp.arange(len(width)) % pieces)
        parts = [jax.tree.map(lambda array, kept=~is_cut: array[..., kept], panels)]
        for first in range(0, len(width), per_block):
            block = slice(first, first + per_block)
            parts.append(_evaluated(integral, start[block], width[block], parameters))
        panels = jax.tree.map(lambda *arrays: np.concatenate(arrays, -1), *parts)
    return panels


def _filled(integral: Integral, evaluate: Callable[..., _Panels], parameters: Any, room: int) -> _Panels:
    """The panels that are not used have no width. The first ones are halved before any other, with no value yet."""
    shape = jax.eval_shape(evaluate, *np.zeros((2, 2 * _HALVED_AT_ONCE)), parameters).value.shape[:-1]
    start = np.arange(room) * (np.arange(room) < integral.length)
    width = np.arange(room) < integral.length
    empty = _Panels(jnp.array(start, float), jnp.array(width, float), *jnp.zeros((2, *shape, room)))

    def urgency(panels: _Panels) -> Array:
        return jnp.where(panels.width == 1, np.inf, _blame(integral, panels))

    def goes_on(state: tuple[_Panels, Array, Array]) -> Array:
        _, used, blame = state
        return (used + _HALVED_AT_ONCE <= room) & (blame.max() > 0.5 / used)

    def halved(state: tuple[_Panels, Array, Array]) -> tuple[_Panels, Array, Array]:
        panels, used, blame = state
        worst, places = lax.top_k(blame, _HALVED_AT_ONCE)
        is_cut = worst > 0.5 / used
        width = panels.width[places] / 2
        start = panels.start[places]
        halves = evaluate(jnp.concatenate([start, start + width]), jnp.tile(width, 2), parameters)
        # One half takes its panel's place, and the other a free one. A place beyond the room is dropped.
        places = jnp.concatenate([places, used + np.arange(_HALVED_AT_ONCE)])
        places = jnp.where(jnp.tile(is_cut, 2), places, room)
        panels = jax.tree.map(lambda old, new: old.at[..., places].set(new, mode="drop"), panels, halves)
        return panels, used + is_cut.sum(), urgency(panels)

    return lax.while_loop(goes_on, halved, (empty, jnp.array(integral.length), urgency(empty)))[0]


def _summed_again(evaluate: Callable[..., _Panels], panels: _Panels, parameters: Any) -> Array:
    """The sum over the panels, block by block. It skips the blocks that are not used."""
    zeros = jnp.zeros(panels.value.shape[:-1])

    @jax.checkpoint
    def of_block(start: Array, width: Array) -> Array:
        # A panel without width lies on the block's first, where the integrand is known to be finite.
        start = jnp.where(width > 0, start, start[0] + width[0] / 2)
        return evaluate(start, width, parameters).value.sum(-1)

    def add(total: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return total + lax.cond(anywhere(block[1] > 0), of_block, lambda *_: zeros, *block), None

    blocks = panels.start.reshape(-1, 2 * _HALVED_AT_ONCE), panels.width.reshape(-1, 2 * _HALVED_AT_ONCE)
    return lax.scan(add, zeros, blocks)[0]
