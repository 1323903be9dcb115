"""Choosing rows and columns of an archive, in words."""

import operator
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np

from wppm.core.arrays import Array
from wppm.core.errors import InputError, suggest
from wppm.core.metadata import converted, read_value, unit_of

Rows = str | int | Iterable[str | int] | Array
"""Indices from 0, a mask, or words: `5-9`, a file's name, a glob, or a condition such as `gof>2`."""

_CONDITION = re.compile(r"\s*(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*?)\s*")
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LISTS = ("warnings", "refined", "breaks")
_COMPANION = re.compile(r"\.(esd|uncertainty|shared|systematic|low|high|(?:low|upp)er_limit|budget\.\w+)$")


def value_of_column(name: str) -> str:
    """The value whose uncertainty or limit the column holds, or else its own name."""
    return _COMPANION.sub("", name)


def unit_of_column(name: str, units: Mapping[str, str]) -> str:
    return units.get(name, units.get(value_of_column(name), ""))


def _hint(name: str, names: Iterable[str]) -> str:
    """There are hundreds of columns, too many to list."""
    return (
        suggest(name, close)
        if (close := get_close_matches(name, list(names)))
        else "A whole export shows them all."
    )


def _has_word(cell: str, word: str, is_list: bool) -> bool:
    """In a list of warnings, CODE also stands for CODE:NAME."""
    items = [*cell.split(), *(item.partition(":")[0] for item in cell.split())] if is_list else []
    return any(item == word or fnmatchcase(item, word) for item in (cell, *items))


def _meeting(condition: str, columns: Mapping[str, Array], units: Mapping[str, str]) -> Array:
    if not (found := _CONDITION.fullmatch(condition)):
        raise InputError(f'rows: "{condition}" is no condition. Write, for example, "gof>2".')
    name, sign, text = found.groups()
    if name not in columns:
        raise InputError(f'rows: the archive has no column "{name}". {_hint(name, columns)}')
    values = columns[name]
    if values.dtype.kind == "O":
        if sign in _COMPARE:
            raise InputError(f'rows: "{name}" is text. Compare it with = or !=.')
        equal = np.array([_has_word(cell, text, name in _LISTS) for cell in values], bool)
    else:
        value, unit = read_value(text), unit_of_column(name, units)
        number = None if isinstance(value, str) else converted(value, unit_of("", value) or unit, unit)
        if number is None:
            raise InputError(f'rows: "{text}" is no value of {name}. Give a number{unit and f" in {unit}"}.')
        if sign in _COMPARE:
            return _COMPARE[sign](values, number)
        equal = np.isclose(values, number, rtol=1e-12, atol=0)
    return ~equal if sign == "!=" else equal


def _named(word: str, sources: Array) -> Array:
    """By the whole name or its end, with or without the number of the scan."""
    wanted = word.replace("\\", "/").removeprefix("./")
    names = [f"/{source}".replace("\\", "/") for source in sources]
    forms = [(name, re.sub(r"#\d+$", "", name)) for name in names]
    return np.array(
        [any(n.endswith(f"/{wanted}") or fnmatchcase(n, f"*/{wanted}") for n in two) for two in forms], bool
    )


def _matching(word: str, columns: Mapping[str, Array], units: Mapping[str, str]) -> Array:
    count = len(columns["source"])
    if span := re.fullmatch(r"(-?\d+)(?:-(\d+))?", word):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 0 <= first <= last < count:
            raise InputError(f"rows: there is no {word}. The archive's rows are 0-{count - 1}.")
        return (np.arange(count) >= first) & (np.arange(count) <= last)
    if re.fullmatch(r"[\d-]+(,[\d-]+)+", word):
        return np.any([_matching(part, columns, units) for part in word.split(",")], axis=0)
    if (named := _named(word, columns["source"])).any():
        return named
    if _CONDITION.fullmatch(word):
        return np.all([_meeting(part, columns, units) for part in word.split(" and ")], axis=0)
    raise InputError(
        f'rows: no pattern is named "{word}". Give a name from the column source, an index from 0, '
        'a range such as 5-9, or a condition such as "gof>2".'
    )


def listed(rows: Rows) -> list[Any]:
    return list(rows) if isinstance(rows, Iterable) and not isinstance(rows, str) else [rows]


def chosen_rows(rows: Rows, columns: Mapping[str, Array], units: Mapping[str, str]) -> list[int]:
    """The indices of the rows that any of the words names."""
    count, items = len(columns["source"]), listed(rows)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != count:
            raise InputError(f"rows: a mask of {len(items)} for {count} rows. Make it from this archive.")
        return np.flatnonzero(np.array(items)).tolist()
    chosen = np.zeros(count, bool)
    for item in items:
        if isinstance(item, Integral) and -count <= (index := int(item)) < count:
            chosen[index] = True
        else:
            chosen |= _matching(str(item), columns, units)
    return np.flatnonzero(chosen).tolist()


def chosen_columns(words: Iterable[str], names: Iterable[str]) -> list[str]:
    """In the order asked for. A word is a name or a glob, or several with commas between."""
    names, chosen = list(names), dict[str, None]()
    for word in (part.strip() for text in words for part in ([text] if text in names else text.split(","))):
        if not (found := [word] if word in names else [name for name in names if fnmatchcase(name, word)]):
            raise InputError(f'`columns=`: the archive has no column "{word}". {_hint(word, names)}')
        chosen |= dict.fromkeys(found)
    return list(chosen)
