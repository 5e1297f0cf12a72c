"""How many plane waves to take: at first, and next if those fall short. A fixed few counts are each compiled once."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jtmm.model.arrays import Batch, Problem
from jtmm.numerics.checks import Numbers, SamplingError, as_real, is_jax, require
from jtmm.numerics.witness import note_sampling
from jtmm.sampling.incident import has_few_rows
from jtmm.sampling.spectrum import FEW_ROWS

MOST_SAMPLES = 2**20
MOST_LAYER_SAMPLES = 2**25
MOST_POINTS = 2**24

_FIRST_ROWS = 5
_UNIFORM = 64  # the fewest plane waves on each of two uniform axes
_PUPIL = 128

Probe = Callable[[Numbers, Numbers, Numbers], float]
"""The error over `rtol` on other grids, from the arguments of `Grids.of`."""


class Sampling(NamedTuple):
    """How many plane waves a pump has on each axis of its grid, and whether each count may change."""

    counts: tuple[int, ...] = ()
    refine: tuple[bool, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    def __str__(self) -> str:
        return f"{self.counts[0]} rows of " * (len(self.counts) == 2) + f"{self.counts[-1]} plane waves"

    def with_uniform_rows(self, problem: Problem) -> "Sampling":
        """A sampling that can follow the edge of an aperture, or be interpolated, which few rows cannot."""
        if not has_few_rows(problem, self.counts):
            return self
        return Sampling((_UNIFORM if self.counts[1] <= 1024 else _UNIFORM // 2, self.counts[1]), (True, self.refine[1]))


def requested(problem: Problem, batch: Batch, rtol: Any, samples: Any, rows: Any) -> tuple[Problem, Sampling]:
    """The finished problem with a solver's `rtol`, and the sampling that its light and its counts ask for."""
    beams = [pump for pump in problem.pumps if pump.profile is not None]
    for name, count, least in (("samples", samples, 8), ("rows", rows, 1)):
        if count is not None and not beams:
            raise TypeError(f"{name}={count!r} is for beams, and a plane wave is exact; leave it out.")
        if count is not None and (isinstance(count, bool) or not isinstance(count, int | np.integer) or count < least):
            raise ValueError(f"{name} is {count!r}; give a whole number of at least {least}, which is not traced.")
    if not beams:
        return problem.padded(batch), Sampling()
    if rtol is not None:
        rtol = batch.add(as_real(rtol, "rtol"), "rtol")
        rtol = require(rtol, (rtol >= 1e-12) & (rtol < 1), "rtol is {:g}; give a number from 1e-12 up to 1.".format)
    elif samples is None:
        raise ValueError("rtol=None switches the sampling guard off, so it needs samples= too.")
    first, refine = _first_samples(problem), (rows is None, samples is None)
    problem = problem._replace(rtol=rtol).padded(batch)
    note_sampling(problem, refinable=rtol is not None and any(refine[not problem.is_round :]))
    if not problem.is_round:
        if rows not in (None, 1):
            raise TypeError(f"rows={rows!r} is for round beams, and a line focus has only one; leave it out.")
        return problem, Sampling((operator.index(samples or first),), refine[1:])
    if not has_few_rows(problem, (1, first)):
        if rows is not None and rows <= FEW_ROWS:
            raise ValueError(
                f"rows is {rows}, too few for the hard edge of an Objective; give about as many as samples."
            )
        rows, first = rows or _PUPIL, _PUPIL
    rows = operator.index(rows or _FIRST_ROWS)
    first = min(first, max(_PUPIL, 2 ** (14 - (rows - 1).bit_length()))) if rows > FEW_ROWS else first
    return problem, Sampling((rows, operator.index(samples or first)), refine)


def _first_samples(problem: Problem) -> int:
    """Two beams share a step, which the narrower one's band sets. The wider one must still span enough samples."""
    profiles = [pump.profile for pump in problem.pumps if pump.profile is not None]
    if len(profiles) < 2:
        return 512 if problem.mixing and not problem.is_round else 1024
    waists = [own._round_waist() for own in profiles]
    if any(waist is None or is_jax(waist) for waist in waists):
        return 4096
    ratio = np.exp(np.abs(np.log(np.divide(*waists))).max(initial=0))  # pyright: ignore
    return next((count for count in (1024, 4096, 16384) if count >= 80 * ratio), 32768)


def most_samples(problem: Problem, sampling: Sampling) -> int:
    """The limit on a pump's plane waves. Generated light has twice as many on each axis."""
    generated = 2 ** len(sampling.counts) if problem.mixing else 1
    return min(MOST_SAMPLES, MOST_LAYER_SAMPLES // problem.layers) // generated


def require_within_limit(problem: Problem, sampling: Sampling) -> None:
    """Raise if the counts that were given are too many."""
    if sampling.size > (most := most_samples(problem, sampling)):
        given = f"rows={sampling.counts[0]} of " * (len(sampling.counts) == 2) + f"samples={sampling.counts[-1]}"
        raise SamplingError(f"{given} is past the limit of {most} plane waves for this stack; give fewer.")


def may_widen(problem: Problem, sampling: Sampling, probe: Probe) -> bool:
    """Whether to try a wider band in kx, which only a grid with one uniform axis has the samples to spare for."""
    if not sampling.refine[-1] or len(sampling.counts) == 1:
        return sampling.refine[-1]
    return has_few_rows(problem, sampling.counts) and probe(np.ones(2), np.eye(2)[1], np.eye(2)[1]) > 0.5


def finer(problem: Problem, sampling: Sampling, shortfalls: Numbers, probe: Probe, found: str) -> Sampling:
    """The next sampling that may do. `found` says in an error what was wrong with this one."""
    most, counts, refine = most_samples(problem, sampling), np.array(sampling.counts), np.array(sampling.refine)
    shortfalls, few = np.broadcast_to(np.nan_to_num(shortfalls), counts.shape), has_few_rows(problem, sampling.counts)
    short, growth = np.ones(len(counts), bool), 4 if few or len(counts) == 1 else 2
    if few:  # the rows of a grid that is too coarse in kx differ anyway
        along = probe(np.ones(2), np.eye(2)[1], np.eye(2)[1])
        short[1] = shortfalls[1] > 1 if np.isnan(along) else along > 0.5
        short[0] = not short[1]
    elif len(counts) == 2:
        short = np.array([not probe(np.ones(2), own, own) <= 0.5 for own in np.eye(2)])
        short |= ~short.any() | (counts[0] == counts[1])  # a square grid stays one, which saves compilations
    if not (short & refine).any():
        names = " and ".join(np.array(["rows", "samples"])[-len(counts) :][short])
        raise SamplingError(f"{found}, which is more than rtol. Give more {names}, or leave them to the solver.")
    if few and short[0]:
        counts[1] = _fewest_samples(counts[1], probe) if refine[1] else counts[1]
        counts[0] = (
            _PUPIL
            if counts[1] == _PUPIL
            else _UNIFORM
            if counts[1] <= 512
            else np.clip(most // counts[1], 16, _UNIFORM // 2)
        )
    else:
        steps = np.ceil(np.log(np.clip(shortfalls, growth, 2 * most)) / np.log(growth) - 1e-9).astype(int)
        counts = counts * growth ** (steps * (short & refine))
    if counts.prod() > most:
        raise SamplingError(
            f"{found}, and would need more than the limit of {most}. The light travels too far along the stack for so "
            "narrow a beam, through a thick layer or a sharp resonance. A wider beam, a thinner layer, a little loss, "
            "a focus nearer the stack or a larger rtol would help."
        )
    return Sampling(tuple(counts.tolist()), sampling.refine)


def _fewest_samples(samples: int, probe: Probe) -> int:
    """How few samples in kx may do beside many rows. A wider band tries a longer step with nothing new to compile."""
    fewer = (_UNIFORM * 2**n for n in range((int(samples) // _UNIFORM).bit_length() - 1))
    works = (own for own in fewer if not probe(np.array([1, samples / own]), np.eye(2)[1], np.zeros(2)) > 0.5)
    return next(works, samples)
