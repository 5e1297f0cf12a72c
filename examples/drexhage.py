"""Drexhage's experiment: the lifetime of a europium ion against its distance from a silver mirror.

The ion lies on a spacer of fatty acid. Far from the mirror its own reflection makes it decay faster and slower by
turns, and near the mirror the metal takes its energy. The spacer's index and the quantum yield are nominal.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Dipole, Layer, Stack, nm, plot

WAVELENGTH = 612 * nm
SPACER = 1.5
QUANTUM_YIELD = 0.7  # on the spacer, with no mirror

distance = np.linspace(2, 500, 125) * nm
mirror = Stack([Layer(1.0), Layer(SPACER, distance), Layer(jtmm.material("Ag"))])
no_mirror = Stack([Layer(1.0), Layer(SPACER)])

vertical = {"at random": 1 / 3, "level": 0.0, "vertical": 1.0}
ions = Dipole(WAVELENGTH, -0.5 * nm, vertical=np.array(list(vertical.values()))[:, None])
radiative = jtmm.emit(mirror, ions).total / jtmm.emit(no_mirror, ions).total
lifetime = 1 / (1 - QUANTUM_YIELD + QUANTUM_YIELD * radiative)

figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
for name, curve, colour, style in zip(vertical, lifetime, plot.COLOURS, ("-", "--", ":"), strict=False):
    ax.plot(distance / nm, curve, style, color=colour, label=name)
    print(f"{name}: the lifetime is longest at {distance[curve.argmax()] / nm:.0f} nm, by {curve.max():.3f} times")
ax.set(xlabel="distance from the silver (nm)", ylabel="lifetime over that with no mirror", xlim=0, ylim=0)
ax.legend(title="dipoles", frameon=False)
figure.savefig("drexhage.png", dpi=130)
