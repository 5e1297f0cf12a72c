"""Short pulses, as plane waves and as round beams."""

from collections.abc import Iterator

import numpy as np

import jtmm
from benchmarks.timing import Row, agreement, apart, main_job, once, race
from jtmm import Beam, Chi2, Gaussian, Layer, PlaneWave, Pulse, Stack, mm, nm, um

FILM = Stack([Layer(1.0), Layer(2.2, 300 * nm, chi2=Chi2(d33=4e-12, d31=1e-12, d15=1e-12)), Layer(1.5)])
PULSE = Pulse(100e-15, 80e6)
SAMPLES = 2048


def round_beams(count: int) -> float:
    light = Beam(800 * nm, Gaussian(50 * um), angle=np.linspace(0.5, 0.7, count), polarization="p", pulse=PULSE)
    return float(jtmm.shg(FILM, light).reflected[0])


def rows() -> Iterator[Row]:
    steady = PlaneWave(800 * nm, angle=0.7, polarization="p")
    pulsed = PlaneWave(800 * nm, angle=0.7, polarization="p", pulse=PULSE)
    line = Beam(800 * nm, Gaussian(50 * um), angle=0.7, polarization="p", height=1 * mm)
    (ours, theirs), (power, _) = race(
        lambda: jtmm.shg(FILM, pulsed, frequencies=SAMPLES).reflected,
        lambda: jtmm.shg(FILM, line, samples=SAMPLES).reflected,
    )
    # A thin film follows the intensity in time, and this is the mean of its square over the square of its mean.
    gain = np.sqrt(2 * np.log(2) / np.pi) / (PULSE.duration * PULSE.rate)
    answers = agreement(power, gain * jtmm.shg(FILM, steady).reflected, 1e-2) + " of an instant response"
    yield Row(f"SHG of a film, a pulsed plane wave of {SAMPLES} frequencies", ours, "a line focus", theirs, answers)

    (many, (power, most)), (few, (same, least)) = (once(lambda n=n: apart(round_beams, n)) for n in (100, 10))
    answers = f"{agreement(power, same, 1e-9)}; {most / 1e9:.1f} GB at the peak, against {least / 1e9:.1f} GB"
    yield Row("SHG of 100 round, pulsed beams, from the start of Python", many, "10 beams", few, answers)

    (ours, (_, memory)), (theirs, _) = (once(lambda a=a: apart(main_job, *a)) for a in (["--duration", "100e-15"], []))
    yield Row("the main job at 100 fs", ours, "steady", theirs, f"{memory / 1e9:.1f} GB at the peak")
