"""From solved pumps to the sources of the generated light."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jtmm.coupling.landing import Landing
from jtmm.coupling.letters import Lettered
from jtmm.coupling.overlap import Tensor, driven_axes
from jtmm.coupling.products import Products
from jtmm.model.mixing import Layout, Mixing
from jtmm.numerics.arrays import Array, xp
from jtmm.planar import observe
from jtmm.planar.azimuth import in_stack_frame
from jtmm.planar.layout import SlabLayout
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Field, Number, Wave, Waves


class Sources(NamedTuple):
    """The sources in all the nonlinear layers of a stack. It is a `planar.sources.Drive`.

    Each slab of a nonlinear inner layer has a slot. Its source is made when it is asked for, so that a deep stack
    holds only one. For `separate` waves, a slot or a layer's number may differ from wave to wave.
    """

    layout: Layout
    slabs: SlabLayout | None  # that of the medium
    axes: set[str]  # along which p may point, in the waves' own frames
    tensors: Tensor  # of the nonlinear inner layers, on a first axis
    pumps: tuple[Solution, ...]
    interfaces: tuple[Field, ...]  # each pump's ψ at every interface, if an inner layer is nonlinear
    waves: Waves  # the generated ones
    landing: Landing | None
    tolerance: Number | None
    separate: bool
    outer: Products | None  # in the last layer
    lettered: Lettered | None = None  # in place of the tensors, if any varies across the band of a pulse
    kinds: tuple[int, ...] = ()  # see `factors.Kinds`

    @property
    def layers(self) -> tuple[int, ...]:
        """The number of the slab in each slot."""
        if self.slabs is None:
            return self.layout.inner
        return tuple(self.slabs.bodies(self.layout.inner).tolist())

    @property
    def owners(self) -> Int[np.ndarray, " slot"]:
        """For each slot, the place of its layer among the stack's nonlinear inner ones."""
        if self.slabs is None:
            return np.arange(len(self.layout.inner))
        return np.searchsorted(self.layout.inner, self.slabs.owners[list(self.layers)])

    @property
    def sheets(self) -> tuple[bool, ...]:
        """Whether the slab in each slot is a sheet."""
        return tuple(self.layout.sheets[owner] for owner in self.owners)

    def inner(self, slot: Int[Array, "*#wave"], side: Float[Array, ""]) -> Products:
        """The source in a slot. Grazing pumps are shifted to one `side`, as in `Scalar.eigenwaves`."""
        number = xp.asarray(self.layers)[slot]
        pump_waves = []
        for pump, psi in zip(self.pumps, self.interfaces, strict=True):
            pump_waves.append(observe.waves_inside(pump, psi, number, side))
        return self.in_slot(slot, pump_waves)

    def in_slot(self, slot: Int[Array, "*#wave"], pump_waves: Sequence[Wave]) -> Products:
        """The source in a slot, if the pumps had these waves there."""
        owner = xp.asarray(self.owners)[slot]
        tensor = {axes: _in_slot(element, owner) for axes, element in self.tensors.items()}
        return _products(self, tensor, owner, pump_waves, is_sheet=all(self.layout.sheets))

    def in_last_layer(self, pump_waves: Sequence[Wave]) -> Products:
        """The source in the last layer, if the pumps had these waves there."""
        assert self.outer is not None
        return _products(self, self.outer.tensor, -1, pump_waves, is_sheet=False)

    def grazes(self, number: Int[Array, "*#wave"]) -> Bool[Array, "*#wave"]:
        """Whether a pump grazes in the layer of this number: for each of separate waves, or anywhere in a beam."""
        grazing = []
        for pump in self.pumps:
            slab = pump.medium.slab(number)
            grazing.extend(channel.grazes(slab) for channel in pump.channels)
        if not self.separate:
            grazing = [per_wave.any() for per_wave in grazing]
        return xp.stack(grazing).any(0)


def couple(
    mixing: Mixing,
    pumps: Sequence[Solution],
    waves: Waves,
    landing: Landing | None,
    tolerance: Number,
    *,
    separate: bool,
    lettered: Lettered | None = None,
) -> Sources:
    """What the nonlinear layers drive. The pumps are not multiplied until `respond` asks for `Products.overlaps`.

    Args:
        mixing: The process and the layers' tensors.
        pumps: The solution of each pump.
        waves: The generated plane waves.
        landing: How pairs of the pumps' waves make those. None if each comes from one wave of each pump.
        tolerance: The relative error that a sum over many pairs may have.
        separate: Whether each wave is a problem of its own. Every array of the result then has their axis last.
        lettered: The mixing's `factors` at the frequencies of these waves.
    """
    interfaces = ()
    if mixing.layout.inner:
        interfaces = tuple(observe.interfaces(pump) for pump in pumps)
    tolerance_of_sums = None
    if landing is not None:
        tolerance_of_sums = tolerance
    sources = Sources(
        layout=mixing.layout,
        slabs=pumps[0].medium.layout,
        axes=_axes_of_p(mixing, pumps, waves),
        tensors={axes: xp.moveaxis(element, -1, 0) for axes, element in mixing.inner.items()},
        pumps=tuple(pumps),
        interfaces=interfaces,
        waves=waves,
        landing=landing,
        tolerance=tolerance_of_sums,
        separate=separate,
        outer=None,
    )
    if lettered is not None:
        sources = sources._replace(lettered=lettered, kinds=mixing.factors.kinds.numbers)
    if not mixing.outer:
        return sources
    pump_waves = [observe.waves_behind(pump) for pump in pumps]
    return sources._replace(outer=_products(sources, mixing.outer, -1, pump_waves, is_sheet=False))


def _axes_of_p(mixing: Mixing, pumps: Sequence[Solution], waves: Waves) -> set[str]:
    """The axes along which p may point in some layer, in the generated waves' own frames."""
    if waves.azimuth is not None:
        return set("xyz")
    pump_axes = []
    for number, _ in mixing.layout.process.factors:
        pump_axes.append("".join(channel.axes for channel in pumps[number].channels))
    return set(driven_axes(mixing.inner | mixing.outer, pump_axes))


def _in_slot(element: Array, slot: Int[Array, "*#wave"]) -> Array:
    """An element of the tensor in one slot, or in a slot of its own for each wave."""
    if xp.ndim(slot) == 0 or element.ndim == 1:
        return element[slot]
    return xp.take_along_axis(element, slot[None], axis=0)[0]


def _products(
    sources: Sources, tensor: Tensor, owner: Array | int, pump_waves: Sequence[Wave], *, is_sheet: bool
) -> Products:
    """The source in one layer, from the waves of each pump in it. `owner` is its place among the nonlinear layers."""
    lettered = None
    weights = None
    if sources.lettered is not None:
        lettered = sources.lettered.of_kind(xp.asarray(sources.kinds)[owner])
        tensor = lettered.tensor
        weights = lettered.generated
    factors = []
    for number, sign in dict.fromkeys(sources.layout.process.factors):  # a harmonic has one pump for all its factors
        wave = pump_waves[number]
        wave = wave._replace(E=in_stack_frame(wave.E, sources.pumps[number].waves))
        if lettered is not None:
            wave = wave._replace(E=lettered.pump_field(number, wave.E, conjugated=sign < 0))
        if sign < 0:
            wave = _conjugate(wave, sources.separate)
        factors.append(wave)
    return Products(
        tensor, tuple(factors), sources.waves, sources.landing, sources.tolerance, is_sheet, sources.separate, weights
    )


def _conjugate(wave: Wave, separate: bool) -> Wave:
    """The complex conjugate. Its wave numbers change their sign, so the grid of a beam or a pulse runs backwards."""
    wave = jax.tree.map(xp.conj, wave)
    wave = wave._replace(kz=-wave.kz)
    if separate:
        return wave
    return jax.tree.map(lambda array: xp.flip(array, tuple(range(1, array.ndim))), wave)
