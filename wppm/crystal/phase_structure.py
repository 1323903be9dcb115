"""The `[phases.NAME.structure]` table."""

from functools import lru_cache
from typing import NamedTuple

from wppm.core.errors import InputError
from wppm.core.findings import Finding
from wppm.core.names import named
from wppm.core.parameters import Parameter
from wppm.core.section import Section
from wppm.crystal.cif_contents import contents_doubt
from wppm.crystal.hidden_symmetry import with_symmetry
from wppm.crystal.lattice import Crystal, Symmetry, find_symmetry, read_crystal
from wppm.crystal.materials import built_in_sites, find_material
from wppm.crystal.scattering import Contents
from wppm.crystal.structure import Structure, parse_structures, read_sites
from wppm.crystal.texture import Texture, read_texture

SCALE = Parameter(low=0.0, linear=True)
B_ISO = Parameter(low=-10.0, high=50.0, guess=0.5, step=1.0)
# Further from the CIF's than this, a cell is another setting or another phase.
_CELL_TOLERANCE = 0.1


class PhaseStructure(NamedTuple):
    """Each pattern has its own copy of `scale`. `b_iso` names the mean displacement parameter."""

    contents: Contents
    scale: Parameter
    b_iso: str
    findings: tuple[Finding, ...] = ()
    texture: Texture | None = None
    tolerance: float = 0.0
    """The share by which each intensity may stray from the structure's."""
    weighed: float | None = None
    """Its share of the whole mass, if it is an internal standard."""


def read_phase_structure(phase: Section) -> tuple[Crystal, PhaseStructure]:
    """The CIF supplies the space group, and starts for the cell, where the phase leaves them out."""
    section = phase.section("structure")
    if section.has("material") and section.has("file"):
        raise section.error("material", "file is given too. Keep only one of them.")
    if not section.has("material") and not section.has("file"):
        fix = 'Name a CIF, such as file = "iron.cif", or a built-in structure, such as material = "ZnO".'
        raise section.missing("file", fix, also=["material"])
    key = "file" if section.has("file") else "material"
    structure, contents, findings = _from_file(phase, section) if key == "file" else _built_in(section)
    held = phase.table.get("free_shifts") is True
    cell = {key: value if held else {"start": value} for key, value in structure.cell.items()}
    phase.table = {"space_group": structure.symmetry.name} | cell | phase.table
    crystal = read_crystal(phase)
    cause = mismatch(structure, crystal, {name: p.value for name, p in phase.document.parameters.items()})
    if cause:
        raise section.error(key, f"{cause}. Remove that key from the phase, or use another structure.")
    if ionicity := section.number("ionicity", 0.0, 1.0):
        contents = Contents(contents.sites, ionicity)
    b_iso = section.parameter("b_iso", B_ISO._replace(guess=contents.mean_b or B_ISO.guess))
    scale = section.document.parameters.pop(section.parameter("scale", SCALE))
    texture = None
    if section.has("texture"):
        texture = read_texture(section.section("texture"), structure.symmetry, structure.whole_cell)
    tolerance = section.number("tolerance", 0.0, 2.0) or 0.0
    weighed = section.number("weighed", 1e-3, 0.999)
    return crystal, PhaseStructure(contents, scale, b_iso, findings, texture, tolerance, weighed)


def _from_file(phase: Section, section: Section) -> tuple[Structure, Contents, tuple[Finding, ...]]:
    stated = find_symmetry(str(phase.table["space_group"])) if "space_group" in phase.table else None
    structure, contents = read_cif(section, stated)
    doubt = "" if stated else structure.note
    if doubt and any(
        key in phase.table and key not in structure.cell for key in ("b", "alpha", "beta", "gamma")
    ):
        found = structure.symmetry
        structure, contents = read_cif(section, find_symmetry("P 1"))
        doubt = (
            f"the phase's cell keeps it in P 1, as {structure.source} is written, but its atoms have the "
            f"space group {found.name}. A fit in P 1 splits the lines: remove the cell from the phase."
        )
    doubts = {"cif-symmetry": doubt, "cif-contents": contents_doubt(structure, contents.sites)}
    findings = tuple(Finding(code, phase.name, message) for code, message in doubts.items() if message)
    return structure, contents, findings


def _built_in(section: Section) -> tuple[Structure, Contents, tuple[Finding, ...]]:
    try:
        material = find_material(section.text("material") or "")
    except InputError as error:
        raise section.error("material", str(error).removeprefix("`phases=`: ")) from None
    structure = Structure(material.name, {}, material.symmetry, material.cell, material.whole_cell)
    return structure, Contents(built_in_sites(material.name)), ()


def read_cif(section: Section, stated: Symmetry | None = None) -> tuple[Structure, Contents]:
    """The one structure in the table's `file`. It stays in P 1 only if that is `stated` for the phase."""
    text = section.file_text("file")
    try:
        return _parsed(text, section.text("file") or "", stated is not None and stated.group.number == 1)
    except InputError as error:
        raise section.error("file", str(error)) from None


@lru_cache(maxsize=32)
def _parsed(text: str, name: str, stays_in_p1: bool) -> tuple[Structure, Contents]:
    """Every trial of a search reads its config anew."""
    first, *others = parse_structures(text, name)
    if others:
        raise InputError(f"the CIF holds {1 + len(others)} structures. Copy one into a file of its own.")
    first = first if stays_in_p1 else with_symmetry(first)
    return first, Contents(read_sites(first))


def mismatch(structure: Structure, crystal: Crystal, values: dict[str, float | None]) -> str | None:
    """Why the CIF's coordinates do not apply to this crystal. The choice of origin does not matter."""
    own, given = structure.symmetry, crystal.symmetry
    if (own.group.hm, own.cell_layout) != (given.group.hm, given.cell_layout):
        return f"the CIF has the space group {own.name}, but the phase {given.name}"
    for name in crystal.names:
        key, value = named(name).key, values[name]
        if value is not None and abs(value / structure.cell[key] - 1) > _CELL_TOLERANCE:
            return f"the CIF has {key} = {structure.cell[key]:g}, but the phase {value:g}"
    return None
