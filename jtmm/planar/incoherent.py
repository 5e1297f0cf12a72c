"""Stacks with thick layers, across which intensities add and amplitudes do not.

Those layers part the stack into coherent groups, each of which is solved for light from either side. Light is described
by the `coherency` of its U, in which every power is linear. That is one number for s or p, and four for both.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jtmm.model.light import Polarized, S
from jtmm.numerics.batches import take
from jtmm.numerics.elementary import abs2, expi, inverse, real_sqrt
from jtmm.numerics.matrices import eliminated
from jtmm.planar import observe
from jtmm.planar.absorption import absorbed
from jtmm.planar.medium import Medium, Slab, principal
from jtmm.planar.respond import Incident, respond
from jtmm.planar.scalar import Scalar, scalar_channels
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import ROOT_IMPEDANCE

_SLACK = 1e-6
# What a group does to these few kinds of light fixes what it does to any.
PROBES = {1: np.ones((1, 1), complex), 2: np.array([[1, 0], [0, 1], [1, 1], [1, 1j]])}


class Balance(NamedTuple):
    """Where the incident flux goes, by outgoing polarisation."""

    R: Polarized
    T: Polarized
    A: Polarized
    meaningless: Bool[Array, ""]  # some thick layer has no phase to average over, has gain, or lases between its faces
    coherencies: tuple[Array, Array]  # of the reflected and the transmitted light, as (Es, Ep) scaled to its flux
    reflection: Float[Array, "out in"]  # leads from the incident coherency of (Es, Ep) to the reflected one


class _Group(NamedTuple):
    """A coherent group, lit from one side. Each array's last axis is for the coherency that arrives."""

    R: Array  # the coherency that returns
    T: Array  # the coherency on the far side
    passed: Array  # the flux into the far side, by polarisation
    taken: Array  # the net flux into the near side
    lost: Array  # in each layer


def coherency(U: Any) -> Any:
    """|U|² on the last axis, followed for s and p together by the real and the imaginary part of Us* Up."""
    cross = U[..., :1].conj() * U[..., 1:]
    return U.__array_namespace__().concat([abs2(U), cross.real, cross.imag], axis=-1)


def _linear(values: Any, width: int) -> Any:
    """Arrays with a first axis for the `PROBES`, as linear functions of the coherency."""
    return jax.tree.map(lambda own: jnp.tensordot(own, np.linalg.inv(coherency(PROBES[width])), (0, 1)), values)


def _scaling(factors: Array) -> Array:
    """What it does to a coherency if each component of U is multiplied by its factor."""
    return _linear(coherency(PROBES[len(factors)] * factors), len(factors))


def balance(medium: Medium, thick: tuple[int, ...], channel: Channel, jones: Polarized) -> Balance:
    """The powers of a plane wave in one channel, if the inner layers of the numbers `thick` are incoherent."""
    scalars = scalar_channels(channel.waves, channel.polarizations)
    (rows, filler), width = _groups(thick, len(medium.thickness)), len(scalars)

    def solved(numbers: tuple[Array, ...]) -> _Group:
        thickness = jnp.where(numbers[1], 0, medium.thickness[numbers[0]])
        return _solved(medium._replace(eps=medium.eps[numbers[0]], thickness=thickness), channel, scalars, numbers[2])

    both = lax.map(solved, (rows, filler, np.arange(len(rows)) % 2 == 1))
    ahead, back = take(both, slice(0, None, 2)), take(both, slice(1, None, 2))
    slabs = Slab(jax.vmap(principal)(medium.eps[np.array(thick)]), medium.thickness[np.array(thick)])
    phases = jnp.stack([jax.vmap(own.phases)(slabs)[:, 0] for own in scalars], -1)
    # Only the phase that s and p have in common is averaged out.
    across = jax.vmap(_scaling)(jnp.pad(expi(phases - phases[:, :1].real), [(0, 1), (0, 0)]))

    def from_behind(echo: Array, item: Any) -> tuple[Array, tuple[Array, ...]]:
        """`echo` gives what returns to the far side of the next medium from what arrives there."""
        ahead, back, across = item
        returns = across @ echo @ across
        repeated, pivots = eliminated(jnp.eye(len(echo)) - back.R @ returns)
        return ahead.R + back.T @ returns @ repeated @ ahead.T, (repeated @ ahead.T, returns, pivots)

    R, (leaves, returns, pivots) = lax.scan(from_behind, jnp.zeros_like(across[0]), (ahead, back, across), reverse=True)
    (first, last), one = (principal(medium.eps[end]) for end in (0, -1)), jnp.ones((), complex)
    per_field = [
        jnp.stack([one if own.polarizations.s else jnp.sqrt(eps[-1]) for own in scalars]) for eps in (first, last)
    ]
    incident = coherency(jnp.atleast_1d(channel.own(jones)) * per_field[0])
    _, forward = lax.scan(lambda light, matrix: (matrix @ light, light), incident, across @ leaves)
    backward = jnp.einsum("gij,gjk,gk->gi", returns, leaves, forward)
    # From here on, light is counted in units of the incident flux.
    per_flux = ROOT_IMPEDANCE**2 * inverse(Scalar(S, channel.waves).admittance(first).real + 0j).real
    forward, backward = forward * per_flux, backward * per_flux

    def of(forms: Array, light: Array) -> Array:
        return jnp.einsum("g...i,gi->g...", forms, light)

    # A thick layer absorbs what flows in at its front and not out at its back.
    fronts = of(ahead.passed, forward) - of(back.taken, backward)
    in_thick = fronts[:-1] - (of(ahead.taken, forward) - of(back.passed, backward))[1:]
    A = jnp.zeros((len(medium.thickness), width)).at[rows[::2, 1:-1]].add(of(ahead.lost, forward))
    A = A.at[rows[1::2, 1:-1]].add(of(back.lost, backward)).at[np.array(thick)].set(in_thick)[1:-1]

    q2, Y = jax.vmap(
        lambda eps: [
            jnp.stack(parts)
            for parts in zip(*((own.coefficients(eps)[1], own.admittance(eps)) for own in scalars), strict=True)
        ]
    )(slabs.eps)
    beyond = abs2(Y) * of(across @ ahead.T, forward)[:-1, :width] / ROOT_IMPEDANCE**2
    creates = (in_thick.sum(1) < -_SLACK).any() | (slabs.eps.imag < 0).any()
    meaningless = ((q2.real < 0) & (beyond > _SLACK)).any() | creates | (pivots[:-1] < -_SLACK).any()

    roots = jnp.stack([real_sqrt(own.admittance(last).real) for own in scalars]) / ROOT_IMPEDANCE
    reflected = _scaling(1 / per_field[0]) @ R
    transmitted = _scaling(roots * jnp.abs(per_field[1]) / per_field[1]) @ ahead.T[-1] @ forward[-1]

    def named(parts: Array) -> Polarized:
        return Polarized.merged([own.polarizations.map(lambda _, n=n: parts[n]) for n, own in enumerate(scalars)])

    powers = named(reflected @ incident), named(fronts[-1]), named(A.T)
    return Balance(*powers, meaningless, (reflected @ incident, transmitted), reflected @ _scaling(per_field[0]))


def _groups(thick: tuple[int, ...], layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The layers of each group, forwards and then backwards, and which of them only pad it to the common length."""
    bounds = list(itertools.pairwise([0, *thick, layers - 1]))
    steps = np.arange(max(end - start for start, end in bounds) + 1)
    rows = np.array([row for a, b in bounds for row in (np.minimum(a + steps, b), np.maximum(b - steps, a))])
    return rows, (rows == rows[:, :1]) | (rows == rows[:, -1:])


def _solved(group: Medium, channel: Channel, scalars: list[Scalar], from_behind: Array) -> _Group:
    """A group whose layers are in the order in which the light meets them.

    Light `from_behind` sees the mirror image in z. That turns the sign of hy too.
    """
    near = jnp.stack([own.admittance(principal(group.eps[0])) for own in scalars])
    signs = jnp.where(from_behind, np.array([1, -1])[: len(scalars)], 1)
    group = group.mirrored("z", from_behind)

    def probed(U: Array) -> _Group:
        amplitudes = U * signs * near * inverse(real_sqrt(near.real) * ROOT_IMPEDANCE + 0j)
        light = Polarized.merged([own.polarizations.map(lambda _, n=n: amplitudes[n]) for n, own in enumerate(scalars)])
        solution = respond(group, channel.waves, Incident(light))
        front, behind = (take(observe.interfaces(solution), end) for end in (0, -1))
        total, beyond = (jnp.atleast_1d(channel.pair(psi)[0]) * signs for psi in (front, behind))
        passed = jnp.stack([both[1].real for both in observe.fluxes(solution).parts])
        taken = jnp.stack(observe.flux_parts(front).parts)
        return _Group(coherency(total - U), coherency(beyond), passed, taken, jnp.stack(absorbed(solution).parts, -1))

    probes = jnp.asarray(PROBES[len(scalars)])
    return _linear(take(probed(probes[0]), None) if len(probes) == 1 else jax.vmap(probed)(probes), len(scalars))
