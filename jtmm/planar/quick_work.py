"""The work of dipoles in a stack that keeps s and p apart, as a closed form in their depth.

It equals that of `dipoles.radiated`, but each further depth costs only two exponentials. With the reflections R and R′
of U at the dipole, from behind and from the front, their product ρ is the same at every depth in a layer. A unit source
then makes

    U = i (1 + ρ + R + R′)/(2Y (1 − ρ))    if it is a jump of V,
    V = i Y (1 + ρ − R − R′)/(2 (1 − ρ))    if it is a jump of U.

That is 0/0 where β is the host's index, so it is for paths that keep off that point.
"""

from typing import NamedTuple

from jaxtyping import Complex

from jtmm.model.light import BOTH
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import join, take
from jtmm.numerics.elementary import divide, expi, inverse, scale
from jtmm.planar.dipoles import Hosts, Moments
from jtmm.planar.medium import Medium, along, is_isotropic
from jtmm.planar.respond import Incident
from jtmm.planar.scalar import Scalar, scalar_channels
from jtmm.planar.sweep import sweep
from jtmm.planar.waves import Waves

BySlab = Complex[Array, "slab wave"]


class _Cavity(NamedTuple):
    """Each slab as a host, without its trace of loss."""

    kz: BySlab
    behind: BySlab  # R at its back face
    in_front: BySlab  # R′ at its front face
    undisturbed: BySlab  # 1 + ρ
    to_U: BySlab
    to_V: BySlab


def quick_work(medium: Medium, waves: Waves, hosts: Hosts, moments: Moments) -> Complex[Array, "2 emitter wave"]:
    """That on s and on p. The `moments` are those of a mean over the azimuths: a level dipole, and a vertical one."""
    level, vertical = moments.shares
    s, p = (take(_cavities(medium, channel), hosts.number) for channel in scalar_channels(waves, BOTH))
    ways_of_s = _ways(s, hosts)
    ways_of_p = ways_of_s
    if not is_isotropic(medium.eps[0]):
        ways_of_p = _ways(p, hosts)
    echo_of_s = s.behind * ways_of_s[0] + s.in_front * ways_of_s[1]
    echo_of_p = p.behind * ways_of_p[0] + p.in_front * ways_of_p[1]
    Ey = s.to_U * (s.undisturbed + echo_of_s)
    hy = p.to_U * (p.undisturbed + echo_of_p)
    if moments.is_magnetic:
        hx = s.to_V * (s.undisturbed - echo_of_s)
        return xp.stack([level * hx + vertical * waves.beta**2 * Ey, level * hy])
    Ex = p.to_V * (p.undisturbed - echo_of_p)
    over_eps_z = inverse(along(hosts.local, "z"))
    return xp.stack([level * Ey, level * Ex + vertical * over_eps_z**2 * waves.beta**2 * hy])


def _ways(cavity: _Cavity, hosts: Hosts) -> tuple[Array, Array]:
    """The phase factors to the back face and home again, and to the front face."""
    return expi(scale(cavity.kz, 2 * hosts.behind)), expi(scale(cavity.kz, 2 * hosts.before))


def _cavities(medium: Medium, channel: Scalar) -> _Cavity:
    q, Y = channel.outgoing(medium.eps.real.swapaxes(0, 1)[..., None] + 0j)

    def reflections(medium: Medium, Y: BySlab) -> BySlab:
        v = sweep(channel, medium, Incident.unit(BOTH).front, None, None).states().v
        return join(divide(Y[:-1] * (1 - v) - v, Y[:-1] * (1 - v) + v), xp.zeros_like(v[:1]))

    behind = reflections(medium, Y)
    in_front = reflections(medium.reversed(), Y[::-1])[::-1]
    kz = scale(q, channel.waves.k0)
    thickness = medium.thickness[:, None]  # a slab in which it is negative is never a host
    round_trip = behind * in_front * expi(scale(kz, 2 * xp.where(thickness < 0, 0, thickness)))
    resonance = divide(0.5j + 0 * round_trip, 1 - round_trip)
    return _Cavity(kz, behind, in_front, 1 + round_trip, divide(resonance, Y), resonance * Y)
