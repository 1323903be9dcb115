"""The columns of an export, and what a report needs to know of them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from wppm.archive.metadata.annotations import Kinds, joint_kinds, kinds_of, metadata_columns
from wppm.archive.places import Order
from wppm.archive.rows.block import COUNTED, Sheet, decoded, joined_numbers, metadata_of
from wppm.archive.rows.row import (
    BUDGET,
    FACTS,
    FIELDS,
    HELD,
    INTERVAL,
    LIMITS,
    REFINED,
    is_a_density,
    upper_limit,
)
from wppm.archive.store import Store
from wppm.archive.table.series import add_series_columns
from wppm.archive.table.spool import Spool
from wppm.core.arrays import Array
from wppm.core.names import named
from wppm.core.result import BUDGET_PARTS

LEADING = ("source", "status", "chi2", "gof", "rwp")
_TRAILING = (
    "error",
    "warnings",
    "points",
    "free",
    "iterations",
    "evaluations",
    "seconds",
    "checksum",
    "range_low",
    "range_high",
)
_RESERVED = (*_TRAILING, "index", "refined", "config", "models", "breaks")
_ENDS = {"value": ""} | {n: f".{n}" for n in (*LIMITS, "esd", "uncertainty", "shared", "systematic")}
_ENDS |= {part: f".budget.{part}" for part in BUDGET_PARTS} | {"low": ".low", "high": ".high"}
_WINDOW_NUMBERS, _WINDOW_ROWS = 200_000, 4096  # Read at once: rows times names, and rows at the most.
_OF_METADATA = "\0"  # Before such a column's name, until it is known to be no other's.


def _warnings(text: bytes) -> str:
    briefs = (
        f"{one['code']}:{one['parameter']}" if one["parameter"] else one["code"] for one in json.loads(text)
    )
    return " ".join(dict.fromkeys(briefs))


def _models(extras: bytes) -> str:
    models = json.loads(extras).get("models", ()) if b'"models"' in extras else ()
    return "; ".join(f"{m['changed']} ({m['score']:.3g})" for m in models if m["score"] is not None)


@lru_cache(maxsize=64)
def _refined(names: tuple[str, ...], roles: bytes) -> str:
    """Without the background and the intensities, which would bury the rest."""
    refined = (named(name) for name, role in zip(names, roles, strict=True) if role & REFINED)
    return " ".join(str(name) for name in refined if name.owner != "background" and name.key != "intensity")


def _texts(sheets: Sequence[Sheet], name: str, read: Any = decoded) -> Array:
    texts = [text for sheet in sheets for text in sheet.texts[name]]
    return np.array(list(map({text: read(text) for text in set(texts)}.get, texts)), object)


def windows(store: Store, keys: Order) -> Iterator[tuple[int, list[Sheet]]]:
    """The rows in natural order, a few thousand at a time, with the index of the first."""
    first, size = 0, 64
    while first < len(keys):
        yield first, (sheets := store.sheets(keys.runs(first, first + size)))
        first += size
        size = min(_WINDOW_NUMBERS // (max(len(sheet.units) for sheet in sheets) + 1) + 1, _WINDOW_ROWS)


def _stated(sheets: Sequence[Sheet]) -> list[dict[str, float | str]]:
    return metadata_of([text for sheet in sheets for text in sheet.texts["metadata"]])


class Table:
    """`metadata` has those of each row, where they are more than its own."""

    def __init__(
        self,
        store: Store,
        keys: Order,
        reference: str | None = None,
        metadata: Sequence[Mapping[str, float | str]] | None = None,
    ) -> None:
        self.arrays = Spool(len(keys))
        self.units: dict[str, str] = {}
        self._roles: dict[str, int] = {}
        """Those that each name has in some row."""
        self._varied: set[str] = set()
        self._sparse: set[str] = set()
        kinds: Kinds | None = {} if metadata is None else None
        for first, sheets in windows(store, keys):
            self._add_facts(first, sheets)
            self._add_values(first, sheets)
            kinds = None if kinds is None else self._add_metadata(first, _stated(sheets), kinds)
        if kinds is None:
            stated = metadata or [one for _, sheets in windows(store, keys) for one in _stated(sheets)]
            kinds = kinds_of(columns := metadata_columns(stated))
            self.arrays.update({_OF_METADATA + name: values for name, (values, _) in columns.items()})
        for name in () if len(keys) else (*LEADING, *_TRAILING, "refined"):
            self.arrays[name] = np.empty(
                0, object if isinstance(none := FACTS.get(name, ""), str) else type(none)
            )
        self.held = self.units.keys() - self._varied
        self.metadata: list[str] = []
        self._arrange(kinds)
        add_series_columns(self, reference)

    def _add_facts(self, first: int, sheets: Sequence[Sheet]) -> None:
        counts = dict(zip(COUNTED, np.hstack([sheet.counts for sheet in sheets]), strict=True))
        facts = {
            "warnings": _texts(sheets, "warnings", _warnings),
            "models": _texts(sheets, "extras", _models),
        }
        for name in {*LEADING, *_TRAILING, "config"} - facts.keys():
            facts[name] = counts[name].astype(type(FACTS[name])) if name in counts else _texts(sheets, name)
        each = ((tuple(sheet.units), sheet.roles) for sheet in sheets)
        facts["refined"] = np.array(
            [_refined(n, row.tobytes()) for n, roles in each for row in roles], object
        )
        self._sparse |= {name for name in ("config", "models") if any(facts[name])}
        for name, values in facts.items():
            self.arrays.extend(name, first, values)

    def _add_values(self, first: int, sheets: Sequence[Sheet]) -> None:
        units = {name: unit for sheet in sheets for name, unit in sheet.units.items()}
        roles, numbers = joined_numbers(sheets, names := list(units))
        fields = dict(zip(FIELDS, numbers, strict=True))
        # Without a budget, as in older archives, the noise is all that is known.
        fields["uncertainty"] = np.where(roles & BUDGET, fields["uncertainty"], fields["esd"])
        warnings = [text for sheet in sheets for text in sheet.texts["warnings"]]
        for at, name in ((at, name) for at, name in enumerate(names) if is_a_density(name)):
            rows = zip(roles[:, at].tolist(), numbers[:, :, at].T.tolist(), warnings, strict=True)
            fields["upper_limit"][:, at] = [upper_limit(name, *row) for row in rows]
        some = np.bitwise_or.reduce(roles).tolist()
        for at in np.argsort((roles > 0).argmax(axis=0), kind="stable").tolist():
            if some[at]:
                self.units.setdefault(name := names[at], units[name])
                self._roles[name] = self._roles.get(name, 0) | some[at]
        self._varied |= {names[at] for at in np.flatnonzero(((roles > 0) & (roles & HELD == 0)).any(axis=0))}
        for field, end in _ENDS.items():
            for at in np.flatnonzero(~np.isnan(fields[field]).all(axis=0)).tolist():
                self.arrays.extend(names[at] + end, first, fields[field][:, at])

    def _add_metadata(self, first: int, stated: list[dict[str, float | str]], kinds: Kinds) -> Kinds | None:
        """None if these rows disagree with those before, or text is not in all, so that all must be seen."""
        own = kinds_of(columns := metadata_columns(stated))
        if first and {n for n, k in own.items() if k[0] == "O"} != {
            n for n, k in kinds.items() if k[0] == "O"
        }:
            return None
        for name, (values, _) in columns.items():
            self.arrays.extend(_OF_METADATA + name, first, values)
        return joint_kinds(kinds, own)

    def _arrange(self, kinds: Kinds) -> None:
        names = {name: name for name in LEADING}
        for name, roles in self._roles.items():
            always = ("value", "esd", "uncertainty", *(("low", "high") if roles & INTERVAL else ()))
            wanted = (name + end for f, end in _ENDS.items() if f in always or name + end in self.arrays)
            names |= {column: column for column in wanted}
        for stated, (_, unit) in kinds.items():
            name = stated
            while name in names or name in _RESERVED:
                name = f"metadata.{name}"
            names[name] = _OF_METADATA + stated
            self.metadata.append(name)
            if unit:
                self.units[name] = unit
        last = (*_TRAILING, "refined", *sorted(self._sparse))
        self.arrays.arrange(names | {name: name for name in last})
