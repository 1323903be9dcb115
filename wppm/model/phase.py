"""One phase in one pattern: its reflections, and the formulas for their shapes, places and amplitudes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wppm.broadening.effect import Derived, Effect, Geometry, LineShift
from wppm.config.phase import Phase, Reflection
from wppm.core.arrays import Array, Number, Values
from wppm.core.errors import InputError
from wppm.core.parameters import Parameter, gradient_of, value_of, varies
from wppm.instrument.axis import Axis
from wppm.instrument.description import Instrument
from wppm.model.reflections import grouped, split
from wppm.model.tracing import Recorder


class Neighbours(NamedTuple):
    """Reflections that share a grid: the unit of threading. `owner` counts from the first of them.

    `columns` names the linear parameter of each reflection, or the one scale of their sum.
    """

    first_reflection: int
    first_component: int
    owner: Array
    share: Array
    columns: list[str]


class Distinct(NamedTuple):
    """`unit_area` is the reflection's area at a scale of 1, if its linear parameter is a scale."""

    reflection: Reflection
    g: float
    unit_area: float | None


class PhaseModel:
    """`parameters` are those that came with the reflections.

    Emission lines of different widths cannot share a table of p(s), so each reflection is then listed once
    for each line.
    """

    def __init__(
        self, phase: Phase, instrument: Instrument, listed: Sequence[Reflection], s_max: float, starts: Values
    ) -> None:
        self.phase, self.instrument, self.s_max = phase, instrument, s_max
        self.axis: Axis = instrument.axis
        self.effects = (*phase.effects, *instrument.effects)
        if not any(effect.confines for effect in self.effects):
            table = f"phases.{phase.name}"
            raise InputError(
                f"{table}: its lines have no width. "
                f"Add [{table}.size] or [instrument.{self.axis.profile_table}]."
            )
        self.is_kinked = any(effect.kinked for effect in self.effects)
        copies = self.axis.copies if instrument.emission else 1
        self.scale = listed[0].intensity if phase.structure else None
        self.reflections = reflections = [reflection for reflection in listed for _ in range(copies)]
        self.hkl = np.array([reflection.families[0].hkl for reflection in reflections])
        self.multiplicities = np.array([sum(f.multiplicity for f in one.families) for one in reflections])
        self.g = phase.crystal.g_of(self.hkl)
        self.components, self.owner, self.share = split(reflections, self.effects)
        self.prepared = [effect.prepare(self.components) for effect in self.effects]
        self._own_line = np.tile(np.eye(copies), len(listed)) if copies > 1 else None
        if instrument.emission:
            own_line = np.ones((1, len(listed))) if self._own_line is None else self._own_line
            self.prepared[self.effects.index(instrument.emission)] = own_line[:, self.owner]
        self._structure = None
        if phase.structure and self.scale:
            from wppm.model.intensities import StructureIntensities

            self._structure = StructureIntensities(
                phase, instrument, reflections, self.g(starts), starts, copies
            )
            self.reflections = reflections = self._structure.reflections
        self._strains = [
            (effect, effect.prepare_strain([one.families for one in reflections], instrument.orientation))
            for effect in phase.effects
            if isinstance(effect, LineShift)
        ]
        self._shifts = {n: r.shift for n, r in enumerate(reflections) if r.shift is not None}
        families = [family for reflection in reflections for family in reflection.families]
        self.parameters: list[Parameter] = [
            *([self.scale] if self.scale else []),
            *(reflection.intensity for reflection in reflections),
            *self._shifts.values(),
            *(parameter for effect in self.effects for parameter in effect.parameters_for(families)),
        ]
        self.groups = [self._neighbours(*ends) for ends in grouped(len(reflections))]

    def _neighbours(self, first: int, last: int) -> Neighbours:
        own = slice(*self.owner.searchsorted((first, last)).tolist())
        names = [reflection.intensity.name for reflection in self.reflections[first:last]]
        columns = names[:1] if len(set(names)) == 1 else names
        return Neighbours(first, own.start, self.owner[own] - first, self.share[own], columns)

    def geometry(self, values: Values, g: Number) -> Geometry:
        return self.axis.geometry(values, g)

    def positions(self, values: Values, g: Number) -> Number:
        """The g at which each reflection appears: its own, moved by any strain and by its shift."""
        for effect, prepared in self._strains:
            g = g / (1 + effect.strain(values, self.geometry(values, g), prepared))
        if not self._shifts:
            return g
        places = np.arange(len(self.hkl))
        turns = [values[shift.name] * (places == n) for n, shift in self._shifts.items()]
        return self.axis.shifted(values, g, _sum_by_halves(turns))

    def unit_intensities(self, values: Values, g: Number) -> Number:
        """A structure's integrated intensities at a scale of 1."""
        assert self._structure is not None
        return self._structure.unit(values, g)

    def scale_factor(self, values: Values) -> Number:
        """What the scale must be multiplied by to measure the phase's amount."""
        assert self._structure is not None
        return self._structure.gauge(values, self.g(values))

    def distinct_reflections(self, values: Values) -> list[Distinct]:
        """Each reflection once, although it may be listed for each line."""
        g = self.g(values)
        areas = [None] * len(g)
        if self.phase.structure:
            areas = self.unit_intensities(values, self.positions(values, g)).tolist()
        return list(
            {one.reflection.families: one for one in map(Distinct, self.reflections, g, areas)}.values()
        )

    def derived(self, values: Values) -> Derived:
        """The spacing at which each reflection with a shift appears."""
        if not self._shifts:
            return {}
        d = 10 / self.positions(values, self.g(values))
        return {shift.place.beside("d"): (d[..., n : n + 1], "Å") for n, shift in self._shifts.items()}

    def arguments(self, values: Values, count: int = 0) -> list[Array]:
        """Each effect's, with no tape, as (1 + moving parameter, argument, component)."""
        found, (_, *geometry) = [], self._geometry(values)
        for pair in zip(self.effects, self.prepared, strict=True):
            listed = _arguments(*pair, values, *geometry)
            found.append(own := np.empty((1 + count, len(listed), len(self.owner))))
            for n, number in enumerate(listed):
                own[0, n], own[1:, n] = (
                    value_of(number),
                    gradient_of(number)[:count] if varies(number) else 0.0,
                )
        return found

    def record(self, recorder: Recorder, values: Values) -> list[list[Number]]:
        """The arguments of each effect, and then g with the scale and the amplitude of each line."""
        g, *geometry = recorder.record(self._geometry, values)
        pairs = zip(self.effects, self.prepared, strict=True)
        arguments = [recorder.record(partial(_arguments, *pair), values, *geometry) for pair in pairs]
        return [*arguments, recorder.record(self._placement, values, g)]

    def _geometry(self, values: Values) -> list[Number]:
        g = self.g(values)
        return [g, *self.geometry(values, g if len(self.owner) == len(self.hkl) else g[..., self.owner])]

    def _placement(self, values: Values, g: Number) -> list[Number]:
        g = self.positions(values, g)
        lines = self.axis.lines(values, g)
        if self._own_line is not None:
            scale, amplitude = (
                sum(map(np.multiply, part, self._own_line)) for part in zip(*lines, strict=True)
            )
            lines = [(scale, amplitude)]
        factor = self.unit_intensities(values, g) if self.phase.structure else 1.0
        return [g, *(number for scale, amplitude in lines for number in (scale, amplitude * factor))]


def _arguments(effect: Effect, prepared: Any, values: Values, *geometry: Number) -> Sequence[Number]:
    return effect.arguments(values, Geometry(*geometry), prepared)


def _sum_by_halves(terms: list[Number]) -> Number:
    """In a running sum, every partial sum would carry the derivatives of all terms before it."""
    half = len(terms) // 2
    return _sum_by_halves(terms[:half]) + _sum_by_halves(terms[half:]) if half else terms[0]
