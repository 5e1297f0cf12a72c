"""The autocorrelation of a pulse, by the sum frequency of two crossed beams in a thin crystal.

One beam is delayed against the other, and the light between them shows how long the two overlap. Glass in the path
chirps the pulse, which makes the trace wider and lower and leaves its spectrum as it was.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Pulse, Stack, deg, mm, nm, plot, um

fs, duration, waist, half_angle = 1e-15, 50e-15, 30 * um, 2 * deg
crystal = Stack([Layer(1.0), Layer(jtmm.material("LiNbO3-e"), 300 * nm, chi2=Chi2(d22=25e-12)), Layer(1.45)])
delays, chirps = np.linspace(-120, 120, 41) * fs, np.array([0, 1500]) * fs**2


def beam(angle: float, delay: np.ndarray | float) -> Beam:
    pulse = Pulse(duration, 80e6, gdd=chirps[:, None], delay=delay)
    return Beam(1030 * nm, Gaussian(waist), angle=angle, polarization="s", power=0.1, height=1 * mm, pulse=pulse)


options = {"rtol": 1e-3, "samples": 32, "frequencies": 96}  # a thin film needs few samples; they are still checked
traces = np.asarray(jtmm.sfg(crystal, beam(half_angle, 0.0), beam(-half_angle, delays), **options).transmitted)
widths = 2 * fs * np.sqrt(-np.log(2) / np.polyfit(delays / fs, np.log(traces.T), 2)[0])  # of a fitted Gaussian

figure, axes = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
for chirp, trace, width, colour in zip(chirps, traces, widths, plot.COLOURS, strict=False):
    print(f"With a GDD of {chirp / fs**2:.0f} fs², the trace is {width / fs:.0f} fs wide.")
    axes.plot(delays / fs, trace / 1e-9, "o-", color=colour, markersize=3, label=f"GDD {chirp / fs**2:.0f} fs²")
axes.set(xlabel="delay (fs)", ylabel="sum frequency (nW)", title=f"A pulse of {duration / fs:.0f} fs")
axes.legend(frameon=False)
figure.savefig("autocorrelation.png", dpi=130)
