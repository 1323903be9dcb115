"""Whatever lies under the reflections: sums of fixed or adjustable curves with linear coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.config.section import Section
from wppm.parameters import Parameter

if TYPE_CHECKING:
    from wppm.config.instrument import Instrument
    from wppm.config.phase import Phase

COEFFICIENT = Parameter(unit="counts", linear=True, guess=0.0)
MAX_DEGREE = 40
DEFAULT_DEGREE = 5


class Setting(NamedTuple):
    """What a term may need to know of its pattern. `values` are the starts; `g_range` is in nm⁻¹."""

    instrument: "Instrument"
    phases: Sequence["Phase"]
    values: Values
    g_range: tuple[float, float]


class Term(ABC):
    """Σ coefficient·column."""

    coefficients: Sequence[str]
    """The linear parameter of each column."""
    shape: Sequence[str] = ()
    """Every parameter that the columns depend on. They are recomputed only when one of these changes."""

    def placed(self, setting: Setting) -> "Term":
        """The term to evaluate. One that needs the setting returns a copy, since configs are shared."""
        return self

    @abstractmethod
    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        """Each column at the measured angles; analytic in `values`, which may carry a complex step."""


class Chebyshev(Term):
    """A Chebyshev series over the fitted range mapped to [−1, 1]."""

    def __init__(self, section: Section) -> None:
        written = section.raw("coefficients")
        if written is None:
            written = [None] * (section.integer("degree", DEFAULT_DEGREE, 0, MAX_DEGREE) + 1)
        elif not isinstance(written, list) or not 1 <= len(written) <= MAX_DEGREE + 1:
            raise section.error("coefficients", f"must be a list of 1 to {MAX_DEGREE + 1} numbers.")
        elif section.integer("degree", len(written) - 1, 0, MAX_DEGREE) != len(written) - 1:
            raise section.error("degree", f"{len(written)} coefficients are given too. Remove one key.")
        self.coefficients = [
            section.as_parameter(f"coefficients.{order}", entry, COEFFICIENT)
            for order, entry in enumerate(written)
        ]

    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        low, high = two_theta[0], two_theta[-1]
        x = (2 * two_theta - (low + high)) / max(high - low, 1e-9)
        columns = [np.ones_like(x), x]
        while len(columns) < len(self.coefficients):
            columns.append(2 * x * columns[-1] - columns[-2])
        return columns[: len(self.coefficients)]


def read_background(section: Section) -> list[Term]:
    from wppm.model.diffuse import Decay, ForeignPeak, SmallAngle
    from wppm.model.spline import Spline

    terms: list[Term] = [Spline(section)] if section.has("spline") else []
    if section.has("degree") or section.has("coefficients") or not terms:
        terms.insert(0, Chebyshev(section))
    for key, read in (("decay", Decay), ("small_angle", SmallAngle)):
        if section.has(key):
            terms.append(read(section.section(key)))
    if section.has("thermal"):
        from wppm.model.thermal import Thermal

        several = isinstance(section.table["thermal"], list)
        terms += map(Thermal, section.sections("thermal") if several else [section.section("thermal")])
    return terms + [ForeignPeak(entry) for entry in section.sections("peaks")]
