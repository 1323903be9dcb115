"""Which of a result's values a report shows, and which it puts first."""

from collections.abc import Iterable

from wppm.broadening.effect import Effect
from wppm.core.declarations import quantity_of
from wppm.core.findings import hidden
from wppm.core.names import named
from wppm.core.result import Estimate, Result


def is_incidental(name: str) -> bool:
    """Intensities and background coefficients are left to the JSON: they would bury the rest."""
    place = named(name)
    return place.role in ("coefficients", "spline") or (
        place.role == "reflections" and place.key in ("intensity", "scale")
    )


def to_quote(names: Iterable[str]) -> list[str]:
    """What most users came for, phase by phase."""
    places = {name: place for name in names if (place := quantity_of(name).quote)}
    phases = list(dict.fromkeys(named(name).owner for name in places))
    return sorted(places, key=lambda name: (phases.index(named(name).owner), places[name]))


def few_to_quote(names: Iterable[str]) -> list[str]:
    """Without those that say little at a glance, or stand beside another."""
    return [n for n in to_quote(names) if named(n).key not in ("column_area", "wilkens_m", "detection_limit")]


def is_a_fraction(name: str) -> bool:
    """These are shown in per cent."""
    return named(name).key in ("weight_fraction", "volume_fraction")


def _shown(result: Result) -> dict[str, Estimate]:
    """Numbers get copied without their warnings, so one that has nothing to say is left out."""
    result.judge()
    warnings = [(warning.code, warning.parameter) for warning in result.warnings]
    absent = {phase.name for phase in result.phases if not phase.present}  # The table of phases says all.
    return {
        name: entry
        for name, entry in (result.parameters | result.derived | result.parameters).items()
        if not (entry.held and result.derived.get(name, entry).held)
        and not is_incidental(name)
        and not (named(name).role == "structure" and named(name).owner in absent)
        and not hidden(warnings, name, bool(entry.limit or entry.interval))
    }


def main_estimates(result: Result) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """The refined and the derived values."""
    shown = _shown(result)
    refined = {name: entry for name, entry in shown.items() if name in result.parameters and not entry.held}
    return refined, {name: result.derived[name] for name in shown if name not in refined}


def drawn_effects(result: Result) -> list[Effect]:
    """Those with a panel of their own, unless it would show values that mean nothing."""
    warnings = [(warning.code, warning.parameter) for warning in result.warnings]
    effects = (
        effect for phase in (result.config.phases if result.config else ()) for effect in phase.effects
    )
    drawing = (effect for effect in effects if type(effect).draw is not Effect.draw)
    return [effect for effect in drawing if not hidden(warnings, getattr(effect, "name", ""))]


def headline(result: Result) -> dict[str, Estimate]:
    shown = _shown(result)
    return {name: shown[name] for name in to_quote(shown) if not shown[name].held}
