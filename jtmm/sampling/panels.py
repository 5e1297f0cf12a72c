"""How many panels in z the absorption of a generated beam needs in a nonlinear layer.

In closed form, that absorption would pair every pair of the pumps' waves with every other. So it is integrated over
panels, each of which holds at most `PANEL_PHASE` radians of the fastest wave.
"""

import math

import jax
import numpy as np
from jaxtyping import Float

from jtmm.model.arrays import Problem, Pump
from jtmm.model.cascade import Panels
from jtmm.model.mixing import Mixing
from jtmm.numerics.arrays import Array, in_numpy, stop_gradient, xp
from jtmm.numerics.checks import Numbers, SamplingError, as_known, is_visible, peek
from jtmm.numerics.elementary import summed
from jtmm.numerics.tracing import is_tracer
from jtmm.planar.panels import PANEL_PHASE
from jtmm.sampling.plan import Sampling

_TRACED_PANELS = 64
_TRACED_CASCADE_PANELS = 8
_MOST_CASCADE_PANELS = 256
_CASCADE_PHASE = 2  # times `PANEL_PHASE` in a panel, which leaves an error below 1e-7
_MOST_PANEL_SAMPLES = 2**25  # panels times plane waves


def panels_needed(problem: Problem) -> Float[Array, "*batch slot"]:
    """The count for each nonlinear inner layer: thickness · Σ|kz| / PANEL_PHASE, over the pumps and their product."""
    layers = problem.mixing.layout.inner
    largest_kx = [xp.sqrt(pump.eps.first) / pump.wavelength for pump in problem.factors]  # over 2π
    phase_rate = sum(_largest_kz(pump, layers, kx) for pump, kx in zip(problem.factors, largest_kx, strict=True))
    phase_rate = phase_rate + _largest_kz(problem.mixing, layers, sum(largest_kx))
    thickness = problem.thickness[..., np.array(layers, int) - 1]
    if problem.interfaces is not None:  # the slices of a graded layer hold less phase than one panel does
        thickness = thickness * ~np.isin(layers, [steps.layer for steps in problem.interfaces.slicing.graded])
    return stop_gradient(phase_rate * thickness / PANEL_PHASE)


def _largest_kz(light: Pump | Mixing, layers: tuple[int, ...], largest_kx: Numbers) -> Float[Array, "*batch slot"]:
    """A bound on |kz| in some layers, for waves whose kx/2π is at most so large."""
    eps = xp.abs(light.eps.of(layers))
    largest_eps = eps.max(-1)
    anisotropy = xp.maximum(1, largest_eps / eps[..., -1])
    return (
        2 * np.pi * xp.sqrt(anisotropy * (largest_eps / light.wavelength[..., None] ** 2 + largest_kx[..., None] ** 2))
    )


def panel_count(problem: Problem, sampling: Sampling, at_most: bool = False) -> int:
    """One of a fixed few counts of panels, enough for the absorption of a beam in every lossy nonlinear layer.

    Past the limit that is an error, unless the count is wanted `at_most` up to it. It is 0 where the closed form does.
    """
    mixing = problem.mixing
    if not sampling.counts or mixing is None or not mixing.layout.inner or problem.strong is not None:
        return 0
    affordable = _MOST_PANEL_SAMPLES // sampling.size
    if not is_visible(problem):
        return max(_TRACED_PANELS, min(max(sampling.counts) // 8, affordable))
    with in_numpy():
        needed = np.asarray(panels_needed(jax.tree.map(peek, problem)))

    # A lossless layer absorbs nothing, but a gradient with respect to its loss still needs the integral.
    if is_tracer(mixing.eps.table) and _power_of_four(needed) <= affordable // 64:
        return _power_of_four(needed)

    is_lossy = np.iscomplex(peek(mixing.eps.of(mixing.layout.inner))).any(-1)
    panels = _power_of_four(needed * is_lossy)
    if panels > affordable and not at_most:
        raise SamplingError(
            f"the absorption of the generated beam in so thick a lossy crystal needs {panels} panels of "
            f"{sampling.size} plane waves, past the limit of {_MOST_PANEL_SAMPLES} in all. Thin the crystal, or give "
            "it a real index."
        )
    return min(panels, affordable)


def with_cascade_panels(problem: Problem, sampling: Sampling) -> Problem:
    """A finished problem, with the panels that the cascade of a beam or a pulse takes in each layer."""
    cascade = problem.mixing.cascade
    if cascade is None or not sampling.counts or not problem.mixing.layout.inner:
        return problem
    count = _TRACED_CASCADE_PANELS
    if is_visible(problem):
        with in_numpy():
            count = 2 ** math.ceil(np.log2(np.nan_to_num(cascade_panels_needed(as_known(problem))).max(initial=1)))
    if count > _MOST_CASCADE_PANELS:
        raise SamplingError(
            f"the cascade of two χ⁽²⁾ steps in so thick a layer needs {count} panels for a beam or a pulse, past the "
            f"limit of {_MOST_CASCADE_PANELS}. Thin the layer, or give a steady plane wave."
        )
    return problem._replace(mixing=problem.mixing._replace(cascade=cascade._replace(panels=Panels(count))))


def cascade_panels_needed(problem: Problem) -> Float[Array, "*batch slot"]:
    """The count for each nonlinear inner layer of a third harmonic. One without a chi2 needs none."""
    has_chi2 = summed(xp.abs(element) for element in problem.mixing.cascade.harmonic.inner.values()) > 0
    return panels_needed(problem) * has_chi2 / _CASCADE_PHASE


def _power_of_four(needed: np.ndarray) -> int:
    """The least of 4, 16, 64, … that is enough for all."""
    most = np.max(np.nan_to_num(needed), initial=4)
    return 4 ** math.ceil(np.log2(most) / 2)
