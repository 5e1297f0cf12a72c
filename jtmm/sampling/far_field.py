"""The far field of a beam. The light in one direction is one plane wave, so the stack is solved for just that wave.

    dP/dΩ = (2πk)² cos θ |a(kx, ky)|²        for a round beam, whose a is a density over kx and ky
    dP/dθ = 2πk cos θ |a(kx)|²               for a line focus

Where a sum over pairs generates the light, its source is interpolated between the waves of the generated grid, and the
pumps' solutions are those that the result kept. Two objectives need more care, which `pupils` takes.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jtmm.coupling.landing import Landing
from jtmm.model.arrays import Problem
from jtmm.model.light import Polarized
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.control import anywhere, cond, for_each, recomputed
from jtmm.numerics.elementary import abs2, expi, summed
from jtmm.numerics.interpolation import between_by_sincs
from jtmm.planar import outgoing
from jtmm.planar.azimuth import waves_of
from jtmm.planar.respond import Solution
from jtmm.planar.slabs import medium_of
from jtmm.planar.waves import Number, RealPerWave
from jtmm.sampling import pupils
from jtmm.sampling.detector import is_phase_matched, on_side
from jtmm.sampling.estimate import FLOOR, Estimate
from jtmm.sampling.frequencies import central_beta
from jtmm.sampling.generated import Mixed, fractional_indices, mixed
from jtmm.sampling.incident import sample
from jtmm.sampling.light import Light, doubt_of, echoes_of, inherited_error, solved
from jtmm.sampling.resonances import ring_down_of
from jtmm.sampling.response import generated_response, incident_waves, linear_response, with_harmonic
from jtmm.sampling.spectrum import Grid, Spectrum, rtol_of

Angles = Float[Array, "*#point"]

_BRIGHT_PART = 1 / 6  # of each axis of a grid, about
_GRID_SHARE = 0.15  # of rtol, for a grid's error where two pupils overlap. The guard doubles it, and adds another's
_WAVES_AT_ONCE = 2**15  # in a sum over the overlap of two pupils


class Pumped(NamedTuple):
    """All that a far field reads of a `Light`: the waves of its grid, and the solved pumps of generated light."""

    spectrum: Spectrum
    pumps: tuple[Light, ...]


class _Aimed(NamedTuple):
    """The light in the directions that are asked for."""

    spectrum: Spectrum
    solution: Solution


def sums_over_pairs(problem: Problem) -> bool:
    """Whether each generated wave comes from many choices of the pumps' waves, as for two beams or two pulses."""
    beams = sum(pump.profile is not None for pump in problem.factors)
    pulses = sum(pump.pulse is not None for pump in problem.factors)
    return max(beams, pulses) > 1


def pumped(problem: Problem, grid: Grid) -> Light | Pumped:
    """The first step of a far field, unless a `Light` was kept. It leaves out the light of the grid's own waves."""
    if problem.strong is not None:
        return solved(problem, grid)
    spectra = sample(problem, grid)
    if problem.mixing is None:
        return Pumped(spectra[0], ())
    mixture = mixed(problem, spectra, grid)
    pumps = []
    for spectrum, amplitude in zip(mixture.pumps, mixture.amplitudes, strict=True):
        solution = _lit(problem, spectrum, amplitude)
        pumps.append(Light(spectrum=spectrum, solution=solution, echoes=echoes_of(problem, spectrum, solution)))
    solutions = [pump.solution for pump in pumps]
    return Pumped(with_harmonic(problem, mixture.spectrum, mixture.pumps, solutions, grid), tuple(pumps))


def far_field(
    problem: Problem, light: Light | Pumped, angle: Angles, across: Angles, side: int, view: Polarized
) -> Estimate:
    """The power per solid angle, or per angle for a line focus, towards each direction."""
    shape = np.broadcast_shapes(angle.shape, across.shape)
    axes = light.spectrum.axes
    # The directions take the place of the grid's last axis, and only a pulse keeps another.
    row = (1,) * (len(axes) - 1) + (math.prod(shape),)
    in_plane = expi(xp.broadcast_to(angle, shape).reshape(row))
    out_of_plane = expi(xp.broadcast_to(across, shape).reshape(row))
    index = outgoing.index_of(medium_of(problem.thickness, light.spectrum.eps), side).real
    k = light.spectrum.waves.k0 * index
    along_stack = {"x": k * in_plane.imag * out_of_plane.real}
    if problem.is_round:
        along_stack["y"] = k * out_of_plane.imag

    if isinstance(light, Light) and problem.strong is not None:  # its waves cannot be solved one at a time
        aimed = _Aimed(light.spectrum, light.solution)
        flux = _between_waves(light, along_stack, side, view)
    else:
        aimed = _aimed(problem, light, along_stack)
        flux = _flux(aimed.solution, aimed.spectrum.centre, side, view) * abs2(aimed.spectrum.envelope)
    grid_error = xp.zeros(())
    if pupils.have_cusp(problem):
        flux, grid_error = _mended_for_pupils(problem, light, along_stack, flux, side, view)

    cosine = in_plane.real * out_of_plane.real
    density = flux * (2 * np.pi * k) ** len(along_stack) * cosine * aimed.spectrum.unit
    if problem.is_pulsed:
        density = density * (2 * np.pi * axes[0].step)
    frequencies = tuple(range(len(axes) - 1))
    values = density.sum(frequencies).reshape(shape)
    scales = stop_gradient(xp.maximum(values, FLOOR * _typical(problem, light.spectrum, k)))
    grid_error = xp.broadcast_to(grid_error, density.shape).mean(frequencies).reshape(shape)
    alias_bounds = grid_error * scales
    if sums_over_pairs(problem):
        inherited = inherited_error(light.pumps, doubt_of(problem, light.spectrum))
        alias_bounds = alias_bounds + inherited * stop_gradient(values)
    elif problem.mixing is not None and (ring_down := ring_down_of(problem, light.spectrum)) is not None:
        alias_bounds = alias_bounds + ring_down.bound * stop_gradient(values)
    undefined = xp.broadcast_to(is_phase_matched(aimed.solution, side, view), shape)
    # No part of that error falls faster than the 3/2 power of the steps in kx and ky.
    too_few = stop_gradient(grid_error.max(initial=0) / rtol_of(problem)) ** (2 / 3)
    shortfalls = too_few * np.array([axis.coordinate != "t" for axis in axes])
    return Estimate(values, scales, alias_bounds, shortfalls, undefined)


def _typical(problem: Problem, spectrum: Spectrum, k: RealPerWave) -> Number:
    """The far field if all the power that leaves the stack were spread evenly over the bright part of the beam."""
    assert problem.detector.total is not None
    spans = [_BRIGHT_PART * len(axis.k) * axis.step / k.mean() for axis in spectrum.axes if axis.coordinate != "t"]
    return problem.detector.total / math.prod(spans)


def _flux(solution: Solution, centre: RealPerWave, side: int, view: Polarized) -> RealPerWave:
    amplitudes = on_side(outgoing.amplitudes(solution, centre).only(view), side)
    return summed([0 * solution.waves.beta, *map(abs2, amplitudes.parts)])


def _between_waves(light: Light, k: dict[str, RealPerWave], side: int, view: Polarized) -> RealPerWave:
    """The flux at these wave numbers along the stack, from that of the grid's own waves."""
    axes = light.spectrum.axes
    in_space = [place for place, axis in enumerate(axes) if axis.coordinate != "t"]
    flux = _flux(light.solution, light.spectrum.centre, side, view)
    return xp.maximum(between_by_sincs(flux, fractional_indices(axes, k), in_space), 0)


def _aimed(problem: Problem, light: Light | Pumped, k: dict[str, RealPerWave]) -> _Aimed:
    """The light with these wave numbers along the stack, in place of its grid's."""
    if problem.mixing is None:
        spectrum = light.spectrum.aimed(k)
        return _Aimed(spectrum, _lit(problem, spectrum, xp.ones(())))
    landing = None
    if sums_over_pairs(problem):
        landing = Landing(light.spectrum.waves.beta.shape)
    spectra = [pump.spectrum for pump in light.pumps]
    envelopes = [spectrum.envelope for spectrum in spectra]
    mixture = Mixed(spectrum=light.spectrum, pumps=spectra, amplitudes=envelopes, landing=landing).aimed(problem, k)
    solutions = [pump.solution for pump in light.pumps]
    for number, pump in enumerate(problem.pumps):
        if landing is None and pump.profile is not None:  # a lone beam has one wave for each direction
            solutions[number] = _lit(problem, mixture.pumps[number], mixture.amplitudes[number])
    generated = generated_response(problem, mixture.spectrum, solutions, mixture.landing, separate=False)
    return _Aimed(mixture.spectrum, generated)


def _lit(problem: Problem, spectrum: Spectrum, amplitude: Array) -> Solution:
    """The stack's solution for incident waves of this amplitude."""
    return linear_response(problem, spectrum, incident_waves(spectrum, amplitude))


def _mended_for_pupils(
    problem: Problem, light: Light | Pumped, k: dict[str, RealPerWave], flux: RealPerWave, side: int, view: Polarized
) -> tuple[RealPerWave, RealPerWave]:
    """The flux that two objectives generate, and the error that the grid may still hide in it, over its scale.

    The `flux` from the grid is replaced where the grid cannot follow the overlap of the two pupils. That is too costly
    for a pulse, since each pair of its frequencies has an overlap of its own.
    """
    overlap = pupils.Overlap.of(problem, k)
    step = overlap.step_of(light.spectrum)
    grid_error = overlap.grid_error(step)
    if problem.is_pulsed:
        return flux, grid_error + overlap.kink_error(step)
    needs_nodes = (grid_error > _GRID_SHARE * rtol_of(problem)) & overlap.is_of_circles
    count = max(len(axis.k) for axis in light.pumps[0].spectrum.axes)
    most_nodes = pupils.most_nodes(count)

    def from_nodes(kx: Float[Array, " direction"], ky: Float[Array, " direction"]) -> Float[Array, " direction"]:
        column = {"x": kx[:, None], "y": ky[:, None]}
        nodes = pupils.Overlap.of(problem, column).nodes(step, most_nodes)
        amplitudes = _summed_over_nodes(problem, light, column, nodes, side).only(view)
        return summed([0 * kx, *map(abs2, amplitudes.parts)])

    at_once = max(1, _WAVES_AT_ONCE // most_nodes**2)
    # Lenses of about one size go together, since a small one needs few nodes.
    rank = xp.where(needs_nodes, stop_gradient(overlap.distance), np.inf).ravel()
    direct = _in_order(rank, from_nodes, k["x"].ravel(), k["y"].ravel(), at_once).reshape(flux.shape)
    # The product keeps the NaN by which the grid tells of phase matching.
    flux = xp.where(needs_nodes, direct + 0 * flux, flux)
    return flux, xp.where(needs_nodes, 0, grid_error) + overlap.kink_error(step)


def _summed_over_nodes(
    problem: Problem, light: Light | Pumped, k: dict[str, RealPerWave], nodes: pupils.Nodes, side: int
) -> Polarized:
    """The generated amplitude B(K) = ∫ a1(k) a2(K − k) U(k, K − k) d²k, for a column of wave vectors K."""
    process = problem.mixing.layout.process
    (first, _), (second, sign) = process.factors
    first_k = {"x": nodes.kx, "y": nodes.ky}
    second_k = {name: k[name] - first_k[name] for name in "xy"}
    if sign < 0:  # the coupling runs the waves of a conjugate backwards
        second_k = {name: -xp.flip(part) for name, part in second_k.items()}
    spectra = light.pumps[first].spectrum.aimed(first_k), light.pumps[second].spectrum.aimed(second_k)
    solutions = [_lit(problem, spectrum, spectrum.envelope) for spectrum in spectra]

    # The two factors of a harmonic are different waves here, so they go in as two pumps.
    layout = dataclasses.replace(problem.mixing.layout, process=process._replace(factors=((0, 1), (1, sign))))
    two_pumps = problem._replace(mixing=problem.mixing._replace(layout=layout))
    at_nodes = {name: xp.broadcast_to(part, nodes.kx.shape) for name, part in k.items()}
    aimed = light.spectrum._replace(waves=waves_of(light.spectrum.waves.k0, at_nodes))
    generated = generated_response(two_pumps, aimed, solutions, None, separate=False)
    amplitudes = on_side(outgoing.amplitudes(generated, light.spectrum.centre), side)
    return amplitudes.map(lambda amplitude: (nodes.weights * amplitude).sum(-1))


def _in_order(
    rank: Float[Array, " direction"],
    function: Callable[[Array, Array], Array],
    kx: Float[Array, " direction"],
    ky: Float[Array, " direction"],
    at_once: int,
) -> Float[Array, " direction"]:
    """`function(kx, ky)` in blocks, by rising `rank`. A block whose ranks are all infinite is skipped."""
    count = len(rank)
    if count == 0:
        return kx
    at_once = min(at_once, count)
    order = xp.argsort(rank)
    blocks = xp.pad(order, (0, -count % at_once), "edge").reshape(-1, at_once)

    def in_block(numbers: Array) -> Array:
        is_wanted = anywhere(rank[numbers] < np.inf)
        return cond(is_wanted, lambda: function(kx[numbers], ky[numbers]), lambda: xp.zeros(at_once))

    return for_each(recomputed(in_block, in_loop=True), blocks).ravel()[xp.argsort(order)]


def cone(problem: Problem) -> tuple[Number, Number]:
    """β of the central direction of the light that leaves, and how far in β its bright part reaches from there."""
    factors = [(0, 1)]
    wavelength = problem.pumps[0].wavelength
    if problem.mixing is not None:
        factors = problem.mixing.layout.process.factors
        wavelength = problem.mixing.wavelength
    kx = xp.zeros(())
    reach = xp.zeros(())
    for number, sign in factors:
        pump = problem.pumps[number]
        kx = kx + sign * 2 * np.pi / pump.wavelength * central_beta(pump)
        if pump.profile is not None:
            reach = (
                reach
                + xp.abs(xp.stack(pump.profile._in_light(2 * np.pi / pump.wavelength)._band(xp.asarray(1e-4)))).max()
            )
    k0 = 2 * np.pi / wavelength
    return kx / k0, reach / k0
