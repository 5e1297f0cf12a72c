"""Fit a gold film's thickness and complex index to its plasmon dip: reflectance against the angle in a prism.

Give the path of a table whose first columns are the angle inside the N-BK7 prism, in degrees, and the reflectance of
p light at 633 nm, as a fraction. Without a path, the scan is simulated. A thicker, lossier film can give nearly the
same dip as a thinner, cleaner one, so include the critical angle: the edge there helps to tell them apart.
"""

import argparse

import numpy as np

import jtmm
from jtmm import Layer, Parameter, PlaneWave, Stack, deg, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", help="a measured scan (default: simulate one)")
path = parser.parse_args().path
wavelength, prism = 633 * nm, jtmm.material("N-BK7")


def reflectance(thickness: float, n: float, k: float) -> np.ndarray:
    stack = Stack([Layer(prism), Layer(n + 1j * k, thickness), Layer(1.0)])
    return jtmm.solve(stack, PlaneWave(wavelength, angle=angles, polarization="p")).R


if path:
    table = jtmm.read_table(path).values
    angles, measured = table[:, 0] * deg, table[:, 1]
else:
    angles, truth = np.linspace(40, 50, 201) * deg, {"thickness": 47 * nm, "n": 0.18, "k": 3.43}  # nominal gold
    measured = reflectance(**truth) + np.random.default_rng(0).normal(0, 0.005, angles.shape)
    print(f"Simulated data: {truth['thickness'] / nm:g} nm, n = {truth['n']}, k = {truth['k']}")

space = {"thickness": Parameter(20 * nm, 90 * nm), "n": Parameter(0.02, 1), "k": Parameter(2, 5)}
found = jtmm.fit(reflectance, measured, space, starts=4)  # with no sigma, the scatter sets the errors
print(found)

ax = plot.fit(angles, found, x_label="angle in the prism (°)", y_label="reflectance")
thickness = found.parameters["thickness"] / nm
error = found.widened_errors["thickness"] / nm
ax.set_title(f"{'Measured' if path else 'Simulated'} plasmon dip: {thickness:.2f} ± {error:.2f} nm of gold")
ax.figure.savefig("fit_plasmon.png", dpi=130)
