"""How bright the pumps are within the layers that have a `chi3`, for the estimate of their Kerr effect."""

import numpy as np
from jaxtyping import Complex, Float

from jtmm.model.arrays import Problem
from jtmm.numerics.arrays import Array, add_at, xp
from jtmm.numerics.control import for_each
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar import observe
from jtmm.planar.azimuth import in_stack_frame
from jtmm.planar.waves import Length, Wave
from jtmm.sampling.estimate import Estimate
from jtmm.sampling.incident import sample
from jtmm.sampling.response import incident_waves, linear_response
from jtmm.sampling.spectrum import Grid, Spectrum

_DEPTHS = (np.arange(16) + np.arange(1, 17) * (5**0.5 - 1) / 2 % 1) / 16  # uneven, so no standing wave keeps in step
_LIT_DEPTH = 3  # decay lengths
_TINY = 1e-300

Moments = Float[Array, "2 *#wave"]
"""The sums of |E|² and of |E|⁴."""


def brightness(problem: Problem, grid: Grid, numbers: tuple[int, ...]) -> Estimate:
    """⟨|E|⁴⟩/⟨|E|²⟩ in V²/m², for each pump and each of the layers of these numbers.

    The means are over the depth, the stack's plane and time. So it is the |E|² that the light itself meets.
    """
    return Estimate(xp.stack([_in_layers(problem, spectrum, numbers) for spectrum in sample(problem, grid)]))


def _in_layers(problem: Problem, spectrum: Spectrum, numbers: tuple[int, ...]) -> Float[Array, "layer *#wave"]:
    solution = linear_response(problem, spectrum, incident_waves(spectrum, spectrum.envelope))
    medium = solution.medium
    psi = observe.interfaces(solution)

    def in_slab(number: Array) -> Moments:
        waves = observe.waves_inside(solution, psi, number, xp.ones(()))
        thickness = medium.slab(number).thickness
        if "z" in waves.E:  # a sheet feels the field in its plane alone
            waves = waves._replace(E=waves.E | {"z": waves.E["z"] * (thickness > 0)})
        return _moments(spectrum, waves, thickness)

    inner = [number for number in numbers if number < problem.layers - 1]
    by_layer = []
    if inner:
        slabs = medium.place_of(inner)
        owners = np.arange(len(inner))
        if medium.layout is not None:
            owners = np.searchsorted(inner, medium.layout.owners[slabs])
        by_slab = for_each(in_slab, xp.asarray(slabs))
        by_layer.append(add_at(xp.zeros((len(inner), *by_slab.shape[1:])), owners, by_slab))
    if len(inner) < len(numbers):
        by_layer.append(_moments(spectrum, observe.waves_behind(solution), xp.zeros(()))[None])
    moments = xp.concatenate(by_layer)
    return spectrum.strength * spectrum.obliquity * moments[:, 1] / (moments[:, 0] + _TINY)


def _moments(spectrum: Spectrum, waves: Wave, thickness: Length) -> Moments:
    """From a slab's few waves. An opaque one is lit near its front alone."""
    decay = xp.abs(waves.kz.imag).min(0)
    if spectrum.axes:
        decay = decay.min()
    lit = xp.minimum(thickness, _LIT_DEPTH / (decay + _TINY))
    factors = waves.factor(thickness, lit * _DEPTHS.reshape(-1, *(1,) * waves.kz.ndim))
    E = in_stack_frame({axis: (part * factors).sum(1) for axis, part in waves.E.items()}, spectrum.waves)
    square = summed(abs2(_in_space(spectrum, part)) for part in E.values())
    over = (0, *range(-len(spectrum.axes), 0))
    fourth = (square**2).sum(over)
    if any(axis.gaussians is not None for axis in spectrum.axes):  # it is known at y = 0, and is Gaussian about that
        fourth = fourth / np.sqrt(2)
    return xp.stack([square.sum(over), fourth])


def _in_space(spectrum: Spectrum, field: Complex[Array, "depth *wave"]) -> Complex[Array, "depth ..."]:
    field = field * spectrum.edge
    for axis, place in spectrum.placed_axes:
        if axis.gaussians is not None:
            field = (axis.waves_at(xp.zeros(())) @ field)[..., None, :]
        elif axis.is_uniform:
            field = axis.step * xp.fft.fft(field, axis=place)
    return field
