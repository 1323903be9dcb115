"""An archive as a table for spreadsheets."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wppm.archive.reader import Archive
from wppm.archive.table.choosing import chosen_columns, unit_of_column
from wppm.core.arrays import Array
from wppm.core.output import replacing, spreadsheet_text
from wppm.core.scales import scale_of

_CELLS = 500_000  # Written at once.


def _cells(values: Array) -> list[Any]:
    if values.dtype.kind == "O":
        return list(map(spreadsheet_text, values))
    return np.where(np.isfinite(values), values.astype(object), "").tolist()


def write_csv(archive: Archive, path: Path, columns: Sequence[str], chosen: Array, units: bool) -> None:
    """Write a row for each pattern that is `chosen`. With `units`, they stand in the headings."""
    arrays, known = archive._columns.arrays, {"seconds": "s", **archive.units}
    if units and (fitted := archive.select("points>0")):
        unit = scale_of(archive.frame(fitted[0]).patterns[0].axis).unit.strip()
        known |= dict.fromkeys(("range_low", "range_high"), unit)
    names = chosen_columns(columns, arrays) if columns else list(arrays)
    headings = [f"{n} ({unit})" if units and (unit := unit_of_column(n, known)) else n for n in names]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(spreadsheet_text, headings))
        for first in range(0, arrays.rows, size := _CELLS // len(names) + 1):
            if len(some := chosen[slice(*np.searchsorted(chosen, [first, first + size]))] - first):
                writer.writerows(
                    zip(*(_cells(arrays.part(n, first, first + size)[some]) for n in names), strict=True)
                )
