"""What a fit returns, and how it prints."""

import math
from typing import Any

import equinox as eqx
import numpy as np

from jtmm.workflows.fitting.data import label, wrapped
from jtmm.workflows.fitting.errors import Curvature
from jtmm.workflows.fitting.local import Squares, Trial
from jtmm.workflows.parameters import Box, split
from jtmm.workflows.search.result import Design, design_at

_RIVAL_SIGMAS, _RIVAL_FRACTION = 3, 0.1
"""A rival's χ² is within 3² variances of the best or, since real residuals are seldom pure noise, within a tenth."""
_POOLED = "no sigma was given: the errors are scaled by the scatter"
_UNEVEN, _TELLING = 3, 10
"""Sets that share one sigma are remarked on if their scatters differ by this factor, over this many points each."""


class Fit(eqx.Module):
    """The best parameters, how well the data determine them, and what a plot needs. It prints as a table."""

    parameters: dict[str, Any]
    """A float for each scalar parameter and an array for each array, ready to pass to the model as keywords."""
    errors: dict[str, Any]
    """The 1σ errors, in the same form: infinite for an undetermined parameter and zero for a fixed one."""
    correlation: np.ndarray
    """Between the unknowns, in the order of `names`. NaN for one that can move without changing the prediction."""
    reduced_chi2: float
    """χ² per degree of freedom. Without `sigma` it is the variance of the residuals, in the unit of `y` squared."""
    y: Any
    """The data. The next three have its form: an array, or a dict of arrays."""
    prediction: Any
    """The model at `parameters`."""
    residuals: Any
    """`y` less `prediction`, wrapped by `period`, in the unit of `y`. NaN in the gaps."""
    sigma: Any
    """The noise that the errors assume, whether given or estimated. NaN in the gaps."""
    on_bound: dict[str, Any]
    """For the unknowns that ended on a bound: −1 on the low one and +1 on the high one; in an array, 0 elsewhere."""
    rivals: tuple[Design, ...]
    """Other minima that fit nearly as well, best first. The `value` of each is its χ² above the best one's."""
    points: int
    """How many points were fitted."""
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
        rows = [("parameter", "value", "error", "")]
        for name, value in self.parameters.items():
            sides = np.broadcast_to(self.on_bound.get(name, 0), np.shape(value))
            elements = _elements(name, np.shape(value)), np.ravel(value), np.ravel(self.errors[name]), sides.ravel()
            rows += [self._row(*element) for element in zip(*elements, strict=True)]
        first, second, third = (max(len(row[column]) for row in rows) for column in range(3))
        lines = [f"{a:{first}}  {b:>{second}}  {c:>{third}}  {note}".rstrip() for a, b, c, note in rows]
        gaps = f"; {self.gaps} left out as NaN" if self.gaps else ""
        measure = "variance of the residuals" if any(_POOLED in note for note in self.notes) else "reduced chi²"
        lines += [f"{measure} {self.reduced_chi2:.4g} from {self.points} points{gaps}; {self.status}", *self.notes]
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

    def _row(self, name: str, value: float, error: float, side: int) -> tuple[str, str, str, str]:
        if name not in self.names:
            return name, f"{value:.7g}", "", "fixed"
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
        return name, f"{value:#.{digits}g}", f"± {error:.2g}", ", ".join(notes)


def summarize(squares: Squares, best: Trial, others: list[Trial], estimated: list[Any] | None) -> Fit:
    """The result. `estimated` lists the sets that are weighted by their own scatter; None if all share one."""
    box, data = squares.box, squares.data
    jacobian = best.jacobian
    if best.status != "interrupted":
        finest = squares.for_errors(best).jacobian
        jacobian = np.where(np.isfinite(finest), finest, jacobian)
    curvature = Curvature.at(squares, best.with_jacobian(np.nan_to_num(jacobian, posinf=0, neginf=0)))
    given = ~np.isnan(data.sigma)
    judged = np.flatnonzero(given if given.any() else data.used)
    freedom = curvature.freedom(judged)
    misfit = float((best.residuals[judged] ** 2).sum() / freedom) if freedom else np.nan
    variance = misfit if estimated is None else 1.0
    sigma = np.sqrt(variance) / np.where(data.used, squares.weights, np.nan)
    errors, names = curvature.errors(variance), _names(box)
    if best.status == "interrupted":
        errors = np.full(box.size, np.nan)
    in_units, correlation = np.zeros(box.low.size), curvature.correlation()
    in_units[box.free] = errors * box.width[box.free]
    in_units.flags.writeable = correlation.flags.writeable = False
    with np.errstate(invalid="ignore"):
        residuals = wrapped(data.y - best.prediction, data.period)
    design = design_at(box, best.vector, 0.0)
    notes = _pooled_notes(squares, best, freedom) if estimated is None else _notes(estimated, misfit, freedom)
    if best.status == "interrupted":
        notes = ("this is the best point before the interruption and no minimum, so it has no errors",)
    return Fit(
        parameters=design.parameters,
        errors={name: part if part.ndim else float(part) for name, part in split(in_units, box.layout).items()},
        correlation=correlation,
        reduced_chi2=float(sigma[judged[0]] ** 2) if estimated is None else misfit,
        y=data.unflatten(data.y),
        prediction=data.unflatten(best.prediction),
        residuals=data.unflatten(residuals),
        sigma=data.unflatten(np.where(given, data.sigma, sigma)),
        on_bound=design.on_bound,
        rivals=_rivals(squares, best, others, errors, variance),
        points=int(data.used.sum()),
        gaps=int((~data.used).sum()),
        names=names,
        undetermined=tuple(name for name, error in zip(names, errors, strict=True) if error == np.inf),
        status=best.status,
        notes=notes + _scale_notes(squares, best),
    )


def _rivals(
    squares: Squares, best: Trial, others: list[Trial], errors: np.ndarray, variance: float
) -> tuple[Design, ...]:
    """Minima are distinct if they differ by more than an error bar, which those in one flat valley do not."""
    variance = max(variance, squares.rounding**2, np.finfo(float).tiny)
    margin, apart = max(_RIVAL_SIGMAS**2 * variance, _RIVAL_FRACTION * best.cost), np.maximum(errors, 1e-6)
    kept = [best]
    for other in sorted(others, key=lambda other: other.cost):
        close = other.status == "converged" and other.cost - best.cost <= margin
        if close and all((abs(other.point - known.point) > apart).any() for known in kept):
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


def _scale_notes(squares: Squares, best: Trial) -> tuple[str, ...]:
    notes = ()
    for key, rows in squares.data.sets().items():
        given, predicted = (np.abs(values[rows]).max(initial=0) for values in (squares.data.y, best.prediction))
        if given > 20 * predicted > 0:
            notes += (f"{label('y', key)} is {given / predicted:.3g} times the model; is it in per cent or degrees?",)
    return notes


def _names(box: Box) -> tuple[str, ...]:
    names = [element for name, shape in box.layout for element in _elements(name, shape)]
    return tuple(name for name, free in zip(names, box.free, strict=True) if free)


def _elements(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}{list(index)}" if index else name for index in np.ndindex(shape)]
