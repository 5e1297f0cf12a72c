"""The function of a complex β whose zeros are the stack's modes, and Newton's method on it. Here Re β ≥ 0.

It needs that function's exact slope, which JAX gives, so it is always compiled.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Int

from jtmm.model.light import Polarized
from jtmm.numerics.checks import nan_where
from jtmm.numerics.elementary import abs2, summed
from jtmm.numerics.roots import Logarithm
from jtmm.planar.medium import Medium, Permittivity, Slab, principal
from jtmm.planar.respond import Incident, respond
from jtmm.planar.scalar import Scalar, scalar_channels
from jtmm.planar.waves import Waves

Beta = Complex[Array, ""]

CLEARANCE = 1e-13
"""A zero this close to a half-space's index is the branch point itself, and no mode."""

_TOLERANCE = 1e-12
_STEPS = 100
_MOST_GROWTH = 5  # nepers across the layers that `trimmed` drops; a derivative needs them, and is noise beyond this


class Guide(NamedTuple):
    """A stack at one wavelength."""

    medium: Medium
    k0: Float[Array, ""]

    def trimmed(self) -> tuple["Guide", Float[Array, " 2"]]:
        """The stack with no thickness in the layers that continue a half-space, and the depth dropped on each side.

        They move no mode, but a leaky wave grows across them and amplifies rounding errors into false ones.
        """
        eps = self.medium.eps
        thickness = self.medium.thickness
        like_first = (eps == eps[0]).all(-1) | (thickness == 0)
        like_last = (eps == eps[-1]).all(-1) | (thickness == 0)
        if self.medium.conductance is not None:
            is_insulating = (self.medium.conductance == 0).all(-1)
            like_first = like_first & is_insulating
            like_last = like_last & is_insulating
        continues = jnp.stack([lax.cummin(like_first.astype(int)), lax.cummin(like_last.astype(int), reverse=True)])
        medium = self.medium._replace(thickness=jnp.where(continues.any(0), 0, thickness))
        return Guide(medium, self.k0), self.k0 * (continues @ thickness)

    @property
    def half_spaces(self) -> list[Permittivity]:
        """Their permittivities, without what mixes s and p."""
        return [principal(self.medium.eps[0]), principal(self.medium.eps[-1])]

    def scalars(self, beta: Array, polarizations: Polarized) -> list[Scalar]:
        """The channels of the layers without their coupling, which tell where the half-spaces' waves are cut off."""
        return scalar_channels(Waves(self.k0, beta), polarizations)


def branch_points(guide: Guide, polarizations: Polarized) -> Complex[Array, " point"]:
    """The β at which q vanishes in the first or in the last layer."""
    channels = guide.scalars(jnp.zeros(()), polarizations)
    return jnp.stack([channel.branch_point(eps) for channel in channels for eps in guide.half_spaces])


@functools.partial(jax.jit, static_argnames="polarizations")
def _denominator(guide: Guide, beta: Beta, polarizations: Polarized) -> tuple[Beta, Beta]:
    """The denominator D of the stack's response, as a value and an exponent: D = value·exp(exponent).

    D is analytic but for the cuts of the two half-spaces: it has no poles, and no branch point at an inner index.
    """
    responses = respond(guide.medium, Waves(guide.k0, beta, of_mode=True), Incident.unit(polarizations)).responses
    value = math.prod((response.denominator for response in responses[1:]), start=responses[0].denominator)
    return value, -summed(response.swept.growth for response in responses)


def _rate(guide: Guide, beta: Beta, polarizations: Polarized) -> Float[Array, ""]:
    """How fast the phases across the layers turn with β, each weighted by its layer's transparency."""

    def phases(beta: Array) -> Array:
        def in_layer(slab: Slab) -> Array:
            slab = slab._replace(eps=principal(slab.eps))
            return jnp.stack([channel.phases(slab) for channel in guide.scalars(beta, polarizations)])

        return jax.vmap(in_layer)(guide.medium.inner)

    phase, slope = jax.jvp(phases, (beta,), (1 + 0j,))
    return (2 * jnp.exp(-phase.imag) * jnp.abs(slope) * jnp.minimum(1, jnp.abs(phase))).sum()


def logarithm(guide: Guide, beta: Beta, polarizations: Polarized) -> Logarithm:
    """log D, its slope, and a guarded Newton step, which ignores the growth of D across opaque layers."""
    denominator = functools.partial(_denominator, guide, polarizations=polarizations)
    (value, exponent), (value_slope, exponent_slope) = jax.jvp(denominator, (beta,), (1 + 0j,))
    newton = jnp.where(value == 0, 0, -value / value_slope)
    rate = _rate(guide, beta, polarizations)
    offsets = beta - branch_points(guide, polarizations)
    offset = offsets[jnp.argmin(abs2(offsets))]
    size = jnp.maximum(1, jnp.abs(beta))
    # Near cut-off D is smooth in √offset, and not in β, so the step is taken in that.
    step = newton + newton**2 / (4 * offset)
    step = step / jnp.maximum(1, jnp.abs(step) * jnp.maximum(rate, 10 / size))
    settled = (jnp.abs(newton) < jnp.minimum(_TOLERANCE * size, jnp.abs(offset) / 10)) & (jnp.abs(offset) > CLEARANCE)
    return Logarithm(jnp.log(value) + exponent, value_slope / value + exponent_slope, rate, step, settled)


class _Newton(NamedTuple):
    """The state of Newton's method."""

    beta: Beta
    settled: Bool[Array, ""]
    step: Beta
    step_before: Beta
    count: Int[Array, ""]  # pyright: ignore[reportIncompatibleMethodOverride]


def nearby_zero(guide: Guide, guess: Beta, polarizations: Polarized) -> Beta:
    """The zero that Newton's method reaches from `guess`, or NaN. It is differentiated as an implicit function."""
    fixed, dropped = Guide.trimmed(lax.stop_gradient(guide))

    def advance(state: _Newton) -> _Newton:
        here = logarithm(fixed, state.beta, polarizations)
        beta = state.beta + here.step
        return _Newton(jnp.where(beta.real < 0, -beta, beta), here.settled, here.step, state.step, state.count + 1)

    # The start is off the guess, which may be a branch point, and so that there are two steps to compare.
    beside_guess = lax.stop_gradient(guess) * (1 + 10 * _TOLERANCE)
    start = _Newton(beside_guess, jnp.array(False), jnp.array(1 + 0j), jnp.array(1 + 0j), jnp.array(0))
    end = lax.while_loop(lambda state: ~state.settled & (state.count < _STEPS), advance, start)
    is_double = jnp.abs(end.step) > jnp.abs(end.step_before) / 4  # at a double zero each step goes half of the way
    channels = fixed.scalars(end.beta, polarizations)
    q = jnp.array([[channel.outgoing(eps)[0] for eps in fixed.half_spaces] for channel in channels])
    growth = dropped @ jnp.maximum(0, (-q.imag).max(0))
    beta = nan_where(end.beta + jnp.where(is_double, end.step, 0), ~end.settled)
    return _implicit(polarizations, guide, beta, is_double | (growth > _MOST_GROWTH))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(polarizations: Polarized, guide: Guide, beta: Array, singular: Array) -> Array:
    """A zero β of D, with the derivative dβ = −dD/(∂D/∂β). That is NaN where it is `singular`."""
    return beta


@_implicit.defjvp
def _implicit_jvp(polarizations: Polarized, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    guide, _, singular = primals
    beta = _implicit(polarizations, *primals)
    _, slope = jax.jvp(lambda beta: _denominator(guide, beta, polarizations)[0], (beta,), (1 + 0j,))
    _, change = jax.jvp(lambda guide: _denominator(guide, beta, polarizations)[0], (guide,), (tangents[0],))
    return beta, change * nan_where(-1 / slope, singular)
