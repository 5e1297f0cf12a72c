import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import Bruggeman, MaxwellGarnett, um

HOST, METAL = 1.5, 0.2 + 3.5j
FRACTIONS = np.linspace(0, 1, 21)[:, None]


@pytest.mark.parametrize("kind", [Bruggeman, MaxwellGarnett])
def test_needles_and_plates_give_wieners_bounds(kind):
    needles, plates = (kind(HOST, METAL, FRACTIONS, depolarization=L)(um) ** 2 for L in (0, 1))
    assert_allclose(needles, (1 - FRACTIONS) * HOST**2 + FRACTIONS * METAL**2, rtol=1e-12)
    assert_allclose(1 / plates, (1 - FRACTIONS) / HOST**2 + FRACTIONS / METAL**2, rtol=1e-12)


def test_the_polarisations_of_bruggemans_grains_cancel_and_the_mixture_absorbs():
    L = np.linspace(0, 1, 11)
    eps = Bruggeman(HOST, METAL, FRACTIONS, depolarization=L)(um) ** 2
    of_host, of_metal = ((n**2 - eps) / (eps + L * (n**2 - eps)) for n in (HOST, METAL))
    assert_allclose((1 - FRACTIONS) * of_host + FRACTIONS * of_metal, 0, atol=1e-11)
    assert (eps[1:].imag > 0).all()


def test_dilute_grains_resonate_where_their_shape_says():
    eps = MaxwellGarnett(HOST, METAL, 1e-7, depolarization=0.15)(um) ** 2
    polarizability = (METAL**2 - HOST**2) / (HOST**2 + 0.15 * (METAL**2 - HOST**2))
    assert_allclose(eps / HOST**2 - 1, 1e-7 * polarizability, rtol=1e-5)


def test_a_depolarization_beyond_1_is_refused():
    with pytest.raises(ValueError, match="depolarization is 3; give one from 0 to 1"):
        Bruggeman(1, 2, 0.5, depolarization=3)
