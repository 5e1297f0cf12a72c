"""The layers as arrays, and the parts of Maxwell's equations that involve their permittivity."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int

from jtmm.materials.base import with_elements
from jtmm.model.arrays import Coupling
from jtmm.numerics.arrays import Array, add_at, stop_gradient, xp
from jtmm.numerics.batches import pick, take
from jtmm.numerics.checks import Numbers
from jtmm.numerics.elementary import expi, inverse, scale
from jtmm.planar.layout import Part, SlabLayout
from jtmm.planar.waves import Field, Length, PerWave, Vector, dot

Permittivity = Complex[Array, "element *#wave"]
"""One value in an isotropic stack, three along x, y and z, or the nine of a tensor, row by row.

It has the axes of the waves only if it differs among them.
"""

LayerNumber = Int[Array, "*#wave"]
Beta = Inexact[Array, "*#wave"]

_XX, _XY, _XZ, _YX, _YY, _YZ, _ZX, _ZY, _ZZ = range(9)  # the places of a tensor's elements
_TRANSPOSED = np.arange(9).reshape(3, 3).T.ravel()


class Slab(NamedTuple):
    """One layer, or a part of one. A half-space has a thickness of 0."""

    eps: Permittivity
    thickness: Length
    phase: PerWave | None = None  # the θ that its waves gather beyond their own: see `phases`

    def part(self, length: Length) -> "Slab":
        """A part of it, with its share of any θ."""
        if self.phase is None:
            return Slab(self.eps, length)
        return Slab(self.eps, length, self.phase * length / xp.where(self.thickness == 0, 1, self.thickness))

    def with_phase(self, kz: Array, way: int) -> tuple[Array, Array]:
        """kz of a wave that travels along `way`·z, and its factor from face to face, both with any θ.

        θ is spread evenly over the depth. Its derivative only follows the light's own phase, so kz gets none of that.
        """
        phase = scale(kz, way * self.thickness)
        if self.phase is None:
            return kz, expi(phase)
        per_length = stop_gradient(self.phase) / xp.where(self.thickness == 0, 1, self.thickness)
        return kz + way * per_length, expi(phase + self.phase)


class Cut(NamedTuple):
    """A plane inside layer number `layer`, with the parts of that layer before and behind it."""

    layer: LayerNumber
    before: Slab
    behind: Slab


class Face(NamedTuple):
    """What makes ψ jump at a slab without thickness. Each of the last two is None unless some slab has one."""

    before: Permittivity
    behind: Permittivity
    roughness: Length | None  # for Névot and Croce's factors
    conductance: Permittivity | None  # g = i Z0 σ, of which only the elements in the plane count


class Medium(NamedTuple):
    """All the slabs, from the first half-space to the last. The core calls each a layer.

    They are the stack's own layers, unless there is a `layout`. `slabs.medium_of` makes a medium.
    """

    eps: Complex[Array, "layer element *#wave"]
    thickness: Float[Array, "layer *#wave"]
    coupling: Coupling = Coupling.NONE
    roughness: Float[Array, "layer *#wave"] | None = None
    conductance: Complex[Array, "layer element *#wave"] | None = None
    layout: SlabLayout | None = None
    phase: Inexact[Array, "layer *#wave"] | None = None  # None unless some layer is incoherent

    def slab(self, number: LayerNumber | int) -> Slab:
        """One layer, which may be another for each wave."""
        slab = Slab(pick(self.eps, number), pick(self.thickness, number))
        if self.phase is None:
            return slab
        return slab._replace(phase=pick(self.phase, number))

    @property
    def inner(self) -> Any:
        """The inner layers as one `Slab` with a leading axis, which is what a loop over them takes."""
        return take(Slab(self.eps, self.thickness, self.phase), slice(1, -1))

    @property
    def faces(self) -> Any:
        """In the same way as one `Face`, or None if ψ jumps nowhere."""
        if self.roughness is None and self.conductance is None:
            return None
        return Face(self.eps[:-2], self.eps[2:], *take((self.roughness, self.conductance), slice(1, -1)))

    @property
    def is_sliced(self) -> bool:
        """Whether some slabs stand for a graded layer or a mixed face."""
        return self.layout is not None and self.layout.slicing.has_error

    def place_of(self, numbers: Sequence[int]) -> Int[np.ndarray, " body"]:
        """The numbers here of the slabs that fill some layers of the stack."""
        if self.layout is None:
            return np.array(numbers, int)
        return self.layout.bodies(numbers)

    def of_layers(self, losses: Float[Array, "slab *wave"]) -> Float[Array, "inner *wave"]:
        """From what the inner slabs absorb, what the stack's inner layers do."""
        if self.layout is None:
            return losses
        slicing = self.layout.slicing
        by_layer = add_at(xp.zeros((slicing.layers, *losses.shape[1:])), self.layout.owners[1:-1], losses)
        if slicing.mixed:
            moved = overcounted(losses[self.layout.mixed_faces.T - 1])
            by_layer = add_at(by_layer, np.array(slicing.mixed), moved)
            by_layer = add_at(by_layer, np.array(slicing.mixed) - 1, -moved)
        return by_layer[1:-1]

    @property
    def last_face(self) -> slice | None:
        """The place among the inner slabs of a mixed face in front of the last layer, if there is one."""
        if self.layout is None or self.layout.slicing.layers - 1 not in self.layout.slicing.mixed:
            return None
        slabs = self.layout.mixed_faces[-1]
        return slice(slabs[0] - 1, slabs[-1])

    def picked(self, numbers: Int[Array, " chosen"], empty: Bool[Array, " chosen"]) -> "Medium":
        """The medium of the layers of some numbers, of which the `empty` ones lose their thickness."""
        empty = empty.reshape(-1, *(1,) * (self.thickness.ndim - 1))
        thickness = xp.where(empty, 0, self.thickness[numbers])
        eps, roughness, conductance, phase = take((self.eps, self.roughness, self.conductance, self.phase), numbers)
        return Medium(eps, thickness, self.coupling, roughness, conductance, phase=phase)

    def reversed(self) -> "Medium":
        """The mirror image in z, through which light from behind goes forwards."""
        count = len(self.thickness)
        return self.picked(xp.arange(count)[::-1], xp.zeros(count, bool)).mirrored("z", True)

    def mapped(self, function: Callable[[Array], Array]) -> "Medium":
        """With a function applied to all its tensors: the permittivities, and any conductances."""
        eps, conductance = jax.tree.map(function, (self.eps, self.conductance))
        return self._replace(eps=eps, conductance=conductance)

    def with_tensors(self) -> "Medium":
        """The same medium in the form that makes s and p one channel."""
        if self.coupling is not Coupling.NONE:
            return self
        return self.mapped(lambda eps: with_elements(eps, 9, axis=1))._replace(coupling=Coupling.INNER)

    def mirrored(self, axis: str, where: Any) -> "Medium":
        """The medium with its tensors mirrored along an axis, if `where`. The layers keep their order."""
        if self.coupling is Coupling.NONE:
            return self
        signs = np.ones(3)
        signs["xyz".index(axis)] = -1
        by_element = np.outer(signs, signs).reshape(9, *(1,) * (self.eps.ndim - 2))
        return self.mapped(lambda eps: eps * xp.where(where, by_element, 1))

    @property
    def interfaces(self) -> Float[Array, "interface *#wave"]:
        """The depth of each. All those of a mixed face count as lying at its mean."""
        thickness = self.thickness
        if self.layout is not None and self.layout.slicing.mixed:
            thickness = thickness * ~self.layout.are(Part.MIXED_FACE).reshape(-1, *(1,) * (thickness.ndim - 1))
        return xp.cumsum(thickness[:-1], axis=0)

    def cut(self, z: Length) -> Cut:
        """The cut at the depth z. In the first layer, the part behind it reaches to the first interface."""
        interfaces = self.interfaces
        layer = layer_at(z[..., None], xp.moveaxis(interfaces, 0, -1), rounded=self.is_sliced)
        slab = self.slab(layer)
        inside = z - pick(interfaces, xp.maximum(layer - 1, 0))
        before = xp.where(layer == 0, 0, inside)
        behind = xp.where(layer == len(interfaces), 0, slab.thickness - inside)
        return Cut(layer, slab.part(before), slab.part(behind))


def overcounted(losses: Float[Array, "slab ..."]) -> Float[Array, "..."]:
    """What the layer before a mixed face absorbs too much, from the losses in the slabs of that face.

    A mixture may absorb less than the sharp face that it replaces. Each side then gives up its share of the difference,
    so that no layer is left with a negative absorption.
    """
    before = xp.abs(losses[0])
    both = before + xp.abs(losses[-1])
    return xp.maximum(-losses.sum(0), 0) * before / xp.where(both == 0, 1, both)


def lost_in_face(losses: Float[Array, "slab ..."]) -> Float[Array, "..."]:
    """The part of those losses that counts for the layer behind the face."""
    return losses.sum(0) + overcounted(losses)


def layer_at(z: Numbers, edges: Numbers, *, rounded: bool = False) -> Numbers:
    """The layer at z, from the depths of the interfaces on a last axis.

    An interface belongs to the deeper layer, also where rounding has moved it a little. The sums over thousands of
    slices are `rounded` more.
    """
    slack = 1e-14
    if rounded:
        slack = 1e-11
    return (z >= edges * (1 - slack)).sum(-1)


def is_tensor(eps: Permittivity) -> bool:
    """Whether a permittivity has all nine elements."""
    return len(eps) == 9


def is_isotropic(eps: Permittivity) -> bool:
    """Whether a permittivity is one value."""
    return len(eps) == 1


def principal(eps: Permittivity) -> Complex[Array, "axis *#wave"]:
    """The permittivity without any elements off its diagonal."""
    if is_tensor(eps):
        return eps[::4]
    return eps


def along(eps: Permittivity, axis: str) -> PerWave:
    """The permittivity along one axis."""
    if is_isotropic(eps):
        return eps[0]
    return principal(eps)["xyz".index(axis)]


def electric(psi: Vector, eps: Permittivity, beta: Beta, p: Vector | None = None) -> Vector:
    """E from the tangential fields and any nonlinear polarisation: Ez = −(β hy + pz + εzx Ex + εzy Ey)/εzz."""
    E = {axis: psi[f"E{axis}"] for axis in "xy" if f"E{axis}" in psi}
    if "hy" not in psi:
        return E
    displaced = _times_beta(psi["hy"], beta)
    if is_tensor(eps):
        displaced = displaced + eps[_ZX] * E["x"] + eps[_ZY] * E["y"]
    if p is not None and "z" in p:
        displaced = displaced + p["z"]
    return E | {"z": -displaced * inverse(along(eps, "z"))}


def completed(psi: Field, eps: Permittivity, beta: Beta, p: Vector | None = None) -> Field:
    """The tangential fields with their z components. That of h is β Ey."""
    field = psi | {f"E{axis}": part for axis, part in electric(psi, eps, beta, p).items()}
    if "Ey" in psi:
        field["hz"] = _times_beta(psi["Ey"], beta)
    return field


def excitation(reader: Field, eps: Permittivity, beta: Beta) -> Vector:
    """The vector whose product with p is reader·s, where s is the source term in dψ/dζ = i (Δψ + s)."""
    vector = {}
    if "hx" in reader:
        vector["y"] = -reader["hx"]
    if "hy" not in reader:
        return vector
    through_Ez = _times_beta(reader["Ex"], beta)
    if is_tensor(eps) and "y" in vector:
        through_Ez = through_Ez + eps[_XZ] * reader["hy"] + eps[_YZ] * vector["y"]
    return vector | {"x": reader["hy"], "z": -through_Ez * inverse(along(eps, "z"))}


def _times_beta(z: Array, beta: Beta) -> Array:
    if xp.iscomplexobj(beta):
        return z * beta
    return scale(z, beta)


def loss_of(eps: Permittivity) -> Inexact[Array, "element *#wave"]:
    """(ε − ε†)/2i, which without a tensor is Im ε."""
    if is_tensor(eps):
        return (eps - eps[_TRANSPOSED].conj()) / 2j
    return eps.imag


def lossy_part(E: Vector, eps: Permittivity) -> Vector:
    """(ε − ε†) E/2i, whose product with E* is the rate of absorption."""
    if not is_tensor(eps):
        return {axis: scale(part, along(eps, axis).imag) for axis, part in E.items()}
    rows = loss_of(eps).reshape(3, 3, *eps.shape[1:])
    return {axis: dot(dict(zip("xyz", row, strict=True)), E) for axis, row in zip("xyz", rows, strict=True)}
