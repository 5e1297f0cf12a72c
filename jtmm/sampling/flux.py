"""The power through a plane in the stack, or through a window in it: ∫ Re(Ex hy* − Ey hx*) dx dy / 2 Z0."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jtmm.model.arrays import Problem
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.control import for_each, recomputed
from jtmm.numerics.elementary import abs2, expi, mean_exponential, summed
from jtmm.numerics.interpolation import fft_size
from jtmm.planar import observe
from jtmm.planar.depths import at_depths
from jtmm.planar.medium import Cut
from jtmm.planar.respond import Solution
from jtmm.planar.waves import Number, PerWave, part_of, times
from jtmm.sampling.aliasing import field_bound
from jtmm.sampling.estimate import FLOOR, Estimate, floored
from jtmm.sampling.light import Light
from jtmm.sampling.spectrum import Spectrum
from jtmm.sampling.synthesis import Points, is_driven, rim, weight_factors
from jtmm.units import VACUUM_IMPEDANCE

_CANCELLED = 1e-9  # where all the light is evanescent, the flux is the rounding error of products that cancel


class _Flux(NamedTuple):
    """The flux of light with a strength of 1, or one term of it."""

    value: Float[Array, "..."]
    alias_bound: Float[Array, "..."]
    in_phase: Float[Array, "..."]  # what fields of this size would carry if they were in phase


def power(
    problem: Problem,
    light: Light,
    z: Points,
    window: tuple[Points, Points] | None,
    polarizations: Polarized,
    direction: str,
) -> Estimate:
    """The flux along +z at each z, through the whole plane or through each window (x0, x1).

    That of the "backward" waves alone is given as a positive number.
    """
    spectrum = light.spectrum
    unit = spectrum.unit
    if direction == "backward":
        unit = -unit
    if not spectrum.axes:
        flux, undefined = _of_steady_waves(light.solution, z, polarizations, direction)
        values = flux * abs2(spectrum.envelope) * unit
        if light.is_exact:
            return Estimate(values, undefined=undefined)
        return Estimate(values, floored(values, FLOOR * light.reference() * spectrum.unit), undefined=undefined)
    flux, undefined = _of_grid(light, z, window, polarizations, direction)
    floor = xp.maximum(FLOOR * light.reference(), _CANCELLED * flux.in_phase)
    return Estimate(
        values=flux.value * unit,
        scales=xp.maximum(xp.abs(flux.value), floor) * spectrum.unit,
        alias_bounds=flux.alias_bound * spectrum.unit,
        undefined=undefined,
    )


def _of_steady_waves(solution: Solution, z: Points, polarizations: Polarized, direction: str) -> tuple[Array, Array]:
    """The flux of each plane wave, with any axis of the waves last, and where it has no meaning."""

    def read(solution: Solution, cut: Cut) -> tuple[Array, Array]:
        field = part_of(observe.field_at(solution, cut, direction), polarizations)
        flux = summed([0 * solution.waves.beta, *observe.flux_parts(field).parts])
        undefined = is_driven(solution, cut.layer) & (direction != "net")
        return flux, xp.broadcast_to(undefined, flux.shape)

    flux, undefined = at_depths(read, solution, z.ravel())
    shape = z.shape + flux.shape[1:]
    return flux.reshape(shape), undefined.reshape(shape)


def _of_grid(
    light: Light, z: Points, window: tuple[Points, Points] | None, polarizations: Polarized, direction: str
) -> tuple[_Flux, Array]:
    """The flux of a beam or a pulse, and where it has no meaning."""
    spectrum = light.spectrum
    inherited = light.inherited()

    def through(plane: tuple[Number, tuple[Number, Number] | None]) -> tuple[_Flux, Array]:
        depth, ends = plane
        cut = light.solution.medium.cut(depth)
        field = times(part_of(observe.field_at(light.solution, cut, direction), polarizations), spectrum.envelope)
        nothing = 0 * depth * spectrum.obliquity
        terms = [_Flux(nothing, nothing, nothing)]
        for first, second, sign in observe.FLUX_TERMS:
            if first in field:
                term = _term(light, inherited, cut, field[first], field[second], ends)
                terms.append(term._replace(value=sign * term.value))
        return summed(terms), is_driven(light.solution, cut.layer) & (direction != "net")

    shape = np.broadcast_shapes(*(array.shape for array in jax.tree.leaves((z, window))))
    planes = jax.tree.map(lambda array: xp.broadcast_to(array, shape).ravel(), (z, window))
    return jax.tree.map(lambda array: array.reshape(shape), for_each(recomputed(through), planes))


def _term(
    light: Light, inherited: Number, cut: Cut, first: PerWave, second: PerWave, window: tuple[Number, Number] | None
) -> _Flux:
    """∫ Re(first · second*)/2 Z0 over the plane or a window, for two components of the field at a cut."""
    spectrum = light.spectrum
    amplitudes = stop_gradient(xp.stack([first, second]) * spectrum.edge)
    per_product = (2 * np.pi) ** len(spectrum.axes) * xp.abs(spectrum.cell) / (2 * VACUUM_IMPEDANCE)
    sizes = xp.abs(amplitudes)
    in_phase = (per_product * sizes.prod(0)).sum()
    wrong = field_bound(spectrum, light.echoes, inherited, cut, amplitudes, placed=window is not None)
    whole = sizes.reshape(2, -1).sum(1)
    bound = (wrong / xp.where(whole == 0, 1, whole)).sum() * in_phase
    if window is None:
        return _Flux(spectrum.total((first * second.conj()).real / (2 * VACUUM_IMPEDANCE)), bound, in_phase)

    # Beyond the period the plane is dark, which is as true as the power at the period's rim is small.
    axis = spectrum.axes[-1]
    ends = xp.stack(window) - axis.origin
    clipped = xp.clip(ends, -np.pi / axis.step, np.pi / axis.step)
    reaches_beyond = (ends != clipped).any()
    at_rim = (per_product * rim(amplitudes, -1).prod(0)).sum() / len(axis.k)
    value = _through_window(spectrum, first, second, clipped[0], clipped[1])
    return _Flux(value, bound + reaches_beyond * axis.watched * at_rim, in_phase)


def _through_window(spectrum: Spectrum, first: PerWave, second: PerWave, start: Number, end: Number) -> Number:
    """The same from x = `start` to `end`, counted from the origin. Over y and t it is Parseval's sum."""
    *other_axes, axis = spectrum.axes
    furthest = [xp.zeros(()), xp.maximum(xp.abs(start), xp.abs(end))]  # in y and in x
    weights = axis.step * weight_factors(spectrum, furthest)
    flux = _window_integral(first * weights, second * weights, axis.step, start, end) / (2 * VACUUM_IMPEDANCE)
    for other in reversed(other_axes):
        flux = 2 * np.pi * (other.weights * flux).sum(-1)
    return flux


def _window_integral(first: PerWave, second: PerWave, step: Number, start: Number, end: Number) -> Array:
    """Re Σ first(kx) second*(kx′) ∫ exp(i (kx − kx′) x) dx. It depends on kx − kx′ alone, so an FFT does one sum."""
    size = fft_size(2 * first.shape[-1] - 1)
    correlation = xp.fft.ifft(xp.fft.fft(first, size) * xp.fft.fft(second, size).conj())
    lag = ((xp.arange(size) + size // 2) % size - size // 2) * step
    mean = mean_exponential(expi(lag * start), expi(lag * end), lag * (end - start) + 0j)
    return (end - start) * (correlation * mean).real.sum(-1)
