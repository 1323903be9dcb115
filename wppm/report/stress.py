"""The picture of a stress: each line's strain against the azimuth or sin²ψ, as measured and as fitted."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from wppm.broadening.stress import Stress
from wppm.config.experiment import Experiment
from wppm.config.phase import Phase
from wppm.core.arrays import Array, Values
from wppm.core.orientation import Orientation
from wppm.core.result import Curves, Result
from wppm.crystal.anisotropy import spaced
from wppm.crystal.lattice import Miller

_MOST_LINES = 4
_PER_MILLE = 1e3


class Strain(NamedTuple):
    """Of one line in one pattern."""

    orientation: Orientation
    measured: float
    esd: float


def stress_panels(result: Result) -> list[Callable[[Axes], None]]:
    """One for each phase with a stress, if the patterns look along several directions."""
    if not result.config or len({one.instrument.orientation for one in result.config.experiments}) < 2:
        return []
    return [
        partial(_draw, result, phase, effect)
        for phase in result.config.phases
        for effect in phase.effects
        if isinstance(effect, Stress) and effect.components
    ]


def _fitted(
    phase: Phase,
    stress: Stress,
    values: Values,
    experiment: Experiment,
    hkl: Miller,
    along: Orientation | None,
) -> float:
    geometry = experiment.instrument.axis.geometry(values, phase.crystal.g(values, np.array([hkl])))
    prepared = stress.prepare_strain([[phase.crystal.symmetry.family(hkl)]], along)
    return float(stress.strain(values, geometry, prepared)[0])


def measured_strains(result: Result, phase: Phase, stress: Stress) -> dict[Miller, list[Strain]]:
    """The model's strain, and the shift that would best take up the line's residuals."""
    values, found = _values(result), dict[Miller, list[Strain]]()
    for experiment, curves in zip(result.config.experiments, result.curves, strict=True):
        if phase.name not in curves.ticks:
            continue
        axis, along = experiment.instrument.axis, experiment.instrument.orientation
        g = phase.crystal.g(values, curves.hkl[phase.name])
        per_unit = -axis.direction * axis.s_per_unit(values, g) / g
        lines = zip(curves.hkl[phase.name].tolist(), *_shifts(curves, phase.name), per_unit, strict=True)
        for hkl, shift, esd, rate in lines:
            if np.isfinite(esd):
                strain = _fitted(phase, stress, values, experiment, tuple(hkl), along) + shift * rate
                found.setdefault(tuple(hkl), []).append(Strain(along, strain, esd * abs(rate) * result.gof))
    return found


def _values(result: Result) -> Values:
    return {name: entry.value for name, entry in result.parameters.items()}


def _shifts(curves: Curves, phase: str) -> tuple[Array, Array]:
    """Of each tick along the axis, with its esd. Each point counts for the tick that is nearest."""
    ticks, x = curves.ticks[phase], curves.x
    slope, nearest = (
        np.gradient(curves.phases[phase], x) / curves.sigma,
        np.abs(x - ticks[:, None]).argmin(axis=0),
    )
    pull = np.bincount(nearest, slope * (curves.calculated - curves.observed) / curves.sigma, len(ticks))
    weight = np.bincount(nearest, slope**2, len(ticks)) * (ticks > x[0]) * (ticks < x[-1])
    with np.errstate(all="ignore"):
        return pull / weight, weight**-0.5


def _draw(result: Result, phase: Phase, stress: Stress, axes: Axes) -> None:
    values, experiment = _values(result), result.config.experiments[0]
    lines = measured_strains(result, phase, stress)
    clearest = sorted(lines, key=lambda hkl: (-len(lines[hkl]), np.median([one.esd for one in lines[hkl]])))
    tilts = {one.orientation.tilt for own in lines.values() for one in own}
    is_tilted = len(tilts) > 1 and None not in tilts

    def place(along: Orientation) -> float:
        return float(np.sin(np.radians(along.tilt or 0.0)) ** 2) if is_tilted else along.azimuth % 360

    for n, hkl in enumerate(hkl for hkl in lines if hkl in clearest[:_MOST_LINES]):
        seen, measured, esds = zip(*lines[hkl], strict=True)
        points = list(map(place, seen)), _PER_MILLE * np.array(measured), _PER_MILLE * np.array(esds)
        axes.errorbar(*points, fmt="o", color=f"C{n}", markersize=3, linewidth=0.8, label=spaced(hkl))
        for path in _paths(seen, is_tilted):
            fitted = [_PER_MILLE * _fitted(phase, stress, values, experiment, hkl, along) for along in path]
            axes.plot(list(map(place, path)), fitted, color=f"C{n}", linewidth=1)
    axes.set(
        title=stress.name, xlabel="sin²ψ" if is_tilted else "Azimuth (°)", ylabel="Lattice strain (10⁻³)"
    )
    if not is_tilted:
        axes.set_xticks(range(0, 361, 90))
    axes.margins(y=0.25)
    axes.legend(
        frameon=False,
        fontsize="small",
        ncols=_MOST_LINES,
        loc="upper center",
        columnspacing=0.5,
        handletextpad=0,
    )


def _paths(seen: tuple[Orientation, ...], is_tilted: bool) -> list[list[Orientation]]:
    """Along which to draw the model: through the tilts at each azimuth, or round each tilt."""
    if not is_tilted:
        rings = dict.fromkeys(along._replace(azimuth=0.0) for along in seen)
        return [[ring._replace(azimuth=turn) for turn in np.linspace(0, 359.9, 61)] for ring in rings]
    tilts = [along.tilt or 0.0 for along in seen]
    turns = dict.fromkeys(along.azimuth for along in seen)
    return [[Orientation(tilt, turn) for tilt in np.linspace(min(tilts), max(tilts), 31)] for turn in turns]
