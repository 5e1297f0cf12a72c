"""Design a green OLED on glass for the share of its light that reaches the air.

The merit is a mean over the emitter's spectrum and over its zone in the emitting layer. The unknowns are the
thicknesses of the ITO and of the two transport layers. The baseline is the textbook design, whose emitter lies a
quarter wave from the cathode. The organic layers' indices, and the ITO's, are nominal.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Dipole, Layer, Parameter, Stack, mm, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer wavelengths and starts")
parser.add_argument("--output", default="oled.png", help="the figure's file (default: oled.png)")
options = parser.parse_args()

GLASS = 1.5
ORGANIC = 1.75
SUBSTRATE = 0.7 * mm
EMITTING = 20 * nm
PEAK = 530 * nm
WIDTH = 25 * nm  # the standard deviation of the emitter's spectrum
VERTICAL = 0.25  # the share of its dipoles that stand upright

# Gauss's nodes and weights for a Gaussian spectrum, and for an even zone.
offsets, in_spectrum = np.polynomial.hermite_e.hermegauss(3 if options.quick else 5)
places, in_zone = np.polynomial.legendre.leggauss(3)
weights = np.outer(in_spectrum, in_zone) / (in_spectrum.sum() * in_zone.sum())


def films(ito: float, holes: float, electrons: float) -> list[Layer]:
    """From the anode to the air behind the cathode."""
    organics = Layer(ORGANIC, holes + EMITTING + electrons, name="organics")
    return [Layer(1.9 + 0.01j, ito, name="ITO"), organics, Layer(jtmm.material("Al"), 100 * nm), Layer(1.0)]


def to_air(ito: float, holes: float, electrons: float) -> float:
    stack = Stack([Layer(1.0), Layer(GLASS, SUBSTRATE, coherent=False), *films(ito, holes, electrons)])
    z = SUBSTRATE + ito + holes + EMITTING * (1 + places) / 2
    light = jtmm.emit(stack, Dipole(PEAK + WIDTH * offsets[:, None], z, vertical=VERTICAL))
    return (weights * light.reflected / light.total).sum()


textbook = {"ito": 100 * nm, "holes": 50 * nm, "electrons": PEAK / (4 * ORGANIC) - EMITTING / 2}
space = {
    "ito": Parameter(50 * nm, 200 * nm),
    "holes": Parameter(20 * nm, 200 * nm),
    "electrons": Parameter(20 * nm, 250 * nm),
}
best = jtmm.maximize(to_air, space, starts=1 if options.quick else 4)
print(f"{'':14}{'ITO':>8}{'holes':>8}{'electrons':>11}{'to the air':>12}")
for name, design in {"quarter wave": textbook, "designed": best.parameters}.items():
    ito, holes, electrons = (design[layer] / nm for layer in space)
    print(f"{name:14}{ito:5.0f} nm{holes:5.0f} nm{electrons:8.0f} nm{to_air(**design):12.1%}")

# The figures are of a dipole in the middle of the zone. What becomes of its work does not depend on the far face of
# the glass, so that is left out of the map and of the pattern.
ito, holes, electrons = (best.parameters[layer] for layer in space)
middle = ito + holes + EMITTING / 2
figure, panels = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
scan = np.linspace(20, 250, 12 if options.quick else 47) * nm
scanned = Stack([Layer(1.0), Layer(GLASS, SUBSTRATE, coherent=False), *films(ito, holes, scan)])
bands = {"air cone": 1.0, "substrate": GLASS, "guided": ORGANIC, "plasmons and quenching": np.inf}
plot.budget(scan, jtmm.emit(scanned, Dipole(PEAK, SUBSTRATE + middle, vertical=VERTICAL)), bands, ax=panels[0])
panels[0].set_xlabel("electron transport layer (nm)")
on_glass = Stack([Layer(GLASS), *films(ito, holes, electrons)])
spectrum = Dipole(np.linspace(450, 650, 81) * nm, middle, vertical=VERTICAL)
plot.dissipation(jtmm.emit(on_glass, spectrum), np.linspace(0.01, 2.2, 600), ax=panels[1])
plot.far_field(jtmm.emit(on_glass, Dipole(PEAK, middle, vertical=VERTICAL)), "reflected", aperture=1.4, ax=panels[2])
panels[2].set_title("The back focal plane, through oil")
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
