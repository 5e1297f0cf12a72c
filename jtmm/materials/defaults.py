"""What jtmm knows of particular pages: which one a bare name stands for, and which are wrong.

A default is for room temperature, and covers the visible and as much of the near infrared as a well-known source does.
"""

from math import inf
from typing import NamedTuple

PAGES = {
    # Metals
    "Ag": "Ag/Johnson",
    "Al": "Al/Rakic",
    "Au": "Au/Johnson",
    "Co": "Co/Johnson",
    "Cr": "Cr/Johnson",
    "Cu": "Cu/Johnson",
    "Fe": "Fe/Johnson",
    "Ni": "Ni/Johnson",
    "Pd": "Pd/Johnson",
    "Pt": "Pt/Rakic-BB",
    "Ti": "Ti/Johnson",
    "TiN": "TiN/Pfluger",
    "W": "W/Rakic-BB",
    # Semiconductors
    "AlAs": "AlAs/Rakic",
    "GaAs": "GaAs/Papatryfonos+Skauli",
    "GaP": "GaP/Jellison+Bond",
    "GaSb": "GaSb/Ferrini",
    "Ge": "Ge/Nunley",
    "InAs": "InAs/Aspnes",
    "InP": "InP/Aspnes",
    "Si": "Si/Franta-25C",
    "ZnS": "ZnS/Debenham",
    "ZnSe": "ZnSe/Connolly",
    # Deposited films
    "HfO2": "HfO2/Al-Kuhaili",
    "ITO": "In2O3-SnO2/Minenkov-glass",
    "Nb2O5": "Nb2O5/Lemarchand",
    "Si3N4": "Si3N4/Luke",
    "Ta2O5": "Ta2O5/Gao",
    "TiO2": "TiO2/Siefke",
    # Glasses and cubic crystals
    "BaF2": "BaF2/Malitson",
    "BK7": "SCHOTT-optical/N-BK7",
    "CaF2": "CaF2/Malitson",
    "diamond": "C/Peter",
    "KCl": "KCl/Li",
    "MgO": "MgO/Stephens",
    "NaCl": "NaCl/Li",
    "SiO2": "SiO2/Malitson",
    "soda-lime": "soda-lime/Rubin-clear",
    "SrF2": "SrF2/Li",
    "SrTiO3": "SrTiO3/Bond",
    "Y3Al5O12": "Y3Al5O12/Zelmon",
    "ZrO2": "ZrO2/Wood",
    # Polymers, liquids and air
    "acetone": "acetone/Chang",
    "air": "air/Ciddor",
    "ethanol": "ethanol/Sani-formula",
    "glycerol": "glycerol/Rheims",
    "H2O": "H2O/Hale+Daimon",
    "isopropanol": "propanol/Sani-formula",
    "methanol": "methanol/Chang",
    "PDMS": "polydimethylsiloxane/Zhang+Schneider",
    "PMMA": "poly_methyl_methacrylate/Beadie",
    "polycarbonate": "polycarbonate/Zhang+Sultanova",
    "polystyrene": "polystyrene/Zhang+Sultanova",
    "toluene": "toluene/Chang",
}

UNIAXIAL = {
    "Al2O3": "Al2O3/Malitson",
    "AlN": "AlN/Pastrnak",
    "BaB2O4": "BaB2O4/Tamosauskas",
    "CaCO3": "CaCO3/Ghosh",
    "GaN": "GaN/Barker",
    "KH2PO4": "KH2PO4/Zernike",
    "LiNbO3": "LiNbO3/Zelmon",
    "LiTaO3": "LiTaO3/Bond",
    "MgF2": "MgF2/Dodge",
    "quartz": "SiO2/Ghosh",
    "rutile": "TiO2/Devore",
    "YVO4": "YVO4/Birnbaum",
    "ZnO": "ZnO/Bond",
}
"""Crystals whose pages end in -o and -e. The bare name is the ordinary index."""

EXTRAORDINARY = {"GaN": "GaN/Barker+Yu-e"}
"""The crystals whose extraordinary index comes from another source than their ordinary one."""

JOINED = {"main/GaP/Jellison+Bond": ("main/GaP/Jellison", 0.7, "main/GaP/Bond")}
"""Pages of jtmm's own: the rows of one table up to a wavelength in µm, and then the rows of another."""


class Splice(NamedTuple):
    """A table that gives the range and k, and the pages that give n where it is clear. Wavelengths are in µm."""

    table: str
    sources: tuple[str, ...]  # in the order of rising wavelengths
    seams: tuple[float, ...]  # before, between and after the sources
    unchanged_beyond: tuple[float, float]  # the table's n is shifted to meet the sources only between these
    level: str | None = None  # the source whose n is kept as it is, or None to keep the table's mean
    is_rough: bool = False  # the table's own curvature is noise, so its rows are joined by straight lines


SPLICED = {
    # Skauli's formula ends at 970 nm. Ozaki's model leads from there to the band edge.
    "main/GaAs/Papatryfonos+Skauli": Splice(
        table="main/GaAs/Papatryfonos",
        sources=("main/GaAs/Ozaki", "main/GaAs/Skauli"),
        seams=(0.89, 0.97, 1.87868),
        unchanged_beyond=(0.78, 2.0),
        level="main/GaAs/Skauli",
        is_rough=True,
    ),
    "main/H2O/Hale+Daimon": Splice(
        table="main/H2O/Hale",
        sources=("main/H2O/Daimon-20.0C", "main/H2O/Kedenburg", "main/H2O/Hale"),
        seams=(0.25, 1.129, 1.6, 2.4),
        unchanged_beyond=(0.2, 2.8),
        level="main/H2O/Daimon-20.0C",
    ),
    "organic/polycarbonate/Zhang+Sultanova": Splice(
        table="organic/polycarbonate/Zhang",
        sources=("organic/polycarbonate/Sultanova",),
        seams=(0.4368, 1.052),
        unchanged_beyond=(0.4, 2.0),
        is_rough=True,
    ),
    "organic/polydimethylsiloxane/Zhang+Schneider": Splice(
        table="organic/polydimethylsiloxane/Zhang-10-1",
        sources=("organic/polydimethylsiloxane/Schneider-Sylgard184",),
        seams=(0.4, 0.7),
        unchanged_beyond=(0.35, 2.0),
        is_rough=True,
    ),
    # Each formula is continued halfway across the 48 nm between them, where their n differ by 2e-4 at most.
    "organic/polystyrene/Zhang+Sultanova": Splice(
        table="organic/polystyrene/Zhang",
        sources=("organic/polystyrene/Sultanova", "organic/polystyrene/Nyakuchena"),
        seams=(0.4368, 1.076, 1.65),
        unchanged_beyond=(0.4, 2.0),
        is_rough=True,
    ),
}
"""Pages of jtmm's own, for tables that were measured too roughly to give their group-velocity dispersion."""

DERIVED = {
    # Barker gives both rays a high-frequency permittivity of 5.35, and only the ordinary one an ultraviolet term. This
    # is that ordinary formula with the extraordinary lattice term, and with Yu's 5.31 − 5.14 added to its constant.
    "main/GaN/Barker+Yu-e": (
        (2.77, 1.75, 0.256, 5.08, 18.76),
        (0.365, 10.0),
        "An estimate from: 1) A. S. Barker Jr. and M. Ilegems. Infrared lattice vibrations and free-electron"
        " dispersion in GaN. Phys. Rev. B 7, 743-750 (1973) 2) G. Yu et al. Polarized reflectance spectroscopy and"
        " spectroscopic ellipsometry determination of the optical anisotropy of gallium nitride on sapphire."
        " Jpn. J. Appl. Phys. 36, L1029-L1031 (1997)",
    ),
}
"""Pages of jtmm's own: the coefficients of the database's first formula, the range in µm, and the source."""

_QUARTZ_INFRARED = (
    "jtmm continues this formula from 2.05 to 5 µm, where it stays within 0.0014 of the continued formula of"
    " T. Radhakrishnan, Proc. Indian Acad. Sci. 25, 260 (1947). It has no k, though quartz absorbs beyond about 4 µm."
)

CONTINUED = {
    "main/SiO2/Ghosh-o": (5.0, _QUARTZ_INFRARED),
    "main/SiO2/Ghosh-e": (5.0, _QUARTZ_INFRARED),
}
"""Formulas that hold beyond their published range: up to which wavelength in µm, and what their reference adds."""

SYNONYMS = {
    "aluminium": "Al",
    "aluminum": "Al",
    "BBO": "BaB2O4",
    "calcite": "CaCO3",
    "chromium": "Cr",
    "copper": "Cu",
    "fused silica": "SiO2",
    "germanium": "Ge",
    "gold": "Au",
    "KDP": "KH2PO4",
    "KTP": "KTiOPO4",
    "LBO": "LiB3O5",
    "nickel": "Ni",
    "platinum": "Pt",
    "sapphire": "Al2O3",
    "silica": "SiO2",
    "silicon": "Si",
    "silver": "Ag",
    "titanium": "Ti",
    "water": "H2O",
    "YAG": "Y3Al5O12",
}

_ARSENIC_SULFIDE = "it holds the table of As2S3/Synowicki by mistake"

REFUSED = {
    "main/MgO/Synowicki": _ARSENIC_SULFIDE,
    "main/ZrO2/Synowicki": _ARSENIC_SULFIDE,
    "main/Al2O3/Querry": "it holds the index of an oxidised aluminium mirror, which is a metal's",
    "main/AgGaSe2/Boyd-o": "its formula lacks the last coefficient, which makes n about 0.3 too large",
    "3d/crystals/quartz": "it holds the formula of fused silica, where the crystal is 'quartz'",
    "other/metamaterials/Valentine": "its negative index needs a magnetic permeability, which jtmm does not model",
}
"""Pages that are wrong throughout, by their full names, and why."""

_POLE = "its formula has an undamped resonance there"
_HOLE = "its table has no rows there"
_NOISE = "its n is noise there"
_MISPRINT = "its title ends the range at 162 µm"
_NO_LATTICE = "its formula lacks the infrared term, which makes n more than 1% too large there"
_NOISY_FILTERS = "IEB400 IEB470 IHU310 IHU340 IHU350 ISK153 ISK157 ISK167 ISK370 IVG530 IVG540"

UNSOUND: dict[str, list[tuple[float, float, str]]] = {
    "main/CS2/Chemnitz": [(6.0, 7.2, _POLE)],
    "main/GaSe/Chen-n-e": [(35.0, 52.0, _POLE)],
    "main/GaSe/Chen-n-o": [(35.0, 52.0, _POLE), (480.0, 550.0, _POLE)],
    "main/GaSe/Kato-e": [(35.0, 52.0, _POLE), (162.0, inf, _MISPRINT)],
    "main/GaSe/Kato-o": [(35.0, 52.0, _POLE), (162.0, inf, _MISPRINT)],
    "main/Xe/Bideau-Mehu": [(0.0, 0.15, _POLE)],
    "main/GaN/Barker-e": [(0.0, 1.0, "its formula lacks the ultraviolet term, which makes n up to 0.4 too small")],
    "main/GaN/Barker-o": [(0.0, 0.365, "GaN absorbs above its band gap, and the formula has no k")],
    "main/GaP/Bond": [(0.0, 0.57, "its row at 500 nm is 0.13 too small")],
    "main/H2O/Hale": [(0.0, 0.25, "its n is up to 0.03 too small there")],
    "main/YVO4/Birnbaum-e": [(2.8, inf, _NO_LATTICE)],
    "main/YVO4/Birnbaum-o": [(2.8, inf, _NO_LATTICE)],
    "other/TlBr-TlCl/Hettner": [(0.0, 1.5, "its formula misses the dispersion, which makes n up to 0.13 too small")],
    "main/Ir/Hass-300C": [(0.15, 0.5461, _HOLE)],
    "main/Ir/Hass-40C": [(0.15, 0.5461, _HOLE)],
    "main/SiO/Hass": [(1.0, 8.0, _HOLE)],
    "organic/methane/Martonchik-liquid-111K": [(0.002, 0.0545, _HOLE)],
    "organic/methane/Martonchik-liquid-90K": [(0.002, 0.0545, _HOLE)],
    **{f"specs/ISUZU-filter/{glass}": [(0.0, 0.23, _NOISE)] for glass in _NOISY_FILTERS.split()},
}
"""Open intervals of wavelength, in µm, in which a page is wrong, and why."""
