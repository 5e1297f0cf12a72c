"""The third harmonic of a gold film on a prism, enhanced by a surface plasmon.

The harmonic grows as the sixth power of the pump's field in the metal, so it peaks where p light excites the plasmon
of the gold–air face. Light polarised s has no plasmon to excite. Gold's χ⁽³⁾ depends on the wavelength and on the
pulse: the value here is nominal, and the harmonic scales as its square.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Layer, PlaneWave, Stack, deg, nm, plot

wavelength, film, intensity, chi3 = 1550 * nm, 35 * nm, 1e13, 2e-19  # 1 GW/cm², and m²/V²
stack = Stack([Layer(jtmm.material("N-BK7")), Layer(jtmm.material("Au"), film, chi3=chi3), Layer(1.0)])
angles = np.linspace(41.5, 43, 751) * deg
p_then_s = np.array([[0.0], [1.0]]), np.array([[1.0], [0.0]])  # a batch of two Jones pairs (Es, Ep)
pump = PlaneWave(wavelength, angle=angles, polarization=p_then_s, intensity=intensity)

reflectance = dict(zip("ps", np.asarray(jtmm.solve(stack, pump).R), strict=True))
harmonic = np.asarray(jtmm.thg(stack, pump).reflected)
efficiency = dict(zip("ps", harmonic / (intensity * np.cos(angles)), strict=True))  # both per area of the film

dip, peak = reflectance["p"].argmin(), efficiency["p"].argmax()
print(f"The pump's reflectance falls to {reflectance['p'][dip]:.3f} at {angles[dip] / deg:.3f}°")
print(f"The harmonic peaks at {angles[peak] / deg:.3f}°, with {efficiency['p'][peak]:.2e} of the pump's power")
print(f"That is {efficiency['p'][peak] / efficiency['s'][peak]:.0f} times as much as from s light")

figure, (linear, generated) = plt.subplots(2, sharex=True, figsize=(6.4, 5.2), layout="constrained")
plot.angle_scan(angles, reflectance, label="pump reflectance", ax=linear)
plot.angle_scan(angles, efficiency, label="reflected harmonic / pump", ax=generated)
title = f"{film / nm:.0f} nm of gold on N-BK7, {intensity / 1e13:g} GW/cm² at {wavelength / nm:.0f} nm"
linear.set(xlabel="", ylim=(0, 1.05), title=title)
generated.set(xlabel="angle in the prism (°)", yscale="log")
figure.savefig("plasmon_thg.png", dpi=130)
