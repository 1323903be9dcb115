"""A batch from start to end, for the command and the library alike."""

import gc
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from wppm.campaign.inputs.files import Inputs
from wppm.campaign.jobs import Setup, option_words, selected_scan
from wppm.campaign.signals import noting_stops
from wppm.campaign.workers.cluster import Cluster
from wppm.campaign.workers.processes import Processes
from wppm.core.errors import InputError
from wppm_kernels.system.cores import usable_cores

if TYPE_CHECKING:
    from wppm.archive.writer import Writer
    from wppm.campaign.coordinator import Campaign
    from wppm.campaign.inputs.memory import Given
    from wppm.campaign.progress import Progress, Report
    from wppm.campaign.series.description import Series
    from wppm.config.description import Config


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    scheduler: str | None = None
    chain: bool = False
    watch: bool = False
    time_limit: float = 300.0
    quiet: bool = False
    owns_process: bool = True
    """False inside a user's program, which a signal must not end."""
    budget: bool = False
    intervals: bool = False
    logs: Sequence[Path] = ()
    names: str | None = None
    reference: str | None = None
    progress: "Callable[[Report], object] | None" = None
    stop: Callable[[], object] | None = None
    curves: bool | None = None
    """None leaves it as the archive has it."""
    worded: Callable[[str], str] = str
    """Puts a message into the words of the front end."""


class Ending(NamedTuple):
    """The exit status, and the seconds spent on each stage, summed over the processes."""

    status: int
    seconds: dict[str, float]
    stopped: bool = False
    """By a signal, with patterns left."""


def start_pool(options: Options) -> "Cluster | Processes":
    if options.workers is not None and not (isinstance(options.workers, Integral) and options.workers > 0):
        raise InputError(f"`workers=` is {options.workers!r}. Give a whole number, 1 or more.")
    if options.scheduler and options.workers:
        raise InputError("`workers=` counts local processes, and a cluster has its own. Drop one of them.")
    if not options.time_limit > 0:
        raise InputError(f"`time_limit=` is {options.time_limit:g}. Give a positive number of seconds.")
    return Cluster(options.scheduler) if options.scheduler else Processes(options.workers or usable_cores())


def setup_of(config: "Config", options: Options, writer: "Writer") -> Setup:
    # A cluster's workers have another working folder, and the config may name a mask or a pattern.
    path = config.path.absolute() if options.scheduler else config.path
    words = option_words(options.budget, options.intervals)
    return Setup(
        config.text,
        path,
        dict(config.files),
        options.chain,
        options.time_limit,
        words,
        curves=writer.store.keeps_curves,
    )


def stop_test(options: Options, signals: list[int], progress: "Progress") -> Callable[[], object]:
    return lambda: signals or progress.raised or (options.stop and options.stop())


def ending_of(
    campaign: "Campaign",
    progress: "Progress",
    archive: Path,
    options: Options,
    began: float,
    signals: list[int],
) -> Ending:
    """Sum up, once the archive is written."""
    from wppm.campaign.progress import FITTED

    counts, problems = progress.counts, campaign.problems
    words = [f"{sum(counts[status] for status in FITTED)} fitted in {time.monotonic() - began:.1f} s"]
    words += [f"{counts['unchanged']} already done"] if counts["unchanged"] else []
    words += [f"{number} {status.replace('-', ' ')}" for status, number in sorted(problems.items())]
    progress.say(f"{archive}: {', '.join(words)}.")
    if not campaign.finished:
        again = "command" if options.owns_process else "call"
        progress.say(f"Stopped with {progress.total - counts.total()} left. The same {again} finishes them.")
    if progress.raised:
        raise progress.raised
    if signals and not campaign.finished:
        return Ending(128 + signals[0], campaign.seconds, stopped=True)
    return Ending(int(bool(problems) or not campaign.finished), campaign.seconds)


def _inputs(config: "Config", paths: Sequence[str], archive: Path, logs: Sequence[Path]) -> Inputs:
    from wppm.archive.journal import journal_path

    selections = [experiment.selection for experiment in config.experiments]
    own = [
        archive,
        journal_path(archive),
        config.path,
        *logs,
        *(config.path.parent / n for n in config.files),
    ]
    own += [one.integration.mask for one in selections if one.integration and one.integration.mask]
    if len(selections) > 1:
        own += [one.file for one in selections if one.file]
        if all(one.file for one in selections):
            raise InputError(
                f"{config.path}: patterns: each names its own file, and a batch takes one pattern at a time, "
                "or the banks of one file. Give each `scan = N` in place of `file`, "
                "or give `wppm fit` the archive."
            )
    return Inputs(paths, own, images=any(one.integration for one in selections))


def annotate(writer: "Writer", options: Options) -> None:
    """What is not given stays as it was. Logs are read afresh, for they grow."""
    from wppm.archive.metadata.annotations import read_annotations

    read = read_annotations(options.logs, options.names)
    given: dict[str, Any] = {"logs": read.logs or None, "names": options.names, "curves": options.curves}
    if options.curves == writer.store.keeps_curves:
        del given["curves"]
    given["gaps"] = [] if read.logs and writer.store.settings.get("gaps") else None
    writer.change_settings(**{name: value for name, value in given.items() if value is not None})


def take_reference(writer: "Writer", reference: str | None) -> None:
    """Only one that is there is stored, for any other would make every column fail."""
    from wppm.archive.reader import Archive

    if reference is not None and reference != writer.store.settings.get("reference"):
        try:
            with Archive(writer.path, reference) as fits:
                if not len(fits["status"]):
                    return
        except InputError as error:
            raise InputError(f"{error} The fits are kept.") from None
        writer.change_settings(reference=reference)


def _tell_of_metadata(archive: Path, options: Options, progress: "Progress") -> None:
    from wppm.archive.reader import Archive

    if options.logs or options.names:
        with Archive(archive) as fits:
            for note in fits._annotations.notes:
                progress.say(note)


def _across(
    series: "Series",
    writer: "Writer",
    campaign: "Campaign",
    options: Options,
    progress: "Progress",
    stopped: Callable[[], object],
) -> bool:
    """Refine the series together. False if that was stopped."""
    from wppm.campaign.series.archived import refine_archived

    if stopped():
        return False
    statuses = refine_archived(writer, series, options.workers or usable_cores(), progress, stopped)
    for key, status in (statuses or {}).items():
        campaign._unwell.pop(key, None)
        campaign._unwell |= {} if status == "converged" else {key: status}
    return statuses is not None


def run_batch(
    model: "Config | str | Path | Mapping[str, Any]",
    patterns: Sequence["str | Given"],
    archive: Path,
    options: Options,
) -> Ending:
    paths = [item for item in patterns if isinstance(item, str)]
    in_memory = [item for item in patterns if not isinstance(item, str)]
    if options.watch and in_memory:
        raise InputError("`watch=` waits for files, and these patterns are in memory. Give a folder.")
    began = time.monotonic()
    with closing(pool := start_pool(options)):
        # Imported while the workers start.
        from wppm.archive.metadata.annotations import read_annotations
        from wppm.archive.writer import Writer
        from wppm.campaign.coordinator import Campaign
        from wppm.campaign.inputs.memory import memory_tasks
        from wppm.campaign.inputs.watch import Watch
        from wppm.campaign.progress import Progress
        from wppm.campaign.series.description import read_series
        from wppm.config.description import Config
        from wppm.config.load import load_config

        config = model if isinstance(model, Config) else load_config(model)
        if in_memory and len(config.experiments) > 1:
            raise InputError(f"{config.path}: patterns: a joint fit takes the banks of a file. Give files.")
        series = read_series(config)
        if series and (options.budget or options.intervals):
            raise InputError(
                f"{config.path}: series: `budget=` and `intervals=` refit each pattern alone. "
                "Drop them, or this table."
            )
        read_annotations(options.logs, options.names)  # Refuses bad input before there is an archive.
        inputs = _inputs(config, paths, archive, options.logs)
        files = inputs.files(waiting=options.watch) if paths else []
        progress = Progress(options.quiet, options.progress, options.worded)

        def annotate_again() -> None:
            try:
                annotate(writer, options)
            except InputError as error:
                progress.note("The log stays as it was read before", str(error))

        def before_folding() -> None:
            annotate_again()
            with suppress(InputError):  # That frame may be still to come.
                take_reference(writer, options.reference)

        with Writer(archive, config) as writer, noting_stops(options.owns_process) as signals, progress:
            if inputs.passed_over:
                progress.say(f"Not taken from folders: {', '.join(sorted(inputs.passed_over))}")
            if writer.store.incomplete:
                progress.say(
                    f"{writer.store.incomplete.split('. Copy')[0]}. What is missing is fitted again."
                )
            annotate(writer, options)
            pool.setup = setup_of(config, options, writer)
            campaign = Campaign(writer, pool, pool.setup, selected_scan(config), progress)
            stopped = stop_test(options, signals, progress)
            if options.owns_process:
                gc.freeze()  # Else each collection visits all that the imports made.
            if options.watch:
                files.clear()
                progress.say("Watching for files. Ctrl-C ends it.")
                campaign.watch(Watch(inputs), stopped, before_folding)
            else:
                campaign.add_files(files)
                campaign.add(memory_tasks(in_memory, writer.store))
                files.clear()
                campaign.run(stopped)
            annotate_again()
            try:
                if series:
                    pool.close()  # That fit has workers of its own.
                is_whole = not series or _across(series, writer, campaign, options, progress, stopped)
                if campaign.finished:
                    take_reference(writer, options.reference)
            finally:
                progress.show("writing the archive", last=True)
                campaign.fold()
    _tell_of_metadata(archive, options, progress)
    ending = ending_of(campaign, progress, archive, options, began, signals)
    if is_whole or not campaign.finished:
        return ending
    progress.say("The fit across the series is still to do. The same batch, without a watch, does it.")
    if options.watch:
        return ending
    return ending._replace(status=128 + signals[0], stopped=True) if signals else ending._replace(status=1)
