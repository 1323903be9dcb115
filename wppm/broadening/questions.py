"""How an effect offers itself to `auto`: as a question, whose answers are changes to the config.

An answer's `price` is what it must gain in χ² over the misfit's scale, beyond the price of its parameters,
to be believed. Prices keep the chance of claiming an absent effect at a few in a thousand for each.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from wppm.core.arrays import Values
from wppm.crystal.lattice import Crystal
from wppm.crystal.materials import Material

Table = dict[str, Any]

PARAMETER_PRICE = 3.0
# An effect that most specimens have, one that many have, and one that is rare in such a material.
USUAL, COMMON, RARE = 3.0, 6.0, 14.0


class Topic(NamedTuple):
    """How the search, the summary and the advice of `fit` treat a question."""

    name: str
    claimed: bool = True
    """Its answer is a finding about the specimen, which the summary states."""
    addition: bool = False
    """It can shrink to nothing, and so never fits worse: it is "not found", and never "ruled out"."""
    advised: int = 0
    """How many of its cheapest answers a poor `fit` tries, where the config has the plainest."""
    challenged: bool = False
    """Others imitate it, so the model without it is fitted once more before it is claimed."""
    imitates_shape: bool = False
    """The usual shapes are tried without it before it is claimed."""
    ordinary: bool = False
    """Real specimens often have it, so it is tried in the place of each `challenged` claim."""
    redefines_cell: bool = False
    """With it the cell means something else, so that the difference is no uncertainty."""


class Option(NamedTuple):
    """`changes` are as `Config.updated` takes them. A `rare` option is tried only while a misfit remains."""

    changes: Mapping[str, Any]
    price: float = 0.0
    rare: bool = False
    after: str | None = None
    """The answer that must have won before this one is tried."""
    unlikely: float = 0.0
    """What it must gain even to widen an uncertainty, where physics all but rules it out."""
    starts: tuple[Mapping[str, float], ...] = ()
    """Further values to start it from, when it is first tried and a misfit remains."""
    late: bool = False
    """It seldom wins, so it is tried only once the likelier answers have settled."""
    behind: tuple[str, ...] = ()
    """It can gain only where one of these answers does, and is not tried otherwise."""
    idle: Callable[[Mapping[str, float]], bool] | None = None
    """Whether, at the best model's values, it would only repeat that fit."""
    hidden_by: str | None = None
    """The answer to another question without which it cannot fit. While a misfit remains, both are tried."""
    strained: Callable[[Mapping[str, float]], bool] | None = None
    """Whether it fits only with values that no specimen has."""
    explains: str | None = None
    """What to say if it wins. It is then set aside: it keeps false claims out, but its values are biased."""


@dataclass(frozen=True)
class Question:
    """`options` are by their names in a sentence, the plainest first. `given` is the config's own answer.

    If they are `ordered`, only the two beside the present one are tried.
    """

    topic: Topic
    owner: str
    """The phase or pattern that it concerns."""
    options: dict[str, Option]
    given: str
    ordered: bool = False
    beside: str | None = None
    """A table of the config, without which the answer is the plainest."""

    def __post_init__(self) -> None:
        # The config's own table stands for the option of its kind, with whatever it holds or restrains.
        self.options[self.given] = Option({}, self.options.get(self.given, Option({})).price)

    @property
    def plainest(self) -> str:
        return next(iter(self.options))

    def rivals(self, present: str, thorough: bool) -> list[str]:
        names = list(self.options)
        if self.ordered:
            names = names[max(names.index(present) - 1, 0) : names.index(present) + 2]
        names = [name for name in names if self.options[name].after in (None, present)]
        return [name for name in names if name != present and (thorough or not self.options[name].rare)]


class AskedPhase(NamedTuple):
    """What a phase's questions depend on: its `table` in the config, and all `values` of a first fit."""

    name: str
    crystal: Crystal
    material: Material
    table: Table
    values: Values
    strong: bool
    """Whether it shows enough of itself to be asked more than its strain."""
    own_contrast: bool
    """Whether the config's contrast factors are the user's convention, so that no others are tried."""

    def addition(self, key: str, words: str, price: float = COMMON, table: Table | None = None) -> Question:
        """Whether it needs the effect `key`, which a sentence calls `words`."""
        place, none = f"phases.{self.name}.{key}", f"no {words}"
        options = {none: Option({place: None}), words: Option({place: table or {}}, price)}
        topic = Topic(words, addition=True, advised=1, challenged=True)
        return Question(topic, self.name, options, words if key in self.table else none)
