from types import SimpleNamespace

import numpy as np
import pytest

from wppm.core.parameters import Parameter, ParameterSet
from wppm.refine.descent.marquardt import Limits, minimise


class Misfitting:
    """exp(t·x) through three points of which the last cannot be met."""

    degrees_of_freedom, t = 2, np.arange(1.0, 4.0)

    def __init__(self, last):
        self.observed = np.array([2.0, 4.0, last])

    def evaluate(self, x):
        residual = self.observed - np.exp(self.t * x[0])
        return SimpleNamespace(
            cost=residual @ residual, residual=residual, rates=self.t * np.exp(self.t * x[0])
        )

    def normal_equations(self, state):
        return np.array([[state.rates @ state.rates]]), np.array([state.rates @ state.residual])


@pytest.mark.parametrize("last", [3.0, -1.0, -4.0, -8.0])
def test_a_misfit_does_not_slow_the_last_steps(last):
    problem, grid = Misfitting(last), np.linspace(-1.5, 1, 250_001)
    lowest = grid[((problem.observed - np.exp(grid[:, None] * problem.t)) ** 2).sum(axis=1).argmin()]
    parameters = ParameterSet([Parameter(name="x", value=lowest + 0.05, free=True)])
    found = minimise(problem, parameters, Limits(tolerance=1e-12))
    assert found.converged and found.x[0] == pytest.approx(lowest, abs=2e-5)
    assert found.iterations <= 8
