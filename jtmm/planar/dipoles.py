"""Dipoles in a coherent stack, for each plane wave.

A dipole is a jump (ΔU, ΔV) at its depth. Behind it the field is (u, v) A, as the sweep gives it. In front it is
(u′, −v′) A′, from a second sweep through the mirror image of the stack. With ρ = 1 − 2v on each side,

    A = (ΔU + ΔV − ρ′ (ΔU − ΔV))/(1 − ρ′ρ),        A′ = ρA − (ΔU − ΔV)

All depths share the two sweeps, and cross only their own layer. Arrays end in the axes (dipole, emitter, wave), or in
the last two of those.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.model.emitters import lossless
from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import join, take
from jtmm.numerics.control import scan
from jtmm.numerics.elementary import summed
from jtmm.numerics.matrices import Matrix
from jtmm.planar.blend import share_of_partner
from jtmm.planar.coupled import Coupled
from jtmm.planar.crossing import Operator, reciprocal
from jtmm.planar.medium import Medium, Slab, completed, excitation
from jtmm.planar.observe import flux_parts
from jtmm.planar.respond import Incident
from jtmm.planar.sweep import Amplitude, Channel, Response, State, sweep
from jtmm.planar.waves import Field, Vector, added
from jtmm.units import VACUUM_IMPEDANCE


class Hosts(NamedTuple):
    """The slab in which each emitter lies."""

    number: Int[Array, " emitter"]
    before: Float[Array, "emitter 1"]  # the distance to its front face
    behind: Float[Array, "emitter 1"]
    eps: Complex[Array, "element emitter _wave"]
    local: Complex[Array, "element emitter _wave"]  # ε at the emitter itself, which in a slice is not the slice's


def hosts_of(medium: Medium, z: Float[Array, " emitter"], absorbs: Bool[Array, " emitter"]) -> Hosts:
    """A host that is not said to absorb loses its trace of loss."""
    table = medium.eps
    if table.ndim == 2:
        table = table[..., None]
    cut = medium._replace(eps=table[:, :1, :1], thickness=medium.thickness[:, None]).cut(z)
    number = cut.layer

    def eps_of(numbers: Array) -> Array:
        eps = xp.moveaxis(table[numbers], 0, 1)
        return xp.where(absorbs[:, None], eps, lossless(eps, axis=0))

    eps = eps_of(number)
    local = eps
    if medium.layout is not None and medium.layout.slicing.graded:
        partner = xp.asarray(medium.layout.partners)[number]
        local = eps + share_of_partner(cut, partner)[:, None] * (eps_of(number + partner) - eps)
    return Hosts(number, cut.before.thickness[:, None], cut.behind.thickness[:, None], eps, local)


class Moments(NamedTuple):
    """The dipoles of each emitter, in each wave's own frame."""

    directions: Vector
    shares: Float[Array, "dipole emitter 1"]
    is_magnetic: bool

    def total(self, by_dipole: Array) -> Array:
        """The sum of a power over the dipoles."""
        return (self.shares * by_dipole).sum(-3)


class Outward(NamedTuple):
    """The light on one side of the dipoles. The side in front is seen in the mirror, so that it too goes forwards."""

    response: Response
    host: Int[Array, " emitter"]
    amplitude: Amplitude  # A at the host's far face, or at the dipole if the host is the last layer

    def at_end(self) -> tuple[Amplitude, Amplitude]:
        """U and V of the light that leaves."""
        last = self.response.last
        unity = jax.tree.map(xp.zeros_like, last.v) + 1
        _, onward = scan(lambda rest, t: (rest * t,) * 2, unity, self.response.swept.links.t, reverse=True)
        onward = join(onward, take(unity, None), take(unity, None))
        return last.fields(_of_hosts(onward, self.host) * self.amplitude)

    def leaving_flux(self, U: Amplitude, V: Amplitude) -> Float[Array, "polarization dipole emitter wave"]:
        """That of `at_end`. It is exactly 0 for light that cannot travel."""
        channel: Any = self.response.channel
        waves = channel.leaving(self.response.last_Y, U, V).parts
        flux = 2 * VACUUM_IMPEDANCE * xp.stack([wave.flux.real for wave in waves])
        if isinstance(channel, Coupled) and channel.turned_end:
            return flux * (channel.cut_off(self.response.medium.eps[-1]) < 2)
        return flux

    def fluxes(self, moments: Moments) -> Polarized:
        """The flux through every interface, on a first axis. It is 0 through those on the other side of the host."""
        channel = self.response.channel
        states = self.response.states()
        unity = jax.tree.map(xp.zeros_like, self.response.last.v) + 1
        links = join(take(unity, None), self.response.swept.links.t)
        count = len(self.response.medium.thickness) - 1

        def handed_on(amplitude: Amplitude, row: tuple[Array, Operator, State]) -> tuple[Amplitude, Polarized]:
            interface, t, state = row
            amplitude = xp.where((interface == self.host)[:, None], self.amplitude, t * amplitude)
            return amplitude, _flux_of(channel.field(*state.fields(amplitude))).map(moments.total)

        return scan(handed_on, xp.zeros_like(self.amplitude), (xp.arange(count), links, states))[1]


class Radiated(NamedTuple):
    """The light of the dipoles in one channel."""

    work: Polarized  # p*·E, or m*·h, whose imaginary part is the work. Its s is that of Ey, or of hx and hz
    front: Outward
    behind: Outward


def radiated(medium: Medium, channel: Channel, hosts: Hosts, moments: Moments, damping: Array) -> Radiated:
    """That of dipoles in a medium that is in each wave's own frame, as they are.

    The light that returns from behind a dipole is weakened by the share `damping`.
    """
    count = len(medium.thickness)
    mirrored_channel: Any = channel
    mirrored_eps = hosts.eps
    if isinstance(channel, Coupled):
        mirrored_channel = channel._replace(turned_end=False)
        mirrored_eps = hosts.eps * np.outer([1, 1, -1], [1, 1, -1]).reshape(9, 1, 1)
    behind, v, t = _seen_from(medium, channel, hosts.number, Slab(hosts.eps, hosts.behind))
    front_host = count - 1 - hosts.number
    front, front_v, front_t = _seen_from(
        medium.reversed(), mirrored_channel, front_host, Slab(mirrored_eps, hosts.before)
    )
    front_v = _conjugated_by_mirror(front_v)
    v = v + _times(0.5 - v, damping)

    jump_U, jump_V = channel.pair(_jump(channel, hosts, moments))
    rho = 1 - v - v
    front_rho = 1 - front_v - front_v
    A = reciprocal(1 - front_rho * rho) * (jump_U + jump_V - front_rho * (jump_U - jump_V))
    front_A = rho * A - (jump_U - jump_V)

    mean_U = ((1 - v) * A + (1 - front_v) * front_A) / 2
    mean_V = (v * A - front_v * front_A) / 2
    field = completed(channel.field(mean_U, mean_V), hosts.local, channel.waves.beta)
    return Radiated(
        work=_work(field, moments),
        front=Outward(front, front_host, front_t * mirrored(channel, front_A)),
        behind=Outward(behind, hosts.number, t * A),
    )


def mirrored(channel: Channel, U: Amplitude) -> Amplitude:
    """U or A as the mirror shows it, which turns the sign of hy. With one polarisation that sign does not matter."""
    if isinstance(channel, Coupled):
        return xp.stack([U[0], -U[1]])
    return U


def _flux_of(psi: Field) -> Polarized:
    """Re(Ex hy* − Ey hx*), which is in the units of the work."""
    return flux_parts(psi).map(lambda flux: 2 * VACUUM_IMPEDANCE * flux)


def _seen_from(medium: Medium, channel: Any, host: Array, rest: Slab) -> tuple[Any, Operator, Operator]:
    """The `Response` of the sweep, then v at each dipole, and the t from there across the `rest` of its host."""
    response = sweep(channel, medium, Incident.unit(BOTH).front, None, None)
    at_face = _of_hosts(response.states().v, xp.minimum(host, len(medium.thickness) - 2))
    beta = xp.broadcast_to(channel.waves.beta, (len(host), *channel.waves.beta.shape))
    for_each_emitter = channel._replace(waves=channel.waves._replace(beta=beta))
    crossing = for_each_emitter.cross(at_face, None, rest, thin=False, with_sources=False)
    return response, crossing.v, crossing.whole_t


def _of_hosts(by_interface: Any, host: Array) -> Any:
    """From a first axis for the interfaces, to one for the emitters before that of the waves."""
    return jax.tree.map(lambda array: xp.moveaxis(array[host], 0, -2), by_interface)


def _times(operator: Operator, factor: Array) -> Operator:
    if isinstance(operator, Matrix):
        return operator.times(factor)
    return operator * factor


def _conjugated_by_mirror(v: Operator) -> Operator:
    if not isinstance(v, Matrix):
        return v
    return Matrix(v.entries * np.array([[1, -1], [-1, 1]]).reshape(2, 2, 1, 1))


def _jump(channel: Channel, hosts: Hosts, moments: Moments) -> Field:
    """Δψ = i s, with the source term s of dψ/dζ = i (Δψ + s). A magnetic moment adds to h as p adds to D."""
    beta = channel.waves.beta
    m = moments.directions
    zero = xp.zeros((*moments.shares.shape[:2], *beta.shape), complex)
    names = channel.field(*[channel.share(Polarized(zero[0, 0], zero[0, 0]))] * 2)
    if moments.is_magnetic:
        sources = {"Ex": m["y"], "Ey": -m["x"], "hx": -beta * m["z"], "hy": zero}
    else:
        sources = {}
        for name in names:
            reader = {other: xp.asarray(float(other == name), complex) for other in names}
            vector = excitation(reader, hosts.local, beta)
            sources[name] = summed(vector[axis] * m[axis] for axis in vector)
    return {name: 1j * sources[name] + zero for name in names}


def _work(field: Field, moments: Moments) -> Polarized:
    """The field is the mean of those on the dipole's two sides."""
    kind = "E"
    of_s = "y"
    if moments.is_magnetic:
        kind = "h"
        of_s = "xz"
    parts = {}
    for axis, moment in moments.directions.items():
        if kind + axis in field:
            if axis in of_s:
                polarization = "s"
            else:
                polarization = "p"
            parts = added(parts, {polarization: moments.total(moment.conj() * field[kind + axis])})
    return Polarized(**parts)
