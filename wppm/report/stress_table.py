"""The stresses of a series, for the terminal."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.text import Text

from wppm.archive.reader import Archive
from wppm.core.legible import legible
from wppm.core.names import named
from wppm.report.numbers import format_estimate
from wppm.report.terminal import new_table, print_table
from wppm.report.wording import as_flags

_HEADINGS = {"xx": "xx", "yy": "yy", "xy": "xy", "difference": "xx − yy"}
_MOST_ROWS = 40


def print_stresses(archive: Archive, notes: Sequence[str]) -> None:
    console = Console(highlight=False)
    for note in notes:
        console.print(Text(note))
    phases = [named(name).owner for name in archive.units if named(name).path == ("stress", "xx")]
    table, every = new_table("Stress (MPa)", "Phase", *_HEADINGS.values()), -(-len(archive) // _MOST_ROWS)
    for row in range(0, len(archive), every):
        source = legible(Path(archive["source"][row]).name)
        if (status := archive["status"][row]) != "converged":
            table.add_row(Text(source), Text(status))
            continue
        for phase in phases:
            names = (f"{phase}.stress.{key}" for key in _HEADINGS)
            cells = (format_estimate(archive[name][row], archive.uncertainty(name)[row]) for name in names)
            table.add_row(*map(Text, (source if phase == phases[0] else "", phase, *cells)))
        if len(phases) > 1:
            means = (
                np.mean([archive[f"{phase}.stress.{key}"][row] for phase in phases]) for key in _HEADINGS
            )
            table.add_row("", "plain mean", *(f"{mean:.0f}" for mean in means))
    console.print()
    print_table(table)
    if every > 1:
        console.print(f"One file in {every} is shown.")
    if codes := sorted({word.partition(":")[0] for words in archive["warnings"] for word in words.split()}):
        console.print(f"Warnings: {', '.join(codes)}. The report and the archive have them for each file.")
    for source, error in zip(archive["source"], archive["error"], strict=True):
        if error:
            console.print(Text(legible(f"{source} failed: {as_flags(error)}")))
