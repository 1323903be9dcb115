"""Readers for pattern files."""

from pathlib import Path

import numpy as np

from wppm.errors import InputError
from wppm.formats.text import read_text
from wppm.pattern import Pattern


def read_pattern(path: str | Path, *, scan: int | str | None = None, dataset: str | None = None) -> Pattern:
    """Read two or three columns: position, intensity and optionally σ."""
    try:
        columns = np.loadtxt(read_text(Path(path)).splitlines(), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    sigma = columns[2] if len(columns) > 2 else None
    return Pattern(columns[0], columns[1], sigma, axis=None, source=str(path))
