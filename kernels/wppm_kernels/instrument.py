"""Instrumental broadening."""

import math

import numpy as np

from wppm_kernels.compile import Array, kernel
from wppm_kernels.elementary import decay


@kernel
def pseudo_voigt(half_width: Array, lorentz_area: Array, lengths: Array) -> Array:
    """T = (1 − k)·exp(−π²h²L²/ln 2) + k·exp(−2πhL), ∂T/∂h and ∂T/∂k; h in nm⁻¹, k the Lorentzian's area."""
    out = np.empty((3, len(half_width), len(lengths)))
    gaussian, lorentzian = np.empty(len(lengths)), np.empty(len(lengths))
    rate = math.pi**2 / math.log(2.0)
    for n in range(len(half_width)):
        h, k = half_width[n], lorentz_area[n]
        for i in range(len(lengths)):
            gaussian[i] = decay(rate * (h * lengths[i]) ** 2)
        for i in range(len(lengths)):
            lorentzian[i] = decay(2 * math.pi * h * lengths[i])
        value, by_width, by_area = out[0, n], out[1, n], out[2, n]
        for i in range(len(lengths)):
            normal, cauchy = (1 - k) * gaussian[i], k * lorentzian[i]
            value[i] = normal + cauchy
            by_width[i] = -2 * lengths[i] * (rate * h * lengths[i] * normal + math.pi * cauchy)
            by_area[i] = lorentzian[i] - gaussian[i]
    return out
