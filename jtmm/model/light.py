"""The light that falls on a stack."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jtmm.model.objective import Objective
from jtmm.model.profiles import Profile
from jtmm.model.pulse import Pulse, checked_pulse
from jtmm.numerics.checks import (
    Numbers,
    as_complex,
    as_real,
    finite,
    namespace,
    not_negative,
    positive,
    require,
    require_aligned,
    unlikely,
)

Polarization = str | tuple[Any, Any]

_NOT_METRES = "the wavelength is {0} metres. Did you mean `{0} * nm` or `{0} * um`?"


class Polarized(NamedTuple):
    """Something for each of s and p. A polarisation that is known to carry no light has None, and costs nothing."""

    s: Any = None
    p: Any = None

    @property
    def parts(self) -> list[Any]:
        """The values that are present."""
        return [part for part in self if part is not None]

    def map(self, function: Callable[..., Any], *others: "Polarized") -> "Polarized":
        """`function` of each value that is present, and of the same polarisation's value in the `others`."""
        s = p = None
        if self.s is not None:
            s = function(self.s, *(other.s for other in others))
        if self.p is not None:
            p = function(self.p, *(other.p for other in others))
        return Polarized(s, p)

    def only(self, chosen: "Polarized") -> "Polarized":
        """The values of the polarisations that are present in `chosen`."""
        return chosen.map(lambda _, own: own, self)

    @staticmethod
    def merged(several: "list[Polarized]") -> "Polarized":
        """The values of several that have no polarisation in common."""
        return Polarized(
            *(next((part for part in row if part is not None), None) for row in zip(*several, strict=True))
        )


S = Polarized(s=True)
P = Polarized(p=True)
BOTH = Polarized(s=True, p=True)


class Light(eqx.Module):
    """What plane waves and beams share."""

    wavelength: Numbers
    angle: Numbers | None
    beta: Numbers | None
    _jones: tuple[Numbers, Numbers] | None
    _named: str | None = eqx.field(static=True)
    pulse: Pulse | None

    @property
    def polarization(self) -> Polarization:
        """`"s"`, `"p"`, `"unpolarized"`, or the Jones pair as it was given."""
        if self._named is not None:
            return self._named
        return self._jones  # pyright: ignore[reportReturnType]


class PlaneWave(Light):
    """A plane wave in the x–z plane. Arrays broadcast.

    Args:
        wavelength: In vacuum, in metres.
        angle: From the normal, in the first layer, in radians.
        beta: n sin(angle), in place of `angle`. With neither, the incidence is normal.
        polarization: `"s"`, `"p"`, a Jones pair `(Es, Ep)` of any length or, in linear optics, `"unpolarized"`.
        intensity: In W/m², across the direction of travel. Nonlinear results depend on it, and the default is 1.
        pulse: A `Pulse`, whose mean over time is the intensity. Every frequency has the same angle.
    """

    intensity: Numbers

    def __init__(
        self,
        wavelength: Any,
        *,
        angle: Any = None,
        beta: Any = None,
        polarization: Polarization,
        intensity: Any = 1.0,
        pulse: Pulse | None = None,
    ) -> None:
        require_aligned(wavelength=wavelength, angle=angle, beta=beta, intensity=intensity)
        self.wavelength = unlikely(checked_wavelength(wavelength), 0.1, _NOT_METRES)
        self.pulse = checked_pulse(pulse, self.wavelength)
        self.angle, self.beta = checked_direction(angle, beta)
        self._named, self._jones = checked_polarization(polarization)
        self.intensity = checked_strength(intensity, "intensity", "W/m²")


class Beam(Light):
    """A beam whose axis lies in the x–z plane. Arrays broadcast.

    Args:
        wavelength: In vacuum, in metres.
        profile: The field across the beam at its focus, in the plane of incidence, or an `Objective`.
        angle: Of the axis from the normal, in the first layer, in radians.
        beta: n sin(angle), in place of `angle`. With neither, the incidence is normal.
        polarization: `"s"`, `"p"`, a Jones pair `(Es, Ep)` of any length or, in linear optics, `"unpolarized"`.
        power: In W.
        height: The beam is a line focus, uniform over this many metres in y. Without it, the beam is round: Gaussian
            in y with the profile's waist, and it diffracts in x and y alike.
        focus: The point (x, z), in metres, where the profile would be with no stack.
        pulse: A `Pulse`, whose mean over time is the power. Every frequency has the same profile, angle and focus.
    """

    profile: Profile
    power: Numbers
    height: Numbers | None
    focus: tuple[Numbers, Numbers]

    def __init__(
        self,
        wavelength: Any,
        profile: Profile,
        *,
        angle: Any = None,
        beta: Any = None,
        polarization: Polarization,
        power: Any = 1.0,
        height: Any = None,
        focus: tuple[Any, Any] = (0.0, 0.0),
        pulse: Pulse | None = None,
    ) -> None:
        if not isinstance(profile, Profile):
            raise TypeError(f"a beam's profile is {profile!r}; give one such as Gaussian(waist).")
        if isinstance(profile, Objective):
            if height is not None:
                raise ValueError(f"height is {height!r}, but the focus of an Objective is round; leave the height out.")
        elif height is None and profile._round_waist() is None:
            raise ValueError(
                f"a {type(profile).__name__} beam has no waist to make it round; give its height in metres."
            )
        require_aligned(wavelength=wavelength, angle=angle, beta=beta, power=power, height=height)
        self.wavelength = unlikely(checked_wavelength(wavelength), 0.1, _NOT_METRES)
        self.pulse = checked_pulse(pulse, self.wavelength)
        self.angle, self.beta = checked_direction(angle, beta)
        self._named, self._jones = checked_polarization(polarization)
        self.profile = profile
        self.power = checked_strength(power, "power", "W")
        self.height = checked_height(height)
        self.focus = checked_focus(focus)
        if (waist := profile._round_waist()) is not None:
            unlikely(waist, 1, "the waist is {0} metres. Did you mean `{0} * um`?")


def checked_wavelength(wavelength: Any) -> Numbers:
    return positive(as_real(wavelength, "wavelength"), "wavelength", "metres")


def checked_direction(angle: Any, beta: Any) -> tuple[Numbers | None, Numbers | None]:
    """The angle and β, one of which is None."""
    if beta is not None:
        if angle is not None:
            raise ValueError(f"both angle={angle!r} and beta={beta!r} were given; give one of them.")
        return None, finite(as_real(beta, "beta"), "beta")
    if angle is None:
        angle = 0.0
    angle = as_real(angle, "angle")
    complaint = "angle is {0:g} radians, but it must lie within ±90°. If you meant degrees, write {0:g} * deg."
    return require(angle, abs(angle) <= np.pi / 2, complaint.format), None


def checked_polarization(polarization: Any) -> tuple[str | None, tuple[Numbers, Numbers] | None]:
    """The polarisation's name and its Jones pair, one of which is None."""
    if isinstance(polarization, str) and polarization in ("s", "p", "unpolarized"):
        return polarization, None
    if not is_pair(polarization):
        raise ValueError(
            f"polarization is {polarization!r:.60}; give 's', 'p', 'unpolarized' or a Jones pair (Es, Ep), such as "
            "(np.sin(a), np.cos(a)) for a polariser at the angle a from p."
        )
    s, p = (finite(as_complex(part, "polarization"), "polarization") for part in polarization)
    ok = namespace(s, p).logical_or(s != 0, p != 0)
    return None, (require(s, ok, lambda _: "polarization is (0, 0); give a Jones pair that is not zero."), p)


def checked_strength(value: Any, name: str, unit: str) -> Numbers:
    return not_negative(as_real(value, name), name, unit)


def checked_height(height: Any) -> Numbers | None:
    if height is None:
        return None
    return positive(as_real(height, "height"), "height", "metres")


def checked_focus(focus: Any) -> tuple[Numbers, Numbers]:
    if not is_pair(focus):
        raise ValueError(f"focus is {focus!r}; give a pair (x, z) in metres.")
    return finite(as_real(focus[0], "focus"), "focus"), finite(as_real(focus[1], "focus"), "focus")


def is_pair(value: Any) -> bool:
    """Whether `value` is a tuple, list or array of two items."""
    if isinstance(value, tuple | list):
        return len(value) == 2
    return getattr(value, "shape", ())[:1] == (2,)
