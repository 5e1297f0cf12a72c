"""Power absorbed in a layer, in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.kernels.elementary import abs2, expi, inverse
from jtmm.kernels.layer import Faces, Pair, Slab, Wave, along, basis, coefficients, electric, split
from jtmm.kernels.overlap import Source, overlap, product
from jtmm.kernels.sweep import join, take


def dissipation(waves: Wave, slab: Slab) -> Array:
    """Σᵢ Im εᵢ ∫ |Eᵢ|² dζ for the sum of the waves on the first axis. It is 2 Z0 times the power per area."""
    weighted = {axis: along(slab.eps, axis).imag * field.conj() for axis, field in waves.E.items()}
    conjugates = Wave(-waves.q.conj(), waves.front.conj(), waves.back.conj(), weighted)
    rows = lax.map(lambda row: overlap(waves, row, slab.depth).real.sum(0), conjugates)
    return slab.depth * rows.sum(0)


def stacked(waves: tuple[Wave, ...]) -> Wave:
    """Waves on a new first axis."""
    return join(*(take(wave, None) for wave in waves))


def absorbed(faces: Faces, slab: Slab, beta: Array, polarization: str) -> Array:
    """`dissipation` in a layer without a source, from the fields at its faces."""
    return dissipation(stacked(split(faces, slab, beta, polarization)), slab)


def absorbed_with_source(faces: Faces, source: Source, slab: Slab, beta: Array, polarization: str) -> Array:
    """`dissipation` in a nonlinear layer under plane waves: the driven waves, and the free ones that complete them."""
    choices, counts = source.terms()
    p = product(source.tensor, [take(pump, choices[:, slot]) for slot, pump in enumerate(source.factors)])
    p = p._replace(E={axis: field * counts for axis, field in p.E.items()})
    a, _ = coefficients(slab.eps, beta, polarization)
    q = basis(slab, beta, polarization).q
    p = _off_resonance(p, q, slab.depth)

    px, py, pz = (p.E.get(axis, jnp.zeros_like(p.q)) for axis in "xyz")
    normal = pz * inverse(along(slab.eps, "z"))
    s1, s2 = (0 * py, py) if polarization == "s" else (px, -beta * normal)
    driven = Pair(p.q * s1 + a * s2, p.q * s2 + q * q * inverse(a) * s1).times(inverse((p.q - q) * (p.q + q)))
    E = electric(driven, slab.eps, beta, polarization)
    if polarization == "p":
        E["z"] = E["z"] - normal

    def free(total: Pair, factors: Array) -> Pair:
        return Pair(total.U - driven.U @ factors, total.V - driven.V @ factors)

    waves = stacked(split(Faces(free(faces.front, p.front), free(faces.back, p.back)), slab, beta, polarization))
    return dissipation(join(waves, p._replace(E=E)), slab)


def _off_resonance(p: Wave, q: Array, depth: Array) -> Wave:
    """The same source as four times as many waves, none of which is phase matched.

    A driven wave is infinite at phase matching, though the field is not. The mean of exp(iρζ) over four ρ on a circle
    is 1 + (ρζ)⁴/24, which here is 1 within 3e-9. Each wave takes the circle that stays furthest from ±q.
    """
    circles = np.outer((0.005, 0.01, 0.015), 1j ** np.arange(4)) / lax.stop_gradient(jnp.maximum(depth, 1e-9))
    moved = p.q[:, None, None] + circles
    shifts = circles[jnp.minimum(abs2(moved - q), abs2(moved + q)).min(-1).argmax(-1)].ravel()
    p = jax.tree.map(lambda array: jnp.repeat(array, 4), p)
    return Wave(p.q + shifts, p.front / 4, p.back * expi(shifts * depth) / 4, p.E)
