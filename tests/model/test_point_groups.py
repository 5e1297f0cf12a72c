"""Tensors from point groups, against invariance under each group's operations and the known counts of free elements."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from jtmm import Chi2

AXES = ["".join(axes) for axes in itertools.product("xyz", repeat=3)]
VOIGT = [f"d{row}{column}" for row in "123" for column in "123456"]
DIRECTIONS = {"x": [1, 0, 0], "y": [0, 1, 0], "z": [0, 0, 1], "d": np.ones(3) / np.sqrt(3)}

# name, Schoenflies name, operations (a minus adds an inversion), free elements in SFG and in SHG
GROUPS = [
    ("1", "C1", "1z", 27, 18),
    ("2", "C2", "2y", 13, 8),
    ("m", "Cs", "-2y", 14, 10),
    ("222", "D2", "2x 2y", 6, 3),
    ("mm2", "C2v", "-2x -2y", 7, 5),
    ("4", "C4", "4z", 7, 4),
    ("-4", "S4", "-4z", 6, 4),
    ("422", "D4", "4z 2y", 3, 1),
    ("4mm", "C4v", "4z -2y", 4, 3),
    ("-42m", "D2d", "-4z 2y", 3, 2),
    ("-4m2", "4m2", "-4z -2y", 3, 2),
    ("3", "C3", "3z", 9, 6),
    ("32", "D3", "3z 2x", 4, 2),
    ("3m", "C3v", "3z -2x", 5, 4),
    ("6", "C6", "6z", 7, 4),
    ("-6", "C3h", "3z -2z", 2, 2),
    ("622", "D6", "6z 2y", 3, 1),
    ("6mm", "C6v", "6z -2y", 4, 3),
    ("-6m2", "D3h", "3z -2z 2y", 1, 1),
    ("-62m", "62m", "3z -2z -2y", 1, 1),
    ("23", "T", "2x 3d", 2, 1),
    ("432", "O", "4x 4y", 1, 0),
    ("-43m", "Td", "-4x -4y", 1, 1),
    ("∞", "Cinf", "17z", 7, 4),
    ("∞2", "Dinf", "17z 2y", 3, 1),
    ("∞m", "C∞v", "17z -2y", 4, 3),
]


def dense(chi2):
    return np.array([chi2.elements.get(axes, 0) for axes in AXES]).reshape(3, 3, 3)


def allowed(group, names):
    tensors = {}
    for name in names:
        try:
            tensors[name] = dense(Chi2.from_point_group(group, **{name: 1.0}))
        except ValueError as error:
            if f"forbids {name}" not in str(error):
                raise
    return tensors


@pytest.mark.parametrize(("group", "alias", "operations", "sfg", "shg"), GROUPS)
def test_the_tensors_are_invariant_and_complete(group, alias, operations, sfg, shg):
    general, symmetric = allowed(group, AXES), allowed(alias, VOIGT)
    for operation in operations.split():
        fold = int(operation[:-1])
        g = np.sign(fold) * Rotation.from_rotvec(2 * np.pi / fold * np.array(DIRECTIONS[operation[-1]])).as_matrix()
        for d in (general | symmetric).values():
            assert_allclose(np.einsum("ia,jb,kc,abc->ijk", g, g, g, d), d, atol=1e-14)
    assert all(d.ravel()[AXES.index(name)] == 1 for name, d in general.items())
    assert all((d == d.swapaxes(1, 2)).all() for d in symmetric.values())
    for tensors, count in ((general, sfg), (symmetric, shg)):
        assert np.linalg.matrix_rank([np.zeros(27), *(d.ravel() for d in tensors.values())]) == count


@pytest.mark.parametrize("name", ["4̄3m", "4̅3m", "−43m", "4bar3m", r"$\bar{4}3m$", "-4 3 m", "T_d", "td"])
def test_spellings(name):
    assert_allclose(dense(Chi2.from_point_group(name, d25=2)), dense(Chi2(d14=2, d25=2, d36=2)))


def test_the_two_pumps_need_not_commute():
    got = Chi2.from_point_group("infm", yyz=1, yzy=2j, d31=3)
    assert got.elements == {"xxz": 1, "yyz": 1, "xzx": 2j, "yzy": 2j, "zxx": 3, "zyy": 3}


def test_related_elements_may_be_repeated_if_they_agree():
    got = Chi2.from_point_group("32", d12=[-1, -2], d11=[1, 2])
    assert_allclose(got.elements["yxy"], [-1, -2])


@pytest.mark.parametrize(
    ("group", "elements", "error", "message"),
    [
        ("-43m", {"d33": 1}, ValueError, "forbids d33; it allows d14, d25, d36, xyz"),
        ("432", {"d14": 1}, ValueError, "forbids d14; it allows xyz"),
        ("32", {"d11": 1, "d12": 1}, ValueError, "d12 = −d11"),
        ("6mm", {"d15": 1, "yzy": [1, 2]}, ValueError, "yzy = d15"),
        ("m3̄m", {"d14": 1}, ValueError, "centrosymmetric.*3m"),
        ("5m", {}, ValueError, "'5m' is unknown.*-43m"),
        ("3m", {"d41": 1}, TypeError, "d41"),
        ("3m", {"d33": np.nan}, ValueError, "d33"),
    ],
)
def test_errors(group, elements, error, message):
    with pytest.raises(error, match=message):
        Chi2.from_point_group(group, **elements)


def test_traced_values():
    assert jax.grad(lambda d: Chi2.from_point_group("3m", d22=d).elements["xxy"].real)(0.0) == -1
    both = jax.jit(lambda a, b: Chi2.from_point_group("32", d11=a, d12=b).elements["yxy"])
    assert_allclose(both(1.0, np.array([-1.0, 1.0])), [-1, np.nan])
