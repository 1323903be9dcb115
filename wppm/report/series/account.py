"""What happened in a series, in a few sentences."""

from collections.abc import Iterator

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.table.series import groups_of
from wppm.core.arrays import Array
from wppm.core.declarations import quantity_of
from wppm.core.metadata import EPOCH
from wppm.core.names import named
from wppm.report.numbers import format_estimate, format_limit, typeset
from wppm.report.series.trend import Trend, conditions_of, leading_names, trend_of

_MOST_STRETCHES, _MOST_VALUES = 3, 3


def _frames(archive: Archive, first: int, last: int) -> str:
    """3–9 (450–750 K)."""
    numbers = f"{first}–{last}" if last > first else str(first)
    name = next(iter(conditions_of(archive)), None)
    if name is None or (unit := archive.units.get(name, name)) == EPOCH:
        return numbers
    ends = [f"{end:.4g}".replace("-", "−") for end in archive[name][[first, last]] if np.isfinite(end)]
    return f"{numbers} ({' to '.join(dict.fromkeys(ends))} {unit})" if ends else numbers


def _stretches(archive: Archive, rows: Array) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    if len(runs) > _MOST_STRETCHES:
        return f"{len(rows)} of the frames {_frames(archive, rows[0], rows[-1])}"
    return f"frame{'s' * (len(rows) > 1)} {', '.join(_frames(archive, run[0], run[-1]) for run in runs)}"


def _phases(archive: Archive) -> Iterator[str]:
    places = {}
    for name in (name for name in archive.labels if named(name).path == ("present",)):
        present = archive[name]
        there, missing = np.flatnonzero(present == 1), (present == 0).any()
        where = (
            "every fitted frame" if not missing else _stretches(archive, there) if len(there) else "no frame"
        )
        places[named(name).owner] = where
    for where in dict.fromkeys(places.values()):
        phases = [phase for phase in places if places[phase] == where]
        yield f"{', '.join(phases)} {'is' if len(phases) == 1 else 'are'} found in {where}."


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
            ends = (f"{_said(trend, at)} in frame {_frames(archive, rows[at], rows[at])}" for at in places)
            label = quantity_of(trend.name).headline or trend.label
            yield f"{label} of {trend.owner}: {', and '.join(ends)}."


def account_of(archive: Archive) -> list[str]:
    """That of `auto`. For a plain batch, where each phase is found, and the ends of the leading trends."""
    return archive.summary or ([*_phases(archive), *_changes(archive)] if len(archive) else [])
