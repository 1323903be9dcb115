"""What a sketch says for each of its phases."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from wppm.autofit.mixture.sketch import B_ISO, SCALE, TOLERANCE, Part, Sketch
from wppm.core.arrays import Array
from wppm.crystal.texture import pole_density

# In Å². Absorption lowers B, but not so far: the low lines are then missing.
_LEAST_B = -3.0
# With a texture to choose, a wrong phase would match more easily. So that counts as this much mismatch.
_FOR_TEXTURE, _RATIOS = 0.1, np.geomspace(0.4, 2.0, 15)
_LEAK = 0.1  # the share of an overlapping line that a pseudo-Voigt may give to the wrong one
_COINCIDENT, _HIDDEN = 0.5, 0.9  # of a FWHM, and of the intensity


class Evidence(NamedTuple):
    """`gain` is the rise of χ² without the phase, on the misfit's scale, with all else adjusted.

    `departures` are ln(observed/structure's) for the lines that may depart, and `errors` their standard
    deviations. `shown` counts the lines that are measured, and `mismatch` is the share of their
    intensity that lies elsewhere than the structure has it.
    """

    gain: float
    departures: Array
    errors: Array
    shown: float
    mismatch: float
    signal: float
    """χ² of the phase's own curve, less what the others and the background could take of it."""


def misfit_scale(sketch: Sketch) -> float:
    """The variance of the residual over a line's width, where it is not at its worst; at least 1."""
    scan = sketch.scan
    size = max(round(1.5 * scan.width / float(np.median(scan.steps))), 1)
    sums = np.convolve(sketch.residual / scan.sigma, np.ones(size), "same") ** 2 / size
    # The quantile of χ² with one degree of freedom.
    return max(float(np.quantile(sums, 0.6)) / 0.708, 1.0)


def is_shadow(sketch: Sketch, part: Part) -> bool:
    """Whether its lines lie under stronger ones of one other phase, whose shapes it would only mend."""
    g, areas = part.g, part.areas * (part.g < sketch.scan.g.max())
    for other in (other for other in sketch.phases if other.shape is not part.shape):
        reach = _COINCIDENT * np.minimum(part.widths[:, None], other.widths)
        hidden = ((np.abs(g[:, None] - other.g) < reach) @ other.areas) > areas
        if areas @ hidden > _HIDDEN * areas.sum():
            return True
    return False


def _mismatch(part: Part, known: Array) -> float:
    """Half the distance between the measured lines' shares as fitted, and as the structure has them."""
    shape = part.shape
    if part.values[B_ISO] < _LEAST_B:
        return 1.0
    fitted = part.areas[shape.free] * known
    plain = (shape.unit * np.exp(shape.design[:, 1] * np.clip(part.values[B_ISO], -1, 4)))[shape.free] * known

    def apart(models: Array) -> float:
        return float(
            np.abs(fitted / fitted.sum() - models / models.sum(axis=1)[:, None]).sum(axis=1).min() / 2
        )

    if (random := apart(plain[None])) < _FOR_TEXTURE:
        return random
    densities = pole_density(_RATIOS[:, None])
    return min(random, _FOR_TEXTURE + min(apart(plain * (densities @ own)) for own in shape.march.values()))


def _covered(sketch: Sketch, part: Part) -> Array:
    """For each line that may depart, the height of the other lines there, over its own."""
    scan, free = sketch.scan, part.shape.free
    g = part.g[free]
    heights = 0.8 * part.areas[free] / (part.widths[free] * np.abs(scan.slope(g)))
    places = scan.position(g) + sketch.shared[0] * scan.offset_curve(g)
    return np.maximum(np.interp(places, scan.x, sketch.lines) / np.maximum(heights, 1e-300) - 1, 0)


def weigh(sketch: Sketch) -> list[Evidence]:
    matrix, _, places = sketch.equations(range(len(sketch.drawn)))
    units = matrix.diagonal() ** -0.5
    scaled = matrix * np.outer(units, units) + 1e-10 * np.eye(len(units))
    covariance = cho_solve(cho_factor(scaled), np.eye(len(units))) * np.outer(units, units)
    scale, found = misfit_scale(sketch), []
    for part, place in zip(sketch.phases, places, strict=False):
        # The phase's block with the others adjusted, and without its own priors.
        own = np.outer(units[place], units[place])
        block = np.linalg.inv(covariance[np.ix_(place, place)] / own) / own
        signal = max(block[SCALE, SCALE] - part.shape.spread[SCALE] ** -2.0, 0.0)
        # With all smooth terms held, the share of each line's prior variance that the data remove.
        inner = np.linalg.inv(block[part.shape.departures, part.shape.departures]).diagonal()
        known = np.clip(1 - inner / TOLERANCE**2, 1e-9, 1 - 1e-9)
        shrunk = part.values[part.shape.departures]
        found.append(
            Evidence(
                gain=(signal - part.penalty) / scale,
                departures=shrunk / known,
                errors=np.hypot(TOLERANCE * np.sqrt((1 / known - 1) * scale), _LEAK * _covered(sketch, part)),
                shown=float(known.sum()),
                mismatch=_mismatch(part, known),
                signal=signal / scale,
            )
        )
    return found
