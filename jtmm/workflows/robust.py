"""`robust`: the mean of a function over errors of manufacture and alignment."""

import functools
import inspect
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from jtmm.notices import warn
from jtmm.numerics.checks import Numbers, as_real, not_negative, peek
from jtmm.workflows.draws import normal_rule
from jtmm.workflows.mending import is_mending, unmended
from jtmm.workflows.rows import Rows

_DRAWS = 128
MOST_DRAWS = 2**22
_MOST_ERRORS = 2**28  # draws times the elements that have a tolerance
_DOUBT = 0.02


def robust(
    function: Callable[..., Any], tolerances: Mapping[str, Any], *, draws: int = _DRAWS
) -> Callable[..., jax.Array]:
    """A new function: the mean of `function` over independent Gaussian errors in some of its arguments.

    It takes the same arguments, and is differentiable. The errors are the same at every call, so it is smooth and can
    be the objective of `maximize`. They reach 4.5 standard deviations, and `function` must have a value that far out.
    A plain call, or one under `jax.grad` alone, refines a beam's sampling at each error where it falls short.

    Args:
        function: Works under `jax.jit` and returns a number or an array.
        tolerances: The standard deviation of each argument that has an error, by name, in that argument's unit. Each
            element of an array argument has an error of its own.
        draws: How often `function` is evaluated for one mean, up to 2²². A plain call warns if they are too few.
    """
    return _Mean(function, _checked(function, tolerances, draws), int(draws))


class _Mean:
    """What `robust` returns. It stands in for a function, but unlike a closure it can be pickled."""

    def __init__(self, function: Callable[..., Any], spreads: dict[str, Numbers], draws: int) -> None:
        functools.update_wrapper(self, function)
        self._function, self._spreads, self._draws = function, spreads, draws

    def __call__(self, /, *arguments: Any, **keywords: Any) -> jax.Array:
        function, spreads, draws = self._function, self._spreads, self._draws
        fixed = _by_name(inspect.signature(function), arguments, keywords, spreads)
        centres = {name: as_real(fixed.pop(name), name) for name in spreads}
        rows, weights = _drawn(centres, spreads, draws, 0)
        at_rows = Rows(function, fixed, rows)
        values = at_rows(rows)
        result = jnp.tensordot(weights, values, 1)
        if failures := unmended([at_rows.mender]):
            warn(f"The mean over {draws} draws, or its derivative, is NaN: {failures}")
        elif not isinstance(result, Tracer) and not is_mending():
            rows, weights = _drawn(centres, spreads, draws, 1)
            _check_convergence(result, np.tensordot(weights, at_rows(rows), 1), values, draws)
        return result

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __reduce__(self) -> Any:
        name = getattr(self, "__qualname__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:  # It has taken its function's place.
            return name
        return _Mean, (self._function, self._spreads, self._draws)


def _checked(function: Any, tolerances: Any, draws: Any) -> dict[str, Numbers]:
    if not callable(function):
        raise TypeError(f"function must be a function, not {function!r}.")
    if not isinstance(tolerances, Mapping) or not tolerances:
        raise TypeError(f"tolerances is {tolerances!r}; give standard deviations by name, as in {{'film': 1 * nm}}.")
    if not isinstance(draws, int | np.integer) or draws < 8 or draws % 2:
        raise ValueError(f"draws is {draws!r}; give an even number of at least 8.")
    if draws > MOST_DRAWS:
        raise ValueError(f"draws is {draws}, which is past the limit of {MOST_DRAWS}; give fewer.")
    signature, spreads = inspect.signature(function), {}
    for name, tolerance in tolerances.items():
        try:
            signature.bind_partial(**{name: None})
        except TypeError:
            raise TypeError(f"tolerances has {name!r}, but function takes {signature}; use those names.") from None
        whose = f"the tolerance of {name}"
        spreads[name] = not_negative(as_real(tolerance, whose), whose, "its units")
    return spreads


def _by_name(signature: inspect.Signature, arguments: tuple, keywords: dict, needed: Mapping) -> dict[str, Any]:
    """The arguments of a call as keywords, with the defaults of those that are `needed`."""
    signature.bind(*arguments, **keywords)
    named = dict(zip(signature.parameters, arguments, strict=False)) | keywords
    for name in needed.keys() - named.keys():
        if name not in signature.parameters:
            raise TypeError(f"{name} has a tolerance, but was not passed.")
        named[name] = signature.parameters[name].default
    return named


def _drawn(
    centres: dict[str, Numbers], spreads: dict[str, Numbers], draws: int, seed: int
) -> tuple[dict[str, Numbers], np.ndarray]:
    """Each argument with its errors, on a first axis, and the weights."""
    for name, centre in centres.items():
        shape = spreads[name].shape
        if len(shape) > centre.ndim or any(
            n not in (1, m) for n, m in zip(shape[::-1], centre.shape[::-1], strict=False)
        ):
            raise ValueError(
                f"{name} has the shape {centre.shape} and its tolerance {shape}; give one for each element."
            )
    ends = np.cumsum([centre.size for centre in centres.values()])
    if draws * int(ends[-1]) > _MOST_ERRORS:
        raise ValueError(f"{draws} draws of {ends[-1]} errors are past the limit of {_MOST_ERRORS} in all; give fewer.")
    points, weights = normal_rule(int(ends[-1]), int(draws), seed)
    errors = dict(zip(centres, np.split(points, ends[:-1], axis=1), strict=True))
    return {
        name: centre + spreads[name] * errors[name].reshape(draws, *centre.shape) for name, centre in centres.items()
    }, weights


def _check_convergence(mean: Numbers, other: np.ndarray, values: Numbers, draws: int) -> None:
    size = np.maximum(np.abs(other), np.abs(values).mean(0))
    gap = np.abs(np.asarray(peek(mean)) - other)
    if (gap > _DOUBT * size).any():
        warn(
            f"two sets of {draws} draws give means that differ by {np.max(gap / np.where(size > 0, size, 1)):.0%}, so "
            "the function has features that are much narrower than its tolerances. Give robust more draws=."
        )
