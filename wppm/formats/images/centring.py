"""How far the beam has moved from the centre that a geometry gives it.

That moves opposite sides of each ring in opposite ways. A strain of the specimen, or a change of its
distance, moves both alike, so only opposite wedges are compared.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wppm.core.arrays import Array

_WEDGES = 16
_BLURS = (8.0, 4.0, 2.0, 1.0, 1.0)  # in bins, for one step after another
_MOST_PIXELS = 1_500_000
_CLEAR = 4.0  # standard deviations of a ring's flank


def offsets(two_theta: Array, azimuth: Array, centre: Array) -> Array:
    """What a beam at `centre` adds to each pixel's 2θ. All are in degrees, as seen from the specimen."""
    turn = np.radians(azimuth)
    return (centre[0] * np.cos(turn) + centre[1] * np.sin(turn)) * np.cos(np.radians(two_theta)) ** 2


def find_centre(values: Array, two_theta: Array, azimuth: Array, bins: int) -> Array:
    """Along the azimuths 0 and 90°. It is 0 in a direction in which the detector has no opposite sides."""
    some = slice(None, None, 2 * (len(values) // _MOST_PIXELS) + 1)
    values, two_theta, azimuth = values[some], two_theta[some], azimuth[some]
    low, step, half = two_theta.min(), np.ptp(two_theta) / bins, _WEDGES // 2
    wedge = np.rint(azimuth * (_WEDGES / 360)).astype(np.intp) % _WEDGES
    rates = [offsets(two_theta, azimuth, unit) for unit in np.eye(2)]
    angles, turns = low + step * (np.arange(bins) + 0.5), np.arange(half)[:, None] * (360 / _WEDGES)
    centre = np.zeros(2)
    for blur in _BLURS:
        place = (two_theta - centre[0] * rates[0] - centre[1] * rates[1] - low) / step
        index = wedge * bins + np.clip(place.astype(np.intp), 0, bins - 1)
        pixels, sums = (
            gaussian_filter1d(np.bincount(index, own, _WEDGES * bins).reshape(_WEDGES, bins), blur, axis=1)
            for own in (np.ones(len(index)), values)
        )
        means = sums / np.maximum(pixels, 1e-9)
        fewer, more = (pick(pixels[:half], pixels[half:]) for pick in (np.minimum, np.maximum))
        both, apart = (means[:half] + means[half:]) / 2, (means[:half] - means[half:]) / 2
        slopes = np.gradient(both, step, axis=1)
        # Where one side is masked or ends, its mean jumps for that reason.
        is_seen = gaussian_filter1d(((fewer < 1) | (fewer < 0.7 * more)) * 1.0, blur, axis=1) < 0.01
        weights = is_seen * np.sqrt(fewer / np.maximum(np.abs(both), 1e-9 * np.abs(both).max() + 1e-300))
        flanks = np.abs(slopes * weights)
        weights *= flanks > _CLEAR * np.median(flanks[is_seen]) if is_seen.any() else 0
        design = np.array([(-slopes * offsets(angles, turns, unit) * weights).ravel() for unit in np.eye(2)])
        centre += np.linalg.lstsq(design.T, (apart * weights).ravel(), rcond=1e-3)[0]
    return centre
