"""Whether each phase is there, and how much of it: what a series needs of a fit besides its own values."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from wppm.core.arrays import Array
from wppm.core.names import Name, named
from wppm.core.result import Curves, Estimate, Result
from wppm.crystal.lattice import label

_EVIDENT, _SUPPORTED = 5.0, 3.5  # standard deviations of one line alone, and of each of two
# No misfit of the others is so large a share of the pattern.
_MAJOR_SHARE = 0.25
_FAINT = 0.05  # of a phase's highest line
_LINES_TRIED = 12
_WINDOW = 2.5  # FWHM to either side
_FEWEST_POINTS = 8  # to either side


def without_phases(tables: Mapping[str, Any], absent: Collection[str]) -> dict[str, Any]:
    """The changes to a config's tables that leave these phases out, and their thermal scattering."""
    changes: dict[str, Any] = {f"phases.{name}": None for name in absent}
    if absent and (thermal := tables.get("background", {}).get("thermal")):
        listed = thermal if isinstance(thermal, list) else [thermal]
        changes["background.thermal"] = [one for one in listed if one.get("phase") not in absent] or None
    return changes


def frame_values(result: Result) -> dict[str, Estimate]:
    """`PHASE.present`, 1 or 0, and `PHASE.amount`, its share of the intensity of all lines in the range."""
    if len(phases := {phase for curves in result.curves for phase in curves.phases}) == 1:
        is_there = float(_is_present(result, phase := phases.pop(), 1.0))
        return {
            f"{phase}.present": Estimate(is_there, None, ""),
            f"{phase}.amount": Estimate(is_there, 0.0, ""),
        }
    areas = _areas(result)
    total = sum(area for area, _ in areas.values())
    present = {
        phase: _is_present(result, phase, area / total if total else 0) for phase, (area, _) in areas.items()
    }
    counted = [pair for phase, pair in areas.items() if present[phase]]
    total, rates = sum(area for area, _ in counted), sum(rates for _, rates in counted)
    values = {}
    for phase, (area, own) in areas.items():
        share = area / total if present[phase] and total else 0.0
        gradient = (own - share * rates) / total if share else np.zeros_like(own)
        variance = float(gradient @ result.covariance @ gradient)
        values[f"{phase}.present"] = Estimate(float(present[phase]), None, "")
        values[f"{phase}.amount"] = Estimate(share, math.sqrt(variance) if variance >= 0 else None, "")
    return values


def _areas(result: Result) -> dict[str, tuple[float, Array]]:
    """Of each phase's lines, with the derivatives by the refined parameters."""
    place = {name: index for index, name in enumerate(result.refined)}
    areas: dict[str, tuple[float, Array]] = {}
    for curves in result.curves:
        for phase in curves.phases:
            area, rates = areas.get(phase) or (0.0, np.zeros(len(place)))
            for name, weight in _linear_parameters(result, curves, phase):
                area += weight * (result[name].value or 0.0)
                if name in place:
                    rates[place[name]] += weight
            areas[phase] = area, rates
    return areas


def _linear_parameters(result: Result, curves: Curves, phase: str) -> Iterator[tuple[str, float]]:
    """Each with the area for a value of 1. Lines beyond the range only imitate the background."""
    x, ticks = curves.x, curves.ticks[phase]
    prefix = Name(curves.name, phase)
    if (scale := f"{prefix}.structure.scale") in result:
        steps = np.minimum(np.gradient(x), 10 * np.median(np.diff(x)))
        yield scale, float(curves.phases[phase] @ steps) / (result[scale].value or math.inf)
        return
    after = np.clip(np.searchsorted(x, ticks), 1, len(x) - 1)
    gaps = np.diff(x)
    near = np.maximum(gaps[np.maximum(after - 2, 0)], gaps[np.minimum(after, len(gaps) - 1)])
    measured = (ticks >= x[0]) & (ticks <= x[-1]) & (gaps[after - 1] <= 5 * near)
    for hkl in curves.hkl[phase][measured].tolist():
        if (name := f"{prefix}.reflections.{label(hkl)}.intensity") in result:
            yield name, 1.0


def _is_present(result: Result, phase: str, share: float) -> bool:
    """Where the model misses something, any free phase takes some of that up, and so seems to be there."""
    if any(found.code == "phase-absent" and found.parameter == phase for found in result.warnings):
        return False
    if share >= _MAJOR_SHARE or not any(map(_has_misfit, result.curves)):
        return True
    # One scale for all lines cannot follow the misfit, and its uncertainty says how far they disagree.
    scales = [e for n, e in result.parameters.items() if named(n)[1:] == (phase, ("structure", "scale"))]
    if any(e.uncertainty and (e.value or 0) > _EVIDENT * e.uncertainty for e in scales):
        return True
    supported, showing = 0, [curves for curves in result.curves if phase in curves.phases]
    for evidence in (evidence for curves in showing for evidence in _line_evidence(curves, phase)):
        supported += evidence > _SUPPORTED
        if evidence > _EVIDENT or supported > 1:
            return True
    # With every line under another phase's there is no telling, and `phase-doubtful` says so.
    return all(_lies_hidden(curves, phase) for curves in showing)


def _has_misfit(curves: Curves) -> bool:
    """Whether neighbouring residuals resemble each other beyond chance."""
    scaled = (curves.observed - curves.calculated) / curves.sigma
    return bool(scaled[1:] @ scaled[:-1] * math.sqrt(len(scaled)) > _SUPPORTED * (scaled @ scaled))


def _tops(curves: Curves, phases: Iterable[str]) -> Array:
    """The points at which these phases have a line."""
    x, ticks = curves.x, np.concatenate([[], *(curves.ticks[phase] for phase in phases)])
    return np.unique(np.searchsorted(x, ticks[(ticks > x[0]) & (ticks < x[-1])]))


def _lies_hidden(curves: Curves, phase: str) -> bool:
    """Whether each of its lines of any height is within the FWHM of another phase's."""
    own, foreign = curves.phases[phase], _tops(curves, curves.ticks.keys() - {phase})
    others, tops = curves.calculated - curves.background - own, _tops(curves, [phase])
    tops = tops[own[tops] > _FAINT * own[tops].max(initial=0)]
    if not (len(foreign) and len(tops)):
        return False
    nearest = foreign[np.abs(tops[:, None] - foreign).argmin(axis=1)]
    return bool((others[tops] > np.maximum(others[nearest], own[tops]) / 2).all())


def _line_evidence(curves: Curves, phase: str) -> Iterator[float]:
    """For its highest lines that lie alone: the height in standard deviations, if all else may give way."""
    own, foreign = curves.phases[phase], _tops(curves, curves.ticks.keys() - {phase})
    others, tops = curves.calculated - curves.background - own, _tops(curves, [phase])
    done = np.zeros(len(own), bool)
    for top in tops[np.argsort(-(own / curves.sigma)[tops])][:_LINES_TRIED].tolist():
        if done[top] or not own[top] > 0:
            continue
        low = np.flatnonzero(own < own[top] / 2)
        left, right = low[low < top].max(initial=0), low[low > top].min(initial=len(own))
        if own[left:right].max() > 2 * own[top]:
            continue  # The flank of another line.
        done[left:right] = True
        # Two profiles always describe one line better than one does.
        if ((foreign >= left) & (foreign <= right)).any():
            continue
        reach = max(round(_WINDOW * (right - left)), _FEWEST_POINTS)
        window = slice(max(top - reach, 0), top + reach + 1)
        rest = (curves.observed - curves.background - others)[window]
        yield _needed(own[window], others[window], rest, curves.sigma[window])


def _needed(line: Array, others: Array, rest: Array, sigma: Array) -> float:
    """The other lines are free in height, place, width and skew, and the background is a free parabola."""
    along = np.linspace(-1, 1, len(line))
    columns = [along**0, along, along**2, others]
    for _ in range(3):
        columns.append(np.gradient(columns[-1]))
    design = np.transpose([column / sigma for column in columns])
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    both = np.transpose([line / sigma, rest / sigma])
    shape, left = (both - design @ np.linalg.lstsq(design, both, rcond=1e-8)[0]).T
    freedom = len(line) - len(columns) - 1
    if freedom < 1 or not (size := float(shape @ shape)) > 0:
        return 0.0
    height = float(shape @ left) / size
    residual = left - height * shape
    square = max(float(residual @ residual), 1e-300)
    # Residuals that resemble their neighbours are fewer than they seem.
    alike = min(max(float(residual[1:] @ residual[:-1]) / square, 0.0), 0.95)
    return height * math.sqrt(size * freedom / square * (1 - alike) / (1 + alike))
