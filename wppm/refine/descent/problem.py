"""The fit as the driver sees it: χ² over the moving parameters, the linear ones solved for at each point."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wppm.broadening.effect import Effect
from wppm.core.arrays import Array, Number, Values
from wppm.core.errors import OutsideModel
from wppm.core.parameters import Parameter, ParameterSet, gradient_of, value_of, varies
from wppm.model.model import Model
from wppm.model.workspace import THREADED_WORK, Weighted, Workspace
from wppm.refine.descent.marquardt import Limits, Minimum, descent_from
from wppm_kernels.engine import marquardt, projection, tape
from wppm_kernels.engine.quadratic import AT_LOWER, solve_rows
from wppm_kernels.system import clock

_RIGID = 0.01
# So many coefficients take long enough to need a deadline of their own.
MANY = 600
_LEAST_SECONDS = 0.2  # Enough for the strongest lines.
# Python sees Ctrl-C and the clock only between calls of the kernel, so those are kept about this short.
_CALL_SECONDS, _FIRST_EVALUATIONS = 0.05, 16


class Linear(NamedTuple):
    """The linear part, solved: `free` indexes the coefficients off their bounds, and `factor` is theirs."""

    coefficients: Array
    free: Array
    factor: Array
    diagonal: Array
    """Of the normal equations of all coefficients."""


@dataclass(eq=False)
class State:
    """The model at one point. `cost` is `chi2` plus the priors and restraints."""

    parameters: ParameterSet
    x: Array
    varying: Array
    """The values of `parameters.varying`."""
    linear: Linear
    residuals: list[Array]
    chi2: float
    cost: float
    refinements: list[int]
    grid_error: float
    response: Array | None = None
    """−∂(free coefficients)/∂(moving parameters), once the normal equations have been formed."""

    @cached_property
    def values(self) -> dict[str, Number]:
        """With their derivatives, by complex step."""
        return self.parameters.values(self.x)


@dataclass
class Effort:
    """The steps taken and the patterns calculated, over all the descents that share this count."""

    iterations: int = 0
    evaluations: int = 0


def restraints_of(effect: Effect, values: Values, count: int) -> tuple[Array, Array]:
    """An effect's restraints, and their derivatives as a row for each of `count` moving parameters."""
    restraints = effect.restraints(values)
    rates = gradient_of(restraints) if varies(restraints) else np.zeros((count, len(restraints)))
    return value_of(restraints), rates


class Problem:
    """Variable projection. `linear_names` lists the coefficients, whether solved for, held or tied."""

    def __init__(
        self, model: Model, data: Sequence[Weighted], parameters: ParameterSet, effort: Effort | None = None
    ) -> None:
        self.model, self.data, self.parameters, self.effort = model, data, parameters, effort or Effort()
        self.linear_names, self.restrained = model.plan.linear_names, model.plan.restrained
        self.points = sum(len(one.observed) for one in data)
        self.free_count = len(parameters.moving) + len(parameters.solved)
        self.degrees_of_freedom = self.points - self.free_count
        self._workspace = model.workspace
        self._record = self._projection()
        self._has_jacobian = False
        self._evaluated: State | None = None
        """The state whose linear part and residuals the kernels hold."""
        if straying := [parameter for parameter in parameters.solved if parameter.follows]:
            self._restrain(straying)

    def _projection(self) -> projection.Projection:
        parameters, place = self.parameters, self.model.plan.place_of
        varying, solved = parameters.varying, {parameter.name for parameter in parameters.solved}
        declared = [parameters.all[name] for name in place]
        bounds = np.array([[p.low for p in declared], [p.high for p in declared]])
        self._followers = {index: name for name, index in place.items() if name in varying}
        for name in place.keys() - solved - varying.keys():
            bounds[:, place[name]] = parameters.fixed[name]
        record = projection.Projection(
            workspace=self._workspace.record,
            lower=bounds[0],
            upper=bounds[1],
            side=np.zeros(len(place), np.int64),
            stop=np.zeros(1, np.int64),
        )
        if self._followers:
            record.followers = np.array([(index, varying[name]) for index, name in self._followers.items()])
        if priors := [p for p in parameters.moving if p.prior]:
            record.priors = np.array([varying[p.name] for p in priors])
            record.prior_terms = np.array([p.prior for p in priors], float)
        if priors := [p for p in parameters.solved if p.prior]:
            record.pairs = np.array([(place[p.name], -1) for p in priors])
            record.pair_terms = np.array([p.prior for p in priors], float)
        if len(place) >= MANY:
            # From the bounds every step is allowed, so that it can end after any.
            record.side[np.isfinite(bounds[0])] = AT_LOWER
        return record

    def _restrain(self, straying: list[Parameter]) -> None:
        """Each to its scale, within a share of what a rigid structure gives that at the start.

        An absent phase takes the size of its noise.
        """
        record, place = self._record, self.model.plan.place_of
        names, shares = zip(*(p.follows for p in straying if p.follows), strict=True)
        pairs = np.array([(place[p.name], place[name]) for p, name in zip(straying, names, strict=True)])
        priors = record.pair_terms.reshape(-1, 2).copy()
        record.pairs = np.concatenate([record.pairs.reshape(-1, 2), pairs])

        def within(sizes: Array) -> None:
            record.pair_terms = np.concatenate([priors, np.column_stack([np.zeros(len(sizes)), sizes])])

        start = self.parameters.start()
        within(np.full(len(pairs), 1e100))
        weights = np.bincount(pairs[:, 1], self.evaluate(start).linear.diagonal[pairs[:, 0]])
        noise = np.maximum(weights[pairs[:, 1]], 1e-200) ** -0.5
        within(_RIGID * noise)
        within(np.maximum(self.evaluate(start).linear.coefficients[pairs[:, 1]], noise) * shares)
        self._evaluated = None

    def minimise(self, limits: Limits) -> Minimum[State]:
        descent = descent_from(self.parameters.start(), self.parameters, limits, self.degrees_of_freedom)
        is_quick = (
            self.model.plan.work < THREADED_WORK and not self.model.kinked and limits.deadline == math.inf
        )
        evaluations = _FIRST_EVALUATIONS if is_quick else 1
        with self._workspace.lock:
            self._workspace.weigh(self.data)
            while descent.task < marquardt.CONVERGED:
                began = clock.now()
                descent.is_late = began > limits.deadline
                self._advance(descent, evaluations, limits.deadline)
                is_short = clock.now() - began < _CALL_SECONDS / 2
                evaluations = 2 * evaluations if is_short else max(evaluations // 2, 1)
            self.effort.iterations += descent.iterations
            self.effort.evaluations += descent.evaluations
            if not descent.is_at_x:
                self._evaluate(descent.x)
                self._linearise(descent.x)
            state = self._state(descent.x)
            curvature, downhill = self._normal_equations(state)
        # The coefficients may have been cut short, and then the others only seem to be at their best.
        is_late = len(self.linear_names) >= MANY and clock.now() > limits.deadline
        converged = descent.task == marquardt.CONVERGED and not is_late
        return Minimum(state.x, state, curvature, descent.iterations, converged, downhill)

    def _advance(self, descent: marquardt.Descent, evaluations: int, deadline: float) -> None:
        timer = None
        if len(self.linear_names) >= MANY and deadline < math.inf:
            self._record.stop[0] = 0
            seconds = min(max(deadline - clock.now(), _LEAST_SECONDS), threading.TIMEOUT_MAX)
            (timer := threading.Timer(seconds, self._record.stop.fill, [1])).start()
        try:
            step = partial(projection.descend, self._record, descent, evaluations)
            self._workspace.call(self.parameters, descent.trial, step)
        except OutsideModel:
            if not descent.evaluations:
                raise
            marquardt.judge(descent, math.inf)
        finally:
            if timer:
                timer.cancel()

    def evaluate(self, x: Array) -> State:
        self.effort.evaluations += 1
        with self._workspace.lock:
            self._evaluate(x)
            return self._state(x)

    def normal_equations(self, state: State) -> tuple[Array, Array]:
        with self._workspace.lock:
            if self._workspace.shown is not state or self._evaluated is not state:
                self._workspace.refine_as(state.refinements)
                self._evaluate(state.x)
                state.linear = self._linear()
            self._linearise(state.x)
            return self._normal_equations(state)

    def _evaluate(self, x: Array) -> None:
        self._workspace.weigh(self.data)
        self._workspace.call(self.parameters, x, partial(projection.evaluate, self._record, x))

    def _linearise(self, x: Array) -> None:
        self._workspace.call(self.parameters, x, partial(projection.linearise, self._record))

    def _linear(self) -> Linear:
        record, free = self._record, self._record.free.copy()
        factor = record.factor[: len(free), : len(free)].copy()
        return Linear(self._workspace.coefficients.copy(), free, factor, record.gram.diagonal().copy())

    def _state(self, x: Array) -> State:
        workspace, record = self._workspace, self._record
        pairs = zip(workspace.patterns, self.data, strict=True)
        workspace.shown = state = State(
            self.parameters,
            x,
            tape.first_numbers(workspace.record.replay, projection.VALUES),
            self._linear(),
            [pattern.residual.ravel()[: len(data.observed)].copy() for pattern, data in pairs],
            record.chi2,
            record.cost,
            workspace.refinements,
            workspace.grid_error,
        )
        self._has_jacobian, self._evaluated = False, state
        return state

    def _normal_equations(self, state: State) -> tuple[Array, Array]:
        self._workspace.shown, self._evaluated, self._has_jacobian = state, state, True
        state.response = self._record.response.copy()
        return self._record.curvature.copy(), self._record.descent.copy()

    @contextmanager
    def showing(self, state: State, with_jacobian: bool = False) -> Iterator[Workspace]:
        """The workspace, with the columns of `state`. Another descent may have used it since."""
        with (workspace := self._workspace).lock:
            if workspace.shown is not state:
                workspace.weigh(self.data)
                workspace.refine_as(state.refinements)
                workspace.place(self.parameters, state.x)
                self._has_jacobian, self._evaluated = False, None
            if with_jacobian and not self._has_jacobian:
                workspace.differentiate(state.linear.coefficients)
                self._has_jacobian = True
            workspace.shown = state
            yield workspace

    def tied_rates(self, state: State) -> Array:
        """∂(coefficient)/∂(moving parameter) of those not solved for, as (parameter, coefficient)."""
        rates = np.zeros((len(self.parameters.moving), len(self.linear_names)))
        for index, name in self._followers.items():
            if varies(state.values[name]):
                rates[:, index] = gradient_of(state.values[name])[:, 0]
        return rates

    def covariance(self, minimum: Minimum[State]) -> Array:
        """Of the driver's vector and then all coefficients, before scaling by GoF².

        A coefficient at its bound gets the variance that it would have if it alone were released.
        """
        linear, response = minimum.state.linear, minimum.state.response
        assert response is not None
        count = len(minimum.x)
        moving = minimum.inverse
        alone = np.eye(len(linear.free))
        solve_rows(linear.factor, alone)
        carried = np.zeros((count + len(self.linear_names), count))
        carried[:count], carried[count + linear.free] = np.eye(count), -response.T
        covariance = carried @ moving @ carried.T
        own = np.diag(1 / np.maximum(linear.diagonal, 1e-200))
        own[linear.free[:, None], linear.free] = alone
        covariance[count:, count:] += own
        return covariance

    def plain_values(self, state: State) -> dict[str, float]:
        """Every parameter's value at `state`."""
        values = self.parameters.fixed | dict(
            zip(self.parameters.varying, state.varying.tolist(), strict=True)
        )
        values.update(zip(self.linear_names, state.linear.coefficients.tolist(), strict=True))
        return values
