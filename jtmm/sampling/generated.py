"""Generated light as a `Spectrum`, from those of its pumps.

The nonlinear polarisation is a product of factors, each a pump's field or its conjugate. So the wave numbers and the
frequency of a generated wave are Σ sign·k over the factors, where a conjugated one has the sign −1.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from jtmm.coupling.landing import Landing, Rows
from jtmm.model.arrays import Problem, Pump
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.batches import take
from jtmm.numerics.elementary import erf, summed
from jtmm.planar.azimuth import waves_of
from jtmm.planar.waves import Number, RealPerWave
from jtmm.sampling.axes import few_rows
from jtmm.sampling.frequencies import frequency_of, within_band
from jtmm.sampling.spectrum import Axis, Grid, Spectrum, on_axis, wave_numbers
from jtmm.sampling.table import eps_at
from jtmm.sampling.weights import branch_factors
from jtmm.units import LIGHT_SPEED


class Mixed(NamedTuple):
    """The generated plane waves, and how the pumps' waves make them."""

    spectrum: Spectrum
    pumps: Sequence[Spectrum]
    amplitudes: Sequence[Inexact[Array, "..."]]  # with which each pump's waves enter the sum over pairs
    landing: Landing | None  # None if each generated wave is driven by just one wave of each pump

    def aimed(self, problem: Problem, k: dict[str, RealPerWave]) -> "Mixed":
        """The same light with any wave numbers along the stack, in place of its grid's."""
        spectrum = self.spectrum._replace(waves=waves_of(self.spectrum.waves.k0, k), k=k, axes=())
        if self.landing is not None:
            landing = self.landing._replace(places=fractional_indices(self.spectrum.axes, k))
            return self._replace(spectrum=spectrum, landing=landing)
        pumps = _with_beam_aimed(problem, self.pumps, k)
        return Mixed(spectrum=spectrum, pumps=pumps, amplitudes=[pump.envelope for pump in pumps], landing=None)


def fractional_indices(axes: tuple[Axis, ...], k: dict[str, RealPerWave]) -> Float[Array, "axis ..."]:
    """Where wave numbers along the stack lie on a uniform grid, at each of its frequencies."""
    k = dict(k)
    if axes[0].coordinate == "t":
        k["t"] = on_axis(axes[0].k, -len(axes))
        k["x"] = k["x"] - on_axis(axes[0].drift, -len(axes))
    indices = [(k[axis.coordinate] - axis.k[0]) / axis.step for axis in axes]
    return xp.stack(xp.broadcast_arrays(*indices))


def _with_beam_aimed(problem: Problem, pumps: Sequence[Spectrum], k: dict[str, RealPerWave]) -> list[Spectrum]:
    """A beam and a plane wave, with the beam's waves replaced by those that generate these wave numbers."""
    signs = dict(problem.mixing.layout.process.factors)
    (beam,) = [number for number in signs if problem.pumps[number].profile is not None]
    (wave,) = [number for number in signs if number != beam]
    from_beam = dict(k)
    from_beam["x"] = k["x"] - _signed(pumps[wave].k["x"], signs[wave])
    aimed = list(pumps)
    aimed[beam] = pumps[beam].aimed({name: _signed(values, signs[beam]) for name, values in from_beam.items()})
    return aimed


def _signed(k: Array, sign: int) -> Array:
    """What a factor's wave numbers add to the generated ones. A conjugated one's are reversed, so that they rise."""
    if sign > 0:
        return k
    return -xp.flip(k)


def mixed(problem: Problem, pumps: Sequence[Spectrum], grid: Grid) -> Mixed:
    """The plane waves that these pumps generate, and which pairs drive each. No field is computed here."""
    factors = [pumps[number] for number, _ in problem.mixing.layout.process.factors]
    signs = [sign for _, sign in problem.mixing.layout.process.factors]
    axes = []
    spread_axes = []  # for each generated axis, those of the factors that have more than one wave along it
    for place in range(len(grid.counts)):
        of_factors = [factor.axes[place] for factor in factors]
        axes.append(_generated_axis(of_factors, signs, grid.stretch[place]))
        spread_axes.append([axis for axis in of_factors if axis.is_uniform or axis.gaussians is not None])
    spectrum = _generated_spectrum(problem, factors, signs, tuple(axes), grid)
    if grid.phases is not None:
        spectrum = spectrum._replace(phases=grid.phases[-1])

    if not axes:
        return Mixed(spectrum=spectrum, pumps=pumps, amplitudes=[pump.envelope for pump in pumps], landing=None)
    if all(len(spread) < 2 for spread in spread_axes):  # as for a beam with a plane wave: nothing pairs
        spectrum = _with_weights_of(factors, signs, spectrum)
        return Mixed(spectrum=spectrum, pumps=pumps, amplitudes=[pump.envelope for pump in pumps], landing=None)
    if len(spread_axes[-1]) < 2:
        # Two pulses, of which one is a beam. Only frequencies pair, so the factors in kx belong to the flux.
        spectrum = _with_weights_of([_averaged_in_time(factor) for factor in factors], signs, spectrum)
        return _over_pairs(spectrum, pumps, [pump.envelope * pump.edge for pump in pumps], spread_axes)
    return _over_pairs(spectrum, pumps, [pump.envelope * pump.edge * pump.branches for pump in pumps], spread_axes)


def on_pump_grid(problem: Problem, pumps: Sequence[Spectrum], grid: Grid) -> Spectrum:
    """The generated waves on a grid of the pumps' own size, whose middle wave is driven by their middle ones."""
    factors = [pumps[number] for number, _ in problem.mixing.layout.process.factors]
    signs = [sign for _, sign in problem.mixing.layout.process.factors]
    axes = []
    for place, count in enumerate(grid.counts):
        whole = _generated_axis([factor.axes[place] for factor in factors], signs, grid.stretch[place])
        start = count // 2
        if signs[-1] < 0:  # the waves of a conjugate run backwards
            start = count - 1 - start
        k, drift = take((whole.k, whole.drift), slice(start, start + count))
        axes.append(whole._replace(k=k, drift=drift))
    return _generated_spectrum(problem, factors, signs, tuple(axes), grid)


def _over_pairs(
    spectrum: Spectrum, pumps: Sequence[Spectrum], amplitudes: Sequence[Array], spread_axes: Sequence[Sequence[Axis]]
) -> Mixed:
    """Light whose source is a convolution, p(K) = Σ step·E₁(k) E₂(K − k). The pumps' `amplitudes` take the steps."""
    rows = None
    for axis, spread in zip(spectrum.axes, spread_axes, strict=True):
        if len(spread) < 2:
            continue
        if axis.gaussians is None:
            # The generated light is a density, so of the n factors' steps, n − 1 go into the sum.
            share_of_steps = axis.step ** (1 - 1 / len(spread))
            amplitudes = [amplitude * share_of_steps for amplitude in amplitudes]
        else:
            rows = Rows.of([factor.gaussians for factor in spread if factor.gaussians is not None], axis.gaussians)
    landing = Landing(spectrum.waves.beta.shape, rows)
    return Mixed(spectrum=spectrum, pumps=pumps, amplitudes=amplitudes, landing=landing)


def _with_weights_of(factors: Sequence[Spectrum], signs: Sequence[int], spectrum: Spectrum) -> Spectrum:
    """With no sum over pairs to smooth them, a lone beam's edge and critical angles show in the generated light."""
    for factor, sign in zip(factors, signs, strict=True):
        weights = [xp.asarray(array) for array in (factor.edge, factor.branches, factor.doubts)]
        if sign < 0:
            weights = [xp.flip(array) for array in weights]
        edge, branches, doubts = weights
        spectrum = spectrum._replace(
            edge=spectrum.edge * edge, branches=spectrum.branches + branches - 1, doubts=spectrum.doubts + doubts
        )
    return spectrum


def _averaged_in_time(pulse: Spectrum) -> Spectrum:
    """A pulse with no edge, whose factors for the critical angles are the mean of those of its frequencies.

    That is exact for a critical angle that stays in its place on the grid. One that moves is smoothed out by the sum
    over pairs, and so are its factors by this mean.
    """
    if not pulse.has_doubts:
        return pulse._replace(edge=1.0)
    power = pulse.size**2
    shares = power / (power.sum(0) + np.finfo(float).tiny)
    return pulse._replace(
        edge=1.0, branches=1 + (shares * (pulse.branches - 1)).sum(0), doubts=(shares * pulse.doubts).sum(0)
    )


def _generated_spectrum(
    problem: Problem, factors: Sequence[Spectrum], signs: Sequence[int], axes: tuple[Axis, ...], grid: Grid
) -> Spectrum:
    """The generated plane waves on these axes. Their envelope is 1, since the source carries the pumps' envelopes."""
    mixing = problem.mixing
    unity = xp.ones(())
    kx = summed(sign * factor.kx for factor, sign in zip(factors, signs, strict=True))
    if mixing.dispersion is None:
        k0 = 2 * np.pi / mixing.wavelength
        eps = mixing.eps
        envelope = unity
        centre = kx / k0
    else:
        time = axes[0]
        wanted = on_axis(frequency_of(mixing.wavelength) + time.k, -len(axes))
        frequency = within_band(mixing.dispersion, wanted)
        k0 = frequency / LIGHT_SPEED
        eps = eps_at(mixing.dispersion, frequency, grid.stretch[0])
        # The band ends with the table. A second grid goes on, and so shows what is cut off. It doubles that light, lest
        # the gain be cancelled by what it loses from the earlier end of the pumps' bands.
        envelope = xp.where(frequency == wanted, 1.0, 2.0 * (grid.stretch[0] > 1))
        centre = (kx + on_axis(time.drift, -len(axes))) / k0

    height = _height(problem.factors)
    pulses = [pump.pulse for pump in problem.pumps if pump.pulse is not None]
    if pulses:
        height = pulses[0].rate * height
    branches = branch_factors(axes, k0, eps)
    k = wave_numbers(axes, kx)
    return Spectrum(
        waves=waves_of(k0, k, grid.many),
        k=k,
        eps=eps,
        centre=centre,
        jones=Polarized(),
        envelope=envelope,
        size=unity,
        strength=math.prod((factor.strength for factor in factors), start=unity),
        obliquity=math.prod((factor.obliquity for factor in factors), start=unity),
        height=height,
        enhancement=factors[0].enhancement * xp.sqrt(math.prod(factor.strength for factor in factors[1:])),
        kx=kx,
        axes=axes,
        branches=branches.in_flux,
        doubts=branches.doubts,
    )


def _generated_axis(axes: Sequence[Axis], signs: Sequence[int], stretch: Number) -> Axis:
    """The generated axis, from that of each factor."""
    generated = axes[0]._replace(spread=0.0)
    factors = [axis.gaussians for axis in axes if axis.gaussians is not None]
    if factors:
        width = xp.sqrt(summed(rows.width**2 for rows in factors))
        rows = few_rows(factors[0].size, width, width, stretch)
        return generated._replace(k=rows.nodes, gaussians=rows)
    generated = generated._replace(k=_all_sums([axis.k for axis in axes], signs))
    drifts = [axis.drift for axis in axes if axis.drift is not None]
    if drifts:
        return generated._replace(drift=_all_sums(drifts, signs))
    return generated


def _all_sums(samples: Sequence[Array], signs: Sequence[int]) -> Array:
    """Each value of Σ sign·k, with one k from the samples of each factor. Those that have several share one step."""
    rising = [_signed(k, sign) for k, sign in zip(samples, signs, strict=True)]
    if sum(len(k) > 1 for k in rising) < 2:
        return summed(rising)
    longest = max(rising, key=len)
    step = (longest[-1] - longest[0]) / (len(longest) - 1)
    count = sum(len(k) - 1 for k in rising) + 1
    return summed(k[0] for k in rising) + step * xp.arange(count)


def _height(pumps: Sequence[Pump]) -> Number:
    """The least height of the line foci. Beside a round beam, it is the part of that beam which their height holds."""
    heights = [pump.height for pump in pumps if pump.height is not None]
    if not heights:
        return xp.ones(())
    shortest = functools.reduce(xp.minimum, heights)
    waists = [pump.profile._round_waist() for pump in pumps if pump.is_round and pump.profile is not None]
    if not waists:
        return shortest
    if waists[0] is None:  # the focus of an objective, which any height holds
        return xp.ones(())
    return erf(shortest / (np.sqrt(2) * waists[0]))
