"""`wppm export`, `wppm report` and `wppm remove`."""

from pathlib import Path
from typing import Annotated

import typer

from wppm.cli.options import ROWS_HELP, ArchiveFile, Reference
from wppm.core.errors import InputError
from wppm.report.wording import as_flags

_MOST_LISTED = 20


def export(
    archive: ArchiveFile,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME...]", help="After --y, further names.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.pdf", help="Draw a figure for a paper (PDF, SVG or PNG).")
    ] = None,
    y: Annotated[
        list[str] | None,
        typer.Option(
            "--y", metavar="NAME…", help='Its panels: names, ends such as "rho", "fractions", "waterfall".'
        ),
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="NAME", help='Against this: metadata, a value, or "index".')
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.xlsx", help="Write a table rounded to its uncertainties (.xlsx, .tex or .md)."
        ),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write every number, unrounded.")
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help='Only these, as in "source,*.size.*".')
    ] = None,
    rows: Annotated[list[str] | None, typer.Option("--rows", metavar="ROWS", help=ROWS_HELP)] = None,
    units: Annotated[bool, typer.Option("--units", help="Give the units in the CSV's headings.")] = False,
    reference: Reference = None,
) -> None:
    """Write an archive as a figure or a table for a paper, or as a CSV of every number."""
    from wppm.report.series.export import export

    # `--y a b` leaves b as an argument.
    if more and not y:
        raise InputError(
            f'export takes one archive. Put `plot=`, `table=`, `csv=` or `y=` before "{more[0]}".'
        )
    done = export(
        archive, plot=plot, y=[*(y or ()), *(more or ())], x=x, table=table, csv=csv,
        columns=columns or (), rows=rows or (), units=units, reference=reference,
    )  # fmt: skip
    for path in filter(None, (plot, table, csv)):
        typer.echo(f"{path}: {done.rows} patterns.", err=True)
    if done.incomplete:
        typer.echo(f"Warning: {as_flags(done.incomplete)}", err=True)
        raise typer.Exit(1)


def report(
    archive: ArchiveFile,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    reference: Reference = None,
) -> None:
    """Write one self-contained page with an archive's trends, fits and failures."""
    from wppm.report.campaign import write_report

    fits = write_report(archive, out, reference)
    typer.echo(f"{out}: {len(fits)} patterns.", err=True)
    if fits.incomplete:
        typer.echo(as_flags(fits.incomplete), err=True)
        raise typer.Exit(1)


def remove(
    archive: ArchiveFile,
    rows: Annotated[list[str] | None, typer.Argument(metavar="[ROWS...]", help=ROWS_HELP)] = None,
    missing: Annotated[bool, typer.Option("--missing", help="The rows whose files no longer exist.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list them.")] = False,
) -> None:
    """Remove rows from an archive."""
    from wppm.archive.removal import remove_rows
    from wppm.core.text import printable

    if not rows and not missing:
        raise InputError(f"no rows are chosen. Give --missing, or any of these. {ROWS_HELP}")
    sources = remove_rows(archive, rows or (), missing=missing, dry_run=dry_run)
    for source in sources if dry_run else sources[:_MOST_LISTED]:
        typer.echo(printable(source, 2000))
    typer.echo(f"{archive}: rows {'to remove' if dry_run else 'removed'}: {len(sources)}.", err=True)
