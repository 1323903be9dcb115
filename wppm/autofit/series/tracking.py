"""From one frame to the next: each phase is followed, dropped as it fades, and sought while it is away."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wppm.archive.rows.presence import without_phases
from wppm.autofit.series.evidence import Match, Remainder, Slider, best_strain, likeness, match
from wppm.autofit.series.frame_fit import FAINT_CELL, FINE, ROUGH, FrameFit, without_clipped
from wppm.autofit.series.frames import Frame
from wppm.autofit.series.model import SeriesModel
from wppm.config.description import Config, variant_of
from wppm.config.editing import changed
from wppm.core.arrays import Array
from wppm.core.names import named
from wppm.core.observations import Observations
from wppm.core.parameters import ParameterSet, scalar_of
from wppm.core.pattern import Pattern
from wppm.model.model import Model
from wppm.model.plan import first_values
from wppm.refine.fit import observe_all

# In standard deviations. A phase that a neighbour has needs less than one that is sought afar.
PRESENT, _RETURNED = 4.0, 6.0
DETECTED = 6.0
"""The amount that is found 19 times in 20."""
_MEASURED = 2.0
_BETTER, _FADING = 1.3, 0.97  # than a refused match; and what is left of that after a frame
_MAJOR, _MOST_MISMATCH = 0.4, 0.4  # as shares of all lines' intensity, and of a phase's own
_WORTH_A_FIT, _WORTH_A_TRIAL = 0.8, 0.5  # of what a phase needs
_FAINT, _FIRM, _PLAIN = 10.0, 15.0, 30.0
_NEAR, _AFAR = 0.002, 0.008  # the strain by which a cell is likely to be off
_HELD_BACK = 0.8  # of the way to a faint cell's bounds
_SHEARED = 0.0015  # a change of shape that a fit would not follow by itself
_MOST_FITS, _MOST_REFUSED = 8, 2
_EDGES = ("a", "b", "c")


class State(NamedTuple):
    """What a frame hands on. `values` has each phase as it last was, and `firm` as it last showed well.

    `shown` has the significance of the phases that are present, and `amounts` the heights of their curves.
    `misfit` is the scale of χ² over GoF², and `unexplained` the share of the peaks that no phase has.
    """

    shown: dict[str, float]
    values: dict[str, float]
    firm: dict[str, float]
    amounts: dict[str, float]
    gof: float
    chi2: float = math.inf
    misfit: float = 1.0
    unexplained: float = 0.0
    refused: dict[str, float] | None = None
    """How well those phases seemed to match that a fit then turned down. Another try needs more."""
    shares: Mapping[str, float] = {}
    """Of the intensity in all lines."""
    place: int | None = None
    trends: Mapping[str, float] = {}
    """How the cells have changed their shapes of late: in the logarithm of each value, for each frame."""


@dataclass
class Followed:
    """`limits` are the masses from which the absent phases would be found, in the units of `masses`."""

    state: State
    fit: FrameFit
    patterns: list[Pattern]
    masses: dict[str, float]
    limits: dict[str, float]


def _of(values: Mapping[str, float], phases: Collection[str | None]) -> dict[str, float]:
    return {name: value for name, value in values.items() if named(name).phase in phases}


def _cells_of(values: Mapping[str, float], phases: Collection[str]) -> dict[str, float]:
    return {name: value for name, value in _of(values, phases).items() if named(name).role == "cell"}


class Tracker:
    def __init__(self, model: SeriesModel) -> None:
        self.model, self.config = model, model.config()
        rigid = {f"phases.{name}.structure.tolerance": None for name in model.phases}
        self._rigid = variant_of(self.config, changed(model.tables, rigid))
        self._configs: dict[frozenset[str], Config] = {}
        self._whole: Model | None = None
        self._cells = {
            phase.name: [
                n for n in phase.crystal.names if named(n).key in _EDGES and self.config.parameters[n].free
            ]
            for phase in self.config.phases
        }

    def config_of(self, phases: Collection[str]) -> Config:
        if (key := frozenset(phases)) not in self._configs:
            tables = self.model.tables
            changes = without_phases(tables, set(self.model.phases) - key)
            self._configs[key] = variant_of(self.config, changed(tables, changes))
        return self._configs[key]

    def _model_on(self, observed: Sequence[Observations]) -> Model:
        known = self._whole.patterns if self._whole else ()
        if not (known and all(np.array_equal(p.mesh.x, d.x) for p, d in zip(known, observed, strict=True))):
            self._whole = Model(self._rigid, [data.x for data in observed])
        assert self._whole
        return self._whole

    def drawn(
        self, observed: Sequence[Observations], given: Mapping[str, float]
    ) -> tuple[dict[str, list[Array]], list[Slider]]:
        """Each phase in each pattern: a structure at a scale of 1, and free intensities as they last were."""
        model = self._model_on(observed)
        values = first_values(model.parameters, given)
        parameters = ParameterSet(model.parameters.values(), values, hold=model.parameters)
        heights = np.array([1.0 if named(n).key == "scale" else values[n] for n in model.plan.linear_names])
        model.workspace.place(parameters, np.empty(0))
        curves = {name: [np.zeros(len(data.x)) for data in observed] for name in self.model.phases}
        for at, (pattern, masks) in enumerate(zip(model.patterns, model.plan.parts, strict=True)):
            for phase, curve in zip(
                pattern.phases, model.workspace.curves(at, masks[:-1] * heights), strict=True
            ):
                curves[phase.phase.name][at] = curve
        return curves, [Slider(-np.log(np.abs(pattern.q(values)) + 1e-12)) for pattern in model.patterns]

    def strained(self, values: Mapping[str, float], phase: str, strain: float) -> dict[str, float]:
        """The edges of its cell, unless they are held."""
        return {name: values[name] * math.exp(strain) for name in self._cells[phase] if name in values}

    def strain_between(self, old: Mapping[str, float], new: Mapping[str, float], phase: str) -> float:
        ratios = [new[name] / old[name] for name in self._cells[phase] if name in old]
        return float(np.mean(np.log(ratios))) if ratios else 0.0

    def is_movable(self, phase: str) -> bool:
        return bool(self._cells[phase])

    def observe(self, frame: Frame) -> tuple[list[Pattern], list[Observations]]:
        experiments = self.config.experiments
        patterns = frame.read([one.selection for one in experiments])
        observed = observe_all(
            self.config, {e.name: one for e, one in zip(experiments, patterns, strict=True)}
        )
        return patterns, list(map(without_clipped, observed))

    def follow(
        self,
        frame: Frame,
        seed: State,
        beyond: State | None = None,
        is_own: bool = False,
        tolerance: float = FINE,
    ) -> Followed:
        """`beyond` is a frame further on, whose phases may begin here. A seed that `is_own` is not changed
        in its phases.
        """
        patterns, observed = self.observe(frame)
        start = seed if is_own else self._carried(seed, frame.place, observed)
        followed = _Search(self, observed, start, beyond, tolerance).run(patterns, is_own)
        trends = seed.trends if is_own else self._trends(seed, followed.state, frame.place)
        followed.state = followed.state._replace(place=frame.place, trends=trends)
        return followed

    def retry(self, frame: Frame, state: State) -> State:
        """For phases that are new to the model. Their widths are a guess, so even a poor match is fitted."""
        patterns, observed = self.observe(frame)
        search = _Search(self, observed, state._replace(refused=None), None, ROUGH)
        search.worth_a_fit, search.barred = _WORTH_A_TRIAL, set()
        return search.run(patterns, is_own=False).state._replace(place=state.place, trends=state.trends)

    def _trends(self, old: State, new: State, place: int) -> dict[str, float]:
        """Less the change of size, which each frame finds for all its phases at once."""
        trends: dict[str, float] = {}
        if old.place is None or old.place == place:
            return trends
        for phase in new.shown:
            if min(own.shown.get(phase, 0.0) for own in (old, new)) >= _RETURNED:
                swelling = self.strain_between(old.values, new.values, phase)
                for name, size in _cells_of(new.values, [phase]).items():
                    change = math.log(size / old.values.get(name, size)) - swelling * (
                        name in self._cells[phase]
                    )
                    trends[name] = change / (place - old.place)
        return trends

    def _carried(self, seed: State, place: int, observed: Sequence[Observations]) -> State:
        """With each cell's shape changed as it was changing, if its lines then lie better.

        Near a transition lines cross, and a fit from their old places would broaden them and not move them.
        """
        steps = place - (place if seed.place is None else seed.place)
        quick = {named(name).phase for name, rate in seed.trends.items() if abs(rate * steps) > _SHEARED}
        if not (phases := [name for name in seed.shown if name in quick]):
            return seed
        values = self.model.values | seed.firm | seed.values | self.model.held
        ahead = {name: values[name] * math.exp(rate * steps) for name, rate in seed.trends.items()}
        (old, sliders), (new, _) = (self.drawn(observed, own) for own in (values, values | ahead))
        cells: dict[str, float] = {}
        for phase in phases:
            # At the phase's own height, and less the others, whose high lines would decide.
            amount = seed.amounts.get(phase) or 1.0
            left = [
                one.intensity - sum(own * old[n][at] for n, own in seed.amounts.items() if n != phase)
                for at, one in enumerate(observed)
            ]
            stayed, moved = (likeness(sliders, left, [amount * y for y in own[phase]]) for own in (old, new))
            cells |= _of(ahead, [phase] * (moved > stayed))
        return seed._replace(values=seed.values | cells, firm=seed.firm | cells)


class _Search:
    """For the phases of one frame, by adding and dropping one at a time."""

    def __init__(
        self,
        tracker: Tracker,
        observed: list[Observations],
        seed: State,
        beyond: State | None,
        tolerance: float,
    ) -> None:
        self.tracker, self.observed, self.seed, self.model = tracker, observed, seed, tracker.model
        coming = set(beyond.shown if beyond else ()) - set(seed.shown)
        self.near = {*seed.shown, *coming}
        self.firm = self.model.values | seed.firm | (_of(beyond.firm, coming) if beyond else {})
        self.values = self.firm | _of(seed.values, {None, *seed.shown}) | self.model.held
        self.values |= _of(beyond.values, coming) if beyond else {}
        self.values |= self.model.held
        latest = {n: own for n, own in self.values.items() if not named(n).phase or named(n).role == "cell"}
        self.drawn = self.firm | latest | self.model.held
        self.curves, self.sliders = tracker.drawn(observed, self.drawn)
        self.present = list(seed.shown) or self.model.phases[:1]
        self.faint = {name for name in self.present if seed.shown.get(name, 0.0) < _FIRM}
        self.refused: set[str] = set()
        self.barred = set(self.model.guessed) - self.near
        self.worth_a_fit, self.tolerance = _WORTH_A_FIT, tolerance
        self.seeming = {name: own for name, own in (seed.refused or {}).items() if name not in self.near}
        self.drift = self._drift()
        for name in self.model.phases:
            self.values |= tracker.strained(self.values, name, self.drift)
            self.firm |= tracker.strained(self.firm, name, self.drift)

    def _drift(self) -> float:
        """The strain of all cells since the seed, as from a step in temperature."""
        moving = {name: own for name, own in self.seed.amounts.items() if self.tracker.is_movable(name)}
        if not moving:
            return 0.0

        def together(amounts: Mapping[str, float], at: int) -> Array:
            return sum(
                (own * self.curves[n][at] for n, own in amounts.items()), np.zeros(len(self.observed[at].x))
            )

        still = {name: own for name, own in self.seed.amounts.items() if name not in moving}
        data = [one.intensity - together(still, at) for at, one in enumerate(self.observed)]
        return best_strain(self.sliders, data, [together(moving, at) for at in range(len(data))])

    def _fit(self, start: Mapping[str, float]) -> None:
        config, like = self.tracker.config_of(self.present), (self.seed.gof, self.seed.misfit)
        self.fit = FrameFit(
            config, self.observed, start, self.model.held, set(self.faint), self.firm, like, self.tolerance
        )
        self.remainders = [Remainder(*pair) for pair in zip(self.fit.curves, self.sliders, strict=True)]
        self.shown = {name: self._significance(name) for name in self.present}

    def _fitted(self, name: str) -> list[Array]:
        return [one.phases.get(name, np.zeros(len(one.x))) for one in self.fit.curves]

    def _significance(self, name: str) -> float:
        """Less what its free values would make of noise."""
        if not any(curve.any() for curve in self._fitted(name)):
            return 0.0
        if name in self.model.offered and self._is_impostor(name):
            return 0.0
        parameters = self.fit.solution.problem.parameters
        places = [p.place for p in (*parameters.moving, *parameters.solved) if p.place.phase == name]
        freedom = 1 + sum((place.role == "cell") + (place.key == "intensity") / 2 for place in places)
        own = max(match(self.remainders, self._fitted(name), name).significance, 0.0)
        if own < _PLAIN:
            # Broadened, any phase can pass for background. It must show with the lines that it is known by.
            strain = self.tracker.strain_between(self.drawn, self.fit.solution.values, name)
            own = min(own, max(match(self.remainders, self._moved(name, strain), name).significance, 0.0))
        own = math.sqrt(max(own**2 - freedom, 0.0))
        # Nor is it there if, with its widths and all else free, its amount cannot be told from none.
        if PRESENT <= own < _FIRM and (scale := self.fit.estimates.get(f"{name}.structure.scale")):
            own = min(own, PRESENT / _MEASURED * (scale.value or 0.0) / (scale.uncertainty or math.inf))
        return own

    def _is_impostor(self, name: str) -> bool:
        """A minor phase whose lines are far out of proportion has taken those of one that is not known."""
        own, whole = (
            sum(one.sum() for one in self._fitted(name)),
            sum(one.lines.sum() for one in self.remainders),
        )
        return bool(own < _MAJOR * whole and self.fit.mismatch(name) > _MOST_MISMATCH)

    def _moved(self, name: str, strain: float) -> list[Array]:
        return [one.moved(curve, strain) for one, curve in zip(self.sliders, self.curves[name], strict=True)]

    def _needed(self, name: str) -> float:
        return PRESENT if name in self.near else _RETURNED

    def _sought(self, passed_over: Collection[str] = ()) -> dict[str, Match]:
        """The absent phases, each where it would fit best."""
        found = {}
        for name in (name for name in self.model.phases if name not in (*self.present, *passed_over)):
            moves = self.tracker.is_movable(name)
            spread = (_NEAR if name in self.near else _AFAR) * moves
            found[name] = match(self.remainders, self._moved(name, self.drift * moves), spread=spread)
        return found

    def _add(self) -> bool:
        sought = {
            name: own
            for name, own in self._sought(self.refused | self.barred).items()
            if own.significance > _BETTER * self.seeming.get(name, 0.0)
        }
        name = max(sought, key=lambda name: sought[name].significance / self._needed(name), default=None)
        if name is None or sought[name].significance < self.worth_a_fit * self._needed(name):
            return False
        before, own = dict(vars(self)), sought[name]
        # Without a strong phase, the others have bent to make up for it.
        start = self.values if own.significance > _FIRM else self.values | self.fit.solution.values
        cell = self.tracker.strained(self.values, name, own.strain)
        self.present, self.faint, self.firm = [*self.present, name], {*self.faint, name}, self.firm | cell
        self._fit(start | cell)
        if self.shown[name] < self._needed(name):
            vars(self).update(before)
            self.refused.add(name)
            self.seeming[name] = own.significance
        else:
            self.near.add(name)
            self.values = self.values | cell
        return True

    def _drop(self) -> bool:
        weak = [name for name in self.present if self.shown[name] < PRESENT and name != self.model.standard]
        if not weak or len(self.present) == 1:
            return False
        name = min(weak, key=self.shown.__getitem__)
        self.present = [other for other in self.present if other != name]
        if not self.shown[name]:
            self.refused.add(name)
        self._fit(self.values | _of(self.fit.solution.values, {None, *self.present}))
        return True

    def _restrain(self) -> bool:
        """Anew, where a phase has turned out much fainter or stronger than it was taken for."""
        faded = {name for name, own in self.shown.items() if own < _FAINT} - self.faint
        grown = {name for name, own in self.shown.items() if own > _PLAIN} & self.faint
        if not (faded or grown):
            return False
        self.faint = (self.faint | faded) - grown
        self._fit(self.values | _of(self.fit.solution.values, {None, *self.present} - faded))
        return True

    def _recentre(self) -> bool:
        """A faint phase that would be believed anywhere takes its cell along, for heat may shear it."""
        moving = [name for name in self.faint & self.shown.keys() if self.shown[name] >= _RETURNED]
        cells = _cells_of(self.fit.solution.values, moving)
        is_held_back = any(abs(own / self.firm[n] - 1) > _HELD_BACK * FAINT_CELL for n, own in cells.items())
        self.firm = self.firm | cells
        if is_held_back:
            self._fit(self.values | self.fit.solution.values)
        return is_held_back

    def run(self, patterns: list[Pattern], is_own: bool) -> Followed:
        self._fit(self.values)
        for _ in range(0 if is_own else _MOST_FITS):
            may_add = len(self.refused) < _MOST_REFUSED
            if not ((may_add and self._add()) or self._restrain() or self._recentre() or self._drop()):
                break
        solution = self.fit.solution
        shown = {name: own for name, own in self.shown.items() if own >= PRESENT or len(self.shown) > 1}
        if is_own and self.seed.shown:
            shown = self.shown
        parameters = solution.problem.parameters.all
        values = {
            name: value
            for name, value in _of(solution.values, {None, *shown}).items()
            if parameters[name].free and (not parameters[name].linear or named(name).key == "intensity")
        }
        amounts = {name: _amplitude(self.curves[name], self._fitted(name)) for name in shown}
        peaks, lines = np.sum([one.unexplained() for one in self.remainders], axis=0).tolist()
        state = State(
            shown,
            values,
            self.firm | _of(values, {name for name, own in shown.items() if own >= _FIRM}),
            amounts,
            max(solution.gof, 1e-30),
            solution.minimum.state.chi2,
            max(_swelling(self.remainders), 1.0),
            peaks / (peaks + lines or 1.0),
            {name: _FADING * own for name, own in self.seeming.items() if name not in shown},
            {name: float(sum(one.sum() for one in self._fitted(name))) / (lines or 1.0) for name in shown},
        )
        return Followed(state, self.fit, patterns, *self._masses(shown))

    def _masses(self, shown: Collection[str]) -> tuple[dict[str, float], dict[str, float]]:
        phases = {phase.name: phase for phase in self.tracker.config.phases}
        if len(self.observed) > 1 or not all(phase.structure for phase in phases.values()):
            return {}, {}
        values = first_values(self.tracker.config.parameters, self.values | self.fit.solution.values)
        per_scale = {
            name: float(phase.structure.contents.mass * phase.crystal.volume(values))
            for name, phase in phases.items()
            if phase.structure
        }
        fitted = self.fit.solution.values
        masses = {
            name: per_scale[name] * fitted[f"{name}.structure.scale"] * scalar_of(own.scale_factor(fitted))
            for own in self.fit.solver.model.phases
            if (name := own.phase.name) in shown
        }
        # A match that was turned down may still be a trace of it, or broader lines.
        limits = {
            name: per_scale[name] * max(DETECTED * own.error, own.amplitude + _MEASURED * own.error)
            for name, own in self._sought().items()
        }
        return masses, limits


def _amplitude(curves: Sequence[Array], fitted: Sequence[Array]) -> float:
    return float(sum(one.sum() for one in fitted) / max(sum(one.sum() for one in curves), 1e-300))


def _swelling(remainders: Sequence[Remainder]) -> float:
    """How many points go with each other in the residual: the variance of sums over a line, per point."""
    ratios = []
    for one in remainders:
        scaled, size = one.residual / one.noise, max(round(one.width), 1)
        ratios.append(np.mean(np.convolve(scaled, np.ones(size)) ** 2) / (size * np.mean(scaled**2) + 1e-300))
    return float(np.mean(ratios))
