"""Spherical crystallites with a lognormal or gamma number distribution of diameters."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.broadening.effect import Breadth, Derived, Effect, Geometry
from wppm.config.section import Section
from wppm.crystal.lattice import Crystal
from wppm.errors import OutsideModel
from wppm.parameters import Parameter, scalar_of
from wppm_kernels import size as kernels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIAMETER = Parameter(unit="nm", low=0.1, high=1e5, log=True, guess=20.0, step=1.0)
SIGMA = Parameter(low=0.01, high=1.5, guess=0.35, step=0.25, late=True)
SPREAD = Parameter(unit="nm", low=0.001, high=1e5, log=True, guess=7.0, step=1.0)

SPHERE = np.array([1.0, -1.5, 0.0, 0.5])
"""The volume that a sphere shares with its copy moved by L: 1 − 3x/2 + x³/2 for x = L/D ≤ 1."""


class Lognormal:
    """ln D is normal, with mean ln(median) and standard deviation sigma."""

    kernel = staticmethod(kernels.lognormal)

    def __init__(self, section: Section) -> None:
        self.median = section.parameter("median", DIAMETER)
        self.sigma = section.parameter("sigma", SIGMA)

    def arguments(self, values: Values) -> Sequence[Number]:
        return values[self.median], values[self.sigma]

    def moment_ratio(self, values: Values, n: int) -> Number:
        """Mₙ₊₁/Mₙ."""
        return values[self.median] * np.exp((n + 0.5) * values[self.sigma] ** 2)

    def starts(self, values: Values, mean_volume: float) -> dict[str, float]:
        return {self.median: mean_volume * math.exp(-3.5 * values[self.sigma] ** 2)}

    def log_density(self, values: Values, diameter: Array) -> Array:
        """ln f(D), less a constant."""
        return -0.5 * (np.log(diameter / values[self.median]) / values[self.sigma]) ** 2 - np.log(diameter)


class Gamma:
    """f ∝ D^(k − 1)·exp(−kD/mean), with k = (mean/sd)²."""

    kernel = staticmethod(kernels.gamma)

    def __init__(self, section: Section) -> None:
        self.mean = section.parameter("mean", DIAMETER)
        self.sd = section.parameter("sd", SPREAD)

    def arguments(self, values: Values) -> Sequence[Number]:
        shape = (values[self.mean] / values[self.sd]) ** 2
        if not 1e-4 <= scalar_of(shape) <= 1e6:
            raise OutsideModel(f"{self.sd} must be 0.001 to 100 times {self.mean}. Change one of them.")
        return values[self.mean] / shape, shape

    def moment_ratio(self, values: Values, n: int) -> Number:
        return values[self.mean] + n * values[self.sd] ** 2 / values[self.mean]

    def starts(self, values: Values, mean_volume: float) -> dict[str, float]:
        return {self.mean: mean_volume / 1.48, self.sd: 0.4 * mean_volume / 1.48}

    def log_density(self, values: Values, diameter: Array) -> Array:
        scale, shape = self.arguments(values)
        return (shape - 1) * np.log(diameter) - diameter / scale


DISTRIBUTIONS: dict[str, type[Lognormal | Gamma]] = {"lognormal": Lognormal, "gamma": Gamma}


class Size(Effect):
    """A(L) = [T₃ − 1.5·L·T₂ + 0.5·L³·T₀]/T₃(0), with Tₙ(L) = ∫_L^∞ Dⁿ f(D) dD; L and D in nm."""

    def __init__(self, section: Section, crystal: Crystal) -> None:
        self.name = section.name
        self.distribution = DISTRIBUTIONS[section.choice("distribution", DISTRIBUTIONS, "lognormal")](section)

    def arguments(self, values: Values, geometry: Geometry, prepared: Any) -> Sequence[Number]:
        return self.distribution.arguments(values)

    def coefficients(self, arguments: Array, lengths: Array) -> Array:
        return self.distribution.kernel(arguments[0, 0], arguments[1, 0], SPHERE, lengths)

    def starts(self, values: Values, measured: Breadth) -> dict[str, float]:
        return self.distribution.starts(values, 4 / 3 / measured.breadth)

    def derived(self, values: Values) -> Derived:
        mean, second, by_area, by_volume = (self.distribution.moment_ratio(values, n) for n in range(4))
        sizes = {
            "mean": mean,
            "sd": np.sqrt(mean * (second - mean)),
            "mean_area": by_area,
            "mean_volume": by_volume,
            "column_area": 2 / 3 * by_area,
            "column_volume": 3 / 4 * by_volume,
        }
        return {f"{self.name}.{key}": (size, "nm") for key, size in sizes.items()}

    def draw(self, axes: "Axes", values: Values) -> None:
        by_volume, next_ratio = (self.distribution.moment_ratio(values, n) for n in (3, 4))
        largest = by_volume + min(4 * math.sqrt(by_volume * (next_ratio - by_volume)), 2 * by_volume)
        diameter = np.linspace(0, 1.1 * largest, 601)[1:]
        log_density = self.distribution.log_density(values, diameter)
        for power, weighting in ((0, "by number"), (3, "by volume")):
            curve = log_density + power * np.log(diameter)
            axes.plot(diameter, np.exp(curve - curve.max()), label=weighting)
        axes.set(xlabel="Diameter (nm)", ylabel="Relative frequency", xlim=(0, None), ylim=(0, None))
        axes.set_title(self.name)
        axes.legend(frameon=False)
