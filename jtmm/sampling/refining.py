"""The loop that refines the plan of one problem until its values are within `rtol`, and its slopes within theirs."""

from collections.abc import Callable

import numpy as np

from jtmm.model.arrays import Problem
from jtmm.numerics.batches import at_place
from jtmm.numerics.checks import SamplingError, as_known
from jtmm.sampling import plain
from jtmm.sampling.causes import cause_of, cause_of_stall
from jtmm.sampling.estimate import Observable
from jtmm.sampling.finer import Probe, error_along, finer, growing_together, grown, may_widen
from jtmm.sampling.plain import Trial
from jtmm.sampling.plan import Grids, Plan, Sampling, least_uniform

_WIDE = 2.5
_SPARSE_MARGIN = 10  # two sparse grids agree by chance more easily, so they must agree better
_SLOPE_STEPS = 3
_SAME_ERROR = 0.1  # a refinement that changes an error by less than this part has not helped
_MOST_STALLS = 2  # one may be chance


class Refinement:
    """The search for a plan that is enough for one problem, whose numbers can be seen.

    Args:
        observable: What is computed.
        problem: It has no batch.
        arrays: The observable's.
        generous: The sampling that a traced call takes.
        index: The problem's place in its batch, for an error.
        tell: Takes the words for what is being done, during a long wait.
    """

    def __init__(
        self,
        observable: Observable,
        problem: Problem,
        arrays: tuple,
        generous: Sampling,
        index: tuple[int, ...],
        tell: Callable[[str], None],
    ) -> None:
        self._observable = observable
        self._problem = as_known(problem)
        self._arrays = as_known(arrays)
        self._rtol = float(self._problem.rtol)
        self._generous = generous
        self._index = index
        self._tell = tell

    def tried(self, plan: Plan, solutions: tuple = ()) -> Trial:
        """What a plan gives, with no derivative."""
        return plain.on_two_grids(self._observable, self._problem, plan, self._arrays, solutions)

    def with_right_slopes(self, trial: Trial, slope_error_of: Callable[[Trial], float]) -> Trial:
        """The first trial whose slopes are right too, or the last of a few. It starts from one with right values."""
        error_before = np.nan
        slope_error_before = np.nan
        for _ in range(_SLOPE_STEPS):
            error = trial.compared.error
            slope_error = slope_error_of(trial)
            if not slope_error > 1 or not trial.plan.sampling.free:
                break
            # Errors that finer sampling leaves as they were come from the ends of a pulse's band, or from its table.
            stalled = np.allclose([error, slope_error], [error_before, slope_error_before], rtol=0.02, atol=0)
            if self._problem.is_pulsed and stalled:
                break
            try:
                trial = self.with_right_values(self._next(trial, self._probe(trial, slope_error_of)))
            except SamplingError:
                break  # its value is right, and a slope that is not will be NaN
            error_before = error
            slope_error_before = slope_error
        return trial

    def with_right_values(self, trial: Trial) -> Trial:
        """The first trial, from this one on, whose values are within `rtol` and do not agree by chance."""
        is_repeated = False  # whether the last refinement left the error as it was
        stalls = 0  # how often in a row more frequencies did so
        while True:
            probe = self._probe(trial, self._value_error)
            if self._value_error(trial) <= 1:
                # An error that a finer pair of grids repeats was no agreement by chance.
                if is_repeated or not (doubtful := self._doubtful_coordinates(trial, probe)):
                    return trial
                following = self._grown(trial, dict.fromkeys(doubtful, 1.0))
            elif stalls >= _MOST_STALLS:
                raise self._stalled(trial)
            elif self._first_samples_alias(trial):
                following = self._grown(trial, {"x": float(np.nan_to_num(np.max(trial.compared.first.shortfalls)))})
            elif wide := self._with_wider_band(trial, probe):
                return wide
            else:
                following = self._next(trial, probe, has_stalled=stalls > 0)
            is_repeated = _has_same_error(trial, following)
            if is_repeated and following.plan.sampling.along("t") > trial.plan.sampling.along("t"):
                stalls += 1
            else:
                stalls = 0
            trial = following

    def _doubtful_coordinates(self, trial: Trial, probe: Probe) -> str:
        """Those that have fewer samples than a traced call takes, and an error that is not well within `rtol`."""
        sampling = trial.plan.sampling
        if self._value_error(trial) * _SPARSE_MARGIN <= 1 or 2 * sampling.size > self._generous.size:
            return ""
        sparse = {name for name in sampling.free if sampling.along(name) < self._generous.along(name)}
        groups = growing_together(self._problem, sampling)
        suspects = [group for group in groups if sparse & set(group)]
        if len(groups) == 1:  # a probe would cost about as much as the finer trial that it might save
            return "".join(suspects)
        return "".join(group for group in suspects if error_along(group, sampling, probe) * _SPARSE_MARGIN > 1)

    def _first_samples_alias(self, trial: Trial) -> bool:
        """Whether a steady beam with few rows is still on its fewest samples, and fails by its alias bounds."""
        sampling = trial.plan.sampling
        if growing_together(self._problem, sampling) != ["x"] or sampling.free != "yx":
            return False
        is_first = sampling.along("x") <= least_uniform(self._problem)
        is_modest = np.max(trial.compared.first.shortfalls) <= 16  # so that no limit is passed
        return bool(is_first and is_modest and 4 * trial.compared.bound >= trial.compared.error)

    def _grown(self, trial: Trial, factors: dict[str, float]) -> Trial:
        return self.tried(Plan.of(grown(self._problem, trial.plan.sampling, factors)))

    def _with_wider_band(self, trial: Trial, probe: Probe) -> Trial | None:
        """Where the grids differ though no alias is suspected, what counts may lie in the far tail of the spectrum."""
        sampling = trial.plan.sampling
        if sampling.size < self._generous.size or not trial.compared.bound <= self._rtol / 100:
            return None
        if not may_widen(self._problem, sampling, probe):
            return None
        wide = self.tried(Plan.of(sampling, _WIDE))
        if self._value_error(wide) <= 1:
            return wide
        return None

    def _next(self, trial: Trial, probe: Probe, *, has_stalled: bool = False) -> Trial:
        """The trial of the next finer sampling."""
        sampling = trial.plan.sampling
        self._tell(f"refining the sampling of {self._observable.name} beyond {sampling}")

        def explain(coordinates: str) -> str:
            if has_stalled and "t" in coordinates:
                return self._cause_of_stall(trial)
            return cause_of(self._problem, trial, coordinates)

        shortfalls = trial.compared.first.shortfalls
        return self.tried(Plan.of(finer(self._problem, sampling, shortfalls, probe, self._fault(trial), explain)))

    def _fault(self, trial: Trial) -> str:
        """What is wrong with a trial, to begin an error with."""
        name = self._observable.name
        fault = f"{name} has a sampling error of about {trial.compared.error:.1g} with {trial.plan.sampling}"
        fault += at_place(self._index)
        return fault

    def _stalled(self, trial: Trial) -> SamplingError:
        return SamplingError(f"{self._fault(trial)}, and finer grids leave it as it is. {self._cause_of_stall(trial)}")

    def _cause_of_stall(self, trial: Trial) -> str:
        def error_of(problem: Problem) -> float:
            return float(plain.on_two_grids(self._observable, problem, trial.plan, self._arrays).compared.error)

        return cause_of_stall(self._problem, float(trial.compared.error), error_of)

    def _probe(self, trial: Trial, measure: Callable[[Trial], float]) -> Probe:
        """The `measure` of this trial's counts on other grids. No pair of grids is run twice."""

        def key(grids: Grids) -> bytes:
            return grids.stretch.tobytes() + grids.watched.tobytes()

        errors = {}

        def probe(grids: Grids) -> float:
            if key(grids) == key(trial.plan.grids):
                return measure(trial)
            if key(grids) not in errors:
                errors[key(grids)] = measure(self.tried(Plan(trial.plan.sampling, grids), self._shared(trial, grids)))
            return errors[key(grids)]

        return probe

    def _shared(self, trial: Trial, grids: Grids) -> tuple:
        """The trial's first solution, if a probe has the same first grid and the bounds of no axis count."""
        if np.array_equal(grids.stretch[0], trial.plan.grids.stretch[0]) and trial.compared.bound <= self._rtol / 100:
            return trial.solutions[:1]
        return ()

    def _value_error(self, trial: Trial) -> float:
        """In units of `rtol`, so that 1 is the limit."""
        return float(trial.compared.error) / self._rtol


def _has_same_error(trial: Trial, following: Trial) -> bool:
    """Whether a finer sampling left a difference between the grids as it was. An alias bound may well stay a while."""
    error = following.compared.error
    is_difference = following.compared.bound <= _SAME_ERROR * error
    return bool(is_difference and abs(error - trial.compared.error) <= _SAME_ERROR * error)
