"""The sums behind `wppm.refine.uncertainty.misfit`, which explains them."""

import math

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index1, Real1, Real2, Real3, zeroed
from wppm_kernels.compiling.decorators import kernel
from wppm_kernels.engine.quadratic import dot

# A few windows give a poor estimate, so that of all values together counts as this many more.
_POOLED_WINDOWS = 2.0
# A window that keeps less than this share of its noise, once fitted, shows little of its misfit either.
_LEAST_FREEDOM = 0.1


@kernel
def window_sums(rows: Real2, residual: Real1, edges: Index1, out: Real3) -> None:
    """Into `out` (window, row, 1 + row): each row's products with all rows, and last with the residual."""
    for w in range(len(out)):
        first, last = edges[w], edges[w + 1]
        for i in range(len(rows)):
            own = rows[i, first:last]
            out[w, i, -1] = dot(own, residual[first:last])
            for j in range(i + 1):
                out[w, i, j] = out[w, j, i] = dot(own, rows[j, first:last])


@kernel
def excess_variances(sums: Real3, inverse: Real2, loadings: Real2, scale: float, noise: float) -> Array:
    """Beyond that of the noise, for the quantity of each row of `loadings`."""
    count = len(inverse)
    out, carried = zeroed(np.empty(len(loadings))), np.empty(count)
    for n in range(len(loadings)):
        loading, whole, squares, weights, ratios = loadings[n], 0.0, 0.0, 0.0, 0.0
        for w in range(len(sums)):
            pull = taken = 0.0
            for i in range(count):
                carried[i] = dot(loading, sums[w, i])
                pull += loading[i] * sums[w, i, count]
            for i in range(count):
                taken += carried[i] * dot(carried, inverse[i])
            share = max(dot(loading, carried), 1e-300)
            freedom = 1 - taken / share
            weight = min(max(freedom / _LEAST_FREEDOM, 0.0), 1.0)
            whole, squares = whole + share, math.hypot(squares, share)
            weights, ratios = weights + share * weight, ratios + weight * pull * pull / max(freedom, 1e-3)
        per_share = whole / squares / squares
        own = (per_share * ratios + _POOLED_WINDOWS * scale) / (per_share * weights + _POOLED_WINDOWS)
        out[n] = whole * max(own - noise, 0.0)
    return out
