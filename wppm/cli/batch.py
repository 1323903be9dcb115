"""`wppm batch` and `wppm refit`."""

from pathlib import Path
from typing import Annotated

import typer

from wppm.cli.options import ROWS_HELP, ArchiveFile, Reference
from wppm.core.output import check_writable
from wppm.report.wording import as_flags

Model = Annotated[Path, typer.Argument(metavar="CONFIG", help="The model, as TOML.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Worker processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="The longest one fit may take.")]
Budget = Annotated[bool, typer.Option("--budget", help="Add the model's part to each uncertainty.")]
Intervals = Annotated[bool, typer.Option("--intervals", help="Add 95 % profile-likelihood intervals.")]
Logs = Annotated[
    list[Path] | None,
    typer.Option(metavar="TABLE", help="Metadata, joined by file name, frame number or time."),
]
Names = Annotated[
    str | None,
    typer.Option(metavar="TEMPLATE", help='Metadata in the file names, as in "T{temperature}K".'),
]
KeepsCurves = Annotated[
    bool | None, typer.Option("--curves/--no-curves", help="Whether the archive keeps each fit's curves.")
]


def batch(
    config: Model,
    patterns: Annotated[
        list[str], typer.Argument(metavar="PATTERN...", help="Files, quoted globs, folders or HDF5 stacks.")
    ],
    archive: Annotated[Path, typer.Option(metavar="FILE.h5", help="The archive to create or continue.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    chain: Annotated[bool, typer.Option("--chain", help="Start each fit from the last good one.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Fit files as they arrive, until Ctrl-C.")] = False,
    time_limit: TimeLimit = 300,
    budget: Budget = False,
    intervals: Intervals = False,
    log: Logs = None,
    names: Names = None,
    reference: Reference = None,
    curves: KeepsCurves = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write the report.")] = None,
) -> None:
    """Fit many patterns into one archive. The same command resumes it."""
    from wppm.campaign.batch import Options, run_batch

    if report:
        check_writable(report, [config, archive, *patterns, *(log or ())])
    options = Options(
        *(workers, scheduler, chain, watch, time_limit),
        budget=budget,
        intervals=intervals,
        logs=log or (),
        names=names,
        reference=reference,
        curves=curves,
        worded=as_flags,
    )
    ending = run_batch(config, patterns, archive, options)
    if report and not ending.stopped:
        from wppm.report.campaign import write_report

        write_report(archive, report)
        typer.echo(f"Wrote {report}", err=True)
    raise typer.Exit(ending.status)


def refit(
    archive: ArchiveFile,
    config: Model,
    rows: Annotated[list[str], typer.Argument(metavar="ROWS...", help=ROWS_HELP)],
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = 300,
    budget: Budget = False,
    intervals: Intervals = False,
) -> None:
    """Fit chosen rows of an archive again, with another config."""
    from wppm.campaign.batch import Options
    from wppm.campaign.refitting import run_refit

    options = Options(
        workers, scheduler, time_limit=time_limit, budget=budget, intervals=intervals, worded=as_flags
    )
    raise typer.Exit(run_refit(archive, config, rows, options).status)
