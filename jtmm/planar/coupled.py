"""The channel of a stack that mixes s and p. Its U and V are vectors on a first axis, and v is a 2×2 matrix.

`tensor` has its equation, and the variables a and b. In those, v = (1 − b a⁻¹)/2.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Bool, Complex

from jtmm.model.light import BOTH, Polarized
from jtmm.numerics.arrays import Array, complex_of, stop_gradient, stored, xp
from jtmm.numerics.cases import may_occur
from jtmm.numerics.elementary import abs2, inverse, scale, summed, upper_sqrt
from jtmm.numerics.matrices import Matrix
from jtmm.planar.crossing import Crossing, FaceMatrix, Minors, over_face
from jtmm.planar.eigenwaves import GRAZING, Eigenwave, Side, least_q2
from jtmm.planar.medium import Face, Permittivity, Slab, loss_of, principal
from jtmm.planar.scalar import Leaving, Scalar, scalar_channels
from jtmm.planar.scattering import Scattering, scattering
from jtmm.planar.tensor import Blocks, Pair, pairs, wave_numbers, with_diagonal
from jtmm.planar.waves import ROOT_IMPEDANCE, Field, PerWave, RealPerWave, Vector, Waves, added, dot, times

_TRACE = 2e-15j  # of loss in a half-space, which keeps its two pairs apart where they would meet at a critical angle

Both = Complex[Array, "2 *wave"]
"""A value for s, and one for p."""


class Coupled(NamedTuple):
    """The channel of s and p together. Its methods are those of `Scalar`."""

    waves: Waves
    turned_end: bool  # whether the last layer mixes s and p too

    @property
    def polarizations(self) -> Polarized:
        return BOTH

    @property
    def axes(self) -> str:
        return "xyz"

    @property
    def scalars(self) -> list[Scalar]:
        """The channels of s and of p in a half-space that does not mix them."""
        return scalar_channels(self.waves, BOTH)

    def field(self, U: Array, V: Array) -> Vector:
        s, p = self.scalars
        return s.field(U[0], V[0]) | p.field(U[1], V[1])

    def pair(self, psi: Vector) -> tuple[Array, Array]:
        return xp.stack([psi["Ey"], psi["hy"]]), xp.stack([-psi["hx"], psi["Ex"]])

    def share(self, amplitudes: Polarized) -> Both:
        rows = []
        for amplitude in amplitudes:
            row = xp.zeros(self.waves.beta.shape, complex)
            if amplitude is not None:
                row = row + amplitude
            rows.append(row)
        return xp.stack(rows)

    def admittance(self, eps: Permittivity) -> Matrix:
        """Y of a half-space, without any elements of ε that mix s and p."""
        s, p = self.scalars
        return Matrix.diagonal(s.admittance(principal(eps)), p.admittance(principal(eps)))

    def drive(self, Y: Matrix, amplitudes: Polarized) -> Both:
        s, p = self.scalars
        both = Polarized(*self.share(amplitudes))
        return xp.stack([s.drive(Y[0, 0], both), p.drive(Y[1, 1], both)])

    def phases(self, slab: Slab) -> Complex[Array, "4 *wave"]:
        """The guard compares neighbouring plane waves, so each pair's two are put in order."""
        phases = wave_numbers(slab.eps, self.waves.beta) * (self.waves.k0 * slab.thickness)
        phases = complex_of(phases.real, xp.abs(phases.imag))
        first = phases[0::2]
        second = phases[1::2]
        swap = (first - second).real + (second - first).imag < 0
        return xp.concatenate([xp.where(swap, second, first), xp.where(swap, first, second)])

    def cut_off(self, eps: Permittivity) -> Array:
        if not self.turned_end:  # the first layer never is turned
            return summed(channel.cut_off(principal(eps)).astype(int) for channel in self.scalars)
        forward = wave_numbers(eps, self.waves.beta)[:2]
        is_lossless = xp.abs(loss_of(eps)).max() < 5e-13
        return (xp.abs(forward.imag) > 1e-7).sum(0) * is_lossless

    def grazes(self, slab: Slab) -> Bool[Array, "*#wave"]:
        if not may_occur(GRAZING):
            return xp.zeros(self.waves.beta.shape, bool)
        q = wave_numbers(slab.eps, self.waves.beta)
        nearest = abs2(q[:2, None] - q[2:]).min((0, 1))  # of a forward q and a backward one
        return nearest < 4 * least_q2(slab, self.waves.k0)

    def eigenwaves(self, slab: Slab, side: Side | None = None) -> list[Eigenwave]:
        """The forward and the backward bundle."""
        if side is None:
            shifted = xp.zeros(self.waves.beta.shape, bool)
            eps = with_diagonal(slab.eps, _TRACE)
            least_split = xp.asarray(1e-7)
        else:
            shifted = self.grazes(slab)
            eps = with_diagonal(slab.eps, xp.where(shifted, 2 * side * least_q2(slab, self.waves.k0), 0))
            least_split = 3e-5 / xp.maximum(1, stop_gradient(self.waves.k0 * slab.thickness))
        forward, backward = pairs(eps, self.waves.beta)
        return [
            self._bundle(forward, 1, slab, least_split, shifted),
            self._bundle(backward, -1, slab, least_split, shifted),
        ]

    def _bundle(self, pair: Pair, way: int, slab: Slab, least_split: RealPerWave, shifted: Array) -> Eigenwave:
        """The waves of a pair that travels along `way`·z.

        With N = generator − its mean, exp(iNζ) = Σ± exp(±iδζ) (1 ± N/δ)/2. That is even in δ, so where the pair's two
        waves meet, δ² is moved out to a least size, which costs an error of (δ·depth)².
        """
        mean = pair.generator.trace / 2
        N = pair.generator - mean
        square = -N.determinant
        square = square + stop_gradient(xp.where(abs2(square) < least_split**4, least_split**2 - square, 0))
        delta = stored(upper_sqrt(square))
        deltas = xp.stack([delta, -delta])
        kz, decay = slab.with_phase(xp.repeat(scale(mean + deltas, self.waves.k0), 2, axis=0), way)

        def per_coordinate(matrix: Matrix) -> Array:
            """From the matrix that gives U or V of the pair, its columns for both δ."""
            return xp.concatenate([matrix.entries, matrix.entries], axis=1)

        def per_reading(matrix: Matrix) -> Array:
            """From the matrix that gives twice the coordinates from U or V, its rows for each δ's part of them."""
            parts = (N.times(inverse(4 * deltas)) + 0.25) * matrix
            return parts.entries.swapaxes(0, 1).swapaxes(1, 2).reshape(2, *kz.shape)

        return Eigenwave(
            forward=way > 0,
            kz=kz,
            decay=decay,
            psi=self.field(per_coordinate(pair.other + 1), per_coordinate((1 - pair.other).times(way))),
            reader=self.field(per_reading(pair.from_a + pair.from_b), per_reading(pair.from_a - pair.from_b)),
            shifted=shifted,
            carries_forward=xp.array(way > 0),
            is_bundle=True,
        )

    def end_waves(self, eps: Permittivity) -> list[Eigenwave]:
        if self.turned_end:
            return self.eigenwaves(Slab(eps, xp.zeros(())))
        return [wave for channel in self.scalars for wave in channel.end_waves(principal(eps))]

    def jump_for(self, eps: Permittivity, backward: list[Array]) -> Field:
        if self.turned_end:
            _, bundle = self.end_waves(eps)
            return bundle.total(-backward[0])
        s, p = self.scalars
        return s.jump_for(eps, backward[:1]) | p.jump_for(eps, backward[1:])

    def free_waves(self, eps: Permittivity, psi: Field) -> list[tuple[PerWave, Field]]:
        if not self.turned_end:
            dark = {name: xp.zeros_like(part) for name, part in psi.items()}
            waves = [wave for channel in self.scalars for wave in channel.free_waves(principal(eps), psi)]
            return [(kz, dark | part) for kz, part in waves]
        bundle, _ = self.end_waves(eps)
        rows = bundle.apart()
        parts = [times(row.psi, dot(row.reader, psi)) for row in rows]
        return [(rows[row].kz, added(parts[row], parts[row + 1])) for row in (0, 2)]

    def last(self, eps: Permittivity, Y: Matrix) -> tuple[Matrix, Minors | None]:
        if self.turned_end:
            forward, _ = pairs(with_diagonal(eps, _TRACE), self.waves.beta)
            a = Matrix.diagonal(1, 1)
            b = forward.other
        else:
            a = Y + 1
            b = 1 - Y
        v = (1 - b * a.inverse).times(0.5)
        if not self.waves.of_mode:
            return v, None
        return v, Minors(a.determinant + 0 * b.trace, b * a.adjugate, b.determinant)

    def cross(self, v: Any, mode_u: Any, slab: Slab, *, thin: bool, with_sources: bool) -> Crossing:
        """The layers behind return b = (1 − 2v) a. The light between them and this layer is a geometric series."""
        layer = scattering(slab.eps, self.waves.beta, self.waves.k0 * slab.thickness)
        behind = 1 - v.times(2)
        round_trip = 1 - layer.back * behind
        repeated = round_trip.inverse
        t = repeated * layer.forward
        seen = layer.backward * behind
        front_v = (1 - layer.front - seen * t).times(0.5)
        crossing = Crossing(front_v, t, inverse(round_trip.determinant), growth=0 * v.trace)
        if self.waves.of_mode:
            minors, size = _minors_in_front(layer, mode_u)
            return crossing._replace(growth=layer.log - xp.log(size), mode_u=minors)
        if not with_sources:
            return crossing
        returned = repeated * layer.back
        return crossing._replace(carry=layer.backward + seen * returned, echo=returned.times(-2))

    def face_matrix(self, face: Face) -> FaceMatrix:
        """A sheet's gxy lets Ey change hy, and its gyx lets Ex change hx."""
        g = face.conductance
        diagonal = face._replace(before=principal(face.before), behind=principal(face.behind))
        s, p = self.scalars
        matrix = FaceMatrix(*map(Matrix.diagonal, s.face_matrix(diagonal), p.face_matrix(diagonal)))
        if g is None:
            return matrix
        _, xy, _, yx, *_ = g
        UU = matrix.UU + Matrix.of([[0, 0], [-1j * xy, 0]])
        VV = matrix.VV + Matrix.of([[0, -1j * yx], [0, 0]])
        return matrix._replace(UU=UU, VV=VV)

    def forward_part(self, eps: Permittivity) -> FaceMatrix:
        """The step from (U, V) to (a, b) is its own inverse, but for a factor that cancels."""
        forward, backward = pairs(with_diagonal(eps, _TRACE), self.waves.beta)
        return FaceMatrix(*Blocks.from_quarters(forward.from_a, forward.from_b, -backward.from_a, 1 - backward.from_b))

    def reflection_size(self, v: Matrix, eps: Permittivity) -> RealPerWave:
        """The largest eigenvalue of the sizes of r's elements, which bounds r's own for any phases between them."""
        forward, backward = pairs(with_diagonal(eps, _TRACE), self.waves.beta)
        behind = 1 - v.times(2)
        r = xp.abs(((1 - behind * backward.other).inverse * (behind - forward.other)).entries)
        return (r[0, 0] + r[1, 1]) / 2 + xp.sqrt((r[0, 0] - r[1, 1]) ** 2 / 4 + r[0, 1] * r[1, 0])

    def over(self, crossing: Crossing, face: Face) -> Crossing:
        matrix = self.face_matrix(face)
        whole = over_face(crossing, matrix)
        if not self.waves.of_mode:
            return whole
        jump = Scattering.backwards(Blocks.from_quarters(*matrix))
        minors, size = _minors_in_front(jump, crossing.mode_u)  # pyright: ignore[reportArgumentType]
        return whole._replace(growth=crossing.growth + jump.log - xp.log(size), mode_u=minors)

    def denominator(self, Y: Matrix, v: Matrix, mode_u: Minors | None) -> PerWave:
        if mode_u is None:
            return (Y * (1 - v) + v).determinant
        mixed = ((Y + 1).adjugate * (Y - 1) * mode_u.mixed).trace
        return (Y + 1).determinant * mode_u.of_a + mixed + (Y - 1).determinant * mode_u.of_b

    def reflected(self, eps: Permittivity, r: Matrix, incident: Polarized) -> Polarized:
        n = xp.sqrt(eps[0].real)  # U is Es and n Ep
        Es, Ep = self.share(incident)
        Us, Up = r * xp.stack([Es, n * Ep])
        return Polarized(s=Us, p=Up / n)

    def leaving(self, Y: Matrix, U: Both, V: Both | None = None) -> Polarized:
        """V is given for the last layer alone."""
        if V is None or not self.turned_end:
            s, p = self.scalars
            return Polarized(s=s.leaving(Y[0, 0], U[0]).s, p=p.leaving(Y[1, 1], U[1]).p)
        # No amplitude has these fluxes as its square, but the guard needs only one that is smooth and no smaller.
        amplitude = (U + V) / (2 * ROOT_IMPEDANCE)
        flux = V * U.conj() / ROOT_IMPEDANCE**2
        return Polarized(*map(Leaving, amplitude, flux, U, V))


def _minors_in_front(layer: Scattering, behind: Minors) -> tuple[Minors, RealPerWave]:
    """The step of `Coupled.cross`, multiplied through by the determinants that it divides by. Also its scale."""
    of_a = behind.of_a - (layer.back * behind.mixed).trace + layer.back.determinant * behind.of_b
    through = layer.backward * (behind.mixed - layer.back.adjugate.times(behind.of_b)) * layer.forward
    of_b = of_a * layer.front.determinant + (layer.front.adjugate * through).trace
    of_b = of_b + layer.backward.determinant * layer.forward.determinant * behind.of_b
    front = Minors(of_a, layer.front.times(of_a) + through, of_b)
    size = stop_gradient(xp.sqrt(abs2(of_a) + abs2(front.mixed.entries).sum((0, 1)) + abs2(of_b)) + 1e-30)
    return jax.tree.map(lambda part: part / size, front), size
