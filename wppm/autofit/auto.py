"""From a pattern, its phases and an instrument to the simplest model that the data support."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from wppm.autofit.one_pattern import search_model
from wppm.autofit.request import Request, read_elements, read_internal_standard
from wppm.autofit.standard import calibrate_on
from wppm.core.errors import InputError
from wppm.core.output import as_seen_from, check_new, check_writable, write_text
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.core.text import read_text
from wppm.formats.other_files import is_instrument_text
from wppm.formats.reading import selection_of
from wppm.model.threads import thread_count
from wppm.refine.alternatives.comparison import Progress
from wppm.refine.calibration.saving import instrument_text
from wppm_kernels.system import clock

if TYPE_CHECKING:
    from wppm.archive.reader import Archive

Source = str | os.PathLike[str] | Pattern
_INSTRUMENT_FILES = (".toml", ".instprm", ".prm", ".irf", ".inp", ".poni")


@overload
def auto(pattern: Source, *phases_and_instrument: Any, archive: None = None, **options: Any) -> Result: ...
@overload
def auto(
    pattern: Source | Sequence[Source],
    *phases_and_instrument: Any,
    archive: str | os.PathLike[str],
    **options: Any,
) -> "Archive": ...
def auto(  # type: ignore[misc]
    pattern: Source | Sequence[Source],
    phases: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    instrument: str | os.PathLike[str] | None = None,
    *,
    library: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    elements: str | Sequence[str] = (),
    internal_standard: str | os.PathLike[str] | None = None,
    blank: str | os.PathLike[str] | None = None,
    stress: bool = False,
    archive: str | os.PathLike[str] | None = None,
    log: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    names: str | None = None,
    reference: str | int | None = None,
    curves: bool | None = None,
    scheduler: str | None = None,
    standard: Source | Sequence[Source] | None = None,
    standard_phase: str | None = None,
    range: Sequence[float] | None = None,
    radiation: str | None = None,
    wavelength: float | None = None,
    probe: str | None = None,
    axis: str | None = None,
    bank: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
    **reading: Any,
) -> "Result | Archive":
    """Find the simplest model that a pattern supports, and refine it.

    The result has the total uncertainties, the `models` that were tried, a `summary` in words, and the
    commented `config`, which `fit` reproduces. Of a mixture it has the `phases` and their fractions.
    It is the same for any number of threads.

    Args:
        pattern: A file, or a `Pattern`. With `archive`, any number of them, or folders or globs.
        phases: Names of materials, such as "Ni", or CIFs.
        instrument: A file from `calibrate`, or from GSAS or FullProf.
        library: Folders of CIFs, "minerals" or "built-in": candidates, of which none need be there.
        elements: Such as "Li,Ti,O". Only candidates made of these are tried.
        internal_standard: A phase mixed into the specimen: "CeO2", or "CeO2:0.2" with its weighed share.
        blank: The pattern of the empty capillary or holder.
        stress: Find each phase's stress from an image's `sectors`, two banks or tilted scans, and try no
            other models.
        archive: Take all that `batch` takes as one series. This file gets a row for each frame, and is
            returned, open: see its `summary`. The same call resumes it.
        log: For a series, as for `batch`; and so are `names`, `curves` and `scheduler`.
        reference: A series' frame of no strain. With `stress`, the unloaded one; by default the first.
        standard: In place of `instrument`, the pattern of a standard, or several. With `out`, the
            calibration is saved beside the config.
        standard_phase: What the standard is, if not LaB6, Si, CeO2, Al2O3, ZnO, Y2O3 or one of the `phases`.
        range: The low and the high end, in degrees of 2θ or µs.
        radiation: A tube, such as "CuKa", where neither file tells.
        wavelength: Or a single wavelength, in Å.
        probe: "xray", "neutron" or "electron".
        axis: What the positions are, where the file does not say.
        bank: Of an `instrument` with several, where the pattern does not give its number.
        out: Write the config here.
        force: Replace it if it exists, and an archive that was made otherwise.
        threads: All cores by default.
        progress: Called with a line of text at each step. Raising from it cancels the work.
        **reading: `scan`, `columns` and the other options of `read_pattern`.

    Example:
        >>> result = wppm.auto("nickel.xy", phases=["Ni"], standard="lab6.xy")
        >>> print(*result.summary, sep="\\n")
        >>> rho = result["Ni.dislocations.rho"]
        >>> rho.value, rho.uncertainty
    """
    began, workers = clock.now(), thread_count(threads)
    if instrument is not None and standard is not None:
        raise InputError("`instrument=` and `standard=` are both given. Keep one of them.")
    if instrument is not None and _is_pattern(instrument):
        instrument, standard = None, instrument
    selection = replace(selection_of(**reading), axis=axis, range=None if range is None else _limits(range))
    of_series = {
        "reference": reference,
        "log": log or None,
        "names": names,
        "curves": curves,
        "scheduler": scheduler,
    }
    if archive is None:
        _refuse_series(pattern, of_series)
    request = Request(
        _source(pattern) if archive is None else Path(),
        [os.fspath(name) for name in _listed(phases or ())],
        Path("config" if out is None else out),
        radiation,
        wavelength,
        None if instrument is None else Path(instrument),
        probe,
        selection,
        bank=bank,
        library=[os.fspath(name) for name in _listed(library or ())],
        elements=read_elements(elements or ()),
        internal_standard=read_internal_standard(os.fspath(internal_standard)) if internal_standard else None,
        blank=None if blank is None else Path(blank),
    )
    standards = [_source(one) for one in ([] if standard is None else _listed(standard))]
    prepare = partial(
        _calibrated, standards=standards, phase=standard_phase, workers=workers, progress=progress
    )
    beside = [_instrument_beside(request.out)] * bool(standards)
    if archive is not None:
        from wppm.autofit.series.run import Experiment, run_series
        from wppm.campaign.batch import Options
        from wppm.campaign.library import sources_of

        if not (sources := sources_of(pattern)):
            raise InputError("there are no patterns. Give files, folders, globs or wppm.Pattern objects.")
        logs, first = [Path(one) for one in _listed(log or ())], None if reference is None else str(reference)
        options = Options(threads, scheduler, logs=logs, names=names, reference=first, curves=curves)
        others = [*standards, standard_phase]
        experiment = Experiment(
            sources, Path(archive), options, stress, out is not None, force, others, beside
        )
        return run_series(request, experiment, prepare, progress or str)
    for path in [request.out, *beside] if out is not None else ():
        check_writable(path, [*request.inputs, *(one for one in standards if isinstance(one, Path))])
        check_new(path, force)
    request, of_instrument = prepare(request)
    if stress:
        from wppm.autofit.stress import stress_of_file

        plan, result = stress_of_file(request, workers, progress)
    else:
        plan, result = search_model(request, of_instrument, workers, progress)
    result.warnings += plan.doubts
    result.judge()
    warned = {finding.message for finding in result.warnings}
    result.summary += [f"Note: {note}" for note in plan.notes if note not in warned]
    result.seconds = clock.now() - began
    if out is not None:
        _write_config(plan.request, result.config.text)
    return result


def _write_config(request: Request, text: str) -> None:
    for name, own in request.files.items():
        write_text(request.out.parent / name, own)
    write_text(request.out, text)


def _instrument_beside(out: Path) -> Path:
    return out.with_name(f"{out.stem}-instrument.toml")


def _calibrated(
    request: Request,
    standards: list[Path | Pattern],
    phase: str | None,
    workers: int,
    progress: Progress | None,
) -> tuple[Request, list[str]]:
    """With the instrument that the `standards` give, if there are any, and the calibration's summary."""
    if not standards:
        return request, []
    (progress or str)("Calibrating the instrument")
    calibration, beside = calibrate_on(request, standards, phase, workers), _instrument_beside(request.out)
    files = {as_seen_from(request.out, beside): instrument_text(calibration)}
    return replace(
        request, instrument=beside, radiation=None, wavelength=None, files=files
    ), calibration.summary


def _refuse_series(given: Any, options: Mapping[str, object]) -> None:
    listed = _listed(given) if isinstance(given, Sequence) else ()
    if sum(isinstance(one, str | os.PathLike | Pattern) for one in listed) > 1:
        raise InputError("several patterns make a series. Give its `archive=`.")
    if name := next((name for name, value in options.items() if value is not None), None):
        raise InputError(f"`{name}=` is for a series. Give its `archive=`.")


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike | Pattern) else list(given)


def _source(given: Any) -> Path | Pattern:
    if not isinstance(given, str | os.PathLike | Pattern):
        raise InputError(f"a {type(given).__name__} is not a pattern. Give a file, or a wppm.Pattern.")
    return given if isinstance(given, Pattern) else Path(given)


def _limits(given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise InputError(f"range: {given!r} is not two numbers. Give the low end and the high one.") from None
    return low, high


def _is_pattern(given: Any) -> bool:
    if isinstance(given, Pattern):
        return True
    if (path := Path(given)).suffix.lower() in _INSTRUMENT_FILES:
        return False
    try:
        return not is_instrument_text(read_text(path))
    except InputError:
        # Too large or no text: the reader of patterns knows better what is wrong, if anything.
        return True
