"""The field inside one homogeneous layer, for either polarisation. The symbols are those of `docs/method.md`.

Here and in the other kernels `eps` holds one layer's permittivity, or its three principal ones, and `beta` has any
shape. Batches are added from outside, with `vmap`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jtmm.kernels.elementary import abs2, expi, inverse, scale, upper_sqrt

Vector = dict[str, Array]
"""Components by axis, "x", "y" or "z". One that is known to vanish is left out, and costs nothing."""

AXES = {"s": "y", "p": "xz"}


class Slab(NamedTuple):
    """A layer, or with a leading axis all the layers. A half-space has a depth of 0."""

    eps: Array
    depth: Array


class Pair(NamedTuple):
    """The tangential fields ψ."""

    U: Array
    V: Array

    def times(self, factor: Array) -> "Pair":
        return Pair(self.U * factor, self.V * factor)


class Faces(NamedTuple):
    """ψ at the two faces of a layer."""

    front: Pair
    back: Pair

    def mirrored(self) -> "Faces":
        """The same fields with z reversed, which turns the sign of V."""
        return Faces(Pair(self.back.U, -self.back.V), Pair(self.front.U, -self.front.V))


class Basis(NamedTuple):
    """What a layer's forward and backward waves share: kz/k0, the admittance, and exp(iq·depth)."""

    q: Array
    Y: Array
    e: Array
    nudged: Array


class Wave(NamedTuple):
    """The field E·f(ζ) in a layer, where f is proportional to exp(iqζ) and is `front` and `back` at the two faces."""

    q: Array
    front: Array
    back: Array
    E: Vector


def along(eps: Array, axis: str) -> Array:
    """The permittivity along one axis."""
    return eps["xyz".index(axis) % len(eps)]


@jax.custom_jvp
def _minus_real(z: Array, x: Array) -> Array:
    """z − x, whose imaginary part stays one number for the whole batch. The tangent is not split, which saves loops."""
    return lax.complex(z.real - x, jnp.broadcast_to(z.imag, x.shape))


_minus_real.defjvps(lambda dz, value, *_: jnp.broadcast_to(dz, value.shape), lambda dx, *_: -dx.astype(complex))


def coefficients(eps: Array, beta: Array, polarization: str) -> tuple[Array, Array]:
    """a and q² = ab. The product is formed so that it is exactly 0 where β equals the index."""
    normal = along(eps, "y" if polarization == "s" else "z")
    q2 = normal - beta**2 if jnp.iscomplexobj(beta) else _minus_real(normal, beta**2)  # a mode's β is complex
    if polarization == "s":
        return jnp.ones((), complex), q2
    if len(eps) == 1:
        return eps[0], q2
    ratio = eps[0] * inverse(normal)
    # The sign of Im q² picks the root, so it is formed without the rounding errors of the product.
    return eps[0], lax.complex((q2 * ratio).real, (eps[0] - beta**2 * ratio).imag)


def outgoing(eps: Array, beta: Array, polarization: str) -> tuple[Array, Array]:
    """q and Y of the wave that decays, or carries power, towards +z."""
    a, q2 = coefficients(eps, beta, polarization)
    q = upper_sqrt(q2)
    if len(eps) > 1:  # in a hyperbolic medium, phase and power travel in opposite directions
        q = jnp.where((q.imag == 0) & (a.real < 0), -q, q)
    return q, q * inverse(a)


@jax.custom_jvp
def _bias(q2: Array) -> Array:
    """The error that a nudge may cost. A derivative in q² loses more digits, by 1/q², and so allows more."""
    return jnp.full(q2.shape, 1e-6)


_bias.defjvp(lambda primals, _: (jnp.full(primals[0].shape, 3e-5), jnp.zeros(primals[0].shape)))


def reach(depth: Array) -> Array:
    """How much a layer's fields change with q², near q = 0."""
    return jnp.maximum(jnp.maximum(depth, 0.03), depth**2)


def basis(slab: Slab, beta: Array, polarization: str) -> Basis:
    """The two waves of an inner layer.

    Near q = 0 they coincide, and their amplitudes are huge and cancel. There q² is moved out, by a shift that carries
    no gradient, to where the loss of digits and the error of the shift are both about `_bias`.
    """
    a, q2 = coefficients(slab.eps, beta, polarization)
    eps, depth = lax.stop_gradient((slab.eps[0], slab.depth))
    floor = _bias(q2) * jnp.minimum(1, jnp.abs(eps)) / reach(depth)
    nudged = abs2(q2) < floor**2
    q = upper_sqrt(q2 + lax.stop_gradient(jnp.where(nudged, floor - q2, 0)))
    return Basis(q, q * inverse(a), expi(scale(q, slab.depth)), nudged)


def electric(fields: Pair, eps: Array, beta: Array, polarization: str) -> Vector:
    """E where there is no nonlinear polarisation."""
    if polarization == "s":
        return {"y": fields.U}
    return {"x": fields.V, "z": scale(fields.U, -beta) * inverse(along(eps, "z"))}


def magnetic(fields: Pair, beta: Array, polarization: str) -> Vector:
    """h = Z0 H."""
    return {"x": -fields.V, "z": scale(fields.U, beta)} if polarization == "s" else {"y": fields.U}


def split(faces: Faces, slab: Slab, beta: Array, polarization: str) -> tuple[Wave, Wave]:
    """The forward and backward waves that have these fields at the faces.

    Each is read at the face that it leaves from, so neither grows. A nudged layer is read at one face, because its
    waves do not quite join the two.
    """
    (front, back), (q, Y, e, nudged) = faces, basis(slab, beta, polarization)
    forward = (front.U + front.V * inverse(Y)) / 2
    from_front = (front.U - forward) * inverse(jnp.where(nudged, e, 1))
    backward = jnp.where(nudged, from_front, (back.U - back.V * inverse(Y)) / 2)
    one = jnp.ones_like(e)
    return (
        Wave(q, one, e, electric(Pair(forward, Y * forward), slab.eps, beta, polarization)),
        Wave(-q, e, one, electric(Pair(backward, -Y * backward), slab.eps, beta, polarization)),
    )


def factor_at(wave: Wave, depth: Array, inside: Array) -> Array:
    """f(ζ) at a distance `inside` from the front face, carried from the face where it is larger."""
    forward = wave.q.imag >= 0
    return jnp.where(forward, wave.front, wave.back) * expi(scale(wave.q, jnp.where(forward, inside, inside - depth)))
