"""Dislocations in cubic crystals, after Wilkens."""

import math
from collections.abc import Sequence

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.broadening.effect import Breadth, Components, Derived, Effect, Geometry
from wppm.config.section import Section
from wppm.crystal.lattice import Crystal
from wppm.parameters import Parameter
from wppm_kernels import strain as kernels

RHO = Parameter(unit="m^-2", low=1e8, high=1e19, log=True, guess=1e15, step=1.5, zero_allowed=True)
RE = Parameter(unit="nm", low=0.05, high=1e6, log=True, guess=50.0, step=1.5, late=True)
WILKENS_M = Parameter(low=0.001, high=1e4, log=True, guess=2.0, step=1.5, late=True)
BURGERS = Parameter(unit="nm", low=0.05, high=2.0, log=True, step=0.5)
C_H00 = Parameter(low=1e-4, high=10.0, log=True, step=1.0)
Q = Parameter(low=-20.0, high=2.999, guess=1.5, step=1.0, late=True)

PER_NM2 = 1e-18
"""One m⁻² in nm⁻²."""


class Dislocations(Effect):
    """A(L) = exp[−(π/2)·b²·g²·C̄·ρ·L²·f*(η)], with η = ½e^(7/4)·L/Re and C̄ = C_h00·(1 − qH).

    For straight dislocations, random within regions of radius Re. Only ρ·b²·C_h00 is measurable.
    """

    def __init__(self, section: Section, crystal: Crystal) -> None:
        if crystal.symmetry.system != "cubic":
            raise section.error(None, "needs a cubic phase. Remove the table.")
        self.name = section.name
        self.rho = section.parameter("rho", RHO)
        self.by_m = section.has("wilkens_m")
        if self.by_m and section.has("re"):
            raise section.error("wilkens_m", "re is given too, and M = Re·√ρ. Remove one of them.")
        self.range = section.parameter(*(("wilkens_m", WILKENS_M) if self.by_m else ("re", RE)))
        self.burgers = section.required("burgers", BURGERS, "Give the Burgers vector's length in nm.")
        self.c_h00 = section.required("c_h00", C_H00, "Give the contrast factor of h00, about 0.3.")
        self.q = section.parameter("q", Q)

    def prepare(self, components: Components) -> Array:
        """H = (h²k² + k²l² + l²h²)/(h² + k² + l²)²."""
        squares = components.hkl.astype(float) ** 2
        return 0.5 - 0.5 * (squares**2).sum(axis=1) / squares.sum(axis=1) ** 2

    def _cut_off(self, values: Values) -> Number:
        if self.by_m:
            return values[self.range] / np.sqrt(values[self.rho] * PER_NM2 + 1e-30)
        return values[self.range]

    def _strength(self, values: Values) -> Number:
        return math.pi / 2 * PER_NM2 * values[self.burgers] ** 2 * values[self.c_h00]

    def arguments(self, values: Values, geometry: Geometry, prepared: Array) -> Sequence[Number]:
        contrast = 1 - values[self.q] * prepared
        return self._strength(values) * values[self.rho] * contrast * geometry.g**2, self._cut_off(values)

    def coefficients(self, arguments: Array, lengths: Array) -> Array:
        return kernels.dislocations(arguments[0], arguments[1, 0], lengths)

    def starts(self, values: Values, measured: Breadth) -> dict[str, float]:
        # A Gaussian of this breadth, taking f* ≈ 1 and a typical H of 1/4.
        contrast = 1 - values[self.q] / 4
        rho = math.pi * measured.breadth**2 / (self._strength(values) * contrast * measured.g**2)
        return {self.rho: rho} if self.by_m else {self.rho: rho, self.range: 2 / math.sqrt(rho * PER_NM2)}

    def derived(self, values: Values) -> Derived:
        cut_off = self._cut_off(values)
        arrangement = cut_off * np.sqrt(values[self.rho] * PER_NM2)
        return {
            f"{self.name}.re": (cut_off, "nm"),
            f"{self.name}.re_star": (cut_off / math.e**2, "nm"),
            f"{self.name}.re_pm2k": (cut_off * 2 * math.exp(-1.75), "nm"),
            f"{self.name}.wilkens_m": (arrangement, ""),
            f"{self.name}.wilkens_m_star": (arrangement / math.e**2, ""),
        }
