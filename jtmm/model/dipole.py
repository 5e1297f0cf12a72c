"""A point emitter."""

from typing import Any

import equinox as eqx
import numpy as np

from jtmm.model.light import checked_wavelength
from jtmm.numerics.checks import (
    Numbers,
    as_complex,
    as_real,
    finite,
    namespace,
    require,
    require_aligned,
    unlikely,
    without_gradient,
)


class Dipole(eqx.Module):
    """A point emitter in a stack. Arrays broadcast.

    Args:
        wavelength: In vacuum, in metres.
        z: Its depth in metres, from the first interface. An interface belongs to the deeper layer.
        along: Its direction: `"x"`, `"y"`, `"z"`, or a tuple of three numbers, which may be complex.
        vertical: In place of `along`, it stands for many dipoles at every azimuth, of which this share lies along z.
            With neither, that share is 1/3.
        magnetic: Whether it is a magnetic dipole.
    """

    wavelength: Numbers
    z: Numbers
    along: tuple[Numbers, Numbers, Numbers] | None
    vertical: Numbers | None
    magnetic: bool = eqx.field(static=True)

    def __init__(
        self, wavelength: Any, z: Any, *, along: Any = None, vertical: Any = None, magnetic: bool = False
    ) -> None:
        if along is not None and vertical is not None:
            raise ValueError("both along and vertical were given; give along for one dipole, or vertical for many.")
        if not isinstance(magnetic, bool | np.bool_):
            raise TypeError(f"magnetic is {magnetic!r}; give True or False.")
        require_aligned(wavelength=wavelength, z=z, vertical=vertical)
        advice = "the wavelength is {0} metres. Did you mean `{0} * nm`?"
        self.wavelength = unlikely(checked_wavelength(wavelength), 0.1, advice)
        self.z = unlikely(checked_depth(z), 1, "a dipole's z is {0} metres. Did you mean `{0} * nm`?")
        self.magnetic = bool(magnetic)
        self.along = None
        self.vertical = None
        if along is not None:
            self.along = checked_along(along)
        elif vertical is not None:
            self.vertical = checked_vertical(vertical)
        else:
            self.vertical = np.array(1 / 3)

    def _moments(self) -> tuple[Numbers, Numbers]:
        """The unit vectors of some dipoles whose powers add, (*batch, dipole, axis), and their shares."""
        if self.along is None:
            vertical = checked_vertical(self.vertical)
            level = (1 - vertical) / 2
            return np.eye(3, dtype=complex), namespace(vertical).stack([level, level, vertical], -1)
        parts = checked_along(self.along)
        xp = namespace(*parts)
        vector = xp.stack(xp.broadcast_arrays(*parts), -1)[..., None, :]
        vector = vector / without_gradient(abs(vector).max(-1, keepdims=True))  # so that its square cannot overflow
        return vector / xp.sqrt((vector.real**2 + vector.imag**2).sum(-1, keepdims=True)), np.ones(1)


def checked_depth(z: Any) -> Numbers:
    return finite(as_real(z, "a dipole's z"), "a dipole's z")


def checked_vertical(vertical: Any) -> Numbers:
    vertical = as_real(vertical, "vertical")
    complaint = "vertical is {:g}; give the share of the dipoles that lie along z, from 0 to 1."
    return require(vertical, (vertical >= 0) & (vertical <= 1), complaint.format)


def checked_along(along: Any) -> tuple[Numbers, Numbers, Numbers]:
    if isinstance(along, str) and along in ("x", "y", "z"):
        along = [float(along == axis) for axis in "xyz"]
    has_three = getattr(along, "shape", ())[:1] == (3,)
    if isinstance(along, tuple | list):
        has_three = len(along) == 3
    if not has_three:
        raise ValueError(f"along is {along!r:.60}; give 'x', 'y', 'z' or a tuple of three numbers.")
    x, y, z = (finite(as_complex(part, "along"), "along") for part in along)
    has_length = (x != 0) | (y != 0) | (z != 0)
    return require(x, has_length, lambda _: "along is (0, 0, 0); give a direction that is not zero."), y, z
