"""One frame's fit with some of a series' phases, while the values that all frames share are held."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.clipping import clipped_ranges
from wppm.core.observations import Observations
from wppm.core.parameters import Parameter
from wppm.core.result import Curves, Estimate, Result
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.refine.descent.curves import curves_of
from wppm.refine.descent.edges import restrain_edges
from wppm.refine.descent.marquardt import Limits, Minimum, invert_curvature
from wppm.refine.descent.problem import Problem
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.fit import result_of
from wppm.refine.uncertainty.estimates import estimate
from wppm.refine.uncertainty.misfit import Misfit, misfit_of

_ITERATIONS = 60
# In χ² on the misfit's scale: a step that gains less moves no value by a tenth, or half, of its uncertainty.
FINE, ROUGH = 0.01, 0.25
_FIRM_CELL, FAINT_CELL = 0.03, 0.005  # how far a cell may move, as a share
_FAINT_FACTOR = 3.0
_LIKE_GOF = 1.25


def without_clipped(data: Observations) -> Observations:
    keep = np.ones(len(data.x), bool)
    for low, high in clipped_ranges(data.x, data.intensity, data.variance):
        keep &= (data.x < low) | (data.x > high)
    if keep.all():
        return data
    return replace(data, x=data.x[keep], intensity=data.intensity[keep], variance=data.variance[keep])


def _near(parameter: Parameter, value: float, is_faint: bool) -> Parameter:
    """A faint phase could take up any misfit, so it stays much as it was where it last showed well."""

    def within(low: float, high: float) -> Parameter:
        return parameter._replace(low=max(low, parameter.low), high=min(high, parameter.high))

    if parameter.place.role == "cell":
        reach = value * (FAINT_CELL if is_faint else _FIRM_CELL)
        return within(value - reach, value + reach)._replace(prior=(value, reach / 2) if is_faint else None)
    if not is_faint:
        return parameter
    if parameter.log:
        return within(value / _FAINT_FACTOR, value * _FAINT_FACTOR)._replace(prior=(value, 1.5 * value))
    spread = parameter.prior[1] / 2 if parameter.prior else max(abs(value), parameter.step / 2)
    return parameter._replace(prior=(value, spread)) if 0 < spread < math.inf else parameter


class _Holding(Solver):
    """What is held stays an input of the tapes, so that they serve for any value of it."""

    held: Collection[str] = ()
    swelling = 1.0
    """How many points go with each other in the residual."""

    def _weigh_priors(self, gof: float) -> None:
        """Else a foreign peak would count once for each of its points, and lift a phase's weak lines."""
        super()._weigh_priors(gof * math.sqrt(self.swelling))
        self._prior_scale = max(gof, 1e-100)

    def problem(self, values: Mapping[str, float], hold: Collection[str] = ()) -> Problem:
        return super().problem(values, {*hold, *self.held})

    def descend_like(self, values: Mapping[str, float], gof: float) -> Solution:
        """From the weights that a frame with this GoF would have, which mostly spares a second descent."""
        if self._has_priors:
            self._weigh_priors(gof)
        solution = restrain_edges(self, self.descend(values))
        is_settled = not self.is_poisson and abs(math.log(max(solution.gof, 1e-100) / gof)) < math.log(
            _LIKE_GOF
        )
        return solution if is_settled and not solution.problem.restrained else self.settle(solution)


class FrameFit:
    """`centres` are the values about which the `faint` phases are restrained.

    `like` has the GoF of a neighbour's fit, and its misfit's scale over GoF².
    """

    def __init__(
        self,
        config: Config,
        observed: Sequence[Observations],
        start: Mapping[str, float],
        held: Mapping[str, float],
        faint: Collection[str],
        centres: Mapping[str, float],
        like: tuple[float, float],
        tolerance: float = FINE,
    ) -> None:
        self.faint = faint
        model = Model(config, [data.x for data in observed])
        self.held = {name: value for name, value in held.items() if name in model.parameters}
        values = first_values(model.parameters, {**start, **self.held})
        for name, parameter in model.parameters.items():
            if name in self.held:
                model.parameters[name] = parameter._replace(prior=None, value=values[name])
            elif parameter.free and not parameter.linear and (phase := parameter.place.phase):
                centre = centres.get(name, values[name]) if phase in faint else values[name]
                centre = min(max(centre, parameter.low), parameter.high)
                model.parameters[name] = _near(parameter, centre, phase in faint)
        self.solver = _Holding(model, list(observed), Limits(_ITERATIONS, tolerance * like[1]))
        self.solver.held, self.solver.swelling = self.held, like[1]
        self.solution = self.solver.descend_like(first_values(model.parameters, values), like[0])

    @cached_property
    def curves(self) -> list[Curves]:
        return curves_of(self.solver, self.solution)

    @cached_property
    def misfit(self) -> Misfit:
        return misfit_of(self.solver, self.solution, self.curves)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return estimate(self.solver.model, self.solution, self.misfit).parameters

    def mismatch(self, name: str) -> float:
        """The share of a structure's intensity that its tolerance has moved from some lines to others."""
        values, phase = (
            self.solution.values,
            next(p for p in self.solver.model.phases if p.phase.name == name),
        )
        rigid = np.abs(phase.unit_intensities(values, phase.g(values)))
        fitted = rigid * [values[one.intensity.name] for one in phase.reflections]
        return float(np.abs(fitted / (fitted.sum() or 1.0) - rigid / rigid.sum()).sum() / 2)

    def result(self) -> Result:
        declared = (model := self.solver.model).parameters
        model.parameters = declared | {name: declared[name]._replace(free=False) for name in self.held}
        try:
            return result_of(self.solver, [self.solution])[0]
        finally:
            model.parameters = declared

    @cached_property
    def released(self) -> Solution:
        """The same point, with the held values among the moving ones."""
        held = self.solution
        problem = Solver.problem(self.solver, held.values)
        problem.degrees_of_freedom = held.problem.degrees_of_freedom
        state = problem.evaluate(x := problem.parameters.start())
        curvature, descent = problem.normal_equations(state)
        return Solution(problem, Minimum(x, state, curvature, 0, True, descent), 0)

    def places_of_held(self) -> list[int]:
        """In the vector of the `released` fit."""
        names = [parameter.name for parameter in self.released.problem.parameters.moving]
        return [names.index(name) for name in self.held]

    def pull(self, within_bounds: bool = True) -> tuple[Array, Array]:
        """The normal equations of the held values alone, in the driver's units, as all else follows them."""
        minimum, parameters, common = (
            self.released.minimum,
            self.released.problem.parameters,
            self.places_of_held(),
        )
        is_own = (minimum.x > parameters.lower) & (minimum.x < parameters.upper) | (not within_bounds)
        is_own[common] = False
        directions = np.zeros((len(minimum.x), len(common)))
        directions[common] = np.eye(len(common))
        if is_own.any():
            own = minimum.curvature[np.ix_(is_own, is_own)]
            directions[is_own] = -invert_curvature(own) @ minimum.curvature[np.ix_(is_own, common)]
        return directions.T @ minimum.curvature @ directions, minimum.descent @ directions
