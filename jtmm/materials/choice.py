"""One of several materials, picked by a number that may be traced."""

from collections.abc import Sequence
from typing import Any

from jtmm.materials.base import Material, diagonal, is_isotropic, mixes, principal_indices
from jtmm.numerics.checks import Numbers, namespace


def picked(options: Sequence[Numbers], number: Numbers) -> Numbers:
    """`options[number]`, for arrays that broadcast together."""
    xp = namespace(*options)  # known options are stacked in NumPy, even if the number is traced
    stacked = xp.stack(xp.broadcast_arrays(*options))
    return namespace(number, stacked).asarray(stacked)[number]


class Choice(Material):
    """It lets one compiled program serve every order of a stack's materials."""

    options: tuple[Any, ...]
    number: Numbers

    @property
    def _is_isotropic(self) -> bool:
        return all(map(is_isotropic, self.options))

    @property
    def _mixes(self) -> bool:
        return any(map(mixes, self.options))

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        by_option = [principal_indices(option, wavelength) for option in self.options]
        axes = range(max(map(len, by_option)))
        return tuple(picked([indices[axis % len(indices)] for indices in by_option], self.number) for axis in axes)

    def _index(self, wavelength: Numbers) -> Numbers:
        indices = self._principal(wavelength)
        xp = namespace(wavelength, *indices)
        indices = xp.broadcast_arrays(wavelength, *indices)[1:]
        if self._is_isotropic:
            return indices[0]
        return xp.stack(indices, axis=-1)

    def _tensor(self, wavelength: Numbers) -> Numbers:
        def tensor(option: Any) -> Numbers:
            if mixes(option):
                return option._tensor(wavelength)
            return diagonal(principal_indices(option, wavelength))

        return picked([tensor(option) for option in self.options], self.number)


def one_of(materials: Sequence[Any], number: Numbers) -> Any:
    """The material of this number. Among constant indices it is an index too."""
    if any(map(callable, materials)):
        return Choice(tuple(materials), number)
    return picked(materials, number)
