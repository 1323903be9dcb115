"""A polynomial background."""

import numpy as np

from wppm.background.term import COEFFICIENT, Term
from wppm.core.arrays import Array, Number, Values
from wppm.core.declarations import declare_quantities
from wppm.core.section import Section

declare_quantities("""
background.coefficients.N | counts | Chebyshev N | Coefficient of this order in the background's polynomial.
""")

MAX_DEGREE = 40
DEFAULT_DEGREE = 5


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

    def columns(self, values: Values, x: Array) -> list[Number]:
        low, high = x[0], x[-1]
        reduced = (2 * x - (low + high)) / max(high - low, 1e-9)
        columns, doubled = [np.ones_like(x), reduced], 2 * reduced
        while len(columns) < len(self.coefficients):
            columns.append(doubled * columns[-1] - columns[-2])
        return columns[: len(self.coefficients)]
