"""The sweep through the stack, for one channel: from the last layer to the first, and then forwards again.

All that the layers behind a plane impose on the fields there is

    (U, V) = (u, v) A + (−W, W)

for some amplitude A. Here (u, v) is the solution without sources that only leaves through the last layer, and W comes
from the sources. The sweep finds them at every interface. The first layer then fixes A, and each layer hands it on.

Scaling (u, v) to u + v = 1 keeps it bounded in any passive stack. The ratio V/U is not: a Bragg mirror takes it to
1e16, and its gradient is lost. For s and p together, u and v are matrices, so every product keeps its order.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Complex

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import join, pick, take
from jtmm.numerics.control import anywhere, cond, recomputed, scan, side_by_side
from jtmm.numerics.elementary import divide, expi, inverse
from jtmm.numerics.matrices import Matrix
from jtmm.planar.coupled import Coupled
from jtmm.planar.crossing import Crossing, ModeU, Operator, grown, over_phase
from jtmm.planar.medium import Cut, Face, Medium, Slab, principal
from jtmm.planar.scalar import Leaving, Scalar
from jtmm.planar.sources import Jumps
from jtmm.planar.waves import Field, PerWave

Channel = Scalar | Coupled

Amplitude = Complex[Array, "..."]
"""A number for each wave of one polarisation, or a vector for s and p together."""


class State(NamedTuple):
    """What the layers behind a plane impose there. With a leading axis, it is that at several interfaces."""

    v: Operator
    W: Amplitude | None = None  # None if there are no sources
    mode_u: ModeU = None

    @property
    def u(self) -> Operator:
        return 1 - self.v

    def fields(self, amplitude: Amplitude) -> tuple[Amplitude, Amplitude]:
        """U and V for this A."""
        U = self.u * amplitude
        V = self.v * amplitude
        if self.W is None:
            return U, V
        return U - self.W, V + self.W

    def before(self, jump_U: Amplitude, jump_V: Amplitude) -> "State":
        """The state just before a jump of (U, V), if this is the one just behind it: W gains v ΔU − u ΔV."""
        gain = self.v * jump_U - self.u * jump_V
        if self.W is None:
            return State(self.v, gain)
        return State(self.v, self.W + gain)


class Link(NamedTuple):
    """How A at the back of one layer, or of several, follows from A at their front: it is t A + gain."""

    t: Operator
    gain: Amplitude | None = None  # from sources

    def __call__(self, amplitude: Amplitude) -> Amplitude:
        if self.gain is None:
            return self.t * amplitude
        return self.t * amplitude + self.gain


class Swept(NamedTuple):
    """What the way backwards finds."""

    first: State  # at the first interface
    through: Link  # across all the inner layers
    growth: PerWave  # for a mode, the logarithm of that link's t, which may overflow
    backs: State  # at the back of each inner layer, on a leading axis
    links: Link  # across each
    bare_t: Complex[Array, "inner *wave"]  # of each: see `Crossing`
    carry: Operator  # the same, or None without sources
    echo: Operator


def sweep(
    channel: Any, medium: Medium, incident: Polarized | None, jumps: Jumps | None, last_jump: Field | None
) -> "Response":
    """Solve one `Channel` for any incident light, `Jumps` of each inner layer and jump at the last interface."""
    first_Y = channel.admittance(medium.eps[0])
    last_Y = channel.admittance(medium.eps[-1])
    v, mode_u = channel.last(medium.eps[-1], last_Y)
    last = State(v, None, mode_u)
    if last_jump is not None:
        last = last.before(*channel.pair(last_jump))
    elif jumps is not None:
        last = last._replace(W=channel.share(Polarized(*xp.zeros((2, *channel.waves.beta.shape), complex))))

    def backwards(thin: bool) -> Swept:
        return _backwards(channel, medium, last, jumps, thin)

    if isinstance(channel, Scalar) and channel.waves.many:
        swept = cond(channel.all_thin(medium), lambda: backwards(True), lambda: backwards(False))
    else:
        swept = backwards(False)
    amplitude = _entering(channel, first_Y, swept.first, incident)
    # The way forwards, in which each link hands A on. JAX drops whatever part of the sweep is not read.
    _, behind = scan(lambda front, link: (link(front),) * 2, amplitude, swept.links)
    return Response(channel, medium, incident, first_Y, last_Y, last, swept, amplitude, behind)


def _backwards(channel: Any, medium: Medium, last: State, jumps: Jumps | None, thin: bool) -> Swept:
    """The way backwards, from the state at the `last` interface. `thin` says that every layer is known to be so."""

    def step(carried: tuple[State, Link, PerWave], layer: tuple[Slab, Jumps | None, Face | None]) -> Any:
        back, behind, growth = carried
        front, link, crossing = _cross(channel, back, *layer, thin=thin)
        gain = None
        if link.gain is not None:
            gain = Link(grown(behind.t, growth), behind.gain)(link.gain)
        through = Link(behind.t * crossing.t, gain)
        return (front, through, growth + crossing.growth), (back, link, crossing.bare_t, crossing.carry, crossing.echo)

    unchanged = Link(jax.tree.map(xp.zeros_like, last.v) + 1, jax.tree.map(xp.zeros_like, last.W))
    start = last, unchanged, xp.zeros(channel.waves.beta.shape, complex)
    layers = medium.inner, jumps, medium.faces
    # A gradient stores only the states, and computes each step again, which is quicker than memory.
    (first, through, growth), by_layer = scan(recomputed(step, in_loop=True), start, layers, reverse=True)
    return Swept(first, through._replace(t=grown(through.t, growth)), growth, *by_layer)


def _cross(
    channel: Any, back: State, slab: Slab, jumps: Jumps | None, face: Face | None = None, thin: bool = False
) -> tuple[State, Link, Crossing]:
    """The state at a layer's front face, the link across it, and the crossing that they come from.

    As A passes a jump on its way forwards, it gains ΔU + ΔV.
    """
    if jumps is not None:
        back = back.before(*channel.pair(jumps.back))
    crossing = channel.cross(back.v, back.mode_u, slab, thin=thin, with_sources=back.W is not None)
    if slab.phase is not None:
        crossing = _with_phase(channel, crossing, slab)
    if face is not None:
        crossing = channel.over(crossing, face)
    t = crossing.whole_t
    if back.W is None:
        return State(crossing.v, None, crossing.mode_u), Link(t), crossing
    front = State(crossing.v, crossing.carry * back.W)
    gain = crossing.echo * back.W
    if jumps is not None:
        front_U, front_V = channel.pair(jumps.front)
        back_U, back_V = channel.pair(jumps.back)
        front = front.before(front_U, front_V)
        gain = gain + t * (front_U + front_V) + (back_U + back_V)
    return front, Link(t, gain), crossing


def _with_phase(channel: Any, crossing: Crossing, slab: Slab) -> Crossing:
    """The crossing with the slab's θ. The coherent layers of the stack have none, and skip the work."""

    def shifted() -> Crossing:
        assert slab.phase is not None
        return over_phase(crossing, channel.forward_part(slab.eps), slab.phase)

    return cond(anywhere(slab.phase != 0), shifted, lambda: crossing)


def _entering(channel: Any, Y: Operator, state: State, incident: Polarized | None) -> Amplitude:
    """A at a plane in the first layer, where an incident wave has the field U₀: (2Y U₀ + (Y − 1) W)/(Y u + v)."""
    if incident is None:
        drive = (Y - 1) * state.W
    elif state.W is None:
        drive = channel.drive(Y, incident)
    else:
        drive = channel.drive(Y, incident) + (Y - 1) * state.W
    return _over(Y * state.u + state.v, drive)


def _over(divisor: Operator, value: Any) -> Any:
    """divisor⁻¹·value."""
    if isinstance(divisor, Matrix):
        return divisor.inverse * value
    return divide(value, divisor)


class Response(NamedTuple):
    """The solution in one channel."""

    channel: Channel
    medium: Medium
    incident: Polarized | None
    first_Y: Operator
    last_Y: Operator
    last: State  # just before the last interface
    swept: Swept
    amplitude: Amplitude  # A at the first interface
    behind: Amplitude  # A at the back of each inner layer, on a leading axis

    @property
    def denominator(self) -> PerWave:
        """det(Yu + v) in the first layer."""
        first = self.swept.first
        return self.channel.denominator(self.first_Y, first.v, first.mode_u)  # pyright: ignore[reportArgumentType]

    def smooth_factors(self) -> Complex[Array, "factor *wave"]:
        """Factors whose product has the poles of the response, and is smooth elsewhere even across opaque layers."""
        at_ends: list[Any] = [inverse(self.denominator)]
        if isinstance(self.channel, Scalar):
            at_ends.append(self.last.u)
        return xp.concatenate([self.swept.bare_t, xp.stack(at_ends)])

    def states(self) -> State:
        """Those at every interface, on a first axis."""
        return join(take(self.swept.first, None), self.swept.backs)

    def _at_interfaces(self) -> tuple[State, Amplitude]:
        return self.states(), join(self.amplitude[None], self.behind)

    def interfaces(self) -> dict[str, Complex[Array, "interface *wave"]]:
        """ψ at every interface."""

        def psi(state: State, amplitude: Amplitude) -> Field:
            return self.channel.field(*state.fields(amplitude))

        if isinstance(self.channel, Scalar):
            return psi(*self._at_interfaces())
        return side_by_side(psi, *self._at_interfaces())

    def _at_last_interface(self) -> tuple[Amplitude, Amplitude]:
        return self.last.fields(self.swept.through(self.amplitude))

    def at_ends(self) -> tuple[Field, Field]:
        """ψ at the first interface, and at the last."""
        first = self.swept.first.fields(self.amplitude)
        return self.channel.field(*first), self.channel.field(*self._at_last_interface())

    def transmitted(self) -> list[tuple[PerWave, Field]]:
        """kz of each wave that travels into a linear last layer, and its ψ at the last interface."""
        return self.channel.free_waves(self.medium.eps[-1], self.channel.field(*self._at_last_interface()))

    def leaving(self, bound: Field | None) -> Polarized:
        """The `Leaving` reflected light, and the transmitted light less what is `bound` to a source."""
        channel: Any = self.channel
        U, V = self._at_last_interface()
        if bound is not None:
            bound_U, bound_V = channel.pair(bound)
            U = U - bound_U
            V = V - bound_V
        return self._reflected().map(lambda *both: both, channel.leaving(self.last_Y, U, V))

    def _reflected(self) -> Polarized:
        """The reflected field is U = r U₀ − W/(uY + v), with r = 2uY/(uY + v) − 1."""
        channel: Any = self.channel
        Y = self.first_Y
        first = self.swept.first
        denominator = first.u * Y + first.v
        if self.incident is None:
            return channel.leaving(Y, -_over(denominator, first.W))
        r = _over(denominator, first.u * (Y + Y)) - 1
        amplitudes = channel.reflected(self.medium.eps[0], r, self.incident)
        if first.W is not None:
            from_sources = channel.leaving(Y, -_over(denominator, first.W))
            amplitudes = amplitudes.map(lambda amplitude, wave: amplitude + wave.amplitude, from_sources)
        return amplitudes.map(Leaving.of)

    def at(self, cut: Cut, before: Jumps | None, behind: Jumps | None) -> Field:
        """ψ at a cut, given the jumps that stand for the sources on each side of it.

        The cut is one more interface of the sweep, so this is stable at any q.
        """
        states, amplitudes = self._at_interfaces()
        last_layer = len(amplitudes)
        back = jax.tree.map(lambda array: pick(array, xp.minimum(cut.layer, last_layer - 1)), states)
        if back.W is not None:  # the jumps behind a cut in the last layer stand for all of its source
            back = back._replace(W=xp.where(cut.layer == last_layer, 0, back.W))
        here, _, _ = _cross(self.channel, back, cut.behind, behind)
        _, link, _ = _cross(self.channel, here, cut.before, before)
        handed_on = link(pick(amplitudes, xp.maximum(cut.layer - 1, 0)))
        in_first_layer = _entering(self.channel, self.first_Y, here, self._incident_at(cut))
        return self.channel.field(*here.fields(xp.where(cut.layer == 0, in_first_layer, handed_on)))

    def _incident_at(self, cut: Cut) -> Polarized | None:
        """The incident amplitudes at a cut in the first layer."""
        if self.incident is None:
            return None
        way_to_go = Slab(principal(self.medium.eps[0]), cut.behind.thickness)
        (phase,) = Scalar(Polarized(s=True), self.channel.waves).phases(way_to_go)
        earlier = expi(-phase.real)
        return self.incident.map(lambda amplitude: amplitude * earlier)
