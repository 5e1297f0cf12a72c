"""A solved problem, from which more is computed when it is read."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.model.description import numbers, table
from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.checks import MOST_NUMBERS, Numbers, SamplingError, as_jax, require_aligned, too_many
from jtmm.numerics.memory import require_on_device
from jtmm.sampling import light
from jtmm.sampling.estimate import Observable, Tree
from jtmm.sampling.guard import evaluate, unchecked_error
from jtmm.sampling.kept import Kept
from jtmm.sampling.light import solved
from jtmm.sampling.outcome import Outcome
from jtmm.sampling.plan import MOST_POINTS, Sampling
from jtmm.solvers.handing import at_hand, computed
from jtmm.solvers.polarized_parts import PolarizedParts

REFLECTED = 0
TRANSMITTED = 1

STATIC = {"static": True}
"""The metadata of a result's field that is no leaf of its pytree."""

_R_AND_T = Observable("R or T", solved, light.leaving, inside=False)


def leaving(problem: Problem) -> Observable:
    """What a solver computes when it is called: the powers that leave the stack."""
    if problem.mixing is None:
        return _R_AND_T
    return Observable("the generated power", solved, light.leaving, inside=bool(problem.mixing.layout.inner))


def incoherent_parts(problem: Problem, unpolarized: bool, needs_phase: bool = False) -> list[Problem]:
    """The problems whose powers average to this one's.

    Unpolarized light is s and p with no fixed phase between them. One problem holds both, unless the stack mixes them
    or what is read `needs_phase`.
    """
    if unpolarized and (problem.couples or needs_phase):
        return computed(Problem.separately, problem)
    return [problem]


def averaged(observable: Observable, problem: Problem, sampling: Sampling, unpolarized: bool) -> Outcome:
    """`evaluate` over the `incoherent_parts`."""
    outcomes = [evaluate(observable, part, sampling) for part in incoherent_parts(problem, unpolarized)]
    if len(outcomes) == 1:
        return outcomes[0]
    of_s, of_p = outcomes
    error = None
    if of_s.error is not None:
        error = computed(lambda first, second: xp.maximum(first, second), of_s.error, of_p.error)
    return Outcome(
        values=mean_of([of_s.values, of_p.values]),
        error=error,
        sampling=_finer(of_s.sampling, of_p.sampling),
        kept=Kept(*of_s.kept.solved, *of_p.kept.solved),
    )


def mean_of(values: Sequence[Tree]) -> Tree:
    """The mean of pytrees of one structure."""
    if len(values) == 1:
        return values[0]
    return jax.tree.map(lambda *arrays: sum(arrays) / len(arrays), *at_hand(values))


def _finer(first: Sampling, second: Sampling) -> Sampling:
    return max(first, second, key=lambda sampling: sampling.size)


# It is no equinox Module, which takes longer to build and to read than a plane wave takes to solve.
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solved(PolarizedParts):
    """A solved problem. Every number has the batch's shape: the broadcast shape of all that the solver was given."""

    _problem: Problem
    _powers: Polarized  # for each polarisation, the pair of the reflected and the transmitted one
    _error: Numbers | None
    _kept: Kept
    _sampling: Sampling = dataclasses.field(metadata=STATIC)  # that of the powers
    _generous: Sampling = dataclasses.field(metadata=STATIC)  # that with which a traced call starts
    _unpolarized: bool = dataclasses.field(metadata=STATIC)
    _isotropic_end: bool = dataclasses.field(metadata=STATIC)  # whether the last layer is isotropic
    _view: Polarized = dataclasses.field(metadata=STATIC)  # the polarisations that this result speaks of

    @classmethod
    def _of(
        cls, problem: Problem, generous: Sampling, outcome: Outcome, *, isotropic_end: bool, unpolarized: bool = False
    ) -> Self:
        return cls(
            _problem=problem,
            _powers=outcome.values,
            _error=outcome.error,
            _kept=outcome.kept,
            _sampling=outcome.sampling,
            _generous=generous,
            _unpolarized=unpolarized,
            _isotropic_end=isotropic_end,
            _view=BOTH,
        )

    @property
    def samples(self) -> int:
        """The number of plane waves per beam in kx; in a batch, that of the element that needed the most."""
        self._require_sampled()
        return self._sampling.along("x")

    @property
    def rows(self) -> int:
        """The same in ky. A line focus has one row."""
        self._require_sampled()
        return self._sampling.along("y")

    @property
    def frequencies(self) -> int:
        """The same in ω. Steady light has one frequency."""
        self._require_sampled()
        return self._sampling.along("t")

    @property
    def error(self) -> Array:
        """The estimated relative error of the powers that leave the stack, unless they are exact."""
        if self._error is not None:
            return as_jax(self._error)
        self._require_sampled()
        return as_jax(unchecked_error(leaving(self._problem), self._problem, self._sampling))

    def _require_sampled(self) -> None:
        if not self._sampling.counts:
            raise AttributeError(
                "only a result for a beam or a pulse has .samples, .rows, .frequencies and .error; a steady plane "
                "wave is exact."
            )

    def _evaluate(self, observable: Observable, *arrays: Tree) -> Tree:
        """An observable that is a power, and so a mean for unpolarized light."""
        return mean_of(self._by_part(observable, self._problem, *arrays))

    def _by_part(
        self, observable: Observable, problem: Problem, *arrays: Tree, needs_phase: bool = False
    ) -> list[Tree]:
        """The observable for each of the `incoherent_parts` of this problem, which may have been given a detector."""
        parts = incoherent_parts(problem, self._unpolarized, needs_phase)
        return [evaluate(observable, part, self._start, *arrays, kept=self._kept).values for part in parts]

    @property
    def _start(self) -> Sampling:
        """The sampling from which a traced reading starts."""
        return _finer(self._generous, self._sampling)

    def _summary(self, rows: dict[str, str]) -> str:
        if self._error is not None and self._sampling.counts:
            rows = rows | {"sampling error": f"{numbers(self._error)}, with {self._sampling}"}
        elif self._error is not None:
            rows = rows | {"slicing error": numbers(self._error)}
        return table(list(rows.items()))

    @property
    def _present(self) -> Polarized:
        """The polarisations of this view that carry light."""
        return self._view.only(self._powers)

    def _in_view(self, values: Polarized) -> Numbers:
        """The sum over this view's polarisations. If none of them carries light, that is zero."""
        chosen = values.only(self._view).parts
        if len(chosen) == 1:
            return chosen[0]
        if not chosen:
            return 0 * at_hand(values.parts[0])
        return functools.reduce(operator.add, at_hand(chosen))

    def _leaving(self, side: int) -> Numbers:
        """The power on one side."""
        return self._in_view(self._powers.map(operator.itemgetter(side)))

    def _all_leaving(self) -> Numbers:
        """The power on both sides."""
        return computed(operator.add, self._leaving(REFLECTED), self._leaving(TRANSMITTED))

    @property
    def _shape(self) -> tuple[int, ...]:
        """That of the batch."""
        return self._powers.parts[0][REFLECTED].shape

    def _points_shape(self, **points: Numbers) -> tuple[int, ...]:
        return points_shape(self._shape, points, is_sampled=bool(self._sampling.counts))


def points_shape(batch: tuple[int, ...], points: dict[str, Numbers], *, is_sampled: bool = False) -> tuple[int, ...]:
    """The broadcast shape of some arrays of points, if it is not too large beside that of a batch."""
    require_aligned(**points)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in points.values()))
    except ValueError:
        shapes = " and ".join(f"{name} {array.shape}" for name, array in points.items())
        raise ValueError(f"the shapes of {shapes} do not broadcast. For a map, pass z[:, None].") from None
    if is_sampled and math.prod(batch + shape) > MOST_POINTS:
        raise SamplingError(
            f"points shaped {shape}, for a batch shaped {batch}, are past the limit of {MOST_POINTS} points "
            "for a beam or a pulse. Ask for fewer at a time."
        )
    if math.prod(batch + shape) > MOST_NUMBERS:
        raise too_many("with these points, the result has", batch + shape)
    bytes_per_point = 8
    if "t" in points:  # Only fields take a time. Their six complex numbers are copied as they are assembled.
        bytes_per_point = 240
    require_on_device(
        math.prod(batch + shape) * bytes_per_point,
        f"with these points, the result has the shape {batch + shape}. It",
        "Ask for fewer points at a time.",
    )
    return shape
