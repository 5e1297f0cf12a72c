"""The nonlinear polarisation of one layer, and all that `planar` asks of it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.coupling.depths import Beams
from jtmm.coupling.landing import Landing
from jtmm.coupling.letters import Weights, with_letters, without_letters
from jtmm.coupling.matching import beams_match, plane_waves_match
from jtmm.coupling.overlap import Tensor, contract, overlap, product
from jtmm.coupling.sums import summed_overlaps
from jtmm.coupling.terms import indexed, map_factors, sum_over_terms, terms_of, waves_of_all_terms
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.elementary import abs2, once_differentiable, summed
from jtmm.planar.azimuth import in_own_frame, in_stack_frame
from jtmm.planar.eigenwaves import reach
from jtmm.planar.waves import Length, Number, RealPerWave, Vector, Wave, Waves, dot, times

_NEARLY_GRAZING = 2e-4  # of |q²|·reach


class Products(NamedTuple):
    """A layer's nonlinear polarisation, as products of the pumps' waves. It is a `planar.sources.Source`:

        p(z) = tensor : (Σ first pump's waves) (Σ second pump's waves) …

    Each pump has a first axis for its few waves in the layer, with E along the stack's axes. A single pump stands for
    all the factors, and then the tensor is symmetric in them.
    """

    tensor: Tensor
    pumps: tuple[Wave, ...]
    waves: Waves  # the generated ones
    landing: Landing | None  # None if each generated wave comes from one wave of each pump
    tolerance: Number | None  # of a sum over the pairs that land
    is_sheet: bool = False  # whether the layer is known to have no thickness
    separate: bool = False  # whether each wave is a problem of its own, and no part of a beam or a pulse
    weights: Weights | None = None  # of the generated light, if the tensor is `letters.Lettered`

    @property
    def factors(self) -> tuple[Wave, ...]:
        """The pump of each factor of p."""
        if len(self.pumps) > 1:
            return self.pumps
        order = len(next(iter(self.tensor))) - 1
        return self.pumps * order

    def overlaps(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        """The mean of p·probe over the layer, for each probe. With no thickness, its integral over a half-space.

        In a layer where s and p are `alike`, the probes of each way share their kz.
        """
        if self.is_sheet and self.landing is not None:
            p = self._from_fields(map_factors(_field_of_sheet, self.factors))
            return [dot(p, probe.E) + 0 * probe.kz for probe in probes]
        probes = [self._as_read_by_tensor(probe) for probe in probes]
        if self.landing is not None:
            return self._overlaps_of_pairs(probes, thickness, alike)
        if self.separate and is_numpy():
            return self._overlaps_of_all_terms_at_once(probes, thickness)

        def of_term(pumps: list[Wave]) -> list[Array]:
            p = product(self.tensor, pumps)
            return [overlap(p, probe, thickness) for probe in probes]

        means = sum_over_terms(of_term, self.factors)
        if thickness is None or not self.separate:
            return means
        # The second derivatives of a plane wave that grazes in the layer would be rounding errors.
        grazing = self._nearly_grazes(probes, thickness)
        return [once_differentiable(mean, grazing) for mean in means]

    def _as_read_by_tensor(self, probe: Wave) -> Wave:
        """A probe with the components that the tensor's first index stands for."""
        E = in_stack_frame(probe.E, self.waves)
        if self.weights is not None:
            E = with_letters(E, self.weights)
        return probe._replace(E=E)

    def _overlaps_of_pairs(self, probes: Sequence[Wave], thickness: Length | None, alike: bool) -> list[Array]:
        """The overlaps for beams or pulses. Probes that share their kz are summed as one group."""
        assert self.landing is not None
        assert self.tolerance is not None
        are_bundles = probes[0].kz.ndim > self.waves.beta.ndim  # where s and p mix: see `Eigenwave`
        single = list(probes)
        if are_bundles:
            single = [indexed(bundle, row) for bundle in probes for row in range(len(bundle.kz))]
        places = _places_that_share_kz(len(single), alike, are_bundles)
        groups = [[single[place] for place in group] for group in places]
        sums = summed_overlaps(Beams(self.tensor, self.factors, self.landing), groups, thickness, self.tolerance)
        in_order = [sums[index] for index in np.argsort(places.ravel())]
        if are_bundles:
            return list(xp.stack(in_order).reshape(len(probes), *probes[0].kz.shape))
        return in_order

    def _overlaps_of_all_terms_at_once(self, probes: Sequence[Wave], thickness: Length | None) -> list[Array]:
        """Plane waves are few, so Python's overhead for a loop over the terms would be most of NumPy's time."""
        p = self._terms()
        if probes[0].kz.ndim > self.waves.beta.ndim:
            p = indexed(p, np.s_[:, None])
        return [overlap(p, probe, thickness).sum(0) for probe in probes]

    def _nearly_grazes(self, probes: Sequence[Wave], thickness: Length) -> Bool[Array, "*wave"]:
        """Whether a pump or a probe runs nearly along the layer."""
        kz = xp.concatenate([wave.kz.reshape(-1, *self.waves.beta.shape) for wave in (*self.pumps, *probes)])
        q = kz / self.waves.k0
        return (abs2(q) * reach(self.waves.k0 * thickness) < _NEARLY_GRAZING).any(0)

    def _multiplied(self, tensor: Tensor, fields: Sequence[Vector], weights: Weights | None) -> Vector:
        """The product of one field per factor, over the generated waves and along the stack's axes."""
        if self.landing is None:
            p = contract(tensor, fields)
        else:
            p = self.landing.convolve(tensor, fields)
        if weights is None:
            return p
        return without_letters(p, weights)

    def _from_fields(self, fields: Sequence[Vector]) -> Vector:
        """p in each generated wave's own frame."""
        return in_own_frame(self._multiplied(self.tensor, fields, self.weights), self.waves)

    def at(self, thickness: Length, inside: Length) -> Vector:
        """p at a distance `inside` from the front face."""

        def field(pump: Wave) -> Vector:
            return _total(pump.E, pump.factor(thickness, inside))

        return self._from_fields(map_factors(field, self.factors))

    def largest(self) -> Vector:
        """A bound on each component of p anywhere in the layer: its size if all its terms were in phase."""

        def largest_field(pump: Wave) -> Vector:
            return _total(_sizes(pump.E), xp.maximum(xp.abs(pump.front), xp.abs(pump.back)))

        weights = jax.tree.map(xp.abs, self.weights)
        return self._multiplied(_sizes(self.tensor), map_factors(largest_field, self.factors), weights)

    def between(self, thickness: Length, start: Length, end: Length) -> "Products":
        """The source in one part of the layer."""
        pumps = []
        for pump in self.pumps:
            pumps.append(pump._replace(front=pump.factor(thickness, start), back=pump.factor(thickness, end)))
        return self._replace(pumps=tuple(pumps))

    def exponentials(self) -> tuple[Wave, RealPerWave] | None:
        """p as a few waves on a first axis, and a bound on their |kz|. None if it is a sum over too many."""
        if not self.separate:
            return None
        return self._terms(), summed(xp.abs(factor.kz).max(0) for factor in self.factors)

    def _terms(self) -> Wave:
        """The terms of p on a first axis, for separate plane waves."""
        p = product(self.tensor, waves_of_all_terms(self.factors))
        counts = terms_of(self.factors).counts.reshape(-1, *(1,) * (p.kz.ndim - 1))
        return p._replace(E=times(p.E, xp.asarray(counts)))

    def matches(self, probe: Wave) -> Bool[Array, "*#wave"]:
        """Whether p is phase matched to a probe: for each of separate waves, or anywhere in a beam or a pulse."""
        if self.landing is not None and self.landing.places is not None:
            return xp.array(False)  # no rule of nodes is right at phase matching, so these waves get NaN there
        tensor, pumps, probe = stop_gradient((self.tensor, self.pumps, self._as_read_by_tensor(probe)))
        factors = self._replace(pumps=pumps).factors
        if self.separate:
            return plane_waves_match(tensor, factors, probe)
        return beams_match(tensor, factors, probe, self.waves, self.landing)


def _places_that_share_kz(count: int, alike: bool, from_bundles: bool) -> np.ndarray:
    """The places of so many single probes, with one row for each group that shares its kz."""
    places = np.arange(count)
    if alike:  # each channel has its forward probe, and then its backward one
        return places.reshape(-1, 2).T
    if from_bundles:
        return places.reshape(-1, 2)
    return places.reshape(-1, 1)


def _sizes(components: Vector) -> Vector:
    return {axes: xp.abs(component) for axes, component in components.items()}


def _total(E: Vector, f: Array) -> Vector:
    """Σ E f over a pump's few waves."""
    return {axis: (component * f).sum(0) for axis, component in E.items()}


def _field_of_sheet(pump: Wave) -> Vector:
    return _total(pump.E, pump.front)
