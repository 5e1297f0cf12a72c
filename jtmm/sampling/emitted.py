"""The powers of a row of emitters in one stack, as integrals over their plane waves. In units of a vacuum's,

    total = 3/2π ∬ Im(p*·E) β dβ dφ,        any flux = 3/2π ∬ Re(Ex hy* − Ey hx*) β dβ dφ

Each function here takes the `Sample`, and gives a `Reading` whose values have the emitters on their last axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jtmm.materials.base import with_elements
from jtmm.model.arrays import Coupling
from jtmm.model.emitters import PAST_INDICES, Emitters, Surroundings
from jtmm.model.light import Polarized
from jtmm.numerics.adaptive import Integral, integrated
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.control import for_each
from jtmm.planar import emission
from jtmm.planar.azimuth import as_met_by, in_own_frame, rotated
from jtmm.planar.dipoles import Moments, hosts_of
from jtmm.planar.groups import coherency
from jtmm.planar.medium import Medium
from jtmm.planar.slabs import medium_of
from jtmm.planar.unbounded import cut_offs, unbounded_work
from jtmm.planar.waves import Number, Waves
from jtmm.sampling.estimate import FLOOR
from jtmm.sampling.paths import Path
from jtmm.sampling.rays import unit_jones

_MARGIN = 4  # by which the estimate of an integral's error stays within rtol
_SLOPE_RTOL = 1e-2
_EXACT_AZIMUTHS = 5  # for a dipole and an analyser, in a stack that has no direction in its plane
_FIRST_AZIMUTHS = 8
_MOST_AZIMUTHS = 512
_DAMPING = 1e-4  # of rtol: see `emission`
_FINDER_NOISE = 1e-7  # of its size, which is what rounding leaves beside a pole without loss
_LOSSLESS = 2.0**-28  # the width of a panel at which a pole that is still not resolved is left to the fluxes

Azimuth = tuple[Array, Array] | None
"""Its cosine and sine, or None for the mean over all azimuths in closed form."""


class Effort(NamedTuple):
    """What a compiled program has room for. NumPy takes what it needs."""

    panels: int
    azimuths: int


class Kind(NamedTuple):
    """What a compiled program is specialised for."""

    is_magnetic: bool
    thick: tuple[int, ...]  # the incoherent layers
    effort: Effort


class Reading(NamedTuple):
    """Some values, what their errors are measured against, and the emitters for which they miss `rtol`."""

    values: Float[Array, "..."]  # (*value, emitter)
    scales: Float[Array, "..."]
    is_wrong: Bool[Array, "..."]


class Sample(NamedTuple):
    """One stack at one wavelength, and a row of emitters in it. It holds arrays alone."""

    medium: Medium
    surroundings: Surroundings
    emitters: Emitters

    @staticmethod
    def of(surroundings: Surroundings, emitters: Emitters) -> "Sample":
        medium = medium_of(surroundings.thickness, surroundings.eps, surroundings.interfaces)
        return Sample(medium, surroundings, emitters)

    def scene(self, kind: Kind, beta: Array, azimuth: Azimuth) -> emission.Scene:
        """The dipoles, as a row of plane waves meets them."""
        waves = Waves(2 * np.pi / self.surroundings.wavelength, beta, azimuth=azimuth)
        medium = as_met_by(self.medium, waves)
        hosts = hosts_of(medium, self.emitters.z, self.emitters.host_absorbs)
        directions = self.emitters.directions.transpose(2, 1, 0)[..., None]
        shares = self.emitters.shares.T[..., None]
        if azimuth is None:
            directions, shares = _mean_over_azimuths(directions, shares)
        moments = Moments(in_own_frame(dict(zip("xyz", directions, strict=True)), waves), shares, kind.is_magnetic)
        return emission.Scene(medium, kind.thick, waves._replace(azimuth=None), hosts, moments)

    def in_host(self, kind: Kind) -> Float[Array, " emitter"]:
        """The work of each emitter in its host alone. It is 1 where that absorbs."""
        absorbs = self.emitters.host_absorbs
        eps = hosts_of(self.medium, self.emitters.z, absorbs).local[..., 0]
        vacuum = with_elements(np.ones((1, 1)), len(eps), axis=0)
        directions = self.emitters.directions.transpose(2, 1, 0)
        by_dipole = unbounded_work(xp.where(absorbs, vacuum, eps), directions, is_magnetic=kind.is_magnetic)
        return (self.emitters.shares.T * by_dipole).sum(0)

    @property
    def guided_up_to(self) -> Number:
        return self.emitters.guided_up_to.max()

    def damping_at(self, beta: Array) -> Float[Array, "emitter node"]:
        """That of `emission`. In the near field it would take more than any mode does, so it ends with the indices."""
        surroundings = self.surroundings
        is_damped = (beta < PAST_INDICES * surroundings.largest_index) & ~self.emitters.host_absorbs[:, None]
        return stop_gradient(is_damped * xp.clip(_DAMPING * surroundings.rtol, 1e-12, 1e-8) / (1 + beta**2))

    def within_reach(self, values: Array, beta: Array) -> Array:
        """Where the near field reaches no loss, a power is only rounding errors, which grow as β³. Its slope stays."""
        slopes = xp.where(beta.real <= self.emitters.felt_up_to[:, None], values - stop_gradient(values), 0)
        reach = xp.maximum(self.emitters.coupled_up_to, self.guided_up_to)
        return xp.where(beta.real <= reach[:, None], values, slopes)


def _mean_over_azimuths(directions: Array, shares: Array) -> tuple[Array, Array]:
    """Two dipoles that give that mean, if s and p stay apart. The first drives each with half of what is level."""
    vertical = (shares * (directions[2] * directions[2].conj()).real).sum(0)
    level = (shares.sum(0) - vertical) / 2
    return xp.array([[1, 0], [1, 0], [0, 1]], complex)[..., None, None], xp.stack([level, vertical])


def band(sample: Sample, kind: Kind, low: Number, high: Number) -> Reading:
    """The work on s and on p between two β, and then the work in the host alone.

    p*·E is analytic, so the path passes under the modes that have no loss.
    """
    in_host = sample.in_host(kind)

    def scales_of(values: Array) -> Array:
        whole = xp.maximum(xp.abs(values[:2].sum(0)), 1e-2 * FLOOR * stop_gradient(in_host))
        return xp.maximum(xp.abs(values[:2]), FLOOR * whole)

    def integrand(x: Array, parameters: tuple[Sample, Path, Azimuth]) -> Array:
        sample, path, azimuth = parameters
        slope = sample.surroundings.slope
        if sample.medium.coupling is Coupling.LAST:  # its waves are told apart on the real axis
            slope = xp.minimum(slope, 0.01)
        beta, speed = path.below(x, slope)
        is_quick = azimuth is None and len(sample.emitters.z) >= len(sample.medium.thickness)  # it costs more per slab
        work = 3 * emission.work(sample.scene(kind, beta, azimuth), is_quick=is_quick) * (beta * speed)
        return xp.concatenate([sample.within_reach(work.imag, beta), _pole_finder(work, x < 1)])

    def tolerance(values: Array) -> Array:
        scales = scales_of(values)
        return _tolerances(sample, scales, values[2:], scales.max(0))

    def at(azimuth: Azimuth) -> Reading:
        end = xp.maximum(sample.emitters.felt_up_to.max(), sample.guided_up_to)
        top = xp.maximum(xp.minimum(high, end), low)
        path = Path(xp.stack([low, xp.clip(sample.guided_up_to, low, top), top]), sample.surroundings.largest_index)
        integral = Integral(
            integrand, tolerance, lambda values: _for_slopes(scales_of(values)), np.zeros((1, 1)), path.segments
        )
        values, is_wrong = integrated(integral, (sample, path, azimuth), kind.effort.panels)
        return Reading(values[:2], values[:2], is_wrong.any(0))

    reading = _over_azimuths(sample, kind, at, scales_of)
    return reading._replace(
        values=xp.concatenate([reading.values, in_host[None]]),
        scales=xp.concatenate([reading.scales, stop_gradient(in_host[None])]),
    )


def _pole_finder(work: Array, where: Array) -> Float[Array, "2 emitter node"]:
    """Re(p*·E), and a bound on its size. Beside a pole it falls as 1/distance, and a power as the square."""
    work = stop_gradient(work.sum(0) * where)
    return xp.stack([work.real, xp.sqrt(1 + work.real**2 + work.imag**2) * where])


def _tolerances(sample: Sample, scales: Array, of_finder: Array, least_pole: Array) -> Array:
    """Those of some values, and then those of the `_pole_finder`, which has to see a mode with `rtol` of so much."""
    rtol = stop_gradient(sample.surroundings.rtol) / _MARGIN
    for_poles = xp.maximum(rtol * least_pole, _FINDER_NOISE * of_finder[1])
    return xp.concatenate([rtol * scales, xp.stack([for_poles, xp.full(for_poles.shape, np.inf)])])


def _for_slopes(scales: Array) -> Array:
    """The same for their slopes. The `_pole_finder` has none."""
    return xp.concatenate([_SLOPE_RTOL * scales, xp.full((2, scales.shape[-1]), np.inf)])


def fluxes(sample: Sample, kind: Kind, with_losses: bool) -> Reading:
    """Each wave's own s and p of the reflected and the transmitted power, and `with_losses` of each inner layer's."""

    def read(flows: emission.Flows, _: Azimuth) -> Array:
        rows = [flows.reflected[:2], flows.entering]
        if with_losses:
            rows.append(flows.absorbed.reshape(-1, *flows.entering.shape[1:]))
        return xp.concatenate(rows)

    surroundings = sample.surroundings
    reaches_far = surroundings.end_absorbs | (sample.medium.last_face is not None) | with_losses
    top = xp.where(reaches_far, sample.emitters.felt_up_to.max(), np.inf)
    rows = 4 + 2 * with_losses * surroundings.thickness.shape[-1]
    return _on_real_axis(sample, kind, _Flux(read, rows, is_analysed=False), top, reaches_far)


def detected(
    sample: Sample, kind: Kind, aperture: Number, analyzer: Polarized | None, side: int, view: Polarized
) -> Reading:
    """The power on one side up to β = `aperture`, in a view and behind any analyser, and then all of that power."""
    is_analysed = analyzer is not None or len(view.parts) < 2

    def read(flows: emission.Flows, azimuth: Azimuth) -> Array:
        leaving = (flows.reflected, flows.transmitted)[side]
        whole = leaving[:2].sum(0)
        if sample.medium.coupling is Coupling.LAST and side == 1:
            whole = flows.past_face.sum(0)
        if not is_analysed:
            return whole[None]
        return xp.stack([_behind_analyzer(leaving, azimuth, side, analyzer, view), whole])

    reaches_far = sample.surroundings.end_absorbs & (side == 1)
    top = xp.minimum(aperture, xp.where(reaches_far, sample.emitters.felt_up_to.max(), np.inf))
    return _on_real_axis(sample, kind, _Flux(read, 1 + is_analysed, is_analysed), top, reaches_far)


def _behind_analyzer(leaving: Array, azimuth: Azimuth, side: int, analyzer: Polarized | None, view: Polarized) -> Array:
    """From the coherency of each wave's own Es and Ep. The analyser's are those of light along the normal."""
    assert azimuth is not None
    cosine, sine = azimuth
    jones = Polarized(*xp.ones(2, complex))
    if analyzer is not None:
        jones = unit_jones(analyzer)
    if not view.parts:
        return 0 * leaving[0]
    in_wave_frame = rotated(jones.only(view), cosine, (-1, 1)[side] * sine)
    weights = coherency(xp.stack(xp.broadcast_arrays(in_wave_frame.s, in_wave_frame.p)).reshape(2, 1, -1))
    return (np.array([1.0, 1, 2, 2])[:, None, None] * weights * leaving).sum(0)


class _Flux(NamedTuple):
    """What to read of the flows of each plane wave."""

    read: Callable[[emission.Flows, Azimuth], Array]
    rows: int  # that it gives
    is_analysed: bool  # then s and p are solved as one channel, which keeps the phase between them


def _on_real_axis(sample: Sample, kind: Kind, flux: _Flux, top: Number, reaches_far: Array) -> Reading:
    """A flux is not analytic. Its path ends at `top`, and at the last cut-off unless it `reaches_far`."""

    def scales_of(values: Array) -> Array:
        return xp.maximum(xp.abs(values), FLOOR * xp.abs(values).sum(0)) + 1e-200

    def integrand(x: Array, parameters: tuple[Sample, Path, Azimuth]) -> Array:
        sample, path, azimuth = parameters
        beta, speed = path.at(x)
        damping = sample.damping_at(beta)
        flows = emission.flows(_scene(sample, kind, beta, azimuth, flux.is_analysed), damping)
        weight = 3 * beta * speed
        powers = sample.within_reach(flux.read(flows, azimuth) * weight, beta)
        # Where nothing absorbs, a mode that does not leak takes nothing from any flux.
        may_take = xp.where(sample.surroundings.absorbs, sample.guided_up_to, path.points[-3])
        return xp.concatenate([powers, _pole_finder(flows.work * weight, beta < may_take)])

    def tolerance(values: Array) -> Array:
        scales = scales_of(values[:-2])
        return _tolerances(sample, scales, values[-2:], 10 * FLOOR * scales.sum(0))

    def at(azimuth: Azimuth) -> Reading:
        path = _between_cut_offs(sample, kind, azimuth, top, reaches_far)
        narrowest = np.array([0] * flux.rows + [_LOSSLESS] * 2)[:, None]
        integral = Integral(
            integrand, tolerance, lambda values: _for_slopes(scales_of(values[:-2])), narrowest, path.segments
        )
        values, is_wrong = integrated(integral, (sample, path, azimuth), kind.effort.panels)
        return Reading(values[:-2], values[:-2], is_wrong.any(0))

    return _over_azimuths(sample, kind, at, scales_of, is_analysed=flux.is_analysed)


def _scene(sample: Sample, kind: Kind, beta: Array, azimuth: Azimuth, is_analysed: bool) -> emission.Scene:
    if is_analysed:
        sample = sample._replace(medium=sample.medium.with_tensors())
    return sample.scene(kind, beta, azimuth)


def _between_cut_offs(sample: Sample, kind: Kind, azimuth: Azimuth, top: Number, reaches_far: Array) -> Path:
    """A flux has a root at each cut-off of a half-space or of a thick layer."""
    medium = as_met_by(sample.medium, Waves(xp.ones(()), xp.zeros(()), azimuth=azimuth))
    others = [*medium.place_of(kind.thick), -1]
    first = xp.sqrt(medium.eps[0, :1]).real
    roots = xp.sort(xp.concatenate([xp.zeros(1), first, *(cut_offs(medium.eps[slab]) for slab in others)]))
    roots = xp.minimum(roots, sample.guided_up_to)
    far = xp.stack([sample.guided_up_to, xp.maximum(sample.guided_up_to, xp.minimum(top, 1e12))])
    points = xp.concatenate([roots, xp.where(reaches_far, far, roots[-1])])
    return Path(xp.minimum(points, top), sample.surroundings.largest_index)


def _over_azimuths(
    sample: Sample,
    kind: Kind,
    at: Callable[[Azimuth], Reading],
    scales_of: Callable[[Array], Array],
    *,
    is_analysed: bool = False,
) -> Reading:
    """The mean over the azimuths, by the trapezoidal rule. Every other one gives the estimate of its error."""

    def mean(fractions: np.ndarray) -> Reading:
        readings = for_each(at, (xp.cos(2 * np.pi * fractions), xp.sin(2 * np.pi * fractions)))
        return readings._replace(is_wrong=readings.is_wrong.any(0))

    if sample.medium.coupling is Coupling.NONE:
        if is_analysed:
            values, _, is_wrong = mean(np.arange(_EXACT_AZIMUTHS) / _EXACT_AZIMUTHS)
            values = values.mean(0)
        else:
            values, _, is_wrong = at(None)
        return Reading(values, scales_of(stop_gradient(values)), is_wrong)

    count = kind.effort.azimuths
    if is_numpy():
        count = _FIRST_AZIMUTHS
    # They begin off the axes, where a crystal's waves may coincide.
    by_azimuth, _, is_wrong = mean(np.arange(count) / count + 1 / 61)
    values = by_azimuth.mean(0)
    coarse = by_azimuth[::2].mean(0)
    while True:
        scales = scales_of(stop_gradient(values))
        is_close = xp.abs(stop_gradient(values - coarse)) <= sample.surroundings.rtol * scales
        is_close = is_close.reshape(-1, is_close.shape[-1]).all(0)
        if not is_numpy() or (is_close | is_wrong).all() or count >= _MOST_AZIMUTHS:
            return Reading(values, scales, is_wrong | ~is_close)
        between, _, is_wrong_between = mean((np.arange(count) + 0.5) / count + 1 / 61)
        is_wrong = is_wrong | is_wrong_between
        coarse = values
        values = (coarse + between.mean(0)) / 2
        count *= 2


def dissipation(sample: Sample, kind: Kind, beta: Float[Array, " point"]) -> Reading:
    """The density of the work in β, shaped (polarisation, point, emitter), and then that of its real part."""

    def scales_of(values: Array) -> Array:
        floor = FLOOR * stop_gradient(sample.in_host(kind))
        whole = xp.maximum(xp.abs(values[:2].sum(0)), floor)
        # A mode without loss whose β changes with the azimuth shows only in the real part.
        return xp.stack([whole, whole, xp.maximum(xp.abs(values[2]), whole) / FLOOR])

    def at(azimuth: Azimuth) -> Reading:
        work = 3 * (emission.work(sample.scene(kind, beta, azimuth)) * beta).swapaxes(1, 2)
        values = xp.concatenate([work.imag, work.real.sum(0, keepdims=True)])
        return Reading(values, values, xp.zeros(len(sample.emitters.z), bool))

    return _over_azimuths(sample, kind, at, scales_of)


def far_field(
    sample: Sample,
    kind: Kind,
    angle: Float[Array, " point"],
    across: Float[Array, " point"],
    side: int,
    view: Polarized,
) -> Reading:
    """The power per steradian, shaped (point, emitter): 3/2π n² cos θ times the flux."""
    index = xp.sqrt(sample.medium.eps[-side, -1]).real
    along_x = xp.sin(angle) * xp.cos(across)
    along_y = xp.sin(across)
    is_normal = along_x**2 + along_y**2 == 0
    sine = xp.sqrt(xp.where(is_normal, 1, along_x**2 + along_y**2))
    azimuth = xp.where(is_normal, 1, along_x / sine), along_y / sine
    # At 90° the flux of a dipole in that half-space is infinite, and the cosine is 0.
    sine = xp.minimum(xp.where(is_normal, along_x, sine), 1 - 1e-11)
    is_analysed = len(view.parts) < 2
    flows = emission.flows(_scene(sample, kind, index * sine, azimuth, is_analysed), xp.zeros(()))
    leaving = (flows.reflected, flows.transmitted)[side]
    whole = leaving[:2].sum(0)
    flux = whole
    if is_analysed:
        flux = _behind_analyzer(leaving, azimuth, side, None, view)
    per_flux = 3 / (2 * np.pi) * index**2 * xp.sqrt(1 - sine**2)
    scales = xp.maximum(stop_gradient(whole * per_flux), FLOOR * 3 / (8 * np.pi))
    return Reading((flux * per_flux).T, scales.T, xp.zeros(len(sample.emitters.z), bool))
