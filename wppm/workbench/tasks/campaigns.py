"""Batches and their archives."""

import math
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

import wppm
from wppm.archive.reader import Archive
from wppm.archive.table.choosing import value_of_column
from wppm.archive.table.series import grouping_of
from wppm.core.confinement import admit
from wppm.core.declarations import quantity_of
from wppm.core.errors import InputError
from wppm.core.output import write_text
from wppm.report.campaign import write_report
from wppm.report.series.account import account_of
from wppm.report.series.trend import (
    INDEX,
    abscissa_of,
    conditions_of,
    in_one_unit,
    label_of_column,
    leading_names,
    owner_of,
    rows_of,
    trend_of,
    usual_axis,
    with_unit,
)
from wppm.report.shown import is_incidental
from wppm.workbench.folder import adopt, checked_name, unused
from wppm.workbench.frames import FOREIGN
from wppm.workbench.tasks.commands import again, command
from wppm.workbench.tasks.fitting import parsed
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.view import curves_view, values_view
from wppm.workbench.tasks.wording import as_fields

_EXPORTS = {"html": "report", "csv": "csv"} | dict.fromkeys(("pdf", "svg", "png"), "plot")
_EXPORTS |= dict.fromkeys(("xlsx", "tex", "md"), "table")


def sources_of(folder: str, names: str) -> list[Path]:
    """A file, a folder, or its files of such `names`. A glob could climb out, so they are matched here."""
    admit(folder)
    if not Path(folder).exists():
        raise InputError(f"{folder}: there is no such file or folder. Choose one from the list.")
    if not (names and Path(folder).is_dir()):
        return [Path(folder)]
    found = [path for path in Path(folder).iterdir() if fnmatch(path.name, names) and path.is_file()]
    if not found:
        raise InputError(f"{folder}: no file in it matches {names}. Change the names, or leave them empty.")
    return found


def batch(
    job: Job,
    path: str,
    text: str,
    folder: str,
    archive: str,
    names: str = "",
    chain: bool = False,
    watch: bool = False,
    budget: bool = False,
    curves: bool = True,
    log: str = "",
) -> dict[str, str]:
    config, sources = parsed(path, text), sources_of(folder, names)
    if watch and names:
        raise InputError("Waiting for new files takes the whole folder. Leave the names empty.")
    admit(checked_name(archive))
    admit(log)
    job.progress("Starting the batch")
    options: dict[str, Any] = {"chain": chain, "watch": watch, "budget": budget, "log": [log] if log else []}
    repeated = {"archive": again(Path(archive)), **options, "no_curves": not curves}
    job.show(repeat := {"command": command("batch", [_as_file(path, text), Path(folder, names)], repeated)})
    wppm.batch(
        config,
        sources,
        archive,
        curves=curves,
        quiet=True,
        stop=job.cancel.is_set,
        progress=lambda report: job.say(as_fields(str(report))),
        **options,
    ).close()
    return repeat


def _as_file(path: str, text: str) -> Path:
    """The config's own file, or a new one beside it if it has been edited."""
    admit(scratch := unused(Path(path).with_name(".config")))
    write_text(scratch, text)
    return adopt(scratch, Path(path))


def archive(job: Job, file: str, y: str | None = None, x: str | None = None) -> dict[str, Any]:
    """Its account, its columns, and one against another: by default the trend that leads its report."""
    admit(file)
    with wppm.open_archive(file) as opened:
        view = {
            "incomplete": opened.incomplete,
            "summary": list(map(as_fields, account_of(opened) if len(opened) else ())),
        }
        if not len(opened):
            return view | {"y": []}
        columns, rows = opened._columns, rows_of(opened)
        names = [
            n for n, values in columns.arrays.items() if values.dtype.kind != "O" and value_of_column(n) == n
        ]
        leading, conditions = leading_names(opened), conditions_of(opened)
        trend = in_one_unit([trend_of(opened, y if y in names else leading[0], rows)])[0]
        along = abscissa_of(opened, x if x in (*names, INDEX) else usual_axis(opened), rows)
        sides = np.isfinite(trend.lower).astype(int) - np.isfinite(trend.upper)
        values = np.select([sides > 0, sides < 0], [trend.lower, trend.upper], trend.value)
        fitted = [name for name in names if name not in columns.metadata]
        ordered = [*leading, *sorted(fitted, key=is_incidental), *names]
        return view | {
            "yNames": _labelled(opened, ordered),
            "xNames": _labelled(
                opened, [INDEX, *conditions, *(n for n in names if n not in fitted), *ordered]
            ),
            "yName": trend.name,
            "xName": along.name,
            "yLabel": with_unit(trend.label, trend.unit),
            "xLabel": along.label,
            "meaning": quantity_of(trend.name).meaning if trend.is_fitted else "",
            # As lists: a cell edge or a time needs more than float32.
            "y": values.tolist(),
            "x": along.x.tolist(),
            "errors": np.where(sides, np.nan, trend.uncertainty),
            "sides": sides,
            "doubtful": trend.doubtful,
            "groups": _groups(opened, along.name),
            "error": [as_fields(error) for error in opened["error"].tolist()],
            **{name: opened[name].tolist() for name in ("source", "status")},
        }


def _groups(opened: Archive, against: str) -> list[str]:
    """Each row's bank or sector, where there are several."""
    names = [name for name in grouping_of(opened._columns) if len(set(opened[name].tolist())) > 1]
    if not names or against in names:
        return []
    return [
        f"{names[-1]} {level if isinstance(level, str) else f'{level:g}'}"
        for level in opened[names[-1]].tolist()
    ]


def _labelled(opened: Archive, names: Iterable[str]) -> list[tuple[str, str]]:
    """A name stands beside a label that several columns share."""
    labels = {
        name: " · ".join(filter(None, (owner_of(opened, name), label_of_column(opened, name))))
        for name in names
    }
    counts = Counter(labels.values())
    return [(name, label if counts[label] == 1 else f"{label} ({name})") for name, label in labels.items()]


def frame(job: Job, file: str, index: int, source: str = "") -> dict[str, Any]:
    """`source` only tells the page's questions apart, since a row may move while an archive fills."""
    admit(file)
    with wppm.open_archive(file) as opened:
        one, curves, columns = opened.frame(index), opened.curves(index), opened._columns.arrays
    view: dict[str, Any] = {
        "title": one.source,
        "error": as_fields(one.error),
        "patterns": [curves_view(c) for c in curves],
    }
    if one.result:
        view |= values_view(one.result)
        # The archive's columns leave out the values of a phase that is absent.
        view["answers"] = [
            one
            for one in view["answers"]
            if one["name"] not in columns or math.isfinite(columns[one["name"]][index])
        ]
    return view


def export(job: Job, file: str, form: str, y: str | None = None, x: str | None = None) -> dict[str, str]:
    """Write a report, a figure or a table beside the archive. `form` is its suffix."""
    admit(file)
    if form not in _EXPORTS:
        raise InputError(FOREIGN)
    job.progress("Writing")
    kind, source = _EXPORTS[form], Path(file)
    admit(out := unused(source.with_suffix(f".{form}")))
    if kind == "report":
        write_report(source, out)
        return {"file": out.as_posix(), "command": command("report", [file], {"out": again(out)})}
    options: dict[str, Any] = {
        kind: out,
        "y": y if y and kind == "plot" else (),
        "x": None if kind == "csv" else x,
    }
    wppm.export(source, **options)
    return {"file": out.as_posix(), "command": command("export", [file], options | {kind: again(out)})}
