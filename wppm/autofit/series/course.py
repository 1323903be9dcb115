"""The course of a series: a skeleton of frames is followed from those that are known, and then filled in."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from wppm.archive.writer import Writer
from wppm.autofit.series import sweeps
from wppm.autofit.series.choice import Choice
from wppm.autofit.series.crew import Crew, Done, Step, digest_of
from wppm.autofit.series.frames import Frame, most_different
from wppm.autofit.series.model import SeriesModel, foreign_peaks, without_foreign_peaks
from wppm.autofit.series.rows import failed_row
from wppm.autofit.series.sharing import Pull, pool, shareable
from wppm.autofit.series.tracking import State
from wppm.core.names import named

_EVEN, _SKELETON, _CHANGED = 32, 48, 0.12  # frames: evenly spread, and in all; and a distance between them
_MOST_ROUNDS, _MOST_RETURNS, _AT_A_RETURN = 5, 2, 3
_MOST_POOLED, _MOST_STEPS, _MOST_TRIED = 14, 4, 8
_LONGEST_SWEEP, _LONGEST_FILL = 4, 10
_WORSE = 1.3  # as a ratio of GoFs
# As shares of the peaks' intensity: the least that calls for another look, and by how much it must rise.
_UNEXPLAINED, _RISE = 0.01, 2.0
_SOME, _EXPLAINS = 0.002, 0.8  # A share of the peaks, and the most of χ² that a further phase may leave.
_AS_WELL = 1.15  # the same, where it takes the place of free peaks


class Course:
    """Of frames in order, all of which can be fitted. Without a `choice`, the phases are given."""

    def __init__(
        self,
        frames: Sequence[Frame],
        model: SeriesModel,
        anchors: dict[int, State],
        choice: Choice | None,
        crew: Crew,
    ) -> None:
        self.frames, self.model, self._anchors, self._choice, self._crew = (
            frames,
            model,
            anchors,
            choice,
            crew,
        )
        for place, frame in enumerate(frames):
            frame.place = place
        self.states: dict[int, State] = {}
        self._tried: set[str] = set()
        sound = [at for at, frame in enumerate(frames) if frame.is_sound] or list(range(len(frames)))
        even = [sound[n] for n in np.linspace(0, len(sound) - 1, min(_EVEN, len(sound))).round().astype(int)]
        self.skeleton = sorted(most_different(frames, sorted({*even, *anchors}), _SKELETON, _CHANGED))
        self.written: list[Frame] = []
        self.parted: list[str] = []
        """What the frames could have shared, and disagree about."""

    def _step(self, work: Any, chosen: Sequence[int], *more: Any, is_single: bool = False) -> Step:
        frames = [self.frames[at] for at in chosen]
        key = digest_of(work.__name__, self.model.key, [(one.key, one.checksum) for one in frames], more)
        return Step(key, partial(work, self.model, frames[0] if is_single else frames, *more), len(frames))

    def _holding(self) -> None:
        """A phase's shared values start as its own study has them."""
        names = shareable(self.model.config(), bool(self.model.standard))
        held = {name: self.model.values[name] for name in names if name in self.model.values}
        self.model = replace(self.model, held=held, spreads={})

    def settle(self) -> None:
        """The phases of the skeleton's frames, and then the values that all frames share."""
        self._holding()
        self._follow(self._anchors)
        for _ in range(_MOST_RETURNS):
            if not self.revisit(self.skeleton):
                break
        self._try_leftovers()
        self._share()

    def _follow(self, anchors: dict[int, State]) -> None:
        self._sweep([(start, [at]) for at, start in anchors.items()])
        rounds = 0
        while True:
            while rounds < _MOST_ROUNDS and (ways := list(self._ways())):
                rounds += all(at in self.states for _, chosen in ways for at in chosen)
                self._sweep(ways)
            if not self._bridge():
                return
            # What a bridge has carried over needs one more round to go on.
            rounds = min(rounds, _MOST_ROUNDS - 1)

    def _bridge(self) -> bool:
        """Halves each step over which a phase is lost all at once: its cell may only have moved too far."""
        ways = []
        for ends in pairwise(at for at in self.skeleton if at in self.states):
            between = [at for at in range(ends[0] + 1, ends[1]) if self.frames[at].is_sound]
            first, last = (self.states[at] for at in ends)
            for seed, other in ((first, last), (last, first)) if between else ():
                if sweeps.loses_much(seed, other) and (at := between[len(between) // 2]) not in self.skeleton:
                    ways.append((seed, [at]))
        self.skeleton = sorted({*self.skeleton, *(at for _, (at,) in ways)})
        self._sweep(ways)
        return bool(ways)

    def _ways(self) -> Iterator[tuple[State, list[int]]]:
        """Into frames that have no fit, as far as half way; then wherever a neighbour may know better."""
        line, states = self.skeleton, self.states
        for order in (line, line[::-1]):
            for place, (at, following) in enumerate(pairwise(order), 1):
                if not (seed := states.get(at)) or not seed.shown:
                    continue
                ahead, other = order[place:], states.get(following)
                if other is None:
                    gap = next(
                        (n for n, one in enumerate(ahead) if one in states and states[one].shown), None
                    )
                    count = len(ahead) if gap is None else (gap + (order is line)) // 2
                    chosen = ahead[: min(count, _LONGEST_SWEEP)]
                elif seed.shown.keys() != other.shown.keys() or other.gof > _WORSE * seed.gof:
                    chosen = ahead[: 2 * _LONGEST_SWEEP]
                else:
                    continue
                if chosen and (key := digest_of(self.model.digest, at, following, seed)) not in self._tried:
                    self._tried.add(key)
                    yield seed, chosen

    def _sweep(self, ways: Sequence[tuple[State, list[int]]]) -> None:
        steps = [
            self._step(sweeps.sweep, chosen, seed, [self.states.get(at) for at in chosen])._replace(
                frames=sum(at not in self.states for at in chosen)
            )
            for seed, chosen in ways
        ]
        counted = sum(at in self.states for at in self.skeleton), len(self.skeleton)
        for (_, chosen), done in zip(
            ways, self._crew.run("Following the phases", steps, counted=counted), strict=True
        ):
            for at, own in zip(chosen, done.kept or (), strict=False):
                if own and sweeps.is_better(State(*own), self.states.get(at)):
                    self.states[at] = State(*own)

    def _risen(self, among: Iterable[int], looked: Sequence[int]) -> list[int]:
        """The frames with the most that is unexplained, one between each two that were looked at."""
        worst: dict[int, tuple[float, int]] = {}
        for at in (at for at in among if at in self.states and self.frames[at].is_sound and at not in looked):
            after = int(np.searchsorted(looked, at))
            known = max(self.states[n].unexplained for n in looked[max(after - 1, 0) : after + 1])
            if (own := self.states[at].unexplained) > max(_UNEXPLAINED, _RISE * known):
                worst[after] = max(worst.get(after, (0.0, at)), (own, at))
        return [at for _, at in sorted(worst.values(), reverse=True)[:_AT_A_RETURN]]

    def revisit(self, among: Iterable[int]) -> bool:
        """Look again where the misfit rises. Returns whether that has brought a phase to any frame."""
        if not (choice := self._choice) or not choice.is_mixture:
            return False
        looked = sorted(at for at in choice.looks if at in self.states)
        chosen = self._risen(among, looked) if looked else []
        for name in (name for name in self.model.phases if name not in (*choice.best, *self.model.offered)):
            best = max(self.states, key=lambda at: self.states[at].shown.get(name, 0.0), default=None)
            if best is not None and name in self.states[best].shown and best not in (*chosen, *choice.looks):
                chosen.append(best)
        if not chosen:
            return False
        choice.look_at(chosen)
        before, self.model = self.model, choice.extended(self.model)
        anchors = {
            at: start
            for at, start in choice.anchors(self.model).items()
            if at in chosen and start.shown.keys() - self.states[at].shown.keys()
        }
        if self.model is before and not anchors:
            return False
        if self.model is not before:
            self._holding()
        self.skeleton = sorted({*self.skeleton, *anchors})
        self.states = {at: self.states[at] for at in self.skeleton if at in self.states}
        self._follow(anchors)
        return True

    def _try_leftovers(self) -> None:
        """On a few unlike frames with peaks that are unexplained, and then on those fitted as background."""
        if not (choice := self._choice) or not choice.request.library:
            return
        shares = {at: self.states[at].unexplained for at in self.skeleton if at in self.states}
        if bad := [at for at, share in shares.items() if share > _SOME]:
            first = sorted({max(range(len(bad)), key=lambda n: shares[bad[n]]), 0, len(bad) - 1})
            picked = most_different([self.frames[at] for at in bad], first, _MOST_TRIED, _CHANGED)
            self._adopt(choice, self.model, [bad[n] for n in picked], _EXPLAINS)
        if foreign_peaks(self.model):
            studied = [at for at in sorted(choice.studies) if at in self.states]
            self._adopt(choice, without_foreign_peaks(self.model), studied, _AS_WELL)

    def _adopt(self, choice: Choice, model: SeriesModel, chosen: Sequence[int], most: float) -> None:
        """This model, with the leftovers that bring χ² of a chosen frame under the `most` of what it is."""
        if (wider := choice.with_leftovers(model)).phases == model.phases:
            return
        before, self.model = self.model, wider
        self._holding()
        steps = [self._step(sweeps.retry, [at], self.states[at], is_single=True) for at in chosen]
        outcomes = zip(chosen, self._crew.run("Trying the rest of the library", steps), strict=True)
        found = {at: State(*done.kept) for at, done in outcomes if done.kept}
        # Each begins only where it explains the most. Elsewhere one strong line of another phase may suit it.
        left = {at: own.chi2 / self.states[at].chi2 for at, own in found.items()}
        best: dict[str, int] = {}
        for at in sorted((at for at in left if left[at] < most), key=left.__getitem__):
            if not (new := found[at].shown.keys() - set(model.phases)) & best.keys():
                best |= dict.fromkeys(new, at)
        self.model = choice.with_leftovers(model, best) if best else before
        if best:
            self._holding()
            # Under another background, the other frames' χ² are no measure.
            kept = self.states if model is before else {}
            self.states = kept | {at: found[at] for at in best.values()}
            self._follow({at: own for at, own in self._anchors.items() if at not in self.states})

    def _pooled_frames(self) -> list[int]:
        """Spread over the series, with some for each phase."""
        shown = [at for at in self.skeleton if at in self.states and self.states[at].shown]
        lists = [(shown, _MOST_POOLED)]
        for name in self.model.phases:
            heights = {at: self.states[at].shown.get(name, 0.0) for at in shown}
            lists.append(([at for at in shown if heights[at] > max(heights.values()) / 3], 3))
        places = ((own, np.linspace(0, len(own) - 1, min(most, len(own))).round()) for own, most in lists)
        return sorted({own[int(n)] for own, chosen in places for n in chosen})

    def _share(self) -> None:
        parameters, chosen = self.model.config().parameters, self._pooled_frames()
        if len(chosen) < 2:
            self.model = replace(self.model, held={})
        for count in range(_MOST_STEPS if len(chosen) > 1 else 0):
            steps = [self._step(sweeps.pull, [at], self.states[at], is_single=True) for at in chosen]
            outcomes = zip(chosen, self._crew.run("Sharing values", steps), strict=True)
            found = {at: done.kept for at, done in outcomes if done.kept}
            self.states |= {at: State(*own[0]) for at, own in found.items()}
            pulls = [Pull(*own[1]) for own in found.values()]
            pooled = pool(parameters, self.model.held, pulls, may_part=False)
            # Far from their best, held values make the frames disagree for that reason alone.
            if is_last := pooled.step < 1 or count == _MOST_STEPS - 1:
                wanted, pooled = pooled.values, pool(parameters, self.model.held, pulls, may_part=True)
                self.parted = [name for name in wanted if name not in pooled.values]
            alike = _likeness([np.array(own[2]) for own in found.values()])
            self.model = replace(self.model, held=pooled.values, spreads=pooled.spreads, alike=alike)
            if is_last:
                break

    def values_seen(self) -> dict[str, list[float]]:
        """Of the cells and the sizes."""
        seen: dict[str, list[float]] = {}
        states = (self.states[at] for at in self.skeleton if at in self.states)
        for name, value in (pair for state in states for pair in state.values.items()):
            if named(name).role == "cell" or named(name).path == ("size", "median"):
                seen.setdefault(name, []).append(value)
        return seen

    def write(self, writer: Writer, config_name: str) -> None:
        """A row for each frame: those of the skeleton, and then ever more between them."""
        known = [at for at in self.skeleton if at in self.states]
        groups = [known[first : first + _LONGEST_SWEEP] for first in range(0, len(known), _LONGEST_SWEEP)]
        jobs = [(own, self._step(sweeps.finish, own, [self.states[at] for at in own])) for own in groups]
        written: set[int] = set()
        while jobs:
            self._write(jobs, writer, config_name, len(written))
            written |= {at for own, _ in jobs for at in own}
            jobs = list(self._gaps(written))
        self.written = [self.frames[at] for at in written]

    def look_between(self) -> bool:
        """Once all frames are fitted. Returns whether the rows are to be written again."""
        model = self.model
        if not self.revisit(set(self.states) - set(self.skeleton)):
            return False
        if self.model is not model:
            self._share()
        return True

    def _gaps(self, written: set[int]) -> Iterator[tuple[list[int], Step]]:
        ends = sorted(
            at for at in written if at in self.states and self.frames[at].is_sound and self.states[at].shown
        )
        ends = ends or sorted(written & self.states.keys())
        for first, last in pairwise([-1, *ends, len(self.frames)]) if ends else ():
            inside = [at for at in range(first + 1, last) if at not in written]
            inside = inside[:: -1 if first < 0 else 1]
            if len(inside) > _LONGEST_FILL:
                stride = -(-(len(inside) + 1) // (_LONGEST_FILL // 2 + 1))
                inside = inside[stride - 1 :: stride]
            seeds = [self.states[at] for at in (first, last) if 0 <= at < len(self.frames)]
            if inside:
                yield inside, self._step(sweeps.fill, inside, seeds[0], seeds[-1])

    def _write(
        self, jobs: Sequence[tuple[list[int], Step]], writer: Writer, config_name: str, before: int
    ) -> None:
        frames = {step.key: [self.frames[at] for at in own] for own, step in jobs}

        def take(step: Step, done: Done) -> None:
            rows = done.more or [failed_row(frame, done.error) for frame in frames[step.key]]
            for row in rows:
                extras = json.loads(row.facts["extras"])
                extras["series"] = extras.get("series", {}) | {"digest": step.key}
                row.facts |= {"extras": json.dumps(extras), "config": config_name}
            writer.add(rows)

        def is_valid(step: Step) -> bool:
            keys, store = (frame.key for frame in frames[step.key]), writer.store
            return all(key in store.places and step.key in store.fact(key, "extras") for key in keys)

        steps = [step for _, step in jobs]
        outcomes = self._crew.run("Fitting", steps, take, is_valid, (before, len(self.frames)))
        for (own, _), done in zip(jobs, outcomes, strict=True):
            self.states |= {
                at: State(*state) for at, state in zip(own, done.kept or (), strict=False) if state
            }


def _likeness(residuals: Sequence[np.ndarray]) -> float:
    """The share of the residuals' variance that frames half a series apart have in common."""
    pairs = list(zip(residuals, residuals[len(residuals) // 2 :], strict=False))
    return float(np.clip(np.mean([one @ other for one, other in pairs]), 0, 1)) if len(residuals) > 1 else 0.0
