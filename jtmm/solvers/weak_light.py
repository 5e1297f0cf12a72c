"""The end of the theory of weak light, past which a nonlinear solver refuses."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.numerics.checks import Numbers, SamplingError, is_visible, nan_where, peek
from jtmm.sampling.conversion import MOST_CONVERTED, powers_and_shares
from jtmm.sampling.estimate import Observable
from jtmm.sampling.guard import evaluate
from jtmm.sampling.kept import Kept
from jtmm.sampling.light import solved
from jtmm.sampling.outcome import Outcome
from jtmm.sampling.panels import panel_count
from jtmm.sampling.plan import Sampling

REMEDY = "Lower the power, or give strong=False for the result of a weak pump, scaled up."


def is_limited(strong: Any) -> bool:
    """Whether a solver's `strong` asks it to refuse past the theory of weak light."""
    if strong is None:
        return True
    if not isinstance(strong, bool | np.bool_):
        raise TypeError(f"strong is {strong!r:.40}; give None, or False for the theory of weak light at any power.")
    if strong:
        raise ValueError(
            "strong is True, but jtmm has no theory of depleted pumps. Give None, or False for the theory of weak "
            "light at any power."
        )
    return False


def too_strong(measure: Numbers, limit: float, complaint: Callable[[np.ndarray], str]) -> Numbers | None:
    """Where a traced `measure` is past its limit. One that can be seen gives None, or raises if it is."""
    seen = peek(measure)
    if seen is None:
        return measure > limit
    if (seen > limit).any():
        raise ValueError(f"{complaint(seen)} {REMEDY}")
    return None


def weakly_generated(problem: Problem, sampling: Sampling) -> tuple[Outcome, Problem]:
    """The generated powers, and the problem from which more is read. Both hold NaN where a traced pump is depleted."""
    outcome = _with_shares(problem, sampling, lossy=_may_absorb(problem))
    powers, shares = outcome.values
    depleted = too_strong(shares.array, MOST_CONVERTED, lambda seen: _complaint(problem, seen))
    if depleted is None:
        return outcome._replace(values=powers), problem
    depleted = depleted.any(-1)
    powers = jax.tree.map(lambda power: nan_where(power, depleted), powers)
    pumps = tuple(pump._replace(strength=nan_where(pump.strength, depleted)) for pump in problem.pumps)
    return outcome._replace(values=powers), problem._replace(pumps=pumps)


def _with_shares(problem: Problem, sampling: Sampling, *, lossy: bool) -> Outcome:
    """The generated powers, paired with the share of each pump's photons that is converted.

    Known numbers pay for the absorption in nonlinear layers only if a quick overestimate leaves any doubt.
    """

    def with_panels(panels: int | None, kept: Kept) -> Outcome:
        inside = bool(problem.mixing.layout.inner)
        observable = Observable("the generated power", solved, powers_and_shares, (lossy, panels), inside)
        return evaluate(observable, problem, sampling, kept=kept)

    if not lossy:
        return with_panels(None, Kept())
    if not is_visible(problem):
        return with_panels(panel_count(problem, sampling, at_most=True), Kept())
    outcome = with_panels(None, Kept())
    shares = peek(outcome.values[1].array)
    if shares is not None and not (shares > MOST_CONVERTED).any():
        return outcome
    try:
        panels = panel_count(problem, outcome.sampling)
    except SamplingError as error:
        raise SamplingError(f"the pump may be too strong, which cannot be checked: {error} {REMEDY}") from None
    return with_panels(panels, outcome.kept)


def _may_absorb(problem: Problem) -> bool:
    """Whether some nonlinear inner layer that has a thickness may absorb the generated light."""
    mixing = problem.mixing
    layers = [number for number, sheet in zip(mixing.layout.inner, mixing.layout.sheets, strict=True) if not sheet]
    if not layers:
        return False
    tables = [mixing.eps.of(layers)]
    if mixing.dispersion is not None:
        tables.append(mixing.dispersion.change[..., np.array(layers), :])
    seen = [peek(table) for table in tables]
    if all(table is not None for table in seen):
        return any(np.imag(table).any() for table in seen)  # pyright: ignore[reportArgumentType, reportCallIssue]
    return mixing.dispersion is not None or not mixing.layout.is_clear


def _complaint(problem: Problem, shares: np.ndarray) -> str:
    *place, number = np.unravel_index(np.nanargmax(shares), shares.shape)
    whose = "the pump's"
    if len(problem.pumps) > 1:
        whose = f"the {('first', 'second')[number]} pump's"
    where = ""
    if problem.is_pulsed:
        where = " at its peak"
    if place:
        where += f", at {tuple(map(int, place))} in the batch"
    return (
        f"the generated light, with what of it is absorbed, takes {np.nanmax(shares):.1%} of {whose} photons{where}. "
        f"That is too strong for the theory of undepleted pumps, which ends at {MOST_CONVERTED:.0%}."
    )
