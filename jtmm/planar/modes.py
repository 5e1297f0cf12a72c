"""The function of a complex β whose zeros are the stack's modes, and Newton's method on it. Here Re β ≥ 0."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from jtmm.model.light import Polarized
from jtmm.numerics.checks import nan_where
from jtmm.numerics.elementary import abs2, summed
from jtmm.numerics.roots import Logarithm
from jtmm.planar.medium import Medium, principal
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
        eps, thickness = self.medium.eps, self.medium.thickness
        continues = [((eps == eps[end]).all(-1) | (thickness == 0)).astype(int) for end in (0, -1)]
        ends = jnp.stack([lax.cummin(continues[0]), lax.cummin(continues[1], reverse=True)])
        return Guide(self.medium._replace(thickness=jnp.where(ends.any(0), 0, thickness)), self.k0), self.k0 * (
            ends @ thickness
        )


def branch_points(guide: Guide, polarizations: Polarized) -> Complex[Array, " point"]:
    """The β at which q vanishes in the first or in the last layer."""
    ends = [principal(guide.medium.eps[end]) for end in (0, -1)]
    return jnp.stack([own.branch_point(eps) for own in _scalars(guide, jnp.zeros(()), polarizations) for eps in ends])


def _scalars(guide: Guide, beta: Array, polarizations: Polarized) -> list[Scalar]:
    """The channels of the layers without their coupling, which tell where the half-spaces' waves are cut off."""
    return scalar_channels(Waves(guide.k0, beta), polarizations)


@functools.partial(jax.jit, static_argnames="polarizations")
def _denominator(guide: Guide, beta: Beta, polarizations: Polarized) -> tuple[Beta, Beta]:
    """The denominator D of the stack's response, as a value and an exponent: D = value·exp(exponent).

    D is analytic but for the cuts of the two half-spaces: it has no poles, and no branch point at an inner index.
    """
    responses = respond(guide.medium, Waves(guide.k0, beta), Incident.unit(polarizations)).responses
    return functools.reduce(jnp.multiply, (own.denominator for own in responses)), -summed(
        own.growth for own in responses
    )


def _rate(guide: Guide, beta: Beta, polarizations: Polarized) -> Float[Array, ""]:
    """How fast the phases across the layers turn with β, each weighted by its layer's transparency."""

    def phases(beta: Array) -> Array:
        inner = jax.vmap(lambda slab: slab._replace(eps=principal(slab.eps)))(guide.medium.inner)
        return jnp.stack([jax.vmap(own.phases)(inner) for own in _scalars(guide, beta, polarizations)])

    phase, slope = jax.jvp(phases, (beta,), (1 + 0j,))
    return (2 * jnp.exp(-phase.imag) * jnp.abs(slope) * jnp.minimum(1, jnp.abs(phase))).sum()


def logarithm(guide: Guide, beta: Beta, polarizations: Polarized) -> Logarithm:
    """log D, its slope, and a guarded Newton step, which ignores the growth of D across opaque layers."""
    (value, exponent), slopes = jax.jvp(lambda beta: _denominator(guide, beta, polarizations), (beta,), (1 + 0j,))
    newton, rate = jnp.where(value == 0, 0, -value / slopes[0]), _rate(guide, beta, polarizations)
    offsets = beta - branch_points(guide, polarizations)
    offset, size = offsets[jnp.argmin(abs2(offsets))], jnp.maximum(1, jnp.abs(beta))
    # Near cut-off D is smooth in √offset, and not in β, so the step is taken in that.
    step = newton + newton**2 / (4 * offset)
    step = step / jnp.maximum(1, jnp.abs(step) * jnp.maximum(rate, 10 / size))
    settled = (jnp.abs(newton) < jnp.minimum(_TOLERANCE * size, jnp.abs(offset) / 10)) & (jnp.abs(offset) > CLEARANCE)
    return Logarithm(jnp.log(value) + exponent, slopes[0] / value + slopes[1], rate, step, settled)


def nearby_zero(guide: Guide, guess: Beta, polarizations: Polarized) -> Beta:
    """The zero that Newton's method reaches from `guess`, or NaN. It is differentiated as an implicit function."""
    fixed, dropped = Guide.trimmed(lax.stop_gradient(guide))

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        beta, _, last, _, count = state
        here = logarithm(fixed, beta, polarizations)
        beta = beta + here.step
        return jnp.where(beta.real < 0, -beta, beta), here.settled, here.step, last, count + 1

    # The start is off the guess, which may be a branch point, and so that there are two steps to compare.
    start = lax.stop_gradient(guess) * (1 + 10 * _TOLERANCE), *map(jnp.array, (False, 1 + 0j, 1 + 0j, 0))
    beta, settled, last, before, _ = lax.while_loop(lambda state: ~state[1] & (state[4] < _STEPS), advance, start)
    double = jnp.abs(last) > jnp.abs(before) / 4  # at a double zero each step goes half of the way
    scalars, ends = _scalars(fixed, beta, polarizations), [principal(fixed.medium.eps[end]) for end in (0, -1)]
    growth = jnp.array([[-own.outgoing(eps)[0].imag for eps in ends] for own in scalars]).max(0)
    singular = double | (dropped @ jnp.maximum(0, growth) > _MOST_GROWTH)
    return _implicit(polarizations, guide, nan_where(beta + jnp.where(double, last, 0), ~settled), singular)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(polarizations: Polarized, guide: Guide, beta: Array, singular: Array) -> Array:
    return beta


@_implicit.defjvp
def _implicit_jvp(polarizations: Polarized, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (guide, _, singular), beta = primals, _implicit(polarizations, *primals)
    slope = jax.jvp(lambda beta: _denominator(guide, beta, polarizations)[0], (beta,), (1 + 0j,))[1]
    change = jax.jvp(lambda guide: _denominator(guide, beta, polarizations)[0], (guide,), (tangents[0],))[1]
    return beta, change * nan_where(-1 / slope, singular)
