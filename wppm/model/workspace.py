"""The kernels' records for one plan, and the calculation of its patterns on them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wppm.broadening.effect import Effect
from wppm.core.arrays import Array
from wppm.core.errors import OutsideModel
from wppm.core.parameters import ParameterSet
from wppm.model import threads, transform
from wppm.model.pattern import PatternModel
from wppm.model.phase import Neighbours, PhaseModel
from wppm.model.plan import Plan
from wppm.model.tracing import OffTheTape, Recording
from wppm_kernels.engine import blocks, evaluation, tape
from wppm_kernels.engine import workspace as records
from wppm_kernels.engine.projection import RESTRAINTS, VALUES
from wppm_kernels.engine.transform import tabulate

# Below this many points × reflections, waking threads costs more than they save.
THREADED_WORK = 400_000
_FAILURES = {
    tape.NOT_FINITE: "the line profiles are not finite at these values. Check the starts.",
    tape.NO_WIDTH: "the lines have no width. Give the phase a size, or the instrument a profile.",
    tape.NO_PATTERN: "the calculated pattern is not finite at these values. Check the starts.",
}
_KEPT_REPLAYS = 4


class Weighted(NamedTuple):
    """A pattern's observed intensities, and their variances."""

    observed: Array
    variance: Array


def group_record(phase: PhaseModel, group: Neighbours, section: int, first_column: int = 0) -> records.Group:
    """`section` is the first of the phase's on the tape."""
    factors = [_factor(effect, number) for number, effect in enumerate(phase.effects, section)]
    coarsest = transform.KINK_REFINEMENT if phase.is_kinked else 0
    return records.Group(
        lambda _, number: transform.grid_numbered(number),
        factors=factors,
        section=section + len(factors),
        first_component=group.first_component,
        first_reflection=group.first_reflection,
        owner=group.owner,
        share=group.share,
        s_max=phase.s_max,
        first_column=first_column,
        columns=len(group.columns),
        grids=transform.GRIDS,
        refinement=coarsest,
        coarsest=coarsest,
        finest=transform.MAX_REFINEMENT,
        is_stale=True,
    )


def _factor(effect: Effect, section: int) -> records.Factor:
    factor = records.Factor(partial(_call_back, effect), section=section, blends=effect.blends, stretch=1.0)
    if (kernel := effect.kernel) is not None:
        factor.kernel, factor.is_complex = kernel.address(), kernel.is_complex
    return factor


def _call_back(effect: Effect, factor: records.Factor, _: int) -> None:
    values = effect.coefficients(factor.arguments, factor.lengths)
    is_complex = values.dtype.kind == "c"
    factor.values = (
        np.stack([values.real, values.imag], 2)
        if is_complex
        else np.array(values[:, :, None], float, order="C")
    )


def replay_of(recording: Recording, parameters: ParameterSet) -> tape.Replay:
    replay = tape.Replay(
        recording.answer,
        tape=recording.tape,
        inputs=parameters.inputs.copy(),
        seeds=parameters.seeds,
        is_log=parameters.is_log,
    )
    tape.lay_out(replay, len(parameters.moving))
    return replay


def failure_of(status: int, asked: Sequence[Any]) -> BaseException:
    """What a stage's `status` stands for, given the records that may have `asked` Python."""
    raised = [record.failure for record in asked if record.failure]
    for record in asked:
        record.failure = None
    if status == tape.OFF_THE_TAPE:
        return OffTheTape()
    if status != tape.RAISED:
        return OutsideModel(_FAILURES[status])
    # A signal that arrives just as the kernel calls back is lost before anything can catch it.
    return max(raised, key=lambda error: not isinstance(error, Exception), default=KeyboardInterrupt())


def tabulate_alone(group: records.Group, arguments: list[Array]) -> None:
    """The group's tables, from `PhaseModel.arguments` in place of a tape."""
    own = np.concatenate(arguments, axis=1)[:, :, group.first_component :][:, :, : len(group.owner)].copy()
    if group.is_stale or not np.array_equal(own, group.arguments):
        for factor, of_effect in zip(group.factors, arguments, strict=True):
            factor.count = of_effect.shape[1]
        group.arguments, group.is_stale = own, True
        if (status := tabulate(group)) != tape.FINE:
            raise failure_of(status, [group, *group.factors])
        group.is_stale = False


def _run_tasks(workers: int, record: records.Workspace, step: int) -> None:
    tasks = record.group_tasks if step == evaluation.COLUMNS else record.span_tasks
    threads.run(partial(evaluation.do_task, record, step), range(len(tasks)), workers)


class Workspace:
    """It holds the last evaluation, and the next calculates only what has changed since."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.lock = plan, threading.RLock()
        self._section = max(VALUES, RESTRAINTS) + 1
        self._groups: list[tuple[PhaseModel, records.Group]] = []
        self.patterns = [self._pattern(*pair) for pair in zip(plan.patterns, plan.places, strict=True)]
        self.coefficients = np.zeros(len(plan.linear_names))
        # Lines crowd at high angles. With those spans first, the threads finish together.
        self.record = records.Workspace(
            patterns=self.patterns,
            group_tasks=np.array(
                [(n, k) for n, one in enumerate(self.patterns) for k in range(len(one.groups))]
            ),
            span_tasks=np.array(
                [(n, k) for n, one in enumerate(self.patterns) for k in range(len(one.spans))][::-1]
            ),
            coefficients=self.coefficients,
        )
        self.workers = 1
        self.shown: object = None
        """Whatever its user knows the present evaluation by. Any change resets it."""
        self.is_sound = True
        self.spare: Workspace | None = None
        self._parameters: ParameterSet | None = None
        self._replays: dict[object, tuple[Recording, tape.Replay]] = {}
        self._data: Sequence[Weighted] | None = None

    def _pattern(self, pattern: PatternModel, places: Array) -> records.Pattern:
        mesh, groups, column = pattern.mesh, [], 0
        for phase in pattern.phases:
            for group in phase.groups:
                groups.append(group_record(phase, group, self._section, column))
                self._groups.append((phase, groups[-1]))
                column += len(group.columns)
            self._section += len(phase.effects) + 1
        self._section += 1
        return records.Pattern(
            groups=groups,
            spans=[records.Span(first=span.start, last=span.stop) for span in mesh.spans],
            section=self._section - 1,
            cardinal=mesh.cardinal,
            places=places,
            q=np.zeros(len(mesh.sites)),
            envelope=np.zeros(mesh.points.shape),
            far=np.empty((column, mesh.blocks, blocks.NODES)),
            rows=np.empty((column, mesh.blocks), np.int64),
            dense=np.zeros((mesh.blocks, len(places) - column + 1, mesh.width)),
            weight=np.zeros(mesh.points.shape),
            residual=np.empty(mesh.points.shape),
        )

    def use_threads(self, workers: int) -> None:
        self.workers = workers if self.plan.work >= THREADED_WORK else 1
        self.record.answer, self.record.is_threaded = partial(_run_tasks, self.workers), self.workers > 1

    @property
    def refinements(self) -> list[int]:
        """Of each group's present tables."""
        return [max(group.tabulated, group.coarsest) for _, group in self._groups]

    def refine_as(self, refinements: Sequence[int] | None) -> None:
        """Begin the next evaluation on these grids, or the coarsest, whatever was calculated before."""
        for n, (_, group) in enumerate(self._groups):
            group.refinement = wanted = group.coarsest if refinements is None else refinements[n]
            if group.tabulated != wanted or wanted != group.coarsest:
                group.is_stale = True

    def hold_kinked(self, refinement: int) -> None:
        for phase, group in self._groups:
            if phase.is_kinked:
                group.refinement = group.coarsest = group.finest = refinement
                group.is_stale, self.shown = True, None

    def widen_instrument(self, factor: float) -> None:
        for phase, group in self._groups:
            for own in group.factors[len(phase.phase.effects) :]:
                if own.stretch != factor:
                    own.stretch, group.is_stale = factor, True

    @property
    def grid_error(self) -> float:
        """Of the worst table, as a multiple of the tolerance."""
        return max(group.error for _, group in self._groups)

    def weigh(self, data: Sequence[Weighted]) -> None:
        if data is not self._data:
            for pattern, (observed, variance) in zip(self.patterns, data, strict=True):
                evaluation.take_data(pattern, observed, variance)
            self._data, self.shown = data, None

    def call(self, parameters: ParameterSet, x: Array, kernel: Callable[[], int]) -> None:
        """Run a `kernel` that evaluates the model, and raise what it fails with.

        `x` is the driver's vector, at which the tape is recorded again if it no longer holds there.
        """
        self.shown = None
        if parameters is not self._parameters:
            self._bind(parameters, self.plan.recording(parameters, x))
        recorded_at = np.empty((0, 0))
        while (status := kernel()) != tape.FINE:
            failure = failure_of(status, list(self._askers()))
            if not isinstance(failure, OffTheTape):
                # After Ctrl-C, other threads may still be at work on it.
                self.is_sound &= isinstance(failure, OutsideModel)
                raise failure
            if np.array_equal(x, recorded_at):
                raise OutsideModel(
                    "these values lie on the very edge of the model. Change the starts a little."
                )
            recorded_at = x.copy()
            self._bind(parameters, self.plan.recording(parameters, x, anew=True))

    def _askers(self) -> Iterator[Any]:
        yield from (self.record, self.record.replay)
        for _, group in self._groups:
            yield from (group, *group.factors)

    def _bind(self, parameters: ParameterSet, recording: Recording) -> None:
        key = id(recording), parameters.seeds.tobytes(), parameters.is_log.tobytes()
        if key not in self._replays:
            if len(self._replays) >= _KEPT_REPLAYS:
                self._replays.clear()
            self._replays[key] = recording, replay_of(recording, parameters)
        replay = self._replays[key][1]
        if self._parameters is None or replay is not self.record.replay:
            self.record.replay, replay.is_new[:] = replay, True
        self._parameters, replay.inputs[:] = parameters, parameters.inputs

    def place(self, parameters: ParameterSet, x: Array) -> None:
        """Calculate the columns at the driver's vector `x`."""
        self.call(parameters, x, partial(evaluation.place, self.record, x))

    def differentiate(self, coefficients: Array) -> None:
        """Calculate the Jacobian at these `coefficients`, for `curves`."""
        self.coefficients[:] = coefficients
        if not evaluation.run(self.record, evaluation.JACOBIAN):
            raise failure_of(tape.RAISED, [self.record])

    def curves(self, index: int, coefficients: Array, with_jacobian: int = 0) -> Array:
        """One pattern for each row of `coefficients`. The first rows get those of the Jacobian added."""
        pattern, out = (
            self.patterns[index],
            np.empty((len(coefficients), self.plan.patterns[index].mesh.count)),
        )

        def over(span: records.Span) -> None:
            evaluation.curves(pattern, span, coefficients, with_jacobian, out)

        threads.run(over, pattern.spans, self.workers)
        return out

    def jacobian(self, index: int) -> Array:
        """∂y/∂(moving parameter) at fixed coefficients, as (parameter, point)."""
        count = len(self._parameters.moving) if self._parameters else 0
        return self.curves(index, np.zeros((count, len(self.coefficients))), count)

    def against_columns(self, index: int, curves: Array) -> Array:
        """Σ weight·curve·column, for each of the `curves` and each coefficient."""
        pattern, padded = self.patterns[index], self.plan.patterns[index].mesh.pad(curves)

        def over(span: records.Span) -> Array:
            return blocks.project(pattern, span, padded[:, span.first : span.last].copy())

        sums = np.sum(threads.run(over, pattern.spans, self.workers), axis=0)[:, len(curves) : -1]
        return np.array([np.bincount(pattern.places, row, len(self.coefficients)) for row in sums])
