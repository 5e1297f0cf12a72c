"""Design a long-range-plasmon stack for the second harmonic of a real beam.

The stack is an N-SF11 prism, a gap of liquid, a metal film and X-cut quartz. The search finds the gap, film and angle
that send the most harmonic power back through the prism, and sets that beside the best design for a plane wave.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Parameter, PlaneWave, Stack, deg, mm, nm, um

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--waist", type=float, default=200 * um, help="1/e² radius in metres (default: 200e-6)")
parser.add_argument("--wavelength", type=float, default=1064 * nm, help="in metres (default: 1064e-9)")
parser.add_argument("--power", type=float, default=1.0, help="in watts (default: 1)")
parser.add_argument("--metal", default="Ag", help="a catalogue name (default: Ag)")
parser.add_argument("--gap-index", type=float, help="the liquid's index (default: matched to quartz)")
parser.add_argument("--output", default="lrspp_shg.png", help="the figure's file (default: lrspp_shg.png)")
options = parser.parse_args()

prism, quartz, metal = (jtmm.material(name) for name in ("N-SF11", "quartz", options.metal))
liquid = quartz if options.gap_index is None else options.gap_index
x_cut = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)  # quartz, its optic axis along y


def stack(gap: float, film: float) -> Stack:
    return Stack([Layer(prism), Layer(liquid, gap), Layer(metal, film), Layer(quartz, chi2=x_cut)])


def beam(angle: float) -> Beam:
    return Beam(options.wavelength, Gaussian(options.waist), angle=angle, polarization="p", power=options.power)


def harmonic(gap: float, film: float, angle: float) -> float:
    return jtmm.shg(stack(gap, film), beam(angle)).reflected


def plane_wave_harmonic(gap: float, film: float, angle: float) -> float:
    return jtmm.shg(stack(gap, film), PlaneWave(options.wavelength, angle=angle, polarization="p")).reflected


n_prism = prism(options.wavelength).real
critical = np.arcsin(quartz(options.wavelength).real / n_prism)
space = {
    "gap": Parameter(100 * nm, 6 * um),
    "film": Parameter(10 * nm, 60 * nm),
    "angle": Parameter(critical + 0.1 * deg, critical + 1.8 * deg),
}
designs = {
    "designed for the beam": jtmm.maximize(harmonic, space).parameters,
    "designed for a plane wave": jtmm.maximize(plane_wave_harmonic, space).parameters,
}

figure, (by_angle, by_place) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
divergence = options.wavelength / (np.pi * n_prism * options.waist)
detuning, x = np.linspace(-2, 2, 801) * max(divergence, 0.02 * deg), np.linspace(-5, 25, 601) * options.waist
print(f"{'':26}{'gap':>11}{'film':>11}{'angle':>11}{'via prism':>13}{'into quartz':>13}")
for name, design in designs.items():
    gap, film, angle = design["gap"], design["film"], design["angle"]
    result = jtmm.shg(stack(gap, film), beam(angle), rtol=1e-3)
    print(
        f"{name:26}{gap / um:8.3f} µm{film / nm:8.2f} nm{angle / deg:10.4f}°"
        f"{result.reflected:11.3e} W{result.transmitted:11.3e} W"
    )
    by_angle.semilogy(detuning / deg, plane_wave_harmonic(gap, film, angle + detuning), label=name)
    pump = jtmm.solve(stack(gap, film), beam(angle), rtol=1e-2).fields(gap + film, x)
    by_place.plot(x / mm, pump.enhancement**2, label=f"{name}: {result.reflected:.2g} W")

by_angle.axvspan(-divergence / deg, divergence / deg, color="0.9", label="angles in the beam")
by_angle.set(xlabel="angle from the design's (°)", ylabel="harmonic for 1 W/m² (W/m²)")
by_angle.set_title("A sharper resonance takes less of the beam")
footprint = options.waist / np.cos(critical)
by_place.axvspan(-footprint / mm, footprint / mm, color="0.9", label="the beam's footprint")
by_place.set(xlabel="x along the film (mm)", ylabel="pump |E|² in the quartz / incident peak")
by_place.set_title("and spreads it thinly along the film")
by_angle.legend(loc="lower center")
by_place.legend()
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
