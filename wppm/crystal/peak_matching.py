"""How well a pattern's strongest peaks fall on the reflections of given phases, without a fit."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wppm.core.arrays import Array
from wppm.core.noise import find_gaps, scatter
from wppm.core.pattern import Pattern
from wppm.crystal.lattice import Crystal, Symmetry

PLAIN_MATCH = 5.0
"""A score, or a lead in score, that chance hardly gives."""

_PEAKS = 8
_CELL_SCALES = np.linspace(-0.015, 0.015, 31)
# In ln(1/d): how far a peak may lie from its reflection, and the span over which reflections are counted.
_NEAR, _SURROUNDINGS = 0.0025, 0.25
_REACH = 5.0  # of a Gaussian, in its standard deviations
_FOREIGN_SHARE = 0.25
# On some axis, a few of many peaks fall on the reflections of a wrong phase. On the right one, most do.
_FOR_EACH_PEAK = 1.2
_GUESSED = ("two_theta", "q_per_angstrom", "q_per_nm", "d_angstrom")


class Peaks(NamedTuple):
    """Centres and full widths on the file's own axis, and heights above the valleys, strongest first."""

    x: Array
    width: Array
    height: Array


def strongest_peaks(pattern: Pattern) -> Peaks:
    return _strongest_peaks(*(np.asarray(own, float).tobytes() for own in (pattern.x, pattern.intensity)))


@lru_cache(maxsize=4)
def _strongest_peaks(positions: bytes, intensities: bytes) -> Peaks:
    """Each phase, axis and standard that is tried asks for them again."""
    x, y = np.frombuffer(positions), np.frombuffer(intensities)
    usable = np.isfinite(x) & (x > 0) & ~find_gaps(y)
    order = np.argsort(x[usable], kind="stable")
    x, y = x[usable][order], y[usable][order]
    if len(x) < 20:
        return Peaks(*np.empty((3, 0)))
    noise = scatter(y)
    size = len(x) // 1500 | 1
    y = np.convolve(np.pad(y, size + 1, "edge"), np.hanning(2 * size + 5)[1:-1] / (size + 2), "valid")
    tops = np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:])) + 1
    found, taken = [], np.zeros(len(x), dtype=bool)
    # Rank by height above the neighbourhood, so that a steep background does not fill the list.
    reach = max(len(x) // 40, 3)
    rise = y[tops] - (y[np.maximum(tops - reach, 0)] + y[np.minimum(tops + reach, len(y) - 1)]) / 2
    tops, steps = tops[np.argsort(-rise)[:300]], np.arange(4 * reach)
    # On each side, the lowest point before a higher one.
    beside = y.take(tops[:, None] + np.array([-steps, steps])[:, None], mode="clip")
    is_passed = np.logical_or.accumulate(beside > y[tops, None], axis=2)
    heights = y[tops] - np.where(is_passed, np.inf, beside).min(axis=2).max(axis=0)
    for top, height in zip(tops[heights > 5 * noise].tolist(), heights[heights > 5 * noise], strict=True):
        if not taken[top]:
            sides = y[top::-1][: 4 * reach], y[top:][: 4 * reach]
            left, right = (int(np.argmax(side <= y[top] - height / 2)) for side in sides)
            # The margin takes in the Kα2 line and noise on the flanks.
            taken[max(top - 2 * left, 0) : top + 2 * right + 1] = True
            found.append((x[top], x[top + right] - x[top - left], height))
    found.sort(key=lambda peak: -peak[2])
    found = [peak for peak in found[:_PEAKS] if peak[2] > 0.01 * found[0][2]]
    return Peaks(*np.reshape(found, (-1, 3)).T)


def first_reflections(symmetry: Symmetry, cell: Sequence[float], count: int = 150) -> Array:
    """1/d in nm⁻¹ of the lowest reflections, each value once, for a cell in Å and degrees."""
    crystal = Crystal(symmetry, tuple(cell))
    reach = 10 * (3 * count * len(symmetry.rotations) / (4 * crystal.volume({}))) ** (1 / 3)
    hkl = np.array([family.hkl for family in symmetry.families(tuple(cell), 0, reach)]).reshape(-1, 3)
    return np.unique(np.sqrt(crystal.dot({}, hkl, hkl)).round(9))[:count]


def inverse_d(x: Array, axis: str, wavelength: float) -> Array:
    """1/d in nm⁻¹."""
    if axis == "two_theta":
        return 20 * np.sin(np.radians(np.minimum(x, 180) / 2)) / wavelength
    if axis.startswith("inverse_d"):
        return x * (1 if axis == "inverse_d_nm" else 10)
    return 10 / x if axis == "d_angstrom" else x / (2 * np.pi) * (1 if axis == "q_per_nm" else 10)


def likelihoods(peaks: Peaks, reflections: Array, axis: str, wavelength: float, shifts: Array) -> Array:
    """By shift in ln(1/d) and by peak: the density of reflections at the peak over that around it."""
    g = inverse_d(peaks.x, axis, wavelength)
    blur = np.abs(np.log(inverse_d(peaks.x + peaks.width / 6, axis, wavelength) / g))
    places, lines = np.log(g) + shifts[:, None], np.log(reflections)
    at_peak = _density(places, np.broadcast_to(np.hypot(_NEAR, blur), places.shape), lines)
    grid = np.arange(lines[0] - _REACH * _SURROUNDINGS, lines[-1] + _SURROUNDINGS, _SURROUNDINGS / 20)
    around = np.interp(places, grid, _density(grid, np.full(len(grid), _SURROUNDINGS), lines))
    # Beyond the listed reflections nothing is known either way.
    return np.where(places > lines[-1], 1.0, at_peak / np.maximum(around, 1 / _SURROUNDINGS))


def _density(places: Array, widths: Array, lines: Array) -> Array:
    """Of rising `lines`, seen through a Gaussian at each place. Only those within its reach are summed."""
    centres, widths = places.ravel(), widths.ravel()
    first, last = lines.searchsorted([centres - _REACH * widths, centres + _REACH * widths])
    counts = last - first
    owners = np.repeat(np.arange(len(centres)), counts)
    near = lines[np.arange(len(owners)) + (first - counts.cumsum() + counts)[owners]]
    terms = np.exp(-0.5 * ((near - centres[owners]) / widths[owners]) ** 2)
    return (np.bincount(owners, terms, len(centres)) / widths).reshape(places.shape)


def scores(ratios: Array) -> Array:
    """The log of how much likelier the peaks are on these reflections than anywhere."""
    return np.log(_FOREIGN_SHARE + (1 - _FOREIGN_SHARE) * ratios).sum(axis=-1)


def best_ratios(peaks: Peaks, phases: Sequence[Array], axis: str, wavelength: float) -> Array:
    """For each peak, its best likelihood among the phases, whose cells may be a little off."""
    ratios = [likelihoods(peaks, phase, axis, wavelength, _CELL_SCALES) for phase in phases if len(phase)]
    return np.max([np.zeros(len(peaks.x)), *(ratio[scores(ratio).argmax()] for ratio in ratios)], axis=0)


def least_to_overrule(peaks: Peaks, phases: Sequence[Array], wavelength: float) -> float:
    """The score that another axis or wavelength needs, unless as 2θ most peaks precede all reflections."""
    first = min((phase[0] for phase in phases if len(phase)), default=np.inf)
    is_possible = (inverse_d(peaks.x, "two_theta", wavelength) > 0.9 * first).sum() > len(peaks.x) / 2
    return _FOR_EACH_PEAK * len(peaks.x) if is_possible else 0.0


def better_axis(pattern: Pattern, phases: Sequence[Array], wavelength: float) -> str | None:
    """The axis on which the peaks plainly fit the phases, if they plainly do not as 2θ."""
    peaks = strongest_peaks(pattern)
    score = {axis: float(scores(best_ratios(peaks, phases, axis, wavelength))) for axis in _GUESSED}
    least = least_to_overrule(peaks, phases, wavelength)
    if pattern.metadata.get("quantity") == "Q":
        least = 0.0
        score["two_theta"] = score["d_angstrom"] = 0.0
    best = max(score, key=score.__getitem__)
    return best if score[best] > max(max(score["two_theta"], 0) + PLAIN_MATCH, least) else None
