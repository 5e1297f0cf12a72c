"""Fit a rough film whose index changes with depth to ellipsometric spectra, beside a flat, homogeneous one.

The film is transparent, such as TiO₂, and lies on oxidised silicon. Give the path of an ellipsometer's text export.
Without a path, the spectra are simulated. Roughness and grading both lower the index near the top, so read the
correlations that are printed before you trust either.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Cauchy, Graded, Layer, Parameter, Stack, deg, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", help="measured psi and delta (default: simulate them)")
parser.add_argument("--unit", help="of the wavelengths, such as nm, for a file that names none")
parser.add_argument("--oxide", type=float, default=276.36, help="the oxide's thickness in nm (default: %(default)s)")
options = parser.parse_args()
below = [Layer(Cauchy(1.452, 0.0036), options.oxide * nm), Layer(jtmm.material("Si/Aspnes"))]


def sample(thickness: float, a: float, b: float, c: float, grading: float, roughness: float) -> Stack:
    """Cauchy's coefficients are those in the middle of the film. Its index is higher by `grading` at the bottom."""
    film = Graded([Cauchy(a - grading / 2, b, c), Cauchy(a + grading / 2, b, c)])
    return Stack([Layer(1.0), Layer(film, thickness, roughness=roughness * thickness), *below])


def spectra(stack: Stack) -> dict[str, np.ndarray]:
    result = jtmm.ellipsometry(stack, wavelength, angle)
    return {"Ψ": result.psi, "Δ": result.delta}


def of_flat_film(thickness: float, a: float, b: float, c: float) -> dict[str, np.ndarray]:
    return spectra(Stack([Layer(1.0), Layer(Cauchy(a, b, c), thickness), *below]))


if options.path:
    data = jtmm.read_ellipsometry(options.path, unit=options.unit)
    keep = (data.wavelength >= 400 * nm) & (data.wavelength <= 820 * nm)  # silicon's table ends at 826 nm
    wavelength = data.wavelength[keep]
    angle = data.angle[keep]
    measured = {"Ψ": data.psi[keep], "Δ": data.delta[keep]}
else:
    wavelength = np.tile(np.linspace(400, 800, 41), 2) * nm
    angle = np.repeat([55, 70], 41) * deg
    random = np.random.default_rng(1)
    truth = {"thickness": 60 * nm, "a": 2.2, "b": 0.04, "c": 0.003, "grading": 0.1, "roughness": 0.03}
    measured = {key: value + random.normal(0, 2e-4, value.shape) for key, value in spectra(sample(**truth)).items()}
    print(f"Simulated data: {truth}")

# The flat film is quick, so it searches all the fringe orders, and the full model starts from what it found.
bounds = {"thickness": (1 * nm, 300 * nm), "a": (1.5, 3), "b": (-0.1, 0.2), "c": (-0.01, 0.02)}
period = {"Δ": 2 * np.pi}
flat = jtmm.fit(
    of_flat_film, measured, {name: Parameter(*ends) for name, ends in bounds.items()}, period=period, starts=4
)
space = {name: Parameter(*ends, flat.parameters[name]) for name, ends in bounds.items()}
space["grading"] = Parameter(-0.5, 0.5, 0)
space["roughness"] = Parameter(0, 0.4, 0.01)  # as a share of the thickness, so that the two faces never overlap
found = jtmm.fit(lambda **values: spectra(sample(**values)), measured, space, period=period, starts=1)
print("Flat and homogeneous:", flat, "Rough and graded:", found, sep="\n")

best = found.parameters
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), width_ratios=[3, 2], layout="constrained")
plot.fit(wavelength, found, x_label="wavelength (nm)", y_label="Ψ and Δ (°)", ax=left)
left.set_title(f"{'Measured' if options.path else 'Simulated'} film: {best['thickness'] / nm:.2f} nm")
plot.index_profile(sample(**best), 600 * nm, ax=right)
right.set(
    ylim=(0.9, 3),
    xlim=(-15, best["thickness"] / nm + 15),
    title=f"Roughness {best['roughness'] * best['thickness'] / nm:.2f} nm rms",
)
figure.savefig("fit_graded_film.png", dpi=130)
