"""Bounded unknowns, and their mapping to and from a unit box."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.numerics.checks import (
    MOST_NUMBERS,
    Numbers,
    as_jax,
    as_real,
    finite,
    namespace,
    peek,
    require_aligned,
    too_many,
)
from jtmm.numerics.memory import require_on_machine

Layout = tuple[tuple[str, tuple[int, ...]], ...]
"""The name and shape of each parameter, in the order in which they fill a flat vector."""

MOST_UNKNOWNS = 21_201
"""Sobol's sequence has no more dimensions."""


class Parameter(eqx.Module):
    """An unknown between `low` and `high`, both included, with an optional first guess `start`.

    The three broadcast together, so arrays make an array of unknowns: `Parameter(np.zeros(40), 200 * nm)`.
    Equal bounds hold a value fixed, and a later search can change it without compiling again.
    """

    low: np.ndarray
    high: np.ndarray
    start: np.ndarray | None

    def __init__(self, low: Any, high: Any, start: Any = None) -> None:
        require_aligned(low=low, high=high, start=start)
        arguments = {"low": low, "high": high}
        if start is not None:
            arguments["start"] = start
        arrays = {name: _known(value, f"Parameter's {name}") for name, value in arguments.items()}
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(f"Parameter's shapes do not broadcast: {shapes}. Give numbers or equal shapes.") from None
        if math.prod(shape) == 0:
            raise ValueError(f"Parameter's shape is {shape}, which holds no unknown; give at least one.")
        if math.prod(shape) > MOST_NUMBERS:
            raise too_many("Parameter has", shape)
        require_on_machine(48 * math.prod(shape), f"a Parameter of the shape {shape}", "Give a smaller one.")
        arrays = {name: np.broadcast_to(array.copy(), shape) for name, array in arrays.items()}
        low = arrays["low"]
        high = arrays["high"]
        start = arrays.get("start")
        if (bad := low > high).any():
            raise ValueError(f"Parameter's low is {low[bad][0]:g} and its high is {high[bad][0]:g}; give low < high.")
        if start is not None and (bad := (start < low) | (start > high)).any():
            raise ValueError(
                f"Parameter's start is {start[bad][0]:g}; give one within its bounds, "
                f"{low[bad][0]:g} to {high[bad][0]:g}."
            )
        self.low = low
        self.high = high
        self.start = start

    def __repr__(self) -> str:
        arrays = (np.asarray(value) for value in (self.low, self.high, self.start) if value is not None)
        return f"Parameter({', '.join(np.array2string(value, separator=', ', threshold=6) for value in arrays)})"


def _first_guess(parameter: Parameter) -> np.ndarray:
    if parameter.start is None:
        return (parameter.low + parameter.high) / 2
    return parameter.start


def _known(value: Any, name: str) -> np.ndarray:
    array = peek(as_real(value, name))
    if array is None:
        raise TypeError(f"{name} is traced by jit or vmap; a search needs plain numbers, so call it outside them.")
    return finite(array, name)


@dataclass(frozen=True, eq=False)
class Box:
    """A dict of parameters as one flat vector, whose bounds are mapped to 0 and 1.

    A "point" is in the unit box and a "vector" is in the user's units. Both may have leading batch axes.
    Only the vector holds the fixed values.
    """

    layout: Layout
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray | None
    """The point of the first guesses, with mid-range for a parameter that has none. None if no parameter has one."""

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> "Box":
        """The box of a user's dict, checked."""
        example = "{'gap': Parameter(100 * nm, 6 * um)}"
        if not isinstance(parameters, Mapping):
            raise TypeError(f"parameters must be a dict such as {example}, not {parameters!r:.60}.")
        if not parameters:
            raise ValueError(f"parameters is empty; give at least one, as in {example}.")
        for name, item in parameters.items():
            if not isinstance(name, str):
                raise TypeError(f"parameters has the key {name!r}; keys are passed as keywords, so give a string.")
            if not isinstance(item, Parameter):
                raise TypeError(
                    f"parameters[{name!r}] is {item!r}; give a Parameter(low, high). "
                    "To hold a value fixed, make both bounds equal, or pass it with functools.partial."
                )
        items = parameters.values()
        low, high = (np.concatenate([np.ravel(getattr(item, end)) for item in items]) for end in ("low", "high"))
        free = low < high
        if not free.any():
            raise ValueError("every Parameter has equal bounds, so there is nothing to vary; give one low < high.")
        if free.sum() > MOST_UNKNOWNS:
            raise ValueError(f"there are {free.sum()} unknowns, past the limit of {MOST_UNKNOWNS}; give fewer.")
        if (high / 2 - low / 2 > np.finfo(float).max / 2).any():
            raise ValueError("a Parameter's range is wider than the largest number; give narrower bounds.")
        start = None
        if any(item.start is not None for item in items):
            guesses = [np.ravel(_first_guess(item)) for item in items]
            start = (np.concatenate(guesses) - low)[free] / (high - low)[free]
        return cls(tuple((name, item.low.shape) for name, item in parameters.items()), low, high, start)

    @functools.cached_property
    def free(self) -> np.ndarray:
        """Which elements of a vector are unknowns."""
        return self.low < self.high

    @property
    def width(self) -> np.ndarray:
        """The range of each element of a vector."""
        return self.high - self.low

    @property
    def directions(self) -> np.ndarray:
        """The derivative of the vector by the point, with a column for each unknown."""
        directions = np.zeros((self.low.size, self.size))
        directions[self.free, np.arange(self.size)] = self.width[self.free]
        return directions

    @functools.cached_property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.free.sum())

    @functools.cached_property
    def places(self) -> np.ndarray:
        """For each element of a vector, the coordinate of the point that moves it. Any will do for a fixed one."""
        return np.maximum(np.cumsum(self.free) - 1, 0)

    @property
    def trial_vector(self) -> np.ndarray:
        """A vector with no round numbers in it: close to the start, or else to the middle of the box."""
        point = np.full(self.size, 0.5)
        if self.start is not None:
            point = self.start
        return self.vector(point + 1e-3 * (np.random.default_rng(0).random(self.size) - point))

    def vector(self, point: Numbers) -> Numbers:
        """A point in the user's units. See `from_unit`."""
        if not self.size:
            return np.broadcast_to(self.low, point.shape[:-1] + self.low.shape)
        if not self.free.all():
            point = point[..., self.places]
        return from_unit(point, self.low, self.high)

    def point(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of `vector`, which loses the digits of a value that is far smaller than its range."""
        return (vector - self.low)[self.free] / self.width[self.free]

    def parameters(self, point: np.ndarray) -> dict[str, Any]:
        """The `keywords` of one point."""
        return self.keywords(self.vector(point))

    def keywords(self, vector: np.ndarray) -> dict[str, Any]:
        """A vector as the user is given it: a number for each scalar and a read-only array for each array."""
        vector = vector.copy()
        vector.flags.writeable = False
        keywords: dict[str, Any] = split(vector, self.layout)
        for name, value in keywords.items():
            if value.ndim == 0:
                keywords[name] = value.item()
        return keywords


def from_unit(point: Numbers, low: Numbers, high: Numbers) -> Numbers:
    """`point` in the user's units. 0 and 1 give the bounds exactly, and nothing gives a value beyond them."""
    xp = namespace(point, low, high)
    width = high - low
    # Measuring from the nearer bound keeps rounding inside the box. `clip` would halve the derivative on a bound.
    point = xp.where(point < 0, 0.0, xp.where(point > 1, 1.0, point))
    return xp.where(point < 0.5, low + point * width, high - (1 - point) * width)


def split(vector: Numbers, layout: Layout) -> dict[str, Numbers]:
    """One flat vector, traced or not, as keyword arguments."""
    keywords = {}
    first = 0
    for name, shape in layout:
        last = first + math.prod(shape)
        keywords[name] = vector[first:last].reshape(shape)
        first = last
    return keywords


def as_keywords(vector: Numbers, layout: Layout) -> dict[str, Numbers]:
    """`split` into arrays of JAX, which is what a user's function gets whether it is traced or not."""
    return {name: as_jax(part) for name, part in split(vector, layout).items()}
