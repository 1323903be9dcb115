"""`wppm.batch`."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from wppm.archive.reader import Archive, open_archive
from wppm.archive.table.choosing import Rows
from wppm.campaign.batch import Options, run_batch
from wppm.campaign.inputs.memory import Given, given
from wppm.campaign.progress import Report
from wppm.campaign.refitting import run_refit
from wppm.config.description import Config
from wppm.core.errors import InputError
from wppm.core.pattern import Pattern

Source = str | os.PathLike[str] | Pattern


def sources_of(patterns: object) -> list[str | Given]:
    if isinstance(patterns, Mapping):
        for name, pattern in patterns.items():
            if not isinstance(pattern, Pattern):
                raise InputError(
                    f"patterns: {name} is a {type(pattern).__name__}. "
                    "Give a dict of wppm.Pattern, or a list of files."
                )
        if len({str(name) for name in patterns}) < len(patterns):
            raise InputError("patterns: two keys read the same as text. Give each its own name.")
        return [given(str(name), pattern) for name, pattern in patterns.items()]
    listed: list[str | Given] = []
    for item in patterns if isinstance(patterns, Iterable) and not isinstance(patterns, str) else [patterns]:
        if not isinstance(item, Pattern | str | os.PathLike):
            raise InputError(
                f"patterns: a {type(item).__name__} is not a pattern. "
                "Give paths, or wppm.Pattern(two_theta, intensity) for arrays."
            )
        listed.append(given(None, item) if isinstance(item, Pattern) else os.fsdecode(item))
    return listed


def batch(
    config: Config | str | Path | Mapping[str, Any],
    patterns: Source | Iterable[Source] | Mapping[Any, Pattern],
    archive: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    chain: bool = False,
    watch: bool = False,
    time_limit: float = Options.time_limit,
    quiet: bool = False,
    budget: bool = False,
    intervals: bool = False,
    log: str | Path | Iterable[str | Path] = (),
    names: str | None = None,
    reference: str | int | None = None,
    curves: bool | None = None,
    progress: Callable[[Report], object] | None = None,
    stop: Callable[[], object] | None = None,
) -> Archive:
    """Fit many patterns into one archive, and open it. The same call resumes it.

    A pattern that cannot be fitted raises nothing: see the columns `status` and `error`.

    Args:
        config: A `Config`, or what `load_config` takes.
        patterns: Files, folders, globs or `Pattern`s, one or many; or a dict of `Pattern`s by name.
            Their metadata become columns.
        archive: The HDF5 file to create or continue.
        workers: Processes; by default one for each core.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        chain: Start each fit from the last good one.
        watch: Fit files as they arrive, until interrupted.
        time_limit: The most seconds that one fit may take.
        quiet: Write no progress to standard error.
        budget: Add the model's part to each uncertainty.
        intervals: Add 95 % profile-likelihood intervals.
        log: Tables of metadata, joined by file name, frame number or time.
        names: Where the files' names hold metadata, as in "T{temperature}K".
        reference: The frame of no lattice strain: an index, a file's name, or as in "stress=0".
        curves: With False the archive keeps each pattern but not its curves, in a third of the space.
            It remembers this.
        progress: Called a few times a second with what has `done`, `total`, `failed` and a `line` of text.
            What it raises is passed on, once the finished fits are saved.
        stop: Once this returns true, the finished fits are saved and returned.

    Raises:
        KeyboardInterrupt: If interrupted with patterns left, once the finished fits are saved.

    Example:
        >>> archive = wppm.batch(config, "data/", archive="run.h5", workers=8)
        >>> archive.to_dataframe().plot("temperature", "Ni.a")
    """
    if not (listed := sources_of(patterns)):
        raise InputError("patterns: there are none. Give files, folders, globs or wppm.Pattern objects.")
    options = Options(
        *(workers, scheduler, chain, watch, time_limit, quiet),
        owns_process=False,
        budget=budget,
        intervals=intervals,
        logs=[Path(one) for one in ([log] if isinstance(log, str | os.PathLike) else log or ())],
        names=names,
        reference=None if reference is None else str(reference),
        curves=curves,
        progress=progress,
        stop=stop,
    )
    if run_batch(config, listed, Path(archive), options).stopped:
        raise KeyboardInterrupt
    return open_archive(archive)


def refit(
    archive: str | Path,
    config: Config | str | Path | Mapping[str, Any],
    rows: Rows,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = Options.time_limit,
    quiet: bool = False,
    budget: bool = False,
    intervals: bool = False,
) -> Archive:
    """Fit chosen rows of an archive again with another config, from the stored patterns, and open it.

    Args:
        archive: The HDF5 file. The new fits replace the old, and the column `config` tells them apart.
        config: A `Config`, or what `load_config` takes.
        rows: Indices from 0, a mask, names, globs, or conditions such as "gof>2".
        workers: As for `batch`, like the rest.

    Example:
        >>> archive = wppm.refit("run.h5", "two-phases.toml", "temperature>900")
    """
    options = Options(workers, scheduler, False, False, time_limit, quiet, False, budget, intervals)
    if run_refit(Path(archive), config, rows, options).stopped:
        raise KeyboardInterrupt
    return open_archive(archive)
