"""Fit the rotational anisotropy of a GaAs (110) wafer's reflected harmonic: its tensor, and the crystal's azimuth.

Give four tables, for the polarisations PP, PS, SP and SS (pump, analyser), each with the stage's angle in degrees and
the signal. Without them, the scans are simulated. The signal's unit is arbitrary, so the elements are relative to the
bulk d14. The surface adds the two elements of an isotropic face that matter near normal incidence.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Stack, deg, nm, plot

PAIRS = "PP", "PS", "SP", "SS"
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="*", help=f"the measured scans {', '.join(PAIRS)} (default: simulate them)")
parser.add_argument("--incidence", type=float, default=10, help="the angle of incidence in degrees (default: 10)")
options = parser.parse_args()
if len(options.paths) not in (0, len(PAIRS)):
    parser.error(f"give {len(PAIRS)} files, or none")
wafer = jtmm.crystal("GaAs", normal=(1, 1, 0), along=(1, -1, 0))
d14 = 170e-12


def signals(scale: float, azimuth: float, zxx: float, xxz: float) -> dict[str, np.ndarray]:
    """The surface's elements are in nm times the bulk d14. The scale is the mean of all four scans."""
    surface = Layer.sheet(Chi2.from_point_group("infm", zxx=zxx * nm * d14, xxz=xxz * nm * d14), wafer)
    is_p = np.concatenate([np.full(len(angles[pair]), pair[0] == "P") for pair in PAIRS]) * 1.0
    stack = Stack([Layer(1.0), surface, Layer(wafer)]).rotated(np.concatenate(list(angles.values())) + azimuth)
    harmonic = jtmm.shg(stack, PlaneWave(800 * nm, angle=options.incidence * deg, polarization=(1 - is_p, is_p)))
    ends = np.cumsum([len(angles[pair]) for pair in PAIRS])
    powers = {
        pair: harmonic.detected("reflected", analyzer=pair[1].lower())[end - len(angles[pair]) : end]
        for pair, end in zip(PAIRS, ends, strict=True)
    }
    mean = sum(power.mean() for power in powers.values()) / len(PAIRS)
    return {pair: scale * power / mean for pair, power in powers.items()}


if options.paths:
    tables = {pair: jtmm.read_table(path).values for pair, path in zip(PAIRS, options.paths, strict=True)}
    angles = {pair: table[:, 0] * deg for pair, table in tables.items()}
    measured = {pair: table[:, 1] for pair, table in tables.items()}
else:
    angles = dict.fromkeys(PAIRS, np.arange(0, 360, 6) * deg)
    truth = {"scale": 1.0, "azimuth": 40 * deg, "zxx": 30.0, "xxz": -30.0}
    noise = np.random.default_rng(0)
    measured = {pair: noise.normal(exact, 0.02) for pair, exact in signals(**truth).items()}
    print(f"Simulated data: {truth}")

level = np.concatenate(list(measured.values())).mean()
space = {"scale": Parameter(0, 3 * level), "azimuth": Parameter(0, 2 * np.pi)}
# Half a turn changes the sign of the bulk's field, and so does a change of sign of both surface elements.
found = jtmm.fit(signals, measured, space | {"zxx": Parameter(0, 200), "xxz": Parameter(-200, 200)}, starts=4)
print(found)
error = found.widened_errors["azimuth"]
print(f"The crystal's [1 -1 0] is at {found.parameters['azimuth'] / deg:.2f}° ± {error / deg:.2f}°")

figure, grid = plt.subplots(1, len(PAIRS), subplot_kw={"projection": "polar"}, figsize=(12, 3.6), layout="constrained")
for axes, pair in zip(grid, PAIRS, strict=True):
    axes.plot(angles[pair], measured[pair], ".", color="0.4", label="measured" if options.paths else "simulated")
    axes.plot(angles[pair], found.prediction[pair], color=plot.COLOURS[0], label="fit")
    axes.set(title=f"{pair[0]} in, {pair[1]} out", yticklabels=[], rlim=(0, max(map(np.max, measured.values()))))
figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("fit_anisotropy.png", dpi=130)
