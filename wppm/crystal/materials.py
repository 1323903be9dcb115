"""Named materials: finding one by its name, and recognising one in a phase."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wppm.core.errors import InputError, closest
from wppm.crystal.lattice import CELL_KEYS, Symmetry, find_symmetry
from wppm.crystal.material_table import ELEMENT_B, ENTRIES, SOURCES, Atoms
from wppm.crystal.prototypes import cell_contents, formula_of, is_metal, usual_slip
from wppm.crystal.structure import Site, is_element


class Material(NamedTuple):
    """`cell` holds the edges (Å) and angles (degrees) that the symmetry leaves free, by config key."""

    name: str
    symmetry: Symmetry
    cell: dict[str, float]
    certified: bool = False
    """The cell is that of a reference material, to be held when it calibrates an instrument."""
    elastic: dict[str, float] | None = None
    """In GPa, as the config's `elastic`."""
    slip: tuple[str, ...] = ()
    """Values for the config's `slip`, the usual one first."""
    b_iso: float | None = None
    """In Å²: the CIF's own, or else the material's at room temperature."""
    atoms: Atoms = ()
    """The asymmetric unit in the setting of `symmetry`. A shared site has its main element."""
    metal: bool = False
    cif: Path | None = None
    """The file that it came from, if that has usable atoms."""
    notes: tuple[str, ...] = ()
    """What the user should be told of how it was read."""
    formula: str = ""
    source: str = ""
    """Where its structure is from: a paper, a file or a database's record."""
    built_in: str = ""
    """Its name in the table, if it is from there."""

    @property
    def whole_cell(self) -> tuple[float, ...]:
        return tuple(self.cell[key] if isinstance(key, str) else key for key in self.symmetry.cell_layout)


_CERTIFIED = ("LaB6", "Si")
_SEVERAL = {
    **dict.fromkeys(("tio2", "titania"), "anatase or rutile"),
    **dict.fromkeys(("zro2", "zirconia"), "baddeleyite, which is monoclinic, or t-ZrO2"),
    "steel": "Fe, austenite or both",
}
_SPELLINGS = str.maketrans(
    {"α": "alpha", "β": "beta", "γ": "gamma"} | {chr(0x2080 + n): str(n) for n in range(10)}
)

# How far a cell may be from the table's: when nothing else is known, and when heat or solutes may explain it.
_SAME_CELL, _SIMILAR_CELL = 0.01, 0.04
# The share of the atoms that must be the named material's. The constants of iron serve for stainless steels.
_DILUTE, _STEEL = 0.8, 0.6
_ANIONS = {"O", "F", "Cl", "Br", "I", "S", "Se", "Te"}

NAMES = [entry.names.split()[0] for entry in ENTRIES]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.translate(_SPELLINGS)).lower()


def _free_keys(symmetry: Symmetry) -> list[str]:
    return [key for key in dict.fromkeys(symmetry.cell_layout) if isinstance(key, str)]


@cache
def _material(index: int) -> Material:
    entry, name = ENTRIES[index], NAMES[index]
    symmetry = find_symmetry(entry.space_group)
    assert symmetry is not None
    cell = dict(zip(_free_keys(symmetry), entry.edges, strict=True))
    return Material(
        name,
        symmetry,
        cell,
        certified=name in _CERTIFIED,
        elastic=entry.elastic,
        slip=usual_slip(symmetry, cell, entry.atoms),
        b_iso=entry.b_iso,
        atoms=entry.atoms,
        metal=is_metal(cell_contents(symmetry, entry.atoms)),
        formula=formula_of(cell_contents(symmetry, entry.atoms)),
        source=SOURCES[name],
        built_in=name,
    )


@cache
def built_in_sites(name: str) -> tuple[Site, ...]:
    """The atoms of a named material, each with all its places in the cell."""
    material = find_material(name)
    seitz = np.array([operation.float_seitz() for operation in material.symmetry.group.operations()])
    sites = []
    for element, position in material.atoms:
        images = (seitz @ [*position, 1.0])[:, :3]
        apart = images[:, None] - images
        first_alike = (np.abs(apart - apart.round()).max(axis=-1) < 2e-3).argmax(axis=1)
        b = ELEMENT_B.get(material.name, {}).get(element, material.b_iso)
        sites.append(Site(element, 1.0, b, images[np.unique(first_alike)]))
    return tuple(sites)


def _named(name: str) -> int | None:
    wanted = _plain(name)
    # Tin is not TiN.
    if wanted == "tin" and not name.endswith("N"):
        return None
    return next((n for n, entry in enumerate(ENTRIES) if wanted in map(_plain, entry.names.split())), None)


def find_material(name: str) -> Material:
    """By formula or name, in any case."""
    if (index := _named(name)) is not None:
        return _material(index)
    wanted = _plain(name)
    if wanted in _SEVERAL:
        raise InputError(f'`phases=`: "{name}" could be several phases. Give {_SEVERAL[wanted]}.')
    match = closest(name, [spelling for entry in ENTRIES for spelling in entry.names.split()])
    guess = f'Did you mean "{match}"? ' if match else ""
    raise InputError(
        f'`phases=`: "{name}" is neither a file nor a material that wppm knows. {guess}Give a CIF, or '
        f"one of: {', '.join(NAMES)}."
    )


def identify(
    symmetry: Symmetry,
    cell: Mapping[str, float] | Sequence[float],
    name: str = "",
    elements: Mapping[str, float] | Iterable[str] = (),
) -> Material | None:
    """The named material that a phase is, or is a dilute alloy of; None if there is none, or several.

    `cell` is by config key, or all six. `elements` gives the amount of each, or lists them, the main one
    first. Composition decides where it is known; else the name; else the cell alone.
    """
    sizes = cell if isinstance(cell, Mapping) else dict(zip(CELL_KEYS, cell, strict=False))
    amounts = elements.items() if isinstance(elements, Mapping) else ((each, None) for each in elements)
    edges = tuple(round(float(sizes[key]), 3) for key in _free_keys(symmetry) if key in sizes)
    return _identify(symmetry, edges, name, tuple(amounts))


@lru_cache(maxsize=256)
def _identify(
    symmetry: Symmetry, edges: tuple[float, ...], name: str, amounts: tuple[tuple[str, float | None], ...]
) -> Material | None:
    def misfit(index: int) -> float:
        return max(abs(mine / its - 1) for mine, its in zip(edges, ENTRIES[index].edges, strict=False))

    def same_lattice(index: int) -> bool:
        other = find_symmetry(ENTRIES[index].space_group)
        assert other is not None
        return (other.group.hm, other.cell_layout) == (symmetry.group.hm, symmetry.cell_layout)

    similar = [n for n in range(len(ENTRIES)) if edges and same_lattice(n) and misfit(n) < _SIMILAR_CELL]
    if amounts:
        found = [n for n in similar if _is_made_of(_material(n), dict(amounts))]
    elif not (found := _by_name(name, similar)):
        if elements := _formula(name):
            found = [n for n in similar if _is_made_of(_material(n), dict.fromkeys(elements))]
        else:
            found = [n for n in similar if misfit(n) < _SAME_CELL]
    return _material(found[0]) if len(found) == 1 else None


def _is_made_of(material: Material, amounts: dict[str, float | None]) -> bool:
    own = cell_contents(material.symmetry, material.atoms)
    known = {element: amount for element, amount in amounts.items() if amount}
    if not known:
        alloy = material.metal and next(iter(amounts)) in own and not set(amounts) & _ANIONS
        return alloy or set(own) == set(amounts)
    total = sum(known.values())
    shared = sum(min(count / own.total(), known.get(element, 0) / total) for element, count in own.items())
    if len(own) > 1:
        # Half of a compound's atoms are its anions, which say little of what it is.
        return shared >= (1 + _DILUTE) / 2
    return shared >= (_STEEL if "Fe" in own else _DILUTE) and material.metal == is_metal(known)


def _by_name(name: str, among: list[int]) -> list[int]:
    """From the name or a word of it, as in "milled_copper"."""
    named = {_named(word) for word in (name, *re.split(r"[\W_]+", name))}
    return [n for n in among if n in named]


def _formula(name: str) -> list[str]:
    """The elements of a name such as "FeMo" or "Ti-6Al-4V". One capital alone is more likely a label."""
    elements = re.findall(r"[A-Z][a-z]?", name)
    written = re.fullmatch(r"(?:[A-Z][a-z]?[\d._-]*)+", name) and len("".join(elements)) > 1
    return elements if written and name != name.upper() and all(map(is_element, elements)) else []
