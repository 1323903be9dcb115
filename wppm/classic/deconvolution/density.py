"""From each line's ρ* by the variance method to the density of dislocations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wppm.broadening.dislocations import PER_NM2
from wppm.broadening.effect import Components
from wppm.classic.config import Study
from wppm.classic.deconvolution.modified import Modified, dislocations_of
from wppm.classic.deconvolution.variance import LEAST_REACH, MODEL_ERROR, Variance, variance_method
from wppm.classic.lines.deconvolve import Unfolded
from wppm.core.findings import Finding
from wppm.core.names import named
from wppm.core.result import Estimate
from wppm.model.plan import first_values


class Variances(NamedTuple):
    lines: list[Variance]
    rho: Estimate | None
    """The weighted mean over the lines, if their contrast factors are known."""


def variance_analyses(
    study: Study, lines: Sequence[Unfolded], modified: Modified | None, warnings: list[Finding]
) -> Variances:
    found = []
    for line in lines:
        if variance := variance_method(line, study.options.variance_range):
            rho = _density(study, line, variance.values["rho_star"], modified)
            found.append(replace(variance, values=variance.values | ({"rho": rho} if rho else {})))
    densities = [one.values["rho"] for one in found if "rho" in one.values]
    mean = _mean(densities) if densities else None
    if found and not densities and dislocations_of(study):
        message = (
            "the variance method gives ρ* but not ρ, since no line's contrast is known. Hold burgers and the "
            "contrast factors, and give a single line its indices in classic.reflections."
        )
        warnings.append(Finding("unknown-contrast", "variance", message))
    best = [mean] if mean else [one.values["rho_star"] for one in found]
    # Only someone who looks for dislocations, or has nothing else from a single line, is concerned.
    wanted = (dislocations_of(study) or len(lines) == 1) and any(line.clear for line in lines)
    if wanted and not any((e.value or 0.0) > 2 * (e.esd or 0.0) for e in best):
        message = (
            "the tails hardly fix ρ* by the variance method: take it as an order of magnitude. Count longer, "
            "or measure a line of higher order."
            if found
            else f"the variance method needs both tails of a line, free of neighbours, to {LEAST_REACH:g} "
            "times its FWHM or twice the start of classic.variance_range. Scan further."
        )
        warnings.append(Finding("weak-tails", "variance", message))
    return Variances(found, mean)


def _density(study: Study, line: Unfolded, rho_star: Estimate, modified: Modified | None) -> Estimate | None:
    """With the contrast that the config holds, or else that of the modified Warren–Averbach analysis."""
    effect = dislocations_of(study)
    if effect is None or line.hkl is None or study.coincides(line.hkl):
        return None
    family = study.phases[0].crystal.symmetry.family(line.hkl)
    prepared = effect.prepare(Components(np.array([family.hkl]), [family]))

    declared = study.parameters_for([family.hkl])
    fitted = {f"{effect.name}.{key}": e for key, e in (modified.contrast if modified else {}).items()}
    centre = first_values(declared, {name: e.value for name, e in fitted.items() if e.value is not None})

    def per_density(values: dict[str, float]) -> float:
        contrast = effect.anisotropy.factors(values, np.array([line.g]), prepared)
        return float(np.ravel(effect.kind.strength(values) * contrast)[0].real) * line.g**2 / PER_NM2

    def change(name: str, step: float) -> float:
        """Relative, and the larger of the two ways, since one may end at a bound."""
        moved = (first_values(declared, centre | {name: centre[name] + own}) for own in (step, -step))
        return max(abs(per_density(values) / factor - 1) for values in moved)

    factor = per_density(centre)
    free = [name for name, p in declared.items() if p.free and p.place.is_in(named(effect.name))]
    if not factor > 0 or any(change(name, 0.01) > 1e-9 for name in free if name not in fitted):
        return None
    changes = [change(name, fitted[name].esd or 0.0) for name in free if name in fitted]
    value = (rho_star.value or 0.0) / factor
    esd = math.hypot((rho_star.esd or 0.0) / factor, value * math.hypot(*changes))
    return Estimate(value, esd, "m^-2") if math.isfinite(esd) else None


def _mean(densities: Sequence[Estimate]) -> Estimate:
    """The lines share the error of the model, so it neither weighs them nor falls with their number."""
    value, esd = np.array([density[:2] for density in densities], dtype=float).T
    own = np.maximum(esd**2 - (MODEL_ERROR * value) ** 2, 0.0)
    weight = 1 / (own + (0.05 * np.median(value + esd)) ** 2)
    weight /= weight.sum()
    mean = float(weight @ value)
    scatter = weight @ (value - mean) ** 2 / max(len(value) - 1, 1)
    return Estimate(mean, math.sqrt(max(weight**2 @ own, scatter) + (MODEL_ERROR * mean) ** 2), "m^-2")
