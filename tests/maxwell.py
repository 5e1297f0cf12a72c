"""Maxwell's equations for one plane wave in any ε(z), integrated by SciPy. It shares no code with jtmm."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

Z0 = 376.730313412


def as_tensor(eps):
    eps = np.asarray(eps, complex)
    return eps if eps.ndim == 2 else eps * np.eye(3)


def electric(psi, eps, beta):
    """E from ψ = (Ex, Ey, hx, hy), with h = Z0 H."""
    Ex, Ey, _, hy = psi
    return np.array([Ex, Ey, -(beta * hy + eps[2, 0] * Ex + eps[2, 1] * Ey) / eps[2, 2]])


def waves(n, beta, way):
    """ψ of the s and the p wave with a unit E, as columns. Their amplitudes have the signs of Ey and of hy."""
    q = way * np.sqrt(n**2 - beta**2 + 0j)
    return np.array([[0, q / n], [1, 0], [-q, 0], [0, n]])


def flux(psi):
    Ex, Ey, hx, hy = psi
    return (Ex * hy.conj() - Ey * hx.conj()).real


class Integrated(NamedTuple):
    r: np.ndarray  # (Es, Ep) at z = start
    R: float
    T: float
    E: np.ndarray  # at the depths, for an incident field of 1 at z = start


def integrated(eps_at, start, end, first, last, wavelength, beta, jones, depths=()):
    """From the last medium's index at z = end, back to the first one's at z = start."""
    k0 = 2 * np.pi / wavelength

    def slope(zeta, flat):
        psi = flat.reshape(4, 2)
        eps = as_tensor(eps_at(zeta / k0))
        E = electric(psi, eps, beta)
        D = eps @ E
        return 1j * np.ravel([psi[3] + beta * E[2], -psi[2], beta**2 * E[1] - D[1], D[0]])

    span = k0 * end, k0 * start
    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11, "dense_output": True}
    solution = solve_ivp(slope, span, waves(last, beta, 1).ravel(), **options).sol
    jones = np.array(jones) / np.linalg.norm(jones)
    incident = waves(first, beta, 1) @ jones
    backward = waves(first, beta, -1)
    unknowns = np.linalg.solve(np.hstack([solution(span[1]).reshape(4, 2), -backward]), incident)
    t, r = unknowns[:2], unknowns[2:]
    E = [electric(solution(k0 * z).reshape(4, 2) @ t, as_tensor(eps_at(z)), beta) for z in depths]
    R = -flux(backward @ r) / flux(incident)
    return Integrated(r, R, flux(waves(last, beta, 1) @ t) / flux(incident), np.array(E))
