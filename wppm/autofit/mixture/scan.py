"""A pattern as the search for phases sees it: binned, and with errors that allow for rough shapes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.observations import Observations
from wppm.model.plan import first_values

# What a pseudo-Voigt may miss of a line's height, and a spline of the background's.
_SHAPE_ERROR, _FLOOR_ERROR = 0.05, 0.003
_POINTS_PER_WIDTH = 3.0
# In nm⁻¹. A glass's hump is about 1 wide, and the lines of 3 nm crystals 0.35.
_KNOT_SPACING, _MOST_KNOTS = 0.4, 40
_SAME_LINE = 1e-3
_PULSE_DELAY = 0.004  # of the shortest time


@dataclass(frozen=True, eq=False)
class Scan:
    """`g` is 1/d in nm⁻¹ at each `x`. `noise` is a standard deviation, and `sigma` allows for the shapes too.

    `emission` has each line's wavelength, as a ratio to the first, and its share. `width` is the FWHM of
    the sharper peaks, in nm⁻¹. The columns of `background` span whatever is too broad for a line.
    """

    x: Array
    g: Array
    y: Array
    noise: Array
    sigma: Array
    floor: Array
    background: Array
    width: float
    emission: tuple[tuple[float, float], ...]
    table: tuple[Array, Array, Array]
    """g, x and the Lorentz factor, from below the first point to beyond the last."""
    probe: str
    wavelength: float
    """In nm; 0 for a time of flight."""
    is_flat: bool
    """A flat plate in reflection."""

    def position(self, g: Array) -> Array:
        return np.interp(g, self.table[0], self.table[1])

    def slope(self, g: Array) -> Array:
        """dx/dg."""
        return np.interp(g, self.table[0], self._slopes)

    def lorentz(self, g: Array) -> Array:
        return np.interp(g, self.table[0], self.table[2])

    def offset_curve(self, g: Array) -> Array:
        """How a misplaced specimen moves the lines, in units of the most that it is likely to."""
        if not self.wavelength:
            # The pulse's tail delays the top of every line.
            return np.full_like(g, _PULSE_DELAY * self.x[0])
        reach = min(0.3, 2 * self.wavelength)
        return reach * (np.cos(self.position(g) * (math.pi / 360)) if self.is_flat else np.ones_like(g))

    def floor_under(self, curve: Array) -> Array:
        """Of the points, less some phases' lines."""
        return _floor(self.background, curve, self.sigma, 5)

    @cached_property
    def _slopes(self) -> Array:
        return np.gradient(self.table[1], self.table[0])

    @cached_property
    def steps(self) -> Array:
        """Between points, in nm⁻¹."""
        return np.abs(np.gradient(self.g))


def scan_of(config: Config, observed: Observations, blank: Array | None = None) -> Scan:
    """The config gives the instrument alone. A `blank` is at the observed points."""
    instrument, values = config.experiments[0].instrument, first_values(config.parameters)
    values |= dict.fromkeys(instrument.offsets, 0.0)
    axis, x = instrument.axis, observed.x
    low, high = axis.g_range(values, x[0], x[-1])
    grid = np.geomspace(0.85 * low, min(1.1 * high, axis.greatest_g(values)), 4000)
    table = grid, axis.position(values, grid), axis.lorentz(values, grid)
    rising = np.argsort(table[1])

    def g_at(points: Array) -> Array:
        return np.interp(points, table[1][rising], grid[rising])

    y, noise = observed.intensity, _noise(observed)
    net = y - _floor(_splines(g_at(x)), y, noise)
    in_points, width = _sharp_width(g_at(x), net, noise)
    size = max(int(in_points / _POINTS_PER_WIDTH), 1)
    x, y, noise = binned(x, size), binned(y, size), np.sqrt(binned(noise**2, size) / size)
    background = _splines(g_at(x))
    if blank is not None:
        background = np.column_stack([background, binned(blank, size) / np.abs(blank).max()])
    floor = _floor(background, y, noise)
    net = gaussian_filter1d(np.maximum(y - floor - noise, 0), 1.0)
    sigma = np.sqrt(noise**2 + (_SHAPE_ERROR * net) ** 2 + (_FLOOR_ERROR * floor) ** 2)
    lines = [(values[one.wavelength], values[one.weight] if one.weight else 1.0) for one in instrument.lines]
    wavelength = 0.1 * (instrument.wavelength(values) or 0.0)
    return Scan(
        *(x, g_at(x), y, noise, sigma, floor, background, width, _emission(lines), table),
        *(instrument.probe, wavelength, instrument.is_flat),
    )


def _noise(observed: Observations) -> Array:
    """The stated errors, scaled to the scatter: integrated images and rescaled counts misstate them."""
    sigma = np.sqrt(gaussian_filter1d(observed.variance, 1.0))
    # Next neighbours may share pixels.
    y = observed.intensity
    scatter = np.abs(y[4:] - 2 * y[2:-2] + y[:-4]) / sigma[2:-2]
    level = np.quantile(scatter, 0.3) / (0.385 * math.sqrt(6))
    return np.hypot(level * sigma, 1e-5 * np.abs(y).max())


def binned(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _splines(g: Array) -> Array:
    count = int(np.clip(np.ptp(g) / _KNOT_SPACING, 1, min(_MOST_KNOTS, max(len(g) // 20, 1))))
    knots = np.pad(np.linspace(g.min(), g.max(), count + 1), 3, "edge")
    return BSpline.design_matrix(g, knots, 3).toarray()


def _floor(columns: Array, y: Array, noise: Array, rounds: int = 12) -> Array:
    """A curve under the peaks: points count less the further they lie above it."""
    weights, floor = 1 / noise**2, y
    bending = np.diff(np.eye(columns.shape[1]), 2, axis=0)
    for _ in range(rounds):
        normal = columns.T @ (columns * weights[:, None])
        normal += 1e-3 * np.median(normal.diagonal()) * (bending.T @ bending + 1e-6 * np.eye(len(normal)))
        floor = columns @ np.linalg.solve(normal, columns.T @ (weights * y))
        weights = 1 / (noise**2 + np.maximum(y - floor, 0) ** 2)
    return floor


def _sharp_width(g: Array, net: Array, noise: Array) -> tuple[float, float]:
    """The FWHM of the sharper of the high peaks, in points and in nm⁻¹."""
    smooth = gaussian_filter1d(net, 1.0)
    tops, found = find_peaks(smooth, prominence=8 * noise)
    if not len(tops):
        return _POINTS_PER_WIDTH, float(np.ptp(g) / 200)
    heights = found["prominences"]
    order = np.argsort(-heights)[:10]
    # A Kα2 line or a shoulder stands out by little of its height, and would seem narrow.
    clear = [n for n in order if heights[n] > max(0.6 * smooth[tops[n]], 0.05 * heights.max())] or order[:1]
    widths = peak_widths(smooth, tops[clear])[0]
    widths = np.sqrt(np.maximum(widths**2 - 5.5, 2.0))
    in_g = widths * np.abs(np.gradient(g))[tops[clear]]
    return float(np.quantile(widths, 0.25)), float(np.quantile(in_g, 0.25))


def _emission(lines: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """A spectrum's components are gathered into Kα1 and Kα2."""
    shares: dict[float, float] = {}
    for wavelength, weight in lines or [(1.0, 1.0)]:
        ratio = wavelength / lines[0][0] if lines else 1.0
        ratio = next((known for known in shares if abs(known - ratio) < _SAME_LINE), ratio)
        shares[ratio] = shares.get(ratio, 0.0) + weight
    total = sum(shares.values())
    return tuple((ratio, share / total) for ratio, share in shares.items() if share > 0.02 * total)
