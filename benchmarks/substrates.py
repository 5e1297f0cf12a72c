"""Harmonics on an incoherent substrate, and the sum frequency of a resonant surface."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jtmm
from benchmarks.timing import Row, agreement, once, plainly
from jtmm import Beam, Chi2, Gaussian, Layer, PlaneWave, Pulse, Stack, deg, mm, nm, um

FILM = Layer(jtmm.material("AlN"), 500 * nm, chi2=Chi2.from_point_group("6mm", d33=5e-12, d31=1e-12, d15=1e-12))
SAPPHIRE = jtmm.material("Al2O3")


def harmonic(light: PlaneWave | Beam, thickness: float | None) -> Callable[[], Any]:
    """That of the film on so thick a substrate, or on a half-space."""
    below = [Layer(SAPPHIRE)]
    if thickness is not None:
        below = [Layer(SAPPHIRE, thickness, coherent=False), Layer(1.0)]
    return lambda: jtmm.shg(Stack([Layer(1.0), FILM, *below]), light).transmitted


def focused(waist: float) -> Beam:
    pulse = Pulse(100e-15, 80e6)
    return Beam(1064 * nm, Gaussian(waist), angle=45 * deg, polarization="p", power=1e-3, pulse=pulse)


def broadband(chi2: Chi2, visible: Pulse | None) -> Callable[[], Any]:
    """The spectrum of a surface under an infrared pulse of 80 fs."""
    stack = Stack([Layer(1.0), Layer.sheet(chi2, 1.2), Layer(1.33)])
    first = PlaneWave(800 * nm, angle=55 * deg, polarization="p", pulse=visible)
    second = PlaneWave(0.01 / 2900, angle=55 * deg, polarization="p", pulse=Pulse(80e-15, 1e3))
    wavelengths = 1 / (1 / (800 * nm) + 100 * np.linspace(2700, 3100, 400))
    return lambda: jtmm.sfg(stack, first, second).spectrum("reflected", wavelengths)


def line(centre: float) -> Callable[[Any], Any]:
    return lambda wavelength: 8 / (centre - 0.01 / wavelength - 8j)


def rows() -> Iterator[Row]:
    for count in (100, 1000):
        scan = PlaneWave(1064 * nm, angle=np.linspace(0, 70, count) * deg, polarization="p")
        (ours, theirs), _ = plainly(harmonic(scan, 1 * mm), harmonic(scan, None))
        yield Row(f"a Maker scan of {count:,} angles, a film on 1 mm of sapphire", ours, "a half-space", theirs)

    for waist in (100, 30):
        beam = focused(waist * um)
        (half_space, thin, thick), (_, *powers) = plainly(*(harmonic(beam, d) for d in (None, 1 * mm, 10 * mm)))
        yield Row(f"the same film under a round, 100 fs beam of {waist} µm", thin, "a half-space", half_space)
        yield Row("the same on 10 mm", thick, "1 mm", thin, agreement(*powers, 0.05))

    thin, thick = (once(harmonic(focused(10 * um), thickness))[0] for thickness in (1 * mm, 10 * mm))
    yield Row("the same on 10 mm under a beam of 10 µm, whose echo has spread out", thick, "1 mm", thin)

    constant = Chi2.from_point_group("∞m", zzz=1e-21, yyz=5e-22, yzy=2e-22, zyy=2e-22)
    resonant = constant + sum(constant.dispersed(second=line(centre)) for centre in np.linspace(2780, 3020, 10))
    for name, visible in (("a steady", None), ("a picosecond", Pulse(1e-12, 1e3))):
        (ours, theirs), _ = plainly(broadband(resonant, visible), broadband(constant, visible))
        yield Row(f"broadband SFG with ten resonances and {name} visible pump", ours, "a constant d", theirs)
