"""The stress in each phase, from all the sectors of an image, both banks or all tilted scans at once.

A series gets one model, made on its reference, and a row for each file.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wppm.autofit.directions import Directions, Scans, directions_in
from wppm.autofit.first_config import Plan
from wppm.autofit.request import Request
from wppm.broadening.questions import Table
from wppm.broadening.stress import Stress
from wppm.campaign.inputs.files import File
from wppm.config.editing import changed
from wppm.config.phase import Phase
from wppm.core.errors import InputError
from wppm.core.names import named
from wppm.core.result import Result
from wppm.crystal.invariants import PROBES
from wppm.refine.alternatives.comparison import Progress

# A reference whose rings are oval by more than this, in MPa and in its uncertainties, is loaded.
_LOADED, _CLEARLY = 50.0, 3.0
_PLANE = "Plane stress is assumed, with Kröner's elastic constants and no texture. x is at azimuth 0."
_OF_BANKS = (
    "x is the direction that bank 1 measures, and y that of bank 2. No stress along z is assumed, and "
    "Kröner's elastic constants without texture. The strains that plastic flow leaves count as misfit."
)
_OF_TILTS = (
    "Plane stress is assumed, with Kröner's elastic constants and no texture. x is at the first scan's "
    "azimuth. The cell is refined, and with only one azimuth it takes up the stress along y."
)
_NO_STANDARD = (
    "With no internal standard, a change of the specimen's distance is read as a change of xx + yy. "
    "xx − yy and xy are free of that."
)


def stress_of_file(request: Request, workers: int, progress: Progress | None) -> tuple[Plan, Result]:
    """One file alone, whose unstressed cells are refined beside the stress."""
    seen = directions_in(request)
    alone = (
        "The unstressed cells are refined. Only the differences between reflections tell them from xx + yy, "
        "so quote xx − yy and xy; or give an unloaded one too, and `archive=`."
    )
    notes = [_PLANE, alone]
    if isinstance(seen, Scans):
        calibration = "Any error between the two banks' calibrations is read as xx − yy."
        notes = [_OF_BANKS, alone, calibration] if seen.are_banks else [_OF_TILTS]
    return seen.plan, seen.fitted(seen.tables(with_file=True), notes, workers, progress)


class Unloaded(NamedTuple):
    """The `tables` of a series, with the unstressed cells that were `found`, and what they assume."""

    tables: Table
    remarks: dict[str, str]
    found: Result
    standard: str | None
    notes: list[str]


def fit_unloaded(request: Request, progress: Progress | None) -> Unloaded:
    seen = directions_in(request)
    tables, plan = seen.tables(with_file=False), seen.plan
    is_tilted = isinstance(seen, Scans) and not seen.are_banks
    assumed: Table = {f"phases.{name}.stress.yy": {"expr": f"-{name}.stress.xx"} for name in seen.stressed}
    if isinstance(seen, Scans):
        unstressed = {f"phases.{name}.stress.{key}": 0.0 for name in seen.stressed for key in ("xx", "yy")}
        assumed = {} if is_tilted else unstressed | seen.second_difc()
    found = seen.fitted(changed(tables, assumed), [], 1, progress)
    if found.status != "converged":
        raise InputError(
            f"{request.pattern}: its fit did not converge, so it gives no unstressed cell. Check `phases=` "
            "and the geometry on this file alone, or choose another `reference=`."
        )
    if is_tilted:
        notes = [_OF_TILTS]
    elif isinstance(seen, Scans):
        name = Path(str(request.pattern)).name
        notes = [
            _OF_BANKS,
            f"Stresses are changes from {name}. If that is loaded, name another with `reference=`.",
        ]
    else:
        notes = [_PLANE, _of_the_cells(found, seen), *_doubts_of_reference(found, seen.stressed)]
        notes += [] if seen.standard else [_NO_STANDARD]
    tables = changed(tables, _carried(found, () if is_tilted else seen.stressed))
    notes += [f"Note: {note}" for note in plan.notes]
    return Unloaded(tables, plan.remarks, found, seen.standard.name if seen.standard else None, notes)


def reference_among(files: Sequence[File], reference: str | None) -> File:
    """The first, or the one of that name or index."""
    named_so = [file for file in files if reference in (file.source, Path(file.source).name)]
    if named_so or reference is None:
        return (named_so or files)[0]
    if reference.isdecimal() and int(reference) < len(files):
        return files[int(reference)]
    raise InputError(
        f'`reference=`: there is no file "{reference}" among the {len(files)}. Give the name of the '
        "unloaded one's file, or its index from 0."
    )


def _stressed(found: Result) -> Iterator[tuple[Phase, float]]:
    """Each phase with a stress, and its mean strain in the plane for 1 MPa of both xx and yy."""
    for phase in found.config.phases:
        for effect in phase.effects:
            if isinstance(effect, Stress) and effect.polycrystal:
                s1, half_s2 = np.mean(effect.polycrystal.constants(PROBES), axis=1)
                yield phase, float(2 * s1 + half_s2)


def _of_the_cells(found: Result, image: Directions) -> str:
    edges = ((found[phase.crystal.names[0]], compliance) for phase, compliance in _stressed(found))
    doubts = [(edge.uncertainty or 0.0) / (edge.value or 1.0) / compliance for edge, compliance in edges]
    return (
        f"The unstressed cells are those of {Path(str(image.plan.request.pattern)).name}, where xx + yy is "
        f"taken to be 0, and at its temperature. Their uncertainty adds {max(doubts):.0f} MPa to that of "
        "every xx and yy, and nothing to xx − yy or xy. Its own row is "
        "fitted like the others, with a free sum."
    )


def _doubts_of_reference(found: Result, phases: Sequence[str]) -> list[str]:
    """The phases' own stresses may cancel each other, and a load does not."""
    ovals = np.array([[found[f"{name}.stress.{key}"][:2] for key in ("xx", "xy")] for name in phases], float)
    load, esd = 2 * np.linalg.norm(ovals.mean(axis=0), axis=0)
    if not load > max(_LOADED, _CLEARLY * esd):
        return []
    return [
        f"That image is not unloaded: its principal stresses differ by {load:.0f} MPa, and every xx and yy "
        "may be off by half as much. Name an unloaded one with `reference=`."
    ]


def _carried(found: Result, stressed: Sequence[str]) -> dict[str, Any]:
    """The reference's cells, zero and instrumental widths are held, and its other values are starts."""
    changes: dict[str, Any] = {}
    for name in found.refined:
        place, value = named(name), found[name].value
        if place.role == "cell" and place.phase in stressed:
            changes[f"phases.{name}"] = round(value or 0.0, 6)
        elif place.owner == "instrument" and place.path[0] in ("profile", "zero", "difc"):
            changes[name] = float(f"{value:.8g}")
        elif place.owner == "instrument" or (place.role == "size" and place.key == "median"):
            changes[f"{'phases.' * bool(place.phase)}{name}.start"] = float(f"{value:.3g}")
    return changes
