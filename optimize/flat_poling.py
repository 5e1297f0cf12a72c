"""Design an aperiodically poled lithium niobate crystal whose second harmonic is flat over a band.

The domains' lengths are free, down to the shortest that can be poled, and add up to the length of the periodic crystal
that is the baseline. The faces do not reflect, as if they were coated.
"""

import argparse

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Stack, mm, nm, plot, um

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer domains, for a wider band")
parser.add_argument("--output", default="flat_poling.png", help="the figure's file (default: flat_poling.png)")
options = parser.parse_args()

count, width = (24, 150 * nm) if options.quick else (100, 50 * nm)
centre, shortest, intensity = 1550 * nm, 5 * um, 1e10  # W/m², or 1 MW/cm²
crystal, d33 = jtmm.material("LiNbO3-e"), 25e-12  # the optic axis is along y, so jtmm calls this element d22
band = centre + width * np.linspace(-0.5, 0.5, 21)
periodic = np.full(count, centre / 4 / float((crystal(centre / 2) - crystal(centre)).real))
length = periodic.sum()


def efficiency(domains: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    inner = [Layer(crystal, each, chi2=Chi2(d22=(-1) ** i * d33)) for i, each in enumerate(domains)]
    pump = PlaneWave(wavelengths, polarization="s", intensity=intensity)
    return jtmm.shg(Stack([Layer(crystal), *inner, Layer(crystal)]), pump).transmitted / intensity


def fill(shares: np.ndarray) -> np.ndarray:
    """Domains that divide the crystal's length in these proportions, after each has had the shortest length."""
    return shortest + (length - count * shortest) * shares / shares.sum()


def merit(shares: np.ndarray) -> float:
    spectrum = efficiency(fill(shares), band)
    return spectrum.mean() / (1 + 100 * jnp.var(spectrum / spectrum.mean()))  # a larger weight buys a flatter band


chirp = band[[0, -1]] / 4 / np.real(crystal(band[[0, -1]] / 2) - crystal(band[[0, -1]]))
start = np.linspace(*(chirp - shortest), count)
best = jtmm.maximize(merit, {"shares": Parameter(np.zeros(count), 25 * um, start=start)}, starts=1)
designs = {"aperiodic": fill(best.parameters["shares"]), "periodic": periodic}
print(f"{count} domains in {length / mm:.3f} mm, in µm:\n{np.round(designs['aperiodic'] / um, 2)}")

figure, (by_wavelength, by_place) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
wavelengths = centre + width * np.linspace(-1, 1, 401)
spectra = {name: np.asarray(efficiency(domains, wavelengths)) for name, domains in designs.items()}
print(f"{'efficiency in the band':24}{'least':>10}{'mean':>10}{'most':>10}   at 1 MW/cm²")
for (name, domains), colour in zip(designs.items(), plot.COLOURS, strict=False):
    inside = spectra[name][100:301]
    print(f"{name:24}{inside.min():10.2e}{inside.mean():10.2e}{inside.max():10.2e}")
    plot.spectrum(wavelengths, {name: 100 * spectra[name]}, ax=by_wavelength)
    by_place.stairs(domains / um, np.append(0, domains.cumsum()) / mm, baseline=None, color=colour)
by_wavelength.axvspan(band[0] / nm, band[-1] / nm, color="0.92", label="the band")
by_wavelength.set(xlabel="pump wavelength (nm)", ylabel="conversion at 1 MW/cm² (%)")
by_wavelength.legend()
by_place.set(xlabel="z (mm)", ylabel="domain length (µm)", ylim=(shortest / um, None))
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
