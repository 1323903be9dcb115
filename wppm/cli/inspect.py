"""`wppm inspect`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from wppm.cli.options import AsJson

PatternPath = Annotated[Path, typer.Argument(metavar="PATTERN", help="A pattern file, in any format.")]
Scan = Annotated[
    str | None, typer.Option(metavar="N|sum", help='Which of several scans: a number from 1, or "sum".')
]
Dataset = Annotated[
    str | None, typer.Option(metavar="PATH", help="Where the intensities are in an HDF5 file.")
]


def inspect(
    pattern: PatternPath,
    scan: Scan = None,
    dataset: Dataset = None,
    as_json: AsJson = False,
) -> None:
    """Show what wppm reads in a pattern file."""
    from wppm.formats.summary import summarise

    facts, text, warnings = summarise(pattern, scan, dataset)
    print(json.dumps(facts, allow_nan=False) if as_json else text)
    for warning in warnings:
        print(f"Warning: {warning.message}", file=sys.stderr)
