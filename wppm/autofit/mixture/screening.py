"""Where a list of lines falls best on the peaks that are still unexplained, without a fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from wppm.autofit.mixture.scan import Scan, binned
from wppm.autofit.mixture.sketch import BROADEST
from wppm.autofit.mixture.strain import ANISOTROPIC_REACH, NEAR_REACH, REACH
from wppm.core.arrays import Array

_FWHM = 2.355
_POINTS_PER_SIGMA = 3.0
_LINES, _BOXES = 24, 160
# The share of its score that a cell loses at the end of its reach.
_FAR_CELL = 0.2
_NEARLY = 0.8  # of the best score
_LOOSE = 0.003
_SLACKS = 2.0 ** (np.arange(11) - 0.5)


class Placement(NamedTuple):
    """`terms` are those of `strain_terms`. `offset` is as `Scan.offset_curve` takes it."""

    score: float
    terms: Array
    offset: float | None
    width: float
    rival: "Placement | None" = None
    """A distant cell that is nearly as good, as where a lattice is nearly of a higher symmetry."""


def peak_heights(scan: Scan, curve: Array, sigma: Array, width: float) -> tuple[Array, Array]:
    """At each point, the height of a peak of this FWHM in nm⁻¹ above its surroundings, and its error."""
    even = np.linspace(scan.g.min(), scan.g.max(), 2 * len(scan.g))
    order, points = np.argsort(scan.g), max(width / _FWHM / (even[1] - even[0]), 1.0)
    resampled, variance = (np.interp(even, scan.g[order], own[order]) for own in (curve, sigma**2))
    if (size := int(points / _POINTS_PER_SIGMA)) > 1:
        even, resampled, variance = (binned(own, size) for own in (even, resampled, variance))
        points /= size
    sharp = 2.2 * (gaussian_filter1d(resampled, 0.7 * points) - gaussian_filter1d(resampled, 2.5 * points))
    variance = np.interp(scan.g, even, gaussian_filter1d(variance, points))
    return np.interp(scan.g, even, sharp), 1.6 * np.sqrt(variance * np.minimum(scan.steps / width, 1.0))


def widths_to_try(scan: Scan, residual: Array) -> list[float]:
    """The sharp lines' own, and that of the residual's clearest peaks if they are much broader."""
    widths = [scan.width * 2**n for n in range(7) if n == 0 or scan.width * 2**n < BROADEST]
    clearest = np.array([np.divide(*peak_heights(scan, residual, scan.sigma, own)).max() for own in widths])
    # Crowded lines look like one broad peak too, so the sharpest that is nearly as clear is taken.
    best = int(np.argmax(clearest >= 0.6 * clearest.max()))
    return [widths[0], widths[best]] if best > 1 else [widths[best]]


class Peaks:
    """How much each place on a scale of ln g looks like an unexplained peak of one width.

    Logarithms of heights keep the strongest lines from deciding alone. Their local mean is taken off, so
    that lines placed at random score 0.
    """

    def __init__(self, scan: Scan, residual: Array, width: float) -> None:
        self.scan, self.width, order = scan, width, np.argsort(scan.g)
        self.step = max(width / scan.g.max() / 4, 1e-4)
        self.first = math.log(scan.g.min()) - self.step
        g = np.exp(np.arange(self.first, math.log(scan.g.max()) + 2 * self.step, self.step))
        heights, errors = peak_heights(scan, residual, scan.noise, width)
        # What is left where a known line stands is more likely its own misfit.
        doubt = np.clip(1 - np.sqrt(scan.sigma**2 - scan.noise**2) * 2 / (np.abs(heights) + errors), 0, 1)
        shown = np.log1p(np.maximum(doubt * heights / errors - 1, 0) / 2)
        self.errors = np.interp(g, scan.g[order], errors[order])
        shown = np.interp(g, scan.g[order], shown[order])
        shown -= uniform_filter1d(shown, int(0.3 / self.step) + 1)
        self.maxima = np.array([shown, *(maximum_filter1d(shown, 2 ** (n + 1) + 1) for n in range(11))])
        self.maxima[:, [0, -1]] = 0.0

    def _weights(self, g: Array, strength: Array) -> tuple[Array, Array]:
        """The lines' places on the scale, and weights whose squares sum to 1 along the last axis."""
        places, scan = (np.log(g) - self.first) / self.step, self.scan
        errors = self.errors[np.clip(places, 0, len(self.errors) - 1).astype(int)]
        heights = strength * scan.lorentz(g) / np.abs(scan.slope(g)) * np.exp(-g * g / 200) / errors
        heights = heights * ((g > scan.g.min()) & (g < scan.g.max()))
        return places, np.sqrt(heights / np.maximum(heights.sum(axis=-1, keepdims=True), 1e-300))

    def _at(self, levels: Array | int, places: Array) -> Array:
        count = len(self.errors)
        return self.maxima.take(
            np.minimum(np.maximum(places + 0.5, 0), count - 1).astype(int) + levels * count
        )

    def rough_scores(self, lists: Sequence[tuple[Array, Array]]) -> Array:
        """For many lists of g and strength at once, with cells that only swell or shrink."""
        g, strength = np.ones((2, len(lists), max(len(own) for own, _ in lists)))
        for row, (own, strong) in enumerate(lists):
            g[row, : len(own)], strength[row] = own, np.pad(strong, (0, g.shape[1] - len(own)))
        places, weights = self._weights(g, strength)
        level = _level(np.array(_LOOSE / self.step))
        return np.max(
            [
                (self._at(level, places - strain / self.step) * weights).sum(axis=1)
                * (1 - _FAR_CELL * math.sqrt(abs(strain) / REACH))
                for strain in np.arange(-REACH, REACH, _LOOSE)
            ],
            axis=0,
        )

    def place(
        self, g: Array, strength: Array, strains: Array, offset: float | None, reach: float = REACH
    ) -> Placement:
        """Halve boxes of strains, and keep those that could hold the best. An `offset` of None is sought."""
        places, weights = self._weights(g, strength)
        kept = np.argsort(-weights)[:_LINES]
        g, places, weights = g[kept], places[kept], weights[kept]
        reaches = np.array([reach, *[min(ANISOTROPIC_REACH, reach / 2)] * (strains.shape[1] - 1)])
        moves = self.scan.offset_curve(g) / (g * self.scan.slope(g) * self.step)
        rates = -strains[kept] * reaches / self.step
        if offset is None:
            rates = np.column_stack([rates, moves])
        else:
            places = places + offset * moves
        centres, half = np.zeros((1, rates.shape[1])), np.ones(rates.shape[1])
        sway, fine = weights**2 @ np.abs(rates), weights**2 @ (self.width / g / self.step) / 12
        scores = self._at(0, places[None]) @ weights
        while (sway * half).max() > fine:
            axis = int((sway * half).argmax())
            half[axis] /= 2
            shift = half[axis] * np.eye(len(half))[axis]
            centres = np.concatenate([centres - shift, centres + shift])
            slack = 0.7 * np.abs(rates) @ half
            scores = self._at(_level(slack), places + centres @ rates.T) @ weights
            nearest = np.linalg.norm(np.maximum(np.abs(centres) - half, 0), axis=1)
            scores = scores - _FAR_CELL * np.abs(scores) * np.sqrt(nearest)
            best = np.argsort(-scores, kind="stable")[:_BOXES]
            centres, scores = centres[best], scores[best]
        terms = centres[:, : len(reaches)] * reaches

        def placement(at: int, rival: Placement | None = None) -> Placement:
            found = float(centres[at, -1]) if offset is None else None
            return Placement(float(scores[at]), terms[at], found, self.width, rival)

        is_rival = (np.linalg.norm(terms - terms[0], axis=1) > NEAR_REACH) & (scores > _NEARLY * scores[0])
        return placement(0, placement(int(is_rival.argmax())) if is_rival.any() else None)


def _level(slack: Array) -> Array:
    """The row of the maxima that reaches this many steps to either side."""
    return _SLACKS.searchsorted(slack)
