"""A whole refinement: from a config and patterns to a `Result`."""

import math
import time
from collections.abc import Mapping

import numpy as np

from wppm.config.description import Config
from wppm.errors import InputError
from wppm.findings import Finding
from wppm.formats import read_pattern
from wppm.model.model import Model, blaming, first_values
from wppm.model.threads import serial_blas, thread_count
from wppm.observations import Observations, observe
from wppm.parameters import ParameterSet
from wppm.pattern import Pattern
from wppm.refine.axis_hint import axis_findings, hinting_axis
from wppm.refine.diagnostics import diagnose
from wppm.refine.estimates import estimate
from wppm.refine.marquardt import Limits, Minimum
from wppm.refine.problem import Problem, State
from wppm.refine.smoothing import choose_smoothing
from wppm.refine.starts import find_starts
from wppm.refine.sums import WeightedPattern
from wppm.result import Curves, Result

Patterns = Pattern | Mapping[str, Pattern] | None

# The first stage only has to get near: its error may be a few esds.
_ROUGH_TOLERANCE = 10.0
_ROUGH_ITERATIONS = 15


def fit(
    config: Config,
    pattern: Patterns = None,
    threads: int | None = None,
    *,
    start: Result | Mapping[str, float] | None = None,
    time_limit: float | None = None,
) -> Result:
    """Refine `config` against `pattern`: by default its own file; for `[patterns.NAME]`, a dict by name.

    `start` replaces the starts of the refined parameters. After `time_limit` seconds the fit stops, not
    converged. The result is the same for any number of `threads`; the default is all cores.
    """
    workers = thread_count(threads)
    observed = observe_all(config, pattern)
    began = time.monotonic()
    deadline = math.inf if time_limit is None else began + time_limit
    limits = Limits(config.options.max_iterations, deadline=deadline)
    unitless = [(e, data.unitless) for e, data in zip(config.experiments, observed, strict=True)]
    with hinting_axis(config, unitless), blaming(config), serial_blas():
        model = Model(config, [observations.two_theta for observations in observed], workers)
        patterns = [
            WeightedPattern(part, observations.intensity, observations.variance)
            for part, observations in zip(model.patterns, observed, strict=True)
        ]
        if start is None:
            values, iterations = _approach(model, patterns, observed, limits)
        else:
            values, iterations = first_values(model.parameters, _as_values(start)), 0
        problem = _problem(model, patterns, values)
        remaining = Limits(limits.iterations - iterations, deadline=deadline)
        problem, minimum = choose_smoothing(model, problem, problem.minimise(remaining), remaining)
        result = _result(model, problem, minimum, observed)
    result.iterations += iterations
    if not minimum.converged:
        result.warnings.insert(0, _unfinished(result.iterations, limits))
    result.warnings[:0] = axis_findings(config, observed, result)
    result.seconds = time.monotonic() - began
    return result


def observe_all(config: Config, given: Patterns) -> list[Observations]:
    """The points to fit in each of the config's patterns."""
    if not isinstance(config, Config):
        raise InputError(f"{config!r} is not a config. Read one with wppm.load_config.")
    names = [experiment.name for experiment in config.experiments]
    if isinstance(given, Pattern) and len(names) == 1:
        given = {names[0]: given}
    elif isinstance(given, Pattern):
        raise InputError(f"{config.path}: it has {len(names)} patterns. Name each one's file in the config.")
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(n in names and isinstance(given[n], Pattern) for n in given):
        raise InputError("pattern must be a wppm.Pattern, or a dict of them by the names in the config.")
    with blaming(config):
        values = first_values(config.parameters)
    observed = []
    for experiment in config.experiments:
        selection, pattern = experiment.selection, given.get(experiment.name)
        if pattern is None and selection.file is None:
            key = f"{experiment.prefix or 'pattern.'}file"
            raise InputError(f"{config.path}: {key}: missing. Name the pattern there or on the command line.")
        if pattern is None and selection.file is not None:
            pattern = read_pattern(selection.file, scan=selection.scan, dataset=selection.dataset)
        assert pattern is not None
        with hinting_axis(config, [(experiment, pattern)]):
            observed.append(observe(pattern, selection, values[experiment.instrument.lines[0].wavelength]))
    return observed


def _as_values(start: Result | Mapping[str, float]) -> dict[str, float]:
    given = {name: e.value for name, e in start.parameters.items()} if isinstance(start, Result) else start
    return {name: value for name, value in given.items() if value is not None and math.isfinite(value)}


def _problem(
    model: Model, patterns: list[WeightedPattern], values: dict[str, float], hold: tuple[str, ...] = ()
) -> Problem:
    problem = Problem(patterns, ParameterSet(model.parameters.values(), values, hold))
    if problem.degrees_of_freedom < 1:
        raise InputError(
            f"{problem.free_count} parameters are refined against {problem.points} points. "
            "Widen pattern.range, or hold some parameters."
        )
    return problem


def _approach(
    model: Model, patterns: list[WeightedPattern], observed: list[Observations], limits: Limits
) -> tuple[dict[str, float], int]:
    """Values near the minimum, and the iterations that took. Automatic starts get a rough first stage."""
    automatic = [p for p in model.parameters.values() if p.free and p.value is None and not p.linear]
    values = find_starts(model, observed, {parameter.name for parameter in automatic})
    if any(parameter.tie for parameter in model.parameters.values()):
        values |= _untied_coefficients(model, patterns, values)
    late = tuple(parameter.name for parameter in automatic if parameter.late)
    if not late:
        return values, 0
    problem = _problem(model, patterns, values, hold=late)
    rough = problem.minimise(
        Limits(min(_ROUGH_ITERATIONS, limits.iterations), _ROUGH_TOLERANCE, limits.deadline)
    )
    return problem.plain_values(rough.state), rough.iterations


def _untied_coefficients(
    model: Model, patterns: list[WeightedPattern], values: dict[str, float]
) -> dict[str, float]:
    """Starts for linear parameters that ties make the driver move: their values without those ties."""
    untied = [
        p._replace(tie=None, free=p.linear and (p.free or p.tie is not None), value=values[p.name])
        for p in model.parameters.values()
    ]
    problem = Problem(patterns, ParameterSet(untied))
    solved = problem.plain_values(problem.evaluate(np.empty(0)))
    return {name: solved[name] for name in problem.linear_names if model.parameters[name].value is None}


def _result(model: Model, problem: Problem, minimum: Minimum[State], observed: list[Observations]) -> Result:
    state = minimum.state
    gof = math.sqrt(state.chi2 / problem.degrees_of_freedom)
    estimates = estimate(model, problem, minimum, gof)
    values, curves = problem.plain_values(state), []
    for index, (part, data) in enumerate(zip(model.patterns, observed, strict=True)):
        coefficients = state.linear.coefficients[problem.places[index]]
        curves.append(
            Curves(
                name=part.experiment.name,
                two_theta=data.two_theta,
                observed=data.intensity,
                sigma=np.sqrt(data.variance),
                calculated=data.intensity - part.mesh.unpad(state.residuals[index]),
                background=part.mesh.unpad(part.background(state.bases[index], coefficients, slice(None))),
                ticks={phase.phase.name: part.ticks(values, phase) for phase in part.phases},
            )
        )
    signal = sum(float(data.intensity**2 @ (1 / data.variance)) for data in observed)
    return Result(
        status="converged" if minimum.converged else "not-converged",
        points=problem.points,
        free=problem.free_count,
        iterations=minimum.iterations,
        seconds=0.0,
        statistic="chi2",
        chi2=state.chi2,
        gof=gof,
        rwp=math.sqrt(state.chi2 / signal) if signal else math.nan,
        parameters=estimates.parameters,
        derived=estimates.derived,
        warnings=[
            *(w for data in observed for w in data.warnings),
            *diagnose(model, problem, state, estimates),
        ],
        refined=estimates.refined,
        covariance=estimates.covariance,
        curves=curves,
    )


def _unfinished(iterations: int, limits: Limits) -> Finding:
    if time.monotonic() > limits.deadline:
        return Finding("time-limit", None, "The fit ran out of time. Allow more, or give better starts.")
    if iterations >= limits.iterations:
        message = f"No minimum after {iterations} iterations. Hold more, or raise fit.max_iterations."
    else:
        message = (
            "The fit stopped at the edge of what the model allows. Hold a parameter, or change the starts."
        )
    return Finding("not-converged", None, message)
