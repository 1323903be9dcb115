"""Typing that began before a control's edit had reached the text. Both are kept, and typing wins a clash."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

from wppm.config.editing import changed, edited
from wppm.core.errors import InputError

# Lines first, then the words of the lines that both have changed.
_PIECES = (re.compile(r"[^\n]*\n|[^\n]+"), re.compile(r"[\w.+-]+|[^\w.+-]"))


def merged(base: str, controlled: str, typed: str) -> str:
    """`controlled` and `typed` were each made from `base`. Text that is half typed need not be valid."""
    text = _by_pieces(base, controlled, typed, 0)
    with suppress(tomllib.TOMLDecodeError, InputError):
        before, by_control, by_typing = map(tomllib.loads, (base, controlled, typed))
        changes = dict(_changes(before, by_control, by_typing))
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(text) == changed(by_typing, changes):
                return text
        return edited(typed, changes)
    return text


def _changes(base: Any, controlled: Any, typed: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Those of the control, wherever typing has made none."""
    if typed == base != controlled and key:
        yield key, controlled
    elif isinstance(controlled, dict) and isinstance(typed, dict):
        base = base if isinstance(base, dict) else {}
        for own in base | controlled:
            yield from _changes(
                base.get(own), controlled.get(own), typed.get(own), f"{key}.{own}".lstrip(".")
            )


def _by_pieces(base: str, controlled: str, typed: str, level: int) -> str:
    if controlled in (base, typed) or level == len(_PIECES):
        return typed
    if typed == base:
        return controlled
    if not base:
        return typed + "\n" * (level == 0 and not typed.endswith("\n")) + controlled
    old, *sides = (_PIECES[level].findall(text) for text in (base, controlled, typed))
    first, second = (
        {
            at + n: to + n
            for at, to, size in SequenceMatcher(None, old, side, False).get_matching_blocks()
            for n in range(size)
        }
        for side in sides
    )
    shared = [(at, first[at], second[at]) for at in first if at in second]
    text, starts = "", [0, 0, 0]
    for ends in [*shared, (len(old), *map(len, sides))]:
        between = ["".join(pieces[a:b]) for pieces, a, b in zip((old, *sides), starts, ends, strict=True)]
        text += _by_pieces(between[0], between[1], between[2], level + bool(between[0]))
        text += "".join(old[ends[0] : ends[0] + 1])
        starts = [end + 1 for end in ends]
    return text
