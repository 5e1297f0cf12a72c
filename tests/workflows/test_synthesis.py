"""`synthesize` against closed forms, finite differences, the peer `tmm` and a published problem."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tmm
from numpy.testing import assert_allclose

import jtmm
from jtmm import Birefringent, Chi2, Layer, PlaneWave, Stack, deg, mm, nm, plot, um
from jtmm.workflows.synthesis.growth import rearranged
from jtmm.workflows.synthesis.needles import Site, with_needles
from jtmm.workflows.synthesis.refining import Refiner
from jtmm.workflows.synthesis.slots import Film, Slots

GLASS = Stack([Layer(1.0), Layer(1.52)])
BAND = np.linspace(450, 700, 9) * nm
FILM = Layer(2.2, 150 * nm, name="film", chi2=Chi2(d22=20e-12))
TURNED = Layer(Birefringent(1.9, 2.3, 1.9)).rotated("z", 30 * deg)


def reflectance(stack, wavelengths=BAND):
    return jtmm.solve(stack, PlaneWave(wavelengths, polarization="s")).R.mean()


def harmonic(stack):
    return jtmm.shg(stack, PlaneWave(1000 * nm, polarization="s", intensity=1e12)).transmitted


def coating(function=reflectance, stack=GLASS, materials=(1.38, 2.3), **options):
    return jtmm.synthesize(function, stack, materials, **{"thinnest": 10 * nm, "most_layers": 4} | options)


def inner(stack):
    return [(complex(layer.material).real, float(layer.thickness)) for layer in stack.layers[1:-1]]


def by_tmm(stack, wavelengths=BAND):
    indices = [complex(layer.material) for layer in stack.layers]
    depths = [np.inf, *(thickness for _, thickness in inner(stack)), np.inf]
    return np.array([tmm.coh_tmm("s", indices, depths, 0, each)["R"] for each in wavelengths])


def test_bare_glass_grows_the_quarter_wave_that_reflects_nothing():
    best = coating(lambda stack: reflectance(stack, 600 * nm), materials=[2.3, 1.52**0.5], most_layers=1)
    ((index, thickness),) = inner(best.stack)
    assert index == 1.52**0.5
    assert (index * thickness / (150 * nm)) % 2 == pytest.approx(1, abs=1e-3)
    assert best.value < 1e-8


def test_the_best_mirror_of_five_layers_is_the_quarter_wave_stack():
    best = coating(lambda stack: -reflectance(stack, 600 * nm), most_layers=5)
    admittance = 2.3**6 / 1.38**4 / 1.52
    assert -best.value == pytest.approx(((admittance - 1) / (admittance + 1)) ** 2, rel=1e-6)


def test_a_design_keeps_every_rule_and_repeats_from_its_seed():
    best, again = coating(seed=3), coating(seed=3)
    layers = inner(best.stack)
    assert layers == inner(again.stack)
    assert best.value == pytest.approx(by_tmm(best.stack).mean(), rel=1e-9)
    assert best.value < by_tmm(Stack([Layer(1.0), Layer(1.38, 100 * nm), Layer(1.52)])).mean() / 4
    assert len(layers) == best.layer_counts[-1] <= 4
    assert min(thickness for _, thickness in layers) >= 10 * nm
    assert all(one != other for (one, _), (other, _) in itertools.pairwise(layers))
    assert np.all(np.diff(best.history) < 0)
    assert best.history[[0, -1]] == pytest.approx([(0.52 / 2.52) ** 2, best.value])
    assert "converged" in repr(best)
    assert_allclose(plot.history(best).lines[0].get_xydata().T, [best.layer_counts, best.history])


def test_the_function_is_traced_once_however_the_layers_change():
    traced = []

    def function(stack):
        traced.append(any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(stack)))
        return reflectance(stack)

    assert len(set(coating(function).layer_counts)) > 1
    assert sum(traced) == 1


def test_a_constraint_is_met_and_binds_from_every_seed():
    def room(stack):
        return 80 * nm - sum(layer.thickness for layer in stack.layers[1:-1])

    unconstrained = coating().value
    for seed in range(4):
        best = coating(constraints=[room], seed=seed)
        assert 0 <= room(best.stack) < 0.1 * nm
        assert unconstrained < best.value < reflectance(GLASS) / 2


@pytest.mark.parametrize(
    ("function", "materials"),
    [
        (reflectance, [1.38, 2.3 + 0.1j]),
        (reflectance, [jtmm.material("MgF2"), TURNED]),
        (harmonic, [1.45, Layer(2.1, chi2=Chi2(d22=-9e-12))]),
    ],
    ids=["lossy", "turned", "nonlinear"],
)
def test_a_needles_slope_is_that_of_a_real_thin_layer(function, materials):
    slots = Slots(Stack([Layer(1.0), Layer(materials[0], 200 * nm), FILM, Layer(1.52)]), materials, 5)
    refiner, sites = Refiner(function, [], slots, 10 * nm), [Site(0, 0.0), Site(0, 0.3), Site(2, 0.0)]
    design = refiner.measure(slots.start)
    recipe, numbers = with_needles(slots.start, [(site, Film(1, 0.0)) for site in sites])
    step = 1e-3 * nm
    values = [
        [function(slots.stack(with_needles(slots.start, [(site, Film(1, n * step))])[0])) for n in range(3)]
        for site in sites
    ]
    expected = np.array(values) @ [-1.5, 2, -0.5] / step
    slopes = refiner.slopes(recipe, design)[numbers]
    assert_allclose(slopes / abs(slopes).max(), expected / abs(expected).max(), atol=1e-6)


def test_a_nonlinear_film_stays_whole_and_gets_a_cavity_from_every_seed():
    def loss(stack):
        return -harmonic(stack)

    def room(stack):
        return 150 * nm - sum(layer.thickness for layer in stack.layers if layer.name == "film")

    start = Stack([Layer(1.0), FILM, Layer(1.52)])
    for seed in range(6):
        best = coating(loss, start, most_layers=5, constraints=[room], seed=seed)
        (film,) = (layer for layer in best.stack.layers if layer.chi2 is not None)
        assert film.name == "film"
        assert film.thickness <= 150 * nm
        assert -best.value > 10 * harmonic(start)
    assert -best.value == pytest.approx(float(harmonic(best.stack)), rel=1e-9)


def after_rearranging(function, start):
    refiner = Refiner(function, [], Slots(start, [1.38, 2.3], 5), 10 * nm)
    design = refiner.measure(refiner.slots.start)
    refiner.survey(design)
    design = refiner.refined(design.recipe, design)
    return refiner.slots.stack(rearranged(refiner, design).recipe)


def test_a_mirror_for_a_band_loses_its_needless_half_waves():
    layers = [Layer(index, quarters * 150 * nm / index) for index, quarters in [(2.3, 3), (1.38, 1), (2.3, 3)]]
    start = Stack([Layer(1.0), *layers, Layer(1.52)])
    mirror = after_rearranging(lambda stack: -reflectance(stack, np.linspace(580, 620, 9) * nm), start)
    assert_allclose([index * thickness for index, thickness in inner(mirror)], 150 * nm, rtol=0.01)


def test_a_mirror_on_the_wrong_side_of_an_absorber_is_moved_behind_it():
    def loss(stack):
        return -jtmm.solve(stack, PlaneWave(600 * nm, polarization="s")).A.sum()

    high = Layer(2.3, 150 * nm / 2.3)
    low = Layer(1.38, 150 * nm / 1.38)
    absorber = Layer.sheet(conductivity=1e-5)
    stack = after_rearranging(loss, Stack([Layer(1.0), low, high, absorber, low, high, Layer(1.52)]))
    assert stack.layers[1].is_sheet
    admittance = 1.52 * (1.38 / 2.3) ** 4
    assert -loss(stack) == pytest.approx(1e-5 * 376.73 * (2 / (1 + admittance)) ** 2, rel=0.02)


def test_both_faces_of_a_thick_plate_are_coated():
    plate = Stack([Layer(1.0), Layer(1.52, 1 * mm, coherent=False), Layer(1.0)])
    best = coating(lambda stack: reflectance(stack, 600 * nm), plate, [1.38], most_layers=3)
    face = ((1.52 - 1.38**2) / (1.52 + 1.38**2)) ** 2
    assert [layer.coherent for layer in best.stack.layers[1:-1]] == [True, False, True]
    assert best.value == pytest.approx(2 * face / (1 + face), rel=1e-5)


def test_ctrl_c_returns_the_best_design_so_far(monkeypatch):
    calls, refined = itertools.count(), Refiner.refined

    def interrupted(*arguments):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return refined(*arguments)

    monkeypatch.setattr(Refiner, "refined", interrupted)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        best = coating()
    assert best.status == "interrupted"
    assert best.value == pytest.approx(by_tmm(best.stack).mean(), rel=1e-9)
    assert best.value < reflectance(GLASS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"function": lambda stack: reflectance(stack) * jnp.ones(2)}, ValueError, "must return one number"),
        ({"function": lambda stack: reflectance(stack) * jnp.nan}, ValueError, "NaN or infinite for the starting"),
        ({"function": lambda stack: reflectance(stack) + stack.layers[1].thickness / um}, ValueError, "numbers of the"),
        ({"materials": []}, ValueError, "materials is empty"),
        ({"materials": 1.38}, TypeError, "put it in brackets"),
        ({"materials": [Layer(1.5, 1 * mm, coherent=False)]}, ValueError, "flat, coherent film"),
        ({"thinnest": 0}, ValueError, "one positive thickness"),
        ({"most_layers": 501}, ValueError, "limit of 500"),
        ({"most_layers": 2.5}, TypeError, "whole number"),
        ({"stack": [Layer(1.0), Layer(1.5)]}, TypeError, "give a Stack"),
        ({"constraints": [lambda stack: -1 - reflectance(stack)]}, ValueError, r"constraints\[0\] is .* Relax it"),
    ],
)
def test_what_cannot_be_searched_is_refused_with_the_remedy(options, error, message):
    with pytest.raises(error, match=message):
        coating(**options)


@pytest.mark.parametrize(
    ("names", "kept"), [(["host", None, None], ["host"]), (["high", None, "high"], []), ([None, "low", None], [])]
)
def test_a_layer_of_one_of_the_materials_is_kept_if_it_has_a_name_of_its_own(names, kept):
    inner = [Layer(n, 100 * nm, name=name) for n, name in zip([2.3, 1.38, 2.3], names, strict=True)]
    slots = Slots(Stack([Layer(1.0), *inner, Layer(1.5)]), [2.3, Layer(1.38, name="low")], most_layers=5)
    assert [layer.name for layer in slots.kinds[slots.loose :]] == kept


def test_the_index_is_drawn_against_depth():
    stack = Stack([Layer(1.0), Layer(Birefringent(2.2, 2.2, 2.3), 90 * nm), FILM, Layer(1.5)])
    highest, lowest = plot.index_profile(stack, 600 * nm).lines
    assert_allclose(highest.get_xdata()[1:-1], [0, 0, 90, 90, 240, 240])
    assert_allclose([highest.get_ydata()[::2], lowest.get_ydata()[::2]], [[1, 2.3, 2.2, 1.5], [1, 2.2, 2.2, 1.5]])


@pytest.mark.parametrize("seed", range(3))
def test_the_germanium_coating_beats_the_published_design(seed):
    band = np.linspace(7.7, 12.3, 47) * um
    best = jtmm.synthesize(
        lambda stack: jnp.sqrt(jnp.mean(jtmm.solve(stack, PlaneWave(band, polarization="s")).R ** 2)),
        Stack([Layer(1.0), Layer(4.0)]),
        [2.2, 4.2],
        thinnest=20 * nm,
        most_layers=24,
        constraints=[lambda stack: 27.1 * um - sum(each.material.real * each.thickness for each in stack.layers[1:-1])],
        seed=seed,
    )
    assert np.sqrt(np.mean(by_tmm(best.stack, band) ** 2)) < 0.0071
    assert sum(index * thickness for index, thickness in inner(best.stack)) <= 27.1 * um * (1 + 1e-12)
