"""`wppm mwp` on separated line profiles."""

import json
from contextlib import chdir
from pathlib import Path
from typing import Any

import wppm
from wppm.core.confinement import admit
from wppm.core.output import write_text
from wppm.core.section import parse_toml
from wppm.workbench.runs import keep_run
from wppm.workbench.tasks.fitting import kept_view, run_facts
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.view import values_view


def tables(job: Job, path: str, text: str) -> dict[str, Any]:
    return parse_toml(text, path)


def mwp(job: Job, text: str, path: str = "mwp.toml", keep: bool = True) -> dict[str, Any]:
    admit(path)
    job.progress("Fitting the profiles")
    written = parse_toml(text, path)
    with chdir(Path(path).parent):
        result = wppm.fit_mwp(written)
    curves = {space: [curve._asdict() for curve in listed] for space, listed in result.curves.items()}
    view = values_view(result.to_dict()) | {"curves": curves}
    if not keep:
        return view
    job.show(view)

    def write(folder: Path) -> None:
        job.progress("Keeping the run")
        write_text(folder / "result.json", json.dumps(result.to_dict(), allow_nan=False, indent=1))
        result.plot(folder / "figure.png")

    inputs = [Path(path).parent / name for name in result.inputs if name]
    specimen = written.get("mwp", {}).get("profiles") or written.get("pattern", {}).get("file", "profiles")
    facts = run_facts(result.to_dict(), "mwp", {}, f"R {result.r:.3g}")
    return view | kept_view(keep_run(specimen, Path(path), text, inputs, facts, write))
