"""The published data of nonlinear crystals. Wavelengths x are in µm, temperatures t in °C, and d in pm/V."""

from collections.abc import Callable
from typing import NamedTuple

from jtmm.materials.catalogue import material
from jtmm.numerics.checks import Numbers
from jtmm.units import um


class Indices(NamedTuple):
    """One source of a crystal's principal indices: one if it is cubic, (o, e) if it is uniaxial, or else three."""

    at: Callable[[Numbers, Numbers], tuple[Numbers, ...]]
    range: tuple[float, float]
    reference: str
    celsius: tuple[float, float, float] | None = None  # the lowest temperature, that of the source, and the highest


class Data(NamedTuple):
    """A crystal, in the frame of its principal indices."""

    group: str
    d: dict[str, float]
    d_reference: str
    pages: tuple[str, ...] = ()  # of the catalogue, for the indices when no temperature is given
    formula: Indices | None = None  # for the indices otherwise
    d_wavelength: float = 1.064  # of the pump in the second-harmonic measurement of d
    d_beyond_pages: bool = False  # whether that pump or its harmonic lies just outside the range of `pages`


def _edwards(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    f = (t - 24.5) * (t + 570.5)
    return tuple(
        (a1 + b3 * f + (a2 + b1 * f) / (x**2 - (a3 + b2 * f) ** 2) - a4 * x**2) ** 0.5
        for a1, a2, a3, a4, b1, b2, b3 in (
            (4.9048, 0.11775, 0.21802, 0.027153, 2.2314e-8, -2.9671e-8, 2.1429e-8),
            (4.5820, 0.09921, 0.21090, 0.021940, 5.2716e-8, -4.9143e-8, 2.2971e-7),
        )
    )


def _two_poles(*rays: tuple[tuple[float, ...], tuple[float, ...]]) -> Callable[..., tuple[Numbers, ...]]:
    """The form of Gayer and of Dolev, from six constants for each ray and the temperature slopes of the first five."""

    def index(x: Numbers, f: Numbers, constants: tuple[float, ...], slopes: tuple[float, ...]) -> Numbers:
        a1, a2, a3, a4, a5 = (a + b * f for a, b in zip(constants[:5], slopes, strict=True))
        return (a1 + a2 / (x**2 - a3**2) + a4 / (x**2 - a5**2) - constants[5] * x**2) ** 0.5

    return lambda x, t: tuple(index(x, (t - 24.5) * (t + 570.82), *ray) for ray in rays)


_GAYER = _two_poles(
    ((5.653, 0.1185, 0.2091, 89.61, 10.85, 1.97e-2), (7.941e-7, 3.134e-8, -4.641e-9, -2.188e-6, 0)),
    ((5.756, 0.0983, 0.2020, 189.32, 12.52, 1.32e-2), (2.860e-6, 4.700e-8, 6.113e-8, 1.516e-4, 0)),
)
_DOLEV = _two_poles(
    ((4.5082, 0.084888, 0.19552, 1.1570, 8.2517, 0.0237), (2.0704e-8, 1.4449e-8, 1.5978e-8, 4.7686e-6, 1.1127e-5)),
    ((4.5615, 0.08488, 0.1927, 5.5832, 8.3067, 0.021696), (4.782e-7, 3.0913e-8, 2.7326e-8, 1.4837e-5, 1.3647e-7)),
)


def _doped_niobate(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    """Gayer's indices, with an offset for each ray that makes it warm at 1064 nm as undoped LiNbO3 does.

        n(x, t) = n_Gayer(x, t) − Δn_Gayer(1.064, t) + Δn_Edwards(1.064, t),   where Δn(x, t) = n(x, t) − n(x, 24.5)

    Gayer fitted poling periods. They fix the differences of an index between wavelengths, and leave free a term that
    depends on the temperature alone. His term makes dn/dT 21 times too large for the ordinary ray, and 7 times for
    the extraordinary one. The offset replaces it, and cancels in the period of any three waves of one ray.
    """
    indices = []
    for ray, index in enumerate(_GAYER(x, t)):
        fitted_change = _GAYER(1.064, t)[ray] - _GAYER(1.064, 24.5)[ray]
        measured_change = _edwards(1.064, t)[ray] - _edwards(1.064, 24.5)[ray]
        indices.append(index - fitted_change + measured_change)
    return tuple(indices)


def _one_pole(x: Numbers, level: float, strength: float, pole: float, *even: float) -> Numbers:
    return (level + strength / (x**2 - pole) + sum(c * x ** (2 * n) for n, c in enumerate(even, 1))) ** 0.5


def _lbo(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    return tuple(
        _one_pole(x, *terms) + 1e-6 * (slope * x + level) * (t - 20)
        for terms, slope, level in (
            ((2.4542, 0.01125, 0.01135, -0.01388), -3.760, 2.300),
            ((2.5390, 0.01277, 0.01189, -0.01849, 4.3025e-5, -2.9131e-5), 5.779, -19.318),
            ((2.5865, 0.01310, 0.01223, -0.01862, 4.5778e-5, -3.2526e-5), 4.073, -11.569),
        )
    )


def _bibo(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    axes = (3.0759, 0.03169, 0.03323, -0.01402), (3.1698, 0.03666, 0.03599, -0.01819)
    return tuple(_one_pole(x, *terms) for terms in (*axes, (3.6546, 0.05116, 0.03713, -0.02299)))


_BBO = ("BaB2O4", "BaB2O4-e")
_KDP = ("KH2PO4", "KH2PO4-e")
_KTP = tuple(f"KTiOPO4/Kato-{axis}" for axis in "αβγ")


def _bbo(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    return tuple(
        material(page)(x * um) + slope * (t - 20) for page, slope in zip(_BBO, (-16.6e-6, -9.3e-6), strict=True)
    )


def _ktp(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    slopes = (0.1717, -0.5353, 0.8416, 0.1627), (0.1997, -0.4063, 0.5154, 0.5425), (0.9221, -2.9220, 3.6677, -0.1897)
    return tuple(
        material(page)(x * um) + 1e-5 * (a / x**3 + b / x**2 + c / x + d) * (t - 20)
        for page, (a, b, c, d) in zip(_KTP, slopes, strict=True)
    )


def _kdp(x: Numbers, t: Numbers) -> tuple[Numbers, ...]:
    def index(page: str, g: float, h: float, lattice: float, gap: float, edge: float) -> Numbers:
        n = material(page)(x * um)
        first, second = (x**2 / (x**2 - pole**2) for pole in (gap, edge))
        return n + 1e-5 * (g * first + h * first**2 + lattice * second**2) / (2 * n) * (t - 24.8)

    return index(_KDP[0], -9.750, 29.700, -30.841, 0.132, 0.134), index(_KDP[1], -14.937, 28.899, -20.720, 0.128, 0.133)


_SHOJI = "d at 1064 nm: I. Shoji et al., J. Opt. Soc. Am. B 14, 2268 (1997)."
_ROBERTS = "D. A. Roberts, IEEE J. Quantum Electron. 28, 2057 (1992)."
_NIOBATE = f"{_SHOJI} d22: {_ROBERTS}"

CRYSTALS = {
    "LiNbO3": Data(
        "3m",
        {"d33": -25.2, "d31": -4.6, "d15": -4.6, "d22": 2.1},
        _NIOBATE,
        ("LiNbO3", "LiNbO3-e"),
        Indices(
            _edwards,
            (0.4, 3.4),
            "G. J. Edwards and M. Lawrence, Opt. Quantum Electron. 16, 373 (1984).",
            (0, 24.5, 500),
        ),
    ),
    "MgO:LiNbO3": Data(
        "3m",
        {"d33": -25.0, "d31": -4.4, "d15": -4.4, "d22": 2.1},
        _NIOBATE,
        (),
        Indices(
            _doped_niobate,
            (0.5, 4),
            "5% MgO: O. Gayer et al., Appl. Phys. B 91, 343 (2008), with an offset that gives each index at 1064 nm "
            "the change with temperature of G. J. Edwards and M. Lawrence, Opt. Quantum Electron. 16, 373 (1984).",
            (20, 24.5, 200),
        ),
    ),
    "LiTaO3": Data(
        "3m",
        {"d33": -13.8, "d31": -0.85, "d15": -0.85, "d22": 1.66},
        f"{_SHOJI} The size of d22 is from Dolev et al., and its sign is taken from LiNbO3.",
        (),
        Indices(
            _DOLEV,
            (0.375, 3.75),
            "Stoichiometric, with 0.5% MgO: I. Dolev et al., Appl. Phys. B 96, 423 (2009).",
            (20, 24.5, 200),
        ),
    ),
    "BBO": Data(
        "3m",
        {"d22": 2.2, "d31": 0.04, "d15": 0.04, "d33": 0.04},
        "d at 1064 nm: I. Shoji et al., J. Opt. Soc. Am. B 16, 620 (1999).",
        _BBO,
        Indices(
            _bbo,
            (0.4, 1.1),
            "G. Tamošauskas et al., Opt. Mater. Express 8, 1410 (2018), "
            "with dn/dT from D. N. Nikogosyan, Appl. Phys. A 52, 359 (1991).",
            (20, 20, 80),
        ),
    ),
    # Its polar axis is y. Tables print d31, d32 and d33 in the crystallographic frame, and they are these three.
    "LBO": Data(
        "1",
        {"d21": -0.67, "d16": -0.67, "d23": 0.85, "d34": 0.85, "d22": 0.04},
        f"d at 1064 nm: {_ROBERTS}",
        (),
        Indices(
            _lbo,
            (0.16, 2.6),
            "K. Kato, IEEE J. Quantum Electron. 30, 2950 (1994), "
            "with dn/dT from K. Kato, S. G. Grechin and N. Umemura, Laser Phys. 28, 095403 (2018).",
            (20, 20, 200),
        ),
    ),
    # Its twofold axis is x.
    "BiBO": Data(
        "1",
        {"d11": 2.53, "d12": 3.2, "d26": 3.2, "d13": -1.76, "d35": -1.76, "d14": 1.66, "d25": 1.66, "d36": 1.66},
        "d at 1079.5 nm: V. Petrov et al., Laser Photonics Rev. 4, 53 (2010).",
        (),
        Indices(_bibo, (0.326, 3.083), "K. Miyata et al., Opt. Lett. 34, 500 (2009)."),
        d_wavelength=1.0795,
    ),
    # Here d32 is the larger, which is the one along y. Shoji et al. swap x and y.
    "KTP": Data(
        "mm2",
        {"d31": 2.2, "d15": 1.9, "d32": 3.7, "d24": 3.7, "d33": 14.6},
        f"{_SHOJI} d15 is measured apart from d31: the data sheet of Azure Photonics has 1.91 pm/V at 1064 nm.",
        _KTP,
        Indices(_ktp, (0.43, 1.58), "K. Kato and E. Takaoka, Appl. Opt. 41, 5040 (2002).", (20, 20, 80)),
    ),
    "KDP": Data(
        "-42m",
        {"d36": 0.39, "d14": 0.39},
        f"d at 1064 nm: {_ROBERTS}",
        _KDP,
        Indices(
            _kdp,
            (0.214, 1.5),
            "F. Zernike, J. Opt. Soc. Am. 54, 1215 (1964), with dn/dT from G. Ghosh, Proc. SPIE 1622, 49 (1992).",
            (20, 24.8, 80),
        ),
    ),
    "quartz": Data("32", {"d11": 0.30}, _SHOJI, ("quartz", "quartz-e")),
    "GaAs": Data("-43m", {"d14": 170}, _SHOJI, ("GaAs",)),
    "GaP": Data("-43m", {"d14": 70.6}, _SHOJI, ("GaP",)),
    "GaN": Data(
        "6mm",
        {"d31": 2.5, "d15": 2.5, "d33": -3.8},
        "d at 1064 nm: M. Abe et al., J. Opt. Soc. Am. B 27, 2026 (2010).",
        ("GaN", "GaN-e"),
    ),
    "AlN": Data(
        "6mm",
        {"d31": 0.1, "d15": 0.1, "d33": 4.3},
        "d at 1030 nm: A. Majkic et al., Phys. Status Solidi B 254, 1700077 (2017). They give sizes, and no signs.",
        ("AlN", "AlN-e"),
        d_wavelength=1.030,
    ),
    "ZnO": Data(
        "6mm",
        {"d31": 0.68, "d15": 0.68, "d33": -7.16},
        "d at 1064 nm: G. Wang et al., Appl. Opt. 40, 5436 (2001).",
        ("ZnO", "ZnO-e"),
    ),
    "ZGP": Data(
        "-42m",
        {"d36": 69, "d14": 69},
        f"d at 10.6 µm: {_ROBERTS}",
        ("ZnGeP2/Zelmon-o", "ZnGeP2/Zelmon-e"),
        d_wavelength=10.6,
        d_beyond_pages=True,
    ),
    "AgGaS2": Data(
        "-42m",
        {"d36": 17.5, "d14": 17.5},
        f"d at 1064 nm: {_ROBERTS}",
        ("AgGaS2/Kato-o", "AgGaS2/Kato-e"),
        d_beyond_pages=True,
    ),
}
"""Where a source measured one of two elements that Kleinman's symmetry makes equal, both have its value."""
