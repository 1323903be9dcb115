"""How each point acts on the refined values, in the model linearised about its minimum."""

from functools import cached_property

import numpy as np

from wppm.core.arrays import Array
from wppm.refine.descent.marquardt import invert_curvature
from wppm.refine.descent.solver import Solution, Solver
from wppm_kernels.engine.quadratic import solve_rows


class Influence:
    """A change Δy of the data moves a quantity by `loadings`·`rows`·Δy/σ.

    `rows` has, for each pattern, curves over σ: first the derivatives of the moving parameters, less what
    the linear ones take up of them, and then one for each structure's scale. Unlike a free intensity, a
    scale rests on many reflections, which can disagree.
    """

    def __init__(self, solver: Solver, solution: Solution) -> None:
        self.solver, self.solution = solver, solution
        problem, state = solution.problem, solution.minimum.state
        assert state.response is not None
        self.count, free = len(solution.minimum.x), state.linear.free
        self._response = np.zeros((self.count, len(problem.linear_names)))
        self._response[:, free] = state.response
        mixtures = problem.tied_rates(state) - self._response
        scales = [n for n, index in enumerate(free.tolist()) if index in problem.model.plan.scales]
        self._scales = free[scales]
        if scales:
            alone, of_scales = np.eye(len(free))[scales], np.zeros((len(scales), len(problem.linear_names)))
            solve_rows(state.linear.factor, alone)
            of_scales[:, free] = alone
            self._among_scales, mixtures = of_scales[:, self._scales], np.concatenate([mixtures, of_scales])
        self.sigmas = [np.sqrt(variance) for variance in solver.variances]
        self.residuals = [r / sigma for r, sigma in zip(solver.residuals(solution), self.sigmas, strict=True)]
        with problem.showing(state, with_jacobian=True) as workspace:
            self.rows = [workspace.curves(n, mixtures, self.count) for n in range(len(self.sigmas))]
        for rows, sigma in zip(self.rows, self.sigmas, strict=True):
            rows /= sigma

    @cached_property
    def inverse(self) -> Array:
        """Of the sums of products of the rows, with any priors."""
        if not len(self._scales):
            return self.solution.minimum.inverse
        inverse = np.zeros((self.count + len(self._scales),) * 2)
        inverse[: self.count, : self.count] = self.solution.minimum.inverse
        inverse[self.count :, self.count :] = invert_curvature(self._among_scales)
        return inverse

    def loadings(self, gradients: Array) -> Array:
        """For quantities with these derivatives, in the order of `Problem.covariance`."""
        moving, linear = gradients[:, : self.count], gradients[:, self.count :]
        whole = (moving - linear @ self._response.T) @ self.solution.minimum.inverse
        return np.concatenate([whole, linear[:, self._scales]], axis=1) if len(self._scales) else whole

    def rests_on_one_line(self, gradients: Array) -> Array:
        """Which quantities are, or depend on, linear parameters other than scales."""
        depends = gradients[:, self.count :] != 0
        depends[:, self._scales] = False
        return depends.any(axis=1)
