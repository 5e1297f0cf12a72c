"""Generated light as a `Spectrum`, from those of its pumps."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf
from jaxtyping import Float, Inexact

from jtmm.coupling.landing import Landing, Rows
from jtmm.model.arrays import Problem, Pump
from jtmm.model.light import Polarized
from jtmm.numerics.elementary import summed
from jtmm.planar.azimuth import waves_of
from jtmm.planar.waves import Number
from jtmm.sampling.incident import few_rows, towards
from jtmm.sampling.spectrum import Axis, Grid, Spectrum, wave_numbers
from jtmm.sampling.weights import branch_factors

Directions = dict[str, Float[Array, " point"]]
"""The wave numbers along x and y of plane waves that are not those of a grid."""


class Mixed(NamedTuple):
    """The generated plane waves, and how the pumps' waves make them."""

    spectrum: Spectrum
    pumps: Sequence[Spectrum]
    amplitudes: Sequence[Inexact[Array, "..."]]  # with which each pump's waves enter the sum over pairs
    landing: Landing | None


def mixed(problem: Problem, pumps: Sequence[Spectrum], grid: Grid) -> Mixed:
    """The light that these pumps generate."""
    mixing, one = problem.mixing, jnp.ones(())
    numbers, signs = zip(*mixing.plan.process.factors, strict=True)
    factors, k0 = [pumps[number] for number in numbers], 2 * np.pi / mixing.wavelength
    by_axis = [[own.axes[place] for own in factors] for place in range(len(grid.counts))]
    axes = tuple(_sum_of(own, signs, grid.stretch[place]) for place, own in enumerate(by_axis))
    kx = summed(sign * own.waves.k0 * own.centre for own, sign in zip(factors, signs, strict=True))
    k = wave_numbers(axes) if axes else {"x": kx}
    strength = math.prod((own.strength for own in factors), start=one)
    obliquity = math.prod((own.obliquity for own in factors), start=one)
    enhancement = factors[0].enhancement * jnp.sqrt(math.prod(own.strength for own in factors[1:]))
    scales = strength, obliquity, _height([problem.pumps[number] for number in numbers]), enhancement
    spectrum = Spectrum(waves_of(k0, k, grid.many), k, kx / k0, Polarized(), one, one, *scales, axes)
    beams = [slot for slot, number in enumerate(numbers) if problem.pumps[number].profile is not None]
    if not beams:
        return Mixed(spectrum, pumps, [own.envelope for own in pumps], None)
    branches = branch_factors(axes, k0, mixing.eps)
    if len(beams) == 1:
        # With no sum over pairs to smooth them, a lone beam's own edge and critical angles show in the generated light.
        beam, turned = factors[beams[0]], jnp.flip if signs[beams[0]] < 0 else jnp.asarray
        spectrum = spectrum._replace(edge=turned(jnp.asarray(beam.edge)), branches=turned(beam.branches) + branches - 1)
        return Mixed(spectrum, pumps, [own.envelope for own in pumps], None)
    # The generated light is a density in k, so of the n beams' steps on a uniform axis, n − 1 go into the sum.
    amplitudes, rows = [own.envelope * own.edge * own.branches for own in pumps], None
    for axis, several in zip(axes, by_axis, strict=True):
        spread = [own for own in several if _is_spread(own)]
        if len(spread) > 1 and axis.gaussians is not None:
            rows = Rows.of([own.gaussians for own in spread if own.gaussians], axis.gaussians)
        elif len(spread) > 1:
            amplitudes = [own * axis.step ** (1 - 1 / len(spread)) for own in amplitudes]
    return Mixed(spectrum._replace(branches=branches), pumps, amplitudes, Landing(k["x"].shape, rows))


def aimed(problem: Problem, found: Mixed, k: Directions) -> Mixed:
    """The same light as a list of plane waves with any wave numbers."""
    whole, pumps, factors = found.spectrum, list(found.pumps), problem.mixing.plan.process.factors
    spectrum = whole._replace(waves=waves_of(whole.waves.k0, k), k=k, axes=())
    if found.landing is not None:
        places = jnp.stack([(k[axis.coordinate] - axis.k[0]) / axis.step for axis in whole.axes])
        return found._replace(spectrum=spectrum, landing=found.landing._replace(places=places))
    (beam, sign), (wave, other) = sorted(factors, key=lambda own: problem.pumps[own[0]].profile is None)
    own = {name: (sign * (row - other * pumps[wave].k.get(name, 0)).ravel())[::sign] for name, row in k.items()}
    pumps[beam] = towards(problem.pumps[beam], pumps[beam], own)
    lone = pumps[wave]
    waves, envelope = lone.waves._replace(beta=lone.waves.beta.ravel()), lone.envelope.ravel()
    pumps[wave] = lone._replace(waves=waves, envelope=envelope, axes=())
    return Mixed(spectrum, pumps, [own.envelope for own in pumps], None)


def _is_spread(axis: Axis) -> bool:
    return len(axis.k) > 1 or axis.gaussians is not None


def _sum_of(axes: Sequence[Axis], signs: Sequence[int], stretch: Number) -> Axis:
    """The generated axis, from that of each factor."""
    if rows := [axis.gaussians for axis in axes if axis.gaussians is not None]:
        whole = jnp.sqrt(summed(own.width**2 for own in rows))
        generated = few_rows(rows[0].size, whole, whole, stretch)
        return axes[0]._replace(k=generated.nodes, gaussians=generated, spread=0.0)
    first = summed(sign * axis.k[0 if sign > 0 else -1] for axis, sign in zip(axes, signs, strict=True))
    return axes[0]._replace(k=first + axes[0].step * jnp.arange(sum(len(own.k) - 1 for own in axes) + 1), spread=0.0)


def _height(pumps: Sequence[Pump]) -> Number:
    """The least height of the line foci. Beside a round beam, it is the part of that beam which their height holds."""
    heights = [pump.height for pump in pumps if pump.height is not None]
    shortest = functools.reduce(jnp.minimum, heights) if heights else jnp.ones(())
    waists = [pump.profile._round_waist() for pump in pumps if pump.is_round and pump.profile]
    if not (heights and waists):
        return shortest
    return jnp.ones(()) if waists[0] is None else erf(shortest / (np.sqrt(2) * waists[0]))
