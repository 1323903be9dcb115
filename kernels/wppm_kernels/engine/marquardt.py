"""Marquardt's method within bounds, as a machine that says what it needs next.

Whoever drives it does the `task`, and hands the outcome to `judge` or to `plan_step`. So one driver serves
the compiled fit of a pattern and the problems that are written in Python.
"""

import math

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index2, Real1, Real2
from wppm_kernels.compiling.decorators import inner, stage
from wppm_kernels.compiling.records import Record
from wppm_kernels.engine.quadratic import damped_step, dot

EVALUATE, LINEARISE, CONVERGED, GIVEN_UP = range(4)
"""The tasks: the cost at `trial`, the normal equations at `x`, which was the last trial, or nothing more."""

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-9, 1e6
# A step that fails although it is this short is lost in the model's own rounding.
_NOISE_GAIN = 30.0
_STALLED_STEPS = 3
_SAME_STEP = 0.1  # of its length
# A descent is hopeless if this many full steps, each as good as the last, would not reach the ceiling.
_HOPE, _FIRST_STEPS = 6.0, 3
_ROUNDING = 1e-13
_NEAR = 0.01  # With less than this share of the cost to gain, χ² is close to a parabola.
_FLATTEST, _STEEPEST = 0.5, 4.0
LOWER, UPPER, LONGEST, GROWTH = range(4)


class Descent(Record):
    """It begins with the task EVALUATE, at a `trial` that is the start."""

    bounds: Real2
    """(LOWER to GROWTH, parameter). A step is at most the LONGEST, or GROWTH times the value."""
    bends: Index2
    bend_factors: Real1
    """The first parameter of each pair falls by its factor times the square of the second's step."""
    tolerance: float
    """The share of the cost that is not worth a step."""
    most_iterations: int
    ceiling: float
    is_late: bool

    task: int
    x: Real1
    trial: Real1
    is_at_x: bool
    """Whether the last trial became `x`."""
    cost: float
    curvature: Real2
    descent: Real1
    iterations: int
    evaluations: int
    stalled: int
    damping: float
    growth: float
    gain: float
    best_gain: float
    expected: float
    step: Real1
    slope: float
    """The last step that was tried, if any, and its product with the `descent` from which it began."""


@stage
def judge(state: Descent, cost: float) -> None:
    """Take the `cost` at the trial, which is infinite outside the model."""
    state.evaluations += 1
    state.is_at_x = state.evaluations == 1 or cost < state.cost
    if state.evaluations == 1:
        state.damping = _FIRST_DAMPING
    else:
        state.gain = state.cost - cost
        if not state.is_at_x:
            _try_a_step(state, True)
            return
        state.iterations += 1
        state.stalled = state.stalled + 1 if state.gain <= state.tolerance * state.cost else 0
        agreement = min(state.gain / state.expected, 1.0) if state.expected > 0 else 1.0
        state.damping = max(state.damping * max(0.1, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)
    for i in range(len(state.x)):
        state.x[i] = state.trial[i]
    state.cost, state.task = cost, LINEARISE


@stage
def plan_step(state: Descent, curvature: Real2, descent: Real1) -> None:
    """Take JᵀWJ and JᵀW·(observed − calculated)."""
    _, state.best_gain = damped_step(curvature, descent, step_box(state.bounds, state.x), _LEAST_DAMPING)
    hope = _HOPE * max(state.best_gain, state.gain)
    if state.best_gain <= state.tolerance * state.cost or state.stalled >= _STALLED_STEPS:
        state.task = CONVERGED
    elif state.iterations >= _FIRST_STEPS and state.cost - hope > state.ceiling:
        state.task = GIVEN_UP
    else:
        is_near = state.iterations > 0 and max(state.gain, state.best_gain) < _NEAR * state.cost
        state.curvature = _as_met(state, curvature, descent) if is_near else curvature
        state.descent, state.growth = descent, 4.0
        _try_a_step(state, False)


@inner
def _as_met(state: Descent, curvature: Array, descent: Array) -> Array:
    """JᵀWJ, but along the last step the curvature that was met there.

    A misfit bends χ² in a way that JᵀWJ leaves out, and each step then overshoots or falls short alike.
    """
    step, size = state.step, len(descent)
    pushed = np.empty(size)
    for i in range(size):
        pushed[i] = dot(curvature[i], step)
    expected, met = dot(step, pushed) + 1e-300, state.slope - dot(step, descent)
    excess, bent = min(max(met / expected, _FLATTEST), _STEEPEST) - 1, np.empty((size, size))
    for i in range(size):
        for j in range(size):
            bent[i, j] = curvature[i, j] + excess * pushed[i] * pushed[j] / expected
    return bent


@stage
def _try_a_step(state: Descent, has_failed: bool) -> None:
    negligible = state.tolerance * state.cost
    while True:
        if has_failed and (state.expected <= negligible or state.damping > _MOST_DAMPING):
            # Against a wall of the model, with much still to gain, is not a minimum.
            is_settled = math.isfinite(state.gain) or state.best_gain <= _NOISE_GAIN * negligible
            state.task = CONVERGED if is_settled else GIVEN_UP
            return
        if has_failed:
            state.damping *= state.growth
            state.growth *= 2
        if state.iterations >= state.most_iterations or state.is_late:
            state.task = GIVEN_UP
            return
        step, state.expected = damped_step(
            state.curvature, state.descent, step_box(state.bounds, state.x), state.damping
        )
        # A little more damping often leaves the step as it was, above all one that the box limits.
        if not has_failed or _differs(step, state.step, state.curvature):
            state.step, state.slope = step, dot(step, state.descent)
            _move(state)
            state.task = EVALUATE
            return


@inner
def _differs(step: Array, other: Array, curvature: Array) -> bool:
    apart = length = 0.0
    for i in range(len(step)):
        apart += curvature[i, i] * (step[i] - other[i]) ** 2
        length += curvature[i, i] * other[i] ** 2
    return apart > _SAME_STEP**2 * length


@stage
def step_box(bounds: Real2, x: Real1) -> tuple[Real1, Real1]:
    """The least and the greatest step that each element may take from `x`."""
    least, greatest = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        longest = max(bounds[LONGEST, i], bounds[GROWTH, i] * abs(x[i]))
        least[i], greatest[i] = max(bounds[LOWER, i] - x[i], -longest), min(bounds[UPPER, i] - x[i], longest)
    return least, greatest


@inner
def _move(state: Descent) -> None:
    bounds, trial = state.bounds, state.trial
    for i in range(len(trial)):
        trial[i] = state.x[i] + state.step[i]
    for n in range(len(state.bends)):
        i, other = state.bends[n, 0], state.bends[n, 1]
        if bounds[LOWER, i] < trial[i] < bounds[UPPER, i] - _ROUNDING:
            trial[i] -= state.bend_factors[n] * state.step[other] ** 2
    for i in range(len(trial)):
        trial[i] = min(max(trial[i], bounds[LOWER, i]), bounds[UPPER, i])
