"""An archive as a table for a paper: a row for each pattern, and each value rounded to its uncertainty."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.table.choosing import Rows
from wppm.archive.table.series import grouping_of
from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of
from wppm.core.legible import legible
from wppm.core.metadata import EPOCH
from wppm.core.names import named
from wppm.report.numbers import WHICH_ERROR, decimals_of, fixed, rounded_limit, short
from wppm.report.series.trend import (
    FRACTIONS,
    INDEX,
    WATERFALL,
    Trend,
    chosen_values,
    conditions_of,
    date_of,
    in_one_unit,
    label_of_column,
    refined_names,
    rows_of,
    trend_of,
    weight_fractions,
    with_unit,
)
from wppm.report.shown import few_to_quote, is_a_fraction

DOUBT = "†"
_SCORE_DIGITS = {"gof": 3, "rwp": 3, "chi2": 5, "seconds": 3}


class Number(NamedTuple):
    """Rounded already."""

    value: float
    uncertainty: float | None = None
    decimals: int | None = None
    is_doubtful: bool = False

    def __str__(self) -> str:
        numbers = [self.value, *([self.uncertainty] if self.uncertainty else [])]
        texts = (short(f"{n:.10g}") if self.decimals is None else fixed(n, self.decimals) for n in numbers)
        return " ± ".join(texts).replace("-", "−") + f" {DOUBT}" * self.is_doubtful


Cell = Number | str


class Column(NamedTuple):
    owner: str
    heading: str
    source: Trend | Array
    """Numbers, or text."""

    @property
    def has_uncertainties(self) -> bool:
        return isinstance(self.source, Trend) and bool((self.source.uncertainty > 0).any())

    def cell(self, row: int) -> Cell:
        return _cell(self.source, row) if isinstance(self.source, Trend) else legible(self.source[row])


class PaperTable(NamedTuple):
    rows: int
    columns: list[Column]
    keys: int
    """So many of the first columns say which pattern a row is of."""
    notes: list[str]


def _rough(value: float) -> Number:
    return Number(round(value, decimals := decimals_of(value)), None, decimals)


def _limit(side: str, limit: float) -> Number:
    return Number(rounded_limit(side, limit))


def _without_folder(sources: Array) -> Array:
    """Without the folder that they are all in."""
    first, last = min(sources, default=""), max(sources, default="")
    starts = (at + 1 for at, sign in enumerate(first) if sign in "/\\" and last.startswith(first[: at + 1]))
    start = max(starts, default=0) if first != last else 0
    return np.array([source[start:] for source in sources.tolist()], object)


def _cell(trend: Trend, row: int) -> Cell:
    value, uncertainty, lower, upper = (
        float(array[row]) for array in (trend.value, trend.uncertainty, trend.lower, trend.upper)
    )
    if trend.absent[row]:
        return "absent" if math.isnan(upper) else f"absent (< {_limit('upper', upper)})"
    is_doubtful = bool(trend.doubtful[row])
    if not (math.isnan(lower) and math.isnan(upper)):
        return f"< {_limit('upper', upper)}" if math.isnan(lower) else f"> {_limit('lower', lower)}"
    if not math.isfinite(value):
        return ""
    if trend.unit == EPOCH:
        return date_of(value)
    # A lone phase's fraction is 100 % but for the rounding of floats.
    if 1e-10 * abs(value) < uncertainty < math.inf:
        decimals = decimals_of(uncertainty)
        return Number(round(value, decimals), round(uncertainty, decimals), decimals, is_doubtful)
    if digits := _SCORE_DIGITS.get(trend.name, 3 * is_doubtful):
        decimals = digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
        return Number(round(value, decimals), None, decimals, is_doubtful)
    return Number(float(f"{value:.{7 if trend.is_fitted else 10}g}"))


def _usual_names(archive: Archive, rows: Array) -> list[str]:
    """Phase by phase: how much there is, the cell, and the values to quote."""

    def place(name: str) -> int:
        own = named(name)
        if not (own.role == "cell" or few_to_quote([name])) or not len(trend_of(archive, name, rows).known):
            return 0
        if is_a_fraction(name):
            return int(np.nanmin(archive[name]) < 1 - 1e-9)
        return 2 if own.role == "cell" else quantity_of(name).quote

    places = {name: at for name in refined_names(archive) if (at := place(name))}
    owners = list(dict.fromkeys(named(name).owner for name in places))
    values = sorted(places, key=lambda name: (owners.index(named(name).owner), places[name]))
    return [*values, "gof"]


def _column(archive: Archive, name: str, rows: Array) -> Column:
    if name == INDEX:
        blank, never = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
        trend = Trend(
            name,
            "",
            label_of_column(archive, name),
            "",
            rows.astype(float),
            blank,
            blank,
            blank,
            blank,
            never,
            never,
            False,
        )
    elif (values := archive[name]).dtype.kind == "O":
        return Column(
            "",
            label_of_column(archive, name),
            (_without_folder(values) if name == "source" else values)[rows],
        )
    else:
        (trend,) = in_one_unit([trend_of(archive, name, rows)])
    return Column(trend.owner, with_unit(trend.label, "UTC" if trend.unit == EPOCH else trend.unit), trend)


def _notes(archive: Archive, columns: Sequence[Column], rows: Array) -> Iterator[str]:
    trends = [one.source for one in columns if isinstance(one.source, Trend)]
    if any((t.uncertainty > 0).any() for t in trends):
        yield "± is one standard uncertainty, with all its known parts."
    if any(np.isfinite(t.lower).any() or np.isfinite(t.upper[~t.absent]).any() for t in trends):
        yield "With < or >, the data give only a limit."
    if any(np.isfinite(t.upper[t.absent]).any() for t in trends):
        yield "After “absent” stands the limit of detection."
    if any(t.doubtful.any() for t in trends):
        yield f"{DOUBT} Doubtful: not converged, not determined, or at odds with the frames around it."
    parts = [(t, t.shared[np.isfinite(t.value) & (t.shared > 0)]) for t in trends if t.shares_much]
    if said := [
        f"{t.owner}, {t.label}: ± {_rough(np.median(u))} {'× ' * t.unit.startswith('10')}{t.unit}".strip()
        for t, u in parts
        if len(u)
    ]:
        common = "Part of the uncertainty is common to all rows, and cancels between them."
        yield f"{common} Typically {'; '.join(said)}."
    shares = []
    for trend in trends:
        if (name := f"{trend.name}.systematic") in archive:
            with np.errstate(all="ignore"):
                share = np.abs(archive[name] / archive[trend.name])[rows]
            # Behind a limit lies a value that has run away, and its error with it.
            if np.isfinite(share := share[np.isfinite(trend.value)]).any():
                shares.append(f"{trend.owner}, {trend.label}: ± {100 * np.nanmedian(share):.0f} %")
    if shares:
        yield f"The theory leaves a systematic error besides. {'; '.join(shares)}. {WHICH_ERROR}"


def paper_table(
    archive: Archive,
    columns: Sequence[str] = (),
    rows: Rows = (),
    x: str | None = None,
    y: Sequence[str] = (),
) -> PaperTable:
    """`columns`, or else a figure's `y`, replace the usual values. Columns that name the rows come first."""
    chosen = rows_of(archive, rows)
    found = chosen_values(archive, columns, "columns", [INDEX, FRACTIONS])
    found = found or [
        one for one in chosen_values(archive, y, "y", [FRACTIONS, WATERFALL]) if one != [WATERFALL]
    ]
    found = [weight_fractions(archive) if one == [FRACTIONS] else one for one in found]
    names = list(dict.fromkeys(name for some in found for name in some)) or _usual_names(archive, chosen)
    labelling = {INDEX, "source", *archive._columns.metadata}
    keys = [name for name in names if name in labelling]
    if x or not keys:
        against = chosen_values(archive, [x], "x", [INDEX])[0] if x else conditions_of(archive)[:2]
        sectors = [name for name in grouping_of(archive._columns) if len(set(archive[name].tolist())) > 1]
        keys = list(dict.fromkeys([*(keys or [INDEX, *["source"] * (not against)]), *against, *sectors]))
    names = [*keys, *(name for name in names if name not in keys)]
    if (archive["status"][chosen] != "converged").any() and "status" not in names:
        names.append("status")
    made = [_column(archive, name, chosen) for name in names]
    return PaperTable(len(chosen), made, len(keys), [legible(note) for note in _notes(archive, made, chosen)])
