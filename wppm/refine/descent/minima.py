"""From a config's starts, or given ones, to the best minimum that a plain fit finds."""

import math
from collections.abc import Mapping

import numpy as np

from wppm.core.parameters import ParameterSet
from wppm.model.plan import first_values
from wppm.refine.descent.edges import restrain_edges
from wppm.refine.descent.problem import Problem
from wppm.refine.descent.search import escape, with_rivals
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.descent.starts import CELL_SEARCH, find_starts

_WORSE, _CHANCE = 0.1, 4.0  # a rise of GoF: as a share, and in its standard deviations


class Neighbour(dict[str, float]):
    """The values at which the fit of a like pattern ended, and the lowest `gof` since one last searched."""

    def __init__(self, values: Mapping[str, float], gof: float) -> None:
        super().__init__(values)
        self.gof = gof

    def fits_better_than(self, gof: float, freedom: int) -> bool:
        """By 10 %, and by more than chance: two GoFs differ by 1/√(N − P)."""
        return not gof <= self.gof * (1 + max(_WORSE, _CHANCE / math.sqrt(max(freedom, 1))))


def find_minima(solver: Solver, start: Mapping[str, float] | None = None) -> list[Solution]:
    """The best first, with the weights settled on it."""
    if start is None:
        first = _from_config(solver)
    else:
        first = solver.descend(first_values(solver.model.parameters, start))
    solver.has_followed = isinstance(start, Neighbour) and _ends_beside(start, first)
    found = escape(solver, first, thorough=start is None, is_placed=solver.has_followed)
    best = solver.settle(restrain_edges(solver, found[0]))
    found = with_rivals(solver, best, found)
    if found[0] is not best:
        # A rival has won under the new weights, and has its own reflections outside the range.
        found = with_rivals(solver, restrain_edges(solver, found[0]), found)
    return found


def _ends_beside(neighbour: Neighbour, solution: Solution) -> bool:
    """With as good a fit, and with no cell further from its start than a search would have had to look."""
    problem, values = solution.problem, solution.values
    if not solution.minimum.converged or neighbour.fits_better_than(solution.gof, problem.degrees_of_freedom):
        return False
    cells = (p.name for p in problem.parameters.moving if p.place.role == "cell" and p.name in neighbour)
    return all(abs(values[name] / neighbour[name] - 1) < CELL_SEARCH for name in cells)


def _from_config(solver: Solver) -> Solution:
    """The first descent. What has no start gets one from the pattern, and its finer points come in late."""
    model = solver.model
    automatic = [p for p in model.parameters.values() if p.free and p.value is None and not p.linear]
    values = find_starts(model, solver.surveys, {p.name for p in automatic if not p.prior})
    if any(parameter.tie for parameter in model.parameters.values()):
        values |= _untied_coefficients(solver, values)
    return solver.descend(values, [parameter.name for parameter in automatic if parameter.late])


def _untied_coefficients(solver: Solver, values: dict[str, float]) -> dict[str, float]:
    """Starts for linear parameters that ties make the driver move: their values without those ties."""
    model = solver.model
    untied = [
        p._replace(tie=None, free=p.linear and (p.free or p.tie is not None), value=values[p.name])
        for p in model.parameters.values()
    ]
    problem = Problem(model, solver.data, ParameterSet(untied), solver.effort)
    solved = problem.plain_values(problem.evaluate(np.empty(0)))
    return {name: solved[name] for name in problem.linear_names if model.parameters[name].value is None}
