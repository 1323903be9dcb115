"""Variable projection: the cost of the moving parameters, with the linear ones solved for at each point."""

import math

import numpy as np

from wppm_kernels.compiling.arrays import Array, Index1, Index2, Real1, Real2, zeroed
from wppm_kernels.compiling.decorators import inner, kernel, stage
from wppm_kernels.compiling.records import Record
from wppm_kernels.engine.evaluation import GRAM, LINEARISE, RESIDUAL, place, run
from wppm_kernels.engine.marquardt import CONVERGED, EVALUATE, Descent, judge, plan_step
from wppm_kernels.engine.quadratic import eliminate, minimise_until
from wppm_kernels.engine.tape import FINE, NO_PATTERN, RAISED, numbers, section
from wppm_kernels.engine.workspace import Workspace

VALUES, RESTRAINTS = range(2)
"""The first sections of a model's tape: the parameters that move or follow, and the effects' restraints."""


class Projection(Record):
    workspace: Workspace
    lower: Real1
    upper: Real1
    side: Index1
    stop: Index1
    """For the coefficients: see `minimise_until`."""
    followers: Index2
    """(n, [a coefficient that the tape gives, its place among the VALUES])"""
    priors: Index1
    prior_terms: Real2
    """For each prior on a moving parameter: its place among the VALUES, and its mean and sd."""
    pairs: Index2
    pair_terms: Real2
    """The same for coefficients: the first of a pair, less the second unless that is −1."""

    gram: Real2
    right: Real1
    free: Index1
    factor: Real2
    """The coefficients off their bounds, and the Cholesky factor whose leading rows are theirs."""
    chi2: float
    cost: float
    curvature: Real2
    descent: Real1
    response: Real2
    """−∂(free coefficients)/∂(moving parameters)"""


@kernel
def descend(problem: Projection, state: Descent, evaluations: int) -> int:
    """Drive the descent to its end, a failure, or through this many more evaluations."""
    while state.task < CONVERGED:
        if state.task != EVALUATE:
            if linearise(problem) != FINE:
                return RAISED
            plan_step(state, problem.curvature, problem.descent)
            continue
        if evaluations == 0:
            break
        status = evaluate(problem, state.trial)
        if status != FINE:
            return status
        judge(state, problem.cost)
        evaluations -= 1
    return FINE


@stage
def evaluate(problem: Projection, x: Real1) -> int:
    workspace = problem.workspace
    status = place(workspace, x)
    if status != FINE:
        return status
    if not run(workspace, GRAM):
        return RAISED
    _solve_for_coefficients(problem)
    if not run(workspace, RESIDUAL):
        return RAISED
    replay, coefficients, cost = workspace.replay, workspace.coefficients, 0.0
    for pattern in workspace.patterns:
        for span in pattern.spans:
            cost += span.chi2
    problem.chi2 = cost
    for n in range(len(problem.pairs)):
        first, second = problem.pairs[n, 0], problem.pairs[n, 1]
        value = coefficients[first] - (coefficients[second] if second >= 0 else 0.0)
        cost += ((value - problem.pair_terms[n, 0]) / problem.pair_terms[n, 1]) ** 2
    for n, which in enumerate(problem.priors):
        value = numbers(replay, section(replay, VALUES)[which], 0)[0]
        cost += ((value - problem.prior_terms[n, 0]) / problem.prior_terms[n, 1]) ** 2
    for node in section(replay, RESTRAINTS):
        for value in numbers(replay, node, 0):
            cost += value * value
    problem.cost = cost
    return FINE if math.isfinite(problem.chi2) else NO_PATTERN


@stage
def _solve_for_coefficients(problem: Projection) -> None:
    workspace, size = problem.workspace, len(problem.side)
    problem.gram, problem.right = zeroed(np.empty((size, size))), zeroed(np.empty(size))
    gram, right, replay = problem.gram, problem.right, workspace.replay
    for pattern in workspace.patterns:
        pattern.is_envelope_new = pattern.is_dense_new = pattern.are_lines_new = False
        places, total = pattern.places, zeroed(np.empty(pattern.spans[0].gram.shape))
        for span in pattern.spans:
            for i in range(len(places)):
                source, target = span.gram[i], total[i]
                for j in range(len(source)):
                    target[j] += source[j]
        for i in range(len(places)):
            source, target = total[i], gram[places[i]]
            right[places[i]] += source[-1]
            for j in range(len(places)):
                target[np.uint64(places[j])] += source[j]
    for n in range(len(problem.pairs)):
        first, second, weight = problem.pairs[n, 0], problem.pairs[n, 1], 1 / problem.pair_terms[n, 1] ** 2
        gram[first, first] += weight
        right[first] += weight * problem.pair_terms[n, 0]
        if second >= 0:
            gram[second, second] += weight
            gram[first, second] -= weight
            gram[second, first] -= weight
            right[second] -= weight * problem.pair_terms[n, 0]
    for n in range(len(problem.followers)):
        value = numbers(replay, section(replay, VALUES)[problem.followers[n, 1]], 0)[0]
        problem.lower[problem.followers[n, 0]] = problem.upper[problem.followers[n, 0]] = value
    solved, problem.free, problem.factor = minimise_until(
        gram, right, problem.lower, problem.upper, problem.side, problem.stop
    )
    for i in range(size):
        workspace.coefficients[i] = solved[i]


@inner
def _rates(problem: Projection, node: int, element: int, out: Array) -> None:
    for p in range(len(out)):
        rate = numbers(problem.workspace.replay, node, 1 + p)
        out[p] = rate[element] if len(rate) else 0.0


@inner
def _add_residual(residual: float, rates: Array, weight: float, sums: Array) -> None:
    for p in range(len(rates)):
        sums[p, -1] -= weight * rates[p] * residual
        for other in range(len(rates)):
            sums[p, other] += weight * rates[p] * rates[other]


@stage
def linearise(problem: Projection) -> int:
    """The normal equations at the last evaluation, less what the coefficients take up."""
    workspace, replay = problem.workspace, problem.workspace.replay
    count, size = replay.rows.shape[1] - 1, len(problem.side)
    if not run(workspace, LINEARISE):
        return RAISED
    # JᵀW·[J, a column for each coefficient, residual]
    sums, rates = zeroed(np.empty((count, count + size + 1))), np.empty(count)
    for pattern in workspace.patterns:
        for span in pattern.spans:
            for p in range(count):
                source = span.linearised[p]
                for other in range(count):
                    sums[p, other] += source[other]
                for column, coefficient in enumerate(pattern.places):
                    sums[p, count + coefficient] += source[count + column]
                sums[p, -1] += source[-1]
    for n, which in enumerate(problem.priors):
        node, mean, sd = section(replay, VALUES)[which], problem.prior_terms[n, 0], problem.prior_terms[n, 1]
        _rates(problem, node, 0, rates)
        _add_residual(numbers(replay, node, 0)[0] - mean, rates, 1 / (sd * sd), sums)
    for node in section(replay, RESTRAINTS):
        for element, value in enumerate(numbers(replay, node, 0)):
            _rates(problem, node, element, rates)
            _add_residual(value, rates, 1.0, sums)
    for n in range(len(problem.followers)):
        _rates(problem, section(replay, VALUES)[problem.followers[n, 1]], 0, rates)
        _add_column(problem, problem.followers[n, 0], rates, sums)
    problem.curvature, problem.descent, problem.response = eliminate(sums, problem.factor, problem.free)
    return FINE


@inner
def _add_column(problem: Projection, coefficient: int, rates: Array, sums: Array) -> None:
    """A coefficient that follows the moving parameters at these `rates` adds its column to theirs."""
    count, row, against_residual = len(rates), problem.gram[coefficient], problem.right[coefficient]
    for other, value in enumerate(problem.workspace.coefficients):
        against_residual -= row[other] * value
    for p in range(count):
        sums[p, -1] += rates[p] * against_residual
        for q in range(count):
            crossed = rates[p] * sums[q, count + coefficient] + rates[q] * sums[p, count + coefficient]
            sums[p, q] += crossed + rates[p] * rates[q] * row[coefficient]
    for p in range(count):
        for other in range(len(row)):
            sums[p, count + other] += rates[p] * row[other]
