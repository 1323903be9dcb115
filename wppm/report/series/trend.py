"""An archive's values as a reader meets them: which come first, against what, and what each row can claim."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.table.account import varied_conditions
from wppm.archive.table.choosing import Rows, value_of_column
from wppm.archive.table.series import grouping_of, groups_of
from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of, warning_kind
from wppm.core.errors import InputError, closest
from wppm.core.findings import voids
from wppm.core.metadata import EPOCH
from wppm.core.names import named
from wppm.report.numbers import shown_unit
from wppm.report.shown import is_a_fraction

INDEX, FRACTIONS, WATERFALL = "index", "fractions", "waterfall"
# What a reader looks for first, and then next.
_LEADING = (
    r"\.weight_fraction$",
    r"\.stress\.(biaxial|difference)$",
    r"\.dislocations\.rho$",
    r"\.size\.column_volume$",
    r"^[^.]+\.[abc]$",
    r"\.microstrain\.rms_h00$",
    r"\.faults\.twin$",
    r"\.faults\.deformation$",
)
_SCORES = {"gof": "GoF", "rwp": "Rwp", "chi2": "χ²", "source": "File"}
_NOTE = 90  # A warning's rank.


class Trend(NamedTuple):
    """One column over the chosen rows. Where a row can claim no value, `value` is NaN."""

    name: str
    owner: str
    """Its phase, with the pattern or the reflection. What tells it from others of the same `label`."""
    label: str
    unit: str
    value: Array
    uncertainty: Array
    shared: Array
    """The part of the uncertainty that all rows share, and that leaves a trend as it is."""
    lower: Array
    upper: Array
    """Limits, where only those can be quoted. For the fraction of an absent phase, that of detection."""
    absent: Array
    doubtful: Array
    is_fitted: bool

    def scaled(self, factor: float, unit: str) -> "Trend":
        fields = {
            name: getattr(self, name) * factor
            for name in ("value", "uncertainty", "shared", "lower", "upper")
        }
        return self._replace(unit=unit, **fields)

    @property
    def shares_much(self) -> bool:
        """Whether the uncertainty would be visibly less without its shared part."""
        return bool((self.shared > 0.4 * self.uncertainty)[np.isfinite(self.value)].any())

    @property
    def known(self) -> Array:
        """Its values and limits."""
        numbers = np.concatenate([self.value, self.lower, self.upper])
        return numbers[np.isfinite(numbers)]


class Abscissa(NamedTuple):
    name: str
    label: str
    x: Array
    texts: Sequence[str] = ()
    """Where it is text: what stands at 0, 1, …"""


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def rows_of(archive: Archive, rows: Rows = ()) -> Array:
    is_all = isinstance(rows, Sequence) and not len(rows)
    return np.arange(len(archive)) if is_all else np.array(archive.select(rows), int)


def label_of_column(archive: Archive, name: str) -> str:
    if name == INDEX:
        return "Row" if len(groups_of(archive._columns)) > 1 else "Frame"
    if name in archive._columns.metadata or name not in archive._columns.units:
        is_plain = (
            name not in _SCORES and name.isascii() and name.isalpha() and len(name) > 3 and name.islower()
        )
        return name.capitalize() if is_plain else _SCORES.get(name, name)
    # A paper must say which size it is.
    quantity = quantity_of(name)
    return quantity.label if named(name).role == "size" else quantity.headline or quantity.label


def owner_of(archive: Archive, name: str) -> str:
    if name in archive._columns.metadata or name not in archive._columns.units:
        return ""
    place = named(name)
    owner = "" if place.owner == "series" and not place.phase else place.owner
    return f"{owner}, {place.pattern}" if place.pattern else owner


def doubts_in(warnings: str) -> list[str]:
    """Of a row's warnings, each CODE or CODE:NAME, those that are more than a note."""
    codes = ((word, word.partition(":")[0]) for word in warnings.split())
    return [word for word, code in codes if warning_kind(code).rank < _NOTE and code != "phase-absent"]


def trend_of(archive: Archive, name: str, rows: Array) -> Trend:
    """Fractions come in per cent."""
    columns, place = archive._columns, named(name)

    def column(other: str) -> Array:
        return archive[other][rows].astype(float) if other in archive else np.full(len(rows), np.nan)

    def is_voided(warnings: str) -> bool:
        return any(voids(*word.partition(":")[::2], name) for word in doubts_in(warnings))

    value, uncertainty, lower, upper = (
        column(name + end) for end in ("", ".uncertainty", ".lower_limit", ".upper_limit")
    )
    shared = archive.shared(name)[rows] if f"{name}.uncertainty" in archive else uncertainty
    is_fitted = name in columns.units and name not in columns.metadata
    absent, doubtful = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    if is_fitted:
        status, warnings = archive["status"][rows], archive["warnings"][rows].tolist()
        if place.key not in ("present", "detection_limit"):
            absent = column(f"{place.owner}.present") == 0
        lower[absent] = upper[absent] = np.nan
        if place.key == "weight_fraction":
            upper[absent] = column(place.beside("detection_limit"))[absent]
            upper[absent & ~(upper > 0)] = np.nan
        value[absent | np.isfinite(lower) | np.isfinite(upper) | (status == "failed")] = np.nan
        uncertainty[np.isnan(value)] = np.nan
        voided = {text: is_voided(text) for text in set(warnings)}
        doubtful = np.array([voided[text] for text in warnings], bool) | (archive["breaks"][rows] != "")
        doubtful |= status != "converged"
        doubtful |= np.isin(rows, [one["row"] for one in (archive.account or {}).get("doubtful", ())])
        if name not in columns.held and f"{name}.esd" in archive and place.key != "amount":
            doubtful |= np.isnan(uncertainty)
        doubtful &= np.isfinite(value)
    unit = columns.units.get(name, columns.units.get(value_of_column(name), ""))
    words = owner_of(archive, name), label_of_column(archive, name), shown_unit(unit) if is_fitted else unit
    trend = Trend(name, *words, value, uncertainty, shared, lower, upper, absent, doubtful, is_fitted)
    return trend.scaled(100, "%") if is_fitted and is_a_fraction(name) else trend


def in_one_unit(trends: Sequence[Trend]) -> list[Trend]:
    """With a power of ten in the unit, where the numbers would be long: 10¹⁴ m⁻²."""
    sizes = np.abs(np.concatenate([trend.known for trend in trends]))
    size = float(np.median(sizes[sizes > 0])) if sizes.any() and trends[0].is_fitted else 1.0
    if -3 < (power := math.floor(math.log10(size))) < 5:
        return list(trends)
    return [t.scaled(10.0**-power, f"{shown_unit(f'10^{power}')} {t.unit}".strip()) for t in trends]


def _varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 0 and bool(known.min() < known.max())


def refined_names(archive: Archive) -> list[str]:
    columns = archive._columns
    return [name for name in columns.units if name not in columns.metadata and name not in columns.held]


def leading_kinds(archive: Archive) -> list[list[str]]:
    """What a reader looks for, kind by kind: the values that are known, and differ between frames."""

    def tells(name: str) -> bool:
        values = archive[name]
        return _varies(values) or np.isfinite(values).sum() == 1

    names = refined_names(archive)
    kinds = ([name for name in names if re.search(kind, name) and tells(name)] for kind in _LEADING)
    found = [sorted(kind, key=lambda name: -_prominence(archive, name)) for kind in kinds if kind]
    return sorted(found, key=lambda kind: all(is_mostly_a_limit(archive, name) for name in kind))


def is_mostly_a_limit(archive: Archive, name: str) -> bool:
    limits = [archive[own] for side in ("lower", "upper") if (own := f"{name}.{side}_limit") in archive]
    count = np.isfinite(limits).any(axis=0).sum() if limits else 0
    return bool(count > 0.8 * np.isfinite(archive[name]).sum())


def _prominence(archive: Archive, name: str) -> float:
    owner = named(name).owner
    share = next((n for n in (f"{owner}.structure.weight_fraction", f"{owner}.amount") if n in archive), None)
    return float(np.nansum(archive[share])) if share else 0.0


def leading_names(archive: Archive) -> list[str]:
    """One of each kind, then the second of each, and so on. The main phase comes first."""
    kinds = leading_kinds(archive)
    places = {name: (place, number) for number, kind in enumerate(kinds) for place, name in enumerate(kind)}
    return sorted(places, key=places.__getitem__) or refined_names(archive)[:1] or ["gof"]


def weight_fractions(archive: Archive) -> list[str]:
    """Those that add up to the specimen. A weighed standard is no part of it, and has no volume fraction."""
    names = [name for name in archive.labels if named(name).key == "weight_fraction"]
    if "amorphous.weight_fraction" in names:
        names = [n for n in names if not named(n).phase or named(n).beside("volume_fraction") in archive]
    if not names:
        raise InputError(
            "`y=`: these fits have no weight fractions, which need the structure of every phase. "
            '"amount" gives each one\'s share of the intensity, which is not a fraction of the specimen.'
        )
    return names


def conditions_of(archive: Archive) -> list[str]:
    """The metadata that a series is likely to be run against, the likeliest first."""
    columns = archive._columns
    numeric = [n for n in columns.metadata if archive[n].dtype.kind != "O" and _varies(archive[n])]
    found = list(dict.fromkeys(varied_conditions(columns)))
    # Of one exposure in sectors, the azimuth is the axis.
    if not found and "azimuth" in numeric and len(np.unique(archive["azimuth"])) == len(archive):
        return ["azimuth"]
    others = [name for name in numeric if name not in grouping_of(columns)]
    return found or (others if len(others) == 1 else [])


def has_a_hold(x: Array) -> bool:
    """Whether many frames lie at one place, as while a temperature is held."""
    x = x[np.isfinite(x)]
    return len(x) >= 10 and bool(np.histogram(x - x.min(), 25)[0].max() > 0.3 * len(x))


def usual_axis(archive: Archive) -> str:
    conditions = conditions_of(archive)
    return next(iter([name for name in conditions if not has_a_hold(archive[name])] or conditions), INDEX)


def phases_of(archive: Archive) -> list[str]:
    """In the order of their colours."""
    return list(dict.fromkeys(phase for name in archive.labels if (phase := named(name).phase)))


def abscissa_of(archive: Archive, name: str, rows: Array) -> Abscissa:
    if name == INDEX:
        # The banks or sectors of one exposure stand above each other, and count as the account does.
        frames = np.zeros(len(archive))
        for own in groups_of(archive._columns):
            frames[own] = np.arange(len(own))
        return Abscissa(name, "Frame", frames[rows])
    if name not in archive:
        names = [INDEX, *archive._columns.metadata]
        if len(found := columns_named(archive, name)) == 1:
            return abscissa_of(archive, found[0], rows)
        raise InputError(f'`x=`: the archive has no column "{name}". Choose from: {", ".join(names)}.')
    label = label_of_column(archive, name)
    if (values := archive[name][rows]).dtype.kind == "O":
        places = {text: place for place, text in enumerate(dict.fromkeys(values.tolist()))}
        return Abscissa(
            name, label, np.array([places[text] for text in values.tolist()], float), list(places)
        )
    trend = in_one_unit([trend_of(archive, name, rows)])[0]
    if not np.isfinite(trend.value).any():
        raise InputError(f'`x=`: none of these patterns has a value of "{name}". Choose another.')
    if trend.unit == EPOCH:
        elapsed = trend.value - (first := float(np.nanmin(trend.value)))
        span = np.nanmax(elapsed)
        unit, seconds = ("h", 3600) if span > 3 * 3600 else ("min", 60) if span > 300 else ("s", 1)
        return Abscissa(name, f"{label} ({unit} after {date_of(first)})", elapsed / seconds)
    return Abscissa(name, with_unit(f"{trend.owner} {label}".strip(), trend.unit), trend.value)


def date_of(seconds: float) -> str:
    if not 0 <= seconds < 1e11:
        return f"{seconds:.10g} {EPOCH}"
    return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None).isoformat(" ").removesuffix("000")


def columns_named(archive: Archive, word: str) -> list[str]:
    """By its name, a glob, or the end of a name: `rho` is that of every phase, and `iron.rho` that of one."""
    if word in archive:
        return [word]
    names = [name for name in archive._columns.arrays if value_of_column(name) == name]
    if found := [name for name in names if fnmatchcase(name, word)]:
        return found
    key = "size.column_volume" if named(word).path == ("size",) or word == "size" else ""
    refined = refined_names(archive)
    for owner, end in (("", key or word), (named(word).owner, key or ".".join(named(word).path))):
        ends = [n for n in refined if end and n.endswith(f".{end}") and owner in ("", named(n).owner)]
        if ends and not (key and not owner and word != "size"):
            # The cell's `a` is not also the microstrain's.
            fewest = min(len(named(name).path) for name in ends)
            return [name for name in ends if len(named(name).path) == fewest]
    return []


def chosen_values(
    archive: Archive, words: Iterable[str], option: str, also: Sequence[str] = ()
) -> list[list[str]]:
    """The columns for each word, or for each of several with commas between. Those in `also` stay."""
    chosen = []
    for word in (part.strip() for text in words for part in ([text] if text in archive else text.split(","))):
        if not (found := [word] if word in also else columns_named(archive, word)):
            near = closest(word, [*also, *archive._columns.arrays])
            hint = (
                f'Did you mean "{near}"?'
                if near
                else f"Try one of: {', '.join([*leading_names(archive)[:6], *also])}."
            )
            raise InputError(f'`{option}=`: the archive has no column "{word}". {hint}')
        chosen.append(found)
    return chosen
