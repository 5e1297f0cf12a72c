"""Fit a lithium niobate film's d33 and thickness to the second harmonic of a focused beam, against the angle.

The film is x-cut, on silica, and turns about its optic axis, along which the pump is polarised. The shape of the scan
gives the thickness, and its height gives d33. Give the path of a table whose first columns are the angle in degrees,
the harmonic that enters the silica in nW, and its standard deviation in nW. Without a path, the scan is simulated.
"""

import argparse

import numpy as np

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Parameter, Stack, deg, nm, plot, um

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", help="a measured scan (default: simulate one)")
path = parser.parse_args().path
wavelength, waist, power = 1064 * nm, 10 * um, 1.0  # W
crystal, silica = jtmm.material("LiNbO3-e"), jtmm.material("SiO2")


def harmonic(d33: float, thickness: float) -> np.ndarray:
    """In nW. The optic axis is along y, so jtmm calls the crystal's d33 d22."""
    stack = Stack([Layer(1.0), Layer(crystal, thickness, chi2=Chi2(d22=d33)), Layer(silica)])
    # In so thin a film, a round beam gives the harmonic of a line focus of this height, which is far quicker.
    pump = Beam(wavelength, Gaussian(waist), angle=angles, polarization="s", power=power, height=np.sqrt(np.pi) * waist)
    return jtmm.shg(stack, pump, samples=32).transmitted / 1e-9  # a thin film needs few samples; they are still checked


if path:
    table = jtmm.read_table(path).values
    angles, measured, sigma = table[:, 0] * deg, table[:, 1], table[:, 2]
else:
    angles, truth = np.linspace(0, 65, 14) * deg, {"d33": 25e-12, "thickness": 1500 * nm}  # a nominal d33, in m/V
    exact = np.asarray(harmonic(**truth))
    measured, sigma = np.random.default_rng(0).normal(exact, 0.02 * exact), 0.02 * exact
    print(f"Simulated data: d33 = {truth['d33'] / 1e-12:g} pm/V, {truth['thickness'] / nm:g} nm")

# Thicknesses a fringe apart, about 250 nm, give similar scans. So the range is that of a film known to be near 1.5 µm.
space = {"d33": Parameter(5e-12, 60e-12), "thickness": Parameter(1400 * nm, 1600 * nm)}
found = jtmm.fit(harmonic, measured, space, sigma=sigma, starts=2)
print(found)

ax = plot.fit(angles, found, x_label="angle of incidence (°)", y_label="transmitted harmonic (nW)")
d33 = found.parameters["d33"] / 1e-12
error = found.widened_errors["d33"] / 1e-12
ax.set_title(f"{'Measured' if path else 'Simulated'} scan, {power:g} W pump: d33 = {d33:.2f} ± {error:.2f} pm/V")
ax.figure.savefig("fit_shg.png", dpi=130)
