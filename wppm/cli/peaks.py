"""`wppm peaks`, and what it shares with `classic` and `mwp`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from wppm.cli.options import AsJson, OptionalPattern, Plot

Reference = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The pattern of a sharp standard. Replaces reference.file."),
]


def peaks(
    config_file: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The TOML config, or an XRAYL instruction file.")
    ],
    pattern_file: OptionalPattern = None,
    reference: Reference = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the separated lines here.")
    ] = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find, index, fit and separate the lines of a pattern."""
    from wppm.classic.peaks import fit_peaks
    from wppm.classic.tables import print_peaks

    check_plot(plot)
    result = fit_peaks(config_file, pattern_file, reference)
    if out is not None:
        typer.echo(f"Wrote {len(result.write(out))} files in {out}", err=True)
    show(result, print_peaks, as_json, plot)


def check_plot(plot: Path | None) -> None:
    from wppm.report.figure import check_plot_path

    if plot is not None:
        check_plot_path(plot)


def show(result: Any, report: Callable[[Any], None], as_json: bool, plot: Path | None) -> None:
    """Print and draw a result, and exit with its status."""
    from wppm.report.terminal import print_findings

    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        report(result)
    print_findings(result.warnings)
    if plot is not None:
        result.plot(plot)
        typer.echo(f"Wrote {plot}", err=True)
    raise typer.Exit(0 if result.status == "converged" else 1)
