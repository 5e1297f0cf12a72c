"""Lines of a material that are narrow beside the band of a pulse, against means of steady light."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import LIGHT_SPEED

import jtmm
from jtmm import Beam, Gaussian, Layer, PlaneWave, Pulse, SamplingError, Stack, Tabulated, mm, nm, um

DURATION = 100e-15
PULSE = Pulse(DURATION, 80e6)
CENTRE = 800 * nm
LASER = PlaneWave(CENTRE, polarization="s", pulse=PULSE)
ELECTRON_VOLT_METRES = 1239.841984 * nm


def gaussian(wavelength, width):
    return jtmm.GaussianOscillator(
        1e-3, ELECTRON_VOLT_METRES / wavelength, ELECTRON_VOLT_METRES * width / wavelength**2
    )


def lorentz(wavelength, width):
    resonance = ELECTRON_VOLT_METRES / wavelength
    return jtmm.Lorentz(1e-3 * width / wavelength, resonance, resonance * width / wavelength)


def table(wavelength, width):
    rows = np.array([700 * nm, wavelength - width, wavelength, wavelength + width, 900 * nm])
    return Tabulated(rows, [1, 1, 1 + 5e-4j, 1, 1])


def function(wavelength, width):
    return lambda other: 1 + 5e-4j * np.exp(-(((other - wavelength) / width) ** 2))


def cell(material, **options):
    return Stack([Layer(1.0), Layer(material, 0.3 * mm, **options), Layer(1.0)])


def mean_transmittance(stack):
    """That of a dilute gas, which reflects nothing: exp(−4π k d/λ) over the pulse's spectrum."""
    detuning = np.linspace(-7, 7, 400_001) / DURATION
    wavelength = 1 / (1 / CENTRE + detuning / (2 * np.pi * LIGHT_SPEED))
    k = np.asarray(stack.layers[1].material(wavelength)).imag
    weights = np.exp(-((detuning * DURATION) ** 2) / (4 * np.log(2)))
    return np.average(np.exp(-4 * np.pi * k * 0.3 * mm / wavelength), weights=weights)


@pytest.mark.parametrize("line", [gaussian, lorentz, table, function])
@pytest.mark.parametrize("wavelength", [800.1 * nm, 796.73 * nm])
def test_a_line_between_the_nodes_is_refused_by_name(line, wavelength):
    stack = cell(line(wavelength, 0.004 * nm))
    assert mean_transmittance(stack) < 1 - 1.5e-4
    with pytest.raises(SamplingError, match=rf"too sharply.*layer 1 near {int(wavelength / nm)}\."):
        jtmm.solve(stack, LASER)


def test_a_line_in_an_incoherent_layer_is_refused_too():
    assert_allclose(jtmm.solve(cell(1.0, coherent=False), LASER, frequencies=32).T, 1)
    with pytest.raises(SamplingError):
        jtmm.solve(cell(gaussian(800.1 * nm, 0.01 * nm), coherent=False), LASER, frequencies=32)


def test_a_line_too_faint_to_count_is_let_through():
    stack = cell(gaussian(822 * nm, 0.001 * nm))
    assert_allclose(jtmm.solve(stack, LASER).T, mean_transmittance(stack), rtol=1e-4)


@pytest.mark.parametrize("wavelength", np.linspace(798, 802, 9) * nm)
def test_a_line_between_the_few_frequencies_of_a_beam_is_seen(wavelength):
    film = Stack([Layer(1.0), Layer(function(wavelength, 0.25 * nm), 5 * um), Layer(1.0)])
    beam = Beam(CENTRE, Gaussian(mm), polarization="s", height=mm, pulse=PULSE)
    with pytest.raises(SamplingError, match="more frequencies"):
        jtmm.solve(film, beam, frequencies=24, samples=32)


def test_a_line_that_the_table_holds_is_right():
    stack = cell(function(801 * nm, 3 * nm))
    assert_allclose(jtmm.solve(stack, LASER, rtol=1e-3).T, mean_transmittance(stack), rtol=1e-3)


def test_a_traced_line_is_right_or_not_a_number():
    transmittance = jax.jit(lambda width: jtmm.solve(cell(gaussian(800.1 * nm, width)), LASER, frequencies=512).T)
    assert np.isnan(transmittance(0.004 * nm))
    assert_allclose(transmittance(20 * nm), mean_transmittance(cell(gaussian(800.1 * nm, 20 * nm))), rtol=1e-4)
