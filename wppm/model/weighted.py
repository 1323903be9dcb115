"""Phases whose reflections need more than one shared profile and one free intensity each."""

from collections.abc import Sequence

import numpy as np

from wppm.arrays import Number, Values
from wppm.config.instrument import Instrument
from wppm.config.phase import Phase, Reflection
from wppm.model.profiles import PhaseModel


def phase_model(
    phase: Phase, instrument: Instrument, reflections: Sequence[Reflection], s_max: float
) -> PhaseModel:
    kind = PhaseModel if instrument.emission is None else WeightedPhaseModel
    return kind(phase, instrument, reflections, s_max)


class WeightedPhaseModel(PhaseModel):
    """Lines of different widths cannot share a table of p(s). So each reflection is listed once for each
    line, and the copies share its intensity.
    """

    def __init__(
        self, phase: Phase, instrument: Instrument, reflections: Sequence[Reflection], s_max: float
    ) -> None:
        copies = len(instrument.lines) if instrument.emission else 1
        super().__init__(phase, instrument, [r for r in reflections for _ in range(copies)], s_max)
        self._own_line = np.tile(np.eye(copies), len(reflections))
        if instrument.emission:
            self.prepared[self.effects.index(instrument.emission)] = self._own_line[:, self.owner]

    def _lines(self, values: Values, g: Number) -> list[Number]:
        listed = super()._lines(values, g)
        if len(self._own_line) > 1:
            listed = [sum(map(np.multiply, listed[part::2], self._own_line)) for part in (0, 1)]
        return listed
