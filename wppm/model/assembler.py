"""The pattern: y = envelope(2θ)·Σ intensity·reflection(q) + Σ coefficient·background column.

It is linear in the intensities and coefficients. A `Basis` holds their columns at given values of all
other parameters.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wppm.arrays import Array, Values
from wppm.config.description import Experiment
from wppm.config.phase import Phase
from wppm.errors import InputError
from wppm.model import threads
from wppm.model.background import Setting
from wppm.model.mesh import Mesh
from wppm.model.profiles import Group, PhaseModel, Profiles, Snapshot
from wppm.model.reflections import choose_reflections, in_pattern
from wppm.model.weighted import phase_model
from wppm.parameters import gradient_of, scalar_of, value_of, varies
from wppm_kernels import blocks, mapping
from wppm_kernels.optics import lorentz_polarization, without_lorentz_polarization

Outcome = TypeVar("Outcome")
Design = tuple[Array, Array, Array]

# Below this many points × reflections, waking threads costs more than they save.
_THREADED_WORK = 400_000


class Optics(NamedTuple):
    """q = 2 sinθ and the envelope LP·cosθ with their rates of change, as (block, point); q at the nodes."""

    key: tuple[float, ...]
    q_nodes: Array
    q: Array
    envelope: Array
    q_by_angle: Array
    envelope_by_angle: Array
    envelope_by_polarization: Array


class Backdrop(NamedTuple):
    """The background's columns (column, block, point), and the derivatives of those that have any."""

    key: tuple[float, ...] | None
    columns: Array
    rates: dict[int, Array]


class Basis(NamedTuple):
    values: Values
    optics: Optics
    backdrop: Backdrop
    design: Design
    profiles: list[Profiles]


class PatternModel:
    """`columns` names the linear parameter of each column: first the reflections', then the background's."""

    def __init__(
        self, experiment: Experiment, phases: Sequence[Phase], two_theta: Array, values: Values, workers: int
    ) -> None:
        self.experiment = experiment
        self.instrument = instrument = experiment.instrument
        self.mesh = Mesh(two_theta)
        wavelengths = [0.1 * values[line.wavelength] for line in instrument.lines]
        g_range = (
            2 * math.sin(math.radians(two_theta[0] / 2)) / max(wavelengths),
            2 * math.sin(math.radians(two_theta[-1] / 2)) / min(wavelengths),
        )
        self.phases = []
        for phase in phases:
            if reflections := choose_reflections(phase, values, g_range, max(wavelengths)):
                g_last = phase.crystal.g(values, np.array(reflections[-1].families[0].hkl))
                s_max = float(math.ceil(max(1.15 * g_range[1], 1.15 * g_last, 5)))
                own = [in_pattern(reflection, experiment.prefix) for reflection in reflections]
                self.phases.append(phase_model(phase, instrument, own, s_max, values))
        if not self.phases:
            raise no_reflection(phases[0], two_theta)
        self.columns = [r.intensity.name for phase in self.phases for r in phase.reflections]
        self.reflection_count = len(self.columns)
        setting = Setting(instrument, phases, values, g_range)
        self.terms = [term.placed(setting) for term in experiment.background]
        self.columns += [name for term in self.terms for name in term.coefficients]
        self.workers = workers if self.mesh.count * self.reflection_count >= _THREADED_WORK else 1
        self._offset_curves = np.array(instrument.offset_curves(self.mesh.sites))
        self._optics: Optics | None = None
        self._backdrop: Backdrop | None = None

    def over_spans(self, work: Callable[[slice], Outcome]) -> list[Outcome]:
        # Lines crowd at high angles. With those spans first, the threads finish together.
        return threads.run(work, self.mesh.spans[::-1], self.workers)[::-1]

    def basis(self, values: Values, parameter_count: int) -> Basis:
        """`values` carry derivatives with respect to `parameter_count` parameters."""
        optics = self._optics_at(values)

        def tabulate(task: tuple[Group, Snapshot]) -> tuple[Profiles, Design]:
            profiles = task[0].profiles(task[1])
            sites = optics.q, optics.q_nodes
            return profiles, mapping.profiles(profiles.tables, profiles.grid, profiles.placement, sites)

        snapshots = [(phase, phase.snapshot(values, max(parameter_count, 1))) for phase in self.phases]
        tasks = [(group, snapshot) for phase, snapshot in snapshots for group in phase.groups]
        done = threads.run(tabulate, tasks, self.workers)
        design = _joined([part for _, part in done], self.workers)
        return Basis(values, optics, self._backdrop_at(values), design, [profiles for profiles, _ in done])

    def _optics_at(self, values: Values) -> Optics:
        key = tuple(
            scalar_of(values[name]) for name in (self.instrument.polarization, *self.instrument.offsets)
        )
        if self._optics is None or self._optics.key != key:
            rows = lorentz_polarization(self.mesh.sites - np.dot(key[1:], self._offset_curves), key[0])
            rows = rows if self.instrument.lorentz_polarization else without_lorentz_polarization(rows)
            self._optics = Optics(key, self.mesh.at_nodes(rows[0]), *map(self.mesh.at_points, rows))
        return self._optics

    def _backdrop_at(self, values: Values) -> Backdrop:
        terms = self.terms
        shape = [values[name] for term in terms for name in term.shape]
        key = None if any(map(varies, shape)) else tuple(map(scalar_of, shape))
        if key is None or self._backdrop is None or self._backdrop.key != key:
            listed = [column for term in terms for column in term.columns(values, self.mesh.two_theta)]
            plain = np.array([value_of(column) for column in listed]).reshape(len(listed), self.mesh.count)
            rates = {
                n: self.mesh.pad(gradient_of(column)) for n, column in enumerate(listed) if varies(column)
            }
            self._backdrop = Backdrop(key, self.mesh.pad(plain), rates)
        return self._backdrop

    def peaks(self, basis: Basis, coefficients: Array, span: slice) -> Array:
        """The sum of the reflections over a span of blocks, without the envelope."""
        count = span.stop - span.start
        return blocks.combine(basis.design, self.mesh.cardinal, coefficients, span.start, count)[0]

    def background(self, basis: Basis, coefficients: Array, span: slice) -> Array:
        columns = basis.backdrop.columns[:, span]
        flat = columns.reshape(len(columns), columns.shape[1] * columns.shape[2])
        return (coefficients[self.reflection_count :] @ flat).reshape(columns.shape[1:])

    def calculated(self, basis: Basis, coefficients: Array, span: slice) -> Array:
        peaks = self.peaks(basis, coefficients, span)
        return basis.optics.envelope[span] * peaks + self.background(basis, coefficients, span)

    def jacobian(self, basis: Basis, coefficients: Array, span: slice, parameter_count: int) -> Array:
        """∂y/∂parameter at fixed coefficients, as (parameter, block, point) over a span of blocks."""
        optics, count = basis.optics, span.stop - span.start
        at_points = np.zeros((parameter_count + 1, count, self.mesh.width))
        at_nodes = np.zeros((parameter_count + 1, count, blocks.NODES))
        sites, first = (optics.q[span], optics.q_nodes[span]), 0
        for tables, grid, placement, rates, slots, _ in basis.profiles:
            own = slice(first, first := first + len(tables))
            index, out = basis.design[1][own], (at_points, at_nodes)
            mapping.derivatives(
                tables, grid, (placement, rates), slots, coefficients[own], index, sites, span.start, out
            )
        blocks.spread(at_nodes, self.mesh.cardinal, span.start, at_points)
        at_points *= optics.envelope[span]
        jacobian = at_points[:-1]
        self._add_optics(jacobian, at_points[-1], basis, coefficients, span)
        for column, rates in basis.backdrop.rates.items():
            jacobian += coefficients[self.reflection_count + column] * rates[:, span]
        return jacobian

    def _add_optics(
        self, jacobian: Array, by_q: Array, basis: Basis, coefficients: Array, span: slice
    ) -> None:
        optics, instrument = basis.optics, self.instrument
        numbers = [basis.values[name] for name in (instrument.polarization, *instrument.offsets)]
        if not any(map(varies, numbers)):
            return
        peaks = self.peaks(basis, coefficients, span)
        by_offset = -by_q * optics.q_by_angle[span] - peaks * optics.envelope_by_angle[span]
        for index, number in enumerate(numbers):
            if not varies(number):
                continue
            if index == 0:
                column = peaks * optics.envelope_by_polarization[span]
            else:
                column = by_offset * self.mesh.at_points(self._offset_curves[index - 1])[span]
            rates = gradient_of(number)[:, 0]
            for row in rates.nonzero()[0]:
                jacobian[row] += rates[row] * column

    def ticks(self, values: Values, phase: PhaseModel) -> Array:
        """The measured angle of each of a phase's reflections, for the first line."""
        g = phase.positions(values, phase.phase.crystal.g(values, phase.hkl))
        angle = np.degrees(2 * np.arcsin(phase.geometry(values, g).sine))
        curves = zip(self.instrument.offsets, self.instrument.offset_curves(angle), strict=True)
        return angle + sum(values[name] * curve for name, curve in curves)


def no_reflection(phase: Phase, two_theta: Array) -> InputError:
    return InputError(
        f"phases.{phase.name}: no reflection lies between 2θ = {two_theta[0]:.4g}° and {two_theta[-1]:.4g}°. "
        "Check pattern.range and pattern.axis, and that the cell and the wavelength are in Å."
    )


def _joined(designs: list[Design], workers: int) -> Design:
    if len(designs) == 1:
        return designs[0]
    reflections, rows = (np.cumsum([0, *(len(design[n]) for design in designs)]).tolist() for n in (0, 2))
    far, index, near = (
        np.empty((count, *part.shape[1:]), part.dtype)
        for part, count in zip(designs[0], (reflections[-1], reflections[-1], rows[-1]), strict=True)
    )

    def copy(n: int) -> None:
        own, (own_far, own_index, own_near) = slice(*reflections[n : n + 2]), designs[n]
        far[own], near[rows[n] : rows[n + 1]] = own_far, own_near
        index[own] = np.where(own_index >= 0, own_index + rows[n], -1)

    threads.run(copy, range(len(designs)), workers)
    return far, index, near
