"""The share of each pump's photons that the generated light takes. The theory of weak light needs it to be small."""

from collections import Counter
from collections.abc import Sequence

import jax
from jaxtyping import Float

from jtmm.model.arrays import Problem, Pump
from jtmm.numerics.arrays import Array, stop_gradient, xp
from jtmm.numerics.control import anywhere, cond
from jtmm.numerics.elementary import abs2, summed
from jtmm.planar import budget
from jtmm.planar.waves import Number, RealPerWave
from jtmm.sampling.estimate import Estimate
from jtmm.sampling.frequencies import direction
from jtmm.sampling.light import Light, leaving, lost
from jtmm.sampling.spectrum import Spectrum
from jtmm.units import VACUUM_IMPEDANCE

MOST_CONVERTED = 0.05


def powers_and_shares(problem: Problem, light: Light, lossy: bool, panels: int | None) -> Estimate:
    """The powers that leave the stack, and each pump's share of photons in them and in what is absorbed.

    What `lossy` nonlinear layers absorb is costly, so it is first overestimated. If a share is then past the limit, it
    is integrated over `panels`, unless those are None.
    """
    powers = leaving(problem, light)
    per_power = _shares_per_power(problem, light)

    def total(flux: RealPerWave) -> Number:
        return light.spectrum.total(flux * abs2(light.spectrum.envelope)) * light.spectrum.unit

    finite = powers.values
    if powers.undefined is not None:
        finite = jax.tree.map(lambda power, undefined: xp.where(undefined, 0, power), finite, powers.undefined)
    outside = summed(jax.tree.leaves(finite)) + total(budget.lost_in_linear_layers(light.solution))
    shares = outside * per_power
    if lossy:
        shares = (outside + total(budget.most_lost_in_nonlinear_layers(light.solution))) * per_power
    if lossy and panels is not None:
        overestimate = stop_gradient(shares)

        def exactly() -> Array:
            in_layers = summed(lost(problem, light, panels).parts)
            inside = total(in_layers[light.solution.medium.place_of(problem.mixing.layout.inner) - 1].sum(0))
            return stop_gradient(xp.fmin((outside + inside) * per_power, overestimate))

        in_doubt = anywhere(overestimate > MOST_CONVERTED)
        shares = cond(in_doubt, exactly, lambda: overestimate)
    return powers.with_unchecked(stop_gradient(shares))


def bright_area(pump: Pump, spectrum: Spectrum) -> Number:
    """A beam's power over its peak intensity, on the stack's surface. For a round Gaussian it is π w²/(2 cos θ)."""
    area = 2 * VACUUM_IMPEDANCE * spectrum.enhancement**2 / xp.sqrt(pump.eps.first)
    if pump.height is not None:
        area = area * pump.height
    if pump.pulse is not None:
        area = area / pump.pulse._stretched
    return area / xp.maximum(direction(pump)[1], 1e-3)


def _shares_per_power(problem: Problem, light: Light) -> Float[Array, "pump ..."]:
    """The share of each pump's photons, at its peak, that one unit of generated power takes."""
    uses = Counter(number for number, _ in problem.mixing.layout.process.factors)
    shares = []
    for number, pump in enumerate(problem.pumps):
        photons = uses[number] * problem.mixing.wavelength / pump.wavelength
        at_peak = _duty([pump]) / _duty(problem.factors)
        power = _power_on_offer(problem, light, pump)
        shares.append(xp.where(power > 0, photons * at_peak / power, 0))
    return xp.stack(xp.broadcast_arrays(*shares))


def _power_on_offer(problem: Problem, light: Light, pump: Pump) -> Number:
    """A pump's power, in the unit of the results. Of a plane wave beside a beam, only the part in that beam counts."""
    if pump.profile is not None:
        return pump.strength
    power = pump.strength * direction(pump)[1]
    for other, other_light in zip(problem.pumps, light.pumps, strict=True):
        if other.profile is not None:
            power = power * bright_area(other, other_light.spectrum)
    return power


def _duty(pumps: Sequence[Pump]) -> Number | float:
    """The mean over the peak of the product of the pumps' intensities."""
    pulses = [pump.pulse for pump in pumps if pump.pulse is not None]
    if not pulses:
        return 1.0
    return pulses[0].rate * sum(pulse._stretched**-2 for pulse in pulses) ** -0.5
