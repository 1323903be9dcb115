"""A config laid on the points of its patterns. It is prepared once, and all threads share it."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from wppm.broadening.effect import Effect
from wppm.config.description import Config
from wppm.core.arrays import Array, Number, Values
from wppm.core.names import named
from wppm.core.parameters import Parameter, ParameterSet, ordered_ties
from wppm.model.mesh import mesh_for
from wppm.model.pattern import PatternModel, no_reflection
from wppm.model.tracing import Recorder, Recording

_KEPT_TAPES, _KEPT_WORKSPACES = 8, 4


class Plan:
    """`linear_names` lists the coefficients of the columns, whether solved for, held or tied."""

    def __init__(self, config: Config, points: Sequence[Array]) -> None:
        self.config = config
        starts = first_values(config.parameters)
        self.patterns = [
            PatternModel(experiment, config.phases, x, starts)
            for experiment, x in zip(config.experiments, points, strict=True)
        ]
        self.phases = [phase for pattern in self.patterns for phase in pattern.phases]
        for phase in config.phases:
            if not any(present.phase is phase for present in self.phases):
                raise no_reflection(phase, self.patterns[0].axis, points[0])
        self.parameters = config.parameters | {p.name: p for phase in self.phases for p in phase.parameters}
        self.effects: list[Effect] = list(dict.fromkeys(e for phase in self.phases for e in phase.effects))
        self.restrained = [effect for effect in self.effects if effect.restrained]
        columns = [name for pattern in self.patterns for name in pattern.columns]
        # A scale whose reflections all stray has no column.
        self.linear_names = list(dict.fromkeys([*columns, *(p.scale.name for p in self.phases if p.scale)]))
        self.place_of = {name: index for index, name in enumerate(self.linear_names)}
        self.scales = {n for name, n in self.place_of.items() if named(name).path == ("structure", "scale")}
        """The places of the structures' scales."""
        self.places = [np.array([self.place_of[name] for name in one.columns]) for one in self.patterns]
        self.parts = [self._parts(pattern) for pattern in self.patterns]
        """For each pattern, which coefficients belong to each of its phases, and then to the background."""
        self.work = sum(one.mesh.count * len(p.reflections) for one in self.patterns for p in one.phases)
        """Points × reflections."""
        self.idle: deque[Any] = deque(maxlen=_KEPT_WORKSPACES)
        """Workspaces that no model is using."""
        self._recordings: dict[object, Recording] = {}

    def _parts(self, pattern: PatternModel) -> Array:
        of_phases = [[name for group in phase.groups for name in group.columns] for phase in pattern.phases]
        masks = np.zeros((len(of_phases) + 1, len(self.linear_names)))
        for mask, names in zip(masks, [*of_phases, pattern.columns[pattern.line_columns :]], strict=True):
            mask[[self.place_of[name] for name in names]] = 1.0
        return masks

    def recording(self, parameters: ParameterSet, x: Array, anew: bool = False) -> Recording:
        """Of all formulas, at the driver's vector `x` unless there is one from before."""
        known = None if anew else self._recordings.get(parameters.form)
        if known is None:
            with np.errstate(all="ignore"):
                known = self._record(parameters, x)
            if len(self._recordings) >= _KEPT_TAPES:
                self._recordings = {}
            self._recordings[parameters.form] = known
        return known

    def _record(self, parameters: ParameterSet, x: Array) -> Recording:
        recorder, inputs = Recorder(), parameters.inputs_at(x).items()
        values = parameters.completed({name: recorder.input(n, v) for n, (name, v) in enumerate(inputs)})
        restraints = [recorder.record(partial(_restraints, effect), values)[0] for effect in self.restrained]
        of_patterns = [section for pattern in self.patterns for section in pattern.record(recorder, values)]
        return recorder.finish([[values[name] for name in parameters.varying], restraints, *of_patterns])


def _restraints(effect: Effect, values: Values) -> list[Number]:
    return [effect.restraints(values)]


_KEPT_PLANS = 2
_recent: deque[Plan] = deque(maxlen=_KEPT_PLANS)


def plan_for(config: Config, points: Sequence[Array]) -> Plan:
    """The frames of a series, and refits of one pattern, share theirs."""
    meshes = [mesh_for(x) for x in points]
    for plan in tuple(_recent):
        if plan.config is config and meshes == [pattern.mesh for pattern in plan.patterns]:
            return plan
    plan = Plan(config, points)
    for dropped in tuple(_recent)[_KEPT_PLANS - 1 :]:
        # They refer to their plan, so their memory would wait for the garbage collector.
        dropped.idle = deque(maxlen=0)
    _recent.appendleft(plan)
    return plan


def first_values(parameters: Mapping[str, Parameter], given: Mapping[str, float] = {}) -> dict[str, float]:
    """Each parameter at its `given` value if it is free, else at the config's, else at its guess."""
    values = {}
    for name, parameter in parameters.items():
        value = given.get(name, parameter.value) if (is_free := parameter.free) else parameter.value
        value = (parameter.guess or 0.0) if value is None else value
        if is_free and not parameter.low <= value <= parameter.high:
            value = min(max(value, parameter.low), parameter.high)
        values[name] = value
    # A tie to a reflection's parameter has to wait until the reflections are known.
    for parameter, tie in ordered_ties(parameters, skip_unknown=True):
        values[parameter.name] = float(tie(values))
        parameter.check_tied(values[parameter.name], only_finite=parameter.linear)
    return values
