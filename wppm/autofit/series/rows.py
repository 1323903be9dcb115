"""A followed frame as a row of the archive, with its absent phases and its whole uncertainties."""

import json
import math
from dataclasses import replace

import numpy as np

from wppm.archive.rows.row import FIELDS, Row, add_result, new_row
from wppm.autofit.series.frame_fit import FrameFit
from wppm.autofit.series.frames import Frame
from wppm.autofit.series.mean_cell import mean_cell
from wppm.autofit.series.model import SeriesModel, is_absolute
from wppm.autofit.series.tracking import Followed
from wppm.core.findings import Finding
from wppm.core.names import named
from wppm.core.result import Estimate, Result
from wppm.refine.alternatives.model_uncertainty import untried_share
from wppm.refine.descent.solver import Solution
from wppm.refine.uncertainty.estimates import estimate

_FRACTIONS = ("weight_fraction", "volume_fraction")
_RIGID = 1e8
_A_PHASE = 0.02  # of the intensity in all peaks
_FAINT_SHAPE, _FAINT_SCALE = 0.2, 0.1
# The series has judged each phase itself.
_OF_PRESENCE = ("phase-absent", "phase-doubtful")


def failed_row(frame: Frame, error: str) -> Row:
    return new_row(frame.source, frame.key, frame.checksum, frame.patterns or (), error)


def _inherited(fit: FrameFit, model: SeriesModel) -> dict[str, float]:
    """The uncertainty that each value has from those of the shared ones."""
    if not fit.held or not model.spreads:
        return {}
    released, places = fit.released, fit.places_of_held()
    own = fit.pull(within_bounds=False)[0]
    weights = np.diag([(released.gof / model.spreads[name]) ** 2 for name in fit.held])

    def variances(weight: float) -> dict[str, float]:
        curvature = released.minimum.curvature.copy()
        curvature[np.ix_(places, places)] += weight * weights - own * (weight == 1)
        found = estimate(
            fit.solver.model, Solution(released.problem, replace(released.minimum, curvature=curvature), 0)
        )
        return {name: one.esd**2 for name, one in (found.derived | found.parameters).items() if one.esd}

    held = variances(_RIGID)
    return {name: math.sqrt(max(one - held.get(name, 0.0), 0.0)) for name, one in variances(1.0).items()}


def _fraction_doubts(
    result: Result, followed: Followed, model: SeriesModel
) -> dict[str, tuple[float, float]]:
    """For each fraction: what the doubts of the scales give it, and what the absent phases could take."""
    names = list(followed.masses)
    is_weighed = bool(model.standard and model.tables["phases"][model.standard]["structure"].get("weighed"))
    doubts = np.array([model.doubts.get(f"{name}.structure.scale", 0.0) for name in names])
    doubts = np.hypot(doubts, [_FAINT_SCALE * (name in followed.fit.faint) for name in names])
    hidden = math.hypot(*followed.limits.values()) / 3 / (sum(followed.masses.values()) or math.inf)
    found, unit = dict[str, tuple[float, float]](), np.eye(len(names))
    for key in _FRACTIONS:
        own = [f"{name}.structure.{key}" for name in names]
        shares = np.array([(result[name].value or 0.0) if name in result else 0.0 for name in own])
        against = shares
        if is_weighed and model.standard in names:
            shares[at := names.index(model.standard)] = 0.0
            against = unit[at] if key == "weight_fraction" else shares
            rates = shares @ (unit - unit[at])
            found.setdefault("amorphous.weight_fraction", (float(np.linalg.norm(rates * doubts)), hidden))
        sizes = np.linalg.norm(shares[:, None] * (unit - against) * doubts, axis=1)
        found |= {
            n: (float(size), share * min(hidden, 0.5))
            for n, size, share in zip(own, sizes, shares, strict=True)
        }
    return found


def _add_phases(result: Result, followed: Followed, model: SeriesModel) -> None:
    shown, masses = followed.state.shown, followed.masses
    specimen = [
        name for name in masses if name != model.standard or "amorphous.weight_fraction" not in result
    ]
    for key in _FRACTIONS if len(masses) == 1 < len(model.phases) else ():
        result.derived[f"{next(iter(masses))}.structure.{key}"] = Estimate(1.0, 0.0, "").with_budget(
            {"noise": 0.0}
        )
    # With a weighed standard, shares of the crystalline mass become shares of the specimen.
    whole = sum(
        result[f"{name}.structure.weight_fraction"].value or 0.0 for name in specimen if len(masses) > 1
    )
    mass = sum(masses[name] for name in specimen)
    weighed = model.standard and model.tables["phases"][model.standard].get("structure", {}).get("weighed")
    if weighed and model.standard in masses:
        whole, mass = weighed / (1 - weighed), masses[model.standard]
    result.warnings = [one for one in result.warnings if not (one.code in _OF_PRESENCE and one.parameter)]
    for name in model.phases:
        result.derived[f"{name}.present"] = Estimate(float(name in shown), None, "")
        if name in shown:
            continue
        result.warnings.append(Finding("phase-absent", name, f"This frame does not show {name}."))
        result.derived[f"{name}.amount"] = Estimate(0.0, None, "")
        if "structure" not in model.tables["phases"][name] or len(followed.patterns) > 1:
            continue
        limit = None
        if mass and (least := followed.limits.get(name)):
            limit = min(least / mass * whole, 1.0) if weighed else least / (mass + least)
        for key in _FRACTIONS:
            none = Estimate(0.0, limit and limit / 2, "")
            result.derived[f"{name}.structure.{key}"] = none.with_budget(
                {"noise": limit / 2} if limit else None
            )
        result.derived[f"{name}.structure.detection_limit"] = Estimate(limit, None, "")


def _complete_budgets(result: Result, followed: Followed, model: SeriesModel) -> dict[str, float]:
    """Returns the part of each uncertainty that all rows share."""
    inherited, fractions = _inherited(followed.fit, model), _fraction_doubts(result, followed, model)
    shared = {}
    for estimates in (result.parameters, result.derived):
        for name, own in estimates.items():
            place, size = named(name), inherited.get(name, 0.0)
            if own.value is None or place.owner == "background" or place.role == "reflections":
                continue
            if own.held and size:
                estimates[name], shared[name] = (
                    Estimate(own.value, size, own.unit).with_budget({"noise": size}),
                    size,
                )
                continue
            if not own.budget or (place.phase and place.phase not in followed.state.shown):
                continue
            doubt, apart = fractions.get(name, (model.doubts.get(name, 0.0), 0.0))
            if name not in fractions and not is_absolute(place):
                doubt = abs(own.value) * max(doubt, untried_share(name))
                is_shape = place.role != "structure" and place.phase in followed.fit.faint
                apart = _FAINT_SHAPE * abs(own.value) * is_shape
            common = math.hypot(doubt, size)
            estimates[name] = own.with_budget({**own.budget, "model": math.hypot(common, apart)})
            misfit = math.sqrt(model.alike) * own.budget.get("misfit", 0.0)
            shared[name] = math.hypot(common, own.budget.get("instrument", 0.0), misfit)
    return shared


def row_of(frame: Frame, followed: Followed, model: SeriesModel) -> Row:
    result = followed.fit.result()
    for phase in result.config.phases if len(result.curves) == 1 else ():
        result.parameters |= mean_cell(result, phase) if phase.free_shifts else {}
    _add_phases(result, followed, model)
    shared = _complete_budgets(result, followed, model)
    if frame.is_clipped:
        message = f"{frame.source}: a saturated detector has cut off its peaks. Those points were left out."
        result.warnings = [one for one in result.warnings if one.code != "clipped-peak"]
        result.warnings.append(Finding("clipped-peak", None, message))
    if (share := followed.state.unexplained) > _A_PHASE:
        message = (
            f"No phase explains {100 * share:.2g} % of the peaks' intensity. So a phase may be missing, and "
            "any fractions are only shares of the others. Name it, or give `library=`."
        )
        result.warnings.append(Finding("phase-doubtful", None, message))
    row = new_row(frame.source, frame.key, frame.checksum, followed.patterns)
    add_result(row, result, {name: result[name].value or 0.0 for name in result.refined})
    row.numbers[:, FIELDS.index("shared")] = [shared.get(name, math.nan) for name, *_ in row.layout]
    left_out = [name for name in model.phases if name not in {phase.name for phase in result.config.phases}]
    row.facts["extras"] = json.dumps(json.loads(row.facts["extras"]) | {"series": {"absent": left_out}})
    return row
