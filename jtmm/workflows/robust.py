"""`robust`: the mean of a function over errors of manufacture and alignment."""

import functools
import inspect
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jtmm.notices import warn
from jtmm.numerics.batches import join
from jtmm.numerics.checks import (
    Numbers,
    as_jax,
    as_real,
    is_visible,
    namespace,
    nan_where,
    not_negative,
    peek,
    require_aligned,
    without_gradient,
)
from jtmm.numerics.memory import require_on_machine
from jtmm.numerics.tracing import is_traced
from jtmm.numerics.witness import note_solver
from jtmm.workflows.draws import normal_rule
from jtmm.workflows.plain import quietly
from jtmm.workflows.rows import Rows

_DRAWS = 128
MOST_DRAWS = 2**22
_MOST_ERRORS = 2**28  # draws times the elements that have a tolerance
_DOUBT = 0.02  # of the size of the values
_JUMP_WEIGHT = 0.2  # A peak that makes the values jump by a tenth leaves an error of about a hundredth.
_GROWTH = 4  # of the draws, at each refinement
_MOST_GROWTH = 2**8


def robust(
    function: Callable[..., Any], tolerances: Mapping[str, Any], *, draws: int = _DRAWS
) -> Callable[..., jax.Array]:
    """A new function: the mean of `function` over independent Gaussian errors in some of its arguments.

    It takes the same arguments, and is differentiable. The errors are the same at every call, so it can be the
    objective of `maximize`. They reach 4.5 standard deviations, and `function` must have a value that far out.

    Two more sets of draws have to confirm the mean to 2%. A plain call, or one under `jax.grad` alone, takes more draws
    until they do, or raises. It also refines a beam's sampling where that falls short. Under `jit` or `vmap` a mean
    that is not confirmed is NaN.

    Args:
        function: Works under `jax.jit` and returns a number or an array.
        tolerances: The standard deviation of each argument that has an error, by name, in that argument's unit. Each
            element of an array argument has an error of its own.
        draws: How many errors to begin with, up to 2²².
    """
    return Mean(function, _checked(function, tolerances, draws), int(draws))


class Estimate(NamedTuple):
    """A mean, and how many draws it took."""

    mean: jax.Array
    draws: int


class Mean:
    """What `robust` returns. It stands in for a function, but unlike a closure it can be pickled."""

    def __init__(self, function: Callable[..., Any], spreads: dict[str, Numbers], draws: int) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._spreads = spreads
        self.draws = draws

    def __call__(self, /, *arguments: Any, **keywords: Any) -> jax.Array:
        named = _by_name(inspect.signature(self._function), arguments, keywords, self._spreads)
        estimate, failures = self._refined(self.draws, named)
        if failures:
            warn(f"The mean over {estimate.draws} draws is NaN: {failures}")
        return estimate.mean

    def checked(self, draws: int, keywords: dict[str, Any]) -> Estimate:
        """The mean from at least so many draws, with no warnings. It raises if it has no value."""
        named = _by_name(inspect.signature(self._function), (), keywords, self._spreads)
        with quietly():
            estimate, failures = self._refined(draws, named)
        if failures:
            raise ValueError(f"the mean at {keywords} is NaN when it is checked with other draws: {failures}")
        return estimate

    def unchecked(self, draws: int) -> Callable[..., jax.Array]:
        """The mean over just so many draws, as a function of keywords. It is smooth, but it may be wrong."""

        def mean(**keywords: Any) -> jax.Array:
            named = _by_name(inspect.signature(self._function), (), keywords, self._spreads)
            fixed, centres = self._divided(named)
            rows, weights = _drawn(centres, self._spreads, draws, 0)
            values = Rows(self._function, fixed, rows)(rows)
            return as_jax(namespace(values).tensordot(weights, values, 1))

        return mean

    def _divided(self, named: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Numbers]]:
        """The arguments that have no tolerance, and those that have one."""
        fixed = {name: value for name, value in named.items() if name not in self._spreads}
        centres = {name: as_real(named[name], name) for name in self._spreads}
        return fixed, centres

    def _refined(self, draws: int, named: dict[str, Any]) -> tuple[Estimate, str]:
        """The first mean that other sets of draws confirm, and the cause if it is NaN and that can be seen."""
        fixed, centres = self._divided(named)
        note_solver(is_seen=not is_traced() and is_visible((centres, self._spreads)), refinable=True)
        errors = sum(centre.size for centre in centres.values())
        most_draws = min(max(self.draws, _DRAWS) * _MOST_GROWTH, MOST_DRAWS, _MOST_ERRORS // max(errors, 1))
        rows, weights = _drawn(centres, self._spreads, draws, 0)
        at_rows = Rows(self._function, fixed, rows)
        while True:
            values = at_rows(rows)
            mean = as_jax(namespace(values).tensordot(weights, values, 1))
            if at_rows.failure:
                return Estimate(mean, draws), at_rows.failure
            other_means = self._other_means(at_rows, centres, draws)
            with np.errstate(invalid="ignore"):
                doubt = _doubt(without_gradient(values), weights, other_means, evenly_spaced=errors == 1)
            seen = peek(doubt)
            if seen is None or at_rows.failure:
                unconfirmed = ~(doubt <= _DOUBT) & jnp.isfinite(mean)
                return Estimate(nan_where(mean, unconfirmed), draws), at_rows.failure
            if not (seen > _DOUBT).any():
                return Estimate(mean, draws), ""
            if _GROWTH * draws > most_draws:
                raise ValueError(
                    f"the mean over {draws} draws is still uncertain by {np.nanmax(seen):.0%}, so the function has "
                    "features that are much narrower than its tolerances. Give robust more draws=, or fewer tolerances."
                )
            draws *= _GROWTH
            rows, weights = _drawn(centres, self._spreads, draws, 0)

    def _other_means(self, at_rows: Rows, centres: dict[str, Numbers], draws: int) -> list[Numbers]:
        """The means over two more sets of draws, with no gradient."""
        first_rows, first_weights = _drawn(centres, self._spreads, draws, 1)
        second_rows, second_weights = _drawn(centres, self._spreads, draws, 2)
        if is_traced():  # One loop for both, since each loop compiles the function again.
            values = at_rows.without_gradient(join(first_rows, second_rows))
            first_values, second_values = jnp.split(values, 2)
        else:
            first_values = at_rows.without_gradient(first_rows)
            second_values = at_rows.without_gradient(second_rows)
        xp = namespace(first_values)
        return [xp.tensordot(first_weights, first_values, 1), xp.tensordot(second_weights, second_values, 1)]

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return types.MethodType(self, instance)

    def __reduce__(self) -> Any:
        name = getattr(self, "__qualname__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:  # It has taken its function's place.
            return name
        return Mean, (self._function, self._spreads, self.draws)


_Mean = Mean  # Stored pickles have this name.


def _checked(function: Any, tolerances: Any, draws: Any) -> dict[str, Numbers]:
    if not callable(function):
        raise TypeError(f"function must be a function, not {function!r}.")
    if not isinstance(tolerances, Mapping) or not tolerances:
        raise TypeError(f"tolerances is {tolerances!r}; give standard deviations by name, as in {{'film': 1 * nm}}.")
    if not isinstance(draws, int | np.integer) or draws < 8 or draws % 2:
        raise ValueError(f"draws is {draws!r}; give an even number of at least 8.")
    if draws > MOST_DRAWS:
        raise ValueError(f"draws is {draws}, which is past the limit of {MOST_DRAWS}; give fewer.")
    signature = inspect.signature(function)
    spreads = {}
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
        require_aligned(**{name: centre, f"the tolerance of {name}": spreads[name]})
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
    # The points are held about five times while they are made and scaled.
    require_on_machine(5 * 8 * draws * int(ends[-1]), f"a set of {draws} draws of {ends[-1]} errors", "Give fewer.")
    points, weights = normal_rule(int(ends[-1]), int(draws), seed)
    errors = dict(zip(centres, np.split(points, ends[:-1], axis=1), strict=True))
    return {
        name: centre + spreads[name] * errors[name].reshape(draws, *centre.shape) for name, centre in centres.items()
    }, weights


def _doubt(values: Numbers, weights: np.ndarray, other_means: list[Numbers], evenly_spaced: bool) -> Numbers:
    """By how much the mean of `values` may be wrong, as a part of their size. It is NaN if any mean is."""
    xp = namespace(values, *other_means)
    values = 1.0 * values
    mean = xp.tensordot(weights, values, 1)
    gap = xp.max(xp.stack([abs(mean - other) for other in other_means]), axis=0)
    if evenly_spaced:
        # The sets may agree by chance on a peak that none of them resolves. Then neighbouring values jump about.
        half = len(weights) // 2
        order = np.concatenate([np.arange(half, 2 * half)[::-1], np.arange(half)])
        jumps = abs(xp.diff(values[order], n=4, axis=0)) / 2**4
        gap = xp.maximum(gap, _JUMP_WEIGHT * xp.tensordot(weights[order][2:-2], jumps, 1))
    size = xp.maximum(abs(other_means[0]), abs(values).mean(axis=0))
    return gap / xp.where(size > 0, size, 1)
