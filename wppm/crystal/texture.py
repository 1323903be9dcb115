"""Preferred orientation: the factor by which each family's intensity differs from a random powder's.

Both models keep the total intensity, so a phase's scale still gives its fraction. Directions are those of
the structure's own cell, which a refined cell turns by less than a degree.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import gemmi
import numpy as np
from numpy.polynomial import chebyshev, legendre

from wppm.core.arrays import Array, Number, Values
from wppm.core.declarations import declare_quantities
from wppm.core.parameters import Parameter
from wppm.core.section import Section
from wppm.crystal.lattice import MAX_INDEX, Family, Symmetry

Factor = Callable[[Values], Number]
"""From the parameters' values to a factor for each family."""

declare_quantities("""
structure.texture.ratio | - | March ratio | 1 for a random powder. Below 1, the planes of the axis face
    along the specimen's own axis, as those of plates on a flat holder do.
structure.texture.terms.N | - | Texture coefficient N | Weight of one symmetrised spherical harmonic.
""")

RATIO = Parameter(low=0.25, high=4.0, log=True, guess=1.0, step=0.3)
COEFFICIENT = Parameter(low=-5.0, high=5.0, guess=0.0, step=0.5)
HIGHEST_ORDER = 12
# Of cos²α. They interpolate the pole density to 10⁻³ at the ends of the ratio's range, and 10⁻⁹ at 0.5.
_NODES = chebyshev.chebpts1(48)
_TURNS = (np.arange(48) + 0.5) * (math.pi / 96)


def directions(cell: Sequence[float], hkl: Array) -> Array:
    """Cartesian unit vectors along reciprocal vectors."""
    vectors = hkl @ np.array(gemmi.UnitCell(*cell).frac.mat.tolist())
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def pole_density(ratio: Number) -> Number:
    """(r²·cos²α + sin²α/r)^(−3/2) at the nodes."""
    square = (_NODES + 1) / 2
    return (ratio * ratio * square + (1 - square) / ratio) ** -1.5


def march_weights(cell: Sequence[float], families: Sequence[Family], axis: Array, across: bool) -> Array:
    """W, such that `pole_density` @ W is each family's mean.

    The specimen's axis lies along the diffraction vector for a flat plate in reflection. If it lies `across`
    it, as a capillary's does, the density is averaged round the vector.
    """
    counts = np.array([family.multiplicity for family in families])
    members = np.concatenate([family.members for family in families])
    square = (directions(cell, members) @ directions(cell, axis))[:, None] ** 2
    if across:
        square = (1 - square) * np.cos(_TURNS) ** 2
    degree = len(_NODES) - 1
    terms = chebyshev.chebvander(2 * square - 1, degree).mean(axis=1)
    means = np.add.reduceat(terms, counts.cumsum() - counts) / counts[:, None]
    return np.linalg.solve(chebyshev.chebvander(_NODES, degree).T, means.T)


def _real_harmonics(order: int, unit: Array) -> Array:
    """A column for each of the 2·order + 1, with a mean square of 1 over the sphere."""
    powers, azimuthal = np.arange(order + 1), unit[:, :1] + 1j * unit[:, 1:2]
    own = unit[:, 2:] ** powers @ _polar_parts(order) * azimuthal**powers
    return np.delete(own.view(float), 1, axis=1)


@cache
def _polar_parts(order: int) -> Array:
    """A column for each m: the coefficients of the powers of cos θ in dᵐP/dxᵐ, with the norm."""
    columns = np.zeros((order + 1, order + 1))
    for m in range(order + 1):
        norm = (2 if m else 1) * (2 * order + 1) * math.factorial(order - m) / math.factorial(order + m)
        columns[: order + 1 - m, m] = math.sqrt(norm) * legendre.leg2poly(
            legendre.legder(np.eye(order + 1)[-1], m)
        )
    return columns


@cache
def _probes() -> Array:
    return np.random.default_rng(0).normal(size=(6 * HIGHEST_ORDER, 3))


@lru_cache(maxsize=256)
def _symmetric(symmetry: Symmetry, cell: tuple[float, ...], order: int) -> Array:
    """The orthonormal combinations of one order's harmonics that the Laue group leaves alone, as columns."""
    plain = _real_harmonics(order, directions(cell, _probes()))
    turned = _real_harmonics(order, directions(cell, (_probes() @ symmetry.rotations).reshape(-1, 3)))
    projector = np.linalg.lstsq(plain, turned.reshape(-1, *plain.shape).mean(axis=0), rcond=None)[0]
    # Gram–Schmidt in a fixed order, so that a coefficient means the same on every machine.
    basis = np.empty((len(projector), 0))
    for column in projector.T:
        rest = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(rest)) > 1e-3:
            basis = np.column_stack([basis, rest / length])
    return basis


def harmonics(symmetry: Symmetry, cell: tuple[float, ...], order: int, hkl: Array) -> dict[str, Array]:
    """The symmetrised harmonics up to `order` at rows of indices, by order and number: 2_1, 4_1 …"""
    unit = directions(cell, hkl)
    return {
        f"{own}_{number}": column
        for own in range(2, order + 1, 2)
        for number, column in enumerate((_real_harmonics(own, unit) @ _symmetric(symmetry, cell, own)).T, 1)
    }


class MarchDollase:
    """Plates (r < 1) or needles (r > 1) about the normal of the planes `axis`, on a flat specimen."""

    def __init__(self, section: Section, symmetry: Symmetry, cell: tuple[float, ...]) -> None:
        axis = section.numbers("axis") or []
        if len(axis) == 4 and symmetry.has_hexagonal_axes and sum(axis[:3]) == 0:
            del axis[2]
        if len(axis) != 3 or not 0 < max(map(abs, axis)) <= MAX_INDEX:
            raise section.error("axis", "must be the three indices of a plane, such as [0, 0, 1].")
        self.cell, self.axis, self.ratio = cell, np.array(axis), section.parameter("ratio", RATIO)

    def factor(self, families: Sequence[Family], is_flat: bool) -> Factor:
        weights = march_weights(self.cell, families, self.axis, across=not is_flat)
        return lambda values: pole_density(values[self.ratio]) @ weights


class Harmonics:
    """1 + Σ c·K(hkl). Each K has a mean of 0 and a mean square of 1, in any geometry."""

    def __init__(self, section: Section, symmetry: Symmetry, cell: tuple[float, ...]) -> None:
        self.symmetry, self.cell = symmetry, cell
        self.order = section.integer("order", 0, 2, HIGHEST_ORDER)
        keys = harmonics(symmetry, cell, self.order, np.ones((1, 3)))
        if self.order % 2 or not keys:
            raise section.error("order", "must be even, and at least 4 for a cubic phase.")
        terms = section.section("terms")
        self.names = [terms.parameter(key, COEFFICIENT) for key in keys]

    def factor(self, families: Sequence[Family], is_flat: bool) -> Factor:
        hkl = np.array([family.hkl for family in families])
        terms = list(
            zip(self.names, harmonics(self.symmetry, self.cell, self.order, hkl).values(), strict=True)
        )
        return lambda values: 1 + sum(values[name] * column for name, column in terms)


Texture = MarchDollase | Harmonics


def read_texture(section: Section, symmetry: Symmetry, cell: tuple[float, ...]) -> Texture:
    if section.has("axis") == section.has("order"):
        raise section.error(
            None, "give either axis = [0, 0, 1] for March–Dollase, or order = 4 for spherical harmonics."
        )
    return (MarchDollase if section.has("axis") else Harmonics)(section, symmetry, cell)
