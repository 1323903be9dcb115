"""A solution as curves over the measured points."""

import numpy as np

from wppm.core.result import Curves
from wppm.refine.descent.solver import Solution, Solver


def curves_of(solver: Solver, solution: Solution) -> list[Curves]:
    found = []
    for index, (part, residual) in enumerate(
        zip(solver.model.patterns, solver.residuals(solution), strict=True)
    ):
        data, (*lines, background) = solver.observed[index], solution.parts[index]
        phases = {phase.phase.name: phase for phase in part.phases}
        found.append(
            Curves(
                name=part.experiment.name,
                two_theta=data.x,
                observed=data.intensity,
                sigma=np.sqrt(solver.variances[index]),
                calculated=data.intensity - residual,
                background=background,
                ticks={name: solution.ticks[phase] for name, phase in phases.items()},
                axis=part.axis.scale.name,
                hkl={name: phase.hkl for name, phase in phases.items()},
                phases=dict(zip(phases, lines, strict=True)),
            )
        )
    return found
