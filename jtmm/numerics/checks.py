"""Conversion and checking of the numbers that users pass.

A number that is known stays a NumPy array until it enters a compiled core. That keeps plain calls quick, and it lets a
bad literal raise an error even inside `jax.jit`, where anything that JAX touches becomes a tracer.
"""

import contextlib
import dataclasses
import functools
import itertools
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jtmm.notices import warn
from jtmm.numerics.context import holding
from jtmm.numerics.memory import require_on_machine
from jtmm.numerics.tracing import is_tracer

Numbers = Any
"""An array of NumPy or JAX, traced or not. The two have no common static type."""

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")

MOST_NUMBERS = 2**32
"""The most elements in one array or batch. A result of that size takes 32 GB."""


def namespace(*values: Any) -> Any:
    """The module to compute with: `jax.numpy` if any value belongs to JAX, else `numpy`."""
    for value in values:
        if is_jax(value):
            return jnp
    return np


def is_jax(value: Any) -> bool:
    """Whether `value` is an array of JAX, traced or not. The first test is the quick one."""
    return not isinstance(value, (np.ndarray, np.generic)) and isinstance(value, jax.Array)


def peek(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where `jit` or `vmap` hides it. Under `grad` alone it is visible."""
    if is_tracer(value):
        value = jax.lax.stop_gradient(value)
    if value is None or is_tracer(value):
        return None
    return np.asarray(value)


def is_visible(tree: Any) -> bool:
    """Whether `peek` sees every number of a pytree."""
    return all(peek(leaf) is not None for leaf in jax.tree.leaves(tree) if is_tracer(leaf))


def is_known(tree: Any) -> bool:
    """Whether no transform traces any number of a pytree, and each lies on one device."""
    return not any(_stays_in_jax(leaf) for leaf in jax.tree.leaves(tree) if is_jax(leaf))


def _stays_in_jax(value: Any) -> bool:
    """Whether a value is traced, or is spread over several devices."""
    if is_tracer(value):
        return True
    return isinstance(value, jax.Array) and len(value.devices()) > 1


def as_known(tree: Any) -> Any:
    """A visible pytree in NumPy, with no derivative. One that is in NumPy already stays the same object."""
    if not any(map(is_jax, jax.tree.leaves(tree))):
        return tree
    return jax.tree.map(peek, tree)


def as_jax(array: Any) -> jax.Array:
    """An array as users get it. It compiles nothing."""
    if is_jax(array):
        return array
    return jax.device_put(np.asarray(array))


def without_gradient(tree: Any) -> Any:
    """The same numbers with no gradient. Unlike `lax.stop_gradient`, it leaves NumPy's arrays as they are."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_tracer(leaf) else leaf, tree)


def as_real(value: Any, name: str) -> Numbers:
    """`value` as a float64 array. `name` says in an error whose value it is."""
    if type(value) in (float, np.float64):
        return _own(np.array(value))
    if _is_own(value, np.float64):
        return value
    array = _as_array(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but it is complex: {value!r}. Pass its real part.")
    return _converted(array, np.float64, value, name)


def as_complex(value: Any, name: str) -> Numbers:
    """`value` as a complex128 array. `name` says in an error whose value it is."""
    if type(value) in (float, complex, np.float64, np.complex128):
        return _own(np.array(value, np.complex128))
    if _is_own(value, np.complex128):
        return value
    return _converted(_as_array(value, name), np.complex128, value, name)


def _converted(array: Numbers, dtype: type, source: Any, name: str) -> Numbers:
    """A copy that cannot be changed, and that has the labels of the user's `source`."""
    if not is_jax(array) and array.size > 1:
        # The array may be a broadcast view, which takes no room until it is copied.
        require_on_machine(array.size * np.dtype(dtype).itemsize, f"{name}, with the shape {array.shape},")
    copy = _own(array.astype(dtype))
    labels = labels_of(source)
    if labels is not None:
        _attach(copy, labels)
    return copy


def _is_own(value: Any, dtype: type) -> bool:
    """Whether `value` needs no conversion, and no copy to protect it from the caller's later writes."""
    return type(value) is np.ndarray and value.dtype == dtype and value.base is None and not value.flags.writeable


def _own(array: Numbers) -> Numbers:
    if type(array) is np.ndarray:
        array.setflags(write=False)
    return array


def _as_array(value: Any, name: str) -> Numbers:
    if not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise TypeError(f"{name} would be rounded to float32, because jax_enable_x64 was switched off. Leave it on.")
    if isinstance(value, list | tuple):
        items = [_as_array(item, name) for item in value]
        if len({item.shape for item in items}) > 1:
            raise ValueError(f"{name} must be a number or an array, but its rows differ in length: {value!r}.")
        return namespace(*items).asarray(items)
    array = value
    if not _stays_in_jax(value):
        array = _plain_array(value, name)
    if array.size > MOST_NUMBERS:
        raise too_many(f"{name} has", array.shape)
    if jnp.issubdtype(array.dtype, jnp.inexact):
        if jnp.finfo(array.dtype).bits < 64:
            raise TypeError(
                f"{name} is {array.dtype}, and float32 or less is too coarse for optical phases: {value!r}. "
                "Create it as float64; JAX arrays made before `import jtmm` are float32."
            )
    elif array.dtype.kind not in "iu":
        if dataclasses.is_dataclass(value):
            raise TypeError(f"{name} is a whole {type(value).__name__}; give a number, such as a result's .reflected.")
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.")
    return array


def _plain_array(value: Any, name: str) -> np.ndarray:
    """`np.asarray`, which would drop a mask and the names of dimensions in silence."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked elements, which have no value. Leave them out, or give value.filled(...).")
    if dims := dimensions(value):
        warn(
            f"{name} has the named dimensions {dims}, but jtmm broadcasts by position and returns plain arrays. Pass "
            "its .values, with an axis of its own for each dimension, or use jtmm.sweep for a labelled result."
        )
    return np.asarray(value)


def dimensions(value: Any) -> tuple[Any, ...]:
    """The names of an xarray's dimensions. Anything else has none."""
    dims = getattr(value, "dims", ())
    if isinstance(dims, tuple):
        return dims
    return ()


class Labels(NamedTuple):
    """The names of an xarray's dimensions, and the coordinates of those that have some."""

    dims: tuple[Any, ...]
    coordinates: dict[Any, np.ndarray]
    is_inherited: bool = False
    """They are those of an array from which this one was computed."""


_labels: dict[int, Labels] = {}  # by the id of each converted array, for as long as it lives


def labels_of(value: Any) -> Labels | None:
    """Those of an xarray, or of the array that `as_real` or `as_complex` made of one."""
    dims = dimensions(value)
    if not dims:
        return _labels.get(id(value))
    coordinates = getattr(value, "coords", {})
    return Labels(dims, {dim: np.array(coordinates[dim]) for dim in dims if dim in coordinates})


def _attach(array: Numbers, labels: Labels) -> None:
    _labels[id(array)] = labels
    weakref.finalize(array, _labels.pop, id(array), None)


def passes_labels_on(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Decorate a constructor that keeps only what it computes from its arrays, so that their labels are not lost."""

    @functools.wraps(build)
    def building(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Built:
        sources = _labels_among((arguments, keywords))
        for first, second in itertools.combinations(sources, 2):
            require_same_labels(f"an argument of {build.__name__}", first, "another", second)
        built = build(*arguments, **keywords)
        if not sources:
            return built
        inherited = max(sources, key=lambda labels: len(labels.dims))._replace(is_inherited=True)
        older = {id(leaf) for leaf in jax.tree.leaves((arguments, keywords))}
        for leaf in jax.tree.leaves(built):
            if isinstance(leaf, np.ndarray) and leaf.ndim and id(leaf) not in older:
                _attach(leaf, inherited)
        return built

    return building


def _labels_among(arguments: Any) -> list[Labels]:
    """Those of the arrays that are passed, and those that the objects that are passed have inherited."""
    sources = []
    for argument in jax.tree.leaves(arguments, is_leaf=lambda part: isinstance(part, eqx.Module)):
        for leaf in jax.tree.leaves(argument):
            labels = labels_of(leaf)
            if labels is not None and (leaf is argument or labels.is_inherited):
                sources.append(labels)
    return sources


def any_labelled() -> bool:
    """Whether any array that came from an xarray is still in use. If none is, there are no labels to compare."""
    return bool(_labels)


def require_aligned(**values: Any) -> None:
    """Raise if broadcasting by position would pair elements of xarrays that their labels keep apart."""
    labelled = [(name, labels) for name, value in values.items() if (labels := labels_of(value)) is not None]
    for (first_name, first), (second_name, second) in itertools.combinations(labelled, 2):
        require_same_labels(first_name, first, second_name, second)


def require_same_labels(first_name: str, first: Labels, second_name: str, second: Labels) -> None:
    """Raise unless the axes that broadcasting pairs have the same names and coordinates."""
    for dim, other_dim in zip(first.dims[::-1], second.dims[::-1], strict=False):
        if dim != other_dim:
            raise ValueError(
                f"{first_name} has the dimensions {first.dims} and {second_name} has {second.dims}, but jtmm "
                "broadcasts by position. Pass them through xarray.broadcast and give their .values, or use jtmm.sweep."
            )
        if dim not in first.coordinates or dim not in second.coordinates:
            continue
        if not np.array_equal(first.coordinates[dim], second.coordinates[dim]):
            raise ValueError(
                f"{first_name} and {second_name} have different coordinates along {dim!r}, but jtmm pairs elements "
                "by position. Pass them through xarray.align, or give their .values."
            )


def too_many(subject: str, shape: tuple[int, ...]) -> ValueError:
    """The error for a shape that holds more than `MOST_NUMBERS` elements."""
    return ValueError(
        f"{subject} the shape {shape}, which is past the limit of {MOST_NUMBERS:.1e} elements. Take a part at a time."
    )


def nan_where(value: Numbers, bad: Numbers) -> Numbers:
    """`value`, but NaN where `bad`. It is a product because a plain `where` would leave a gradient of zero."""
    return value * namespace(value, bad).where(bad, np.nan, 1.0)


def is_whole(value: Any) -> bool:
    """Whether a count is an integer of Python or NumPy. True and False are no counts."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def nan_with(target: Numbers, value: Any, own_axes: int = 0) -> Numbers:
    """`target`, but NaN where a traced `value` is. This carries a bad input to results that do not depend on it."""
    if not is_jax(value):
        return target
    return nan_where(target, (value != value).any(tuple(range(-own_axes, 0))))


def require(value: Numbers, ok: Numbers, complaint: Callable[[Any], str]) -> Numbers:
    """`value`, if `ok` holds everywhere.

    If it does not, raise a `ValueError` that says `complaint(first bad value)`. Where `ok` cannot be inspected, return
    `value` with NaN in its bad elements. Write `ok` so that NaN fails it: `value > 0`, and not `~(value <= 0)`.
    """
    if ok is np.True_:
        return value
    known = peek(ok)
    if (could_see := _could_see.get()) is not None:
        could_see.append(known is not None)
    if known is None:
        return nan_where(value, ~ok)
    if known.all():
        return value
    seen = peek(value)
    if seen is None:
        raise ValueError(complaint(np.nan))
    seen, known = np.broadcast_arrays(seen, known)
    raise ValueError(complaint(seen[~known][0].item()))


_could_see: ContextVar[list[bool] | None] = ContextVar("could_see", default=None)


@contextlib.contextmanager
def watched_checks() -> Iterator[list[bool]]:
    """A list that tells, for each `require` in this block, whether it could see its numbers and so could raise."""
    could_see: list[bool] = []
    with holding(_could_see, could_see):
        yield could_see


def finite(value: Numbers, name: str) -> Numbers:
    """`value`, checked to hold neither NaN nor infinity."""
    return require(value, namespace(value).isfinite(value), lambda bad: f"{name} is {bad}; give a finite number.")


def positive(value: Numbers, name: str, unit: str) -> Numbers:
    """`value`, checked to be finite and above zero."""
    ok = (value > 0) & (value < np.inf)
    return require(value, ok, lambda bad: f"{name} is {bad:g}; give a finite, positive number of {unit}.")


def not_negative(value: Numbers, name: str, unit: str) -> Numbers:
    """`value`, checked to be finite and at least zero."""
    ok = (value >= 0) & (value < np.inf)
    return require(value, ok, lambda bad: f"{name} is {bad:g}; give a finite number of {unit} that is not negative.")


def unlikely(value: Numbers, limit: float, advice: str) -> Numbers:
    """`value`, with a warning if it is known and its size reaches `limit`. The advice may hold that size as `{0}`."""
    if (
        not is_jax(value)
        and limit <= (size := np.abs(value).max(initial=0) if value.ndim else abs(value.item())) < np.inf
    ):
        warn(f"An unlikely number: {advice.format(f'{size:g}')}")
    return value


class SamplingError(ValueError):
    """A beam cannot be sampled finely enough for the result to be within `rtol`."""
