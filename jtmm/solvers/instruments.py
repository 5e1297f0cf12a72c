"""What instruments outside the stack read of a result."""

import dataclasses
import operator
from typing import Any, Self

import jax
import numpy as np

from jtmm.model.arrays import TRACE_OF_LOSS, Batch, Detector, Permittivities, Problem
from jtmm.model.incoherence import no_phase
from jtmm.model.light import Polarized, checked_polarization, checked_wavelength
from jtmm.numerics.arrays import Array, in_numpy, stop_gradient, xp
from jtmm.numerics.batches import batch_shape, element
from jtmm.numerics.checks import Numbers, SamplingError, as_jax, as_known, as_real, is_visible, nan_where, require
from jtmm.sampling import detector, far_field, pupils
from jtmm.sampling.estimate import Observable
from jtmm.sampling.kept import Kept
from jtmm.sampling.light import leaving, solved
from jtmm.sampling.plan import for_a_spectrum, with_uniform_rows
from jtmm.solvers.handing import at_hand, computed, for_user
from jtmm.solvers.solved import REFLECTED, TRANSMITTED, Solved, mean_of

_PAST_FACE = Observable("the detected power", solved, leaving, (True,))
"""The powers that leave the stack, without what the last layer's rough face absorbs."""

_CUSP_OF_A_PULSE = (
    "the far field that pulses generate through an Objective has a cusp about its axis, which cannot be resolved to "
    "rtol. Ask for directions further from the axis, give rtol=0.1, or leave pulse= out."
)
_KINK_IN_A_PUPIL = (
    "the last layer's critical angle lies within the Objective's cone, so the far field that it generates converges "
    "too slowly to reach rtol. Give a larger rtol, or a smaller na."
)


def side_of(side: Any) -> int:
    """`REFLECTED` or `TRANSMITTED`, from its name."""
    if not (isinstance(side, str) and side in ("reflected", "transmitted")):
        raise ValueError(f"side is {side!r}; give 'reflected' or 'transmitted'.")
    if side == "reflected":
        return REFLECTED
    return TRANSMITTED


def checked_angle(value: Any, name: str) -> Numbers:
    angle = as_real(value, name)
    complaint = name + " is {0:g} radians, but it must lie within ±90°. If you meant degrees, write {0:g} * deg."
    return require(angle, abs(angle) <= np.pi / 2, complaint.format)


def checked_analyzer(analyzer: Any) -> tuple[str | None, tuple[Numbers, Numbers] | None]:
    """An analyser's name and its Jones pair, of which at least one is None."""
    if analyzer is None:
        return None, None
    if isinstance(analyzer, str) and analyzer not in ("s", "p"):
        raise ValueError(f"analyzer is {analyzer!r}; give 's', 'p' or the Jones pair (Es, Ep) that it passes.")
    try:
        return checked_polarization(analyzer)
    except ValueError as error:
        raise ValueError(f"the analyzer's {error}") from None


def clear_index(eps: Permittivities, end: int, what: str, *, isotropic_end: bool) -> Numbers:
    """The index of the half-space on one side, in which `what` must be able to stand."""
    if end == TRANSMITTED and not isotropic_end:
        raise ValueError(
            f"the last layer is anisotropic, so {what} has no meaning in it. Give the crystal a thickness and put "
            "an isotropic half-space behind it."
        )
    index = computed(lambda table: xp.sqrt(table[..., -end, -1]), eps.table)
    complaint = (
        "the last layer absorbs, with the index {:g}, so " + what + " has no meaning in it. Give it a thickness "
        "and put a clear half-space behind it, or read the whole transmitted power."
    )
    return require(index, (index.imag < TRACE_OF_LOSS) & (index.real > 0), complaint.format).real


def checked_aperture(aperture: Numbers, index: Numbers) -> Numbers:
    return require(
        aperture,
        (aperture > 0) & (aperture <= index * (1 + 1e-12)),
        "aperture is {:g}; give a numerical aperture above 0, up to the index on that side.".format,
    )


def _leaving_in_watts(problem: Problem, powers: Polarized) -> Array:
    """All the power of a beam that leaves the stack and has a value. It is a scale, and carries no gradient."""
    total = xp.nansum(xp.stack(jax.tree.leaves(powers)), 0)
    if problem.mixing is None:
        total = total * detector.incident_unit(problem)
    return stop_gradient(total)


def _has_kink(problem: Problem) -> bool:
    """Whether a critical angle lies within a pupil, in any problem of a batch whose numbers can be seen."""
    problem = as_known(problem)
    with in_numpy():
        for index in np.ndindex(batch_shape(problem, problem.rank)):
            if any(pupils.Pupil.of(pump).has_kink for pump in element(problem, index).pumps):
                return True
    return False


class Seen(Solved):
    """A solved problem, as a detector, a camera or a spectrometer sees it."""

    def detected(self, side: str, *, analyzer: Any = None, aperture: Any = None) -> Array:
        """The power that a detector reads: in W for a beam, and in W per m² of the stack's surface for a plane wave.

        Args:
            side: `"reflected"` or `"transmitted"`.
            analyzer: `"s"`, `"p"`, or the Jones pair (Es, Ep) that it passes. Arrays broadcast with the batch. Ep
                points along (cos θ, 0, −sin θ) in transmitted light, and along (−cos θ, 0, −sin θ) in reflected light.
                For every other direction in a round beam, s and p are carried there by the least rotation.
            aperture: The numerical aperture of a lens about the central direction. Arrays broadcast with the batch.
        """
        end = side_of(side)
        name, pair = checked_analyzer(analyzer)
        if name in ("s", "p"):
            return getattr(self, name).detected(side, aperture=aperture)
        batch = Batch()
        batch.shape = self._shape
        if aperture is not None:
            aperture = batch.add(as_real(aperture, "aperture"), "aperture")
            aperture = checked_aperture(aperture, self._clear_index(end, "an aperture"))
        jones = None
        if pair is not None:
            self._require_s_and_p(end, "an analyzer at an angle")
            jones = Polarized(s=batch.add(pair[0], "analyzer"), p=batch.add(pair[1], "analyzer"))
        if aperture is None or self._problem.has_beam:
            return as_jax(self._behind(Detector(jones, aperture), end, batch))
        # All of a plane wave passes any aperture, which gives the result only its shape and any NaN.
        power = self._behind(Detector(jones), end, batch)
        return for_user(lambda power, aperture: power * (1 + 0 * aperture), power, aperture)

    def _behind(self, instrument: Detector, end: int, batch: Batch) -> Numbers:
        """The power behind a detector, whose numbers may have widened the `batch`."""
        if instrument.analyzer is None and instrument.aperture is None:
            power = self._leaving(end)
            if end == TRANSMITTED and self._problem.has_mixed_end:
                power = self._in_view(self._evaluate(_PAST_FACE).map(operator.itemgetter(end)))
            if self._problem.mixing is not None:
                return power
            return computed(operator.mul, power, computed(detector.incident_unit, self._problem))
        problem = self._problem
        new_axes = (1,) * (len(batch.shape) - len(self._shape))
        if new_axes:
            problem = jax.tree.map(lambda leaf: leaf.reshape(new_axes + leaf.shape), at_hand(problem))
        problem = problem._replace(detector=batch.padded(instrument))
        observable = Observable("the detected power", solved, detector.detected, (end, self._view))
        if instrument.aperture is not None:
            observable = observable._replace(needs=with_uniform_rows)
        return mean_of(self._by_part(observable, problem, needs_phase=True))

    def _clear_index(self, end: int, what: str) -> Numbers:
        eps = self._problem.pumps[0].eps
        if self._problem.mixing is not None:
            eps = self._problem.mixing.eps
        return clear_index(eps, end, what, isotropic_end=self._isotropic_end)

    def far_field(self, side: str, angle: Any, across: Any = 0.0) -> Array:
        """The power per solid angle of a round beam, in W/sr, or per angle of a line focus, in W/rad.

        It is shaped (*batch, *directions). The direction is (sin angle cos across, sin across, ±cos angle cos across).

        Args:
            side: `"reflected"` or `"transmitted"`.
            angle: From the normal, in the plane of incidence and positive towards +x, in radians.
            across: Out of that plane, towards +y, in radians. It broadcasts with `angle`.
        """
        end = side_of(side)
        self._require_beam()
        angle = checked_angle(angle, "angle")
        across = checked_angle(across, "across")
        if not self._problem.is_round:
            across = require(across, across == 0, "across is {:g}, but a line focus does not spread in y.".format)
        shape = self._points_shape(angle=angle, across=across)
        index = self._clear_index(end, "a far field")
        total = computed(_leaving_in_watts, self._problem, self._powers)
        problem = self._problem._replace(detector=Detector(total=total))
        observable = Observable("the far field", far_field.pumped, far_field.far_field, (end, self._view), inside=False)
        if far_field.sums_over_pairs(problem):
            observable = observable._replace(needs=with_uniform_rows)
        try:
            by_part = self._as_pumped()._by_part(observable, problem, angle, across, needs_phase=True)
        except SamplingError as error:
            if pupils.have_cusp(problem) and problem.is_pulsed:
                raise SamplingError(_CUSP_OF_A_PULSE) from error
            if pupils.have_cusp(problem) and is_visible(problem) and _has_kink(problem):
                raise SamplingError(_KINK_IN_A_PUPIL) from error
            raise
        has_no_index = (index != index).reshape(index.shape + (1,) * len(shape))
        return for_user(nan_where, mean_of(by_part), has_no_index)

    def _as_pumped(self) -> Self:
        """This result, whose kept light stands in for the first step of a far field. It holds all that this gives."""
        entries = (entry._replace(solve=far_field.pumped) for entry in self._kept.solved if entry.solve is solved)
        return dataclasses.replace(self, _kept=Kept(*entries))

    def _cone(self, side: str) -> tuple[float, float, float]:
        """β of the central direction, how far in β the bright light reaches from there, and the index on that side."""
        self._require_beam()
        centre, reach = computed(far_field.cone, self._problem)
        return float(centre), float(reach), float(self._clear_index(side_of(side), "a far field"))

    def _require_beam(self) -> None:
        if not self._problem.has_beam:
            raise ValueError("a plane wave leaves in one direction, so it has no far field; read .detected(…).")

    def spectrum(self, side: str, wavelength: Any) -> Array:
        """The mean power of a pulse per metre of wavelength, shaped (*batch, *wavelengths).

        Args:
            side: `"reflected"` or `"transmitted"`.
            wavelength: In vacuum, in metres.
        """
        if not self._problem.is_pulsed:
            raise ValueError("steady light has one wavelength, and so no spectrum. Give the light a pulse=.")
        wavelength = checked_wavelength(wavelength)
        self._points_shape(wavelength=wavelength)
        options = side_of(side), self._view
        observable = Observable("the spectrum", solved, detector.spectral, options, needs=for_a_spectrum)
        return as_jax(self._evaluate(observable, wavelength))

    def amplitude(self, side: str) -> Array:
        """(Es, Ep) of a plane wave at the stack's face, in V/m and on a last axis. `side` is as for `detected`."""
        if self._sampling.counts or self._unpolarized:
            raise ValueError("only a steady, polarised plane wave has an amplitude. Read .fields(…) or .detected(…).")
        end = side_of(side)
        self._require_s_and_p(end, "an amplitude")
        self._require_phase("a field or an amplitude")
        return as_jax(self._evaluate(Observable("the amplitude", solved, detector.amplitude, (end, self._view))))

    def _require_phase(self, what: str) -> None:
        """Raise if the stack has lost the phase that `what` needs."""
        if self._problem.thick_layers:
            raise no_phase(f"layer {self._problem.thick_layers[0]}", what)

    def _require_s_and_p(self, end: int, what: str) -> None:
        if end == TRANSMITTED and not self._isotropic_end:
            raise ValueError(
                f"the last layer is anisotropic, so its light has no one Ep, which {what} needs. Give the crystal a "
                "thickness and put an isotropic half-space behind it, or read .fields(…)."
            )
