"""From the light that the user describes to a `Pump`."""

import jax
import numpy as np

from jtmm.model import light as lights
from jtmm.model.arrays import Batch, Permittivities, Pump
from jtmm.model.light import Beam, PlaneWave, Polarized
from jtmm.model.objective import Objective
from jtmm.model.permittivity import permittivities
from jtmm.model.profiles import Profile
from jtmm.model.pulse import checked_pulse
from jtmm.model.stack import Stack
from jtmm.numerics.checks import Numbers, namespace, nan_with, require


def pump_of(stack: Stack, light: PlaneWave | Beam, batch: Batch, role: str, *, at_sum: bool = False) -> Pump:
    """The light's numbers, checked again because a transformation may have replaced them since it was built."""
    if not isinstance(light, PlaneWave | Beam):
        raise TypeError(f"the {role} is {light!r:.40}; give a PlaneWave or a Beam.")
    wavelength = batch.add(lights.checked_wavelength(light.wavelength), "wavelength")
    is_round = False
    if isinstance(light, Beam):
        is_round = light.height is None
    eps = permittivities(stack, wavelength, batch, role, at_sum=at_sum, is_round=is_round)
    angle, beta = lights.checked_direction(light.angle, light.beta)
    named, pair = lights.checked_polarization(light.polarization)
    profile = height = focus = None
    if isinstance(light, Beam):
        strength = lights.checked_strength(light.power, "power", "W")
        profile = light.profile._checked()
        height = lights.checked_height(light.height)
        focus = lights.checked_focus(light.focus)
        for leaf in jax.tree.leaves(profile):
            batch.add(leaf, "the profile", profile._own_axes)
    else:
        strength = lights.checked_strength(light.intensity, "intensity", "W/m²")
    pulse = checked_pulse(light.pulse, wavelength)

    # The direction carries the NaN of any traced number that is bad, since every result depends on it.
    if angle is None:
        direction = batch.add(beta, "beta")
    else:
        direction = batch.add(angle, "angle")
    others = {
        "the power or intensity": strength,
        "polarization": pair,
        "height": height,
        "focus": focus,
        "the pulse": pulse,
    }
    for name, values in others.items():
        for value in jax.tree.leaves(values):
            direction = nan_with(direction, batch.add(value, name))
    direction = nan_with(direction, wavelength)
    direction = nan_with(direction, eps.table, own_axes=2)
    if angle is None:
        beta = _checked_beta(direction, eps, profile)
    else:
        angle = _checked_angle(direction, eps, profile)
    return Pump(wavelength, eps, angle, beta, _jones(named, pair), strength, profile, height, focus, pulse)


def _jones(named: str | None, pair: tuple[Numbers, Numbers] | None) -> Polarized:
    """Unpolarized light has s and p in phase, which makes no difference to the power that each of them carries."""
    if pair is not None:
        return Polarized(*pair)
    unity = np.ones((), complex)
    if named == "s":
        return Polarized(s=unity)
    if named == "p":
        return Polarized(p=unity)
    return Polarized(s=unity, p=unity)


def _checked_beta(beta: Numbers, eps: Permittivities, profile: Profile | None) -> Numbers:
    """β, checked to be within the first layer's index. An objective's whole cone must reach the stack too."""
    index = namespace(eps.table).sqrt(eps.first)
    complaint = "beta is {:g}, beyond the first layer's index, so no light arrives. Use a denser first layer."
    beta = require(beta, (beta <= index) & (beta >= -index), complaint.format)
    if isinstance(profile, Objective):
        return nan_with(beta, profile._checked_cone(index, beta / index))
    return beta


def _checked_angle(angle: Numbers, eps: Permittivities, profile: Profile | None) -> Numbers:
    """The angle, checked so that an objective's whole cone reaches the stack."""
    if not isinstance(profile, Objective):
        return angle
    index = namespace(eps.table).sqrt(eps.first)
    return nan_with(angle, profile._checked_cone(index, namespace(angle).sin(angle)))
