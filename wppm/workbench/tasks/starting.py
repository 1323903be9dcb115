"""The first screen: looking at a pattern, calibrating, and choosing a model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import wppm
from wppm.autofit.request import Request
from wppm.autofit.standard import calibrate_on
from wppm.broadening.registry import SPECIMEN_EFFECTS
from wppm.broadening.size.crystallites import DISTRIBUTIONS
from wppm.broadening.size.faceted import TRUNCATED
from wppm.broadening.size.shapes import SHAPES
from wppm.campaign.inputs.files import Inputs
from wppm.core.confinement import admit
from wppm.core.errors import InputError
from wppm.core.output import write_text
from wppm.core.text import read_text
from wppm.crystal.materials import NAMES
from wppm.formats.patternfile import PatternFile
from wppm.formats.reading import open_selected, selection_of
from wppm.instrument.description import RADIATIONS
from wppm.instrument.imported.recognise import banks_in
from wppm.model.threads import thread_count
from wppm.refine.calibration.saving import instrument_text
from wppm.workbench.folder import checked_name, numbered, unused
from wppm.workbench.frames import FOREIGN
from wppm.workbench.runs import specimen_name
from wppm.workbench.tasks.campaigns import sources_of
from wppm.workbench.tasks.commands import again, command
from wppm.workbench.tasks.fitting import keep_fit, kept_view, patterns_of
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.view import fit_view
from wppm.workbench.tasks.wording import as_fields, worded_warnings

# The arguments of `wppm.auto` that the page has a field for.
_FILES: tuple[str, ...] = ("instrument", "standard", "standard_phase", "blank", "library")
_FILES += ("internal_standard", "poni", "mask", "log")
_OTHERS: tuple[str, ...] = ("radiation", "wavelength", "probe", "axis", "scan", "dataset", "columns")
_OTHERS += ("bank", "elements", "sectors", "polarization", "stress", "names", "reference")
_MOST_BANKS, _MOST_TRIED = 100, 5


def catalogue(job: Job) -> dict[str, Any]:
    """The entries of the page's menus."""
    return {
        "materials": NAMES,
        "radiations": [name + line for name in RADIATIONS for line in ("", "1")],
        "effects": list(SPECIMEN_EFFECTS),
        "shape": ["sphere", *SHAPES, *TRUNCATED],
        "distribution": list(DISTRIBUTIONS),
    }


def _first_file(source: str, like: str, reading: Mapping[str, Any]) -> Path:
    """A folder may begin with a log, or with a frame that is damaged."""
    sources = [str(path) for path in sources_of(source, like)]
    # Of images alone, the reader asks for their geometry.
    images = "poni" in reading or not any(Inputs(sources, ()).listing())
    files = [Path(file.source) for file in Inputs(sources, (), images).files()[:_MOST_TRIED]]
    for file in files if len(files) > 1 else ():
        with suppress(InputError):
            wppm.read_pattern(file, **reading)
            return file
    return files[0]


def preview(job: Job, file: str, like: str = "", **reading: Any) -> dict[str, Any]:
    """Of a folder, its first pattern."""
    pattern = wppm.read_pattern(_first_file(file, like, reading), **reading)
    order = np.argsort(pattern.x)
    return {
        "source": pattern.source,
        "x": pattern.x[order],
        "observed": pattern.intensity[order],
        "axis": pattern.axis,
        "wavelength": pattern.wavelength,
        "metadata": {str(name): str(value) for name, value in pattern.metadata.items()},
        "warnings": worded_warnings(
            finding.to_dict() for finding in pattern.warnings if finding.code != "several-scans"
        ),
    }


def parts(job: Job, file: str, like: str = "", instrument: str = "", **reading: Any) -> dict[str, Any]:
    """The banks or scans to choose from, each with the pattern's `scan` or the instrument's `bank`."""
    banks = list(banks_in(read_text(Path(instrument)))) if instrument else []
    selection = selection_of(**reading)
    with open_selected(_first_file(file, like, reading), selection) as opened:
        own = [_bank_of(opened, index) for index in range(len(opened))]
    if any(bank is not None for bank in own) and len(own) > 1:
        options = [
            {"label": f"Bank {bank}", "scan": index + 1}
            for index, bank in enumerate(own)
            if bank is not None and (len(banks) < 2 or bank in banks)
        ]
        if not options:
            listed = ", ".join(map(str, banks))
            raise InputError(
                f"{instrument}: it has the banks {listed}, and {file} none of them. Choose another."
            )
        return {"what": "bank", "options": options}
    if len(own) > 1 and "sectors" in reading:
        options = [{"label": f"Sector {number}", "scan": number} for number in range(1, len(own) + 1)]
        return {"what": "sector", "options": options}
    if len(own) > 1:
        options = [{"label": f"Scan {number}", "scan": number} for number in range(1, len(own) + 1)]
        return {"what": "scan", "options": [{"label": "Their sum", "scan": "sum"}, *options]}
    # A file of one bank is often numbered 1, whichever it is.
    return {
        "what": "bank",
        "options": [{"label": f"Bank {bank}", "bank": bank} for bank in banks if len(banks) > 1],
    }


def _bank_of(opened: PatternFile, index: int) -> Any:
    with suppress(InputError):
        return opened.read(index).metadata.get("bank") if len(opened) <= _MOST_BANKS else None
    return None


def _admit_all(*names: str | None) -> None:
    for name in names:
        if name:
            admit(name)


def calibrate(
    job: Job,
    standard: str,
    phase: str,
    pattern: str = "",
    phases: Sequence[str] = (),
    radiation: str | None = None,
    wavelength: float | None = None,
    axis: str | None = None,
    probe: str | None = None,
    like: str = "",
    **reading: Any,
) -> dict[str, Any]:
    """Write an instrument file. With no `phase`, the specimen's `pattern` and `phases` help to find it."""
    _admit_all(standard, phase, pattern, *phases)
    job.progress(f"Calibrating on {standard}")
    out = unused(Path(f"{specimen_name(standard)}-instrument.toml"))
    request = Request(
        _first_file(pattern or standard, like, reading),
        phases or NAMES[:1],
        out,
        radiation,
        wavelength,
        probe=probe,
        selection=replace(selection_of(**reading), axis=axis),
    )
    result = calibrate_on(request, [Path(standard)], phase or None, thread_count(None))
    job.progress(f"Writing {out}")
    write_text(out, instrument_text(result))
    return fit_view(result, None) | {"instrument": out.as_posix()}


def _options(phases: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    if not given.keys() <= {*_FILES, *_OTHERS}:
        raise InputError(FOREIGN)
    _admit_all(*phases, *(given.get(key) for key in _FILES))
    return {"phases": list(phases), **given}


def _free_configs(title: str) -> Iterator[Path]:
    """Names that are free for a config, and for its instrument beside it."""
    for path in numbered(Path(f"{specimen_name(title)}.toml")):
        if not any(map(os.path.lexists, (path, path.with_stem(f"{path.stem}-instrument")))):
            yield path


@contextmanager
def _new_config(title: str) -> Iterator[Path]:
    """An empty file holds the name, so that another job on the same pattern takes the next."""
    for path in _free_configs(title):
        with suppress(FileExistsError):
            path.open("x").close()
            break
    try:
        yield path
    finally:
        if not path.stat().st_size:
            path.unlink()


def auto(job: Job, pattern: str, phases: Sequence[str], **given: Any) -> dict[str, Any]:
    """`wppm auto` on one pattern, kept as a run."""
    admit(pattern)
    options = _options(phases, given)
    job.progress("Reading the pattern")
    with _new_config(pattern) as out:
        result = wppm.auto(pattern, out=out, force=True, progress=job.progress, **options)
    job.show(view := fit_view(result, patterns_of(result.config)))
    repeat = command("auto", [pattern], options | {"out": again(out)})
    return view | kept_view(keep_fit(job, result, "auto", {"budget": not given.get("stress")}, repeat))


def series(
    job: Job, pattern: str, phases: Sequence[str], archive: str, like: str = "", **given: Any
) -> dict[str, str]:
    """`wppm auto` on a folder or a stack."""
    sources, options = sources_of(pattern, like), _options(phases, given)
    admit(checked_name(archive))
    job.progress("Reading the patterns")
    # Not with `force`, which would replace an archive that holds other fits.
    out = next(_free_configs(archive))
    repeated = options | {"archive": again(Path(archive)), "out": again(out)}
    job.show(repeat := {"command": command("auto", [Path(pattern, like)], repeated)})
    wppm.auto(
        sources, archive=archive, out=out, progress=lambda line: job.progress(as_fields(line)), **options
    ).close()
    return repeat
