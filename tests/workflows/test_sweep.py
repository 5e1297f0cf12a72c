import runpy
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtmm import sweep
from jtmm.workflows.sweeping import checkpoint
from jtmm.workflows.sweeping.grid import Grid

HERE = Path(__file__).parent
SWEEPER = runpy.run_path(str(HERE / "sweeper.py"))
AXES = {"x": np.linspace(0, 1, 13), "n": np.arange(7)}


def plain(x, n):
    return jnp.sin(x) + n


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def computed(monkeypatch):
    """The points that sweeps have computed."""
    seen, at = [], Grid.at
    monkeypatch.setattr(Grid, "at", lambda grid, points: seen.extend(points) or at(grid, points))
    return seen


def test_the_result_is_the_labelled_outer_product():
    found = sweep(plain, AXES)
    assert found.dims == ("x", "n")
    assert found.attrs == {"failed": 0}
    assert_array_equal(found.n, AXES["n"], strict=True)
    assert_allclose(found, np.sin(AXES["x"])[:, None] + AXES["n"], rtol=1e-15)


def test_a_dict_of_arrays_keeps_its_order_shapes_and_types():
    found = sweep(lambda x, n: {"z": x + 1j * jnp.arange(3), "even": n % 2 == 0, "one": 1}, AXES)
    assert list(found) == ["z", "even", "one"]
    assert found.z.dims == ("x", "n", "z_dim_0")
    assert found.z[12, 0, 2] == 1 + 2j
    assert_array_equal(found.even[0], AXES["n"] % 2 == 0, strict=True)


def test_failed_points_are_counted_and_reported():
    with pytest.warns(RuntimeWarning, match=r"26 of the sweep's 91 points.*x=0.0, n=5"):
        assert sweep(lambda x, n: {"a": x, "b": jnp.sqrt(4.0 - n)}, AXES).attrs["failed"] == 26


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-40], lambda data: b"", lambda data: data.replace(b"<f8", b"<i8")]
)
def test_a_torn_block_alone_is_computed_again(damage, tmp_path, computed):
    whole = sweep(plain, AXES, checkpoint=tmp_path)
    path = sorted(tmp_path.iterdir())[4]
    path.write_bytes(damage(path.read_bytes()))
    computed.clear()
    assert sweep(plain, AXES, checkpoint=tmp_path).equals(whole)
    assert computed[8:] == [12, 13, 14]  # The first eight check the others.


def test_no_flipped_bit_is_read_as_another_block(tmp_path):
    sweep(plain, AXES, checkpoint=tmp_path)
    path, *others = sorted(tmp_path.iterdir())
    for other in others:
        other.unlink()
    store, whole = checkpoint.Checkpoint(tmp_path, Grid(plain, AXES, 32), AXES), path.read_bytes()
    for bit in range(8 * whole.index(b"PK\x01\x02"), 8 * len(whole)):  # The directory, at the end, has no CRC.
        path.write_bytes((int.from_bytes(whole, "little") ^ 1 << bit).to_bytes(len(whole), "little"))
        assert [(start, list(values)) for start, (values,) in store.blocks()] in ([], [(0, [0, 1, 2])])


def test_a_changed_callback_or_large_constant_is_not_resumed(tmp_path):
    table = np.ones(5000)

    def called(x, n):
        return jax.pure_callback(lambda x: x * table[0], jax.ShapeDtypeStruct((), float), x, vmap_method="expand_dims")

    functions = {"called": called, "looked up": lambda x, n: jnp.asarray(table)[n * 800]}
    for name, function in functions.items():
        assert sweep(function, AXES, checkpoint=tmp_path / name).equals(
            sweep(function, AXES, checkpoint=tmp_path / name)
        )
    table = np.where(np.arange(5000) == 0, 1.001, 1)
    for name, function in functions.items():
        with pytest.raises(ValueError, match="another function"):
            sweep(function, AXES, checkpoint=tmp_path / name)


@pytest.mark.parametrize(
    ("function", "axes", "cause"),
    [
        (plain, AXES | {"x": AXES["x"] / 2}, "other axes"),
        (plain, dict(reversed(AXES.items())), "other axes"),
        (lambda x, n: plain(x, n) + 1e-12 * (x > 0.99), AXES, "another function"),
        (lambda x, n: {"a": plain(x, n)}, AXES, "another function"),
    ],
)
def test_the_checkpoint_of_another_sweep_is_refused_and_left_whole(function, axes, cause, tmp_path):
    sweep(plain, AXES, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"checkpoint.*{cause}"):
        sweep(function, axes, checkpoint=tmp_path)
    assert contents(tmp_path) == before


def test_a_newer_format_and_a_file_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", 2)
        sweep(plain, AXES, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="version 2, which needs a newer"):
        sweep(plain, AXES, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        sweep(plain, AXES, checkpoint=next(tmp_path.iterdir()))


def test_a_checkpoint_of_format_1_from_another_release_is_judged_by_its_values(tmp_path, computed):
    """It holds the first six points of `plain`, from a function that was written another way."""
    folder = shutil.copytree(HERE / "checkpoint_1", tmp_path / "run")
    with pytest.raises(ValueError, match="another release"):
        sweep(lambda x, n: plain(x, 2 * n), AXES, checkpoint=folder)
    computed.clear()
    assert_allclose(sweep(plain, AXES, checkpoint=folder), plain(*np.ix_(*AXES.values())), rtol=1e-15)
    assert computed == list(range(91))
    assert contents(HERE / "checkpoint_1").items() <= contents(folder).items()


@pytest.mark.parametrize(
    ("function", "axes", "error", "words"),
    [
        (plain, [1, 2], TypeError, "dict"),
        (plain, {"x": np.ones(10**6), "n": np.ones(10**6)}, ValueError, "1e\\+12 points.*limit"),
        (plain, AXES | {"x": 1.0}, ValueError, "'x' has the shape"),
        (plain, AXES | {"x": np.ones(3, np.float32)}, TypeError, "float32"),
        (plain, {"x": [1.0]}, TypeError, "keywords"),
        (lambda x, n: float(x), AXES, TypeError, "traced"),
        (lambda x, n: (x, n), AXES, TypeError, "tuple"),
        (lambda x, n: {"x": x}, AXES, ValueError, "name of an axis"),
    ],
)
def test_bad_input(function, axes, error, words):
    with pytest.raises(error, match=words):
        sweep(function, axes)


def test_progress(capsys):
    sweep(plain, AXES, progress=True)
    assert "/91" in capsys.readouterr().err


def start(folder, *arguments):
    return subprocess.Popen([sys.executable, HERE / "sweeper.py", folder, *map(str, arguments)])


def test_a_killed_run_is_finished_by_two_processes_with_no_shared_folder(tmp_path):
    assert start(tmp_path, "--die-after", 10).wait(120) == 9
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [start(tmp_path, "--process", number, port) for number in range(2)]
    try:
        assert [process.wait(120) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    want = SWEEPER["coated"](*np.ix_(*SWEEPER["AXES"].values()))
    for number in range(2):
        with np.load(tmp_path / f"found{number}.npz") as found:
            assert (found["devices"], found["points"]) == (4, 31 * 17 - 10 * 18 + 8)
            for name, values in want.items():
                assert_allclose(found[name], values, rtol=1e-12, strict=True)
    assert not (tmp_path / "run1").exists()
