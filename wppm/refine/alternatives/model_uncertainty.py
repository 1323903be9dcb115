"""The model's part of an uncertainty: how far a value moves among the models that the data do not exclude."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from wppm.core.findings import Finding, ordered
from wppm.core.names import named
from wppm.core.result import Candidate, Estimate, Result, density_limit
from wppm.refine.alternatives.comparison import Comparison
from wppm.refine.alternatives.ordinary_causes import STRESS, WITH_PLASTIC
from wppm.refine.alternatives.screening import Choice
from wppm.refine.alternatives.trial import Trial

# To doubt a value takes less than to claim an effect, so the prices here are lower: Akaike's, mainly.
_PARAMETER_PRICE, _PRICE_SHARE = 2.0, 0.25
_NEGLIGIBLE = 1e-3
_NO_LIMIT = 0.1  # the weight of the models above it
_MAIN = ("column_volume", "column_area", "rho", "wilkens_m", "rms_h00", "twin", "deformation", "growth")
# No list of models is complete. Real crystallites have none of these shapes and distributions, and contrast
# factors rest on elastic constants that are known to a few per cent. As shares of the value:
_UNTRIED = {
    ("column_volume", "column_area", "mean_volume", "mean_area", "mean", "median", "mode"): 0.02,
    ("rho", "rho_mean", "twin", "growth", "deformation"): 0.06,
}
# A model that lacks one of these has none of it.
_AMOUNTS = ("rho", "rho_mean", "twin", "growth", "deformation", "biaxial", "fraction", "ratio", "spread")
_CENTRES, _WIDTHS = ("median", "mode"), ("sigma", "exponent")


class _Rival(NamedTuple):
    trial: Trial
    weight: float
    redefines_cell: bool


def weights(comparison: Comparison, index: int) -> dict[Choice, float]:
    """How likely each answer to a question is, with the best model's answers to the others."""
    return _shares(comparison, [comparison.best, *comparison.rivals(index).values()])


def _shares(comparison: Comparison, choices: Sequence[Choice]) -> dict[Choice, float]:
    # Where the best model's misfit has a known cause, taking up some of it speaks for no rival.
    floor = comparison.tried[comparison.best].cost if comparison.explained else -math.inf

    def mild(choice: Choice) -> float:
        trial = comparison.tried[choice]
        return (
            max(trial.cost, floor) / comparison.scale
            + _PARAMETER_PRICE * trial.free
            + _PRICE_SHARE * comparison.price(choice)
            + sum(q.options[own].unlikely for q, own in zip(comparison.questions, choice, strict=True))
        )

    scores = {choice: mild(choice) for choice in choices}
    odds = {choice: math.exp((min(scores.values()) - score) / 2) for choice, score in scores.items()}
    return {choice: own / sum(odds.values()) for choice, own in odds.items()}


def _rival(comparison: Comparison, choice: Choice, weight: float) -> _Rival:
    answers = zip(comparison.questions, choice, comparison.best, strict=True)
    return _Rival(
        comparison.tried[choice], weight, any(q.topic.redefines_cell for q, a, b in answers if a != b)
    )


def _rivals_among(comparison: Comparison, choices: Sequence[Choice]) -> list[_Rival]:
    """Models that differ from the best in several answers at once may lie in quite another valley."""
    shares = _shares(comparison, choices).items()
    return [
        _rival(comparison, one, own) for one, own in shares if one != comparison.best and own > _NEGLIGIBLE
    ]


def _unexcluded(comparison: Comparison) -> Iterator[list[_Rival]]:
    """Rivals that count in full, whatever their χ²."""
    # A model that no specimen could follow excludes none that one could.
    plausible = [choice for choice in comparison.tried if comparison.is_plausible(choice)]
    if plausible and comparison.best not in plausible:
        yield _rivals_among(comparison, plausible)
    # One direction cannot tell a stress from plastic strains that happen to follow its pattern.
    for index in (n for n, answer in enumerate(comparison.best) if answer == STRESS.name):
        if choice := comparison.rivals(index).get(WITH_PLASTIC):
            yield [_rival(comparison, choice, 1.0)]


def add_model_part(result: Result, comparison: Comparison) -> None:
    """`result` is of the best model, or of any other: its distance from the best then counts too."""
    best = comparison.tried[comparison.best]
    near = [
        _Rival(comparison.tried[choice], weight, question.topic.redefines_cell)
        for index, question in enumerate(comparison.questions)
        for choice, weight in weights(comparison, index).items()
        if choice != comparison.best and weight > _NEGLIGIBLE
    ]
    views = [near, _rivals_among(comparison, list(comparison.tried)), *_unexcluded(comparison)]
    for estimates in (result.parameters, result.derived):
        for name, own in estimates.items():
            if own.budget and own.value is not None and named(name).owner != "background":
                spread = max(_spread(result, name, best, rivals) for rivals in views)
                estimates[name] = own.with_budget({**own.budget, "model": spread})
    result.models = list(_candidates(comparison))
    if runaways := list(_runaways(result, views)):
        result.warnings = ordered([*result.warnings, *runaways])


def _runaways(result: Result, views: list[list[_Rival]]) -> Iterator[Finding]:
    """An open ρ is otherwise quoted as an upper limit, which it is not if a smaller Re fits as well."""
    warned = [(finding.code, finding.parameter) for finding in result.warnings]
    for name, own in result.parameters.items():
        if named(name).key != "rho" or not (
            limit := density_limit(name, own.value, own.uncertainty, None, warned)
        ):
            continue
        above = [[one for one in view if one.trial.values.get(name, 0.0) > limit] for view in views]
        rivals = max(above, key=lambda some: sum(one.weight for one in some))
        if sum(one.weight for one in rivals) > _NO_LIMIT:
            highest = max(rivals, key=lambda one: one.weight).trial.values[name]
            message = (
                f"ρ and Re run away together in models that fit about as well, one of which puts {name} at "
                f"{highest:.1e} m⁻². Quote neither. Hold wilkens_m (1 to 2 is common), and say so."
            )
            yield Finding("rho-re-runaway", name, message.replace("e+", "e"))


def untried_share(name: str) -> float:
    return next((share for keys, share in _UNTRIED.items() if named(name).key in keys), 0.0)


def _spread(result: Result, name: str, best: Trial, rivals: list[_Rival]) -> float:
    own, is_cell = result[name], named(name).role == "cell"
    assert own.value is not None and own.esd is not None
    centre = _counterpart(result, name, best) or own
    variance = sum(_apart(own, centre, 2.0)) + (untried_share(name) * own.value) ** 2
    for trial, weight, redefines_cell in rivals:
        if (other := _counterpart(result, name, trial)) and not (redefines_cell and is_cell):
            # Most rivals lie off by the noise that they let in, and a sum would count that twice.
            variance += weight * max(_apart(centre, other, 1.0))
    return math.sqrt(variance)


def _apart(own: Estimate, other: Estimate, furthest: float) -> tuple[float, float]:
    """The square of the distance, and the variance that the other model's further freedom lets in."""
    assert own.value is not None and other.value is not None
    # Beyond the value itself, a linearised esd or a distance says only that the value is open.
    reach = max(abs(own.value), 3 * (own.esd or 0.0))
    wider = min(other.esd or 0.0, reach) ** 2 - (own.esd or 0.0) ** 2
    distance = other.value - own.value
    return min(distance**2, (furthest * reach) ** 2), max(wider, 0.0)


def _counterpart(result: Result, name: str, trial: Trial) -> Estimate | None:
    """The other model's value in the terms of the result's, whose shape or distribution may differ."""
    place, other = named(name), trial.estimates.get(name)
    if other is None and place.key in _AMOUNTS:
        # Microstrain only describes a strain, which may well be that of dislocations.
        roles = {own.role for own in map(named, trial.moving) if own.phase == place.phase}
        is_unnamed = place.role == "dislocations" and "microstrain" in roles
        return None if is_unnamed else Estimate(0.0, 0.0, result[name].unit)
    if place.table.key != "size" or place.key.startswith(("column_", "equivalent")):
        return other if other and other.value is not None else None

    def ratio(above: str, below: str | None = None) -> float:
        names = [place.beside(part) for part in (above, below) if part]
        changes = [
            trial.values.get(n, math.nan) / (result[n].value or math.nan) for n in names if n in result
        ]
        return math.nan if len(changes) < len(names) else changes[0] / (changes[1] if below else 1.0)

    if other is None and place.key in _CENTRES + _WIDTHS:
        other = result[name].rescaled(
            ratio("mean") if place.key in _CENTRES else ratio("sd", "mean"), result[name].unit
        )
    if other and other.unit == "nm":
        other = other.rescaled(ratio("column_volume", "mean_volume"), "nm")
    return other if other and other.value is not None and math.isfinite(other.value) else None


def describe(comparison: Comparison, index: int, answer: str) -> str:
    """An answer, with its phase or pattern if there are several."""
    config, question = comparison.trials.solver.model.config, comparison.questions[index]
    is_phase = any(phase.name == question.owner for phase in config.phases)
    several = len(config.phases if is_phase else config.experiments) > 1
    return f"{answer} in {question.owner}" if several else answer


def _candidates(comparison: Comparison) -> Iterator[Candidate]:
    best = comparison.best
    for choice in sorted(comparison.tried, key=lambda choice: (choice != best, comparison.score(choice))):
        trial = comparison.tried[choice]
        differences = [
            describe(comparison, n, answer) for n, answer in enumerate(choice) if answer != best[n]
        ]
        values = {
            n: e.value for n, e in trial.estimates.items() if named(n).key in _MAIN and e.value and not e.held
        }
        score = comparison.score(choice) - comparison.score(best)
        yield Candidate(", ".join(differences) or "the best model", trial.chi2, score, values)
