"""What the results of all solvers share: the parts that are computed when they are read."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jtmm.model.arrays import TRACE_OF_LOSS, Batch, Detector, Problem
from jtmm.model.description import numbers, table
from jtmm.model.light import BOTH, P, Polarized, S, checked_polarization, checked_wavelength, is_pair
from jtmm.numerics.checks import (
    MOST_NUMBERS,
    Numbers,
    SamplingError,
    as_real,
    finite,
    namespace,
    nan_where,
    require,
    too_many,
)
from jtmm.numerics.elementary import real_sqrt
from jtmm.sampling import detector, light, synthesis
from jtmm.sampling.counts import MOST_POINTS, Sampling
from jtmm.sampling.estimate import Observable
from jtmm.sampling.guard import Outcome, evaluate, unchecked_error
from jtmm.solvers.fields import Fields, assembled


def leaving(problem: Problem) -> Observable:
    """What a solver computes when it is called: the powers that leave the stack."""
    if problem.mixing is None:
        return Observable(light.leaving, "R or T", inside=False)
    return Observable(light.leaving, "the generated power", inside=bool(problem.mixing.plan.inner))


_NO_FAR_FIELD = "a plane wave leaves in one direction, so it has no far field; read .detected(…)."
_UNIT = Observable(detector.incident_unit, "the incident power", inside=False)


def incoherent_parts(problem: Problem, unpolarized: bool, needs_phase: bool = False) -> list[Problem]:
    """The problems whose powers average to this one's. Unless s and p are mixed, their phase makes no difference."""
    return problem.separately() if unpolarized and (problem.couples or needs_phase) else [problem]


def averaged(observable: Observable, problem: Problem, sampling: Sampling, unpolarized: bool) -> Outcome:
    """`evaluate` over the `incoherent_parts`."""
    values, errors, used = zip(
        *(evaluate(observable, own, sampling) for own in incoherent_parts(problem, unpolarized)), strict=True
    )
    most = max(used, key=lambda own: own.size)
    return Outcome(_mean(values), None if errors[0] is None else functools.reduce(jnp.maximum, errors), most)


def _mean(values: Sequence[Any]) -> Any:
    return values[0] if len(values) == 1 else jax.tree.map(lambda *own: sum(own) / len(own), *values)


def _side(side: Any) -> int:
    if not (isinstance(side, str) and side in ("reflected", "transmitted")):
        raise ValueError(f"side is {side!r}; give 'reflected' or 'transmitted'.")
    return int(side == "transmitted")


def _angle(value: Any, name: str) -> Numbers:
    angle = as_real(value, name)
    complaint = name + " is {0:g} radians, but it must lie within ±90°. If you meant degrees, write {0:g} * deg."
    return require(angle, abs(angle) <= np.pi / 2, complaint.format)


def _direction(direction: Any) -> str:
    if not (isinstance(direction, str) and direction in ("net", "forward", "backward")):
        raise ValueError(f"direction is {direction!r}; give 'net', 'forward' or 'backward'.")
    return direction


def _analyzer(analyzer: Any) -> Any:
    if isinstance(analyzer, str) and analyzer not in ("s", "p"):
        raise ValueError(f"analyzer is {analyzer!r}; give 's', 'p' or the Jones pair (Es, Ep) that it passes.")
    try:
        return checked_polarization(analyzer)
    except ValueError as error:
        raise ValueError(f"the analyzer's {error}") from None


class Result(eqx.Module):
    """A solved problem. Every number has the batch's shape: the broadcast shape of all that the solver was given."""

    _powers: Polarized  # reflected and transmitted
    _error: Array | None
    _sampling: Sampling = eqx.field(static=True)
    _problem: Problem
    _unpolarized: bool = eqx.field(static=True, default=False)
    _isotropic_end: bool = eqx.field(static=True, default=True)
    _view: Polarized = eqx.field(static=True, default=BOTH)  # the polarisations that this result speaks of

    @property
    def s(self) -> Self:
        """The s-polarised part of this result."""
        return self._only(S)

    @property
    def p(self) -> Self:
        """The p-polarised part of this result."""
        return self._only(P)

    @property
    def samples(self) -> int:
        """The number of plane waves per beam in kx; in a batch, that of the element that needed the most."""
        return self._count("x")

    @property
    def rows(self) -> int:
        """The same in ky. A line focus has one row."""
        return self._count("y")

    @property
    def frequencies(self) -> int:
        """The same in ω. Steady light has one frequency."""
        return self._count("t")

    def _count(self, coordinate: str) -> int:
        if not self._sampling.counts:
            raise AttributeError(
                "only a result for a beam or a pulse has .samples, .rows, .frequencies and .error; a steady plane "
                "wave is exact."
            )
        return self._sampling.along(coordinate)

    @property
    def error(self) -> Array:
        """The estimated relative sampling error of the powers that leave the stack, for a beam or a pulse."""
        if self.samples and self._error is None:
            return unchecked_error(leaving(self._problem), self._problem, self._sampling)
        return self._error  # pyright: ignore[reportReturnType]

    def detected(self, side: str, *, analyzer: Any = None, aperture: Any = None) -> Array:
        """The power that a detector reads: in W for a beam, and in W per m² of the stack's surface for a plane wave.

        Args:
            side: `"reflected"` or `"transmitted"`.
            analyzer: `"s"`, `"p"`, or the Jones pair (Es, Ep) that it passes. Arrays broadcast with the batch. Ep
                points along (cos θ, 0, −sin θ) in transmitted light, and along (−cos θ, 0, −sin θ) in reflected light.
                For every other direction in a round beam, s and p are carried there by the least rotation.
            aperture: The numerical aperture of a lens about the central direction. Arrays broadcast with the batch.
        """
        place, (named, pair) = _side(side), ("unpolarized", None) if analyzer is None else _analyzer(analyzer)
        if named in ("s", "p"):
            return getattr(self, named).detected(side, aperture=aperture)
        batch = Batch()
        batch.shape = self._shape
        if aperture is not None:
            aperture = self._checked_aperture(place, batch.add(as_real(aperture, "aperture"), "aperture"))
        if pair is not None:
            self._require_s_and_p(place, "an analyzer at an angle")
            pair = Polarized(*(batch.add(part, "analyzer") for part in pair))
        # All of a plane wave passes any aperture.
        passes, aperture = (1, aperture) if self._problem.has_beam or aperture is None else (1 + 0 * aperture, None)
        if pair is None and aperture is None:
            power = self._leaving(place) * passes
            return power if self._problem.mixing else power * evaluate(_UNIT, self._problem, Sampling()).values
        added = (1,) * (len(batch.shape) - len(self._shape))
        problem = jax.tree.map(lambda leaf: leaf.reshape(added + leaf.shape), self._problem)
        return passes * self._behind(problem._replace(detector=batch.padded(Detector(pair, aperture))), place)

    def _behind(self, problem: Problem, place: int) -> Array:
        """The power behind the problem's detector."""
        observable = Observable(detector.detected, "the detected power", (place, self._view))
        seen = self if problem.detector.aperture is None else self._with_uniform_rows()
        return _mean(seen._each(observable, problem=problem, needs_phase=True))

    def _with_uniform_rows(self) -> Self:
        return dataclasses.replace(self, _sampling=self._sampling.with_uniform_rows(self._problem))

    def _clear_index(self, place: int, what: str) -> Numbers:
        """The index of the half-space on one side, in which `what` must be able to stand."""
        if place and not self._isotropic_end:
            raise ValueError(
                f"the last layer is anisotropic, so {what} has no meaning in it. Give the crystal a thickness and put "
                "an isotropic half-space behind it."
            )
        table = (self._problem.mixing or self._problem.pumps[0]).eps.table
        n = namespace(table).sqrt(table[..., -place, -1])
        return require(
            n,
            (n.imag < TRACE_OF_LOSS) & (n.real > 0),
            lambda bad: (
                f"the last layer absorbs, with the index {bad:g}, so {what} has no meaning in it. Give it a thickness "
                "and put a clear half-space behind it, or read the whole transmitted power."
            ),
        ).real

    def _checked_aperture(self, place: int, aperture: Numbers) -> Numbers:
        index = self._clear_index(place, "an aperture")
        return require(
            aperture,
            (aperture > 0) & (aperture <= index * (1 + 1e-12)),
            "aperture is {:g}; give a numerical aperture above 0, up to the index on that side.".format,
        )

    def far_field(self, side: str, angle: Any, across: Any = 0.0) -> Array:
        """The power per solid angle of a round beam, in W/sr, or per angle of a line focus, in W/rad.

        It is shaped (*batch, *directions). The direction is (sin angle cos across, sin across, ±cos angle cos across).

        Args:
            side: `"reflected"` or `"transmitted"`.
            angle: From the normal, in the plane of incidence and positive towards +x, in radians.
            across: Out of that plane, towards +y, in radians. It broadcasts with `angle`.
        """
        place, problem = _side(side), self._problem
        if not self._problem.has_beam:
            raise ValueError(_NO_FAR_FIELD)
        angle, across = _angle(angle, "angle"), _angle(across, "across")
        if not problem.is_round:
            across = require(across, across == 0, "across is {:g}, but a line focus does not spread in y.".format)
        shape, index = self._points_shape(angle=angle, across=across), self._clear_index(place, "a far field")
        total = jnp.nansum(jnp.stack(jax.tree.leaves(self._powers)), 0)
        total = total if problem.mixing else total * problem.pumps[0].strength
        # Where a sum over pairs generates the light, a direction between those of its grid is interpolated.
        kinds = [(own.profile is not None, own.pulse is not None) for own in problem.factors]
        seen = self._with_uniform_rows() if max(np.sum(kinds, 0)) > 1 else self
        observable = Observable(detector.far_field, "the far field", (place, self._view))
        problem = problem._replace(detector=Detector(total=jax.lax.stop_gradient(total)))
        found = _mean(seen._each(observable, angle, across, problem=problem, needs_phase=True))
        return nan_where(found, jnp.isnan(index).reshape(index.shape + (1,) * len(shape)))

    def _cone(self, side: str) -> tuple[float, float, float]:
        """β of the central direction, how far in β the bright light reaches from there, and the index on that side."""
        if not self._problem.has_beam:
            raise ValueError(_NO_FAR_FIELD)
        centre, reach = map(float, detector.cone(self._problem))
        return centre, reach, float(self._clear_index(_side(side), "a far field"))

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
        finer = dataclasses.replace(self, _sampling=self._sampling.for_a_spectrum(self._problem))
        return finer._spectral(_side(side), wavelength)

    def _spectral(self, place: int, wavelength: Numbers) -> Array:
        return self._evaluate(Observable(detector.spectral, "the spectrum", (place, self._view)), wavelength)

    def amplitude(self, side: str) -> Array:
        """(Es, Ep) of a plane wave at the stack's face, in V/m and on a last axis. `side` is as for `detected`."""
        if self._sampling.counts or self._unpolarized:
            raise ValueError("only a steady, polarised plane wave has an amplitude. Read .fields(…) or .detected(…).")
        self._require_s_and_p(_side(side), "an amplitude")
        return self._evaluate(Observable(detector.amplitude, "the amplitude", (_side(side), self._view)))

    def _require_s_and_p(self, place: int, what: str) -> None:
        if place and not self._isotropic_end:
            raise ValueError(
                f"the last layer is anisotropic, so its light has no one Ep, which {what} needs. Give the crystal a "
                "thickness and put an isotropic half-space behind it, or read .fields(…)."
            )

    def fields(self, z: Any, x: Any = 0.0, y: Any = 0.0, *, t: Any = 0.0, direction: str = "net") -> Fields:
        """E, H and the enhancement at any points.

        Args:
            z: The depth in metres, from the first interface. An interface belongs to the deeper layer.
            x: The position along the stack in metres. It broadcasts with `z`, and the batch's axes come before both.
            y: The position across the plane of incidence, in the same way. A line focus is dark beyond its height.
            t: The time in seconds, in the same way. The fields of a pulse are envelopes, and at 0 one with no delay
                would peak at its focus.
            direction: `"net"`, or `"forward"` or `"backward"` for one direction's waves alone.
        """
        z, x, y, t = (finite(as_real(own, name), name) for own, name in zip((z, x, y, t), "zxyt", strict=True))
        shape, z = self._points_shape(z=z, x=x, y=y, t=t), self._checked_plane(z, _direction(direction))
        observable = Observable(synthesis.fields, "the field", (self._present, direction))
        places = {
            name: own for name, own in zip("xyt", (x, y, t), strict=True) if name in "x" + self._sampling.coordinates
        }
        points = synthesis.collapsed(z), {name: synthesis.collapsed(own) for name, own in places.items()}
        heights = [pump.height for pump in self._problem.pumps if pump.height is not None]
        found = [assembled(*parts, y, heights, self._present, shape) for parts in self._each(observable, *points)]
        if len(found) > 1:
            return Fields(None, None, real_sqrt(_mean([own.enhancement**2 for own in found])))
        return Fields(None, None, found[0].enhancement) if self._unpolarized and self._view == BOTH else found[0]

    def power(self, z: Any, window: tuple[Any, Any] | None = None, direction: str = "net") -> Array:
        """The flux along +z, in W for a beam and in W/m² for a plane wave, shaped (*batch, *points).

        Args:
            z: The depth of the plane, in metres.
            window: The range (x0, x1) of that plane, in metres, for a beam. Its ends may be infinite.
            direction: `"net"`, or `"forward"` or `"backward"` for one direction's waves alone, as a positive number.
                Where light is absorbed or evanescent, the net flux is not their difference.
        """
        z = self._checked_plane(finite(as_real(z, "z"), "z"), _direction(direction))
        self._points_shape(z=z)
        if window is not None:
            if not self._problem.has_beam:
                raise ValueError(f"window is {window!r}, but a plane wave's flux is the same at every x; leave it out.")
            if not is_pair(window):
                raise ValueError(f"window is {window!r}; give a pair (x0, x1) in metres.")
            start, end = as_real(window[0], "window"), as_real(window[1], "window")
            self._points_shape(z=z, x0=start, x1=end)
            window = start, require(end, start <= end, "a window ends at {:g}, which is not after its start.".format)
        return self._evaluate(Observable(synthesis.power, "the power", (self._present, direction)), z, window)

    def _evaluate(self, observable: Observable, *arrays: Any) -> Any:
        return _mean(self._each(observable, *arrays))

    def _each(self, observable: Observable, *arrays: Any, problem: Any = None, needs_phase: bool = False) -> list[Any]:
        """The observable for each of the `incoherent_parts` of the light."""
        parts = incoherent_parts(problem or self._problem, self._unpolarized, needs_phase)
        return [evaluate(observable, own, self._sampling, *arrays).values for own in parts]

    def _summary(self, **rows: str) -> str:
        if self._error is not None:
            rows["sampling error"] = f"{numbers(self._error)}, with {self._sampling}"
        return table(list(rows.items()))

    def _checked_plane(self, z: Numbers, direction: str) -> Numbers:
        return z

    def _only(self, polarizations: Polarized) -> Self:
        return dataclasses.replace(self, _view=self._view.only(polarizations))

    @property
    def _present(self) -> Polarized:
        """The polarisations of this view that carry light."""
        return self._view.only(self._powers)

    def _sum(self, values: Polarized) -> Array:
        """The sum over this view's polarisations. If none of them carries light, that is zero."""
        chosen = values.only(self._view).parts
        return functools.reduce(operator.add, chosen) if chosen else 0 * values.parts[0]

    def _leaving(self, side: int) -> Array:
        return self._sum(self._powers.map(lambda both: both[side]))

    def _absorbed(self, supplied: bool = False) -> Array:
        panels = light.panel_count(self._problem, self._sampling)
        return self._sum(self._evaluate(Observable(light.absorption, "the absorption", (panels, supplied))))

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._powers.parts[0][0].shape

    def _points_shape(self, **points: Numbers) -> tuple[int, ...]:
        try:
            shape = np.broadcast_shapes(*(array.shape for array in points.values()))
        except ValueError:
            shapes = " and ".join(f"{name} {array.shape}" for name, array in points.items())
            raise ValueError(f"the shapes of {shapes} do not broadcast. For a map, pass z[:, None].") from None
        if self._sampling.counts and math.prod(self._shape + shape) > MOST_POINTS:
            raise SamplingError(
                f"points shaped {shape}, for a batch shaped {self._shape}, are past the limit of {MOST_POINTS} points "
                "for a beam or a pulse. Ask for fewer at a time."
            )
        if math.prod(self._shape + shape) > MOST_NUMBERS:
            raise too_many("with these points, the result has", self._shape + shape)
        return shape
