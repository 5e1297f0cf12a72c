"""Why a sampling falls short, for the error that ends a refinement. It names only what the guard has seen."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jtmm.model.arrays import Dispersion, Problem
from jtmm.numerics.arrays import in_numpy
from jtmm.sampling.aliasing import MOST_PHASE
from jtmm.sampling.frequencies import frequency_of
from jtmm.sampling.light import Light, solved
from jtmm.sampling.plain import Trial
from jtmm.sampling.resonances import ring_down_of
from jtmm.sampling.spectrum import Grid, Spectrum

_MOST_ON_ONE_SAMPLE = 0.3  # of the power. With more, the guard takes the light to be unresolved

WALK_OFF = (
    "The light walks off too far along the stack for so narrow a beam, on its way through a thick layer. A wider beam, "
    "a thinner layer, a little loss or an angle nearer the normal would help."
)
ROUND_TRIP = (
    "A round trip through a thick layer takes too long for so short a pulse. A longer pulse, a thinner layer, a little "
    "loss, or a plane wave in place of a beam would help."
)
GUIDED_MODE = (
    "A sharp resonance carries the light too far along the stack for so narrow a beam. A wider beam, a little loss or "
    "a stronger coupling to the resonance would help."
)
RING_DOWN = (
    "A sharp resonance rings for too long after so short a pulse. A longer pulse, a little loss or a broader resonance "
    "would help."
)
NARROW_LINE = (
    "A line of a chi2 is too narrow to resolve: it rings for too long after so short a pulse. A longer pulse, a "
    "broader line, or a plane wave in place of a beam would help."
)
PLACE = (
    "A beam lands too far from its focus or from the other beam, or is too wide, for the detail in its profile. Foci "
    "nearer the stack and each other, a smoother profile, or waists that are more alike would help."
)
DELAY = (
    "The pulses spread over too long a time for their band, by their delay, their chirp or their unequal durations. "
    "Less delay or gdd, durations that are more alike, or a plane wave in place of a beam would help."
)
HARD_EDGE = "The hard edge of the objective's pupil needs a fine grid. A smaller filling or a larger rtol would help."
CRITICAL_ANGLE = (
    "The beam spans a critical angle, which needs a fine grid. An angle further from it, a wider beam or a larger rtol "
    "would help."
)
BAND = (
    "Too much of this result comes from the ends of the pulse's band, where its spectrum is cut off. A shorter pulse, "
    "a wavelength nearer to those that the stack favours, or a larger rtol would help."
)
STRONG = (
    "Strong light takes much memory for each plane wave, and this light spreads too far in its spectrum or along the "
    "stack. Less power, thinner nonlinear layers, a line focus or a larger rtol would help."
)
GRIDS_DIFFER = "Two grids differ, with no sign of walk-off or of a resonance. A larger rtol would help."


class _Leaks(NamedTuple):
    """For each sign of an alias along one coordinate, the largest share of any light that shows it."""

    walk_off: float
    pole: float
    spread: float


def cause_of(problem: Problem, trial: Trial, coordinates: str) -> str:
    """Why a trial falls short along these coordinates, and what would help. It solves the first grid once more."""
    sampling, grids = trial.plan
    assert problem.rtol is not None
    suspects_alias = not trial.compared.bound <= problem.rtol / 10
    if problem.strong is not None:
        return STRONG
    if not suspects_alias and coordinates == "t":
        return GRIDS_DIFFER
    with in_numpy():
        light = solved(problem, Grid(sampling.counts, grids.stretch[0], grids.watched[0], False))
        if suspects_alias and (alias := _alias(problem, light, coordinates)):
            return alias
    if coordinates == "t":
        return GRIDS_DIFFER
    if any(pump.profile is not None and pump.profile._edge() is not None for pump in problem.pumps):
        return HARD_EDGE
    if any(_spans_critical_angle(part.spectrum) for part in _incident(light)):
        return CRITICAL_ANGLE
    return GRIDS_DIFFER


def _alias(problem: Problem, light: Light, coordinates: str) -> str | None:
    """A thick layer has poles too, so its walk-off is named before them."""
    least = float(np.asarray(problem.rtol)) / 100
    if "t" in coordinates and _rings(problem, light, least):
        return NARROW_LINE
    for coordinate in coordinates:
        leaks = _leaks(light, coordinate)
        signs = [(leaks.walk_off, WALK_OFF), (leaks.pole, GUIDED_MODE), (leaks.spread, PLACE)]
        if coordinate == "t":
            signs = [(leaks.walk_off, ROUND_TRIP), (leaks.pole, RING_DOWN), (leaks.spread, DELAY)]
        strongest = max(leaks)
        if problem.mixing is None and max(leaks.walk_off, leaks.pole) > least:
            strongest = max(leaks.walk_off, leaks.pole)  # linear powers do not depend on where the light is
        for leak, cause in signs:
            if leak > max(least, strongest / 100):
                return cause
    return None


def _rings(problem: Problem, light: Light, least: float) -> bool:
    if problem.mixing is None:
        return False
    ring_down = ring_down_of(problem, light.spectrum)
    return ring_down is not None and bool(ring_down.bound > least)


def _incident(light: Light) -> tuple[Light, ...]:
    if light.pumps:
        return light.pumps
    return (light,)


def _leaks(light: Light, coordinate: str) -> _Leaks:
    by_echo = [_Leaks(0, 0, 0), *_leaks_of_echoes(light, coordinate)]
    for pump in light.pumps:
        by_echo.extend(_leaks_of_echoes(pump, coordinate))
    return _Leaks(*np.nanmax(by_echo, axis=0))


def _leaks_of_echoes(light: Light, coordinate: str) -> Iterator[_Leaks]:
    power = _power_of_waves(light)
    shares = power / power.sum()
    for echo in light.echoes:
        if echo.axis.coordinate != coordinate:
            continue
        spread = (shares * (echo.axis.spread > MOST_PHASE)).sum()
        others = tuple(axis for axis in range(-shares.ndim, 0) if axis != echo.place)
        if light.emission is None and shares.sum(others).max() > _MOST_ON_ONE_SAMPLE:
            spread = 1.0
        pole = (shares * echo.pole_leak).sum() / shares.max(echo.place).sum()
        yield _Leaks(float((shares * echo.walk_leak).sum()), float(pole), float(spread))


def _power_of_waves(light: Light) -> np.ndarray:
    """That of the incident waves, or of the generated ones that leave, in any unit."""
    power = light.spectrum.size**2
    if light.emission is not None:
        power = sum(abs(wave.flux) for both in light.emission.waves.parts for wave in both)
    return np.broadcast_to(power, light.solution.waves.beta.shape)


def _spans_critical_angle(spectrum: Spectrum) -> bool:
    is_bright = spectrum.size > 1e-2 * spectrum.size.max()
    return bool(np.any(is_bright & (abs(spectrum.branches - 1) > 1e-3)))


def cause_of_stall(problem: Problem, error: float, error_of: Callable[[Problem], float]) -> str:
    """Why more frequencies leave an error as it is: the table of a pulse, or else the ends of its band.

    It is the table if the error falls once both grids are given the same smooth one.
    """
    pumps = tuple(pump._replace(dispersion=_smoothed(pump.dispersion)) for pump in problem.pumps)
    smooth = problem._replace(pumps=pumps)
    bands = [pump.dispersion for pump in problem.pumps]
    if problem.mixing is not None:
        smooth = smooth._replace(mixing=problem.mixing._replace(dispersion=_smoothed(problem.mixing.dispersion)))
        bands.append(problem.mixing.dispersion)
    if not error_of(smooth) < error / 2:
        return BAND
    _, layer, wavelength = max(_sharpest_feature(band) for band in bands if band is not None)
    return (
        f"A material changes too sharply for the pulse's table of permittivities, most of all that of layer {layer} "
        f"near {wavelength * 1e9:.6g} nm. A longer pulse, a broader line or a larger rtol would help. For linear "
        "light, average steady waves over the pulse's spectrum."
    )


def _smoothed(band: Dispersion | None) -> Dispersion | None:
    """The table with no hidden lines, and with its odd nodes on the cubics through the even ones."""
    if band is None:
        return None
    change = np.array(band.change)
    even = change[::2]
    change[3:-3:2] = (9 * (even[1:-2] + even[2:-1]) - even[:-3] - even[3:]) / 16
    hidden = band.hidden
    if hidden is not None:
        hidden = np.zeros_like(hidden)
    return band._replace(change=change, hidden=hidden)


def _sharpest_feature(band: Dispersion) -> tuple[float, int, float]:
    """The most that the table misses of ε in any cell, with the layer and the wavelength at which it does."""
    misfit = np.pad(np.abs(np.diff(band.change, 4, axis=0)).max(-1) / 16, [(2, 1), (0, 0)])
    if band.hidden is not None:
        misfit = misfit + band.hidden
    cell, row = np.unravel_index(np.argmax(misfit), misfit.shape)
    frequency = band.middle + band.half * ((2 * cell + 1) / len(misfit) - 1)
    return float(misfit[cell, row]), int(band.eps.layers_of_rows[row]), float(frequency_of(frequency))
