"""One pattern's entry in an archive, in the form that the journal and the HDF5 file share."""

import importlib.metadata
import json
import math
import platform
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import chain, compress, count, repeat
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wppm.archive.rows.presence import frame_values
from wppm.core.arrays import Array
from wppm.core.metadata import GROUPING, Measure
from wppm.core.names import named
from wppm.core.pattern import Pattern
from wppm.core.result import BUDGET_PARTS, Curves, Result, density_limit, described, known
from wppm.core.version import __version__

# What every row states, with the value for "none". Its type is the type of the column.
FACTS: dict[str, Any] = {
    "source": "",
    "path": "",
    "scan": 1,
    "checksum": "",
    "status": "failed",
    "error": "",
    "date": "",
    "software": "",
    "points": 0,
    "free": 0,
    "iterations": 0,
    "evaluations": 0,
    "seconds": np.nan,
    "statistic": "",
    "chi2": np.nan,
    "gof": np.nan,
    "rwp": np.nan,
    "range_low": np.nan,
    "range_high": np.nan,
    "warnings": "[]",
    "extras": "{}",
    "options": "",
    "config": "",
}
SCORES = (
    "status",
    "points",
    "free",
    "iterations",
    "evaluations",
    "seconds",
    "statistic",
    "chi2",
    "gof",
    "rwp",
)
READ = ("x", "intensity", "sigma", "per_count")  # The last two may be absent.
LINES = ("observed", "sigma", "calculated", "background")
CURVES = ("two_theta", *LINES)
# Beyond so many refined values, those of single reflections keep only their variances.
_FULL_COVARIANCE = 300

LIMITS = ("lower_limit", "upper_limit")
# The columns of `Row.numbers`, and the bits that say what a name is in one row.
FIELDS: tuple[str, ...] = ("value", "esd", "low", "high", "start", "uncertainty", *BUDGET_PARTS, *LIMITS)
FIELDS += ("systematic", "shared")
PARAMETER, DERIVED, REFINED, HELD, INTERVAL, BUDGET, OF_FRAME = 1, 2, 4, 8, 16, 32, 64
# What else an estimate has, such as a bootstrap's spread, goes into the fact "extras".
_IN_COLUMNS = frozenset(
    ("value", "esd", "unit", "held", "interval", "uncertainty", "budget", "limit", "systematic")
)

Layout = tuple[tuple[str, str, int], ...]


class Key(NamedTuple):
    """What a row is the fit of."""

    path: str
    scan: int


KeyRun = tuple[str, int, int]
"""The keys of consecutive frames: their path, the first scan, and how many."""


def key_runs(keys: Iterable[Key]) -> list[KeyRun]:
    runs: list[KeyRun] = []
    for path, scan in keys:
        if runs and (last := runs[-1])[0] == path and last[1] + last[2] == scan:
            runs[-1] = path, last[1], last[2] + 1
        else:
            runs.append((path, scan, 1))
    return runs


@dataclass
class Part:
    """One pattern of a fit: as it was `READ`, its `CURVES` and each phase's ticks."""

    name: str = ""
    axis: str = ""
    wavelength: float = np.nan
    pattern: dict[str, Array] = field(default_factory=dict)
    curves: dict[str, Array] = field(default_factory=dict)
    ticks: dict[str, Array] = field(default_factory=dict)
    hkl: dict[str, Array] = field(default_factory=dict)
    fitted_axis: str = "two_theta"


@dataclass(frozen=True)
class Origin:
    """What all rows of an archive share. `identifier` ties a journal to its archive."""

    identifier: str
    started: str
    config_path: str
    config_text: str
    files: dict[str, str]


@dataclass
class Row:
    """`layout` has the name, unit and role of each line of `numbers`; `covariance` follows its order."""

    facts: dict[str, Any]
    metadata: dict[str, float | str] = field(default_factory=dict)
    layout: Layout = ()
    numbers: Array = field(default_factory=lambda: np.empty((0, len(FIELDS))))
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    parts: list[Part] = field(default_factory=list)

    @property
    def key(self) -> Key:
        return Key(self.facts["path"], self.facts["scan"])

    @property
    def refined(self) -> list[str]:
        return [name for name, _, role in self.layout if role & REFINED]

    @property
    def warnings(self) -> list[dict[str, Any]]:
        return json.loads(self.facts["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `Result.to_dict` gave."""
        summary = {name: self.facts[name] for name in SCORES}
        summary |= {name: known(value) for name, value in summary.items() if isinstance(value, float)}
        summary |= {"parameters": {}, "derived": {}, "warnings": self.warnings}
        for (name, unit, role), numbers in zip(self.layout, self.numbers.tolist(), strict=True):
            value, esd, low, high, _, uncertainty, *parts, least, most, systematic, shared = numbers
            entry: dict[str, Any] = {"value": known(value), "esd": known(esd), "unit": unit}
            if role & BUDGET:
                sizes = zip(BUDGET_PARTS, parts, strict=True)
                entry["uncertainty"] = known(uncertainty)
                entry["budget"] = {part: known(size) for part, size in sizes if not math.isnan(size)}
            if not math.isnan(systematic):
                entry["systematic"] = systematic
            if not math.isnan(shared):
                entry["shared"] = shared
            if is_a_density(name):
                most = upper_limit(name, role, numbers, self.facts["warnings"])
            for side, limit in (("lower", least), ("upper", most)):
                if not math.isnan(limit):
                    entry["limit"] = {"side": side, "value": limit}
            if role & HELD:
                entry["held"] = True
            if role & INTERVAL:
                entry["interval"] = [known(low), known(high)]
            for group, bit in (("parameters", PARAMETER), ("derived", DERIVED)):
                if role & bit:
                    summary[group][name] = entry
        extras = json.loads(self.facts["extras"])
        for group in ("parameters", "derived"):
            for name, more in extras.pop(group, {}).items():
                summary[group][name] |= more
        return described(summary | extras)


def is_a_density(name: str) -> bool:
    return named(name).path == ("dislocations", "rho")


def upper_limit(name: str, role: int, numbers: Sequence[float], warnings: str | bytes) -> float:
    """Of a density, or NaN. Formats 1 and 2 store no limits, but all that this one follows from."""
    value, esd, low, high, _, uncertainty, *_, stored, _, _ = numbers
    if not math.isnan(stored) or role & HELD:
        return stored

    def subjects() -> Iterator[tuple[str, str | None]]:
        yield from ((one["code"], one["parameter"]) for one in json.loads(warnings))

    interval = (known(low), known(high)) if role & INTERVAL else None
    return density_limit(name, value, uncertainty if role & BUDGET else esd, interval, subjects()) or stored


def storable(text: str) -> str:
    """HDF5 holds neither NUL nor the stand-ins for bytes of a file name that are not UTF-8."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime())


@cache
def software() -> str:
    """The versions in the process that fits, which on a cluster need not be those of the writer."""
    versions = [f"wppm {__version__}", f"python {platform.python_version()}"]
    for library in ("numpy", "scipy", "numba", "pyfftw", "gemmi"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{library} {importlib.metadata.version(library)}")
    return ", ".join(versions)


def _plain(value: Any) -> float | str:
    if isinstance(value, Measure):
        return value
    return float(value) if isinstance(value, Real) else storable(str(value))


def plain_metadata(metadata: Mapping[str, Any]) -> dict[str, float | str]:
    return {storable(str(name)): _plain(value) for name, value in metadata.items() if value is not None}


def fit_options(words: str) -> dict[str, Any]:
    """The arguments of `fit` for the fact "options"."""
    return {name: True for name in ("budget", "intervals") if name in words.split()}


def is_of_a_reflection(name: str) -> bool:
    return named(name).role == "reflections"


def new_row(source: str, key: Key, checksum: str, patterns: Sequence[Pattern] = (), error: str = "") -> Row:
    """A failed row, until `add_result` is called."""
    row = Row(FACTS | {"source": storable(source), "path": key.path, "scan": key.scan, "checksum": checksum})
    row.facts |= {"error": storable(error), "date": now()}
    for pattern in patterns:
        read = {name: array for name in READ if (array := getattr(pattern, name)) is not None}
        row.parts.append(Part("", pattern.axis or "", pattern.wavelength or np.nan, read))
        for name, value in plain_metadata(pattern.metadata).items():
            row.metadata.setdefault(name, value)
    for name in GROUPING if len(patterns) > 1 else ():
        if len({str(pattern.metadata.get(name)) for pattern in patterns}) > 1:
            del row.metadata[name]
    return row


def fitted_range(grids: Sequence[Array]) -> dict[str, float]:
    """The facts that give the ends of the fitted points, of all patterns together."""
    grids = [grid for grid in grids if len(grid)]
    return {
        "range_low": min((float(np.fmin.reduce(grid)) for grid in grids), default=np.nan),
        "range_high": max((float(np.fmax.reduce(grid)) for grid in grids), default=np.nan),
    }


class _Form(NamedTuple):
    """What the frames of a series mostly share."""

    layout: Layout
    order: Array
    """Of the covariance."""
    budgeted: list[int]
    parts: Array
    """The flat places in `Row.numbers` of the parts of one budget after another."""


@lru_cache(maxsize=16)
def _form(
    groups: tuple[tuple[str, ...], ...],
    units: tuple[str, ...],
    held: tuple[bool, ...],
    intervals: tuple[bool, ...],
    budgets: tuple[tuple[str, ...] | None, ...],
) -> _Form:
    names, parameters, derived, refined = ({name: at for at, name in enumerate(one)} for one in groups)
    layout = []
    for name, at in names.items():
        role = (PARAMETER * (name in parameters) + DERIVED * (name in derived)) or OF_FRAME
        role += REFINED * (name in refined) + HELD * held[at] + INTERVAL * intervals[at]
        layout.append((name, units[at], int(role + BUDGET * (budgets[at] is not None))))
    parts = [at * len(FIELDS) + FIELDS.index(part) for at, own in enumerate(budgets) for part in own or ()]
    return _Form(
        tuple(layout),
        np.array([refined[name] for name in names if name in refined], int),
        [at for at, own in enumerate(budgets) if own is not None],
        np.array(parts, int),
    )


def _tabulated(result: Result, start: Mapping[str, float] | None) -> tuple[_Form, Array]:
    """Field by field, for a loop over the values would take as long as a third of a fit."""
    parameters, derived = result.parameters, result.derived
    of_frame = {name: value for name, value in frame_values(result).items() if name not in result}
    by_name = {**parameters, **derived, **parameters, **of_frame}
    estimates = list(by_name.values())
    values, esds, units, held, intervals = zip(*estimates, strict=True) if estimates else [()] * 5
    budgets = [one.budget for one in estimates]
    form = _form(
        (tuple(by_name), tuple(parameters), tuple(derived), tuple(result.refined)),
        units,
        held,
        tuple(map(bool, intervals)),
        tuple([None if own is None else tuple(own) for own in budgets]),
    )
    numbers = np.full((len(estimates), len(FIELDS)), np.nan)
    numbers[:, 0], numbers[:, 1] = values, esds
    if start:
        numbers[:, FIELDS.index("start")] = list(map(start.get, by_name, repeat(math.nan)))
    numbers[form.budgeted, FIELDS.index("uncertainty")] = [estimates[at].uncertainty for at in form.budgeted]
    for at in compress(count(), intervals):
        numbers[at, 2:4] = intervals[at]
    for at, one in [(at, one) for at, one in enumerate(estimates) if one.limit or one.systematic is not None]:
        numbers[at, FIELDS.index("systematic")] = one.systematic
        if one.limit:
            numbers[at, FIELDS.index(f"{one.limit.side}_limit")] = one.limit.value
    numbers[np.isinf(numbers)] = np.nan
    # NaN is a part that was not evaluated, and infinity one that has no bound.
    sizes = np.array([size for own in budgets if own for size in own.values()], float)
    numbers.put(form.parts, np.where(sizes == sizes, sizes, np.inf))
    return form, numbers


def _extras(result: Result) -> dict[str, Any]:
    """What the result has besides the columns, such as its models, or more about a value."""
    bare = copy(result)
    bare.parameters = bare.derived = {}
    extras = bare.to_dict()
    for group, estimates in (("parameters", result.parameters), ("derived", result.derived)):
        del extras[group]
        is_plain = _IN_COLUMNS.issuperset(chain.from_iterable(map(vars, estimates.values())))
        for name in () if is_plain else estimates:
            if more := {k: v for k, v in estimates[name].to_dict().items() if k not in _IN_COLUMNS}:
                extras.setdefault(group, {})[name] = more
    return extras


def add_result(row: Row, result: Result, start: Mapping[str, float] | None = None) -> None:
    result.judge()
    extras = _extras(result)
    warnings = extras.pop("warnings")
    for name in SCORES:
        score = extras.pop(name)
        row.facts[name] = FACTS[name] if score is None else score
    row.facts["warnings"] = json.dumps(warnings) if warnings else "[]"
    row.facts |= {"extras": json.dumps(extras) if extras else "{}", "software": software()}
    if result.status == "failed":
        row.facts["error"] = storable(" ".join(entry["message"] for entry in warnings)) or "The fit failed."

    form, row.numbers = _tabulated(result, start)
    row.layout, order = form.layout, form.order
    row.covariance = np.asarray(result.covariance, dtype=float).take(order, 0).take(order, 1)
    if len(order) > _FULL_COVARIANCE:
        alone, variances = (
            [is_of_a_reflection(name) for name in row.refined],
            row.covariance.diagonal().copy(),
        )
        row.covariance[alone] = row.covariance[:, alone] = np.nan
        np.fill_diagonal(row.covariance, variances)

    row.facts |= fitted_range([curves.x for curves in result.curves])
    add_curves(row.parts, result.curves)


def add_curves(parts: Sequence[Part], fitted: Sequence[Curves]) -> None:
    for part, curves in zip(parts, fitted, strict=False):
        part.name = storable(curves.name)
        part.curves = {name: getattr(curves, name) for name in CURVES}
        part.ticks, part.hkl, part.fitted_axis = dict(curves.ticks), dict(curves.hkl), curves.axis
