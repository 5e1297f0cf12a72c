"""`emit`: the light of a dipole in a stack."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jtmm.materials.base import is_isotropic
from jtmm.model.arrays import Batch, Coupling
from jtmm.model.description import numbers, table
from jtmm.model.dipole import Dipole
from jtmm.model.emitters import Emitters, Surroundings, emitter_problem
from jtmm.model.light import BOTH, Polarized
from jtmm.model.stack import Stack, incoherent_layers
from jtmm.numerics.arrays import Array
from jtmm.numerics.batches import batch_shape
from jtmm.numerics.checks import Numbers, as_jax, as_real, namespace, nan_where, not_negative, peek, require
from jtmm.numerics.tracing import is_traced
from jtmm.sampling import emitted
from jtmm.sampling.emitted import Kind
from jtmm.sampling.emitter_batches import EFFORTS, Read, read_of
from jtmm.sampling.spectrum import DEFAULT_RTOL
from jtmm.solvers.handing import at_hand
from jtmm.solvers.instruments import checked_analyzer, checked_angle, checked_aperture, clear_index, side_of
from jtmm.solvers.polarized_parts import PolarizedParts
from jtmm.solvers.solved import REFLECTED, STATIC, TRANSMITTED, points_shape


@jax.tree_util.register_pytree_node_class
class _Remembered:
    """The plain readings of a result so far. They only save work, so a transform leaves them behind."""

    def __init__(self) -> None:
        self.values: dict[Hashable, Numbers] = {}

    def tree_flatten(self) -> tuple[tuple, None]:
        return (), None

    @classmethod
    def tree_unflatten(cls, *_: Any) -> "_Remembered":
        return cls()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EmissionResult(PolarizedParts):
    """What `emit` returns. Powers are in units of the same dipole's in a vacuum, and each is computed when it is read.

    `.s` and `.p` split what leaves as an analyser does, with s along y for light along the normal. They split the
    other powers into the TE and the TM part of each plane wave.
    """

    _surroundings: Surroundings
    _emitters: Emitters
    _remembered: _Remembered
    _kind: Kind = dataclasses.field(metadata=STATIC)
    _isotropic_end: bool = dataclasses.field(metadata=STATIC)
    _view: Polarized = dataclasses.field(metadata=STATIC)

    @property
    def reflected(self) -> Array:
        """The power that leaves through the first layer."""
        return as_jax(self._leaving(REFLECTED))

    @property
    def transmitted(self) -> Array:
        """The power that enters the last layer."""
        return as_jax(self._unless_in_absorbing_end(self._leaving(TRANSMITTED)))

    @property
    def absorbed(self) -> Array:
        """The power that is absorbed in each inner layer, on a last axis."""
        self._require_clear_host(".absorbed")
        return as_jax(self._if_host_is_clear(self._fluxes(with_losses=True)[..., 2:]))

    @property
    def total(self) -> Array:
        """All the work that the dipole does."""
        return as_jax(self._total(".total"))

    @property
    def purcell(self) -> Array:
        """`.total` over its value in the unbounded host."""
        return as_jax(self._total(".purcell") / self._whole_band()[..., 2])

    @property
    def guided(self) -> Array:
        """What modes without loss carry away: `.total`, less what is reflected, transmitted and absorbed."""
        return as_jax(self._total(".guided") - self._fluxes(with_losses=True).sum(-1))

    @property
    def outcoupling(self) -> Array:
        """(reflected + transmitted)/total. That of one polarisation is its share of all the work."""
        total = dataclasses.replace(self, _view=BOTH)._total(".outcoupling")
        if self._view == BOTH:
            return as_jax(self._fluxes(with_losses=False).sum(-1) / total)
        return as_jax((self._leaving(REFLECTED) + self._leaving(TRANSMITTED)) / total)

    def dissipation(self, beta: Any) -> Array:
        """The density of `.total` in β, over all azimuths, shaped (*batch, *beta). A mode without loss has none."""
        self._require_clear_host(".dissipation")
        beta = not_negative(as_real(beta, "beta"), "beta", "k0")
        shape = points_shape(self._shape, {"beta": beta})
        values = self._read(Read("the dissipation", emitted.dissipation, points=(beta.ravel(),)))
        by_polarization = namespace(values).moveaxis(values, -2, -1)[..., :2]
        return as_jax(self._if_host_is_clear(self._in_view(by_polarization).reshape(self._shape + shape)))

    def band(self, low: Any, high: Any) -> Array:
        """The integral of `.dissipation` from β = `low` to `high`, with the modes there. Both may be arrays."""
        self._require_clear_host(".band")
        batch = self._batch()
        low = batch.add(not_negative(as_real(low, "low"), "low", "k0"), "low")
        high = batch.add(as_real(high, "high"), "high")
        high = require(high, low <= high, "a band ends at {:g}, which is not after its start.".format)
        read = Read("the band", emitted.band, settings=batch.padded((low, high)))
        return as_jax(nan_where(self._in_view(self._read(read)[..., :2]), at_hand(self._emitters.host_absorbs)))

    def detected(self, side: str, *, analyzer: Any = None, aperture: Any = None) -> Array:
        """The power that a detector reads.

        Args:
            side: `"reflected"` or `"transmitted"`.
            analyzer: `"s"`, `"p"`, or the Jones pair (Es, Ep) that it passes. Along the normal, Es points along y, and
                Ep along +x in transmitted light and −x in reflected light. Arrays broadcast with the batch.
            aperture: The numerical aperture of a lens on the normal. Arrays broadcast with the batch.
        """
        end = side_of(side)
        name, pair = checked_analyzer(analyzer)
        if name is not None:
            return getattr(self, name).detected(side, aperture=aperture)
        power = self._detected(end, pair, aperture)
        if end == TRANSMITTED:
            power = self._unless_in_absorbing_end(power)
        return as_jax(power)

    def far_field(self, side: str, angle: Any, across: Any = 0.0) -> Array:
        """The power per steradian, shaped (*batch, *directions).

        Args:
            side: `"reflected"` or `"transmitted"`.
            angle: From the normal, in the x–z plane and positive towards +x, in radians.
            across: Out of that plane, towards +y, in radians. It broadcasts with `angle`.
        """
        end = side_of(side)
        angle = checked_angle(angle, "angle")
        across = checked_angle(across, "across")
        shape = points_shape(self._shape, {"angle": angle, "across": across})
        index = self._clear_index(end, "a far field")
        points = tuple(namespace(part).broadcast_to(part, shape).ravel() for part in (angle, across))
        values = self._read(Read("the far field", emitted.far_field, (end, self._view), points=points))
        return as_jax(nan_where(values, (index != index)[..., None]).reshape(self._shape + shape))

    def __repr__(self) -> str:
        seen = peek(self._emitters.host_absorbs)
        names = ["reflected"]
        if seen is not None and not seen.any():
            names = ["total", "purcell", "reflected", "transmitted"]
        return table([(name, numbers(getattr(self, name))) for name in names])

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of the batch."""
        return batch_shape((self._surroundings, self._emitters), self._emitters.z.ndim)

    def _batch(self) -> Batch:
        batch = Batch()
        batch.shape = self._shape
        return batch

    def _read(self, read: Read) -> Numbers:
        """Its settings may have more axes than the batch."""
        problem: Any = self._surroundings, self._emitters
        rank = max([len(self._shape), *(setting.ndim for setting in jax.tree.leaves(read.settings))])
        new_axes = (1,) * (rank - len(self._shape))
        if new_axes:
            problem = jax.tree.map(lambda leaf: leaf.reshape(new_axes + leaf.shape), at_hand(problem))
        return at_hand(read_of(read, self._kind, *problem))

    def _once(self, read: Read) -> Numbers:
        """`_read`, for one that its name and its options tell from all others."""
        key = read.name, read.options
        if key in self._remembered.values:
            return self._remembered.values[key]
        values = self._read(read)
        if not is_traced(values):
            self._remembered.values[key] = values
        return values

    def _in_view(self, by_polarization: Numbers) -> Numbers:
        """The sum over this view's part of a last axis for s and p."""
        return by_polarization @ np.array([float(part is not None) for part in self._view])

    def _whole_band(self) -> Numbers:
        ends = self._batch().padded((np.zeros(()), np.full((), np.inf)))
        return self._once(Read("the total", emitted.band, settings=ends))

    def _total(self, what: str) -> Numbers:
        self._require_clear_host(what)
        return self._if_host_is_clear(self._in_view(self._whole_band()[..., :2]))

    def _fluxes(self, *, with_losses: bool) -> Numbers:
        """On a last axis: the reflected and the transmitted power of this view's TE or TM waves, and any absorbed."""
        values = self._once(Read("the dipole's light", emitted.fluxes, (with_losses,)))
        return self._in_view(values.reshape(*values.shape[:-1], values.shape[-1] // 2, 2))

    def _leaving(self, end: int) -> Numbers:
        if end == REFLECTED:
            return self._detected(end, None, None)
        if self._view == BOTH:
            return self._fluxes(with_losses=False)[..., end]
        power = self._detected(end, None, None)
        interfaces = self._surroundings.interfaces
        if interfaces is None or interfaces.mixed is None:
            return power
        whole = dataclasses.replace(self, _view=BOTH)
        in_face = whole._leaving(end) - whole._detected(end, None, None)
        return power + in_face * len(self._view.parts) / 2  # no analyser sees what a rough face absorbs

    def _detected(self, end: int, pair: tuple[Numbers, Numbers] | None, aperture: Any) -> Numbers:
        batch = self._batch()
        reader = self._once
        if pair is not None or aperture is not None:
            reader = self._read
        if aperture is None:
            aperture = np.full((), np.inf)
        else:
            aperture = batch.add(as_real(aperture, "aperture"), "aperture")
            aperture = checked_aperture(aperture, self._clear_index(end, "an aperture"))
        jones = None
        if pair is not None:
            jones = Polarized(s=batch.add(pair[0], "analyzer"), p=batch.add(pair[1], "analyzer"))
        is_analysed = jones is not None or self._view != BOTH
        if is_analysed and end == TRANSMITTED and self._surroundings.eps.coupling is Coupling.LAST:
            raise ValueError(
                "the last layer is turned, or differs along x and y, so an analyser cannot split the light in it. Give "
                "the crystal a thickness and put an isotropic half-space behind it."
            )
        read = Read("the detected power", emitted.detected, (end, self._view), batch.padded((aperture, jones)))
        return nan_where(reader(read)[..., 0], aperture != aperture)

    def _clear_index(self, end: int, what: str) -> Numbers:
        return clear_index(self._surroundings.eps, end, what, isotropic_end=self._isotropic_end)

    def _require_clear_host(self, what: str) -> None:
        absorbs = peek(self._emitters.host_absorbs)
        if absorbs is not None and absorbs.any():
            hosts = np.broadcast_to(np.asarray(self._emitters.host), absorbs.shape)
            raise ValueError(
                f"the dipole lies in layer {hosts[absorbs][0]}, which absorbs, so its work is infinite and {what} has "
                "no value. Read what leaves the stack, or put the dipole in a thin, clear layer."
            )

    def _if_host_is_clear(self, values: Numbers) -> Numbers:
        absorbs = at_hand(self._emitters.host_absorbs)
        return nan_where(values, absorbs.reshape(absorbs.shape + (1,) * (values.ndim - absorbs.ndim)))

    def _unless_in_absorbing_end(self, power: Numbers) -> Numbers:
        emitters = at_hand(self._emitters)
        is_last = emitters.host == self._surroundings.thickness.shape[-1] + 1
        complaint = "the dipole lies in the last layer, which absorbs, so that layer takes an infinite power."
        return require(power, ~(emitters.host_absorbs & is_last), lambda _: f"{complaint} Read .reflected.")

    def _cone(self, side: str) -> tuple[float, float, float]:
        """β of the normal, how far in β the light reaches from there, and the index on that side."""
        index = float(self._clear_index(side_of(side), "a far field"))
        return 0.0, index, index


def emit(stack: Stack, dipole: Dipole, *, rtol: Any = DEFAULT_RTOL) -> EmissionResult:
    """The light of a dipole in a stack: its Purcell factor, what leaves, and where the rest goes.

    Args:
        stack: The layers. The dipole may lie in any coherent one, or in a half-space.
        dipole: The emitter.
        rtol: The relative error allowed in each power, or in a thousandth of the sum of its kind if that is more.

    Raises:
        SamplingError: When a power is read, and a plain call cannot reach `rtol`. Under `jit` or `vmap` it is NaN.
    """
    surroundings, emitters = emitter_problem(stack, dipole, rtol)
    return EmissionResult(
        _surroundings=surroundings,
        _emitters=emitters,
        _remembered=_Remembered(),
        _kind=Kind(dipole.magnetic, incoherent_layers(stack), EFFORTS[0]),
        _isotropic_end=is_isotropic(stack.layers[-1].material),
        _view=BOTH,
    )
