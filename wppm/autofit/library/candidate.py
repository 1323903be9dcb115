"""A phase whose atoms are known, and its list of lines."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import gemmi
import numpy as np

from wppm.autofit.cif_phases import material_in
from wppm.core.arrays import Array
from wppm.core.errors import InputError
from wppm.core.text import read_text
from wppm.crystal.cif_contents import contents_doubt
from wppm.crystal.hidden_symmetry import with_symmetry
from wppm.crystal.lattice import Crystal, Family
from wppm.crystal.materials import Material, built_in_sites, find_material
from wppm.crystal.prototypes import formula_of
from wppm.crystal.scattering import Contents, Scattering
from wppm.crystal.structure import parse_structures, read_sites


@dataclass(frozen=True, eq=False)
class Candidate:
    """`text` is its CIF if that is in no file, so that a config needs a copy beside it."""

    material: Material
    contents: Contents = field(repr=False)
    text: str | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        return self.material.name

    @cached_property
    def composition(self) -> dict[str, float]:
        return self.contents.composition

    @property
    def formula(self) -> str:
        return self.material.formula

    @cached_property
    def volume(self) -> float:
        """Of the cell, in Å³."""
        return gemmi.UnitCell(*self.material.whole_cell).volume


def built_in_candidate(name: str) -> Candidate:
    return Candidate(find_material(name), Contents(built_in_sites(name)))


def candidate_from_text(text: str, source: str, path: Path | None, bare: bool = False) -> Candidate:
    """A `bare` one has what its lines need, and takes half the time to read."""
    first, *others = parse_structures(text, source)
    if others:
        raise InputError(f"{source}: it holds {1 + len(others)} structures. Give each a file of its own.")
    structure = with_symmetry(first)
    contents = Contents(read_sites(structure))
    if doubt := contents_doubt(structure, contents.sites):
        raise InputError(doubt)
    if bare:
        formula = formula_of(contents.composition)
        return Candidate(Material("", structure.symmetry, structure.cell, formula=formula), contents)
    material = material_in(structure, path or Path("mineral"), True)._replace(cif=path)
    return Candidate(material, contents, None if path else text)


def candidate_of(material: Material) -> Candidate | None:
    """A phase that the user named; None if its atoms are not known."""
    if material.cif:
        structure = parse_structures(read_text(material.cif), str(material.cif))[0]
        return Candidate(material, Contents(read_sites(with_symmetry(structure))))
    return Candidate(material, Contents(built_in_sites(material.built_in))) if material.built_in else None


class Lines(NamedTuple):
    """By rising `g`, in nm⁻¹. `strength` is multiplicity·|F|², without the mean B."""

    families: list[Family]
    hkl: Array
    g: Array
    strength: Array
    frailty: Array


def reach_of(candidate: Candidate, count: int) -> float:
    """The g in nm⁻¹ below which the phase has about this many families of reflections."""
    symmetry = candidate.material.symmetry
    alike = len(symmetry.rotations) * len(symmetry.group.operations().cen_ops)
    return 10 * (0.85 * 3 * count * alike / (4 * math.pi * candidate.volume)) ** (1 / 3)


def lines_of(
    candidate: Candidate, low: float, high: float, probe: str, wavelength: float, most: int
) -> Lines:
    """Between two values of g, but no more than about the `most`. λ is in nm."""
    symmetry, cell = candidate.material.symmetry, candidate.material.whole_cell
    high = min(high, reach_of(candidate, most))
    families = symmetry.families(cell, low, high) if low < high else []
    hkl = np.array([family.hkl for family in families], dtype=int).reshape(-1, 3)
    g = np.sqrt(Crystal(symmetry, cell).dot({}, hkl, hkl))
    scattering = Scattering(candidate.contents, hkl, wavelength, probe)
    frailty = scattering.frailty(g, len(symmetry.group.operations().cen_ops))
    strength = scattering.squared(g) * [family.multiplicity for family in families]
    order = [n for n in np.argsort(g, kind="stable").tolist() if strength[n] > 1e-6 * strength.max()]
    return Lines([families[n] for n in order], hkl[order], g[order], strength[order], frailty[order])
