"""Design a cavity that is resonant at both a pump and its second harmonic.

A lithium niobate film lies between two Nb2O5/SiO2 mirrors on silica, and every thickness is free. The search maximises
the harmonic that returns from a plane wave. The baseline has quarter-wave mirrors, which reflect the pump alone.
A pulse cannot enter a resonance that is narrower than its band, so the shorter it is, the fewer pairs are best.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Pulse, Stack, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer layers and starts")
parser.add_argument("--output", default="cavity_shg.png", help="the figure's file (default: cavity_shg.png)")
options = parser.parse_args()

pump, intensity = 1064 * nm, 1e10  # W/m², or 1 MW/cm²
front, back = (2, 4) if options.quick else (4, 8)  # pairs of layers in each mirror
names = ["Nb2O5", "SiO2"] * front + ["LiNbO3-e"] + ["SiO2", "Nb2O5"] * back
materials, film = [jtmm.material(name) for name in names], 2 * front
x_cut = Chi2(d22=25e-12)  # the crystal's d33, with its optic axis along y


def stack(thicknesses: np.ndarray) -> Stack:
    inner = [Layer(each, thicknesses[i], chi2=x_cut if i == film else None) for i, each in enumerate(materials)]
    return Stack([Layer(1.0), *inner, Layer(jtmm.material("SiO2"))])


def efficiency(thicknesses: np.ndarray) -> float:
    return jtmm.shg(stack(thicknesses), PlaneWave(pump, polarization="s", intensity=intensity)).reflected / intensity


def enhancement(thicknesses: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """The film's mean |E|² over that of a wave from outside. By reciprocity, also how well the film emits."""
    z = thicknesses[:film].sum() + thicknesses[film] * (np.arange(40) + 0.5) / 40
    fields = jtmm.solve(stack(thicknesses), PlaneWave(wavelengths, polarization="s")).fields(z)
    return np.mean(np.asarray(fields.enhancement) ** 2, axis=-1)


baseline = np.array([pump / 4 / each(pump).real for each in materials])
baseline[film] *= 2
space = {"thicknesses": Parameter(np.full(len(names), 20 * nm), 400 * nm, start=baseline)}
best = jtmm.maximize(efficiency, space, starts=2 if options.quick else 48)  # many optima: compare seeds
designs = {"optimised": best.parameters["thicknesses"], "quarter-wave mirrors": baseline}
for name, thickness in zip(names, designs["optimised"], strict=True):
    print(f"{name:10}{thickness / nm:7.2f} nm")

wavelengths = np.outer([pump, pump / 2], np.linspace(0.97, 1.03, 601))
spectra = {name: enhancement(thicknesses, wavelengths) for name, thicknesses in designs.items()}
print(f"{'':22}{'efficiency at 1 MW/cm²':>24}{'|E|²: pump':>12}{'harmonic':>10}")
for name, spectrum in spectra.items():
    print(f"{name:22}{efficiency(designs[name]):24.3e}{spectrum[0, 300]:12.2f}{spectrum[1, 300]:10.2f}")


def with_pulses(pairs: int, durations: np.ndarray) -> np.ndarray:
    """The efficiency of quarter-wave mirrors with so many pairs in front, for pulses with the same peak intensity."""
    high, low = (Layer(each, thickness) for each, thickness in zip(materials[:2], baseline, strict=False))
    spare = [Layer(each, 0.0) for each in materials[:2]] * (most_pairs - pairs)  # so that it compiles once
    inner = [*spare, *[high, low] * pairs, Layer(materials[film], baseline[film], chi2=x_cut), *[low, high] * 12]
    mean = intensity * durations * rate / (2 * np.sqrt(np.log(2) / np.pi))
    light = PlaneWave(pump, polarization="s", intensity=mean, pulse=Pulse(durations, rate))
    result = jtmm.shg(Stack([Layer(1.0), *inner, Layer(jtmm.material("SiO2"))]), light, rtol=1e-2)
    return np.asarray(result.reflected + result.transmitted) / mean


durations, rate, most_pairs = np.array([100, 1000, 10_000]) * 1e-15, 80e6, 9
pulsed = np.array([with_pulses(pairs, durations) for pairs in range(most_pairs + 1)])
for duration, pairs in zip(durations, pulsed.argmax(0), strict=True):
    print(f"For pulses of {duration / 1e-12:g} ps, a quarter-wave front mirror is best with {pairs} pairs.")

cavity = stack(designs["optimised"])
figure, panels = plt.subplot_mosaic("012;334;555", figsize=(11, 10), layout="constrained")
panels["1"].sharey(panels["0"])
for i, (title, centre) in enumerate({"Pump": pump, "Harmonic": pump / 2}.items()):
    curves = {name: spectrum[i] for name, spectrum in spectra.items()}
    axes = plot.spectrum(wavelengths[i], curves, label="mean |E|² in the film / incident", ax=panels[str(i)])
    axes.axvline(centre / nm, color="0.8", zorder=0)
    axes.set(yscale="log", title=f"{title}, {centre / nm:.0f} nm")
    plot.field(cavity, jtmm.solve(cavity, PlaneWave(centre, polarization="s")), name=title.lower(), ax=panels["3"])
panels["1"].get_legend().remove()
plot.history(best, label="best efficiency at 1 MW/cm²", ax=panels["2"])
plot.stack(cavity, ax=panels["4"])
for duration, curve, colour in zip(durations, pulsed.T, plot.COLOURS, strict=False):
    panels["5"].semilogy(curve, "o-", color=colour, label=f"{duration / 1e-12:g} ps")
panels["5"].set(xlabel="pairs in a quarter-wave front mirror", ylabel="efficiency at a peak of 1 MW/cm²")
panels["5"].legend(frameon=False)
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
