"""Whether p is phase matched to a probe, so that their overlap in a half-space is infinite.

The probe's E is along the stack's axes.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jtmm.coupling.landing import Landing
from jtmm.coupling.overlap import Tensor, contract
from jtmm.coupling.terms import indexed, map_factors, terms_of, waves_of_all_terms
from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar.waves import Vector, Wave, Waves

_MATCHED = 1e-12  # a relative mismatch that is only rounding
_FAINT = 1e-12  # the part of a pump's largest intensity below which its waves take no part
_COARSE_SAMPLES = 32


def plane_waves_match(tensor: Tensor, factors: Sequence[Wave], probe: Wave) -> Bool[Array, "*wave"]:
    """For each of a set of separate plane waves, whether some term that drives the probe has Σkz = 0."""
    choices = terms_of(factors).choices
    mismatch = summed(factor.kz[column] for factor, column in zip(factors, choices.T, strict=True)) + probe.kz
    is_matched = abs2(mismatch) <= _MATCHED**2 * abs2(probe.kz)
    if is_numpy() and not is_matched.any():
        return is_matched.any(0)
    intensities = [_squares(pump.E) for pump in waves_of_all_terms(factors)]
    return (is_matched & _drives(tensor, intensities, _squares(probe.E))).any(0)


def beams_match(
    tensor: Tensor, factors: Sequence[Wave], probe: Wave, waves: Waves, landing: Landing | None
) -> Bool[Array, ""]:
    """Whether beams or pulses match a probe anywhere.

    Their pairs are tried on a coarse line through the grid. A term matches if Σkz is 0 for a pair whose light travels,
    or has both signs among such pairs.
    """
    factors, probe_kz = _middle_line(factors, probe.kz, landing)
    if is_numpy() and _keeps_clear_of_zero(factors, probe_kz, _MATCHED * xp.max(waves.k0)):
        return xp.array(False)
    stride = max(1, len(probe_kz) * (len(factors) - 1) // (_COARSE_SAMPLES * len(factors)))
    factors = map_factors(lambda factor: indexed(factor, np.s_[:, ::stride]), factors)
    pumps = waves_of_all_terms(factors)
    mismatch = _mismatch_of_pairs(pumps, probe_kz[::stride]) / xp.max(waves.k0)
    is_lossless = xp.abs(mismatch.imag) <= _MATCHED
    reaches_up = (is_lossless & (mismatch.real >= -_MATCHED)).any(1)
    reaches_down = (is_lossless & (mismatch.real <= _MATCHED)).any(1)
    is_matched = reaches_up & reaches_down
    if is_numpy() and not is_matched.any():
        return is_matched.any()
    intensities = [{axis: square.sum(1) for axis, square in _squares(pump.E).items()} for pump in pumps]
    sensitivity = {axis: square.sum() for axis, square in _squares(probe.E).items()}
    return (is_matched & _drives(tensor, intensities, sensitivity)).any()


def _keeps_clear_of_zero(factors: Sequence[Wave], probe_kz: Array, margin: float) -> bool:
    """Whether the extremes of each kz show that no pair can match. That settles most cases at little cost."""
    all_kz = [*(factor.kz for factor in factors), probe_kz]
    for part in (np.real, np.imag):
        if sum(part(kz).min() for kz in all_kz) > margin or sum(part(kz).max() for kz in all_kz) < -margin:
            return True
    return False


def _squares(components: Vector) -> Vector:
    return {axes: abs2(component) for axes, component in components.items()}


def _drives(tensor: Tensor, intensities: Sequence[Vector], sensitivity: Vector) -> Bool[Array, "..."]:
    """Whether each term drives anything that the probe sees. Zeros in the fields or in the tensor may forbid it."""
    p = contract(_squares(tensor), intensities)
    return summed(p[axis] * sensitivity[axis] for axis in sensitivity if axis in p) > 0


def _middle_line(factors: Sequence[Wave], probe_kz: Array, landing: Landing | None) -> tuple[Sequence[Wave], Array]:
    """The waves along the last axis alone. The middle frequency and the middle row speak for the others."""
    for axis in range(probe_kz.ndim - 1):
        middle = len(probe_kz) // 2
        if landing is not None and axis in landing.uniform:
            middle = sum(factor.kz.shape[1] // 2 for factor in factors)
        probe_kz = probe_kz[middle]
        factors = map_factors(lambda factor: indexed(factor, np.s_[:, factor.kz.shape[1] // 2]), factors)
    return factors, probe_kz


def _mismatch_of_pairs(pumps: Sequence[Wave], probe_kz: Array) -> Array:
    """Σkz of every choice of samples, shaped (term, choice). It is NaN if a pump is faint or the probe evanescent."""
    terms = len(pumps[0].kz)
    total = xp.zeros((terms, 1))
    landed = np.zeros(1, int)
    for pump in pumps:
        intensity = summed(_squares(pump.E).values())
        kz = xp.where(intensity > _FAINT * intensity.max(1, keepdims=True), pump.kz, np.nan)
        total = (total[:, :, None] + kz[:, None, :]).reshape(terms, -1)
        landed = np.add.outer(landed, np.arange(kz.shape[1])).ravel()
    travels = xp.abs(probe_kz.real) > 1e-9 * xp.abs(probe_kz.imag)
    # The samples of the last choices may land just past the end of the coarse line.
    return total + xp.where(travels, probe_kz, np.nan)[np.minimum(landed, len(probe_kz) - 1)]
