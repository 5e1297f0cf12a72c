"""One step of the sweep: (u, v), scaled to u + v = 1, from a layer's back face to its front, with its derivatives."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jtmm.kernels.elementary import abs2, constant_like, divide, inverse, summed, times_i
from jtmm.kernels.matrix import matrix, transfer


class Step(NamedTuple):
    """What crossing a layer gives. The gradient of t is kept apart, as `growth`: see `grown`."""

    v: Array  # at the front face
    t: Array  # the amplitude of (u, v) at the back, over that at the front
    divisor: Array  # t without any exponential that could underflow
    growth: Array  # 0, with the derivatives of ln t


def grown(t: Array, growth: Array) -> Array:
    """t with its derivatives. The compiler sees that the growth is 0, and drops the exponential.

    The growths of layers add, so the gradient of a product of t needs neither its factors nor its partial products.
    """
    return t * jnp.exp(growth)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def step(thin: bool, v: Array, a: Array, q2: Array, depth: Array) -> Step:
    """Cross a layer, from v at its back. `thin` is as for `matrix`."""
    m = matrix(q2, depth, thin)
    V, size = transfer(v, m, a, q2)
    return Step(divide(V, size), divide(m.factor, size), divide(m.bare, size), constant_like(size, 0))


@functools.partial(step.defjvp, symbolic_zeros=True)
def _step_jvp(thin: bool, primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Step, Step]:
    """The step is analytic in each argument, so each has one complex slope in v and one in ln t."""
    # In a loop, reverse mode strips a bare call of its rule, which a second derivative then needs near q = 0.
    (v, a, q2, depth), value = primals, jax.checkpoint(functools.partial(step, thin), prevent_cse=False)(*primals)
    dv, da, dq2, ddepth = (None if isinstance(dx, SymbolicZero) else dx for dx in tangents)
    m, b = matrix(q2, depth, thin), q2 * inverse(a)
    V, size = transfer(v, m, a, q2)

    def over_size2(dx: Array) -> Array:
        """dx/size². Reverse mode reads this backwards and so divides last, which XLA does in one loop."""
        norm = abs2(size) ** 2
        dx, norm = jnp.where(norm == 0, 0, dx), jnp.where(norm == 0, 1, norm)
        return lax.complex(dx.real / norm, dx.imag / norm) * (size * size).conj()

    changes, growths = [], []
    if ddepth is not None:  # more depth is one more slice at the back
        ddepth = lax.complex(ddepth, 0 * v.real)  # batched while it is real, so that reverse mode sums real numbers
        sliced = times_i(a * v * v - b * (1 - v) ** 2) * ddepth
        dv = sliced if dv is None else dv + sliced
        growths.append(times_i(a * v + b * (1 - v)) * ddepth)
    if dv is not None:  # the slope is t², since the Wronskian is conserved
        dv = over_size2(dv)
        changes.append(m.factor * m.factor * dv)
        growths.append(times_i(m.sine * (a - b)) * size * dv)
    for x, dx, moved in (
        (a, da, lambda a: transfer(v, m, a, q2)),
        (q2, dq2, lambda q2: transfer(v, matrix(q2, depth, thin), a, q2)),
    ):
        if dx is not None:
            (dV, dsize), dx = jax.jvp(moved, (x,), (0 * x + 1,))[1], over_size2(dx)
            changes.append((dV * size - V * dsize) * dx)
            growths.append(-dsize * size * dx)
    constant = SymbolicZero(jax.typeof(value.t))
    return value, Step._make([summed(changes), constant, constant, summed(growths)])
