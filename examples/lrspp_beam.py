"""A line focus on a long-range surface plasmon resonance.

A prism feeds a thin silver film that has the same index on both sides. The plasmon carries the light far beyond the
beam's footprint, so a narrow beam builds up much less field than a plane wave. Only a beam that is wider than this tail
reaches the plane wave's enhancement.
"""

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Gaussian, Layer, PlaneWave, Stack, deg, mm, nm, plot, um

wavelength, gap, film, waist = 1064 * nm, 2.5 * um, 20 * nm, 50 * um
prism, quartz, silver = (jtmm.material(name) for name in ("N-SF11", "quartz", "Ag"))
liquid = Layer(quartz, gap, name="matching liquid")
stack = Stack([Layer(prism, name="prism"), liquid, Layer(silver, film), Layer(quartz, name="quartz, under the silver")])
surface = gap + film  # an interface belongs to the deeper layer, here the quartz

angles = np.linspace(61.2, 61.6, 4001) * deg
scan = jtmm.solve(stack, PlaneWave(wavelength, angle=angles, polarization="p")).fields(surface).enhancement ** 2
resonance, limit = angles[np.argmax(scan)], np.max(scan)
print(f"Resonance at {resonance / deg:.4f}°, where a plane wave's |E|² is enhanced {limit:.0f} times")

narrow = jtmm.solve(stack, Beam(wavelength, Gaussian(waist), angle=resonance, polarization="p", height=1 * mm))
z, x = np.linspace(-1, 6, 100) * um, np.linspace(-0.3, 2, 185) * mm
waists = np.geomspace(20 * um, 20 * mm, 13)
places = np.geomspace(20 * um, 2 * mm, 61)  # each beam's field peaks somewhere among these
beams = jtmm.solve(stack, Beam(wavelength, Gaussian(waists), angle=resonance, polarization="p", height=1 * mm))
peaks = np.asarray(beams.fields(surface, places).enhancement).max(axis=-1) ** 2
for each, peak in zip(waists[::4], peaks[::4], strict=True):
    print(f"Waist {each / mm:5.2f} mm: {peak:5.1f} times")

figure, (by_place, by_waist) = plt.subplots(1, 2, figsize=(10, 3.8), width_ratios=(3, 2), layout="constrained")
plot.field_map(stack, narrow, x, z, log=True, ax=by_place)
by_place.set_title(f"The tail of a beam of {waist / um:.0f} µm waist")
by_waist.loglog(waists / mm, peaks, "o-", color=plot.COLOURS[0], label="Gaussian beam")
by_waist.axhline(limit, color="black", linestyle="--", label="plane wave")
by_waist.set(xlabel="waist (mm)", ylabel="highest enhancement on the film", title="Wide beams reach the limit")
by_waist.legend(loc="lower right")
figure.savefig("lrspp_beam.png", dpi=130)
