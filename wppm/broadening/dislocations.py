"""Dislocations, after Wilkens."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wppm.broadening.arrangement import PER_NM2, Arrangement, errors_of_arrangement
from wppm.broadening.contrast import ELASTIC_KEYS, read_contrast
from wppm.broadening.effect import Breadth, Derived, Geometry, derived_in
from wppm.broadening.strain import Strain
from wppm.core.arrays import Array, Number, Values
from wppm.core.declarations import declare_quantities
from wppm.core.findings import Finding
from wppm.core.parameters import Parameter
from wppm.core.section import Section
from wppm.crystal.lattice import Crystal

declare_quantities("""
dislocations.rho | m^-2 | Density ρ | Length of dislocation line per volume. | 40 | Dislocation density ρ
dislocations.re_falloff | - | Fall-off of Re | Power of g·b·√C̄ by which a reflection's cut-off radius falls.
    It is 0 in Wilkens' function, and not for dipoles, walls or small groups.
dislocations.burgers | nm | Burgers vector b | Length of the Burgers vector.
""")

__all__ = ["PER_NM2", "RHO", "Dislocations", "Kind"]

RHO = Parameter(low=1e8, high=1e19, log=True, guess=1e15, step=1.5, zero_allowed=True)
FALLOFF = Parameter(low=-1.0, high=3.0, guess=0.0, step=0.5, late=True)
BURGERS = Parameter(low=0.05, high=2.0, log=True, step=0.5)


class Kind:
    """One kind of dislocation: the length of its Burgers vector, and its contrast factors."""

    def __init__(self, section: Section, crystal: Crystal) -> None:
        self.name, self.burgers = section.name, f"{section.name}.burgers"
        if section.has("burgers") or not any(section.has(key) for key in ELASTIC_KEYS):
            section.required(
                "burgers", BURGERS, "Give the Burgers vector's length in nm, or slip and elastic."
            )
        self.anisotropy, self._slip = read_contrast(section, crystal)

    def burgers_length(self, values: Values) -> Number:
        """In nm: the parameter if there is one, or else the slip system's in the present cell."""
        if self._slip is None or self.burgers in values:
            return values[self.burgers]
        return self._slip.burgers_length(values)

    def strength(self, values: Values) -> Number:
        """ρ* in nm⁻² over ρ·C̄·g²."""
        return math.pi / 2 * PER_NM2 * self.burgers_length(values) ** 2

    def density_for(self, values: Values, measured: Breadth) -> float:
        """That gives a Gaussian of this breadth, taking f* ≈ 1."""
        contrast = self.anisotropy.typical(values)
        return math.pi * measured.breadth**2 / (self.strength(values) * contrast * measured.g**2)

    def derived(self, values: Values) -> Derived:
        computed = {} if self.burgers in values else {"burgers": self.burgers_length(values)}
        return derived_in(self.name, computed) | self.anisotropy.derived(values)


class Dislocations(Strain):
    """A(L) = exp[−(π/2)·b²·g²·C̄·ρ·L²·f*(η)], with η = ½e^(7/4)·L/Re.

    For straight dislocations, random within regions of radius Re. Only ρ·b²·C̄ is measurable.
    """

    def __init__(self, section: Section, crystal: Crystal) -> None:
        self.name, self.crystal = section.name, crystal
        self.rho = section.parameter("rho", RHO)
        self.arrangement = Arrangement(section)
        self.falloff = section.parameter("re_falloff", FALLOFF) if section.has("re_falloff") else None
        self.kernel = None if self.falloff else self.arrangement.kernel
        self.kind = Kind(section, crystal)
        self.anisotropy = self.kind.anisotropy
        self.burgers, self.burgers_length = self.kind.burgers, self.kind.burgers_length
        self.range, self.by_m = self.arrangement.range, self.arrangement.by_m

    def arguments(self, values: Values, geometry: Geometry, prepared: Any) -> Sequence[Number]:
        rho, g = values[self.rho], geometry.g
        contrast = self.anisotropy.factors(values, g, prepared) * g**2
        arguments = self.arrangement.arguments(values, rho, self.kind.strength(values) * rho * contrast, g)
        if not self.falloff:
            return arguments
        rho_star, cut_off, *others = arguments
        reach = contrast * self.burgers_length(values) ** 2 + 1e-12
        return rho_star, cut_off * np.exp(-0.5 * values[self.falloff] * np.log(reach)), *others

    def coefficients(self, arguments: Array, lengths: Array) -> Array:
        if not self.falloff:
            return self.arrangement.coefficients(arguments, lengths)
        # The kernels take one Re for all components.
        each = [self.arrangement.coefficients(own[:, None].copy(), lengths) for own in arguments.T]
        return np.concatenate(each, axis=1)

    def mean_square(self, values: Values, lengths: Array) -> Array:
        spread = self.arrangement.spread(values, values[self.rho], lengths)
        return self.kind.strength(values) * values[self.rho] / (2 * math.pi**2) * spread

    def starts(self, values: Values, measured: Breadth) -> dict[str, float]:
        rho = self.kind.density_for(values, measured)
        return {self.rho: rho} | self.arrangement.starts(rho)

    def derived(self, values: Values) -> Derived:
        return self.arrangement.derived(values, values[self.rho]) | self.kind.derived(values)

    def systematic(self, value_of: Callable[[str], float | None]) -> dict[str, float]:
        return errors_of_arrangement(self.name, value_of)

    def findings(self, values: Values, geometry: Geometry) -> list[Finding]:
        return super().findings(values, geometry) + self.arrangement.findings(
            values, values[self.rho], geometry.g
        )
