"""The guard that keeps a material within the wavelengths that its data cover."""

from jtmm.checks import Numbers, namespace, peek, require

# `1937 * nm` and `1.937 * um` differ in their last bits, and both mean the end of a range.
_ROUNDING = 1e-12


def within(wavelength: Numbers, low: Numbers, high: Numbers, name: str, remedy: str) -> Numbers:
    """`wavelength`, checked to lie from `low` to `high`, ends included. All three are in metres."""

    def complaint(bad: float) -> str:
        first, last = peek(low), peek(high)
        assert first is not None  # a traced range gives NaN, and no complaint
        assert last is not None
        advice = _forgotten_unit(bad, float(first), float(last)) or remedy
        covered = f"{length(float(first))} to {length(float(last))}"
        return f"The wavelength {length(bad)} is outside the range of {name}, {covered}. {advice}"

    xp = namespace(wavelength, low, high)
    ok = xp.logical_and(wavelength >= low * (1 - _ROUNDING), wavelength <= high * (1 + _ROUNDING))
    return require(wavelength, ok, complaint)


def length(metres: float) -> str:
    """A length as text, in the unit that suits it."""
    if 1e-12 <= metres < 1e-5:
        return f"{metres * 1e9:.9g} nm"
    if 1e-5 <= metres < 1e-2:
        return f"{metres * 1e6:.9g} µm"
    return f"{metres:.9g} m"


def _forgotten_unit(value: float, low: float, high: float) -> str | None:
    """Advice for a wavelength, or a range, that is far too long to be in metres."""
    if value >= 1e-2 and value > high:
        units = [("nm", 1e-9), ("um", 1e-6)] if value >= 100 else [("um", 1e-6), ("nm", 1e-9)]
        unit = next((unit for unit, factor in units if low <= value * factor <= high), units[0][0])
        return f"Wavelengths are in metres: did you mean `{value:.9g} * {unit}`?"
    if low >= 1e-2:
        return "A table's wavelengths are in metres too: multiply them by `nm` or `um`."
    return None
