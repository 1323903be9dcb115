"""One frame's part in a joint fit. Nothing is kept between calls, so that any process can take any frame."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wppm.campaign.series.description import Series
from wppm.core.arrays import Array, Number
from wppm.core.errors import InputError, OutsideModel
from wppm.core.parameters import Parameter, gradient_of, varies
from wppm.core.pattern import Pattern
from wppm.core.result import Estimate, Result
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas
from wppm.refine.descent.curves import curves_of
from wppm.refine.descent.marquardt import Limits, Minimum, invert_curvature
from wppm.refine.descent.minima import find_minima
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.fit import observe_all, result_of
from wppm.refine.uncertainty.influence import Influence
from wppm.refine.uncertainty.instrument import instrument_pulls
from wppm.refine.uncertainty.misfit import misfit_of

# A GoF this much above that of the single fit may be a false minimum.
_SUSPECT_GOF = 1.05
_RIDGE = 1e-9
_A_FEW_STEPS = Limits(iterations=3, tolerance=10.0)


class Member(NamedTuple):
    """A frame's patterns by their names in the config, its metadata, and the outcome of its single fit."""

    patterns: Mapping[str, Pattern]
    metadata: Mapping[str, float | str]
    values: Mapping[str, float]
    esds: Mapping[str, float]
    gof: float


class Weights(NamedTuple):
    """What must stay as it is for costs to compare. A frame counts as χ²/GoF²."""

    variances: list[Array]
    adjusted: dict[str, Parameter]
    gof: float


class Systematics(NamedTuple):
    """`instrument` has a row of pulls on the common parameters for each of the calibration's errors."""

    instrument: Array
    misfit: float
    """The variance of a pull, from the noise and the misfit together, over that from the noise."""
    residuals: Array


class Term(NamedTuple):
    """A frame's cost at its own minimum, and its normal equations in the common parameters alone.

    `response` is the change of each of its own parameters, in the driver's units, with each of those.
    """

    values: dict[str, float]
    cost: float
    curvature: Array
    descent: Array
    response: dict[str, Array]
    at: Array
    weights: Weights
    systematics: Systematics | None = None


class Totals(NamedTuple):
    """Over all frames: the curvature, the instrument's pulls, and the covariance of the misfit's."""

    curvature: Array
    instrument: Array
    misfit: Array
    converged: bool


class Task(NamedTuple):
    """`common` has the values at which the common parameters are held, and `x` the driver's form of them."""

    series: Series
    member: Member
    common: dict[str, float]
    x: Array
    last: Term | None
    totals: Totals | None = None


class _Frame:
    def __init__(self, task: Task) -> None:
        self.task, series = task, task.series
        observed = observe_all(series.config, task.member.patterns)
        model = Model(series.config, [observations.x for observations in observed])
        for name, tie in series.ties(task.member.metadata).items():
            model.parameters[name] = model.parameters[name]._replace(tie=tie, free=False, prior=None)
        for name, parameter in model.parameters.items():
            # A gauge is taken before the ties are, so it cannot hold a value that now follows a formula.
            if parameter.gauge and not series.follow.keys().isdisjoint(parameter.gauge.names):
                model.parameters[name] = parameter._replace(gauge=None)
        for name, parameter in series.common.items():
            # A prior on one of these counts once for the series, not in every frame.
            model.parameters[name] = parameter._replace(free=False, value=task.common[name], prior=None)
        self.solver = Solver(model, observed, Limits(series.config.options.max_iterations))

    def start(self) -> dict[str, float]:
        """Where the frame's own parameters should now lie, if its model is linear over the step."""
        last, declared = self.task.last, self.solver.model.parameters
        if last is None:
            return first_values(declared, self.task.member.values)
        values = dict(last.values)
        for name, response in last.response.items():
            change = np.clip(response @ (self.task.x - last.at), -declared[name].step, declared[name].step)
            values[name] = values[name] * np.exp(change) if declared[name].log else values[name] + change
        return first_values(declared, values)

    def released(self, held: Solution) -> Solution:
        """The same point, with the common parameters among the moving ones."""
        solver = self.solver
        for parameters in (solver.model.parameters, solver.parameters):
            parameters |= {name: parameters[name]._replace(free=True) for name in self.task.series.refined}
        problem = solver.problem(held.values)
        problem.degrees_of_freedom = held.problem.degrees_of_freedom
        state = problem.evaluate(x := problem.parameters.start())
        curvature, descent = problem.normal_equations(state)
        minimum = Minimum(x, state, curvature, held.iterations, held.minimum.converged, descent)
        return Solution(problem, minimum, held.iterations)

    def places(self, solution: Solution) -> Array:
        """Of the common parameters in the driver's vector."""
        names = [parameter.name for parameter in solution.problem.parameters.moving]
        return np.array([names.index(name) for name in self.task.series.refined])

    def directions(self, solution: Solution, within_bounds: bool = True) -> Array:
        """A column for each common parameter: how the whole vector moves with it, along the valley."""
        parameters, minimum, common = solution.problem.parameters, solution.minimum, self.places(solution)
        is_own = (minimum.x > parameters.lower) & (minimum.x < parameters.upper) | (not within_bounds)
        is_own[common] = False
        own = minimum.curvature[np.ix_(is_own, is_own)]
        directions = np.zeros((len(minimum.x), len(common)))
        directions[common] = np.eye(len(common))
        if is_own.any():
            inverse = invert_curvature(own + _RIDGE * np.diag(own.diagonal()))
            directions[is_own] = -inverse @ minimum.curvature[np.ix_(is_own, common)]
        return directions

    def term(self, solution: Solution, weights: Weights) -> Term:
        """The Schur complement of the frame's own parameters."""
        directions, minimum, scale = self.directions(solution), solution.minimum, weights.gof**-2
        moving = zip(solution.problem.parameters.moving, directions, strict=True)
        return Term(
            solution.values,
            solution.cost * scale,
            directions.T @ minimum.curvature @ directions * scale,
            minimum.descent @ directions * scale,
            {p.name: row for p, row in moving if p.name not in self.task.series.common and not p.gauge},
            self.task.x,
            weights,
        )

    def settled(self) -> list[Solution]:
        """The best first. A single fit that ran away can be a worse start than the config's."""
        try:
            found = find_minima(self.solver, self.start())
        except OutsideModel:
            return find_minima(self.solver)
        if self.task.last is None and found[0].gof > _SUSPECT_GOF * self.task.member.gof:
            other = _Frame(self.task)
            if (cold := find_minima(other.solver))[0].gof < found[0].gof:
                self.solver = other.solver
                return cold
        return found


def weigh(task: Task) -> Term | str:
    """Settle the frame's weights; or say why it cannot take part."""
    try:
        with serial_blas():
            frame = _Frame(task)
            held, solver = frame.settled()[0], frame.solver
            declared = task.series.config.parameters | {
                p.name: p for h in solver.model.phases for p in h.parameters
            }
            driven = task.series.common | task.series.follow
            adjusted = {n: p for n, p in solver.parameters.items() if n not in driven and p != declared[n]}
            solution = frame.released(held)
            gof = max(held.gof, 1e-30)
            term = frame.term(solution, Weights(solver.variances, adjusted, gof))
            pulls = instrument_pulls(Influence(solver, solution))[:, : len(solution.minimum.x)]
            # What the frame misses even when left to itself, as against what sharing costs it.
            alone = Solution(solution.problem, solution.problem.minimise(_A_FEW_STEPS), 0)
            misfit = misfit_of(solver, alone, curves_of(solver, alone))
    except (InputError, OutsideModel) as error:
        return str(error)
    residuals = (np.concatenate(misfit.influence.residuals) / gof).astype(np.float32)
    instrument = pulls @ frame.directions(solution) / gof**2
    return term._replace(systematics=Systematics(instrument, misfit.scale / gof**2, residuals))


def descend(task: Task) -> Term | None:
    """With the weights as they were. None if the common parameters lie outside this frame's model."""
    assert task.last
    weights = task.last.weights
    try:
        with serial_blas():
            frame = _Frame(task)
            solver = frame.solver
            solver.variances, solver.parameters = weights.variances, solver.parameters | weights.adjusted
            solver.data = solver.weighted([data.intensity for data in solver.observed])
            return frame.term(frame.released(solver.descend(frame.start())), weights)
    except OutsideModel:
        return None


def conclude(task: Task) -> Result:
    """The frame's result, in which all the other frames act as a prior on the common parameters."""
    totals, last = task.totals, task.last
    assert totals
    assert last
    with serial_blas():
        frame = _Frame(task)
        alone = frame.released(frame.settled()[0])
        common, minimum, scale = frame.places(alone), alone.minimum, alone.gof**2
        curvature = minimum.curvature.copy()
        curvature[np.ix_(common, common)] += (totals.curvature - last.curvature) * scale
        converged = minimum.converged and totals.converged
        joint = Minimum(minimum.x, minimum.state, curvature, minimum.iterations, converged, minimum.descent)
        solution = Solution(alone.problem, joint, alone.iterations)
        result, _ = result_of(frame.solver, [solution])
        _add_systematics(frame, solution, result)
    return result


def _add_systematics(frame: _Frame, solution: Solution, result: Result) -> None:
    """The other frames' instrument and misfit act on this one through the common parameters."""
    solver, totals, last = frame.solver, frame.task.totals, frame.task.last
    assert totals
    assert last
    assert last.systematics
    common, inverse, scale = frame.places(solution), solution.minimum.inverse, solution.gof**2
    pulls = instrument_pulls(Influence(solver, solution))[:, : len(inverse)]
    if pulls.shape[:1] == totals.instrument.shape[:1] == last.systematics.instrument.shape[:1]:
        pulls[:, common] += (totals.instrument - last.systematics.instrument) * scale
    values = solution.minimum.state.values
    derived = {name: number for e in solver.model.effects for name, (number, _) in e.derived(values).items()}

    def widened(estimate: Estimate, number: Number) -> Estimate:
        if not (estimate.budget and varies(number)):
            return estimate
        loadings = inverse @ gradient_of(number)[:, 0]
        through = loadings[common] * scale
        misfit = estimate.budget["misfit"] ** 2 + max(float(through @ totals.misfit @ through), 0.0)
        parts = {"misfit": misfit**0.5, "instrument": float(np.linalg.norm(pulls @ loadings))}
        return estimate.with_budget(dict(estimate.budget) | parts)

    for estimates in (result.parameters, result.derived):
        for name, estimate in estimates.items():
            estimates[name] = widened(estimate, derived.get(name, values.get(name, 0.0)))
