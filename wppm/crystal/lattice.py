"""Space groups, cells and families of reflections."""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import gemmi
import numpy as np

from wppm.core.arrays import Array, Number, Values
from wppm.core.declarations import declare_quantities, unit_of_key
from wppm.core.errors import OutsideModel, closest
from wppm.core.parameters import Parameter, scalar_of
from wppm.core.section import Section
from wppm.crystal.symbols import find_group

Miller = tuple[int, int, int]

declare_quantities("""
a | Å | Cell edge a | Edge of the unit cell.
b | Å | Cell edge b | Edge of the unit cell.
c | Å | Cell edge c | Edge of the unit cell.
alpha | deg | Cell angle α | Angle of the unit cell, between b and c.
beta | deg | Cell angle β | Angle of the unit cell, between a and c.
gamma | deg | Cell angle γ | Angle of the unit cell, between a and b.
""")

EDGE = Parameter(low=1.0, high=1000.0, log=True, step=0.005)
ANGLE = Parameter(low=10.0, high=170.0, step=0.5)
# Without min or max, a refined cell stays this near its start: further off it would index other peaks.
CELL_RANGE = 0.05
CELL_KEYS = ("a", "b", "c", "alpha", "beta", "gamma")
MAX_INDEX = 200
MAX_REFLECTIONS = 3000


def label(hkl: Miller) -> str:
    """The form used in parameter names: 1_1_0, with m for a minus sign."""
    return "_".join(str(index).replace("-", "m") for index in hkl)


@dataclass(frozen=True, eq=False)
class Family:
    """Reflections related by the Laue group. `members` has one row for each, Friedel mates included."""

    hkl: Miller
    members: Array
    coincidence: float
    """A number that is the same for families at one d in every cell, such as 333 and 511."""

    @property
    def multiplicity(self) -> int:
        return len(self.members)


class Symmetry:
    """A space group. Get one from `find_symmetry`, which shares instances."""

    def __init__(self, group: gemmi.SpaceGroup) -> None:
        self.group = group
        self.name: str = group.xhm()
        self.system: str = group.crystal_system_str()
        self.laue: str = group.laue_str()
        self.centring: str = group.centring_type()
        self._operations = group.operations()
        proper = np.array([op.rot for op in self._operations.sym_ops]) // gemmi.Op.DEN
        self.rotations: Array = np.unique(np.concatenate([proper, -proper]), axis=0)
        """The Laue group, acting as hkl @ rotation."""
        self._families: dict[Miller, Family] = {}
        # Symmetry-averaged metrics with no accidental relation between their elements.
        seed = np.array([[1.0, 0.1234, 0.0789], [0.1234, math.e / 2, 0.1567], [0.0789, 0.1567, math.pi / 2]])
        self._generic = np.mean(self.rotations @ np.sqrt(seed) @ self.rotations.transpose(0, 2, 1), axis=0)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return find_symmetry, (self.name,)

    @property
    def cell_layout(self) -> tuple[str | float, ...]:
        """For a, b, c, α, β and γ: the key that sets it, or its fixed value."""
        if self.group.ext == "R":
            return "a", "a", "a", "alpha", "alpha", "alpha"
        if self.system == "monoclinic":
            unique = CELL_KEYS[3 + "abc".index(self.group.monoclinic_unique_axis())]
            return "a", "b", "c", *(key if key == unique else 90.0 for key in CELL_KEYS[3:])
        layouts: dict[str, tuple[str | float, ...]] = {
            "cubic": ("a", "a", "a", 90.0, 90.0, 90.0),
            "hexagonal": ("a", "a", "c", 90.0, 90.0, 120.0),
            "trigonal": ("a", "a", "c", 90.0, 90.0, 120.0),
            "tetragonal": ("a", "a", "c", 90.0, 90.0, 90.0),
            "orthorhombic": ("a", "b", "c", 90.0, 90.0, 90.0),
        }
        return layouts.get(self.system, CELL_KEYS)

    @property
    def has_hexagonal_axes(self) -> bool:
        return self.cell_layout[5] == 120.0

    def allows(self, hkl: Miller) -> bool:
        return not self._operations.is_systematically_absent(hkl)

    def family(self, hkl: Miller) -> Family:
        """The family of `hkl`, named after its member with the fewest negative and then largest indices."""
        if hkl not in self._families:
            members = sorted(
                {tuple(member) for member in (np.array(hkl) @ self.rotations).tolist()},
                key=lambda member: (sum(index >= 0 for index in member), member),
                reverse=True,
            )
            coincidence = round(float(members[0] @ self._generic @ members[0]), 7)
            family = self._families.get(members[0]) or Family(members[0], np.array(members), coincidence)
            self._families[hkl] = self._families[family.hkl] = family
        return self._families[hkl]

    def families(self, cell: tuple[float, ...], g_low: float, g_high: float) -> list[Family]:
        """All that the space group allows for g_low ≤ 1/d ≤ g_high, in nm⁻¹."""
        return list(_families(self, tuple(cell), g_low, g_high))


@lru_cache(maxsize=16)
def _families(symmetry: Symmetry, cell: tuple[float, ...], g_low: float, g_high: float) -> list[Family]:
    d_max = 10 / g_low if g_low > 0 else 0.0
    unique = gemmi.make_miller_array(gemmi.UnitCell(*cell), symmetry.group, 10 / g_high, d_max)
    return [symmetry.family(tuple(hkl)) for hkl in unique.tolist()]


@cache
def _symmetry(name: str) -> Symmetry:
    return Symmetry(gemmi.find_spacegroup_by_name(name))


@lru_cache(maxsize=256)
def find_symmetry(name: str) -> Symmetry | None:
    """From a Hermann–Mauguin or Hall symbol, or a number."""
    group = find_group(name)
    return _symmetry(group.xhm()) if group else None


@dataclass(frozen=True)
class Crystal:
    """A phase's symmetry and cell. `cell` holds a parameter name or a fixed angle for a, b, c, α, β, γ."""

    symmetry: Symmetry
    cell: tuple[str | float, ...]

    @property
    def names(self) -> list[str]:
        """Of the cell's parameters, each once."""
        return [entry for entry in dict.fromkeys(self.cell) if isinstance(entry, str)]

    def dimensions(self, values: Values) -> list[Number]:
        """a, b, c in Å and α, β, γ in degrees."""
        return [values[entry] if isinstance(entry, str) else entry for entry in self.cell]

    def plain_cell(self, values: Values) -> tuple[float, ...]:
        return tuple(scalar_of(dimension) for dimension in self.dimensions(values))

    def volume(self, values: Values) -> Number:
        """In Å³."""
        a, b, c, *angles = self.dimensions(values)
        return a * b * c * np.sqrt(_flatness(*(np.cos(angle * (math.pi / 180)) for angle in angles)))

    def dot(self, values: Values, left: Array, right: Array) -> Number:
        """The scalar products, in nm⁻², of reciprocal vectors given as rows of Miller indices."""
        return self._weighted(values, _index_products(left, right))

    def _weighted(self, values: Values, products: Sequence[Array]) -> Number:
        a, b, c, *angles = self.dimensions(values)
        ca, cb, cg = (np.cos(angle * (math.pi / 180)) for angle in angles)
        scale = 100 / _flatness(ca, cb, cg)
        terms = (
            (1 - ca * ca, a, a),
            (1 - cb * cb, b, b),
            (1 - cg * cg, c, c),
            (ca * cb - cg, a, b),
            (cb * cg - ca, b, c),
            (cg * ca - cb, c, a),
        )
        return sum(
            scale * factor / (first * second) * indices
            for (factor, first, second), indices in zip(terms, products, strict=True)
            if not isinstance(factor, float) or abs(factor) > 1e-14
        )

    def g(self, values: Values, hkl: Array) -> Number:
        """1/d in nm⁻¹ for rows of Miller indices."""
        return self.g_of(hkl)(values)

    def g_of(self, hkl: Array) -> Callable[[Values], Number]:
        """`g` for indices that are used again and again."""
        if self.symmetry.system == "cubic":
            return partial(self._cubic_g, 10 * np.sqrt((hkl * hkl).sum(axis=-1)))
        return partial(self._general_g, _index_products(hkl, hkl))

    def _cubic_g(self, norms: Array, values: Values) -> Number:
        return norms / values[str(self.cell[0])]

    def _general_g(self, products: Sequence[Array], values: Values) -> Number:
        return np.sqrt(self._weighted(values, products))


def _index_products(left: Array, right: Array) -> Sequence[Array]:
    (h, k, m), (u, v, w) = left.T, right.T
    return h * u, k * v, m * w, h * v + k * u, k * w + m * v, m * u + h * w


def _flatness(ca: Number, cb: Number, cg: Number) -> Number:
    """(V/abc)² from the cosines of the cell's angles."""
    flatness = 1 - ca * ca - cb * cb - cg * cg + 2 * ca * cb * cg
    if scalar_of(flatness) < 1e-6:
        raise OutsideModel("these cell angles enclose no volume. Check alpha, beta and gamma.")
    return flatness


def read_symmetry(section: Section) -> Symmetry:
    written = section.raw("space_group")
    if written is None:
        raise section.missing("space_group", 'Give its symbol or number, such as space_group = "Fm-3m".')
    symmetry = find_symmetry(str(written))
    if symmetry is None:
        match = closest(str(written), [group.hm.replace(" ", "") for group in gemmi.spacegroup_table_itb()])
        fix = f'Did you mean "{match}"?' if match else 'Give a symbol such as "Fm-3m", or a number to 230.'
        raise section.error("space_group", f'"{written}" is not a space group. {fix}')
    if symmetry.group.ext == "H" and "alpha" in section.table and "c" not in section.table:
        return _symmetry(symmetry.name.replace(":H", ":R"))
    return symmetry


def read_crystal(section: Section) -> Crystal:
    symmetry = read_symmetry(section)
    layout = symmetry.cell_layout
    names: dict[str | float, str] = {}
    for key, source in zip(CELL_KEYS, layout, strict=True):
        if source == key:
            names[key] = _read_dimension(section, key)
        elif key in section.table and section.raw(key) != section.table.get(str(source), source):
            raise section.error(key, f"{symmetry.name} fixes {key} = {source}. Remove this key.")
    return Crystal(symmetry, tuple(names.get(source, source) for source in layout))


def read_family(section: Section, symmetry: Symmetry) -> Family:
    """The family at the key `hkl`: three indices, or four for hexagonal axes."""
    indices = section.numbers("hkl")
    if indices is None:
        raise section.missing("hkl", "Give the indices, such as hkl = [1, 1, 0].")
    if len(indices) == 4 and symmetry.has_hexagonal_axes and sum(indices[:3]) == 0:
        del indices[2]
    if len(indices) != 3 or not any(indices) or any(abs(i) > MAX_INDEX or i % 1 for i in indices):
        raise section.error("hkl", f"must be three whole numbers up to {MAX_INDEX}, not all zero.")
    return symmetry.family((int(indices[0]), int(indices[1]), int(indices[2])))


def read_new_family(section: Section, symmetry: Symmetry, listed: Container[Family]) -> Family:
    """As `read_family`, for an entry of a list of reflections."""
    family = read_family(section, symmetry)
    if family in listed:
        raise section.error("hkl", f"the family of {list(family.hkl)} is listed twice. Remove one.")
    if not symmetry.allows(family.hkl):
        raise section.error(
            "hkl", f"{symmetry.name} forbids {list(family.hkl)}. Remove it, or check the group."
        )
    return family


def _read_dimension(section: Section, key: str) -> str:
    declared = EDGE if key in "abc" else ANGLE
    example = f"{key} = {{ start = {3.6 if declared is EDGE else 95.0} }}"
    name = section.required(key, declared, f"Give it in {unit_of_key(key)}, such as {example}.")
    parameter = section.document.parameters[name]
    if parameter.free and parameter.value is not None:
        written = section.table[key]
        section.document.parameters[name] = parameter._replace(
            low=parameter.low if "min" in written else parameter.value * (1 - CELL_RANGE),
            high=parameter.high if "max" in written else parameter.value * (1 + CELL_RANGE),
        )
    return name
