"""What happened in a series, in a few sentences."""

from collections.abc import Iterator

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.table.account import account_of as account_of_rows
from wppm.archive.table.series import groups_of
from wppm.core.declarations import quantity_of
from wppm.report.numbers import format_estimate, format_limit, typeset
from wppm.report.series.trend import Trend, leading_names, phases_of, trend_of

_MOST_VALUES = 3


def _phases(archive: Archive) -> list[str]:
    """How many frames there are, and a line for each phase. Doubts are left to the count of warnings."""
    phases = [{"name": name, "formula": ""} for name in phases_of(archive) if f"{name}.present" in archive]
    account = account_of_rows({"phases": phases, "shared": {}, "notes": []}, archive._columns)
    return account["summary"][: 1 + len(phases)]


def _said(trend: Trend, at: int) -> str:
    text = format_estimate(float(trend.value[at]), float(trend.uncertainty[at]))
    for side, limits in (("lower", trend.lower), ("upper", trend.upper)):
        text = format_limit(side, float(limits[at])) if np.isfinite(limits[at]) else text
    return f"{typeset(text)} {trend.unit}".strip()


def _changes(archive: Archive) -> Iterator[str]:
    """The first and the last sound value of what leads. Of banks or sectors, in the first."""
    rows = groups_of(archive._columns)[0]
    for trend in (trend_of(archive, name, rows) for name in leading_names(archive)[:_MOST_VALUES]):
        is_known = np.isfinite([trend.value, trend.lower, trend.upper]).any(axis=0)
        if trend.is_fitted and len(sound := np.flatnonzero(is_known & ~trend.doubtful & ~trend.absent)):
            places = dict.fromkeys(sound[[0, -1]].tolist())
            ends = (f"{_said(trend, at)} in frame {at}" for at in places)
            label = quantity_of(trend.name).headline or trend.label
            yield f"{label} of {trend.owner}: {', and '.join(ends)}."


def account_of(archive: Archive) -> list[str]:
    """That of `auto`. For a plain batch, where each phase is found, and the ends of the leading trends."""
    return archive.summary or ([*_phases(archive), *_changes(archive)] if len(archive) else [])
