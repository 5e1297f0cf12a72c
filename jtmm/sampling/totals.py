"""From a flux of each plane wave to a power, with the scale and the alias bound that the guard needs."""

import functools
from typing import TYPE_CHECKING

import jax

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import abs2, summed
from jtmm.sampling import aliasing
from jtmm.sampling.echoes import Echoes
from jtmm.sampling.estimate import FLOOR, Estimate, Tree, floored

if TYPE_CHECKING:
    from jtmm.sampling.light import Light


def totals(
    light: "Light", fluxes: Polarized, amplitudes: Polarized | None = None, most: Polarized | None = None
) -> Estimate:
    """The total of each flux over the plane waves, Σ weight |envelope|² flux, by Parseval's theorem.

    Those of linear light are fractions of the incident power, and those of generated light are in W or W/m².

    Args:
        light: Whose plane waves carry the fluxes.
        fluxes: For each polarisation, a pytree of arrays whose last axes are those of the grid.
        amplitudes: For the alias bounds of linear light, which may miss as much of a flux as it does of the square of
            the matching amplitude.
        most: How large those amplitudes can be, if they mix the channels.
    """
    spectrum = light.spectrum
    unit = 1.0
    if light.pumps:
        unit = spectrum.unit
    intensity = abs2(spectrum.envelope)
    values = jax.tree.map(lambda flux: spectrum.total(flux * intensity) * unit, fluxes)
    if light.is_exact:
        return Estimate(values)

    reference = light.reference()
    scales = floored(values, FLOOR * reference * unit)
    if not spectrum.axes:
        return Estimate(values, scales)
    if light.fault is not None:  # strong light has one bound for all
        bounds = jax.tree.map(lambda scale: scale * light.inherited(), scales)
        return Estimate(values, scales, bounds, light.shortfalls())
    if not light.echoes:  # no axis is watched
        return Estimate(values, scales, jax.tree.map(xp.zeros_like, values))

    if light.pumps:
        on_uniform_axes = _generated_bounds(light, fluxes, mixes_channels=most is not None)
    else:
        assert amplitudes is not None
        on_uniform_axes = _linear_bounds(light, fluxes, amplitudes, most)
    in_rows = jax.tree.map(lambda flux: aliasing.rows_bound(spectrum, flux, reference), fluxes)
    bounds = jax.tree.map(lambda bound: bound * unit, summed([on_uniform_axes, in_rows]))
    return Estimate(values, scales, bounds, light.shortfalls())


def _generated_bounds(light: "Light", fluxes: Polarized, *, mixes_channels: bool) -> Polarized:
    inherited = light.inherited()

    def bounds(echoes: list[Echoes], fluxes: Tree) -> Tree:
        return jax.tree.map(functools.partial(aliasing.generated_bound, light.spectrum, echoes, inherited), fluxes)

    return _echoes_behind(light, fluxes, mixes_channels=mixes_channels).map(bounds, fluxes)


def _linear_bounds(light: "Light", fluxes: Polarized, amplitudes: Polarized, most: Polarized | None) -> Polarized:
    def bounds(echoes: list[Echoes], *amplitudes_and_most: Array) -> Tree:
        return jax.tree.map(functools.partial(aliasing.linear_bound, light.spectrum, echoes), *amplitudes_and_most)

    if most is None:
        return _echoes_behind(light, fluxes, mixes_channels=False).map(bounds, amplitudes)
    return _echoes_behind(light, fluxes, mixes_channels=True).map(bounds, amplitudes, most)


def _echoes_behind(light: "Light", fluxes: Polarized, *, mixes_channels: bool) -> Polarized:
    """For each polarisation, the echoes of the channels that carry it. A round beam's s and p each draw on all."""
    if mixes_channels or light.solution.waves.azimuth is not None:
        return fluxes.map(lambda _: light.echoes)
    return light.solution.each(lambda response: [echo for echo in light.echoes if echo.response is response])
