"""What a fit returns."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of
from wppm.core.errors import suggest
from wppm.core.findings import Finding, ordered, voids
from wppm.core.names import named
from wppm.core.output import import_pandas, write_columns, write_text
from wppm.core.scales import Scale, scale_of
from wppm.core.views import view

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def known(number: float | None) -> float | None:
    """A finite float, or None: JSON has no NaN."""
    return float(number) if number is not None and math.isfinite(number) else None


Interval = tuple[float | None, float | None]
"""The low and the high end, at 95 %. None is a side on which the data set no limit."""


BUDGET_PARTS = ("noise", "misfit", "instrument", "model")
_WITHOUT_INSTRUMENT = {
    ("size", "column_volume"): "lower",
    ("size", "column_area"): "lower",
    ("dislocations", "rho"): "upper",
    ("microstrain", "rms_h00"): "upper",
}


class Spread(NamedTuple):
    """A value's standard deviation over the bootstrap's refits, and the range of the middle 95 %."""

    sd: float
    low: float
    high: float

    def to_dict(self) -> dict[str, Any]:
        return {key: known(number) for key, number in self._asdict().items()}


class Limit(NamedTuple):
    """All that can be quoted of a value. `side` is "lower" for the least that it can be, or "upper"."""

    side: str
    value: float


class _Fields(NamedTuple):
    value: float | None
    esd: float | None
    unit: str
    held: bool = False
    interval: Interval | None = None


class Estimate(_Fields):
    """A value with its uncertainty. It unpacks as `value`, `esd`, `unit`, `held` and `interval`.

    `esd` is the noise, given the model. It is None for a held value and for one that the data do not
    determine. `uncertainty` is the total, and `budget` has the parts of it that were evaluated.
    Where only a limit can be quoted, `limit` has its `side`, "lower" or "upper", and its `value`.
    `systematic` is the error that the theory itself leaves, and that like specimens share: compare them by
    `uncertainty` alone, and add the two in quadrature for an absolute value.

    Example:
        >>> rho = result["Ni.dislocations.rho"]
        >>> rho.value, rho.uncertainty, rho.budget["instrument"]
    """

    # Not fields: programs unpack five.
    budget: Mapping[str, float] | None = None
    limit: Limit | None = None
    systematic: float | None = None

    @property
    def uncertainty(self) -> float | None:
        """The total standard uncertainty."""
        return math.hypot(*self.budget.values()) if self.budget else self.esd

    def __repr__(self) -> str:
        # A notebook must not show the esd as the only error bar.
        rest = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._fields[1:])
        limit = f"limit={self.limit!r}, " if self.limit else ""
        return f"Estimate({limit}value={self.value!r}, uncertainty={self.uncertainty!r}, {rest})"

    def with_budget(self, budget: Mapping[str, float] | None) -> "Estimate":
        other = Estimate(*self)
        other.budget = budget
        return other

    def with_interval(self, interval: Interval) -> "Estimate":
        return self._replace(interval=interval).with_budget(self.budget)

    def rescaled(self, factor: float, unit: str) -> "Estimate":
        """The same estimate in another unit; `factor` is positive."""
        numbers = (self.value, self.esd, *(self.interval or (None, None)))
        value, esd, low, high = (None if number is None else number * factor for number in numbers)
        budget = self.budget and {part: size * factor for part, size in self.budget.items()}
        other = Estimate(value, esd, unit, self.held, self.interval and (low, high)).with_budget(budget)
        other.limit = self.limit and Limit(self.limit.side, self.limit.value * factor)
        other.systematic = self.systematic and self.systematic * factor
        return other

    def to_dict(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"value": known(self.value), "esd": known(self.esd), "unit": self.unit}
        if self.budget is not None:
            entry["uncertainty"] = known(self.uncertainty)
            entry["budget"] = {part: known(size) for part, size in self.budget.items()}
        if self.systematic is not None:
            entry["systematic"] = known(self.systematic)
        if self.interval is not None:
            entry["interval"] = [known(end) for end in self.interval]
        if self.limit is not None:
            entry["limit"] = self.limit._asdict()
        return entry | {"held": True} if self.held else entry


@dataclass(frozen=True)
class Candidate:
    """A model that was tried. `changed` says how it differs from the best one, whose `score` is 0.

    The score is χ² over the misfit's scale, plus a price for each parameter.
    """

    changed: str
    chi2: float
    score: float
    values: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        values = {name: known(value) for name, value in self.values.items()}
        return {
            "changed": self.changed,
            "chi2": known(self.chi2),
            "score": known(self.score),
            "values": values,
        }


@dataclass(frozen=True)
class PhaseFound:
    """A phase that was named or found. `source` is of its structure, and `rivals` would fit as well."""

    name: str
    formula: str
    source: str
    present: bool
    rivals: tuple["PhaseFound", ...] = ()

    def to_dict(self) -> dict[str, Any]:
        rivals = [{"name": one.name, "formula": one.formula, "source": one.source} for one in self.rivals]
        return vars(self) | {"rivals": rivals}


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
    hkl: dict[str, Array] = field(default_factory=dict)
    """The indices of each tick, by phase."""
    phases: dict[str, Array] = field(default_factory=dict)
    """Each phase's own lines, without the background."""
    axis: str = "two_theta"
    """What `two_theta` and `ticks` hold. For "tof" it is the time of flight in µs."""

    @property
    def x(self) -> Array:
        return self.two_theta

    @property
    def scale(self) -> Scale:
        return scale_of(self.axis)


@dataclass(repr=False)
class Result:
    """A refinement. `covariance` is scaled by GoF², and its rows are the parameters in `refined`.

    Example:
        >>> result = wppm.fit(config, pattern)
        >>> result["Ni.size.column_volume"].value
        >>> result.plot("fit.png")
    """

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
    models: list[Candidate] | None = field(default=None, repr=False)
    """From `auto` or a budget, the best first."""
    summary: list[str] = field(default_factory=list, repr=False)
    """From `auto`: what was needed, what was ruled out, and what the data cannot tell."""
    title: str = "fit"
    """The name of the pattern's file, or of the config of several."""
    config: Any = field(default=None, compare=False)
    """The `Config` that was refined."""
    evaluations: int = 0
    """How often the pattern was calculated. Like `iterations`, it counts restarts and studies."""
    phases: list[PhaseFound] = field(default_factory=list, repr=False)
    """From `auto`."""

    @property
    def calculated(self) -> Array:
        """The model at the fitted points; of several patterns, one after the other."""
        return np.concatenate([curves.calculated for curves in self.curves])

    @property
    def two_theta(self) -> Array:
        """The fitted points, in degrees."""
        return np.concatenate([curves.two_theta for curves in self.curves])

    def judge(self) -> None:
        """Put the worst warning first, and give the values their `systematic` errors and their `limit`s."""
        self.warnings = ordered(self.warnings)
        for name, share in _systematic_shares(self):
            for entry in (self.parameters.get(name), self.derived.get(name)):
                if entry and entry.value and not entry.held:
                    entry.systematic = share * abs(entry.value)
        for name, limit in _limits(self):
            for estimates in (self.parameters, self.derived):
                if name in estimates and not estimates[name].held:
                    estimates[name].limit = limit

    def __getitem__(self, name: str) -> Estimate:
        """A parameter or a derived value."""
        if name in self.parameters or name in self.derived:
            return self.parameters[name] if name in self.parameters else self.derived[name]
        raise KeyError(f"{name}. {suggest(str(name), self.parameters | self.derived)}")

    def __contains__(self, name: object) -> bool:
        return name in self.parameters or name in self.derived

    def __repr__(self) -> str:
        return view("fit_text")(self)

    def _repr_html_(self) -> str:
        return view("fit_html")(self)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The data, the model and their difference, with a panel for each effect.

        Args:
            path: Also save it here, as PNG, PDF or SVG.
        """
        return view("fit_figure")(self, None if path is None else Path(path))

    def write_report(self, path: str | Path) -> None:
        """Write one self-contained page: the plots, the budget, the models tried, and the methods."""
        write_text(Path(path), view("fit_page")(self))

    def write_curves(self, path: str | Path) -> None:
        """Write the fitted points as columns: position, observed, sigma, calculated, background, difference.

        Args:
            path: A name that ends in .csv gets commas, any other spaces. Of several patterns, a last column
                has the number of each, from 1.
        """
        names = ["two_theta", "observed", "sigma", "calculated", "background"]
        columns = {name: np.concatenate([getattr(one, name) for one in self.curves]) for name in names}
        columns["difference"] = columns["observed"] - columns["calculated"]
        if len(self.curves) > 1:
            lengths = [len(one.observed) for one in self.curves]
            columns["pattern"] = np.repeat(np.arange(len(lengths)) + 1, lengths)
        write_columns(Path(path), columns)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each parameter and derived value, by name. It needs pandas."""
        self.judge()
        rows = {
            name: {
                "value": e.value,
                "uncertainty": e.uncertainty,
                "esd": e.esd,
                "unit": e.unit,
                "held": e.held,
            }
            | ({"systematic": e.systematic} if e.systematic else {})
            | ({f"{e.limit.side}_limit": e.limit.value} if e.limit else {})
            | dict(e.budget or {})
            | dict(zip(("low", "high"), e.interval or (), strict=False))
            for name, e in (self.derived | self.parameters).items()
        }
        order = list(dict.fromkeys([*self.parameters, *self.derived]))
        frame = import_pandas().DataFrame([rows[name] for name in order], index=order)
        return frame.astype({"value": float, "uncertainty": float, "esd": float}).rename_axis("name")

    def to_dict(self) -> dict[str, Any]:
        self.judge()
        entries: dict[str, Any] = {
            "status": self.status,
            "points": self.points,
            "free": self.free,
            "iterations": self.iterations,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "statistic": self.statistic,
            "chi2": known(self.chi2),
            "gof": known(self.gof),
            "rwp": known(self.rwp),
            "parameters": {name: entry.to_dict() for name, entry in self.parameters.items()},
            "derived": {name: entry.to_dict() for name, entry in self.derived.items()},
            "warnings": [finding.to_dict() for finding in self.warnings],
        }
        if self.models is not None:
            entries["models"] = [candidate.to_dict() for candidate in self.models]
        if self.phases:
            entries["phases"] = [phase.to_dict() for phase in self.phases]
        if self.summary:
            entries["summary"] = self.summary
        if self.minima is not None:
            entries["minima"] = [minimum.to_dict() for minimum in self.minima]
        if self.bootstrap is not None:
            entries["bootstrap"] = {name: spread.to_dict() for name, spread in self.bootstrap.items()}
        if self.rho_re_maps is not None:
            entries["rho_re_maps"] = {name: one.to_dict() for name, one in self.rho_re_maps.items()}
        return described(entries)


def _systematic_shares(result: Result) -> Iterator[tuple[str, float]]:
    def value_of(name: str) -> float | None:
        return result[name].value if name in result else None

    for phase in getattr(result.config, "phases", ()):
        for effect in phase.effects:
            yield from effect.systematic(value_of).items()


def _limits(result: Result) -> Iterator[tuple[str, Limit]]:
    """Where two apply to one value, the later counts."""
    codes = {warning.code for warning in result.warnings}
    if "no-instrument" in codes:
        # The instrument's broadening has been put down to the specimen.
        for name, entry in (result.derived | result.parameters).items():
            side = _WITHOUT_INSTRUMENT.get((named(name).role, named(name).key))
            if side and entry.value and (spread := entry.uncertainty) is not None:
                # It is the breadth, 1/size, whose error is symmetric.
                factor = 1 + 2 * spread / entry.value
                yield name, Limit(side, entry.value / factor if side == "lower" else entry.value * factor)
    for phase in {phase for curves in result.curves for phase in curves.ticks}:
        if (name := f"{phase}.dislocations.rho") in result:
            rho, warnings = result[name], ((w.code, w.parameter) for w in result.warnings)
            if high := density_limit(name, rho.value, rho.uncertainty, rho.interval, warnings):
                yield name, Limit("upper", high)
    yield from ((w.parameter, Limit(w.side, w.limit)) for w in result.warnings if w.parameter and w.limit)


def density_limit(
    name: str,
    value: float | None,
    uncertainty: float | None,
    interval: Interval | None,
    warnings: Iterable[tuple[str, str | None]],
) -> float | None:
    """The upper limit of a ρ that cannot be told from none, unless that is only for want of its Re."""
    if not (value and uncertainty and uncertainty > value / 2) or ("rho-re-runaway", name) in warnings:
        return None
    return interval[1] if interval else value + 2 * uncertainty


def described(summary: dict[str, Any]) -> dict[str, Any]:
    """Give each value in a result's JSON its `label`, and as `void` a warning by which it means nothing."""
    for name, entry in (*summary["parameters"].items(), *summary["derived"].items()):
        entry["label"] = quantity_of(name).label
        for warning in () if entry.get("held") else summary["warnings"]:
            if voids(warning["code"], warning["parameter"], name):
                entry.setdefault("void", warning["code"])
    return summary
