"""The second harmonic of a monolayer on oxidised silicon, through a microscope.

The oxide's interference sets how bright the monolayer is. An objective's steep rays shift those fringes to thicker
oxide and wash them out, so a plane wave picks the wrong wafer.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Layer, Objective, PlaneWave, Stack, nm, plot

wavelength, na = 800 * nm, 0.9
monolayer = Layer.sheet(Chi2.from_point_group("-6m2", d22=3e-20), 1.0)  # about that of MoS2
focus = Beam(wavelength, Objective(na, filling=1.0), polarization="s", power=1e-3)


def wafer(oxide: np.ndarray) -> Stack:
    return Stack([Layer(1.0), monolayer, Layer(jtmm.material("SiO2"), oxide), Layer(jtmm.material("Si"))])


oxide = np.linspace(0, 360, 25) * nm
collected = jtmm.shg(wafer(oxide), focus, rtol=1e-3).detected("reflected", aperture=na)
plane = jtmm.shg(wafer(oxide), PlaneWave(wavelength, polarization="s")).reflected
best = oxide[collected.argmax()]
print(f"The objective collects at most {collected.max():.2e} W from 1 mW, on {best / nm:.0f} nm of oxide.")

figure, (scan, image) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for colour, name, power in zip(plot.COLOURS, (f"NA {na}", "plane wave"), (collected, plane), strict=False):
    scan.plot(oxide / nm, power / power.max(), color=colour, label=name)
scan.set(xlabel="oxide (nm)", ylabel="harmonic / its largest", ylim=(0, 1.05))
scan.legend(frameon=False)
plot.far_field(jtmm.shg(wafer(285 * nm), focus, rtol=1e-3), "reflected", ax=image)
image.set_title("The back focal plane, on 285 nm of oxide")
figure.savefig("monolayer_microscope.png", dpi=130)
