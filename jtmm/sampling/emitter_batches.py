"""Reading a batch of emitters, under the contract: a result is within `rtol`, or it is not a number.

The axes along which only the dipoles vary become one row of emitters, which share the response of their stack.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Coupling
from jtmm.model.emitters import Emitters, Surroundings
from jtmm.model.slicing import Slicing
from jtmm.notices import heartbeat
from jtmm.numerics.arrays import in_numpy
from jtmm.numerics.batches import batch_shape, on_cpu, over_batch
from jtmm.numerics.checks import (
    Numbers,
    SamplingError,
    as_known,
    is_known,
    namespace,
    nan_where,
    peek,
    without_gradient,
)
from jtmm.numerics.choices import note_choice, repeated_choice
from jtmm.numerics.compiling import compiled, repays_compiling
from jtmm.numerics.memory import refusing_exhaustion
from jtmm.numerics.tracing import is_traced
from jtmm.numerics.witness import note_solver
from jtmm.sampling.emitted import Effort, Kind, Reading, Sample
from jtmm.sampling.steps import MARGIN_INSIDE, first_slicing, refined, steps_needed

EFFORTS = Effort(panels=256, azimuths=32), Effort(panels=4096, azimuths=128)
"""That of a traced call, and a second for one whose numbers can be seen."""

_MOST_IN_A_ROW = 64
_MOST_SIDE_BY_SIDE = 256  # stacks, on a GPU
_CALLS = 600  # NumPy integrates so often, for one emitter and a few layers, in the time that compiling takes
_SLABS = 10  # so many double the time of an integral
_EMITTERS = 25  # and so do so many emitters
_AZIMUTHS = 10  # the same factor for a stack that has a direction in its plane, where compiling takes longer too


class Read(NamedTuple):
    """Something to compute: `function(sample, kind, *settings, *points, *options)`."""

    name: str  # in errors
    function: Callable[..., Reading]
    options: tuple = ()  # they are static
    settings: tuple = ()  # arrays with the rank of the batch
    points: tuple = ()  # rows that the whole batch shares


def read_of(read: Read, kind: Kind, surroundings: Surroundings, emitters: Emitters) -> Numbers:
    """The values, shaped (*batch, *value). Those of a refused emitter are NaN."""
    inputs = surroundings, emitters, read.settings, read.points
    note_solver(is_seen=is_known(without_gradient(inputs)), refinable=True, samples_light=True)
    if is_known(inputs):
        inputs = as_known(inputs)
    surroundings, emitters, settings, points = inputs
    read = read._replace(settings=settings, points=points)
    rows = _Rows.of(surroundings, emitters, read.settings)
    is_refused = _is_refused(surroundings, emitters)
    in_rows = jax.tree.map(rows.of_emitters, _harmless(emitters))

    def attempt(surroundings: Surroundings) -> Reading:
        stacks, shared_settings = jax.tree.map(rows.of_stacks, (surroundings, read.settings))
        for effort in EFFORTS:
            reading, is_final = _on_rows(read, kind._replace(effort=effort), stacks, shared_settings, in_rows)
            reading = jax.tree.map(rows.restored, reading)
            is_wrong = peek(reading.is_wrong & ~is_refused)
            if is_wrong is None or not is_wrong.any():
                return reading
            if is_final:
                break
        raise SamplingError(
            f"{read.name} cannot be integrated to within rtol. A mode may have too little loss to be resolved, or a "
            "coherent layer too many fringes. Give a larger rtol, more loss or none, or coherent=False."
        )

    with heartbeat(f"computing {read.name}"), refusing_exhaustion(read.name):
        reading = _with_enough_steps(attempt, surroundings, is_refused, read.name)
    is_bad = reading.is_wrong | is_refused
    own_axes = (1,) * (reading.values.ndim - is_bad.ndim)
    # The sum with the depth hands the NaN on to the gradient in a depth that was replaced.
    values = reading.values + 0 * emitters.z.reshape(emitters.z.shape + own_axes)
    return nan_where(values, is_bad.reshape(is_bad.shape + own_axes))


def _is_refused(surroundings: Surroundings, emitters: Emitters) -> Numbers:
    """Where a traced check has left a NaN."""
    marked = surroundings.wavelength + surroundings.rtol + emitters.z + emitters.shares.sum(-1)
    marked = without_gradient(marked + emitters.directions.real.sum((-1, -2)))
    return marked != marked


def _harmless(emitters: Emitters) -> Emitters:
    """With a finite depth and reach for each that was refused, so that it leaves the others in its row alone."""
    xp = namespace(emitters.z)
    is_refused = without_gradient(emitters.z != emitters.z)
    return emitters._replace(
        z=xp.where(is_refused, 0, emitters.z),
        guided_up_to=xp.where(is_refused, 1, emitters.guided_up_to),
        coupled_up_to=xp.where(is_refused, 1, emitters.coupled_up_to),
        felt_up_to=xp.where(is_refused, 1, emitters.felt_up_to),
    )


def _with_enough_steps(
    attempt: Callable[[Surroundings], Reading], surroundings: Surroundings, is_refused: Numbers, name: str
) -> Reading:
    """The reading with so many steps in graded layers and mixed faces that half as many give the same."""
    interfaces = surroundings.interfaces
    if interfaces is None or not interfaces.slicing.has_error:
        return attempt(surroundings)

    def with_error(slicing: Slicing) -> tuple[Reading, Numbers]:
        fine = attempt(surroundings._replace(interfaces=interfaces._replace(slicing=slicing)))
        halved = surroundings._replace(interfaces=interfaces._replace(slicing=slicing.halved()))
        coarse = attempt(halved)
        errors = without_gradient(abs(fine.values - coarse.values) / fine.scales)
        errors = errors.max(tuple(range(is_refused.ndim, errors.ndim)), initial=0) / surroundings.rtol
        if slicing.graded:
            errors = MARGIN_INSIDE * errors
        return fine, namespace(errors, is_refused).where(is_refused, 0, errors)

    needed = None
    if interfaces.slicing.graded:
        stack = surroundings.thickness, surroundings.eps, surroundings.wavelength
        needed = steps_needed(*stack, np.zeros(()), has_Ez=True)
    generous = interfaces.slicing.finer(4)  # the error of a field falls only as the square of the steps
    first = first_slicing(generous, needed, is_plain=not is_traced((surroundings, is_refused)))
    reading, is_wrong = refined(with_error, first, needed, name)
    if is_wrong is None:
        return reading
    return reading._replace(is_wrong=reading.is_wrong | is_wrong)


class _Rows(NamedTuple):
    """A batch as (*stack axes, block), with a row of emitters in each."""

    shape: tuple[int, ...]
    stack_axes: tuple[int, ...]
    emitter_axes: tuple[int, ...]

    @staticmethod
    def of(surroundings: Surroundings, emitters: Emitters, settings: tuple) -> "_Rows":
        rank = emitters.z.ndim
        of_stacks = batch_shape((surroundings, settings), rank)
        shape = np.broadcast_shapes(of_stacks, batch_shape(emitters, rank))
        emitter_axes = tuple(axis for axis in range(rank) if of_stacks[axis] == 1 and shape[axis] > 0)
        return _Rows(shape, tuple(axis for axis in range(rank) if axis not in emitter_axes), emitter_axes)

    @property
    def emitters(self) -> int:
        return math.prod(self.shape[axis] for axis in self.emitter_axes)

    @property
    def blocks(self) -> int:
        return math.ceil(self.emitters / _MOST_IN_A_ROW)

    def of_stacks(self, array: Numbers) -> Numbers:
        rank = len(self.shape)
        return array.reshape(*(array.shape[axis] for axis in self.stack_axes), 1, *array.shape[rank:])

    def of_emitters(self, array: Numbers) -> Numbers:
        """The last block is filled up with copies of the last emitter."""
        rank = len(self.shape)
        own_shape = array.shape[rank:]
        array = namespace(array).broadcast_to(array, self.shape + own_shape)
        array = array.transpose(*self.stack_axes, *self.emitter_axes, *range(rank, array.ndim))
        array = array.reshape(*array.shape[: len(self.stack_axes)], self.emitters, *own_shape)
        length = math.ceil(self.emitters / self.blocks)
        places = np.minimum(np.arange(self.blocks * length), self.emitters - 1).reshape(self.blocks, length)
        return namespace(array).take(array, places, len(self.stack_axes))

    def restored(self, array: Numbers) -> Numbers:
        """From (*stack axes, block, *value, emitter) to (*batch, *value)."""
        stacks = len(self.stack_axes)
        own_shape = array.shape[stacks + 1 : -1]
        array = namespace(array).moveaxis(array, -1, stacks + 1)
        array = array.reshape(*array.shape[:stacks], self.blocks * array.shape[stacks + 1], *own_shape)
        array = array[(slice(None),) * stacks + (slice(self.emitters),)]
        order = self.stack_axes + self.emitter_axes
        array = array.reshape(tuple(self.shape[axis] for axis in order) + own_shape)
        return array.transpose(*np.argsort(order).tolist(), *range(len(order), array.ndim))


def _on_rows(
    read: Read, kind: Kind, surroundings: Surroundings, settings: tuple, emitters: Emitters
) -> tuple[Reading, bool]:
    """The readings, and whether NumPy found them, so that more effort would be of no use."""
    arrays = (surroundings, emitters, settings), read.points
    program = read.function, read.options, kind
    is_retry = kind.effort != EFFORTS[0]
    if not is_known(arrays) or emitters.z.size == 0:
        return _compiled(*program, *arrays), False
    is_compiled = repeated_choice(program)  # the two libraries take other nodes, so a difference needs one of them
    if is_compiled is None:
        is_compiled = not is_retry and (not on_cpu() or repays_compiling(program, arrays, _work(*arrays[0][:2])))
        note_choice(program, is_compiled)
    if is_compiled:
        return _compiled(*program, *arrays), False
    with in_numpy():
        return _over_stacks(*program, *arrays), True


def _work(surroundings: Surroundings, emitters: Emitters) -> float:
    """That of NumPy, in units of the time that compiling takes."""
    slabs = surroundings.thickness.shape[-1]
    if surroundings.interfaces is not None:
        slabs = surroundings.interfaces.slicing.slabs
    *stacks, in_a_row = emitters.z.shape
    work = math.prod(stacks) * (1 + slabs / _SLABS + in_a_row / _EMITTERS) / _CALLS
    if surroundings.eps.coupling is Coupling.NONE:
        return work
    return _AZIMUTHS * work


def _over_stacks(function: Callable[..., Reading], options: tuple, kind: Kind, batch: Any, points: tuple) -> Reading:
    def of_stack(problem: tuple[Surroundings, Emitters, tuple]) -> Reading:
        surroundings, emitters, settings = problem
        return function(Sample.of(surroundings, emitters), kind, *settings, *points, *options)

    side_by_side = 1
    if not on_cpu():
        side_by_side = _MOST_SIDE_BY_SIDE
    return over_batch(of_stack, batch, batch[1].z.ndim - 1, side_by_side)


_compiled = compiled(static=3)(_over_stacks)
