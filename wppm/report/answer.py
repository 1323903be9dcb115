"""What a reader who was not there needs first: the few values to quote, and what to worry about.

Both are read from a result's JSON, so that a stored fit gives the same words as a new one.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from wppm.core.declarations import quantity_of, warning_kind
from wppm.core.findings import hidden, voids
from wppm.core.names import named
from wppm.core.result import Estimate, Limit
from wppm.report.numbers import format_systematic, format_total, shown_unit, typeset
from wppm.report.shown import few_to_quote, is_a_fraction

SEVERITIES = {"void": 20, "bias": 40, "limit": 90, "note": 1000}
"""What a warning does to the values, and the rank under which it does so."""


class Answer(NamedTuple):
    name: str
    phase: str
    label: str
    text: str
    """With its uncertainty, or a limit, or that the phase is absent."""
    unit: str
    meaning: str
    systematic: str = ""
    doubt: str = ""
    """The code of a warning by which the value may mean nothing."""

    def __str__(self) -> str:
        return f"{self.text} {self.unit}".strip()


class Worry(NamedTuple):
    """All warnings of one kind. The messages name options as Python does: see `wording`."""

    code: str
    severity: str
    message: str
    advice: str
    meaning: str = ""
    others: tuple[str, ...] = ()
    """The further messages."""


def _estimate(entry: Mapping[str, Any]) -> Estimate:
    estimate = Estimate(entry["value"], entry["esd"], entry["unit"], entry.get("held", False))
    if "uncertainty" in entry:
        estimate = estimate._replace(esd=entry["uncertainty"])
    estimate.limit = Limit(**entry["limit"]) if "limit" in entry else None
    estimate.systematic = entry.get("systematic")
    return estimate


def answers(result: Mapping[str, Any]) -> list[Answer]:
    """Phase by phase, the fraction first. A phase of which nothing else was refined gives its cell."""
    entries = result["parameters"] | result["derived"] | result["parameters"]
    warnings = [(warning["code"], warning["parameter"]) for warning in result["warnings"]]
    absent = {one["name"] for one in result.get("phases", ()) if not one["present"]}
    absent |= {subject for code, subject in warnings if code == "phase-absent"}

    def is_shown(name: str) -> bool:
        entry = entries[name]
        is_held = entry.get("held") and result["derived"].get(name, entry).get("held")
        is_bounded = "limit" in entry or "interval" in entry
        return not (is_held or entry["value"] is None or hidden(warnings, name, is_bounded))

    def answer(name: str) -> Answer:
        place, quantity, estimate = named(name), quantity_of(name), _estimate(entries[name])
        label = quantity.headline or quantity.label
        if is_a_fraction(name):
            estimate = estimate.rescaled(100, "%")
            if "amorphous.weight_fraction" in entries and place.phase:
                label = label if place.beside("volume_fraction") in entries else "Share as the standard"
        doubts = (code for code, subject in warnings if voids(code, subject, name) and not estimate.limit)
        words = typeset(format_total(estimate)), shown_unit(estimate.unit), quantity.meaning
        return Answer(name, place.owner, label, *words, format_systematic(estimate), next(doubts, ""))

    def of_absent(phase: str) -> Answer:
        name = f"{phase}.structure.weight_fraction"
        if limit := entries.get(f"{phase}.structure.detection_limit", {}).get("value"):
            quantity = quantity_of(name)
            return Answer(
                name, phase, quantity.label, f"absent, under {100 * limit:.2g}", "%", quantity.meaning
            )
        return Answer(f"{phase}.present", phase, "Not detected", "absent", "", "")

    found, quoted = list[Answer](), [name for name in few_to_quote(entries) if is_shown(name)]
    cells = [name for name in entries if named(name).phase and named(name).role == "cell" and is_shown(name)]
    for owner in dict.fromkeys(named(name).owner for name in (*quoted, *cells)):
        own = [name for name in quoted if named(name).owner == owner]
        own = sorted(own, key=lambda name: not is_a_fraction(name))
        found += map(answer, [] if owner in absent else own or [n for n in cells if named(n).owner == owner])
    return found + [of_absent(phase) for phase in sorted(absent)]


def _unwarned(result: Mapping[str, Any]) -> Iterator[Worry]:
    """What limits the values, though no warning says so."""
    for phase in result.get("phases", ()):
        if phase["present"] and phase["rivals"]:
            rivals = ", ".join(one["name"] for one in phase["rivals"])
            message = f"In place of {phase['name']}, these fit as well: {rivals}."
            yield Worry("rivals", "limit", message, "Check its chemistry.", "A phase may be another.")
    if "models" not in result and few_to_quote(result["parameters"] | result["derived"]):
        message = "The uncertainties leave out the choice of model, which is often their largest part."
        advice = "Use `budget=True`, or wppm auto."
        yield Worry("one-model", "note", f"{message} {advice}", advice, "Other models were not tried.")


def _in_words(message: str, name: str | None) -> str:
    """A value to quote is called as it is among the answers."""
    if not (name and message.startswith(f"{name} ") and few_to_quote([name])):
        return message
    label = quantity_of(name).headline or quantity_of(name).label
    return f"{label} of {named(name).owner}{message.removeprefix(name)}"


def worries(result: Mapping[str, Any]) -> list[Worry]:
    """The worst first."""
    messages: dict[str, list[str]] = {}
    for warning in result["warnings"]:
        messages.setdefault(warning["code"], []).append(_in_words(warning["message"], warning["parameter"]))
    found = []
    for kind in sorted(map(warning_kind, messages), key=lambda kind: kind.rank):
        first, *others = dict.fromkeys(messages[kind.code])
        severity = next(name for name, rank in SEVERITIES.items() if kind.rank < rank)
        # It voids only its own phase, which is shown as absent.
        severity = "limit" if kind.code == "phase-absent" else severity
        found.append(Worry(kind.code, severity, first, kind.advice, kind.meaning, tuple(others)))
    return sorted([*found, *_unwarned(result)], key=lambda worry: SEVERITIES[worry.severity])
