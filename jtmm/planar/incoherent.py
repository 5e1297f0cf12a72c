"""Stacks with thick layers, across which intensities add and amplitudes do not: the light between their `groups`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float

from jtmm.model.light import Polarized, S
from jtmm.numerics.arrays import Array, set_at, xp
from jtmm.numerics.batches import pick, take
from jtmm.numerics.control import scan, side_by_side
from jtmm.numerics.elementary import abs2, expi, inverse, real_sqrt
from jtmm.numerics.matrices import Matrix, eliminated
from jtmm.planar.groups import Group, Planes, by_polarization, coherency, groups, scaling
from jtmm.planar.medium import Cut, Medium, Slab, lost_in_face, principal
from jtmm.planar.scalar import Scalar, scalar_channels
from jtmm.planar.sweep import Channel
from jtmm.planar.waves import ROOT_IMPEDANCE, PerWave, RealPerWave

_SLACK = 1e-6

Coherency = Float[Array, "coherency *wave"]
ByThickLayer = Float[Array, "thick polarization *wave"]


class Balance(NamedTuple):
    """Where the incident flux goes, by outgoing polarisation."""

    R: Polarized
    T: Polarized
    A: Polarized
    past_face: Polarized  # T, less what a rough face of the last layer absorbs
    meaningless: Bool[Array, "*wave"]  # a thick layer has no phase to average over, has gain, or lases
    coherencies: tuple[Coherency, Coherency]  # of the reflected and the transmitted (Es, Ep), scaled to its flux
    reflection: Float[Array, "coherency coherency *wave"]  # from the incident coherency of (Es, Ep) to the reflected


class _Trips(NamedTuple):
    """The round trips through the thick layer behind one group."""

    across: Matrix  # one way
    returns: Matrix  # what comes back to the group, from what leaves it
    repeated: Matrix  # all that leaves it, from what leaves it for the first time


class _Passes(NamedTuple):
    """The groups, and the coherency that arrives at each, in units of the incident flux."""

    ahead: Group  # lit from the front
    back: Group  # lit from behind
    forward: Float[Array, "group coherency *wave"]
    backward: Float[Array, "group coherency *wave"]
    R: Matrix  # of the whole stack
    trips: Any  # the `_Trips` of each group, on a first axis
    phases: Complex[Array, "thick polarization *wave"]  # across each thick layer
    pivots: Float[Array, "group coherency *wave"]  # of the sum over round trips, which diverges if one is negative

    def both(self, ahead: Any, back: Any) -> Float[Array, "group row *wave"]:
        """For each group, the sum of what it does to the light from the front and to that from behind."""
        from_front = (ahead.entries * self.forward[:, None]).sum(2)
        return from_front + (back.entries * self.backward[:, None]).sum(2)

    @property
    def at_fronts(self) -> Float[Array, "group polarization *wave"]:
        """The net flux into each thick layer, and then into the last layer."""
        return self.both(self.ahead.passed, -self.back.taken)

    @property
    def at_backs(self) -> ByThickLayer:
        """The net flux out of each thick layer."""
        return self.both(self.ahead.taken, -self.back.passed)[1:]


class _Stack(NamedTuple):
    """A medium with thick layers, and one channel of the light in it."""

    medium: Medium
    thick: np.ndarray  # their numbers in the medium
    channel: Channel
    jones: Polarized

    @staticmethod
    def of(medium: Medium, numbers: tuple[int, ...], channel: Channel, jones: Polarized) -> "_Stack":
        return _Stack(medium, medium.place_of(numbers), channel, jones)

    @property
    def scalars(self) -> list[Scalar]:
        return scalar_channels(self.channel.waves, self.channel.polarizations)

    def U_per_E(self, end: int) -> Complex[Array, "polarization *wave"]:
        """In a half-space it is 1 for s, and n for p."""
        ones = xp.ones(self.channel.waves.beta.shape, complex)
        both = Polarized(s=ones, p=ones * xp.sqrt(self.medium.eps[end, -1]))
        return xp.stack(both.only(self.channel.polarizations).parts)

    def to_amplitudes(self, end: int) -> Matrix:
        """From the coherency of U in a half-space to that of (Es, Ep), scaled to its flux."""
        Y = xp.stack([scalar.admittance(principal(self.medium.eps[end])) for scalar in self.scalars])
        n = self.U_per_E(end)
        return scaling(real_sqrt(Y.real) / ROOT_IMPEDANCE * xp.abs(n) / n)

    @property
    def incident(self) -> Coherency:
        amplitudes = self.channel.share(self.jones)
        return coherency(amplitudes * self.U_per_E(0))

    def in_thick_layers(self, function: Callable[[Scalar, Slab], PerWave]) -> Array:
        """A function of one polarisation in one layer, shaped (thick layer, polarisation, *wave)."""

        def in_layer(eps: Array, thickness: Array) -> Array:
            return xp.stack([function(scalar, Slab(principal(eps), thickness)) for scalar in self.scalars])

        return side_by_side(in_layer, self.medium.eps[self.thick], self.medium.thickness[self.thick])

    @property
    def admittances(self) -> Array:
        """Those of the thick layers."""
        return self.in_thick_layers(lambda scalar, slab: scalar.admittance(slab.eps))


def _passes(stack: _Stack, planes: Planes | None = None) -> _Passes:
    """Sum the passes through the thick layers, from the last one to the first, and then hand the light on."""
    ahead, back = groups(stack.medium, stack.thick, stack.channel, planes)
    phases = stack.in_thick_layers(lambda scalar, slab: scalar.phases(slab)[0])
    factors = expi(phases - phases[:, :1].real)  # only the phase that s and p have in common is averaged out
    across = side_by_side(scaling, xp.concatenate([factors, xp.zeros_like(factors[:1])]))  # nothing crosses the last

    def backwards(echo: Matrix, row: tuple[Group, Group, Matrix]) -> tuple[Matrix, tuple[_Trips, Array]]:
        """`echo` gives what returns to the far side of the medium behind a group, from what arrives there."""
        ahead, back, across = row
        returns = across * echo * across
        repeated, pivots = eliminated(1 - back.R * returns)
        return ahead.R + back.T * returns * (repeated * ahead.T), (_Trips(across, returns, repeated), pivots)

    def forwards(arriving: Coherency, row: tuple[Matrix, _Trips]) -> tuple[Coherency, tuple[Coherency, ...]]:
        through, trips = row
        leaving = trips.repeated * (through * arriving)
        return trips.across * leaving, (arriving, trips.returns * leaving)

    no_echo = Matrix(xp.zeros_like(across.entries[0]))
    R, (trips, pivots) = scan(backwards, no_echo, (ahead, back, across), reverse=True)
    first_Y = Scalar(S, stack.channel.waves).admittance(principal(stack.medium.eps[0]))
    of_unit_flux = stack.incident * ROOT_IMPEDANCE**2 * inverse(first_Y.real + 0j).real
    _, (forward, backward) = scan(forwards, of_unit_flux, (ahead.T, trips))
    return _Passes(ahead, back, forward, backward, R, trips, phases, pivots)


def _is_meaningless(stack: _Stack, passes: _Passes) -> Bool[Array, "*wave"]:
    """See `Balance`."""
    q2 = stack.in_thick_layers(lambda scalar, slab: scalar.coefficients(slab.eps)[1])
    entering = (passes.ahead.T.entries * passes.forward[:, None]).sum(2)[:-1, : len(stack.scalars)]
    tunnelled = abs2(stack.admittances) * entering / ROOT_IMPEDANCE**2 * xp.exp(-2 * passes.phases.imag)
    tunnels = ((q2.real < 0) & (tunnelled > _SLACK)).any((0, 1))
    creates_light = ((passes.at_fronts[:-1] - passes.at_backs).sum(1) < -_SLACK).any(0)
    has_gain = (side_by_side(principal, stack.medium.eps[stack.thick]).imag < 0).any((0, 1))
    lases = (passes.pivots[:-1] < -_SLACK).any((0, 1))
    return tunnels | creates_light | has_gain | lases


def balance(medium: Medium, numbers: tuple[int, ...], channel: Channel, jones: Polarized) -> Balance:
    """The powers of plane waves in one channel, if the stack's inner layers of these `numbers` are incoherent."""
    stack = _Stack.of(medium, numbers, channel, jones)
    scalars = stack.scalars
    passes = _passes(stack)
    at_fronts = passes.at_fronts
    in_groups = passes.both(passes.ahead.lost, passes.back.lost).sum(0).reshape(-1, *at_fronts.shape[1:])
    # A thick layer absorbs what flows in at its front and not out at its back.
    lost = set_at(in_groups, stack.thick, at_fronts[:-1] - passes.at_backs)

    entering = at_fronts[-1]
    if medium.last_face is not None:
        entering = entering + lost_in_face(lost[1:-1][medium.last_face])

    reflection = scaling(1 / stack.U_per_E(0)) * passes.R
    reflected = reflection * stack.incident
    transmitted = stack.to_amplitudes(-1) * (take(passes.ahead.T, -1) * passes.forward[-1])
    return Balance(
        R=by_polarization(scalars, reflected[: len(scalars)]),
        T=by_polarization(scalars, entering),
        A=by_polarization(scalars, medium.of_layers(lost[1:-1]).swapaxes(0, 1)),
        past_face=by_polarization(scalars, at_fronts[-1]),
        meaningless=_is_meaningless(stack, passes),
        coherencies=(reflected, transmitted),
        reflection=(reflection * scaling(stack.U_per_E(0))).entries,
    )


class Emitted(NamedTuple):
    """What the dipoles in each group send out of it. The fluxes are in the units of their work."""

    backward: Float[Array, "*group coherency emitter wave"]  # of U
    forward: Float[Array, "*group coherency emitter wave"]
    backward_flux: Float[Array, "*group polarization emitter wave"]
    forward_flux: Float[Array, "*group polarization emitter wave"]


class Spread(NamedTuple):
    """Where that light goes, in the same units."""

    reflected: Float[Array, "coherency emitter wave"]  # as in `Balance`
    transmitted: Float[Array, "coherency emitter wave"]
    entering: Float[Array, "polarization emitter wave"]  # the last layer
    lost: Float[Array, "layer polarization emitter wave"]  # in each slab, once it has left its own group


def spread(
    medium: Medium,
    numbers: tuple[int, ...],
    channel: Channel,
    emitted: Emitted,
) -> Spread:
    """The light of dipoles in one channel, if the stack's inner layers of these `numbers`, if any, are incoherent."""
    stack = _Stack.of(medium, numbers, channel, Polarized(*xp.zeros((2, *channel.waves.beta.shape), complex)))
    units = ROOT_IMPEDANCE**2
    reflected = emitted.backward[0]
    transmitted = emitted.forward[-1]
    entering = emitted.forward_flux[-1]
    lost = xp.zeros((len(medium.thickness), *entering.shape))
    if numbers:
        passes = _passes_of_emitted(_passes(stack), emitted)
        reflected = reflected + take(passes.back.T, 0) * passes.backward[0]
        transmitted = transmitted + take(passes.ahead.T, -1) * passes.forward[-1]
        at_fronts = units * passes.at_fronts + emitted.forward_flux
        entering = at_fronts[-1]
        lost = units * passes.both(passes.ahead.lost, passes.back.lost).sum(0).reshape(lost.shape)
        at_backs = units * passes.at_backs - emitted.backward_flux[1:]
        lost = set_at(lost, stack.thick, at_fronts[:-1] - at_backs)
    reflected = units * (stack.to_amplitudes(0) * reflected)
    transmitted = units * (stack.to_amplitudes(-1) * transmitted)
    return Spread(reflected, transmitted, entering, lost)


def _passes_of_emitted(dark: _Passes, emitted: Emitted) -> Any:
    """The `_Passes` with the light that arrives at each group from dipoles, and with an axis for their emitters."""
    ahead, back, trips = jax.tree.map(lambda array: array[..., None, :], (dark.ahead, dark.back, dark.trips))

    def backwards(glow: Array, row: tuple[Group, _Trips, Emitted]) -> tuple[Array, tuple[Array, Array]]:
        """`glow` is what the dipoles of all later groups send back into the thick layer behind this group."""
        back, trips, emitted = row
        from_behind = trips.across * glow
        fed = trips.repeated * (back.R * from_behind + emitted.forward)
        return back.T * (trips.returns * fed + from_behind) + emitted.backward, (fed, from_behind)

    def forwards(arriving: Array, row: tuple[Matrix, _Trips, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        through, trips, fed, from_behind = row
        leaving = trips.repeated * (through * arriving) + fed
        return trips.across * leaving, (arriving, trips.returns * leaving + from_behind)

    nothing = xp.zeros_like(emitted.forward[0])
    _, (fed, from_behind) = scan(backwards, nothing, (back, trips, emitted), reverse=True)
    _, (forward, backward) = scan(forwards, nothing, (ahead.T, trips, fed, from_behind))
    return dark._replace(ahead=ahead, back=back, forward=forward, backward=backward)


def flux_at(
    medium: Medium, numbers: tuple[int, ...], channel: Channel, jones: Polarized, z: Array, direction: str
) -> tuple[Polarized, Array]:
    """The flux at a row of depths, over the incident one, and whether it is meaningless as in `Balance`."""
    stack = _Stack.of(medium, numbers, channel, jones)
    cuts = side_by_side(medium.cut, z)
    passes = _passes(stack, Planes(cuts, direction))
    thick = _ThickLayers.of(stack, passes)
    in_thick_layers = side_by_side(lambda cut: thick.flux_at(stack, cut, direction), cuts)
    in_groups = passes.both(passes.ahead.flux, passes.back.flux).sum(0)
    flux = in_groups.reshape(in_thick_layers.shape) + in_thick_layers
    if direction == "backward":
        flux = -flux
    return by_polarization(stack.scalars, flux.swapaxes(0, 1)), _is_meaningless(stack, passes)


class _ThickLayers(NamedTuple):
    """The fluxes in the thick layers."""

    forward: ByThickLayer  # of the forward light, where it leaves the front face
    backward: ByThickLayer  # of the backward light, where it leaves the back face
    loss: ByThickLayer  # the exponent of either's decay across the layer
    at_front: ByThickLayer  # the net flux
    at_back: ByThickLayer

    @staticmethod
    def of(stack: _Stack, passes: _Passes) -> "_ThickLayers":
        flux_per_square = stack.admittances.real / ROOT_IMPEDANCE**2
        squares = slice(len(stack.scalars))  # of a coherency
        return _ThickLayers(
            forward=flux_per_square * passes.both(passes.ahead.T, passes.back.R)[:-1, squares],
            backward=flux_per_square * passes.both(passes.ahead.R, passes.back.T)[1:, squares],
            loss=2 * passes.phases.imag,
            at_front=passes.at_fronts[:-1],
            at_back=passes.at_backs,
        )

    def flux_at(self, stack: _Stack, cut: Cut, direction: str) -> Float[Array, "polarization *wave"]:
        """That along +z, or 0 at a cut in no thick layer. Each direction decays by Beer and Lambert's law."""
        is_in = cut.layer == stack.thick.reshape(-1, *(1,) * cut.layer.ndim)
        within = is_in.any(0)
        which = is_in.argmax(0)
        forward, backward, loss, at_front, at_back = (pick(by_layer, which) for by_layer in self)
        thickness = xp.maximum(pick(stack.medium.thickness[stack.thick], which), 1e-30)
        before = within * cut.before.thickness
        behind = within * cut.behind.thickness
        forward_here = forward * xp.exp(-loss * before / thickness)
        backward_here = backward * xp.exp(-loss * behind / thickness)
        if direction == "forward":
            return within * forward_here
        if direction == "backward":
            return within * -backward_here
        # In an absorber, a wave and its own reflection carry a little flux together. That is kept within a wavelength
        # of each face, so that the flux is continuous there.
        reach = xp.minimum(2 * np.pi / stack.channel.waves.k0, thickness)
        joint_at_front = at_front - (forward - backward * xp.exp(-loss))
        joint_at_back = at_back - (forward * xp.exp(-loss) - backward)
        joint = _nearness(before / reach) * joint_at_front + _nearness(behind / reach) * joint_at_back
        return within * (forward_here - backward_here + joint)


def _nearness(distance: RealPerWave) -> RealPerWave:
    """It falls smoothly from 1 at a distance of 0, to 0 at a distance of 1."""
    return (1 - xp.minimum(distance, 1) ** 2) ** 2
