"""How many steps a graded layer or a mixed face takes: the fewest that could do, and more until they are enough."""

import dataclasses
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jtmm.model.arrays import Permittivities
from jtmm.model.slicing import Slicing
from jtmm.numerics.arrays import Array
from jtmm.numerics.checks import Numbers, SamplingError, namespace, peek, without_gradient

Attempt = TypeVar("Attempt")

MARGIN_INSIDE = 4
"""For a field inside a graded layer. Its error depends on its place in a step, so two slicings may agree by chance."""

_STEP_PHASE = 0.5  # radians, at which a slope is right to 0.2% even where the layer has no contrast
_STEPS_PER_SWING = 8
_FEWEST_STEPS = 8
_LARGEST_JUMP = 8


def steps_needed(
    thickness: Numbers, eps: Permittivities, wavelength: Numbers, beta: Numbers, *, has_Ez: bool
) -> Float[Array, "*batch graded"]:
    """For each graded layer, a count below which two slicings may agree and both be wrong.

    A step must hold little phase, and a small part of one swing of the profile. And where εz changes its sign, light
    with an Ez is absorbed in a resonance, which reaches as far as Re εz stays below Im εz.
    """
    thickness, table, wavelength, beta = without_gradient((thickness, eps.table, wavelength, beta))
    xp = namespace(thickness, table, wavelength, beta)
    assert eps.extra is not None
    by_layer = []
    for place, rows in enumerate(eps.extra.profiles):
        depth = 2 * np.pi / wavelength * thickness[..., rows.layer - 1]
        by_layer.append(_in_one_layer(table[..., eps.extra.of_profile(place), :], depth, beta, has_Ez=has_Ez))
    return xp.stack(xp.broadcast_arrays(*by_layer), -1)


def _in_one_layer(eps: Numbers, depth: Numbers, beta: Numbers, *, has_Ez: bool) -> Numbers:
    xp = namespace(eps, depth, beta)
    if eps.shape[-1] == 9:
        eps = eps[..., ::4]
    by_phase = depth * xp.sqrt(_furthest(eps, beta**2)) / _STEP_PHASE
    needed = xp.maximum(by_phase, _STEPS_PER_SWING * _swings(eps))
    if has_Ez:
        return xp.maximum(needed, _over_width_of_resonance(eps[..., -1]))
    return needed


def _furthest(eps: Numbers, square: Numbers) -> Numbers:
    """A bound on |ε − square| over the nodes and the elements, within a factor of √2."""
    xp = namespace(eps, square)
    real = xp.maximum(eps.real.max((-2, -1)) - square.real, square.real - eps.real.min((-2, -1)))
    return xp.hypot(real, abs(eps.imag).max((-2, -1)) + abs(square.imag))


def _swings(eps: Numbers) -> Numbers:
    """How often ε runs through its range, unless that is tiny."""
    xp = namespace(eps)
    path = abs(xp.diff(eps, axis=-2)).sum(-2)
    reach = 2 * abs(eps - eps.mean(-2, keepdims=True)).max(-2)
    return (path / (reach + 1e-3 * abs(eps).max(-2))).max(-1)


def _over_width_of_resonance(eps_z: Numbers) -> Numbers:
    """The layer's thickness over the width of the narrowest one, or 0 if there is none."""
    xp = namespace(eps_z)
    before = eps_z[..., :-1]
    after = eps_z[..., 1:]
    slope = abs(after.real - before.real) * before.shape[-1]
    loss = abs(after.imag + before.imag) / 2 + 1e-30
    return xp.where(before.real * after.real < 0, slope / loss, 0).max(-1)


def first_slicing(generous: Slicing, needed: Numbers | None, *, is_plain: bool) -> Slicing:
    """The one to start from. A plain call takes few steps, since more cost it no compilation."""
    slicing = generous
    if is_plain:
        graded = tuple(steps.at_least(max(_FEWEST_STEPS, 2 * steps.segments)) for steps in generous.graded)
        slicing = dataclasses.replace(generous, graded=graded, face_steps=_FEWEST_STEPS)
    seen = peek(needed)
    if seen is None:
        return slicing
    most = np.fmax.reduce(seen.reshape(-1, seen.shape[-1]), initial=0)
    graded = tuple(steps.at_least(max(steps.number, count)) for steps, count in zip(slicing.graded, most, strict=True))
    return dataclasses.replace(slicing, graded=graded)


def is_too_coarse(slicing: Slicing, needed: Numbers | None) -> Numbers:
    """Which problems have under half the steps that they need."""
    if needed is None:
        return np.zeros((), bool)
    return (needed > 2 * np.array([steps.number for steps in slicing.graded])).any(-1)


def refined(
    attempt: Callable[[Slicing], tuple[Attempt, Numbers]], slicing: Slicing, needed: Numbers | None, what: str
) -> tuple[Attempt, Numbers | None]:
    """The first attempt that is within its tolerance.

    Args:
        attempt: For a slicing, it gives a result and the error of each problem over its tolerance.
        slicing: The first to try.
        needed: From `steps_needed`, if a layer is graded.
        what: The result, in an error.

    Returns:
        The result, and None. If the errors cannot be seen, the first result and the problems in which it is wrong.
    """
    too_coarse = peek(is_too_coarse(slicing, needed))
    if too_coarse is not None and too_coarse.any():
        raise _unresolved(slicing, what)
    while True:
        result, errors = attempt(slicing)
        seen = peek(errors)
        if seen is None or too_coarse is None:
            return result, ~(errors <= 1) | is_too_coarse(slicing, needed)
        worst = float(seen.max(initial=0))
        if worst <= 1:
            return result, None
        finer = slicing.finer(_factor_for(worst))
        if finer == slicing:
            raise _unresolved(slicing, what)
        slicing = finer


def _factor_for(error: float) -> int:
    """The power of two by which the steps should grow, if the error goes as their fourth power."""
    if not error < _LARGEST_JUMP**4:
        return _LARGEST_JUMP
    return 2 ** math.ceil(math.log2(error) / 4)


def _unresolved(slicing: Slicing, what: str) -> SamplingError:
    parts = [f"the Graded layer {steps.layer} ({steps.number} steps)" for steps in slicing.graded]
    parts += [f"the rough face of layer {layer}" for layer in slicing.mixed[:3]]
    remedies = []
    if any(steps.is_given for steps in slicing.graded):
        remedies.append("Give more steps=, or leave them out.")
    if slicing.graded:
        remedies.append(
            "Split the layer where its profile jumps, smooth a noisy one, and give it more loss where ε passes 0."
        )
    if slicing.mixed:
        remedies.append("Lower the roughness, or give a metal beside it more loss.")
    return SamplingError(
        f"{' or '.join(parts)} cannot be resolved finely enough for {what} to be within its tolerance. "
        + " ".join(remedies)
    )
