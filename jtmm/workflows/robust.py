"""`robust`: the mean of a function over errors of manufacture and alignment."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jtmm.checks import Numbers, as_real, not_negative, peek
from jtmm.compiling import compiled, is_plain
from jtmm.slips import warn
from jtmm.workflows.draws import normal_rule
from jtmm.workflows.tracing import built, mapped, side_by_side, trace

_DRAWS = 128
_DOUBT = 0.02


def robust(
    function: Callable[..., Any], tolerances: Mapping[str, Any], *, draws: int = _DRAWS
) -> Callable[..., jax.Array]:
    """A new function: the mean of `function` over independent Gaussian errors in some of its arguments.

    It takes the same arguments, and is differentiable. The errors are the same at every call, so it is smooth and can
    be the objective of `maximize`. They reach 4.5 standard deviations, and `function` must have a value that far out.

    Args:
        function: Works under `jax.jit` and returns a number or an array.
        tolerances: The standard deviation of each argument that has an error, by name, in that argument's unit. Each
            element of an array argument has an error of its own.
        draws: How often `function` is evaluated for one mean. A plain call warns if they are too few.
    """
    signature, spreads = _checked(function, tolerances, draws)

    @functools.wraps(function)
    def mean(*arguments: Any, **keywords: Any) -> jax.Array:
        fixed = _by_name(signature, arguments, keywords, spreads)
        centres = {name: as_real(fixed.pop(name), name) for name in spreads}
        rows, weights = _drawn(centres, spreads, draws, 0)
        values = _at_rows(function, fixed, rows)
        result = jnp.tensordot(weights, values, 1)
        if not isinstance(result, Tracer):
            rows, weights = _drawn(centres, spreads, draws, 1)
            _check_convergence(result, np.tensordot(weights, _at_rows(function, fixed, rows), 1), values, draws)
        return result

    return mean


def _at_rows(function: Callable[..., Any], fixed: dict[str, Any], rows: dict[str, Numbers]) -> Numbers:
    """The function's values, on a first axis like that of `rows`."""
    numbers = {name: value for name, value in fixed.items() if isinstance(value, float | np.ndarray | jax.Array)}
    one = numbers, {name: row[0] for name, row in rows.items()}
    traced, _ = trace(lambda both: jnp.asarray(function(**fixed | both[0] | both[1])), one, "function")
    if not is_plain():
        return _loop(traced)(numbers, rows)
    values = np.array(built(_loop, function, traced)(numbers, rows))
    # Where the compiled function gives NaN, a plain call refines its sampling or says what is wrong.
    for row in np.flatnonzero(np.isnan(values).reshape(len(values), -1).any(1)):
        values[row] = function(**fixed | {name: column[row] for name, column in rows.items()})
    return values


def _loop(traced: ClosedJaxpr) -> Callable[..., Numbers]:
    def loop(numbers: Any, rows: Any) -> Numbers:
        at_row = jax.checkpoint(lambda row: jaxpr_as_fun(traced)(*jax.tree.leaves((numbers, row)))[0])
        return mapped(at_row, rows, side_by_side(traced))

    return compiled(loop) if is_plain() else loop


def _checked(function: Any, tolerances: Any, draws: Any) -> tuple[inspect.Signature, dict[str, Numbers]]:
    if not callable(function):
        raise TypeError(f"function must be a function, not {function!r}.")
    if not isinstance(tolerances, Mapping) or not tolerances:
        raise TypeError(f"tolerances is {tolerances!r}; give standard deviations by name, as in {{'film': 1 * nm}}.")
    if not isinstance(draws, int | np.integer) or draws < 8 or draws % 2:
        raise ValueError(f"draws is {draws!r}; give an even number of at least 8.")
    signature, spreads = inspect.signature(function), {}
    for name, tolerance in tolerances.items():
        try:
            signature.bind_partial(**{name: None})
        except TypeError:
            raise TypeError(f"tolerances has {name!r}, but function takes {signature}; use those names.") from None
        whose = f"the tolerance of {name}"
        spreads[name] = not_negative(as_real(tolerance, whose), whose, "its units")
    return signature, spreads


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
