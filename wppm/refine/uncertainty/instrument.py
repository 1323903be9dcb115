"""What the instrument adds to the uncertainties: the calibration's errors, and an allowance on its width."""

from collections.abc import Iterator

import numpy as np

from wppm.core.arrays import Array
from wppm.core.parameters import Parameter, ParameterSet
from wppm.refine.descent.solver import Solution
from wppm.refine.uncertainty.influence import Influence

# The width is changed by this share, within which the pattern follows it linearly.
_PROBE = 0.02


def instrument_pulls(influence: Influence) -> Array:
    """A row for each independent error of one standard deviation, which `loadings` turn into shifts."""
    solution, pulls = influence.solution, [np.zeros((0, len(influence.inverse)))]
    patterns = solution.problem.model.patterns
    by_instrument: dict[str, list[Array]] = {}
    for index, (rows, sigma) in enumerate(zip(influence.rows, influence.sigmas, strict=True)):
        if changes := list(_changes(solution, index, influence.residuals[index] * sigma)):
            table = repr(patterns[index].instrument.table) if len(patterns) > 1 else ""
            by_instrument.setdefault(table, []).append((np.array(changes) / sigma) @ rows.T)
    # Patterns from one calibration share its errors.
    for alike in by_instrument.values():
        pulls += [sum(alike[1:], alike[0])] if len({len(pull) for pull in alike}) == 1 else alike
    return np.concatenate(pulls)


def _changes(solution: Solution, index: int, residual: Array) -> Iterator[Array]:
    """Of one calculated pattern."""
    problem, state = solution.problem, solution.minimum.state
    pattern, coefficients = problem.model.patterns[index], state.linear.coefficients
    known, declared = pattern.instrument.uncertainty, problem.parameters.all
    if known.width and pattern.instrument.effects:
        held_set = ParameterSet(declared.values(), solution.values, hold=declared)
        with problem.model.beside(state.refinements, 1 + _PROBE) as wider:
            wider.place(held_set, np.empty(0))
            left = problem.data[index].observed - wider.curves(index, coefficients[None])[0]
        yield (residual - left) * (known.width / _PROBE)
    held = [
        n
        for n, name in enumerate(known.names)
        if name in declared and not (declared[name].free or declared[name].tie) and known.covariance[n, n]
    ]
    if not held:
        return
    esds = np.sqrt(known.covariance.diagonal()[held])
    variances, axes = np.linalg.eigh(known.covariance[np.ix_(held, held)] / np.outer(esds, esds))
    errors = esds[:, None] * axes * np.sqrt(np.maximum(variances, 0))
    names = [known.names[n] for n in held]
    released = {name: Parameter(name=name, free=True) for name in names}
    parameters = ParameterSet((declared | released).values(), solution.values, declared.keys() - names)
    order = [names.index(parameter.name) for parameter in parameters.moving]
    with problem.model.beside(state.refinements) as moved:
        moved.place(parameters, parameters.start())
        moved.differentiate(coefficients)
        rates = moved.jacobian(index)
    yield from errors[order].T @ rates
