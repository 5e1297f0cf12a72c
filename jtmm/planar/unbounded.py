"""The plane waves of one lossless crystal, by their direction k̂.

With η = ε⁻¹, the two waves' D are the eigenvectors of η's part across k̂, and 1/n² are its eigenvalues.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.elementary import abs2, real_sqrt
from jtmm.numerics.matrices import Matrix, inverse_3x3
from jtmm.planar.medium import Permittivity, along, is_tensor

_POLAR_NODES = 32  # over half the sphere, which holds a ratio of 30 between two ε to 1e-6
_AZIMUTHS = 96
_ZOOMS = 6
_ZOOM_POINTS = 17


class _Across(NamedTuple):
    """Two unit vectors across each direction, as rows, and η between them."""

    basis: Matrix
    eta: Matrix

    @staticmethod
    def of(eta: Matrix, polar: Array, cosine: Array, sine: Array) -> "_Across":
        """For these polar angles, and the cosine and sine of these azimuths."""
        tilt = xp.cos(polar)
        basis = Matrix.of([[tilt * cosine, tilt * sine, -xp.sin(polar)], [-sine, cosine, 0]])
        return _Across(basis, basis * eta * Matrix(basis.entries.swapaxes(0, 1)))


def unbounded_work(
    eps: Complex[Array, "element emitter"], directions: Complex[Array, "axis dipole emitter"], *, is_magnetic: bool
) -> Float[Array, "dipole emitter"]:
    """That of dipoles in their host alone, over that in a vacuum: n if they are electric, and n³ if magnetic."""
    if is_tensor(eps):
        return _over_all_directions(eps, directions, is_magnetic=is_magnetic)
    ordinary = along(eps, "x").real
    extraordinary = along(eps, "z").real
    n = real_sqrt(ordinary)
    vertical = abs2(directions[2])
    if is_magnetic:
        return n * (vertical * ordinary + (1 - vertical) * (ordinary + 3 * extraordinary) / 4)
    return n * (vertical + (1 - vertical) * (3 + extraordinary / ordinary) / 4)


def _over_all_directions(eps: Array, directions: Array, *, is_magnetic: bool) -> Array:
    """3/8π ∮ (ηp)† η^(−5/2) (ηp) dΩ, or 3/8π ∮ (m × k̂)† η^(−3/2) (m × k̂) dΩ, with all vectors across k̂."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * _POLAR_NODES)
    polar = np.repeat(np.arccos(nodes[_POLAR_NODES:]), _AZIMUTHS)
    azimuth = np.tile(2 * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS, _POLAR_NODES)
    weights = np.repeat(weights[_POLAR_NODES:], _AZIMUTHS) * 3 / (2 * _AZIMUTHS)

    eta = inverse_3x3(Matrix(eps.reshape(3, 3, -1, 1)))
    across = _Across.of(eta, xp.asarray(polar), xp.cos(azimuth), xp.sin(azimuth))
    root_of_determinant = xp.sqrt(across.eta.determinant.real)
    n = (across.eta + root_of_determinant).inverse.times(xp.sqrt(across.eta.trace.real + 2 * root_of_determinant))
    moments = directions[..., None]
    if is_magnetic:
        first, second = across.basis * moments
        half = n * xp.stack([second, -first])
    else:
        half = n * (n * (across.basis * (eta * moments)))
    return (half.conj() * (n * half)).real.sum(0) @ weights


def cut_offs(eps: Permittivity) -> Float[Array, " wave"]:
    """The β along x beyond which each wave of a half-space cannot travel: the largest n sin θ over the directions."""
    if len(eps) == 1:
        return xp.sqrt(eps).real
    if not is_tensor(eps):
        return xp.sqrt(eps[1:]).real
    eta = inverse_3x3(Matrix(eps.reshape(3, 3)))

    def beta_at(polar: Array) -> Array:
        across = _Across.of(eta, polar, xp.ones(()), xp.zeros(())).eta
        mean = across.trace.real / 2
        spread = real_sqrt(mean**2 - across.determinant.real)
        return xp.sin(polar) * real_sqrt(1 / (mean + np.array([[1], [-1]]) * spread))

    best = xp.full((2, 1), np.pi / 2)
    for zoom in range(_ZOOMS):
        polar = best + np.linspace(-1, 1, _ZOOM_POINTS) * 1.5 / (_ZOOM_POINTS // 2) ** zoom
        best = xp.take_along_axis(polar, stop_gradient(beta_at(polar)).argmax(1)[:, None], 1)
    return beta_at(best)[:, 0]
