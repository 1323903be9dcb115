"""`auto` for several phases, or for a library: find them, fit them, and weigh them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wppm.autofit.cells import unusual_cells
from wppm.autofit.first_config import Plan, plan_for
from wppm.autofit.first_fit import polished, with_starts
from wppm.autofit.foreign_peaks import lines_in_words
from wppm.autofit.library.candidate import Candidate, reach_of
from wppm.autofit.library.index import Library, open_library
from wppm.autofit.library.minerals import SOURCE
from wppm.autofit.mixture import verdict
from wppm.autofit.mixture.amounts import add_fraction_budgets, detection_limits
from wppm.autofit.mixture.background import Background, choose_background
from wppm.autofit.mixture.evidence import misfit_scale
from wppm.autofit.mixture.intensities import Model, Shared, explain
from wppm.autofit.mixture.internal_standard import with_internal_standard
from wppm.autofit.mixture.microstructure import add_model_parts, compare_alone, scale_doubt, with_choices
from wppm.autofit.mixture.scan import scan_of
from wppm.autofit.mixture.search import Found, find_phases
from wppm.autofit.mixture.sketch import MOST_LINES, Drawn, Sketch
from wppm.autofit.mixture.strays import is_hump, settled, without_strays
from wppm.autofit.mixture.tables import (
    Member,
    breadth_of,
    instrument_table,
    major_ones,
    member_table,
    peak_table,
    starts,
    strong_ones,
)
from wppm.autofit.request import Request, read_phases, unique_name
from wppm.autofit.summary import summarise
from wppm.broadening.questions import Table
from wppm.config.description import Config
from wppm.core.arrays import Array
from wppm.core.errors import InputError, blaming
from wppm.core.findings import Finding
from wppm.core.observations import Observations, observe
from wppm.core.output import as_seen_from
from wppm.core.result import Estimate, PhaseFound, Result
from wppm.core.scales import scale_of
from wppm.formats.reading import read_pattern
from wppm.instrument.description import RADIATIONS
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas
from wppm.refine.alternatives.comparison import Progress
from wppm.refine.fit import observe_all

# In nm⁻¹. Lower down lies the beam stop, and higher up the lines are lost in each other.
_LOWEST_G, _HIGHEST_G, _HIGHEST_FOR_LIBRARY = 1.0, 20.0, 13.0
_BEFORE_FIRST = 0.7
_MOST_WITH_OPTICS = 150  # lines of a phase: each costs several times as much as with a calibrated profile
_NAMED_RECORDS = 5
_PLAINLY_SINGLE = 50.0  # in χ² over the misfit's scale


@dataclass
class Identified:
    """The phases on a pattern, before any fit. `names` are theirs in the config."""

    plan: Plan
    observed: Observations
    blank: Array | None
    found: Found
    names: dict[Candidate, str]
    library: Library


def identify(request: Request, named: Sequence[Candidate], progress: Progress | None = None) -> Identified:
    plan = plan_for(request, plain=True, whole=True)
    config = _instrument_alone(plan)
    plan.tables["pattern"]["range"] = _range(plan, config, named)
    observed = observe_all(config := _instrument_alone(plan), plan.pattern)[0]
    blank = _blank(request, config, observed)
    with blaming(plan.pattern.source), serial_blas():
        scan = scan_of(config, observed, blank)
    library = open_library(request.library, request.elements, scan.probe, progress)
    if request.library and not library.entries and not named:
        cause = f" {library.skipped[0]}" if library.skipped else " Check `elements=`."
        raise InputError(f"`library=`: it has no structure that could be used.{cause}")
    with serial_blas():
        found = find_phases(scan, named, library.entries, progress, request.elements)
        tube = plan.tables["instrument"].get("radiation")
        if plan.beam_note and tube in RADIATIONS and _lacks_alpha2(found.sketch):
            single = identify(replace(request, radiation=f"{tube}1"), named, progress)
            single.plan.notes.append(
                f"The lines show no Kα2: assumed {tube[:2]} Kα1 alone. Else give `radiation=`."
            )
            return single
    names = {one: one.name for one in named}
    for part in found.sketch.phases:
        names.setdefault(part.candidate, unique_name(part.candidate.name, names.values()))
    return Identified(plan, observed, blank, found, names, library)


def _instrument_alone(plan: Plan) -> Config:
    """A config cannot be without a phase, and any will do to read its instrument and its points."""
    return plan.config(plan.tables | {"phases": {"any": {"space_group": "Pm-3m", "a": 4.0}}})


def _range(plan: Plan, config: Config, candidates: Sequence[Candidate]) -> list[float]:
    """All that was measured, short of the beam stop and of too many lines."""
    if plan.request.selection.range:
        return list(plan.request.selection.range)
    values, axis = first_values(config.parameters), config.experiments[0].instrument.axis
    low, high = plan.tables["pattern"]["range"]
    lowest = min([_LOWEST_G, *(_BEFORE_FIRST * 10 / max(one.material.whole_cell[:3]) for one in candidates)])
    most = _MOST_WITH_OPTICS if "optics" in plan.tables["instrument"] else MOST_LINES
    highest = min([axis.greatest_g(values), *(reach_of(one, most) for one in candidates)])
    highest = min(highest, _HIGHEST_FOR_LIBRARY if plan.request.library else _HIGHEST_G)
    first, last = np.sort(axis.position(values, np.array([lowest, highest]))).round(2).tolist()
    return [max(low, first), min(high, last)] if max(low, first) < min(high, last) else [low, high]


def _blank(request: Request, config: Config, observed: Observations) -> Array | None:
    if request.blank is None:
        return None
    wavelength = config.experiments[0].instrument.wavelength(first_values(config.parameters))
    points = observe(read_pattern(request.blank), replace(config.selection, range=None), wavelength)
    window = np.hanning(2 * (len(points.x) // 200) + 3)
    smooth = np.convolve(np.pad(points.intensity, len(window) // 2, "edge"), window / window.sum(), "valid")
    return np.interp(observed.x, points.x, smooth)


def _lacks_alpha2(sketch: Sketch) -> bool:
    scan = replace(sketch.scan, emission=((1.0, 1.0),))
    double = without_strays(sketch).refined(steps=2)
    single = replace(
        double, scan=scan, drawn=tuple(Drawn(scan, part, double.shared) for part in double.parts)
    )
    single = single.refined(steps=4)
    return double.cost - single.cost > max(_PLAINLY_SINGLE * misfit_scale(single), 0.1 * double.cost)


def analyse(seen: Identified, remarks: list[str], workers: int, progress: Progress | None) -> Result:
    """`remarks` end the summary. The plan's request gains the CIFs that the config needs beside it."""
    found, sketch, report = seen.found, seen.found.sketch, progress or str
    plan, scan, lines = seen.plan, sketch.scan, verdict.unexplained(sketch)
    is_assumed = plan.tables["instrument"].get("polarization") == 1
    intensities, shared = explain(scan, sketch.phases, found.evidence, is_assumed)
    members = _members(seen, [own.best for own in intensities])
    standard = _standard(seen, members)
    is_calibrated = plan.is_calibrated or bool(standard and scan.wavelength)
    peaks = [*lines.foreign, *lines.echoes]

    def with_background(tables: Table, x: Array, left: Array, sigma: Array) -> tuple[Table, Background]:
        blank = None if seen.blank is None else np.interp(x, seen.observed.x, seen.blank)
        with serial_blas():
            chosen = choose_background(scan, x, left, sigma, blank)
        own = chosen.table() | {key: one for key, one in plan.tables["background"].items() if key == "blank"}
        own["peaks"] += [peak_table(peak) for peak in peaks]
        return tables | {"background": {key: value for key, value in own.items() if value}}, chosen

    report("Fitting the phases together")
    tables = _first_tables(seen, members, standard, shared, is_calibrated)
    left = scan.y - sum(one.curve for one in sketch.drawn if not is_hump(one.part))
    low, high = tables["pattern"]["range"]
    inside = (scan.x >= low) & (scan.x <= high)
    tables, background = with_background(tables, scan.x[inside], left[inside], scan.sigma[inside])
    config = plan.config(tables)
    result = polished(config, plan.pattern, workers, starts(config, members, sketch), rough=True)
    if not peaks:
        # The sketch's tails are only a pseudo-Voigt's, and its background has made up for that.
        curves = result.curves[0]
        own = curves.calculated - curves.background
        tables, background = with_background(
            tables, curves.x, curves.observed - own, np.hypot(curves.sigma, 0.03 * own)
        )
        result = replace(result, config=plan.config(tables))
    with blaming(config.path), serial_blas():
        studied = [one for one in members if one.is_strong and one is not standard]
        comparisons = {
            one.name: compare_alone(result, one, is_calibrated, workers, progress) for one in studied
        }
    tables, values = with_choices(tables, comparisons)
    values = {name: own.value for name, own in result.parameters.items() if own.value is not None} | values

    scale = result.curves[0].scale
    doubts = list(verdict.doubts(found, seen.names, intensities, lines, scale, bool(plan.request.library)))
    summary = [*_account(members, tables, background, shared, lines, result)]
    for name, comparison in comparisons.items():
        summary += [f"{name}: {line[0].lower()}{line[1:]}" for line in summarise(comparison, of_peaks=False)]
    notes = [*plan.notes]
    plan.notes += [doubt.message for doubt in doubts]
    report("Fitting the chosen models together")
    config = plan.config(with_starts(tables, plan.config(tables).parameters, values), [*summary, *remarks])
    result = polished(config, plan.pattern, workers, values)

    add_model_parts(result, members, comparisons)
    weighed = (
        standard.name if standard and tables["phases"][standard.name]["structure"].get("weighed") else None
    )
    doubts += add_fraction_budgets(
        result,
        {one.name: one.part.candidate for one in members},
        {
            one.name: own.doubt + scale_doubt(comparisons.get(one.name), one.name)
            for one, own in zip(members, intensities, strict=True)
        },
        weighed,
        scan.wavelength if scan.probe == "xray" else 0.0,
    )
    _add_absent(result, seen, weighed)
    doubts += [*unusual_cells(result, {one.name: one.material for one in members}), *_skipped(seen.library)]
    # The strays are modelled, so the fit's own doubts of the phases would only repeat these less clearly.
    result.warnings = [
        *doubts,
        *(
            w
            for w in result.warnings
            if w.code not in ("phase-doubtful", "unindexed-peaks") or not lines.is_a_phase
        ),
    ]
    result.judge()
    result.phases = _phases(seen)
    result.summary = [*summary, *_rivals(result.phases), *remarks]
    plan.notes = notes
    return result


def _members(seen: Identified, models: list[Model]) -> list[Member]:
    request, members, files = seen.plan.request, [], {}
    sketch, strong = seen.found.sketch, strong_ones([own.signal for own in seen.found.evidence])
    for part, model, is_strong, is_major in zip(
        sketch.phases, models, strong, major_ones(sketch), strict=True
    ):
        candidate, name = part.candidate, seen.names[part.candidate]
        file = as_seen_from(request.out, candidate.material.cif) if candidate.material.cif else None
        if candidate.text:
            file = f"{candidate.name}-{candidate.material.source.partition(':')[0].replace(' ', '')}.cif"
            files[file] = candidate.text
        members.append(Member(candidate.material._replace(name=name), part, model, is_strong, is_major, file))
    seen.plan.request = replace(request, files={**request.files, **files})
    return members


def _standard(seen: Identified, members: list[Member]) -> Member | None:
    if (given := seen.plan.request.internal_standard) is None:
        return None
    wanted = read_phases([given.phase])[0]
    for member in members:
        if (member.material.symmetry, member.material.cell) == (wanted.symmetry, wanted.cell):
            if len(members) > 1:
                return member
            raise InputError(
                f"{seen.plan.pattern.source}: it shows only the internal standard. Check `phases=`."
            )
    raise InputError(
        f"{seen.plan.pattern.source}: it shows no lines of {wanted.name}. Check `internal_standard=` and the "
        "wavelength."
    )


def _first_tables(
    seen: Identified, members: list[Member], standard: Member | None, shared: Shared, is_calibrated: bool
) -> Table:
    plan, sketch = seen.plan, seen.found.sketch
    scan, config = sketch.scan, _instrument_alone(seen.plan)
    # For a flat plate, what seems a strain of the standard is the offsets' doing.
    strain = (
        float(standard.part.values[standard.part.shape.cell][0]) if standard and not scan.is_flat else 0.0
    )
    order = list(seen.names.values())
    tables = {
        "pattern": plan.tables["pattern"]
        | {"range": _range(plan, config, [one.part.candidate for one in members])},
        "instrument": instrument_table(plan.tables["instrument"], sketch, not plan.is_calibrated),
        "background": {},
        "phases": {
            one.name: member_table(one, is_calibrated, strain)
            for one in sorted(members, key=lambda one: order.index(one.name))
        },
    }
    tables["instrument"] |= shared.changes
    if standard is None or plan.request.internal_standard is None:
        return tables
    line = breadth_of(standard.part, sketch)
    width = None if plan.is_calibrated else line.breadth / 1.3 * abs(float(scan.slope(np.array(line.g))))
    share, instrument = plan.request.internal_standard.share, config.experiments[0].instrument
    return with_internal_standard(
        tables, standard.name, standard.material.cell, share, instrument, strain, width
    )


def _account(
    members: list[Member],
    tables: Table,
    background: Background,
    shared: Shared,
    lines: verdict.Unexplained,
    result: Result,
) -> list[str]:
    scale = result.curves[0].scale
    own = [
        f"{one.name}, {'partly ionic, ' * bool(one.model.ionicity)}{one.model.words}, "
        f"within {100 * round(one.model.tolerance, 2):.0f} %"
        for one in members
    ]
    parts = [f"a hump at {scale.written(hump.position)}" for hump in background.humps]
    parts += ["the blank"] * ("blank" in tables["background"])
    parts += [f"foreign {lines_in_words(lines.foreign, scale)}"] if lines.foreign else []
    parts += [f"Kβ {lines_in_words(lines.echoes, scale)}"] if lines.echoes else []
    said = [
        f"Intensities follow the structures{shared.words and f', with {shared.words}'}: {'; '.join(own)}."
    ]
    return said + [f"The background has {'; '.join(parts)}."] * bool(parts)


def _add_absent(result: Result, seen: Identified, weighed: str | None) -> None:
    with serial_blas():
        limits = detection_limits(seen.found.sketch, seen.found.absent)
    # With a weighed standard, shares of the crystalline mass become shares of the specimen.
    whole = 1.0
    if weighed and "amorphous.weight_fraction" in result:
        share = result[f"{weighed}.structure.weight_fraction"].value or 0.0
        whole = 1 - (result["amorphous.weight_fraction"].value or 0.0) + share / (1 - share)
    for candidate in seen.found.absent:
        table = f"{seen.names[candidate]}.structure"
        for key in ("weight_fraction", "volume_fraction"):
            result.derived[f"{table}.{key}"] = Estimate(0.0, None, "")
        limit = limits.get(candidate)
        result.derived[f"{table}.detection_limit"] = Estimate(limit and min(limit * whole, 1.0), None, "")


def _phases(seen: Identified) -> list[PhaseFound]:
    def described(candidate: Candidate, name: str, is_present: bool) -> PhaseFound:
        rivals = tuple(described(one, one.name, False) for one in seen.found.rivals.get(candidate, ()))
        return PhaseFound(name, candidate.formula, candidate.material.source, is_present, rivals)

    return [described(one, name, one not in seen.found.absent) for one, name in seen.names.items()]


def _rivals(phases: list[PhaseFound]) -> list[str]:
    return [
        f"In place of {phase.name}, {' or '.join(f'{one.name} ({one.formula})' for one in phase.rivals)} "
        "would fit as well. Only chemistry can decide."
        for phase in phases
        if phase.rivals
    ]


def _skipped(library: Library) -> list[Finding]:
    """The user's own files each have a warning. The database's, which the user cannot mend, share one."""
    records = [cause.partition(":")[0] for cause in library.skipped if cause.startswith(SOURCE)]
    causes = [cause for cause in library.skipped if not cause.startswith(SOURCE)]
    if records:
        named = ", ".join(records[:_NAMED_RECORDS]) + " and others" * (len(records) > _NAMED_RECORDS)
        causes.append(f"{len(records)} of the minerals, whose atoms could not be trusted: {named}.")
    return [Finding("library-skipped", None, f"Skipped {cause}") for cause in causes]


def nothing_found(seen: Identified) -> InputError:
    lines = verdict.unexplained(settled(seen.found.sketch)).foreign
    what = f"the {lines_in_words(lines, scale_of(seen.observed.axis))}" if lines else "this pattern"
    return InputError(
        f"{seen.plan.pattern.source}: no phase of the library explains {what}. So a main phase is missing "
        "from it, or `elements=` leaves it out, or the wavelength is wrong."
    )
