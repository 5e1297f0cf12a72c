"""Bounds on the error of a grid that a second grid may fail to show.

Two grids can agree on a wrong answer: an echo can land on a multiple of both periods, and a narrow resonance can fall
between the samples of both. `echoes_in` finds such light along each uniform axis. Here it is weighed with the spectrum,
and the bounds add over the axes and the channels. `doubts` adds the error of the weights at critical angles.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Complex, Float

from jtmm.numerics.arrays import Array, set_at, stop_gradient, xp
from jtmm.numerics.elementary import abs2, magnitude, summed
from jtmm.planar.medium import Cut, Slab
from jtmm.planar.sweep import Response
from jtmm.planar.waves import Number, PerWave, RealPerWave
from jtmm.sampling.doubts import field_doubt, flux_doubt
from jtmm.sampling.echoes import MOST_PHASE, Echoes
from jtmm.sampling.spectrum import Spectrum

_RESONANT = 100
"""A mode that is too sharp for the grid can outweigh the rest of a pump, so its leak counts this many times."""

_BRIGHT = 0.1  # of the largest amplitude in a spectrum
_MOST_IN_A_SAMPLE = 0.3  # of a pump's power
_TINY = np.finfo(float).tiny


def shortfalls(spectrum: Spectrum, all_echoes: Sequence[Echoes], *, placed: bool) -> Float[Array, " axis"]:
    """For each axis, a factor by which the samples are known to be too few. A profile may have to be `placed` too."""
    factors = xp.zeros(len(spectrum.axes))
    is_bright = spectrum.size > _BRIGHT * spectrum.size.max()
    for echo in all_echoes:
        turns = echo.walk
        if placed:
            turns = xp.maximum(turns, echo.axis.spread)
        factor = xp.where(is_bright, turns, 0).max() / MOST_PHASE
        factors = set_at(factors, echo.place, xp.maximum(factors[echo.place], factor))
    return factors


def linear_bound(
    spectrum: Spectrum, all_echoes: Sequence[Echoes], amplitudes: PerWave, most: RealPerWave | None = None
) -> Number:
    """The error that may hide in the mean of |amplitudes|², which are at `most` the incident ones by default.

    A pole between the samples takes from that mean at most 4π times its residue.
    """
    shares = _shares_of_power(spectrum.size)
    amplitudes = stop_gradient(amplitudes)
    bounds = [flux_doubt(spectrum, all_echoes, abs2(amplitudes))]
    for echo in all_echoes:
        if most is None:
            flux = _incident_flux(echo.response)
        else:
            flux = stop_gradient(most**2)
        by_poles = 4 * np.pi * xp.sqrt(flux) * echo.missed(amplitudes)
        by_walk_off = flux * echo.walk_leak
        bounds.append(echo.axis.watched * (shares * (by_poles + by_walk_off)).sum())
    return summed(bounds)


def pump_bound(spectrum: Spectrum, all_echoes: Sequence[Echoes]) -> Number:
    """The relative error of the generated power that may hide in the sampling of one pump."""
    bounds = []
    for echo in all_echoes:
        size = spectrum.size * _incident_flux(echo.response).any()
        is_misplaced = echo.axis.spread > MOST_PHASE
        by_walk_off = (size * (echo.walk_leak + is_misplaced)).sum() / (size.sum() + _TINY)
        by_poles = _RESONANT * (size * echo.pole_leak).sum() / (size.max(echo.place).sum() + _TINY)
        # A beam much wider than its partner may lie on a sample or two, and then both grids miss it.
        other_places = tuple(place for place in range(-size.ndim, 0) if place != echo.place)
        is_narrow = _shares_of_power(size).sum(other_places).max() > _MOST_IN_A_SAMPLE
        bounds.append(echo.axis.watched * (by_walk_off + by_poles + is_narrow))
        if echo.place == -1:
            bounds.append(field_doubt(spectrum, echo, size))
    return summed(bounds)


def generated_bound(spectrum: Spectrum, all_echoes: Sequence[Echoes], inherited: Number, flux: Array) -> Array:
    """The error that may hide in the total of a generated flux, if the pumps bring the relative error `inherited`."""
    leak = inherited
    for echo in all_echoes:
        leak = leak + echo.axis.watched * (echo.walk_leak + _RESONANT * echo.pole_leak)
    with_positive_weights = spectrum._replace(edge=xp.abs(spectrum.edge), branches=1.0)
    size = xp.abs(stop_gradient(flux * abs2(spectrum.envelope)))
    return xp.abs(with_positive_weights.total(size * leak)) + flux_doubt(spectrum, all_echoes, flux)


def rows_bound(spectrum: Spectrum, flux: Array, whole: Number) -> Array:
    """The error that may hide in the total of a flux over a few rows, whose two grids can cross by chance.

    `whole` is the total of all the light.
    """
    if len(spectrum.axes) < 2:
        return xp.zeros(())
    y = spectrum.axes[-2]
    if y.gaussians is None:
        return xp.zeros(())
    in_rows = 2 * np.pi * spectrum.summed(stop_gradient(flux * abs2(spectrum.envelope)), "tx")
    in_rows = in_rows.reshape(*in_rows.shape[: -len(spectrum.axes)], len(y.k))
    return stop_gradient(y.watched * y.gaussians.unresolved(in_rows, whole))


def field_bound(
    spectrum: Spectrum,
    all_echoes: Sequence[Echoes],
    inherited: Number,
    cut: Cut,
    amplitudes: Complex[Array, "component ..."],
    *,
    placed: bool,
) -> Float[Array, " component"]:
    """The part of Σ|amplitudes| at a cut that the grid may get wrong.

    If the place along the stack matters, the light must also be `placed` within the period.
    """
    sizes = magnitude(amplitudes)
    wrong = sizes * inherited
    for echo in all_echoes:
        leak = echo.walk_leak
        if placed:
            leak = leak + (_turn_at(cut, spectrum, echo) > MOST_PHASE)
        wrong = wrong + echo.axis.watched * (sizes * leak + 2 * np.pi * echo.missed(amplitudes))
    return wrong.reshape(len(wrong), -1).sum(1)


def _turn_at(cut: Cut, spectrum: Spectrum, echo: Echoes) -> RealPerWave:
    """Radians per step at a cut: from the profile's place, from one way through the stack, and from the cut's layer."""
    in_first_layer = cut.layer == 0
    from_face: Slab = jax.tree.map(
        lambda behind, before: xp.where(in_first_layer, behind, before), cut.behind, cut.before
    )
    phases = stop_gradient(echo.response.channel.phases(from_face))
    return echo.axis.spread + spectrum.turn(xp.abs(phases.real), echo.place).max(0) + echo.walk / 2


def _incident_flux(response: Response) -> Array:
    """The incident flux of each plane wave in this channel."""
    assert response.incident is not None
    amplitudes = response.incident.only(response.channel.polarizations).parts
    return stop_gradient(summed(abs2(amplitude) for amplitude in amplitudes))


def _shares_of_power(sizes: RealPerWave) -> RealPerWave:
    powers = sizes**2
    return powers / xp.maximum(powers.sum(), _TINY)
