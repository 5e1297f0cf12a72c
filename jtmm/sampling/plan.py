"""The plan: how many plane waves to take along each axis at first, and over which bands. It holds no physics.

Known numbers start from the `fewest` plane waves, since refining costs them no compilation. A traced call cannot
refine, so it takes counts that are generous enough for an ordinary design.
"""

import math
import operator
from typing import Any, NamedTuple

import jax
import numpy as np

from jtmm.model.arrays import Batch, Problem
from jtmm.model.strong import with_company
from jtmm.numerics.checks import Numbers, SamplingError, as_real, is_jax, is_whole, require
from jtmm.sampling.incident import has_few_rows
from jtmm.sampling.spectrum import DEFAULT_RTOL, FEW_ROWS

MOST_SAMPLES = 2**20
MOST_LAYER_SAMPLES = 2**25
MOST_POINTS = 2**24
_MOST_STRONG = 2**18  # plane waves times slices times colours, each of which takes some 30 kilobytes
_MOST_GENERATED = 4_500_000  # plane waves of light that fills all three axes, which take about a kilobyte each
_MOST_LAYER_GENERATED = 18_000_000

ARGUMENTS = {"t": "frequencies", "y": "rows", "x": "samples"}
"""The argument of a solver that gives the count along each coordinate."""

_FIRST_ROWS = 5
_UNIFORM = 64
_PUPIL = 128
_STRONG_COUNTS = (128, 64, 32)  # on each axis, for one, two and three axes
_RESONANT_FREQUENCIES = 192
_PULSED_PUPILS = (96, 80, 64, 48)  # the first holds a sheet's harmonic within the default rtol
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Sampling(NamedTuple):
    """How many plane waves a pump has along each coordinate of its grid, and whether each count may change.

    The coordinates are some of "tyx", in that order: t for the axis of frequency, y for the rows in ky, and x for kx.
    """

    coordinates: str = ""
    counts: tuple[int, ...] = ()
    refine: tuple[bool, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def free(self) -> str:
        """The coordinates whose counts were left to the solver."""
        return "".join(name for name, refine in zip(self.coordinates, self.refine, strict=True) if refine)

    def along(self, coordinate: str) -> int:
        """The count along a coordinate, which is 1 if the light does not vary along it."""
        if coordinate not in self.coordinates:
            return 1
        return self.counts[self.coordinates.index(coordinate)]

    def changed(self, **counts: Any) -> "Sampling":
        """The same with other counts, by coordinate."""
        return self._replace(counts=tuple(int(counts.get(name, self.along(name))) for name in self.coordinates))

    def __str__(self) -> str:
        words = ARGUMENTS | {"x": "plane waves"}
        return " of ".join(f"{self.along(name)} {words[name]}" for name in self.coordinates)


class Grids(NamedTuple):
    """Two grids with the same counts, whose results are compared. Each array is shaped (grid, axis): see `Grid`."""

    stretch: Numbers
    watched: Numbers

    @staticmethod
    def of(first: np.ndarray, widened: Numbers = 1.0, watched: Numbers = 1.0) -> "Grids":
        """From the first one's stretch on each axis. The second has a wider band on the axes that are `widened`.

        Its period is the first's over the golden ratio, so no low multiple of the one is near one of the other. Only
        its values are read, so none of its axes is watched.
        """
        stretch = np.stack([first, first * _GOLDEN_RATIO**widened])
        return Grids(stretch, np.stack([np.ones(len(first)) * watched, np.zeros(len(first))]))


class Plan(NamedTuple):
    """All the choices by which some light becomes plane waves."""

    sampling: Sampling
    grids: Grids

    @staticmethod
    def of(sampling: Sampling, widening: float = 1.0) -> "Plan":
        """The usual two grids for these counts, or two whose band on the last axis is wider."""
        stretch = np.ones(len(sampling.counts))
        stretch[-1:] = widening
        return Plan(sampling, Grids.of(stretch))


def requested(problem: Problem, batch: Batch, rtol: Any, **arguments: Any) -> tuple[Problem, Sampling]:
    """The finished problem with a solver's `rtol`, and the generous sampling for its light and its `arguments`."""
    coordinates = problem.coordinates
    counts = {name: _checked(arguments.get(argument), name, coordinates) for name, argument in ARGUMENTS.items()}
    if problem.incoherence is not None and not problem.incoherence.layers.adds_intensities:
        of_phases = rtol
        if rtol is None:  # the guard is off, but the mean still needs a count of phases
            of_phases = DEFAULT_RTOL
        of_phases = checked_rtol(of_phases, batch)
        problem = problem._replace(incoherence=problem.incoherence._replace(rtol=of_phases))
    if not coordinates and not problem.is_sliced:
        return problem.padded(batch), Sampling()
    if rtol is not None:
        rtol = checked_rtol(rtol, batch)
    if not coordinates:
        return problem._replace(rtol=rtol).padded(batch), Sampling()
    if rtol is None and counts[coordinates[-1]] is None:
        raise ValueError(f"rtol=None switches the sampling guard off, so it needs {ARGUMENTS[coordinates[-1]]}= too.")
    refine = tuple(counts[name] is None for name in coordinates)
    if problem.strong is None:
        chosen = _generous_counts(problem, counts["y"])
    else:
        chosen = _counts_of_strong_light(problem, counts["y"])
    chosen.update({name: count for name, count in counts.items() if count is not None})
    problem = problem._replace(rtol=rtol).padded(batch)
    return problem, Sampling(coordinates, tuple(chosen[name] for name in coordinates), refine)


def checked_rtol(rtol: Any, batch: Batch) -> Numbers:
    """A solver's tolerance, as one more number of the batch."""
    rtol = batch.add(as_real(rtol, "rtol"), "rtol")
    return require(rtol, (rtol >= 1e-12) & (rtol < 1), "rtol is {:g}; give a number from 1e-12 up to 1.".format)


def _checked(count: Any, coordinate: str, coordinates: str) -> int | None:
    """The count that a solver was given along one coordinate, for light that varies along these `coordinates`."""
    if count is None:
        return None
    argument = ARGUMENTS[coordinate]
    if coordinate not in coordinates:
        if coordinates and is_whole(count) and count == 1:  # as the result of such light reports it
            return None
        kind = {"x": "beams", "y": "round beams", "t": "pulses"}[coordinate]
        raise TypeError(f"{argument}={count!r} is for {kind}, and this light is exact without it; leave it out.")
    least = {"x": 8, "y": 1, "t": 8}[coordinate]
    if not is_whole(count) or count < least:
        raise ValueError(f"{argument} is {count!r}; give a whole number of at least {least}, which is not traced.")
    return operator.index(count)


def least_uniform(problem: Problem) -> int:
    """The fewest plane waves on a uniform axis in kx or in ky."""
    if problem.is_pulsed:
        return _UNIFORM // 2
    return _UNIFORM


def fewest(problem: Problem, generous: Sampling) -> Sampling:
    """The sampling from which known numbers start."""
    if problem.strong is not None:
        counts = dict.fromkeys(generous.coordinates, _STRONG_COUNTS[-1])
    elif not problem.has_beam:
        counts = {"t": generous.along("t") // 16}
    elif _mixes_pulses_in_a_pupil(problem):  # each trial is costly, so none is made that is bound to fail
        counts = {}
        if problem.rtol is not None and np.all(problem.rtol >= 1e-3):
            counts = dict.fromkeys("xy", min(_UNIFORM, generous.along("x")))
    elif problem.is_round and not has_few_rows(problem, generous.counts):
        counts = dict.fromkeys("xy", least_uniform(problem))
    else:
        counts = {"x": max(generous.along("x") // 16, least_uniform(problem))}
    if _may_ring(problem):
        counts["t"] = _generous_frequencies(problem)
    return generous.changed(**{name: count for name, count in counts.items() if name in generous.free})


def _mixes_pulses_in_a_pupil(problem: Problem) -> bool:
    """Whether light is generated on three uniform axes, as by a pulse through an objective."""
    if problem.mixing is None or problem.coordinates != "tyx":
        return False
    return not has_few_rows(problem, (1, 1))


def _generous_counts(problem: Problem, rows: int | None) -> dict[str, int]:
    """The counts of a traced call by coordinate, beside any `rows` that it was given."""
    samples = _generous_samples(problem)
    if problem.is_pulsed:
        samples = max(samples // 4, 256)
    frequencies = _generous_frequencies(problem)
    first_rows = _FIRST_ROWS
    if problem.is_round and not has_few_rows(problem, (1, samples)):  # the pupil of an objective
        if rows is not None and rows <= FEW_ROWS:
            raise ValueError(f"rows is {rows}, too few for the hard edge of an Objective; give as many as samples.")
        samples = first_rows = 2 * least_uniform(problem)
        if _mixes_pulses_in_a_pupil(problem):
            samples = first_rows = _pulsed_pupil(problem, frequencies)
    elif rows is not None and rows > FEW_ROWS:
        affordable = max(_PUPIL, 2 ** (14 - (rows - 1).bit_length()))
        if problem.is_pulsed:
            affordable = _UNIFORM
        samples = min(samples, affordable)
    if rows is None:
        rows = first_rows
    if _may_ring(problem) and has_few_rows(problem, (rows, samples)) == problem.is_round:
        affordable = most_samples(problem, Sampling("tyx", (1, 1, 1))) // (rows * samples)
        frequencies = max(frequencies, min(_RESONANT_FREQUENCIES, affordable))
    return {"t": frequencies, "y": first_rows, "x": samples}


def _counts_of_strong_light(problem: Problem, rows: int | None) -> dict[str, int]:
    """The same for strong light, which keeps no Gaussian's shape and so has uniform rows."""
    if rows is not None and rows <= FEW_ROWS:
        raise ValueError(f"rows is {rows}, too few for strong light; give as many as samples.")
    count = _STRONG_COUNTS[len(problem.coordinates) - 1]
    if count ** len(problem.coordinates) > most_samples(problem, Sampling()):
        count = _STRONG_COUNTS[-1]
    return dict.fromkeys("tyx", count)


def _may_ring(problem: Problem) -> bool:
    """Whether a pulsed beam meets a d that may be resonant, and so go on emitting after the pulse."""
    return problem.is_pulsed and problem.has_beam and problem.mixing is not None and problem.mixing.layout.has_factors


def _pulsed_pupil(problem: Problem, frequencies: int) -> int:
    """As many rows and samples as the limit leaves room for. The pupil's hard edge needs them more than time does."""
    for count in _PULSED_PUPILS:
        sampling = Sampling("tyx", (frequencies, count, count))
        if sampling.size <= most_samples(problem, sampling):
            return count
    return least_uniform(problem)


def _generous_samples(problem: Problem) -> int:
    """Two beams share a step, which the narrower one's band sets. The wider one must still span enough samples."""
    profiles = [pump.profile for pump in problem.pumps if pump.profile is not None]
    if len(profiles) < 2:
        if problem.mixing is not None and not problem.is_round:
            return 512
        return 1024
    waists: list[Numbers] = [profile._round_waist() for profile in profiles]
    if any(waist is None or is_jax(waist) for waist in waists):
        return 4096
    ratio = np.exp(np.abs(np.log(waists[0] / waists[1])).max(initial=0))
    for count in (1024, 4096, 16384):
        if count >= 80 * ratio:
            return count
    return 32768


def _generous_frequencies(problem: Problem) -> int:
    """A plane wave can afford many. A beam gets a period that just holds its pulses, as far as they are known."""
    pulses = [pump.pulse for pump in problem.pumps if pump.pulse is not None]
    if not (pulses and problem.has_beam):
        return 2048
    least = _least_frequencies(problem, has_sech=any(pulse.shape == "sech2" for pulse in pulses))
    timing = [(pulse.gdd, pulse.delay) for pulse in pulses]
    if len(pulses) > 1:
        timing.append(tuple(pulse.duration for pulse in pulses))
    if any(map(is_jax, jax.tree.leaves(timing))):
        return 2 * least
    if any(map(is_jax, jax.tree.leaves(pulses))):
        return least
    needed = 0
    for pulse in pulses:
        reach = pulse._reach + abs(pulse.gdd) * pulse._band(1e-2) / 2 + abs(pulse.delay - pulses[0].delay)
        for other in pulses:
            needed = max(needed, np.max(reach * other._band(1e-5), initial=0))
    for count in (least, 2 * least, 4 * least):
        if count >= needed:
            return count
    return 8 * least


def _least_frequencies(problem: Problem, *, has_sech: bool) -> int:
    """Those of a beam with no chirp or delay."""
    if has_sech and sum(pump.pulse is not None for pump in problem.factors) > 1:
        return 60  # its long tails overlap those of the next period, and the two mix
    if has_sech:
        return 48
    if _mixes_pulses_in_a_pupil(problem):  # which can afford no margin
        return 18
    return 24


def with_uniform_rows(problem: Problem, sampling: Sampling) -> Sampling:
    """A sampling that can follow the edge of an aperture, or be interpolated, which few rows cannot."""
    if not has_few_rows(problem, sampling.counts):
        return sampling
    if problem.is_pulsed:
        sampling = sampling.changed(y=_UNIFORM // 2, x=min(sampling.along("x"), _UNIFORM))
    elif sampling.along("x") <= 1024:
        sampling = sampling.changed(y=_UNIFORM)
    else:
        sampling = sampling.changed(y=_UNIFORM // 2)
    return sampling._replace(refine=(True,) * len(sampling.counts))


def for_a_spectrum(problem: Problem, sampling: Sampling) -> Sampling:
    """A sampling whose frequencies are close enough to be interpolated."""
    doubled = sampling.changed(t=2 * sampling.along("t"))
    if sampling.along("t") < 128 and doubled.size <= most_samples(problem, doubled):
        return doubled
    return sampling


def most_samples(problem: Problem, sampling: Sampling) -> int:
    """The limit on a pump's plane waves. Generated light has twice as many on each uniform axis."""
    most = min(MOST_SAMPLES, MOST_LAYER_SAMPLES // problem.slabs)
    if problem.strong is not None:
        whole = with_company(problem)
        colours = len(whole.pumps) + (whole.mixing is not None)
        slices = sum(problem.strong.layers.slices) + problem.slabs - problem.layers
        return min(most, _MOST_STRONG // (slices * colours))
    if problem.mixing is None:
        return most
    uniform_axes = len(sampling.counts) - has_few_rows(problem, sampling.counts)
    most = most // 2**uniform_axes
    if uniform_axes < 3:
        return most
    generated = min(_MOST_GENERATED, _MOST_LAYER_GENERATED // problem.slabs)
    return max(most, generated // len(problem.factors) ** 3)


def require_within_limit(problem: Problem, sampling: Sampling) -> None:
    """Raise if the counts are too many."""
    most = most_samples(problem, sampling)
    if sampling.size > most:
        counts = " of ".join(f"{ARGUMENTS[name]}={sampling.along(name)}" for name in sampling.coordinates)
        raise SamplingError(f"{counts} is past the limit of {most} plane waves for this stack; give fewer.")
