"""Each crystal against a published phase matching and against ndispers, and the ways to cut one."""

import jax
import jax.numpy as jnp
import ndispers.media.crystals as peer
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from jtmm import Layer, PlaneWave, Stack, crystal, deg, material, nm, solve, um
from jtmm.materials.crystals import CRYSTALS


def waves(own, wavelength, direction):
    """The indices of the fast and the slow wave along a direction in the crystal."""
    across = np.eye(3) - np.outer(direction, direction)
    return np.linalg.eigvalsh(across @ np.diag(own(wavelength).real ** -2) @ across)[:0:-1] ** -0.5


PLANES = {
    "xz": lambda angle: (np.sin(angle), 0, np.cos(angle)),
    "yz": lambda angle: (0, np.sin(angle), np.cos(angle)),
    "xy": lambda angle: (np.cos(angle), np.sin(angle), 0),
}


@pytest.mark.parametrize(
    ("name", "wavelength", "kind", "plane", "degrees", "within"),
    [
        ("BBO", 1064, 1, "xz", 22.8, 0.15),
        ("BBO", 800, 1, "xz", 29.2, 0.15),
        ("KDP", 1064, 1, "xz", 41.2, 0.15),
        ("KDP", 1064, 2, "xz", 59.1, 0.3),
        ("LBO", 1064, 1, "xy", 11.6, 0.3),
        ("LBO", 800, 1, "xy", 31.6, 0.3),
        ("KTP", 1064, 2, "xy", 23.5, 0.3),
        ("BiBO", 1064, 1, "yz", 180 - 168.9, 0.3),
        ("BiBO", 800, 1, "yz", 180 - 151.2, 0.3),
        ("AgGaS2", 10600, 1, "xz", 69.15, 1.65),  # the published angles run from 67.5° to 70.8°
        ("ZGP", 4775, 1, "xz", 48.7, 1.0),
    ],
)
def test_the_published_angle_of_phase_matching(name, wavelength, kind, plane, degrees, within):
    def mismatch(angle):
        pump, harmonic = (waves(crystal(name), wavelength * nm / order, PLANES[plane](angle)) for order in (1, 2))
        return harmonic[0] - (pump[1] if kind == 1 else pump.mean())

    assert abs(brentq(mismatch, 0, np.pi / 2) / deg - degrees) < within


def test_lbo_matches_at_its_published_temperature():
    def mismatch(kelvin):
        warm = crystal("LBO", temperature=kelvin)
        return (warm(532 * nm)[1] - warm(1064 * nm)[2]).real

    assert 148 < brentq(mismatch, 300, 470) - 273.15 < 151


@pytest.mark.parametrize(
    ("name", "celsius", "wavelength", "period"),
    [
        ("LiNbO3", None, 1550, 18.95),
        ("LiTaO3", 40, 1064, 7.97),
        ("KTP", None, 1064, 9.0),
    ],
)
def test_the_published_period_of_poling(name, celsius, wavelength, period):
    own = crystal(name, temperature=celsius and celsius + 273.15)
    gap = (own(wavelength * nm / 2) - own(wavelength * nm))[2].real
    assert_allclose(wavelength * nm / 2 / gap, period * um, rtol=4e-3)


def indices_at(name, celsius, wavelength):
    return crystal(name, temperature=celsius + 273.15)(wavelength).real


def green_period(celsius):
    """The period of MgO:LiNbO3 for the extraordinary harmonic of 1064 nm."""
    harmonic, pump = indices_at("MgO:LiNbO3", celsius, np.array([532, 1064]) * nm)[:, 2]
    return 532 * nm / (harmonic - pump)


def test_doped_niobate_keeps_the_periods_of_gayers_formula():
    """These two are that formula's output, with no offset. They are not measurements."""
    assert_allclose([green_period(24.5), green_period(100)], [6.974 * um, 6.844 * um], rtol=1e-4)


def test_the_period_of_doped_niobate_against_zelmons_measured_indices():
    microns = peer.MgOLN_Zelmon1997().qpm_period_sfg(1.064, 1.064, np.pi / 2, 21, "e", "e", "e")
    assert_allclose(green_period(21), microns * um, rtol=4e-3)


def test_doped_niobate_warms_as_niobate_does():
    def change(name, wavelength):
        return indices_at(name, 200, wavelength) - indices_at(name, 24.5, wavelength)

    assert_allclose(change("MgO:LiNbO3", 1064 * nm), change("LiNbO3", 1064 * nm), rtol=1e-9)
    wavelengths = np.geomspace(0.5, 3.4, 20) * um
    assert_allclose(change("MgO:LiNbO3", wavelengths), change("LiNbO3", wavelengths), rtol=0, atol=8e-4)


def test_doped_niobate_matches_by_its_birefringence_at_114_celsius():
    def mismatch(celsius):
        return indices_at("MgO:LiNbO3", celsius, 532 * nm)[2] - indices_at("MgO:LiNbO3", celsius, 1064 * nm)[0]

    assert abs(brentq(mismatch, 20, 200) - 114) < 0.5


@pytest.mark.parametrize(("celsius", "atol"), [(21, 7e-4), (100, 1.1e-3), (200, 1.8e-3)])
def test_the_ordinary_index_of_doped_niobate_beyond_gayers_measurements(celsius, atol):
    """Against Zelmon's index of the doped crystal, plus the change that Edwards and Lawrence give the undoped one."""
    microns = np.linspace(1.62, 4, 9)
    covered = np.minimum(microns, 3.4)  # their formula ends there, where its change has become flat
    undoped = peer.CLN_Edwards1984()
    change = undoped.n(covered, 0, celsius, pol="o") - undoped.n(covered, 0, 21, pol="o")
    want = peer.MgOLN_Zelmon1997().n(microns, 0, 21, pol="o") + change
    assert_allclose(indices_at("MgO:LiNbO3", celsius, microns * um)[:, 0], want, rtol=0, atol=atol)


@pytest.mark.parametrize(("source", "rtol"), [(peer.LBO_KK2018_xy, 1e-3), (peer.LBO_Ghosh1995_xy, 0.3)])
def test_each_index_of_lbo_falls_with_the_temperature(source, rtol):
    """The first is a second transcription of the same formula, and the other a different fit."""
    other = source()
    rays = (np.pi / 2, "e"), (0, "e"), (0, "o")
    want = [other.n(1.064, angle, 200, pol=ray) - other.n(1.064, angle, 20, pol=ray) for angle, ray in rays]
    assert_allclose(indices_at("LBO", 200, 1064 * nm) - indices_at("LBO", 20, 1064 * nm), want, rtol=rtol)


@pytest.mark.parametrize(
    ("name", "other", "celsius", "atol"),
    [
        ("LiNbO3", peer.CLN_Edwards1984, 150, 1e-9),
        ("LiTaO3", peer.SLT, 150, 1e-9),
        ("BBO", peer.BetaBBO_Tamosauskas2018, 70, 1e-6),
        ("KDP", peer.KDP, 70, 1e-4),
        ("MgO:LiNbO3", peer.MgOLN_Zelmon1997, None, 2e-3),
        ("KTP", peer.KTP_xy, 70, 1e-6),
        ("LBO", peer.LBO_KK2018_xy, 70, 2e-4),
        ("BiBO", peer.BiBO_Miyata2009_xy, None, 1e-9),
    ],
)
def test_the_indices_against_a_second_transcription_or_source(name, other, celsius, atol):
    wavelengths, uniaxial = np.array([0.55, 0.7, 1.06]), "_xy" not in other.__name__
    rays = [(0, "o"), (0, "o"), (np.pi / 2, "e")] if uniaxial else [(np.pi / 2, "e"), (0, "e"), (0, "o")]
    want = [[other().n(x, angle, celsius or 20, pol=ray) for angle, ray in rays] for x in wavelengths]
    assert_allclose(crystal(name, temperature=celsius and celsius + 273.15)(wavelengths * um), want, rtol=0, atol=atol)


@pytest.mark.parametrize("name", CRYSTALS)
def test_every_crystal_has_a_range_sources_and_a_tensor_that_its_indices_allow(name):
    own = crystal(name)
    assert (np.real(own(np.geomspace(*own.range, 9))) > 0.5).all()
    assert "d at " in own.reference
    d = np.zeros((3, 3, 3))
    for axes, element in own.chi2.elements.items():
        d[tuple(map("xyz".index, axes))] = element.real / 1e-12
    assert abs(d).max() > 0.1
    if name == "KTP":  # its d15 is measured apart from d31
        assert_allclose([d[0, 0, 2], d[0, 2, 0], d[2, 0, 0]], [1.9, 1.9, 2.2])
        d[2, 0, 0] = d[0, 0, 2]
    assert_allclose(d, d.transpose(1, 0, 2), atol=1e-12)  # Kleinman's symmetry


def test_a_cut_is_a_turn():
    def described(layer):
        elements = [layer.chi2.elements.get(a + b + c, 0) * 1e12 for a in "xyz" for b in "xyz" for c in "xyz"]
        return np.hstack([layer.material._tensor(np.array(um)).ravel(), elements])

    upright = Layer(crystal("BiBO"))
    x_cut = upright.rotated("y", -90 * deg).rotated("z", -90 * deg)
    for cut, turned in (
        (crystal("BiBO", normal="x"), x_cut),
        (crystal("BiBO", normal=(2, 0, 0), along=(5, 1, 0)), x_cut),
        (crystal("BiBO", normal=(np.sin(0.3), 0, np.cos(0.3))), upright.rotated("y", -0.3)),
    ):
        assert_allclose(described(Layer(cut)), described(turned), atol=1e-13)
    assert "BiBO, z-cut, turned" in repr(Stack([Layer(1.0), x_cut]))


def reflectance_of_cut(normal, along=None):
    film = Layer(crystal("LiNbO3", normal=normal, along=along), 500 * nm)
    return solve(Stack([Layer(1.0), film, Layer(1.45)]), PlaneWave(1064 * nm, polarization="s")).R


SCAN = np.array([89.999, 90, 90.001]) * deg


@pytest.mark.parametrize(
    "normal",
    [
        (1, 0, 0),
        (-3, 0, 0),
        (1, 1e-9, -1e-9),
        (np.sin(SCAN), 0, np.cos(SCAN)),
        (np.sin(SCAN), np.cos(SCAN), 0),
        (-np.sin(SCAN), np.cos(SCAN), np.cos(SCAN)),
    ],
)
def test_three_numbers_along_x_need_an_along(normal):
    with pytest.raises(ValueError, match="Give along"):
        crystal("LiNbO3", normal=normal)


def test_a_scan_through_x_is_smooth_with_an_along():
    before, at, after = reflectance_of_cut((np.sin(SCAN), 0, np.cos(SCAN)), along="y")
    assert_allclose([before, after], at, rtol=1e-6)


def test_a_hidden_normal_along_x_is_nan_with_its_gradient():
    def reflectance(theta):
        return reflectance_of_cut((jnp.sin(theta), 0, jnp.cos(theta)))

    for values in jax.jit(lambda theta: jax.jvp(reflectance, (theta,), (jnp.ones(3),)))(SCAN):
        assert np.isnan(values).tolist() == [False, True, False]


def test_a_temperature_is_differentiable_and_a_hidden_bad_one_is_nan():
    def index(kelvin):
        return crystal("BBO", temperature=kelvin)(um)[0].real

    assert_allclose(jax.grad(index)(300.0), -16.6e-6)
    assert np.isnan(jax.jit(index)(25.0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: crystal("bbo"), "Did you mean 'BBO'"),
        (lambda: crystal("BBO", normal=(0, 0, 0)), "give a direction"),
        (lambda: crystal("BBO", normal=(1, 1)), "three numbers"),
        (lambda: crystal("BBO", normal=(1, 1, 0), along=(-2, -2, 0)), "parallel"),
        (lambda: crystal("LBO", temperature=149), r"149 \+ 273.15"),
        (lambda: crystal("GaAs", temperature=300), "no data for a temperature"),
        (lambda: crystal("MgO:LiNbO3")(400 * nm), "outside the range of MgO:LiNbO3"),
        (lambda: Stack([Layer(crystal("BBO")), Layer(1.0)]), "isotropic"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_quartz_follows_radhakrishnan_into_the_infrared():
    wavelength = np.linspace(0.25, 3, 100) * um
    theirs = [material(f"SiO2/Radhakrishnan-{ray}")(wavelength) for ray in "ooe"]
    assert_allclose(crystal("quartz")(wavelength).T, theirs, atol=3e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "transverse", "longitudinal"),
    [
        ("quartz", [391.5, 454.0, 695.9, 797.2, 1063.7, 1157.2], [403.0, 510.5, 698.4, 810.0, 1230.7, 1154.9]),
        ("quartz-e", [360.7, 497.9, 773.7, 1073.0], [384.8, 553.6, 789.9, 1238.7]),
    ],
)
def test_quartz_falls_in_the_infrared_as_its_lattice_vibrations_demand(name, transverse, longitudinal):
    """The modes, in 1/cm, are those of Winta, Wolf and Paarmann, Phys. Rev. B 99, 144308 (2019), at 1.5 K.

    They give the index up to a factor, which is taken at the end of Ghosh's published range.
    """
    wavelength = np.array([2.05, 3.4, 4, 5]) * um
    squared = (0.01 / wavelength[:, None]) ** 2
    lattice = np.sqrt(np.prod((np.square(longitudinal) - squared) / (np.square(transverse) - squared), axis=1))
    index = material(name)(wavelength).real
    assert (abs(index - index[0] * lattice / lattice[0])[1:] < [0.002, 0.002, 0.004]).all()


def test_quartz_is_smooth_up_to_the_end_of_its_range():
    quartz = crystal("quartz")
    assert_allclose(quartz.range, [198 * nm, 5 * um])
    assert quartz.reference.count("from 2.05 to 5 µm") == 1
    # A step, a kink or a jump of the curvature would give the third differences both signs.
    assert (np.diff(quartz(np.linspace(1.5, 5, 351) * um).real, 3, axis=0) < 0).all()
    with pytest.raises(ValueError, match="outside the range"):
        quartz(5.1 * um)
