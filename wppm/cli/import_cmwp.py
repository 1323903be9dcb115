"""`wppm import-cmwp`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def import_cmwp(
    pattern: Annotated[
        Path, typer.Argument(metavar="NAME.dat", help="The project's pattern.", show_default=False)
    ],
    out: Annotated[Path, typer.Option(metavar="CONFIG", help="The config to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace CONFIG if it exists.")] = False,
) -> None:
    """Turn a CMWP project into a config."""
    from wppm.cmwp.translate import import_project
    from wppm.report.terminal import print_findings

    print_findings(import_project(pattern, out, force))
    typer.echo(f"Wrote {out}. Next: wppm fit {shlex.quote(str(out))} --cmwp", err=True)
