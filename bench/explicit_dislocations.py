"""Patterns of aluminium with explicit arrangements of dislocations. It shares no code with wppm.

An arrangement gives A(L) for any reach n = g·b·√C̄. Dipoles, tilt walls and small random groups are summed
here over parallel edge dislocations. The others are D. Becht's sums over screws, in shared/data/arrangements.
"""

import math
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from real_metals import LENGTHS, SYNCHROTRON, TUBE, Specimen, between, measure, orientation, spheres

SUMMED = ("dipoles", "walls", "groups")
_POISSON, _COUNT, _SAMPLES = 0.345, 600, 4000
_CELL, _EDGE, _SCREW = 0.40495, (0.200952, 0.37793), (0.184076, 1.36042)


def tabulated(path: Path):
    """ρ in nm⁻², and A(n). Between the orders, −ln A/n² is interpolated where it stands above the noise."""
    rho = float(path.read_text().splitlines()[1].split()[0]) * 1e-18
    table = np.loadtxt(path, skiprows=12)
    lengths, orders = table[:, 0], 0.5 * np.arange(1, 6)
    exponents = [
        _extended(lengths, column) / n**2 for n, column in zip(orders, table[:, 1:21:4].T, strict=True)
    ]
    across = PchipInterpolator(orders, np.log(exponents))
    return rho, lambda n: np.exp(-(n**2) * np.exp(across(np.clip(n, orders[0], orders[-1]))))


def _extended(lengths, coefficients, noise=4e-3):
    """−ln A at LENGTHS. It goes as L²·ln(R/L) before the first length, and on as a power after the last."""
    count = max(np.argmax(np.append(coefficients, 0) < noise), 3)
    known, exponent = np.log(lengths[:count]), -np.log(np.maximum(coefficients[:count], 1e-6))
    wanted, curve = np.log(LENGTHS), np.log(exponent)
    first, second = exponent[:2] / lengths[:2] ** 2
    early = LENGTHS**2 * (first + max(first - second, 0) * (known[0] - wanted) / (known[1] - known[0]))
    back = max(count - 5, 0)
    power = np.clip((curve[-1] - curve[back]) / (known[-1] - known[back]), 0.5, 2)
    late = exponent[-1] * np.exp(power * (wanted - known[-1]))
    inside = np.exp(PchipInterpolator(known, curve)(np.clip(wanted, known[0], known[-1])))
    return np.select([wanted < known[0], wanted > known[-1]], [early, late], inside)


def _placed(kind, random):
    """Places in the complex plane, signs and the direction of b, at a density of 1."""
    side = math.sqrt(_COUNT)

    def anywhere(count):
        return side * (random.uniform(-0.5, 0.5, count) + 1j * random.uniform(-0.5, 0.5, count))

    if kind == "dipoles":
        height = between(random, 0.3, 2) * np.exp(2j * math.pi * random.random(_COUNT // 2))
        centres, each = anywhere(_COUNT // 2), 2
        places, signs = centres[:, None] + np.outer(height, [0.5, -0.5]), np.array([1, -1])
    elif kind == "groups":
        each = int(random.choice([4, 6, 10, 20]))
        centres, shape = anywhere(_COUNT // each), (_COUNT // each, each)
        disc = np.sqrt(each / math.pi * random.random(shape)) * np.exp(2j * math.pi * random.random(shape))
        places, signs = centres[:, None] + disc, np.resize([1, -1], each)
    else:
        # Pairs of opposite walls, as round a subgrain, with their dislocations a little out of step.
        each = 2 * int(random.choice([5, 10, 15]))
        spacing, shape = between(random, 0.25, 0.6), (_COUNT // each, each)
        along = spacing * (np.arange(each) // 2 - each / 4 + random.normal(0, 0.25, shape))
        signs = np.resize([1, -1], each)
        places = 1j * along + signs / spacing / 2
        turns = np.exp(2j * math.pi * random.random((shape[0], 1)))
        places = anywhere(shape[0])[:, None] + turns * places
        return places.ravel(), np.resize(signs, _COUNT), np.repeat(turns, each)
    turns = np.exp(2j * math.pi * random.random(len(centres)))
    return places.ravel(), np.resize(signs, _COUNT), np.repeat(turns, each)


def _moved(along, aside, length, turn):
    """2π/b times the stretch of a segment by an edge dislocation. The segment's middle lies `along` it and
    `aside` from the dislocation, and `turn` is the cosine and the sine of its angle to b.
    """
    first, last = along - length / 2, along + length / 2
    near, far = first**2 + aside**2, last**2 + aside**2
    angle, logarithm = np.arctan2(-aside * length, first * last + aside**2), np.log(far / near) / 2
    # The changes of cos 2φ and sin 2φ, with φ measured from the segment.
    cosine, sine = 2 * aside**2 * (1 / near - 1 / far), 2 * aside * (last / far - first / near)
    scale = 1 / (4 * (1 - _POISSON))
    return (angle + scale * sine) * turn[0] + scale * (cosine - (2 - 4 * _POISSON) * logarithm) * turn[1]


def summed(kind, random, rho):
    """A(n) from the displacements between pairs of points, in all directions across the lines."""
    ring = 2 * math.pi * (np.arange(64) + 0.5) / 64
    ring = np.array([np.cos(ring), np.sin(ring)])
    contrast = 2 * np.mean((_moved(*ring[:, :, None], 1e-4, ring) / 1e-4) ** 2)
    places, signs, turns = _placed(kind, random)
    side, lengths = math.sqrt(_COUNT), np.geomspace(0.06, 6, 14)
    points = side * (random.uniform(-0.5, 0.5, _SAMPLES) + 1j * random.uniform(-0.5, 0.5, _SAMPLES))
    offsets = points[:, None] - places
    # The nearest image of each dislocation's whole group, so that no group is torn apart.
    centres = places.copy()
    for turn in np.unique(turns):
        centres[turns == turn] = places[turns == turn].mean()
    apart = (points[:, None] - centres) / side
    directions = np.exp(2j * math.pi * random.random((_SAMPLES, 1)))
    offsets = (offsets - side * (apart.real.round() + 1j * apart.imag.round())) / directions
    place, turn = (np.array([z.real, z.imag], np.float32) for z in (offsets, directions / turns * signs))
    phases = np.array([_moved(*place, length, turn).sum(axis=1) for length in lengths.tolist()])

    def coefficients(n):
        mean = np.cos(n / math.sqrt(contrast) * phases).mean(axis=1)
        return np.exp(-_extended(lengths / math.sqrt(rho), mean, noise=0.05))

    return coefficients


def specimen(seed: int, folder: Path) -> Specimen:
    """Two seeds in five take a file of `folder`, of those whose ρ a diffractometer can measure."""
    random = np.random.default_rng([26, seed])
    kind, optics = ("RRDD", "RCDD", *SUMMED)[seed % 5], (TUBE, SYNCHROTRON)[seed // 5 % 2]
    if kind in SUMMED:
        rho = between(random, 5e14, 1.2e16) * 1e-18
        strain = summed(kind, random, rho)
    else:
        files = [f for f in sorted((folder / kind).iterdir()) if "e13_" not in f.name]
        rho, strain = tabulated(files[random.integers(len(files))])
    column, edges = between(random, 25, 150), random.uniform(0.1, 0.9)
    size = spheres(column, random.uniform(0.2, 0.55))

    def line(hkl, g):
        contrast = sum(
            f * c * (1 - q * orientation(hkl)) for f, (c, q) in ((edges, _EDGE), (1 - edges, _SCREW))
        )
        return size * strain(g * _CELL * math.sqrt(contrast / 2)), 0.0

    x, counts = measure(random, optics, "fcc", _CELL, line)
    effects = frozenset({"dislocations", "arrangement"})
    return Specimen(kind, "Al", optics is TUBE, x, counts, optics.file, column, rho * 1e18, effects, {})
