"""The best focus for the second harmonic in a crystal, against the curve of Boyd and Kleinman (1968).

The focusing ξ is the crystal's length over the beam's confocal parameter. A tight focus is bright but short, and its
Gouy phase asks for a little phase mismatch. The best is ξ = 2.84, with a mismatch of 3.25 radians across the crystal.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.constants import c, epsilon_0

import jtmm
from jtmm import Beam, Chi2, Gaussian, Layer, Stack, mm, nm, plot

wavelength, length, n, d = 1064 * nm, 10 * mm, 2.2, 1e-12
u, weights = np.polynomial.legendre.leggauss(200)


def theory(xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their h at the best mismatch, and that mismatch, with no walk-off and the focus in the middle."""
    mismatch = np.linspace(0, 6, 601)
    amplitude = (weights / (1 + 1j * xi[:, None] * u)) @ np.exp(0.5j * u[:, None] * mismatch)
    h = xi[:, None] * abs(amplitude) ** 2 / 4
    return h.max(1), mismatch[h.argmax(1)]


xi = np.array([0.1, 0.3, 1, 2, 2.84, 4, 6])
expected, mismatch = theory(xi)


def index(own: np.ndarray) -> np.ndarray:
    """The crystal's, and that of its surroundings, so that nothing is reflected."""
    return n - (wavelength / own - 1) * mismatch * wavelength / (4 * np.pi * length)


stack = Stack([Layer(index), Layer(index, length, chi2=Chi2(d22=d)), Layer(index)])
waist = np.sqrt(length * wavelength / (2 * np.pi * n * xi))
harmonic = jtmm.shg(stack, Beam(wavelength, Gaussian(waist), polarization="s", focus=(0, length / 2)), rtol=1e-3)
h = harmonic.transmitted / (16 * np.pi**2 * d**2 * length / (epsilon_0 * c * n**2 * wavelength**3))
print(f"At most {harmonic.transmitted.max():.3e} W from 1 W, at a focusing of {xi[h.argmax()]}.")
print(f"The largest difference from the theory is {abs(h / expected - 1).max():.1e} of it.")

curve = np.geomspace(0.07, 20, 200)
figure, axes = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
axes.semilogx(curve, theory(curve)[0], color=plot.COLOURS[0], label="Boyd and Kleinman")
axes.semilogx(xi, h, "o", color=plot.COLOURS[1], label="jtmm")
axes.set(xlabel="focusing ξ: length / confocal parameter", ylabel="harmonic power, as their h", ylim=(0, 1.2))
axes.legend(frameon=False)
figure.savefig("boyd_kleinman.png", dpi=130)
