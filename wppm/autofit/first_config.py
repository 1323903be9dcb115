"""From a pattern and its phases to the tables of a config that fits as it stands."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wppm.autofit.bank_setup import bank_setup, is_timed
from wppm.autofit.config_text import config_text
from wppm.autofit.request import Request, read_phases
from wppm.autofit.scan_setup import scan_setup
from wppm.broadening.questions import Table
from wppm.config.description import Config, parse_config
from wppm.core.clipping import clipped_ranges
from wppm.core.errors import InputError
from wppm.core.findings import Finding
from wppm.core.observations import Observations
from wppm.core.output import as_seen_from, check_new, check_writable, write_text
from wppm.core.pattern import Pattern
from wppm.crystal.materials import Material
from wppm.formats.reading import open_selected
from wppm.formats.scans import choose_scan
from wppm.refine.alternatives.tables import SIZE, thermal_table, usual_dislocations

_NO_INSTRUMENT = (
    "Without a calibrated instrument its broadening counts as the specimen's, so the sizes are lower limits "
    "and the strains upper ones. Measure a standard, and give it to wppm auto or wppm calibrate."
)
# Lower symmetries have 9 or 15 coefficients of microstrain, which a first fit can seldom determine.
_FEW_COEFFICIENTS = ("cubic", "hexagonal", "trigonal", "tetragonal", "orthorhombic")


@dataclass
class Plan:
    """All that was decided. `cifs` names each phase's file as the config would. See `config_text`."""

    request: Request
    pattern: Pattern
    materials: dict[str, Material]
    cifs: dict[str, str]
    tables: Table
    notes: list[str]
    remarks: dict[str, str]
    hints: dict[str, list[str]]
    standard: bool
    beam_note: str | None
    match: float
    """How much likelier the peaks are on these phases than anywhere, as a logarithm."""
    is_calibrated: bool
    doubts: list[Finding]
    """Of the data, where the config has dealt with them so that a fit would not say so."""

    def config(self, tables: Table | None = None, summary: list[str] | None = None) -> Config:
        notes = [*(summary or ()), *(f"Note: {note}" for note in self.notes)]
        text = config_text(tables or self.tables, notes, self.remarks, {} if summary else self.hints)
        return parse_config(text, self.request.out, self.request.files)


def write_first_config(request: Request, force: bool) -> Plan:
    check_writable(request.out, request.inputs)
    check_new(request.out, force)
    plan = plan_for(request)
    write_text(request.out, plan.config().text)
    return plan


def plan_for(request: Request, plain: bool = False, whole: bool = False) -> Plan:
    """A `plain` config has no more than size and strain, for a search to add to.

    A `whole` one is for a mixture: it has all the range, keeps the cells, and may have no phase.
    """
    request = _on_its_bank(request)
    phases, (pattern, frames) = read_phases(request.all_phases), open_pattern(request)
    is_lab6 = [phase.name for phase in phases] == ["LaB6"]
    standard = request.standard or (is_lab6 and not request.instrument and not plain)
    if is_bank := is_timed(request, pattern):
        setup = bank_setup(request, pattern, frames, phases, standard, whole)
    else:
        setup = scan_setup(request, pattern, frames, phases, standard, plain, whole)
    phases, calibrated = setup.phases, setup.is_calibrated
    notes = [*(note for phase in phases for note in phase.notes), *setup.notes]
    notes += [] if standard or calibrated or request.internal_standard else [_NO_INSTRUMENT]
    clipped, doubts = _clipped(setup.observed)
    notes += [doubt.message for doubt in doubts]
    cifs = {phase.name: as_seen_from(request.out, phase.cif) for phase in phases if phase.cif}
    studied = [] if standard or plain else [phases[n] for n in setup.strong]
    tables = {
        "pattern": _pattern_table(request, setup.pattern | {"exclude": clipped}),
        "instrument": setup.instrument,
        # A bank tells neutrons apart by their time, so it does not see phonons where Warren's model has them.
        "background": setup.background | _thermal(studied if calibrated and not is_bank else [], cifs),
        "phases": {p.name: phase_table(p, standard, calibrated, p in studied, plain) for p in phases},
    }
    if request.blank:
        tables["background"]["blank"] = {"file": as_seen_from(request.out, request.blank)}
    certified = (f"phases.{p.name}.{key}" for p in phases if standard and p.certified for key in p.cell)
    remarks, materials = setup.remarks | dict.fromkeys(certified, "certified"), {p.name: p for p in phases}
    return Plan(
        request,
        pattern,
        materials,
        cifs,
        tables,
        notes,
        remarks,
        setup.hints,
        standard,
        setup.guess,
        setup.match,
        calibrated,
        doubts,
    )


def _on_its_bank(request: Request) -> Request:
    """In a file of several banks, the instrument's `bank` chooses the data too, unless a `scan` does."""
    if request.bank is None or request.selection.scan or isinstance(request.pattern, Pattern):
        return request
    with open_selected(request.pattern, request.selection) as file:
        for index in range(len(file)) if len(file) > 1 else ():
            with suppress(InputError):
                if file.read(index).metadata.get("bank") == request.bank:
                    return replace(request, selection=replace(request.selection, scan=index + 1))
    return request


def _clipped(observed: Observations) -> tuple[list[list[float]], list[Finding]]:
    ranges = clipped_ranges(observed.x, observed.intensity, observed.variance)
    message = (
        f"{observed.source}: the peaks are cut off flat at about {observed.intensity.max():.6g}, as by a "
        "saturated detector. Those points are left out by pattern.exclude."
    )
    return [list(ends) for ends in ranges], [Finding("clipped-peak", None, message)] * bool(ranges)


def open_pattern(request: Request) -> tuple[Pattern, int]:
    """The chosen scan, and how many there are."""
    if isinstance(request.pattern, Pattern):
        return request.pattern, 1
    with open_selected(request.pattern, request.selection) as file, np.errstate(all="ignore"):
        return choose_scan(file, request.selection.scan, str(request.pattern)), len(file)


def _pattern_table(request: Request, planned: Table) -> Table:
    selection, out, image = request.selection, request.out, request.selection.integration
    keys: Table = {
        "file": as_seen_from(out, request.pattern) if isinstance(request.pattern, Path) else None,
        "dataset": selection.dataset,
        "scan": int(str(selection.scan)) if str(selection.scan).isdecimal() else selection.scan,
        "columns": selection.columns and list(selection.columns),
    }
    if image:
        keys |= {"poni": as_seen_from(out, image.poni), "mask": image.mask and as_seen_from(out, image.mask)}
        keys |= {
            "sectors": image.sectors > 1 and image.sectors,
            "bins": image.bins,
            "polarization": image.polarization,
        }
    turned = {"flip": image.flip, "flip_mask": image.flip_mask} if image else {}
    stated = {key: value for key, value in turned.items() if value is not None}
    return {key: value for key, value in (keys | planned).items() if value} | stated


def _thermal(phases: list[Material], cifs: dict[str, str]) -> Table:
    """Left out, it passes for strain."""
    tables = [own for p in phases if p.metal and (own := thermal_table(p, p.name, None, cifs.get(p.name)))]
    return {"thermal": tables[0] if len(tables) == 1 else tables} if tables else {}


def phase_table(material: Material, standard: bool, calibrated: bool, is_strong: bool, plain: bool) -> Table:
    symmetry, group = material.symmetry, material.symmetry.group
    table: Table = {
        "space_group": group.short_name()
        if group.number > 15 and group.ext not in ("R", "2")
        else symmetry.name
    }
    held = standard and material.certified
    table |= {key: value if held else {"start": value} for key, value in material.cell.items()}
    if standard:
        return table
    # Without the instrument's own broadening, a dislocation density would be fiction.
    if calibrated and (dislocations := usual_dislocations(material)):
        return table | {"size": SIZE, "dislocations": dislocations}
    if not is_strong and not plain:
        # Its few weak lines cannot tell size from strain, and both would run away. The fit still tries it.
        return table | {"size": SIZE}
    is_free = is_strong and calibrated and symmetry.system in _FEW_COEFFICIENTS
    return table | {"size": SIZE, "microstrain": {} if is_free else {"isotropic": True}}
