"""Readers for pattern files, chosen by what a file holds and never by its name.

A reader with a heavy import (HDF5, XML, CIF) is imported only for a file that needs it.
"""

from pathlib import Path

import numpy as np

from wppm.errors import InputError
from wppm.formats import limits
from wppm.formats.columns import read_columns
from wppm.formats.patternfile import PatternFile
from wppm.formats.scans import choose_scan
from wppm.formats.text import decode, read_bytes
from wppm.pattern import Pattern

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_pattern(path: str | Path, *, scan: int | str | None = None, dataset: str | None = None) -> Pattern:
    """The pattern in a file of any format that wppm reads.

    Of several scans, `scan` picks one by its number from 1, or adds them with "sum". `dataset` is the
    path of the intensities, or of their group, in an HDF5 file.
    """
    with open_patterns(path, dataset=dataset) as file, np.errstate(all="ignore"):
        return choose_scan(file, scan, str(path))


def open_patterns(path: str | Path, *, dataset: str | None = None) -> PatternFile:
    """All the scans or frames of a file."""
    data = read_bytes(Path(path), stop_at=_HDF5)
    with np.errstate(all="ignore"):
        # HDF5 allows a block of the user's own before its signature.
        if any(data.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
            from wppm.formats.nexus import open_nexus

            return open_nexus(Path(path), dataset)
        if dataset is not None:
            raise InputError(f"{path}: only HDF5 files have datasets. Remove pattern.dataset (--dataset).")
        return _read_text(decode(data), str(path))


def _read_text(text: str, source: str) -> PatternFile:
    if not text or text.isspace():
        raise InputError(f"{source}: the file is empty. Copy or export it again.")
    if len(text) > limits.LINES:
        limits.check_limit(text.count("\n"), limits.LINES, "lines", source)
    return read_columns(text.split("\n"), source)
