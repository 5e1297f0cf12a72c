"""A train of short pulses."""

import itertools
from typing import Any, Self

import equinox as eqx
import numpy as np
from jax import Array

from jtmm.numerics.arrays import xp
from jtmm.numerics.checks import Numbers, as_real, finite, namespace, positive, require, require_aligned, unlikely
from jtmm.units import LIGHT_SPEED

_GAUSSIAN = 8 * np.log(2)  # the field's spectrum is exp(−ν²τ²/this)
_SECH = np.pi / (4 * np.arccosh(np.sqrt(2)))  # or sech(ντ times this)
_SECH_IN_TIME = 2 * np.arccosh(np.sqrt(2))  # the field is sech(t/τ times this)
_BANDWIDTH = {"gaussian": _GAUSSIAN / 2, "sech2": _SECH_IN_TIME / _SECH}  # τ times the power spectrum's width in ω
_LONGEST_SWAPPED = 1e-2  # a rate below this number, and below the duration's, is a duration in the wrong place
_DAY = 86400  # seconds


class Pulse(eqx.Module):
    """A train of pulses. With one, the light's power and all results are means over time. Arrays broadcast.

    Attributes:
        duration: The intensity's full width at half maximum without chirp, in seconds.
        rate: How many pulses come in a second.
        shape: Of the intensity in time, `"gaussian"` or `"sech2"`.
        gdd: The group-delay dispersion in s², positive as glass adds it.
        delay: In seconds. A positive one comes later. Between two trains it counts modulo 1/rate.
    """

    duration: Numbers
    rate: Numbers
    shape: str = eqx.field(static=True)
    gdd: Numbers
    delay: Numbers

    def __init__(self, duration: Any, rate: Any, *, shape: str = "gaussian", gdd: Any = 0, delay: Any = 0) -> None:
        if not (isinstance(shape, str) and shape in ("gaussian", "sech2")):
            raise ValueError(f"shape is {shape!r}; give 'gaussian' or 'sech2'.")
        require_aligned(duration=duration, rate=rate, gdd=gdd, delay=delay)
        duration = positive(as_real(duration, "duration"), "duration", "seconds")
        rate = positive(as_real(rate, "rate"), "rate", "pulses a second")
        gdd = finite(as_real(gdd, "gdd"), "gdd")
        delay = finite(as_real(delay, "delay"), "delay")
        _require_broadcast(duration=duration, rate=rate, gdd=gdd, delay=delay)
        swapped = (
            "duration is {:g} seconds, and rate is so small that it looks like a duration. The order is "
            "Pulse(duration, rate), as in Pulse(100e-15, 80e6)."
        )
        duration = require(duration, (rate > _LONGEST_SWAPPED) | (rate >= duration), swapped.format)
        too_long = (
            "duration is {0:g} seconds, longer than the 1/rate between pulses. For femtoseconds, write {0:g}e-15."
        )
        self.duration = require(duration, duration * rate <= 1, too_long.format)
        unlikely(1 / rate, _DAY, "the pulses are {0} seconds apart. rate is how many come in a second.")
        self.rate = rate
        self.shape = shape
        self.gdd = unlikely(gdd, 1e-12, "gdd is {0} s². For fs², write `{0}e-30`.")
        self.delay = unlikely(delay, 1e-2, "the delay is {0} seconds.")

    def _checked(self, wavelength: Numbers) -> Self:
        """The pulse, with its numbers checked as `checks.require` does, also against the light's wavelength."""
        _require_broadcast(
            wavelength=wavelength, duration=self.duration, rate=self.rate, gdd=self.gdd, delay=self.delay
        )
        duration = require(
            self.duration,
            self.duration * LIGHT_SPEED >= 2 * wavelength,
            "duration is {:g} seconds, under two cycles of the light, which then has no envelope; give more.".format,
        )
        return type(self)(duration, self.rate, shape=self.shape, gdd=self.gdd, delay=self.delay)

    def _spectrum(self, detuning: Array) -> Array:
        """The size of the field's spectrum, whose square has the integral 1/2π."""
        x = detuning * self.duration
        if self.shape == "gaussian":
            return xp.exp(-(x**2) / _GAUSSIAN) * xp.sqrt(self.duration / (np.pi * np.sqrt(2 * np.pi * _GAUSSIAN)))
        return xp.sqrt(self.duration * _SECH / (4 * np.pi)) / xp.cosh(xp.clip(_SECH * x, -300, 300))

    def _band(self, faintest: Numbers) -> Numbers:
        """The detuning at which the spectrum has fallen to this part of its peak."""
        fall = -namespace(faintest).log(faintest)
        if self.shape == "gaussian":
            return (_GAUSSIAN * fall) ** 0.5 / self.duration
        return (fall + np.log(2)) / _SECH / self.duration

    @property
    def _reach(self) -> Numbers:
        """The time from its peak at which an unchirped pulse's field is a hundredth."""
        if self.shape == "gaussian":
            return 1.8 * self.duration
        return 3.0 * self.duration

    @property
    def _bandwidth(self) -> Numbers:
        """The full width in ω of the power spectrum, at half its maximum."""
        return _BANDWIDTH[self.shape] / self.duration

    @property
    def _stretched(self) -> Numbers:
        """The duration with the chirp: √(τ² + (gdd Δω)²), where Δω is the bandwidth.

        It is exact for a Gaussian, and for sech² where the chirp is very small or very large.
        """
        return (self.duration**2 + (self.gdd * self._bandwidth) ** 2) ** 0.5

    @property
    def _coherence_with_next(self) -> Numbers:
        """|∫ E(t) E*(t − 1/rate) dt| over ∫ |E|² dt, which no chirp changes."""
        xp = namespace(self.duration, self.rate)
        period = 1 / (self.rate * self.duration)  # in durations
        if self.shape == "gaussian":
            return xp.exp(-np.log(2) * period**2)
        x = xp.minimum(_SECH_IN_TIME * period, 300)
        return x / xp.sinh(x)


def envelope(shape: str, time: Numbers) -> Numbers:
    """The size of a pulse's field over its peak, at a time from the peak that is given in durations."""
    xp = namespace(time)
    if shape == "gaussian":
        return xp.exp(-2 * np.log(2) * time**2)
    return 1 / xp.cosh(xp.clip(_SECH_IN_TIME * time, -300, 300))


def _require_broadcast(**arrays: Numbers) -> None:
    """Raise if two of the arrays do not broadcast with each other."""
    for first, second in itertools.combinations(arrays, 2):
        shapes = np.shape(arrays[first]), np.shape(arrays[second])
        if not all(shapes):
            continue
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"the pulse's {second} has the shape {shapes[1]}, which does not broadcast with the shape {shapes[0]} "
                f"of the {first}. For an outer product give each its own axis, as in x[:, None]."
            ) from None


def checked_pulse(pulse: Any, wavelength: Numbers) -> Pulse | None:
    """The `pulse` of some light."""
    if pulse is None:
        return None
    if not isinstance(pulse, Pulse):
        raise TypeError(f"pulse is {pulse!r:.40}; give a Pulse(duration, rate), or None for steady light.")
    return pulse._checked(wavelength)
