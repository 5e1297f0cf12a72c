"""The Raman signal of a flake of MoS₂ on silicon, against the thickness of the oxide.

The oxide acts twice. It sets the laser's field in the flake, which `solve` gives, and how much of the scattered light
reaches the objective, which `emit` gives for dipoles that lie in the flake's plane.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Dipole, Layer, PlaneWave, Stack, nm, plot

LASER = 532 * nm
SHIFT = 404e2  # per metre: the A₁g line
FLAKE = 0.65 * nm
APERTURES = np.array([0.25, 0.9])

flake = Layer(5.0 + 0.6j, FLAKE)  # a nominal index in the green
scattered = Dipole(1 / (1 / LASER - SHIFT), FLAKE / 2, vertical=0.0)


def signal(stack: Stack) -> np.ndarray:
    """With a row for each aperture. The laser is taken to fill little of the objective."""
    excitation = jtmm.solve(stack, PlaneWave(LASER, polarization="s")).fields(FLAKE / 2).enhancement ** 2
    return excitation * jtmm.emit(stack, scattered).detected("reflected", aperture=APERTURES[:, None])


oxide = np.linspace(0, 400, 101) * nm
wafer = Stack([Layer(1.0), flake, Layer(jtmm.material("SiO2"), oxide), Layer(jtmm.material("Si"))])
enhancement = signal(wafer) / signal(Stack([Layer(1.0), flake, Layer(1.0)]))

figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
for aperture, curve, colour, style in zip(APERTURES, enhancement, plot.COLOURS, ("-", "--"), strict=False):
    ax.plot(oxide / nm, curve, style, color=colour, label=f"NA {aperture:g}")
    print(f"NA {aperture:g}: {curve.max():.2f} times a free flake's signal, on {oxide[curve.argmax()] / nm:.0f} nm")
ax.set(xlabel="oxide (nm)", ylabel="Raman signal over that of a free flake", xlim=(0, 400), ylim=0)
ax.legend(frameon=False)
figure.savefig("raman_flake.png", dpi=130)
