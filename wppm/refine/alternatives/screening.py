"""Which answers are worth a trial fit, judged by how they did before."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from wppm.broadening.questions import PARAMETER_PRICE, Question
from wppm.refine.alternatives.trial import Trial

Choice = tuple[str, ...]
"""An answer to each question."""

FAR_WORSE = 30.0  # in the misfit's scale
_PROMISING = 0.5  # of its price


class Move(NamedTuple):
    question: int
    answer: str


class Depth(IntEnum):
    """How widely a round asks. Each takes in those before it."""

    PROMISING = 0
    """What helped last time, and whether the present claims and background could be plainer."""
    LIKELY = 1
    ALL = 2
    RARE = 3


class _Margin(NamedTuple):
    """A move raised the `cost` by `excess`, when its question's answer was `against`."""

    against: str
    cost: float
    excess: float


class Standing(NamedTuple):
    """The best choice so far, its fit, and the misfit's scale."""

    choice: Choice
    trial: Trial
    scale: float


class Screen:
    """Keeps each move's last outcome."""

    def __init__(self, questions: Sequence[Question]) -> None:
        self.questions = questions
        self._margins: dict[Move, _Margin] = {}

    def note(self, move: Move, best: Standing, rival: Trial) -> None:
        cost = best.trial.cost
        self._margins[move] = _Margin(best.choice[move.question], cost, rival.cost - cost)

    def excesses(self, index: int, present: str) -> dict[str, float]:
        own = ((move, last) for move, last in self._margins.items() if move.question == index)
        return {move.answer: last.excess for move, last in own if last.against == present}

    def moves(self, best: Standing, depth: Depth) -> list[Move]:
        moves = (
            Move(n, name)
            for n, question in enumerate(self.questions)
            for name in question.rivals(best.choice[n], depth == Depth.RARE)
        )
        return [m for m in moves if self._depth_of(m, best) <= depth and not self._stays_excluded(m, best)]

    def _depth_of(self, move: Move, best: Standing) -> int:
        question, present = self.questions[move.question], best.choice[move.question]
        option, names = question.options[move.answer], list(question.options)
        if option.idle and option.idle(best.trial.values):
            return len(Depth)
        if question.ordered:
            is_plainer = names.index(move.answer) < names.index(present)
            return Depth.PROMISING if is_plainer or self._helped(move, best, _PROMISING) else Depth.LIKELY
        if present not in (question.plainest, question.given) or self._helped(move, best, _PROMISING):
            return Depth.PROMISING
        if option.behind and present == question.plainest:
            leads = (Move(move.question, name) for name in option.behind)
            return Depth.LIKELY if any(self._helped(lead, best, 0.0) for lead in leads) else len(Depth)
        return Depth.ALL if option.late else Depth.LIKELY

    def _helped(self, move: Move, best: Standing, share: float) -> bool:
        """Whether it gained a parameter's price, and this `share` of its own."""
        if (last := self._margins.get(move)) is None:
            return False
        options = self.questions[move.question].options
        price = max(options[move.answer].price - options[last.against].price, 0.0)
        return -last.excess > (PARAMETER_PRICE + share * price) * best.scale

    def _stays_excluded(self, move: Move, best: Standing) -> bool:
        """Whether it lost by far more than the fit has changed since. A rare answer needs to lose by less."""
        if (last := self._margins.get(move)) is None or last.against != best.choice[move.question]:
            return False
        since = abs(last.cost - best.trial.cost)
        if self.questions[move.question].options[move.answer].rare:
            return last.excess > since
        return last.excess > FAR_WORSE * best.scale + 2 * since
