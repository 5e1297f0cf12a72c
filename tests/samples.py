"""Stacks and light that several test modules share. Sharing a structure also shares its compilation."""

import contextlib

import jax
import numpy as np

from jtmm import Beam, Chi2, Gaussian, Layer, PlaneWave, Stack, Tabulated, mm, nm, um
from jtmm.numerics import compiling

EPSILON_0, LIGHT_SPEED = 8.8541878188e-12, 299792458.0


def stepped(indices):
    """A material from a dict of wavelengths and indices. It is flat within a part in a million of each wavelength."""
    wavelengths = np.sort(list(indices))
    return Tabulated(
        np.outer(wavelengths, [1 - 1e-6, 1 + 1e-6]).ravel(), np.repeat([indices[w] for w in wavelengths], 2)
    )


def two_colours(pump, harmonic):
    """A material with one index at 1064 nm and another at 532 nm."""
    return stepped({1064 * nm: pump, 532 * nm: harmonic})


def layered(indices, thicknesses):
    return Stack(map(Layer, indices, [None, *thicknesses, None]))


def film(thickness=100 * nm, index=2.0, **options):
    """A film on glass, lit from air."""
    return Stack([Layer(1.0), Layer(index, thickness, **options), Layer(1.5)])


def wave(wavelength=600 * nm, beta=0.4, polarization="p", **options):
    return PlaneWave(wavelength, beta=beta, polarization=polarization, **options)


def beam(wavelength, waist, beta, polarization):
    return Beam(wavelength, Gaussian(waist), beta=beta, polarization=polarization, height=1 * mm)


def lrspp(gap, thickness):
    """Prism, gap, silver and X-cut quartz, which guide a long-range plasmon at 1064 nm."""
    prism, quartz = two_colours(1.7545, 1.7948), two_colours(1.5341, 1.5469)
    silver, x_cut = two_colours(0.04 + 7.61j, 0.054 + 3.429j), Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)
    return Stack([Layer(prism), Layer(quartz, gap), Layer(silver, thickness), Layer(quartz, chi2=x_cut)])


def lrspp_pump(beta, waist=200 * um):
    return beam(1064 * nm, waist, beta, "p")


def central_difference(function, x, step):
    """The derivative, with an error of the fourth order in the step."""
    near, far = (np.asarray(function(x + n * step)) - np.asarray(function(x - n * step)) for n in (1, 2))
    return (8 * near - far) / (12 * step)


@contextlib.contextmanager
def compilations():
    """Lowerings, which unlike compilations proper also happen when the persistent cache has the program.

    The work of earlier tests is forgotten, since it could tip a plain call into compiling.
    """
    compiling._work_by_kind.clear()
    compiling._repaid.clear()
    seen = []

    def listen(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
