"""Multiple whole-profile fitting (Ribárik, Ungár and Gubicza, 2001): separated lines against one model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wppm.broadening.dislocations import Dislocations
from wppm.broadening.effect import Breadth
from wppm.broadening.size.crystallites import Size
from wppm.classic.config import Study, StudySource, load_study
from wppm.classic.deconvolution.unfolding import pick, unfold_all
from wppm.classic.exports import write_tables
from wppm.classic.legacy.profiles import find_profiles
from wppm.classic.mwp.data import SPACES, Profile, Target, from_files, from_unfolded
from wppm.classic.mwp.model import LineModel
from wppm.classic.mwp.problem import Problem, State
from wppm.classic.peaks.fit import open_scans
from wppm.classic.scans import Source
from wppm.config.phase import Phase
from wppm.core.arrays import Array, Number, Values
from wppm.core.errors import InputError, OutsideModel
from wppm.core.findings import Finding
from wppm.core.parameters import COMPLEX_STEP, ParameterSet, gradient_of, is_refined, scalar_of
from wppm.core.result import Estimate, known
from wppm.core.views import view
from wppm.crystal.lattice import label
from wppm.model.plan import first_values
from wppm.model.threads import serial_blas
from wppm.refine.descent.marquardt import Limits, Minimum, minimise
from wppm_kernels.system import clock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCHERRER = 0.9
_ROLES = ("size", "dislocations")


class Comparison(NamedTuple):
    name: str
    x: Array
    observed: Array
    calculated: Array


@dataclass(frozen=True)
class MwpResult:
    """`result["copper.size.median"]` is a parameter or a derived value, named as `wppm fit` names it."""

    status: str
    space: str
    iterations: int
    seconds: float
    r: float
    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    warnings: list[Finding]
    curves: dict[str, list[Comparison]] = field(repr=False)
    inputs: Sequence[Path | str] = field(repr=False)

    def __repr__(self) -> str:
        shown = {name: e for name, e in (self.parameters | self.derived).items() if not e.held}
        return view("brief_text")(
            f"MwpResult: {self.status} in {self.space} space, R {self.r:.4f}", shown, self.warnings
        )

    def __getitem__(self, name: str) -> Estimate:
        return (self.derived | self.parameters)[name]

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "space": self.space,
            "profiles": [curve.name for curve in self.curves[self.space]],
            "iterations": self.iterations,
            "seconds": self.seconds,
            "r": known(self.r),
            "parameters": {name: value.to_dict() for name, value in self.parameters.items()},
            "derived": {name: value.to_dict() for name, value in self.derived.items()},
            "warnings": [finding.to_dict() for finding in self.warnings],
        }

    def write(self, folder: str | Path) -> list[Path]:
        """Write the curves as CSV files into `folder`, which is made if need be, and return the files."""
        tables = {
            f"{curve.name}.{space}_fit": {
                "length" if space == "fourier" else "s": curve.x,
                "observed": curve.observed,
                "calculated": curve.calculated,
                "difference": curve.observed - curve.calculated,
            }
            for space, curves in self.curves.items()
            for curve in curves
        }
        return write_tables(folder, tables, self.inputs)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw each profile and its Fourier coefficients, with the model."""
        return view("mwp_figure")(self, None if path is None else Path(path))


@serial_blas()
def fit_mwp(config: StudySource, profiles: Source = None, reference: Source = None) -> MwpResult:
    """Fit size and dislocations to separated lines.

    Args:
        config: A TOML file, its tables as a dict, or a `Config`.
        profiles: A folder of hkl.dat files, an .IDL file, or a pattern whose lines are separated first. It
            replaces that of the config.
        reference: The standard's pattern or .IDL file. It replaces that of the config.

    Example:
        >>> result = wppm.fit_mwp("copper.toml", "profiles")
        >>> result["copper.dislocations.rho"].value
    """
    began = clock.now()
    study = load_study(config, has_reference=reference is not None)
    phase = _phase(study)
    lines, warnings, inputs = _profiles(study, profiles, reference)
    targets = {space: [line.target(space, study.mwp) for line in lines] for space in SPACES}
    curves = [curve for line in lines for curve in line.curves.values() if curve.space == "intensity"]
    s_max = 1.05 * max([np.abs(curve.x).max() for curve in curves] + [3 * line.breadth for line in lines])
    model = LineModel(phase, [line.hkl for line in lines], float(s_max))
    declared = study.parameters_for([line.hkl for line in lines])
    study = replace(study, parameters=declared, values=first_values(declared))
    own = {name for name, p in declared.items() if p.place.phase == phase.name and p.place.role in _ROLES}
    foreign = set(study.parameters) - own
    try:
        problem, found, iterations = _refine(study, model, lines, targets[study.mwp.space], foreign)
        values = found.state.values
        numbers = {name: entry for effect in phase.effects for name, entry in effect.derived(values).items()}
        numbers |= _scherrer(phase, lines, values, len(found.x))
        shown = {
            space: Problem(model, targets[space], problem.parameters).evaluate(found.x) for space in SPACES
        }
    except OutsideModel as error:
        raise InputError(f"{study.path}: {error}") from None
    factors = problem.error_sets(found) if len(found.x) else []

    def estimate(number: Number, unit: str) -> Estimate:
        if not is_refined(number):
            return Estimate(scalar_of(number), None, unit, held=True)
        esd = max(float(np.linalg.norm(gradient_of(number)[:, 0] @ factor)) for factor in factors)
        return Estimate(scalar_of(number), esd if esd < 1e50 else None, unit)

    parameters = {name: estimate(values[name], p.unit) for name, p in study.parameters.items() if name in own}
    derived = {name: estimate(*entry) for name, entry in numbers.items() if name not in parameters}
    comparisons = {
        space: [
            Comparison(label(line.hkl), target.x, target.y, calculated)
            for line, target, calculated in zip(lines, targets[space], shown[space].calculated, strict=True)
        ]
        for space in SPACES
    }
    warnings += _doubts(phase, problem.parameters, parameters, len(lines), found.converged)
    r = math.sqrt(found.state.cost / sum(line.trust**2 for line in lines))
    return MwpResult(
        "converged" if found.converged else "not-converged", study.mwp.space, iterations,
        clock.now() - began, r, parameters, derived, warnings,
        comparisons, inputs,
    )  # fmt: skip


def _phase(study: Study) -> Phase:
    if not study.phases or not study.phases[0].effects:
        raise InputError(
            f"{study.path}: there is nothing to fit. Add [phases.NAME] with space_group and the cell, and "
            "[phases.NAME.size], [phases.NAME.dislocations] or both."
        )
    phase = study.phases[0]
    if not all(isinstance(effect, Size | Dislocations) and not effect.restrained for effect in phase.effects):
        raise InputError(
            f"{study.path}: phases.{phase.name}: mwp models only size and dislocations, with no histogram "
            "or populations. Remove the rest, or use `wppm fit`."
        )
    for effect in phase.effects:
        if isinstance(effect, Dislocations) and effect.arrangement.asymmetry:
            raise InputError(
                f"{study.path}: phases.{effect.arrangement.asymmetry}: mwp fits symmetric profiles only. "
                "Remove it, or use `wppm fit`."
            )
    return phase


def _profiles(
    study: Study, given: Source, reference: Source
) -> tuple[list[Profile], list[Finding], list[Path | str]]:
    """The profiles by rising g, the warnings so far, and the files they came from."""
    given = study.mwp.profiles if given is None else given
    inputs = study.inputs()
    wanted = study.mwp.reflections
    warnings: list[Finding] = []
    if isinstance(given, str | Path) and (Path(given).is_dir() or given is study.mwp.profiles):
        if reference is not None:
            raise InputError(
                f"{given}: hkl.dat profiles are free of the instrument already. Remove the reference."
            )
        files = list(find_profiles(Path(given)).items())
        inputs += [path for _, paths in files for path in paths.values()]
        chosen = pick(study, wanted, [hkl for hkl, _ in files], str(given)) if wanted else range(len(files))
        lines = [from_files(*files[index], study.mwp) for index in chosen]
    else:
        sample, standard = open_scans(study, given, reference)
        inputs = study.inputs(sample, standard)
        unfolded, warnings, _ = unfold_all(study, sample, standard, study.options.measured, wanted)
        lines = [from_unfolded(line, sample.source) for line in unfolded if line.hkl]
    if mixed := [label(line.hkl) for line in lines if study.coincides(line.hkl) and not wanted]:
        message = (
            f"{', '.join(mixed)}: left out, since two families with different contrast lie at that spacing. "
            "To fit a profile as one family, list it in mwp.reflections."
        )
        warnings.append(Finding("coincident", None, message))
    lines = [line for line in lines if label(line.hkl) not in mixed]
    if not lines:
        raise InputError(f"{study.path}: no indexed line is left to fit. Check the cell with `wppm peaks`.")
    crystal = study.phases[0].crystal
    return sorted(lines, key=lambda line: crystal.g(study.values, np.array([line.hkl]))[0]), warnings, inputs


def _refine(
    study: Study, model: LineModel, lines: list[Profile], targets: list[Target], foreign: set[str]
) -> tuple[Problem, Minimum[State], int]:
    """From starts that share the first line's breadth among the effects. The subtler ones join later."""
    phase, values = study.phases[0], dict(study.values)
    automatic = {name for name, p in study.parameters.items() if p.free and p.value is None} - foreign
    g = float(phase.crystal.g(values, np.array([lines[0].hkl]))[0])
    for effect in phase.effects:
        starts = effect.starts(values, Breadth(lines[0].breadth / len(phase.effects), g, 0.01))
        values |= {name: start for name, start in starts.items() if name in automatic}
    late = {name for name in automatic if study.parameters[name].late}
    iterations = 0
    for hold, tolerance in ((foreign | late, 1.0), (foreign, 1e-4)):
        parameters = ParameterSet(study.parameters.values(), values, hold)
        problem = Problem(model, targets, parameters)
        found = minimise(problem, parameters, Limits(300, tolerance))
        values = {name: scalar_of(value) for name, value in found.state.values.items()}
        iterations += found.iterations
    return problem, found, iterations


def _scherrer(
    phase: Phase, lines: list[Profile], values: Values, count: int
) -> dict[str, tuple[Number, str]]:
    """D = 0.9/FWHM of the size profile; for each reflection if it depends on direction."""
    sizes = tuple(effect for effect in phase.effects if isinstance(effect, Size))
    if not sizes:
        return {}
    reach = 4 * max(line.breadth for line in lines)
    s = np.r_[-1e-3, 0, np.geomspace(1e-5, 1, 1500)] * reach
    evaluation = LineModel(replace(phase, effects=sizes), [line.hkl for line in lines], 1.05 * reach).at(
        values, count
    )
    found = {}
    for index, line in enumerate(lines):
        rows = evaluation.profile(index, s)[:, 1:]
        excess = rows - rows[:, :1] / 2
        stepped = excess[0] + 1j * COMPLEX_STEP * excess[1:] if excess[1:].any() else excess[:1]
        below = max(int(np.argmax(excess[0] < 0)), 1)
        before, after = stepped[:, below - 1 : below], stepped[:, below : below + 1]
        half = s[below] + (s[below + 1] - s[below]) * before / (before - after)
        found[f"{sizes[0].name}.scherrer.{label(line.hkl)}"] = (_SCHERRER / (2 * half), "nm")
    first = next(iter(found.values()))
    if all(math.isclose(scalar_of(size), scalar_of(first[0]), rel_tol=1e-9) for size, _ in found.values()):
        return {f"{sizes[0].name}.scherrer": first}
    return found


def _doubts(
    phase: Phase, parameters: ParameterSet, estimates: dict[str, Estimate], count: int, converged: bool
) -> list[Finding]:
    doubts = []
    if not converged:
        doubts.append(
            Finding("not-converged", None, "the fit did not converge. Give starts, or hold a parameter.")
        )
    if count < 3 and len(phase.effects) > 1:
        message = "with fewer than three profiles size and strain are hardly separable. Measure more."
        doubts.append(Finding("too-few-lines", None, message))
    ranges = {
        name for e in phase.effects if isinstance(e, Dislocations) and not e.by_m for name in (e.rho, e.range)
    }
    paired = ranges <= {parameter.name for parameter in parameters.moving}
    for parameter in parameters.moving:
        value, esd = estimates[parameter.name].value or 0.0, estimates[parameter.name].esd
        fix = "Hold M* with mwp.wilkens_m_star." if paired and parameter.name in ranges else "Hold it."
        if np.isclose(value, [parameter.low, parameter.high], 1e-9, 0).any():
            doubts.append(Finding("at-bound", parameter.name, f"{parameter.name} ran to its bound. {fix}"))
        elif esd is None or esd > (value if parameter.log else parameter.high - parameter.low) / 2:
            message = f"the profiles hardly fix {parameter.name}. {fix}"
            doubts.append(Finding("undetermined", parameter.name, message))
    return doubts
