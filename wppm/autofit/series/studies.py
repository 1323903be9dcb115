"""What a single `auto` finds in a chosen frame: a quick look for its phases, or a study of its model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wppm.autofit.library.candidate import Candidate, candidate_of
from wppm.autofit.mixture.analysis import Identified, analyse, identify
from wppm.autofit.mixture.strain import strained_cell
from wppm.autofit.one_pattern import with_free_intensities
from wppm.autofit.request import Request, read_phases
from wppm.autofit.series.frames import Frame
from wppm.core.names import named
from wppm.core.result import Result

_KEPT = 8
_identified: dict[str, Identified] = {}


class Sighting(NamedTuple):
    """A phase in one frame. `gain` is in χ² on the misfit's scale, and `width` a FWHM in nm⁻¹."""

    source: str
    gain: float
    width: float
    cell: dict[str, float]
    rivals: list[str]


class Study(NamedTuple):
    """`doubts` are the model's parts of the uncertainties. `phases` are as in a result's JSON."""

    tables: dict[str, Any]
    files: dict[str, str]
    values: dict[str, float]
    doubts: dict[str, float]
    phases: list[dict[str, Any]]
    notes: list[str]
    remarks: dict[str, str]
    summary: list[str]
    warnings: list[dict[str, Any]]
    refined: list[str]
    gof: float


def structures_of(request: Request) -> list[Candidate] | None:
    """Those that were named. None where intensities are left free, as a single `auto` leaves them."""
    materials = read_phases(request.all_phases)
    candidates = [candidate for material in materials if (candidate := candidate_of(material))]
    if request.library or request.internal_standard:
        return candidates
    return candidates if 1 < len(candidates) == len(materials) else None


def _about(request: Request, frame: Frame) -> Request:
    return replace(request, pattern=frame.read([request.selection])[0])


def _identify(request: Request, frame: Frame, key: str) -> Identified:
    """A frame is often studied by the process that has looked at it."""
    if key not in _identified:
        if len(_identified) >= _KEPT:
            del _identified[next(iter(_identified))]
        _identified[key] = identify(_about(request, frame), structures_of(request) or ())
    return _identified[key]


def look(request: Request, frame: Frame, key: str) -> tuple[dict[str, Sighting], None]:
    """By the phases' names."""
    seen, sightings = _identify(request, frame, key), {}
    for part, evidence in zip(seen.found.sketch.phases, seen.found.evidence, strict=True):
        material = part.candidate.material
        cell = strained_cell(material.symmetry, material.whole_cell, part.values[part.shape.cell])
        width = float(np.average(part.widths, weights=part.areas))
        rivals = [one.name for one in seen.found.rivals.get(part.candidate, ())]
        sightings[seen.names[part.candidate]] = Sighting(material.source, evidence.gain, width, cell, rivals)
    return sightings, None


def study(request: Request, frame: Frame, key: str, is_mixture: bool) -> tuple[Study, None]:
    if is_mixture:
        seen = _identify(request, frame, key)
        del _identified[key]
        plan, result = seen.plan, analyse(seen, [], 1, None)
    else:
        plan, result = with_free_intensities(_about(request, frame), [], 1, None)
    return study_of(result, plan.notes, plan.remarks), None


def _follows_structure(result: Result, name: str) -> bool:
    """Such a line's height is no start for another frame, and there are hundreds."""
    place = named(name)
    is_height = place.role == "reflections" and place.key in ("scale", "intensity")
    return is_height and str(place._replace(path=("structure", "scale"))) in result


def study_of(result: Result, notes: Sequence[str], remarks: dict[str, str]) -> Study:
    estimates = {
        name: one
        for name, one in (result.derived | result.parameters).items()
        if one.value is not None and np.isfinite(one.value) and not _follows_structure(result, name)
    }
    return Study(
        result.config.to_dict(),
        dict(result.config.files),
        {name: float(one.value or 0.0) for name, one in estimates.items()},
        {
            name: float(size)
            for name, one in estimates.items()
            if (size := (one.budget or {}).get("model")) and named(name).role != "reflections"
        },
        [phase.to_dict() for phase in result.phases],
        list(notes),
        remarks,
        list(result.summary),
        [finding.to_dict() for finding in result.warnings],
        list(result.refined),
        result.gof,
    )
