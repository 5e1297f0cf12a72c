"""Photon pairs from a thin lithium niobate film: the signal against its wavelength and direction.

A film thinner than a coherence length needs no phase matching, so it emits over an octave and a wide cone. What shapes
the map is the film's etalon, once for the signal and once for the idler. The film is x-cut, on silica, and the pump is
polarised along its optic axis. Only d33 is included, with a nominal value, so all three waves are extraordinary.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, PlaneWave, Stack, deg, nm, plot, um

pump_wavelength, thickness, intensity = 532 * nm, 2 * um, 1e7  # 1 kW/cm²
x_cut = Chi2(d22=25e-12)  # the crystal's d33, with its optic axis along y
stack = Stack([Layer(1.0), Layer(jtmm.material("LiNbO3-e"), thickness, chi2=x_cut), Layer(jtmm.material("SiO2"))])
pump = PlaneWave(pump_wavelength, polarization="s", intensity=intensity)

wavelengths, angles = np.linspace(800, 1600, 201) * nm, np.linspace(-30, 30, 61) * deg  # the signal's; angles in air
pairs = jtmm.spdc(stack, pump, wavelengths, angle=angles[:, None])
photons = {"forward": np.asarray(pairs.transmitted), "backward": np.asarray(pairs.reflected)}  # per mode
on_axis = {side: values[len(angles) // 2] for side, values in photons.items()}
for side, values in on_axis.items():
    signal = wavelengths[values.argmax()]
    idler = 1 / (1 / pump_wavelength - 1 / signal)
    print(f"On axis, {side}: at most {values.max():.2e} per mode, at {signal / nm:.0f} nm (idler {idler / nm:.0f} nm)")
print(f"Forward radiance: at most {pairs.radiance.transmitted.max() * nm:.2e} W/(m² sr nm), in the silica")

figure, (by_angle, along_axis) = plt.subplots(2, sharex=True, figsize=(6.4, 6), layout="constrained")
image = by_angle.pcolormesh(wavelengths / nm, angles / deg, photons["forward"] / 1e-12, vmin=0)
figure.colorbar(image, label="forward photons per mode (10⁻¹²)")
by_angle.set(ylabel="signal angle in air (°)", title=f"{thickness / um:g} µm of lithium niobate, 1 kW/cm² at 532 nm")
scaled = {side: values / 1e-12 for side, values in on_axis.items()}
plot.spectrum(wavelengths, scaled, label="on axis, photons per mode (10⁻¹²)", ax=along_axis)
along_axis.set(xlabel="signal wavelength (nm)", ylim=0)
along_axis.legend(loc=(0.02, 0.2))
figure.savefig("photon_pairs.png", dpi=130)
