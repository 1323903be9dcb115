"""Patterns that are given in memory, and the names of their rows."""

import hashlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from wppm.archive.rows.row import plain_metadata
from wppm.archive.store import Store
from wppm.campaign.inputs.checksum import frame_checksum
from wppm.campaign.jobs import InMemory, Task
from wppm.core.pattern import Pattern

_PREFIX = "memory:"  # No absolute path begins so.


class Given(NamedTuple):
    """`name` is its key in a dict, if it came in one."""

    name: str | None
    content: InMemory


def given(name: str | None, pattern: Pattern) -> Given:
    """A copy: a generator may reuse its pattern, and a worker knows no class of the user's."""
    copy = Pattern(
        pattern.x,
        pattern.intensity,
        pattern.sigma,
        axis=pattern.axis,
        wavelength=pattern.wavelength,
        per_count=pattern.per_count,
        metadata=plain_metadata(pattern.metadata),
        source=str(pattern.source),
        warnings=pattern.warnings,
    )
    digest = hashlib.sha256(f"{frame_checksum(copy)} {copy.axis} {copy.wavelength}".encode())
    if copy.per_count is not None:
        digest.update(copy.per_count.tobytes())
    return Given(name, InMemory([copy], digest.hexdigest()))


def _names(source: str, is_own: bool) -> Iterator[str]:
    if is_own:
        yield source
    yield from (f"{source} {number}" for number in count())


def _stored(store: Store) -> Mapping[str, str]:
    """The checksum of each row that came from memory, by name."""
    keys = (key for key in store.keys() if key.path.startswith(_PREFIX))  # noqa: SIM118
    return {key.path.removeprefix(_PREFIX): store.fact(key, "checksum") for key in keys}


def memory_tasks(patterns: list[Given], store: Store | None) -> Iterable[Task]:
    """A dict's key names a row, as a file's path does. Any other pattern is known by its content.

    So it finds its row wherever it stands in the list, and never replaces the fit of another.
    """
    if not patterns:
        return
    keys = {name for name, _ in patterns if name is not None}
    stored = _stored(store) if store else {}
    taken = keys | set(stored)
    earlier: dict[str, deque[str]] = defaultdict(deque)
    for stored_name, checksum in stored.items():
        if stored_name not in keys:
            earlier[checksum].append(stored_name)
    sources = Counter(content.patterns[0].source for _, content in patterns)
    fresh = {source: _names(source, uses == 1 and source != "pattern") for source, uses in sources.items()}
    for name, content in patterns:
        if name is None and earlier[content.checksum]:
            name = earlier[content.checksum].popleft()
        elif name is None:
            name = next(free for free in fresh[content.patterns[0].source] if free not in taken)
            taken.add(name)
        yield Task(_PREFIX + name, name, in_memory=content)
