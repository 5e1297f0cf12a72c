"""The open-aperture Z-scan of a film whose permittivity is near zero, as that of ITO is in the near infrared.

The film moves through a beam's focus, and all the light that passes it is collected. Im χ⁽³⁾ is positive, which in a
clear film would make a dip. Here Re χ⁽³⁾ lifts the permittivity away from zero, so the film passes more, and the scan
has a peak. It is highest for oblique p light, whose Ez is large where ε is small. The index and χ⁽³⁾ are illustrative,
the light is steady, and a real film's response saturates.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CubicSpline

import jtmm
from jtmm import Beam, Gaussian, Layer, PlaneWave, Stack, deg, mm, nm, plot, um

wavelength = 1240 * nm
waist = 20 * um
peak = 2e14  # W/m² at the focus, or 20 GW/cm²
film = Layer(0.42 + 0.42j, 310 * nm, chi3=1.6e-18 + 5e-19j)  # ε = 0.35i, and m²/V²
stack = Stack([Layer(1.0), film, Layer(1.5)])
rayleigh = np.pi * waist**2 / wavelength
positions = np.linspace(-5, 5, 201) * rayleigh


def scan(angle: float) -> np.ndarray:
    """The beam's transmittance at each position, from plane waves.

    Each part of a wide beam crosses a thin film as a plane wave would. A round Gaussian has equal power in equal steps
    of intensity, so its transmittance is the mean of T(I) from 0 to the intensity on its axis.
    """
    intensities = np.linspace(0, peak, 9)
    light = PlaneWave(wavelength, angle=angle, polarization="p", intensity=intensities)
    transmittance = CubicSpline(intensities, jtmm.solve(stack, light, strong=True).T)
    on_axis = peak / (1 + (positions / rayleigh) ** 2)
    return transmittance.antiderivative()(on_axis) / on_axis


angles = np.array([0, 15, 30]) * deg
weak = np.asarray(jtmm.solve(stack, PlaneWave(wavelength, angle=angles, polarization="p"), strong=False).T)
scans = np.array([scan(angle) for angle in angles]) / weak[:, None]
for angle, far, normalised in zip(angles, weak, scans, strict=True):
    print(f"At {angle / deg:2.0f}° the film passes {far:.4f} of weak light, and {normalised.max():.3f}× that in focus")

# The beam itself needs neither a wide waist nor a thin film, but takes seconds for each position.
focus = rayleigh * np.sin(angles[-1]), rayleigh * np.cos(angles[-1])
power = peak * np.pi * waist**2 / 2
beam = Beam(wavelength, Gaussian(waist), angle=angles[-1], polarization="p", power=power, focus=focus)
of_beam = float(jtmm.solve(stack, beam, strong=True, rtol=1e-2).T) / weak[-1]
of_waves = np.interp(-rayleigh, positions, scans[-1])
print(f"A Rayleigh length before the focus, at 30°, the beam gives {of_beam:.4f} and plane waves {of_waves:.4f}")

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for angle, normalised, colour in zip(angles, scans, plot.COLOURS, strict=False):
    axes.plot(positions / mm, normalised, color=colour, label=f"{angle / deg:.0f}°")
axes.plot(-rayleigh / mm, of_beam, "o", color=plot.COLOURS[2], label="30°, solved as a beam")
title = f"{film.thickness / nm:.0f} nm near zero permittivity, p light of {peak / 1e13:g} GW/cm² in focus"
axes.set(xlabel="the film's position behind the focus (mm)", ylabel="transmittance / that of weak light", title=title)
axes.legend(frameon=False)
figure.savefig("z_scan.png", dpi=130)
