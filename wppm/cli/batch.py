"""`wppm batch`."""

from pathlib import Path
from typing import Annotated

import typer


def batch(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The model, as TOML.")],
    patterns: Annotated[
        list[str], typer.Argument(metavar="PATTERN...", help="Files, quoted globs, folders or HDF5 stacks.")
    ],
    archive: Annotated[Path, typer.Option(metavar="FILE.h5", help="The archive to create or continue.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Worker processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    ] = None,
    chain: Annotated[bool, typer.Option("--chain", help="Start each fit from the last good one.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Fit files as they arrive, until Ctrl-C.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="The longest one fit may take.")] = 300,
) -> None:
    """Fit many patterns into one archive. The same command resumes it."""
    from wppm.campaign.batch import Options, run_batch

    options = Options(workers, scheduler, chain, watch, time_limit)
    raise typer.Exit(run_batch(config, patterns, archive, options).status)
