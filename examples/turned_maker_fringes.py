"""Maker fringes of a turned plate: x-cut lithium niobate, with its optic axis at 35° to the plane of incidence.

A p pump splits into an ordinary and an extraordinary wave. Each pair of them drives both harmonic waves, with a
coherence length of its own, so an analyser sees beats between several sets of fringes. `coherent=False` leaves out
the much finer fringes of the reflections between the faces.
"""

import numpy as np

import jtmm
from jtmm import Layer, PlaneWave, Stack, deg, nm, plot, um

wavelength, thickness, turn, intensity = 1064 * nm, 400 * um, 35 * deg, 1e10  # 1 MW/cm²
angles = np.linspace(0, 60, 601) * deg
plate = Layer(jtmm.crystal("LiNbO3", normal="x", along="z"), thickness, coherent=False).rotated("z", turn)
pump = PlaneWave(wavelength, angle=angles, polarization="p", intensity=intensity)
harmonic = jtmm.shg(Stack([Layer(1.0), plate, Layer(1.0)]), pump)

efficiencies = {name: harmonic.detected("transmitted", analyzer=name) / (intensity * np.cos(angles)) for name in "ps"}
fringes = {f"analyser {name}": np.asarray(each) / 1e-9 for name, each in efficiencies.items()}
for name, curve in fringes.items():
    print(f"{name}: at most {curve.max() * 1e-9:.2e} of the pump's power, at {angles[curve.argmax()] / deg:.1f}°")

axes = plot.angle_scan(angles, fringes, label="harmonic / pump power (10⁻⁹)")
axes.set_title(f"{thickness / um:g} µm of x-cut LiNbO3, turned by {turn / deg:g}°, with a p pump")
axes.figure.savefig("turned_maker_fringes.png", dpi=130)
