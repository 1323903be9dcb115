"""Seeded heat treatments whose truth wppm's models do not hold exactly. Nothing here comes from wppm.

Phases transform by Avrami's law while grains grow and dislocations recover. The width of the size
distribution, Wilkens' M and the share of edges drift, though a series may take them for constant. Sizes may
be gamma distributed, each edge expands at its own rate, lines scatter as under texture and from few grains,
a plate moves with the heat, and the instrument is a few per cent off its file.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import gemmi
import numpy as np

from mixture_specimens import STRUCTURES
from real_metals import LENGTHS, METALS, SYNCHROTRON, TUBE, between, orientation, spheres, wilkens

FRAMES = 14
# The names that the user gives to the metals, and their elements.
ELEMENTS = {"Fe": "Fe", "austenite": "Fe", "Ni": "Ni", "Cu": "Cu"}
# What is used up, what it becomes, and what stands by or comes between.
KINDS = {
    "steel": ("Fe", "austenite", None),
    "oxidation": ("Ni", "zincite", None),
    "calcination": ("anatase", "rutile", "fluorite"),
    "composite": ("Cu", "hematite", "periclase"),
    "intermediate": ("periclase", "zincite", "rutile"),
}
SCANS = {TUBE: (22, 125, 0.04), SYNCHROTRON: (9, 40, 0.012)}
_EVERY, _POINTS = 4, 2**15
_LENGTHS = LENGTHS[_EVERY - 1 :: _EVERY]


class Truth(NamedTuple):
    """By frame. `rho` is None for a phase without dislocations."""

    fraction: np.ndarray
    column_volume: np.ndarray
    rho: np.ndarray | None
    a: np.ndarray


@dataclass(frozen=True)
class Treatment:
    kind: str
    instrument: str
    x: np.ndarray
    counts: np.ndarray
    temperature: np.ndarray
    phases: dict[str, Truth]


def _structure(name):
    if name not in ELEMENTS:
        return STRUCTURES[name]
    metal = METALS[name]
    group = {"fcc": "F m -3 m", "bcc": "I m -3 m"}[metal.lattice]
    return group, (10 * metal.a,) * 3 + (90,) * 3, [(ELEMENTS[name], 0, 0, 0)]


def _reflections(name, wavelength, shortest):
    """Indices, and multiplicity·|F|² over the cell's mass and volume. Lengths are in Å."""
    symbol, usual, atoms = _structure(name)
    group, cell = gemmi.SpaceGroup(symbol), gemmi.UnitCell(*usual)
    hkl = gemmi.make_miller_array(cell, group, shortest)
    squares, operations = cell.calculate_1_d2_array(hkl) / 4, list(group.operations())
    factors, mass = 0, 0.0
    for symbol, *place in atoms:
        element = gemmi.Element(symbol)
        sites = {tuple(np.round(one.apply_to_xyz(place), 4) % 1) for one in operations}
        sites = np.array(list({tuple(np.round(site, 3) % 1): site for site in sites}.values()))
        anomalous = complex(*gemmi.cromer_liberman(z=element.atomic_number, energy=12398.42 / wavelength))
        form = np.array([element.it92.calculate_sf(own) for own in squares]) + anomalous
        factors = factors + form * np.exp(2j * np.pi * np.multiply.outer([1, -1], hkl @ sites.T)).sum(axis=2)
        mass += element.weight * len(sites)
    mates = [
        {tuple(s * np.array(one.apply_to_hkl(h))) for one in operations for s in (1, -1)}
        for h in hkl.tolist()
    ]
    return hkl, list(map(len, mates)) * (np.abs(factors) ** 2).mean(axis=0) / (mass * cell.volume)


def _avrami(random, time, earliest, latest):
    onset, length = random.uniform(earliest, latest), random.uniform(0.2, 0.45)
    return 1 - np.exp(-((np.maximum(time - onset, 0) / length) ** random.uniform(1.5, 3.5)))


def _fractions(random, kind, time):
    used, made, third = KINDS[kind]
    if kind == "intermediate":
        first, second = _avrami(random, time, 0.05, 0.25), _avrami(random, time, 0.35, 0.55)
        return {used: 1 - first, made: first * second, third: first * (1 - second)}
    done = _avrami(random, time, 0.15, 0.5) * (
        1.0 if kind in ("steel", "calcination") else random.uniform(0.2, 0.5)
    )
    rest = random.uniform(0.1, 0.35) if third else 0.0
    return {used: (1 - rest) * (1 - done), made: (1 - rest) * done} | (
        {third: rest + 0 * time} if third else {}
    )


def _phase(random, name, fraction, time, heat, optics, sines, instrument):
    """The truth, and the pattern of a unit mass in each frame."""

    def drifting(low, high, share):
        return random.uniform(low, high) * (1 + random.uniform(-share, share) * time)

    first, usual, metal = optics.lines[0][0], _structure(name)[1], METALS.get(name)
    hkl, strength = _reflections(name, 10 * first, 5 * first / min(1.03 * sines.max(), 0.98))
    column = between(random, 12, 35) * between(random, 1.3, 3) ** (time ** random.uniform(1, 2.5))
    width, is_gamma = drifting(0.25, 0.5, 0.2), random.random() < 0.3
    rho = between(random, 2.5e15, 1.2e16) * between(random, 2, 8) ** -(time ** random.uniform(0.7, 2))
    wilkens_m, edges, strain = drifting(1, 5, 0.35), drifting(0.2, 0.7, 0.3), drifting(0, 1.2e-3, 0.6)
    strain *= random.random() < 0.5 and not metal
    rates = {edge: (random.normal(0, 1.5e-3), random.uniform(6e-6, 2.2e-5)) for edge in usual[:3]}
    texture = np.exp(random.normal(0, random.choice([0.02, 0.05, 0.12]), len(hkl)))
    contrast_error, b_iso, spots = (
        random.normal(1, 0.02),
        random.uniform(0.3, 0.7),
        random.choice([0, 0.02, 0.05]),
    )
    axis, curves, cells = np.fft.rfftfreq(_POINTS, _LENGTHS[0]), np.zeros(sines.shape), []
    for at in range(len(time)):
        edge_lengths = [edge * (1 + rates[edge][0] + rates[edge][1] * (heat[at] - 300)) for edge in usual[:3]]
        cells.append(edge_lengths[0])
        if fraction[at] < 1e-6:
            continue
        spacings = gemmi.UnitCell(*edge_lengths, *usual[3:]).calculate_1_d2_array(hkl)
        size = spheres(column[at], width[at], is_gamma)[_EVERY - 1 :: _EVERY]
        if metal:
            burgers = metal.a * math.sqrt({"fcc": 0.5, "bcc": 0.75}[metal.lattice])
            spread = wilkens(wilkens_m[at] / math.sqrt(1e-18 * rho[at]))[_EVERY - 1 :: _EVERY]
            spread = spread * math.pi / 2 * burgers**2 * 1e-18 * rho[at] * contrast_error
        areas = (
            strength * texture * np.exp(random.normal(0, spots, len(hkl)) - b_iso * heat[at] / 600 * spacings)
        )
        for indices, g, area in zip(hkl, 10 * np.sqrt(spacings), areas, strict=True):
            square = 2 * (math.pi * strain[at]) ** 2 * (1 + 3 / (_LENGTHS + 3))
            if metal:
                kinds = (edges[at], metal.edge), (1 - edges[at], metal.screw)
                square = spread * sum(share * c * (1 - q * orientation(indices)) for share, (c, q) in kinds)
            whole = size * np.exp(-square * (g * _LENGTHS) ** 2) * instrument(min(g * first / 2, 0.99))
            profile = np.fft.irfft(np.append(1, whole), _POINTS)[: len(axis)]
            for wavelength, weight in optics.lines:
                curves[at] += area * weight * np.interp(np.abs(2 * sines[at] / wavelength - g), axis, profile)
    return Truth(fraction, column, rho if metal else None, np.array(cells)), curves


def treatment(seed: int, frames: int = FRAMES) -> Treatment:
    random, kind = np.random.default_rng([24, seed]), list(KINDS)[seed % len(KINDS)]
    optics, time = (TUBE, SYNCHROTRON)[seed // len(KINDS) % 2], np.linspace(0, 1, frames)
    x, heat = np.arange(*SCANS[optics]), 300 + random.uniform(300, 700) * time
    moved = random.normal(0, 0.03) + random.normal(0, 0.03) * time
    offset = (
        np.outer(moved, np.cos(np.radians(x / 2)))
        if optics is TUBE
        else random.normal(0, 0.003) + 0 * time[:, None]
    )
    sines = np.sin(np.radians(x - offset) / 2)
    wider, eta = random.normal(1, 0.03), optics.profile[3] + random.normal(0, 0.015)

    def instrument(sine):
        fwhm = wider * math.sqrt(np.polyval(optics.profile[:3], math.tan(math.asin(sine))))
        half = math.pi * math.radians(fwhm / 2) * math.sqrt(1 - sine**2) / optics.lines[0][0] * _LENGTHS
        gaussian = (1 - eta) / math.sqrt(math.pi * math.log(2))
        return (gaussian * np.exp(-(half**2) / math.log(2)) + eta * np.exp(-2 * half)) / (eta + gaussian)

    phases, lines = {}, 0
    for name, fraction in _fractions(random, kind, time).items():
        phases[name], curves = _phase(random, name, fraction, time, heat, optics, sines, instrument)
        lines = lines + fraction[:, None] * np.maximum(curves, 0)
    lines = lines * (1 + optics.polarization * (1 - 2 * sines**2) ** 2) / sines**2
    along = (x - x[0]) / np.ptp(x)
    floor = (
        1 + random.uniform(0, 1.5) * np.exp(-4 * along) + random.uniform(0, 1) / np.cosh(12 * (along - 0.15))
    )
    expected = lines / np.median(lines.max(axis=1)) + between(random, 0.01, 0.06) * floor
    counts = random.poisson(between(random, 3e3, 4e4) * random.normal(1, 0.03, (frames, 1)) * expected)
    return Treatment(kind, optics.file, x, counts.astype(float), heat, phases)
