"""Whether a phase's lines are in a frame: its curve is slid along what the fit leaves, as a matched filter.

The error of its amplitude allows for the noise, for a share of the other phases' lines, and for how well
the curve matches where it does not belong. One measure serves phases in the fit and out of it, so that a
limit of detection is the amount at which the phase would have been taken in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from wppm.core.arrays import Array
from wppm.core.result import Curves

REACH = 0.03
"""The greatest strain by which a phase is sought away from where it was."""
_NULL_REACH = 0.15
_MOST_BINS = 16_000
_LEAST_MISFIT, _MOST_MISFIT = 0.015, 0.3  # as shares of a line's height
_MOST_DEGREE, _WIDTHS_PER_DEGREE = 20, 8


class Match(NamedTuple):
    """The `amplitude` of a curve, with its `error`, where the cell is larger by `strain`."""

    amplitude: float
    error: float
    strain: float = 0.0

    @property
    def significance(self) -> float:
        return self.amplitude / self.error


class Slider:
    """Moves curves over points whose ln d is `places`, as a growing cell moves lines."""

    def __init__(self, places: Array) -> None:
        self._places, self._order = places, np.argsort(places)
        self.step = max(float(np.quantile(np.abs(np.diff(places)), 0.1)), np.ptp(places) / _MOST_BINS)
        self._bins = np.rint((places - places.min()) / self.step).astype(int)
        self._grid = places.min() + self.step * np.arange(self._bins.max() + 1)
        self._size = next_fast_len(len(self._grid) + math.ceil(_NULL_REACH / self.step) + 2, real=True)

    def strains(self, reach: float) -> Array:
        count = int(reach / self.step)
        return self.step * np.arange(-count, count + 1)

    def moved(self, curve: Array, strain: float) -> Array:
        return np.interp(self._places - strain, self._places[self._order], curve[self._order])

    def overlap(self, target: Array, curve: Array, strains: Array) -> Array:
        """Σ target·curve, for the curve moved by each of the `strains`."""
        even = np.interp(self._grid, self._places[self._order], curve[self._order])
        spectrum = rfft(np.bincount(self._bins, target), self._size) * rfft(even, self._size).conj()
        lags = np.arange(self._size) - self._size // 2
        return np.interp(strains, lags * self.step, irfft(spectrum, self._size)[lags])


def points_per_width(curve: Array) -> float:
    """The FWHM of Gaussians that have as much slope for their height."""
    slopes = np.diff(curve)
    return float(np.clip(1.665 * math.sqrt(curve.var() / max(slopes.var(), 1e-300)), 1, len(curve) / 10))


def sharpened(curve: Array, width: float) -> Array:
    """Less what is much broader than its lines."""
    return curve - uniform_filter1d(curve, 2 * round(3 * width) + 1, mode="nearest")


def _overlaps(
    sliders: Sequence[Slider], data: Sequence[Array], curves: Sequence[Array], strains: Array
) -> Array:
    total, norm = np.zeros(len(strains)), 1e-300
    for slider, y, curve in zip(sliders, data, curves, strict=True):
        # Roots, so that one strong line does not decide.
        width, lift = points_per_width(curve), 0.02 * curve.max() + 1e-300
        roots = (np.sqrt(np.maximum(sharpened(one, width), 0) + lift) for one in (y, curve))
        target, own = (sharpened(one, width) for one in roots)
        total, norm = total + slider.overlap(target, own, strains), norm + float(own @ own)
    return total / math.sqrt(norm)


def best_strain(sliders: Sequence[Slider], data: Sequence[Array], curves: Sequence[Array]) -> float:
    """That which lays these curves on the data, if it does so plainly better than none."""
    strains = sliders[0].strains(REACH)
    total = _overlaps(sliders, data, curves, strains) * np.exp(-((strains / REACH) ** 2) / 2)
    return float(strains[total.argmax()]) if total[len(total) // 2] < 0.85 * total.max() else 0.0


def likeness(sliders: Sequence[Slider], data: Sequence[Array], curves: Sequence[Array]) -> float:
    """How well these curves lie on the data, once their cell has swollen or shrunk a little."""
    return float(_overlaps(sliders, data, curves, sliders[0].strains(REACH / 6)).max())


class Remainder:
    """What a fit leaves of one pattern."""

    def __init__(self, curves: Curves, slider: Slider) -> None:
        self.slider, self.phases, self.residual = slider, curves.phases, curves.observed - curves.calculated
        self.lines = lines = np.maximum(curves.calculated - curves.background, 0)
        scaled, heights = self.residual / curves.sigma, lines / curves.sigma
        self.width = points_per_width(lines) if lines.any() else 3.0
        quiet = scaled[heights <= np.median(heights)]
        level = math.sqrt(np.mean(np.minimum(quiet**2, 9 * np.median(quiet**2) / 0.455))) + 1e-100
        self.noise = level * curves.sigma
        excess = max(scaled @ scaled - len(scaled) * level**2, 0) / max(heights @ heights, 1e-300)
        self._misfit = min(math.hypot(math.sqrt(excess), _LEAST_MISFIT), _MOST_MISFIT)
        degree = int(min(_MOST_DEGREE, len(lines) / (_WIDTHS_PER_DEGREE * self.width) + 2))
        self._smooth = chebvander(np.linspace(-1, 1, len(lines)), degree)
        self._seen: dict[str | None, tuple[Array, Array, Array]] = {}

    def seen_by(self, phase: str | None) -> tuple[Array, Array, Array]:
        """1/σ, a basis of what the rest of the fit could take up, and the residual beyond that, over σ."""
        if phase not in self._seen:
            others = [curve for name, curve in self.phases.items() if name != phase and curve.any()]
            near = maximum_filter1d(np.abs(sum(others, 0 * self.lines)), 2 * round(self.width / 4) + 1)
            # A line's misfit is alike over its width.
            weights = (self.noise**2 + self.width * (self._misfit * near) ** 2) ** -0.5
            basis = np.linalg.qr(np.column_stack([self._smooth, *others]) * weights[:, None])[0]
            self._seen[phase] = weights, basis, _beyond(basis, self.residual * weights)
        return self._seen[phase]

    def unexplained(self) -> tuple[float, float]:
        """χ² of the peaks that stand above the fit, and that of its lines."""
        size = max(round(self.width), 1)
        peaks = uniform_filter1d(sharpened(self.residual, self.width), size)
        sigma = np.hypot(self.noise / math.sqrt(size), 0.1 * maximum_filter1d(self.lines, 2 * size + 1))
        clear = np.where(peaks > 3.5 * sigma, peaks, 0)
        return float(clear.sum()), float(self.lines.sum())


def _beyond(basis: Array, curve: Array) -> Array:
    return curve - basis @ (basis.T @ curve)


def match(
    remainders: Sequence[Remainder], curves: Sequence[Array], own: str | None = None, spread: float = 0.0
) -> Match:
    """For the phase `own` of the fit, whose place the `curves` take; or for one outside it, whose cell is
    likely to be within the strain `spread` of the one that they were drawn for.
    """
    strains = remainders[0].slider.strains(_NULL_REACH)
    pulls, norms, centre = np.zeros(len(strains)), np.full(len(strains), 1e-300), len(strains) // 2
    for one, curve in zip(remainders, curves, strict=True):
        weights, basis, residual = one.seen_by(own)
        shown = _beyond(basis, curve * weights)
        squares = one.slider.overlap(weights**2, sharpened(curve, points_per_width(curve)) ** 2, strains)
        pulls += one.slider.overlap(residual * weights, curve, strains)
        norms += shown @ shown * np.maximum(squares, 1e-3 * squares.max()) / max(squares[centre], 1e-300)
    scores = pulls / np.sqrt(norms)
    chance = max(float(np.quantile(np.abs(scores), 0.68)), 1.0)
    strain = 0.0
    if spread:
        merits = np.maximum(scores / chance, 0) ** 2 - (strains / spread) ** 2
        strain = float(strains[np.where(np.abs(strains) <= REACH, merits, -np.inf).argmax()])
    pull, norm = 0.0, 1e-300
    for one, curve in zip(remainders, curves, strict=True):
        weights, basis, residual = one.seen_by(own)
        shown = _beyond(basis, one.slider.moved(curve, strain) * weights)
        left = residual + one.phases.get(own or "", 0.0) * weights
        pull, norm = pull + float(shown @ left), norm + float(shown @ shown)
    return Match(pull / norm, chance / math.sqrt(norm), strain)
