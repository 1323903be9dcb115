"""`wppm report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="From batch or fit --archive.")],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
) -> None:
    """Write one self-contained page with an archive's trends, fits and failures."""
    from wppm.report.campaign import write_report

    typer.echo(f"{out}: {write_report(archive, out)} patterns.", err=True)
