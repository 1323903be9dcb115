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


Interval = tuple[float | None, float | None]
"""The low and the high end, at 95 %. None is a side on which the data set no limit."""


class Spread(NamedTuple):
    """A value's standard deviation over the bootstrap's refits, and the range of the middle 95 %."""

    sd: float
    low: float
    high: float

    def to_dict(self) -> dict[str, Any]:
        return {key: known(number) for key, number in self._asdict().items()}


class Estimate(NamedTuple):
    """A value and its esd. The esd is None for a held value and for one the data do not determine."""

    value: float | None
    esd: float | None
    unit: str
    held: bool = False
    interval: Interval | None = None

    def rescaled(self, factor: float, unit: str) -> "Estimate":
        """The same estimate in another unit; `factor` is positive."""
        numbers = (self.value, self.esd, *(self.interval or (None, None)))
        value, esd, low, high = (None if number is None else number * factor for number in numbers)
        return Estimate(value, esd, unit, self.held, self.interval and (low, high))

    def to_dict(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"value": known(self.value), "esd": known(self.esd), "unit": self.unit}
        if self.interval is not None:
            entry["interval"] = [known(end) for end in self.interval]
        return entry | {"held": True} if self.held else entry


@dataclass(frozen=True)
class LocalMinimum:
    """`delta` is its χ² above the best one's, over GoF². `hits` counts the descents that ended in it."""

    chi2: float
    delta: float
    hits: int
    values: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        values = {name: known(value) for name, value in self.values.items()}
        return {"chi2": known(self.chi2), "delta": known(self.delta), "hits": self.hits, "values": values}


@dataclass(frozen=True)
class RhoReMap:
    """Δχ²/GoF² with all else refined. Row n has the one `re[n]` and its own ρ, which follow the valley."""

    re: Array
    rho: Array
    delta: Array

    def to_dict(self) -> dict[str, Any]:
        delta = [[known(number) for number in row] for row in self.delta.tolist()]
        return {"re": self.re.tolist(), "rho": self.rho.tolist(), "delta": delta}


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
    minima: list[LocalMinimum] | None = field(default=None, repr=False)
    """From a search, the best first."""
    bootstrap: dict[str, Spread] | None = field(default=None, repr=False)
    rho_re_maps: dict[str, RhoReMap] | None = field(default=None, repr=False)
    """By phase."""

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
        entries: dict[str, Any] = {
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
        if self.minima is not None:
            entries["minima"] = [minimum.to_dict() for minimum in self.minima]
        if self.bootstrap is not None:
            entries["bootstrap"] = {name: spread.to_dict() for name, spread in self.bootstrap.items()}
        if self.rho_re_maps is not None:
            entries["rho_re_maps"] = {name: one.to_dict() for name, one in self.rho_re_maps.items()}
        return entries
