"""A material that changes across its layer."""

from typing import Any

import equinox as eqx
import numpy as np

from jtmm.materials.anisotropic import HALF_TURN, as_matrix, turned
from jtmm.materials.base import Birefringent, Function, Material, as_material, is_isotropic, mixes, principal_indices
from jtmm.numerics.checks import Numbers, is_jax, is_whole

MOST_STEPS = 2**16

_FORMS = "give a list of two or more materials, or a function of the fraction of the depth that returns a material."


class Graded(Material):
    """A material that changes across its layer. Results are within a solver's `rtol`, for plane waves too.

    Args:
        profile: A list of two or more materials, at equal steps from the front face to the back. The index is linear
            between them. Or a function that takes the fraction of the depth, from 0 to 1, and returns a material.
        steps: How many steps the layer is crossed in. By default a plain call takes as many as it needs. A given
            count is used as it is, and still checked.
    """

    profile: Any
    rotation: Numbers | None
    steps: int | None = eqx.field(static=True)

    def __init__(self, profile: Any, *, steps: int | None = None) -> None:
        if steps is not None and not (is_whole(steps) and 2 <= steps <= MOST_STEPS):
            raise ValueError(f"steps is {steps!r}; give a whole number from 2 to {MOST_STEPS}, which is not traced.")
        self.profile = _as_profile(profile)
        self.rotation = None
        if steps is None:
            self.steps = None
        else:
            self.steps = int(steps)

    def at(self, depth: Any) -> Any:
        """The material at a fraction of the depth, from 0 at the front face to 1 at the back."""
        if isinstance(self.profile, tuple):
            place = float(depth) * self._segments
            segment = min(max(int(place), 0), self._segments - 1)
            material = _Between(self.profile[segment], self.profile[segment + 1], place - segment)
        else:
            material = _returned_by(self.profile, depth)
        if self.rotation is None:
            return material
        return turned(material, self.rotation)

    @property
    def _segments(self) -> int:
        """The number of parts between the profile's known corners."""
        if isinstance(self.profile, tuple):
            return len(self.profile) - 1
        return 1

    @property
    def _is_isotropic(self) -> bool:
        return False

    def _index(self, wavelength: Numbers) -> Numbers:
        raise TypeError("a Graded material has no one index; take its .at(depth), with a depth from 0 to 1.")

    def _turned(self, rotation: Numbers | None) -> "Graded":
        """With the material at each depth turned."""
        if rotation is None:
            return self
        if self.rotation is not None:
            rotation = rotation @ self.rotation
        return eqx.tree_at(lambda graded: graded.rotation, self, rotation, is_leaf=lambda part: part is None)

    def _reversed(self) -> "Graded":
        """After half a turn about y, which puts its back in front."""
        if isinstance(self.profile, tuple):
            backwards = Graded(self.profile[::-1], steps=self.steps)
        else:
            backwards = Graded(_Backwards(self.profile), steps=self.steps)
        if self.rotation is None:
            return backwards
        half_turn = as_matrix(HALF_TURN)
        return backwards._turned(half_turn @ self.rotation @ half_turn)


class _Between(Material):
    """The indices that lie a `share` of the way from those of one material to those of another."""

    start: Any
    end: Any
    share: float

    @property
    def _is_isotropic(self) -> bool:
        return is_isotropic(self.start) and is_isotropic(self.end)

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        start = principal_indices(self.start, wavelength)
        end = principal_indices(self.end, wavelength)
        axes = range(max(len(start), len(end)))
        return tuple((1 - self.share) * start[axis % len(start)] + self.share * end[axis % len(end)] for axis in axes)

    def _index(self, wavelength: Numbers) -> Numbers:
        indices = self._principal(wavelength)
        if len(indices) == 1:
            return indices[0]
        return Birefringent(*indices)._index(wavelength)


class _Backwards(eqx.Module):
    """A function's profile after half a turn about y."""

    profile: Any

    def __call__(self, depth: Any) -> Any:
        return turned(_returned_by(self.profile, 1 - depth), as_matrix(HALF_TURN), keeps_axes=True)


def _as_profile(profile: Any) -> Any:
    """A tuple of materials, or a callable pytree."""
    if isinstance(profile, Material) and not isinstance(profile, Function):
        raise TypeError(f"Graded's profile is one material, which does not change; {_FORMS}")
    if callable(profile):
        return as_material(profile, "Graded's profile")
    is_array = isinstance(profile, np.ndarray) or is_jax(profile)
    if not (isinstance(profile, list | tuple) or (is_array and profile.ndim)):
        raise TypeError(f"Graded's profile is {profile!r:.60}; {_FORMS}")
    if len(profile) < 2:
        raise ValueError(f"Graded's profile has a length of {len(profile)}; {_FORMS}")
    return tuple(_as_member(member, f"Graded's profile[{place}]") for place, member in enumerate(profile))


def _as_member(member: Any, name: str) -> Any:
    if isinstance(member, Graded):
        raise TypeError(f"{name} is Graded itself; list its materials here, or make it a layer of its own.")
    if mixes(member):
        raise TypeError(
            f"{name} is turned or Anisotropic, and so has no index along each axis to draw a line through. Give a "
            "function of the depth that returns an Anisotropic, or turn the whole layer with .rotated."
        )
    return as_material(member, name)


def _returned_by(profile: Any, depth: Any) -> Any:
    """What a function gives for a depth, as a material."""
    if isinstance(profile, Function):
        profile = profile.function
    returned = profile(depth)
    is_other_object = isinstance(returned, eqx.Module) and not callable(returned)
    if is_other_object or isinstance(returned, (Graded, tuple, list, str, dict, type(None))):
        raise TypeError(
            f"the Graded profile returns a {type(returned).__name__}, which is no homogeneous material. Return a "
            "complex index, a function of the wavelength or a material such as a Bruggeman."
        )
    return as_material(returned, "what the Graded profile returns")
