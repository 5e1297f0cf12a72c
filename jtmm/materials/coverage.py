"""The guard that keeps a material within the wavelengths that its data cover."""

from collections.abc import Callable

import numpy as np

from jtmm.numerics.checks import Numbers, peek, require


def within(
    wavelength: Numbers, span: tuple[Numbers, Numbers], rtol: float, name: str, remedy: Callable[[float], str]
) -> Numbers:
    """`wavelength`, checked to lie in `span`, or within `rtol` of an end. Both are in metres.

    An error calls the material `name` and ends with `remedy(bad wavelength)`, unless a unit seems forgotten.
    """

    def complaint(bad: float) -> str:
        low, high = (float(np.asarray(peek(end))) for end in span)
        advice = _forgotten_unit(bad, low, high) or remedy(bad)
        return f"The wavelength {length(bad)} is outside the range of {name}, {interval(low, high)}. {advice}"

    return require(wavelength, (wavelength >= span[0] * (1 - rtol)) & (wavelength <= span[1] * (1 + rtol)), complaint)


def length(metres: float) -> str:
    """A length as text, in the unit that suits it."""
    if 1e-12 <= metres < 1e-5:
        return f"{metres * 1e9:.9g} nm"
    if 1e-5 <= metres < 1e-2:
        return f"{metres * 1e6:.9g} µm"
    return f"{metres:.9g} m"


def interval(low: float, high: float) -> str:
    """A range of lengths in metres, as text."""
    return f"{length(low)} to {length(high)}"


def _forgotten_unit(value: float, low: float, high: float) -> str | None:
    """Advice for a wavelength, or a range, that is far too long to be in metres."""
    if value >= 1e-2 and value > high:
        if value >= 100:
            units = [("nm", 1e-9), ("um", 1e-6)]
        else:
            units = [("um", 1e-6), ("nm", 1e-9)]
        unit = next((unit for unit, factor in units if low <= value * factor <= high), units[0][0])
        return f"Wavelengths are in metres: did you mean `{value:.9g} * {unit}`?"
    if low >= 1e-2:
        return "A table's wavelengths are in metres too: multiply them by `nm` or `um`."
    return None
