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


@kernel
def lorentzian(half_width: Array, lengths: Array) -> Array:
    """T = exp(−2πhL) and ∂T/∂h; h in nm⁻¹."""
    out = np.empty((2, len(half_width), len(lengths)))
    for n in range(len(half_width)):
        for i in range(len(lengths)):
            value = decay(2 * math.pi * half_width[n] * lengths[i])
            out[0, n, i], out[1, n, i] = value, -2 * math.pi * lengths[i] * value
    return out


@kernel
def axial(lean: Array, cross: Array, lengths: Array) -> Array:
    """T = (1 − i·lean·L + cross·L²)^(−½) and its derivatives in that order; in nm⁻¹ and nm⁻², cross ≥ 0."""
    out = np.empty((3, len(lean), len(lengths)), np.complex128)
    for n in range(len(lean)):
        for i in range(len(lengths)):
            length = lengths[i]
            real, imaginary = 1 + cross[n] * length * length, lean[n] * length
            square = real * real + imaginary * imaginary
            size = math.sqrt(square)
            root = math.sqrt(0.5 * (size + real))
            value = complex(root / size, 0.5 * imaginary / (root * size))
            half_cube = value * complex(0.5 * real / square, 0.5 * imaginary / square)
            out[0, n, i] = value
            out[1, n, i] = 1j * length * half_cube
            out[2, n, i] = -length * length * half_cube
    return out


@kernel
def transparency(depth: Array, thickness: Array, lengths: Array) -> Array:
    """T = [1 − e^(−m·z)]/[z·(1 − e^(−m))] with z = 1 − i·depth·L, ∂T/∂depth and ∂T/∂m.

    `depth` is in nm⁻¹, and m is the `thickness` in units of it.
    """
    out = np.empty((3, len(depth), len(lengths)), np.complex128)
    for n in range(len(depth)):
        m = thickness[n]
        passed, absorbed = (math.exp(-m) if m < 40 else 0.0), -math.expm1(-m)
        for i in range(len(lengths)):
            y = depth[n] * lengths[i]
            inverse = complex(1 / (1 + y * y), y / (1 + y * y))
            back = passed * complex(math.cos(m * y), math.sin(m * y)) if passed > 0 else 0j
            value = (1 - back) * inverse * (1 / absorbed)
            out[0, n, i] = value
            out[1, n, i] = 1j * lengths[i] * inverse * (value - back * (m / absorbed))
            out[2, n, i] = (back - passed * value) * (1 / absorbed)
    return out
