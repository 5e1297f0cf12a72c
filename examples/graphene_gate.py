"""Graphene on an oxidised silicon wafer, against the voltage of that gate: its absorption, and its plasmon.

The gate is a capacitor, which puts n = ε0 ε V/(e d) carriers on each square metre. They fill the Dirac cones up to the
Fermi level ħv √(πn). A photon with less than twice that energy finds no empty state, and is no longer absorbed.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import constants

import jtmm
from jtmm import Graphene, Layer, PlaneWave, Stack, nm, plot, um

OXIDE = 285 * nm
STATIC_PERMITTIVITY = 3.9  # nominal, of the oxide
FERMI_VELOCITY = 1e6  # nominal, in m/s
DAMPING = 0.005  # eV, which is a scattering time of 130 fs
PLASMON_WAVELENGTH = 7 * um  # short of the oxide's bands


def fermi_level(voltage: np.ndarray) -> np.ndarray:
    """In eV."""
    carriers = constants.epsilon_0 * STATIC_PERMITTIVITY * voltage / (constants.e * OXIDE)
    return constants.hbar * FERMI_VELOCITY * np.sqrt(np.pi * carriers) / constants.e


def wafer(voltage: np.ndarray) -> Stack:
    graphene = Layer.sheet(conductivity=Graphene(fermi_level(voltage), DAMPING))
    return Stack([Layer(1.0), graphene, Layer(jtmm.material("SiO2/Franta"), OXIDE), Layer(3.43)])


voltages = np.linspace(0, 150, 76)
wavelengths = np.array([2, 3, 5]) * um
absorbed = jtmm.solve(wafer(voltages), PlaneWave(wavelengths[:, None], polarization="s")).A[..., 0]

# `modes` finds the plasmon at one voltage, and `mode` follows it. Its β goes nearly as 1/(Fermi level).
doped = voltages[voltages >= 60]
(plasmon,) = jtmm.modes(wafer(doped[-1]), PLASMON_WAVELENGTH, "p", beta=(5, 100), max_loss=5)
beta = jtmm.mode(wafer(doped), PLASMON_WAVELENGTH, "p", plasmon * np.sqrt(doped[-1] / doped))
print(
    f"At {doped[-1]:g} V the Fermi level is {fermi_level(doped[-1]):.3f} eV, and the plasmon has beta = {plasmon:.2f}."
)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for wavelength, curve, colour in zip(wavelengths, absorbed, plot.COLOURS, strict=False):
    left.plot(voltages, 100 * curve, color=colour, label=f"{wavelength / um:g} µm")
left.set(xlabel="gate voltage (V)", ylabel="absorbed in the graphene (%)", ylim=0, title="At normal incidence")
left.legend(frameon=False)
right.plot(doped, PLASMON_WAVELENGTH / beta.real / nm, color=plot.COLOURS[0], label="its wavelength")
right.plot(
    doped, PLASMON_WAVELENGTH / (2 * np.pi * beta.imag) / nm, "--", color=plot.COLOURS[1], label="its 1/e field range"
)
right.set(
    xlabel="gate voltage (V)",
    ylabel="length (nm)",
    ylim=0,
    title=f"The plasmon of {PLASMON_WAVELENGTH / um:g} µm light",
)
right.legend(frameon=False)
figure.savefig("graphene_gate.png", dpi=130)
