"""Measured data, checked and laid out as one flat vector of real numbers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jtmm.numerics.checks import Numbers, as_complex, as_real, dimensions, namespace, peek, require

PLAIN = object()
"""The key of the one data set that a plain array is."""


class Form(NamedTuple):
    """What the user's array of one data set is like."""

    shape: tuple[int, ...]
    is_complex: bool

    @property
    def parts(self) -> int:
        """How many real numbers one point has."""
        if self.is_complex:
            return 2
        return 1

    def flat(self, values: Numbers) -> Numbers:
        """An array of this form as real numbers in one row. Each imaginary part follows its real part."""
        if self.is_complex:
            values = namespace(values).stack([values.real, values.imag], axis=-1)
        return values.ravel()


Forms = dict[Any, Form]


@dataclass(frozen=True, eq=False)
class Data:
    """Every data set, end to end. A complex point takes two places."""

    forms: Forms
    y: np.ndarray
    """NaN in a gap."""
    sigma: np.ndarray
    """NaN in a gap, and where none was given."""
    period: np.ndarray
    """Zero where residuals do not wrap."""

    @classmethod
    def of(cls, y: Any, sigma: Any, period: Any) -> "Data":
        """The user's arguments, checked."""
        if isinstance(y, Mapping):
            users_y = y
        else:
            users_y = {PLAIN: y}
        sets = {key: _measured(value, label("y", key)) for key, value in users_y.items()}
        if all(np.isnan(values).all() for values in sets.values()):
            raise ValueError("y is empty or all NaN, so there is nothing to fit; give at least one measured value.")
        forms = {key: Form(values.shape, is_complex(values)) for key, values in sets.items()}
        sigmas = _per_point(sigma, "sigma", sets, users_y)
        periods = _per_point(period, "period", sets, users_y)
        for key, form in forms.items():
            if form.is_complex and not np.isnan(periods[key]).all():
                raise ValueError(
                    f"period applies to {label('y', key)}, which is complex, and only real angles wrap. "
                    "Leave period out, or give it as a dict with the keys of the real data sets."
                )
        return cls(
            forms=forms,
            y=np.concatenate([form.flat(sets[key]) for key, form in forms.items()]),
            sigma=_for_each_part(sigmas, forms),
            period=np.nan_to_num(_for_each_part(periods, forms)),
        )

    @property
    def used(self) -> np.ndarray:
        """Which places are not gaps."""
        return ~np.isnan(self.y)

    def count(self, chosen: np.ndarray) -> int:
        """How many of the user's points these places make."""
        return sum(int(chosen[span].sum()) // self.forms[key].parts for key, span in self.spans())

    def sets(self) -> dict[Any, np.ndarray]:
        """The used places of each set that has some."""
        places = {key: span.start + np.flatnonzero(~np.isnan(self.y[span])) for key, span in self.spans()}
        return {key: rows for key, rows in places.items() if rows.size}

    def spans(self) -> Iterator[tuple[Any, slice]]:
        """Each set's key and all its places."""
        start = 0
        for key, form in self.forms.items():
            stop = start + math.prod(form.shape) * form.parts
            yield key, slice(start, stop)
            start = stop

    def unflatten(self, flat: np.ndarray) -> Any:
        """A flat vector in the form of the user's `y`, read-only."""
        sets = {}
        for key, span in self.spans():
            sets[key] = flat[span].copy()
            if self.forms[key].is_complex:
                sets[key] = sets[key].view(complex)
        return self._shaped(sets)

    def unflatten_sigma(self, flat: np.ndarray) -> Any:
        """The same for a sigma, which is real: the two parts of a complex point share it."""
        return self._shaped({key: flat[span][:: self.forms[key].parts].copy() for key, span in self.spans()})

    def _shaped(self, rows: dict[Any, np.ndarray]) -> Any:
        sets = {key: row.reshape(self.forms[key].shape) for key, row in rows.items()}
        for values in sets.values():
            values.flags.writeable = False
        return sets.get(PLAIN, sets)


def is_complex(value: Any) -> bool:
    """Whether an array, traced or not, is of a complex type, or any in a list is."""
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    return bool(np.iscomplexobj(value))


def wrapped(difference: Numbers, period: Numbers) -> Numbers:
    """`difference`, less the nearest whole number of periods. A period of zero leaves it as it is."""
    xp = namespace(difference, period)
    return difference - period * xp.round(difference / xp.where(period > 0, period, np.inf))


def label(name: str, key: Any) -> str:
    """How an error refers to one data set's part of an argument."""
    if key is PLAIN:
        return name
    return f"{name}[{key!r}]"


def _measured(value: Any, name: str) -> np.ndarray:
    """One data set. A complex point with NaN in either part has it in both."""
    values = _numbers(value, name)
    if np.isinf(values).any():
        raise ValueError(f"{name} holds {values[np.isinf(values)][0]}; mark a gap with NaN instead.")
    if is_complex(values):
        return np.where(np.isnan(values), complex(np.nan, np.nan), values)
    return values


def _numbers(value: Any, name: str) -> np.ndarray:
    value = _with_gaps(value)
    convert = as_real
    if is_complex(value):
        convert = as_complex
    array = peek(convert(value, name))
    if array is None:
        raise TypeError(f"{name} is traced by jit or vmap; a fit needs plain numbers, so call it outside them.")
    return array


def _with_gaps(value: Any) -> Any:
    """Plain arrays, with NaN for what is masked, at any depth of lists."""
    if isinstance(value, list | tuple):
        return [_with_gaps(item) for item in value]
    if np.ma.is_masked(value):
        return np.where(value.mask, np.nan, value.data)
    if dimensions(value):
        return value.values
    return value


def _aligned(value: Any, name: str, y: Any, owner: str) -> Any:
    """If both are xarrays, `value` with the dimensions of `y` in their order."""
    if not (dimensions(value) and dimensions(y)):
        return value
    shared = [dim for dim in value.dims if dim in value.coords and dim in y.coords]
    same = (value[dim].variable.equals(y[dim].variable) for dim in shared)
    if not (value.sizes.items() <= y.sizes.items() and all(same)):
        raise ValueError(
            f"{name} has the dimensions {dict(value.sizes)} and {owner} has {dict(y.sizes)}, and they or their "
            f"coordinates differ. Give it those of {owner}."
        )
    return value.variable.set_dims(dict(y.sizes))


def _per_point(
    option: Any, name: str, sets: dict[Any, np.ndarray], users_y: Mapping[Any, Any]
) -> dict[Any, np.ndarray]:
    """`sigma` or `period` at every point: positive, or NaN where it does not apply. `users_y` is y as it was given."""
    keyed = isinstance(option, Mapping)
    if keyed and PLAIN in sets:
        raise TypeError(f"{name} is a dict with the keys {list(option)}, but y is not; give a number or an array.")
    if keyed and (unknown := [key for key in option if key not in sets]):
        raise ValueError(f"{name} has the key {unknown[0]!r}, which y has not; use any of {list(sets)}.")
    per_point = {}
    for key, y in sets.items():
        if keyed:
            value = option.get(key)
            argument = label(name, key)
        else:
            value = option
            argument = name
        owner = label("y", key)
        numbers = np.nan
        if value is not None:
            numbers = _positive(_aligned(value, argument, users_y[key], owner), argument, y, owner)
        per_point[key] = np.where(np.isnan(y), np.nan, numbers)
    return per_point


def _for_each_part(per_point: dict[Any, np.ndarray], forms: Forms) -> np.ndarray:
    """One flat vector, in which both parts of a complex point have the point's number."""
    return np.concatenate([np.repeat(per_point[key], form.parts) for key, form in forms.items()])


def _positive(value: Any, name: str, y: np.ndarray, owner: str) -> np.ndarray:
    array = _numbers(value, name)
    if is_complex(array):
        raise TypeError(
            f"{name} must be real, but it is complex. One sigma serves both parts of complex data; to give each "
            "its own, fit the real and the imaginary part as two data sets."
        )
    try:
        array = np.broadcast_to(array, y.shape)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {array.shape} and {owner} has {y.shape}; give one number, or one for each point."
        ) from None
    ok = np.isnan(y) | ((array > 0) & (array < np.inf))
    remedy = "give a finite, positive number in the unit of y. To leave a point out, make it NaN in y"
    return require(array, ok, lambda bad: f"{name} is {bad:g}; {remedy}.")
