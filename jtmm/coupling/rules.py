"""Rules for the integral over depth, ∫ exp(iKz) dz ≈ Σ wₙ exp(iK zₙ), and the search for the shortest that is right.

Two kinds of rule serve. Near phase matching, and in a thin film, Gauss–Legendre nodes lie across the layer. Elsewhere
the integral is a term 1/K from each face, and Gauss–Laguerre nodes lie on the ray in the complex z plane along which
the exponential decays fastest. That needs no more nodes for a millimetre, or a half-space, than for a film.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jtmm.coupling.draws import Draws, picked
from jtmm.coupling.landing import Landing
from jtmm.coupling.overlap import overlap, product
from jtmm.numerics.arrays import Array, complex_of, xp
from jtmm.numerics.control import count_loop, while_loop
from jtmm.numerics.elementary import expi, inverse, magnitude, summed
from jtmm.planar.waves import Length, Number, Wave

MOST_NODES = 512
FFT_ROUNDING = 1e-15
"""The error that an FFT leaves in each of its values, over the largest of them."""

_COUNTS_ACROSS = 4, 8, 16, 32, 48, 64, 96, 128, 192, 256, 384, MOST_NODES
_COUNTS_ON_RAY = 4, 8, 20  # per face
_WATCHED_PROBES = 256
_MOST_GROWTH = 200  # of the exponent


class UnitNodes(NamedTuple):
    """Nodes for a layer of thickness 1, or on a ray along which the exponential is exp(−x)."""

    x: Float[Array, "*node"]
    weight: Float[Array, "*node"]
    from_back: Bool[Array, "*node"]  # whether x is measured from the back face
    on_ray: Bool[Array, "*node"]

    def at(self, index: object) -> "UnitNodes":
        """The nodes at some index."""
        return UnitNodes(*(xp.asarray(column)[index] for column in self))


class Node(NamedTuple):
    """A place at a complex distance t from the front face or the back one. NumPy takes several on a first axis."""

    t: Complex[Array, "..."]
    weight: Complex[Array, "..."]
    from_back: Bool[Array, "..."]

    def factor(self, wave: Wave, kz: Array) -> Array:
        """A wave's f here. Where it has died out at a face, the way back from there must not overflow."""
        phase = kz * self.t
        phase = complex_of(phase.real, phase.imag.clip(-_MOST_GROWTH))
        return xp.where(self.from_back, wave.back, wave.front) * expi(phase)


class Rule(NamedTuple):
    """A rule's kind and length."""

    size: int
    on_ray: bool
    faces: int  # 1 for a half-space, and 2 for a layer


class Span(NamedTuple):
    """The place of a rule in the `node_table`."""

    start: Int[Array, ""]
    size: Int[Array, ""]  # 0 if no rule is right


class Frame(NamedTuple):
    """The frame in which the waves are summed. It shifts their kz, and turns no axes.

    Each wave's exp(i kz t) alone can span more than the range of an FFT's digits. So its kz is taken less a `middle`
    and `slopes` along the grid, which leave Σkz − Σ middles unchanged and bring all those factors near 1.
    """

    middles: list[Array]  # of each pump, and then of the probe
    slopes: dict[int, Array]  # of the probe's kz, by axis

    @property
    def mismatch(self) -> Complex[Array, ""]:
        """A typical K."""
        return summed(self.middles)

    def centred(self, waves: Sequence[Wave], indices: Sequence[Sequence[Array]]) -> list[Array]:
        """The kz in this frame of each pump and then of the probe, from their indices along each axis."""
        tilted = _tilted(waves, indices, self.slopes)
        return [kz - middle for kz, middle in zip(tilted, self.middles, strict=True)]

    def placed(self, nodes: UnitNodes, thickness: Length | None) -> Node:
        """The nodes in a layer, weighted for the mean over it, or in a half-space, weighted for the integral."""
        ray = 1j * inverse(self.mismatch)
        if thickness is None:
            return Node(nodes.x * ray, nodes.weight * ray, nodes.from_back)
        ray_per_length = ray / xp.where(thickness == 0, 1, thickness)
        t = nodes.x * xp.where(nodes.on_ray, ray, thickness)
        weight = nodes.weight * xp.where(nodes.on_ray, ray_per_length, 1)
        return Node(t, weight, nodes.from_back)


def _tilted(waves: Sequence[Wave], indices: Sequence[Sequence[Array]], slopes: dict[int, Array]) -> list[Array]:
    """The pumps' kz plus a tilt, and the probe's less it. The pumps' indices add up to the probe's, so Σkz is kept."""
    tilts = [summed(slope * along[axis] for axis, slope in slopes.items()) for along in indices]
    pumps = [pump.kz + tilt for pump, tilt in zip(waves[:-1], tilts[:-1], strict=True)]
    return [*pumps, waves[-1].kz - tilts[-1]]


@functools.cache
def legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes from −½ to ½, and weights that give a mean."""
    x, weight = np.polynomial.legendre.leggauss(count)
    return x / 2, weight / 2


def _rules(thickness: Length | None, most: int) -> tuple[Rule, ...]:
    """All rules of at `most` so many nodes, from the shortest to the longest."""
    if thickness is None:
        rules = [Rule(count, on_ray=True, faces=1) for count in _COUNTS_ON_RAY]
    else:
        rules = [Rule(count, on_ray=False, faces=2) for count in _COUNTS_ACROSS]
        rules += [Rule(2 * count, on_ray=True, faces=2) for count in _COUNTS_ON_RAY]
    return tuple(sorted(rule for rule in rules if rule.size <= most))


@functools.cache
def _unit_nodes(rule: Rule) -> UnitNodes:
    if rule.on_ray:
        per_face = rule.size // rule.faces
        x, weight = np.polynomial.laguerre.laggauss(per_face)
        from_back = np.arange(rule.size) >= per_face
        weight = np.tile(weight * np.exp(x), rule.faces) * np.where(from_back, -1, 1)
        x = np.tile(x, rule.faces)
    else:
        x, weight = legendre(rule.size)
        from_back = x > 0
        x = np.where(from_back, x - 0.5, x + 0.5)
    return UnitNodes._make([x, weight, from_back, np.full(rule.size, rule.on_ray)])


class NodeTable(NamedTuple):
    """The nodes of several rules, end to end, from which a compiled program takes those of one."""

    nodes: UnitNodes
    starts: Int[np.ndarray, " rule_and_end"]


def node_table(thickness: Length | None, most: int) -> NodeTable:
    """The table of all rules of at `most` so many nodes."""
    return _table(_rules(thickness, most))


@functools.cache
def _table(rules: tuple[Rule, ...]) -> NodeTable:
    columns = zip(*map(_unit_nodes, rules), strict=True)
    starts = np.cumsum([0, *(rule.size for rule in rules)])
    return NodeTable(UnitNodes._make(map(np.concatenate, columns)), starts)


class Testbed(NamedTuple):
    """The drawn choices of one term with one probe, on which rules are tried."""

    draws: Draws
    thickness: Length | None
    frame: Frame
    integrand: Wave  # the product of the pumps and the probe, for each draw
    exact: Complex[Array, " draw"]  # its overlap
    watched: list[Wave]  # the drawn pumps, and probes from all over the generated grid
    watched_kz: list[Array]  # in the frame

    def term(self, node: Node) -> Complex[Array, "... draw"]:
        """What a node adds to each draw's overlap."""
        return node.weight * node.factor(self.integrand, self.integrand.kz)

    def rounding(self, node: Node) -> Array:
        """The error that the FFT at a node adds. It spreads over every generated wave, drawn or not."""
        sizes = [magnitude(node.factor(wave, kz)) for wave, kz in zip(self.watched, self.watched_kz, strict=True)]
        common = magnitude(node.weight * expi(self.frame.mismatch * node.t))
        of_waves = self.draws.mean(xp.stack(sizes[:-1]).prod(0)) * sizes[-1].max(-1)
        return FFT_ROUNDING * common.reshape(of_waves.shape) * of_waves

    def accepts(self, total: Complex[Array, " draw"], rounding: Array, tolerance: Number) -> Bool[Array, ""]:
        """Whether a rule that gives this `total` has a relative error within the tolerance."""
        error = self.draws.mean(magnitude(total - self.exact)) + rounding
        return error <= tolerance * self.draws.mean(magnitude(self.exact))


def testbed_of(draws: Draws, probe: Wave, landing: Landing, thickness: Length | None, same_pumps: bool) -> Testbed:
    """The testbed for a probe. Nothing that enters may carry a derivative."""
    grid_indices = xp.stack(landing.indices).reshape(len(landing.shape), -1)
    drawn_probe = picked(probe, draws.landed)
    frame = _frame(draws, drawn_probe, grid_indices[:, draws.landed], landing, same_pumps)
    all_over = np.linspace(0, probe.kz.size - 1, min(probe.kz.size, _WATCHED_PROBES)).astype(int)
    watched = [*draws.pumps, picked(probe, all_over)]
    watched_kz = frame.centred(watched, [*draws.indices, grid_indices[:, all_over]])
    factors = len(draws.pumps)
    p = product({"x" * (factors + 1): xp.ones(())}, draws.pumps)
    integrand = product({"xxx": xp.ones(())}, [p, drawn_probe])
    return Testbed(draws, thickness, frame, integrand, overlap(p, drawn_probe, thickness), watched, watched_kz)


def _frame(draws: Draws, probe: Wave, indices: Float[Array, "axis draw"], landing: Landing, same_pumps: bool) -> Frame:
    """The frame from a straight line through the drawn probes' kz along each axis. The same pumps get one middle."""
    slopes = {}
    for axis in landing.uniform:
        offsets = indices[axis] - indices[axis].mean()
        slopes[axis] = (offsets * (probe.kz - probe.kz.mean())).mean() / ((offsets**2).mean() + 1e-9)
    tilted = _tilted([*draws.pumps, probe], [*draws.indices, indices], slopes)  # pyright: ignore[reportArgumentType]
    if same_pumps:
        middles = [draws.mean(tilted[0])] * len(draws.pumps)
    else:
        middles = [draws.mean(kz) for kz in tilted[:-1]]
    return Frame([*middles, draws.mean(tilted[-1])], slopes)


def shortest_rule(testbed: Testbed, tolerance: Number, most: int) -> UnitNodes | None:
    """In NumPy, the nodes of the shortest rule that is right. It is None if none of at `most` so many nodes is."""
    phase = 0.0
    if testbed.thickness is not None:
        phase = abs(testbed.frame.mismatch.real * testbed.thickness)
    for rule in _rules(testbed.thickness, most):
        if not rule.on_ray and 4 * rule.size < phase:
            continue  # Gauss's rule needs a node for every 4 radians
        nodes = _unit_nodes(rule)
        placed = testbed.frame.placed(nodes.at(np.s_[:, None]), testbed.thickness)
        total = testbed.term(placed).sum(0)
        if not testbed.accepts(total, xp.zeros(()), tolerance):  # the rounding takes longer to find
            continue
        if testbed.accepts(total, testbed.rounding(placed).sum(), tolerance):
            return nodes
    return None


def shortest_traced_rule(testbed: Testbed, tolerance: Number, table: NodeTable) -> Span:
    """The same search as a loop of JAX's, one node at a time."""
    starts = xp.asarray(table.starts)
    last_rule = len(starts) - 2

    def add_node(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        total, rounding = sums
        node = testbed.frame.placed(table.nodes.at(number), testbed.thickness)
        return total + testbed.term(node), rounding + testbed.rounding(node)

    def try_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
        rule = state[0] + 1
        total, rounding = count_loop(starts[rule], starts[rule + 1], add_node, (0 * testbed.exact, xp.zeros(())))
        return rule, testbed.accepts(total, rounding, tolerance)

    def goes_on(state: tuple[Array, Array]) -> Array:
        rule, is_right = state
        return ~is_right & (rule < last_rule)

    rule, is_right = while_loop(goes_on, try_next, (xp.array(-1), xp.array(False)))
    return Span(starts[rule], xp.where(is_right, starts[rule + 1] - starts[rule], 0))
