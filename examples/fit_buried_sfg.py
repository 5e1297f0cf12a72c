"""Fit the broadband sum-frequency spectrum of a monolayer between a CaF2 window and water, normalised to quartz.

Give two tables in ssp, for the sample and for z-cut quartz. Each has the infrared wavenumber in 1/cm, the signal less
its background, and the signal's standard deviation. Both need the same pumps and the same unit, which is arbitrary.
Without them, the spectra are simulated, with illustrative lines.

The quartz lies in air, with its X axis in the plane of incidence. Dividing by its spectrum removes that of the
femtosecond infrared pulse, and its d11 sets the scale of the monolayer's

    chi_yyz = nonresonant + sum of strength / (centre - wavenumber - i half_width).

The visible pump is taken as steady, so a picosecond pulse's own width ends up in those of the lines. A spectrum does
not show the sign of chi, so the nonresonant part is taken as positive.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Pulse, Stack, deg, mm, nm, plot

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("paths", nargs="*", help="the spectra of the sample and of quartz (default: simulate them)")
parser.add_argument("--lines", type=float, nargs="+", default=[2850, 2880, 2940], help="their centres, to ±12/cm")
parser.add_argument("--visible", type=float, default=800, help="its wavelength in nm (default: %(default)s)")
parser.add_argument(
    "--angles", type=float, nargs=2, default=[60, 55], help="of the visible and the infrared in air (default: 60 55)"
)
options = parser.parse_args()
if len(options.paths) not in (0, 2):
    parser.error("give 2 files, or none")

chi_unit = 1e-21  # m²/V
unit_tensor = Chi2.from_point_group("∞m", yyz=chi_unit / 4)  # d = χ/4 for the χ of most SFG papers
quartz = Stack([Layer(1.0), Layer(jtmm.crystal("quartz", normal="z", along="x"))])


def cell(tensor: Chi2) -> Stack:
    window = Layer(jtmm.material("CaF2"), 2 * mm, coherent=False)
    monolayer = Layer.sheet(tensor, 1.4)  # the fitted χ goes as the square of this index
    return Stack([Layer(1.0), window, monolayer, Layer(jtmm.material("water"))])


def line_shape(wavenumber: np.ndarray, strength: float, centre: float, half_width: float) -> np.ndarray:
    return strength / (centre - wavenumber - 1j * half_width)


def resonance(strength: float, centre: float, half_width: float) -> Chi2:
    return unit_tensor.dispersed(second=lambda wavelength: line_shape(1e-2 / wavelength, strength, centre, half_width))


def spectrum(stack: Stack) -> np.ndarray:
    """The reflected s light, per unit of its wavelength. The pumps' intensities and the pulse cancel in a ratio."""
    visible_angle, infrared_angle = np.array(options.angles) * deg
    visible = PlaneWave(options.visible * nm, angle=visible_angle, polarization="s", intensity=1e6)
    middle = (wavenumbers.min() + wavenumbers.max()) / 2
    infrared = PlaneWave(1e-2 / middle, angle=infrared_angle, polarization="p", intensity=1e6, pulse=Pulse(80e-15, 1e3))
    sum_wavelengths = 1 / (1 / visible.wavelength + 100 * wavenumbers)
    return np.asarray(jtmm.sfg(stack, visible, infrared).s.spectrum("reflected", sum_wavelengths))


if options.paths:
    sample_table, quartz_table = (jtmm.read_table(path).values for path in options.paths)
    wavenumbers, signal, signal_sigma = sample_table[:, :3].T
    if not np.array_equal(quartz_table[:, 0], wavenumbers):
        parser.error("the two files need the same wavenumbers")
    reference, reference_sigma = quartz_table[:, 1:3].T
else:
    wavenumbers = np.linspace(2780, 3020, 161)
    truth = {"nonresonant": 0.3, "strength": [5, 16, -11], "centre": [2848, 2877, 2938], "half_width": [7, 6, 9]}
    lines = map(resonance, truth["strength"], truth["centre"], truth["half_width"])
    tensor = Chi2.from_point_group("∞m", yyz=truth["nonresonant"] * chi_unit / 4) + sum(lines)
    exact = np.array([spectrum(cell(tensor)), spectrum(quartz)])
    counts = 5000 * exact / exact[0].max()
    sigmas = np.sqrt(counts + 5**2)  # shot noise, and the camera's
    signal, reference = np.random.default_rng(0).normal(counts, sigmas)
    signal_sigma, reference_sigma = sigmas
    print(f"Simulated data: {truth}")

normalised = signal / reference
sigma = np.hypot(signal_sigma, normalised * reference_sigma) / abs(reference)

# Beside a steady pump, each infrared frequency generates light by itself, in proportion to its |χ|². So the solver is
# called here, and not in the fit. This ratio holds the window's echoes and the Fresnel factors of both samples.
of_unit_tensor = spectrum(cell(unit_tensor)) / spectrum(quartz)


def model(nonresonant: float, strength: np.ndarray, centre: np.ndarray, half_width: np.ndarray) -> np.ndarray:
    chi = nonresonant + line_shape(wavenumbers[:, None], strength, centre, half_width).sum(axis=1)
    return of_unit_tensor * abs(chi) ** 2


guesses = np.array(options.lines, float)
each_line = np.ones_like(guesses)
largest_chi = np.sqrt(np.nanmax(normalised / of_unit_tensor))
space = {
    "nonresonant": Parameter(0, largest_chi),
    "strength": Parameter(-30 * largest_chi * each_line, 30 * largest_chi * each_line),
    "centre": Parameter(guesses - 12, guesses + 12),
    "half_width": Parameter(2 * each_line, 30 * each_line),
}
found = jtmm.fit(model, normalised, space, sigma=sigma)
print(f"chi is in {chi_unit:g} m²/V, centres and half widths are in 1/cm, and strengths in the product of both")
print(found)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
attenuation = np.nanmax(reference) / np.nanmax(signal)
left.plot(wavenumbers, signal, color=plot.COLOURS[0], label="sample")
left.plot(wavenumbers, reference / attenuation, "--", color=plot.COLOURS[1], label=f"quartz / {attenuation:.3g}")
source = "Measured" if options.paths else "Simulated"
left.set(xlabel="infrared wavenumber (1/cm)", ylabel="signal", title=f"{source} spectra in ssp")
left.legend(frameon=False)
plot.fit(wavenumbers, found, x_label="infrared wavenumber (1/cm)", y_label="sample / quartz", ax=right)
right.set_title("A monolayer between CaF₂ and water")
figure.savefig("fit_buried_sfg.png", dpi=130)
