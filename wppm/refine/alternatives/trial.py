"""Fits of other models on the weights of a first one, each from the values of its nearest relative."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wppm.broadening.effect import Breadth
from wppm.broadening.questions import PARAMETER_PRICE
from wppm.broadening.size.crystallites import Size
from wppm.config.description import variant_of
from wppm.core.errors import InputError, OutsideModel
from wppm.core.names import named
from wppm.core.result import Curves, Estimate
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.refine.descent.curves import curves_of
from wppm.refine.descent.edges import restrain_edges
from wppm.refine.descent.marquardt import Limits
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.diagnosis.plausibility import has_negative_background
from wppm.refine.uncertainty.estimates import estimate
from wppm.refine.uncertainty.misfit import misfit_of

_ITERATIONS = 30
# In the misfit's scale: the gain in χ² that is not worth a step, and the excess that excludes a model.
_TOLERANCE, _HOPELESS = 0.03, 30.0
_NEW_STRAIN_SHARE = 0.3
# The calculated pattern is exact to 2·10⁻⁴, so a smaller misfit than this share of the data is none.
_ROUNDING = 1e-4
_FAULTS = ("twin", "growth", "deformation")
_LAYER, _FEWEST_FAULTS = 0.22, 0.1  # a typical spacing in nm, and faults in one column


@dataclass(frozen=True)
class Trial:
    """What is kept of a fit. `scale` is the misfit's, and `moving` the values that the driver refined.

    `free` counts the parameters that have to be paid for. It is `implausible` if it
    offsets its tails with a negative background, leaves its range of validity, or has next to no faults.
    """

    chi2: float
    cost: float
    gof: float
    scale: float
    free: float
    converged: bool
    implausible: bool
    moving: dict[str, float]
    caps: dict[str, float]
    estimates: dict[str, Estimate]
    curves: list[Curves]

    @property
    def values(self) -> dict[str, float]:
        return {name: entry.value for name, entry in self.estimates.items() if entry.value is not None}


def trial_of(solver: Solver, solution: Solution) -> Trial:
    curves, estimates = curves_of(solver, solution), estimate(solver.model, solution)
    signal = sum(float((one.observed / one.sigma) @ (one.observed / one.sigma)) for one in curves)
    scale = max(misfit_of(solver, solution, curves).scale, _ROUNDING**2 * signal)
    moving = solution.problem.parameters.moving
    return Trial(
        chi2=solution.minimum.state.chi2,
        cost=solution.cost,
        gof=solution.gof,
        scale=scale,
        free=_freedom(solution, scale),
        converged=solution.minimum.converged,
        implausible=any(map(has_negative_background, curves))
        or _is_out_of_range(solver.model, solution)
        or _has_token_faults(solver.model, estimates.derived | estimates.parameters),
        moving={parameter.name: solution.values[parameter.name] for parameter in moving},
        caps=solver.caps,
        estimates=estimates.derived | estimates.parameters,
        curves=curves,
    )


def _freedom(solution: Solution, scale: float) -> float:
    """The scale of a contrast factor cannot improve a fit, and costs nothing. The restrained parameters of
    directions cost Occam's factor: by how much the data narrow them beyond their priors.
    """
    moving = solution.problem.parameters.moving
    free = solution.problem.free_count - sum(p.place.key in ("c_h00", "c_hk0") for p in moving)
    priors = {n: p.prior[1] for n, p in enumerate(moving) if p.prior and "reflections" in p.place.path}
    if not priors:
        return free
    widths = np.array(list(priors.values()))
    left = solution.minimum.inverse[np.ix_(list(priors), list(priors))] / np.outer(widths, widths)
    narrowing = 1 / np.clip(np.linalg.eigvalsh(left), 1e-12, 1) - 1
    return free - len(priors) + float(np.log1p(narrowing / scale).sum()) / PARAMETER_PRICE


def _is_out_of_range(model: Model, solution: Solution) -> bool:
    """Lines that are more skewed than polarized dislocations can make them have another cause."""
    values = solution.values
    return any(
        finding.code == "asymmetry-range"
        for phase in model.phases
        if f"{phase.phase.name}.dislocations.asymmetry" in values
        for effect in phase.phase.effects
        for finding in effect.findings(values, phase.geometry(values, phase.g(values)[phase.owner]))
    )


def _has_token_faults(model: Model, estimates: Mapping[str, Estimate]) -> bool:
    """So few widen the lines by a per cent or so, and the models of size are not as exact as that."""
    for phase in model.config.phases:
        faults = [estimates[name] for key in _FAULTS if (name := f"{phase.name}.faults.{key}") in estimates]
        column = estimates.get(f"{phase.name}.size.column_volume")
        if column and column.value and not all(one.held for one in faults):
            in_a_column = sum(one.value or 0.0 for one in faults) * column.value / _LAYER
            if in_a_column < _FEWEST_FAULTS:
                return True
    return False


class Trials:
    """Safe to use from several threads: each fit has a model of its own."""

    def __init__(self, solver: Solver, solution: Solution) -> None:
        self.solver, self.first = solver, trial_of(solver, solution)
        self._breadths: dict[str, Breadth] = {}
        for survey in solver.surveys:
            for phase in survey.pattern.phases:
                self._breadths.setdefault(phase.phase.name, survey.breadth(phase, solution.values))

    def fit(
        self,
        tables: dict[str, Any],
        parent: Trial,
        known: Mapping[str, float] = {},
        forced: Mapping[str, float] = {},
    ) -> Trial | None:
        """None if the tables do not suit this config.

        `known` starts what the parent did not refine, and `forced` starts even what it did.
        """
        own = self.solver
        own.check_time()
        try:
            # A trial's evaluations use those threads that have no trial of their own.
            points = [pattern.mesh.x for pattern in own.model.patterns]
            model = Model(variant_of(own.model.config, tables), points, own.workers)
            for name in (effect.smoothing for effect in model.effects if effect.smoothing):
                model.parameters[name] = own.model.parameters[name]
            limits = Limits(
                min(_ITERATIONS, own.limits.iterations),
                _TOLERANCE * parent.scale / max(parent.gof**2, 1e-300),
                own.limits.deadline,
                parent.cost + _HOPELESS * parent.scale,
            )
            solver = Solver(model, own.observed, limits, like=own)
            solver.cap({name: high for name, high in parent.caps.items() if name in model.parameters})
            starts = self._starts(model, parent, known) | dict(forced)
            solution = solver.descend(first_values(model.parameters, starts))
            solver.limits = replace(limits, ceiling=math.inf)
            return trial_of(solver, restrain_edges(solver, solution))
        except (InputError, OutsideModel):
            return None

    def _starts(self, model: Model, parent: Trial, known: Mapping[str, float]) -> dict[str, float]:
        given = {**known, **parent.moving}
        values = first_values(model.parameters, given)
        fresh = {name for name, p in model.parameters.items() if p.free and p.value is None} - set(given)
        for phase in model.config.phases:
            whole = self._breadths[phase.name]
            for effect in phase.effects:
                share = whole._replace(breadth=_NEW_STRAIN_SHARE * whole.breadth)
                values |= {
                    name: start for name, start in effect.starts(values, share).items() if name in fresh
                }
                if isinstance(effect, Size):
                    values |= _same_columns(model, effect, first_values(model.parameters, values), parent)
        return first_values(model.parameters, values)


def _same_columns(model: Model, size: Size, values: dict[str, float], parent: Trial) -> dict[str, float]:
    """The sizes at which another shape or distribution broadens as much as the parent's did."""
    name = f"{size.name}.column_volume"
    factor = float(parent.estimates[name].value / size.derived(values)[name][0])
    own = (p for p in model.parameters.values() if p.place.is_in(named(size.name)) and p.unit == "nm")
    return {parameter.name: values[parameter.name] * factor for parameter in own if parameter.free}
