"""The steps of a drag. They share one model and write no text, so that the curve keeps up with the hand."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from wppm.config.description import Config, variant_of
from wppm.config.editing import changed
from wppm.core.errors import InputError, blaming
from wppm.model.model import Model
from wppm.model.threads import serial_blas, thread_count
from wppm.refine.descent.curves import curves_of
from wppm.refine.descent.marquardt import Limits
from wppm.refine.descent.minima import find_minima
from wppm.refine.descent.problem import Problem
from wppm.refine.descent.solver import Solver
from wppm.refine.fit import observe_all, result_of
from wppm.workbench.tasks.edits import setting
from wppm.workbench.tasks.fitting import parsed, patterns_of
from wppm.workbench.tasks.job import Job
from wppm.workbench.tasks.view import curves_view, numbers_view


class _Holding(Solver):
    """A value that the config holds is built into the model. A free one can be held anywhere."""

    held: Mapping[str, float] = MappingProxyType({})

    def problem(self, values: Mapping[str, float], hold: Collection[str] = ()) -> Problem:
        return super().problem({**values, **self.held}, {*hold, *self.held})


class _Drag:
    def __init__(self, path: str, text: str, hold: str, value: float, known: Mapping[str, float]) -> None:
        config = parsed(path, text)

        def written(entry: Any) -> Config:
            return variant_of(config, changed(config.to_dict(), setting(config, hold, entry, known)))

        own, self.can_move = written(value), False
        if hold in own.parameters and not own.parameters[hold].linear:
            # Some cannot be refined.
            with suppress(InputError):
                own, self.can_move = written({"start": value}), True
        observed = observe_all(own, patterns_of(config))
        model = Model(own, [one.x for one in observed], thread_count(None))
        self.solver = _Holding(model, observed, Limits(own.options.max_iterations))
        self.solver.held, self.hold, self.value = {hold: value} if self.can_move else {}, hold, value
        self.solution = find_minima(self.solver, {n: v for n, v in known.items() if v is not None})[0]

    def move(self, value: float) -> None:
        if value != self.value:
            self.solver.held = {self.hold: value}
            self.solution, self.value = self.solver.descend(self.solution.values), value


_latest: dict[str, _Drag] = {}


def follow(
    job: Job,
    drag: str,
    path: str,
    text: str,
    hold: str,
    value: float,
    known: Mapping[str, float],
    numbers: bool = False,
) -> dict[str, Any]:
    """The curves with one value held, or else the `numbers`. A new `drag` starts from the `known` values."""
    with blaming(path), serial_blas():
        one = _latest.get(drag)
        if not one or not (one.can_move or value == one.value):
            _latest.clear()
            one = _latest[drag] = _Drag(path, text, hold, value, known)
        one.move(value)
        if not numbers:
            return {"patterns": [curves_view(curves) for curves in curves_of(one.solver, one.solution)]}
        one.solution = one.solver.settle(one.solution)
        result = result_of(one.solver, [one.solution])[0]
    result.judge()
    return numbers_view(result)
