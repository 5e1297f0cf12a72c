"""What can be read from a solution, for each of its plane waves. Linear and generated light are read alike."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, is_numpy, xp
from jtmm.numerics.batches import join, pick, stacked
from jtmm.numerics.control import for_each, side_by_side
from jtmm.numerics.elementary import abs2, inverse, real_sqrt, summed, upper_sqrt
from jtmm.planar.azimuth import in_stack_frame
from jtmm.planar.blend import terms_at
from jtmm.planar.cuts import source_around
from jtmm.planar.eigenwaves import Side, singly, split
from jtmm.planar.medium import Cut, LayerNumber, Slab, completed, electric, is_isotropic, principal
from jtmm.planar.respond import Solution, eigenwaves_of
from jtmm.planar.scalar import scalar_channels
from jtmm.planar.sources import SolvedDrive, Source
from jtmm.planar.sweep import Response
from jtmm.planar.waves import ROOT_IMPEDANCE, Field, Wave, added, dot, times
from jtmm.units import VACUUM_IMPEDANCE

FLUX_TERMS = ("Ex", "hy", 1.0), ("hx", "Ey", -1.0)
"""Sz is Σ sign·Re(first·second*)/(2 Z0). The first term is that of p."""


def leaving(solution: Solution) -> Polarized:
    """The reflected and the transmitted wave, each as a `Leaving`."""
    return Polarized.merged([response.leaving(solution.bound) for response in solution.responses])


def amplitudes(solution: Solution) -> Polarized:
    """The reflected and the transmitted wave, scaled so that the square of each is its flux."""
    return leaving(solution).map(lambda both: tuple(wave.amplitude for wave in both))


def fluxes(solution: Solution) -> Polarized:
    """The complex flux of the reflected and the transmitted wave. Its real part is in W/m²."""
    return leaving(solution).map(lambda both: tuple(wave.flux for wave in both))


def coefficients(solution: Solution) -> Polarized:
    """r and t, for an incident amplitude of 1. r is a ratio of U, and t one of the electric field."""
    first = principal(solution.medium.eps[0])
    last = principal(solution.medium.eps[-1])
    beta = solution.waves.beta
    s, p = scalar_channels(solution.waves, BOTH)
    over_incident_E = real_sqrt(s.admittance(first).real) / ROOT_IMPEDANCE
    E_per_hy = inverse(upper_sqrt(last[-1]))
    if not is_isotropic(last):  # E/h is 1/n only in an isotropic medium
        E = electric({"hy": xp.ones(beta.shape, complex), "Ex": p.admittance(last)}, last, beta)
        E_per_hy = E_per_hy * xp.sqrt(last[-1] * dot(E, E))

    def r_and_t(both: tuple, E_per_U: Any) -> tuple[Array, Array]:
        reflected, transmitted = both
        return reflected.amplitude, transmitted.U * E_per_U * over_incident_E

    return leaving(solution).map(r_and_t, Polarized(s=1, p=E_per_hy))


def phase_matched(solution: Solution) -> Polarized:
    """Whether phase matching in the last layer leaves the reflected, and the transmitted, wave without a value."""
    if solution.drive is None or solution.drive.outer is None:
        return solution.each(lambda _: (xp.array(False), xp.array(False)))
    source = solution.drive.outer
    if solution.waves.azimuth is None:
        return solution.each(lambda response: _matched_ways(source, response))
    # The s and p of a round beam each have a part of both channels. Where those share their kz, p speaks for both.
    responses = solution.responses
    if is_isotropic(solution.medium.eps[-1]):
        responses = responses[-1:]
    backward, forward = stacked([_matched_ways(source, response) for response in responses])
    ways = backward.any(0), forward.any(0)
    return Polarized(s=ways, p=ways)


def _matched_ways(source: Source, response: Response) -> tuple[Bool[Array, "..."], Bool[Array, "..."]]:
    """Whether the source is phase matched to a backward wave of the last layer, and to a forward one."""
    slab = response.medium.slab(-1)
    eigenwaves = singly(response.channel.end_waves(slab.eps))
    probes = [eigenwave.probe(slab, response.channel.waves) for eigenwave in eigenwaves]
    if any(probe.E.keys() != probes[0].E.keys() for probe in probes):
        probes = [probe.whole() for probe in probes]
    matched = side_by_side(source.matches, stacked(probes))
    forward = np.array([eigenwave.forward for eigenwave in eigenwaves])
    return matched[~forward].any(0), matched[forward].any(0)


def uncancelled_flux(solution: Solution) -> Array:
    """About the flux that several nonlinear inner layers would radiate if their light did not interfere."""
    if solution.drive is None or len(solution.drive.layers) < 2:
        return xp.zeros(())
    return summed(map(abs2, jax.tree.leaves(solution.jumps))).sum(0) / (2 * VACUUM_IMPEDANCE)


def flux_parts(field: Field) -> Polarized:
    """The parts of Sz = Re(Ex hy* − Ey hx*)/2Z0 that Ey and Ex carry."""
    parts = {}
    for polarization, (first, second, sign) in zip("ps", FLUX_TERMS, strict=True):
        if first in field:
            parts[polarization] = sign * (field[first] * field[second].conj()).real / (2 * VACUUM_IMPEDANCE)
    return Polarized(**parts)


def interfaces(solution: Solution) -> Any:
    """ψ at every interface, on a first axis."""
    return added(*(response.interfaces() for response in solution.responses))


def flux_gains(solution: Solution) -> Polarized:
    """How much more flux leaves each inner layer than enters it, on a first axis."""
    psi = in_stack_frame(interfaces(solution), solution.waves)
    return flux_parts(psi).map(lambda flux: xp.diff(flux, axis=0))


def waves_inside(solution: Solution, interfaces: Any, number: LayerNumber, side: Side) -> Wave:
    """The waves in an inner layer without a source, on a first axis, from ψ at all the `interfaces`."""
    slab = solution.medium.slab(number)
    front = {name: pick(part, number - 1) for name, part in interfaces.items()}
    back = {name: pick(part, number) for name, part in interfaces.items()}
    by_channel = []
    for channel in solution.channels:
        by_channel.append(stacked(split(front, back, channel.eigenwaves(slab, side), slab, solution.waves)))
    return _together(by_channel, isotropic=is_isotropic(slab.eps))


def waves_behind(solution: Solution) -> Wave:
    """The waves in a last layer without a source, on a first axis."""
    eps = solution.medium.eps[-1]
    beta = solution.waves.beta
    at_face = xp.ones(beta.shape, complex)
    by_channel = []
    for response in solution.responses:
        waves = [Wave(kz, at_face, at_face, electric(psi, eps, beta)) for kz, psi in response.transmitted()]
        by_channel.append(stacked(waves))
    return _together(by_channel, isotropic=is_isotropic(eps))


def _together(by_channel: list[Wave], *, isotropic: bool) -> Wave:
    """The waves of all channels. Where they share their kz, s and p travel as one wave, which saves most terms."""
    if isotropic or len(by_channel) == 1:
        return by_channel[0]._replace(E=added(*(wave.E for wave in by_channel)))
    return join(*(wave.whole() for wave in by_channel))


def driven_layers(solution: Solution) -> tuple[int, ...]:
    """The numbers of the layers that hold a source."""
    if solution.drive is None:
        return ()
    if solution.drive.outer is None:
        return solution.drive.layers
    return (*solution.drive.layers, len(solution.medium.thickness) - 1)


def field_at(solution: Solution, cut: Cut, direction: str = "net") -> Field:
    """E and h at a cut, along the stack's axes: all of them, or the part that travels "forward" or "backward"."""
    if not solution.medium.is_sliced:
        return _in_slab(solution, cut, direction)
    terms = terms_at(solution.medium, cut)
    if is_numpy():
        terms = [term for term in terms if term.weight.any()]
    weighted = for_each(lambda term: times(_in_slab(solution, term.cut, direction), term.weight), stacked(terms))
    return {name: by_term.sum(0) for name, by_term in weighted.items()}


def _in_slab(solution: Solution, cut: Cut, direction: str) -> Field:
    before, behind, p = source_around(solution, cut)
    psi = added(*(response.at(cut, before, behind) for response in solution.responses))
    if isinstance(solution.drive, SolvedDrive):
        is_inside = xp.isin(cut.layer, xp.asarray(solution.drive.layers))
        inside, pz = solution.drive.inside(cut)
        psi = {name: xp.where(is_inside, inside[name], part) for name, part in psi.items()}
        p = {"z": xp.where(is_inside, pz, 0)}
    if direction != "net":
        psi = _one_way(solution, psi, cut.before, forward=direction == "forward")
    return in_stack_frame(completed(psi, cut.before.eps, solution.waves.beta, p), solution.waves)


def _one_way(solution: Solution, psi: Field, slab: Slab, *, forward: bool) -> Field:
    """The part of ψ that travels one way."""
    parts = []
    for eigenwave in eigenwaves_of(solution.channels, slab):
        amplitude = xp.where(eigenwave.carries_forward == forward, dot(eigenwave.reader, psi), 0)
        parts.append(eigenwave.total(amplitude))
    return added(*parts)
