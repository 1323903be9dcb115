"""Size broadening: a common-volume cubic Σ Hₙ(L/D)ⁿ, zero for L > D, averaged over a distribution of D.

With Tₙ(L) = ∫_L^∞ Dⁿ f(D) dD, the average is A(L) = Σ Hₙ·Lⁿ·T₃₋ₙ(L)/T₃(0). The cubic must vanish at L = D.
"""

import math

import numpy as np

from wppm_kernels.compile import Array, kernel

_STEP = 1e-30


@kernel
def lognormal(median: float, sigma: float, cubic: Array, lengths: Array) -> Array:
    """A, ∂A/∂median and ∂A/∂sigma."""
    out = np.zeros((3, 1, len(lengths)))
    edge_slope = cubic[1] + 2 * cubic[2] + 3 * cubic[3]
    moments = np.empty(4)
    for n in range(4):
        moments[n] = cubic[n] * math.exp(0.5 * n * (n - 6) * sigma * sigma)
    for i, length in enumerate(lengths):
        ratio = length / median
        u = math.log(ratio) / sigma
        power = 1.0
        for n in range(4):
            z = u - (3 - n) * sigma
            if moments[n] != 0:
                term = moments[n] * power * (1.0 if z < -8.3 else 0.5 * math.erfc(z * math.sqrt(0.5)))
                out[0, 0, i] += term
                out[1, 0, i] -= n * term / median
                out[2, 0, i] += n * (n - 6) * sigma * term
            power *= ratio
        if edge_slope != 0:
            out[2, 0, i] -= edge_slope * math.exp(-0.5 * (u - 3 * sigma) ** 2) / math.sqrt(2 * math.pi)
    return out


@kernel
def _digamma(x: float) -> float:
    total = 0.0
    while x < 12:
        total -= 1 / x
        x += 1
    y = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


@kernel
def _upper_gamma(a: complex, x: float, density: complex) -> complex:
    """The regularised Q(a, x), given density = xᵃe⁻ˣ/Γ(a + 1). A complex step in `a` passes through."""
    if density.real == 0:
        return complex(1.0 if x < a.real else 0.0, 0.0)
    if x < a.real + 1:
        term = total = 1 + 0j
        n = 1
        while term.real > 1e-17 * total.real:
            term *= x / (a + n)
            total += term
            n += 1
        return 1 - density * total
    # Legendre's continued fraction, summed from a depth at which it has converged.
    tail = 0j
    for n in range(int(20 + 100 / x + 5 * math.sqrt(a.real)), 0, -1):
        tail = n * (n - a) / (x + 2 * n + 1 - a - tail)
    return a * density / (x + 1 - a - tail)


@kernel
def gamma(scale: float, shape: float, cubic: Array, lengths: Array) -> Array:
    """A, ∂A/∂scale and ∂A/∂shape, for f ∝ D^(shape − 1)·exp(−D/scale)."""
    out = np.zeros((3, 1, len(lengths)))
    k = complex(shape, _STEP)
    log_gamma, digamma = math.lgamma(shape + 1), _digamma(shape + 1)
    for i, length in enumerate(lengths):
        x = length / scale
        density = math.exp(shape * math.log(x) - x - log_gamma) * complex(1, _STEP * (math.log(x) - digamma))
        upper = _upper_gamma(k, x, density)
        weight = x**3 / (k * (k + 1) * (k + 2))
        for n in range(3, -1, -1):
            term = cubic[n] * weight * upper
            out[0, 0, i] += term.real
            out[1, 0, i] -= n * term.real / scale
            out[2, 0, i] += term.imag / _STEP
            upper += density
            density *= x / (k + 4 - n)
            weight *= (k + 3 - n) / x
    return out
