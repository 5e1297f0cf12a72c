"""The vibrational sum-frequency spectrum of a monolayer on fused silica, in ssp and ppp.

The monolayer is a `Layer.sheet` whose complex χ holds three C–H stretches and a non-resonant background. They
interfere, which skews the lines. The letters are the polarisations of the sum, the visible and the infrared. The
resonance parameters are illustrative: they are not those of a measured surface.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, PlaneWave, Stack, deg, nm, plot


def surface(yyz: float, yzy: float, zzz: float) -> Chi2:
    """From χ in 1e-21 m²/V. The surface is isotropic in its plane, which gives the elements with x for y."""
    # These χ are those of most SFG papers, whose signal is I = ω² |χ_eff|² I₁ I₂/(8 ε₀ c³ cos²β). So d = χ/4.
    to_d = 1e-21 / 4
    return Chi2.from_point_group("∞m", yyz=yyz * to_d, yzy=yzy * to_d, zyy=yzy * to_d, zzz=zzz * to_d)


def line(centre: float, half_width: float) -> Callable[[np.ndarray], np.ndarray]:
    """A function of the wavelength, which is i at the centre. Both numbers are in cm⁻¹."""
    return lambda wavelength: half_width / (centre - 1e-2 / wavelength - 1j * half_width)


wavenumbers = np.linspace(2800, 3020, 441)  # of the infrared, which is the second pump, in cm⁻¹
centres = 2878, 2938, 2965
monolayer = (
    surface(yyz=0.15, yzy=0.05, zzz=0.3)
    + surface(yyz=2.0, yzy=0.2, zzz=1.8).dispersed(second=line(centres[0], half_width=6))
    + surface(yyz=1.2, yzy=0.1, zzz=1.0).dispersed(second=line(centres[1], half_width=8))
    + surface(yyz=-0.4, yzy=1.0, zzz=2.0).dispersed(second=line(centres[2], half_width=6))
)
stack = Stack([Layer(1.0), Layer.sheet(monolayer, 1.2), Layer(jtmm.material("SiO2"))])  # 1.2 is the layer's index

intensity = 1e12  # of each pump: 100 MW/cm²
s_then_p = np.array([[1.0], [0.0]]), np.array([[0.0], [1.0]])  # a batch of two Jones pairs (Es, Ep)
visible = PlaneWave(532 * nm, angle=60 * deg, polarization=s_then_p, intensity=intensity)
infrared = PlaneWave(1e-2 / wavenumbers, angle=55 * deg, polarization="p", intensity=intensity)
result = jtmm.sfg(stack, visible, infrared)
spectra = {"ssp": result.s.reflected[0], "ppp": result.p.reflected[1]}  # W per m² of the surface

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for (name, spectrum), colour, style in zip(spectra.items(), plot.COLOURS, ("-", "--"), strict=False):
    print(f"{name}: at most {spectrum.max() / 0.01:.3g} µW/cm², at {wavenumbers[spectrum.argmax()]:.1f}/cm")
    axes.plot(wavenumbers, spectrum / 0.01, style, color=colour, label=name)
axes.vlines(centres, 0, 1, transform=axes.get_xaxis_transform(), color="0.6", linestyle=":", label="resonances")
axes.set(xlabel="infrared wavenumber (cm⁻¹)", ylabel="reflected signal (µW/cm² of surface)", ylim=0)
axes.set_title(f"An illustrative monolayer on silica, {intensity / 1e10:g} MW/cm² in each pump")
axes.legend()
figure.savefig("sfg_spectrum.png", dpi=130)
