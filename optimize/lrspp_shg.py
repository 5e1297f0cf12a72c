"""Design a long-range-plasmon stack for the second harmonic of a real beam.

The stack is an N-SF11 prism, a gap of liquid, a metal film and X-cut quartz. The search finds the gap, film and angle
that send the most harmonic power back through the prism, and sets that beside the best design for a plane wave. For
pulses, it sets it beside the best design for steady light.
"""

import argparse
import functools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import speed_of_light

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Parameter, PlaneWave, Pulse, Stack, deg, mm, nm, um

TOLERANCES = {"gap": 50 * nm, "film": 1 * nm, "angle": 0.02 * deg}  # standard deviations

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--waist", type=float, default=200 * um, help="1/e² radius in metres (default: 200e-6)")
parser.add_argument("--wavelength", type=float, default=1064 * nm, help="in metres (default: 1064e-9)")
parser.add_argument("--power", type=float, default=1.0, help="the mean, in watts (default: 1)")
parser.add_argument("--duration", type=float, help="of the pulses, in seconds (default: steady light)")
parser.add_argument("--rate", type=float, default=80e6, help="pulses a second (default: 80e6)")
parser.add_argument("--metal", default="Ag", help="a catalogue name (default: Ag)")
parser.add_argument("--gap-index", type=float, help="the liquid's index (default: matched to quartz)")
parser.add_argument("--robust", action="store_true", help="also design for the errors in TOLERANCES")
parser.add_argument("--draws", type=int, default=128, help="errors in each mean of --robust (default: 128)")
parser.add_argument("--seed", type=int, default=0, help="of the search (default: 0)")
parser.add_argument("--output", default="lrspp_shg.png", help="the figure's file; the stack goes beside it, as .json")
options = parser.parse_args()

prism, quartz, metal = (jtmm.material(name) for name in ("N-SF11", "quartz", options.metal))
x_cut = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)  # quartz, its optic axis along y
liquid = quartz
if options.gap_index is not None:
    liquid = options.gap_index
pulse = None
if options.duration is not None:
    pulse = Pulse(options.duration, options.rate)


def stack(gap: float, film: float) -> Stack:
    return Stack(
        [
            Layer(prism, name="prism"),
            Layer(liquid, gap, name="liquid"),
            Layer(metal, film, name=options.metal),
            Layer(quartz, name="X-cut quartz", chi2=x_cut),
        ]
    )


def beam(angle: float, pulse: Pulse | None = pulse) -> Beam:
    profile = Gaussian(options.waist)
    return Beam(options.wavelength, profile, angle=angle, polarization="p", power=options.power, pulse=pulse)


def harmonic(gap: float, film: float, angle: float, pulse: Pulse | None = pulse) -> float:
    return jtmm.shg(stack(gap, film), beam(angle, pulse), rtol=1e-2).reflected  # watts


def plane_wave_harmonic(gap: float, film: float, angle: float) -> float:
    return jtmm.shg(stack(gap, film), PlaneWave(options.wavelength, angle=angle, polarization="p")).reflected


n_prism = prism(options.wavelength).real
critical = np.arcsin(quartz(options.wavelength).real / n_prism)
space = {
    "gap": Parameter(100 * nm, 6 * um),
    "film": Parameter(10 * nm, 60 * nm),
    "angle": Parameter(critical + 0.1 * deg, critical + 1.8 * deg),
}


def around(design: dict[str, float]) -> dict[str, Parameter]:
    """The part of the space within twelve tolerances of a design, which is where a search starts."""
    near = {}
    for name, spread in TOLERANCES.items():
        low, high = np.clip(design[name] + np.array([-12, 12]) * spread, space[name].low, space[name].high)
        near[name] = Parameter(low, high, design[name])
    return near


# The searches

steady = jtmm.maximize(functools.partial(harmonic, pulse=None), space, starts=1, seed=options.seed).parameters
if pulse is None:
    best = steady
    for_plane_wave = jtmm.maximize(plane_wave_harmonic, space).parameters
    designs = {"designed for the beam": best, "designed for a plane wave": for_plane_wave}
else:  # a pulse costs many steady beams, so this search stays around the steady design
    best = jtmm.maximize(harmonic, around(steady), starts=1).parameters
    designs = {"designed for the pulse": best, "designed for steady light": steady}

if options.robust:  # a mean costs many beams too
    mean = jtmm.robust(harmonic, TOLERANCES, draws=options.draws)
    nominal = mean(**best)
    sturdy = jtmm.maximize(mean, around(best), starts=1)
    print(f"Designing for the tolerances raises the mean power from {nominal:.3e} W to {sturdy.value:.3e} W.")
    best = sturdy.parameters
    designs["designed for the tolerances"] = best

saved = Path(options.output).with_suffix(".json")
jtmm.save(stack(best["gap"], best["film"]), saved)


# The table and the figure


def arrival(angle: float, x: np.ndarray) -> np.ndarray:
    """When the peak of a pulse in the prism passes each x on its face."""
    near = options.wavelength * np.array([0.999, 1.001])
    group_index = np.diff(prism(near).real / near) / np.diff(1 / near)
    return x * np.sin(angle) * group_index / speed_of_light


figure, (by_angle, by_place) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
divergence = options.wavelength / (np.pi * n_prism * options.waist)
detuning = np.linspace(-2, 2, 801) * max(divergence, 0.02 * deg)
x = np.linspace(-5, 25, 601) * options.waist
print(f"{'':28}{'gap':>11}{'film':>11}{'angle':>11}{'via prism':>13}{'into quartz':>13}")
for (name, design), colour in zip(designs.items(), jtmm.plot.COLOURS, strict=False):
    gap, film, angle = design.values()
    result = jtmm.shg(stack(gap, film), beam(angle), rtol=1e-3)
    print(
        f"{name:28}{gap / um:8.3f} µm{film / nm:8.2f} nm{angle / deg:10.4f}°"
        f"{result.reflected:11.3e} W{result.transmitted:11.3e} W"
    )
    by_angle.semilogy(detuning / deg, plane_wave_harmonic(gap, film, angle + detuning), color=colour)
    pump = jtmm.solve(stack(gap, film), beam(angle), rtol=1e-2).fields(gap + film, x, t=arrival(angle, x))
    by_place.plot(x / mm, np.square(pump.enhancement), color=colour, label=f"{name}: {result.reflected:.2g} W")

by_angle.axvspan(-divergence / deg, divergence / deg, color="0.9")
by_angle.set(xlabel="angle from the design's (°)", ylabel="harmonic for 1 W/m² (W/m²)")
by_angle.set_title("A sharp resonance takes few of the beam's angles (grey)")
footprint = options.waist / np.cos(critical)
by_place.axvspan(-footprint / mm, footprint / mm, color="0.9")
by_place.set(xlabel="x along the film (mm)", ylabel="pump |E|² in the quartz / incident peak")
by_place.set_title("and spreads the light far from the spot (grey)")
figure.legend(handles=by_place.lines, loc="outside lower center", ncols=3, frameon=False)
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}, and in {saved} the stack to light at {best['angle'] / deg:.4f}°")
