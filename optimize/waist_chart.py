"""The best long-range-plasmon stack against the waist of the beam: what to deposit for your laser.

The stack is that of lrspp_shg.py, lit by 1 W at 1064 nm. A wider beam holds fewer angles, so it can use a sharper
resonance, further from the prism. The gap jumps where the next fringe of the harmonic in it becomes the better one.
"""

import argparse
import functools

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Parameter, Stack, deg, nm, um

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two waists only")
parser.add_argument("--output", default="waist_chart.png", help="the figure's file (default: waist_chart.png)")
options = parser.parse_args()

prism, quartz, silver = (jtmm.material(name) for name in ("N-SF11", "quartz", "Ag"))
x_cut = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)


def harmonic(gap: float, film: float, angle: float, waist: float) -> float:
    stack = Stack([Layer(prism), Layer(quartz, gap), Layer(silver, film), Layer(quartz, chi2=x_cut)])
    pump = Beam(1064 * nm, Gaussian(waist), angle=angle, polarization="p")
    return jtmm.shg(stack, pump, rtol=1e-2).reflected


space = {
    "gap": Parameter(100 * nm, 6 * um),
    "film": Parameter(10 * nm, 60 * nm),
    "angle": Parameter(61.1 * deg, 62.8 * deg),
}
waists = np.array([200, 1000] if options.quick else [50, 70, 100, 140, 200, 300, 500, 700, 1000, 1400, 2000]) * um
designs = []
print(f"{'waist':>8}{'gap':>11}{'film':>11}{'angle':>11}{'harmonic':>13}")
for waist in waists:
    best = jtmm.maximize(functools.partial(harmonic, waist=waist), space)
    gap, film, angle = best.parameters.values()
    designs.append((gap / um, film / nm, angle / deg, best.value * 1e12))
    print(f"{waist / um:5.0f} µm{gap / um:8.3f} µm{film / nm:8.2f} nm{angle / deg:10.4f}°{best.value:11.3e} W")

figure, panels = plt.subplots(2, 2, figsize=(8, 5.5), sharex=True, layout="constrained")
jumps = 1 + np.flatnonzero(np.diff(np.transpose(designs)[0]) > 0.5)
labels = "gap (µm)", "silver (nm)", "angle in the prism (°)", "harmonic (pW)"
for ax, values, label in zip(panels.flat, np.transpose(designs), labels, strict=True):
    for branch in np.split(np.arange(len(waists)), jumps):
        ax.semilogx(waists[branch] / um, values[branch], "o-", color=jtmm.plot.COLOURS[0])
    ax.set_ylabel(label)
    ax.set_xticks([50, 100, 200, 500, 1000, 2000], ["50", "100", "200", "500", "1000", "2000"])
figure.supxlabel("waist (µm)", fontsize="medium")
figure.suptitle("The best stack for a round 1 W beam at 1064 nm")
figure.savefig(options.output, dpi=130)
