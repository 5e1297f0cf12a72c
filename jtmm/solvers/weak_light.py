"""The end of the theory of weak light, past which a nonlinear solver refuses."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jtmm.model.arrays import Problem
from jtmm.model.cascade import first_step
from jtmm.numerics.batches import at_place
from jtmm.numerics.checks import Numbers, SamplingError, is_visible, nan_where, peek, without_gradient
from jtmm.sampling.conversion import MOST_CONVERTED, powers_and_shares
from jtmm.sampling.estimate import Observable
from jtmm.sampling.guard import evaluate
from jtmm.sampling.kept import Kept
from jtmm.sampling.light import solved
from jtmm.sampling.outcome import Outcome
from jtmm.sampling.panels import panel_count
from jtmm.sampling.plan import Sampling


def remedy(solver: str) -> str:
    """What to do about light that is past a limit."""
    if has_strong_theory(solver):
        return "Give strong=True for the self-consistent light, or strong=False for that of a weak pump, scaled up."
    return "Lower the power, or give strong=False for the result of a weak pump, scaled up."


class Theory(enum.Enum):
    """What a solver's `strong` asks for."""

    WEAK_WHILE_IT_HOLDS = None
    WEAK = False
    STRONG = True


def theory_of(strong: Any, solver: str, **options: Any) -> Theory:
    """From the argument of a solver. Its other `options` belong to strong light, and are otherwise None."""
    if not (strong is None or isinstance(strong, bool | np.bool_)):
        raise TypeError(
            f"strong is {strong!r:.40}; give None, True for self-consistent light, or False for the theory of weak "
            "light at any power."
        )
    theory = Theory(strong)
    if theory is Theory.STRONG and not has_strong_theory(solver):
        raise ValueError(
            f"strong is True, but {solver} has no theory of depleted pumps. Give None, or False for the theory of weak "
            "light at any power."
        )
    for name, value in options.items():
        if value is not None and theory is not Theory.STRONG:
            raise TypeError(f"{name}={value!r:.40} is for strong light; give strong=True too, or leave it out.")
    return theory


def has_strong_theory(solver: str) -> bool:
    return solver not in ("thg", "spdc")


def too_strong(measure: Numbers, limit: float, complaint: Callable[[np.ndarray], str], solver: str) -> Numbers | None:
    """Where a traced `measure` is past its limit. One that can be seen gives None, or raises if it is."""
    seen = peek(measure)
    if seen is None:
        return measure > limit
    if (seen > limit).any():
        raise ValueError(f"{complaint(seen)} {remedy(solver)}")
    return None


def weakly_generated(problem: Problem, sampling: Sampling, solver: str) -> tuple[Outcome, Problem]:
    """The generated powers, and the problem from which more is read. Both hold NaN where a traced pump is depleted."""
    outcome = _with_shares(problem, sampling, lossy=_may_absorb(problem))
    powers, shares = outcome.values
    shares = shares.array
    if problem.mixing.cascade is not None:  # the second harmonic takes photons too
        first = without_gradient(first_step(problem))._replace(rtol=None)
        _, of_harmonic = _with_shares(first, outcome.sampling, lossy=_may_absorb(first)).values
        shares = shares + of_harmonic.array
    depleted = too_strong(shares, MOST_CONVERTED, lambda seen: _complaint(problem, seen), solver)
    if depleted is None:
        return outcome._replace(values=powers), problem
    return refused(outcome._replace(values=powers), problem, depleted.any(-1))


def refused(outcome: Outcome, problem: Problem, where: Numbers) -> tuple[Outcome, Problem]:
    """Traced powers, and the problem from which more is read, with NaN for some problems of the batch."""
    powers = jax.tree.map(lambda power: nan_where(power, where), outcome.values)
    pumps = tuple(pump._replace(wavelength=nan_where(pump.wavelength, where)) for pump in problem.pumps)
    pumps = tuple(pump._replace(strength=nan_where(pump.strength, where)) for pump in pumps)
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
        advice = remedy(problem.mixing.layout.process.name)
        raise SamplingError(f"the pump may be too strong, which cannot be checked: {error} {advice}") from None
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
    where += at_place(place)
    return (
        f"the generated light, with what of it is absorbed, takes {np.nanmax(shares):.1%} of {whose} photons{where}. "
        f"That is too strong for the theory of undepleted pumps, which ends at {MOST_CONVERTED:.0%}."
    )
