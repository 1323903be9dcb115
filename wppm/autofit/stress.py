"""The stress in each phase, from all the sectors of a detector image at once.

A series gets one model, made on its reference image, and a row for each image.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wppm.autofit.first_config import Plan, plan_for
from wppm.autofit.request import Request, read_phases
from wppm.broadening.questions import Table
from wppm.broadening.stress import Stress
from wppm.campaign.inputs.files import File
from wppm.config.editing import changed
from wppm.config.phase import Phase
from wppm.core.errors import InputError
from wppm.core.names import named
from wppm.core.pattern import Pattern
from wppm.core.result import Result
from wppm.crystal.invariants import PROBES
from wppm.formats.reading import open_selected
from wppm.refine.alternatives.comparison import Progress
from wppm.refine.fit import fit

_FEWEST_SECTORS = 5
# A ring that the detector's edge cuts is of fewer and fewer pixels before it ends.
_EDGE = 0.02
_PROFILE = ("u", "w", "eta0")
_DEGREE = 17
# Beyond a micrometre no detector shows a size, and the fit would only wander.
_SIZE = {"median": {"max": 1000.0}, "sigma": 0.4}
# A reference whose rings are oval by more than this, in MPa and in its uncertainties, is loaded.
_LOADED, _CLEARLY = 50.0, 3.0
_PLANE = "Plane stress is assumed, with Kröner's elastic constants and no texture. x is at azimuth 0."
_NO_STANDARD = (
    "With no internal standard, a change of the specimen's distance is read as a change of xx + yy. "
    "xx − yy and xy are free of that."
)


def stress_of_image(request: Request, workers: int, progress: Progress | None) -> tuple[Plan, Result]:
    """One image alone, whose unstressed cells are refined beside the stress."""
    image = _Image(request)
    note = (
        "The unstressed cells are refined. Only the differences between reflections tell them from xx + yy, "
        "so quote xx − yy and xy; or give an unloaded image too, and `archive=`."
    )
    return image.plan, image.fitted(image.tables(with_file=True), [_PLANE, note], workers, progress)


class Unloaded(NamedTuple):
    """The `tables` of a series, with the unstressed cells that were `found`, and what they assume."""

    tables: Table
    remarks: dict[str, str]
    found: Result
    standard: str | None
    notes: list[str]


def fit_unloaded(request: Request, progress: Progress | None) -> Unloaded:
    image = _Image(request)
    tables = image.tables(with_file=False)
    no_sum = {f"phases.{name}.stress.yy": {"expr": f"-{name}.stress.xx"} for name in image.stressed}
    found = image.fitted(changed(tables, no_sum), [], 1, progress)
    if found.status != "converged":
        raise InputError(
            f"{request.pattern}: its fit did not converge, so it gives no unstressed cell. Check `phases=` "
            "and `poni=` on this image alone, or choose another `reference=`."
        )
    notes = [_PLANE, _of_the_cells(found, image), *_doubts_of_reference(found, image.stressed)]
    notes += [] if image.standard else [_NO_STANDARD]
    tables, plan = changed(tables, _carried(found, image.stressed)), image.plan
    notes += [f"Note: {note}" for note in plan.notes]
    return Unloaded(tables, plan.remarks, found, image.standard.name if image.standard else None, notes)


def reference_among(files: Sequence[File], reference: str | None) -> File:
    """The first, or the one of that name or index."""
    named_so = [file for file in files if reference in (file.source, Path(file.source).name)]
    if named_so or reference is None:
        return (named_so or files)[0]
    if reference.isdecimal() and int(reference) < len(files):
        return files[int(reference)]
    raise InputError(
        f'`reference=`: there is no image "{reference}" among the {len(files)}. Give the name of the '
        "unloaded one's file, or its index from 0."
    )


def _stressed(found: Result) -> Iterator[tuple[Phase, float]]:
    """Each phase with a stress, and its mean strain in the plane for 1 MPa of both xx and yy."""
    for phase in found.config.phases:
        for effect in phase.effects:
            if isinstance(effect, Stress) and effect.polycrystal:
                s1, half_s2 = np.mean(effect.polycrystal.constants(PROBES), axis=1)
                yield phase, float(2 * s1 + half_s2)


def _of_the_cells(found: Result, image: "_Image") -> str:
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
        elif place.owner == "instrument" and place.path[0] in ("profile", "zero"):
            changes[name] = float(f"{value:.5g}")
        elif place.owner == "instrument" or (place.role == "size" and place.key == "median"):
            changes[f"{'phases.' * bool(place.phase)}{name}.start"] = float(f"{value:.3g}")
    return changes


class _Image:
    """Its sectors, and the plan that one of them gives. `stressed` are the phases but for the standard."""

    def __init__(self, request: Request) -> None:
        self.sectors = _sectors(request)
        if request.library or request.blank:
            raise InputError("`stress=` takes no `library=` and no `blank=`. Name the phases with `phases=`.")
        self.standard = read_phases([own.phase])[0] if (own := request.internal_standard) else None
        ends = {name: _end_of(pattern) for name, pattern in self.sectors.items()}
        widest = max(ends, key=ends.__getitem__)
        selection = replace(request.selection, scan=self.sectors[widest].metadata["sector"])
        self.plan: Plan = plan_for(replace(request, selection=selection), plain=True)
        self.plan.notes = [note for note in self.plan.notes if not note.startswith("No reflection explains")]
        low, high = self.plan.tables["pattern"]["range"]
        # Rings that few sectors reach add little.
        high = min(high, float(np.median(list(ends.values()))))
        self.ranges = {
            name: [low, round(min(high, end), 3)] for name, end in ends.items() if end > (low + high) / 2
        }
        self.stressed = [
            name for name in self.plan.materials if not self.standard or name != self.standard.name
        ]
        for name in self.stressed:
            if not self.plan.materials[name].elastic:
                raise InputError(
                    f"`stress=`: the elastic constants of {name} are not known. Leave it out, or write a "
                    f"config with [phases.{name}.stress] and its elastic."
                )

    def tables(self, with_file: bool) -> Table:
        planned, lead = self.plan.tables, next(iter(self.ranges))
        common = {key: value for key, value in planned["pattern"].items() if with_file or key != "file"}
        patterns = {
            name: common
            | {"scan": self.sectors[name].metadata["sector"], "range": limits}
            | {"instrument": self._instrument(name, lead), "background": {"degree": _DEGREE}}
            for name, limits in self.ranges.items()
        }
        phases = {}
        for name, table in planned["phases"].items():
            if name in self.stressed:
                phases[name] = table | {
                    "size": _SIZE,
                    "stress": {"elastic": self.plan.materials[name].elastic},
                }
            elif self.standard:
                phases[name] = {"space_group": table["space_group"]} | self.standard.cell
                # Left free, a weak line of its own would take up the misfit of a strong one beside it.
                cif = self.plan.cifs.get(name)
                phases[name]["structure"] = {"file": cif} if cif else {"material": self.standard.name}
        return {"patterns": patterns, "phases": phases}

    def _instrument(self, name: str, lead: str) -> Table:
        """The standard gives all sectors one zero, one error of the distance, and one profile."""

        def shared(key: str, start: Table) -> Table:
            return start if name == lead else {"expr": f"patterns.{lead}.instrument.{key}"}

        planned = self.plan.tables["instrument"]
        table = {key: value for key, value in planned.items() if key not in ("zero", "displacement")}
        table["positions"] = {"across": self._off_centre(name, lead)}
        if self.standard:
            table["zero"] = shared("zero", {"start": 0.0})
            table["positions"]["along"] = shared("positions.along", {"start": 0.0})
        if self.standard and "file" not in table:
            table["profile"] = {key: shared(f"profile.{key}", {}) for key in _PROFILE}
        return table

    def _off_centre(self, name: str, lead: str) -> Table:
        """A shift of the beam's centre moves the rings by a sine of the azimuth, which two sectors fix."""

        def sine(one: str, other: str) -> float:
            first, second = (self.sectors[own].metadata["azimuth"] for own in (one, other))
            return math.sin(math.radians(second - first))

        across = max(self.ranges, key=lambda other: round(abs(sine(lead, other)), 9))
        if name in (lead, across):
            return {"start": 0.0}
        shares = {lead: sine(name, across), across: sine(lead, name)}
        terms = (
            f"{share / sine(lead, across):+.6f} * patterns.{own}.instrument.positions.across"
            for own, share in shares.items()
        )
        return {"expr": " ".join(terms).removeprefix("+")}

    def fitted(self, tables: Table, notes: list[str], workers: int, progress: Progress | None) -> Result:
        (progress or str)(f"Fitting {len(self.ranges)} sectors of {self.plan.request.pattern}")
        patterns = {name: self.sectors[name] for name in self.ranges}
        result = fit(self.plan.config(tables, notes), patterns, workers, advice=False)
        # What is said of one sector's residuals is said of them all.
        result.warnings = list({(one.code, one.parameter): one for one in result.warnings[::-1]}.values())
        result.summary = notes
        return result


def _sectors(request: Request) -> dict[str, Pattern]:
    """Those in which the detector has pixels."""
    image, source = request.selection.integration, request.pattern
    if not image or image.sectors < _FEWEST_SECTORS or isinstance(source, Pattern):
        raise InputError(
            f"`stress=` needs a detector image, its `poni=`, and `sectors=` of {_FEWEST_SECTORS} or more. "
            "For banks or tilted scans, give each [patterns.NAME] of a config its tilt and azimuth."
        )
    found = {}
    with open_selected(source, request.selection) as file:
        if len(file) > image.sectors:
            raise InputError(
                f"{source}: `stress=` takes one image in each file, and this has several. Split it."
            )
        for index in range(image.sectors):
            try:
                found[f"sector{index + 1}"] = file.read(index)
            except InputError:
                continue
    if len({round(one.metadata["azimuth"] % 180, 6) for one in found.values()}) < 3:
        raise InputError(f"{source}: the detector covers too few directions for a stress. Raise `sectors=`.")
    return found


def _end_of(pattern: Pattern) -> float:
    """Beyond a round plate, an image holds zeros."""
    return float(pattern.x[pattern.intensity != 0].max(initial=0.0)) * (1 - _EDGE)
