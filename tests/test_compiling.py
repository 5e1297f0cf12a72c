import gc
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtmm
from jtmm.numerics import compiling


@pytest.fixture
def options(monkeypatch):
    """The choice of options, without its memory and without the suite's own flags."""
    monkeypatch.setenv("XLA_FLAGS", "")
    return compiling.compiler_options.__wrapped__


def test_a_users_flag_is_left_alone(options, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_prefer_vector_width=128")
    assert "xla_cpu_prefer_vector_width" not in options()


def test_an_option_that_xla_has_dropped_costs_only_speed(options, monkeypatch):
    monkeypatch.setitem(compiling._OPTIONS, "xla_cpu_no_such_setting", True)
    assert options() == {}


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, jax.jacfwd, jax.checkpoint, jax.vmap])
def test_a_compiled_function_takes_known_and_traced_arguments_under_a_transform(transform, caplog):
    sine, x = compiling.compiled()(jnp.sin), np.ones(2) if transform is jax.vmap else 1.0
    assert_allclose(transform(lambda x: sine(x) * sine(2.0))(x), transform(lambda x: jnp.sin(x) * np.sin(2))(x))
    assert not caplog.records


def test_the_library_keeps_out_of_the_insides_of_jax():
    for path in Path(jtmm.__file__).parent.rglob("*.py"):
        assert not re.search(r"jax\.(extend|_src|interpreters)|jaxpr|jaxlib", path.read_text("utf-8")), path


def test_one_module_touches_the_legacy_core_of_jax():
    sources = {path.name: path.read_text("utf-8") for path in Path(jtmm.__file__).parent.rglob("*.py")}
    assert [name for name, source in sources.items() if "jax.core" in source] == ["tracing.py"]


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="it reads Linux's list of memory maps")
@pytest.mark.parametrize("transform", [lambda function: function, jax.grad], ids=["plain", "under grad"])
def test_old_programs_give_their_memory_maps_back(transform):
    def maps_after(sizes):
        for size in sizes:
            transform(lambda x, size=size: total(size, x))(1.0)
        gc.collect()
        return len(Path("/proc/self/maps").read_text().splitlines())

    total = compiling.compiled(static=1)(lambda size, x: jnp.sin(x * np.arange(size)).sum())
    most = compiling.MOST_PROGRAMS
    full = maps_after(range(2, 2 * most + 4))  # JAX lets a program go only some calls after jtmm has
    assert maps_after(range(2 * most + 4, 3 * most + 4)) - full < most


def test_a_kind_whose_program_was_dropped_has_to_repay_compiling_again():
    kinds = [object() for _ in range(compiling.MOST_PROGRAMS + 1)]
    assert [compiling.repays_compiling(kinds[0], (), 0.6) for _ in range(3)] == [False, True, True]
    assert all(compiling.repays_compiling(kind, (), 2.0) for kind in kinds[1:])
    assert not compiling.repays_compiling(kinds[0], (), 0.6)
