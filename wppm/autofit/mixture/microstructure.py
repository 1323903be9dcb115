"""Each strong phase's strain, faults and shape, chosen on the pattern less the other phases.

So the work grows only in proportion to the phases. The last fit is of all together, and has their
correlations.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wppm.autofit.first_fit import solved
from wppm.autofit.mixture.tables import Member
from wppm.broadening.questions import Question, Table
from wppm.config.description import parse_config
from wppm.config.editing import as_toml, changed
from wppm.core.names import named
from wppm.core.pattern import Pattern
from wppm.core.result import Candidate, Estimate, Result
from wppm.refine.alternatives.comparison import Comparison, Progress, compare
from wppm.refine.alternatives.model_uncertainty import add_model_part, weights
from wppm.refine.alternatives.pattern_questions import THERMAL
from wppm.refine.alternatives.phase_questions import STRAIN
from wppm.refine.descent.minima import Neighbour

_MOST_REFLECTIONS = 60
# As shares of a faint phase's size and scale, for which any strain and the spread of sizes were not refined.
_FAINT_SIZE, _FAINT_SCALE = 0.2, 0.03
_MINOR_SIZE = 0.05  # For a phase that was asked its strain, but not its shape or distribution.


def compare_alone(
    result: Result, member: Member, is_calibrated: bool, workers: int, progress: Progress | None
) -> Comparison:
    name, curves, config = member.name, result.curves[0], result.config
    others = sum((own for other, own in curves.phases.items() if other != name), np.zeros(len(curves.x)))
    pattern = Pattern(curves.x, curves.observed - others, curves.sigma, axis=curves.axis)
    values = {key: own.value for key, own in result.parameters.items() if own.value is not None}
    # What the phases share was found from all of them.
    held = {
        key: values[key]
        for key, parameter in config.parameters.items()
        if parameter.free and not parameter.linear and not named(key).phase
    }
    tables = changed(config.to_dict(), held)
    ticks = np.sort(curves.ticks[name])
    high = (
        ticks[_MOST_REFLECTIONS] if len(ticks) > _MOST_REFLECTIONS and curves.scale.has_wavelength else np.inf
    )
    tables |= {"pattern": {"range": [float(curves.x[0]), float(min(high, curves.x[-1]))]}}
    tables |= {"phases": {name: changed(tables["phases"][name], {"structure.weighed": None})}}
    # From a neighbour, a fit does not search for the cell again.
    start = Neighbour(values, math.inf)
    solver, first = solved(parse_config(as_toml(tables), config.path, config.files), pattern, workers, start)
    whole = compare(solver, first, None, {name: member.material})
    questions = [_usual(one) for one in whole.questions if _is_asked(one, member, is_calibrated)]
    comparison = Comparison(
        whole.trials, whole.tables, questions, progress and (lambda text: progress(f"{name}: {text}"))
    )
    comparison.run()
    return comparison


def _is_asked(question: Question, member: Member, is_calibrated: bool) -> bool:
    material = member.material
    if not member.is_major:
        return question.owner == material.name and question.topic == STRAIN
    if question.topic == THERMAL:
        return is_calibrated and material.metal
    if question.topic.ordinary and not material.metal:
        return False
    return question.owner == material.name and (is_calibrated or not question.topic.imitates_shape)


def _usual(question: Question) -> Question:
    """What other phases leave under the lines would pass for the rare answers."""
    options = {name: option for name, option in question.options.items() if not option.rare}
    return replace(question, options=options)


def with_choices(tables: Table, comparisons: Mapping[str, Comparison]) -> tuple[Table, dict[str, float]]:
    """The mixture's tables with each phase's best model, and the values that those were fitted to."""
    values: dict[str, float] = {}
    thermal = []
    for name, comparison in comparisons.items():
        changes = comparison.changes(comparison.best)
        tables = changed(tables, {key: own for key, own in changes.items() if key != "background.thermal"})
        thermal += [own] if (own := changes.get("background.thermal")) else []
        moving = comparison.tried[comparison.best].moving
        values |= {key: value for key, value in moving.items() if named(key).phase == name}
    return changed(tables, {"background.thermal": thermal or None}), values


def add_model_parts(result: Result, members: list[Member], comparisons: Mapping[str, Comparison]) -> None:
    models: list[Candidate] = []
    for member in members:
        name = member.name
        parameters, derived = (
            {key: own for key, own in estimates.items() if named(key).phase == name}
            for estimates in (result.parameters, result.derived)
        )
        if name in comparisons:
            own = replace(result, parameters=parameters, derived=derived)
            add_model_part(own, comparisons[name])
            best, *others = own.models or []
            models += [
                replace(one, changed=f"{one.changed} in {name}", chi2=result.chi2 + one.chi2 - best.chi2)
                for one in others
            ]
        if not (member.is_major and name in comparisons):
            share = _MINOR_SIZE if name in comparisons else _FAINT_SIZE
            for estimates in (parameters, derived):
                estimates |= {key: _widened(key, own, share) for key, own in estimates.items()}
        result.parameters |= parameters
        result.derived |= derived
    values = {
        key: value for one in models for key in one.values if key in result and (value := result[key].value)
    }
    result.models = [
        Candidate("the best model", result.chi2, 0.0, values),
        *sorted(models, key=lambda one: one.score),
    ]


def scale_doubt(comparison: Comparison | None, phase: str) -> float:
    """The variance of ln(scale) over the other line shapes, which hold more or less in their tails."""
    if comparison is None:
        return _FAINT_SCALE**2
    scales = {choice: trial.values[f"{phase}.structure.scale"] for choice, trial in comparison.tried.items()}
    odds = (pair for index in range(len(comparison.questions)) for pair in weights(comparison, index).items())
    return sum(
        weight * min((scales[choice] / (scales[comparison.best] or 1.0) - 1) ** 2, 1.0)
        for choice, weight in odds
    )


def _widened(name: str, estimate: Estimate, share: float) -> Estimate:
    if not (estimate.budget and estimate.value and named(name).role == "size"):
        return estimate
    model = math.hypot(estimate.budget.get("model", 0.0), share * estimate.value)
    return estimate.with_budget({**estimate.budget, "model": model})
