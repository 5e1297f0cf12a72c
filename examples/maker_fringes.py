"""Maker fringes: the second harmonic of a quartz plate as it turns.

The plate is Y-cut and turns about its X axis, along which the pump is polarised. Pump and harmonic are then both
ordinary waves, coupled by the crystal's d11. The harmonic vanishes whenever the path holds an even number of coherence
lengths. Reflections between the faces add much finer fringes, which a slight wedge averages out.
`coherent=False` leaves those out, and keeps Maker's.
"""

import numpy as np
from scipy.signal import find_peaks

import jtmm
from jtmm import Chi2, Layer, PlaneWave, Stack, deg, mm, nm, plot, um

wavelength, thickness, intensity = 1064 * nm, 1 * mm, 1e10  # 1 MW/cm²
quartz = jtmm.material("quartz")
y_cut = Chi2(d22=0.3e-12)  # the crystal's X is the stack's y; an s pump drives no other element
n_pump, n_harmonic = quartz(wavelength).real, quartz(wavelength / 2).real

angles = np.linspace(0, 65, 1301) * deg
stack = Stack([Layer(1.0), Layer(quartz, thickness, chi2=y_cut, coherent=False), Layer(1.0)])
pump = PlaneWave(wavelength, angle=angles, polarization="s", intensity=intensity)
fringes = np.asarray(jtmm.shg(stack, pump).transmitted) / (intensity * np.cos(angles))  # both per area of plate

minima = angles[find_peaks(-fringes, prominence=0.05 * fringes.max())[0]]
print(f"Coherence length: {wavelength / (4 * (n_harmonic - n_pump)) / um:.2f} µm")
print("Minima at", ", ".join(f"{angle / deg:.2f}°" for angle in minima))
print(f"The highest fringe converts {fringes.max():.2e} of the pump's power")

axes = plot.angle_scan(angles, {"harmonic": fringes / 1e-9}, label="harmonic / pump power (10⁻⁹)")
title = f"{thickness / mm:g} mm of quartz in transmission, {intensity / 1e10:g} MW/cm² at {wavelength / nm:.0f} nm"
axes.set(ylim=0, title=title)
axes.figure.savefig("maker_fringes.png", dpi=130)
