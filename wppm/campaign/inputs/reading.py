"""From a task to the patterns of its fit."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wppm.campaign.inputs.checksum import file_checksum, frame_checksum
from wppm.campaign.inputs.files import Stamp, stamp_of
from wppm.campaign.jobs import Outcome, Task
from wppm.config.description import Config
from wppm.core.errors import InputError
from wppm.core.observations import Selection
from wppm.core.pattern import Pattern
from wppm.formats.patternfile import PatternFile
from wppm.formats.reading import open_selected, read_selected
from wppm.formats.scans import choose_scan


class Read(NamedTuple):
    """A pattern for each of the config's, and how many a file that is taken whole has."""

    patterns: list[Pattern]
    checksum: str
    scans: int = 0


def joint_checksum(sums: Sequence[str]) -> str:
    """The banks of one file have that of the file."""
    return sums[0] if len(set(sums)) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()


def selections_of(config: Config) -> list[Selection]:
    return [experiment.selection for experiment in config.experiments]


def geometry_checksums(selections: Sequence[Selection]) -> list[str]:
    """An image gives other patterns when its .poni or its mask changes."""
    used = [one for selection in selections if (one := selection.integration)]
    return [file_checksum(str(path)) for one in used for path in (one.poni, one.mask) if path]


def input_checksum(path: str, geometry: Sequence[str]) -> str:
    """Empty if each frame of the file has its own."""
    return (own := file_checksum(path)) and joint_checksum([own, *geometry])


def _is_archive(path: str) -> bool:
    from wppm.archive.nexus.reader import is_archive  # Spares a campaign of text files the import of HDF5.

    return is_archive(path)


class Reader:
    """Keeps the file in hand open from one frame of a stack to the next, until it is closed."""

    def __init__(self, selections: Sequence[Selection]) -> None:
        self._selections = list(selections)
        several = len(self._selections) > 1
        self._own = {at: s.file for at, s in enumerate(self._selections) if several and s.file is not None}
        self._fixed: dict[int, Pattern] = {}
        ways = [(one.axis, one.dataset, one.columns, one.integration) for one in self._selections]
        self._first_alike = [ways.index(way) for way in ways]
        """Banks and sectors that are read in one way share the open file."""
        self._geometry = geometry_checksums(selections)
        self._path = ""
        self._stamp: Stamp | None = None
        self.checksum = ""
        """Of the file in hand; empty if each of its frames has its own."""
        self._files: dict[int, PatternFile] = {}

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()
        self._path = ""

    def pause(self, last: Task) -> None:
        """After a chunk. A stack with more frames stays open, for opening it costs as much as twenty fits."""
        if last.watched or not last.scan or all(last.scan >= len(file) for file in self._files.values()):
            self.close()

    def resume(self) -> None:
        """Before a chunk."""
        if self._path and stamp_of(self._path) != self._stamp:
            self.close()

    def _take(self, path: str) -> None:
        if path != self._path:
            self.close()
            self.checksum, self._stamp = "", stamp_of(path)
            # Before the reading: a file that changes in between is then noticed by the next run.
            self.checksum, self._path = input_checksum(path, self._geometry), path

    def _open(self, number: int, selection: Selection) -> PatternFile:
        if number not in self._files:
            if not self.checksum and Path(self._path).exists() and not Path(self._path).is_file():
                raise InputError("this is not a regular file. Copy its content to one.")
            self._files[number] = open_selected(self._path, selection)
        return self._files[number]

    def read(self, task: Task) -> Read | Outcome:
        """An `Outcome` where there is nothing to fit."""
        if task.in_memory:
            return Read(task.in_memory.patterns, task.in_memory.checksum)
        self._take(task.path)
        if task.known and task.known == self.checksum and (task.scan is not None or task.is_alone):
            return Outcome("unchanged")
        if task.scan is None and not self.checksum and _is_archive(task.path):
            return Outcome("stack")  # Another campaign's results, in the same folder.
        taken = {at: s for at, s in enumerate(self._selections) if at not in self._own}
        files = {at: self._open(self._first_alike[at], selection) for at, selection in taken.items()}
        is_whole = task.scan is None and all(selection.scan is None for selection in taken.values())
        if is_whole and (scans := min(map(len, files.values()))) > 1:
            return Outcome("stack", scans=scans)
        if task.known and task.known == self.checksum:
            return Outcome("unchanged", scans=int(is_whole))
        with np.errstate(all="ignore"):
            read = {at: choose_scan(files[at], task.scan or taken[at].scan, task.path) for at in taken}
        checksum = self.checksum or joint_checksum([frame_checksum(pattern) for pattern in read.values()])
        for at in self._own.keys() - self._fixed.keys():
            self._fixed[at] = read_selected(self._own[at], self._selections[at])
        read |= self._fixed
        return Read([read[at] for at in sorted(read)], checksum, int(is_whole))
