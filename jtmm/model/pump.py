"""From the light that the user describes to a `Pump`."""

import jax
import numpy as np

from jtmm.model import light as lights
from jtmm.model.arrays import Batch, Pump
from jtmm.model.light import Beam, PlaneWave, Polarized
from jtmm.model.objective import Objective
from jtmm.model.permittivity import permittivities
from jtmm.model.pulse import checked_pulse
from jtmm.model.stack import Stack
from jtmm.numerics.checks import namespace, nan_with, require


def pump_of(stack: Stack, light: PlaneWave | Beam, batch: Batch, role: str, *, at_sum: bool = False) -> Pump:
    """The light's numbers, checked again because a transformation may have replaced them since it was built."""
    if not isinstance(light, PlaneWave | Beam):
        raise TypeError(f"the {role} is {light!r:.40}; give a PlaneWave or a Beam.")
    wavelength = batch.add(lights.checked_wavelength(light.wavelength), "wavelength")
    is_round = isinstance(light, Beam) and light.height is None
    eps = permittivities(stack, wavelength, batch, role, at_sum=at_sum, is_round=is_round)
    angle, beta = lights.checked_direction(light.angle, light.beta)
    named, pair = lights.checked_polarization(light.polarization)
    # Unpolarized light has s and p in phase, which makes no difference to the power that each of them carries.
    jones = Polarized(*pair or (None if named == other else np.ones((), complex) for other in "ps"))
    if isinstance(light, Beam):
        strength, profile = lights.checked_strength(light.power, "power", "W"), light.profile._checked()
        height, focus = lights.checked_height(light.height), lights.checked_focus(light.focus)
        for leaf in jax.tree.leaves(profile):
            batch.add(leaf, "the profile", profile._own_axes)
    else:
        strength = lights.checked_strength(light.intensity, "intensity", "W/m²")
        profile = height = focus = None
    others = {"the power or intensity": [strength], "polarization": pair, "height": [height], "focus": focus}
    others["the pulse"] = jax.tree.leaves(pulse := checked_pulse(light.pulse, wavelength))
    direction = batch.add(beta, "beta") if angle is None else batch.add(angle, "angle")
    for name, values in others.items():
        for value in values or ():
            if value is not None:
                batch.add(value, name)
            direction = nan_with(direction, value)
    direction = nan_with(nan_with(direction, wavelength), eps.table, own_axes=2)
    if angle is None:
        index = namespace(eps.table).sqrt(eps.first)
        direction = require(
            direction,
            (direction <= index) & (direction >= -index),
            lambda bad: (
                f"beta is {bad:g}, beyond the first layer's index, so no light arrives. Use a denser first layer."
            ),
        )
    if isinstance(profile, Objective):
        index = namespace(eps.table).sqrt(eps.first)
        sine = direction / index if angle is None else namespace(direction).sin(direction)
        direction = nan_with(direction, profile._checked_cone(index, sine))
    angle, beta = (None, direction) if angle is None else (direction, None)
    return Pump(wavelength, eps, angle, beta, jones, strength, profile, height, focus, pulse)
