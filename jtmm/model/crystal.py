"""`crystal`: a nonlinear crystal as it was cut."""

import difflib
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.materials.anisotropic import Turned, as_matrix, turned_tensor
from jtmm.materials.base import Crystalline, diagonal
from jtmm.materials.catalogue import material
from jtmm.materials.coverage import within
from jtmm.materials.crystals import CRYSTALS, Indices
from jtmm.materials.pages import read_page
from jtmm.model.chi2 import (
    Chi2,
    Elements,
    Images,
    Scaling,
    TensorDispersion,
    Term,
    Wavelengths,
    as_array,
    element_of,
    from_elements,
    transformed,
    turned_chi2,
)
from jtmm.numerics.checks import Numbers, as_complex, as_real, finite, is_jax, namespace, passes_labels_on, require
from jtmm.units import um

_FREEZING = 273.15
_ALONG_X = 1e-6  # radians: a normal this close to the crystal's x points along it
_OWN_INDICES = "Give your own indices as a Birefringent."


class Crystal(Crystalline):
    """What `crystal` returns. Called with wavelengths, it gives its principal indices in the crystal's own x, y and z.

    Attributes:
        name: The crystal's.
        axes: The stack's x, y and z as rows, in the crystal's frame.
        temperature: In kelvin, or None for that of the source.
        aligned: If each of the stack's axes is one of the crystal's, their names, such as `"yzx"`.
    """

    name: str = eqx.field(static=True)
    axes: Numbers
    temperature: Numbers | None
    aligned: str | None = eqx.field(static=True)

    @property
    def chi2(self) -> Chi2:
        """The tensor d along the stack's axes, which follows Miller's rule from the wavelength in `.reference`."""
        data = CRYSTALS[self.name]
        images: Images = {axis: {} for axis in "xyz"}  # of the crystal's axes, along the stack's
        for row, stack_axis in enumerate("xyz"):
            for column, crystal_axis in enumerate("xyz"):
                if self.aligned is None or self.aligned[row] == crystal_axis:
                    images[crystal_axis][stack_axis] = self.axes[..., row, column]
        measured = Chi2.from_point_group(data.group, **{key: d * 1e-12 for key, d in data.d.items()})
        return from_elements(turned_chi2(measured, images).elements, MillersRule(self))

    @property
    def range(self) -> tuple[float, float]:
        """The shortest and the longest vacuum wavelength of the indices, in metres."""
        if self._formula is not None:
            return self._formula.range[0] * um, self._formula.range[1] * um
        lows, highs = zip(*(material(page).range for page in CRYSTALS[self.name].pages), strict=True)
        return max(lows), min(highs)

    @property
    def reference(self) -> str:
        """The sources of the indices and of d, with the wavelength at which d was measured."""
        data = CRYSTALS[self.name]
        if self._formula is None:
            sources = dict.fromkeys(material(page).reference for page in data.pages)
        else:
            sources = [self._formula.reference]
        return f"Indices: {' '.join(sources)} {data.d_reference}"

    @property
    def _formula(self) -> Indices | None:
        """That of the indices. It is None if they come from the catalogue's pages."""
        data = CRYSTALS[self.name]
        if self.temperature is None and data.pages:
            return None
        return data.formula

    @property
    def _is_isotropic(self) -> bool:
        return len(CRYSTALS[self.name].pages) == 1

    @property
    def _mixes(self) -> bool:
        return self.aligned is None and not self._is_isotropic

    def _in_crystal_frame(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        """One index, or the three along the crystal's x, y and z."""
        if self._formula is None:
            indices = tuple(material(page)._index(wavelength) for page in CRYSTALS[self.name].pages)
        else:
            indices = self._by_formula(self._formula, wavelength)
        if len(indices) == 2:
            ordinary, extraordinary = indices
            indices = ordinary, ordinary, extraordinary
        return tuple(as_complex(index, "the index") for index in indices)

    def _by_formula(self, formula: Indices, wavelength: Numbers) -> tuple[Numbers, ...]:
        wavelength = within(wavelength, self.range, 1e-9, self.name, lambda _: _OWN_INDICES)
        if self.temperature is not None:
            celsius = _checked(self.name, self.temperature) - _FREEZING
        elif formula.celsius is not None:
            _, celsius, _ = formula.celsius  # that of the source
        else:
            celsius = 20.0
        return formula.at(wavelength / um, celsius)

    def _index(self, wavelength: Numbers) -> Numbers:
        indices = self._in_crystal_frame(wavelength)
        if len(indices) == 1:
            return indices[0]
        return namespace(*indices).stack(indices, axis=-1)

    def _principal(self, wavelength: Numbers) -> tuple[Numbers, ...]:
        indices = self._in_crystal_frame(wavelength)
        if self.aligned is None or len(indices) == 1:
            return indices
        return tuple(indices["xyz".index(axis)] for axis in self.aligned)

    def _tensor(self, wavelength: Numbers) -> Numbers:
        return turned_tensor(diagonal(self._in_crystal_frame(wavelength)), self.axes)

    def __repr__(self) -> str:
        return f"<crystal {self.name!r}>"


class MillersRule(TensorDispersion):
    """The dispersion of a crystal's d. In the crystal's frame, for the sum frequency ω3 = ω1 + ω2,

        d_ijk(ω3, ω1, ω2) = δ_ijk |χ_i(ω3)| |χ_j(ω1)| |χ_k(ω2)|,   where χ_i = n_i² − 1.

    The constant δ comes from the measured d, for which ω1 = ω2. A difference frequency couples the same three waves
    through the same element, so there the index of ω3 is the first pump's.

    Attributes:
        crystal: Its axes turn with the tensor, whatever the layer's material does.
    """

    crystal: Crystal

    def __init__(self, crystal: Crystal) -> None:
        self.crystal = Crystal(crystal.name, crystal.axes, crystal.temperature, aligned=None)

    def at(self, elements: Elements, wavelengths: Wavelengths) -> Elements:
        if not wavelengths.is_difference:
            return self._of_sum(elements, wavelengths.generated, wavelengths.first, wavelengths.second)
        of_sum = self._of_sum(elements, wavelengths.first, wavelengths.generated, wavelengths.second)
        return {j + i + k: element for (i, j, k), element in of_sum.items()}

    def terms(self, elements: Elements, wavelengths: Wavelengths) -> list[Term]:
        if not wavelengths.is_difference:
            return [Term(elements, scalings=self._scalings(*wavelengths[:3]))]
        first, generated, second = self._scalings(wavelengths.first, wavelengths.generated, wavelengths.second)
        swapped = {j + i + k: element for (i, j, k), element in elements.items()}
        return [Term(swapped, scalings=(generated, first, second))]

    def turned(self, images: Images) -> "MillersRule":
        return MillersRule(_turned_cut(self.crystal, as_matrix(images)))

    def _of_sum(self, elements: Elements, shortest: Numbers, first: Numbers, second: Numbers) -> Elements:
        """The tensor for 1/shortest = 1/first + 1/second."""
        ratios = self._ratios(shortest, first, second)
        if (column := self._columns()) is not None:  # each element keeps to itself, which is several times quicker
            a, b, c = ({axis: ratio[..., column[axis]] for axis in "xyz"} for ratio in ratios)
            return {i + j + k: element * (a[i] * b[j] * c[k]) for (i, j, k), element in elements.items()}
        d = transformed(as_array(elements), *map(self._scaling, ratios))
        # The rule only rescales the elements in the crystal's frame, so those that were left out are still zero.
        return {axes: element_of(d, axes) for axes in elements}

    def _ratios(self, shortest: Numbers, first: Numbers, second: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """For each index, |χ| along the crystal's axes over what it was when d was measured."""
        pump = np.array(CRYSTALS[self.crystal.name].d_wavelength * um)
        of_pump = self._in_measurement(pump)
        try:
            indices = [self.crystal._in_crystal_frame(wavelength) for wavelength in (shortest, first, second)]
        except ValueError as error:
            raise ValueError(
                f"it is a crystal's, and needs that crystal's indices for Miller's rule. {error} "
                "A Chi2 of your own, with the d for these wavelengths, needs no indices."
            ) from error
        return (
            _susceptibilities(indices[0]) / self._in_measurement(pump / 2),
            _susceptibilities(indices[1]) / of_pump,
            _susceptibilities(indices[2]) / of_pump,
        )

    def _scalings(self, shortest: Numbers, first: Numbers, second: Numbers) -> tuple[Scaling, Scaling, Scaling]:
        """The ratios as a matrix for each index. The two of a harmonic's pump are one object, which saves work."""
        of_shortest, of_first, of_second = map(self._as_scaling, self._ratios(shortest, first, second))
        if first is second:
            return of_shortest, of_first, of_first
        return of_shortest, of_first, of_second

    def _as_scaling(self, ratios: Numbers) -> Scaling:
        if (column := self._columns()) is not None:
            return {axis: {axis: ratios[..., column[axis]]} for axis in "xyz"}
        matrix = self._scaling(ratios)
        numbered = list(enumerate("xyz"))
        return {axis: {image: matrix[..., row, column] for row, image in numbered} for column, axis in numbered}

    def _columns(self) -> dict[str, int] | None:
        """The number of the principal index along each of the stack's axes, if each is known to have one."""
        if self.crystal._is_isotropic:
            return dict.fromkeys("xyz", 0)
        axes = self.crystal.axes
        if is_jax(axes) or axes.ndim > 2 or np.count_nonzero(abs(axes) > 1e-15) != 3:
            return None
        return dict(zip("xyz", abs(axes).argmax(-1).tolist(), strict=True))

    def _in_measurement(self, wavelength: Numbers) -> Numbers:
        """|χ| at one of the two wavelengths at which d was measured."""
        data = CRYSTALS[self.crystal.name]
        if not data.d_beyond_pages:
            return _susceptibilities(self.crystal._in_crystal_frame(wavelength))
        # The crystal is still clear there, so its Sellmeier formulas are continued for this one value.
        ordinary, extraordinary = (read_page(material(page).name).n(wavelength) for page in data.pages)
        return _susceptibilities((ordinary, ordinary, extraordinary))

    def _scaling(self, ratios: Numbers) -> Numbers:
        """R diag(ratios) R⁻¹, which applies a ratio for each of the crystal's axes to one index of the tensor."""
        axes = self.crystal.axes
        # Scaling a Chi2 by `jax.tree.map` scales these axes too, so their lengths may differ from 1.
        inverse = (axes / (axes**2).sum(-1, keepdims=True)).swapaxes(-1, -2)
        return (axes * ratios[..., None, :]) @ inverse


def _susceptibilities(indices: tuple[Numbers, ...]) -> Numbers:
    """|n² − 1| of one index or three, on a last axis."""
    return abs(namespace(*indices).stack(indices, axis=-1) ** 2 - 1)


def _turned_cut(cut: Crystal, rotation: Numbers) -> Crystal:
    return Crystal(cut.name, rotation @ cut.axes, cut.temperature, aligned=None)


def crystal_of(material: Any) -> Crystal | None:
    """The crystal that a material is, with any turn taken into its axes. None for every other material."""
    if isinstance(material, Crystal):
        return material
    if isinstance(material, Turned) and isinstance(material.material, Crystal):
        return _turned_cut(material.material, material.rotation)
    return None


def equal_axes(name: str) -> tuple[int, int, int]:
    """A number for each of a crystal's x, y and z, which is the same for those that symmetry gives one index."""
    count = len(CRYSTALS[name].pages)
    if (formula := CRYSTALS[name].formula) is not None:
        count = len(formula.at(np.array(1.0), 20.0))
    return {1: (0, 0, 0), 2: (0, 0, 1), 3: (0, 1, 2)}[count]


@passes_labels_on
def crystal(name: str, *, normal: Any = "z", along: Any = None, temperature: Any = None) -> Crystal:
    """A nonlinear crystal as it was cut: a material whose `Layer` takes its `.chi2` too.

    A direction is `"x"`, `"y"`, `"z"` or three numbers, which may be arrays, in the frame of the principal indices. For
    a cubic crystal that is the cube's edges.

    Args:
        name: LiNbO3, MgO:LiNbO3, LiTaO3, BBO, LBO, BiBO, KTP, KDP, quartz, GaAs, GaP, GaN, AlN, ZnO, ZGP or AgGaS2.
        normal: The direction in the crystal that lies along the stack's z.
        along: Projected on the face, it lies along the stack's x. The default is the crystal's x, or y for
            `normal="x"`. Three numbers that point along x have no default.
        temperature: In kelvin, for the crystals that have such data.
    """
    if not isinstance(name, str) or name not in CRYSTALS:
        by_lower_case = {other.casefold(): other for other in CRYSTALS}
        close = difflib.get_close_matches(str(name).casefold(), by_lower_case, 1)
        hint = "".join(f" Did you mean {by_lower_case[match]!r}?" for match in close)
        raise ValueError(f"There is no crystal {name!r}.{hint} The crystals are {', '.join(CRYSTALS)}.")
    z = _unit(_direction(normal, "normal"), "normal is (0, 0, 0); give a direction, such as 'z' or (1, 1, 0).")
    if along is not None:
        x = _unit(_direction(along, "along"), "along is (0, 0, 0); give a direction, such as 'x' or (1, -1, 0).")
    elif isinstance(normal, str) and normal == "x":
        x = _direction("y", "along")
    else:
        x = _direction("x", "along")
        z = _away_from_x(z)
    xp = namespace(x, z)
    y = _unit(xp.cross(z, x), "along is parallel to normal; give a direction that lies in the crystal's face.", 1e-9)
    axes = xp.stack(xp.broadcast_arrays(xp.cross(y, z), y, z), axis=-2)
    aligned = None
    if isinstance(normal, str) and isinstance(along, str | None):
        aligned = "".join("xyz"[place] for place in abs(axes).argmax(-1))
    if temperature is not None:
        temperature = _checked(name, temperature)
    return Crystal(name, axes, temperature, aligned)


def _away_from_x(normal: Numbers) -> Numbers:
    """A unit normal, checked to leave the crystal's x a projection on the face.

    Near x, that projection points wherever the normal came from, so no default could continue every scan.
    """
    complaint = (
        "normal points along the crystal's x, which then has no projection on the face to lie along the stack's x. "
        "Give along, such as along='z' or along='y'. For a scan, take a direction that the normal never reaches."
    )
    tilt = abs(normal[..., 1:]).max(-1, keepdims=True)
    return require(normal, tilt >= _ALONG_X, lambda _: complaint)


def _direction(value: Any, name: str) -> Numbers:
    if isinstance(value, str) and value in ("x", "y", "z"):
        return np.eye(3)["xyz".index(value)]
    if isinstance(value, str) or not (isinstance(value, list | tuple) or getattr(value, "ndim", 0)) or len(value) != 3:
        raise ValueError(f"{name} is {value!r:.60}; give 'x', 'y', 'z' or three numbers, which may be arrays.")
    parts = [finite(as_real(part, name), name) for part in value]
    return namespace(*parts).stack(namespace(*parts).broadcast_arrays(*parts), axis=-1)


def _unit(vector: Numbers, complaint: str, least: float = 0.0) -> Numbers:
    length = namespace(vector).sqrt((vector**2).sum(-1, keepdims=True))
    return vector / require(length, length > least, lambda _: complaint)


def _has_temperatures(name: str) -> bool:
    formula = CRYSTALS[name].formula
    return formula is not None and formula.celsius is not None


def _checked(name: str, temperature: Any) -> Numbers:
    formula = CRYSTALS[name].formula
    if formula is None or formula.celsius is None:
        others = ", ".join(filter(_has_temperatures, CRYSTALS))
        raise ValueError(f"{name} has no data for a temperature; leave it out. These crystals have them: {others}.")
    temperature = as_real(temperature, "temperature")
    low, _, high = np.add(formula.celsius, _FREEZING)

    def complaint(bad: float) -> str:
        hint = ""
        if low <= bad + _FREEZING <= high:
            hint = f" If you meant °C, write {bad:g} + 273.15."
        return f"temperature is {bad:g} K, but the data of {name} are for {low:g} to {high:g} K.{hint}"

    return require(temperature, (temperature > low - 0.2) & (temperature < high + 0.2), complaint)
