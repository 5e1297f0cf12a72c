"""Fit d33 and d31 of a polar film on sapphire to femtosecond Maker scans, calibrated against a quartz plate.

Give three tables, each with the angle of incidence in degrees and the transmitted harmonic: the film with p in and
p out, the film with s in and p out, and the quartz with s in and s out. All three need the same pump and the same unit,
which is arbitrary. Without them, the scans are simulated.

The film faces the laser. Its c axis and the sapphire's are along the normal, and d15 = d31 by Kleinman's symmetry.
The quartz is Y-cut and turns about its X axis, so its harmonic is that of d11. A power does not show the tensor's sign,
so d33 is taken as positive. The errors leave out those of d11, of the thicknesses and of the indices.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Birefringent, Chi2, Layer, Parameter, PlaneWave, Pulse, Stack, deg, nm, plot, um

SCANS = "film, p in", "film, s in", "quartz"
parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("paths", nargs="*", help="the three measured scans (default: simulate them)")
parser.add_argument("--material", default="GaN", help="of the film, such as AlN or ZnO (default: %(default)s)")
parser.add_argument("--film", type=float, default=400, help="its thickness in nm (default: %(default)s)")
parser.add_argument("--sapphire", type=float, default=430, help="its thickness in µm (default: %(default)s)")
parser.add_argument("--quartz", type=float, default=500, help="its thickness in µm, to ±10 (default: %(default)s)")
parser.add_argument("--wavelength", type=float, default=1030, help="the pump's, in nm (default: %(default)s)")
parser.add_argument("--duration", type=float, default=100, help="the pulse's, in fs (default: %(default)s)")
parser.add_argument("--frequencies", type=int, default=32, help="raise it if the solver asks (default: %(default)s)")
options = parser.parse_args()
if len(options.paths) not in (0, len(SCANS)):
    parser.error(f"give {len(SCANS)} files, or none")
wavelength = options.wavelength * nm
pm_per_volt = 1e-12
air = Layer(1.0)


def c_cut(name: str) -> Birefringent:
    ordinary = jtmm.material(name)
    return Birefringent(ordinary, ordinary, jtmm.material(f"{name}-e"))


def harmonic(stack: Stack, angle: np.ndarray, polarization: str, analyzer: str) -> np.ndarray:
    """In nW, from a wide beam of 1 mm² and 1 W at 80 MHz. These three numbers cancel in the calibration."""
    area = 1e-6
    pulse = Pulse(options.duration * 1e-15, 80e6)
    pump = PlaneWave(wavelength, angle=angle, polarization=polarization, intensity=1 / area, pulse=pulse)
    result = jtmm.shg(stack, pump, frequencies=options.frequencies, rtol=3e-3)  # quicker, and still checked
    flux = np.asarray(result.detected("transmitted", analyzer=analyzer))
    footprint = area / np.cos(angle)
    return flux * footprint / 1e-9


def sample(d33: float | np.ndarray, d31: float | np.ndarray) -> Stack:
    """The elements are in pm/V."""
    tensor = Chi2.from_point_group("6mm", d33=d33 * pm_per_volt, d31=d31 * pm_per_volt, d15=d31 * pm_per_volt)
    film = Layer(c_cut(options.material), options.film * nm, chi2=tensor)
    sapphire = Layer(c_cut("sapphire"), options.sapphire * um, coherent=False)
    return Stack([air, film, sapphire, air])


def quartz(thickness: float | np.ndarray) -> Stack:
    plate = Layer(jtmm.crystal("quartz", normal="y", along="z"), thickness, coherent=False)
    return Stack([air, plate, air])


if options.paths:
    tables = {scan: jtmm.read_table(path).values for scan, path in zip(SCANS, options.paths, strict=True)}
    angles = {scan: table[:, 0] * deg for scan, table in tables.items()}
else:
    film_angles = np.linspace(16, 70, 10) * deg
    angles = {"film, p in": film_angles, "film, s in": film_angles, "quartz": np.linspace(20, 50, 16) * deg}

# The solver is called here, and not in the fit. The film's harmonic is a quadratic form in d33 and d31, which three
# tensors determine. With s in, d33 is not driven.
three_films = sample(d33=np.array([[1], [0], [1]]), d31=np.array([[0], [1], [1]]))
of_d33, of_d31, of_both = harmonic(three_films, angles["film, p in"], "p", analyzer="p")
interference = of_both - of_d33 - of_d31
of_d31_with_s = harmonic(sample(d33=0, d31=1), angles["film, s in"], "s", analyzer="p")


def signals(d33: float, d31: float, gain: float, of_quartz: np.ndarray) -> dict[str, np.ndarray]:
    """The gain is the detector's signal for 1 nW."""
    powers = {
        "film, p in": d33**2 * of_d33 + d33 * d31 * interference + d31**2 * of_d31,
        "film, s in": d31**2 * of_d31_with_s,
        "quartz": of_quartz,
    }
    return {scan: gain * power for scan, power in powers.items()}


if options.paths:
    measured = {scan: table[:, 1] for scan, table in tables.items()}
else:
    truth = {"d33": 3.8, "d31": -2.5, "gain": 40.0}
    true_thickness = (options.quartz + 3) * um
    exact = signals(**truth, of_quartz=harmonic(quartz(true_thickness), angles["quartz"], "s", analyzer="s"))
    random = np.random.default_rng(0)
    measured = {scan: random.normal(signal, 0.01 * signal.max()) for scan, signal in exact.items()}
    print(f"Simulated data: {truth}, and {true_thickness / um:g} µm of quartz")

# A micrometer does not give the quartz's thickness well enough to place its fringes. Short pulses lower their contrast
# but leave them in place, so steady light, which is far quicker, finds the thickness whose fringes match.
is_measured = ~np.isnan(measured["quartz"])
candidates = (options.quartz + np.linspace(-10, 10, 101)) * um
steady = PlaneWave(wavelength, angle=angles["quartz"][is_measured], polarization="s")
fringes = np.asarray(jtmm.shg(quartz(candidates[:, None]), steady).transmitted)
likeness = [np.corrcoef(curve, measured["quartz"][is_measured])[0, 1] for curve in fringes]
quartz_thickness = candidates[np.argmax(likeness)]
if quartz_thickness in (candidates[0], candidates[-1]):
    parser.error(f"the quartz's fringes match no thickness within 10 µm of {options.quartz:g} µm; check --quartz")
print(f"The quartz's fringes are those of {quartz_thickness / um:.1f} µm")
of_quartz = harmonic(quartz(quartz_thickness), angles["quartz"], "s", analyzer="s")

rough_gain = np.nanmean(measured["quartz"]) / of_quartz.mean()
space = {"d33": Parameter(0, 100), "d31": Parameter(-50, 50), "gain": Parameter(rough_gain / 3, rough_gain * 3)}
# With sigma={}, each scan is weighted by its own scatter.
found = jtmm.fit(lambda **unknowns: signals(**unknowns, of_quartz=of_quartz), measured, space, sigma={})
print(found)
elements = [f"{name} = {found.parameters[name]:.3f} ± {found.widened_errors[name]:.3f} pm/V" for name in ("d33", "d31")]
print(*elements, sep="\n")

figure, panels = plt.subplots(1, len(SCANS), figsize=(12, 4.5), layout="constrained")
for panel, scan in zip(panels, SCANS, strict=True):
    plot.fit(angles, found, keys=[scan], x_label="angle of incidence (°)", y_label="transmitted harmonic", ax=panel)
source = "Measured" if options.paths else "Simulated"
figure.suptitle(f"{source} scans of {options.film:g} nm of {options.material} on sapphire: {', '.join(elements)}")
figure.savefig("fit_maker_fringes.png", dpi=130)
