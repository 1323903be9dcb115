"""Quantities and warnings, each declared once, in a row of text. Rows are not read until one is asked for.

Cells are parted by " | ", and a line that is indented continues the one before.
"""

import re
from functools import cache, lru_cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import NamedTuple

from wppm.core.names import named

DECLARERS: list[str] = []
"""wppm's modules and packages whose import completes the declarations. `wppm/__init__.py` names them."""
_QUANTITY_ROWS: list[str] = []
_WARNING_ROWS: list[str] = []
_NUMBER = re.compile(r"^m?\d+(?:_m?\d+)*$|(?<=[a-z])\d+$")


class Quantity(NamedTuple):
    key: str
    """A value's name without its phase. N stands for a number or an hkl, and * for any table or key."""
    unit: str
    label: str
    meaning: str
    quote: int = 0
    """Its place among the values to quote, from 1. With 0 it is not one of them."""
    headline: str = ""
    """What it is called among those, where its label needs its table to be understood."""


class WarningKind(NamedTuple):
    code: str
    rank: int
    """Under 20 it voids the fit, under 40 biases it, and under 90 limits what is quoted. Else a note."""
    voids: str
    """What then means nothing: the "value" that it names, that value's "table", the "phase", or "-"."""
    meaning: str
    advice: str
    hides: bool = False
    """Whether reports leave out what it voids. Its row then has ", hidden" after that."""


def declare_quantities(rows: str) -> None:
    """key | unit, or - | label | meaning, and for one to quote | its place, and perhaps | its headline."""
    _QUANTITY_ROWS.append(rows)
    _declared_quantities.cache_clear()
    declared_quantity.cache_clear()


def declare_warnings(rows: str) -> None:
    """code | rank | what it voids | meaning | advice. Those that no one effect owns are in warnings.txt."""
    _WARNING_ROWS.append(rows)
    _declared_warnings.cache_clear()


def _cells(texts: list[str]) -> list[list[str]]:
    lines = re.sub(r"\n +", " ", "\n".join(texts)).splitlines()
    return [line.split(" | ") for line in lines if line and not line.startswith("#")]


@cache
def _declared_quantities() -> dict[str, Quantity]:
    return {
        key: Quantity(
            key,
            "" if unit == "-" else unit,
            label,
            meaning,
            int(quote[0]) if quote else 0,
            "".join(quote[1:]),
        )
        for key, unit, label, meaning, *quote in _cells(_QUANTITY_ROWS)
    }


@cache
def _declared_warnings() -> dict[str, WarningKind]:
    rows = _cells([Path(__file__).with_name("warnings.txt").read_text("utf-8"), *_WARNING_ROWS])
    return {
        code: WarningKind(code, int(rank), scope.removesuffix(", hidden"), meaning, advice, "hidden" in scope)
        for code, rank, scope, meaning, advice in rows
    }


@cache
def _import_declarers() -> None:
    import pkgutil

    for name in (f"wppm.{name}" for name in DECLARERS):
        for module in pkgutil.walk_packages(getattr(import_module(name), "__path__", []), f"{name}."):
            import_module(module.name)


def all_quantities() -> dict[str, Quantity]:
    _import_declarers()
    return _declared_quantities()


def all_warnings() -> dict[str, WarningKind]:
    _import_declarers()
    return _declared_warnings()


def warning_kind(code: str) -> WarningKind:
    """An archive may hold a code that this version lacks."""
    return _declared_warnings().get(code) or all_warnings().get(code) or WarningKind(code, 70, "-", "", "")


@lru_cache(maxsize=20_000)
def declared_quantity(name: str) -> Quantity | None:
    """Among those imported so far. A part of the name that the key lacks, as "first", joins the label."""
    known, place = _declared_quantities(), named(name)
    owner = [] if place.phase else [place.owner]
    head, rest = (*owner, *place.path[:-1][:1]), place.path[1:] or place.path
    if quantity := known.get(".".join((*head, "*"))):
        return quantity._replace(label=place.key)
    for start in range(len(rest)):
        general = [_NUMBER.sub("N", part) for part in rest[start:]]
        for table, end in product([head, ["*"]] if place.phase and head else [head], (rest[start:], general)):
            if quantity := known.get(".".join((*table, *end))):
                numbers = [found[0] for part in rest[start:] if (found := _NUMBER.search(part))]
                number = "".join(numbers[-1:]).replace("_", " ").replace("m", "−")
                label = re.sub(r"N\b", number, quantity.label)
                whose = f", {rest[start - 1]}" if start else ""
                return quantity._replace(
                    label=label + whose, headline=quantity.headline and quantity.headline + whose
                )
    # The values of a classical analysis have the analysis where a fit's have the phase.
    return known.get(f"{place.owner}.*.{place.key}") or known.get(name if place.path else "")


def unit_of(name: str) -> str:
    quantity = declared_quantity(name)
    return quantity.unit if quantity else ""


def unit_of_key(key: str) -> str:
    """For what has no name yet."""
    return _declared_quantities()[key].unit


def quantity_of(name: str) -> Quantity:
    """A name that nothing declares shows as its own words."""
    if not declared_quantity(name):
        _import_declarers()
    words = " ".join(named(name).path[-2:]).replace("_", " ") or name
    return declared_quantity(name) or Quantity(name, "", words[:1].upper() + words[1:], "")
