"""Paths in β for the integrals over a dipole's plane waves. A path has segments, and x runs from 0 to 1 along each."""

from typing import NamedTuple

from jaxtyping import Complex, Float

from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.planar.waves import Number


class Path(NamedTuple):
    """The real axis between some rising points, which may coincide."""

    points: Float[Array, " point"]
    largest_index: Number

    @property
    def segments(self) -> int:
        return len(self.points) - 1

    def at(self, x: Float[Array, " node"]) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
        """β and dβ/dx.

        β leaves each point as x², which makes a root there smooth. Far beyond the indices it grows exponentially.
        """
        segment = xp.minimum(x.astype(int), self.segments - 1)
        u = x - segment
        start = self.points[segment]
        scale = stop_gradient(start + self.largest_index)
        growth = xp.log1p((self.points[segment + 1] - start) / scale)
        risen = xp.expm1(growth * u**2 * (3 - 2 * u))
        return start + scale * risen, scale * (1 + risen) * growth * 6 * u * (1 - u)

    def below(self, x: Float[Array, " node"], slope: Number) -> tuple[Complex[Array, " node"], Complex[Array, " node"]]:
        """The same if the first segment passes under the real axis, and never steeper than `slope` from the origin.

        Far out it comes close to the axis again, since the near field's large real part would bury the imaginary one.
        """
        t, speed = self.at(x)
        start = self.points[0]
        end = self.points[1]
        width = 2 * stop_gradient(self.largest_index)
        is_under = (x < 1) & (end > start)
        bow = (t - start) * (end - t) / xp.where(end > start, end, 1)
        bow_slope = (start + end - 2 * t) / xp.where(end > start, end, 1)
        taper = slope * is_under / (1 + (t / width) ** 2)
        taper_slope = -2 * t * taper / (width**2 + t**2)
        return t - 1j * bow * taper, speed * (1 - 1j * (bow_slope * taper + bow * taper_slope))
