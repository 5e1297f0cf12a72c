"""The hysteresis loop of an étalon whose spacer has a Kerr effect.

The light is tuned to the red of the resonance. It raises the spacer's index, which draws the resonance towards it and
lets more light in, until the étalon switches on. It then stays on down to a much lower intensity. `strong=True` gives
the state that is reached from darkness, and `lowered_from=` the one that is reached from brighter light.
The indices and χ⁽³⁾ are illustrative.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Layer, PlaneWave, Stack, nm, plot

resonance = 1064 * nm
wavelength = 1070 * nm
high = 2.3
low = 1.45
spacer = 2.0
chi3 = 1e-18  # m²/V²
GW_PER_CM2 = 1e13

mirror = [Layer(high, resonance / 4 / high), Layer(low, resonance / 4 / low)] * 4
cavity = Layer(spacer, 2 * resonance / spacer, chi3=chi3)
etalon = Stack([Layer(1.0), *mirror, cavity, *mirror[::-1], Layer(1.0)])

intensities = np.linspace(0.05, 1.5, 30) * GW_PER_CM2
light = PlaneWave(wavelength, polarization="s", intensity=intensities)
rising = np.asarray(jtmm.solve(etalon, light, strong=True).T)
falling = np.asarray(jtmm.solve(etalon, light, strong=True, lowered_from=intensities[-1] / intensities).T)

sweep = intensities / GW_PER_CM2
bistable = np.flatnonzero(falling > 1.01 * rising)
first, last = bistable[[0, -1]]
print(f"Rising, the étalon switches on between {sweep[last]:.2f} and {sweep[last + 1]:.2f} GW/cm²")
print(f"Falling, it switches off between {sweep[first]:.2f} and {sweep[first - 1]:.2f} GW/cm²")
print(f"At {sweep[first]:.2f} GW/cm² it transmits {rising[first]:.3f} when off and {falling[first]:.3f} when on")

figure, (by_intensity, by_share) = plt.subplots(2, sharex=True, figsize=(6.4, 5.6), layout="constrained")
for axes, scale in [(by_intensity, sweep), (by_share, 1)]:
    axes.plot(sweep, scale * rising, ">-", color=plot.COLOURS[0], label="rising")
    axes.plot(sweep, scale * falling, "<--", color=plot.COLOURS[1], markerfacecolor="none", label="falling")
title = f"An étalon for {resonance / nm:.0f} nm, lit at {wavelength / nm:.0f} nm"
by_intensity.set(ylabel="transmitted intensity (GW/cm²)", ylim=(0, None), title=title)
by_intensity.legend(frameon=False)
by_share.set(xlabel="incident intensity (GW/cm²)", ylabel="transmittance", xlim=(0, None), ylim=(0, 1.05))
figure.savefig("bistable_etalon.png", dpi=130)
