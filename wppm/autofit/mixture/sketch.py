"""Lists of lines laid over a scan as pseudo-Voigts: enough to tell which phases are there, and where.

Each line's intensity may stray from the structure's, at a price, so that texture, few grains or a poor
structure in a library do not leave residuals for a false phase to take. No value that is reported comes from
here, but for limits of detection.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from wppm.autofit.library.candidate import Candidate, Lines, lines_of
from wppm.autofit.mixture.scan import Scan
from wppm.autofit.mixture.strain import ANISOTROPIC_REACH, FAR_REACH, REACH, strain_terms
from wppm.core.arrays import Array
from wppm.crystal.lattice import Miller
from wppm.crystal.texture import harmonics, march_weights

MOST_LINES = 500
TOLERANCE = 0.25
"""The standard deviation of ln(intensity) about the structure's."""
BROADEST = 0.4
"""A FWHM in nm⁻¹, as of 2.5 nm crystals. What is broader is background."""
SCALE, B_ISO, SIZE, STRAIN, SHAPE, CELL = range(6)
"""Places in `Part.values`. The scale and the two widths are logarithms. The cell's terms come next, then
the texture's, and last each line's own departure."""

_TEXTURE = 0.2
_FREE_LINES = 80
# A line may be this many times the structure's, and this share of the strongest more. The rest is foreign.
_MOST_EXCESS, _MOST_OF_STRONGEST = 2.0, 0.04
_AXES = ((0, 0, 1), (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1))
_LOW_LINES = 3
_LN2 = math.log(2)
_GAUSS, _LORENTZ = 2 * math.sqrt(_LN2 / math.pi), 2 / math.pi
_SHARED_PRIOR = np.array([1.0, 0.3])  # the offset in units of its reach, and the skew


@dataclass(frozen=True, eq=False)
class Shape:
    """What is fixed of a phase on a scan. ln(area) is ln(`unit`) + `design` @ its terms + the departure."""

    candidate: Candidate | None
    """None for lines that belong to no phase."""
    lines: Lines
    unit: Array
    strains: Array
    design: Array
    free: Array
    """The lines that may depart: the strongest."""
    mean: Array
    spread: Array
    low: Array
    high: Array
    is_flat: bool = False

    @cached_property
    def march(self) -> dict[Miller, Array]:
        """The `march_weights` of the free lines, for each likely axis of a texture."""
        assert self.candidate is not None
        material, families = self.candidate.material, [self.lines.families[n] for n in self.free.tolist()]
        # Crystals cleave along the planes that lie furthest apart.
        low = [tuple((hkl // np.gcd.reduce(hkl)).tolist()) for hkl in self.lines.hkl[:_LOW_LINES]]
        axes = dict.fromkeys(material.symmetry.family(axis).hkl for axis in (*_AXES, *low))
        return {
            own: march_weights(material.whole_cell, families, np.array(own), not self.is_flat) for own in axes
        }

    @property
    def cell(self) -> slice:
        return slice(CELL, CELL + self.strains.shape[1])

    @property
    def departures(self) -> slice:
        return slice(len(self.mean) - len(self.free), None)

    @cached_property
    def terms(self) -> list[int]:
        """The places of what `design` multiplies."""
        return [SCALE, B_ISO, *range(self.cell.stop, self.departures.start)]


def line_priors(scan: Scan, b_iso: float, width: float) -> list[tuple[float, float, float, float]]:
    """The mean, the spread and the bounds of the values before the cell's. `width` is a logarithm."""
    sharp = math.log(scan.width)
    return [
        (0.0, 1e3, -200.0, 200.0),
        (b_iso, 1.5, -4.0, 15.0),
        (width, 1.0, sharp - 1.5, max(math.log(BROADEST), sharp + 0.3)),
        (width - 3, 1.5, sharp - 8, max(math.log(0.03), sharp - 1.5)),
        (0.5, 0.3, 0.0, 1.0),
    ]


def shape_of(candidate: Candidate, scan: Scan) -> Shape | None:
    """None if it has no line on the scan."""
    material, low, high = candidate.material, scan.g.min(), scan.g.max()
    reach = min((1 + REACH) * high, scan.table[0][-1])
    lines = lines_of(candidate, (1 - REACH) * low, reach, scan.probe, scan.wavelength, 2 * MOST_LINES)
    if not ((lines.g > low) & (lines.g < high)).any():
        return None
    symmetry, cell = material.symmetry, material.whole_cell
    unit, strains = lines.strength * scan.lorentz(lines.g), strain_terms(symmetry, cell, lines.hkl)
    texture = harmonics(symmetry, cell, 4 if len(symmetry.rotations) > 4 else 2, lines.hkl)
    design = np.column_stack([np.ones(len(unit)), -(lines.g**2) / 200, *texture.values()])
    heights = unit / np.abs(scan.slope(lines.g)) * np.exp(design[:, 1])
    free = np.sort(np.argsort(-heights)[:_FREE_LINES])
    most_excess = np.log(_MOST_EXCESS + _MOST_OF_STRONGEST * heights.max() / heights)
    rows = [
        *line_priors(scan, material.b_iso or 0.7, math.log(scan.width)),
        (0.0, REACH / 3, -1.1 * FAR_REACH, 1.1 * FAR_REACH),
        *[(0.0, ANISOTROPIC_REACH / 3, -2 * ANISOTROPIC_REACH, 2 * ANISOTROPIC_REACH)]
        * (strains.shape[1] - 1),
        *[(0.0, _TEXTURE, -2.0, 2.0)] * len(texture),
        *((0.0, TOLERANCE, -5.0, own) for own in most_excess[free].tolist()),
    ]
    mean, spread, least, most = np.transpose(rows)
    return Shape(candidate, lines, unit, strains, design, free, mean, spread, least, most, scan.is_flat)


class Part(NamedTuple):
    shape: Shape
    values: Array

    @property
    def candidate(self) -> Candidate:
        assert self.shape.candidate is not None
        return self.shape.candidate

    @property
    def g(self) -> Array:
        return self.shape.lines.g * np.sqrt(1 - 2 * self.shape.strains @ self.values[self.shape.cell])

    @property
    def areas(self) -> Array:
        logs = self.shape.design @ self.values[self.shape.terms]
        logs[self.shape.free] += self.values[self.shape.departures]
        return self.shape.unit * np.exp(logs)

    @property
    def widths(self) -> Array:
        """The FWHM of each line, in nm⁻¹."""
        return np.hypot(math.exp(self.values[SIZE]), math.exp(self.values[STRAIN]) * self.shape.lines.g)

    @property
    def penalty(self) -> float:
        return float(np.sum(((self.values - self.shape.mean) / self.shape.spread) ** 2))

    def with_values(self, changes: dict[int, float]) -> "Part":
        values = self.values.copy()
        values[list(changes)] = list(changes.values())
        return Part(self.shape, np.clip(values, self.shape.low, self.shape.high))


class Drawn:
    """One phase on the points. A line reaches as far as it stands out from the noise."""

    def __init__(self, scan: Scan, part: Part, shared: Array) -> None:
        self.scan, self.part, g = scan, part, part.g
        ratios, shares = np.transpose(scan.emission)
        centres = (scan.position(np.outer(g, ratios)) + shared[0] * scan.offset_curve(g)[:, None]).ravel()
        widths = np.repeat(part.widths * np.abs(scan.slope(g)), len(ratios))
        heights = np.outer(part.areas, shares).ravel() / widths
        noise = np.interp(centres, scan.x, scan.noise)
        reach = widths * np.clip(np.sqrt(heights / noise), 1.5, 25) * (heights > 0.01 * noise)
        first, last = scan.x.searchsorted(centres - reach), scan.x.searchsorted(centres + reach)
        counts = last - first
        self.points = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        self._counts = counts.reshape(len(g), -1).sum(axis=1)
        # Axial divergence skews the low lines most, and a moderator all alike.
        self._lean = np.repeat(np.minimum(2.5 / g, 1.5), self._counts) if scan.wavelength else 1.0
        self._widths, self._heights = np.repeat(widths, counts), np.repeat(heights, counts)
        self._plain = (scan.x[self.points] - np.repeat(centres, counts)) / self._widths
        self._skew = shared[1] * self._lean
        self._side = 1 + self._skew * np.sign(self._plain)
        self._heights = self._heights * (1 - self._skew**2)
        square = 4 * (self._plain * self._side) ** 2
        self._gauss, self._lorentz = _GAUSS * np.exp(-_LN2 * square), _LORENTZ / (1 + square)
        eta = part.values[SHAPE]
        self.samples = self._heights * (eta * self._lorentz + (1 - eta) * self._gauss)
        self.curve = self._summed(self.samples)

    def _summed(self, samples: Array) -> Array:
        return np.bincount(self.points, samples, len(self.scan.x))

    def _by_line(self, samples: Array) -> sparse.csc_array:
        """Kα1 and Kα2 may both have an entry at a point, and products add them."""
        size, ends = (len(self.scan.x), len(self._counts)), np.append(0, self._counts.cumsum())
        return sparse.csc_array((samples / self.scan.sigma[self.points], self.points, ends), size)

    @cached_property
    def rates(self) -> tuple[Array, Array, sparse.csc_array]:
        """Derivatives over σ: by the values before the departures, by the shared ones, and by departures."""
        scan, part, shape = self.scan, self.part, self.part.shape
        eta, g = part.values[SHAPE], part.g
        falling = eta * self._lorentz**2 / _LORENTZ + (1 - eta) * _LN2 * self._gauss
        falling = 8 * self._heights * self._plain * self._side * falling
        by_area, by_centre = self._by_line(self.samples), self._by_line(falling * self._side / self._widths)
        by_width = self._by_line(falling * self._side * self._plain - self.samples)
        own = np.empty((len(scan.x), shape.departures.start))
        own[:, shape.terms] = by_area @ shape.design
        of_size = np.exp(2 * part.values[SIZE]) / part.widths**2
        own[:, [SIZE, STRAIN]] = by_width @ np.column_stack([of_size, 1 - of_size])
        own[:, SHAPE] = self._summed(self._heights * (self._lorentz - self._gauss)) / scan.sigma
        own[:, shape.cell] = by_centre @ (-(scan.slope(g) * shape.lines.g**2 / g)[:, None] * shape.strains)
        by_skew = -falling * np.abs(self._plain) - 2 * self._skew / (1 - self._skew**2) * self.samples
        by_skew = self._summed(by_skew * self._lean) / scan.sigma
        return own, np.column_stack([by_centre @ scan.offset_curve(g), by_skew]), by_area[:, shape.free]


class Equations(NamedTuple):
    """The normal equations with the priors. The background and the shared values come first."""

    matrix: Array
    gradient: Array
    places: list[Array]
    """Of each moving part's values."""


@dataclass(frozen=True, eq=False)
class Sketch:
    scan: Scan
    drawn: tuple[Drawn, ...]
    shared: Array
    background: Array

    @classmethod
    def empty(cls, scan: Scan) -> "Sketch":
        columns = scan.background
        normal = columns.T @ columns + 1e-9 * np.eye(columns.shape[1])
        return cls(scan, (), np.zeros(2), np.linalg.solve(normal, columns.T @ scan.floor))

    @property
    def parts(self) -> list[Part]:
        return [one.part for one in self.drawn]

    @property
    def phases(self) -> list[Part]:
        """They come before the strays."""
        return [part for part in self.parts if part.shape.candidate]

    @cached_property
    def lines(self) -> Array:
        return sum((one.curve for one in self.drawn), np.zeros(len(self.scan.x)))

    @cached_property
    def floor(self) -> Array:
        """The background under what is left. The fitted one is lifted by peaks that are unexplained."""
        return self.scan.floor_under(self.scan.y - self.lines) if self.drawn else self.scan.floor

    @cached_property
    def residual(self) -> Array:
        return self.scan.y - self.scan.background @ self.background - self.lines

    @cached_property
    def cost(self) -> float:
        misfit, shared = self.residual / self.scan.sigma, self.shared / _SHARED_PRIOR
        return float(misfit @ misfit + shared @ shared) + sum(part.penalty for part in self.parts)

    def with_part(self, part: Part, offset: float | None = None) -> "Sketch":
        """Only the first part may bring an `offset`."""
        shared = self.shared if offset is None else np.array([offset, self.shared[1]])
        return replace(self, drawn=(*self.drawn, Drawn(self.scan, part, shared)), shared=shared)

    def without(self, index: int) -> "Sketch":
        return replace(self, drawn=self.drawn[:index] + self.drawn[index + 1 :])

    def equations(self, moving: Sequence[int], rigid: bool = False) -> Equations:
        """Shared values move only if all parts do. `rigid` holds them, the departures and the background."""
        scan, drawn = self.scan, [self.drawn[n] for n in moving]
        shared = sum((one.rates[1] for one in drawn), np.zeros((len(scan.x), 2)))
        shares = len(drawn) == len(self.drawn) and not rigid
        shared = shared * shares
        dense = np.hstack([scan.background / scan.sigma[:, None], shared, *(one.rates[0] for one in drawn)])
        residual = self.residual / scan.sigma
        matrix, gradient = dense.T @ dense, dense.T @ residual
        if drawn and not rigid:
            lines = sparse.hstack([one.rates[2] for one in drawn], format="csc")
            mixed = lines.T @ dense
            matrix = np.block([[matrix, mixed.T], [mixed, (lines.T @ lines).toarray()]])
            gradient = np.concatenate([gradient, lines.T @ residual])
        count = scan.background.shape[1]
        weights, pulls = np.zeros((2, len(gradient)))
        # A phase is tried against the background as it stands: unexplained peaks would lift it.
        weights[:count] = (1e6 if rigid else 1e-9) * matrix.diagonal()[:count].max()
        weights[count : count + 2] = _SHARED_PRIOR**-2.0
        pulls[count : count + 2] = -self.shared * shares
        first, first_line, places = count + 2, dense.shape[1], []
        for shape, values in (one.part for one in drawn):
            own, free = shape.departures.start, 0 if rigid else len(shape.free)
            places.append(np.r_[first : first + own, first_line : first_line + free])
            weights[places[-1]] = shape.spread[: own + free] ** -2.0
            pulls[places[-1]] = (shape.mean - values)[: own + free]
            first, first_line = first + own, first_line + free
        matrix[np.diag_indices_from(matrix)] += weights
        return Equations(matrix, gradient + weights * pulls, places)

    def refined(self, moving: Collection[int] | None = None, rigid: bool = False, steps: int = 8) -> "Sketch":
        """After Marquardt steps on these parts, by default all, and on the background."""
        chosen = list(range(len(self.drawn)) if moving is None else moving)
        sketch, damping = self, 1e-3
        for _ in range(steps):
            equations = sketch.equations(chosen, rigid)
            for _ in range(4):
                moved = sketch._stepped(chosen, equations, damping)
                if moved.cost < sketch.cost:
                    break
                damping = max(10 * damping, 0.03)
            else:
                break
            gain, sketch, damping = sketch.cost - moved.cost, moved, damping / 10
            if gain < 1 + 2e-3 * sketch.cost:
                break
        return sketch

    def _stepped(self, moving: list[int], equations: Equations, damping: float) -> "Sketch":
        matrix, gradient, places = equations
        diagonal = damping * matrix.diagonal()
        for index, place in zip(moving, places, strict=True):
            shape, values = self.drawn[index].part
            own = slice(len(place))
            outwards = np.where(gradient[place] > 0, shape.high[own], shape.low[own])
            diagonal[place[values[own] == outwards]] = 1e30
            # Logarithms of a faint phase would take steps far beyond where they are linear.
            diagonal[place[[SCALE, SIZE, STRAIN]]] += 1.0
        step = cho_solve(cho_factor(matrix + np.diag(diagonal), check_finite=False), gradient)
        count, drawn = len(self.background), list(self.drawn)
        shared = np.clip(self.shared + step[count : count + 2], [-3.0, -0.55], [3.0, 0.55])
        for index, place in zip(moving, places, strict=True):
            shape, values = drawn[index].part
            change = np.pad(step[place], (0, len(values) - len(place)))
            change[[SCALE, SIZE, STRAIN]] = np.clip(change[[SCALE, SIZE, STRAIN]], -1.0, 1.0)
            drawn[index] = Drawn(
                self.scan, Part(shape, np.clip(values + change, shape.low, shape.high)), shared
            )
        return Sketch(self.scan, tuple(drawn), shared, self.background + step[:count])
