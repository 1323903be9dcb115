"""Choosing a series' model: which frames are looked at, which are studied, and where each phase starts."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wppm.autofit.library.candidate import Candidate
from wppm.autofit.library.index import open_library, read_candidate
from wppm.autofit.request import Request, read_phases
from wppm.autofit.series.crew import Crew, Step, digest_of
from wppm.autofit.series.frames import Frame, most_different
from wppm.autofit.series.model import SeriesModel, foreign_peaks, merged, with_phase, with_unstudied
from wppm.autofit.series.studies import Sighting, Study, look, structures_of, study
from wppm.autofit.series.tracking import State
from wppm.core.errors import InputError
from wppm.core.names import named
from wppm.core.result import PhaseFound
from wppm.model.model import Model
from wppm.refine.fit import observe_all

_ALIKE = 0.25  # Frames nearer than this need no look of their own.
_WELL = 0.35  # of the most that any frame shows of a phase
_MOST_FREE = 2
_SMALL_LIBRARY = 20
_USUAL_TOLERANCE, _WIDE_TOLERANCE = 0.1, 0.25
_OF_PHASES = ("phase-doubtful", "cell-unusual", "microabsorption")


class Choice:
    """`key` stands for the request and the files that it names."""

    def __init__(self, request: Request, key: str, frames: Sequence[Frame], crew: Crew) -> None:
        self.request, self._key, self.frames, self._crew = request, key, frames, crew
        self.is_mixture = structures_of(request) is not None
        self.looks: dict[int, dict[str, Sighting]] = {}
        self.studies: dict[int, Study] = {}
        self.best: dict[str, int] = {}
        """The frame of each phase's study."""
        self._errors: list[str] = []
        self._unstudied: dict[str, Candidate] = {}

    def _run(self, stage: str, work: Any, chosen: Sequence[int], *more: object) -> dict[int, Any]:
        keys = [digest_of(self._key, self.frames[at].checksum, self.frames[at].source) for at in chosen]
        steps = [
            Step(f"{work.__name__} {key}", partial(work, self.request, self.frames[at], key, *more))
            for at, key in zip(chosen, keys, strict=True)
        ]
        outcomes = dict(zip(chosen, self._crew.run(stage, steps), strict=True))
        self._errors += [done.error for done in outcomes.values() if done.error]
        return {at: done.kept for at, done in outcomes.items() if not done.error}

    def look_at(self, chosen: Sequence[int]) -> None:
        found = self._run("Looking for phases", look, chosen)
        for at in chosen:
            self.looks[at] = {name: Sighting(*own) for name, own in found.get(at, {}).items()}

    def _study(self, chosen: Sequence[int]) -> None:
        new = [at for at in chosen if at not in self.studies]
        found = self._run("Choosing the model", study, new, self.is_mixture)
        self.studies |= {at: Study(*own) for at, own in found.items()}

    def _ends(self) -> list[int]:
        """What a reaction began and ended with is wanted most, and minor products show best at its end."""
        sound = [at for at, frame in enumerate(self.frames) if frame.is_sound]
        return sorted({*sound[:1], *sound[-1:]}) if self.request.library else []

    def first_model(self) -> SeriesModel:
        most = 3 + round(math.log2(len(self.frames)) * (0.6 if self.request.library else 0.2))
        if self.is_mixture:
            self.look_at(most_different(self.frames, self._ends(), most, _ALIKE))
            by_phase = self._studied(self._wanted())
            self.is_mixture = bool(by_phase or self.request.library or self.request.internal_standard)
        if not self.is_mixture:
            several = len(self.request.phases) > 1
            self._study(most_different(self.frames, [], _MOST_FREE + 2 * several, _ALIKE * several))
            by_phase = self._richest()
        if not by_phase:
            raise InputError(
                self._errors[0]
                if self._errors
                else "no phase of the library explains the frames that differ most. So a main phase is "
                "missing from it, or `elements=` leaves it out, or the wavelength is wrong."
            )
        given = self.request.internal_standard
        standard = read_phases(self.request.all_phases)[-1].name if given else None
        model = merged(self.request.out, by_phase, standard if standard in by_phase else None)
        if (image := self.request.selection.integration) and image.recentre:
            model.tables["pattern"]["recentre"] = True
        # A phase that was named is sought in every frame, even if none of these has shown it.
        if self.is_mixture:
            unseen = [one for one in structures_of(self.request) or () if one.name not in by_phase]
            return self._with_unstudied(self._marked(model), unseen, _USUAL_TOLERANCE)
        for name in (one.name for one in read_phases(self.request.phases) if one.name not in by_phase):
            model = with_phase(model, name, list(self.studies.values()))
        return model

    def _marked(self, model: SeriesModel) -> SeriesModel:
        claimed = {one.name for one in read_phases(self.request.all_phases)}
        offered = tuple(name for name in model.phases if name not in claimed)
        return model if offered == model.offered else replace(model, offered=offered)

    def _with_unstudied(
        self, model: SeriesModel, candidates: Sequence[Candidate], tolerance: float
    ) -> SeriesModel:
        pattern = self.frames[next(iter(self.studies))].read([self.request.selection])[0]
        for candidate in candidates:
            with suppress(InputError):  # It has no line in the range.
                wider = with_unstudied(model, candidate, tolerance)
                config = wider.config(
                    wider.tables
                    | {"phases": {candidate.name: wider.tables["phases"][candidate.name]}, "background": {}}
                )
                Model(config, [observe_all(config, pattern)[0].x])
                model, self._unstudied[candidate.name] = wider, candidate
        return self._marked(model)

    def with_leftovers(self, model: SeriesModel, names: Collection[str] | None = None) -> SeriesModel:
        """With the entries of a small library that no look has found, or with these of them.

        A search passes over a phase that is faulted, or whose cell is far off. In a short list that the user
        has made for this experiment, it may be the likeliest cause of a strong line all the same.
        """
        probe = model.config().experiments[0].instrument.probe
        entries = open_library(self.request.library, self.request.elements, probe).entries
        candidates = []
        for entry in entries if len(entries) <= _SMALL_LIBRARY else ():
            with suppress(InputError):
                candidates.append(read_candidate(entry.record))
        seen = {
            *model.phases,
            *(n for own in self.looks.values() for one in own.values() for n in one.rivals),
        }
        wanted = [one for one in candidates if one.name not in seen and (names is None or one.name in names)]
        wider = self._with_unstudied(model, wanted, _WIDE_TOLERANCE)
        return replace(wider, guessed=(*model.guessed, *wider.phases[len(model.phases) :]))

    def phases(self) -> dict[str, dict[str, Any]]:
        """What the studies say of each."""
        found = {
            name: PhaseFound(name, one.formula, one.material.source, False).to_dict()
            for name, one in self._unstudied.items()
        }
        found |= {one["name"]: one for own in self.studies.values() for one in own.phases}
        for name, at in self.best.items():
            found[name] = next(one for one in self.studies[at].phases if one["name"] == name)
        return {
            name: {key: own for key, own in one.items() if key != "present"} for name, one in found.items()
        }

    def notes(self, model: SeriesModel) -> list[str]:
        """What each phase's model needed, what was assumed, and what is doubted of the phases themselves."""
        notes = [
            f"{name} is only the library's best match for lines that no other phase has. No single frame "
            "would have shown it, so it may be a relative. Check it."
            for name in model.guessed
        ]
        if model.standard and model.tables["pattern"].get("recentre"):
            notes.append(
                f"In each image the beam's centre is found anew (centre_x, centre_y), and {model.standard} "
                "gives the distance (instrument.positions.along)."
            )
        for at in dict.fromkeys(self.best.values()):
            own, names = self.studies[at], [name for name, best in self.best.items() if best == at]
            starts = tuple(f"{name}: needed" for name in names) if self.is_mixture else ("Needed",)
            needed = [
                line for line in own.summary if line.startswith(starts) and "nothing beyond" not in line
            ]
            notes += [f"{line.removesuffix('.')}, in {Path(self.frames[at].source).name}." for line in needed]
            doubts = (one for one in own.warnings if one["code"] in _OF_PHASES and one["parameter"])
            notes += [one["message"] for one in doubts if named(one["parameter"]).phase in names]
            warned = {
                one["message"] for one in own.warnings if one["code"] in ("phase-doubtful", "clipped-peak")
            }
            notes += [f"Note: {note}" for note in own.notes if note not in warned]
        if places := foreign_peaks(model):
            notes.append(
                f"Peaks at {', '.join(f'{place:.5g}' for place in places)} belong to no phase, and are "
                "fitted as background. If they are the specimen's, fractions are only shares of the rest."
            )
        notes += [
            one["message"]
            for own in self.studies.values()
            for one in own.warnings
            if one["code"] == "library-skipped"
        ]
        return list(dict.fromkeys(notes))

    def extended(self, model: SeriesModel) -> SeriesModel:
        """With the phases that later looks have found."""
        new = [name for name in self._wanted() if name not in (*self.best, *model.offered)]
        for name, studies in self._studied(new).items():
            model = with_phase(model, name, studies)
        return self._marked(model)

    def _wanted(self) -> list[str]:
        """Those that were named come first. Of rivals that are never seen together, the more evident."""
        gains: dict[str, float] = {}
        for name, own in (pair for sightings in self.looks.values() for pair in sightings.items()):
            gains[name] = gains.get(name, 0.0) + own.gain
        claimed = [one.name for one in read_phases(self.request.all_phases) if one.name in gains]
        wanted = list(dict.fromkeys([*claimed, *self.best]))
        for name in sorted(gains.keys() - wanted, key=lambda name: (-gains[name], name)):
            wanted += [name] * (not any(self._are_rivals(name, other) for other in wanted))
        first = {name: min(at for at, own in self.looks.items() if name in own) for name in wanted}
        return [*claimed, *sorted((name for name in wanted if name not in claimed), key=first.__getitem__)]

    def _are_rivals(self, one: str, other: str) -> bool:
        looks = self.looks.values()
        return not any(one in own and other in own for own in looks) and any(
            a in own and b in own[a].rivals for own in looks for a, b in ((one, other), (other, one))
        )

    def _merits(self, name: str) -> dict[int, float]:
        """Broad lines tell most about the microstructure, where the instrument is known."""
        power = 2 if self.request.instrument else 0
        merits = {
            at: own[name].gain * own[name].width ** power for at, own in self.looks.items() if name in own
        }
        return {at: merit / max(*merits.values(), 1e-300) for at, merit in merits.items()}

    def _studied(self, names: Sequence[str]) -> dict[str, list[Study]]:
        """Few frames are studied, such that each phase shows well in one."""
        merits, chosen, left = {name: self._merits(name) for name in names}, [], set(names)
        while left:
            served = {at: [n for n in sorted(left) if merits[n].get(at, 0.0) > _WELL] for at in self.looks}
            chosen.append(at := max(served, key=lambda at: sum(1 + merits[n][at] for n in served[at])))
            left = left - set(served[at]) if served[at] else set()
        self._study(chosen)
        by_phase = {}
        for name in names:
            showing = [
                at for at, own in self.studies.items() if name in own.tables["phases"] and at in merits[name]
            ]
            if showing := sorted(showing, key=merits[name].__getitem__, reverse=True):
                self.best[name] = showing[0]
                well = (at for at in showing[1:] if merits[name][at] > _WELL)
                by_phase[name] = [self.studies[at] for at in (showing[0], *well)]
        return by_phase

    def _richest(self) -> dict[str, list[Study]]:
        """Each phase as in the study that needed the most for it."""

        def richness(name: str, own: Study) -> int:
            places = map(named, own.refined)
            return sum(place.phase == name and place.key not in ("intensity", "shift") for place in places)

        by_phase = {}
        for name in dict.fromkeys(n for own in self.studies.values() for n in own.tables["phases"]):
            showing = [at for at, own in self.studies.items() if name in _present_in(own)]
            if showing := sorted(showing, key=lambda at: -richness(name, self.studies[at])):
                self.best[name], by_phase[name] = showing[0], [self.studies[at] for at in showing]
        return by_phase

    def anchors(self, model: SeriesModel) -> dict[int, State]:
        """The frames whose phases are known, each with a start for its fit."""
        gof = sorted(own.gof for own in self.studies.values())[len(self.studies) // 2]
        anchors = {}
        for at, sightings in self.looks.items() if self.is_mixture else ():
            values, shown = dict(model.values), {}
            for name in (name for name in sightings if name in self.best):
                own, best = sightings[name], self.looks[self.best[name]][name]
                shown[name] = math.sqrt(max(own.gain, 0.0))
                ratios = {
                    f"{name}.{key}": own.cell[key] / size
                    for key, size in best.cell.items()
                    if own.source == best.source
                }
                ratios[f"{name}.size.median"] = best.width / own.width
                ratios[f"{name}.dislocations.rho"] = min(own.width / best.width, 1.0) ** 2
                values |= {key: values[key] * ratio for key, ratio in ratios.items() if key in values}
            if shown:
                cells = {name: own for name, own in values.items() if named(name).role == "cell"}
                anchors[at] = State(shown, values, model.values | cells, {}, gof)
        for at, one in () if self.is_mixture else self.studies.items():
            shown = {name: math.inf for name in _present_in(one) if name in model.phases}
            values = model.values | {n: v for n, v in one.values.items() if named(n).phase in shown}
            anchors[at] = State(shown, values, values, {}, one.gof)
        return anchors


def _present_in(own: Study) -> list[str]:
    return [phase["name"] for phase in own.phases if phase["present"]]
