import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import Chi2, Layer, PlaneWave, Stack, nm, shg
from jtmm.model import arrays, permittivity

WAVELENGTHS = np.linspace(1050, 1080, 7) * nm


def crystal(wavelength):
    return 2.15 + 0.08 * (1064 * nm / wavelength - 1)


def poled(periods, cover=1.5):
    domains = [Layer(crystal, 3325 * nm, chi2=Chi2(d22=sign * 1e-12)) for sign in (1, -1)]
    return Stack([Layer(crystal), *domains * periods, Layer(cover, 90 * nm), Layer(crystal)])


def test_a_long_stack_keeps_one_row_of_permittivities_for_each_material():
    eps = permittivity.permittivities(poled(5000), np.linspace(1063, 1065, 2001) * nm, arrays.Batch(), "pump")
    assert eps.table.shape == (2001, 4, 1)
    assert_allclose(eps.of([7777, 10_001])[1000, :, 0], [2.15**2, 1.5**2])


def test_shared_rows_change_no_result_and_no_message(monkeypatch):
    pump = PlaneWave(WAVELENGTHS, polarization="s")
    want = shg(poled(3), pump).transmitted
    monkeypatch.setattr(permittivity, "_LARGE_TABLE", 0)
    assert_allclose(shg(poled(3), pump).transmitted, want, rtol=1e-12)
    with pytest.raises(ValueError, match="layer 7 has the index -1"):
        shg(poled(3, -1.0), pump)
