"""Design a broadband antireflection coating for N-BK7 glass, with a limit on its total thickness.

Layers of MgF2 and Ta2O5 alternate. The search minimises the mean reflectance from 420 to 900 nm at normal incidence.
The baselines are the bare glass and a quarter wave of MgF2.
"""

import argparse

import numpy as np

import jtmm
from jtmm import Layer, Parameter, PlaneWave, Stack, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer layers and starts")
parser.add_argument("--output", default="antireflection.png", help="the figure's file (default: antireflection.png)")
options = parser.parse_args()

pairs, budget = (2, 200 * nm) if options.quick else (4, 350 * nm)
names = ["MgF2", "Ta2O5"] * pairs  # from the air inwards
materials, glass = [jtmm.material(name) for name in names], jtmm.material("N-BK7")
band, thinnest = np.linspace(420, 900, 49) * nm, 5 * nm


def reflectance(thicknesses: np.ndarray, wavelengths: np.ndarray = band) -> np.ndarray:
    inner = [Layer(each, thickness) for each, thickness in zip(materials, thicknesses, strict=True)]
    return jtmm.solve(Stack([Layer(1.0), *inner, Layer(glass)]), PlaneWave(wavelengths, polarization="s")).R


best = jtmm.minimize(
    lambda thicknesses: reflectance(thicknesses).mean(),
    {"thicknesses": Parameter(np.full(len(names), thinnest), 200 * nm)},
    constraints=[lambda thicknesses: budget - thicknesses.sum()],
    starts=4 if options.quick else None,
)
coating, bare = best.parameters["thicknesses"], np.zeros(len(names))
quarter_wave = np.append(580 * nm / 4 / materials[0](580 * nm).real, bare[1:])
designs = {f"{len(names)} layers": coating, "quarter wave of MgF2": quarter_wave, "bare glass": bare}
for name, thickness in zip(names, coating, strict=True):
    print(f"{name:8}{thickness / nm:7.2f} nm")
print(f"{'total':8}{coating.sum() / nm:7.2f} nm, of {budget / nm:.0f} nm allowed")

print(f"{'reflectance in the band':24}{'mean':>9}{'most':>9}")
for name, thicknesses in designs.items():
    inside = reflectance(thicknesses)
    print(f"{name:24}{inside.mean():9.3%}{inside.max():9.3%}")

wavelengths = np.linspace(380, 1000, 311) * nm
spectra = {name: 100 * reflectance(thicknesses, wavelengths) for name, thicknesses in designs.items()}
axes = plot.spectrum(wavelengths, spectra, label="reflectance (%)")
axes.axvspan(band[0] / nm, band[-1] / nm, color="0.95", label="the band")
axes.set_ylim(0, 5)
axes.legend(loc="center")
axes.figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
