"""The plainest background that lies under a mixture: a polynomial, a decay, humps, and a blank.

The shapes of the decay and the humps are found here and then held, so that a fit has only their heights.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lstsq
from scipy.optimize import least_squares

from wppm.autofit.mixture.scan import Scan
from wppm.autofit.mixture.sketch import BROADEST
from wppm.background.decay import DECAY_ANGLE
from wppm.broadening.questions import Table
from wppm.core.arrays import Array
from wppm.refine.alternatives.pattern_questions import DEGREES

_BINS, _MOST_HUMPS = 200, 2
_PRICE = 5.0  # of a parameter, in χ² over the closest fit's variance
# In nm⁻¹. The humps of glasses and liquids that lie further out are faint and wide.
_HUMP_PLACES, _HUMP_WIDTHS = np.arange(1.5, 6.0, 0.1), BROADEST * np.array([1.5, 2.1, 3.0, 4.2])
_WIDEST_HUMP = 30.0  # degrees


class Hump(NamedTuple):
    position: float
    fwhm: float
    eta: float = 0.3

    def at(self, x: Array) -> Array:
        square = (2 * (x - self.position) / self.fwhm) ** 2
        return self.eta / (1 + square) + (1 - self.eta) * 2.0**-square

    def table(self) -> Table:
        return {key: float(f"{size:.4g}") for key, size in self._asdict().items()}


class Background(NamedTuple):
    degree: int
    decay: float | None
    humps: tuple[Hump, ...]

    def table(self) -> Table:
        decay = {"decay": {"angle": float(f"{self.decay:.3g}")}} if self.decay else {}
        return {"degree": self.degree} | decay | {"peaks": [hump.table() for hump in self.humps]}


def choose_background(scan: Scan, x: Array, left: Array, sigma: Array, blank: Array | None) -> Background:
    """`left` is the pattern at `x`, less all lines."""
    points = _Points(x, left, sigma, blank)
    humps = [
        Hump(place, width * slope)
        for place, slope in zip(scan.position(_HUMP_PLACES), np.abs(scan.slope(_HUMP_PLACES)), strict=True)
        for width in _HUMP_WIDTHS
        if x[0] < place < x[-1]
        and width * slope < min(points.span / 2, _WIDEST_HUMP if scan.wavelength else math.inf)
    ]
    degrees = [degree for degree in DEGREES if 1 < degree < max(len(points.x) / 4, 4)]
    decays = [None, points.span / 30, points.span / 12] if scan.wavelength else [None]
    offered = np.reshape([hump.at(points.x) for hump in humps], (-1, len(points.x))) * points.weights
    tried = [one for plain in product(degrees, decays) for one in points.with_humps(*plain, humps, offered)]
    scale = max(min(cost / max(len(points.x) - count, 1) for cost, count, _ in tried), 1e-300)
    return points.refined(min(tried, key=lambda one: one[0] / scale + _PRICE * one[1])[2])


class _Points:
    """In bins, over their errors."""

    def __init__(self, x: Array, left: Array, sigma: Array, blank: Array | None) -> None:
        starts = np.unique(np.linspace(0, len(x), _BINS, endpoint=False).astype(int))
        totals = np.add.reduceat(sigma**-2.0, starts)

        def binned(values: Array) -> Array:
            return np.add.reduceat(values / sigma**2, starts) / totals

        self.x, self.weights, self.span = binned(x), np.sqrt(totals), float(np.ptp(x))
        self.target, self.given = binned(left) * self.weights, [] if blank is None else [binned(blank)]
        self.polynomials = chebvander(2 * (self.x - x[0]) / self.span - 1, DEGREES[-1]).T

    def _shapes(self, background: Background) -> list[Array]:
        """Those whose heights must be positive."""
        decay = [np.exp((self.x[0] - self.x) / background.decay)] if background.decay else []
        return [*decay, *(hump.at(self.x) for hump in background.humps)]

    def _solved(self, background: Background, more: list[Array]) -> tuple[Array, Array, Array]:
        """The residual, the heights of the shapes, and a basis of all the columns."""
        shapes = self._shapes(background)
        columns = [*shapes, *self.polynomials[: background.degree + 1], *self.given, *more]
        basis, triangle = np.linalg.qr(np.transpose(columns) * self.weights[:, None])
        heights = lstsq(triangle, basis.T @ self.target, check_finite=False, lapack_driver="gelsy")[0]
        return self.target - basis @ (basis.T @ self.target), heights[: len(shapes)], basis

    def with_humps(
        self, degree: int, decay: float | None, humps: list[Hump], offered: Array
    ) -> Iterator[tuple[float, int, Background]]:
        """With none, with the best, and so on: each with its χ² and its number of parameters.

        `offered` has the weighted shape of each of the `humps`.
        """
        background = Background(degree, decay, ())
        # These columns stand for the changes of shape that `refined` will make.
        more = [shape * self.x for shape in self._shapes(background)]
        while True:
            rest, heights, basis = self._solved(background, more)
            if (heights > 0).all():
                yield float(rest @ rest), basis.shape[1], background
            if len(background.humps) == _MOST_HUMPS or not humps:
                return
            apart = np.sqrt(np.abs((offered**2).sum(axis=1) - ((offered @ basis) ** 2).sum(axis=1)))
            best = humps[int((offered @ rest / (apart + 1e-6 * self.weights.max())).argmax())]
            moved = (
                best._replace(position=best.position + best.fwhm / 20),
                best._replace(fwhm=1.1 * best.fwhm),
            )
            more += [one.at(self.x) - best.at(self.x) for one in (*moved, best._replace(eta=0.4))]
            background = background._replace(humps=(*background.humps, best))

    def refined(self, start: Background) -> Background:
        def changed(steps: Array) -> Background:
            """Each step is from −1 to 1."""
            humps = tuple(
                Hump(
                    max(hump.position + moved * hump.fwhm / 2, hump.position / 2),
                    hump.fwhm * 1.5**wider,
                    (1 + eta) / 2,
                )
                for hump, (moved, wider, eta) in zip(start.humps, steps[1:].reshape(-1, 3), strict=True)
            )
            decay = start.decay and max(start.decay * 2 ** steps[0], DECAY_ANGLE.low)
            return Background(start.degree, decay, humps)

        steps = np.zeros(1 + 3 * len(start.humps))
        if start.decay or start.humps:
            steps = least_squares(
                lambda own: self._solved(changed(own), [])[0], steps, bounds=(-1, 1), max_nfev=12
            ).x
        return changed(steps)
