"""What a search returns, and how it prints."""

from typing import Any

import equinox as eqx
import numpy as np

from jtmm.workflows.parameters import Box


class Design(eqx.Module):
    """One set of parameters, with the function's value there."""

    parameters: dict[str, Any]
    """A float for each scalar parameter and an array for each array, ready to pass to the function as keywords."""
    value: float
    on_bound: dict[str, Any]
    """For the parameters that ended on a bound: −1 on the low one and +1 on the high one; in an array, 0 elsewhere."""

    def __repr__(self) -> str:
        return f"{self.value:.6g} at " + ", ".join(f"{name}={_show(value)}" for name, value in self.parameters.items())


class Optimum(Design):
    """The best design that a search found, and an account of the search. It prints as a table."""

    candidates: tuple[Design, ...]
    """The other distinct optima, best first."""
    history: np.ndarray
    """The best value so far, after the screening and after each local step. It ends at `value`."""
    evaluations: int
    """How often the function's value was computed."""
    gradients: int
    """How often its gradient was computed."""
    dropped: int
    """How many screened points and starts were dropped, because the value or gradient was not finite."""
    status: str = eqx.field(static=True)
    """How the search for this design ended: "converged", or with a warning "stalled", "flat", "step limit",
    "stopped by NaN" or "interrupted"."""

    def __repr__(self) -> str:
        rows = [("value", f"{self.value:.7g}", "")]
        rows += [(name, _show(value), _bound(self.on_bound.get(name))) for name, value in self.parameters.items()]
        widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
        lines = [f"{name:{widths[0]}}  {value:{widths[1]}}  {note}".rstrip() for name, value, note in rows]
        account = f"{self.status} after {self.evaluations} values and {self.gradients} gradients"
        if self.dropped:
            account += f"; {self.dropped} points dropped as not finite"
        lines.append(account)
        if self.candidates:
            lines += ["other optima:", *(f"  {candidate!r}" for candidate in self.candidates[:5])]
        if len(self.candidates) > 5:
            lines.append(f"  and {len(self.candidates) - 5} more in .candidates")
        return "\n".join(lines)


def design_at(box: Box, vector: np.ndarray, value: float) -> Design:
    """The design at a vector of the box."""
    sides = (vector == box.high).astype(int) - (vector == box.low)
    on_bound = {name: side for name, side in box.keywords(sides).items() if np.any(side)}
    return Design(box.keywords(vector), value, on_bound)


def _show(value: Any) -> str:
    if np.ndim(value) == 0:
        return f"{value:.7g}"
    numbers = [f"{number:.4g}" for number in np.ravel(value)]
    if len(numbers) <= 6:
        return f"[{', '.join(numbers)}]"
    return f"[{', '.join(numbers[:3])}, ..., {numbers[-1]}] ({'×'.join(map(str, np.shape(value)))} values)"


def _bound(side: Any) -> str:
    if side is None:
        return ""
    if np.ndim(side) == 0:
        if side < 0:
            return "on its low bound"
        return "on its high bound"
    counts = {"low": (side < 0).sum(), "high": (side > 0).sum()}
    return ", ".join(f"{count} on the {end} bound" for end, count in counts.items() if count)
