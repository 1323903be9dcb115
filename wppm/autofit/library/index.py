"""The strongest lines of each structure in a library. They are calculated once, and kept in wppm's cache."""

import json
import os
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import gemmi
import numpy as np

from wppm.autofit.library.candidate import Candidate, built_in_candidate, candidate_from_text, lines_of
from wppm.autofit.library.minerals import mineral_records
from wppm.autofit.library.record import Record
from wppm.core.arrays import Array
from wppm.core.confinement import admit
from wppm.core.errors import InputError
from wppm.core.text import read_text
from wppm.core.version import __version__
from wppm.crystal.lattice import Symmetry, find_symmetry
from wppm.crystal.materials import NAMES

MINERALS, BUILT_IN = "minerals", "built-in"
_KEPT_LINES = 40
# In nm⁻¹. Large cells end sooner, where their lines are too crowded to tell anything.
_HIGHEST_G, _MOST_LINES = 11.0, 400
# The screen is too coarse to see the dispersion, so one index serves all wavelengths.
_HARD_X_RAYS = 0.02
_AT_A_TIME = 100
_SAME_LATTICE = 0.05


class Entry(NamedTuple):
    """`strength` is multiplicity·|F|² for each row of `hkl`, whose 1/d is `g` in nm⁻¹."""

    record: Record
    formula: str
    elements: frozenset[str]
    symmetry: Symmetry
    cell: tuple[float, ...]
    hkl: Array
    g: Array
    strength: Array

    def is_like(self, other: Candidate) -> bool:
        """Whether both describe one phase: they may differ in hydrogen, the space group and its setting."""
        if self.elements - {"H"} != set(other.composition) - {"H"}:
            return False
        ratios = _edges(self.symmetry, self.cell) / _edges(other.material.symmetry, other.material.whole_cell)
        return bool(np.abs(ratios - 1).max() < _SAME_LATTICE)


@lru_cache(maxsize=4096)
def _edges(symmetry: Symmetry, cell: tuple[float, ...]) -> Array:
    """Of the reduced primitive cell, and the cube root of its volume."""
    reduced = gemmi.GruberVector(gemmi.UnitCell(*cell), symmetry.group)
    reduced.niggli_reduce()
    own = reduced.get_cell()
    return np.array([own.a, own.b, own.c, own.volume ** (1 / 3)])


class Library(NamedTuple):
    """`skipped` says what is wrong with each CIF that could not be used."""

    entries: list[Entry]
    skipped: list[str]


def open_library(
    names: Sequence[str], elements: Collection[str], probe: str, progress: Callable[[str], None] | None = None
) -> Library:
    """From folders of CIFs, "minerals" and "built-in". With `elements`, only what is made of them alone."""
    records = list({record.key: record for name in names for record in _records(name, elements)}.values())
    library = Library([], [])
    for record, stored in zip(records, _indexed(records, probe, progress or str), strict=True):
        if isinstance(stored, str):
            library.skipped.append(stored)
        elif not elements or set(stored["elements"]) <= set(elements):
            library.entries.append(_entry(record, stored))
    return library


def read_candidate(record: Record, bare: bool = False) -> Candidate:
    if record.text is None:
        return built_in_candidate(record.key)
    return candidate_from_text(record.text(), record.source, record.path, bare)


def _records(name: str, elements: Collection[str]) -> Iterator[Record]:
    if name == MINERALS:
        yield from mineral_records(elements)
        return
    if name == BUILT_IN:
        yield from (Record(own, own, None, None) for own in NAMES)
        return
    admit(folder := Path(name))
    paths = sorted(Path(root, file) for root, _, files in os.walk(folder) for file in files)
    paths = [path for path in paths if path.suffix.lower() == ".cif" and not path.name.startswith("._")]
    if not paths:
        cause = "holds no CIF" if os.path.isdir(name) else "is not a folder"  # noqa: PTH112  Never raises.
        raise InputError(
            f'`library=`: {name} {cause}. Give a folder of .cif files, "{MINERALS}" or "{BUILT_IN}".'
        )
    for path in paths:
        stamp = None
        with suppress(OSError):
            stamp = path.stat().st_size, path.stat().st_mtime_ns
        yield Record(f"{os.fsencode(path.absolute())!r} {stamp}", str(path), path, partial(read_text, path))


def _indexed(records: list[Record], probe: str, progress: Callable[[str], object]) -> list[Any]:
    keys = [f"{__version__} {probe} {record.key}" for record in records]
    with closing(_cache()) as cache:
        known = {}
        with suppress(sqlite3.Error, ValueError):
            for key in keys:
                if row := cache.execute("select entry from lines where key = ?", (key,)).fetchone():
                    known[key] = json.loads(row[0])
        new = [(key, record) for key, record in zip(keys, records, strict=True) if key not in known]
        for first in range(0, len(new), _AT_A_TIME):
            progress(f"Indexing the library: {first} of {len(new)} new structures")
            done = {key: _index(record, probe) for key, record in new[first : first + _AT_A_TIME]}
            known |= done
            # What could not be read is tried again next time: the cause may lie outside the file.
            rows = [(key, json.dumps(entry)) for key, entry in done.items() if not isinstance(entry, str)]
            with suppress(sqlite3.Error), cache:
                cache.executemany("insert or replace into lines values (?, ?)", rows)
    return [known[key] for key in keys]


def _cache() -> sqlite3.Connection:
    """Where it cannot be kept, the index is only made again."""
    from wppm_kernels.compiling.cache import writable_root

    root = writable_root()
    with suppress(sqlite3.Error):
        connection = sqlite3.connect(root / "libraries.sqlite" if root else ":memory:", timeout=30)
        with suppress(sqlite3.Error):
            connection.execute("create table if not exists lines (key text primary key, entry text)")
        return connection
    return sqlite3.connect(":memory:")


def _index(record: Record, probe: str) -> dict[str, Any] | str:
    """The entry in plain numbers, or what is wrong with it."""
    try:
        candidate = read_candidate(record, bare=True)
        lines = lines_of(candidate, 0.0, _HIGHEST_G, probe, _HARD_X_RAYS, _MOST_LINES)
    except InputError as error:
        return str(error) if record.source in str(error) else f"{record.source}: {error}"
    kept = np.sort(np.argsort(-lines.strength / lines.g**2)[:_KEPT_LINES])
    return {
        "formula": candidate.formula,
        "elements": sorted(candidate.composition),
        "group": candidate.material.symmetry.name,
        "cell": candidate.material.whole_cell,
        "hkl": lines.hkl[kept].tolist(),
        "g": lines.g[kept].round(6).tolist(),
        "strength": [float(f"{one:.4g}") for one in lines.strength[kept]],
    }


def _entry(record: Record, stored: dict[str, Any]) -> Entry:
    symmetry = find_symmetry(stored["group"])
    assert symmetry is not None
    arrays = (np.array(stored[key]) for key in ("hkl", "g", "strength"))
    return Entry(
        record, stored["formula"], frozenset(stored["elements"]), symmetry, tuple(stored["cell"]), *arrays
    )
