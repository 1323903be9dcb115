"""The search for one pattern's model: as a mixture of structures, or else with free intensities."""

from dataclasses import replace

from wppm.autofit.cells import unusual_cells
from wppm.autofit.first_config import Plan, plan_for
from wppm.autofit.first_fit import solved, with_starts
from wppm.autofit.foreign_peaks import add_foreign_peaks, doubts_of_phases
from wppm.autofit.request import Request, read_phases
from wppm.autofit.summary import summarise
from wppm.config.description import variant_of
from wppm.core.errors import InputError, blaming
from wppm.core.result import PhaseFound, Result
from wppm.instrument.description import RADIATIONS
from wppm.model.threads import serial_blas
from wppm.refine.alternatives.comparison import Comparison, Progress, compare
from wppm.refine.alternatives.model_uncertainty import add_model_part
from wppm.refine.alternatives.ordinary_causes import TETRAGONALITY, UNDEFORMED
from wppm.refine.alternatives.trial import trial_of
from wppm.refine.descent.solver import Solution, Solver
from wppm.refine.fit import fit

_PEAK_ROUNDS = 2
_PLAINLY_SINGLE = 25.0  # in χ² over the misfit's scale


def search_model(
    request: Request, remarks: list[str], workers: int, progress: Progress | None
) -> tuple[Plan, Result]:
    """`remarks` end the summary."""
    return _of_mixture(request, remarks, workers, progress) or with_free_intensities(
        request, remarks, workers, progress
    )


def _of_mixture(
    request: Request, remarks: list[str], workers: int, progress: Progress | None
) -> tuple[Plan, Result] | None:
    """None for one phase alone, where atoms are not known, and where no named phase shows."""
    materials = read_phases(request.all_phases)
    needs_atoms = request.library or request.internal_standard
    if len(materials) < 2 and not needs_atoms:
        return None
    from wppm.autofit.library.candidate import candidate_of
    from wppm.autofit.mixture.analysis import analyse, identify, nothing_found

    named = [candidate for material in materials if (candidate := candidate_of(material))]
    if len(named) < len(materials):
        bare = next(material.name for material in materials if not (material.cif or material.built_in))
        if needs_atoms:
            raise InputError(
                f"`phases=`: the atoms of {bare} are not known. Give a CIF with them, and no other structure."
            )
        remarks.append(
            f"The atoms of {bare} are not known, so all intensities are free, and there are no fractions."
        )
        return None
    seen = identify(request, named, progress)
    if seen.found.sketch.phases:
        result = analyse(seen, remarks, workers, progress)
        return seen.plan, result
    if needs_atoms:
        raise nothing_found(seen)
    remarks.append(
        "No phase's intensities are like its structure's, so all are free, and there are no fractions."
    )
    return None


def with_free_intensities(
    request: Request, remarks: list[str], workers: int, progress: Progress | None
) -> tuple[Plan, Result]:
    plan, solver, first = _first_fit(plan_for(request, plain=True), workers, progress)
    comparison = _search(plan, solver, first, progress)
    summary = [*summarise(comparison), *remarks]
    doubts = doubts_of_phases(plan, comparison)
    plan.notes += [doubt.message for doubt in doubts]
    tables = comparison.tables_of(comparison.best)
    parameters = variant_of(solver.model.config, tables).parameters
    config = plan.config(with_starts(tables, parameters, comparison.tried[comparison.best].moving), summary)
    result = fit(config, plan.pattern, workers, advice=False)
    add_model_part(result, comparison)
    materials = {material.name: material for material in read_phases(request.phases)}
    result.warnings = [*doubts, *unusual_cells(result, materials), *result.warnings]
    absent = {finding.parameter for finding in result.warnings if finding.code == "phase-absent"}
    result.phases = [
        PhaseFound(name, own.formula, own.source, name not in absent) for name, own in materials.items()
    ]
    result.summary = summary
    return plan, result


def _first_fit(plan: Plan, workers: int, progress: Progress | None) -> tuple[Plan, Solver, Solution]:
    """Where Kα2 was only assumed, the fit without it is tried too, and taken if it is plainly better."""
    (progress or str)("Fitting size and strain")
    solver, first = _fitted(plan, workers)
    tube = plan.tables["instrument"].get("radiation")
    if not (plan.beam_note and tube in RADIATIONS):
        return plan, solver, first
    single = plan_for(replace(plan.request, radiation=f"{tube}1"), plain=True)
    try:
        other_solver, other = _fitted(single, workers)
    except InputError:
        return plan, solver, first
    with serial_blas():
        if first.cost - other.cost < _PLAINLY_SINGLE * trial_of(other_solver, other).scale:
            return plan, solver, first
    single.notes.append(f"The lines show no Kα2: assumed {tube[:2]} Kα1 alone. Else give `radiation=`.")
    single.remarks["instrument.radiation"] = plan.remarks["instrument.radiation"]
    return single, other_solver, other


def _fitted(plan: Plan, workers: int) -> tuple[Solver, Solution]:
    # Foreign peaks are looked for later, far more keenly.
    plan.notes = [note for note in plan.notes if not note.startswith("No reflection explains")]
    return solved(plan.config(), plan.pattern, workers)


def _search(plan: Plan, solver: Solver, first: Solution, progress: Progress | None) -> Comparison:
    with blaming(solver.model.config.path), serial_blas():
        comparison = compare(solver, first, progress, plan.materials, plan.cifs)
        # Else the parts of a split line, or the flanks of a sharp core, would be taken for foreign peaks.
        comparison.try_usual([TETRAGONALITY, UNDEFORMED])
        add_foreign_peaks(comparison)
        comparison.run()
        for _ in [None] * _PEAK_ROUNDS:
            if not add_foreign_peaks(comparison):
                break
            comparison.run()
    return comparison
