"""Starting values read off the pattern: the cell from where the peaks are, the rest from their breadths."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from wppm.broadening.effect import Breadth
from wppm.core.arrays import Array
from wppm.core.parameters import Parameter
from wppm.model.model import Model
from wppm.model.pattern import PatternModel
from wppm.model.phase import PhaseModel
from wppm.model.plan import first_values
from wppm_kernels import survey

CELL_SEARCH = 0.015
_BEAMS = (16, 128, 512, 1024)  # for one, two, three and more unknowns
_MOST_LINES = 60
_BREADTH_PER_FWHM = 1.3
# A peak that one phase has taken counts this much for the next.
_TAKEN = 0.2
CLEAR_PEAK = 5.0
"""The significance, in standard deviations, from which a peak is no accident."""


class Placement(NamedTuple):
    """A phase's cell, perhaps with the instrument's zero, and the mean prominence under its lines."""

    values: dict[str, float]
    score: float


class Survey:
    """The peaks of a curve over a pattern's points: the measured one, or what a fit leaves of it."""

    def __init__(self, model: Model, pattern: PatternModel, curve: Array, variance: Array) -> None:
        self.model, self.pattern, self.x = model, pattern, pattern.mesh.x
        self.sums = survey.running_sums(curve, variance)
        # Not cached properties, whose lock all instances share before Python 3.12.
        self._prominence: Array | None = None
        self._maxima: Array | None = None

    def prepare(self) -> tuple[Array, Array]:
        """How much each point looks like a peak, and the table of its maxima that `place` needs."""
        if self._prominence is None:
            self._prominence = survey.prominence(self.sums)
        if self._maxima is None:
            self._maxima = survey.range_maxima(self._prominence)
        return self._prominence, self._maxima

    def peaks(self, phase: PhaseModel, values: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """The position of each reflection, and the FWHM and significance of what the curve shows there."""
        ticks = self.pattern.ticks(values, phase)
        centres = np.minimum(np.searchsorted(self.x, ticks), len(self.x) - 1)
        fwhm, significance = survey.measure_peaks(self.x, self.sums, centres)
        return ticks, fwhm, significance * ((ticks > self.x[0]) & (ticks < self.x[-1]))

    def place(self, phase: PhaseModel, values: dict[str, float], with_offset: bool = False) -> Placement:
        """Move the free parts of the cell, from `values`, to put the reflections on peaks."""
        parameters, (prominence, maxima) = self.model.parameters, self.prepare()
        reaches = {name: CELL_SEARCH * values[name] for name in free_cell(self.model, phase)}
        offsets = [entry for entry in phase.axis.offset_reaches(values).items() if parameters[entry[0]].free]
        if with_offset:
            reaches |= dict(offsets[:1])
        if not reaches:
            ticks = self.pattern.ticks(values, phase)
            return Placement({}, float(np.interp(ticks, self.x, prominence, left=0, right=0).mean()))
        steps = 1e-3 * np.eye(len(reaches) + 1)[:, :, None]
        moved = {name: values[name] + reach * steps[n] for n, (name, reach) in enumerate(reaches.items(), 1)}
        lines = phase.axis.proportional(self.pattern.ticks(values | moved, phase)[:, :_MOST_LINES].copy())
        rates = np.ascontiguousarray((lines[1:] / lines[0] - 1).T * 1e3)
        beam = _BEAMS[min(len(reaches), len(_BEAMS)) - 1]
        shift, score = survey.best_shift((*self.pattern.search_scale, maxima), lines[0], rates, beam)
        found = {
            name: within(parameters[name], values[name] + reach * part)
            for (name, reach), part in zip(reaches.items(), shift.tolist(), strict=True)
        }
        return Placement(found if score > 0 else {}, score / len(rates))

    def take(self, phase: PhaseModel, values: Mapping[str, float]) -> None:
        """Make this phase's peaks less attractive to the others."""
        ticks, fwhm, significance = self.peaks(phase, values)
        taken = np.zeros(len(self.x), bool)
        for tick, width in zip(*np.array([ticks, fwhm])[:, significance > CLEAR_PEAK], strict=True):
            taken[slice(*np.searchsorted(self.x, (tick - 1.5 * width, tick + 1.5 * width)))] = True
        self.prepare()[0][taken] *= _TAKEN
        self._maxima = None

    def breadth(self, phase: PhaseModel, values: Mapping[str, float]) -> Breadth:
        """Of a clear reflection that is typical of the phase: some may overlap those of another."""
        _, fwhm, significance = self.peaks(phase, values)
        g, _, wavelength = phase.geometry(values, phase.g(values))
        breadths = _BREADTH_PER_FWHM * np.maximum(fwhm, 1e-4) * phase.axis.s_per_unit(values, g)
        clearest = np.argsort(-significance)[: min(max(int((significance > CLEAR_PEAK).sum()), 1), 3)]
        chosen = clearest[np.argsort(breadths[clearest])[(len(clearest) - 1) // 2]]
        return Breadth(*(float(own[chosen]) for own in np.broadcast_arrays(breadths, g, wavelength)))


def within(parameter: Parameter, value: float) -> float:
    return min(max(value, parameter.low), parameter.high)


def free_cell(model: Model, phase: PhaseModel) -> list[str]:
    return [name for name in phase.phase.crystal.names if model.parameters[name].free]


def written_values(model: Model) -> dict[str, float]:
    """The config's values. A parameter with a prior and no start begins at the prior's mean."""
    means = {name: p.prior[0] for name, p in model.parameters.items() if p.prior and p.value is None}
    return first_values(model.parameters, means)


def find_starts(model: Model, surveys: list[Survey], automatic: Collection[str]) -> dict[str, float]:
    """All values, with cells moved onto the peaks and the `automatic` ones set from the peaks' breadths."""
    values = written_values(model)
    placed: set[str] = set()
    measured: set[str] = set()
    for seen in surveys:
        waiting, first = list(seen.pattern.phases), True
        while waiting:
            # The most evident phase goes first: it sets the zero, and takes its peaks from the others.
            placements = [
                Placement({}, math.inf) if phase.phase.name in placed else seen.place(phase, values, first)
                for phase in waiting
            ]
            best = max(range(len(waiting)), key=lambda n: placements[n].score)
            phase, first = waiting.pop(best), False
            placed.add(phase.phase.name)
            values |= placements[best].values
            if wanted := set(automatic) - measured:
                found = from_breadth(phase, values, seen.breadth(phase, values), wanted)
                measured |= set(found)
                values = first_values(model.parameters, values | found)
            if waiting:
                seen.take(phase, values)
    return values


def from_breadth(
    phase: PhaseModel, values: Mapping[str, float], whole: Breadth, wanted: Collection[str]
) -> dict[str, float]:
    """Share a breadth among the effects that have starts to find."""
    sharing = [e for e in phase.effects if any(name in wanted for name in e.starts(values, whole))]
    share = whole._replace(breadth=whole.breadth / max(len(sharing), 1))
    found = {name: value for effect in sharing for name, value in effect.starts(values, share).items()}
    return {name: value for name, value in found.items() if name in wanted}
