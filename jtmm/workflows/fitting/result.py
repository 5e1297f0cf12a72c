"""What a fit returns, and how it prints."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jtmm.workflows.fitting.data import label, wrapped
from jtmm.workflows.fitting.errors import Curvature
from jtmm.workflows.fitting.local import Squares, Trial
from jtmm.workflows.fitting.neighbours import Memory, memories_of, with_memories
from jtmm.workflows.parameters import Box
from jtmm.workflows.search.result import Design, design_at

_RIVAL_SIGMAS = 3
_RIVAL_FRACTION = 0.1
"""A rival's χ² is within 3² variances of the best or, since real residuals are seldom pure noise, within a tenth.

Where correlated residuals widen the errors, they widen the 3 as much.
"""
_POOLED = "no sigma was given: the errors are scaled by the scatter"
_UNEVEN = 3
_TELLING = 10
"""Sets that share one sigma are remarked on if their scatters differ by this factor, over this many points each."""
_NOTABLE = 1.05
"""Correlated residuals are remarked on if they widen an error by this factor."""
_WIDENED = ".widened_errors allows for that"


class _Row(NamedTuple):
    """One line of the printed table."""

    name: str
    value: str
    error: str
    widened_error: str
    remark: str


class Fit(eqx.Module):
    """The best parameters, how well the data determine them, and what a plot needs. It prints as a table."""

    parameters: dict[str, Any]
    """A float for each scalar parameter and an array for each array, ready to pass to the model as keywords."""
    errors: dict[str, Any]
    """The 1σ errors for independent noise, in the same form: infinite if undetermined, and zero if fixed."""
    widened_errors: dict[str, Any]
    """The errors that allow for residuals which resemble their neighbours. They equal `errors` where none do."""
    correlation: np.ndarray
    """Between the unknowns, in the order of `names`. NaN for one that can move without changing the prediction."""
    reduced_chi2: float
    """χ² per degree of freedom. Without `sigma` it is the variance of the residuals, in the unit of `y` squared."""
    y: Any
    """The data. The next three have its form: an array, or a dict of arrays. The next two are complex where it is."""
    prediction: Any
    """The model at `parameters`."""
    residuals: Any
    """`y` less `prediction`, wrapped by `period`, in the unit of `y`. NaN in the gaps."""
    sigma: Any
    """The noise that the errors assume, whether given or estimated: that of each part, if complex. NaN in the gaps."""
    on_bound: dict[str, Any]
    """For the unknowns that ended on a bound: −1 on the low one and +1 on the high one; in an array, 0 elsewhere."""
    rivals: tuple[Design, ...]
    """Other minima that fit nearly as well, best first. The `value` of each is its χ² above the best one's."""
    points: int
    """How many points were fitted. A complex one counts once, though it has two degrees of freedom."""
    gaps: int
    """How many were left out, because they are NaN."""
    names: tuple[str, ...] = eqx.field(static=True)
    """The unknowns, with one such as "d[2]" for each element of an array. Fixed parameters are not among them."""
    undetermined: tuple[str, ...] = eqx.field(static=True)
    """Those of `names` whose error is infinite."""
    status: str = eqx.field(static=True)
    """How the descent ended: "converged", or with a warning "stalled", "step limit", "stopped by NaN" or
    "interrupted". An interrupted fit is at no minimum, so its errors are NaN."""
    notes: tuple[str, ...] = eqx.field(static=True)
    """Where the errors come from, and any reason to doubt them."""

    def __repr__(self) -> str:
        lines = self._table()
        measure = "reduced chi²"
        if any(_POOLED in note for note in self.notes):
            measure = "variance of the residuals"
        points = f"{self.points} points"
        if self.gaps:
            points += f"; {self.gaps} left out as NaN"
        lines += [f"{measure} {self.reduced_chi2:.4g} from {points}; {self.status}"]
        lines += map(_without_greek, self.notes)
        strengths = np.triu(np.nan_to_num(abs(self.correlation)), 1)
        pairs = sorted(zip(*np.nonzero(strengths > 0.95), strict=True), key=lambda pair: -strengths[pair])
        if pairs:
            listed = (f"{self.names[a]} and {self.names[b]} ({self.correlation[a, b]:+.3f})" for a, b in pairs[:3])
            lines.append(f"most correlated: {', '.join(listed)}")
        if self.rivals:
            lines.append("rival minima fit nearly as well, and the errors do not cover them:")
            lines += [f"  chi² higher by {rival!r}" for rival in self.rivals[:5]]
        if len(self.rivals) > 5:
            lines.append(f"  and {len(self.rivals) - 5} more in .rivals")
        return "\n".join(lines)

    def _table(self) -> list[str]:
        rows = [_Row(name="parameter", value="value", error="error", widened_error="widened error", remark="")]
        for name, values in self.parameters.items():
            shape = np.shape(values)
            errors = np.ravel(self.errors[name])
            widened_errors = np.ravel(self.widened_errors[name])
            sides = np.broadcast_to(self.on_bound.get(name, 0), shape).ravel()
            elements = zip(_elements(name, shape), np.ravel(values), errors, widened_errors, sides, strict=True)
            rows += [self._row(*element) for element in elements]
        columns = [
            _aligned([row.name for row in rows], str.ljust),
            _aligned([row.value for row in rows], str.rjust),
            _aligned([row.error for row in rows], str.rjust),
        ]
        if any(_WIDENED in note for note in self.notes):
            columns.append(_aligned([row.widened_error for row in rows], str.rjust))
        columns.append([row.remark for row in rows])
        return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]

    def _row(self, name: str, value: float, error: float, widened_error: float, side: int) -> _Row:
        if name not in self.names:
            return _Row(name=name, value=f"{value:.7g}", error="", widened_error="", remark="fixed")
        notes = []
        if name in self.undetermined:
            notes.append("not determined by the data")
        if side < 0:
            notes.append("on its low bound")
        if side > 0:
            notes.append("on its high bound")
        digits = 7
        if value and 0 < error < np.inf:  # as far as the error's second digit
            digits = min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 2), 12)
        return _Row(
            name=name,
            value=f"{value:#.{digits}g}",
            error=f"± {error:.2g}",
            widened_error=f"± {widened_error:.2g}",
            remark=", ".join(notes),
        )


def _aligned(cells: list[str], justify: Callable[[str, int], str]) -> list[str]:
    width = max(map(len, cells))
    return [justify(cell, width) for cell in cells]


def _without_greek(note: str) -> str:
    """A note with a key such as Ψ spelled out, since the encoding of redirected output on Windows lacks it."""

    def spelled(letter: re.Match[str]) -> str:
        name = unicodedata.name(letter[0]).split()[-1]
        if letter[0].isupper():
            return name.capitalize()
        return name.lower()

    return re.sub("[Α-ΡΣ-Ωα-ω]", spelled, note)


def summarize(squares: Squares, best: Trial, others: list[Trial], estimated: list[Any] | None) -> Fit:
    """The result. `estimated` lists the sets that are weighted by their own scatter; None if all share one."""
    box = squares.box
    data = squares.data
    jacobian = best.jacobian
    if best.status != "interrupted":
        finest = squares.for_errors(best).jacobian
        jacobian = np.where(np.isfinite(finest), finest, jacobian)
    curvature = Curvature.at(squares, best.with_jacobian(np.nan_to_num(jacobian, posinf=0, neginf=0)))
    has_sigma = ~np.isnan(data.sigma)
    judged = np.flatnonzero(data.used)
    if has_sigma.any():
        judged = np.flatnonzero(has_sigma)
    freedom = curvature.freedom(judged)
    misfit = np.nan
    if freedom:
        misfit = float((best.residuals[judged] ** 2).sum() / freedom)
    variance = 1.0
    if estimated is None:
        variance = misfit
    sigma = np.sqrt(variance) / np.where(data.used, squares.weights, np.nan)
    names = _names(box)
    memories = {}
    if best.status != "interrupted" and variance > 0:
        memories = memories_of(squares, best)
    errors = curvature.errors(variance)
    if best.status == "interrupted":
        errors = np.full(box.size, np.nan)
    widened_errors = errors
    widening = 1.0
    if memories:
        correlated = with_memories(curvature, memories, squares, best, variance)
        widened_errors = correlated.errors(variance)
        widening = _widening(curvature, correlated)
    correlation = curvature.correlation()
    correlation.flags.writeable = False
    with np.errstate(invalid="ignore"):
        residuals = wrapped(data.y - best.prediction, data.period)
    design = design_at(box, best.vector, 0.0)
    if estimated is None:
        reduced_chi2 = float(sigma[judged[0]] ** 2)
        notes = _pooled_notes(squares, best, freedom)
    else:
        reduced_chi2 = misfit
        notes = _notes(estimated, misfit, freedom)
    if best.status == "interrupted":
        notes = ("this is the best point before the interruption and no minimum, so it has no errors",)
    notes += _memory_notes(squares, memories, widening)
    notes += _scale_notes(squares, best)
    notes += _phase_notes(squares, best)
    return Fit(
        parameters=design.parameters,
        errors=_by_name(box, errors),
        widened_errors=_by_name(box, widened_errors),
        correlation=correlation,
        reduced_chi2=reduced_chi2,
        y=data.unflatten(data.y),
        prediction=data.unflatten(best.prediction),
        residuals=data.unflatten(residuals),
        sigma=data.unflatten_sigma(np.where(has_sigma, data.sigma, sigma)),
        on_bound=design.on_bound,
        rivals=_rivals(squares, best, others, widened_errors, variance, widening),
        points=data.count(data.used),
        gaps=data.count(~data.used),
        names=names,
        undetermined=tuple(name for name, error in zip(names, errors, strict=True) if error == np.inf),
        status=best.status,
        notes=notes,
    )


def _by_name(box: Box, errors: np.ndarray) -> dict[str, Any]:
    """Errors of the unknowns in the unit box, in the form and the units of the parameters."""
    in_units = np.zeros(box.low.size)
    in_units[box.free] = errors * box.width[box.free]
    return box.keywords(in_units)


def _widening(independent: Curvature, correlated: Curvature) -> float:
    """The largest factor by which the correlation of the residuals widens an error."""
    seen = ~independent.blind
    ratios = correlated.covariance.diagonal()[seen] / independent.covariance.diagonal()[seen]
    return float(np.sqrt(ratios.max(initial=1)))


def _rivals(
    squares: Squares, best: Trial, others: list[Trial], errors: np.ndarray, variance: float, widening: float
) -> tuple[Design, ...]:
    """Minima are distinct if they differ by more than an error bar, which those in one flat valley do not."""
    variance = max(variance, squares.rounding**2, np.finfo(float).tiny)
    margin = max((_RIVAL_SIGMAS * widening) ** 2 * variance, _RIVAL_FRACTION * best.cost)
    apart = np.maximum(errors, 1e-6)
    kept = [best]
    for other in sorted(others, key=lambda other: other.cost):
        close = other.status == "converged" and other.cost - best.cost <= margin
        if close and all((abs(other.point - better.point) > apart).any() for better in kept):
            kept.append(other)
    return tuple(design_at(squares.box, rival.vector, (rival.cost - best.cost) / variance) for rival in kept[1:])


def _pooled_notes(squares: Squares, best: Trial, freedom: float) -> tuple[str, ...]:
    if not freedom:
        return ("no point is left over to show the scatter, so the errors are unknown; give sigma",)
    notes = (_POOLED,)
    sets = {key: rows for key, rows in squares.data.sets().items() if rows.size >= _TELLING}
    scatter = {key: np.sqrt((best.residuals[rows] ** 2).mean()) for key, rows in sets.items()}
    if len(scatter) > 1:
        calm, *_, noisy = sorted(scatter, key=scatter.__getitem__)
        if scatter[noisy] > max(_UNEVEN * scatter[calm], squares.rounding):
            uneven = f"{label('y', noisy)} scatters over {_UNEVEN} times as much as {label('y', calm)}"
            notes += (f"{uneven}, but they count alike; sigma={{}} weights each by its own scatter",)
    return notes


def _notes(estimated: list[Any], misfit: float, freedom: float) -> tuple[str, ...]:
    notes = tuple(f"the sigma of {label('y', key)} is estimated from its scatter" for key in estimated)
    if freedom and misfit > max(2, 1 + 5 * math.sqrt(2 / freedom)):
        notes += ("the residuals are larger than sigma allows, so the errors are too small; check the model and sigma",)
    if freedom >= _TELLING and misfit < 0.01:
        notes += ("the residuals are far smaller than sigma, so the errors are too large; is sigma in the unit of y?",)
    return notes


def _memory_notes(squares: Squares, memories: dict[Any, list[Memory]], widening: float) -> tuple[str, ...]:
    if widening < _NOTABLE:
        return ()
    notes = []
    for key, along_axes in memories.items():
        for memory in along_axes:
            where = label("y", key)
            if len(squares.data.forms[key].shape) > 1:
                where += f" along axis {memory.axis}"
            notes.append(
                f"the residuals of {where} are not independent: neighbours have a correlation of "
                f"{memory.lag_one:.2f}, and about {memory.length:.0f} points count as one"
            )
    notes.append(f"so the errors are up to {widening:.1f} times too small")
    notes.append(f"{_WIDENED}; a wrong model can be further off still")
    return tuple(notes)


def _phase_notes(squares: Squares, best: Trial) -> tuple[str, ...]:
    notes = ()
    for key, rows in squares.data.sets().items():
        if not squares.data.forms[key].is_complex:
            continue
        real_parts, imaginary_parts = best.prediction[rows].reshape(-1, 2).T
        if real_parts.any() and not imaginary_parts.any():
            name = label("y", key)
            notes += (f"the model is real, so the imaginary part of {name} counts as noise; or fit {name}.real",)
    return notes


def _scale_notes(squares: Squares, best: Trial) -> tuple[str, ...]:
    notes = ()
    for key, rows in squares.data.sets().items():
        measured = np.abs(squares.data.y[rows]).max(initial=0)
        predicted = np.abs(best.prediction[rows]).max(initial=0)
        if measured > 20 * predicted > 0:
            ratio = measured / predicted
            notes += (f"{label('y', key)} is {ratio:.3g} times the model; is it in per cent or degrees?",)
    return notes


def _names(box: Box) -> tuple[str, ...]:
    names = [element for name, shape in box.layout for element in _elements(name, shape)]
    return tuple(name for name, free in zip(names, box.free, strict=True) if free)


def _elements(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}{list(index)}" for index in np.ndindex(shape)]
