import json
import os
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jtmm import (
    Anisotropic,
    Birefringent,
    Bruggeman,
    Cauchy,
    Chi2,
    CodyLorentz,
    Drude,
    GaussianOscillator,
    Graded,
    Graphene,
    Layer,
    Lorentz,
    MaxwellGarnett,
    Monolayer,
    PlaneWave,
    Sellmeier,
    Stack,
    Tabulated,
    TaucLorentz,
    crystal,
    deg,
    load,
    material,
    nm,
    save,
    shg,
)
from jtmm.model.chi2 import Wavelengths, as_array, elements_at

SAMPLE = Path(__file__).parent / "stack_1.json"


def everything():
    """A stack with every kind of layer and material."""
    table = Tabulated(np.array([400, 500, 700]) * nm, [1.6 + 0.1j, 1.55, 1.5])
    return Stack(
        [
            Layer(1.0, name='air "µ" $x$ \\ \n \udc80'),
            Layer.sheet(Chi2(d33=1e-20), material("Ag"), radiates_in=1.0),
            Layer(material("Au/Johnson"), 1e-7 / 3, chi3=2e-19 + 1e-20j),
            Layer(Birefringent(material("quartz"), table, 1.5 + 1e-3j), np.array([[1], [2]]) * nm),
            Layer(Bruggeman(Cauchy(1.4, 0.004), Sellmeier([1.0, 0.2], [0.01, 100]), 0.3), 1e-3, coherent=False),
            Layer(MaxwellGarnett(TaucLorentz(120, 3.4, 2.5, 1.2), Drude(9, 0.07, Lorentz(1.1, 2.7, 0.4)), 0.1), 0.0),
            Layer(table, chi2=Chi2.from_point_group("infm", yyz=1e-12, zzz=[0, 2e-13j])),
        ]
    )


def assert_same(got, want):
    assert jax.tree.structure(got) == jax.tree.structure(want)
    assert eqx.tree_equal(got, want)


def test_a_stack_comes_back_whole(tmp_path):
    save(everything(), tmp_path / "design.json")
    assert_same(load(tmp_path / "design.json"), everything())
    assert os.listdir(tmp_path) == ["design.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_format_1_opens(encoding, tmp_path):
    (tmp_path / "copy").write_text(SAMPLE.read_text("utf-8"), encoding, newline="\r\n")
    assert_same(load(tmp_path / "copy"), everything())


@pytest.mark.parametrize(
    "layer",
    [
        Layer(1.5, roughness=np.array([1, 2]) * nm),
        Layer(CodyLorentz(80, 3.7, 2.4, 1.6, 1.2)),
        Layer(Lorentz(1, 2, 0.1, CodyLorentz(80, 3.7, 2.4, 1.6, 1.2, (1.85, 0.05), GaussianOscillator(1, 5, 2)))),
    ],
)
def test_a_film_model_comes_back_whole(layer, tmp_path):
    save(stack := Stack([Layer(1.0), layer]), tmp_path / "film.json")
    assert_same(load(tmp_path / "film.json"), stack)


def real_interfaces():
    """A stack with all that format 4 adds."""
    hall = (Graphene(0.3, 0.01), 2e-4j), (-2e-4j, 1e-3)
    return Stack(
        [
            Layer(1.0),
            Layer.sheet(conductivity=Graphene(np.array([0.2, 0.4]), 0.01, 77), chi3=1e-26),
            Layer.sheet(Chi2(d22=1e-20), conductivity=Monolayer(Lorentz(2, 1.9, 0.05, 4), 0.65 * nm)),
            Layer.sheet(conductivity=hall).rotated("z", 0.5),
            Layer.sheet(conductivity=((1e-3, 0), (0, 2e-3))),
            Layer.sheet(conductivity=1e-4 + 1e-3j),
            Layer(Graded([1.5, Cauchy(2, 0.01), material("Au/Johnson")], steps=64), 100 * nm),
            Layer(Graded([1.5, Birefringent(1.5, 1.6, 1.7)]), 100 * nm, roughness=nm).rotated("x", 0.25),
            Layer(MaxwellGarnett(1.5, 3j, 0.1, depolarization=0.2)),
        ]
    )


def test_real_interfaces_come_back_whole_and_their_file_of_format_4_opens(tmp_path):
    save(real_interfaces(), tmp_path / "design.json")
    assert_same(load(tmp_path / "design.json"), real_interfaces())
    assert eqx.tree_equal(load(SAMPLE.with_name("stack_4.json")), real_interfaces(), rtol=1e-14)


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (Layer(Graded(lambda depth: 1.5 + depth), nm), "layer 1: its Graded profile is a function.*list"),
        (Layer.sheet(conductivity=lambda wavelength: 1e-4), "layer 1: it holds the function.*Monolayer"),
    ],
)
def test_a_profile_or_a_conductivity_that_is_a_function_is_refused(layer, words, tmp_path):
    with pytest.raises(TypeError, match=words):
        save(Stack([Layer(1.0), layer, Layer(1.0)]), tmp_path / "design.json")


def glass(wavelength):
    return 1.5


@pytest.mark.parametrize("holder", [glass, Birefringent(1.5, glass, 1.5)])
def test_a_function_is_refused_by_name(holder, tmp_path):
    with pytest.raises(TypeError, match=r"layer 1 \('top'\).*function glass"):
        save(Stack([Layer(1.0), Layer(holder, name="top")]), tmp_path / "design.json")
    assert os.listdir(tmp_path) == []


def test_a_failed_write_leaves_the_older_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "design.json"
    path.write_text("older")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*design\.json"):
        save(everything(), path)
    assert (os.listdir(tmp_path), path.read_text()) == (["design.json"], "older")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n]}", "", "cut off"),
        ('"version": 1', '"version": 5', "newer jtmm"),
        ("jtmm stack", "other", "no saved stack"),
        ('"thickness": 3', '"thicknes": 3', "layer 2: the field 'thicknes' is unknown"),
        ('"thickness": 3', '"thickness": -3', "layer 2 has the thickness -3"),
        ('"thickness": 3', '"thickness": 1, "thickness": 3', "twice"),
        ('"radiates_in": 1.0', '"radiates_in": NaN', "layer 1: radiates_in: found nan"),
        ('"radiates_in": 1.0', '"radiates_in": true', "found True"),
        ('"Tabulated"', '"os.system"', "layer 3: material: y: the kind 'os.system' is unknown"),
        ("Au/Johnson", "Au/Jonson", "layer 2.*Johnson"),
        ('"zzz"', '"d33"', "'d33' is unknown"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(old, new, words, tmp_path):
    (tmp_path / "design.json").write_text(SAMPLE.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=rf"(?s)design\.json.*{words}"):
        load(tmp_path / "design.json")


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "catalogue", "Tabulated"]),
    lambda items: (
        st.lists(items, max_size=3) | st.dictionaries(st.sampled_from(["kind", "real", "imag", "name"]), items)
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(JSON, st.randoms(use_true_random=False))
def test_any_value_in_any_place_loads_or_raises_a_value_error(tmp_path_factory, value, random):
    document = parent = json.loads(SAMPLE.read_bytes())
    key = "layers"
    while isinstance(parent[key], dict | list) and random.random() < 0.8:
        parent = parent[key]
        key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    parent[key] = value
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(document))
    try:
        outcome = load(path)
    except ValueError as error:
        outcome = str(error)
    assert isinstance(outcome, Stack) or "changed.json" in outcome


def crystals():
    gyrotropic = Anisotropic([[2, 0.1j, 0], [-0.1j, 2, 0], [0, 0, 2.5]])
    warm = crystal("LBO", normal="x", along="z", temperature=400.0)
    oblique = crystal("KTP", normal=(np.array([0.0, 3]), 0, np.array([1.0, 4])))
    turned = Layer(Birefringent(1.5, 1.6, Cauchy(1.7, 0.01)), 1e-7).rotated("x", 0.3)
    return Stack([Layer(1.0), Layer(warm, 1e-6), Layer(oblique, 1e-6), turned, Layer(gyrotropic).rotated("y", 1.0)])


def test_crystals_come_back_whole_from_every_version(tmp_path):
    save(crystals(), tmp_path / "now.json")
    for path in (tmp_path / "now.json", SAMPLE.with_name("stack_2.json"), SAMPLE.with_name("stack_3.json")):
        loaded = load(path)
        assert jax.tree.structure(loaded) == jax.tree.structure(crystals())
        for got, want in zip(jax.tree.leaves(loaded), jax.tree.leaves(crystals()), strict=True):
            assert np.abs(got - want).max() <= 1e-15 * np.abs(want).max()


@pytest.mark.parametrize("stack", [Stack([Layer(1.0), Layer(1.5)]), everything(), crystals()])
def test_every_stack_is_saved_as_one_version(stack, tmp_path):
    save(stack, tmp_path / "design.json")
    assert json.loads((tmp_path / "design.json").read_bytes())["version"] == 4


def as_version_2(stack, path):
    """Write a stack as version 2 did, when a tensor was its elements alone."""
    save(stack, path)
    document = json.loads(path.read_bytes())
    for layer in document["layers"]:
        layer.get("chi2", {}).pop("miller", None)
    path.write_text(json.dumps(document | {"version": 2}))


def plate(layer):
    return Stack([Layer(1.0), layer, Layer(1.0)])


def tensor_at_1500(stack):
    wavelengths = Wavelengths(*np.array([750, 1500, 1500]) * nm)
    return as_array(elements_at(stack.layers[1].chi2, wavelengths)) / 1e-12


X_CUT = crystal("LiNbO3", normal="x")
CRYSTAL_PLATES = {
    "as cut": plate(Layer(X_CUT, 1e-6)),
    "reversed": plate(Layer(X_CUT, 1e-6)).reversed(),
    "turned": plate(Layer(X_CUT, 1e-6).rotated("x", 0.3)).reversed().rotated(np.array([0.4, 0.5])),
    "poled": plate(Layer(X_CUT, 1e-6, chi2=X_CUT.chi2.rotated("x", 180 * deg))),
    "cubic and turned": plate(Layer(crystal("GaAs"), 1e-6).rotated("y", 0.7)),
    "biaxial and warm": plate(Layer(crystal("LBO", normal=(1, 2, 3), temperature=400.0), 1e-6)),
}


@pytest.mark.parametrize("write", [save, as_version_2])
@pytest.mark.parametrize("name", CRYSTAL_PLATES)
def test_a_stored_crystal_follows_millers_rule(name, write, tmp_path):
    write(CRYSTAL_PLATES[name], tmp_path / "plate.json")
    loaded = load(tmp_path / "plate.json")
    assert_allclose(tensor_at_1500(loaded), tensor_at_1500(CRYSTAL_PLATES[name]), rtol=0, atol=1e-11)


@pytest.mark.parametrize("write", [save, as_version_2])
@pytest.mark.parametrize("chi2", [Chi2(d22=25.2e-12), Chi2.from_tensor(0.999 * as_array(X_CUT.chi2.elements))])
def test_a_users_tensor_in_a_stored_crystal_stays_constant(chi2, write, tmp_path):
    write(plate(Layer(X_CUT, 1e-6, chi2=chi2)), tmp_path / "plate.json")
    assert_allclose(tensor_at_1500(load(tmp_path / "plate.json")), as_array(chi2.elements) / 1e-12)


def test_a_crystals_tensor_keeps_its_rule_in_a_layer_of_another_material(tmp_path):
    stack = plate(Layer(2.2, 1e-6, chi2=X_CUT.chi2))
    save(stack, tmp_path / "plate.json")
    pump = PlaneWave(1500 * nm, polarization="s")
    assert_allclose(shg(load(tmp_path / "plate.json"), pump).transmitted, shg(stack, pump).transmitted, rtol=1e-12)


def test_a_rule_that_names_no_crystal_is_refused(tmp_path):
    document = json.loads(SAMPLE.with_name("stack_3.json").read_bytes())
    document["layers"][1]["chi2"]["miller"] = 1.5
    (tmp_path / "design.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=r"layer 1: chi2: miller is 1\.5"):
        load(tmp_path / "design.json")
