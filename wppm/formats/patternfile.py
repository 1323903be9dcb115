"""An open file of one or more patterns."""

from collections.abc import Callable, Sequence
from typing import Self

from wppm.errors import InputError
from wppm.formats import limits
from wppm.pattern import Pattern


class PatternFile:
    """The scans or frames of one file. `read(index)`, from 0, gives each; a context manager."""

    def __init__(
        self, format: str, count: int, read: Callable[[int], Pattern], close: Callable[[], None] | None = None
    ) -> None:
        self.format = format
        self._count = count
        self._read = read
        self._close = close

    @classmethod
    def of(cls, format: str, patterns: Sequence[Pattern], source: str) -> Self:
        """A file that has been read whole. Scans without points, as an aborted run leaves, do not count."""
        patterns = [pattern for pattern in patterns if len(pattern)]
        if not patterns:
            raise InputError(f"{source}: this {format} file holds no measured points. Export the scan again.")
        limits.check_limit(len(patterns), limits.SCANS, "scans", source)
        limits.check_limit(max(map(len, patterns)), limits.POINTS, "points", source)
        return cls(format, len(patterns), patterns.__getitem__)

    def __len__(self) -> int:
        return self._count

    def read(self, index: int) -> Pattern:
        if not 0 <= index < self._count:
            raise IndexError(f"pattern {index} of {self._count}")
        return self._read(index)

    def close(self) -> None:
        if self._close:
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
