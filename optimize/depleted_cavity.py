"""Design a doubly resonant cavity for a pump so strong that its harmonic depletes it.

A lithium niobate film lies between two Nb2O5/SiO2 mirrors on silica, and every thickness is free. The theory of weak
light asks for the sharpest resonances at any intensity. But conversion is a loss to the pump, and where it outgrows the
front mirror's transmission the cavity reflects the pump instead. The design for strong light lets more of it in, and
gives up efficiency at lower intensities. The Kerr effect, which a layer's `chi3` would add, and damage are left out.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jtmm
from jtmm import Chi2, Layer, Parameter, PlaneWave, Stack, nm, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fewer layers and starts")
parser.add_argument("--output", default="depleted_cavity.png", help="the figure's file (default: depleted_cavity.png)")
options = parser.parse_args()

GW_PER_CM2 = 1e13
pump = 1064 * nm
intensity = 10 * GW_PER_CM2
front = 6  # pairs of layers in each mirror
back = 12
starts = 24  # there are many optima
if options.quick:
    front = 5
    back = 9
    starts = 1
names = ["Nb2O5", "SiO2"] * front + ["LiNbO3-e"] + ["SiO2", "Nb2O5"] * back
materials = [jtmm.material(name) for name in names]
film = 2 * front
x_cut = Chi2(d22=25e-12)  # the crystal's d33, with its optic axis along y


def stack(thicknesses: np.ndarray) -> Stack:
    inner = [Layer(each, thicknesses[i]) for i, each in enumerate(materials)]
    inner[film] = Layer(materials[film], thicknesses[film], chi2=x_cut)
    return Stack([Layer(1.0), *inner, Layer(jtmm.material("SiO2"))])


def harmonic(thicknesses: np.ndarray, **theory: int) -> float:
    """The share of the pump that returns as its harmonic, with these options of `shg`."""
    light = PlaneWave(pump, polarization="s", intensity=intensity)
    return jtmm.shg(stack(thicknesses), light, **theory).reflected / intensity


def by_weak_theory(thicknesses: np.ndarray) -> float:
    return harmonic(thicknesses, strong=False)


def by_strong_theory(thicknesses: np.ndarray) -> float:
    return harmonic(thicknesses, strong=True, slices=2)  # a compiled call cannot add slices by itself


def around(start: np.ndarray) -> dict[str, Parameter]:
    """A layer with no thickness stays so, which lets all the cavities share one compiled program."""
    is_there = start > 0
    return {"thicknesses": Parameter(20 * nm * is_there, 400 * nm * is_there, start=start)}


quarter_waves = np.array([pump / 4 / each(pump).real for each in materials])
quarter_waves[film] *= 2
best = jtmm.maximize(by_weak_theory, around(quarter_waves), starts=starts)
for_weak = best.parameters["thicknesses"]

# From so sharp a cavity, a search can end on a detuned, bistable one that has only just switched on. So first take
# pairs off the front mirror and tune the rest again, which is cheap, and polish the best of those.
opened = [for_weak]
for pairs in (1, 2):
    start = np.where(np.arange(len(names)) < 2 * pairs, 0, opened[-1])
    opened.append(jtmm.maximize(by_weak_theory, around(start), starts=1).parameters["thicknesses"])
start = max(opened, key=by_strong_theory)
best = jtmm.maximize(by_strong_theory, around(start), starts=1)
for_strong = best.parameters["thicknesses"]
designs = {"for weak light": for_weak, "for strong light": for_strong}
print(f"{'nm':10}" + "".join(f"{name:>18}" for name in designs))
for name, weak, strong in zip(names, for_weak, for_strong, strict=True):
    print(f"{name:10}{weak / nm:18.2f}{strong / nm:18.2f}")

intensities = intensity * np.logspace(-4, 1, 41)
target = np.abs(intensities - intensity).argmin()
light = PlaneWave(pump, polarization="s", intensity=intensities)
results = {name: jtmm.shg(stack(thicknesses), light, strong=True) for name, thicknesses in designs.items()}

figure, (generated, returned) = plt.subplots(2, sharex=True, figsize=(6.4, 6), layout="constrained")
sweep = intensities / GW_PER_CM2
print(f"{f'at {sweep[target]:g} GW/cm²':18}{'efficiency':>12}{'by the weak theory':>20}{'pump reflected':>16}")
for (name, result), colour in zip(results.items(), plot.COLOURS, strict=False):
    efficiency = np.asarray(result.reflected) / intensities
    promised = np.asarray(jtmm.shg(stack(designs[name]), light, strong=False).reflected) / intensities
    reflectance = np.asarray(result.pumps[0].R)
    print(f"{name:18}{efficiency[target]:12.3f}{promised[target]:20.3f}{reflectance[target]:16.3f}")
    generated.semilogx(sweep, efficiency, color=colour, label=f"designed {name}")
    generated.semilogx(sweep, promised, ":", color=colour, label="the same by the weak theory")
    returned.semilogx(sweep, reflectance, color=colour)
for axes in (generated, returned):
    axes.axvline(sweep[target], color="0.8", zorder=0)
generated.set(ylabel="reflected harmonic / pump", ylim=(0, 1.05))
returned.set(xlabel="pump intensity (GW/cm²)", ylabel="pump reflectance", ylim=(0, 1.05))
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig(options.output, dpi=130)
print(f"Saved {options.output}")
