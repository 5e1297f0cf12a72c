"""Map the second harmonic of a beam over gap × film × angle, on every device there is, and save the map.

A run that is killed resumes where it stopped. With --cluster, start the script once on each host: they share the work.
"""

import argparse

import jax
import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Stack, deg, nm, um

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--points", type=int, default=16, help="along each axis (default: 16)")
parser.add_argument("--cluster", action="store_true", help="join the other processes of a Slurm or MPI job")
options = parser.parse_args()
if options.cluster:
    jax.distributed.initialize()

prism, quartz, silver = (jtmm.material(name) for name in ("N-SF11", "quartz", "Ag"))
x_cut = Chi2(d33=0.3e-12, d31=-0.3e-12, d15=-0.3e-12)


def harmonic(gap: float, film: float, angle: float) -> float:
    stack = Stack([Layer(prism), Layer(quartz, gap), Layer(silver, film), Layer(quartz, chi2=x_cut)])
    # Beams this wide hardly diffract in y, so a line focus of this height stands for a round one, and is quicker.
    pump = Beam(1064 * nm, Gaussian(200 * um), angle=angle, polarization="p", height=np.sqrt(np.pi) * 200 * um)
    return jtmm.shg(stack, pump).reflected


axes = {
    "gap": np.linspace(1.4, 2.2, options.points) * um,
    "film": np.linspace(19, 24, options.points) * nm,
    "angle": np.linspace(61.3, 61.6, options.points) * deg,
}
power = jtmm.sweep(harmonic, axes, checkpoint=f"batch_run_{options.points}.checkpoint")

if jax.process_index() == 0:
    power.rename("harmonic power").assign_attrs(units="W").to_netcdf("batch_run.nc")
    print(f"At most {float(power.max()):.3g} W; saved batch_run.nc")
    figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
    image = ax.pcolormesh(power.angle / deg, power.film / nm, power.max("gap") * 1e12)
    ax.set(xlabel="angle in the prism (°)", ylabel="silver (nm)", title="At the best gap for each point")
    figure.colorbar(image, label="harmonic of a 1 W beam (pW)")
    figure.savefig("batch_run.png", dpi=130)
