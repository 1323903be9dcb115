"""Refitting as the user edits, keeping a run, and reopening one."""

import filecmp
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import wppm
from wppm.config.description import Config, parse_config
from wppm.core.confinement import admit
from wppm.core.errors import InputError
from wppm.core.observations import Selection
from wppm.core.output import write_text
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.core.text import read_text
from wppm.formats.reading import read_selected
from wppm.report.answer import answers
from wppm.workbench.folder import unused
from wppm.workbench.runs import RECORD, keep_run
from wppm.workbench.tasks.commands import command
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.view import (
    config_view,
    fit_view,
    values_view,
)

STUDIES = ("budget", "intervals", "search", "bootstrap", "rho_re_map")


def parsed(path: str, text: str) -> Config:
    admit(path)
    return parse_config(text, path)


@lru_cache(maxsize=8)
def _read(selection: Selection, stamp: tuple[int, int] | None) -> Pattern:
    assert selection.file
    return read_selected(selection.file, selection)


def patterns_of(config: Config) -> dict[str, Pattern]:
    """Read once, until a file changes. One that the config does not name is left for `fit` to ask for."""
    patterns = {}
    for experiment in config.experiments:
        if file := experiment.selection.file:
            status = file.stat() if file.is_file() else None
            patterns[experiment.name] = _read(
                experiment.selection, status and (status.st_size, status.st_mtime_ns)
            )
    return patterns


def refit(job: Job, path: str, text: str) -> dict[str, Any]:
    """As `wppm fit`. The tables go ahead, so that the switches are right even if the fit fails."""
    config = parsed(path, text)
    job.show(config_view(config))
    patterns = patterns_of(config)
    return fit_view(wppm.fit(config, patterns, progress=job.progress), patterns)


def run(job: Job, path: str, text: str, options: Mapping[str, bool]) -> dict[str, Any]:
    """A fit with the studies in `options`, kept as a run."""
    config = parsed(path, text)
    wanted: dict[str, Any] = {name: bool(options.get(name)) for name in STUDIES}
    job.progress("Fitting")
    patterns = patterns_of(config)
    result = wppm.fit(config, patterns, progress=job.progress, **wanted)
    job.show(view := fit_view(result, patterns))
    return view | kept_view(keep_fit(job, result, "fit", wanted))


def run_facts(
    result: Mapping[str, Any], kind: str, options: Mapping[str, Any], quality: str
) -> dict[str, Any]:
    """What the list of runs shows."""
    return {
        "kind": kind,
        "options": options,
        "status": result["status"],
        "quality": quality,
        "headline": [answer._asdict() for answer in answers(result)],
    }


def keep_fit(job: Job, result: Result, kind: str, options: Mapping[str, Any], repeat: str = "") -> str:
    """`repeat` is the command that made the config."""
    config: Config = result.config

    def write(folder: Path) -> None:
        job.progress("Keeping the run")
        write_text(folder / "result.json", json.dumps(result.to_dict(), allow_nan=False, indent=1))
        result.write_curves(folder / "curves.csv")
        wppm.write_pdcif(config, result, folder / "fit.cif")
        result.plot(folder / "figure.png")
        job.progress("Writing the report")
        result.write_report(folder / "report.html")

    inputs = [path for path in config.inputs[1:] if path]
    facts = run_facts(result.to_dict(), kind, options, f"GoF {result.gof:.3g}")
    return keep_run(result.title, config.path, config.text, inputs, facts | {"command": repeat}, write)


def kept_view(run: str) -> dict[str, Any]:
    """A run's options, and the command that repeats it."""
    record = json.loads(read_text(Path(run, RECORD)))
    options, config = record["options"], Path(run, record["config"])
    flags = options | {"rho_re_map": options.get("rho_re_map") and unused(Path("rho-re.png"))}
    repeat = record.get("command") or command("mwp" if record["kind"] == "mwp" else "fit", [config], flags)
    return {"run": run, "options": options, "command": repeat}


def stored(job: Job, run: str) -> dict[str, Any]:
    """A run's config, options and values, without a fit."""
    folder = Path(run)
    try:
        record = json.loads(read_text(folder / RECORD))
        view = values_view(json.loads(read_text(folder / "result.json")))
        path = folder / record["config"]
        # Work goes on where it began, unless the files there have changed since.
        unchanged = all(_same(Path(name), folder / copy) for name, copy in record["copies"].items())
        place = record["origin"] if unchanged else path.as_posix()
        return view | kept_view(run) | {"path": place, "text": read_text(path)}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{run}: its files are damaged. Open the config in its inputs folder.") from None


def _same(original: Path, copy: Path) -> bool:
    admit(original)
    admit(copy)
    return original.is_file() and (not copy.is_file() or filecmp.cmp(original, copy))


def reopen(job: Job, run: str) -> dict[str, Any]:
    """The values are those that were kept. The curves are calculated again from them."""
    kept = stored(job, run)
    config = parsed(kept["path"], kept["text"])
    start = {name: entry["value"] for name, entry in kept["result"]["parameters"].items()}
    patterns = patterns_of(config)
    result = wppm.fit(config, patterns, start=start, advice=False)
    return kept | fit_view(result, patterns, kept["result"])


def read_config(job: Job, path: str, pattern: str = "") -> dict[str, Any]:
    """`pattern` is for a config that names none. A mistake in it is left for the editor to show."""
    text = read_text(Path(path))
    with suppress(InputError):
        config = parsed(path, text)
        if pattern and not config.experiments[0].name and not config.selection.file:
            text = config.updated(
                {"pattern.file": os.path.relpath(pattern, Path(path).parent).replace(os.sep, "/")}
            ).text
    return {"path": path, "text": text}
