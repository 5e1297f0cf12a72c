"""One polarisation of a stack that keeps s and p apart: its equation in a layer, and the waves that solve it.

dU/dζ = i a V,    dV/dζ = i b U,    q² = ab,    Y = q/a

s:  U = Ey,  V = −hx,  a = 1,   b = εy − β²
p:  U = hy,  V = Ex,   a = εx,  b = 1 − β²/εz
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Complex

from jtmm.model.light import P, Polarized, S
from jtmm.numerics.arrays import Array, complex_of, stop_gradient, xp
from jtmm.numerics.control import batch_maximum, side_by_side
from jtmm.numerics.elementary import abs2, divide, inverse, real_sqrt, scale, upper_sqrt
from jtmm.planar.crossing import Crossing, FaceMatrix, crossing_of_mode, echo, over_face, step
from jtmm.planar.eigenwaves import Eigenwave, Side, least_q2
from jtmm.planar.medium import Face, Medium, Permittivity, Slab, along, is_isotropic
from jtmm.planar.roughness import nevot_croce
from jtmm.planar.transfer import THIN
from jtmm.planar.waves import ROOT_IMPEDANCE, Field, PerWave, RealPerWave, Vector, Waves


class Leaving(NamedTuple):
    """A wave that leaves the stack."""

    amplitude: PerWave  # its square is the flux
    flux: PerWave  # in W/m²; the imaginary part is that of evanescent light
    U: PerWave | None  # None for the reflection of incident light, whose `amplitude` is finite at grazing incidence
    V: PerWave | None

    @staticmethod
    def of(amplitude: PerWave) -> "Leaving":
        return Leaving(amplitude, abs2(amplitude) + 0j, None, None)


class Scalar(NamedTuple):
    """The channel of s or of p. A channel is a set of field components that the stack mixes with no others."""

    polarizations: Polarized
    waves: Waves

    @property
    def is_s(self) -> bool:
        return self.polarizations.s is not None

    @property
    def axes(self) -> str:
        """Of its electric field."""
        if self.is_s:
            return "y"
        return "xz"

    def field(self, U: Array, V: Array) -> Vector:
        """ψ by the names of its components."""
        if self.is_s:
            return {"Ey": U, "hx": -V}
        return {"hy": U, "Ex": V}

    def pair(self, psi: Vector) -> tuple[Array, Array]:
        """U and V."""
        if self.is_s:
            return psi["Ey"], -psi["hx"]
        return psi["hy"], psi["Ex"]

    def share(self, amplitudes: Polarized) -> Array:
        """This channel's part of the amplitudes of s and p."""
        if self.is_s:
            return amplitudes.s
        return amplitudes.p

    def labelled(self, value: Any) -> Polarized:
        """A value as that of this channel's polarisation."""
        if self.is_s:
            return Polarized(s=value)
        return Polarized(p=value)

    def coefficients(self, eps: Permittivity) -> tuple[PerWave, PerWave]:
        """a and q² = ab. The product is formed so that it is exactly 0 where β equals the index."""
        beta = self.waves.beta
        if self.is_s:
            return xp.ones((), complex), along(eps, "y") - beta**2
        if is_isotropic(eps):
            return eps[0], eps[0] - beta**2
        eps_x = along(eps, "x")
        eps_z = along(eps, "z")
        ratio = eps_x * inverse(eps_z)
        # The sign of Im q² picks the root, so it is formed without the rounding errors of the product.
        return eps_x, complex_of(((eps_z - beta**2) * ratio).real, (eps_x - beta**2 * ratio).imag)

    def branch_point(self, eps: Permittivity) -> PerWave:
        """The β at which q vanishes."""
        return upper_sqrt(along(eps, self.axes[-1]))

    def outgoing(self, eps: Permittivity) -> tuple[PerWave, PerWave]:
        """q and Y of the wave that decays, or carries power, towards +z."""
        a, q2 = self.coefficients(eps)
        if xp.iscomplexobj(self.waves.beta):
            Y = self._continued_admittance(eps, a)
            return Y * a, Y
        q = upper_sqrt(q2)
        if not is_isotropic(eps):  # in a hyperbolic medium, phase and power travel in opposite directions
            q = xp.where((q.imag == 0) & (a.real < 0), -q, q)
        return q, q * inverse(a)

    def _continued_admittance(self, eps: Permittivity, a: PerWave) -> PerWave:
        """Y at a complex β, continued straight up or down from the real axis.

        So a cut runs from the branch point towards +i∞. Left of it a wave leaves, and may grow; right of it, it decays.
        """
        beta = self.waves.beta
        n = self.branch_point(eps)
        travels = beta.real < n.real
        root = xp.where(travels, 1, 1j) * xp.sqrt(xp.where(travels, n - beta, beta - n)) * xp.sqrt(n + beta)
        if self.is_s:
            return root
        return root * inverse(n * upper_sqrt(a))

    def admittance(self, eps: Permittivity) -> PerWave:
        """Y of a half-space."""
        _, Y = self.outgoing(eps)
        return Y

    def drive(self, Y: PerWave, amplitudes: Polarized) -> PerWave:
        """2YU of a wave in a half-space whose flux is |amplitude|². Unlike U, it is finite at grazing incidence."""
        return scale(self.share(amplitudes), 2 * ROOT_IMPEDANCE * real_sqrt(Y.real))

    def phases(self, slab: Slab) -> Complex[Array, "eigenwave *wave"]:
        """The complex phase that each distinct wave gathers across a layer."""
        _, q2 = self.coefficients(slab.eps)
        return scale(upper_sqrt(q2), self.waves.k0 * slab.thickness)[None]

    def cut_off(self, eps: Permittivity) -> Array:
        """How many waves cannot travel in a lossless half-space. It changes at each branch point."""
        _, q2 = self.coefficients(eps)
        return (q2.real <= 0) & (q2.imag == 0)

    def grazes(self, slab: Slab) -> Bool[Array, "*#wave"]:
        """Which plane waves run so nearly along a layer that its forward and backward waves coincide."""
        _, q2 = self.coefficients(slab.eps)
        return abs2(q2) < least_q2(slab, self.waves.k0) ** 2

    def eigenwaves(self, slab: Slab, side: Side | None = None) -> list[Eigenwave]:
        """The forward and the backward wave, ψ = (±1/Y, 1). Given a `side`, q² is shifted where they graze."""
        if side is None:
            q, Y = self.outgoing(slab.eps)
            shifted = xp.zeros(q.shape, bool)
        else:
            a, q2 = self.coefficients(slab.eps)
            least = least_q2(slab, self.waves.k0)
            shifted = abs2(q2) < least**2
            q = upper_sqrt(q2 + xp.where(shifted, 2 * side * least, 0))
            Y = q * inverse(a)
        kz, decay = slab.with_phase(scale(q, self.waves.k0), way=1)
        U = inverse(Y)
        V = xp.ones_like(q)
        forward = Eigenwave(True, kz, decay, self.field(U, V), self.field(Y / 2, V / 2), shifted, Y.real >= 0)
        backward = Eigenwave(False, -kz, decay, self.field(-U, V), self.field(-Y / 2, V / 2), shifted, Y.real < 0)
        return [forward, backward]

    def end_waves(self, eps: Permittivity) -> list[Eigenwave]:
        """The eigenwaves of the last layer."""
        return self.eigenwaves(Slab(eps, xp.zeros(())))

    def jump_for(self, eps: Permittivity, backward: list[PerWave]) -> Field:
        """A jump of ψ at the last interface that sends these amplitudes of the backward `end_waves` into the stack.

        The backward wave (−1/Y, 1) c is (0, 2c) less a forward wave, which just leaves. The jump cancels that (0, 2c).
        """
        (amplitude,) = backward
        return self.field(xp.zeros_like(amplitude), -2 * amplitude)

    def free_waves(self, eps: Permittivity, psi: Field) -> list[tuple[PerWave, Field]]:
        """kz and ψ of each wave that makes this ψ at the face of a last layer without a source."""
        q, _ = self.outgoing(eps)
        return [(scale(q, self.waves.k0), self.field(*self.pair(psi)))]

    def last(self, eps: Permittivity, Y: PerWave) -> tuple[PerWave, PerWave | None]:
        """v at the last interface, where only the forward wave leaves, and for a mode u as well."""
        if self.waves.of_mode:
            return Y, xp.ones_like(Y)
        return divide(Y, 1 + Y), None

    def cross(self, v: Any, mode_u: Any, slab: Slab, *, thin: bool, with_sources: bool) -> Crossing:
        """Cross a layer, from its back face to its front."""
        a, q2 = self.coefficients(slab.eps)
        depth = self.waves.k0 * slab.thickness
        if self.waves.of_mode:
            return crossing_of_mode(mode_u, v, a, q2, depth)
        crossing = Crossing(*step(thin, v, a, q2, depth))
        if not with_sources:
            return crossing
        return crossing._replace(carry=crossing.whole_t, echo=echo(thin, v, a, q2, depth))

    def face_matrix(self, face: Face) -> FaceMatrix:
        """That of a rough face or of a sheet. A sheet's current takes i g U from V for s, and i g V from U for p."""
        if face.roughness is None:
            matrix = FaceMatrix(UU=1, UV=0, VU=0, VV=1)
        else:
            before = self.coefficients(face.before)
            behind = self.coefficients(face.behind)
            matrix = nevot_croce(*before, *behind, self.waves.k0 * face.roughness)
        if face.conductance is None:
            return matrix
        if self.is_s:
            return matrix._replace(VU=-1j * along(face.conductance, "y"))
        return matrix._replace(UV=-1j * along(face.conductance, "x"))

    def forward_part(self, eps: Permittivity) -> FaceMatrix:
        """The matrix that keeps the forward wave of any (U, V) in a layer."""
        Y = self.admittance(eps)
        return FaceMatrix(UU=0.5, UV=inverse(Y) / 2, VU=Y / 2, VV=0.5)

    def reflection_size(self, v: PerWave, eps: Permittivity) -> RealPerWave:
        """|r| = |Yu − v|/|Yu + v| within a layer, at a face behind which the stack imposes this v."""
        Yu = self.admittance(eps) * (1 - v)
        return xp.abs((Yu - v) * inverse(Yu + v))

    def over(self, crossing: Crossing, face: Face) -> Crossing:
        """The crossing of a layer that goes on over a face at its front."""
        matrix = self.face_matrix(face)
        if not self.waves.of_mode:
            return over_face(crossing, matrix)
        U = matrix.UU * crossing.mode_u + matrix.UV * crossing.v
        V = matrix.VU * crossing.mode_u + matrix.VV * crossing.v
        return crossing._replace(v=V, mode_u=U)

    def denominator(self, Y: PerWave, v: PerWave, mode_u: PerWave | None) -> PerWave:
        """Yu + v, which an incident wave is divided by. Its zeros are the modes."""
        if mode_u is None:
            return Y * (1 - v) + v
        return Y * mode_u + v

    def reflected(self, eps: Permittivity, r: PerWave, incident: Polarized) -> Polarized:
        """The amplitude of the reflection of incident light, given the ratio r of U."""
        return self.labelled(r * self.share(incident))

    def leaving(self, Y: PerWave, U: PerWave, V: PerWave | None = None) -> Polarized:
        """The `Leaving` wave with this U at the face of a half-space. Its flux is Y |U|²/2Z0."""
        amplitude = scale(U, real_sqrt(Y.real) / ROOT_IMPEDANCE)
        flux = scale(Y, abs2(U) / ROOT_IMPEDANCE**2)
        return self.labelled(Leaving(amplitude, flux, U, Y * U))

    def all_thin(self, medium: Medium) -> Bool[Array, ""]:
        """Whether every layer is thin for every wave of the whole batch. A `cond` on one answer for all is a branch."""
        k0 = stop_gradient(self.waves.k0)
        size = xp.abs(stop_gradient(self.waves.beta))
        # q² is linear in β², so its size is largest at one of the ends.
        at_ends = self._replace(waves=Waves(k0, xp.stack([batch_maximum(size), batch_maximum(-size)])))

        def x_to_the_fourth(slab: Slab) -> Array:
            _, q2 = at_ends.coefficients(slab.eps)
            return abs2(q2) * (k0 * slab.thickness) ** 4

        return batch_maximum(side_by_side(x_to_the_fourth, stop_gradient(medium.inner))) <= THIN**4


def scalar_channels(waves: Waves, polarizations: Polarized) -> list[Scalar]:
    """One channel for each of these polarisations, with s first."""
    return [Scalar(polarization, waves) for polarization in Polarized(S, P).only(polarizations).parts]
