"""`wppm export`: an archive as a figure, as a table for a paper, or as every number."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from wppm.archive.export import write_csv
from wppm.archive.journal import journal_path
from wppm.archive.reader import Archive
from wppm.archive.table.choosing import Rows, listed
from wppm.core.errors import InputError
from wppm.core.output import check_plot_path, check_writable
from wppm.report.series.table import paper_table
from wppm.report.series.table_formats import check_table_kind, write_table
from wppm.report.series.trend import rows_of


class Exported(NamedTuple):
    rows: int
    incomplete: str


def export(
    archive: str | Path,
    *,
    plot: str | Path | None = None,
    y: str | Sequence[str] = (),
    x: str | None = None,
    table: str | Path | None = None,
    csv: str | Path | None = None,
    columns: str | Sequence[str] = (),
    rows: Rows = (),
    units: bool = False,
    reference: str | None = None,
) -> Exported:
    """Write a figure or tables of an archive. Gives the number of `rows`, and why it is `incomplete`, if so.

    Args:
        archive: The HDF5 file.
        plot: A figure for a paper: .pdf, .svg or .png.
        y: Its panels. Each is a name, a glob, the end of a name such as "rho", "fractions" or "waterfall".
        x: What they are drawn against: metadata, a value, or "index". By default, what the series varies.
        table: A table for a paper, rounded to the uncertainties: .xlsx, .tex or .md.
        csv: Every number, unrounded.
        columns: Only these, in a table or the CSV. Without them a table has those of `y`, or the usual ones.
        rows: Only these: indices, names, or conditions such as "gof<2".
        units: Give the units in the headings of the CSV.
        reference: The frame of no lattice strain.

    Example:
        >>> wppm.export("run.h5", plot="run.pdf", y=["fractions", "size"], x="temperature", table="run.tex")
    """
    inputs, y, columns = [Path(archive), journal_path(Path(archive))], listed(y), listed(columns)
    plot, table, csv = (None if path is None else Path(path) for path in (plot, table, csv))
    if not (outputs := [path for path in (plot, table, csv) if path]):
        raise InputError("nothing to write. Give `plot=`, `table=` or `csv=`, with a file's name.")
    if (y or x) and not (plot or table):
        raise InputError("`y=` and `x=` choose what a figure or a table shows. Add `plot=` or `table=`.")
    check_plot_path(plot)
    if table:
        check_table_kind(table)
    for path in outputs:
        check_writable(path, inputs)
    with Archive(archive, reference) as opened:
        chosen = rows_of(opened, rows)
        # First, so that a wrong name leaves no file written.
        rounded = table and paper_table(opened, columns, rows, x, y)
        if plot:
            from wppm.report.series.figure import plot_series

            plot_series(opened, plot, y, x, rows)
        if table and rounded:
            write_table(rounded, table)
        if csv:
            write_csv(opened, csv, columns, chosen, units)
    return Exported(len(chosen), opened.incomplete)
