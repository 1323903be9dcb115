"""Reasons to doubt a fit."""

import math

from wppm.findings import Finding
from wppm.model.model import Model
from wppm.refine.estimates import Estimates
from wppm.refine.problem import Problem, State

_COARSE_GRID = 4.0


def diagnose(model: Model, problem: Problem, state: State, estimates: Estimates) -> list[Finding]:
    values = problem.plain_values(state)
    findings = []
    restrained = {name for effect in problem.restrained for name in effect.restrained}
    for parameter in (p for p in problem.parameters.moving if p.name not in restrained):
        name, (value, esd) = parameter.name, estimates.parameters[parameter.name][:2]
        assert value is not None
        if any(math.isclose(value, bound, rel_tol=1e-9) for bound in (parameter.low, parameter.high)):
            message = (
                f"{name} stopped at its bound, {value:g}. Its esd means little: hold it, or widen the bound."
            )
            findings.append(Finding("at-bound", name, message))
        elif esd is None or esd > (value if parameter.log else parameter.high - parameter.low):
            message = f"The data do not determine {name}. Hold it at a known value, or remove its effect."
            findings.append(Finding("undetermined", name, message))
    for phase in model.phases:
        intensities = [estimates.parameters[r.intensity.name] for r in phase.reflections]
        if not any(e.held or (e.esd is not None and (e.value or 0) > 4 * e.esd) for e in intensities):
            message = (
                f"No reflection of {phase.phase.name} stands out of the noise, so its values mean nothing. "
                "Check its cell and the wavelength, or remove the phase."
            )
            findings.append(Finding("phase-absent", phase.phase.name, message))
        geometry = phase.geometry(values, phase.phase.crystal.g(values, phase.hkl)[phase.owner])
        findings += [finding for effect in phase.effects for finding in effect.findings(values, geometry)]
    if any(profiles.error > _COARSE_GRID for basis in state.bases for profiles in basis.profiles):
        message = "A line profile has finer fringes than the finest grid holds. Add the instrument's profile."
        findings.append(Finding("grid-limit", None, message))
    return list({(finding.code, finding.parameter): finding for finding in findings}.values())
