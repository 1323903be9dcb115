"""Values with their uncertainties, for parameters and for what is derived from them."""

import math
from typing import NamedTuple

import numpy as np

from wppm.core.arrays import Array
from wppm.core.parameters import gradient_of, is_refined, scalar_of
from wppm.core.result import Estimate
from wppm.model.model import Model
from wppm.refine.descent.solver import Solution
from wppm.refine.uncertainty.fractions import phase_fractions, straying_intensities
from wppm.refine.uncertainty.instrument import instrument_pulls
from wppm.refine.uncertainty.misfit import Misfit

# Of the driver's vector: a variance this large means that the data say nothing at all.
_UNDETERMINED_VARIANCE = 1e100


class Estimates(NamedTuple):
    """`covariance` is in the parameters' own units, its rows in the order of `refined`."""

    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    refined: list[str]
    covariance: Array


_Entry = tuple[float, str, int | None]
"""A value, its unit, and the row of its gradient, which is None for what is held."""


def estimate(model: Model, solution: Solution, misfit: Misfit | None = None) -> Estimates:
    """With `misfit`, each estimate gets the budget of its noise, the misfit and the instrument."""
    problem, state = solution.problem, solution.minimum.state
    internal = problem.covariance(solution.minimum) * solution.gof**2
    count, values = len(solution.minimum.x), solution.values
    place = {name: index for index, name in enumerate(problem.linear_names, count)}
    moving, solved = ([p.name for p in own] for own in (problem.parameters.moving, problem.parameters.solved))
    tied = [p.name for p, _ in problem.parameters.ties if is_refined(state.values[p.name])]
    rows = {name: row for row, name in enumerate([*moving, *solved, *tied])}
    parameters = {name: (values[name], p.unit, rows.get(name)) for name, p in model.parameters.items()}
    stepped = {rows[name]: state.values[name] for name in (*moving, *tied)}

    derived: dict[str, _Entry] = {}
    row = len(rows)
    for name, (number, unit) in model.derived(state.values).items():
        derived[name] = scalar_of(number), unit, row if (moves := is_refined(number)) else None
        if moves:
            stepped[row], row = number, row + 1
    fractions = phase_fractions(model, problem, state)

    # In the order of `Problem.covariance`.
    gradients = np.zeros((row + len(fractions), len(internal)))
    if stepped:
        gradients[list(stepped), :count] = gradient_of(np.concatenate(list(stepped.values()), axis=1)).T
    gradients[[rows[name] for name in solved], [place[name] for name in solved]] = 1.0
    for own, (name, (value, rates)) in enumerate(fractions.items(), row):
        derived[name], gradients[own] = (value, "", own if rates.any() else None), rates

    carried, refined = gradients @ internal, moving + solved
    budgets = _budgets(gradients, (carried * gradients).sum(axis=1), misfit)

    def estimates(entries: dict[str, _Entry]) -> dict[str, Estimate]:
        found = {}
        for name, (value, unit, row) in entries.items():
            if row is None:
                found[name] = Estimate(value, None, unit, True)
                continue
            found[name] = one = Estimate(value, budgets[row].get("noise"), unit)
            if misfit:
                one.budget = budgets[row]
        return found

    covariance = carried[: len(refined)] @ gradients[: len(refined)].T
    areas = straying_intensities(model, problem, state) if misfit else {}
    of_lines = {
        name: Estimate(area, math.sqrt(abs(rates @ internal @ rates)), unit)
        for name, (area, unit, rates) in areas.items()
    }
    return Estimates(estimates(parameters), estimates(derived) | of_lines, refined, covariance)


def _budgets(gradients: Array, noise: Array, misfit: Misfit | None) -> list[dict[str, float]]:
    """Empty for what the data do not determine."""
    with np.errstate(all="ignore"):
        parts = {"noise": noise} | (_other_variances(gradients, noise, misfit) if misfit else {})
        sizes = np.sqrt(list(parts.values()))
    are_known = (sizes.max(axis=0) < math.sqrt(_UNDETERMINED_VARIANCE)).tolist()
    pairs = zip(sizes.T.tolist(), are_known, strict=True)
    return [dict(zip(parts, own, strict=True)) if is_known else {} for own, is_known in pairs]


def _other_variances(gradients: Array, noise: Array, misfit: Misfit) -> dict[str, Array]:
    influence = misfit.influence
    loadings, local = influence.loadings(gradients), influence.rests_on_one_line(gradients)
    # What one window alone decides leaves no residual to judge it by, and takes the pattern's scale.
    excess = noise * max(misfit.scale / max(influence.solution.gof**2, 1e-300) - 1, 0)
    excess[~local] = misfit.excess(loadings[~local])
    return {"misfit": excess, "instrument": ((loadings @ instrument_pulls(influence).T) ** 2).sum(axis=1)}
