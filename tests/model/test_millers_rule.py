"""A crystal's d at other wavelengths than those at which it was measured."""

import warnings

import jax
import jax.numpy as jnp
import ndispers.media.crystals as peer
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtmm import Chi2, Layer, PlaneWave, Pulse, Stack, crystal, deg, dfg, material, nm, sfg, shg, spdc, um
from jtmm.materials.crystals import CRYSTALS
from jtmm.model.arrays import Batch
from jtmm.model.chi2 import Wavelengths, as_array, elements_at, from_elements
from jtmm.model.mixing import SHG, mixing_problem
from jtmm.workflows.synthesis.slots import Slots

LONG = 1500 * nm
MIDDLE = 1000 * nm
SHORT = 1 / (1 / MIDDLE + 1 / LONG)
X_CUT = crystal("LiNbO3", normal="x")


def plate(*layers):
    return Stack([Layer(1.0), *layers, Layer(1.5)])


def wave(wavelength, **options):
    return PlaneWave(wavelength, angle=0.6, polarization=(1, 0.7j), **options)


def in_pm_per_volt(chi2, generated, first, second):
    return as_array(elements_at(chi2, Wavelengths(*np.array([generated, first, second])))).real / 1e-12


def harmonic_d(name, pump):
    return in_pm_per_volt(crystal(name).chi2, pump / 2, pump, pump)


def by_hand(name, shortest, first, second):
    """The constant tensor for a sum frequency, in the frame of a crystal whose d was measured at 1064 nm."""

    def chi(wavelength):
        return abs(crystal(name)(wavelength) ** 2 - 1)

    delta = as_array(crystal(name).chi2.elements) / np.einsum("i,j,k", chi(532 * nm), chi(1064 * nm), chi(1064 * nm))
    return delta * np.einsum("i,j,k", chi(shortest), chi(first), chi(second))


def constant(d):
    """A `Chi2` of the elements that are not zero."""
    elements = Chi2.from_tensor(d).elements
    return from_elements({axes: element for axes, element in elements.items() if element != 0})


def source_tensors(stack, wavelength=LONG):
    """The inner layers' tensors as the solver of the second harmonic gets them, in pm/V."""
    return as_array(mixing_problem(SHG, stack, [wave(wavelength)], Batch()).mixing.inner) / 1e-12


def test_gallium_arsenide_at_1533_nm():
    """Its measured d14 is 119 pm/V there."""
    assert_allclose(harmonic_d("GaAs", 1533 * nm)[0, 1, 2], 119, atol=1)


@pytest.mark.parametrize("name", [name for name, data in CRYSTALS.items() if not data.d_beyond_pages])
def test_d_is_the_measured_one_at_the_wavelength_of_its_reference(name):
    nanometres = float(crystal(name).reference.split("d at ")[1].split(" nm")[0])
    assert_allclose(harmonic_d(name, nanometres * nm), as_array(crystal(name).chi2.elements).real / 1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "other", "element", "place", "first", "second"),
    [
        ("LiNbO3", peer.CLN_Zelmon1997, "d33", (2, 2, 2), 1.0, 3.0),
        ("LiNbO3", peer.CLN_Zelmon1997, "d31", (2, 0, 0), 1.0, 3.0),
        ("BBO", peer.BetaBBO_Tamosauskas2018, "d22", (1, 1, 1), 0.5, 0.5),
        ("KTP", peer.KTP_xy, "d32", (2, 1, 1), 1.5, 1.5),
        ("BiBO", peer.BiBO_Miyata2009_xy, "d12", (0, 1, 1), 0.8, 0.8),
        ("ZGP", peer.ZGP_Zelmon2001, "d36", (2, 0, 1), 4.2, 4.2),
        ("AgGaS2", peer.AGS_Kato1996, "d36", (2, 0, 1), 10.6, 10.6),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # the peer continues two formulas, as jtmm does
def test_against_ndispers(name, other, element, place, first, second):
    d = in_pm_per_volt(crystal(name).chi2, um / (1 / first + 1 / second), first * um, second * um)
    assert_allclose(abs(d[place]), abs(other().d_sfg(element, first, second, 20)), rtol=1e-5)


def test_the_continued_formula_of_zgp_gives_boyds_measured_index():
    def chi(ray, wavelength):
        return material(f"ZnGeP2/Boyd-20C-{ray}")(wavelength).real ** 2 - 1

    want = 69 * chi("e", 3 * um) / chi("e", 5.3 * um) * (chi("o", 6 * um) / chi("o", 10.6 * um)) ** 2
    assert_allclose(harmonic_d("ZGP", 6 * um)[2, 0, 1], want, rtol=5e-3)


@pytest.mark.parametrize(
    ("solver", "d"),
    [
        pytest.param(lambda stack: shg(stack, wave(LONG)), by_hand("KTP", LONG / 2, LONG, LONG), id="shg"),
        pytest.param(lambda stack: sfg(stack, wave(LONG), wave(MIDDLE)), by_hand("KTP", SHORT, LONG, MIDDLE), id="sfg"),
        pytest.param(
            lambda stack: dfg(stack, wave(SHORT), wave(LONG)),
            by_hand("KTP", SHORT, MIDDLE, LONG).transpose(1, 0, 2),
            id="dfg",
        ),
        pytest.param(
            lambda stack: spdc(stack, wave(SHORT), LONG, angle=0.3), by_hand("KTP", SHORT, LONG, MIDDLE), id="spdc"
        ),
    ],
)
def test_each_process_takes_the_d_of_its_wavelengths(solver, d):
    got = solver(plate(Layer(crystal("KTP"), 2 * um))).transmitted
    want = solver(plate(Layer(crystal("KTP"), 2 * um, chi2=constant(d)))).transmitted
    assert want > 0
    assert_allclose(got, want, rtol=1e-10)


def test_quartz_as_the_reference_of_an_infrared_sum_frequency():
    def chi(wavelength):
        """By Radhakrishnan's formula, which the peer evaluates beyond its range."""
        with warnings.catch_warnings(action="ignore"):
            return peer.Quartz().n(wavelength, 0, 20, pol="o") ** 2 - 1

    def reflected(**options):
        face = Stack([Layer(1.0), Layer(crystal("quartz"), **options)])
        return sfg(face, wave(0.8 * um), wave(3.4 * um)).reflected

    d11 = 0.30e-12 * chi(1 / (1 / 0.8 + 1 / 3.4)) * chi(0.8) * chi(3.4) / (chi(0.532) * chi(1.064) ** 2)
    want = reflected(chi2=Chi2.from_point_group("32", d11=d11))
    assert want > 0
    assert_allclose(reflected(), want, rtol=1e-3)


def test_a_pulse_takes_the_d_of_its_centre():
    pulsed = wave(LONG, pulse=Pulse(100e-15, 8e7))
    stack = plate(Layer(X_CUT, um))
    got = as_array(mixing_problem(SHG, stack, [pulsed], Batch()).mixing.inner) / 1e-12
    assert_allclose(got, source_tensors(stack), atol=1e-12)


@pytest.mark.parametrize(
    "arrange",
    [
        lambda layer: plate(layer.rotated("x", 0.4).rotated("z", np.array([0.2, 1.1]))),
        lambda layer: plate(layer).rotated(0.7),
        lambda layer: plate(layer).reversed(),
        lambda layer: plate(layer.rotated("y", 0.3)).reversed(),
        lambda layer: plate(Layer(layer.material, um, chi2=layer.chi2)),
        lambda layer: plate(layer, Layer(layer.material, um, chi2=layer.chi2.rotated("x", 180 * deg)), layer),
        lambda layer: plate(Layer(1.8, um, chi2=layer.chi2.rotated("y", 0.5))),
        lambda layer: plate(Layer(1.8, um, chi2=jax.tree.map(lambda leaf: -0.5 * leaf, layer.chi2.rotated("y", 0.5)))),
    ],
)
def test_the_rule_turns_with_the_tensor(arrange):
    scaled = Layer(crystal("KTP"), um, chi2=constant(by_hand("KTP", LONG / 2, LONG, LONG)))
    assert_allclose(source_tensors(arrange(Layer(crystal("KTP"), um))), source_tensors(arrange(scaled)), atol=1e-12)


def test_an_oblique_cut_is_scaled_in_the_crystals_frame():
    cut = Layer(crystal("KTP", normal=(np.sin(0.3), 0, np.cos(0.3))), um)
    scaled = Layer(1.8, um, chi2=constant(by_hand("KTP", LONG / 2, LONG, LONG))).rotated("y", -0.3)
    assert_allclose(source_tensors(plate(cut)), source_tensors(plate(scaled)), atol=1e-12)


def test_each_layer_keeps_its_tensor_and_a_users_stays_constant():
    users = Layer(X_CUT, um, chi2=Chi2(d22=25e-12))
    layers = [Layer(X_CUT, um), users, Layer(crystal("KTP"), um), Layer(X_CUT, um), users]
    together = source_tensors(plate(Layer(1.4, um), *layers))
    assert_allclose(together, [source_tensors(plate(layer))[0] for layer in layers], atol=1e-12)
    assert_allclose(together[1, 1, 1, 1], 25)


def test_the_rule_is_traced_batched_and_differentiated():
    def d22(wavelength, kelvin, turn):
        cut = crystal("LiNbO3", normal="x", temperature=kelvin)
        return source_tensors(plate(Layer(cut, um).rotated("z", turn)), wavelength)[..., 0, 1, 1, 1].real

    point = np.array([LONG, 350.0, 0.3])
    steps = np.diag([0.01 * nm, 0.1, 1e-5])
    differences = [(d22(*(point + step)) - d22(*(point - step))) / (2 * step.sum()) for step in steps]
    assert_allclose(jax.jit(jax.grad(d22, (0, 1, 2)))(*point), differences, rtol=1e-5)
    wavelengths = np.array([MIDDLE, LONG])
    one_by_one = [d22(wavelength, 350.0, 0.3) for wavelength in wavelengths]
    assert_allclose(d22(wavelengths, 350.0, 0.3), one_by_one)
    assert_allclose(jax.jit(jax.vmap(d22, (0, None, None)))(wavelengths, 350.0, 0.3), one_by_one)


def test_a_stack_keeps_the_rule_as_an_argument_of_jit():
    stack = plate(Layer(X_CUT, um))
    assert_allclose(jax.jit(source_tensors)(stack), source_tensors(stack), atol=1e-12)


def test_the_slots_of_a_synthesis_keep_the_rule():
    kinds = [Layer(1.45, um), Layer(X_CUT, um), Layer(crystal("GaP"), um), Layer(2.0, um, chi2=Chi2(d33=1e-12))]
    slots = Slots(plate(), kinds, most_layers=1)
    numbers = np.arange(slots.size) % len(kinds)

    def tensors(numbers):
        return source_tensors(slots.padded(jnp.full(slots.size, um), numbers).rotated(0.4))

    want = source_tensors(plate(*(kinds[number] for number in numbers)).rotated(0.4))
    got = np.asarray(jax.jit(tensors)(numbers))
    assert_allclose(got[numbers != 0], want, atol=1e-11)
    assert not got[numbers == 0].any()


def test_a_crystals_tensor_is_refused_beyond_its_indices():
    stack = plate(Layer(3.3, um, chi2=crystal("GaAs").chi2))
    with pytest.raises(ValueError, match=r"layer 1.*Miller.*outside the range.*Chi2 of your own"):
        shg(stack, wave(10 * um))
    assert np.isnan(jax.jit(lambda wavelength: source_tensors(stack, wavelength)[0, 0, 1, 2])(10 * um))
