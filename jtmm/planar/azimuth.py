"""Plane waves outside the x–z plane. Each is solved in its own frame, which is turned about z until its ky vanishes."""

import numpy as np

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import real_sqrt, rsqrt, scale
from jtmm.planar.medium import Medium, is_tensor
from jtmm.planar.waves import RealPerWave, Vector, Waves, added


def waves_of(k0: RealPerWave, k: dict[str, RealPerWave], many: bool = False) -> Waves:
    """The plane waves with these wave numbers along x and, if they have one, along y."""
    if "y" not in k:
        return Waves(k0, k["x"] / k0, many)
    square = k["x"] ** 2 + k["y"] ** 2
    is_normal = square == 0  # such a wave keeps the stack's frame
    over_length = rsqrt(xp.where(is_normal, 1, square))
    cosine = xp.where(is_normal, 1, k["x"] * over_length)
    sine = k["y"] * over_length
    beta = xp.where(is_normal, k["x"], square * over_length) / k0
    return Waves(k0, beta, many, azimuth=(cosine, sine))


def in_stack_frame(vector: Vector, waves: Waves) -> Vector:
    """A vector, or the two of a `Field`, along the stack's axes."""
    if waves.azimuth is None:
        return vector
    cosine, sine = waves.azimuth
    return _turned(vector, cosine, sine)


def in_own_frame(vector: Vector, waves: Waves) -> Vector:
    """The reverse of `in_stack_frame`."""
    if waves.azimuth is None:
        return vector
    cosine, sine = waves.azimuth
    return _turned(vector, cosine, -sine)


def _turned(vector: Vector, cosine: RealPerWave, sine: RealPerWave) -> Vector:
    """The vector turned about z. A component's name ends in its axis, and may begin with "E" or "h"."""
    images = []
    for name, part in vector.items():
        kind = name[:-1]
        if name.endswith("x"):
            images.append({name: scale(part, cosine), f"{kind}y": scale(part, sine)})
        elif name.endswith("y"):
            images.append({name: scale(part, cosine), f"{kind}x": scale(part, -sine)})
        else:
            images.append({name: part})
    return added(*images)


def as_met_by(medium: Medium, waves: Waves) -> Medium:
    """The medium with its tensors in each wave's own frame. One without tensors is the same in every such frame."""
    if waves.azimuth is None or not is_tensor(medium.eps[0]):
        return medium
    cosine, sine = waves.azimuth
    shape = waves.beta.shape

    def turned(table: Array) -> Array:
        eps = table.reshape(-1, 3, 3, *table.shape[2:])
        if table.ndim == 2:
            eps = eps.reshape(-1, 3, 3, *(1,) * len(shape))
        eps = xp.broadcast_to(eps, eps.shape[:3] + shape)
        for _ in range(2):  # each pass turns the first index of the tensor, and then makes it the second
            x, y, z = eps.swapaxes(0, 1)
            eps = xp.stack([scale(x, cosine) + scale(y, sine), scale(y, cosine) - scale(x, sine), z], axis=2)
        return eps.reshape(-1, 9, *shape)

    return medium.mapped(turned)


def carried(waves: Waves, index: RealPerWave, centre: RealPerWave, way: int) -> tuple[RealPerWave, RealPerWave]:
    """The cosine and sine of the angle from each wave's own s to the s of its beam, towards its own p.

    The beam's s is ŷ on its axis u, which has β = `centre`. The least rotation carries it to a wave's direction w:

        s = ŷ − (w·ŷ)/(1 + w·u) (w + u)

    The light travels along `way`·z in a medium of this `index`.
    """
    assert waves.azimuth is not None
    cos_azimuth, sin_azimuth = waves.azimuth
    sin_wave = xp.minimum(waves.beta / index, 1)
    cos_wave = real_sqrt(1 - sin_wave**2)
    sin_axis = xp.clip(centre / index, -1, 1)
    cos_axis = real_sqrt(1 - sin_axis**2)
    w_along_u = sin_wave * cos_azimuth * sin_axis + cos_wave * cos_axis
    lean = sin_wave * sin_azimuth / xp.maximum(1 + w_along_u, np.finfo(float).eps)
    along_s = cos_azimuth + lean * sin_axis * sin_azimuth
    along_p = cos_wave * sin_azimuth - lean * (sin_axis * cos_wave * cos_azimuth - cos_axis * sin_wave)
    return along_s, way * along_p


def rotated(pair: Polarized, cosine: RealPerWave, sine: RealPerWave) -> Polarized:
    """A beam's amplitudes of s and p as each wave's own, for the angle that `carried` gives."""
    in_plane = {axis: amplitude for axis, amplitude in zip("xy", pair, strict=True) if amplitude is not None}
    turned = _turned(in_plane, cosine, sine)
    return Polarized(s=turned["x"], p=turned["y"])
