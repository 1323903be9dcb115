"""The fit from which a comparison of models sets out, and the starts that it leaves in a config."""

from collections.abc import Mapping
from dataclasses import replace

from wppm.broadening.questions import Table
from wppm.config.description import Config
from wppm.config.editing import changed
from wppm.core.errors import blaming
from wppm.core.names import named
from wppm.core.parameters import Parameter
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas
from wppm.refine.descent.edges import restrain_edges
from wppm.refine.descent.marquardt import Limits
from wppm.refine.descent.minima import find_minima
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.diagnosis.axis_hint import axis_findings
from wppm.refine.fit import observe_all, result_of

_ROUGH = 2.0  # the gain in χ²/GoF² that is not worth a step


def solved(
    config: Config, pattern: Pattern, workers: int, start: Mapping[str, float] | None = None
) -> tuple[Solver, Solution]:
    observed = observe_all(config, pattern)
    with blaming(config.path), serial_blas():
        model = Model(config, [data.x for data in observed], workers)
        solver = Solver(model, observed, Limits(config.options.max_iterations), workers=workers)
        return solver, find_minima(solver, start)[0]


def polished(
    config: Config, pattern: Pattern, workers: int, start: Mapping[str, float], rough: bool = False
) -> Result:
    """The nearest minimum, for a start whose phases are each known to be right.

    `fit` would also restart them one by one, at a cost that grows with the square of their number.
    """
    observed = observe_all(config, pattern)
    with blaming(config.path), serial_blas():
        model = Model(config, [data.x for data in observed], workers)
        limits = Limits(config.options.max_iterations)
        solver = Solver(
            model, observed, replace(limits, tolerance=_ROUGH) if rough else limits, workers=workers
        )
        solution = restrain_edges(solver, solver.descend(first_values(model.parameters, start)))
        result = result_of(solver, [solution if rough else solver.settle(solution)])[0]
    result.warnings = [*axis_findings(config, observed, result), *result.warnings]
    return result


def with_starts(tables: Table, parameters: Mapping[str, Parameter], values: Mapping[str, float]) -> Table:
    """The tables, starting at a minimum, so that a plain fit finds no other."""
    starts = {}
    for name, value in values.items():
        # A reflection's shift has no place in the config.
        if (declared := parameters.get(name)) is None or declared.linear or not declared.free:
            continue
        digits = 7 if named(name).role == "cell" else 4
        start = min(max(float(f"{value:.{digits}g}"), declared.low), declared.high)
        starts[f"{'phases.' if named(name).phase else ''}{name}.start"] = start
    return changed(tables, starts)
