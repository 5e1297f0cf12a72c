"""The power that each inner layer absorbs, for each plane wave: k0/2Z0 ∫ E*·(lossy part of εE) dz.

In a linear layer E is a sum of a few exponentials, and so the integral is a closed form. So it is in a nonlinear layer
that steady plane waves drive. Any other source is integrated over `panels`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, is_numpy, set_at, stop_gradient, xp
from jtmm.numerics.batches import stacked, take
from jtmm.numerics.checks import nan_where
from jtmm.numerics.control import WithDerivative, for_each
from jtmm.numerics.elementary import mean_exponential, scale, summed
from jtmm.planar.driven import bound_and_free
from jtmm.planar.eigenwaves import Side, from_both_sides, singly, split
from jtmm.planar.medium import Permittivity, Slab, electric, loss_of, lost_in_face
from jtmm.planar.observe import interfaces
from jtmm.planar.panels import PANEL_PHASE, DrivenLayer, by_panels, loss_density
from jtmm.planar.respond import Solution, eigenwaves_of, grazes
from jtmm.planar.sources import SolvedDrive, Source
from jtmm.planar.waves import Field, Wave, Waves
from jtmm.units import VACUUM_IMPEDANCE


class _Lit(NamedTuple):
    """An inner layer, with ψ at its two faces."""

    front: Field
    back: Field
    slab: Slab
    conductance: Permittivity | None = None


def absorbed(solution: Solution, panels: int = 0, too_few: Bool[Array, " slot"] | None = None) -> Polarized:
    """The power per area that each plane wave loses, with the inner layers on a first axis.

    A lossy nonlinear layer for which the `panels` are `too_few` gets NaN.
    """
    return _as_flux(solution, lambda part: _in_all_layers(part, panels, too_few))


def with_last_face(solution: Solution, fluxes: Polarized) -> Polarized:
    """The reflected and the transmitted flux, if what the last layer's rough face absorbs counts as transmitted."""
    face = solution.medium.last_face
    if face is None:
        return fluxes
    losses = _as_flux(solution, lambda part: _in_linear_layers(part, take(_lit_layers(part), face)))
    return fluxes.map(lambda both, loss: (both[0], both[1] + lost_in_face(loss)), losses)


def _as_flux(solution: Solution, integrals_of: Callable[[Solution], Polarized]) -> Polarized:
    if solution.waves.azimuth is None:
        parts = [solution._replace(responses=[response]) for response in solution.responses]
    else:  # outside the x–z plane, both channels have a part in Ey
        parts = [solution]
    integrals = Polarized.merged([integrals_of(part) for part in parts])
    return integrals.map(lambda integral: integral * solution.waves.k0 / (2 * VACUUM_IMPEDANCE))


def _lit_layers(solution: Solution) -> Any:
    """All the inner ones as one `_Lit` with a leading axis, which is what a loop over them takes."""
    psi = interfaces(solution)
    conductance = take(solution.medium.conductance, slice(1, -1))
    return _Lit(take(psi, slice(-1)), take(psi, slice(1, None)), solution.medium.inner, conductance)


def _in_linear_layers(solution: Solution, layers: Any) -> Polarized:
    def in_layer(layer: _Lit) -> Polarized:
        if layer.conductance is None:
            return _in_linear_layer(solution, layer)
        return summed([_in_linear_layer(solution, layer), _in_sheet(solution.waves, layer, layer.conductance)])

    return for_each(in_layer, layers)


def _in_sheet(waves: Waves, layer: _Lit, conductance: Permittivity) -> Polarized:
    """A sheet is a film with ε·thickness = g/k0, which feels Ex and Ey alone."""
    E = electric(layer.front, layer.slab.eps, waves.beta)
    if "z" in E:
        E["z"] = 0 * E["z"]
    film = Slab(conductance, layer.slab.thickness)
    return loss_density(E, E, film, waves).map(lambda density: density.real / waves.k0)


def _in_all_layers(solution: Solution, panels: int, too_few: Array | None) -> Polarized:
    layers = _lit_layers(solution)
    integrals = _in_linear_layers(solution, layers)
    drive = solution.drive
    if drive is None or not drive.layers:
        return integrals
    numbers = np.array(drive.layers)
    if isinstance(drive, SolvedDrive):
        return integrals.map(lambda all_layers, nonlinear: set_at(all_layers, numbers - 1, nonlinear), drive.losses())

    def in_slot(slot: Array) -> Polarized:
        number = xp.asarray(numbers)[slot]
        layer = take(layers, number - 1)
        if _is_seen_to_be_clear(layer.slab):
            return take(integrals, number - 1)

        def from_side(side: Side) -> Polarized:
            source = drive.inner(slot, side)
            exponentials = source.exponentials()
            if exponentials is not None:
                return _under_plane_waves(solution, layer, source, side, *exponentials)
            assert too_few is not None
            return _under_many_waves(solution, layer, source, side, panels, too_few[slot])

        return from_both_sides(from_side, drive.grazes(number) | grazes(solution.channels, layer.slab))

    by_slot = for_each(in_slot, xp.arange(len(numbers)))
    return integrals.map(lambda all_layers, nonlinear: set_at(all_layers, numbers - 1, nonlinear), by_slot)


def _is_seen_to_be_clear(slab: Slab) -> bool:
    """Whether a layer can be skipped. JAX skips none, since a clear layer's absorption has a slope in its loss."""
    if not is_numpy():
        return False
    return not loss_of(slab.eps).any()


def _in_linear_layer(solution: Solution, layer: _Lit) -> Polarized:
    waves = solution.waves
    slab = layer.slab
    if _is_seen_to_be_clear(slab):  # zeros, but for any NaN in the light
        E = electric(layer.front, slab.eps, waves.beta)
        return loss_density(E, E, slab, waves).map(lambda density: density.real + 0.0)

    def from_side(side: Side) -> Polarized:
        parts = split(layer.front, layer.back, eigenwaves_of(solution.channels, slab, side), slab, waves)
        if len(parts) > 2:
            return _of_sum(stacked([wave.whole() for wave in parts]), slab, waves)
        # Two waves are not stacked, because in a batch so short an axis keeps the loops from vectorising.
        return summed(_of_pair(wave, other, slab, waves) for wave in parts for other in parts)

    return from_both_sides(from_side, grazes(solution.channels, slab))


def _under_plane_waves(
    solution: Solution, layer: _Lit, source: Source, side: Side, p: Wave, fastest_p: Array
) -> Polarized:
    """The closed form, or one panel where all the waves vary so slowly that its terms are huge and cancel."""
    eigenwaves = eigenwaves_of(solution.channels, layer.slab, side)
    fastest = fastest_p + xp.abs(xp.stack([eigenwave.kz for eigenwave in singly(eigenwaves)])).max(0)
    slow = stop_gradient(fastest * layer.slab.thickness) < PANEL_PHASE / 2
    exact = _of_sum(
        bound_and_free(layer.front, layer.back, p, eigenwaves, layer.slab, solution.waves), layer.slab, solution.waves
    )
    if is_numpy() and not slow.any():
        return exact
    in_one_panel = _by_panels(solution, layer, source, side, 1, skipped=~slow)
    return exact.map(lambda exact, in_one_panel: xp.where(slow, in_one_panel, exact), in_one_panel)


def _under_many_waves(
    solution: Solution, layer: _Lit, source: Source, side: Side, panels: int, too_few: Bool[Array, ""]
) -> Polarized:
    loss = layer.slab.eps.imag
    unknown = too_few & (loss != 0).any()
    integrals = _by_panels(solution, layer, source, side, panels, skipped=too_few)
    return integrals.map(lambda integral: nan_where(integral, unknown) + _zero_with_nan_slope(loss.sum(), too_few))


def _by_panels(solution: Solution, layer: _Lit, source: Source, side: Side, count: int, skipped: Array) -> Polarized:
    """A layer that is `skipped` gets no thickness, so that its numbers stay finite."""
    slab = layer.slab._replace(thickness=xp.where(skipped, 0, layer.slab.thickness))
    eigenwaves = singly(eigenwaves_of(solution.channels, slab, side))
    return by_panels(DrivenLayer(layer.front, layer.back, source, eigenwaves, slab, solution.waves), count)


@WithDerivative
def _zero_with_nan_slope(loss: Array, unknown: Array) -> Array:
    """A lossless layer absorbs nothing, but that has a slope in its `loss`, which is NaN where it is `unknown`."""
    return 0 * loss


@_zero_with_nan_slope.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    loss, unknown = primals
    return _zero_with_nan_slope(loss, unknown), tangents[0] * xp.where(unknown, np.nan, 0)


def _of_pair(wave: Wave, other: Wave, slab: Slab, waves: Waves) -> Polarized:
    """Re ∫ wave*·(lossy part of ε·other) dz across a layer."""
    phase = scale(other.kz - wave.kz.conj(), slab.thickness)
    mean = mean_exponential(wave.front.conj() * other.front, wave.back.conj() * other.back, phase)
    return loss_density(wave.E, other.E, slab, waves).map(lambda density: slab.thickness * (density * mean).real)


def _of_sum(parts: Wave, slab: Slab, waves: Waves) -> Polarized:
    """The integral for the sum of the waves on a first axis."""

    def with_all_others(wave: Wave) -> Polarized:
        return _of_pair(wave, parts, slab, waves).map(lambda by_other: by_other.sum(0))

    return for_each(with_all_others, parts).map(lambda by_wave: by_wave.sum(0))
