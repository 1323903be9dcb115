"""What a fit returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wppm.arrays import Array
from wppm.findings import Finding


def known(number: float | None) -> float | None:
    """A finite float, or None: JSON has no NaN."""
    return float(number) if number is not None and math.isfinite(number) else None


class Estimate(NamedTuple):
    """A value and its esd. The esd is None for a held value and for one the data do not determine."""

    value: float | None
    esd: float | None
    unit: str
    held: bool = False

    def to_dict(self) -> dict[str, Any]:
        entry = {"value": known(self.value), "esd": known(self.esd), "unit": self.unit}
        return entry | {"held": True} if self.held else entry


@dataclass(frozen=True)
class Curves:
    """One pattern at its fitted points. `ticks` has the 2θ of each phase's reflections."""

    name: str
    two_theta: Array
    observed: Array
    sigma: Array
    calculated: Array
    background: Array
    ticks: dict[str, Array]


@dataclass
class Result:
    """A refinement. `covariance` is scaled by GoF², and its rows are the parameters in `refined`."""

    status: str
    points: int
    free: int
    iterations: int
    seconds: float
    statistic: str
    chi2: float
    gof: float
    rwp: float
    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    warnings: list[Finding]
    refined: list[str] = field(repr=False)
    covariance: Array = field(repr=False)
    curves: list[Curves] = field(repr=False)

    @property
    def calculated(self) -> Array:
        """The model at the fitted points; of several patterns, one after the other."""
        return np.concatenate([curves.calculated for curves in self.curves])

    @property
    def two_theta(self) -> Array:
        """The fitted points, in degrees."""
        return np.concatenate([curves.two_theta for curves in self.curves])

    def __getitem__(self, name: str) -> Estimate:
        """A parameter or a derived value."""
        return self.parameters[name] if name in self.parameters else self.derived[name]

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "points": self.points,
            "free": self.free,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "statistic": self.statistic,
            "chi2": known(self.chi2),
            "gof": known(self.gof),
            "rwp": known(self.rwp),
            "parameters": {name: entry.to_dict() for name, entry in self.parameters.items()},
            "derived": {name: entry.to_dict() for name, entry in self.derived.items()},
            "warnings": [finding.to_dict() for finding in self.warnings],
        }
