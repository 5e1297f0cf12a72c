"""The layers as arrays, and the parts of Maxwell's equations that involve their permittivity."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jtmm.model.arrays import Coupling, Permittivities
from jtmm.numerics.checks import Numbers
from jtmm.numerics.elementary import inverse, scale, summed
from jtmm.planar.waves import Field, Length, PerWave, RealPerWave, Vector, dot

Permittivity = Complex[Array, "element *#wave"]
"""One value in an isotropic stack, three along x, y and z, or the nine of a tensor, row by row.

It has the axes of the waves only if it differs among them.
"""


class Slab(NamedTuple):
    """One layer, or a part of one. A half-space has a thickness of 0."""

    eps: Permittivity
    thickness: Length


class Cut(NamedTuple):
    """A plane inside layer number `layer`, with the parts of that layer before and behind it."""

    layer: Int[Array, ""]
    before: Slab
    behind: Slab


class Medium(NamedTuple):
    """All the layers, from the first half-space to the last."""

    eps: Complex[Array, "layer element *#wave"]
    thickness: Float[Array, " layer"]
    coupling: Coupling = Coupling.NONE

    def slab(self, number: Any) -> Slab:
        """One layer."""
        return Slab(self.eps[number], self.thickness[number])

    @property
    def inner(self) -> Any:
        """The inner layers as one `Slab` with a leading axis, which is what `scan` and `vmap` take."""
        return Slab(self.eps[1:-1], self.thickness[1:-1])

    def with_tensors(self) -> "Medium":
        """The same medium in the form that makes s and p one channel."""
        if self.coupling is not Coupling.NONE:
            return self
        tensors = jnp.zeros((len(self.eps), 9), complex).at[:, ::4].set(self.eps)
        return Medium(tensors, self.thickness, Coupling.INNER)

    def mirrored(self, axis: str, where: Any) -> "Medium":
        """The medium with its tensors mirrored along an axis, if `where`. The layers keep their order."""
        if self.coupling is Coupling.NONE:
            return self
        signs = [-1 if own == axis else 1 for own in "xyz"]
        return self._replace(eps=self.eps * jnp.where(where, np.outer(signs, signs).ravel(), 1))

    def cut(self, z: Length) -> Cut:
        """The cut at the depth z. In the first layer, the part behind it reaches to the first interface."""
        edges = jnp.cumsum(self.thickness[:-1])
        layer = layer_at(z, edges)
        (eps, thickness), inside = self.slab(layer), z - edges[jnp.maximum(layer - 1, 0)]
        behind = jnp.where(layer == len(edges), 0, thickness - inside)
        return Cut(layer, Slab(eps, jnp.where(layer == 0, 0, inside)), Slab(eps, behind))


def medium_of(thickness: Float[Array, " inner"], eps: Permittivities) -> Medium:
    """The medium of one problem, at the wavelengths of these permittivities."""
    table = jnp.moveaxis(eps.table, (-2, -1), (0, 1))
    return Medium(table if eps.rows is None else table[eps.rows], jnp.pad(thickness, 1), eps.coupling)


def layer_at(z: Numbers, edges: Numbers) -> Numbers:
    """The layer at z. An interface belongs to the deeper layer, also where rounding has moved it a little."""
    return (z >= edges * (1 - 1e-14)).sum(-1)


def principal(eps: Permittivity) -> Complex[Array, "axis *#wave"]:
    """The permittivity without any elements off its diagonal."""
    return eps[::4] if len(eps) == 9 else eps


def along(eps: Permittivity, axis: str) -> PerWave:
    """The permittivity along one axis."""
    return principal(eps)["xyz".index(axis) % len(eps)]


def electric(psi: Vector, eps: Permittivity, beta: RealPerWave, p: Vector | None = None) -> Vector:
    """E, from the tangential fields and any nonlinear polarisation."""
    E = {axis: psi[f"E{axis}"] for axis in "xy" if f"E{axis}" in psi}
    if "hy" in psi:
        others = [eps[6] * E["x"], eps[7] * E["y"]] if len(eps) == 9 else []
        others += [p["z"]] if p and "z" in p else []
        E["z"] = -summed([scale(psi["hy"], beta), *others]) * inverse(along(eps, "z"))
    return E


def completed(psi: Field, eps: Permittivity, beta: RealPerWave, p: Vector | None = None) -> Field:
    """The tangential fields with their z components."""
    field = psi | {f"E{axis}": part for axis, part in electric(psi, eps, beta, p).items()}
    return field | {"hz": scale(psi["Ey"], beta)} if "Ey" in psi else field


def excitation(reader: Field, eps: Permittivity, beta: RealPerWave) -> Vector:
    """The vector whose product with p is reader·s, where s is the source term in dψ/dζ = i (Δψ + s)."""
    vector = {"y": -reader["hx"]} if "hx" in reader else {}
    if "hy" in reader:
        others = [eps[2] * reader["hy"], eps[5] * vector["y"]] if len(eps) == 9 and vector else []
        vector |= {"x": reader["hy"], "z": -summed([scale(reader["Ex"], beta), *others]) * inverse(along(eps, "z"))}
    return vector


def adjoint(eps: Permittivity) -> Permittivity:
    """The conjugate transpose of a tensor."""
    return eps[np.arange(9).reshape(3, 3).T.ravel()].conj()


def lossy_part(E: Vector, eps: Permittivity) -> Vector:
    """(ε − ε†) E/2i, whose product with E* is the rate of absorption."""
    if len(eps) < 9:
        return {axis: scale(part, along(eps, axis).imag) for axis, part in E.items()}
    loss = ((eps - adjoint(eps)) / 2j).reshape(3, 3, *eps.shape[1:])
    return {axis: dot(dict(zip("xyz", row, strict=True)), E) for axis, row in zip("xyz", loss, strict=True)}
