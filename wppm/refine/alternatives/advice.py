"""What a user's own model lacks, judged as `auto` judges it.

An effect is advised only if it wins the trial that `auto` makes of it, at the same price. Linear steps choose
the trials, and speak for themselves only of the background's polynomial, in which the model is linear.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from wppm.broadening.questions import Topic
from wppm.config.editing import inline_toml
from wppm.core.findings import Finding, ordered
from wppm.core.names import named
from wppm.core.result import Result
from wppm.refine.alternatives.comparison import Comparison, Progress, compare
from wppm.refine.alternatives.linear_steps import forecast, shows_no_strain
from wppm.refine.alternatives.model_uncertainty import add_model_part, describe
from wppm.refine.alternatives.pattern_questions import DEGREE, THERMAL, degree_option
from wppm.refine.alternatives.phase_questions import STRAIN
from wppm.refine.descent.solver import OutOfTime
from wppm.refine.uncertainty.misfit import Misfit


def add_advice(result: Result, misfit: Misfit, progress: Progress | None) -> None:
    """A poor fit is worth trials, and so are a size with no strain beside it and signs of thermal wings."""
    solver, solution = misfit.influence.solver, misfit.influence.solution
    codes = {finding.code for finding in result.warnings}
    is_sound = not codes & {"no-instrument", "phase-absent"}
    is_poor = is_sound and "poor-fit" in codes
    topics: list[Topic] = []
    if (
        is_sound
        and not is_poor
        and (bare := _unstrained(result))
        and not shows_no_strain(misfit.influence, bare)
    ):
        topics.append(STRAIN)
    if (ahead := forecast(misfit)) and ahead.degree and not ahead.thermal:
        words, option = degree_option(solver.model.config.experiments[0], ahead.degree)
        _advise(
            result, words, f"about {ahead.gain:.0f}", _moved(result, {ahead.rho: ahead.moved}), option.changes
        )
    elif ahead:
        topics.append(THERMAL)
    if is_poor or topics:
        comparison = compare(solver, solution, progress)
        with suppress(OutOfTime):
            comparison.try_usual(None if is_poor else topics)
            _advise_best(result, comparison)


def add_budget(result: Result, misfit: Misfit, progress: Progress | None) -> None:
    """The whole search of `auto`, for the model's part of the uncertainties and for advice."""
    comparison = compare(misfit.influence.solver, misfit.influence.solution, progress)
    try:
        comparison.run()
    except OutOfTime:
        message = "The fit converged, but time ran out while other models were tried. Allow more."
        result.warnings.insert(0, Finding("time-limit", None, message))
        return
    add_model_part(result, comparison)
    _advise_best(result, comparison)


def _unstrained(result: Result) -> set[str]:
    """The phases whose size is refined with no strain beside it."""
    strained = {n.phase for n in map(named, result.parameters) if n.role in ("dislocations", "microstrain")}
    return {n.owner for n in map(named, result.refined) if n.role == "size" and n.phase not in strained}


def _advise_best(result: Result, comparison: Comparison) -> None:
    """If it adds an effect, or has a background that moves a main value."""
    best = comparison.best if comparison.explained else min(comparison.tried, key=comparison.score)
    given = comparison.given
    before, after = comparison.tried[given], comparison.tried[best]
    changed = {n: q for n, q in enumerate(comparison.questions) if best[n] != given[n]}
    moved = _moved(result, after.values)
    is_lacking = any(
        (question.topic.advised and best[n] != question.plainest) or (question.topic == DEGREE and moved)
        for n, question in changed.items()
    )
    if is_lacking and after.chi2 < before.chi2:
        tried = " with ".join(describe(comparison, n, best[n]) for n in changed)
        _advise(result, tried, f"{before.chi2 - after.chi2:.0f}", moved, comparison.changes(best))


def _moved(result: Result, values: Mapping[str, float]) -> list[str]:
    return [
        f"{name} from {own.value:.3g} to {values[name]:.3g}".replace("e+", "e")
        for name, own in (result.derived | result.parameters).items()
        if name in values and named(name).key in ("column_volume", "rho") and own.value and own.esd
        if abs(values[name] - own.value) > 2 * own.esd
    ]


def _advise(result: Result, tried: str, gain: str, moved: list[str], fix: Mapping[str, Any]) -> None:
    """One cause, one warning: a poor fit now has its explanation."""
    written = "; ".join(f"{key} = {inline_toml(value)}" for key, value in fix.items() if value is not None)
    message = (
        f"Trying {tried} lowers χ² by {gain}, from {result.chi2:.0f}"
        f"{', and moves ' + ' and '.join(moved) if moved else ''}. Run wppm auto, or set {written}."
    )
    is_poor = any(finding.code == "poor-fit" for finding in result.warnings)
    others = [other for other in result.warnings if other.code not in ("poor-fit", "missing-effect")]
    advice = Finding("poor-fit" if is_poor else "missing-effect", None, message, fix)
    result.warnings = ordered([advice, *others])
