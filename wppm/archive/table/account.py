"""The account of a series: which phases, over which frames, and which frames are doubtful.

The archive stores only what its rows cannot tell. The rest is read from them, so it follows a later log,
a refit or a removal.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wppm.archive.table.series import Tabulated, grouping_of, groups_of, level_of
from wppm.core.arrays import Array
from wppm.core.metadata import EPOCH
from wppm.core.text import printable

# What a series is most likely run against, the likeliest first.
_CONDITIONS = (
    "^stress$",
    "^temperature$",
    "^(load|force|pressure)$",
    "^strain$",
    "stress|strain|temp",
    "^time$",
    "^(?!counting_time$).*(time|date)",
)
_MOST_RANGES, _MOST_CAUSES = 6, 6
_CAUSES = {
    "clipped-peak": "the detector was saturated, and the tops of the peaks were left out",
    "phase-doubtful": "no phase explains some peaks, so the fractions are only shares of the others",
}
_MUCH, _STEADY = 0.1, 3  # a weight fraction, and frames
_WORSE, _AROUND = 1.6, 5  # a ratio to the neighbours' GoF, and how many count to either side


def varied_conditions(columns: Tabulated) -> Iterator[str]:
    """The likeliest first. A temperature that only wanders is not what the experiment was about."""
    for pattern in _CONDITIONS:
        for name in (name for name in columns.metadata if re.search(pattern, name, re.IGNORECASE)):
            values = columns.arrays[name]
            if values.dtype.kind != "f" or len(values := values[np.isfinite(values)]) < 2:
                continue
            if np.ptp(values) > 0.02 * np.abs(values).max() * (columns.units.get(name) == "K"):
                yield name


def _runs(chosen: Array) -> list[list[int]]:
    """The first and the last index of each."""
    edges = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).reshape(-1, 2)
    return (edges - [0, 1]).tolist()


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


class _Wording:
    """Frames count from 0 within each bank or sector."""

    def __init__(self, columns: Tabulated) -> None:
        self.axis, self.groups = next(varied_conditions(columns), None), groups_of(columns)
        self.count = max(map(len, self.groups))
        self._grouping = next(((name, columns.arrays[name]) for name in grouping_of(columns)), None)
        self._unit = columns.units.get(self.axis or "", "")
        self._x = self.by_frame(columns.arrays[self.axis]) if self.axis and self._unit != EPOCH else None

    def by_frame(self, values: Array) -> Array:
        """The greatest of the frame's rows."""
        found = np.full(self.count, np.nan)
        for rows in self.groups:
            found[: len(rows)] = np.fmax(found[: len(rows)], values[rows])
        return found

    def lanes(self, chosen: Array) -> str:
        """The banks or sectors of these rows, unless that is all of them."""
        groups = [rows for rows in self.groups if chosen[rows].any()]
        if not self._grouping or len(groups) == len(self.groups):
            return ""
        kind, values = self._grouping
        names = [level_of(values[rows]) for rows in groups]
        if len(names) > _MOST_RANGES:
            return f", in {len(names)} {kind}s"
        return f", in {kind}{'s' * (len(names) > 1)} {_listed(names)}"

    def _span(self, first: int, last: int) -> str:
        words = f"{first}–{last}" if last > first else str(first)
        x = np.empty(0) if self._x is None else self._x[first : last + 1]
        if not len(x := x[np.isfinite(x)]):
            return words
        ends = (x[0], x[-1]) if abs(x[-1] - x[0]) > 0.9 * np.ptp(x) else (x.min(), x.max())
        along = " to ".join(dict.fromkeys(f"{end:.4g}".replace("-", "−") for end in ends))
        return f"{words} ({along} {self._unit})" if self._unit else f"{words} ({self.axis} {along})"

    def frames(self, runs: Sequence[Sequence[int]]) -> str:
        spans = [self._span(*run) for run in runs[:_MOST_RANGES]]
        spans += [f"{len(runs) - _MOST_RANGES} more stretches"] * (len(runs) > _MOST_RANGES)
        return f"frame{'s' * (len(runs) > 1 or runs[0][1] > runs[0][0])} {_listed(spans)}"


def _bridged(present: Array) -> Array:
    """A frame without a fit does not part a stretch."""
    known = np.flatnonzero(np.isfinite(present))
    return (
        np.interp(np.arange(len(present)), known, present[known], 0, 0) == 1 if len(known) else present == 1
    )


def sudden_ends(fractions: Array) -> list[list[int]]:
    """The first frames without a phase of which there had steadily been much. Each is a run of one."""
    ends = []
    for at in np.flatnonzero((fractions[1:] == 0) & (fractions[:-1] > _MUCH)).tolist():
        before = fractions[max(at - _STEADY + 1, 0) : at + 1]
        if len(before) == _STEADY and np.ptp(before) < fractions[at] / 4:
            ends.append([at + 1, at + 1])
    return ends


def _of_phase(columns: Tabulated, phase: Mapping[str, Any], wording: _Wording) -> tuple[dict[str, Any], str]:
    name, arrays = phase["name"], columns.arrays
    present = arrays.get(f"{name}.present", np.zeros(arrays.rows))
    entry = {**phase, "present": bool((present == 1).any()), "rows": _runs(_bridged(present))}
    label = name if phase["formula"] in ("", name) else f"{name} ({phase['formula']})"
    by_frame = wording.by_frame(present)
    fractions, limits = (
        arrays.get(f"{name}.structure.{key}", np.full(arrays.rows, np.nan))
        for key in ("weight_fraction", "detection_limit")
    )
    if not (by_frame == 0).any():
        words = "in all frames"
    else:
        words = f"in {wording.frames(_runs(_bridged(by_frame)))}" if entry["present"] else "in no frame"
    if len(shares := 100 * fractions[present == 1]) and np.isfinite(shares).any() and np.nanmin(shares) < 100:
        words += f", at {np.nanmin(shares):.2g} to {np.nanmax(shares):.0f} % by weight".replace(
            "1e+02", "100"
        )
    if np.isfinite(limits).any():
        words += f"; {'elsewhere ' * entry['present']}the limit of detection is about "
        words += f"{100 * np.nanmedian(limits):.2g} %"
    if ends := sudden_ends(wording.by_frame(fractions)):
        words += f". It vanishes all at once in {wording.frames(ends)}: unless it melts or transforms there, "
        words += "the fit has lost it"
    if rivals := [one["name"] for one in phase.get("rivals", ())]:
        words += f". {' or '.join(rivals)} would fit as well"
    return entry, f"{label}: {words}."


def _doubtful(
    columns: Tabulated, phases: Sequence[str], groups: Sequence[Array]
) -> Iterator[tuple[int, str]]:
    arrays, worse = columns.arrays, np.zeros(columns.arrays.rows, bool)
    for rows in groups:
        gof = np.pad(arrays["gof"][rows], _AROUND, constant_values=np.nan)
        sides = np.sort(np.lib.stride_tricks.sliding_window_view(gof, _AROUND), axis=1)
        medians = sides[np.arange(len(sides)), np.isfinite(sides).sum(axis=1) // 2]
        worse[rows] = arrays["gof"][rows] > _WORSE * np.fmax(medians[: len(rows)], medians[_AROUND + 1 :])
    shown = np.nansum([arrays[own] for name in phases if (own := f"{name}.present") in arrays], axis=0)
    listed = zip(arrays["status"], arrays["error"], arrays["warnings"], worse, shown + 0 * worse, strict=True)
    for row, (status, error, warnings, is_worse, count) in enumerate(listed):
        codes = [code for code in _CAUSES if code in warnings.split()]
        if status == "failed":
            yield row, printable(error, 200).split(". ")[0].rstrip(".")
        elif status != "converged":
            yield row, "the fit did not converge"
        elif not count:
            yield row, "no phase shows"
        elif codes:
            yield row, _CAUSES[codes[0]]
        elif is_worse:
            yield row, "the fit is much worse than the neighbours'"


def account_of(stored: Mapping[str, Any], columns: Tabulated) -> dict[str, Any]:
    """`stored` has the `phases`, the `shared` values and the `notes` that end the summary."""
    wording, sources = _Wording(columns), columns.arrays["source"]
    lanes = f" in each of {len(wording.groups)} {grouping_of(columns)[0]}s" if len(wording.groups) > 1 else ""
    summary = [f"{wording.count} frame{'s' * (wording.count != 1)}{lanes}, counted from 0."]
    described = [_of_phase(columns, phase, wording) for phase in stored["phases"]]
    summary += [words for _, words in described]
    doubtful = dict(_doubtful(columns, [phase["name"] for phase in stored["phases"]], wording.groups))
    causes = list(dict.fromkeys(doubtful.values()))
    for cause in causes[:_MOST_CAUSES]:
        chosen = np.array([doubtful.get(row) == cause for row in range(len(sources))], float)
        frames = wording.frames(_runs(wording.by_frame(chosen) == 1))
        summary.append(f"Doubtful: {frames}{wording.lanes(chosen)}: {cause}.")
    if len(causes) > _MOST_CAUSES:
        summary.append("More frames are doubtful: see the columns error and warnings.")
    return {
        "summary": [*summary, *["No frame is doubtful."] * (not doubtful), *stored["notes"]],
        "axis": wording.axis,
        "phases": [entry for entry, _ in described],
        "shared": stored["shared"],
        "doubtful": [{"row": row, "source": sources[row], "cause": cause} for row, cause in doubtful.items()],
    }
