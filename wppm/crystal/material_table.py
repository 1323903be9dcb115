"""What is known of common materials and standards at room temperature.

Elastic constants of the metals are those of the CRC Handbook's "Elastic Constants of Single Crystals", as
PyDislocDyn's metal_data.py lists them, except: Cu, Ni and Fe, which have the values usual in line profile
analysis; and austenite, which is Ledbetter's 304 steel (phys. stat. sol. a 85, 89, 1984).
Si, Ge and diamond are from xrayutilities; MgO from Simmons and Wang (1971); ZnO from Freund and Suresh,
Thin Film Materials (2003); CaF₂, NaCl and Fe₃O₄ from Bass, Elasticity of Minerals, Glasses and Melts (1995).

B of the elements is from Peng, Ren, Dudarev and Whelan (Acta Cryst. A52, 456, 1996), taken in proportion
from 280 to 293 K. That of the compounds is the mean over the atoms in NCrystal 4.4's library at 293 K, as
is that of Mg, for which Peng's 1.81 Å² is half as large again.

`SOURCES` names a published structure for each material, as the American Mineralogist Crystal Structure
Database records it. The cell is within 0.3 % of that one, except for beta-Ti, which is an alloy's.
"""

from typing import NamedTuple

Position = tuple[float, float, float]
Atoms = tuple[tuple[str, Position], ...]


class Entry(NamedTuple):
    """Of the `names`, the first is the phase's. `b_iso` is in Å².

    `edges` are those of a, b, c (Å) and β (degrees) that the symmetry leaves free.
    """

    names: str
    space_group: str
    edges: tuple[float, ...]
    atoms: Atoms
    elastic: dict[str, float] | None = None
    b_iso: float | None = None


_ORIGIN = (0.0, 0.0, 0.0)


def _cubic(c11: float, c12: float, c44: float) -> dict[str, float]:
    return {"c11": c11, "c12": c12, "c44": c44}


def _hexagonal(c11: float, c12: float, c13: float, c33: float, c44: float) -> dict[str, float]:
    return {"c11": c11, "c12": c12, "c13": c13, "c33": c33, "c44": c44}


def _one(element: str) -> Atoms:
    return ((element, _ORIGIN),)


def _hcp(element: str) -> Atoms:
    return ((element, (1 / 3, 2 / 3, 0.25)),)


def _rock_salt(cation: str, anion: str) -> Atoms:
    return (cation, _ORIGIN), (anion, (0.5, 0.5, 0.5))


def _fluorite(cation: str, anion: str) -> Atoms:
    return (cation, _ORIGIN), (anion, (0.25, 0.25, 0.25))


def _corundum(cation: str, z: float, x: float) -> Atoms:
    return (cation, (0.0, 0.0, z)), ("O", (x, 0.0, 0.25))


# Groups with two origins are in the first.
# fmt: off
ENTRIES = (
    Entry("LaB6 SRM660", "Pm-3m", (4.15683,), (("La", _ORIGIN), ("B", (0.1975, 0.5, 0.5)))),
    Entry("Si silicon SRM640", "Fd-3m", (5.43114,), _one("Si"), _cubic(165.8, 63.9, 79.6), 0.48),
    Entry("CeO2 ceria cerianite", "Fm-3m", (5.4116,), _fluorite("Ce", "O"), b_iso=0.42),
    Entry("Al2O3 alumina corundum", "R-3c", (4.7594, 12.9923), _corundum("Al", 0.35216, 0.30624), b_iso=0.27),
    Entry("ZnO zincite", "P63mc", (3.2499, 5.2065),
          (("Zn", (1 / 3, 2 / 3, 0.0)), ("O", (1 / 3, 2 / 3, 0.382))),
          _hexagonal(209.7, 121.1, 105.1, 210.9, 42.5), 0.63),
    Entry("Ag silver", "Fm-3m", (4.0857,), _one("Ag"), _cubic(124.0, 93.7, 46.1), 0.73),
    Entry("Al aluminium aluminum", "Fm-3m", (4.0495,), _one("Al"), _cubic(106.8, 60.4, 28.3), 0.78),
    Entry("Au gold", "Fm-3m", (4.0782,), _one("Au"), _cubic(192.4, 163.0, 42.0), 0.62),
    Entry("Cu copper", "Fm-3m", (3.6149,), _one("Cu"), _cubic(169.0, 122.0, 75.3), 0.55),
    Entry("Ni nickel", "Fm-3m", (3.5240,), _one("Ni"), _cubic(246.5, 147.3, 124.7), 0.36),
    Entry("Pb lead", "Fm-3m", (4.9508,), _one("Pb"), _cubic(49.7, 42.3, 15.0), 2.13),
    Entry("Pd palladium", "Fm-3m", (3.8907,), _one("Pd"), _cubic(227.1, 176.0, 71.7), 0.44),
    Entry("Pt platinum", "Fm-3m", (3.9236,), _one("Pt"), _cubic(346.7, 250.7, 76.5), 0.37),
    Entry("austenite gamma-Fe", "Fm-3m", (3.595,), _one("Fe"), _cubic(204.6, 137.7, 126.2), 0.56),
    Entry("Fe iron ferrite alpha-Fe", "Im-3m", (2.8665,), _one("Fe"), _cubic(237.0, 141.0, 116.0), 0.32),
    Entry("Cr chromium", "Im-3m", (2.8846,), _one("Cr"), _cubic(339.8, 58.6, 99.0), 0.25),
    Entry("Mo molybdenum", "Im-3m", (3.1470,), _one("Mo"), _cubic(463.7, 157.8, 109.2), 0.21),
    Entry("Nb niobium", "Im-3m", (3.3004,), _one("Nb"), _cubic(246.5, 134.5, 28.7), 0.45),
    Entry("Ta tantalum", "Im-3m", (3.3013,), _one("Ta"), _cubic(260.2, 154.4, 82.6), 0.32),
    Entry("V vanadium", "Im-3m", (3.027,), _one("V"), _cubic(228.7, 119.0, 43.2), 0.57),
    Entry("W tungsten", "Im-3m", (3.1652,), _one("W"), _cubic(522.4, 204.4, 160.6), 0.16),
    Entry("beta-Ti", "Im-3m", (3.26,), _one("Ti")),
    Entry("Co cobalt", "P63/mmc", (2.5071, 4.0695), _hcp("Co"), _hexagonal(307.1, 165.0, 102.7, 358.1, 75.5)),
    Entry("Mg magnesium", "P63/mmc", (3.2094, 5.2108), _hcp("Mg"),
          _hexagonal(59.5, 26.1, 21.8, 61.6, 16.4), 1.23),
    Entry("Ti titanium alpha-Ti", "P63/mmc", (2.9508, 4.6855), _hcp("Ti"),
          _hexagonal(162.4, 92.0, 69.0, 180.7, 46.7), 0.51),
    Entry("Zn zinc", "P63/mmc", (2.6649, 4.9468), _hcp("Zn"),
          _hexagonal(163.7, 36.4, 53.0, 63.5, 38.8), 1.14),
    Entry("Zr zirconium", "P63/mmc", (3.232, 5.147), _hcp("Zr"),
          _hexagonal(143.4, 72.8, 65.3, 164.8, 32.0), 0.57),
    Entry("Ge germanium", "Fd-3m", (5.6579,), _one("Ge"), _cubic(128.5, 48.3, 66.8), 0.60),
    Entry("diamond", "Fd-3m", (3.5668,), _one("C"), _cubic(1076.4, 125.0, 577.0), 0.14),
    Entry("CaF2 fluorite", "Fm-3m", (5.463,), _fluorite("Ca", "F"), _cubic(165.0, 47.0, 33.9), 0.71),
    Entry("MgO periclase", "Fm-3m", (4.212,), _rock_salt("Mg", "O"), _cubic(298.2, 95.3, 154.4), 0.39),
    Entry("NaCl halite", "Fm-3m", (5.640,), _rock_salt("Na", "Cl"), _cubic(49.1, 12.8, 12.8), 1.74),
    Entry("NiO bunsenite", "Fm-3m", (4.177,), _rock_salt("Ni", "O")),
    Entry("TiC", "Fm-3m", (4.328,), _rock_salt("Ti", "C")),
    Entry("TiN", "Fm-3m", (4.242,), _rock_salt("Ti", "N")),
    Entry("WC", "P-6m2", (2.906, 2.837), (("W", _ORIGIN), ("C", (1 / 3, 2 / 3, 0.5)))),
    Entry("Fe3O4 magnetite", "Fd-3m", (8.396,),
          (("Fe", _ORIGIN), ("Fe", (0.625, 0.625, 0.625)), ("O", (0.38, 0.38, 0.38))),
          _cubic(270.0, 108.0, 98.7)),
    Entry("hematite Fe2O3", "R-3c", (5.036, 13.749), _corundum("Fe", 0.3553, 0.3059)),
    Entry("Y2O3 yttria", "Ia-3", (10.604,),
          (("Y", (0.25, 0.25, 0.25)), ("Y", (-0.0326, 0.0, 0.25)), ("O", (0.3911, 0.1519, 0.3806))),
          b_iso=0.38),
    Entry("anatase", "I41/amd", (3.785, 9.514), (("Ti", _ORIGIN), ("O", (0.0, 0.0, 0.2081))), b_iso=0.59),
    Entry("rutile", "P42/mnm", (4.594, 2.959), (("Ti", _ORIGIN), ("O", (0.3048, 0.3048, 0.0)))),
    Entry("quartz", "P3221", (4.913, 5.405), (("Si", (0.4697, 0.0, 2 / 3)), ("O", (0.4135, 0.2669, 0.7858))),
          b_iso=0.79),
    Entry("Rh rhodium", "Fm-3m", (3.8031,), _one("Rh")),
    Entry("Ir iridium", "Fm-3m", (3.8394,), _one("Ir")),
    Entry("Be beryllium", "P63/mmc", (2.2858, 3.5843), _hcp("Be")),
    Entry("Cd cadmium", "P63/mmc", (2.9789, 5.6177), _hcp("Cd")),
    Entry("Hf hafnium", "P63/mmc", (3.1967, 5.0578), _hcp("Hf")),
    Entry("Ru ruthenium", "P63/mmc", (2.7039, 4.2817), _hcp("Ru")),
    Entry("Fe3C cementite cohenite", "Pnma", (5.092, 6.741, 4.527),
          (("Fe", (0.1834, 0.0689, 0.3344)), ("Fe", (0.0388, 0.25, 0.8422)), ("C", (0.8764, 0.25, 0.4426)))),
    Entry("brucite Mg(OH)2", "P-3m1", (3.1498, 4.7702),
          (("Mg", _ORIGIN), ("O", (1 / 3, 2 / 3, 0.2203)), ("H", (1 / 3, 2 / 3, 0.413)))),
    Entry("zircon ZrSiO4", "I41/amd", (6.6039, 5.9783),
          (("Zr", _ORIGIN), ("Si", (0.0, 0.0, 0.5)), ("O", (0.0, 0.18414, 0.32033)))),
    Entry("baddeleyite m-ZrO2", "P21/c", (5.1505, 5.2116, 5.3173, 99.23),
          (("Zr", (0.2754, 0.0395, 0.2083)), ("O", (0.07, 0.3317, 0.3447)), ("O", (0.4496, 0.7569, 0.4792)))),
    Entry("t-ZrO2", "P42/nmc", (3.6055, 5.1797), (("Zr", _ORIGIN), ("O", (0.0, 0.5, 0.2087)))),
    Entry("CuO tenorite", "C2/c", (4.6837, 3.4226, 5.1288, 99.54),
          (("Cu", (0.25, 0.25, 0.0)), ("O", (0.0, 0.4184, 0.25)))),
    Entry("Cu2O cuprite", "Pn-3m", (4.2685,), (("Cu", (0.25, 0.25, 0.25)), ("O", _ORIGIN))),
    Entry("Cr2O3 eskolaite", "R-3c", (4.957, 13.5923), _corundum("Cr", 0.34749, 0.3057)),
    Entry("SnO2 cassiterite", "P42/mnm", (4.7374, 3.1864), (("Sn", _ORIGIN), ("O", (0.30562, 0.30562, 0.0)))),
    Entry("Co3O4", "Fd-3m", (8.0821,),
          (("Co", _ORIGIN), ("Co", (0.625, 0.625, 0.625)), ("O", (0.3877, 0.3877, 0.3877)))),
    Entry("MgAl2O4 spinel", "Fd-3m", (8.0855,),
          (("Mg", _ORIGIN), ("Al", (0.625, 0.625, 0.625)), ("O", (0.38713, 0.38713, 0.38713)))),
    Entry("CaO lime", "Fm-3m", (4.8105,), _rock_salt("Ca", "O")),
    Entry("FeO wustite", "Fm-3m", (4.3108,), _rock_salt("Fe", "O")),
    Entry("MnO manganosite", "Fm-3m", (4.4449,), _rock_salt("Mn", "O")),
    Entry("KCl sylvite", "Fm-3m", (6.2879,), _rock_salt("K", "Cl")),
    Entry("SrTiO3 tausonite", "Pm-3m", (3.9053,),
          (("Ti", _ORIGIN), ("Sr", (0.5, 0.5, 0.5)), ("O", (0.5, 0.0, 0.0)))),
    Entry("calcite", "R-3c", (4.988, 17.061),
          (("Ca", _ORIGIN), ("C", (0.0, 0.0, 0.25)), ("O", (0.2567, 0.0, 0.25)))),
    Entry("cristobalite", "P41212", (4.9717, 6.9223),
          (("Si", (0.30028, 0.30028, 0.0)), ("O", (0.2392, 0.1044, 0.1787)))),
    Entry("AlN", "P63mc", (3.11, 4.98), (("Al", (1 / 3, 2 / 3, 0.0)), ("N", (1 / 3, 2 / 3, 0.382)))),
    Entry("3C-SiC beta-SiC", "F-43m", (4.348,), (("Si", _ORIGIN), ("C", (0.25, 0.25, 0.25)))),
)

ELEMENT_B = {
    "CeO2": {"Ce": 0.29, "O": 0.48}, "CaF2": {"Ca": 0.58, "F": 0.77}, "NaCl": {"Na": 1.88, "Cl": 1.6},
    "Y2O3": {"Y": 0.27, "O": 0.45}, "anatase": {"Ti": 0.51, "O": 0.63}, "quartz": {"Si": 0.48, "O": 0.94},
}
"""From NCrystal's library too, where the elements differ by more than 0.1 Å²."""

_BY_SOURCE = {
    "Wyckoff, Crystal Structures 1 (1963)":
        "CeO2 Al Au Cu Pb Pd Pt Fe Cr Mo Nb Ta Ti Zn Zr CaF2 NiO Rh Ir Cd Hf Ru CaO FeO 3C-SiC",
    "Eliseev et al., Kristallografiya 31, 803 (1986)": "LaB6",
    "Hom et al., J. Appl. Cryst. 8, 457 (1975)": "Si Ge",
    "Kirfel and Eichhorn, Acta Cryst. A46, 271 (1990)": "Al2O3 Cu2O",
    "Kihara and Donnay, Can. Mineral. 23, 647 (1985)": "ZnO",
    "Spreadborough and Christian, J. Sci. Instrum. 36, 116 (1959)": "Ag",
    "Suh et al., J. Mater. Sci. 23, 757 (1988)": "Ni",
    "Nishihara et al., Am. Mineral. 97, 1417 (2012), for fcc iron": "austenite",
    "James and Straumanis, J. Electrochem. Soc. 107, 69 (1960)": "V",
    "Dubrovinsky and Saxena, Phys. Chem. Minerals 24, 547 (1997)": "W",
    "Levinger, J. Metals 5, 195 (1953)": "beta-Ti",
    "Taylor and Floyd, Acta Cryst. 3, 285 (1950)": "Co",
    "Straumanis, J. Appl. Phys. 20, 726 (1949)": "Mg",
    "Straumanis and Aka, J. Am. Chem. Soc. 73, 5643 (1951)": "diamond",
    "Merli et al., Phys. Chem. Minerals 29, 455 (2002)": "MgO",
    "Walker et al., Am. Mineral. 89, 204 (2004)": "NaCl KCl",
    "Christensen, Acta Chem. Scand. A32, 89 (1978)": "TiC",
    "Ehrlich and Juza, FIAT Review of German Science 2, 64 (1948)": "TiN",
    "Leciejewicz, Acta Cryst. 14, 200 (1961)": "WC",
    "Wechsler et al., Am. Mineral. 69, 754 (1984)": "Fe3O4",
    "Maslen et al., Acta Cryst. B50, 435 (1994)": "hematite",
    "Baldinozzi et al., Mater. Sci. Forum 278, 680 (1998)": "Y2O3",
    "Howard et al., Acta Cryst. B47, 462 (1991)": "anatase rutile",
    "Antao et al., Can. Mineral. 46, 1501 (2008)": "quartz",
    "Yang and Coppens, Acta Cryst. A34, 61 (1978)": "Be",
    "Fruchart et al., J. Solid State Chem. 51, 246 (1984)": "Fe3C",
    "Catti et al., Phys. Chem. Minerals 22, 200 (1995)": "brucite",
    "Kolesov et al., Eur. J. Mineral. 13, 939 (2001)": "zircon",
    "Howard et al., Acta Cryst. B44, 116 (1988)": "baddeleyite t-ZrO2",
    "Åsbrink and Norrby, Acta Cryst. B26, 8 (1970)": "CuO",
    "Sawada, Mater. Res. Bull. 29, 239 (1994)": "Cr2O3",
    "Bolzan et al., Acta Cryst. B53, 373 (1997)": "SnO2",
    "Liu and Prewitt, Phys. Chem. Minerals 17, 168 (1990)": "Co3O4",
    "Andreozzi et al., Eur. J. Mineral. 13, 391 (2001)": "MgAl2O4",
    "Pacalo and Graham, Phys. Chem. Minerals 18, 69 (1991)": "MnO",
    "Mitchell et al., Phys. Chem. Minerals 27, 583 (2000)": "SrTiO3",
    "Markgraf and Reeder, Am. Mineral. 70, 590 (1985)": "calcite",
    "Downs and Palmer, Am. Mineral. 79, 9 (1994)": "cristobalite",
    "Xu and Ching, Phys. Rev. B48, 4335 (1993)": "AlN",
}
SOURCES = {name: source for source, names in _BY_SOURCE.items() for name in names.split()}
# fmt: on
