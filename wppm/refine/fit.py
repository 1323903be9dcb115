"""A whole refinement: from a config and patterns to a `Result`."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path

from wppm.config.description import Config
from wppm.core.errors import InputError, blaming
from wppm.core.findings import Finding
from wppm.core.legible import legible
from wppm.core.observations import Observations, observe
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.formats.reading import read_selected
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas, thread_count
from wppm.refine.descent.curves import curves_of
from wppm.refine.descent.marquardt import Limits
from wppm.refine.descent.minima import Neighbour, find_minima
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.diagnosis.axis_hint import axis_findings, bank_findings, hinting_axis
from wppm.refine.diagnosis.plausibility import unphysical
from wppm.refine.diagnosis.residuals import inspect_residuals, warnings_of_data
from wppm.refine.diagnosis.values import diagnose
from wppm.refine.uncertainty.estimates import estimate
from wppm.refine.uncertainty.misfit import Misfit, misfit_of
from wppm.refine.uncertainty.studies import Studies
from wppm_kernels.system import clock

Patterns = Pattern | Mapping[str, Pattern] | None

# A result carries the `Neighbour.gof` of its chain unseen, so that a slow decline ends in a search too.
_EARLIER_GOF = "_earlier_gof"


def fit(
    config: Config,
    pattern: Patterns = None,
    threads: int | None = None,
    *,
    start: Result | Mapping[str, float] | None = None,
    time_limit: float | None = None,
    search: bool | int = False,
    intervals: bool | Collection[str] = False,
    bootstrap: bool | int = False,
    rho_re_map: bool = False,
    seed: int = 0,
    budget: bool = False,
    advice: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Refine a config against a pattern.

    Args:
        config: From `load_config`.
        pattern: By default the config's own file. For `[patterns.NAME]` tables, a dict by name.
        threads: All cores by default. The result is the same for any number.
        start: An earlier result, or values by name, in place of the starts of the refined parameters.
        time_limit: Seconds, after which the fit stops, not converged.
        search: Look for other minima from random starts: True, or their number.
        intervals: Add 95 % profile-likelihood intervals: True, or a list of names.
        bootstrap: Refit resampled patterns: True, or their number.
        rho_re_map: Map χ² against ρ and Re.
        seed: For `search` and `bootstrap`.
        budget: Try the other models that could hold, and add their spread to the uncertainties.
        advice: Try what a doubtful fit may lack, and say what helped. A fit with a `start` never does.
        progress: Called with a line of text for each model that is tried. Raising from it cancels the fit.

    Example:
        >>> result = wppm.fit(wppm.load_config("nickel.toml"), wppm.read_pattern("nickel.xy"))
        >>> result["Ni.dislocations.rho"].value
    """
    workers = thread_count(threads)
    studies = Studies(search, intervals, bootstrap, rho_re_map, seed)
    observed = observe_all(config, pattern)
    began = clock.now()
    deadline = math.inf if time_limit is None else began + time_limit
    limits = Limits(config.options.max_iterations, deadline=deadline)
    unitless = [(e, data.unitless) for e, data in zip(config.experiments, observed, strict=True)]
    with hinting_axis(config, unitless), blaming(config.path), serial_blas():
        model = Model(config, [observations.x for observations in observed], workers)
        studies.check(model)
        solver = Solver(model, observed, limits, workers=workers)
        given = None if start is None else _as_values(start)
        found = find_minima(solver, given)
        found = studies.explore(solver, found)
        result, misfit = result_of(solver, found)
        if isinstance(given, Neighbour) and solver.has_followed:
            result.__dict__[_EARLIER_GOF] = given.gof
        studies.complete(solver, found, result)
        result.iterations, result.evaluations = (effort := solver.total_effort).iterations, effort.evaluations
        is_settled = result.status == "converged" and not config.calibrating
        if is_settled and (budget or (advice and start is None)):
            from wppm.refine.alternatives.advice import add_advice, add_budget

            (add_budget if budget else add_advice)(result, misfit, progress)
    result.warnings = [*axis_findings(config, observed, result), *result.warnings]
    result.judge()
    result.seconds = clock.now() - began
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
    with blaming(config.path):
        values = first_values(config.parameters)
    observed = []
    for experiment in config.experiments:
        selection, pattern = experiment.selection, given.get(experiment.name)
        if pattern is None and selection.file is None:
            key = f"{experiment.prefix or 'pattern.'}file"
            raise InputError(f"{config.path}: {key}: missing. Name the pattern there or on the command line.")
        if pattern is None and selection.file is not None:
            pattern = read_selected(selection.file, selection)
        assert pattern is not None
        pattern = experiment.instrument.axis.as_calibrated(pattern)
        with hinting_axis(config, [(experiment, pattern)]):
            data = observe(pattern, selection, experiment.instrument.wavelength(values))
        observed.append(replace(data, warnings=(*data.warnings, *bank_findings(experiment, pattern))))
    return observed


def _as_values(start: Result | Mapping[str, float]) -> dict[str, float]:
    given = {name: e.value for name, e in start.parameters.items()} if isinstance(start, Result) else start
    values = {name: value for name, value in given.items() if value is not None and math.isfinite(value)}
    if isinstance(start, Result) and start.status == "converged":
        return Neighbour(values, min(start.gof, start.__dict__.get(_EARLIER_GOF, math.inf)))
    return Neighbour(values, start.gof) if isinstance(start, Neighbour) else values


def result_of(solver: Solver, found: list[Solution]) -> tuple[Result, Misfit]:
    model, best = solver.model, found[0]
    problem, minimum, state = best.problem, best.minimum, best.minimum.state
    curves = curves_of(solver, best)
    signal = sum(float(c.observed**2 @ (1 / v)) for c, v in zip(curves, solver.variances, strict=True))
    of_residuals, lines = inspect_residuals(solver, curves)
    misfit = misfit_of(solver, best, curves)
    estimates = estimate(model, best, misfit)
    result = Result(
        status="converged" if minimum.converged else "not-converged",
        points=problem.points,
        free=problem.free_count,
        iterations=solver.total_effort.iterations,
        seconds=0.0,
        statistic="poisson" if solver.is_poisson else "chi2",
        chi2=state.chi2,
        gof=best.gof,
        rwp=math.sqrt(state.chi2 / signal) if signal else math.nan,
        parameters=estimates.parameters,
        derived=estimates.derived,
        warnings=[
            *([] if minimum.converged else [_unfinished(best.iterations, solver.limits)]),
            *warnings_of_data(solver, curves),
            *diagnose(model, found, estimates, dict(zip(model.phases, lines, strict=True))),
            *unphysical(model, estimates.parameters, curves),
            *of_residuals,
            *(w for phase in model.config.phases if phase.structure for w in phase.structure.findings),
        ],
        refined=estimates.refined,
        covariance=estimates.covariance,
        curves=curves,
        title=legible(Path(solver.observed[0].source).name if len(curves) == 1 else model.config.path.name),
        config=model.config,
        evaluations=solver.total_effort.evaluations,
    )
    return result, misfit


def _unfinished(iterations: int, limits: Limits) -> Finding:
    if clock.now() > limits.deadline:
        return Finding("time-limit", None, "The fit ran out of time. Allow more, or give better starts.")
    if iterations >= limits.iterations:
        message = f"No minimum after {iterations} iterations. Hold more, or raise fit.max_iterations."
    else:
        message = (
            "The fit stopped at the edge of what the model allows. Hold a parameter, or change the starts."
        )
    return Finding("not-converged", None, message)
