"""A model against its data: the weights in force, and descents from any start."""

import math
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wppm.core.arrays import Array
from wppm.core.errors import InputError, OutsideModel
from wppm.core.observations import Observations
from wppm.core.parameters import Parameter, ParameterSet
from wppm.model.model import Model
from wppm.model.phase import PhaseModel
from wppm.model.plan import first_values
from wppm.model.workspace import Weighted
from wppm.refine.descent import statistic
from wppm.refine.descent.marquardt import Limits, Minimum
from wppm.refine.descent.problem import Effort, Problem, State
from wppm.refine.descent.smoothing import choose_smoothing
from wppm.refine.descent.starts import Survey
from wppm_kernels.system import clock

# A first stage only has to get near: its error may be a few esds.
_ROUGH_TOLERANCE = 10.0
_ROUGH_ITERATIONS = 15
_MOST_ROUNDS = 12
_SETTLED_VARIANCE = 0.01


class OutOfTime(Exception):
    """The fit's time limit has passed."""


@dataclass(frozen=True)
class Solution:
    """The end of a descent. `iterations` counts all the stages that led to it."""

    problem: Problem
    minimum: Minimum[State]
    iterations: int

    @property
    def cost(self) -> float:
        return self.minimum.state.cost

    @cached_property
    def gof(self) -> float:
        return math.sqrt(self.minimum.state.chi2 / self.problem.degrees_of_freedom)

    @cached_property
    def values(self) -> dict[str, float]:
        return self.problem.plain_values(self.minimum.state)

    @cached_property
    def parts(self) -> list[Array]:
        """For each pattern, the lines of each of its phases and then the background, at its points."""
        state = self.minimum.state
        with self.problem.showing(state) as workspace:
            masks = enumerate(self.problem.model.plan.parts)
            return [workspace.curves(index, mask * state.linear.coefficients) for index, mask in masks]

    @cached_property
    def ticks(self) -> dict[PhaseModel, Array]:
        """Where each phase's reflections are measured."""
        patterns = self.problem.model.patterns
        return {phase: pattern.ticks(self.values, phase) for pattern in patterns for phase in pattern.phases}

    @cached_property
    def unrestrained(self) -> list[Parameter]:
        """The moving parameters that mean something alone, unlike the bins of a smoothed histogram."""
        restrained = {name for effect in self.problem.restrained for name in effect.restrained}
        return [parameter for parameter in self.problem.parameters.moving if parameter.name not in restrained]

    @cached_property
    def covariance(self) -> Array:
        """Of the driver's vector, scaled by GoF²."""
        return self.minimum.inverse * self.gof**2


class Solver:
    """Costs can be compared as long as the weights stay, and only `settle` changes them."""

    def __init__(
        self,
        model: Model,
        observed: list[Observations],
        limits: Limits,
        like: "Solver | None" = None,
        workers: int = 1,
    ) -> None:
        """With `like`, its present weights are taken over, so that the costs of two models compare.

        `workers` is the number of descents that a study may run at once.
        """
        self.model, self.observed, self.limits = model, observed, limits
        self.workers, self.effort = workers, Effort()
        # Each solver counts for itself, because it may have a thread of its own.
        self._efforts: list[Effort] = like._efforts if like else []
        self._efforts.append(self.effort)
        self.count_sizes: list[Array | None] = (
            like.count_sizes if like else statistic.count_sizes(model, observed)
        )
        self.is_poisson = any(size is not None for size in self.count_sizes)
        self.variances: list[Array] = (
            list(like.variances)
            if like
            else [
                data.variance if size is None else statistic.first_variance(data, size)
                for data, size in zip(observed, self.count_sizes, strict=True)
            ]
        )
        self.data = self.weighted([data.intensity for data in observed])
        self.parameters = model.parameters
        """With each prior as wide as it counts in the cost."""
        self.caps: dict[str, float] = {}
        self.has_followed = False
        """Whether the fit ended beside its neighbour's, and so did not search for its phases."""
        self._idle_points: int = like._idle_points if like else 0
        self._has_priors = any(p.prior or p.follows for p in model.parameters.values())
        if self._has_priors:
            self._weigh_priors(max(self.noise_levels))

    @cached_property
    def noise_levels(self) -> list[float]:
        """The GoF that a perfect model would have on each pattern."""
        pairs = zip(self.observed, self.count_sizes, strict=True)
        return [statistic.noise_level(data) if size is None else 1.0 for data, size in pairs]

    @cached_property
    def surveys(self) -> list[Survey]:
        return [self.survey(index, data.intensity) for index, data in enumerate(self.observed)]

    @property
    def total_effort(self) -> Effort:
        """With that of all solvers that were made like this one."""
        efforts = self._efforts
        return Effort(sum(one.iterations for one in efforts), sum(one.evaluations for one in efforts))

    @property
    def is_late(self) -> bool:
        return clock.now() > self.limits.deadline

    def check_time(self) -> None:
        if self.is_late:
            raise OutOfTime

    def survey(self, index: int, curve: Array) -> Survey:
        variance = self.variances[index] * self.noise_levels[index] ** 2
        return Survey(self.model, self.model.patterns[index], curve, variance)

    def weighted(self, intensities: list[Array]) -> list[Weighted]:
        return [Weighted(*pair) for pair in zip(intensities, self.variances, strict=True)]

    def problem(self, values: Mapping[str, float], hold: Collection[str] = ()) -> Problem:
        problem = Problem(
            self.model, self.data, ParameterSet(self.parameters.values(), values, hold), self.effort
        )
        if problem.degrees_of_freedom < 1:
            raise InputError(
                f"{problem.free_count} parameters are refined against {problem.points} points. "
                "Widen pattern.range, or hold some parameters."
            )
        problem.degrees_of_freedom = max(problem.degrees_of_freedom - self._idle_points, 1)
        return problem

    def descend(
        self,
        values: Mapping[str, float],
        late: Collection[str] = (),
        spent: int = 0,
        *,
        last: Collection[str] = (),
        limits: Limits | None = None,
    ) -> Solution:
        """From `values` to the nearest minimum, releasing the `late` parameters and then the `last`."""
        limits = limits or self.limits
        rough = Limits(min(_ROUGH_ITERATIONS, limits.iterations), _ROUGH_TOLERANCE, limits.deadline)
        stages = [({*late, *last}, rough)] if late else []
        if last:
            stages.append(({*last}, limits))
        if self.model.kinked and not spent:
            stages.append((set(), replace(limits, ceiling=math.inf)))
        with self.model.drafting() if stages else nullcontext():
            for hold, own in stages:
                problem = self.problem(values, hold)
                stage = problem.minimise(
                    replace(own, iterations=min(own.iterations, limits.iterations - spent))
                )
                values, spent = problem.plain_values(stage.state), spent + stage.iterations
        problem = self.problem(values)
        minimum = problem.minimise(replace(limits, iterations=limits.iterations - spent))
        return Solution(problem, minimum, spent + minimum.iterations)

    def attempt(
        self,
        values: Mapping[str, float],
        late: Collection[str] = (),
        *,
        last: Collection[str] = (),
        limits: Limits | None = None,
    ) -> Solution | None:
        """As `descend`, for a start of our own making, which may lie outside the model."""
        try:
            return self.descend(first_values(self.model.parameters, values), late, last=last, limits=limits)
        except OutsideModel:
            return None

    def cap(self, highest: Mapping[str, float]) -> None:
        """Lower the upper bounds of these parameters."""
        self.caps |= highest
        for parameters in (self.model.parameters, self.parameters):
            parameters |= {name: parameters[name]._replace(high=high) for name, high in highest.items()}

    def residuals(self, solution: Solution) -> list[Array]:
        """Observed − calculated, for each pattern."""
        return solution.minimum.state.residuals

    def phase_curve(self, solution: Solution, index: int, phase: PhaseModel) -> Array:
        """One phase's lines at the points of the pattern with this `index`."""
        return solution.parts[index][self.model.patterns[index].phases.index(phase)]

    def settle(self, solution: Solution) -> Solution:
        """Repeat the descent until the weights that depend on its outcome stay as they are."""
        solution = self._settle_variances(solution)
        if not any(effect.smoothing for effect in solution.problem.restrained):
            return solution
        minimum = replace(solution.minimum, iterations=solution.iterations)
        problem, minimum = choose_smoothing(self.model, solution.problem, minimum, self.limits)
        self.parameters = problem.parameters.all
        return self._settle_variances(Solution(problem, minimum, minimum.iterations))

    def _settle_variances(self, solution: Solution) -> Solution:
        for _ in range(_MOST_ROUNDS if self.is_poisson or self._has_priors else 0):
            change = self._reweigh(solution) if self.is_poisson else 0.0
            if self._has_priors:
                change = max(change, abs((solution.gof / self._prior_scale) ** 2 - 1))
                self._weigh_priors(solution.gof)
            before, solution = solution, self.descend(solution.values, spent=solution.iterations)
            if change < _SETTLED_VARIANCE or (solution.iterations == before.iterations and change < 0.1):
                break
        return solution

    def _reweigh(self, solution: Solution) -> float:
        """Take the variances of counts from the model. Returns their rms relative change."""
        change, idle = 0.0, 0.0
        for index, residual in enumerate(self.residuals(solution)):
            if (size := self.count_sizes[index]) is not None:
                expected = self.observed[index].intensity - residual
                variance = statistic.poisson_variance(expected, size)
                change = max(change, float(np.sqrt(np.mean((variance / self.variances[index] - 1) ** 2))))
                # Points at which next to nothing is expected add less than 1 each to χ².
                idle += float(np.sum(1 - np.maximum(expected, 0) * size / variance))
                self.variances[index] = variance
        self._idle_points = round(idle)
        self.data = self.weighted([data.intensity for data in self.observed])
        return change

    def _weigh_priors(self, gof: float) -> None:
        """The data count as χ²/GoF², so that a prior keeps its width whatever the scale of χ²."""
        self._prior_scale = gof = max(gof, 1e-100)
        self.parameters = {
            name: p._replace(prior=(p.prior[0], p.prior[1] / gof)) if p.prior else p
            for name, p in self.model.parameters.items()
        }
        for name, p in self.model.parameters.items():
            if p.follows:
                self.parameters[name] = p._replace(follows=(p.follows[0], p.follows[1] / gof))
