"""What a stack has beside homogeneous layers and sharp faces, and into how many steps that is divided.

All of it is static: a compiled program is specialised for it.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from jtmm.materials.graded import MOST_STEPS, Graded
from jtmm.numerics.checks import Numbers, peek

X_RAYS = 20e-9
"""Up to this wavelength in metres, every contrast is small."""

REACH = 5.0
"""Of a mixed face, in rms heights to each side of its mean. Beyond that, 3e-7 of the mixture is of the other side."""

_USUAL_DEPTH = 16.0  # k0 times the thickness, where that cannot be seen
_MOST_GENEROUS = 4096
_MOST_FACE_STEPS = 2**9


class Steps(NamedTuple):
    """The steps in which one graded layer is crossed. Each becomes two homogeneous slices."""

    layer: int
    number: int
    segments: int  # the parts between its corners, each of which has an even number of steps
    is_given: bool

    def at_least(self, needed: float) -> "Steps":
        """The first of a few fixed counts that is enough, or the last that is within the limit."""
        if self.is_given:
            return self
        doublings = math.ceil(math.log2(max(min(needed, MOST_STEPS) / self.segments, 2)))
        return self._replace(number=self.segments * 2**doublings)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Slicing:
    """The layers that take more than one slab, by their numbers. A rough face goes by the layer behind it."""

    layers: int
    conducting: tuple[int, ...] = ()
    graded: tuple[Steps, ...] = ()
    mixed: tuple[int, ...] = ()  # rough faces that are graded mixtures
    factored: tuple[int, ...] = ()  # rough faces that take Névot and Croce's factors
    is_turned: bool = False  # whether a mixed face borders on a whole tensor
    face_steps: int = 16
    stride: int = 1  # with 2, every other node of a profile's table is left out

    @property
    def has_error(self) -> bool:
        """Whether a result depends on the counts of steps."""
        return bool(self.graded or self.mixed)

    @property
    def slabs(self) -> int:
        """About how many homogeneous slabs the stack becomes."""
        in_graded = sum(2 * steps.number for steps in self.graded)
        in_faces = len(self.mixed) * (2 * self.face_steps + 2) + len(self.factored)
        return self.layers + in_graded + in_faces + 2 * len(self.conducting)

    def halved(self) -> "Slicing":
        """The slicing that this one is checked against."""
        graded = tuple(steps._replace(number=steps.number // 2) for steps in self.graded)
        return dataclasses.replace(self, graded=graded, face_steps=self.face_steps // 2, stride=2)

    def finer(self, factor: int) -> "Slicing":
        """With so many times the steps, where they are not given and are within their limit."""
        graded = tuple(steps.at_least(factor * steps.number) for steps in self.graded)
        face_steps = self.face_steps
        if self.mixed:
            face_steps = min(factor * face_steps, _MOST_FACE_STEPS)
        return dataclasses.replace(self, graded=graded, face_steps=face_steps)


def generous_steps(number: int, graded: Graded, thickness: Numbers, wavelength: Numbers) -> Steps:
    """Those of a traced call, which cannot refine. A function may wiggle as fast as the light does, as a rugate's."""
    segments = graded._segments
    if graded.steps is not None:
        return Steps(number, 2 * segments * math.ceil(graded.steps / (2 * segments)), segments, is_given=True)
    per_radian = 32
    if isinstance(graded.profile, tuple):
        per_radian = 8
    needed = min(per_radian * max(_depth(thickness, wavelength), 4), _MOST_GENEROUS)
    return Steps(number, 0, segments, is_given=False).at_least(max(needed, 4 * segments))


def _depth(thickness: Numbers, wavelength: Numbers) -> float:
    """The largest k0·thickness in a batch, or a guess at it. X-rays graze, and so gather far less phase."""
    thickness = peek(thickness)
    wavelength = peek(wavelength)
    if thickness is None or wavelength is None:
        return _USUAL_DEPTH
    shortest = np.fmin.reduce(wavelength, None, initial=np.inf)
    if shortest <= X_RAYS:
        return _USUAL_DEPTH
    return 2 * np.pi * np.fmax.reduce(thickness, None, initial=0) / shortest


class ProfileRows(NamedTuple):
    """The rows of a table of permittivities that hold one graded layer's ε, at even depths from face to face."""

    layer: int
    cells: int
    is_exact: bool  # for a list of materials, whose ε is a parabola in each pair of cells


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class ExtraRows:
    """What a table of permittivities holds before the last layer's row: g of each conducting sheet, then the profiles.

    So a pulse's table of frequencies, and whatever else is done to permittivities, serves these too.
    """

    conducting: tuple[int, ...]
    profiles: tuple[ProfileRows, ...]

    @property
    def owners(self) -> np.ndarray:
        """The number of the layer of each."""
        of_profiles = [np.full(rows.cells + 1, rows.layer) for rows in self.profiles]
        return np.concatenate([np.array(self.conducting, int), *of_profiles])

    def of_profile(self, place: int) -> slice:
        """The rows of the profile at this place in the list, counted from the end of the whole table."""
        behind = 1 + sum(rows.cells + 1 for rows in self.profiles[place + 1 :])
        return slice(-behind - self.profiles[place].cells - 1, -behind)


class Interfaces(NamedTuple):
    """The slicing, and the rms heights of its two kinds of rough face. Each is None if there is no such face."""

    slicing: Slicing
    mixed: Numbers | None = None  # (*batch, face)
    factored: Numbers | None = None
