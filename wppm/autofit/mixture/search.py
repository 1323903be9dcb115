"""Which phases are there: candidates are added to a sketch and dropped from it, one at a time."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from wppm.autofit.library.candidate import Candidate
from wppm.autofit.library.index import Entry, read_candidate
from wppm.autofit.mixture.evidence import Evidence, is_shadow, misfit_scale, weigh
from wppm.autofit.mixture.scan import Scan
from wppm.autofit.mixture.screening import Peaks, Placement, widths_to_try
from wppm.autofit.mixture.sketch import (
    B_ISO,
    SCALE,
    SHAPE,
    SIZE,
    STRAIN,
    Drawn,
    Part,
    Shape,
    Sketch,
    shape_of,
)
from wppm.autofit.mixture.strain import FAR_REACH, NEAR_REACH, REACH, is_near, strain_terms
from wppm.autofit.mixture.strays import HEAVY, settled, stray_share, strays_last, without_strays
from wppm.core.arrays import Array
from wppm.core.errors import InputError

MOST_PHASES = 20
# The gain in χ², on the misfit's scale, from which a phase is there. A named one has sought its cell, and a
# library has had many more tries.
_PRESENT, _FOUND = 40.0, 80.0
_NAMED_SHARE = 0.3
# Of the χ² in all lines, and in the strays: what is less could be the misfit of either.
_OF_LINES, _OF_STRAYS = 0.004, 0.02
# The mismatch beyond which lines fall on peaks only by chance.
_COHERENT, _PLAINLY_COHERENT = 0.25, 0.15
_MANY_LINES = 8.0
# How far a library's phase may stray from its structure, in χ² of the priors for each measured line. A cell
# that was sought far off has had many tries at a missing phase's peaks, and is trusted less.
_NEAR_PENALTY, _FAR_PENALTY = 10.0, 5.0
_NEAR_SHARE = 0.2  # of `_OF_STRAYS`
_NEAR_FAVOUR = 1.3  # of a placement's score
_AGAINST_STRUCTURE, _FAR_BETTER = 5.0, 1.25
_PLACED, _FITTED, _WEIGHED, _VARIANTS = 40, 10, 4, 2
_OF_A_PHASE, _STRETCHED = 0.02, 1.3  # a share of the intensity, and a ratio of penalties
_LENIENCE = 0.3
_HOT = 8.0  # B in Å², as of a salt near its melting point
_AS_LIKELY = 0.75  # of a phase's own score
# In χ² on the misfit's scale, and as a share of the phase's gain.
_AS_GOOD, _AS_GOOD_SHARE = 10.0, 0.01

_Item = TypeVar("_Item")


class Found(NamedTuple):
    """`sketch` has the phases that are present. `rivals` are by the phase that they could stand in for."""

    sketch: Sketch
    evidence: list[Evidence]
    absent: list[Candidate]
    rivals: dict[Candidate, list[Candidate]]


def find_phases(
    scan: Scan,
    named: Sequence[Candidate],
    library: Sequence[Entry] = (),
    progress: Callable[[str], None] | None = None,
    elements: Collection[str] = (),
) -> Found:
    """`elements` are those that the user expects."""
    search = _Search(scan, named, library, progress or str)
    search.add_named()
    if library:
        while len(search.sketch.phases) < MOST_PHASES and search.add_from_library():
            search.drop_needless()
        search.exchange(elements)
    search.retry_named()
    evidence = search.drop_needless()
    # A stray on a phase's line would keep what it took while that phase was still rough.
    if 0 < len(search.sketch.phases) < len(search.sketch.parts):
        cleared = settled(without_strays(search.sketch).refined(steps=5), clear=True)
        # But where a phase is missing, the others may now have stretched to its lines.
        if (share := stray_share(cleared)) > _OF_A_PHASE:
            kept = settled(search.sketch, clear=True)
            if share > HEAVY / 2 or _penalty(cleared) > _STRETCHED * _penalty(kept):
                cleared = kept
        search.sketch = cleared
        evidence = search.drop_needless(is_last=True)
    present = [part.candidate for part in search.sketch.phases]
    return Found(search.sketch, evidence, [one for one in named if one not in present], search.rivals)


def _penalty(sketch: Sketch) -> float:
    """How far the phases are from their structures, and what chance would give."""
    return sum(part.penalty + len(part.shape.free) for part in sketch.phases)


def least_for_named(sketch: Sketch) -> float:
    """The gain from which a named phase is there."""
    return max(_PRESENT, _NAMED_SHARE * _misfit_of_lines(sketch))


def _least_for_found(sketch: Sketch, of_strays: float = 1.0) -> float:
    return max(_FOUND, _misfit_of_lines(sketch, of_strays))


def _is_near(part: Part) -> bool:
    return is_near(part.values[part.shape.cell])


def _found_margin(sketch: Sketch, part: Part, evidence: Evidence) -> float:
    """The gain of a library's phase over what it needs, or 0 if its lines fall on peaks only by chance."""
    if evidence.mismatch > _COHERENT or is_shadow(sketch, part):
        return 0.0
    # So many lines in their right shares are no chance, wherever the cell lies. The weak ones may well stray:
    # they take up the peaks of phases that are yet to be found.
    if evidence.shown > _MANY_LINES and (
        (_COHERENT - evidence.mismatch) * evidence.shown > 1
        or evidence.gain > _AGAINST_STRUCTURE * _least_for_found(sketch)
    ):
        return evidence.gain / _least_for_found(sketch, _NEAR_SHARE)
    # A cell that is free to go far can put as many lines as it has terms on any peaks.
    if not _is_near(part) and evidence.shown < len(part.values[part.shape.cell]) + 1:
        return 0.0
    most, share = (_NEAR_PENALTY, _NEAR_SHARE) if _is_near(part) else (_FAR_PENALTY, 1.0)
    return evidence.gain / _least_for_found(sketch, share) * (part.penalty < most * (evidence.shown + 2))


def _misfit_of_lines(sketch: Sketch, of_strays: float = 1.0) -> float:
    """The gain that a phase could draw from what the other lines' shapes miss."""
    strays = sketch.lines - without_strays(sketch).lines
    whole, stray = (float(np.sum((curve / sketch.scan.sigma) ** 2)) for curve in (sketch.lines, strays))
    return (_OF_LINES * whole + of_strays * _OF_STRAYS * stray) / misfit_scale(sketch)


def _peaks(sketch: Sketch) -> list[Peaks]:
    return [Peaks(sketch.scan, sketch.residual, own) for own in widths_to_try(sketch.scan, sketch.residual)]


def _offset(sketch: Sketch) -> float | None:
    return float(sketch.shared[0]) if sketch.drawn else None


def _place(sketch: Sketch, peaks: list[Peaks], shape: Shape, reach: float = REACH) -> Placement:
    places = (
        one.place(shape.lines.g, shape.lines.strength, shape.strains, _offset(sketch), reach) for one in peaks
    )
    return max(places, key=lambda place: place.score)


class _Trial(NamedTuple):
    """`sketch` has one more phase, and `gain` is what that explains where unexplained peaks count little."""

    sketch: Sketch
    gain: float


def _amplitude(curve: Array, target: Array) -> float:
    return float(curve @ target) / max(float(curve @ curve), 1e-300)


def _with(sketch: Sketch, shape: Shape, place: Placement) -> _Trial:
    """The phase alone is fitted to what the others leave, with the structure's own intensities.

    To fall short of a peak costs little, since another phase may be there too. To stand where there is no
    peak costs much.
    """
    scan, left = sketch.scan, sketch.scan.y - sketch.lines
    sigma = np.hypot(scan.sigma, _LENIENCE * np.maximum(left - sketch.floor, 0))
    lenient, size = replace(scan, y=left, sigma=sigma, floor=sketch.floor), math.log(place.width)
    starts = dict(enumerate(place.terms.tolist(), shape.cell.start))
    starts |= {SIZE: size, SCALE: math.log(np.ptp(scan.y) * scan.width / shape.unit.max())}
    low, high = shape.low.copy(), shape.high.copy()
    held = [SHAPE, *shape.terms[1:]]
    low[held] = high[held] = shape.mean[held]
    low[B_ISO], high[B_ISO] = 0.0, _HOT
    high[[SIZE, STRAIN]] = np.minimum(high[[SIZE, STRAIN]], [size + 0.7, size - 1.5])
    part = Part(replace(shape, low=low, high=high), shape.mean).with_values(starts)
    shared = sketch.shared if place.offset is None else np.array([place.offset, 0.0])
    bare = replace(Sketch.empty(lenient), shared=shared)
    curve = Drawn(lenient, part, shared).curve / sigma
    share = max(_amplitude(curve, bare.residual / sigma), 1e-4)
    part = part.with_values({SCALE: part.values[SCALE] + math.log(share)})
    fitted = bare.with_part(part).refined(rigid=True, steps=5)
    values = fitted.parts[0].values.copy()
    # The lenient weights leave the scale low.
    share = _amplitude(fitted.lines / scan.sigma, bare.residual / scan.sigma)
    values[SCALE] += math.log(min(max(share, 1.0), 1.5))
    return _Trial(sketch.with_part(Part(shape, values), place.offset), bare.cost - fitted.cost)


class _Search:
    def __init__(
        self,
        scan: Scan,
        named: Sequence[Candidate],
        library: Sequence[Entry],
        progress: Callable[[str], object],
    ) -> None:
        self.sketch, self.library, self.progress = Sketch.empty(scan), list(library), progress
        self.named = [shape for one in named if (shape := shape_of(one, scan))]
        self.rivals: dict[Candidate, list[Candidate]] = {}
        self._shapes: dict[str, Shape | None] = {}
        self._strains: dict[str, Array] = {}
        self._dropped: set[Shape] = set()
        self._refusals: Counter[tuple[Shape, bool]] = Counter()

    def add_named(self) -> None:
        """The most evident first: it sets the offset, and takes its peaks from the others."""
        waiting = dict.fromkeys(self.named, math.inf)
        while waiting:
            peaks, places = _peaks(self.sketch), {}
            # Scores mostly fall as peaks are taken, so only the leaders are placed again.
            while (best := max(waiting, key=waiting.__getitem__)) not in places:
                places[best] = _place(self.sketch, peaks, best)
                waiting[best] = places[best].score
            del waiting[best]
            self.progress(f"Placing phase {len(self.sketch.drawn) + 1} of {len(self.named)}")
            self.sketch = _with(self.sketch, best, places[best]).sketch
            if len(self.sketch.drawn) == 1:
                self.sketch = self.sketch.refined(steps=2)
        if self.named:
            self.sketch = settled(self.sketch.refined(steps=3))
        self.drop_needless()

    def retry_named(self) -> None:
        """A phase may have been placed on peaks that another has since explained, or lie further off."""
        least = least_for_named(self.sketch)
        pairs = zip(self.sketch.phases, weigh(self.sketch), strict=True)
        sure = {
            part.shape for part, own in pairs if own.mismatch < _PLAINLY_COHERENT and own.gain > 10 * least
        }
        for shape in (shape for shape in self.named if shape not in sure):
            shapes, bare = [part.shape for part in self.sketch.phases], without_strays(self.sketch)
            rest = bare.without(shapes.index(shape)) if shape in shapes else bare
            peaks = _peaks(rest)
            near, far = (_place(rest, peaks, shape, reach) for reach in (REACH, FAR_REACH))
            trial = _with(rest, shape, far if far.score > _FAR_BETTER * near.score else near).sketch
            if trial.cost < min(bare.cost, rest.cost - least):
                self.sketch = settled(trial)

    def drop_needless(self, is_last: bool = False) -> list[Evidence]:
        """Returns the evidence for those that stay.

        At the last, a missing phase's lines lie in the others', and must not count against a library's.
        """
        while evidence := weigh(self.sketch):
            margins = [
                self._margin(part, own) for part, own in zip(self.sketch.phases, evidence, strict=True)
            ]
            if is_last:
                pairs = zip(self.sketch.phases, margins, strict=True)
                margins = [own if part.shape in self.named else math.inf for part, own in pairs]
            if min(margins) >= 1:
                break
            weakest = int(np.argmin(margins))
            self._dropped.add(self.sketch.phases[weakest].shape)
            self.sketch = settled(self.sketch.without(weakest), steps=3, clear=is_last)
        return evidence

    def _margin(self, part: Part, evidence: Evidence) -> float:
        """Its gain over what it needs. Only a major phase is believed against its structure's intensities."""
        if part.shape not in self.named:
            return _found_margin(self.sketch, part, evidence)
        if evidence.mismatch < _COHERENT:
            return evidence.gain / least_for_named(self.sketch)
        return evidence.gain / (_AGAINST_STRUCTURE * _least_for_found(self.sketch))

    def add_from_library(self) -> bool:
        """Of the likeliest entries, that whose lines are all there in the truest proportions."""
        bare = without_strays(self.sketch)
        self.progress(f"Searching {len(self.library)} structures for phase {len(bare.drawn) + 1}")
        accepted: list[tuple[float, Sketch]] = []
        trials = self._trials(bare, self._dropped)
        # Far cells on a missing phase's high peaks rank above a minor phase that is there.
        near = [one for one in trials[_WEIGHED:] if _is_near(one.parts[-1])]
        for trial in trials[:_WEIGHED] + near[: _WEIGHED // 2]:
            fitted = settled(trial)
            own = weigh(fitted)[-1]
            if own.gain > _FOUND and 0 < _found_margin(fitted, fitted.phases[-1], own) < 1:
                # Strays may have taken most of its lines.
                fitted = settled(trial.refined([len(bare.drawn)], steps=4), clear=True)
                own = weigh(fitted)[-1]
            if _found_margin(fitted, fitted.phases[-1], own) < 1:
                self._refusals[trial.parts[-1].shape, _is_near(trial.parts[-1])] += 1
                continue
            accepted.append((own.mismatch, fitted))
            if own.mismatch < _PLAINLY_COHERENT:
                break
        self.sketch = min(accepted, key=lambda pair: pair[0])[1] if accepted else self.sketch
        return bool(accepted)

    def exchange(self, elements: Collection[str]) -> None:
        """Each found phase against those that could stand in its place, now that the others are known."""
        for shape in [part.shape for part in self.sketch.phases if part.shape not in self.named]:
            shapes, scale = [part.shape for part in self.sketch.phases], misfit_scale(self.sketch)
            own = self.sketch.phases[shapes.index(shape)].candidate
            self.progress(f"Looking for rivals of {own.name}")
            # The strays stay as they are, and last.
            rest = self.sketch.without(shapes.index(shape))
            gain, last = rest.cost - self.sketch.cost, [len(rest.drawn)]
            fits = {own: self.sketch}
            for trial in self._trials(rest, {shape}, _AS_LIKELY * self._score(rest, shape))[:_WEIGHED]:
                if rest.cost - trial.cost > 0.4 * gain and trial.parts[-1].candidate not in fits:
                    fits[trial.parts[-1].candidate] = trial.refined(last, steps=4)
            lacking = set(elements).difference(*(part.candidate.composition for part in rest.phases))
            best, *rivals = _as_good(fits, _AS_GOOD * scale + _AS_GOOD_SHARE * gain, lacking)
            self.sketch, self.rivals[best] = strays_last(fits[best]), rivals

    def _score(self, sketch: Sketch, shape: Shape) -> float:
        return _place(sketch, _peaks(sketch), shape).score

    def _trials(self, sketch: Sketch, taken: set[Shape], least: float = 0.0) -> list[Sketch]:
        """Quick fits of the entries whose lines fall best on what the sketch leaves, the likeliest first."""
        peaks, lists = _peaks(sketch), [(entry.g, entry.strength) for entry in self.library]
        rough = np.max([one.rough_scores(lists) for one in peaks], axis=0)
        known = [part.candidate for part in sketch.phases]
        # A second copy of a phase would only mend the shapes of its lines.
        entries = (self.library[n] for n in np.argsort(-rough, kind="stable"))
        entries = (entry for entry in entries if not any(map(entry.is_like, known)))
        placed = [
            (entry, place)
            for entry in _varied(entries, _sort, _PLACED, 2 * _VARIANTS)
            if self._shapes.get(entry.record.key) not in taken
            for place in self._placements(entry, peaks, _offset(sketch))
            if place.score > least
        ]
        placed.sort(key=lambda pair: -_favoured(pair[1]))
        trials = []
        for entry, place in _varied(
            placed, lambda pair: (_sort(pair[0]), is_near(pair[1].terms)), _FITTED, _VARIANTS
        ):
            if (shape := self._shape(entry)) and (trial := _with(sketch, shape, place)).gain > 0.5 * _FOUND:
                refusals = self._refusals[shape, _is_near(trial.sketch.parts[-1])]
                trials.append((trial.gain * _favoured(place) ** 2 / 4**refusals, trial.sketch))
        return [trial for _, trial in sorted(trials, key=lambda pair: -pair[0])]

    def _placements(self, entry: Entry, peaks: list[Peaks], offset: float | None) -> list[Placement]:
        """The best, and if that is far from the entry's own cell, its rival and the best near it too."""
        if (key := entry.record.key) not in self._strains:
            self._strains[key] = strain_terms(entry.symmetry, entry.cell, entry.hkl)

        def within(reach: float) -> Placement:
            places = (one.place(entry.g, entry.strength, self._strains[key], offset, reach) for one in peaks)
            return max(places, key=lambda place: place.score)

        best = within(REACH)
        return (
            [best] if is_near(best.terms) else [best, *filter(None, [best.rival]), within(0.7 * NEAR_REACH)]
        )

    def _shape(self, entry: Entry) -> Shape | None:
        if entry.record.key not in self._shapes:
            try:
                self._shapes[entry.record.key] = shape_of(read_candidate(entry.record), self.sketch.scan)
            except InputError:
                self._shapes[entry.record.key] = None
        return self._shapes[entry.record.key]


def _as_good(fits: dict[Candidate, Sketch], margin: float, lacking: set[str]) -> list[Candidate]:
    """One of each kind that fits as well as the best. The likeliest comes first.

    It has the cell that is seen, then the elements that the other phases are `lacking`, and then the truest
    intensities.
    """
    ranked = sorted(fits, key=lambda one: fits[one].cost)
    kinds: dict[object, list[Candidate]] = {}
    for one in (one for one in ranked if fits[one].cost - fits[ranked[0]].cost < margin):
        kinds.setdefault(_kind(one), []).append(one)

    def doubt(kind: list[Candidate]) -> tuple[bool, int, float]:
        near = any(_is_near(part) for one in kind for part in fits[one].phases if part.candidate is one)
        sketch = strays_last(fits[kind[0]])
        place = [part.candidate for part in sketch.phases].index(kind[0])
        return not near, len(lacking.difference(kind[0].composition)), weigh(sketch)[place].mismatch

    return [kind[0] for kind in sorted(kinds.values(), key=doubt)] if len(kinds) > 1 else ranked[:1]


def _favoured(place: Placement) -> float:
    return place.score * (_NEAR_FAVOUR if is_near(place.terms) else 1.0)


def _varied(
    items: Iterable[_Item], sort: Callable[[_Item], object], count: int, variants: int
) -> list[_Item]:
    """The first items, with only a few of each sort."""
    chosen: list[_Item] = []
    seen: Counter[object] = Counter()
    for item in items:
        seen[own := sort(item)] += 1
        chosen += [item] * (seen[own] <= variants)
        if len(chosen) == count:
            break
    return chosen


def _sort(entry: Entry) -> object:
    """The same for entries that may differ but slightly."""
    return entry.elements, entry.symmetry.group.number


def _kind(candidate: Candidate) -> object:
    """The same for two determinations of one phase, which may differ in hydrogen and in the space group."""
    amounts = {element: count for element, count in candidate.composition.items() if element != "H"}
    total = sum(amounts.values())
    shares = frozenset((element, round(10 * count / total)) for element, count in amounts.items())
    return frozenset(pair for pair in shares if pair[1])
