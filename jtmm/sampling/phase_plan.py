"""Which phases to take in the incoherent layers, so that their mean is within `rtol`. It is decided on each grid.

Each pump has its own phase Θ for a round trip through each such layer, and the generated light has the sum of its
factors'. A power is a Fourier series in those, whose terms fall as the echoes do. The mean of N equally spaced phases
misses only the N-th term, so the count follows from the strength of the echoes.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jtmm.coupling.apart import MOST_ECHOES, PumpEchoes
from jtmm.coupling.overlap import driven_axes
from jtmm.model.arrays import Problem
from jtmm.model.cascade import first_step
from jtmm.model.light import BOTH, P, Polarized
from jtmm.model.mixing import SPDC
from jtmm.numerics.arrays import Array, is_numpy, stop_gradient, xp
from jtmm.numerics.elementary import summed
from jtmm.planar.medium import Slab, principal
from jtmm.planar.phases import RoundTrips, own_phase, round_trips
from jtmm.planar.slabs import medium_of
from jtmm.planar.waves import RealPerWave
from jtmm.sampling.generated import Mixed, mixed
from jtmm.sampling.incident import sample
from jtmm.sampling.lags import Colour, Lags, lags_of
from jtmm.sampling.response import pump_echoes
from jtmm.sampling.spectrum import Grid, Phases, Spectrum

MOST_PHASES = 4096
"""In one mean, over all the pumps and layers."""

_ORDERS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2000])
_TINY = 1e-300


class PhasePlan(NamedTuple):
    """The phases of one mean. For steady plane waves that are solved as one set, each wave has its own count."""

    per_turn: Int[Array, "*#wave"]  # how many values each phase takes
    combinations: Int[Array, "*#wave"]  # how many there are of all those values
    gathered: list[list[RealPerWave]]  # for each pump and layer, a phase of the light itself that θ takes out
    signs: tuple[int, ...]  # for each pump, how often its phase counts in that of the generated light
    lags: Lags
    is_placed: bool
    is_meaningless: Bool[Array, "*#wave"]
    echoes: PumpEchoes | None = None

    def phases(self, number: Int[Array, "*#wave"]) -> tuple[Phases, ...]:
        """Those of each pump and of any generated light, in the combination of this number."""
        layers = len(self.gathered[0])
        by_pump = []
        for pump, by_layer in enumerate(self.gathered):
            trips = [self._round_trip(number, pump, place=pump * layers + layer) for layer in range(layers)]
            by_pump.append(xp.stack([trip / 2 - phase for trip, phase in zip(trips, by_layer, strict=True)]))
        by_colour = by_pump
        if self.signs:
            generated = summed(sign * theta for sign, theta in zip(self.signs, by_pump, strict=True))
            by_colour = [*by_pump, generated + self._slip(number) / 2]
        trip = self._on_circle(number)
        return tuple(Phases(theta, self.lags.are_apart, self.is_placed, trip, self.echoes) for theta in by_colour)

    def _round_trip(self, number: Array, pump: int, place: int) -> Array:
        """The combinations are numbered by one digit for each phase. Echoes that are apart need just the sum."""
        independent = self._on_circle(number // self.per_turn**place)
        if self.lags.are_apart is None:
            return independent
        share = np.sign(self.signs[pump]) / sum(map(abs, self.signs))
        return xp.where(self.lags.are_apart, share * self._on_circle(number), independent)

    def _on_circle(self, digits: Array) -> Array:
        """The angle for the last digit. The angles lie evenly about 0."""
        return 2 * np.pi * (digits % self.per_turn - (self.per_turn - 1) / 2) / self.per_turn

    def _slip(self, number: Array) -> Array:
        """±π/2, which keeps the echo of the generated light from interfering with what the pump's echo generates."""
        return xp.where(self.lags.has_slipped, np.pi * (number // self.per_turn - 0.5), 0)


def phase_plan(problem: Problem, grid: Grid, *, is_placed: bool) -> PhasePlan:
    """The plan for a problem on a grid. If it `is_placed`, it matters where each echo lands."""
    assert problem.incoherence is not None
    numbers = problem.incoherence.layers.numbers
    spectra = sample(problem, grid)
    colours = _colours(stop_gradient(problem), grid)
    echoes = _echo_count(problem, colours)
    lags = lags_of(problem, colours, may_be_apart=echoes <= MOST_ECHOES, is_placed=is_placed)
    echoing = colours
    if problem.mixing is not None and problem.mixing.cascade is not None:
        echoing = [*colours, _colours(stop_gradient(first_step(problem)), grid)[-1]]
    order = functools.reduce(xp.maximum, [_order(problem, colour) for colour in echoing])

    signs = _signs(problem)
    per_turn = order * max([1, *map(abs, signs)]) + 1
    count = (1.0 * per_turn) ** (len(numbers) * len(spectra))
    if lags.are_apart is not None:
        per_turn = xp.where(lags.are_apart, order, per_turn)
        count = xp.where(lags.are_apart, order * (1 + lags.has_slipped), count)
    is_meaningless = ~(count <= MOST_PHASES) | _has_no_fringes(problem, colours)
    plan = PhasePlan(
        per_turn=xp.where(is_meaningless, 1, per_turn).astype(int),
        combinations=xp.where(is_meaningless, 1, count).astype(int),
        gathered=[_own_phases(problem, spectrum) for spectrum in spectra],
        signs=signs,
        lags=lags,
        is_placed=is_placed,
        is_meaningless=is_meaningless,
    )
    if lags.are_apart is None or _is_nonlinear(problem, numbers[0]) or (is_numpy() and not lags.are_apart):
        return plan
    centred = plan._replace(per_turn=xp.ones((), int)).phases(xp.zeros((), int))
    needed = xp.where(lags.are_apart, echoes, 0).astype(int)
    return plan._replace(echoes=pump_echoes(problem, grid._replace(phases=centred), needed))


def _signs(problem: Problem) -> tuple[int, ...]:
    """They are those of the pumps' frequencies in the generated one. The probe of `spdc` is a signal run backwards."""
    if problem.mixing is None:
        return ()
    process = problem.mixing.layout.process
    if process is SPDC:
        return 1, -1
    pumps = range(len(problem.pumps))
    return tuple(sum(sign for number, sign in process.factors if number == pump) for pump in pumps)


def _thick_slabs(problem: Problem, spectrum: Spectrum) -> list[Slab]:
    assert problem.incoherence is not None
    medium = medium_of(problem.thickness, spectrum.eps, problem.interfaces)
    return [medium.slab(slab) for slab in medium.place_of(problem.incoherence.layers.numbers)]


def _is_nonlinear(problem: Problem, number: int) -> bool:
    return problem.mixing is not None and number in problem.mixing.layout.inner


def _own_phases(problem: Problem, spectrum: Spectrum) -> list[RealPerWave]:
    """What the light's central wave gathers in each thick layer, less whole turns.

    The mean is the same from whichever phase it starts. But what it misses is a faint fringe, whose slope in the angle
    would be steep. With the light's own phase taken out, that fringe stands still. A nonlinear layer keeps its phase,
    since θ shifts its kz too, and so takes more phases instead. In linear light, `response` treats each wave so.
    """
    assert problem.incoherence is not None
    phases = []
    for number, slab in zip(problem.incoherence.layers.numbers, _thick_slabs(problem, spectrum), strict=True):
        phase = own_phase(slab, spectrum.waves)
        if spectrum.axes:
            phase = spectrum.at_centre(phase)
        if _is_nonlinear(problem, number) or problem.mixing is None:
            phase = xp.zeros(phase.shape)
        phases.append(phase)
    return phases


def _colours(problem: Problem, grid: Grid) -> list[Colour]:
    """Each pump, and then any generated light."""
    assert problem.incoherence is not None
    spectra = list(sample(problem, grid))
    sizes = [spectrum.size for spectrum in spectra]
    polarizations = [spectrum.jones for spectrum in spectra]
    if problem.mixing is not None:
        generated = mixed(problem, spectra, grid)
        spectra.append(generated.spectrum)
        sizes.append(_generated_size(problem, generated))
        polarizations = _lit_polarizations(problem, spectra)

    colours = []
    for spectrum, size, lit in zip(spectra, sizes, polarizations, strict=True):
        medium = medium_of(problem.thickness, spectrum.eps, problem.interfaces)
        trips = round_trips(medium, problem.incoherence.layers.numbers, spectrum.waves, lit)
        colours.append(Colour(spectrum, size, _thick_slabs(problem, spectrum), trips))
    return colours


def _lit_polarizations(problem: Problem, spectra: Sequence[Spectrum]) -> list[Polarized]:
    """Those that carry light, for each pump and then for the generated light. Those of p have the weaker echoes."""
    mixing = problem.mixing
    if problem.couples or mixing.layout.process is SPDC or mixing.cascade is not None:
        return [BOTH] * len(spectra)
    of_pumps = [spectrum.jones for spectrum in spectra[:-1]]
    pump_axes = [
        "".join(Polarized("y", "xz").only(of_pumps[number]).parts) for number, _ in mixing.layout.process.factors
    ]
    if "y" in driven_axes(mixing.inner | mixing.outer, pump_axes):
        return [*of_pumps, BOTH]
    return [*of_pumps, P]


def _generated_size(problem: Problem, generated: Mixed) -> RealPerWave:
    """The size of each generated wave, if the stack treated all the pumps' waves alike."""
    sizes = []
    for number, sign in problem.mixing.layout.process.factors:
        size = generated.pumps[number].size
        if sign < 0:
            size = xp.flip(size)
        sizes.append(size / (size.max() + _TINY))
    if generated.landing is None:
        return functools.reduce(xp.multiply, sizes)
    tensor = {"x" * (len(sizes) + 1): xp.ones(())}
    return xp.abs(generated.landing.convolve(tensor, [{"x": size} for size in sizes])["x"])


def _order(problem: Problem, colour: Colour) -> Float[Array, "*#wave"]:
    """The number of the first echo whose interference with the direct light is within `rtol`. It may be infinite."""
    assert problem.incoherence is not None
    rtol = xp.asarray(problem.incoherence.rtol)
    tolerance = rtol
    for number, slab in zip(problem.incoherence.layers.numbers, colour.slabs, strict=True):
        if _is_nonlinear(problem, number):  # see `_own_phases`
            depth = colour.spectrum.waves.k0 * slab.thickness
            if colour.spectrum.axes:
                depth = depth.max()
            tolerance = xp.minimum(tolerance, rtol / xp.maximum(depth / 30, 1))

    return _least_order(colour, _interference, tolerance)


def _echo_count(problem: Problem, colours: Sequence[Colour]) -> Float[Array, "*#wave"]:
    """How many echoes of the pumps generate light that matters, with the direct light."""
    assert problem.incoherence is not None
    pumps = colours[: len(problem.pumps)]
    generated_ratio = colours[-1].trips.ratio
    if not colours[-1].spectrum.axes:
        return xp.zeros(())
    partner = colours[-1].spectrum.at_centre(generated_ratio)

    def left_out(trips: RoundTrips, count: np.ndarray) -> Array:
        """The harmonic of the first echo that is left out would interfere with the generated light's own echo."""
        harmonic = trips.first**2 * _power(trips.ratio**2, count - 1)
        return harmonic * (harmonic + 2 * _power(partner, count - 1))

    tolerance = xp.asarray(problem.incoherence.rtol) / 4
    return functools.reduce(xp.maximum, [_least_order(pump, left_out, tolerance) for pump in pumps])


def _least_order(
    colour: Colour, error_of: Callable[[RoundTrips, np.ndarray], Array], tolerance: Array
) -> Float[Array, "*#wave"]:
    """The first of the `_ORDERS` whose error is within the tolerance: for each steady wave, or for a whole grid."""
    orders = _ORDERS.reshape(-1, *(1,) * colour.trips.ratio.ndim)
    errors = error_of(colour.trips, orders)
    if colour.spectrum.axes:
        power = xp.broadcast_to(colour.size**2, colour.trips.ratio.shape)
        errors = (errors * power).reshape(len(_ORDERS), -1).sum(1) / (power.sum() + _TINY)
        orders = _ORDERS
    return xp.where(errors <= tolerance, orders, np.inf).min(0)


def _interference(trips: RoundTrips, order: np.ndarray) -> Float[Array, "order *wave"]:
    """A bound on the relative error of a power, from an echo that went round so often. A source squares the first."""
    return 2 * xp.maximum(trips.ratio, trips.first**2) * _power(trips.ratio, order - 2)


def _power(ratio: Array, exponent: np.ndarray) -> Array:
    return xp.exp(exponent * xp.log(xp.clip(ratio, _TINY, 1)))


def _has_no_fringes(problem: Problem, colours: Sequence[Colour]) -> Bool[Array, "*#wave"]:
    """Whether an incoherent layer has gain, or is thinner than the first pump's wavelength."""
    faults = []
    for colour in colours:
        for slab in colour.slabs:
            has_gain = (principal(slab.eps).imag < -1e-12).any(0)
            if colour.spectrum.axes:
                has_gain = has_gain.any()
            faults.append(has_gain | (slab.thickness < problem.pumps[0].wavelength))
    return functools.reduce(xp.logical_or, faults)
