"""A function on the outer product of axes, compiled for one block of points that all the devices share."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jtmm.compiling import compiled
from jtmm.workflows.tracing import check_signature, fingerprint, mapped, side_by_side, trace, work

_BLOCK_WORK = 2**33  # per device; about a second of a CPU core
_BLOCK_NUMBERS = 2**21  # that a block returns
_GPU_GAIN = 2**7


class Grid:
    """Points are numbered as in a flattened array of the axes' shape.

    Attributes:
        names: The keys of the dict that the function returns, or None if it returns an array.
        outputs: The shape and type of each of its results at one point.
        block: How many points one call of `at` takes.
    """

    def __init__(self, function: Callable[..., Any], axes: Mapping[str, np.ndarray], fewest_blocks: int) -> None:
        check_signature(function, axes, "function")
        self.shape = tuple(map(len, axes.values()))
        self.size = math.prod(self.shape)
        self.names: list[str] | None = None

        def at_point(point: list[Array]) -> list[Array]:
            value = function(**dict(zip(axes, point, strict=True)))
            self.names = list(value) if isinstance(value, Mapping) else None
            return _arrays(value)

        traced, self.outputs = trace(at_point, [axis[0] for axis in axes.values()], "function")
        self.fingerprint = fingerprint((traced, self.names))
        self._function, self._axes = jaxpr_as_fun(traced), list(axes.values())

        devices, gain = jax.device_count(), 1 if jax.default_backend() == "cpu" else _GPU_GAIN
        numbers = max(1, sum(output.size for output in self.outputs))
        most = min(_BLOCK_NUMBERS * min(gain, 8) // numbers, -(-self.size // fewest_blocks))
        each = max(1, min(gain * _BLOCK_WORK // max(1, work(traced)), -(-most // devices)))
        self._width = min(each, side_by_side(traced))
        self.block = devices * self._width * (each // self._width)

        mesh, divided = Mesh(np.array(jax.devices()), "points"), PartitionSpec("points")
        # `check_vma` would refuse every loop whose carry starts as a constant.
        shared = jax.shard_map(self._on_device, mesh=mesh, in_specs=PartitionSpec(), out_specs=divided, check_vma=False)
        self._block = compiled(shared, out_shardings=NamedSharding(mesh, PartitionSpec()))

    def at(self, points: np.ndarray) -> list[np.ndarray]:
        """The results at up to `block` points. Every process has to make the same call, and gets all of them."""
        results = self._block(np.pad(points, (0, self.block - len(points)), "edge"), self._axes)
        return [np.asarray(result)[: len(points)] for result in results]

    def _on_device(self, points: Array, axes: list[Array]) -> list[Array]:
        own = points.reshape(jax.device_count(), -1)[lax.axis_index("points")]
        values = [axis[index] for axis, index in zip(axes, jnp.unravel_index(own, self.shape), strict=True)]
        return mapped(lambda point: self._function(*point), values, self._width)


def _arrays(value: Any) -> list[Array]:
    named = value if isinstance(value, Mapping) else {"": value}
    for name, item in named.items():
        if not isinstance(name, str) or not isinstance(item, int | float | complex | np.generic | np.ndarray | Array):
            raise TypeError(
                f"function must return a number, an array, or a dict of them by name, but it returns a "
                f"{type(item).__name__}{f' for {name!r}' if name != '' else ''}. From a solver's result take .R, say."
            )
    if not named:
        raise ValueError("function returns an empty dict; return at least one result.")
    return [jnp.asarray(item) for item in named.values()]
