"""Beams that cross a critical angle or reach grazing incidence, where two grids can err alike.

The references add up plane waves by Gauss's rule, in variables that leave no branch point in the integrands.
"""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import Beam, Chi2, Gaussian, Layer, PlaneWave, Pulse, Stack, mm, nm, sfg, shg, um
from jtmm.units import VACUUM_IMPEDANCE

RTOL = 1e-4
K0 = 2 * np.pi / um
TRIALS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "trials.py"))


def gauss(*ends, count=60):
    """Nodes and weights between the ends. They crowd towards each as a square, which makes a root there smooth."""
    x, weights = np.polynomial.legendre.leggauss(count)
    lengths = np.diff(ends)[:, None]
    nodes = np.array(ends[:-1])[:, None] + lengths * (1 + np.sin(np.pi * x / 2)) / 2
    return nodes.ravel(), (lengths * np.pi / 4 * np.cos(np.pi * x / 2) * weights).ravel()


def flux_per_angle(angles, index, waist, axis):
    """That of a Gaussian line focus, but for a constant factor."""
    return np.exp(-((index * K0 * np.sin(angles - axis) * waist) ** 2) / 2) * np.cos(angles - axis) ** 2


def harmonic_of_a_sheet(first, last, waist, axis, chi2, thickness):
    """The reflected harmonic of 1 W in s light, 1 mm high, from a thin film on the face between two media."""

    def admittances(beta):
        return np.sqrt(first**2 - beta**2 + 0j), np.sqrt(last**2 - beta**2 + 0j)

    def field(beta):
        """The pump at the face, per unit of β."""
        tilt = np.arcsin(beta / first) - axis
        incident = np.exp(-((first * K0 * np.sin(tilt) * waist / 2) ** 2)) * np.maximum(np.cos(tilt), 0)
        return incident * 2 / sum(admittances(beta))

    angles, weights = gauss(axis - np.pi / 2, axis, np.pi / 2, count=200)
    power = 2 * np.pi / K0 * mm / (2 * VACUUM_IMPEDANCE) * weights @ flux_per_angle(angles, first, waist, axis)
    total = 0
    for mean, weight in zip(*gauss(0, min(first, last) / 2, min(first, last), first, count=120), strict=True):
        most = first - mean
        halves, steps = gauss(0, min(abs(mean - last), most), most)
        source = 2 * steps @ (field((mean + halves).clip(max=first)) * field(mean - halves)) * chi2 / 2
        leaving = 2 * K0 * thickness * source / sum(admittances(mean))
        total += 2 * weight * admittances(mean)[0].real * abs(leaving) ** 2
    return 2 * np.pi / K0 * mm / (2 * VACUUM_IMPEDANCE) * total / power**2


@pytest.mark.parametrize(
    ("first", "last", "waist", "angle", "samples"),
    [(1.5, 1.0, 3 * um, 0.73, 1024), (1.0, 1.5, 1.2 * um, 1.1, 1024)],
    ids=["critical", "grazing"],
)
def test_the_harmonic_of_a_beam_across_a_branch_point(first, last, waist, angle, samples):
    thickness, d = 1e-5 * nm, 1e-12
    stack = Stack([Layer(first), Layer(2.0, thickness, chi2=Chi2(d22=d)), Layer(last)])
    beam = Beam(um, Gaussian(waist), angle=angle, polarization="s", height=mm)
    right = harmonic_of_a_sheet(first, last, waist, angle, 2 * d, thickness)
    assert_allclose(shg(stack, beam, samples=samples, rtol=None).reflected, right, rtol=RTOL / 3)


@pytest.mark.parametrize("traced", [False, True], ids=["plain", "traced"])
def test_the_harmonic_of_a_round_beam_beside_a_plasmon_near_its_cut_off(traced):
    def reflected(case, **options):
        return TRIALS["solved"]("harmonic of a round beam", case, **options).reflected

    case = TRIALS["design"](655)
    right = reflected(case, rows=5, samples=3000, rtol=None)
    if traced:
        reflected = jax.jit(reflected)
    assert_allclose(reflected(case), right, rtol=RTOL / 10)


def test_uniform_rows_that_all_meet_the_critical_angle_at_one_place():
    case = TRIALS["design"](595)
    right = TRIALS["solved"]("round beam", case, rows=9, samples=8192).T
    coarse = TRIALS["solved"]("round beam", case, rows=64, samples=64, rtol=None)
    assert abs(coarse.T - right) > RTOL * TRIALS["FLOOR"]
    assert coarse.error > RTOL


def test_a_mirror_with_a_pole_within_a_step_of_grazing_incidence():
    case = TRIALS["design"](126)
    axis = case.free["angle"]
    angles, weights = gauss(axis - np.pi / 2, 0.5, axis, 1.4, 1.55, np.pi / 2, count=500)
    flux = weights * flux_per_angle(angles, 1.0, case.free["waist"], axis)
    transmitted = TRIALS["solved"]("plane wave", case._replace(free=case.free | {"angle": angles})).T
    right = flux @ transmitted / flux.sum()
    for samples in (1024, 4096):
        coarse = TRIALS["solved"]("line focus", case, samples=samples, rtol=None)
        assert RTOL < abs(coarse.T / right - 1) < coarse.error
    assert_allclose(TRIALS["solved"]("line focus", case).T, right, rtol=RTOL)


def test_a_long_pulse_across_a_critical_angle_mixes_with_another_as_steady_light_does():
    stack = Stack([Layer(1.5), Layer(2.0, 100 * nm, chi2=Chi2(d33=4e-12)), Layer(1.0)])

    def reflected(pulse, **counts):
        beam = Beam(um, Gaussian(10 * um), angle=0.73, polarization="p", height=mm, pulse=pulse)
        wave = PlaneWave(1.5 * um, angle=0.5, polarization="p", pulse=pulse)
        return sfg(stack, beam, wave, samples=256, rtol=None, **counts).reflected

    pulse = Pulse(1e-9, 1e6)
    gain = np.sqrt(2 * np.log(2) / np.pi) / (1e-9 * 1e6)  # the mean of a product of two Gaussian pulses
    assert_allclose(reflected(pulse, frequencies=24), gain * reflected(None), rtol=RTOL)
