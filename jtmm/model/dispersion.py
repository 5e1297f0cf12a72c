"""The permittivities across the band of a pulse.

A material is a function, and none enters a compiled core. So each is evaluated here on a fine, even table of
frequencies, between which the core interpolates. What falls between the nodes is looked for in `lines`.
"""

import numpy as np

from jtmm.model.arrays import Batch, Dispersion, Permittivities, Problem, Pump
from jtmm.model.cascade import first_step, second_step
from jtmm.model.extra_rows import materials_of
from jtmm.model.factors import with_factor_tables
from jtmm.model.lines import Nodes, hidden_lines
from jtmm.model.mixing import Mixing
from jtmm.model.permittivity import homogeneous_materials, permittivities
from jtmm.model.sparse_tables import checked_tables
from jtmm.model.stack import Stack
from jtmm.model.trains import lateness, one_pulse_of_each
from jtmm.numerics.checks import Numbers, namespace, nan_with, require, without_gradient
from jtmm.units import LIGHT_SPEED

STRONG_WIDTH = 3
"""Strong light widens its own spectrum, so its tables reach so many times as far."""

_NODES = 257
_WIDEST = 0.9  # of the central frequency, to each side
_LOOSEST_RTOL = 1e-4  # a larger one leaves the band as wide


def dispersed(problem: Problem, stack: Stack) -> Problem:
    """A finished problem, with the `Dispersion` of each light that has a band, and with the pulses that meet."""
    if not problem.is_pulsed:
        return problem
    rtol = np.array(_LOOSEST_RTOL)
    if problem.rtol is not None:
        rtol = without_gradient(problem.rtol)
    faintest = namespace(rtol).minimum(rtol, _LOOSEST_RTOL) / 10
    width = 1
    if problem.strong is not None:
        width = STRONG_WIDTH
    roles = _roles(problem)
    pumps = tuple(
        _with_band(pump, stack, faintest, width, role) for pump, role in zip(problem.pumps, roles, strict=True)
    )
    problem = problem._replace(pumps=pumps)
    if problem.mixing is None:
        return problem
    problem = one_pulse_of_each(problem._replace(mixing=_with_generated_band(problem, stack)), rtol)
    if problem.mixing.cascade is not None:
        return _with_cascade_bands(problem, stack, rtol)
    if problem.strong is None:
        problem = with_factor_tables(problem, stack, rtol)
    return problem._replace(mixing=problem.mixing._replace(lateness=lateness(problem)))


def _with_cascade_bands(problem: Problem, stack: Stack, rtol: Numbers) -> Problem:
    """The problem of a third harmonic, with the tables of its two χ⁽²⁾ steps."""

    def with_step(problem: Problem, **step: Mixing) -> Problem:
        return problem._replace(mixing=problem.mixing._replace(cascade=problem.mixing.cascade._replace(**step)))

    first = first_step(problem)
    first = first._replace(mixing=_with_generated_band(first, stack))
    problem = with_step(problem, harmonic=with_factor_tables(first, stack, rtol).mixing)
    second = with_factor_tables(second_step(problem), stack, rtol).mixing
    problem = with_step(problem, sum=second._replace(dispersion=None))
    wavelength = nan_with(nan_with(problem.mixing.wavelength, second.wavelength), first_step(problem).mixing.wavelength)
    return problem._replace(mixing=problem.mixing._replace(wavelength=wavelength))


def _roles(problem: Problem) -> list[str]:
    """What an error calls each pump."""
    if problem.mixing is None:
        return ["light"]
    if len(problem.pumps) == 1:
        return ["pump"]
    return ["first pump", "second pump"]


def _with_band(pump: Pump, stack: Stack, faintest: Numbers, width: int, role: str) -> Pump:
    """A pump with its table, to `width` times the detuning at which its spectrum is the `faintest` part of its peak."""
    if pump.pulse is None:
        return pump
    nodes = _nodes(pump.wavelength, width * without_gradient(pump.pulse._band(faintest)))
    table = _tabulated(stack, nodes, f"band of the {role}'s pulse", at_sum=False, is_round=pump.is_round)
    strength = nan_with(pump.strength, table.change, 3)
    strength = checked_tables(strength, stack, pump.wavelength, pump.pulse._bandwidth)
    return pump._replace(dispersion=table, strength=strength)


def _with_generated_band(problem: Problem, stack: Stack) -> Mixing:
    """The problem's mixing with its table. The widths of the pumps' bands add in their squares."""
    mixing = problem.mixing
    half = sum(pump.dispersion.half**2 for pump in problem.factors if pump.dispersion is not None) ** 0.5
    half = require(
        half,
        half < 1.25 * _central_frequency(mixing.wavelength),
        lambda _: "the band of the generated pulse reaches zero frequency. Give longer pulses, or pumps further apart.",
    )
    nodes = _nodes(mixing.wavelength, half)
    table = _tabulated(stack, nodes, "band of the generated pulse", at_sum=True, is_round=problem.is_round)
    bandwidth = sum(pump.pulse._bandwidth**2 for pump in problem.factors if pump.pulse is not None) ** 0.5
    wavelength = checked_tables(mixing.wavelength, stack, mixing.wavelength, bandwidth)
    return mixing._replace(dispersion=table, wavelength=nan_with(wavelength, table.change, 3))


def _central_frequency(wavelength: Numbers) -> Numbers:
    return without_gradient(2 * np.pi * LIGHT_SPEED / wavelength)


def _nodes(wavelength: Numbers, half: Numbers) -> Nodes:
    middle = _central_frequency(wavelength)
    return Nodes(middle, namespace(middle, half).minimum(half, _WIDEST * middle), _NODES)


def _tabulated(stack: Stack, nodes: Nodes, role: str, *, at_sum: bool, is_round: bool) -> Dispersion:
    """The nodes go on a first axis, where they broadcast against a batch of materials, and then behind the batch."""
    frequencies = nodes.frequency(np.arange(_NODES).reshape(-1, *(1,) * np.ndim(nodes.middle)))
    eps = permittivities(stack, 2 * np.pi * LIGHT_SPEED / frequencies, Batch(), role, at_sum=at_sum, is_round=is_round)
    table = eps.table
    if eps.rows is not None:
        table = table[..., eps.rows, :]
    xp = namespace(table)
    table = table.reshape((1,) * (frequencies.ndim + 2 - table.ndim) + table.shape)
    table = xp.moveaxis(xp.broadcast_to(table, (_NODES, *table.shape[1:])), 0, -3)
    centre = table[..., _NODES // 2, :, :]
    return Dispersion(
        middle=nodes.middle,
        half=nodes.half,
        eps=eps._replace(table=centre, rows=None),
        change=table - centre[..., None, :, :],
        hidden=hidden_lines(_materials(stack, eps, at_sum=at_sum), nodes),
    )


def _materials(stack: Stack, eps: Permittivities, *, at_sum: bool) -> list:
    """That of each row of the table."""
    *before, last = homogeneous_materials(stack, at_sum=at_sum)
    if eps.extra is None:
        return [*before, last]
    return [*before, *materials_of(stack, eps.extra), last]
