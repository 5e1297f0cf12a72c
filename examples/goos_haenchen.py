"""The Goos–Hänchen shift of a real beam, beside Artmann's formula.

A totally reflected beam leaves a glass–air face a little further along than it arrived. Artmann's shift, the slope of
the reflection's phase against kx, diverges at the critical angle. A real beam holds a spread of angles, so the shift of
its centroid stays finite there, and joins Artmann's a few divergences away. The centroid is taken within six waists
of the origin, as a camera would take it: at the critical angle, a faint lateral wave runs on beyond that.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Gaussian, Layer, Stack, deg, mm, nm, plot, um

wavelength, waist, glass = 633 * nm, 20 * um, 1.515
critical = np.arcsin(1 / glass)
angles, x = np.linspace(40.5, 45, 37) * deg, np.linspace(-6, 6, 25) * waist

# One call for two stacks: with glass on the far side too, nothing reflects, which leaves the incident field.
stack = Stack([Layer(glass), Layer(np.array([[1.0], [glass]]))])
beam = Beam(wavelength, Gaussian(waist), angle=angles, polarization=(1, 1), height=1 * mm)  # a line focus
fields = jtmm.solve(stack, beam).fields(0.0, x)
shifts = {}
for name, (total, incident) in {"s": fields.E[..., 1], "p": fields.H[..., 1]}.items():  # Ey is all s, and Hy all p
    reflected = np.abs(total - incident) ** 2
    shifts[name] = reflected @ x / reflected.sum(axis=-1)


def artmann(angle: np.ndarray, polarization: str) -> np.ndarray:
    """The shift along the face, above the critical angle."""
    beta = glass * np.sin(angle)
    for_s = wavelength / np.pi * np.tan(angle) / np.sqrt(beta**2 - 1)
    return for_s if polarization == "s" else for_s / (beta**2 + (beta / glass) ** 2 - 1)


figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
above = np.linspace(critical + 0.01 * deg, angles[-1], 500)
for (name, shift), colour in zip(shifts.items(), plot.COLOURS, strict=False):
    print(f"{name}: at most {shift.max() / um:.2f} µm, at {angles[shift.argmax()] / deg:.2f}°")
    print(f"   {shift[-1] / um:.4f} µm at {angles[-1] / deg:.0f}°; Artmann: {artmann(angles[-1], name) / um:.4f} µm")
    axes.plot(angles / deg, shift / um, "o", markersize=3.5, color=colour, label=f"{name}, beam")
    axes.plot(above / deg, artmann(above, name) / um, color=colour, linewidth=1, label=f"{name}, Artmann")
axes.axvline(critical / deg, color="0.5", linestyle=":", label="critical angle")
axes.set(xlabel="angle in the glass (°)", ylabel="shift along the face (µm)", ylim=(-0.2, 7))
axes.set_title(f"Goos–Hänchen shift of a {waist / um:.0f} µm waist at {wavelength / nm:.0f} nm")
axes.legend()
figure.savefig("goos_haenchen.png", dpi=130)
