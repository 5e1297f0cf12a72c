"""A function on the outer product of axes, compiled for one block of points that all the devices share."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jtmm.numerics.batches import on_cpu
from jtmm.numerics.checks import as_jax
from jtmm.numerics.compiling import compiler_options
from jtmm.numerics.memory import refusing_exhaustion, require_on_device, require_on_machine
from jtmm.workflows.blocks import fitting, mapped, side_by_side
from jtmm.workflows.lowering import SMALLER, Lowering, check_signature, footprint, trace
from jtmm.workflows.plain import PlainCalls

_BLOCK_WORK = 2**33  # per device; about a second of a CPU core
_BLOCK_NUMBERS = 2**21  # that a block returns
_GPU_GAIN = 2**7
MOST_RESULTS = 2**34
"""The most numbers that a sweep may return. Real ones take 128 GB, in every process."""


class Grid:
    """Points are numbered as in a flattened array of the axes' shape.

    Attributes:
        names: The keys of the dict that the function returns, or None if it returns an array.
        outputs: The shape and type of each of its results at one point.
        digest: That of the function's program, or None if it has none. See `Lowering`.
        block: How many points one call of `at` takes.
        is_refinable: Whether a plain call may have a value where the compiled function has none.
        plain: The function's plain calls, each at the indices of a point along the axes.
    """

    def __init__(self, function: Callable[..., Any], axes: Mapping[str, np.ndarray], fewest_blocks: int) -> None:
        check_signature(function, axes, "function")
        self.shape = tuple(map(len, axes.values()))
        self.size = math.prod(self.shape)
        self.names: list[str] | None = None

        def at_point(point: list[Array]) -> list[Array]:
            value = function(**dict(zip(axes, point, strict=True)))
            if isinstance(value, Mapping):
                self.names = list(value)
            else:
                self.names = None
            return _arrays(value)

        self._axes = list(axes.values())
        first = [axis[0] for axis in self._axes]
        self._at_point = at_point
        self._function, self.outputs, solvers = trace(at_point, first, "function")
        self.plain = PlainCalls(self._plain_at, solvers)
        self.is_refinable = solvers.refinable
        numbers = max(1, sum(output.size for output in self.outputs))
        if self.size * numbers > MOST_RESULTS:
            raise ValueError(
                f"the axes, of the lengths {self.shape}, make {self.size:.3g} points and {self.size * numbers:.3g} "
                f"results, which is past the limit of {MOST_RESULTS:.1e}. Shorten them, or sweep a part at a time."
            )
        require_on_machine(
            self.size * sum(output.size * output.dtype.itemsize for output in self.outputs),
            f"the axes, of the lengths {self.shape}, make {self.size * numbers:.3g} results. Holding them",
            "Shorten the axes, return less, or sweep a part at a time.",
        )
        lowering = Lowering(self._function, first)
        self.digest = lowering.digest

        gain = _GPU_GAIN
        if on_cpu():
            gain = 1
        in_all = min(_BLOCK_NUMBERS * min(gain, 8) // numbers, math.ceil(self.size / fewest_blocks))
        self._most = max(1, min(gain * _BLOCK_WORK // lowering.work, math.ceil(in_all / jax.device_count())))
        self._width = min(self._most, side_by_side(lowering))
        self.block = jax.device_count() * self._width * (self._most // self._width)

    @functools.cached_property
    def _block(self) -> jax.stages.Compiled:
        """The program of a block. It is made narrower if it turns out to need more memory than a block may take."""
        program = self._compiled(self._width)
        narrower = fitting(self._width, footprint(program) / self._width)
        if 2 * narrower <= self._width:
            program = self._compiled(narrower)
        require_on_device(footprint(program), "the compiled function", SMALLER)
        return program

    def _compiled(self, width: int) -> jax.stages.Compiled:
        def on_device(points: Array, axes: list[Array]) -> list[Array]:
            share = points.reshape(jax.device_count(), -1)[lax.axis_index("points")]
            values = [axis[index] for axis, index in zip(axes, jnp.unravel_index(share, self.shape), strict=True)]
            return mapped(self._function, values, width)

        mesh = Mesh(np.array(jax.devices()), "points")
        whole = PartitionSpec()
        # `check_vma` would refuse every loop whose carry starts as a constant.
        shared = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=PartitionSpec("points"), check_vma=False)
        jitted = jax.jit(shared, out_shardings=NamedSharding(mesh, whole))
        return jitted.lower(np.arange(self.block), self._axes).compile(compiler_options())

    def at(self, points: np.ndarray) -> list[np.ndarray]:
        """The results at up to `block` points. Every process has to make the same call, and gets all of them."""
        with refusing_exhaustion("the compiled function", SMALLER):
            results = self._block(np.pad(points, (0, self.block - len(points)), "edge"), self._axes)
            return [np.asarray(result)[: len(points)] for result in results]

    def places(self, points: np.ndarray) -> np.ndarray:
        """The indices of each point along the axes, in a row."""
        return np.column_stack(np.unravel_index(points, self.shape))

    def _plain_at(self, place: np.ndarray) -> list[Array]:
        return self._at_point([as_jax(axis[index]) for axis, index in zip(self._axes, place, strict=True)])


def _arrays(value: Any) -> list[Array]:
    if isinstance(value, Mapping):
        named = value
    else:
        named = {"": value}
    for name, item in named.items():
        if not isinstance(name, str) or not isinstance(item, int | float | complex | np.generic | np.ndarray | Array):
            raise TypeError(
                f"function must return a number, an array, or a dict of them by name, but it returns a "
                f"{type(item).__name__}{f' for {name!r}' if name != '' else ''}. From a solver's result take .R, say."
            )
    if not named:
        raise ValueError("function returns an empty dict; return at least one result.")
    return [jnp.asarray(item) for item in named.values()]
