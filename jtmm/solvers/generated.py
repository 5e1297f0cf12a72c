"""The generated light of one problem: what leaves the stack, what is absorbed, and the fields."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jtmm.checks import spoil
from jtmm.kernels import aliasing
from jtmm.kernels.absorption import PANEL_PHASE, absorbed, absorbed_from_beams, absorbed_with_source
from jtmm.kernels.elementary import abs2
from jtmm.kernels.generation import Tail, both_sweeps, layer_sheets, matched, meet, parts_of_layer, radiated, tails
from jtmm.kernels.layer import Pair, Slab, outgoing
from jtmm.kernels.overlap import Source
from jtmm.kernels.sweep import Cut, Sheets, State, Sweep, cross, faces, leaving, stacked, states, take
from jtmm.solvers.problem import Problem
from jtmm.solvers.sampling import FLOOR, Reading
from jtmm.solvers.scene import Local, Scene
from jtmm.solvers.sources import RESONANT, Sources, sources
from jtmm.solvers.spectra import Grid, central_strength, common_height, slabs_of, wavenumber
from jtmm.units import VACUUM_IMPEDANCE


class _Part(NamedTuple):
    """One polarisation of the generated light."""

    behind: Sweep
    before: Sweep
    tail: Tail | None

    def leaving(self) -> tuple[Array, Array]:
        """U of the reflected wave and of the free transmitted one."""
        last = meet(self.behind.last, self.before.first).U
        return meet(self.behind.first, self.before.last).U, last if self.tail is None else last - self.tail.driven

    def states(self) -> tuple[State, State]:
        """The states of both sweeps at every interface."""
        return states(self.behind), take(states(self.before), slice(None, None, -1))


class _Solved(NamedTuple):
    sources: Sources
    slabs: Slab
    parts: dict[str, _Part]
    inner: list[str]  # the polarisations that the inner layers drive
    outer: list[str]  # and those that the last layer drives

    @property
    def beta(self) -> Array:
        return self.sources.axis.beta

    @property
    def factors(self) -> list[Any]:
        problem = self.sources.problem
        return [problem.pumps[number] for number, _ in problem.mixing.plan.process.factors]

    @property
    def strength(self) -> Array:
        """What the pumps' strengths multiply a flux by, at y = 0."""
        return math.prod(map(central_strength, self.factors), start=jnp.ones(()))

    def fluxes(self, name: str) -> tuple[Array, ...]:
        """The reflected and the transmitted flux of each plane wave."""
        admittances = (outgoing(self.slabs.eps[end], self.beta, name)[1].real for end in (0, -1))
        return tuple(
            Y * abs2(U) / (2 * VACUUM_IMPEDANCE) for Y, U in zip(admittances, self.parts[name].leaving(), strict=True)
        )

    def void(self, name: str) -> tuple[Array, Array]:
        """Whether phase matching in the last layer leaves the reflected, and the transmitted, power without a value."""
        if name not in self.outer:
            return jnp.array(False), jnp.array(False)
        q, Y = outgoing(self.slabs.eps[-1], self.beta, name)
        source, q, Y = lax.stop_gradient((self.sources.outer(), q, Y))
        return matched(source, -q, Y, name), matched(source, q, Y, name)

    def leaving(self) -> Array:
        """All the flux that leaves the stack and has a value."""
        parts = [
            jnp.where(void, 0, self.sources.axis.total(flux))
            for name in self.parts
            for flux, void in zip(self.fluxes(name), self.void(name), strict=True)
        ]
        return lax.stop_gradient(sum(parts[1:], parts[0]))

    def doubts(self, name: str) -> aliasing.Doubts:
        return aliasing.doubts(self.parts[name].behind, self.slabs, self.beta, name, from_outside=False)

    def reading(self, fluxes: dict[str, Any], void: Any = None) -> Reading:
        """The totals of fluxes whose last axis, for beams, is the plane waves, with their guard."""
        axis, size = self.sources.axis, self.strength * common_height(self.factors)
        values = jax.tree.map(lambda flux: axis.total(flux) * size, fluxes)
        if not axis.kx.ndim:
            return Reading(values, None, None, void=void)
        (inherited, shortfall), doubts = self.sources.doubt(), {}
        for name in self.parts:
            poles, walk_off = self.doubts(name)

            def doubt(flux: Array, poles: aliasing.Poles = poles, walk_off: aliasing.WalkOff = walk_off) -> Array:
                flux = jnp.abs(flux) * (2 * np.pi * axis.step * size)
                resonant = RESONANT * (flux[..., 1:-1] @ poles.leak)
                return lax.stop_gradient(flux @ (inherited + walk_off.leak) + resonant)

            doubts[name] = jax.tree.map(doubt, fluxes[name])
        floor = FLOOR * self.leaving() * size
        return Reading(
            values, jax.tree.map(lambda value: jnp.maximum(jnp.abs(value), floor), values), doubts, shortfall, void
        )


def _solved(problem: Problem, grid: Grid | None) -> _Solved:
    mixing, found = problem.mixing, sources(problem, grid)
    slabs, beta, numbers = (
        slabs_of(problem.thickness, mixing.wavelength, mixing.eps),
        found.axis.beta,
        np.array(mixing.plan.inner),
    )
    inner = radiated(jax.eval_shape(found.inner, 0)) if len(numbers) else []
    outer = radiated(jax.eval_shape(found.outer)) if mixing.outer else []
    sheets: dict[str, Sheets] = {}
    if inner:

        @jax.checkpoint
        def in_layer(slot: Array) -> dict[str, Sheets]:
            slab = take(slabs, jnp.asarray(numbers)[slot])
            length = jnp.where(jnp.asarray(mixing.plan.sheets)[slot], wavenumber(mixing.wavelength), slab.depth)
            return layer_sheets(found.inner(slot), slab, length, beta, inner)

        def among_all(array: Array) -> Array:
            return (
                jnp.zeros((len(problem.thickness), *beta.shape), complex)
                .at[numbers - 1]
                .set(array, unique_indices=True)
            )

        sheets = jax.tree.map(among_all, lax.map(in_layer, jnp.arange(len(numbers))))
    ends = tails(found.outer(), slabs.eps[-1], beta, outer) if outer else {}
    # If the tensors give these pumps nothing to drive, one polarisation with no source gives the zeros.
    names = sorted({*inner, *outer}) or ["p"]
    parts = {
        name: _Part(*both_sweeps(slabs, beta, name, sheets.get(name), ends.get(name)), ends.get(name)) for name in names
    }
    return _Solved(found, slabs, parts, inner, outer)


def powers(problem: Problem, grid: Grid | None) -> Reading:
    """The reflected and transmitted powers, by polarisation."""
    solved = _solved(problem, grid)
    void = {name: solved.void(name) for name in solved.parts} if solved.outer else None
    return solved.reading({name: solved.fluxes(name) for name in solved.parts}, void)


def panels_needed(problem: Problem) -> Array:
    """How many panels the absorption of a beam needs in each nonlinear inner layer, from a bound on every |kz|."""
    mixing, numbers = problem.mixing, np.array(problem.mixing.plan.inner, int)
    pumps = [problem.pumps[number] for number, _ in mixing.plan.process.factors]
    widths = [jnp.sqrt(pump.eps[..., :1, 0].real) / pump.wavelength[..., None] for pump in pumps]
    rate = 0
    for light, width in zip([*pumps, mixing], [*widths, sum(widths)], strict=True):
        eps = jnp.abs(light.eps[..., numbers, :])
        anisotropy = jnp.maximum(1, eps[..., 0] / eps[..., -1])
        rate += 2 * np.pi * jnp.sqrt(anisotropy * (eps.max(-1) / light.wavelength[..., None] ** 2 + width**2))
    return lax.stop_gradient(rate * problem.thickness[..., numbers - 1] / PANEL_PHASE)


def absorption(problem: Problem, grid: Grid | None, panels: int) -> Reading:
    """The power absorbed in each inner layer, by polarisation. A lossy layer with too few `panels` gives NaN."""
    solved = _solved(problem, grid)
    return solved.reading(_lost(solved, grid, panels))


def given_out(problem: Problem) -> Array:
    """All the power that plane waves generate in inner layers: what leaves the stack, and what is absorbed."""
    solved = _solved(problem, None)
    parts = [*(flux for name in solved.parts for flux in solved.fluxes(name)), *_lost(solved, None, 0).values()]
    return solved.strength * jnp.stack([part.sum() for part in parts]).sum()


def _lost(solved: _Solved, grid: Grid | None, panels: int) -> dict[str, Array]:
    problem, fluxes = solved.sources.problem, {}
    numbers = np.array(problem.mixing.plan.inner)
    for name, part in solved.parts.items():
        layers = faces(meet(*part.states())), take(solved.slabs, slice(1, -1))
        lost = lax.map(lambda layer, name=name: absorbed(layer[0], layer[1], solved.beta, name), layers)
        if name in solved.inner:

            def in_layer(slot: Array, name: str = name, layers: Any = layers) -> Array:
                fields, slab = take(layers, jnp.asarray(numbers - 1)[slot])
                source = solved.sources.inner(slot)
                if grid is None:
                    return absorbed_with_source(fields, source, slab, solved.beta, name)
                short = panels_needed(problem)[slot] > panels
                slab = slab._replace(depth=jnp.where(short, 0, slab.depth))
                lost = absorbed_from_beams(fields, source, slab, solved.beta, name, panels)
                return spoil(lost, short & (slab.eps.imag != 0).any()) + _flat_unless(slab.eps.imag.sum(), short)

            lost = lost.at[numbers - 1].set(lax.map(in_layer, jnp.arange(len(numbers))))
        fluxes[name] = lost / (2 * VACUUM_IMPEDANCE)
    return fluxes


@jax.custom_jvp
def _flat_unless(loss: Array, unknown: Array) -> Array:
    """Zero, whose slope in `loss` is NaN if `unknown`. A lossless layer absorbs nothing, but has such a slope."""
    return 0 * loss


_flat_unless.defjvps(lambda tangent, _, loss, unknown: tangent * jnp.where(unknown, np.nan, 0), None)


def nonlinear_layers(problem: Problem) -> tuple[int, ...]:
    """The numbers of the layers that hold a source."""
    return problem.mixing.plan.inner + ((problem.thickness.shape[-1] + 1,) if problem.mixing.outer else ())


def scene(problem: Problem, grid: Grid | None) -> Scene:
    """The generated light at any depth. The layer is cut there, and both sweeps cross their part of it."""
    solved, mixing = _solved(problem, grid), problem.mixing
    beta, last = solved.beta, len(problem.thickness) + 1
    known = {name: part.states() for name, part in solved.parts.items()}
    zero = jnp.zeros(beta.shape, complex)
    nothing = dict.fromkeys(known, Sheets(Pair(zero, zero), Pair(zero, zero)))
    # A layer's kind is 0 if it is linear, 1 if it is nonlinear and inner, and 2 if it is the nonlinear half-space.
    kinds, slots = np.zeros(last + 1, int), np.zeros(last + 1, int)
    kinds[list(mixing.plan.inner)], slots[list(mixing.plan.inner)] = 1, range(len(mixing.plan.inner))
    kinds[last] = 2

    def linear(where: Cut) -> tuple[Any, ...]:
        return nothing, nothing, dict.fromkeys(known, zero), zero

    def sheets_of(source: Source, slab: Slab, names: list[str]) -> dict[str, Sheets]:
        return nothing | layer_sheets(source, slab, slab.depth, beta, names)

    def inner(where: Cut) -> tuple[Any, ...]:
        before, behind, p = parts_of_layer(solved.sources.inner(jnp.asarray(slots)[where.layer]), where)
        both = stacked([(before, where.before), (behind, where.behind)])
        sheets = lax.map(lambda part: sheets_of(part[0], part[1], solved.inner), both)
        return take(sheets, 0), take(sheets, 1), dict.fromkeys(known, zero), p.get("z", zero)

    def outer(where: Cut) -> tuple[Any, ...]:
        before, behind, p = parts_of_layer(solved.sources.outer(), where)
        ends = {name: tail.W for name, tail in tails(behind, solved.slabs.eps[-1], beta, solved.outer).items()}
        return (
            sheets_of(before, where.before, solved.outer),
            nothing,
            dict.fromkeys(known, zero) | ends,
            p.get("z", zero),
        )

    def confined(function: Any, kind: int) -> Any:
        """Under `vmap` every branch runs at every depth, and must stay finite where it does not apply."""

        def branch(where: Cut) -> tuple[Any, ...]:
            applies = jnp.asarray(kinds)[where.layer] == kind
            parts = (slab._replace(depth=jnp.where(applies, slab.depth, 0)) for slab in where[1:])
            return function(Cut(where.layer, *parts))

        return branch

    def at(where: Cut) -> Local:
        branches = [
            linear,
            confined(inner, 1) if solved.inner else linear,
            confined(outer, 2) if solved.outer else linear,
        ]
        before, behind, ends, pz = lax.switch(jnp.asarray(kinds)[where.layer], branches, where)
        fields = {}
        for name, (from_behind, from_before) in known.items():
            back = take(from_behind, jnp.minimum(where.layer, last - 1))
            end = leaving(solved.slabs.eps[-1], beta, name, ends[name])
            back = back._replace(W=jnp.where(where.layer == last, end.W, back.W))
            front = take(from_before, jnp.maximum(where.layer - 1, 0))
            fields[name] = meet(
                cross(back, where.behind, beta, name, behind[name])[0],
                cross(front, where.before, beta, name, before[name].mirrored())[0],
            )
        return Local(fields, {"z": pz})

    first = solved.sources.lit[0]
    others = functools.reduce(jnp.multiply, map(central_strength, solved.factors[1:]))
    return Scene(
        axis=solved.sources.axis,
        slabs=solved.slabs,
        k0=wavenumber(mixing.wavelength),
        at=at,
        strength=solved.strength,
        height=common_height(solved.factors),
        peak=first.spectrum.peak / jnp.sqrt(others),
        total=solved.leaving(),
        doubts={} if grid is None else {name: solved.doubts(name) for name in known},
        spread=0.0,
        inherited=0.0 if grid is None else solved.sources.doubt()[0],
        driven=nonlinear_layers(problem),
    )
