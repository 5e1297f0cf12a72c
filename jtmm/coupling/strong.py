"""The polarisation of every colour, from the fields of all of them. A colour is a pump, or the generated light.

Each field is in units in which its own light has a strength of 1, so the intensities appear as factors. The generated
light's unit is the product of its factors'. With real d, and for the sum frequency,

    p₃ᵢ = 2 dᵢⱼₖ E₁ⱼ E₂ₖ        p₁ⱼ = I₂ · 2 dᵢⱼₖ E₃ᵢ E₂ₖ*        p₂ₖ = I₁ · 2 dᵢⱼₖ E₃ᵢ E₁ⱼ*

The Kerr effect adds to each colour a, with g = 1 for b = a and 2 otherwise,

    χ⁽³⁾/4 · Σ_b g I_b [(E_b·E_b*) E_a + (E_a·E_b*) E_b + (E_a·E_b) E_b*]
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Complex, Float

from jtmm.coupling.overlap import Tensor, contract, driven_axes
from jtmm.model.mixing import DFG, SFG, SHG, Process
from jtmm.numerics.arrays import Array, xp
from jtmm.numerics.elementary import summed
from jtmm.planar.envelopes import Carried
from jtmm.planar.waves import Vector, added, dot, times


class Exchange(NamedTuple):
    """One product of two fields that drives a colour."""

    driven: int
    factors: tuple[tuple[int, int], tuple[int, int]]  # each a colour, and −1 for its conjugate
    order: str  # which index of the process's tensor goes with the driven colour, and with each factor
    times: int = 1
    intensity: int | None = None  # the pump whose intensity is a factor too

    def tensor(self, of_process: Tensor) -> Tensor:
        places = ["ijk".index(index) for index in self.order]
        return {"".join(axes[place] for place in places): element for axes, element in of_process.items()}


EXCHANGES = {
    SHG: (Exchange(1, ((0, 1), (0, 1)), "ijk"), Exchange(0, ((1, 1), (0, -1)), "jik", times=2, intensity=0)),
    SFG: (
        Exchange(2, ((0, 1), (1, 1)), "ijk"),
        Exchange(0, ((2, 1), (1, -1)), "jik", intensity=1),
        Exchange(1, ((2, 1), (0, -1)), "kij", intensity=0),
    ),
    DFG: (
        Exchange(2, ((0, 1), (1, -1)), "ijk"),
        Exchange(0, ((2, 1), (1, 1)), "jik", intensity=1),
        Exchange(1, ((2, -1), (0, 1)), "kij", intensity=0),
    ),
}
"""For each process. The generated colour comes after the pumps."""


class Susceptibilities(NamedTuple):
    """Those of each slice. Every array is shaped (slice, *#wave)."""

    exchanges: tuple[Exchange, ...]
    chi2: Tensor  # that of the process
    chi3: Complex[Array, "slice ..."] | None
    has_depth: Float[Array, "slice ..."]  # 0 for a sheet, whose chi3 acts in its plane alone


def intensities_of(process: Process | None, of_pumps: Sequence[Array]) -> list[Array]:
    """The square of each colour's unit."""
    if process is None:
        return list(of_pumps)
    return [*of_pumps, math.prod(of_pumps[number] for number, _ in process.factors)]  # pyright: ignore[reportReturnType]


def lit_axes(process: Process | None, chi2: Tensor, of_pumps: Sequence[str], *, has_chi3: bool) -> list[set[str]]:
    """The axes along which each colour may have a field, from those of the incident light. x and z go together."""
    axes = [set(incident) for incident in of_pumps]
    exchanges = ()
    if process is not None:
        axes.append(set())
        exchanges = EXCHANGES[process]
    for _ in range(2 * len(axes)):  # each pass but the last lights one more polarisation of some colour
        for exchange in exchanges:
            factors = ["".join(axes[colour]) for colour, _ in exchange.factors]
            axes[exchange.driven] |= set(driven_axes(exchange.tensor(chi2), factors))
        for of_colour in axes:
            if of_colour & set("xz"):
                of_colour |= set("xz")
            for other in axes:
                if has_chi3 and of_colour & other:
                    of_colour |= other
    for of_colour in axes:
        if not of_colour:  # a colour that stays dark still needs a channel
            of_colour |= set("xz")
    return axes


def polarization(
    colour: int, fields: Sequence[Carried], intensities: Sequence[Array], medium: Susceptibilities
) -> Carried:
    """p of one colour. Each choice of one term of every factor is a term of it."""
    products = []
    for exchange in medium.exchanges:
        if exchange.driven == colour:
            products.append(_second_order(exchange, fields, intensities, medium.chi2))
    if medium.chi3 is not None:
        for other in range(len(fields)):
            g = 2  # cross-phase modulation is twice as strong as a colour's own
            if other == colour:
                g = 1
            strength = medium.chi3 * intensities[other] * g / 4
            products.append(_third_order(fields[colour], fields[other], strength, medium.has_depth))
    return joined(products, like=fields[colour])


def _second_order(exchange: Exchange, fields: Sequence[Carried], intensities: Sequence[Array], chi2: Tensor) -> Carried:
    factors = _crossed([_signed(fields[colour], sign) for colour, sign in exchange.factors])
    strength = exchange.times
    if exchange.intensity is not None:
        strength = strength * intensities[exchange.intensity]
    tensor = {axes: (strength * element)[:, None, None, None] for axes, element in exchange.tensor(chi2).items()}
    return _flattened(contract(tensor, [factor.parts for factor in factors]), factors)


def _third_order(field: Carried, other: Carried, strength: Array, has_depth: Array) -> Carried:
    def felt(vector: Vector) -> Vector:
        if "z" not in vector:
            return vector
        return vector | {"z": vector["z"] * has_depth[:, None, None]}

    field = field._replace(parts=felt(field.parts))
    other = other._replace(parts=felt(other.parts))
    factors = _crossed([field, other, _signed(other, -1)])
    a, b, b_conj = (factor.parts for factor in factors)
    a = times(a, strength[:, None, None, None, None])
    p = times(a, dot(b, b_conj))
    if a.keys() & b.keys():
        p = added(p, times(b, dot(a, b_conj)), times(b_conj, dot(a, b)))
    return _flattened(p, factors)


def _signed(field: Carried, sign: int) -> Carried:
    if sign > 0:
        return field
    return Carried({axis: part.conj() for axis, part in field.parts.items()}, -field.turns)


def _crossed(factors: Sequence[Carried]) -> list[Carried]:
    """The factors, with an axis for the terms of each."""
    crossed = []
    for place, factor in enumerate(factors):
        others = [other for other in range(len(factors)) if other != place]
        parts = {axis: xp.expand_dims(part, [2 + other for other in others]) for axis, part in factor.parts.items()}
        crossed.append(Carried(parts, xp.expand_dims(factor.turns, [1 + other for other in others])))
    return crossed


def _flattened(p: Vector, factors: Sequence[Carried]) -> Carried:
    """The product of crossed factors, with one axis for its terms."""
    turns = summed(factor.turns for factor in factors)
    behind = 1 + len(factors)
    terms = math.prod(turns.shape[1:behind])
    parts = {axis: part.reshape(*part.shape[:2], terms, *part.shape[behind + 1 :]) for axis, part in p.items()}
    return Carried(parts, turns.reshape(len(turns), terms, *turns.shape[behind:]))


def joined(products: Sequence[Carried], like: Carried) -> Carried:
    """The terms of several, along the axes of a field. A component that one lacks is 0."""
    parts = {}
    for axis, model in like.parts.items():
        by_product = []
        for product in products:
            if axis in product.parts:
                by_product.append(product.parts[axis])
            else:
                by_product.append(xp.zeros((*model.shape[:2], product.turns.shape[1], *model.shape[3:]), complex))
        parts[axis] = xp.concatenate(by_product, 2)
    return Carried(parts, xp.concatenate([product.turns for product in products], 1))
