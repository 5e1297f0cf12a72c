"""What the results of all solvers share: what instruments read of them, and the light in the stack."""

from typing import Any

import numpy as np

from jtmm.model.arrays import Problem
from jtmm.model.light import BOTH, is_pair
from jtmm.numerics.arrays import Array
from jtmm.numerics.checks import Numbers, as_jax, as_known, as_real, finite, is_visible, require
from jtmm.planar.medium import layer_at
from jtmm.sampling import flux, light, synthesis
from jtmm.sampling.estimate import Observable
from jtmm.sampling.light import solved
from jtmm.sampling.panels import panel_count
from jtmm.solvers.fields import Fields, assembled, mean_enhancement
from jtmm.solvers.handing import computed, for_user
from jtmm.solvers.instruments import Seen


def _coordinate(value: Any, name: str) -> Numbers:
    return finite(as_real(value, name), name)


def _driven_layers_at(problem: Problem, z: Numbers) -> list[int]:
    """The numbers of the layers with a source in which some of the depths z can be seen to lie."""
    driven = []
    if problem.strong is not None:
        driven.extend(problem.strong.layers.numbers)
    if problem.mixing is not None:
        driven.extend(problem.mixing.layout.inner)
    if problem.mixing is not None and problem.mixing.outer:
        driven.append(problem.layers - 1)
    if not driven or not is_visible((problem.thickness, z)):
        return []
    thickness, depths = as_known((problem.thickness, z))
    edges = np.cumsum(np.insert(thickness, 0, 0, axis=-1), axis=-1)
    layers = layer_at(depths.ravel()[:, None], edges[..., None, :])
    return np.intersect1d(layers, driven).tolist()


class Result(Seen):
    """A solver's result."""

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
        z = _coordinate(z, "z")
        places = {"x": _coordinate(x, "x"), "y": _coordinate(y, "y"), "t": _coordinate(t, "t")}
        shape = self._points_shape(z=z, **places)
        self._check_direction(z, direction)
        self._require_phase("a field or an amplitude")

        present = self._present
        varying = "x" + self._sampling.coordinates
        read_at = {name: synthesis.collapsed(place) for name, place in places.items() if name in varying}
        observable = Observable("the field", solved, synthesis.fields, (present, direction))
        by_part = self._by_part(observable, self._problem, synthesis.collapsed(z), read_at)

        def assemble(parts: synthesis.FieldParts, y: Array, heights: list[Array]) -> tuple[Array, Array, Array]:
            return assembled(parts, y, heights, present, shape)

        heights = [pump.height for pump in self._problem.pumps if pump.height is not None]
        fields = [computed(assemble, parts, places["y"], heights) for parts in by_part]
        if len(fields) > 1:
            return Fields(None, None, for_user(mean_enhancement, [enhancement for _, _, enhancement in fields]))
        E, H, enhancement = fields[0]
        if self._unpolarized and self._view == BOTH:
            return Fields(None, None, as_jax(enhancement))
        return Fields(as_jax(E), as_jax(H), as_jax(enhancement))

    def power(self, z: Any, window: tuple[Any, Any] | None = None, direction: str = "net") -> Array:
        """The flux along +z, in W for a beam and in W/m² for a plane wave, shaped (*batch, *points).

        Args:
            z: The depth of the plane, in metres.
            window: The range (x0, x1) of that plane, in metres, for a beam. Its ends may be infinite.
            direction: `"net"`, or `"forward"` or `"backward"` for one direction's waves alone, as a positive number.
                Where light is absorbed or evanescent, the net flux is not their difference.
        """
        z = _coordinate(z, "z")
        self._check_direction(z, direction)
        self._points_shape(z=z)
        if window is not None:
            window = self._checked_window(z, window)
        options = self._present, direction
        observable = Observable("the power", solved, flux.power, options, is_placed=window is not None)
        return as_jax(self._evaluate(observable, z, window))

    def _checked_window(self, z: Numbers, window: Any) -> tuple[Numbers, Numbers]:
        if not self._problem.has_beam:
            raise ValueError(f"window is {window!r}, but a plane wave's flux is the same at every x; leave it out.")
        if not is_pair(window):
            raise ValueError(f"window is {window!r}; give a pair (x0, x1) in metres.")
        start = as_real(window[0], "window")
        end = as_real(window[1], "window")
        self._points_shape(z=z, x0=start, x1=end)
        return start, require(end, start <= end, "a window ends at {:g}, which is not after its start.".format)

    def _check_direction(self, z: Numbers, direction: Any) -> None:
        """Raise unless light at the depths z has this direction."""
        if not (isinstance(direction, str) and direction in ("net", "forward", "backward")):
            raise ValueError(f"direction is {direction!r}; give 'net', 'forward' or 'backward'.")
        if direction == "net":
            return
        driven = _driven_layers_at(self._problem, z)
        if driven:
            raise ValueError(
                f"direction is {direction!r}, but z lies in layer {driven[0]}, which is nonlinear. Its driven waves "
                "belong to neither direction, so only the 'net' light has a meaning."
            )

    def _absorbed(self, supplied: bool = False) -> Numbers:
        """What each inner layer absorbs, or what its source has `supplied`, on a last axis."""
        panels = panel_count(self._problem, self._sampling)
        observable = Observable("the absorption", solved, light.absorption, (panels, supplied))
        return self._in_view(self._evaluate(observable))
