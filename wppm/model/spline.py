"""A background drawn through knots."""

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.config.section import Section
from wppm.model.background import COEFFICIENT, Term

MAX_KNOTS = 200


class Spline(Term):
    """The natural cubic spline through the knots, which goes on straight beyond the first and the last."""

    def __init__(self, section: Section) -> None:
        from scipy.interpolate import CubicSpline

        written = section.raw("spline")
        knots = [k if isinstance(k, list) else [k, None] for k in written] if type(written) is list else []
        if not 2 <= len(knots) <= MAX_KNOTS or any(len(knot) != 2 for knot in knots):
            raise section.error(
                "spline",
                f"must be a list of 2 to {MAX_KNOTS} knots. Write [2θ, height] to hold a knot, or 2θ alone "
                "to refine it: spline = [[20.0, 310.0], 60.0, 100.0].",
            )
        self.angles = np.array([section.as_number("spline", angle, 0.0, 180.0, "deg") for angle, _ in knots])
        if (crowded := np.diff(self.angles) < 1e-6).any():
            angle = self.angles[crowded.argmax() + 1]
            raise section.error("spline", f"the knot at {angle:g}° is out of order. List them by rising 2θ.")
        self.coefficients = [
            section.as_parameter(f"spline.{place}", height, COEFFICIENT)
            for place, (_, height) in enumerate(knots, 1)
        ]
        if section.has("degree") and all(section.document.parameters[n].free for n in self.coefficients):
            raise section.error(
                "degree", "a polynomial cannot be told from a refined spline. Remove it, or hold the knots."
            )
        self._cardinal = CubicSpline(self.angles, np.eye(len(knots)), axis=1, bc_type="natural")

    def columns(self, values: Values, two_theta: Array) -> list[Number]:
        inside = np.clip(two_theta, self.angles[0], self.angles[-1])
        return list(self._cardinal(inside) + self._cardinal(inside, 1) * (two_theta - inside))
