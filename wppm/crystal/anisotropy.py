"""The forms in which strain anisotropy is written, each a sum of coefficients times terms of direction."""

from abc import ABC, abstractmethod

import numpy as np

from wppm.arrays import Array, Number, Values
from wppm.crystal.invariants import PROBES, invariants, monomials
from wppm.crystal.lattice import Crystal, Symmetry


class Form(ABC):
    """C̄ = p₀·(t₀ + p₁t₁ + …) if `relative`, or else p₀t₀ + p₁t₁ + …, with the p named by `keys`."""

    keys: tuple[str, ...]
    relative = True
    formula: str

    def __init__(self, crystal: Crystal) -> None:
        self.crystal = crystal

    @abstractmethod
    def terms(self, values: Values, hkl: Array) -> list[Number]:
        """The t for rows of Miller indices."""

    def factor(self, coefficients: list[Number], values: Values, hkl: Array) -> Number:
        first, *others = self.terms(values, hkl)
        rest = sum(p * term for p, term in zip(coefficients[1:], others, strict=True))
        return coefficients[0] * (first + rest) if self.relative else coefficients[0] * first + rest

    def coefficients(self, values: Values, at_probes: Array) -> dict[str, float | None]:
        """The p for a factor given at `PROBES`. Relative ones are None where p₀ is zero."""
        terms = np.array(self.terms(values, PROBES)).T
        norms = np.abs(terms).max(axis=0)
        found = np.linalg.lstsq(terms / norms, at_probes)[0]
        found[np.abs(found) < 1e-9 * np.abs(at_probes).max()] = 0.0
        first, *others = (found / norms).tolist()
        if self.relative:
            others = [p / first if first else None for p in others]
        return dict(zip(self.keys, [first, *others], strict=True))


class Cubic(Form):
    keys = ("c_h00", "q")
    formula = "c_h00·(1 − q·H)"

    def terms(self, values: Values, hkl: Array) -> list[Number]:
        h, k, m = (hkl * hkl).T
        return [np.ones(len(hkl)), -(h * k + k * m + m * h) / (h + k + m) ** 2]


class Hexagonal(Form):
    keys = ("c_hk0", "a1", "a2")
    formula = "c_hk0·(1 + a1·H₁ + a2·H₂)"

    def terms(self, values: Values, hkl: Array) -> list[Number]:
        a, _, c, *_ = self.crystal.dimensions(values)
        h, k, m = hkl.T
        basal = h * h + k * k + (h + k) ** 2
        whole = (basal + 1.5 * (a / c) ** 2 * m * m) ** 2
        return [np.ones(len(hkl)), basal * m * m / whole, m**4 / whole]


class Orthorhombic(Form):
    keys = ("c_h00", "a1", "a2", "a3", "a4", "a5")
    formula = "c_h00·(x⁴ + a1·y⁴ + a2·z⁴ + a3·x²y² + a4·z²x² + a5·y²z²)"

    def terms(self, values: Values, hkl: Array) -> list[Number]:
        x, y, z = (
            (index / edge) ** 2 for index, edge in zip(hkl.T, self.crystal.dimensions(values), strict=False)
        )
        whole = (x + y + z) ** 2
        return [product / whole for product in (x * x, y * y, z * z, x * y, z * x, y * z)]


class Invariant(Form):
    """For every Laue class: the crystal's own, or the higher one of `symmetry`."""

    relative = False
    formula = "(d/a)⁴·Γ(h, k, l)"

    def __init__(self, crystal: Crystal, symmetry: Symmetry | None = None) -> None:
        super().__init__(crystal)
        units = invariants(symmetry or crystal.symmetry)
        self.keys = tuple(units)
        self._units = np.array(list(units.values()))

    def terms(self, values: Values, hkl: Array) -> list[Number]:
        a = self.crystal.dimensions(values)[0] / 10
        whole = (a * a * self.crystal.dot(values, hkl, hkl)) ** 2
        return [polynomial / whole for polynomial in self._units @ monomials(hkl).T]


def customary_form(crystal: Crystal) -> Form:
    """The form in which values for this crystal system are usually published."""
    forms: dict[str, type[Form]] = {"cubic": Cubic, "hexagonal": Hexagonal, "orthorhombic": Orthorhombic}
    return forms.get(crystal.symmetry.system, Invariant)(crystal)
