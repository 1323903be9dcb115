"""The cell of a phase whose reflections each have a strain of their own, as under load."""

import math

import numpy as np

from wppm.autofit.mixture.strain import strain_terms, strained_cell
from wppm.config.phase import Phase
from wppm.core.names import named
from wppm.core.result import Estimate, Result
from wppm.crystal.lattice import label

_STEP = 1e-6


def mean_cell(result: Result, phase: Phase) -> dict[str, Estimate]:
    """That which lies closest to its spacings, as a fit with one cell would find. Their scatter is misfit."""
    values = {name: result[name].value or 0.0 for name in phase.crystal.names}
    spacings = {
        tuple(hkl): own
        for hkl in result.curves[0].hkl[phase.name].tolist()
        if (name := f"{phase.name}.reflections.{label(hkl)}.d") in result and (own := result[name]).esd
    }
    symmetry, cell = phase.crystal.symmetry, tuple(phase.crystal.plain_cell(values))
    hkl = np.array(list(spacings)).reshape(-1, 3)
    if len(hkl) <= len(values):
        return {}
    held = 10 / np.sqrt(phase.crystal.dot(values, hkl, hkl))
    d, esd, calibration = np.array(
        [(own.value, own.esd, (own.budget or {}).get("instrument", 0.0)) for own in spacings.values()]
    ).T
    design, strains = strain_terms(symmetry, cell, hkl) * (held / esd)[:, None], (1 - (held / d) ** 2) / 2
    solve = np.linalg.pinv(design)
    terms = solve @ (strains * held / esd)
    left = strains * held / esd - design @ terms
    # Each line pulls on the cell by its own departure, which its leverage has hidden in part.
    pulls = left / np.sqrt(np.maximum(1 - np.einsum("lt,tl->l", design, solve), 0.05))
    found, estimates = strained_cell(symmetry, cell, terms), {}
    stepped = [strained_cell(symmetry, cell, terms + _STEP * unit) for unit in np.eye(len(terms))]
    for name in values:
        key = named(name).key
        rates = np.array([(one[key] - found[key]) / _STEP for one in stepped]) @ solve
        noise = float(np.linalg.norm(rates))
        misfit = math.sqrt(max(float(np.sum((rates * pulls) ** 2)) - noise**2, 0.0))
        budget = {"noise": noise, "misfit": misfit, "instrument": abs(float(rates @ (calibration / esd)))}
        estimates[name] = Estimate(found[key], noise, result[name].unit).with_budget(budget)
    return estimates
