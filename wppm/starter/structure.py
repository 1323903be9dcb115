"""The space group and cell in a structure CIF."""

import math
import re
from pathlib import Path

import gemmi
import numpy as np

from wppm.crystal.lattice import ANGLE, CELL_KEYS, EDGE, Symmetry, find_symmetry
from wppm.errors import InputError
from wppm.formats.cif import Items, cif_blocks, cif_number, cif_text
from wppm.formats.text import plain_typography, read_text
from wppm.starter.materials import Material

_CELL_TAGS = [f"_cell_{'length' if key in 'abc' else 'angle'}_{key}" for key in CELL_KEYS]


def read_structures(path: Path) -> list[Material]:
    """A phase for each block of the CIF that has a cell."""
    blocks = cif_blocks(plain_typography(read_text(path)), str(path))
    phases = [_phase(items, path) for _, items in blocks if cif_number(items, _CELL_TAGS[0])]
    if not phases:
        raise InputError(f"{path}: the CIF has no _cell_length_a. Give the CIF of a crystal structure.")
    return phases


def _symmetry(items: Items, path: Path) -> Symmetry:
    """From the operations, which fix the setting; failing that from a symbol or the number."""
    names = []
    operations = (
        items.get("_space_group_symop_operation_xyz") or items.get("_symmetry_equiv_pos_as_xyz") or []
    )
    try:
        listed = gemmi.GroupOps([gemmi.Op(gemmi.cif.as_string(text)) for text in operations[:200]])
        # The identity alone is what some programs write whatever the group.
        if len(operations) > 1 and (group := gemmi.find_spacegroup_by_ops(listed)):
            names.append(group.xhm())
    except (RuntimeError, ValueError):
        pass
    symbol = cif_text(items, "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m") or ""
    # The ICSD marks the choice of origin with a last letter.
    names += [symbol, re.sub(r"\s+[SZ]$", "", symbol)]
    names.append(cif_text(items, "_space_group_it_number", "_symmetry_int_tables_number") or "")
    symmetry = next(filter(None, map(find_symmetry, names)), None)
    if symmetry is None:
        raise InputError(
            f"{path}: the CIF names no space group that wppm knows. Add a line such as "
            "_space_group_name_H-M_alt 'F m -3 m'."
        )
    return symmetry


def _phase(items: Items, path: Path) -> Material:
    symmetry = _symmetry(items, path)
    given = dict(zip(CELL_KEYS, (cif_number(items, tag) for tag in _CELL_TAGS), strict=True))
    if symmetry.group.ext in ("H", "R"):
        axes = "H" if given["gamma"] in (None, 120.0) else "R"
        symmetry = find_symmetry(f"{symmetry.name[:-1]}{axes}") or symmetry
    cell = {}
    for key, tag, source in zip(CELL_KEYS, _CELL_TAGS, symmetry.cell_layout, strict=True):
        value, declared = given[key], EDGE if key in "abc" else ANGLE
        if source == key:
            if value is None or not declared.low <= value <= declared.high:
                raise InputError(f"{path}: {tag} is missing or impossible. Give it in {declared.unit}.")
            cell[key] = value
        elif value and not math.isclose(
            value, cell[source] if isinstance(source, str) else source, rel_tol=2e-3
        ):
            raise InputError(f"{path}: {tag} = {value:g} is impossible in {symmetry.name}. Check both.")
    material = Material(_name(items, path), symmetry, cell)
    cosines = np.cos(np.radians(material.whole_cell[3:]))
    if 1 - cosines @ cosines + 2 * cosines.prod() < 1e-4:
        raise InputError(f"{path}: these cell angles enclose no volume. Check them.")
    return material


def _name(items: Items, path: Path) -> str:
    tags = (
        "_pd_phase_name",
        "_chemical_name_mineral",
        "_chemical_name_common",
        "_chemical_formula_structural",
    )
    name = cif_text(items, *tags) or path.stem
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:30].strip("_") or "phase"
