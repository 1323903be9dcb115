"""The search for the simplest model that the data support.

A round tries other answers side by side, and then the helpful ones together. Rounds stay narrow while the
best model changes, and widen when it holds, so that most answers are tried only beside the last one. On
measured patterns χ² falls by hundreds for any added parameter, so it counts in units of the misfit's scale.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import permutations, product
from typing import Any

from wppm.broadening.questions import PARAMETER_PRICE, AskedPhase, Option, Question, Topic
from wppm.config.editing import changed
from wppm.crystal.materials import Material
from wppm.model import threads
from wppm.refine.alternatives.pattern_questions import DEGREE, pattern_questions
from wppm.refine.alternatives.phase_questions import FAULTS, MICROSTRAIN, SHAPE, STRAIN, phase_questions
from wppm.refine.alternatives.screening import FAR_WORSE, Choice, Depth, Move, Screen, Standing
from wppm.refine.alternatives.tables import material_of
from wppm.refine.alternatives.trial import Trial, Trials
from wppm.refine.descent.solver import Solution, Solver

Progress = Callable[[str], None]

_MOST_CHANGES = 16
# The misfit's scale over GoF², from which a model plainly misses something.
_MISFIT_REMAINS = 2.0
_HOPED_FALL = 8.0
# A cause that gained less than this share of what a claim gains cannot take its place.
_LEAST_IMITATION = 0.2
_IMPLAUSIBLE = 30.0
# A phase whose lines hold less of χ² than this, in units of GoF², or less than this share of all phases',
# cannot show a shape or faults.
_LEAST_SIGNAL, _LEAST_SHARE = 2000.0, 0.03


class Comparison:
    """`tried` has every fit, by its choice, and `best` is the choice with the least `score`."""

    def __init__(
        self,
        trials: Trials,
        tables: dict[str, Any],
        questions: Sequence[Question],
        progress: Progress | None = None,
    ) -> None:
        self.trials, self.tables, self.questions = trials, tables, questions
        self.progress = progress
        self.best = self.given = tuple(question.given for question in questions)
        self.tried = {self.given: trials.first}
        self.scale = trials.first.scale
        self._refused: set[Choice] = set()
        self._parents: dict[Choice, Choice] = {}
        self._screen = Screen(questions)
        self._barred: list[Question] = []
        self._is_explained = False
        self._plausible: dict[Choice, bool] = {}
        self._count = 0
        self.explained: dict[int, tuple[str, float]] = {}
        """For a question, the answer that won and was set aside, with its gain in χ²."""

    def _with(self, choice: Choice, move: Move) -> Choice:
        return self._allowed((*choice[: move.question], move.answer, *choice[move.question + 1 :]))

    def _allowed(self, choice: Choice) -> Choice:
        """With the plainest answer where a question is barred, or lacks the table that it stands beside."""
        lacking = {key for key, table in self.changes(choice).items() if table is None}
        answers = zip(self.questions, choice, strict=True)
        return tuple(q.plainest if q.beside in lacking or q in self._barred else own for q, own in answers)

    def changes(self, choice: Choice) -> dict[str, Any]:
        return {key: value for option in self._options(choice) for key, value in option.changes.items()}

    def tables_of(self, choice: Choice) -> dict[str, Any]:
        return changed(self.tables, self.changes(choice))

    def _options(self, choice: Choice) -> list[Option]:
        return [question.options[answer] for question, answer in zip(self.questions, choice, strict=True)]

    def is_plausible(self, choice: Choice) -> bool:
        if choice not in self._plausible:
            trial, tests = self.tried[choice], [one.strained for one in self._options(choice) if one.strained]
            self._plausible[choice] = not (trial.implausible or any(test(trial.values) for test in tests))
        return self._plausible[choice]

    def price(self, choice: Choice) -> float:
        return _IMPLAUSIBLE * (not self.is_plausible(choice)) + sum(
            one.price for one in self._options(choice)
        )

    def score(self, choice: Choice, scale: float | None = None) -> float:
        trial = self.tried[choice]
        return trial.cost / (scale or self.scale) + PARAMETER_PRICE * trial.free + self.price(choice)

    def rivals(self, index: int) -> dict[str, Choice]:
        """The models that were tried, and differ from the best in that question alone."""
        choices = {name: self._with(self.best, Move(index, name)) for name in self.questions[index].options}
        return {
            name: choice for name, choice in choices.items() if choice in self.tried and choice != self.best
        }

    def restart(self, tables: dict[str, Any], choice: Choice, trial: Trial) -> None:
        """Go on with other tables, for which `trial` is the fit of `choice`."""
        self.tables, self.best, self.tried, self.scale = tables, choice, {choice: trial}, trial.scale
        self._parents, self._plausible, self._refused = {}, {}, set()

    @property
    def closest(self) -> Choice:
        """The choice that fits best, whatever its price."""
        return min(self.tried, key=lambda choice: self.tried[choice].cost)

    def run(self) -> None:
        self._search_both_ways()
        self._set_aside()

    def _plain(self, choice: Choice, indices: Iterable[int]) -> Choice:
        return reduce(self._with, (Move(n, self.questions[n].plainest) for n in indices), choice)

    def _drop_weak_claims(self, won: list[int]) -> None:
        """What explains a misfit does so only roughly. So a claim beside it must stand out of that misfit."""
        claims = [n for n, q in enumerate(self.questions) if q.topic.challenged and q.topic != STRAIN]
        while True:
            fewer = [self._plain(self.best, [n]) for n in claims if n not in won]
            self._try([plain := self._plain(self.best, won), *fewer], self.best)
            scale = max(self.tried.get(plain, self.tried[self.best]).scale, self.scale)
            leader = min(
                (c for c in (self.best, *fewer) if c in self.tried), key=lambda c: self.score(c, scale)
            )
            if leader == self.best:
                return
            self.best = leader

    def _set_aside(self) -> None:
        """The answers that only explain a misfit. The claims stay those that held beside them."""
        if won := [n for n, option in enumerate(self._options(self.best)) if option.explains]:
            self._drop_weak_claims(won)
        plain = self._plain(self.best, won)
        if plain not in self.tried:
            return
        gain = self.tried[plain].chi2 - self.tried[self.best].chi2
        self.explained = {n: (self.best[n], gain) for n in won}
        self.tried = {
            one: own for one, own in self.tried.items() if not any(o.explains for o in self._options(one))
        }
        if won:
            self.best, self._screen, self._is_explained = plain, Screen(self.questions), True
            self._try_rivals(Depth.ALL)
            self._is_explained = False

    def _search_both_ways(self) -> None:
        """Ordinary causes are cheap, and can adapt to a wrong shape so far that the right one never fits. So
        if a misfit remains beside them, the search is made without them too.
        """
        self._search()
        first, ordinary = (
            self.best,
            [q for q in self.questions if q.topic.ordinary and not q.topic.redefines_cell],
        )
        answers = zip(self.questions, first, strict=True)
        if not self._misfit_remains() or all(own == q.plainest for q, own in answers if q in ordinary):
            return
        self._barred, screen = ordinary, self._screen
        if any(choice == self._allowed(choice) for choice in self.tried):
            self.best, self._screen = self._leader(), Screen(self.questions)
            self._search()
        self._barred, self._screen = [], screen
        self.best = self._leader()
        if self.best != first:
            self._screen = Screen(self.questions)
            self._search()

    def _leader(self) -> Choice:
        return min(
            (one for one in self.tried if not self._barred or one == self._allowed(one)), key=self.score
        )

    def _misfit_remains(self) -> bool:
        return self.scale > _MISFIT_REMAINS * self.tried[self.best].gof ** 2

    @property
    def _standing(self) -> Standing:
        return Standing(self.best, self.tried[self.best], self.scale)

    def _search(self) -> None:
        self.best = self._leader()
        self._settle_backgrounds()
        depth = reached = Depth.LIKELY
        changes = 0
        while changes < _MOST_CHANGES:
            before = self.best
            self._try_rivals(depth)
            self._try_together()
            if depth == Depth.RARE and self._misfit_remains():
                self._fit_all(self._untried(list(self._hidden_pairs())), self.best, afresh=True)
            self.best = self._leader()
            if self.best == before and depth >= Depth.ALL:
                self._challenge_claims()
                self.best = self._leader()
            if self.best != before:
                depth, changes = Depth.PROMISING, changes + 1
            elif depth == Depth.RARE or (depth == Depth.ALL and not self._is_doubtful()):
                return
            else:
                depth = reached = Depth(max(Depth.ALL, reached, depth + 1))
        self._try_rivals(max(reached, Depth.ALL))

    def _settle_backgrounds(self) -> None:
        """First, since every other answer would have to be tried again beside another degree."""
        for index, question in enumerate(self.questions):
            if question.ordered:
                # While an effect is missing, the scale is so large that any plainer one would seem to do.
                self._try(
                    self._along(self.best, index, (1, 2) if self._misfit_remains() else (-1, 1)), self.best
                )
                self._go_further(index)
                self._note_margins()
                self.best = self._leader()

    def _hidden_pairs(self) -> Iterator[Choice]:
        for (n, own), (m, other) in permutations(enumerate(self.questions), 2):
            for name, option in own.options.items():
                if option.hidden_by in other.options and own.owner == other.owner and self.best[n] != name:
                    yield reduce(self._with, (Move(n, name), Move(m, str(option.hidden_by))), self.best)

    def _challenge_claims(self) -> None:
        """Before an effect is claimed, the models without it get their best chance."""
        claims = [
            n for n, q in enumerate(self.questions) if q.topic.challenged and self.best[n] != q.plainest
        ]
        # These may have lost beside another model, or have stopped in a poorer minimum when started from it.
        without = [self._with(self.best, Move(n, self.questions[n].plainest)) for n in claims]
        others = [choice for claim in claims for choice in self._substitutes(claim)]
        imitators = (self.questions[n] for n in claims if self.questions[n].topic.imitates_shape)
        for owner in dict.fromkeys(question.owner for question in imitators):
            others += self._exchanges(owner)
        again = [one for one in without if self._parents.get(one) != self.best]
        self._fit_all(list(dict.fromkeys(again + self._untried(others))), self.best)
        self._note_margins()

    def _substitutes(self, claim: int) -> Iterator[Choice]:
        """Without the claim, and with one ordinary cause in its place."""
        own = self.questions[claim]
        without = self._with(self.best, Move(claim, own.plainest))
        loss = self.excesses(claim).get(own.plainest, 0.0)
        for n, question in enumerate(self.questions):
            if not question.topic.ordinary or n == claim or question.owner != own.owner:
                continue
            if question.topic.redefines_cell and own.topic == STRAIN:  # It only moves lines.
                continue
            for move in (Move(n, name) for name in question.rivals(without[n], False)):
                if gains := list(self._gains(move, Move(claim, own.plainest))):
                    may_imitate = max(gains) > _LEAST_IMITATION * loss
                else:
                    may_imitate = own.topic != STRAIN or self._may_replace_strain(claim, move)
                if may_imitate and move.answer != question.plainest:
                    yield self._with(without, move)

    def _may_replace_strain(self, strain: int, move: Move) -> bool:
        """Not if it adds nothing to the strain, and the same strain in all directions fits far worse."""
        is_idle = self.best[move.question] == self.questions[move.question].plainest and (
            self.excesses(move.question).get(move.answer, 0.0) > -PARAMETER_PRICE * self.scale
        )
        return not is_idle or self.excesses(strain).get(MICROSTRAIN, 0.0) < FAR_WORSE * self.scale

    def _gains(self, move: Move, beside: Move) -> Iterator[float]:
        """In χ², wherever the move was made `beside` that answer."""
        for choice, trial in self.tried.items():
            if choice[beside.question] == beside.answer and choice[move.question] != move.answer:
                moved = (*choice[: move.question], move.answer, *choice[move.question + 1 :])
                if moved in self.tried:
                    yield trial.cost - self.tried[moved].cost

    def _exchanges(self, phase: str) -> list[Choice]:
        """The usual shapes with the plainest distribution, and with no faults or with all kinds.

        Faults and a distribution that have adapted to a wrong shape keep the right one from fitting.
        """
        moves: list[list[Move]] = []
        for n, question in enumerate(self.questions):
            usual = [name for name, option in question.options.items() if not option.rare]
            answers = {SHAPE: usual, FAULTS: [usual[0], usual[-1]]}
            if question.owner == phase and (question.topic == SHAPE or question.topic.imitates_shape):
                moves.append([Move(n, name) for name in answers.get(question.topic, usual[:1])])
        return [reduce(self._with, together, self.best) for together in product(*moves)]

    def _is_doubtful(self) -> bool:
        """Whether a misfit remains, or faults are claimed, which a rare shape can imitate."""
        answers = zip(self.questions, self.best, strict=True)
        is_faulted = any(question.topic == FAULTS and own != question.plainest for question, own in answers)
        return is_faulted or self._misfit_remains()

    def _try_together(self) -> None:
        """The helpful answers, the best two and all.

        Several missing effects inflate the scale so far that none of them seems to help. So all that would
        help at a smaller scale are tried at once as well, for as long as that brings the scale down.
        """
        for _ in range(_MOST_CHANGES):
            scale, noise = self.scale, self.tried[self.closest].gof ** 2
            moves, hopeful = self._helpful(scale), self._helpful(max(scale / _HOPED_FALL, noise))
            choices = [reduce(self._with, some, self.best) for some in (moves[:2], moves)]
            if scale > _MISFIT_REMAINS * noise:
                choices.append(reduce(self._with, hopeful, self.best))
            self._try(choices, self._with(self.best, moves[0]) if moves else self.best)
            if self.scale > 0.8 * scale:
                return

    def _helpful(self, scale: float) -> list[Move]:
        """For each question the best other answer, if it lowers the score; the greatest gain first."""
        gains = []
        for index in range(len(self.best)):
            scores = {name: self.score(choice, scale) for name, choice in self.rivals(index).items()}
            if scores and min(scores.values()) < self.score(self.best, scale):
                gains.append((min(scores.values()), Move(index, min(scores, key=scores.__getitem__))))
        return [move for _, move in sorted(gains)]

    def _try_rivals(self, depth: Depth) -> None:
        # Some answers wait on the outcome of others.
        for _ in range(2 if depth >= Depth.ALL else 1):
            moves = self._screen.moves(self._standing, depth)
            if self._is_explained:
                moves = [m for m in moves if not self.questions[m.question].options[m.answer].explains]
            self._try([self._with(self.best, move) for move in moves], self.best)
            self._note_margins()
        for index, question in enumerate(self.questions):
            if question.ordered:
                self._go_further(index)
        self._note_margins()

    def _note_margins(self) -> None:
        for index in range(len(self.questions)):
            for name, choice in self.rivals(index).items():
                self._screen.note(Move(index, name), self._standing, self.tried[choice])

    def _along(self, choice: Choice, index: int, steps: Sequence[int]) -> list[Choice]:
        names = list(self.questions[index].options)
        places = (names.index(choice[index]) + step for step in steps)
        return [self._with(choice, Move(index, names[place])) for place in places if 0 <= place < len(names)]

    def _go_further(self, index: int) -> None:
        """For as long as another of the ordered answers leads all models, try those beyond it."""
        while (leading := self._leader()) in self.rivals(index).values():
            if not self._untried(self._along(leading, index, (-1, 1))):
                return
            self._try(self._along(leading, index, (-1, 1, 2)), leading)

    def excesses(self, index: int) -> dict[str, float]:
        """By how much χ² was higher with each other answer to a question, when it was last tried."""
        return self._screen.excesses(index, self.best[index])

    def try_usual(self, topics: Collection[Topic] | None) -> None:
        """Once, the likeliest additions where the config has the plainest answer; by default of any topic.

        What wins may only stand in for a richer background, so that is then tried, with and without it.
        """
        moves = []
        for n, question in enumerate(self.questions):
            if (topics is None or question.topic in topics) and question.given == question.plainest:
                cheapest = sorted(
                    question.rivals(question.given, False), key=lambda name: question.options[name].price
                )
                moves += [Move(n, name) for name in cheapest[: question.topic.advised]]
        self._try([self._with(self.best, move) for move in moves], self.best)
        if (winner := min(self.tried, key=self.score)) == self.best:
            return
        for n, question in enumerate(self.questions):
            names = list(question.options) if question.topic == DEGREE else [question.given]
            for name in names[names.index(question.given) + 1 :]:
                self._try([self._with(choice, Move(n, name)) for choice in (self.best, winner)], winner)
                if min(self.tried, key=self.score)[n] != name:
                    break

    def _untried(self, choices: list[Choice]) -> list[Choice]:
        return [one for one in dict.fromkeys(choices) if one not in self.tried and one not in self._refused]

    def _try(self, choices: list[Choice], parent: Choice) -> None:
        self._fit_all(self._untried(choices), parent)

    def _fit_all(self, choices: list[Choice], parent: Choice, afresh: bool = False) -> None:
        """An answer's further starts are for its first fit, unless `afresh`."""
        ranked = sorted(self.tried, key=self.score, reverse=True)

        def fit(choice: Choice) -> Trial | None:
            new = [n for n, answer in enumerate(choice) if answer != parent[n]]
            if self.progress:
                self._count += 1
                self.progress(f"Model {self._count}: {', '.join(choice[n] for n in new)}")
            known: dict[str, float] = {}
            for other in ranked:
                if any(other[n] == choice[n] for n in new):
                    known |= self.tried[other].moving
            further = [one for n in new for one in self.questions[n].options[choice[n]].starts]
            further = [one for one in further if afresh or one.keys().isdisjoint(known)]
            tables, before = self.tables_of(choice), self.tried[parent]
            best = self.trials.fit(tables, before, known)
            for start in further:
                if best and best.scale > _MISFIT_REMAINS * best.gof**2:
                    trial = self.trials.fit(tables, before, known, start)
                    best = trial if trial and trial.cost < best.cost else best
            return best

        fitted = threads.run(fit, choices, self.trials.solver.workers) if choices else ()
        for choice, trial in zip(choices, fitted, strict=True):
            self._parents[choice] = parent
            if trial is None:
                self._refused.add(choice)
            elif choice not in self.tried or trial.cost < self.tried[choice].cost:
                self.tried[choice] = trial
                self._plausible.pop(choice, None)
        # A missing effect would inflate the scale and so hide itself: the closest fit sets it.
        self.scale = self.tried[self.closest].scale


def compare(
    solver: Solver,
    solution: Solution,
    progress: Progress | None = None,
    materials: Mapping[str, Material] | None = None,
    cifs: Mapping[str, str] = {},
) -> Comparison:
    """Ready to `run`. Without `materials` they are recognised, and the config's contrast factors stay."""
    config, trials = solver.model.config, Trials(solver, solution)
    known = materials or {phase.name: material_of(phase, solution.values) for phase in config.phases}
    tables = config.to_dict()
    values, strong = trials.first.values, _strong(trials.first)
    phases = [
        AskedPhase(
            p.name,
            p.crystal,
            known[p.name],
            tables["phases"][p.name],
            values,
            p.name in strong,
            materials is None,
        )
        for p in config.phases
    ]
    on_a_bank = not all(e.instrument.axis.scale.has_wavelength for e in config.experiments)
    questions = [question for phase in phases for question in phase_questions(phase, on_a_bank)]
    for experiment in config.experiments:
        background = (tables["patterns"][experiment.name] if experiment.name else tables).get(
            "background", {}
        )
        questions += pattern_questions(config, experiment, background, [p for p in phases if p.strong], cifs)
    return Comparison(trials, tables, [one for one in questions if len(one.options) > 1], progress)


def _strong(trial: Trial) -> frozenset[str]:
    signals: dict[str, float] = {}
    for curves in trial.curves:
        for name, lines in curves.phases.items():
            signals[name] = signals.get(name, 0.0) + float((lines / curves.sigma) @ (lines / curves.sigma))
    least = min(
        max(_LEAST_SIGNAL * trial.gof**2, _LEAST_SHARE * sum(signals.values())), max(signals.values())
    )
    return frozenset(name for name, signal in signals.items() if signal >= least)
