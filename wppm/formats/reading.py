"""Reading a pattern file as the keys of `[pattern]` say. `read_pattern` and commands take them too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wppm.core import limits
from wppm.core.errors import InputError
from wppm.core.observations import Integration, Selection
from wppm.core.pattern import Pattern
from wppm.core.section import Document, Section
from wppm.formats.patternfile import PatternFile
from wppm.formats.recognise import open_file
from wppm.formats.scans import choose_scan


def read_pattern(
    path: str | Path,
    *,
    scan: int | str | None = None,
    dataset: str | None = None,
    columns: Sequence[int | str] | None = None,
    poni: str | Path | None = None,
    mask: str | Path | None = None,
    sectors: int | None = None,
    polarization: float | None = None,
    bins: int | None = None,
    flip: bool | None = None,
    flip_mask: bool | None = None,
) -> Pattern:
    """The pattern in a file of any format that wppm reads.

    Args:
        path: The file.
        scan: Of several scans, banks, samples or sectors, the number of one, from 1, or "sum" to add them.
        dataset: The path of the intensities, or of their group, in an HDF5 file.
        columns: In a table, those of the position, the intensity and perhaps σ: headings, or numbers from 1.
        poni: For a detector image, its geometry.
        mask: An image that is not 0 where pixels are to be left out.
        sectors: Into how many equal sectors of azimuth the image is cut.
        polarization: pyFAI's factor, about 0.99 at a synchrotron, for which the image is corrected.
        bins: The number of points of 2θ across the image; by default two a pixel.
        flip: Whether to turn the image upside down; by default only if its rings plainly need it.
        flip_mask: Whether the mask is upside down against the image; by default only Dioptas' own is.

    Example:
        >>> pattern = wppm.read_pattern("nickel.xrdml")
        >>> pattern.x, pattern.intensity
    """
    options = {"sectors": sectors, "polarization": polarization, "bins": bins, "poni": poni, "mask": mask}
    options |= {"flip": flip, "flip_mask": flip_mask}
    return read_selected(path, selection_of(scan=scan, dataset=dataset, columns=columns, **options))


def selection_of(
    *, scan: int | str | None = None, dataset: str | None = None, columns: Any = None, **image: Any
) -> Selection:
    """From the options of `read_pattern` or of a command, where `columns` may be text such as "1,2,4"."""
    if isinstance(columns, str):
        columns = [int(c) if c.isdecimal() and len(c) < 9 else c for c in map(str.strip, columns.split(","))]
    table = {"columns": list(columns) if isinstance(columns, tuple) else columns} | image
    document = Document("", Path("options"))
    given = {key: str(v) if isinstance(v, Path) else v for key, v in table.items() if v is not None}
    section = Section(document, given, "")
    try:
        return Selection(
            scan=scan, dataset=dataset, columns=read_columns(section), integration=read_integration(section)
        )
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{document.path}: ")) from None


def read_selected(path: str | Path, selection: Selection) -> Pattern:
    """The pattern that a `[pattern]` table chooses in the file at `path`."""
    with open_selected(path, selection) as file, np.errstate(all="ignore"):
        return choose_scan(file, selection.scan, str(path))


def open_patterns(path: str | Path, *, dataset: str | None = None) -> PatternFile:
    """All the scans or frames of a file."""
    return open_selected(path, Selection(dataset=dataset))


def open_selected(path: str | Path, selection: Selection) -> PatternFile:
    """All the scans, frames, banks, samples or sectors of a file, read as a `[pattern]` table says."""
    # Arithmetic on a damaged value gives NaN, which is masked later.
    with np.errstate(all="ignore"):
        return open_file(Path(path), selection, str(path))


def read_columns(section: Section) -> tuple[int | str, ...] | None:
    columns = section.raw("columns")
    if columns is None:
        return None
    if not isinstance(columns, list) or len(columns) not in (2, 3) or {*map(type, columns)} - {int, str}:
        raise section.error(
            "columns",
            'must list the position, the intensity and perhaps σ, such as [1, 2, 4] or ["2theta", "Yobs"].',
        )
    return tuple(columns)


def read_integration(section: Section) -> Integration | None:
    keys = "mask", "sectors", "polarization", "bins", "flip", "flip_mask", "recentre"
    given = [key for key in keys if section.has(key)]
    if (poni := section.file("poni")) is None:
        if given:
            raise section.error(given[0], "is for a detector image. Give its geometry too, as poni.")
        return None
    return Integration(
        poni,
        mask=section.file("mask"),
        sectors=section.integer("sectors", 1, 1, limits.SECTORS),
        polarization=section.number("polarization", -1.0, 1.0),
        bins=section.integer("bins", 10, 10, limits.BINS) if "bins" in given else None,
        flip=section.flag("flip", False) if "flip" in given else None,
        flip_mask=section.flag("flip_mask", False) if "flip_mask" in given else None,
        recentre=section.flag("recentre", False),
    )
