"""What the misfit adds to the uncertainties. Reflections are the independent units here, not points.

Each reflection's window pulls on a value with its residuals. Noise alone gives that pull a known variance,
so their ratio says how far the esd is out: a cluster-robust variance, corrected for each window's leverage,
which is the one-step form of leaving the windows out in turn.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from wppm.core.arrays import Array
from wppm.core.result import Curves
from wppm.refine.descent.marquardt import invert_curvature
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.uncertainty.influence import Influence
from wppm_kernels.misfit import excess_variances, window_sums
from wppm_kernels.residuals import line_widths, serial_correlation

# Lines closer than a FWHM share a window, until it is this many FWHM wide.
_WIDEST_CLUSTER = 3.0
_LAGS = 32
_CLEAR_LINE = 3.0  # its height in σ


def misfit_of(solver: Solver, solution: Solution, curves: Sequence[Curves]) -> "Misfit":
    return Misfit(Influence(solver, solution), [_window_edges(one, solution.gof) for one in curves])


def _window_edges(curves: Curves, gof: float) -> Array:
    """Where each window begins, and the last ends. A line lost in the noise, or in another, has none."""
    x, ticks = curves.x, np.sort(np.concatenate(list(curves.ticks.values())))
    widths, _, heights = line_widths(x, curves.calculated - curves.background, curves.sigma, ticks)
    clear = np.transpose([ticks, widths])[heights > _CLEAR_LINE * gof].tolist()
    cuts, first = [], clear[0][0] if clear else 0.0
    for (before, _), (tick, width) in pairwise(clear):
        if tick - before > width or tick - first > _WIDEST_CLUSTER * width:
            cuts.append((before + tick) / 2)
            first = tick
    return np.array(sorted({0, len(x), *x[:-1].searchsorted(cuts).tolist()}))


def _with_bounds_held(influence: Influence) -> Array:
    """All windows pull a parameter against its bound together, which is no disagreement between them."""
    minimum, parameters = influence.solution.minimum, influence.solution.problem.parameters
    inside = np.flatnonzero((parameters.lower < minimum.x) & (minimum.x < parameters.upper))
    if len(inside) == influence.count:
        return influence.inverse
    inverse, block = influence.inverse.copy(), np.ix_(inside, inside)
    inverse[: influence.count, : influence.count] = 0.0
    inverse[block] = invert_curvature(minimum.curvature[block])
    return inverse


class Misfit:
    """`scale` is to χ² what GoF² would be if the points were independent: a change of that size is chance."""

    def __init__(self, influence: Influence, edges: Sequence[Array]) -> None:
        self.influence = influence
        count, serial, first = len(influence.inverse), 0.0, 0
        self._sums = np.empty((sum(len(own) - 1 for own in edges), count, count + 1))
        for rows, residual, own in zip(influence.rows, influence.residuals, edges, strict=True):
            window_sums(rows, residual, own, self._sums[first : (first := first + len(own) - 1)])
            square, _, swelling = serial_correlation(residual, _LAGS)
            serial = max(serial, square * swelling)
        inverse = _with_bounds_held(influence)
        leverage, pulls = self._sums[:, :, :-1] @ inverse, self._sums[:, :, -1]
        freedom = float(np.einsum("wii->", leverage) - np.vdot(leverage, leverage.transpose(0, 2, 1)))
        seen = float(np.vdot(pulls @ inverse, pulls))
        self._noise = influence.solution.gof**2
        # With one line there is no other window to compare with, and only neighbouring points tell.
        self.scale = max(float((max(seen, 0.0) + serial) / (max(freedom, 0.0) + 1)), self._noise)

    def excess(self, loadings: Array) -> Array:
        """The variance of each quantity beyond that of the noise."""
        return excess_variances(self._sums, self.influence.inverse, loadings, self.scale, self._noise)
