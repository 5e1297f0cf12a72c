"""The axis of frequency. Each of its samples is steady light, with the same profile, angle and focus.

At oblique incidence kx moves with the frequency by far more than a beam's own width in kx. So the grid is sheared: each
frequency has its own `drift` of kx. Pairs of two pulses still land on one grid, because they share a linear drift.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jtmm.model.arrays import Dispersion, Permittivities, Problem, Pump
from jtmm.model.dispersion import STRONG_WIDTH
from jtmm.model.pulse import Pulse
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.checks import Numbers, namespace
from jtmm.numerics.elementary import expi, real_sqrt, summed
from jtmm.planar.waves import Number
from jtmm.sampling.spectrum import FADE, Axis, Grid, fade, on_axis, widening
from jtmm.sampling.table import Frequencies, eps_at, eps_on_table
from jtmm.units import LIGHT_SPEED

_BAND_END = 1 - FADE  # the part of its band at which a pulse's spectrum starts to fade
_EARLIEST_BAND_END = 0.85
_MOST_OF_A_TABLE = 0.6
_BRIGHTER = 3  # a second grid ends where the spectrum is so much brighter, and so misses about so much more

Real = TypeVar("Real", bound=Numbers | float)


class Colours(NamedTuple):
    """One pump at each frequency of a grid. Its arrays have all the axes of that grid, or none if it is steady."""

    pump: Pump  # as steady light
    kx: Number  # of its axis, at the middle of its band
    axis: Axis | None = None  # of frequency, if any pump has a pulse
    size: Frequencies | float = 1.0  # of the pulse's spectrum
    phase: Frequencies | float = 0.0


def central_beta(pump: Pump) -> Array:
    """β of a plane wave, or of a beam's axis."""
    if pump.beta is not None:
        return pump.beta  # pyright: ignore[reportReturnType]
    return xp.sqrt(pump.eps.first) * expi(xp.asarray(pump.angle)).imag


def direction(pump: Pump) -> tuple[Array, Array]:
    """The sine and the cosine of the angle of incidence."""
    sine = central_beta(pump) / xp.sqrt(pump.eps.first)
    return sine, real_sqrt(1 - sine**2)


def frequency_of(wavelength: Real) -> Real:
    """ω from the vacuum wavelength, and the reverse."""
    return 2 * np.pi * LIGHT_SPEED / wavelength  # pyright: ignore[reportReturnType]


def within_band(dispersion: Dispersion, frequency: Frequencies) -> Frequencies:
    """The nearest frequency at which the permittivities are known. There is no light beyond those."""
    return xp.clip(frequency, dispersion.middle - dispersion.half, dispersion.middle + dispersion.half)


def longest_period(problem: Problem) -> Numbers:
    """The longest period in time that a grid may have.

    A grid holds one pulse, whose light has to fade well within the period. Light that lasts until the next pulse would
    interfere with it, by a phase that a `Pulse` does not give. With this limit the guard refuses such light.
    """
    pulses = [pump.pulse for pump in problem.pumps if pump.pulse is not None]
    period = 2 / pulses[0].rate
    for pulse in pulses:
        period = namespace(period, pulse._reach).maximum(period, 5 * pulse._reach)
    return period


def colours(problem: Problem, grid: Grid, origin: Number) -> Sequence[Colours]:
    """Those of each pump. The middle of the period in time is when the first pulse reaches x = `origin`."""
    pulsed = [pump for pump in problem.pumps if pump.dispersion is not None]
    if not pulsed or not grid.counts:
        return [Colours(pump, _axis_kx(pump)) for pump in problem.pumps]

    start = _arrival(stop_gradient(pulsed[0]), origin)
    steady_axis = Axis("t", xp.zeros(1), _step(problem, grid), start, grid.watched[0], drift=xp.zeros(1))
    shear = None
    if sum(pump.pulse is not None for pump in problem.factors) > 1 or problem.strong is not None:
        shear = _shared_shear(pulsed)

    by_pump = []
    for pump in problem.pumps:
        if pump.dispersion is None:
            by_pump.append(Colours(pump, _axis_kx(pump), steady_axis))
        else:
            by_pump.append(_colours_of_pulse(pump, grid, steady_axis, shear))
    return by_pump


def _colours_of_pulse(pump: Pump, grid: Grid, steady_axis: Axis, shear: Number | None) -> Colours:
    """With ν the detuning, the field's spectrum is size(ν) · exp(i (gdd ν²/2 + (delay − start) ν)).

    `steady_axis` has the step and the start in time. The drift is `shear` · ν, or without a shear that of the light.
    """
    pulse = pump.pulse
    band = pump.dispersion
    assert pulse is not None
    assert band is not None
    count = grid.counts[0]
    stretch = grid.stretch[0]
    place = -len(grid.counts)

    offsets = (xp.arange(count) - (count - 1) / 2) * steady_axis.step
    detuning = band.middle - frequency_of(pump.wavelength) + offsets
    frequency = within_band(band, on_axis(band.middle + offsets, place))
    steady = _as_steady(pump, frequency, eps_at(band, frequency, stretch))
    kx = _axis_kx(_as_steady(pump, band.middle, band.eps))

    if shear is not None:
        drift = shear * offsets
    elif pump.profile is None:
        drift = _axis_kx(steady).ravel() - kx
    else:  # a gradient holds a beam's grid still
        drift = stop_gradient(_axis_kx(steady).ravel() - kx)

    size = pulse._spectrum(detuning) * fade(offsets, xp.stack([-band.half, band.half]), _band_end(pulse, band, stretch))
    phase = detuning * (pulse.gdd * detuning / 2 + pulse.delay - steady_axis.origin)
    axis = steady_axis._replace(k=detuning, drift=drift)
    return Colours(steady, kx, axis, on_axis(size, place), on_axis(phase, place))


def _band_end(pulse: Pulse, band: Dispersion, stretch: Number) -> Number:
    """The part of its band at which a pulse's spectrum starts to fade.

    The materials are known in this band alone, so a second grid shows what its end costs by ending sooner. That goes by
    the spectrum's height and not by its width: a Gaussian falls so steeply that a tenth less of its band would lose a
    dozen times more, and no count of frequencies could bring the two grids' fields within `rtol`.
    """
    pulse, half = stop_gradient((pulse, band.half))
    height = pulse._spectrum((_BAND_END + FADE / 2) * half) / pulse._spectrum(xp.zeros(()))
    sooner = pulse._band(xp.minimum(_BRIGHTER * height, 0.5)) / half - FADE / 2
    return xp.where(stretch > 1, xp.maximum(sooner, _EARLIEST_BAND_END), _BAND_END)


def _step(problem: Problem, grid: Grid) -> Number:
    """The step in ω, which all pumps share. The grid spans the widest band, unless its period would be too long."""
    widest = xp.stack([pump.dispersion.half for pump in problem.pumps if pump.dispersion is not None]).max()
    if problem.strong is not None:  # a second grid must still lie within the table
        widest = widest * min(widening(problem, grid.counts[0]) / STRONG_WIDTH, _MOST_OF_A_TABLE)
    shortest_step = 2 * np.pi / stop_gradient(longest_period(problem))
    return grid.stretch[0] * xp.maximum(2 * widest / grid.counts[0], shortest_step)


def _arrival(pump: Pump, x: Number) -> Number:
    """When the peak of a pulse passes the place x on the first interface, counted as its `delay` is."""
    assert pump.pulse is not None
    focus_x = focus_z = 0.0
    if pump.focus is not None:
        focus_x, focus_z = pump.focus
    sine, cosine = direction(pump)
    return pump.pulse.delay - _slowness(pump) * ((focus_x - x) * sine + focus_z * cosine)


def _shared_shear(pulsed: Sequence[Pump]) -> Number:
    """dkx/dω for pulses that mix, which is the mean of their d(k sin θ)/dω.

    A beam can follow any shear. A plane wave has only its own, and its grid moves with it under a gradient.
    """
    leading = [pump for pump in pulsed if pump.profile is None]
    if not leading:
        leading = stop_gradient(pulsed)
    return summed(_slowness(pump) * direction(pump)[0] for pump in leading) / len(leading)


def _slowness(pump: Pump) -> Number:
    """dk/dω in the first layer, at the middle of the band."""
    band = pump.dispersion
    assert band is not None
    step = 1e-3 * band.half
    frequency = band.middle + step * np.array([-1, 1])
    below, above = xp.sqrt(eps_on_table(band, frequency).first) * frequency / LIGHT_SPEED
    return (above - below) / (2 * step)


def _as_steady(pump: Pump, frequency: Frequencies | Numbers, eps: Permittivities) -> Pump:
    """The pump as steady light at the same angle, of frequencies at which the stack has these permittivities."""
    beta = direction(pump)[0] * xp.sqrt(eps.first)
    return pump._replace(wavelength=frequency_of(frequency), eps=eps, angle=None, beta=beta, dispersion=None)


def _axis_kx(pump: Pump) -> Array:
    """kx of a plane wave, or of a beam's axis."""
    return 2 * np.pi / pump.wavelength * central_beta(pump)
