"""Reflections outside the range show only a tail, and with a free intensity that can pass for background."""

import math
from collections.abc import Iterator

import numpy as np

from wppm.model.pattern import PatternModel
from wppm.model.phase import PhaseModel
from wppm.refine.descent.solver import Solution, Solver
from wppm_kernels.residuals import line_widths

_NEIGHBOURS = 6
# |F|² over the greatest of the neighbours', from which it is not believed. It falls with the angle.
_BELOW, _ABOVE = 10.0, 3.0
# In FWHM from the end of the range. Nearer than this, a line's flank shows its shape, and is believed for
# longer.
_OUT_OF_SIGHT, _IN_SIGHT = 1.5, 20.0


def restrain_edges(solver: Solver, solution: Solution) -> Solution:
    """Refit with any such reflection no stronger than its neighbours inside."""
    for _ in range(3):
        highest = {
            name: high
            for index, pattern in enumerate(solver.model.patterns)
            for phase in pattern.phases
            if not phase.phase.structure
            for name, high in _too_strong(solver, solution, index, pattern, phase)
        }
        if not highest:
            break
        solver.cap(highest)
        solution = solver.descend(solution.values, spent=solution.iterations)
    return solution


def _too_strong(
    solver: Solver, solution: Solution, index: int, pattern: PatternModel, phase: PhaseModel
) -> Iterator[tuple[str, float]]:
    values, x, ticks = solution.values, pattern.mesh.x, solution.ticks[phase]
    inside = (ticks >= x[0]) & (ticks <= x[-1])
    if inside.all() or not inside.any():
        return
    g = phase.g(values)
    unit = phase.multiplicities * phase.axis.lorentz(values, g)
    strength = np.array([values[one.intensity.name] for one in phase.reflections]) / unit
    lines = None
    for n in np.flatnonzero(~inside & (strength > 0)).tolist():
        near = np.flatnonzero(inside)[np.argsort(np.abs(g[inside] - g[n]))[:_NEIGHBOURS]]
        usual, declared = strength[near].max(), solver.parameters[phase.reflections[n].intensity.name]
        is_open = declared.free and (declared.low, declared.high, declared.prior) == (0, math.inf, None)
        if not is_open or not strength[n] > (_ABOVE if g[n] > g[near[0]] else _BELOW) * usual > 0:
            continue
        if lines is None:
            lines = solver.phase_curve(solution, index, phase)
        fwhm = line_widths(x, lines, np.ones(len(x)), ticks[near])[0].max()
        is_in_sight = max(x[0] - ticks[n], ticks[n] - x[-1]) < _OUT_OF_SIGHT * fwhm
        if not is_in_sight or strength[n] > _IN_SIGHT * usual:
            yield declared.name, float(usual * unit[n])
