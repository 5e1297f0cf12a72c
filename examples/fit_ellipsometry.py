"""Fit the thickness and Cauchy index of a transparent film on silicon to ellipsometric spectra.

Give the path of an ellipsometer's text export, at one angle or several. Without a path, the spectra are simulated.
The search covers every fringe order up to 1 µm, so it needs no first guess.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Cauchy, Layer, Parameter, Stack, deg, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", help="measured psi and delta, or Mueller elements (default: simulate them)")
parser.add_argument("--unit", help="of the wavelengths, such as nm, for a file that names none")
parser.add_argument(
    "--mueller", action="store_true", help="fit the Mueller matrix, and leave out what was not measured"
)
options = parser.parse_args()
silicon = jtmm.material("Si/Aspnes")


def spectra(thickness: float, a: float, b: float) -> dict[str, np.ndarray]:
    result = jtmm.ellipsometry(Stack([Layer(1.0), Layer(Cauchy(a, b), thickness), Layer(silicon)]), wavelength, angle)
    return {"Ψ": result.psi, "Δ": result.delta, "Mueller": result.mueller}


if options.path:
    data = jtmm.read_ellipsometry(options.path, unit=options.unit)
    keep = (data.wavelength >= 400 * nm) & (data.wavelength <= 820 * nm)  # silicon's table ends at 826 nm
    wavelength, angle = data.wavelength[keep], data.angle[keep]
    measured = {"Ψ": data.psi[keep], "Δ": data.delta[keep], "Mueller": data.mueller[keep]}
else:
    wavelength, angle, random = np.linspace(400, 800, 101) * nm, np.full(101, 70 * deg), np.random.default_rng(0)
    truth = {"thickness": 312 * nm, "a": 1.45, "b": 0.0036}  # a nominal oxide: n = a + b/λ², with λ in µm
    measured = {key: value + random.normal(0, 0.002, value.shape) for key, value in spectra(**truth).items()}
    measured["Mueller"] = measured["Mueller"].at[:, 3].set(np.nan)  # one compensator does not give the last row
    print(f"Simulated data: {truth['thickness'] / nm:g} nm, a = {truth['a']}, b = {truth['b']}")

space = {"thickness": Parameter(1 * nm, 1000 * nm), "a": Parameter(1.2, 2.4), "b": Parameter(-0.01, 0.05)}
if options.mueller or np.isnan(measured["Ψ"]).all():  # an element that was not measured is NaN, which marks a gap
    found = jtmm.fit(lambda **values: spectra(**values)["Mueller"], measured["Mueller"], space, starts=4)
    _, ax = plt.subplots(layout="constrained")
    order = np.lexsort([wavelength, angle])
    for (row, column), colour in zip([(1, 2), (3, 3), (3, 4)], plot.COLOURS, strict=False):
        points, line = (values[order, row - 1, column - 1] for values in (found.y, found.prediction))
        line = np.where(np.diff(angle[order], prepend=angle[order][0]) == 0, line, np.nan)  # one for each angle
        ax.plot(wavelength[order] / nm, points, ".", color=colour, label=f"m{row}{column}")
        ax.plot(wavelength[order] / nm, line, color="0.15", linewidth=0.8)
    ax.set(xlabel="wavelength (nm)", ylabel="Mueller element")
    ax.legend(frameon=False)
else:
    found = jtmm.fit(spectra, {key: measured[key] for key in "ΨΔ"}, space, period={"Δ": 2 * np.pi}, starts=4)
    ax = plot.fit(wavelength, found, x_label="wavelength (nm)", y_label="Ψ and Δ (°)")
print(found)

thickness = found.parameters["thickness"] / nm
error = found.widened_errors["thickness"] / nm
ax.set_title(f"{'Measured' if options.path else 'Simulated'} film on silicon: {thickness:.2f} ± {error:.2f} nm")
ax.figure.savefig("fit_ellipsometry.png", dpi=130)
