"""A natural change of each input, which gives a slope near zero its scale."""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jtmm.model.arrays import Permittivities, Pump
from jtmm.model.mixing import Mixing
from jtmm.numerics.arrays import Array
from jtmm.sampling.estimate import Tree
from jtmm.sampling.jacobians import Inputs

Colour = TypeVar("Colour", Pump, Mixing)

_NATURAL_TURN = 0.01  # of an angle or of β


def sensitivities(inputs: Inputs) -> Inputs:
    """One over a natural change of each input, or infinity if it is not checked.

    A slope is near zero if such a change moves a value by less than `FLOOR` of itself. Unless it is set here, the
    natural change of an input is its own size.
    """
    problem, arrays = jax.tree.map(lambda leaf: jnp.abs(lax.stop_gradient(leaf)), inputs)
    wavelength = jnp.nanmin(problem.pumps[0].wavelength)

    def of_length(length: Array) -> Array:
        return jnp.clip(length, wavelength / 1000, wavelength / (2 * np.pi))

    pumps = tuple(_changes_of_pump(pump, wavelength) for pump in problem.pumps)
    problem = problem._replace(thickness=of_length(problem.thickness), pumps=pumps)
    if problem.mixing is not None:
        mixing = _changes_of_colour(problem.mixing)
        problem = problem._replace(
            mixing=mixing._replace(factors=_unchecked(mixing.factors), cascade=_unchecked(mixing.cascade))
        )
    changes = Inputs(problem, jax.tree.map(of_length, arrays))
    return jax.tree.map(lambda change: jnp.where(jnp.isnan(change), np.inf, 1 / (change + 1e-150)), changes)


def _changes_of_pump(pump: Pump, wavelength: Array) -> Pump:
    angle, beta = jax.tree.map(lambda direction: 0 * direction + _NATURAL_TURN, (pump.angle, pump.beta))
    focus = jax.tree.map(lambda place: jnp.maximum(place, wavelength), pump.focus)
    pump = _changes_of_colour(pump)._replace(angle=angle, beta=beta, focus=focus)
    if pump.pulse is not None:
        duration = pump.pulse.duration
        pulse = eqx.tree_at(lambda pulse: (pulse.gdd, pulse.delay), pump.pulse, (duration**2, duration))
        pump = pump._replace(pulse=pulse)
    if pump.profile is not None and pump.profile._own_axes:
        pump = pump._replace(profile=_unchecked(pump.profile))
    return pump


def _changes_of_colour(light: Colour) -> Colour:
    """A percent of the wavelength and of the permittivities."""
    light = light._replace(wavelength=light.wavelength / 100, eps=_one_percent(light.eps))
    if light.dispersion is None:
        return light
    return light._replace(dispersion=_unchecked(light.dispersion)._replace(eps=_one_percent(light.dispersion.eps)))


def _one_percent(eps: Permittivities) -> Permittivities:
    return eps._replace(table=eps.table.max(-1, keepdims=True) / 100)


def _unchecked(table: Tree) -> Tree:
    """One row of a table moves finer detail than a grid holds, so its slope has a meaning only in a smooth sum."""
    return jax.tree.map(lambda leaf: jnp.full(leaf.shape, np.nan), table)
