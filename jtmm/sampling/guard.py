"""Running an observable over a batch, under the contract: a result is within `rtol`, or it is not a number."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer

from jtmm.model.arrays import Batch, Problem
from jtmm.notices import heartbeat
from jtmm.numerics.batches import at_once, count, element, longest_last, on_cpu, over_batch
from jtmm.numerics.checks import Numbers, SamplingError, as_real, nan_where, peek, require, without_gradient
from jtmm.numerics.compiling import compiled, is_traced
from jtmm.numerics.elementary import magnitude
from jtmm.sampling.spectrum import Grid
from jtmm.sampling.witness import note_sampling

FLOOR = 1e-3
"""A power that is less than this part of the total is held to `rtol` of that part."""

MOST_SAMPLES = 2**20
MOST_LAYER_SAMPLES = 2**25
MOST_POINTS = 2**24
_LONG = 2**20  # layers crossed, below which a call for plane waves is over in a moment
_MANY = 2**12  # plane waves, from which a CPU gains by a second loop for thin layers; a GPU would wait at the branch
_GROWTH = 4
_WIDE = 2.5
# The second grid's period is the first's over the golden ratio, so no low multiple of the one is near one of the other.
_STRETCH = (1 + 5**0.5) / 2


class Estimate(NamedTuple):
    """Values from one grid. The scales, the bounds and `undefined` are pytrees like the values."""

    values: Any
    scales: Any = None  # what each value's error is measured against
    alias_bounds: Any = None  # on the error that a second grid may fail to show
    shortfalls: Any = 0.0  # for each axis, a factor by which the samples are known to be too few
    undefined: Any = None  # where a value is NaN by definition


class Sampling(NamedTuple):
    """How many plane waves a pump has on each axis of its grid, and whether those counts may grow."""

    counts: tuple[int, ...] = ()
    refine: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.counts)


class Observable(NamedTuple):
    """Something to compute for each problem of a batch: `function(problem, grid, *arrays, *options)`."""

    function: Callable[..., Estimate]
    name: str  # in errors
    options: tuple = ()  # they are static
    inside: bool = True  # whether it needs the fields in every layer, which take memory


class Outcome(NamedTuple):
    """Checked values, their estimated relative error, and the sampling that gave them."""

    values: Any
    error: Array | None
    sampling: Sampling


def requested(problem: Problem, batch: Batch, rtol: Any, samples: Any) -> tuple[Problem, Sampling]:
    """The finished problem with a solver's `rtol`, and the sampling that its light and `samples` ask for."""
    if all(pump.profile is None for pump in problem.pumps):
        if samples is not None:
            raise TypeError(f"samples={samples!r} is for beams, and a plane wave is exact; leave it out.")
        return problem.padded(batch), Sampling()
    if samples is not None and (isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 8):
        raise ValueError(f"samples is {samples!r}; give a whole number of at least 8, which is not traced.")
    if rtol is not None:
        rtol = batch.add(as_real(rtol, "rtol"), "rtol")
        rtol = require(rtol, (rtol >= 1e-12) & (rtol < 1), "rtol is {:g}; give a number from 1e-12 up to 1.".format)
    elif samples is None:
        raise ValueError("rtol=None switches the sampling guard off, so it needs samples= too.")
    note_sampling(problem, refinable=samples is None)
    counts = (operator.index(samples or (512 if problem.mixing else 1024)),)
    return problem._replace(rtol=rtol).padded(batch), Sampling(counts, refine=samples is None)


def evaluate(observable: Observable, problem: Problem, sampling: Sampling, *arrays: Any) -> Outcome:
    """The observable over the batch. The first of any `arrays` holds depths."""
    crossings = count(problem, problem.rank) * (problem.layers + (arrays[0].size if arrays else 0))
    if not sampling.counts and crossings < _LONG:
        return Outcome(_estimate(observable, (), problem, None, arrays), None, sampling)
    with heartbeat(f"computing {observable.name}") as status:
        outcome = _guarded(observable, problem, sampling, arrays, status)
        return outcome if is_traced(outcome.values) else outcome._replace(values=jax.block_until_ready(outcome.values))


def unchecked_error(observable: Observable, problem: Problem, sampling: Sampling) -> Array:
    """The sampling error of a result whose guard was switched off."""
    both = (_estimate(observable, sampling.counts, without_gradient(problem), own, ()) for own in (1.0, _STRETCH))
    return _compared(*both, np.ones((1,) * problem.rank))[1]


@functools.partial(compiled, static_argnums=(0, 1))
def _estimate(observable: Observable, counts: tuple[int, ...], problem: Problem, stretch: Any, arrays: tuple) -> Any:
    """The `Estimate` of a batch on one grid. A set of one plane wave is exact, and gives just the values."""
    rank = problem.rank
    grid = Grid(
        counts, jnp.asarray(stretch if counts else 1.0), not counts and on_cpu() and count(problem, rank) >= _MANY
    )

    def one(problem: Problem) -> Estimate:
        return observable.function(problem, grid, *arrays, *observable.options)

    if counts:  # each beam is a batch already
        return over_batch(one, problem, rank, 1 if on_cpu() else 64)
    # A sweep keeps one array per layer, and the fields in the layers take a few more.
    sweeps = 3 if problem.mixing else len(problem.pumps[0].jones.parts)
    # Crossing a layer that mixes s and p works in some hundreds of arrays.
    extra, sweeps = (400, 4 * sweeps) if problem.couples else (0, sweeps)
    most = at_once(problem.layers * sweeps * (4 if observable.inside else 1) + extra)
    return _defined(longest_last(lambda batch: over_batch(one, batch, rank, most), problem, rank))


@jax.jit
def _defined(estimate: Estimate) -> Any:
    # NaN goes in last and outside every loop, so that it cannot reach the gradients of the other values.
    values, undefined = estimate.values, estimate.undefined
    return values if undefined is None else jax.tree.map(nan_where, values, undefined)


@jax.jit
def _compared(first: Estimate, second: Estimate, rtol: Any) -> tuple[Any, Array]:
    """The first grid's values, with NaN for each that misses `rtol`, and the largest error in each problem."""
    undefined = jax.tree.map(lambda _: False, first.values)
    if first.undefined is not None:
        undefined = jax.tree.map(jnp.logical_or, first.undefined, second.undefined)

    def error(value: Array, other: Array, size: Array, bound: Array, undefined: Any) -> Array:
        gap = 2 * (magnitude if jnp.iscomplexobj(value) else jnp.abs)(value - other) + bound
        return lax.stop_gradient(jnp.where(undefined | (gap == 0), 0, gap / size))

    def checked(value: Array, error: Array, undefined: Any) -> Array:
        return nan_where(value, undefined | ~(error <= rtol.reshape(rtol.shape + (1,) * (error.ndim - rtol.ndim))))

    values = lax.stop_gradient(first.values)
    errors = jax.tree.map(error, values, second.values, first.scales, first.alias_bounds, undefined)
    largest = [error.max(tuple(range(rtol.ndim, error.ndim)), initial=0) for error in jax.tree.leaves(errors)]
    return jax.tree.map(checked, first.values, errors, undefined), functools.reduce(jnp.maximum, largest)


def _guarded(
    observable: Observable, problem: Problem, sampling: Sampling, arrays: tuple, status: Any, widening: float = 1.0
) -> Outcome:
    """Compare two grids, whose band is wider than usual by `widening`, and mend each problem in which they differ."""
    if not sampling.counts:
        return Outcome(_estimate(observable, (), problem, None, arrays), None, sampling)
    most = min(MOST_SAMPLES, MOST_LAYER_SAMPLES // problem.layers) // (2 if problem.mixing else 1)
    if sampling.size > most:
        raise SamplingError(f"samples={sampling.size} is past the limit of {most} for this stack; give fewer.")
    first = _estimate(observable, sampling.counts, problem, widening, arrays)
    if problem.rtol is None:
        return Outcome(_defined(first), None, sampling)
    second = _estimate(observable, sampling.counts, *without_gradient((problem, widening * _STRETCH, arrays)))
    values, error = _compared(first, second, problem.rtol)
    errors, rtol = peek(error), peek(problem.rtol)
    if errors is None or rtol is None or (errors <= rtol).all():
        return Outcome(values, error, sampling)
    failed = np.argwhere(~(errors <= rtol) & ~_has_bad_input(problem))
    if not len(failed):
        return Outcome(values, error, sampling)

    # Where the grids differ though no alias is suspected, what counts may lie in the far tail of the spectrum.
    clipped = np.asarray(peek(_compared(first, first, problem.rtol)[1])) <= rtol / 100
    shortfalls = np.asarray(peek(first.shortfalls))

    def mended(index: tuple[int, ...]) -> Outcome:
        one = element(problem, index)
        status.doing = f"refining the sampling of {observable.name} beyond {sampling.size} plane waves"
        if clipped[index] and sampling.refine and problem.mixing:
            with contextlib.suppress(SamplingError):
                wider = _guarded(observable, one, Sampling(sampling.counts), arrays, status, _WIDE)
                return wider._replace(sampling=sampling)
        found = f"{observable.name} has a sampling error of about {errors[index]:.1g} with {sampling.size} plane waves"
        found += f", at {index} in the batch" if index else ""
        return _guarded(observable, one, _finer(sampling, shortfalls[index], most, found), arrays, status)

    if problem.rank == 0:
        return mended(())
    if any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values)):
        values = _defined(first)  # a NaN that is overwritten would still reach the gradient
    outcomes = [mended(tuple(index)) for index in failed.tolist()]
    refined = [(outcome.values, outcome.error) for outcome in outcomes]
    values, error = jax.tree.map(functools.partial(_overwrite, tuple(failed.T)), (values, error), *refined)
    return Outcome(values, error, max(outcome.sampling for outcome in outcomes))


def _has_bad_input(problem: Problem) -> Numbers:
    """Which problems hold a NaN, as those of a result that `jit` or `vmap` made may. No sampling can mend them."""
    gaps = (np.isnan(np.asarray(peek(leaf))) for leaf in jax.tree.leaves(problem))
    return functools.reduce(np.logical_or, (gap.any(tuple(range(problem.rank, gap.ndim))) for gap in gaps))


def _overwrite(index: tuple, array: Array, *elements: Array) -> Array:
    if isinstance(array, Tracer):
        return array.at[index].set(jnp.stack(elements))
    copy = np.array(array)  # in NumPy, because JAX would compile anew for each number of elements
    copy[index] = elements
    return jnp.asarray(copy)


def _finer(sampling: Sampling, shortfalls: Numbers, most: int, found: str) -> Sampling:
    """The next sampling that may do. The counts are a fixed few, so that each is compiled once."""
    if not sampling.refine:
        raise SamplingError(f"{found}, which is more than rtol. Give more samples, or leave them to the solver.")
    steps = np.ceil(np.log(np.clip(np.nan_to_num(shortfalls), _GROWTH, 2 * most)) / np.log(_GROWTH))
    finer = Sampling(tuple((sampling.counts * _GROWTH ** np.atleast_1d(steps).astype(int)).tolist()), refine=True)
    if finer.size > most:
        raise SamplingError(
            f"{found}, and would need more than the limit of {most}. The light travels too far along the stack for so "
            "narrow a beam, through a thick layer or a sharp resonance. A wider beam, a thinner layer, a little loss, "
            "a focus nearer the stack or a larger rtol would help."
        )
    return finer
